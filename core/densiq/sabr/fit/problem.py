"""A smile as a least-squares problem in Hagan's vols.

A point is (log(alpha f^beta), beta, rho, nu sqrt(T)), with f the shifted forward. In these
coordinates the level of the smile does not move with beta, and 1 is a large change in each.
"""

import math
from typing import NamedTuple

import numpy as np

from densiq.base.arrays import Floats
from densiq.base.jit import compiled
from densiq.calibration.quotes import Columns
from densiq.calibration.terms import Terms
from densiq.calibration.vols import miss_scales
from densiq.sabr.hagan_formulas import strike_terms, vol_from_terms, vol_slopes

PARAMETERS = ("alpha", "beta", "rho", "nu")
ALPHA, BETA, RHO, NU = range(4)

# nu^2 T <= 25. Beyond it no method gives a useful law.
LARGEST_NU_ROOT_T = 5.0
LARGEST_RHO = 0.999
# Beta = 0 is another model, with no floor, so a fitted beta stops just short of it.
SMALLEST_BETA = 1e-6
# alpha stays within this factor of what the quote nearest the money suggests.
_ALPHA_RANGE = 100.0
# About the square root of the rounding error, which is best for one-sided differences.
_BUMP = 1e-8

RANGES = {
    "alpha": f"within a factor of {_ALPHA_RANGE:g} of the level of the quotes",
    "beta": "0 < beta <= 1",
    "rho": f"|rho| <= {LARGEST_RHO:g}",
    "nu": f"0 <= nu^2 expiry <= {LARGEST_NU_ROOT_T**2:g}",
}

# alpha, beta, rho and nu; NaN for those that are to be fitted.
Given = tuple[float, float, float, float]


class FitProblem(NamedTuple):
    """Strikes are shifted. The misses times `scales` are about relative errors over sqrt(count).

    `cached` holds `strike_terms` for a fixed beta. `alpha` is NaN unless it is fixed. `atm_vol` is NaN
    unless alpha follows from it. `nearest` is the position of the quote nearest the money.
    """

    forward: float
    expiry: float
    normal: bool
    alpha: float
    atm_vol: float
    nearest: int
    strikes: Floats
    vols: Floats
    scales: Floats
    cached: Floats
    box: Floats


@compiled
def pose(
    terms: Terms, columns: Columns, vols: Floats, normal: bool, given: Given, atm_vol: float
) -> FitProblem:
    """The problem for the quotes that have a vol, of which there is at least one."""
    forward = terms.forward + terms.shift
    used, count = np.empty(len(vols), np.int64), 0
    for place in range(len(vols)):
        if not math.isnan(vols[place]):
            used[count] = place
            count += 1
    used = used[:count]
    nearest = int(np.int64(0))  # For a plain constant, numba would compile `miss_scales` twice.
    strikes, kept, cached = np.empty(count), np.empty(count), np.empty((count, 4))
    beta = 0.5 if math.isnan(given[BETA]) else given[BETA]
    for k, i in enumerate(used):
        strikes[k], kept[k] = columns.strikes[i] + terms.shift, vols[i]
        at_strike = strike_terms(forward, strikes[k], beta, normal)
        cached[k, 0], cached[k, 1], cached[k, 2], cached[k, 3] = at_strike
        if abs(strikes[k] - forward) < abs(strikes[nearest] - forward):
            nearest = k
    scales = miss_scales(terms, columns, vols, normal, used, nearest)
    level = math.log(kept[nearest] / cached[nearest, 0] * math.pow(forward, beta))
    box = _box(given, level, terms.expiry, not math.isnan(atm_vol))
    alpha = given[ALPHA]
    return FitProblem(
        forward, terms.expiry, normal, alpha, atm_vol, nearest, strikes, kept, scales, cached, box
    )


@compiled
def _box(given: Given, level: float, expiry: float, matches_atm: bool) -> Floats:
    """Lower and upper bounds. They meet for a coordinate that is not searched."""
    alpha, beta, rho, nu = given
    reach = math.log(_ALPHA_RANGE) if math.isnan(alpha) and not matches_atm else 0.0
    low = (level - reach, SMALLEST_BETA, -LARGEST_RHO, 0.0)
    high = (level + reach, 1.0, LARGEST_RHO, LARGEST_NU_ROOT_T)
    box = np.empty((2, 4))
    for k, fixed in enumerate((math.nan, beta, rho, nu * math.sqrt(expiry))):
        box[0, k], box[1, k] = (low[k], high[k]) if math.isnan(fixed) else (fixed, fixed)
    return box


