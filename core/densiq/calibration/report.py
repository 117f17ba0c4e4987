"""What a calibration says about itself."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache

import numpy as np

from densiq.base.arrays import Floats
from densiq.base.errors import Notice
from densiq.base.jit import compiled
from densiq.calibration import least_squares
from densiq.calibration.quotes import Columns
from densiq.calibration.screening import NORMAL_VOL, PRICE
from densiq.calibration.terms import Terms, intrinsic, price_of, vol_of

# Quotes are taken to be uncertain by the fit's error, and by at least this share of the vol.
_LEAST_NOISE = 1e-3
# A coordinate whose standard error is above this is reported as undetermined.
_LARGEST_STANDARD_ERROR = 0.25


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Fit:
    """How well the method's raw prices match the quotes.

    `residuals` are model minus quote, in the quotes' units and order, and NaN where the method has no
    vol. `rms_error` is the weighted root mean square of the relative errors in vol over the usable
    quotes; a missing vol counts as an error of 100%.
    """

    residuals: Floats
    rms_error: float
    converged: bool
    iterations: int
    bounds_hit: tuple[str, ...]
    undetermined: tuple[str, ...]


@compiled
def compare(
    terms: Terms, columns: Columns, quoted_vols: Floats, model_vols: Floats, normal: bool
) -> tuple[Floats, float, int]:
    """The residuals, the rms error, and the number of usable quotes at which the model has no vol."""
    kind, strikes, values, signs, weights = columns
    residuals = np.empty(len(strikes))
    squares, total, missing = 0.0, 0.0, 0
    for i, strike in enumerate(strikes):
        value = vol = model_vols[i] if model_vols[i] > 0.0 else math.nan
        if kind == PRICE:
            value = price_of(terms, strike, vol, normal) + intrinsic(terms, strike, signs[i])
            value *= terms.discount_factor
        elif normal != (kind == NORMAL_VOL):
            value = vol_of(terms, strike, price_of(terms, strike, vol, normal), not normal)
        residuals[i] = value - values[i]
        if not math.isnan(quoted_vols[i]):
            error = vol / quoted_vols[i] - 1.0 if kind == PRICE else residuals[i] / values[i]
            squares += weights[i] * (error * error if math.isfinite(error) else 1.0)
            total += weights[i]
            missing += math.isnan(vol)
    return residuals, math.sqrt(squares / total), missing


@compiled
def diagnose(box: Floats, point: Floats, system: Floats, cost: float, count: int) -> tuple[int, int]:
    """Bit masks of the searched coordinates that are on a bound, and of those that are undetermined."""
    variances = least_squares.variances(system, max(cost, _LEAST_NOISE**2) / count)
    bounded, undetermined = 0, 0
    for k in range(len(point)):
        if box[0, k] < box[1, k]:
            bounded |= int(not box[0, k] < point[k] < box[1, k]) << k
            undetermined |= int(not variances[k] < _LARGEST_STANDARD_ERROR**2) << k
    return bounded, undetermined


@cache
def named(parameters: tuple[str, ...], mask: int) -> tuple[str, ...]:
    """The parameters that a mask of `diagnose` stands for."""
    return tuple(name for bit, name in enumerate(parameters) if mask >> bit & 1)


def doubts(fit: Fit, missing: int, ranges: Mapping[str, str]) -> tuple[Notice, ...]:
    """`ranges` states the bounds of each parameter."""
    notices = []
    if missing:
        detail = f"The method has no vol at {missing} of the quoted strikes, so the model does not fit those."
        notices.append(Notice("quotes_not_priced", detail))
    if not fit.converged:
        detail = f"The calibration stopped after {fit.iterations} steps; try fixing a parameter."
        notices.append(Notice("calibration_not_converged", detail))
    for name in fit.bounds_hit:
        detail = f"The fitted {name} is at the edge of its range ({ranges[name]})."
        notices.append(Notice("parameter_at_bound", detail))
    if fit.undetermined:
        detail = f"The quotes do not determine {', '.join(fit.undetermined)}; add strikes or fix a parameter."
        notices.append(Notice("parameters_undetermined", detail))
    return tuple(notices)
