"""Prices at any strike from the probabilities of a few grids.

What is extrapolated and interpolated is the *profile*

    call put / ((strike - lowest node) (highest node - strike) envelope),

which is smooth through the money and up to the floor, and which the Gaussian envelope keeps of order 1.
Next to the floor the prices follow their own series instead, since a density there is a tiny part of them.
"""

import math
from typing import NamedTuple

import numpy as np

from densiq.base import bachelier
from densiq.base.arrays import Floats
from densiq.base.jit import compiled
from densiq.sabr.model import SabrForward
from densiq.sabr.pde.adi import evolve
from densiq.sabr.pde.mesh import (
    GAP,
    REACH,
    VALUE,
    ForwardAxis,
    Z,
    forward_rates,
    locate,
    node,
    stiffness,
    vol_rates,
)
from densiq.sabr.pde.smooth import HEIGHT, floor_series, floor_share, remove_ripples, spline, spline_at
from densiq.sabr.shape import stretch_at

# The initial spike leaves ripples within about this distance.
# Errors further out are too steep to filter.
RIPPLED = 2.0
# The order and the passes of each filter. Ripples are about 3.5 of their grid's nodes long. The light filter
# keeps 6% of those, and the heavy one 7% of a wave of 10. Empirical: longer ones begin to move prices.
LIGHT, HEAVY = (4, 20), (2, 300)
# The nodes that fix the floor's series. Those below feel the mixed derivative's error in the first cell.
FITTED = (3, 4, 5, 6)
# Profiles below about this share of that at the money are interpolated as they are, and others as logarithms.
LINEAR = 0.3
# The gap between two extrapolations, times this, covers the better one's error on unseen cases. Empirical.
CAUTION = 0.8
# Prices with a larger share of error than this are replaced by the leading-order tail. Empirical.
SOLID = 0.25
HANDOVER = 2.0  # the cells over which the floor's series gives way to the spline
KINKED = 0.2  # in distance
# The tolerance applies where each tail holds at least this probability.
TAIL = 0.003
# The rows of a level's table. Distances are in deviations, and TAIL_MASS is the lesser tail's.
# STRETCH is the envelope without its Gaussian, and RIPPLES the strength of the filter.
PROFILE, FROM_LOWEST, TO_HIGHEST, ENVELOPE, TAIL_MASS, STRETCH, RIPPLES = range(7)


class Curve(NamedTuple):
    """The squeezed profile's spline and its error on the finest nodes, valid from s = `low` to `high`.

    The grid reaches `below` and `above` the forward, in deviations, and down to `lowest` times it.
    `series` gives the puts next to the floor, and is empty if the curve does not get there.
    """

    profile: Floats
    unit: float
    error: Floats
    low: float
    high: float
    below: float
    above: float
    lowest: float
    series: Floats


@compiled
def _envelope(axis: ForwardAxis, distance: float, stretch: float) -> float:
    return math.exp(-0.5 * distance * distance) * math.sqrt(stretch) * (1.0 if axis.vol > 0 else stretch)