@compiled
def smallest_alpha(problem: FitProblem, point: Floats, atm_vol: float) -> float:
    """The first root of Hagan's cubic at the money; NaN if the vol turns down before `atm_vol`."""
    level, _, curvature, skew = strike_terms(problem.forward, problem.forward, point[BETA], problem.normal)
    rho, nu_root_t = point[RHO], point[NU]
    first = 1.0 + (2.0 - 3.0 * rho * rho) * nu_root_t * nu_root_t / 24.0
    second = skew * rho * nu_root_t * math.sqrt(problem.expiry)
    third = curvature * problem.expiry
    alpha = 0.0
    for _ in range(60):
        slope = first + alpha * (2.0 * second + 3.0 * third * alpha)
        if not slope > 0.0:
            break
        step = (atm_vol / level - alpha * (first + alpha * (second + third * alpha))) / slope
        alpha += step
        if abs(step) < _BUMP * alpha:
            return float(alpha)
    return math.nan


@compiled
def alpha_at(problem: FitProblem, point: Floats) -> float:
    if not math.isnan(problem.alpha):
        return problem.alpha
    if not math.isnan(problem.atm_vol):
        return smallest_alpha(problem, point, problem.atm_vol)
    return math.exp(point[ALPHA]) / math.pow(problem.forward, point[BETA])


@compiled
def fill_misses(problem: FitProblem, point: Floats, misses: Floats) -> float:
    """Write the scaled misses of Hagan's formula, and return the sum of their squares."""
    alpha, rho, nu = alpha_at(problem, point), point[RHO], point[NU] / math.sqrt(problem.expiry)
    beta_moves = problem.box[0, BETA] < problem.box[1, BETA]
    cached, cost = problem.cached, 0.0
    for i in range(len(misses)):
        terms = (cached[i, 0], cached[i, 1], cached[i, 2], cached[i, 3])
        if beta_moves:
            terms = strike_terms(problem.forward, problem.strikes[i], point[BETA], problem.normal)
        misses[i] = (
            vol_from_terms(terms, alpha, rho, nu, problem.expiry) - problem.vols[i]
        ) * problem.scales[i]
        cost += misses[i] * misses[i]
    return cost


@compiled
def jacobian_at(problem: FitProblem, point: Floats, misses: Floats) -> Floats:
    """The slopes of Hagan's `misses`. Rows of coordinates that are not searched are zero."""
    box, cached, expiry = problem.box, problem.cached, problem.expiry
    if box[0, BETA] < box[1, BETA] or not math.isnan(problem.atm_vol):
        return _differences(problem, point, misses)
    jacobian, root = np.zeros((len(point), len(misses))), math.sqrt(expiry)
    alpha, rho, nu = alpha_at(problem, point), point[RHO], point[NU] / root
    for i in range(len(misses)):
        slopes = vol_slopes((cached[i, 0], cached[i, 1], cached[i, 2], cached[i, 3]), alpha, rho, nu, expiry)
        for k, slope in ((ALPHA, slopes[0]), (RHO, slopes[1]), (NU, slopes[2] / root)):
            jacobian[k, i] = slope * problem.scales[i] if box[0, k] < box[1, k] else 0.0
    return jacobian


@compiled
def _differences(problem: FitProblem, point: Floats, misses: Floats) -> Floats:
    """Slopes by bumping, for when beta moves or alpha follows the others."""
    jacobian = np.zeros((len(point), len(misses)))
    for k in range(len(point)):
        if problem.box[0, k] < problem.box[1, k]:
            value = point[k]
            point[k] += _BUMP
            exists = math.isfinite(fill_misses(problem, point, jacobian[k]))
            point[k] = value
            for i in range(len(misses)):
                jacobian[k, i] = (jacobian[k, i] - misses[i]) * (1.0 / _BUMP) if exists else 0.0
    return jacobian
