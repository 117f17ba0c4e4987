"""The forward equation of SABR by the alternating-direction scheme of Hundsdorfer and Verwer.

The unknowns are the probabilities of the nodes: one row for each forward, with a border of zeros. The
mixed derivative uses the seven nodes that lie along the correlation, which is what keeps a strong one
accurate.
"""

import math

import numpy as np

from densiq.base.arrays import Floats
from densiq.base.jit import compiled, unsigned
from densiq.sabr.pde.mesh import DOWN, SLOPE, UP, VALUE, WIDTH, add_reversion

# The least implicit weight that is stable with a mixed term. It also damps the initial spike fully.
IMPLICIT = 1 - math.sqrt(0.5)
# Step k of n ends at (k / n)^GRADING, since short first steps are what smooths the initial spike.
GRADING = 2.4
ONE, TWO, THREE = unsigned(1), unsigned(2), unsigned(3)
# The rows of the padded coefficients along the vol axis. The first two include reversion.
FALL, RISE, VARIANCE, MIXED, MIXED_DOWN, MIXED_UP = range(6)


@compiled
def _explicit(rates: Floats, across: Floats, scale: float, p: Floats, fluxes: Floats, out: Floats) -> None:
    """out = scale times the generator's adjoint on p. `fluxes` takes the flows down and up a row."""
    rows, width = unsigned(p.shape[0]), unsigned(p.shape[1] - 1)
    for i in range(ONE, rows - ONE):
        down, up, slope, span = rates[DOWN, i], rates[UP, i], rates[SLOPE, i], rates[WIDTH, i]
        for j in range(ONE, width):
            below, here, above = p[i, j - ONE], p[i, j], p[i, j + ONE]
            tilt = slope * (across[MIXED, j - ONE] * below - across[MIXED, j + ONE] * above)
            bend = across[MIXED_UP, j - ONE] * below + across[MIXED_DOWN, j + ONE] * above
            bend -= (across[MIXED_UP, j] + across[MIXED_DOWN, j]) * here
            moving = across[VARIANCE, j] * here + span * bend
            fluxes[0, i, j] = down * moving - tilt
            fluxes[1, i, j] = up * moving + tilt
    for i in range(ONE, rows - ONE):
        for j in range(ONE, width):
            total = fluxes[1, i - ONE, j] + fluxes[0, i + ONE, j] - fluxes[0, i, j] - fluxes[1, i, j]
            total += across[RISE, j - ONE] * p[i, j - ONE] + across[FALL, j + ONE] * p[i, j + ONE]
            out[i, j] = scale * (total - (across[RISE, j] + across[FALL, j]) * p[i, j])


@compiled
def _factor(rates: Floats, across: Floats, weight: float, pivots: Floats, vol_pivots: Floats) -> None:
    """The inverse pivots of both tridiagonal systems."""
    rows, width = unsigned(pivots.shape[0]), unsigned(pivots.shape[1])
    for i in range(ONE, rows):
        down, up, arriving = rates[DOWN, i], rates[UP, i], rates[UP, i - ONE]
        for j in range(ONE, width - ONE):
            speed = weight * across[VARIANCE, j]
            pivots[i, j] = 1 / (1 + speed * (up + down * (1 - speed * arriving * pivots[i - ONE, j])))
    for j in range(ONE, width):
        kept = 1 - weight * across[RISE, j - ONE] * vol_pivots[j - ONE]
        vol_pivots[j] = 1 / (1 + weight * (across[RISE, j] + across[FALL, j] * kept))


@compiled
def _solve_forward(rates: Floats, across: Floats, weight: float, pivots: Floats, v: Floats) -> None:
    rows, width = unsigned(v.shape[0]), unsigned(v.shape[1])
    for i in range(ONE, rows - ONE):
        arriving, before, row = weight * rates[UP, i - ONE], v[i - ONE], v[i]
        for j in range(ONE, width - ONE):
            row[j] = (row[j] + arriving * across[VARIANCE, j] * before[j]) * pivots[i, j]
    for back in range(TWO, rows):
        i = rows - back
        arriving, after, row = weight * rates[DOWN, i + ONE], v[i + ONE], v[i]
        for j in range(ONE, width - ONE):
            row[j] += arriving * across[VARIANCE, j] * pivots[i, j] * after[j]


