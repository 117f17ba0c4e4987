"""SABR parameters from quotes: the weighted least-squares fit of a method's implied vols."""

import math
from typing import Any

import numpy as np

from densiq.base.arrays import Floats
from densiq.base.errors import Notice
from densiq.base.jit import compiled
from densiq.calibration import report
from densiq.calibration.quotes import Columns, Quotes
from densiq.calibration.report import Fit
from densiq.calibration.screening import NORMAL_VOL, PRICE
from densiq.calibration.terms import Terms
from densiq.calibration.vols import usable_vols, vol_at_the_money
from densiq.methods import Expansion
from densiq.sabr import hagan
from densiq.sabr.fit import hagan_search
from densiq.sabr.fit.guided_fit import fit_pde, fit_series
from densiq.sabr.fit.outcome import Goal, Outcome, given_parameters, process_at
from densiq.sabr.fit.problem import BETA, NU, PARAMETERS, RANGES, RHO, Given, alpha_at, pose
from densiq.sabr.hagan import Hagan
from densiq.sabr.hagan_formulas import strike_terms, vol_from_terms
from densiq.sabr.model import Sabr, SabrForward, check_scale
from densiq.sabr.pde.levels import Pde
from densiq.smile_model import Calibrated, RawLaw

_ATM_OUT_OF_REACH = Notice("atm_not_matched", "No alpha reaches the at-the-money vol; it was not matched.")


def fit_sabr(model: Sabr, quotes: Quotes, terms: Terms, method: Expansion | Hagan | Pde) -> Calibrated:
    """Fit the parameters that `model` leaves open."""
    columns = quotes.columns
    normal = _fits_normal_vols(model, columns, terms, method)
    vols, notices = usable_vols(terms, columns, normal)
    atm_vol = math.nan
    if quotes.match_atm:
        atm_vol, atm_notices = vol_at_the_money(terms, columns, vols, normal)
        notices += atm_notices
    goal = Goal(model, terms, columns, vols, normal, atm_vol)
    outcome, raw = _search(goal, method)
    if not outcome.priced and not math.isnan(atm_vol):
        notices += (_ATM_OUT_OF_REACH,)
        outcome, raw = _search(goal._replace(atm_vol=math.nan), method)
    assert isinstance(raw.process, SabrForward)
    check_scale(raw.process)
    fit = Fit(
        residuals=outcome.residuals,
        rms_error=outcome.rms_error,
        converged=outcome.converged,
        iterations=outcome.iterations,
        bounds_hit=report.named(PARAMETERS, outcome.bounded),
        undetermined=report.named(PARAMETERS, outcome.undetermined),
    )
    return Calibrated(raw, fit, notices + report.doubts(fit, outcome.missing, RANGES) + raw.warnings)


def _fits_normal_vols(model: Sabr, columns: Columns, terms: Terms, method: Expansion | Hagan | Pde) -> bool:
    """Hagan's formula works in its own vols, and other methods in those of the quotes."""
    if isinstance(method, Hagan):
        beta = 1.0 if terms.floored else 0.0  # it may be still unknown, but only its sign matters
        normal = method.settled(beta).formula == "normal"
        hagan.check_applies(normal=normal, shifted_forward=terms.forward + terms.shift, kappa=model.kappa)
        return normal
    if columns.kind == PRICE:
        return not terms.floored
    return columns.kind == NORMAL_VOL


def _search(goal: Goal, method: Expansion | Hagan | Pde) -> tuple[Outcome, RawLaw]:
    if isinstance(method, Pde):
        return fit_pde(goal, method)
    if isinstance(method, Expansion):
        return fit_series(goal, method)
    model, terms, columns, vols, normal, atm_vol = goal
    outcome = Outcome(*_fit_hagan(terms[:], columns[:], vols, normal, given_parameters(model), atm_vol))
    return outcome, hagan.raw_law(process_at(goal, outcome.parameters), method)


@compiled
def _fit_hagan(
    plain_terms: Any, plain_columns: Any, vols: Floats, normal: bool, given: Given, atm_vol: float
) -> tuple[Any, ...]:
    """The fields of an `Outcome`. Tuples come and go plain, since a kernel takes microseconds to name one."""
    terms, columns = Terms(*plain_terms), Columns(*plain_columns)
    problem = pose(terms, columns, vols, normal, given, atm_vol)
    guiding = bool(np.bool_(False))  # For a plain constant, numba would compile the search again.
    point, system, cost, converged, iterations = hagan_search.search(problem, guiding)
    alpha, beta, rho = alpha_at(problem, point), point[BETA], point[RHO]
    nu = point[NU] / math.sqrt(terms.expiry)
    model_vols = np.empty(len(vols))
    for i in range(len(vols)):
        at_strike = strike_terms(problem.forward, columns.strikes[i] + terms.shift, beta, normal)
        model_vols[i] = vol_from_terms(at_strike, alpha, rho, nu, terms.expiry)
    bounded, undetermined = report.diagnose(problem.box, point, system, cost, len(problem.vols))
    residuals, rms_error, missing = report.compare(terms, columns, vols, model_vols, normal)
    priced, parameters = cost < math.inf, (alpha, beta, rho, nu)
    return priced, parameters, converged, iterations, bounded, undetermined, residuals, rms_error, missing