@compiled
def solve_level(process: SabrForward, axis: ForwardAxis, half: int, vol_half: int, steps: int) -> Floats:
    """One finite-difference solve, on 2 half + 1 forwards and 2 vol_half + 1 vols."""
    forwards, scale = forward_rates(axis, half), math.sqrt(process.expiry) / axis.deviation
    if process.beta > 0:
        scale *= (process.forward + process.shift) ** process.beta
    mean_vol = (scale * process.alpha, scale * process.theta, process.kappa * process.expiry)
    masses = evolve(forwards, vol_rates(process, axis, vol_half), mean_vol, steps * stiffness(axis))

    count = len(masses)
    table = np.zeros((7, count))
    mass = put = 0.0
    for i in range(count):
        mass += masses[i]
        table[PROFILE, i], table[TAIL_MASS, i] = put / table[FROM_LOWEST, i] if i else mass, mass
        if i < count - 1:
            put += mass * forwards[GAP, i]
            table[FROM_LOWEST, i + 1] = table[FROM_LOWEST, i] + forwards[GAP, i]
    if axis.floored:
        # The lowest node's mass includes a share of the cell above it. Without that, the row is smooth.
        y_ratio = math.exp((1 - axis.beta) * (node(axis, 2 / half - 1)[2] - node(axis, 1 / half - 1)[2]))
        table[PROFILE, 0] -= (table[PROFILE, 2] - table[PROFILE, 1]) / (y_ratio * y_ratio - 1)
    mass = call = 0.0
    for i in range(count - 1, -1, -1):
        mass += masses[i]
        distance, stretch = forwards[VALUE, i], stretch_at(forwards[Z, i], axis.rho, axis.nu)
        table[ENVELOPE, i] = _envelope(axis, distance, stretch)
        table[PROFILE, i] *= (call / table[TO_HIGHEST, i] if i < count - 1 else mass) / table[ENVELOPE, i]
        table[STRETCH, i] = _envelope(axis, 0.0, stretch)
        table[RIPPLES, i] = math.exp(-((distance / RIPPLED) ** 4)) * (1 - (i / half - 1) ** 2) ** 4
        table[TAIL_MASS, i] = min(table[TAIL_MASS, i], mass)
        if i > 0:
            call += mass * forwards[GAP, i - 1]
            table[TO_HIGHEST, i - 1] = table[TO_HIGHEST, i] + forwards[GAP, i - 1]
    return table


@compiled
def _squeezed(profile: Floats, unit: float) -> Floats:
    """Linear around zero, and logarithmic where a coarse grid's far tail is orders of magnitude too fat."""
    values = np.empty(len(profile))
    for i in range(len(profile)):
        values[i] = math.asinh(profile[i] / unit)
    return values


@compiled
def _filtered(table: Floats) -> Floats:
    """A level's profile without its ripples. The stretch would give it a peak too sharp for the filter."""
    profile = np.empty(table.shape[1])
    for i in range(len(profile)):
        profile[i] = table[PROFILE, i] * table[STRETCH, i]
    remove_ripples(profile, table[RIPPLES], *LIGHT)
    for i in range(len(profile)):
        profile[i] /= table[STRETCH, i]
    return profile


@compiled
def _on_finest_nodes(coarser: Floats, finest: Floats, unit: float) -> Floats:
    """A coarser level's profile, as the finest level's spline plus their difference.

    Few nodes resolve the difference far better than the profile, so only that is filtered and interpolated.
    """
    gaps = _squeezed(coarser[PROFILE], unit)
    for i in range(len(gaps)):
        gaps[i] -= spline_at(finest, 2 * i / (len(gaps) - 1) - 1)
    remove_ripples(gaps, coarser[RIPPLES], *LIGHT)
    between, profile = spline(gaps), np.empty(finest.shape[1])
    for i in range(len(profile)):
        profile[i] = unit * math.sinh(finest[HEIGHT, i] + spline_at(between, 2 * i / (len(profile) - 1) - 1))
    return profile


@compiled
def _richardson(
    sizes: tuple[float, float, float], coarse: float, middle: float, fine: float
) -> tuple[float, float]:
    """The limit of three values, and the gap between those of each two. `sizes` are cell counts, squared."""
    a, b, c = sizes
    better = (c * fine - b * middle) / (c - b)
    gap = better - (b * middle - a * coarse) / (b - a)
    return better + gap * a / (c - a), gap


@compiled
def _floor_series(axis: ForwardAxis, fine: Floats, profile: Floats, absorbed: float) -> Floats:
    centre, room = len(profile) // 2, np.empty((2, len(FITTED)))
    y, shares = room[0], room[1]
    for k, i in enumerate(FITTED):
        strike = fine[FROM_LOWEST, i]
        product = profile[i] * strike * fine[TO_HIGHEST, i] * fine[ENVELOPE, i]
        shares[k] = _time_value(product, 0.0, fine[FROM_LOWEST, centre] - strike)[0] / strike
        y[k] = (strike * axis.vol) ** (1 - axis.beta)
    return floor_series(y, shares, absorbed)


