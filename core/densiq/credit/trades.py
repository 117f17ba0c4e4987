"""The trades whose counterparty risk can be valued.

The engines value three kinds of position: a `Swap`, a `Forward` and an `Option`. A trade says which of
these it holds, and that is all that they ask of it.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from densiq.base import checks
from densiq.base.errors import InputError
from densiq.credit.assets import MAX_AMOUNT
from densiq.credit.curves import MAX_YEARS, SAME_DATE

SHORTEST_PERIOD = 1 / 366
_MAX_PERIODS = 2000  # monthly for the longest swap; each period costs a smile


class Trade(ABC):
    """One entry of a netting set, with one share of each adjustment."""

    __slots__ = ()

    @abstractmethod
    def positions(self) -> Sequence["Position"]:
        """The swaps, forwards and options whose values add up to this trade's at every time."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Swap(Trade):
    """An interest-rate swap from `start` to `end`. A `payer` pays the fixed rate.

    The fixed leg pays every `period` years, and the floating leg every `floating_period` (by default the
    same). Where periods do not fit, the `stub` is the short one. A swap with a negative `start` is
    running, and `current_fixing` is the rate of its floating coupon that is already set.
    """

    side: Literal["payer", "receiver"]
    notional: float
    fixed_rate: float
    start: float
    end: float
    period: float
    floating_period: float | None = None
    stub: Literal["first", "last"] = "first"
    current_fixing: float | None = None

    def __post_init__(self) -> None:
        checks.one_of("side", self.side, ("payer", "receiver"))
        checks.strictly_between("notional", self.notional, 0, MAX_AMOUNT)
        _check_rate("fixed_rate", self.fixed_rate)
        checks.between("start", self.start, -MAX_YEARS, MAX_YEARS)
        check_end(self.start, self.end)
        if self.end <= SAME_DATE:
            raise InputError("end", f"must come after today, got {self.end}")
        self._check_period("period", self.period)
        if self.floating_period is not None:
            self._check_period("floating_period", self.floating_period)
        checks.one_of("stub", self.stub, ("first", "last"))
        if self.current_fixing is not None:
            _check_rate("current_fixing", self.current_fixing)
            if self.start > SAME_DATE:
                rule = f"must be left out until the swap starts, at {self.start:g}"
                raise InputError("current_fixing", f"{rule}, got {self.current_fixing}")

    def _check_period(self, field: str, period: float) -> None:
        checks.between(field, period, SHORTEST_PERIOD, MAX_YEARS)
        if (count := round((self.end - self.start) / period)) > _MAX_PERIODS:
            raise InputError(field, f"must give at most {_MAX_PERIODS} periods, got {count}")

    def positions(self) -> Sequence["Position"]:
        return (self,)

    @property
    def periods(self) -> int:
        return max(1, round((self.end - self.start) / self.period))

    @property
    def sign(self) -> float:
        return 1.0 if self.side == "payer" else -1.0

    @property
    def even(self) -> bool:
        """Whether neither leg has a stub."""
        return self._fits(self.period) and self._fits(self.floating_period or self.period)

    def _fits(self, period: float) -> bool:
        life = self.end - self.start
        return abs(life / (round(life / period) or 1) - period) <= SAME_DATE

    @property
    def plain(self) -> bool:
        """Whether it has yet to start, and both legs pay on the same evenly spaced dates."""
        return (
            self.start >= 0
            and self.current_fixing is None
            and self.even
            and (self.floating_period is None or math.isclose(self.floating_period, self.period))
        )


@dataclass(frozen=True, slots=True, kw_only=True)
class _AssetTrade(Trade):
    asset: str
    side: Literal["long", "short"]
    quantity: float
    strike: float
    expiry: float

    def __post_init__(self) -> None:
        checks.one_of("side", self.side, ("long", "short"))
        checks.strictly_between("quantity", self.quantity, 0, MAX_AMOUNT)
        checks.between("strike", self.strike, 0, MAX_AMOUNT)
        checks.between("expiry", self.expiry, 2 * SAME_DATE, MAX_YEARS)

    @property
    def sign(self) -> float:
        return 1.0 if self.side == "long" else -1.0

    @property
    def end(self) -> float:
        return self.expiry


@dataclass(frozen=True, slots=True, kw_only=True)
class Forward(_AssetTrade):
    """The `long` side buys `quantity` of the asset for `strike` each at `expiry`."""

    def positions(self) -> Sequence["Position"]:
        return (self,)


@dataclass(frozen=True, slots=True, kw_only=True)
class Option(_AssetTrade):
    """A European option on `quantity` of the asset, settled in cash. Its premium has been paid."""

    option_type: Literal["call", "put"]

    def __post_init__(self) -> None:
        _AssetTrade.__post_init__(self)
        checks.one_of("option_type", self.option_type, ("call", "put"))

    def positions(self) -> Sequence["Position"]:
        return (self,)


Position = Swap | Forward | Option


def check_end(start: float, end: float) -> None:
    if not start + SAME_DATE < end <= MAX_YEARS:
        raise InputError(
            "end", f"must come after start ({start:g}) and within {MAX_YEARS:g} years, got {end}"
        )


def _check_rate(field: str, rate: float) -> None:
    if not abs(rate) < 1:
        rule = "must be a decimal between -1 and 1, not a percentage (write 0.04, not 4)"
        raise InputError(field, f"{rule}, got {rate}")
