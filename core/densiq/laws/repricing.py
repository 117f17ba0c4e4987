"""The smooth law nearest to a prior that reprices quotes, or misses them least.

With phi = density / prior and t the prior's log-odds, it minimises

    integral of ((phi - 1)^2 + SMOOTHING^2 phi'^2) dt
        + PULL sum ((price - mid) / half spread)^2 + MISS sum (distance outside bid and ask, in vol).

The absolute value makes a few quotes take the blame for an arbitrage, and leaves the rest exact. Prices
at the nodes are unknowns too, tied to the density by the spline's equations, so the system is banded.
"""

import math
from typing import NamedTuple

import numpy as np

from densiq.base.arrays import Bools, Floats, Ints, median
from densiq.base.jit import compiled
from densiq.laws import integrals
from densiq.laws.banded import HARD, REACH, Bounds, add_entry, solve_banded
from densiq.laws.integrals import CALL, MASS_ABOVE, MASS_BELOW, PUT
from densiq.laws.problem import Box

# The next four numbers are empirical. They shape what the prior leaves to be corrected.
SMOOTHING = 1.0  # in deviations
PULL = 1.0  # light: a quote at the edge of its band costs as much as a visible bump
MISS = 1e9  # dearer than the sharpest density that a grid can hold, so only arbitrage is ever missed
# Any tail worth u at a distance k has a density above about u / k^2. A prior gets this share of that.
LEAST_DENSITY = 0.02
# A spread narrower than this share of the vol counts as none.
NARROW = 1e-7


class Bands(NamedTuple):
    """Quotes as undiscounted time values, sorted by strike. `scale` is vega times vol."""

    strikes: Floats
    mid: Floats
    low: Floats
    high: Floats
    scale: Floats
    weights: Floats

    def only(self, kept: Bools) -> "Bands":
        return self if kept.all() else Bands(*(column[kept] for column in self))


class Limits(NamedTuple):
    """Floors (side 1) and ceilings (side -1) on time values at inner nodes.

    `penalty` is the cost of failing one by the whole of the prior's time value there.
    """

    nodes: Ints
    side: Floats
    price: Floats
    penalty: Floats


NO_LIMITS = Limits(np.empty(0, np.int64), np.empty(0), np.empty(0), np.empty(0))


@compiled
def deviation_steps(table: Floats) -> Floats:
    """Each cell's length in log-odds, scaled so that a Gaussian's deviation is about 1."""
    steps = np.empty(table.shape[1] - 1)
    for i in range(len(steps)):
        below = 0.5 * (table[MASS_BELOW, i] + table[MASS_BELOW, i + 1])
        above = 0.5 * (table[MASS_ABOVE, i] + table[MASS_ABOVE, i + 1])
        row = MASS_BELOW if below < above else MASS_ABOVE
        odds = abs(table[row, i + 1] - table[row, i]) * (below + above) / (below * above)
        # Log-odds grow like the square of the deviations, which the root undoes.
        steps[i] = max(odds / math.sqrt(2.5 + 2 * abs(math.log(below / above))), 1e-5)
    return steps


@compiled
def _assemble(x: Floats, prior: Floats, forward: float, units: Floats) -> tuple[Floats, Floats]:
    """The norm and the spline's equations. Fills `units` with the prior's time values.

    Unknown 0 is the atom's phi. Node i has its phi, its equation's multiplier and its time value, in
    `units`, at 3i + 1, 3i + 2 and 3i + 3. The end nodes' time values are zero, and stand alone.
    """
    n = len(x)
    table = integrals.accumulate(x, prior)
    steps = deviation_steps(table)
    matrix, right = np.zeros((3 * n + 1, 2 * REACH + 1)), np.zeros(3 * n + 1)
    for i in range(n):
        units[i] = table[CALL if x[i] >= forward else PUT, i]
    matrix[0, REACH] = right[0] = matrix[3, REACH] = matrix[3 * n, REACH] = 1.0
    for i in range(n - 1):
        for k in (3 * i + 1, 3 * i + 4):
            add_entry(matrix, k, k, 0.5 * steps[i] + SMOOTHING**2 / steps[i])
            right[k] += 0.5 * steps[i]
        add_entry(matrix, 3 * i + 1, 3 * i + 4, -(SMOOTHING**2) / steps[i])

    for i in range(n):
        row, size = 3 * i + 2, prior[0] if i == 0 else 0.0
        for j in (i - 1, i + 1):
            if 0 <= j < n:
                size += abs(x[j] - x[i]) * (2 * prior[i + 1] + prior[j + 1]) / 6
        if i == 0:
            add_entry(matrix, row, 0, prior[0] / size)
        for j in (i - 1, i + 1):
            if 0 <= j < n:
                h = abs(x[j] - x[i])
                add_entry(matrix, row, 3 * i + 1, h * prior[i + 1] / (3 * size))
                add_entry(matrix, row, 3 * j + 1, h * prior[j + 1] / (6 * size))
                add_entry(matrix, row, 3 * i + 3, units[i] / (h * size))
                add_entry(matrix, row, 3 * j + 3, -units[j] / (h * size))
                if min(x[i], x[j]) <= forward < max(x[i], x[j]):
                    right[row] += abs(x[j] - forward) / (h * size)
    return matrix, right


