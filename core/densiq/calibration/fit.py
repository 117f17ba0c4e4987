"""SABR parameters from quotes: the weighted least-squares fit of a method's implied vols."""

import math
from typing import NamedTuple, Protocol

import numpy as np

from densiq.base import bachelier, black
from densiq.base.arrays import Floats
from densiq.base.errors import InputError, Notice
from densiq.base.jit import kernel
from densiq.calibration import hagan_search, report, screening
from densiq.calibration.guided_search import GuidedSearch
from densiq.calibration.problem import BETA, NU, RHO, Given, alpha_at, diagnose, pose
from densiq.calibration.quotes import Columns, Quotes
from densiq.calibration.report import Fit
from densiq.calibration.screening import NORMAL_VOL, PRICE, Market
from densiq.laws.start import Start
from densiq.methods.hagan import Hagan, check_applies
from densiq.methods.hagan_formulas import strike_terms, vol_from_terms
from densiq.models.sabr import Sabr, SabrForward

__all__ = ["Fit", "fit_sabr"]

# A strike this many deviations from the forward, or fewer, is at the money.
_AT_THE_MONEY = 1e-6
# Below this kappa T the closed form of the damping cancels, and the damping hardly matters.
_SLOW_REVERSION = 1e-3


class Method(Protocol):
    def start(self, process: SabrForward) -> Start: ...


class _Outcome(NamedTuple):
    """A search's result. `found` is false if no parameters gave a price, or matched the money."""

    found: bool
    alpha: float
    beta: float
    rho: float
    nu: float
    converged: bool
    iterations: int
    bounded: int
    undetermined: int


# The outcome, as a plain tuple, and then what `report.compare` returns.
_Result = tuple[tuple[bool, float, float, float, float, bool, int, int, int], tuple[Floats, float, int]]


def fit_sabr(
    model: Sabr,
    quotes: Quotes,
    *,
    forward: float,
    expiry: float,
    shift: float,
    discount_factor: float,
    method: Method,
) -> tuple[SabrForward, Fit, tuple[Notice, ...]]:
    """Fit the parameters that `model` leaves open. The caller has checked the four market numbers."""
    market = Market(float(forward), float(expiry), float(shift), float(discount_factor), model.beta != 0)
    normal = _fits_normal_vols(model, quotes.columns, market, method)
    vols, notices = _usable_vols(market, quotes.columns, normal)
    atm_vol = math.nan
    if quotes.match_atm:
        atm_vol, atm_notices = _atm_vol(model, market, quotes.columns, vols, normal)
        notices += atm_notices

    def attempt(atm_vol: float) -> _Result:
        if isinstance(method, Hagan):
            return _fit_hagan(market, quotes.columns, vols, normal, _given(model, 1.0), atm_vol)
        return _fit_guided(model, method, market, quotes.columns, vols, normal, atm_vol)

    result = attempt(atm_vol)
    if not result[0][0] and not math.isnan(atm_vol):
        notices += (Notice("atm_not_matched", "No alpha reaches the at-the-money vol; it was not matched."),)
        result = attempt(math.nan)
    outcome, (residuals, rms_error, missing) = _Outcome(*result[0]), result[1]
    fit = Fit(
        residuals=residuals,
        rms_error=rms_error,
        converged=outcome.converged,
        iterations=outcome.iterations,
        bounds_hit=report.NAMES[outcome.bounded],
        undetermined=report.NAMES[outcome.undetermined],
    )
    process = _process(model, market, outcome.alpha, outcome.beta, outcome.rho, outcome.nu)
    return process, fit, notices + report.doubts(fit, missing)


def _fits_normal_vols(model: Sabr, columns: Columns, market: Market, method: Method) -> bool:
    """Hagan's formula works in its own vols, and other methods in those of the quotes."""
    shifted_forward = market.forward + market.shift
    if market.floored and not shifted_forward > 0:
        rule = f"must make forward + shift positive unless beta is 0, got {market.shift}"
        raise InputError("shift", rule)
    if isinstance(method, Hagan):
        normal = method.settled(float(market.floored)).formula == "normal"
        check_applies(normal=normal, shifted_forward=shifted_forward, kappa=model.kappa)
        return normal
    return not market.floored if columns.kind == PRICE else columns.kind == NORMAL_VOL


def _usable_vols(market: Market, columns: Columns, normal: bool) -> tuple[Floats, tuple[Notice, ...]]:
    vols, verdicts, all_usable, misscaled = screening.screen(market, *columns, normal)
    if misscaled >= 0:
        raise screening.misscaled_error(columns.values, misscaled)
    return vols, () if all_usable else screening.left_out(columns.strikes, verdicts)


