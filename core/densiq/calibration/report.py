"""What a calibration says about itself."""

import math
from dataclasses import dataclass

import numpy as np

from densiq.base.arrays import Floats
from densiq.base.errors import Notice
from densiq.base.jit import kernel
from densiq.calibration.problem import LARGEST_NU_ROOT_T, LARGEST_RHO, PARAMETERS
from densiq.calibration.quotes import Columns
from densiq.calibration.screening import NORMAL_VOL, PRICE, Market, intrinsic, price_of, vol_of

# The parameters that each bit mask stands for.
NAMES = tuple(tuple(name for k, name in enumerate(PARAMETERS) if mask >> k & 1) for mask in range(16))

_RANGES = {
    "alpha": "within a factor of 100 of the level of the quotes",
    "beta": "0 < beta <= 1",
    "rho": f"|rho| <= {LARGEST_RHO:g}",
    "nu": f"0 <= nu^2 expiry <= {LARGEST_NU_ROOT_T**2:g}",
}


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


@kernel
def compare(
    market: Market, columns: Columns, quoted_vols: Floats, model_vols: Floats, normal: bool
) -> tuple[Floats, float, int]:
    """The residuals, the rms error, and the number of usable quotes at which the model has no vol."""
    kind, strikes, values, signs, weights = columns
    residuals = np.empty(len(strikes))
    squares, total, missing = 0.0, 0.0, 0
    for i, strike in enumerate(strikes):
        value = vol = model_vols[i] if model_vols[i] > 0.0 else math.nan
        if kind == PRICE:
            value = price_of(market, strike, vol, normal) + intrinsic(market, strike, signs[i])
            value *= market.discount_factor
        elif normal != (kind == NORMAL_VOL):
            value = vol_of(market, strike, price_of(market, strike, vol, normal), not normal)
        residuals[i] = value - values[i]
        if not math.isnan(quoted_vols[i]):
            error = vol / quoted_vols[i] - 1.0 if kind == PRICE else residuals[i] / values[i]
            squares += weights[i] * (error * error if math.isfinite(error) else 1.0)
            total += weights[i]
            missing += math.isnan(vol)
    return residuals, math.sqrt(squares / total), missing


def doubts(fit: Fit, missing: int) -> tuple[Notice, ...]:
    notices = []
    if missing:
        detail = f"The method has no vol at {missing} of the quoted strikes, so the model does not fit those."
        notices.append(Notice("quotes_not_priced", detail))
    if not fit.converged:
        detail = f"The calibration stopped after {fit.iterations} steps; try fixing a parameter."
        notices.append(Notice("calibration_not_converged", detail))
    for name in fit.bounds_hit:
        detail = f"The fitted {name} is at the edge of its range ({_RANGES[name]})."
        notices.append(Notice("parameter_at_bound", detail))
    if fit.undetermined:
        detail = f"The quotes do not determine {', '.join(fit.undetermined)}; add strikes or fix a parameter."
        notices.append(Notice("parameters_undetermined", detail))
    return tuple(notices)