@compiled
def _solve_vol(across: Floats, weight: float, pivots: Floats, v: Floats) -> None:
    """Four rows at a time, since one recurrence alone would leave the processor waiting."""
    rows, width = unsigned(v.shape[0]), unsigned(v.shape[1])
    for i in range(unsigned(0), rows, unsigned(4)):
        a = b = c = d = 0.0
        for j in range(ONE, width - ONE):
            share = weight * across[RISE, j - ONE] * pivots[j - ONE]
            a, b = v[i, j] + share * a, v[i + ONE, j] + share * b
            c, d = v[i + TWO, j] + share * c, v[i + THREE, j] + share * d
            v[i, j], v[i + ONE, j], v[i + TWO, j], v[i + THREE, j] = a, b, c, d
        a = b = c = d = 0.0
        for back in range(TWO, width):
            j = width - back
            own, share = pivots[j], weight * across[FALL, j + ONE] * pivots[j]
            a, b = own * v[i, j] + share * a, own * v[i + ONE, j] + share * b
            c, d = own * v[i + TWO, j] + share * c, own * v[i + THREE, j] + share * d
            v[i, j], v[i + ONE, j], v[i + TWO, j], v[i + THREE, j] = a, b, c, d


@compiled
def _mean_vol(first: float, last: float, kappa: float, begin: float, end: float) -> float:
    """The root mean square, over a step, of the vol's mean."""
    decay = kappa * (end - begin)
    if decay < 1e-12:
        return first
    gap = (first - last) * math.exp(-kappa * begin)
    return math.sqrt(
        last * last - gap * (2 * last * math.expm1(-decay) + 0.5 * gap * math.expm1(-2 * decay)) / decay
    )


@compiled
def evolve(forwards: Floats, vols: Floats, mean_vol: tuple[float, float, float], steps: float) -> Floats:
    """The forward's probabilities at time 1. `mean_vol` is its first value, its limit and its speed.

    A fraction of a step comes first, where it is negligibly short, so the result is smooth in `steps`.
    """
    count, inner = forwards.shape[1], vols.shape[1]
    rows, width = 4 * ((count + 5) // 4), 4 * ((inner + 3) // 4) + 2
    rates, across = np.zeros((6, rows)), np.zeros((6, width))
    for k in range(6):
        for i in range(count):
            rates[k, i + 1] = forwards[k, i]
    room, fluxes, vol_pivots = np.zeros((5, rows, width)), np.zeros((2, rows, width)), np.zeros(width)
    p, first, move, second, pivots = room[0], room[1], room[2], room[3], room[4]
    flat = room.reshape(5, rows * width)
    p[count // 2 + 1, inner // 2 + 1] = 1.0

    start, limit, kappa = mean_vol
    whole, end = math.ceil(steps), 0.0
    for step in range(whole):
        begin, end = end, (1 - (whole - step - 1) / steps) ** GRADING
        if step == 0 or kappa > 0:
            vol = _mean_vol(start, limit, kappa, begin, end)
            add_reversion(vols, kappa * limit / vol, across[FALL, 1:], across[RISE, 1:])
            for j in range(inner):
                across[VARIANCE, j + 1], across[MIXED, j + 1] = (
                    (vol * vols[VALUE, j]) ** 2,
                    vol * vols[SLOPE, j],
                )
                across[MIXED_DOWN, j + 1] = vol * vols[WIDTH, j] * vols[DOWN, j]
                across[MIXED_UP, j + 1] = vol * vols[WIDTH, j] * vols[UP, j]
        weight = IMPLICIT * (end - begin)
        _factor(rates, across, weight, pivots, vol_pivots)
        _explicit(rates, across, end - begin, p, fluxes, first)
        for k in range(flat.shape[1]):
            flat[2, k] = flat[1, k]
        _solve_forward(rates, across, weight, pivots, move)
        _solve_vol(across, weight, vol_pivots, move)
        _explicit(rates, across, 0.5 * (end - begin), move, fluxes, second)
        for k in range(flat.shape[1]):
            flat[3, k] += flat[1, k] - flat[2, k]
        _solve_forward(rates, across, weight, pivots, second)
        _solve_vol(across, weight, vol_pivots, second)
        for k in range(flat.shape[1]):
            flat[0, k] += flat[2, k] + flat[3, k]

    masses = np.zeros(count)
    for i in range(count):
        for j in range(width):
            masses[i] += p[i + 1, j]
    return masses
