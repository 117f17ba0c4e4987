"""The times that steps must end on, so that none passes over a quick change in a formula of time.

Even steps are halved until each formula is nearly straight across them. A scan, which is finest where an
event could hide, tells how far from straight it is.
"""

from collections.abc import Sequence

import numpy as np

from densiq.base.arrays import Floats, Ints
from densiq.base.checkpoints import checkpoint
from densiq.formulas.arrays import evaluate
from densiq.formulas.formula import TIME, Formula, as_formula, parts, symbol
from densiq.formulas.graph import built_on
from densiq.models.diffusion import Diffusion
from densiq.simulation.structure import symbols_at

_SCAN, _FIRST_STEPS = 1024, 16
# Distances from the centre of a possible event at which it is looked for, as shares of the expiry.
_AROUND = 2.0 ** -np.arange(7, 36, 0.5)
# A step is halved until its length times a coefficient's distance from its chord is this share of the
# coefficient's integral. Halving the step twice more, as every method does, leaves a 64th of that.
_STRAIGHT = 1e-3
# It is also halved while this share of the integral lies off the quartic through its quarters. No method
# would notice that part, so it must be below every tolerance.
_HIDDEN = 1e-7
# The ends lie just inside, so that a piecewise parameter has one value across a step.
_SHARES = np.array([1e-9, 0.25, 0.5, 0.75, 1 - 1e-9])
_TO_QUARTIC = np.linalg.inv(np.vander(_SHARES))
_MOST_CENTRES, _MOST_HALVINGS, _MOST_TIMES = 256, 30, 4000
# Coefficients are scanned with all the states at each of these multiples of their starts.
_PROBES = np.array([[1.0], [0.7], [1.4]])


def event_times(diffusion: Diffusion, expiry: float) -> Floats:
    """Increasing times strictly between today and `expiry`; none if the formulas change gently."""
    loadings = (loading for row in diffusion.volatility.values() for loading in row.values())
    coefficients = [as_formula(each) for each in (*diffusion.drift.values(), *loadings)]
    nodes = parts(coefficients)
    if TIME not in nodes:
        return np.empty(0)
    timed, random = built_on({TIME}, nodes), built_on(map(symbol, diffusion.state), nodes)
    # A factor in time alone is watched by itself, since what it multiplies may vanish at the probes.
    factors = {operand for node in random for operand in node.operands}
    watched = [node for node in nodes if node in timed and (node in coefficients or node in factors - random)]
    scan = _scan(diffusion, [node for node in nodes if node in timed], expiry)
    breaks = diffusion.breaks[diffusion.breaks < expiry]
    times = np.union1d(np.linspace(0, expiry, _FIRST_STEPS + 1), breaks)
    values = _sampled(diffusion, watched, scan)
    found = np.empty(0)
    for _ in range(_MOST_HALVINGS):
        checkpoint()
        bent = _bent_steps(diffusion, watched, times, scan, values)
        if not len(bent) or len(found) >= _MOST_TIMES:
            break
        starts, ends = times[bent], times[bent + 1]
        found = np.union1d(found, [starts, starts + (ends - starts) / 2, ends])
        times = np.union1d(times, found)
    return found[(found > 0) & (found < expiry)]


def clocks(diffusion: Diffusion, times: Floats) -> Floats:
    """Rows that rise from 0 to 1 over `times`: the calendar, and the variance of each loading."""
    spans = np.diff(times)
    loadings = [as_formula(each) for row in diffusion.volatility.values() for each in row.values()]
    speeds = _sampled(diffusion, [as_formula(1), *loadings], times[:-1] + spans / 2) ** 2
    elapsed = np.cumsum(np.pad(speeds[speeds.any(axis=1)] * spans, ((0, 0), (1, 0))), axis=1)
    return np.asarray(elapsed / elapsed[:, -1:])


def _bent_steps(
    diffusion: Diffusion, formulas: Sequence[Formula], times: Floats, scan: Floats, values: Floats
) -> Ints:
    """Those between `times` in which the formulas, whose `values` on the scan are given, are too curved."""
    steps, step = np.diff(times), times.searchsorted(scan, side="right") - 1
    sizes = np.trapezoid(np.abs(values), scan)[:, None] + np.finfo(float).tiny
    samples = _sampled(diffusion, formulas, (times[:-1] + _SHARES[:, None] * steps).ravel())
    samples, shares = (
        samples.reshape(-1, len(_SHARES), len(steps))[:, :, step],
        (scan - times[step]) / steps[step],
    )
    chords = samples[:, 0] + (samples[:, -1] - samples[:, 0]) * shares
    quartics = (samples * (np.vander(shares, len(_SHARES)) @ _TO_QUARTIC).T).sum(axis=1)
    curved = np.abs(values - chords) * steps[step] > _STRAIGHT * sizes
    hidden = np.abs(values - quartics) * np.gradient(scan) > _HIDDEN * sizes
    return np.unique(step[(curved | hidden).any(axis=0)])


def _scan(diffusion: Diffusion, timed: Sequence[Formula], expiry: float) -> Floats:
    """Even times, and crowds of them where a part of a formula could hide a bump at some time c.

    That is where it changes sign, as t - c does, or turns, as t^2 - 2 c t does.
    """
    even = np.linspace(0, expiry, _SCAN + 1)
    values = _sampled(diffusion, timed, even)
    before, after = values[:, :-1], values[:, 1:]
    row, cell = np.nonzero(np.sign(before) * np.sign(after) + (before == 0) * (after < 0) < 0)
    crossings = even[cell] + expiry / _SCAN * before[row, cell] / (before[row, cell] - after[row, cell])
    touches = even[1:-1][((values[:, 1:-1] == 0) & (values[:, :-2] != 0)).any(axis=0)]
    rises = after - before
    row, cell = np.nonzero(np.sign(rises[:, :-1]) * np.sign(rises[:, 1:]) < 0)
    vertices = 0.5 + rises[row, cell] / (rises[row, cell] - rises[row, cell + 1])  # of a parabola, in cells
    turns = even[cell] + expiry / _SCAN * vertices
    zeros = np.unique(np.concatenate([[0.0], crossings, touches]))
    centres = np.concatenate([zeros, np.unique(turns)])[:_MOST_CENTRES]
    crowds = centres[:, None] + expiry * np.concatenate([-_AROUND, _AROUND])
    scan = np.union1d(even, crowds)
    return scan[(scan > 0) & (scan < expiry)]


def _sampled(diffusion: Diffusion, formulas: Sequence[Formula], times: Floats) -> Floats:
    """A row for each formula at each probe. What is undefined counts as zero."""
    given = symbols_at(diffusion, times)
    given |= {
        symbol(name): _PROBES * start + (start == 0) * (_PROBES - 1)
        for name, start in diffusion.state.items()
    }
    with np.errstate(all="ignore"):
        values = np.concatenate(evaluate(formulas, given, (len(_PROBES), len(times))))
    return np.where(np.isfinite(values), values, 0.0)