def without_holes(x: Floats, prior: Floats, forward: float, nodes: Ints, mids: Floats) -> Floats:
    """Lift a prior that has next to no mass among the quotes, as a badly fitted model can."""
    nearest = np.minimum(np.maximum(np.arange(len(x)), nodes[0]), nodes[-1])
    prices = np.exp(np.interp(x[nearest], x[nodes], np.log(mids)))
    reach = np.abs(x[nearest] - forward) + 3 * mids.max()
    lift = np.maximum(LEAST_DENSITY * prices / reach**2 - prior[nearest + 1], 0)
    # The outermost quotes are paid for beyond them, so the lift fades out there.
    fading: Floats = np.append(0.0, lift * np.exp(-((2 * (x - x[nearest]) / reach) ** 2)))
    return prior + fading


def _credit(bands: Bands, smooth: Floats) -> Floats:
    """Less for quotes far from the smooth prices, so that in a conflict the outlier is the one missed."""
    apart = np.abs(np.log(np.clip(smooth, bands.low, bands.high) / smooth)) * bands.mid / bands.scale
    return np.maximum(1 / (1 + (apart / (3 * median(apart) + 0.01)) ** 2), 0.05)


def _bounds(entry: Ints, *, side: float, level: Floats | float, penalty: Floats | float) -> Bounds:
    count = len(entry)
    return Bounds(entry, np.full(count, side), np.full(count, level), np.full(count, penalty))


def reprice(
    x: Floats,
    prior: Floats,
    forward: float,
    box: Box,
    nodes: Ints,
    bands: Bands,
    limits: Limits,
) -> tuple[Floats, bool, int]:
    """The ordinates, whether the solver converged, and its steps. Quote j sits on node `nodes[j]`.

    The prior must be positive at every node. If it has no atom, the result has none.
    """
    units = np.empty(len(x))
    matrix, right = _assemble(x, prior, forward, units)
    priced, unit = 3 * nodes + 3, units[nodes]
    weights = bands.weights / bands.weights.mean()
    half_spread = 0.5 * (bands.high - bands.low)
    wide = half_spread > NARROW * bands.scale
    pull = PULL * weights * wide * (unit / np.maximum(half_spread, NARROW * unit)) ** 2
    np.add.at(matrix[:, REACH], priced, pull)
    np.add.at(right, priced, pull * bands.mid / unit)

    ratios = np.maximum(3 * np.arange(len(prior)) - 2, 0)
    lower, upper = box
    capped = np.flatnonzero(np.isfinite(upper) & (prior > 0))
    raised = np.flatnonzero(lower > 0)
    miss = MISS * weights * _credit(bands, unit) * bands.mid / bands.scale
    groups = (
        _bounds(ratios, side=1.0, level=0.0, penalty=HARD),
        _bounds(ratios[raised], side=1.0, level=lower[raised] / prior[raised], penalty=100 * MISS),
        _bounds(ratios[capped], side=-1.0, level=upper[capped] / prior[capped], penalty=100 * MISS),
        _bounds(priced, side=1.0, level=bands.low / unit, penalty=miss),
        _bounds(priced, side=-1.0, level=bands.high / unit, penalty=miss),
        Bounds(3 * limits.nodes + 3, limits.side, limits.price / units[limits.nodes], limits.penalty),
    )
    bounds = Bounds(*map(np.concatenate, zip(*groups, strict=True)))
    z = np.ones(len(right))
    z[2::3] = z[3] = z[-1] = 0.0
    converged, steps = solve_banded(matrix, right, bounds, z)
    return prior * z[ratios], converged, steps
