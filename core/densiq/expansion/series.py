"""What an expansion gives its caller, and what each kind of truncated law gives the expansion."""

from typing import TYPE_CHECKING, Protocol

import numpy as np
from numpy.typing import ArrayLike

from densiq.base.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame

# Deviations from the centre. They resolve the waves of the highest order, and leave out 3e-12 of a Gaussian.
LANDMARKS = np.linspace(-7.0, 7.0, 71)


class SignedLaw(Protocol):
    """Undiscounted prices with call - put = mean - strike. They and the density can be negative."""

    @property
    def mean(self) -> float: ...

    def call(self, strikes: ArrayLike) -> Floats: ...

    def put(self, strikes: ArrayLike) -> Floats: ...

    def density(self, points: ArrayLike) -> Floats: ...

    def cdf(self, points: ArrayLike) -> Floats: ...


class Truncation(SignedLaw, Protocol):
    """An expansion cut off at one order."""

    def landmarks(self) -> Floats:
        """The rising points that stand for `LANDMARKS` in this law."""


class Series(SignedLaw, Protocol):
    """The expanded law of one underlying."""

    def span(self) -> tuple[float, float]:
        """Where the mass lies: seven deviations each way, in the variable that was expanded."""

    def error(self, strikes: ArrayLike) -> tuple[Floats, Floats]:
        """Estimates of how far the calls and the puts lie from the model's true prices."""

    def to_pandas(self) -> "DataFrame":
        """The law and its prices at points across the span."""

    def plot(self, *columns: str, ax: "Axes | None" = None) -> "Axes":
        """The density, or these columns of the table."""
