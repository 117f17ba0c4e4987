"""SVI's parameters from quotes: the weighted least-squares fit of Black vols, by Levenberg-Marquardt.

A point is (log w(0), b, rho, m, log sigma), in units of the quoted width at the money. Real smiles often
want more b than is valid, and its ceiling depends on the other four. A search would creep along a penalty
for passing that curved edge. So near it a step holds b's share of the ceiling, which makes the edge a bound.
"""

import math
from itertools import product
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from densiq.base.arrays import Floats
from densiq.base.checkpoints import checkpoint
from densiq.base.jit import compiled
from densiq.calibration import least_squares, report
from densiq.calibration.least_squares import Minimum
from densiq.calibration.quotes import Columns
from densiq.calibration.terms import Terms
from densiq.calibration.vols import miss_scales
from densiq.svi.model import PARAMETERS, Svi, SviForward, checked

_LEVEL, _B, _RHO, _M, _SIGMA = range(5)
_BOX = np.array([[-9.0, 0.0, -0.999, -10.0, math.log(0.05)], [9.0, 50.0, 0.999, 10.0, math.log(50.0)]])
# A fit stays a little inside Lee's bound, and its least variance above this share of the lowest quoted one.
_STEEPEST, _LEAST_VARIANCE = 1.9, 0.01
RANGES = {
    "a": "a vol at the money within a factor of 90 of the quotes'",
    "b": "0 to 50 deviations, b (1 + |rho|) <= 1.9, and no vol under a tenth of the lowest quoted",
    "rho": "|rho| <= 0.999",
    "m": "|m| <= 10 deviations",
    "sigma": "0.05 to 50 deviations",
}
# If a or b is given, the ceiling cannot keep the least variance. Falling to zero then costs as a 10% error.
_PENALTY = 0.1
# Past this share of its ceiling, b is near it.
_NEAR = 0.5
# Where the quotes leave a choice, the search begins at this gentle smile, and stays near it.
_GENTLE = np.array([0.0, 0.2, 0.0, 0.0, 0.0])
# Searches begin at the best few of these guesses. Empirical.
_GUESSED_M, _GUESSED_SIGMA, _SEARCHES = (-2.0, -1.0, -0.3, 0.3, 1.0, 2.0), (0.2, 0.6, 1.5, 4.0), 3
# The valleys are narrow and curved, so a long step climbs the wall. If it gains under this share of what was
# expected, a second one with this many times the damping comes down again. Empirical.
_DISAPPOINTING, _STIFFER = 0.6, 100.0
# A search ends when a step promises less than this share of the cost, or less than rounding error. That is
# so late that a bump of one quote is not lost.
_RELATIVE_FALL, _ROUNDING_COST, _MOST_ITERATIONS = 1e-12, 1e-28, 1000
# One that runs out of steps has converged even so, if their second half gained less than this share of the
# vol. Its parameters are drifting along a valley that no quote can see.
_UNSEEN = 1e-5
# About the cube root of the rounding error, which is best for central differences.
_BUMP = 1e-5


class _Problem(NamedTuple):
    """In the units of a point. `widths` are the quoted roots of w, and `a` is NaN unless it is given."""

    box: Floats
    k: Floats
    widths: Floats
    scales: Floats
    a: float
    has_ceiling: bool
    steepest: float
    least_variance: float


