"""What a method hands to the projection."""

from typing import Protocol

from densiq.base.arrays import Floats


class Start(Protocol):
    """A method's raw answer, as option prices. Its density may be negative or lose mass."""

    @property
    def leeway(self) -> float:
        """How many times more error than an approximation it may have, and still beat a guessed tail.

        An unbiased method keeps a sound shape where its prices are already noisy.
        """

    def time_value(self, strikes: Floats) -> Floats:
        """Undiscounted puts below the forward and calls from it on, at any real strikes.

        NaN where the method has no price.
        """

    def time_value_and_error(self, strikes: Floats) -> tuple[Floats, Floats]:
        """The same, and the method's own estimate of their absolute errors: 0 if it has none."""
