"""The terms of a collateral agreement, and of funding what it leaves uncovered."""

from dataclasses import dataclass

from densiq.base import checks
from densiq.base.errors import InputError
from densiq.credit.assets import MAX_AMOUNT

# Margin periods of risk are days or weeks. A larger number is a count of days.
_LONGEST_LAG = 1.0


@dataclass(frozen=True, slots=True, kw_only=True)
class Collateral:
    """The counterparty posts what it owes above `threshold`, and we do above `own_threshold`.

    `own_threshold` defaults to `threshold`. A call smaller than `minimum_transfer` is not made. `lag` is
    the margin period of risk, in years: what is held at a default was called that long before, so
    nothing is held until the first lag has passed.
    """

    threshold: float = 0.0
    own_threshold: float | None = None
    minimum_transfer: float = 0.0
    lag: float = 0.0

    def __post_init__(self) -> None:
        checks.between("threshold", self.threshold, 0, MAX_AMOUNT)
        checks.between("own_threshold", self.our_threshold, 0, MAX_AMOUNT)
        checks.between("minimum_transfer", self.minimum_transfer, 0, MAX_AMOUNT)
        if not 0 <= self.lag <= _LONGEST_LAG:
            rule = f"must be 0 to {_LONGEST_LAG:g} in years, not days (write 0.04 for two weeks)"
            raise InputError("lag", f"{rule}, got {self.lag}")

    @property
    def our_threshold(self) -> float:
        return self.threshold if self.own_threshold is None else self.own_threshold


@dataclass(frozen=True, slots=True, kw_only=True)
class Funding:
    """Spreads over the discount curve, paid on positive exposure and earned on negative exposure."""

    borrowing_spread: float = 0.0
    lending_spread: float = 0.0

    def __post_init__(self) -> None:
        for field in ("borrowing_spread", "lending_spread"):
            if not abs(spread := getattr(self, field)) < 1:
                rule = "must be a decimal between -1 and 1, not basis points (write 0.005, not 50)"
                raise InputError(field, f"{rule}, got {spread}")
