"""The numbers against which one expiry's options are read, and prices from vols and back."""

import math
from typing import NamedTuple

from densiq.base import bachelier, black
from densiq.base.arrays import Floats
from densiq.base.jit import compiled


class Terms(NamedTuple):
    """`floored` says that the forward stays above -shift. All numbers are floats, as kernels need."""

    forward: float
    expiry: float
    shift: float
    discount_factor: float
    floored: bool

    @property
    def floor(self) -> float:
        return 0.0 - self.shift if self.floored else -math.inf

    def implied_vols(self, strikes: Floats, time_values: Floats, *, normal: bool) -> Floats:
        """Normal vols, or else Black's of the shifted forward. NaN where there is none."""
        if normal:
            return bachelier.implied_vols(self.forward, strikes, time_values, self.expiry)
        return black.implied_vols(self.forward + self.shift, strikes + self.shift, time_values, self.expiry)


@compiled
def price_of(terms: Terms, strike: float, vol: float, normal: bool) -> float:
    if normal:
        return bachelier.time_value(terms.forward, strike, vol, terms.expiry)
    return black.time_value(terms.forward + terms.shift, strike + terms.shift, vol, terms.expiry)


@compiled
def vega_of(terms: Terms, strike: float, vol: float, normal: bool) -> float:
    if normal:
        return bachelier.vega(terms.forward, strike, vol, terms.expiry)
    return black.vega(terms.forward + terms.shift, strike + terms.shift, vol, terms.expiry)


@compiled
def vol_of(terms: Terms, strike: float, price: float, normal: bool) -> float:
    if normal:
        return bachelier.implied_vol(terms.forward, strike, price, terms.expiry)
    return black.implied_vol(terms.forward + terms.shift, strike + terms.shift, price, terms.expiry)


@compiled
def intrinsic(terms: Terms, strike: float, sign: float) -> float:
    """Undiscounted. `sign` is 1 for a call and -1 for a put."""
    return max(sign * (terms.forward - strike), 0.0)
