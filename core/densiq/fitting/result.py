"""What the calibration of a diffusion says about itself."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from densiq.base.arrays import Floats
from densiq.base.errors import Notice
from densiq.base.jit import compiled
from densiq.base.presenting import Chart, Presentable, Summary, Table, columns_of, picked, stacked
from densiq.calibration.terms import Terms, vega_of, vol_of
from densiq.fitting.parameters import Parameters
from densiq.fitting.pricers import ModelPrices
from densiq.fitting.search import Descent
from densiq.fitting.targets import FitTargets, Target
from densiq.methods import Method
from densiq.models.named.model import Model
from densiq.valuation.result import Valuation

# As for a smile: quotes are uncertain by the fit's error, and by at least this share of the vol, and a
# coordinate whose standard error is above the second is undetermined.
_LEAST_NOISE, _LARGEST_STANDARD_ERROR = 1e-3, 0.25
# A coordinate is lost if it has this share in a direction that moves no price.
_LOST = 0.02
# Forwards and discount factors are missed once that moves a price by this share of the at-the-money one.
_NOTABLE = 1e-3
# An rms error of this share of the vol is several times any market's spread.
_POOR_FIT = 0.05


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class FittedParameter:
    """`standard_error` is NaN where the quotes say nothing of it."""

    name: str
    value: float
    low: float
    high: float
    standard_error: float


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class FittedExpiry:
    """`residuals` are model less quote, and `error_estimate` is the method's: in the quotes' units and order.

    A valuation at this expiry times `discount_ratio` is discounted as the quotes are.
    """

    expiry: float
    forward: float
    discount_factor: float
    discount_ratio: float
    strikes: Floats
    residuals: Floats
    error_estimate: Floats
    rms_vol_error: float


@dataclass(frozen=True, slots=True, kw_only=True, eq=False, repr=False)
class ModelFit(Presentable):
    """`value` takes `model` with `rate`. The vol errors are of `vol_type`, and unweighted."""

    model: Model
    rate: float
    method: Method
    vol_type: str
    rms_vol_error: float
    max_vol_error: float
    expiries: tuple[FittedExpiry, ...]
    parameters: tuple[FittedParameter, ...] = ()
    converged: bool = True
    iterations: int = 0
    bounds_hit: tuple[str, ...] = ()
    undetermined: tuple[str, ...] = ()
    warnings: tuple[Notice, ...]

    def _summary(self) -> Summary:
        fitted = {each.name: f"{each.value:.6g} +- {each.standard_error:.2g}" for each in self.parameters}
        quality = picked(self, "vol_type", "rms_vol_error", "max_vol_error", "converged")
        return picked(self, "model", "rate", "method") | quality | fitted

    def _table(self) -> Table:
        return stacked({"expiry": each.expiry} | columns_of(each) for each in self.expiries)

    def _chart(self) -> Chart:
        return Chart(self._table(), "strikes", ("residuals",), by="expiry")


def compared(
    model: Model, rate: float, method: Method, targets: FitTargets, priced: ModelPrices, blur: float
) -> ModelFit:
    """The model beside the quotes. A price within the method's error has no sure vol, so it is lifted."""
    errors = targets.implied_vols(priced.time_values, 0.0) - targets.vols
    missing = np.isnan(errors) | (priced.time_values <= priced.errors)
    errors[missing] = targets.differences(priced.time_values, blur)[missing]
    parts = np.split(errors, np.cumsum([len(each.used) for each in targets.expiries])[:-1])
    expiries = tuple(map(_expiry, targets.expiries, priced.valuations, priced.scales, parts))
    warnings = list(_doubts(targets, priced, expiries))
    if missing.any():
        detail = f"At {missing.sum()} of the quotes the model's price is within the method's error of zero."
        warnings.append(Notice("quotes_not_priced", detail))
    if (share := math.sqrt(targets.weights @ errors**2) / targets.level) > _POOR_FIT:
        detail = f"The model misses the quotes by {share:.1%} of their vol, in weighted root mean square."
        warnings.append(Notice("poor_fit", detail))
    return ModelFit(
        model=model,
        rate=rate,
        method=method,
        vol_type="normal_vol" if targets.normal else "black_vol",
        rms_vol_error=_rms(errors),
        max_vol_error=float(np.abs(errors).max()),
        expiries=expiries,
        warnings=tuple(warnings),
    )


