"""Option prices at given strikes, with the vols and the error estimates that follow from them."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from densiq.base import bachelier, black
from densiq.base.arrays import Floats
from densiq.base.errors import Notice
from densiq.base.jit import kernel


class Terms(NamedTuple):
    """What turns a time value into prices and vols."""

    forward: float
    expiry: float
    shift: float
    discount_factor: float


class Prices:
    """One entry a strike, in the order given. NaN marks a value that does not exist.

    `call` and `put` are discounted; `time_value` is the undiscounted out-of-the-money price. Vols and
    estimates are computed when first read.
    """

    def __init__(
        self,
        terms: Terms,
        strikes: Floats,
        time_value: Floats,
        errors: Callable[[Floats, Floats], Floats],
        warnings: tuple[Notice, ...],
    ) -> None:
        self.strikes, self.time_value = strikes, time_value
        self._terms, self._errors, self._warnings = terms, errors, warnings

    @property
    def call(self) -> Floats:
        return _discounted(
            self.time_value, self.strikes, self._terms.forward, 1.0, self._terms.discount_factor
        )

    @property
    def put(self) -> Floats:
        return _discounted(
            self.time_value, self.strikes, self._terms.forward, -1.0, self._terms.discount_factor
        )

    @cached_property
    def black_vol(self) -> Floats:
        """The lognormal vol of the shifted forward."""
        forward, expiry, shift, _ = self._terms
        return black.implied_vols(forward + shift, self.strikes + shift, self.time_value, expiry)

    @cached_property
    def normal_vol(self) -> Floats:
        return bachelier.implied_vols(self._terms.forward, self.strikes, self.time_value, self._terms.expiry)

    @cached_property
    def error_estimate(self) -> Floats:
        """The estimated relative error in implied vol against the model's true law."""
        errors = self._errors(self.strikes, self.time_value)
        return relative_vol_errors(
            self._terms.forward, self._terms.expiry, self.strikes, self.normal_vol, errors
        )

    @property
    def warnings(self) -> tuple[Notice, ...]:
        return self._warnings


@kernel
def _discounted(time_value: Floats, strikes: Floats, forward: float, side: float, factor: float) -> Floats:
    prices = np.empty(len(strikes))
    for i, strike in enumerate(strikes):
        prices[i] = factor * (time_value[i] + max(side * (forward - strike), 0.0))
    return prices


@kernel
def relative_vol_errors(
    forward: float, expiry: float, strikes: Floats, vols: Floats, errors: Floats
) -> Floats:
    """Price errors over vega times vol."""
    result = np.empty(len(strikes))
    for i, strike in enumerate(strikes):
        ratio = errors[i] / (vols[i] * bachelier.vega(forward, strike, vols[i], expiry))
        result[i] = ratio if ratio < np.inf else np.nan
    return result
