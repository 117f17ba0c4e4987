"""SABR parameters from quotes: the weighted least-squares fit of a method's implied vols."""

import math
from copy import copy
from functools import cache
from typing import Protocol

import numpy as np

from densiq.base import bachelier, black
from densiq.base.arrays import Bools, Floats
from densiq.base.checkpoints import checkpoint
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
from densiq.methods.pde import Pde, PdeStart
from densiq.models.sabr import MAX_TOTAL_VOL_OF_VOL, Sabr, SabrForward

__all__ = ["Fit", "fit_sabr"]

# A strike this many deviations from the forward, or fewer, is at the money.
_AT_THE_MONEY = 1e-6
# Below this kappa T the closed form of the damping cancels, and the damping hardly matters.
_SLOW_REVERSION = 1e-3
# A fit to the PDE is not pushed below this share of its tolerance, nor its match of the money below this.
_RESOLVED_SHARE, _ATM_RESOLUTION = 0.01, 1e-8
_MOST_REFITS, _MOST_CORRECTIONS = 2, 6


class Method(Protocol):
    def start(self, process: SabrForward) -> Start: ...


# Whether any parameters gave a price (and matched the money); alpha, beta, rho and nu; whether the search
# converged, and in how many steps; the masks of `diagnose`; and what `report.compare` returns.
# A plain tuple, because a kernel takes microseconds to hand back a named one.
_Result = tuple[bool, Given, bool, int, tuple[int, int], tuple[Floats, float, int]]


def fit_sabr(
    model: Sabr,
    quotes: Quotes,
    *,
    forward: float,
    expiry: float,
    shift: float,
    discount_factor: float,
    method: Method,
) -> tuple[SabrForward, Start | None, Fit, tuple[Notice, ...]]:
    """Fit the parameters that `model` leaves open. The caller has checked the four market numbers.

    The method's start at those parameters comes back too, if the search has it.
    """
    market = Market(float(forward), float(expiry), float(shift), float(discount_factor), model.beta != 0)
    normal = _fits_normal_vols(model, quotes.columns, market, method)
    vols, notices = _usable_vols(market, quotes.columns, normal)
    atm_vol = math.nan
    if quotes.match_atm:
        atm_vol, atm_notices = _atm_vol(model, market, quotes.columns, vols, normal)
        notices += atm_notices
    result, start = _search(model, method, market, quotes.columns, vols, normal, atm_vol)
    if not result[0] and not math.isnan(atm_vol):
        notices += (Notice("atm_not_matched", "No alpha reaches the at-the-money vol; it was not matched."),)
        result, start = _search(model, method, market, quotes.columns, vols, normal, math.nan)
    _, parameters, converged, iterations, (bounded, undetermined), (residuals, rms_error, missing) = result
    fit = Fit(
        residuals=residuals,
        rms_error=rms_error,
        converged=converged,
        iterations=iterations,
        bounds_hit=report.NAMES[bounded],
        undetermined=report.NAMES[undetermined],
    )
    return _process(model, market, parameters), start, fit, notices + report.doubts(fit, missing)


def _search(
    model: Sabr, method: Method, market: Market, columns: Columns, vols: Floats, normal: bool, atm_vol: float
) -> tuple[_Result, Start | None]:
    if isinstance(method, Hagan):
        return _fit_hagan(market, columns, vols, normal, _given(model, 1.0), atm_vol), None
    return _fit_guided(model, method, market, columns, vols, normal, atm_vol)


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


def _process(model: Sabr, market: Market, parameters: Given) -> SabrForward:
    alpha, beta, rho, nu = parameters
    forward, expiry, shift, _, _ = market
    nu = nu if model.nu is None else float(model.nu)
    theta = alpha if model.theta is None else float(model.theta)
    return SabrForward(forward, expiry, shift, alpha, beta, rho, nu, float(model.kappa), theta)