def diagnosed(
    fit: ModelFit, parameters: Parameters, descent: Descent, iterations: int, step: float
) -> ModelFit:
    """The fit, with what the search found out about each parameter."""
    point, names = descent.point, np.array(parameters.names)
    errors = _standard_errors(descent, step)
    bounded = parameters.on_bounds(point)
    undetermined = tuple(names[~(errors < _LARGEST_STANDARD_ERROR)].tolist())
    columns = (
        parameters.names,
        parameters.values(point),
        parameters.ranges,
        errors * parameters.slopes(point),
    )
    fitted = tuple(
        FittedParameter(
            name=name, value=float(value), low=own.low, high=own.high, standard_error=float(error)
        )
        for name, value, own, error in zip(*columns, strict=True)
    )
    warnings = [
        Notice(
            "parameter_at_bound",
            f"The fitted {each.name} is at the edge of its range ({each.low:g} to {each.high:g}).",
        )
        for each, is_bounded in zip(fitted, bounded, strict=True)
        if is_bounded
    ]
    if undetermined:
        detail = f"The quotes do not determine {', '.join(undetermined)}; add quotes or fix a parameter."
        warnings.append(Notice("parameters_undetermined", detail))
    if not descent.converged:
        detail = (
            f"The calibration stopped after {iterations} steps; try fixing a parameter, or start from here."
        )
        warnings.append(Notice("calibration_not_converged", detail))
    return replace(
        fit,
        parameters=fitted,
        converged=descent.converged,
        iterations=iterations,
        bounds_hit=tuple(names[bounded].tolist()),
        undetermined=undetermined,
        warnings=(*fit.warnings, *warnings),
    )


def _standard_errors(descent: Descent, step: float) -> Floats:
    """Of the coordinates. Slopes err by about their step, so a direction that much flatter is flat."""
    count, size = descent.slopes.shape
    _, strengths, directions = np.linalg.svd(
        np.vstack([descent.slopes, np.zeros((size, size))]), full_matrices=False
    )
    flat = strengths <= step * strengths[0]
    noise = max(descent.error, _LEAST_NOISE) / math.sqrt(max(count - size, 1))
    errors = noise * np.linalg.norm(directions[~flat] / strengths[~flat, None], axis=0)
    return np.where(np.linalg.norm(directions[flat], axis=0) > _LOST, np.nan, errors)


def _expiry(target: Target, valuation: Valuation, scale: float, vol_errors: Floats) -> FittedExpiry:
    terms, quotes, strikes = target.terms, target.smile.quotes, valuation.strikes
    errors = valuation.error_estimate / scale
    if quotes.type == "price":
        values = (
            np.where(quotes.columns.signs > 0, valuation.call, valuation.put) * terms.discount_factor / scale
        )
        errors = errors * terms.discount_factor
    else:
        normal = quotes.type == "normal_vol"
        prices = np.where(strikes < terms.forward, valuation.put, valuation.call) / scale
        values, vegas = _vols_and_vegas(terms, strikes, prices, normal)
        with np.errstate(all="ignore"):
            errors = errors / vegas
    return FittedExpiry(
        expiry=terms.expiry,
        forward=terms.forward,
        discount_factor=terms.discount_factor,
        discount_ratio=terms.discount_factor / scale,
        strikes=strikes,
        residuals=values - quotes.columns.values,
        error_estimate=errors,
        rms_vol_error=_rms(vol_errors),
    )


@compiled
def _vols_and_vegas(terms: Terms, strikes: Floats, prices: Floats, normal: bool) -> tuple[Floats, Floats]:
    vols, vegas = np.empty(len(strikes)), np.empty(len(strikes))
    for i, strike in enumerate(strikes):
        vols[i] = vol_of(terms, strike, prices[i], normal)
        vegas[i] = vega_of(terms, strike, vols[i], normal)
    return vols, vegas


def _doubts(targets: FitTargets, priced: ModelPrices, expiries: tuple[FittedExpiry, ...]) -> Iterator[Notice]:
    inexact, astray = [], []
    for target, valuation in zip(targets.expiries, priced.valuations, strict=True):
        forward, expiry = target.terms.forward, target.terms.expiry
        if any(each.code == "tolerance_exceeded" for each in valuation.warnings):
            inexact.append(expiry)
        room = _NOTABLE * target.at_the_money + 2 * float(valuation.error_estimate.max())
        if not abs(valuation.forward - forward) <= room:
            astray.append(f"{valuation.forward:.8g} against {forward:.8g} at expiry {expiry:g}")
    if inexact:
        detail = (
            f"The method misses its tolerance at {len(inexact)} of the expiries, from {min(inexact):g} on. "
            "Read error_estimate."
        )
        yield Notice("tolerance_exceeded", detail)
    if astray:
        detail = (
            f"The model's mean is not the quotes' forward at {len(astray)} of the expiries: {astray[-1]}. "
            "Send the forwards, and name in carry the parameter that makes a written-out model grow."
        )
        yield Notice("forward_missed", detail)
    worst = max(expiries, key=lambda each: abs(each.discount_ratio - 1))
    if (gap := abs(worst.discount_ratio - 1)) > _NOTABLE:
        detail = (
            f"The model discounts otherwise than the quotes, by up to {gap:.2%} at expiry {worst.expiry:g}. "
            "Multiply a price by its expiry's discount_ratio, or calibrate with that zero rate as rate."
        )
        yield Notice("discounting_differs", detail)


def _rms(errors: Floats) -> float:
    return math.sqrt(errors @ errors / len(errors))
