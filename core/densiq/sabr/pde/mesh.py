"""The grid of the SABR equation, and the jump rates that replace its derivatives.

Time runs from 0 to 1. The forward axis is even in a coordinate s from -1 to 1, which maps smoothly to
Hagan's distance, with today's forward at 0. The vol axis is the logarithm of the vol over its mean.
Every level of refinement uses the same maps, so errors expand in powers of the step and extrapolate.
"""

import math
from typing import NamedTuple

import numpy as np

from densiq.base.arrays import Floats
from densiq.base.jit import compiled
from densiq.sabr.model import SabrForward
from densiq.sabr.shape import box_cox, hagan_distance, hagan_z, scales, stretch_at

# The axes span this many deviations each way, where the floor does not come first. A Gaussian holds 2e-8
# and 8e-7 beyond them, far below the finest grid's error.
REACH = 5.5
VOL_REACH = 4.8
# Nodes crowd towards today's values by the sinh of these, and more so where vol of vol sharpens the peak.
# Empirical: they change the size of the error, which extrapolation measures, and not the limit.
CROWDING = 1.3
VOL_CROWDING = 1.8
# The forward is stopped at these multiples of itself. It stays a martingale, so prices hardly notice.
LOWEST, HIGHEST = 1e-10, 1e5
WIDEST = 1e9  # the same for an unbounded forward, in deviations
# Up to this beta the grid reaches the floor itself. Above it, `LOWEST` is nearly as far in distance.
FLOORED_BETA = 0.9
# The vol is stopped where the forward no longer moves, or crosses its whole axis at once (logarithms).
CALMEST = 6.0
WILDEST = 2.5
# A near floor crowds the nodes at the money. Below this distance per unit of s there, time steps shrink in
# proportion, by up to this factor. Empirical: without that, the density ripples by 4% at a pitch of 0.6.
STIFF_PITCH, STIFFEST = 1.1, 3.0

# The rows of `forward_rates` and `vol_rates`. SLOPE and WIDTH are the factors of the mixed derivative.
# Only the forward has Hagan's Z.
VALUE, DOWN, UP, SLOPE, WIDTH, GAP, Z = range(7)


class ForwardAxis(NamedTuple):
    """The map from s to the forward. `vol` is its lognormal deviation, and 0 if it is unbounded.

    `nu` is that of plain SABR over the whole expiry. The distance is size g / (1 - lean g), with g the
    crowded s. `floored` says whether s = -1 is the floor.
    """

    deviation: float
    vol: float
    beta: float
    rho: float
    nu: float
    size: float
    lean: float
    crowding: float
    floored: bool


@compiled
def forward_axis(process: SabrForward) -> ForwardAxis:
    deviation, nu, vol = scales(process)
    beta, rho = process.beta, process.rho
    lowest, highest = -WIDEST, WIDEST
    if beta > 0:
        lowest = (-1 / (1 - beta) if beta <= FLOORED_BETA else box_cox(1 - beta, math.log(LOWEST))) / vol
        highest = box_cox(1 - beta, math.log(HIGHEST)) / vol
    reach, to_lowest = REACH + 0.5 * (nu + vol), -hagan_distance(lowest, rho, nu)[0]
    left, right = min(reach, to_lowest), min(reach, hagan_distance(highest, rho, nu)[0])
    floored = 0 < beta <= FLOORED_BETA and to_lowest <= reach
    size, lean = 2 * left * right / (left + right), (right - left) / (right + left)
    return ForwardAxis(deviation, vol, beta, rho, nu, size, lean, CROWDING + min(nu * nu / 8, 1.2), floored)


@compiled
def stiffness(axis: ForwardAxis) -> float:
    """How many times the usual number of steps it takes to smooth the initial spike."""
    pitch = axis.size * axis.crowding / math.sinh(axis.crowding)
    return min(max(STIFF_PITCH / pitch, 1.0), STIFFEST)


@compiled
def node(axis: ForwardAxis, s: float) -> tuple[float, float, float]:
    """At s: the distance, Hagan's z, and the logarithm of the shifted forward over today's."""
    crowded = math.sinh(axis.crowding * s) / math.sinh(axis.crowding)
    distance = axis.size * crowded / (1 - axis.lean * crowded)
    z = hagan_z(distance, axis.rho, axis.nu)
    if axis.floored and s <= -1:
        return distance, z, -math.inf
    power, move = 1 - axis.beta, axis.vol * z
    return distance, z, math.log1p(power * move) / power if power > 1e-12 else move


@compiled
def locate(axis: ForwardAxis, move: float, ratio: float) -> tuple[float, float, float]:
    """For a move in deviations, at `ratio` times today's shifted forward: s, the distance and I."""
    z = box_cox(1 - axis.beta, math.log(ratio)) / axis.vol if axis.vol > 0 else move
    distance, stretch = hagan_distance(z, axis.rho, axis.nu)
    crowded = distance / max(axis.size + axis.lean * distance, 1e-100)
    return math.asinh(crowded * math.sinh(axis.crowding)) / axis.crowding, distance, stretch


@compiled
def _exit_cost(beta: float, step: float) -> float:
    """The integral of (r - x) x^(-2 beta) from 1 to r = exp(step)."""
    power = 2 - 2 * beta
    if abs(step) < 1e-3:
        return step * step * (0.5 + step * ((power + 1) / 6 + step * (power * power + power + 1) / 24))
    if step == -math.inf:
        return 1 / power
    return math.exp(step) * box_cox(power - 1, step) - box_cox(power, step)


