"""Dated trades as the simulation's positions."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from densiq.base.checkpoints import checkpoint
from densiq.base.errors import InputError, Notice
from densiq.credit.paths.problem import Deliveries, ExchangeOptions, HeldRateOption, OwnedFlows, Positions
from densiq.market.dates import day_of
from densiq.market.flows import CashFlows
from densiq.market.forwards import equity_forward
from densiq.market.market import Market
from densiq.rates.flows import Flows
from densiq.trades.assets import DatedFxOption, EquityForward, EquityOption
from densiq.trades.book import linear_book
from densiq.trades.cms import CmsLeg, CmsSwap
from densiq.trades.contracts import OptionOnRates, RateContract
from densiq.trades.discounting import value_book
from densiq.trades.in_years import in_years
from densiq.trades.options import expired, sign_of
from densiq.trades.resetting import ResettingLeg, ResettingSwap
from densiq.trades.trade import DatedTrade, LinearTrade, TradeValue

# The cost of a step grows with the square of the number of currencies and equities.
_MOST_PRICES = 100


class PriceName(NamedTuple):
    """A currency, or an `equity` that is priced in it."""

    currency: str
    equity: str | None = None


class DatedExchange(NamedTuple):
    trade: int
    size: float
    received: tuple[PriceName, float]
    paid: tuple[PriceName, float]
    expiry: int
    delivery: int


class DatedBook:
    """`underlyings` are the economy's prices, currencies first. `contracts` are those of the rate options.

    A currency's linear flows are those of `linear` that are in it, in order, and then the strikes of equity
    forwards. `warnings` are by trade.
    """

    def __init__(
        self, market: Market, trades: Sequence[DatedTrade], *, new_trades: int, currency: str
    ) -> None:
        self.market, self.trades, self.currency = market, trades, currency
        self._old = len(trades) - new_trades
        self.warnings: list[tuple[Notice, ...]] = [()] * len(trades)
        self.contracts: list[tuple[int, RateContract]] = []
        self.exchanges: list[DatedExchange] = []
        self.forwards: list[DatedExchange] = []
        self.linear = linear_book(
            market, {at: trade for at, trade in enumerate(trades) if isinstance(trade, LinearTrade)}, currency
        )
        for number, problem in sorted(self.linear.problems.items()):
            with self._about(number):
                raise problem
        outcomes = [TradeValue(None) for _ in trades]
        value_book(market, self.linear, currency, outcomes, None)
        for number, trade in enumerate(trades):
            if isinstance(trade, LinearTrade):
                self.warnings[number] = outcomes[number].warnings
            else:
                checkpoint()
                with self._about(number):
                    self._add(number, trade)
        self.underlyings = self._underlyings()
        self.currencies = [each.currency for each in self.underlyings if each.equity is None]
        self.positions = self._positions()

    def rate(self, currency: str) -> float:
        """Today's worth of one unit in the reporting currency."""
        return self.market.fx_rate(currency, self.currency).rate

    def flows_in(self, currency: str) -> list[CashFlows]:
        return [each for each in self.linear.flows if each.currency == currency]

    @contextmanager
    def _about(self, number: int) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            place = f"trades.{number}" if number < self._old else f"new_trades.{number - self._old}"
            name = self.trades[number].id
            rule = error.rule if name is None else f"{error.rule} (trade {name!r:.60})"
            raise InputError(f"{place}.{error.field}", rule) from None

    def _add(self, number: int, trade: DatedTrade) -> None:
        is_live = False
        if isinstance(trade, OptionOnRates):
            if contract := trade.contract(self.market):
                self.rate(contract.legs[0].currency)
                self.contracts.append((number, contract))
                self.warnings[number], is_live = contract.warnings, True
        elif isinstance(trade, DatedFxOption):
            is_live = self._add_fx_option(number, trade)
        elif isinstance(trade, EquityForward | EquityOption):
            is_live = self._add_equity(number, trade)
        elif isinstance(trade, CmsSwap):
            leg = next((at for at, leg in enumerate(trade.legs) if isinstance(leg, CmsLeg)), 0)
            raise InputError(f"legs.{leg}.cms_tenor", "must be left out: CMS coupons are not simulated")
        elif isinstance(trade, ResettingSwap):
            leg = next((at for at, leg in enumerate(trade.legs) if isinstance(leg, ResettingLeg)), 0)
            raise InputError(f"legs.{leg}.notional_currency", "must be left out: FX resets are not simulated")
        else:
            raise InputError("type", f"must be a trade that can be simulated, got {type(trade).__name__}")
        if not is_live:
            self.warnings[number] = expired(self.currency).warnings

    def _add_fx_option(self, number: int, trade: DatedFxOption) -> bool:
        market, expiry, field = self.market, day_of("date", trade.date), "buy.currency"
        if expiry < market.today:
            return False
        market.fx_rate(trade.buy.currency, trade.sell.currency, field)
        pair = trade.buy.currency + trade.sell.currency
        is_quoted = pair in market.fx or pair[3:] + pair[:3] in market.fx
        delivery, legs = market.conventions.settlement(pair).spot(expiry) if is_quoted else expiry, []
        for money in (trade.buy, trade.sell):
            curve = market.discount_curve(money.currency, field)
            value = money.amount * curve.discount(delivery) * self.rate(money.currency)
            legs.append((PriceName(money.currency), value))
            self.warnings[number] += curve.notices(delivery)
        self.exchanges.append(
            DatedExchange(number, sign_of(trade.position), legs[0], legs[1], expiry, delivery)
        )
        return True

    def _add_equity(self, number: int, trade: EquityForward | EquityOption) -> bool:
        day, is_option = day_of("date", trade.date), isinstance(trade, EquityOption)
        if day < self.market.today or (day == self.market.today and not is_option):
            return False
        forward = equity_forward(self.market, trade.equity, day)
        worth = trade.quantity * forward.discount * self.rate(forward.currency)
        received = (PriceName(forward.currency, trade.equity), worth * forward.price)
        paid = (PriceName(forward.currency), worth * trade.strike)
        if isinstance(trade, EquityOption) and trade.option_type == "put":
            received, paid = paid, received
        held = self.exchanges if is_option else self.forwards
        held.append(DatedExchange(number, sign_of(trade.position), received, paid, day, day))
        self.warnings[number] = forward.warnings
        return True

    def _underlyings(self) -> list[PriceName]:
        found = {PriceName(flows.currency) for flows in self.linear.flows}
        found |= {PriceName(contract.legs[0].currency) for _, contract in self.contracts}
        found |= {leg[0] for each in self.exchanges + self.forwards for leg in (each.received, each.paid)}
        others = sorted(
            found - {PriceName(self.currency)}, key=lambda each: (each.equity is not None, str(each))
        )
        if len(others) >= _MOST_PRICES:
            rule = f"must be on at most {_MOST_PRICES} currencies and equities, got {len(others) + 1}"
            raise InputError("trades", rule)
        return [PriceName(self.currency), *others]

    def _positions(self) -> Positions:
        market, place = self.market, self.underlyings.index
        forwards, options = self.forwards, self.exchanges
        held = []
        for number, contract in self.contracts:
            currency = contract.legs[0].currency
            option = contract.in_years(market, self.rate(currency))
            held.append(HeldRateOption(number, place(PriceName(currency)), contract.size, option))
        return Positions(
            trades=len(self.trades),
            new_trades=len(self.trades) - self._old,
            linear=[self._owned_flows(currency) for currency in self.currencies],
            deliveries=Deliveries(
                trade=np.array([each.trade for each in forwards], np.int64),
                price=np.array([place(each.received[0]) for each in forwards], np.int64),
                value=np.array([each.size * each.received[1] for each in forwards], float),
                until=np.array([market.years(each.delivery) for each in forwards], float),
            ),
            rate_options=held,
            exchanges=ExchangeOptions(
                trade=np.array([each.trade for each in options], np.int64),
                size=np.array([each.size for each in options], float),
                prices=np.array(
                    [(place(x.received[0]), place(x.paid[0])) for x in options], np.int64
                ).reshape(-1, 2),
                values=np.array([(each.received[1], each.paid[1]) for each in options], float).reshape(-1, 2),
                expiry=np.array([market.years(each.expiry) for each in options], float),
                until=np.array([market.years(each.delivery) for each in options], float),
            ),
        )

    def _owned_flows(self, currency: str) -> OwnedFlows:
        dated = self.flows_in(currency)
        forwards = [each for each in self.forwards if each.paid[0].currency == currency]
        strikes = Flows.known(
            np.array([-each.size * each.paid[1] for each in forwards], float),
            np.array([self.market.years(each.delivery) for each in forwards], float),
        )
        owners = [self.linear.owner[each.leg] for each in dated]
        owners.append(np.array([each.trade for each in forwards], np.int64))
        flows = [in_years(self.market, each, self.rate(currency)) for each in dated]
        return OwnedFlows(np.concatenate(owners), Flows.joined([*flows, strikes]))