@compiled
def extrapolate(axis: ForwardAxis, coarse: Floats, middle: Floats, fine: Floats) -> tuple[Curve, float]:
    """Richardson's extrapolation of three levels, and the worst relative error in vol that it expects."""
    count, centre = fine.shape[1], fine.shape[1] // 2
    sizes = (coarse.shape[1] - 1.0) ** 2, (middle.shape[1] - 1.0) ** 2, (count - 1.0) ** 2
    unit = LINEAR * abs(fine[PROFILE, centre])
    on_fine = _filtered(fine)
    finest = spline(_squeezed(on_fine, unit))
    on_coarse, on_middle = _on_finest_nodes(coarse, finest, unit), _on_finest_nodes(middle, finest, unit)
    profile, gaps, error = np.empty(count), np.empty(count), np.empty(count)
    for i in range(count):
        profile[i], gaps[i] = _richardson(sizes, on_coarse[i], on_middle[i], on_fine[i])
    # The gap is the limit's last and least term, and carries what is left of the coarsest grid's ripples.
    smooth_gaps = gaps.copy()
    remove_ripples(smooth_gaps, fine[RIPPLES], *HEAVY)
    for i in range(count):
        profile[i] += (smooth_gaps[i] - gaps[i]) * sizes[0] / (sizes[2] - sizes[0])

    worst, near = 0.0, count // 16
    lowest, highest = node(axis, -1.0), node(axis, 1.0)
    for i in range(count):
        gap = 0.0
        for k in range(max(i - near, 0), min(i + near + 1, count)):  # a gap can pass through zero
            gap = max(
                gap, abs(gaps[k]) * (1 - abs(k - i) / (near + 1)) / max(abs(profile[k] / profile[i]), 1.0)
            )
        lost = _truncation(axis, i / centre - 1, highest if i > centre else lowest)
        error[i] = CAUTION * gap + abs(profile[i]) * lost
        if 0 < i < count - 1 and fine[TAIL_MASS, i] > TAIL:
            scale = fine[FROM_LOWEST, i] * fine[TO_HIGHEST, i] * fine[ENVELOPE, i]
            row = FROM_LOWEST if i < centre else TO_HIGHEST
            away = fine[row, centre] - fine[row, i]
            price, change = _time_value(profile[i] * scale, CAUTION * gap * scale, away)
            vol = bachelier.implied_vol(0.0, away, price, 1.0)
            share = change / (vol * bachelier.vega(0.0, away, vol, 1.0))
            worst = max(worst, share if share < 1 else 1.0)

    low = high = centre
    while low > 0 and error[low - 1] < SOLID * profile[low - 1]:
        low -= 1
    while high < count - 1 and error[high + 1] < SOLID * profile[high + 1]:
        high += 1
    below, above = fine[FROM_LOWEST, centre], fine[TO_HIGHEST, centre]
    series = np.empty(0)
    if axis.floored and low == 0:
        absorbed = _richardson(sizes, coarse[TAIL_MASS, 0], middle[TAIL_MASS, 0], fine[TAIL_MASS, 0])[0]
        series = _floor_series(axis, fine, profile, absorbed)
    curve = Curve(
        spline(_squeezed(profile, unit)),
        unit,
        error,
        low / centre - 1,
        high / centre - 1,
        below,
        above,
        math.exp(lowest[2]),
        series,
    )
    return curve, worst


@compiled
def _truncation(axis: ForwardAxis, s: float, end_node: tuple[float, float, float]) -> float:
    """The share of a price that is lost because the axes end: the weight of the mirror-image path."""
    distance, z, log_ratio = node(axis, s)
    share = math.exp(2 * REACH * (abs(distance) - REACH - 0.25 * (axis.nu + axis.vol))) + 1e-7
    end, end_z, log_end = end_node
    if s > 0 or not axis.floored:
        stopped = math.exp(-abs(log_end - log_ratio)) if axis.vol > 0 else abs(z / end_z)
        share += min(stopped, math.exp(-2 * end * (end - distance)))
    return min(share, 1.0)