@compiled
def forward_rates(axis: ForwardAxis, half: int) -> Floats:
    """The chain that stands in for the forward at unit vol. VALUE holds the distances.

    Its rates give it the diffusion's own exit probabilities and mean exit times. The forward then stays
    a martingale, and the scheme stays sound where one cell spans a factor of ten.
    """
    count = 2 * half + 1
    table, logs = np.zeros((7, count)), np.empty(count)
    z = table[Z]
    for i in range(count):
        table[VALUE, i], z[i], logs[i] = node(axis, i / half - 1)
    for i in range(count - 1):
        table[GAP, i] = z[i + 1] - z[i]
        if axis.vol > 0:
            table[GAP, i] = -math.exp(logs[i + 1]) * math.expm1(logs[i] - logs[i + 1]) / axis.vol
    for i in range(1, count - 1):
        below, above = table[GAP, i - 1], table[GAP, i]
        time = below + above
        if axis.vol > 0:
            down = _exit_cost(axis.beta, logs[i - 1] - logs[i]) / below
            up = _exit_cost(axis.beta, logs[i + 1] - logs[i]) / above
            time = 2 * (down + up) * math.exp((2 - 2 * axis.beta) * logs[i]) / axis.vol**2
        table[DOWN, i], table[UP, i] = 1 / (time * below), 1 / (time * above)
        table[SLOPE, i] = 1 / (z[i + 1] - z[i - 1])
        table[WIDTH, i] = 2 * table[SLOPE, i] / (table[DOWN, i] + table[UP, i])
    return table


@compiled
def _vol_span(process: SabrForward, axis: ForwardAxis) -> tuple[float, float]:
    """How far the logarithm of the vol over its mean must reach, down and up."""
    kappa, variance, most, pull = process.kappa * process.expiry, 0.0, 0.0, 0.0
    for step in range(16):
        mean = process.theta + (process.alpha - process.theta) * math.exp(-kappa * (step + 0.5) / 16)
        rate = kappa * process.theta / mean / 8
        variance = variance * math.exp(-rate) + box_cox(-rate, 1.0) / 16
        most, pull = max(most, variance), pull + 0.5 * rate
    spread = max(process.nu * math.sqrt(process.expiry * most), 1e-6)
    # Reversion makes the vol's law an inverse gamma: thinner below than a lognormal, and fatter above.
    skew = spread * pull / (1 + pull)
    highest = 1.0
    for end in (-1.0, 1.0):
        highest = max(highest, stretch_at(node(axis, end)[1], axis.rho, axis.nu))
    below = spread * (VOL_REACH + 0.5 * spread) / (1 + skew)
    above = spread * (VOL_REACH + 0.5 * spread + 1.5 * skew)
    return min(below, CALMEST), min(above, math.log(highest) + WILDEST + 2 * skew)


@compiled
def vol_rates(process: SabrForward, axis: ForwardAxis, half: int) -> Floats:
    """The chain that stands in for the vol over its mean, without reversion. VALUE holds the vols."""
    below, above = _vol_span(process, axis)
    size, lean = 2 * below * above / (below + above), (above - below) / (above + below)
    nu, count = process.nu * math.sqrt(process.expiry), 2 * half + 1
    table, logs = np.zeros((6, count)), np.empty(count)
    for j in range(count):
        crowded = math.sinh(VOL_CROWDING * (j / half - 1)) / math.sinh(VOL_CROWDING)
        logs[j] = size * crowded / (1 - lean * crowded)
        table[VALUE, j] = math.exp(logs[j])
    for j in range(count - 1):
        table[GAP, j] = table[VALUE, j] * math.expm1(logs[j + 1] - logs[j])
    for j in range(1, count - 1):
        below, above = table[GAP, j - 1], table[GAP, j]
        down, up = (
            _exit_cost(1.0, logs[j - 1] - logs[j]) / below,
            _exit_cost(1.0, logs[j + 1] - logs[j]) / above,
        )
        rate = nu * nu / (2 * (down + up))
        table[DOWN, j], table[UP, j] = rate / below, rate / above
        table[SLOPE, j] = process.rho * nu * table[VALUE, j] / (logs[j + 1] - logs[j - 1])
        table[WIDTH, j] = 2 * abs(table[SLOPE, j]) / max(table[DOWN, j] + table[UP, j], 1e-300)
    return table


@compiled
def add_reversion(vols: Floats, pull: float, down: Floats, up: Floats) -> None:
    """The vol's rates with a drift of pull (1 - vol), fitted exponentially so that none is negative."""
    count = vols.shape[1]
    for j in range(count):
        drift = pull * (1 - vols[VALUE, j])
        if j == 0 or j == count - 1:
            down[j], up[j] = (0.0, drift / vols[GAP, 0]) if j == 0 else (-drift / vols[GAP, j - 1], 0.0)
            continue
        below, above = vols[GAP, j - 1], vols[GAP, j]
        # Each way, a rate times its gap is `flow` plus or minus half the drift.
        flow = vols[UP, j] * above
        if abs(drift) > 1e-9 * flow:
            flow = 0.5 * drift / math.tanh(0.5 * drift / flow)
        down[j], up[j] = (flow - 0.5 * drift) / below, (flow + 0.5 * drift) / above