def fit_svi(
    model: Svi, columns: Columns, terms: Terms, vols: Floats, atm_vol: float
) -> tuple[SviForward, report.Fit, int]:
    """The process, its fit, and the number of usable quotes at which it has no vol.

    `vols` are NaN for quotes that are left out. `atm_vol` is NaN unless it is to be matched.
    """
    used = np.flatnonzero(np.isfinite(vols))
    k = np.log((columns.strikes[used] + terms.shift) / (terms.forward + terms.shift))
    nearest = int(np.abs(k).argmin())
    vol = float(vols[used[nearest]])
    unit = vol * math.sqrt(terms.expiry)
    problem = _Problem(
        box=_box(model, unit, atm_vol / vol),
        k=k / unit,
        widths=vols[used] / vol,
        scales=vol * miss_scales(terms, columns, vols, False, used, nearest),
        a=math.nan if model.a is None else model.a / unit**2,
        has_ceiling=model.b is None,
        steepest=_STEEPEST / unit,
        least_variance=_LEAST_VARIANCE * (float(vols[used].min()) / vol) ** 2,
    )
    best = min((_descend(problem, guess) for guess in _guesses(problem)), key=attrgetter("cost"))

    _, b, rho, m, log_sigma = best.point.tolist()
    found = (unit**2 * _a_at(problem, best.point), unit * b, rho, unit * m, unit * math.exp(log_sigma))
    given = (getattr(model, name) for name in PARAMETERS)
    parameters = (own if fixed is None else float(fixed) for own, fixed in zip(found, given, strict=True))
    process = checked(SviForward(terms.forward, terms.expiry, terms.shift, *parameters))

    residuals, rms_error, missing = report.compare(terms, columns, vols, process.vols(columns.strikes), False)
    masks = report.diagnose(_box_at(problem, best.point), best.point, best.system, best.cost, len(used))
    bounds_hit, undetermined = (report.named(PARAMETERS, mask) for mask in masks)
    fit = report.Fit(
        residuals=residuals,
        rms_error=rms_error,
        converged=best.converged,
        iterations=best.iterations,
        bounds_hit=bounds_hit,
        undetermined=undetermined,
    )
    return process, fit, missing


def _box(model: Svi, unit: float, atm_width: float) -> Floats:
    """Lower and upper bounds. They meet for a coordinate that is not searched."""
    box = _BOX.copy()
    if model.a is not None:
        box[:, _LEVEL] = 0.0
    elif not math.isnan(atm_width):
        box[:, _LEVEL] = 2 * math.log(atm_width)
    if model.b is not None:
        box[:, _B] = model.b / unit
        most_rho = max(_STEEPEST / max(model.b, 1e-100) - 1, 0.0)
        box[:, _RHO] = box[:, _RHO].clip(-most_rho, most_rho)
    if model.rho is not None:
        box[:, _RHO] = model.rho
    if model.m is not None:
        box[:, _M] = model.m / unit
    if model.sigma is not None:
        box[:, _SIGMA] = math.log(model.sigma / unit)
    return box


def _box_at(problem: _Problem, point: Floats) -> Floats:
    box = problem.box.copy()
    box[1, _B] = min(box[1, _B], _ceiling(problem, point))
    return box


def _guesses(problem: _Problem) -> list[Floats]:
    """The best few. At a given m and sigma, w is linear in a, b rho and b."""
    box, k, weights = problem.box, problem.k, problem.scales / problem.widths
    guesses = [_GENTLE]
    if len(k) >= np.count_nonzero(box[0] < box[1]):
        for m, sigma in product(_GUESSED_M, _GUESSED_SIGMA):
            basis = np.column_stack([np.ones(len(k)), k - m, np.hypot(k - m, sigma)])
            a, lean, b = np.linalg.lstsq(basis * weights[:, None], problem.widths**2 * weights)[0]
            at_the_money = a - lean * m + b * math.hypot(m, sigma)
            if b > 0 and at_the_money > 0:
                guesses.append(np.array([math.log(at_the_money), b, lean / b, m, math.log(sigma)]))
    guesses = [guess.clip(*box) for guess in guesses]
    for guess in guesses:
        guess[_B] = min(guess[_B], _ceiling(problem, guess))
    return sorted(guesses, key=lambda guess: _cost(problem, guess))[:_SEARCHES]


