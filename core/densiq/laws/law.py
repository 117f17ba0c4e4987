"""The law of the underlying at expiry. Everything that a user reads comes from it, so it all agrees."""

import numpy as np
from numpy.typing import ArrayLike

from densiq.base import checks
from densiq.base.arrays import Floats
from densiq.base.presenting import Chart, Presentable, Summary, Table, picked
from densiq.laws import integrals


class Law(Presentable):
    """A density that is straight between the nodes `x` and zero outside, plus an atom at `x[0]`.

    Prices are exact integrals of it, and undiscounted. Laws come from `densiq.solve`.
    `ordinates` holds the atom and then the density at the nodes.
    """

    __slots__ = ("_tails", "forward", "ordinates", "x")
    _PRINTS_TABLE = False

    def __init__(self, x: Floats, ordinates: Floats, forward: float) -> None:
        self.x = x
        self.forward = forward
        self.ordinates = ordinates
        self._tails = integrals.accumulate(x, ordinates)

    @property
    def density(self) -> Floats:
        """The density at the nodes."""
        return self.ordinates[1:]

    @property
    def absorbed_mass(self) -> float:
        return float(self.ordinates[0])

    def time_value(self, strikes: ArrayLike) -> Floats:
        """Puts below the forward and calls from it on."""
        return self._time_value(checks.vector("strikes", strikes))

    def call(self, strikes: ArrayLike) -> Floats:
        strikes = checks.vector("strikes", strikes)
        return self._time_value(strikes) + np.maximum(self.forward - strikes, 0)

    def put(self, strikes: ArrayLike) -> Floats:
        strikes = checks.vector("strikes", strikes)
        return self._time_value(strikes) + np.maximum(strikes - self.forward, 0)

    def digital(self, strikes: ArrayLike) -> Floats:
        """The probability of ending strictly above each strike."""
        return self._tail_masses(checks.vector("strikes", strikes), upper=True)

    def cdf(self, points: ArrayLike) -> Floats:
        """The probability of ending at or below each point: the digital put."""
        return self._tail_masses(checks.vector("points", points), upper=False)

    def pdf(self, points: ArrayLike) -> Floats:
        return np.interp(checks.vector("points", points), self.x, self.density, left=0.0, right=0.0)

    def quantile(self, levels: ArrayLike) -> Floats:
        """The least point at which the distribution function reaches each level."""
        levels = checks.vector("levels", levels)
        checks.each("levels", levels, (levels >= 0) & (levels <= 1), "must lie between 0 and 1")
        return integrals.quantiles(self.x, self.ordinates, self._tails, levels)

    def _time_value(self, strikes: Floats) -> Floats:
        return integrals.time_values(self.x, self.ordinates, self._tails, self.forward, strikes)

    def _summary(self) -> Summary:
        return picked(self, "forward", "absorbed_mass") | {"nodes": len(self.x)}

    def _table(self) -> Table:
        return picked(self, "x", "density") | {"cdf": self.cdf(self.x)}

    def _chart(self) -> Chart:
        return Chart(self._table(), "x", ("density",))

    def _tail_masses(self, points: Floats, *, upper: bool) -> Floats:
        masses = integrals.tail_masses(self.x, self.ordinates, self._tails, points, upper)
        masses[(masses > 1) & (masses < 1 + 1e-9)] = 1.0  # rounding must not show a probability above 1
        return masses
