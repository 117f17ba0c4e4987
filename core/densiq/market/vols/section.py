"""The law of one underlying at one expiry, and the price of an option on it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from densiq.base.errors import Notice
from densiq.laws.law import Law
from densiq.market.vol_formula import VolFormula
from densiq.market.vols.nodes import SolvedSmile
from densiq.methods import TOLERANCE
from densiq.surfaces.interpolation import Interpolated

# A strike this many deviations past the last quote still has about that quote's vol.
_NEAR_QUOTES = 0.25
# An option worth fewer deviations than this, as one 4 deviations out is, needs no warning about its vol.
_WORTHLESS = 1e-5


class OptionPrice(NamedTuple):
    """Undiscounted, for one unit. `vol` is None where there is no time value, and `error` is in price.

    parity: the number of forward contracts that the option holds beside its time value: 1, 0 or -1.
    """

    price: float
    parity: float
    vol: float | None
    error: float
    warnings: tuple[Notice, ...]


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Section:
    """`shares` holds the quoted smiles around it, and the share of each in its skew and curvature."""

    name: str
    forward: float
    expiry: float
    formula: VolFormula
    atm_vol: float
    law: Law | Interpolated
    shares: Mapping[SolvedSmile, float]
    warnings: tuple[Notice, ...]

    def option(self, strike: float, *, call: bool) -> OptionPrice:
        forward, expiry, formula, strike = self.forward, self.expiry, self.formula, float(strike)
        time_value = float(self.law.time_value(strike)[0])
        parity = float(forward > strike) - (not call)
        price = time_value + parity * (forward - strike)
        warnings = self.warnings + tuple(each for smile in self.shares for each in smile.warnings)
        if not formula.normal and strike + formula.shift <= 0:
            detail = f"{self.name}: Black vols give a strike at or below minus their shift no time value."
            warnings += (Notice("vol_extrapolated", detail),)
        if math.isnan(vol := formula.implied_vol(forward, strike, time_value, expiry)):
            return OptionPrice(price, parity, None, 0.0, warnings)

        place, deviation = self.deviations(strike), self.atm_vol * math.sqrt(expiry)
        error = self.vol_error(place)
        if time_value > _WORTHLESS * deviation * (1.0 if formula.normal else forward + formula.shift):
            warnings += self._doubts(place, error)
        return OptionPrice(
            price, parity, vol, error * vol * formula.vega(forward, strike, vol, expiry), warnings
        )

    def deviations(self, strike: float) -> float:
        """From the forward."""
        return self.formula.moneyness(self.forward, strike) / (self.atm_vol * math.sqrt(self.expiry))

    def strike_slope(self, strike: float) -> float:
        """That of the option which is out of the money."""
        return float(self.law.cdf(strike)[0]) - (strike >= self.forward)

    def sliding_delta(self, strike: float) -> float:
        """The same option's, if the whole law grows with its forward."""
        return (float(self.law.time_value(strike)[0]) - strike * self.strike_slope(strike)) / self.forward

    def skew(self, strike: float) -> float:
        """An option's vega times the smile's slope in strike."""
        if (vol := self.option(strike, call=True).vol) is None:
            return 0.0
        _, at_fixed_vol = self.formula.call_slopes(self.forward, strike, vol, self.expiry)
        return float(self.law.cdf(strike)[0]) - 1 - at_fixed_vol

    def vol_error(self, deviations: float) -> float:
        """The estimated relative error in vol, so many deviations from the forward."""
        return sum(share * smile.error_at(deviations) for smile, share in self.shares.items())

    def _doubts(self, deviations: float, error: float) -> tuple[Notice, ...]:
        notices = []
        shaping = [(share, *smile.quoted_range) for smile, share in self.shares.items() if share]
        low = sum(share * lowest for share, lowest, _ in shaping)
        high = sum(share * highest for share, _, highest in shaping)
        if not low - _NEAR_QUOTES <= deviations <= high + _NEAR_QUOTES:
            detail = f"{self.name} has no quotes as far out as a strike, so the vol there is the model's."
            notices.append(Notice("vol_extrapolated", detail))
        if error > TOLERANCE:
            detail = f"{self.name}: the estimated relative error in vol exceeds {TOLERANCE:g}."
            notices.append(Notice("tolerance_exceeded", detail))
        return tuple(notices)