def _descend(problem: _Problem, point: Floats) -> Minimum:
    cost, system = _cost(problem, point), _normal_equations(problem, point)
    damping, halfway_cost = least_squares.FIRST_DAMPING, cost
    for iteration in range(_MOST_ITERATIONS):
        checkpoint()
        trial, expected = _step(problem, point, system, damping)
        if abs(expected) <= _RELATIVE_FALL * cost + _ROUNDING_COST:
            return Minimum(point, system, cost, True, iteration)
        trial_cost = _cost(problem, trial)
        if cost - trial_cost < _DISAPPOINTING * expected:
            lower, _ = _step(problem, trial, _normal_equations(problem, trial), _STIFFER * damping)
            if (lower_cost := _cost(problem, lower)) < trial_cost:
                trial, trial_cost = lower, lower_cost
        damping = least_squares.next_damping(damping, cost - trial_cost, expected)
        if trial_cost < cost:
            point, cost, system = trial, trial_cost, _normal_equations(problem, trial)
        if iteration == _MOST_ITERATIONS // 2:
            halfway_cost = cost
    return Minimum(point, system, cost, math.sqrt(halfway_cost) - math.sqrt(cost) < _UNSEEN, _MOST_ITERATIONS)


def _step(problem: _Problem, point: Floats, system: Floats, damping: float) -> tuple[Floats, float]:
    """The next point to try, and the fall in cost that is expected there."""
    trial, expected = least_squares.damped_step(system, damping, point, _box_at(problem, point))
    trial[_B] = min(_carried_b(problem, point, trial), _ceiling(problem, trial), problem.box[1, _B])
    return trial, expected


def _cost(problem: _Problem, point: Floats) -> float:
    misses = _misses(problem, point)
    return least_squares.dot(misses, misses)


@compiled
def _a_at(problem: _Problem, point: Floats) -> float:
    if not math.isnan(problem.a):
        return problem.a
    rise = math.hypot(point[_M], math.exp(point[_SIGMA])) - point[_RHO] * point[_M]
    return float(math.exp(point[_LEVEL]) - point[_B] * rise)


@compiled
def _ceiling(problem: _Problem, point: Floats) -> float:
    """The most that b can be, given the other coordinates. Infinite if b is given."""
    if not problem.has_ceiling:
        return math.inf
    rho, m, sigma = point[_RHO], point[_M], math.exp(point[_SIGMA])
    ceiling = problem.steepest / (1 + abs(rho))
    dip = math.hypot(m, sigma) - rho * m - sigma * math.sqrt(1 - rho * rho)  # of w below w(0), over b
    room = max(math.exp(point[_LEVEL]) - problem.least_variance, 0.0)
    return float(room / dip if math.isnan(problem.a) and ceiling * dip > room else ceiling)


@compiled
def _carried_b(problem: _Problem, point: Floats, moved: Floats) -> float:
    """The b of a point that has moved: near the ceiling, it rises and falls with it."""
    ceiling = _ceiling(problem, point)
    return float(moved[_B] / ceiling * _ceiling(problem, moved) if point[_B] > _NEAR * ceiling else moved[_B])


@compiled
def _misses(problem: _Problem, point: Floats) -> Floats:
    """At each quote, and last the penalty."""
    a, b, rho, m, sigma = _a_at(problem, point), point[_B], point[_RHO], point[_M], math.exp(point[_SIGMA])
    misses = np.zeros(len(problem.k) + 1)
    for i, k in enumerate(problem.k):
        variance = a + b * (rho * (k - m) + math.sqrt((k - m) ** 2 + sigma * sigma))
        misses[i] = (math.sqrt(max(variance, 0.0)) - problem.widths[i]) * problem.scales[i]
    if not (problem.has_ceiling and math.isnan(problem.a)):
        least = a + b * sigma * math.sqrt(1 - rho * rho)
        misses[-1] = _PENALTY * max(1 - least / problem.least_variance, 0.0)
    return misses


@compiled
def _normal_equations(problem: _Problem, point: Floats) -> Floats:
    jacobian = np.zeros((len(point), len(problem.k) + 1))
    for row in range(len(point)):
        if problem.box[0, row] == problem.box[1, row]:
            continue
        for bump in (_BUMP, -_BUMP):
            moved = point.copy()
            moved[row] += bump
            moved[_B] = _carried_b(problem, point, moved)
            for i, miss in enumerate(_misses(problem, moved)):
                jacobian[row, i] += miss / (2 * bump)
    return least_squares.normal_equations(jacobian, _misses(problem, point))
