"""Gatheral's SVI as the smile pipeline sees it: the `Engine` of `smile_model`.

The formula is the model, so its prices have no error. They may hold butterfly arbitrage, which the
projection removes.
"""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from densiq.base import black
from densiq.base.arrays import Floats
from densiq.calibration import report
from densiq.calibration.quotes import Quotes
from densiq.calibration.terms import Terms
from densiq.calibration.vols import usable_vols, vol_at_the_money
from densiq.methods import TOLERANCE, Auto, Menu, Method
from densiq.smile_model import Calibrated, RawLaw, RiskFactor, Risks
from densiq.svi.fit import RANGES, fit_svi
from densiq.svi.model import LEAST_WIDTH, MOST_WIDTH, STEEPEST, SviForward, checked
from densiq.svi.model import PARAMETERS as PARAMETERS
from densiq.svi.model import Svi as Svi
from densiq.svi.shape import SviShape

METHODS = Menu("an SVI smile", {Auto: ("tolerance",)}, tolerance=TOLERANCE)
LEVEL = "a"
# Black's formula is good to this share of an out-of-the-money price.
_ROUNDING = 1e-14


def is_floored(model: Svi) -> bool:
    return True


def process_of(model: Svi, terms: Terms) -> SviForward:
    given = (float(getattr(model, name)) for name in PARAMETERS)
    return checked(SviForward(terms.forward, terms.expiry, terms.shift, *given))


def approximate(process: SviForward, method: Method) -> RawLaw:
    advice = "The parameters hold butterfly arbitrage there: change them"
    return RawLaw(process, method, _SviPrices(process), advice)


def calibrate(model: Svi, quotes: Quotes, terms: Terms, method: Method) -> Calibrated:
    vols, notices = usable_vols(terms, quotes.columns, False)
    atm_vol = math.nan
    if quotes.match_atm:
        atm_vol, atm_notices = vol_at_the_money(terms, quotes.columns, vols, False)
        notices += atm_notices
    process, fit, missing = fit_svi(model, quotes.columns, terms, vols, atm_vol)
    return Calibrated(approximate(process, method), fit, notices + report.doubts(fit, missing, RANGES))


def shape_of(process: SviForward) -> SviShape:
    return SviShape(process)


def risks_of(process: SviForward, asked: Method, used: Method) -> Risks:
    """The smile is held in k. Vega scales every vol with that at the money, and theta holds the vols."""
    expiry, vol = process.expiry, process.width / math.sqrt(process.expiry)
    # The factors on total variance between which the smile stays valid.
    least = (LEAST_WIDTH / process.width) ** 2
    most = min(STEEPEST / max(process.steeper_slope, 1e-100), (MOST_WIDTH / process.width) ** 2)
    # Past this |rho| the least variance is negative, or a wing is too steep.
    b_sigma = max(process.b * process.sigma, 1e-100)
    most_rho = min(math.sqrt(1 - min(process.a / b_sigma, 0) ** 2), STEEPEST / max(process.b, 1) - 1)
    correlation = None
    if most_rho > 0:
        scale = 0.1 * most_rho
        correlation = RiskFactor(process.rho, scale, lambda to: process._replace(rho=to), -most_rho, most_rho)

    def at_vol(to: float) -> SviForward:
        return process.scaled((to / vol) ** 2)

    def at_expiry(to: float) -> SviForward:
        return process.scaled(to / expiry)._replace(expiry=to)

    return Risks(
        level=RiskFactor(vol, vol, at_vol, low=vol * math.sqrt(least), high=vol * math.sqrt(most)),
        expiry=RiskFactor(expiry, expiry, at_expiry, low=expiry * least, high=expiry * most),
        true_methods=(used,),
        correlation=correlation,
    )


@dataclass(frozen=True, slots=True)
class _SviPrices:
    leeway: ClassVar[float] = 1.0

    process: SviForward

    def time_value(self, strikes: Floats) -> Floats:
        forward, expiry, shift = self.process[:3]
        values = black.time_values(forward + shift, strikes + shift, self.process.vols(strikes), expiry)
        return np.where(strikes > self.process.floor, values, 0.0)

    def time_value_and_error(self, strikes: Floats) -> tuple[Floats, Floats]:
        values = self.time_value(strikes)
        return values, _ROUNDING * values
