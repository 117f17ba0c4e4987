"""Where a start can be trusted, and what replaces it beyond.

This builds the kernel of Takahashi and Tsuzuki's equation 3.15 without a user's eye: the start in the
centre, and a positive shape joined to it on each side.
"""

import math

import numpy as np

from densiq.base.arrays import Floats
from densiq.base.jit import kernel
from densiq.laws import integrals
from densiq.laws.integrals import CALL, MASS_ABOVE, MASS_BELOW, PUT

# A start is trusted while its own error is below this share of the price, or below this multiple of
# its share at the money, where the shape does no better...
TRUSTED_ERROR, ERROR_GROWTH = 0.01, 2.0
# ...and the range ends at the last node where the shape's tail, joined to the start, holds the mass
# and the price that the start implies to within this factor.
JOIN_FACTOR = 1.6
# An error this small is better than any tail that the shape could offer, however they join.
PRECISE = 2e-3
# An at-the-money price with a larger share of error than this says nothing.
USELESS = 0.5
# The kernel falls faster than the start past this many at-the-money prices. Corrections are the kernel
# times a straight line, which would otherwise cut a heavy tail off.
DAMPED_BEYOND = 10.0
# A side of more nodes than this holds a price halfway too. Closer prices would slow Dykstra's sweeps.
WIDE = 16


@kernel
def trusted_edges(
    x: Floats, start: Floats, values: Floats, errors: Floats, shape: Floats, centre: int
) -> tuple[int, int]:
    """The outermost trusted nodes around the forward's node, `centre`; -1 if not even that is trusted."""
    table, edges = integrals.accumulate(x, shape), [-1, -1]
    for k in range(2):
        edges[k] = _edge(x, start, values, errors, shape, table, centre, 2 * k - 1)
    return (centre if edges[0] < 0 else edges[0], edges[1]) if edges[1] >= 0 else (-1, -1)


@kernel
def _edge(
    x: Floats,
    start: Floats,
    values: Floats,
    errors: Floats,
    shape: Floats,
    table: Floats,
    centre: int,
    side: int,
) -> int:
    mass_row, price_row = (MASS_ABOVE, CALL) if side > 0 else (MASS_BELOW, PUT)
    end = len(x) - 1 if side > 0 else 0
    edge, best = -1, math.inf
    allowed = max(TRUSTED_ERROR, min(ERROR_GROWTH * errors[centre] / values[centre], USELESS))
    # What a start leaks below the floor comes back as its mirror image: an error that it cannot see.
    leak = abs(values[0]) if side < 0 and shape[0] > 0 else 0.0
    for i in range(centre, end, side):
        error = errors[i] + (leak * min(leak / values[i], 1.0) if leak > 0 and i < centre else 0.0)
        h, density, value = abs(x[i + side] - x[i]), start[i + 1], values[i]
        mass = (value - values[i + side]) / h + h * (2 * density + start[i + side + 1]) / 6
        # The tail's mean must fit on the grid: on the left, that keeps the atom from being negative.
        if not (density > 0 and 0 < value < mass * abs(x[end] - x[i]) and error < allowed * value):
            return edge
        scale = density / shape[i + 1]
        by_mass, by_price = mass / (scale * table[mass_row, i]), value / (scale * table[price_row, i])
        mismatch = max(by_mass, 1 / by_mass, by_price, 1 / by_price, JOIN_FACTOR)
        if mismatch <= best or 0 < error < PRECISE * value:
            edge, best = i, min(mismatch, best)
    return end if edge == end - side and start[0] >= 0 and start[end + 1] > 0 else edge


@kernel
def complete(
    x: Floats, raw: Floats, values: Floats, shape: Floats, marks: tuple[int, int, int], adapt: bool
) -> tuple[Floats, Floats, Floats, Floats]:
    """The start with new tails, the kernel, and the strikes and time values that the projection holds.

    `marks` are the nodes of the left edge, the forward and the right edge. With `adapt`, the tails are
    fitted to the start and the kernel follows the result; otherwise `shape` is both, as it is.
    """
    left, centre, right = marks
    start, weight = shape.copy(), shape.copy()
    for k in range(left + 1 if left else 0, right + 2):
        start[k] = raw[k]
    if adapt:
        for side, edge in ((-1, left), (1, right)):
            if start[edge + 1] > 0:
                _attach_tail(x, start, shape, edge, side, values[edge])
        for k in range(len(start)):
            away = (x[max(k - 1, 0)] - x[centre]) / (DAMPED_BEYOND * abs(values[centre]) + 1e-300)
            weight[k] = (start[k] if start[k] > 0 else shape[k]) / (1 + min(away * away, 1e20))

    strikes, prices, count, last = np.empty(5), np.empty(5), 0, 0
    inner_left = (left + centre) // 2 if centre - left > WIDE else left
    inner_right = (centre + right) // 2 if right - centre > WIDE else right
    for node in (left, inner_left, centre, inner_right, right):
        if last < node < len(x) - 1 and values[node] > 0:
            strikes[count], prices[count], count, last = x[node], values[node], count + 1, node
    return start, weight, strikes[:count], prices[:count]


@kernel
def _attach_tail(x: Floats, ordinates: Floats, shape: Floats, edge: int, side: int, price: float) -> None:
    """Overwrite the ordinates beyond node `edge` with the shape, continuous there and worth `price`.

    The shape is tilted by a power of its own remaining mass, which keeps it positive and smooth.
    """
    first, stop = (edge + 2, len(x) + 1) if side > 0 else (0, edge + 1)
    if first == stop or (side < 0 and edge == 0):
        return
    widths, payoff, depth = integrals.widths(x), np.zeros(len(shape)), np.zeros(len(shape))
    integrals.add_option(payoff, x, x[edge], float(side), 1.0)
    beyond = 0.0
    for k in range(stop - 1 if side > 0 else 0, edge + 1, -side):
        depth[k] = beyond + 0.5 * widths[k] * shape[k]
        beyond += widths[k] * shape[k]
    beyond += 0.5 * widths[edge + 1] * shape[edge + 1]
    for k in range(first, stop):
        depth[k] = math.log(beyond / depth[k]) if depth[k] > 0 else 0.0

    scale, tilt = ordinates[edge + 1] / shape[edge + 1], 0.0
    wanted = price - payoff[edge + 1] * ordinates[edge + 1]
    for _ in range(20):  # Newton's method on the logarithm of the price, which is convex in the tilt
        worth = slope = 0.0
        for k in range(first, stop):
            ordinates[k] = scale * shape[k] * math.exp(max(tilt * depth[k], -200.0))
            worth += payoff[k] * ordinates[k]
            slope += payoff[k] * ordinates[k] * depth[k]
        if not (wanted > 0 and slope > 0) or abs(worth / wanted - 1) < 1e-4:
            return
        tilt -= max(math.log(worth / wanted) * worth / slope, -0.4)
