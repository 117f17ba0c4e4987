"""The best fit of Hagan's formula: Levenberg-Marquardt from a guess read off the smile."""

import math

import numpy as np

from densiq.base.arrays import Floats
from densiq.base.jit import compiled
from densiq.calibration import least_squares
from densiq.calibration.least_squares import Minimum
from densiq.sabr.fit.problem import (
    ALPHA,
    BETA,
    LARGEST_RHO,
    NU,
    RHO,
    FitProblem,
    alpha_at,
    fill_misses,
    jacobian_at,
    smallest_alpha,
)
from densiq.sabr.hagan_formulas import correction, strike_terms

_MOST_ITERATIONS = 300
# A search ends when a step promises less than this share of the cost, or less than rounding error.
_RELATIVE_FALL = 1e-9
_ROUNDING_COST = 1e-26
# Relative errors of 1e-9 cannot be bettered in any way that matters.
_EXACT_COST = 1e-18
# A first fit within 3%, off the bounds and with nu sqrt(T) in this range, is kept; others get more starts.
_GOOD_COST = 0.03**2
_PLAIN_NU = (0.02, 2.5)
_RESTART_BETAS = (0.1, 0.9)
_RESTART_RHOS = (-0.8, 0.0, 0.8)
_RESTART_NUS = (0.5, 2.0, 4.5)
# Where too few quotes give no guess, this nu sqrt(T) makes a gentle smile.
_MILD_NU = 0.3
# The twin with the larger alpha must halve the error, that is quarter the cost, to be believed.
_TWIN_HANDICAP = 4.0
# Beyond this ratio the twin's correction term cancels two thirds of its vol, and it is not tried.
_FARTHEST_TWIN = 2.5


@compiled
def _descend(problem: FitProblem, point: Floats) -> Minimum:
    misses, trial_misses = np.empty(len(problem.vols)), np.empty(len(problem.vols))
    cost = fill_misses(problem, point, misses)
    if not cost < math.inf:
        return Minimum(point, np.zeros((4, 5)), math.inf, False, 0)
    system = least_squares.normal_equations(jacobian_at(problem, point, misses), misses)
    damping = least_squares.FIRST_DAMPING
    for iteration in range(_MOST_ITERATIONS):
        trial, expected = least_squares.damped_step(system, damping, point, problem.box)
        if abs(expected) <= _RELATIVE_FALL * cost + _ROUNDING_COST:
            return Minimum(point, system, cost, True, iteration)
        trial_cost = fill_misses(problem, trial, trial_misses)
        damping = least_squares.next_damping(damping, cost - trial_cost, expected)
        if trial_cost < cost:
            point, cost, misses, trial_misses = trial, trial_cost, trial_misses, misses
            system = least_squares.normal_equations(jacobian_at(problem, point, misses), misses)
    return Minimum(point, system, cost, False, _MOST_ITERATIONS)


@compiled
def _start(problem: FitProblem, beta: float, rho: float, nu_root_t: float) -> Floats:
    """A point in the box, with the alpha that matches the quote nearest the money."""
    box, point = problem.box, np.empty(4)
    level = 0.5 * (box[0, ALPHA] + box[1, ALPHA])
    for k, wanted in enumerate((level, beta, rho, nu_root_t)):
        point[k] = min(max(wanted, box[0, k]), box[1, k])
    atm_vol = math.exp(level) / (1.0 if problem.normal else problem.forward)
    alpha = smallest_alpha(problem, point, atm_vol)
    if alpha > 0.0:
        level = math.log(alpha * math.pow(problem.forward, point[BETA]))
        point[ALPHA] = min(max(level, box[0, ALPHA]), box[1, ALPHA])
    return point


