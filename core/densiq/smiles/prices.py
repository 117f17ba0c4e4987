"""Option prices at given strikes, with the vols and the error estimates that follow from them."""

import numpy as np

from densiq.base.arrays import Floats
from densiq.base.errors import Notice
from densiq.base.jit import compiled
from densiq.base.presenting import Chart, Presentable, Summary, Table, picked
from densiq.calibration.terms import Terms
from densiq.smiles.accuracy import Accuracy


class Prices(Presentable):
    """One entry a strike, in the order given. NaN marks a value that does not exist.

    `call` and `put` are discounted; `time_value` is the undiscounted out-of-the-money price. Vols and
    estimates are computed when first read.
    """

    def __init__(
        self,
        terms: Terms,
        strikes: Floats,
        time_value: Floats,
        accuracy: Accuracy | None,
        warnings: tuple[Notice, ...],
    ) -> None:
        self.strikes, self.time_value = strikes, time_value
        self._terms, self._accuracy, self._warnings = terms, accuracy, warnings
        # Python 3.11's cached_property holds one lock for all instances, even while an estimate solves a PDE.
        self._black_vol: Floats | None = None
        self._normal_vol: Floats | None = None
        self._error_estimate: Floats | None = None

    @property
    def call(self) -> Floats:
        terms = self._terms
        return _discounted(self.time_value, self.strikes, terms.forward, 1.0, terms.discount_factor)

    @property
    def put(self) -> Floats:
        terms = self._terms
        return _discounted(self.time_value, self.strikes, terms.forward, -1.0, terms.discount_factor)

    @property
    def black_vol(self) -> Floats:
        """The lognormal vol of the shifted forward."""
        if self._black_vol is None:
            self._black_vol = self._terms.implied_vols(self.strikes, self.time_value, normal=False)
        return self._black_vol

    @property
    def normal_vol(self) -> Floats:
        if self._normal_vol is None:
            self._normal_vol = self._terms.implied_vols(self.strikes, self.time_value, normal=True)
        return self._normal_vol

    @property
    def error_estimate(self) -> Floats:
        """The estimated relative error in implied vol against the model's true law."""
        if self._accuracy is None:
            return np.full(len(self.strikes), np.nan)
        if self._error_estimate is None:
            self._error_estimate = self._accuracy.estimate(self.strikes, self.time_value, self.normal_vol)
        return self._error_estimate

    @property
    def standard_error(self) -> Floats | None:
        """Of the discounted call or put, if the method is `MonteCarlo`."""
        if self._accuracy is None or self._accuracy.raw.standard_error is None:
            return None
        return self._terms.discount_factor * self._accuracy.raw.standard_error(self.strikes)

    @property
    def warnings(self) -> tuple[Notice, ...]:
        """The smile's warnings, and one if an estimate exceeds the tolerance."""
        if self._accuracy is None:
            return self._warnings
        return self._warnings + self._accuracy.warnings(self.strikes, self.time_value, self.error_estimate)

    def _summary(self) -> Summary:
        return picked(self._terms, "forward", "expiry")

    def _table(self) -> Table:
        return picked(
            self, "strikes", "call", "put", "black_vol", "normal_vol", "error_estimate", "standard_error"
        )

    def _chart(self) -> Chart:
        return Chart(self._table(), "strikes", (usual_vol(self._terms.forward),))


def usual_vol(forward: float) -> str:
    """The column to plot. A forward below a quarter is taken for a rate, and those are quoted as normal."""
    return "normal_vol" if forward < 0.25 else "black_vol"


@compiled
def _discounted(time_value: Floats, strikes: Floats, forward: float, side: float, factor: float) -> Floats:
    prices = np.empty(len(strikes))
    for i, strike in enumerate(strikes):
        prices[i] = factor * (time_value[i] + max(side * (forward - strike), 0.0))
    return prices
