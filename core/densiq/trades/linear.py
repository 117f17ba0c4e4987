"""Swaps and FX forwards."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, Self, TypeVar

import numpy as np

from densiq.base import checks
from densiq.base.checkpoints import checkpoint
from densiq.base.errors import InputError, Notice, within
from densiq.market.dates import DateLike, day_of
from densiq.market.flows import LegTable, LegTerms, Payment
from densiq.market.indices import LegConvention
from densiq.market.market import Market
from densiq.market.plausible import (
    USUAL_RATE,
    check_amount,
    check_currency,
    check_rate,
    doubts_of_fx_rate,
    doubts_of_rate,
)
from densiq.market.vol_quotes import keep_list
from densiq.trades.legs import Leg, life
from densiq.trades.trade import LinearTrade, Reduced

_BETWEEN_CHECKPOINTS = 1024

_Trade = TypeVar("_Trade")


def _watched(trades: Mapping[int, _Trade]) -> Iterator[tuple[int, _Trade]]:
    for count, item in enumerate(trades.items()):
        if count % _BETWEEN_CHECKPOINTS == 0:
            checkpoint()
        yield item


@dataclass(frozen=True, kw_only=True)
class IndexSwap(LinearTrade):
    """An index's standard swap. A payer pays `fixed_rate`, and receives the index plus `spread`.

    `start` is a date, or a tenor from spot, and defaults to spot. `end` is a date, or a tenor from `start`.
    """

    index: str
    side: Literal["payer", "receiver"]
    notional: float
    fixed_rate: float
    end: DateLike
    start: DateLike | None = None
    spread: float = 0.0

    def __post_init__(self) -> None:
        checks.one_of("side", self.side, ("payer", "receiver"))
        check_amount("notional", self.notional)
        check_rate("fixed_rate", self.fixed_rate)
        check_rate("spread", self.spread)

    def currencies(self, market: Market) -> set[str]:
        return {market.index(self.index).currency}

    @classmethod
    def reduce(cls, market: Market, trades: Mapping[int, Self]) -> Reduced:
        """Each one's fixed leg, then its floating one. Books are mostly these, so it works by columns."""
        indices, today = market.conventions.fixings.indices, market.today
        swaps, days, problems = {}, list[int](), {}
        for number, swap in _watched(trades):
            try:
                days += life(swap.start, swap.end, indices.get(swap.index) or market.index(swap.index), today)
            except InputError as error:
                problems[number] = error
            else:
                swaps[number] = swap
        names = [swap.index for swap in swaps.values()]
        conventions: list[LegConvention | str] = []
        fixed_kinds = {}
        for name in dict.fromkeys(names):
            fixed_kinds[name] = len(conventions)
            conventions += indices[name].fixed_leg, indices[name].floating_leg(name)
        kinds = np.array([fixed_kinds[name] for name in names], np.int64)
        received = [swap.notional if swap.side == "receiver" else -swap.notional for swap in swaps.values()]
        rates = np.array([rate for swap in swaps.values() for rate in (swap.fixed_rate, swap.spread)], float)
        start, end = np.array(days, np.int64).reshape(-1, 2).repeat(2, axis=0).T
        kind, notional = (
            np.add.outer(kinds, (0, 1)).ravel(),
            np.outer(np.array(received, float), (1, -1)).ravel(),
        )
        owner = np.array(list(swaps), np.int64).repeat(2)
        warnings = {number: swaps[number].doubts() for number in owner[np.abs(rates) > USUAL_RATE].tolist()}
        return Reduced(
            LegTable(conventions, kind, start, end, notional, rates, {}), owner, problems, warnings
        )

    def doubts(self) -> tuple[Notice, ...]:
        return doubts_of_rate("fixed_rate", self.fixed_rate) + doubts_of_rate("spread", self.spread)

    def field_of(self, leg: int, name: str) -> str:
        return "index" if name == "currency" else name


@dataclass(frozen=True, kw_only=True)
class _LegByLeg(LinearTrade):
    """A trade that states its own legs."""

    @abstractmethod
    def terms(self, market: Market) -> Sequence[LegTerms | Payment]: ...

    @abstractmethod
    def doubts(self, market: Market) -> tuple[Notice, ...]: ...

    @classmethod
    def reduce(cls, market: Market, trades: Mapping[int, Self]) -> Reduced:
        legs: list[LegTerms | Payment] = []
        owners, problems, warnings = [], {}, {}
        for number, trade in _watched(trades):
            try:
                own, warnings[number] = trade.terms(market), trade.doubts(market)
            except InputError as error:
                problems[number] = error
            else:
                legs += own
                owners += [number] * len(own)
        return Reduced(LegTable.of(legs), np.array(owners, np.int64), problems, warnings)


@dataclass(frozen=True, kw_only=True)
class LegSwap(_LegByLeg):
    """Any legs, in any currencies."""

    legs: Sequence[Leg]

    def __post_init__(self) -> None:
        keep_list(self, "legs", Leg)
        if not self.legs:
            raise InputError("legs", "must hold at least one leg, got none")

    def currencies(self, market: Market) -> set[str]:
        return {leg.convention.currency for leg in self.terms(market)}

    def doubts(self, market: Market) -> tuple[Notice, ...]:
        return tuple(doubt for leg in self.legs for doubt in leg.doubts(market))

    def field_of(self, leg: int, name: str) -> str:
        return f"legs.{leg}.{name}"

    def terms(self, market: Market) -> list[LegTerms]:
        terms: list[LegTerms] = []
        try:
            for leg in self.legs:
                terms.append(leg.terms(market))
        except InputError:
            with within("legs", len(terms)):
                raise
        return terms


@dataclass(frozen=True, kw_only=True)
class Money:
    currency: str
    amount: float

    def __post_init__(self) -> None:
        check_currency("currency", self.currency)
        check_amount("amount", self.amount)


@dataclass(frozen=True, kw_only=True)
class FxForward(_LegByLeg):
    """`buy` is received and `sell` is paid on `date`, which is not adjusted."""

    date: DateLike
    buy: Money
    sell: Money

    def __post_init__(self) -> None:
        checks.instance("buy", self.buy, Money, "Money")
        checks.instance("sell", self.sell, Money, "Money")
        if self.buy.currency == self.sell.currency:
            raise InputError("sell.currency", f"must differ from the one bought, got {self.sell.currency}")

    def currencies(self, market: Market) -> set[str]:
        return {self.buy.currency, self.sell.currency}

    def terms(self, market: Market) -> list[Payment]:
        day = day_of("date", self.date)
        return [
            Payment(self.buy.currency, day, self.buy.amount),
            Payment(self.sell.currency, day, -self.sell.amount),
        ]

    def doubts(self, market: Market) -> tuple[Notice, ...]:
        try:
            spot = market.fx_rate(self.buy.currency, self.sell.currency).rate
        except InputError:  # what the market lacks is reported for the payment that needs it
            return ()
        what = f"An FX trade's {self.buy.currency}{self.sell.currency} rate"
        return doubts_of_fx_rate(what, self.sell.amount / self.buy.amount, spot)

    def field_of(self, leg: int, name: str) -> str:
        return f"{('buy', 'sell')[leg]}.{name}"