@compiled
def _read_smile(problem: FitProblem) -> tuple[float, float]:
    """rho and nu sqrt(T) from a parabola: vol / level = alpha (1 - rho z / 2 + (2 - 3 rho^2) z^2 / 12)."""
    terms, vols, nearest = problem.cached, problem.vols, problem.nearest
    alpha = vols[nearest] / terms[nearest, 0]
    deviation = alpha * math.sqrt(problem.expiry)
    origin = terms[nearest, 1] / deviation
    first_first = first_second = second_second = first_rise = second_rise = 0.0
    for i in range(len(vols)):
        distance = terms[i, 1] / deviation
        # The parabola holds near the money only.
        weight = (problem.scales[i] / (1.0 + distance * distance)) ** 2
        first, second = distance - origin, distance * distance - origin * origin
        rise = vols[i] / (terms[i, 0] * alpha) - 1.0
        first_first += weight * first * first
        first_second += weight * first * second
        second_second += weight * second * second
        first_rise += weight * first * rise
        second_rise += weight * second * rise
    determinant = first_first * second_second - first_second * first_second
    if not determinant > 1e-10 * first_first * second_second:
        return 0.0, _MILD_NU
    slope = (second_second * first_rise - first_second * second_rise) / determinant
    bend = (first_first * second_rise - first_second * first_rise) / determinant
    nu_root_t = math.sqrt(max(6.0 * (bend + slope * slope), 5.0 * slope * slope, _PLAIN_NU[0] ** 2))
    return -2.0 * slope / nu_root_t, nu_root_t


@compiled
def _twin_ratio(problem: FitProblem, point: Floats) -> float:
    """The other factor on alpha and nu that gives almost the same smile; NaN if there is none.

    Scaling both by r leaves z alone and turns the vol's factor 1 + c into r (1 + r^2 c). For c < 0
    that takes each value twice.
    """
    terms = strike_terms(problem.forward, problem.forward, point[BETA], problem.normal)
    c = correction(terms, alpha_at(problem, point) * math.sqrt(problem.expiry), point[RHO], point[NU])
    return math.sqrt(-1.0 / c - 0.75) - 0.5 if -1.0 < c < 0.0 else math.nan


@compiled
def _choose_twin(problem: FitProblem, best: Minimum, guiding: bool) -> Minimum:
    """Of a fit and its twin, the one with the smaller alpha, unless the other is far better."""
    ratio, box = _twin_ratio(problem, best.point), problem.box
    point = best.point.copy()
    point[ALPHA] = min(max(point[ALPHA] + math.log(ratio), box[0, ALPHA]), box[1, ALPHA])
    point[NU] *= ratio
    largest_ratio = 1.0 if guiding or best.cost < _EXACT_COST else _FARTHEST_TWIN
    if not (ratio < largest_ratio and box[0, NU] <= point[NU] <= box[1, NU]):
        return best
    twin = _descend(problem, point)
    small, large = (twin, best) if twin.point[NU] < best.point[NU] else (best, twin)
    return large if _TWIN_HANDICAP * large.cost + _EXACT_COST < small.cost else small


@compiled
def search(problem: FitProblem, guiding: bool) -> Minimum:
    """`guiding` says that the answer only starts another method's search, which has no use for twins."""
    box = problem.box
    rho, nu_root_t = _read_smile(problem)
    best = _descend(problem, _start(problem, 0.5, rho, nu_root_t))
    if not _unrivalled(problem, best):
        for beta in _RESTART_BETAS:
            for rho in _RESTART_RHOS:
                for nu_root_t in _RESTART_NUS:
                    if best.cost > _EXACT_COST and not _repeats(box, beta, rho, nu_root_t):
                        rival = _descend(problem, _start(problem, beta, rho, nu_root_t))
                        best = rival if rival.cost < (1.0 - 1e3 * _RELATIVE_FALL) * best.cost else best
    return _choose_twin(problem, best, guiding) if math.isnan(problem.alpha) else best


@compiled
def _unrivalled(problem: FitProblem, first: Minimum) -> bool:
    """With beta free, or another parameter fixed, the parabola may always point to the wrong valley."""
    box, point = problem.box, first.point
    usual = box[0, BETA] == box[1, BETA] and box[0, RHO] < box[1, RHO] and box[0, NU] < box[1, NU]
    plain = _PLAIN_NU[0] < point[NU] < _PLAIN_NU[1] and abs(point[RHO]) < LARGEST_RHO
    return bool(usual and math.isnan(problem.alpha) and plain and first.converged and first.cost < _GOOD_COST)


@compiled
def _repeats(box: Floats, beta: float, rho: float, nu_root_t: float) -> bool:
    """Whether a restart differs from an earlier one only in a coordinate that is fixed."""
    return bool(
        (box[0, BETA] == box[1, BETA] and beta != _RESTART_BETAS[0])
        or (box[0, RHO] == box[1, RHO] and rho != _RESTART_RHOS[0])
        or (box[0, NU] == box[1, NU] and nu_root_t != _RESTART_NUS[0])
    )