@compiled
def _time_value(product: float, error: float, away: float) -> tuple[float, float]:
    """The out-of-the-money price and its error, from those of call times put."""
    root = math.sqrt(away * away + 4 * product)
    return 2 * product / (away + root), error / root


@compiled
def _on_curve(
    axis: ForwardAxis, curve: Curve, move: float, ratio: float, at: tuple[float, float, float]
) -> tuple[float, float]:
    s, distance, stretch = at
    from_lowest = (ratio - curve.lowest) / axis.vol if axis.vol > 0 else move + curve.below
    scale = from_lowest * (curve.above - move) * _envelope(axis, distance, stretch)
    place = 0.5 * (s + 1) * (len(curve.error) - 1)
    i = min(int(place), len(curve.error) - 2)
    error = curve.error[i] + (place - i) * (curve.error[i + 1] - curve.error[i])
    profile = curve.unit * math.sinh(spline_at(curve.profile, s))
    value, error = _time_value(max(profile, 0.0) * scale, error * scale, abs(move))
    if len(curve.series) and place < FITTED[-1]:
        t = min((FITTED[-1] - place) / HANDOVER, 1.0)
        put = from_lowest * max(floor_share(curve.series, ratio ** (1 - axis.beta)), 0.0)
        value += t * t * t * (10 - t * (15 - 6 * t)) * (put - value)  # a step with two level derivatives
    return value, error


@compiled
def _beyond(
    axis: ForwardAxis, curve: Curve, move: float, ratio: float, at: tuple[float, float, float]
) -> float:
    """Past the curve's ends, the price at the end times the decay of the leading-order term."""
    s, distance, stretch = at
    end = curve.low if s < curve.low else curve.high
    end_distance, z, log_ratio = node(axis, end)
    end_move, end_ratio = math.expm1(log_ratio) / axis.vol if axis.vol > 0 else z, math.exp(log_ratio)
    end_stretch = stretch_at(z, axis.rho, axis.nu)
    price = _on_curve(axis, curve, end_move, end_ratio, (end, end_distance, end_stretch))[0]
    local = (
        stretch / end_stretch * (ratio / end_ratio) ** axis.beta if axis.vol > 0 else stretch / end_stretch
    )
    decay = (
        math.exp(0.5 * (end_distance**2 - distance**2))
        * math.sqrt(local)
        * (1 + end_distance**2)
        / (1 + distance**2)
    )
    return price * min(decay, 1.0, ratio / end_ratio if axis.vol > 0 else 1.0)


@compiled
def time_values(
    process: SabrForward, axis: ForwardAxis, curve: Curve, strikes: Floats
) -> tuple[Floats, Floats]:
    values, errors = np.zeros(len(strikes)), np.zeros(len(strikes))
    first = (
        -math.inf if curve.low == -1 and axis.vol > 0 and curve.lowest < 1e-9 else node(axis, curve.low)[0]
    )
    last = node(axis, curve.high)[0]
    for k, strike in enumerate(strikes):
        move = (strike - process.forward) / axis.deviation
        ratio = (strike + process.shift) / (process.forward + process.shift) if axis.vol > 0 else 1.0
        if ratio > 0 and abs(move) < 1e100 and ratio < 1e100:
            at = locate(axis, move, ratio)
            if curve.low <= at[0] <= curve.high:
                value, error = _on_curve(axis, curve, move, ratio, at)
                # Prices have a kink where the curve ends, so no density is to be read from next to it.
                inside = min(last - at[1], at[1] - first)
                error += value * math.exp(-((inside / KINKED) ** 2))
            else:
                value = _beyond(axis, curve, move, ratio, at)
                error = value * (1 + 0.1 * at[1] ** 2)
            values[k], errors[k] = value * axis.deviation, error * axis.deviation
    return values, errors