@kernel
def _fit_hagan(
    market: Market, columns: Columns, vols: Floats, normal: bool, given: Given, atm_vol: float
) -> _Result:
    problem = pose(market, columns, vols, normal, given, atm_vol)
    point, system, cost, converged, iterations = hagan_search.search(problem, False)
    alpha, beta, rho = alpha_at(problem, point), point[BETA], point[RHO]
    nu = point[NU] / math.sqrt(market.expiry)
    model_vols = np.empty(len(vols))
    for i in range(len(vols)):
        terms = strike_terms(problem.forward, columns.strikes[i] + market.shift, beta, normal)
        model_vols[i] = vol_from_terms(terms, alpha, rho, nu, market.expiry)
    masks = diagnose(problem.box, point, system, cost, len(problem.vols))
    comparison = report.compare(market, columns, vols, model_vols, normal)
    return cost < math.inf, (alpha, beta, rho, nu), converged, iterations, masks, comparison


def _nu_damping(reversion: float) -> float:
    """The factor on nu at which SABR's mean vol varies as much as with a reversion of kappa T."""
    if reversion < _SLOW_REVERSION:
        return 1.0
    spread = 1 + (2 * math.expm1(-reversion) - 0.5 * math.expm1(-2 * reversion)) / reversion
    return math.sqrt(3 * spread) / reversion


def _fit_guided(
    model: Sabr, method: Method, market: Market, columns: Columns, vols: Floats, normal: bool, atm_vol: float
) -> tuple[_Result, Start]:
    """The PDE searches on its cheapest grid. If the tolerance needs a finer one, the gap between the two
    is measured at the result and the search goes on with it added, since the gap hardly moves.
    """
    damping = _nu_damping(model.kappa * market.expiry)
    problem = pose(market, columns, vols, normal, _given(model, damping), atm_vol)
    if model.nu is None:
        problem.box[1, NU] = min(problem.box[1, NU], 0.999 * damping * MAX_TOTAL_VOL_OF_VOL)
    formula, offset = (bachelier, 0.0) if normal else (black, market.shift)
    strikes = np.append(columns.strikes, market.forward)
    used: Bools = np.append(np.isfinite(vols), True)
    cheap, resolution = method, 0.0
    if isinstance(method, Pde):
        cheap, resolution = Pde(level=1), _RESOLVED_SHARE * method.tolerance
    gap = np.zeros(len(strikes))

    def implied(start: Start) -> Floats:
        prices = start.time_value(strikes)
        found: Floats = formula.implied_vols(market.forward + offset, strikes + offset, prices, market.expiry)
        return found

    @cache
    def solved(parameters: Given) -> tuple[Start, Floats]:
        start = cheap.start(_process(model, market, parameters))
        return start, implied(start)

    def parameters_at(alpha: float, point: Floats) -> Given:
        _, beta, rho, nu_root_t = point.tolist()
        return alpha, beta, rho, nu_root_t / (damping * math.sqrt(market.expiry))

    search = GuidedSearch(problem, lambda *at: (solved(parameters_at(*at))[1] + gap)[used], resolution)
    point, iterations, fitted = hagan_search.search(problem, True).point, 0, False
    for correction in range(_MOST_CORRECTIONS):
        checkpoint()
        if fitted:  # only the match of the money is left
            last = search.evaluate(point)
        else:
            (point, system, cost, converged, steps), last = search.run(point)
            iterations += steps
        parameters = parameters_at(last.alpha, point)
        start, found = solved(parameters)
        if not (isinstance(method, Pde) and isinstance(start, PdeStart)):
            break
        searched, start = found + gap, copy(start).refine(method.tolerance, method.level)
        found, method = implied(start), Pde(tolerance=method.tolerance, level=start.level)
        surprise = np.nan_to_num(found - searched)
        moved = np.linalg.norm(surprise[used][:-1] * problem.scales)
        fitted = correction >= _MOST_REFITS or bool(moved < max(resolution, 0.1 * math.sqrt(cost)))
        if fitted and not abs(surprise[-1]) > _ATM_RESOLUTION * atm_vol:
            break
        gap += surprise
    masks = diagnose(problem.box, point, system, cost, len(problem.vols))
    comparison = report.compare(market, columns, vols, found[:-1], normal)
    return (cost < math.inf, parameters, converged, iterations, masks, comparison), start
