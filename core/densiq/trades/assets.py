"""European options on currencies and equities, and equity forwards."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

from densiq.base import checks
from densiq.base.errors import Notice
from densiq.market.curves import Gradient
from densiq.market.dates import DateLike, day_of
from densiq.market.forwards import ForwardPrice, equity_forward, fx_forward
from densiq.market.market import Market
from densiq.market.plausible import check_amount
from densiq.market.vols.assets import equity_surface, fx_surface
from densiq.market.vols.surface import VolSurface
from densiq.trades.linear import FxForward, Money
from densiq.trades.options import Position, distinct, exercise_value, expired, sign_of
from densiq.trades.trade import Priced, PricedTrade


@dataclass(frozen=True, kw_only=True)
class DatedFxOption(PricedTrade):
    """The right, on `date`, to receive `buy` and pay `sell` at the pair's spot lag after it."""

    date: DateLike
    buy: Money
    sell: Money
    position: Position = "long"

    def __post_init__(self) -> None:
        sign_of(self.position)
        self._exchange()  # checks the amounts

    def _exchange(self) -> FxForward:
        return FxForward(date=self.date, buy=self.buy, sell=self.sell)

    def currencies(self, market: Market) -> set[str]:
        return {self.buy.currency, self.sell.currency}

    def price(self, market: Market, *, risk: bool) -> Priced:
        expiry, field = day_of("date", self.date), "buy.currency"
        if expiry < market.today:
            return expired(self.sell.currency)
        pair = market.conventions.quoted_pair(self.buy.currency + self.sell.currency, field)
        call = pair.startswith(self.buy.currency)
        base, quote = (self.buy, self.sell) if call else (self.sell, self.buy)
        priced = _european(
            market,
            fx_forward(market, pair, market.conventions.settlement(pair).spot(expiry), field),
            lambda: fx_surface(market, pair, field),
            expiry=expiry,
            strike=quote.amount / base.amount,
            call=call,
            size=sign_of(self.position) * base.amount,
            risk=risk,
        )
        return replace(priced, warnings=self._exchange().doubts(market) + priced.warnings)


@dataclass(frozen=True, kw_only=True)
class _OnEquity(PricedTrade):
    equity: str
    quantity: float
    strike: float
    date: DateLike
    position: Position = "long"

    def __post_init__(self) -> None:
        sign_of(self.position)
        check_amount("quantity", self.quantity)
        check_amount("strike", self.strike)

    def currencies(self, market: Market) -> set[str]:
        return {market.equity(self.equity).currency}


@dataclass(frozen=True, kw_only=True)
class EquityForward(_OnEquity):
    """The long side buys `quantity` shares at `strike` on `date`. On that day it is past, as payments are."""

    def price(self, market: Market, *, risk: bool) -> Priced:
        day = day_of("date", self.date)
        if day <= market.today:
            return expired(market.equity(self.equity).currency)
        forward = equity_forward(market, self.equity, day)
        size = sign_of(self.position) * self.quantity * forward.discount
        value = size * (forward.price - self.strike)
        gradient = _gradient(market, forward, value, size) if risk else Gradient()
        return Priced(value, forward.currency, gradient, None, {"forward": forward.price}, forward.warnings)


@dataclass(frozen=True, kw_only=True)
class EquityOption(_OnEquity):
    """European, on `quantity` shares. It expires and settles on `date`."""

    option_type: Literal["call", "put"]

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.one_of("option_type", self.option_type, ("call", "put"))

    def price(self, market: Market, *, risk: bool) -> Priced:
        expiry = day_of("date", self.date)
        if expiry < market.today:
            return expired(market.equity(self.equity).currency)
        return _european(
            market,
            equity_forward(market, self.equity, expiry),
            lambda: equity_surface(market, self.equity),
            expiry=expiry,
            strike=self.strike,
            call=self.option_type == "call",
            size=sign_of(self.position) * self.quantity,
            risk=risk,
        )


def _european(
    market: Market,
    forward: ForwardPrice,
    vols: Callable[[], VolSurface],
    *,
    expiry: int,
    strike: float,
    call: bool,
    size: float,
    risk: bool,
) -> Priced:
    size *= forward.discount
    gradient, slope = Gradient(), 0.0
    doubts: tuple[Notice, ...] = ()
    if expiry == market.today:
        option = exercise_value(forward.price, strike, call=call)
    else:
        surface = vols()
        section = surface.section(market.years(expiry), forward.price)
        option = section.option(strike, call=call)
        if risk:
            surface.add_risk(gradient, section, strike, size)
            slope, doubts = section.sliding_delta(strike), surface.doubts_of_risk(section, strike)
    value = size * option.price
    if risk:
        gradient.add(_gradient(market, forward, value, size * (option.parity + slope)))
    details = {"vol": option.vol, "forward": forward.price}
    warnings = distinct(forward.warnings, option.warnings, doubts)
    return Priced(value, forward.currency, gradient, abs(size) * option.error, details, warnings)


def _gradient(market: Market, forward: ForwardPrice, value: float, by_forward: float) -> Gradient:
    """Of a `value` that is paid on the forward's day."""
    gradient = Gradient()
    gradient.add(forward.gradient, by_forward)
    gradient.add_discounts(market.discount_curve(forward.currency).name, forward.day, value)
    return gradient
