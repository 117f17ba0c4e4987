"""What a trade must say of itself. A linear one states its legs; any other prices itself."""

import datetime
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

from densiq.base.arrays import Ints
from densiq.base.errors import InputError, Notice
from densiq.market.curves import Gradient
from densiq.market.flows import LegTable
from densiq.market.market import Market


@dataclass(frozen=True, kw_only=True)
class DatedTrade(ABC):
    """A refusal by any method names a field of the trade."""

    id: str | None = None

    @abstractmethod
    def currencies(self, market: Market) -> set[str]:
        """Those in which it pays."""


class Reduced(NamedTuple):
    """The legs of some trades, each trade's together. `owner` holds the number of each leg's trade.

    A trade with one of the `problems` has no legs. `warnings` may leave out a trade that has none.
    """

    legs: LegTable
    owner: Ints
    problems: dict[int, InputError]
    warnings: dict[int, tuple[Notice, ...]]


@dataclass(frozen=True, kw_only=True)
class LinearTrade(DatedTrade):
    """A sum of legs and payments, which are valued with those of the whole book."""

    @classmethod
    @abstractmethod
    def reduce(cls, market: Market, trades: Mapping[int, Self]) -> Reduced:
        """All of a book's trades of this class, by number."""

    @abstractmethod
    def field_of(self, leg: int, name: str) -> str:
        """The trade's field that stands for the field `name` of one of its legs."""


@dataclass(frozen=True, slots=True)
class Priced:
    """A value today in `currency`, and its gradient in that currency if risk was asked for.

    `details` are reported with the trade as they are. `error` estimates that of `value`.
    """

    value: float
    currency: str
    gradient: Gradient = field(default_factory=Gradient)
    error: float | None = None
    details: Mapping[str, Any] = field(default_factory=dict)
    warnings: tuple[Notice, ...] = ()
    par_rate: float | None = None
    par_spread: float | None = None
    cash_flows: "Sequence[CashFlow] | None" = None

    @classmethod
    def of_legs(
        cls,
        legs: "TradeValue",
        currency: str,
        gradient: Gradient,
        error: float | None,
        warnings: tuple[Notice, ...],
    ) -> Self:
        """From the result of a swap that was valued as a linear one."""
        assert legs.value is not None
        return cls(
            legs.value,
            currency,
            gradient,
            error,
            {},
            warnings,
            legs.par_rate,
            legs.par_spread,
            legs.cash_flows,
        )


@dataclass(frozen=True, kw_only=True)
class PricedTrade(DatedTrade):
    """An option, or anything else that is no sum of legs."""

    @abstractmethod
    def price(self, market: Market, *, risk: bool) -> Priced: ...


@dataclass(slots=True)
class CashFlow:
    """`amount` is in `currency`, and negative if paid. `value` is in the portfolio's currency.

    A payment of principal has no period, notional or rate.
    """

    leg: int
    date: datetime.date
    currency: str
    amount: float
    discount_factor: float
    value: float
    start: datetime.date | None = None
    end: datetime.date | None = None
    accrual: float | None = None
    notional: float | None = None
    rate: float | None = None
    projected: bool = False


@dataclass(slots=True)
class TradeValue:
    """One trade's result, in the portfolio's currency. Either `value` or `problem` is None."""

    id: str | None
    value: float | None = None
    problem: InputError | None = None
    par_rate: float | None = None
    par_spread: float | None = None
    error: float | None = None
    details: Mapping[str, Any] | None = None
    cash_flows: list[CashFlow] | None = None
    warnings: tuple[Notice, ...] = ()