def _atm_vol(
    model: Sabr, market: Market, columns: Columns, vols: Floats, normal: bool
) -> tuple[float, tuple[Notice, ...]]:
    """The vol to match at the forward. Quotes at one strike are averaged by weight."""
    if model.alpha is not None:
        raise InputError("quotes.match_atm", f"needs alpha to be fitted, but it is fixed at {model.alpha}")
    used, forward = np.isfinite(vols), market.forward
    quoted_normal = normal if columns.kind == PRICE else columns.kind == NORMAL_VOL
    quoted, weights = (vols if columns.kind == PRICE else columns.values)[used], columns.weights[used]
    strikes, group = np.unique(columns.strikes[used], return_inverse=True)
    vol = float(
        np.interp(forward, strikes, np.bincount(group, weights * quoted) / np.bincount(group, weights))
    )
    price = screening.price_of(market, forward, vol, quoted_normal)
    quoted_there = np.abs(strikes - forward).min() <= _AT_THE_MONEY * price
    atm_vol = vol if quoted_normal == normal else screening.vol_of(market, forward, price, normal)
    if math.isnan(atm_vol) or not (quoted_there or strikes[0] < forward < strikes[-1]):
        detail = "No usable quote lies at the forward, or on each side of it; the money was not matched."
        return math.nan, (Notice("atm_not_matched", detail),)
    detail = f"No quote lies at the forward; the vol matched there, {vol:g}, is interpolated linearly."
    return atm_vol, () if quoted_there else (Notice("atm_interpolated", detail),)


def _given(model: Sabr, nu_damping: float) -> Given:
    return (
        math.nan if model.alpha is None else float(model.alpha),
        math.nan if model.beta == "fit" else float(model.beta),
        math.nan if model.rho is None else float(model.rho),
        math.nan if model.nu is None else float(model.nu) * nu_damping,
    )


def _process(model: Sabr, market: Market, alpha: float, beta: float, rho: float, nu: float) -> SabrForward:
    nu = nu if model.nu is None else float(model.nu)
    theta = alpha if model.theta is None else float(model.theta)
    return SabrForward(*market[:3], alpha, beta, rho, nu, float(model.kappa), theta)


@kernel
def _fit_hagan(
    market: Market, columns: Columns, vols: Floats, normal: bool, given: Given, atm_vol: float
) -> _Result:
    problem = pose(market, columns, vols, normal, given, atm_vol)
    point, system, cost, converged, iterations = hagan_search.search(problem, False)
    alpha, beta, rho, nu = (
        alpha_at(problem, point),
        point[BETA],
        point[RHO],
        point[NU] / math.sqrt(market.expiry),
    )
    model_vols = np.empty(len(vols))
    for i in range(len(vols)):
        terms = strike_terms(problem.forward, columns.strikes[i] + market.shift, beta, normal)
        model_vols[i] = vol_from_terms(terms, alpha, rho, nu, market.expiry)
    bounded, undetermined = diagnose(problem.box, point, system, cost, len(problem.vols))
    outcome = (cost < math.inf, alpha, beta, rho, nu, converged, iterations, bounded, undetermined)
    return outcome, report.compare(market, columns, vols, model_vols, normal)


def _nu_damping(reversion: float) -> float:
    """The factor on nu at which SABR's mean vol varies as much as with a reversion of kappa T."""
    if reversion < _SLOW_REVERSION:
        return 1.0
    spread = 1 + (2 * math.expm1(-reversion) - 0.5 * math.expm1(-2 * reversion)) / reversion
    return math.sqrt(3 * spread) / reversion


def _fit_guided(
    model: Sabr, method: Method, market: Market, columns: Columns, vols: Floats, normal: bool, atm_vol: float
) -> _Result:
    damping = _nu_damping(model.kappa * market.expiry)
    problem = pose(market, columns, vols, normal, _given(model, damping), atm_vol)
    formula, offset = (bachelier, 0.0) if normal else (black, market.shift)
    strikes = np.append(columns.strikes, market.forward)
    used = np.append(np.isfinite(vols), True)
    seen: dict[tuple[float, bytes], tuple[SabrForward, Floats]] = {}

    def vols_of(alpha: float, point: Floats) -> Floats:
        _, beta, rho, nu_root_t = point.tolist()
        process = _process(model, market, alpha, beta, rho, nu_root_t / (damping * math.sqrt(market.expiry)))
        prices = method.start(process).time_value(strikes)
        implied = formula.implied_vols(market.forward + offset, strikes + offset, prices, market.expiry)
        seen[alpha, point.tobytes()] = process, implied
        return implied[used]

    solution, last = GuidedSearch(problem, vols_of).run(hagan_search.search(problem, True).point)
    point, system, cost, converged, iterations = solution
    if (last.alpha, point.tobytes()) not in seen:
        vols_of(last.alpha, point)
    process, implied = seen[last.alpha, point.tobytes()]
    bounded, undetermined = diagnose(problem.box, point, system, cost, len(problem.vols))
    _, _, _, alpha, beta, rho, nu, _, _ = process
    outcome = (cost < math.inf, alpha, beta, rho, nu, converged, iterations, bounded, undetermined)
    return outcome, report.compare(market, columns, vols, implied[:-1], normal)
