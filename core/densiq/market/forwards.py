"""The forwards on which options are written, each with its gradient in the market."""

import math
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from densiq.base.arrays import Floats
from densiq.base.errors import InputError, Notice
from densiq.market.calendars import calendar_of
from densiq.market.curves import Gradient
from densiq.market.dates import DAYS_A_YEAR, date_of, day_of
from densiq.market.discounted import discounted
from densiq.market.flows import CashFlows, LegTable, LegTerms
from densiq.market.indices import LegConvention
from densiq.market.laying_out import lay_out
from densiq.market.market import Market
from densiq.market.schedules import periods

# A book's swaptions often share their dates. This many swaps, and laws of their rates, take a few megabytes.
KEPT_SWAPS = 128


class CouponRates:
    """The rates of a leg's unpaid periods. `weights` are their accruals times discount factors."""

    def __init__(self, market: Market, flows: CashFlows) -> None:
        self.flows = flows
        self._priced = priced = discounted(market, flows, "index")
        self.weights: Floats = flows.accrual * priced.discounts
        self._accruals = np.where(flows.accrual > 0, flows.accrual, 1.0)  # 30/360 may count no days
        self.rates: Floats = priced.amounts / self._accruals
        self.warnings = priced.discount_curve.notices(flows.payment[-1])
        if flows.index is not None:
            self.warnings += market.conventions.fixings.doubts.get(flows.index, ())
        if priced.projection_curve is not None:
            self.warnings += priced.projection_curve.notices(flows.end[-1])

    def add_gradient(self, gradient: Gradient, by_rate: Floats, by_log_weight: Floats) -> None:
        by_amount = by_rate / self._accruals
        self._priced.add_slopes(self.flows, gradient, by_log_discount=by_log_weight, by_amount=by_amount)


def unpaid_coupons(market: Market, convention: LegConvention, start: int, end: int) -> CouponRates | None:
    """For a unit notional, between unadjusted days. None if all have been paid."""
    leg = LegTerms(convention, start, end, 1.0, 0.0)
    flows, faults = lay_out(LegTable.of([leg]), market.conventions.fixings)
    if faults:
        raise faults[0]
    return CouponRates(market, flows[0]) if flows else None


class ForwardSwap:
    """An index's standard swap for a unit notional, from its periods that start on or after `exercise`."""

    def __init__(self, market: Market, name: str, *, start: int, end: int, exercise: int) -> None:
        index = market.index(name)
        self.fixed = _coupons_from(market, index.fixed_leg, start, end, exercise)
        self.floating = _coupons_from(market, index.floating_leg(name), start, end, exercise)
        self.annuity = float(self.fixed.weights.sum())
        if not self.annuity > 0:
            raise InputError("end", f"must leave the fixed leg some days to accrue, got {date_of(end)}")
        self.rate = float(self.floating.weights @ self.floating.rates) / self.annuity
        self.spread_ratio = (
            float(self.floating.weights.sum()) / self.annuity
        )  # a spread's worth in fixed rate
        self.start, self.end = int(self.fixed.flows.accrual_start[0]), int(self.fixed.flows.accrual_end[-1])
        self.warnings = self.fixed.warnings + self.floating.warnings

    def add_gradient(
        self, gradient: Gradient, *, by_rate: float, by_annuity: float = 0.0, by_spread_ratio: float = 0.0
    ) -> None:
        fixed, floating, annuity = self.fixed, self.floating, self.annuity
        by_annuity -= (by_rate * self.rate + by_spread_ratio * self.spread_ratio) / annuity
        fixed.add_gradient(gradient, np.zeros(len(fixed.rates)), by_annuity * fixed.weights)
        shares = floating.weights / annuity
        floating.add_gradient(
            gradient, by_rate * shares, (by_rate * floating.rates + by_spread_ratio) * shares
        )


def forward_swap(market: Market, name: str, *, start: int, end: int, exercise: int) -> ForwardSwap:
    """The same object for the same days, while they are among the latest asked for."""
    kept = market.solved("forward_swaps", lambda: lru_cache(KEPT_SWAPS)(partial(ForwardSwap, market)))
    return kept(name, start=start, end=end, exercise=exercise)


def _coupons_from(market: Market, leg: LegConvention, start: int, end: int, exercise: int) -> CouponRates:
    calendar = calendar_of(*leg.calendar)
    if calendar.adjust(start) < exercise:
        starts = periods(np.array([start]), np.array([end]), leg.period, calendar).start
        if not len(later := starts[starts >= exercise]):
            rule = f"must leave each leg a period that starts on or after it, got {date_of(exercise)}"
            raise InputError("exercise_dates.0", rule)
        start = int(later[0])
    coupons = unpaid_coupons(market, leg, start, end)
    assert coupons is not None  # they start today or later
    return coupons


class ForwardPrice(NamedTuple):
    """A price in `currency` for delivery on `day`, that day's discount factor, and the price's gradient."""

    price: float
    currency: str
    day: int
    discount: float
    gradient: Gradient
    warnings: tuple[Notice, ...]


def fx_forward(market: Market, pair: str, day: int, field: str = "pair") -> ForwardPrice:
    base, quote = (market.discount_curve(currency, field) for currency in (pair[:3], pair[3:]))
    today = market.fx_rate(pair[:3], pair[3:], field)
    discount = quote.discount(day)
    price = today.rate * base.discount(day) / discount
    gradient = Gradient()
    gradient.add(today.log_gradient, price)
    gradient.add_discounts(base.name, day, price)
    gradient.add_discounts(quote.name, day, -price)
    return ForwardPrice(price, pair[3:], day, discount, gradient, base.notices(day) + quote.notices(day))


def equity_forward(market: Market, name: str, day: int, field: str = "equity") -> ForwardPrice:
    """Today's spot is taken to be already without a dividend that goes ex today."""
    equity = market.equity(name, field)
    curve = market.discount_curve(equity.currency, field)
    dated = sorted(((day_of("date", each.date), each) for each in equity.dividends), key=lambda pair: pair[0])
    due = [(when, each) for when, each in dated if market.today < when <= day]
    days = np.array([when for when, _ in due] + [day])
    kept = np.cumprod([1 - each.proportional for _, each in due] + [1.0])
    discounts = curve.discounts(days)
    growth = kept * np.exp(-equity.dividend_yield * (days - market.today) / DAYS_A_YEAR) / discounts
    lost = np.array([each.cash for _, each in due]) * growth[-1] / growth[:-1]
    price = float(equity.spot * growth[-1] - lost.sum())
    if not 0 < price < math.inf:
        rule = f"needs a positive forward of {name}, but its dividends leave {price:g} on {date_of(day)}"
        raise InputError(field, rule)
    gradient = Gradient(equities={name: float(equity.spot * growth[-1])})
    gradient.add_discounts(curve.name, days, -np.append(lost, price))
    return ForwardPrice(price, equity.currency, day, float(discounts[-1]), gradient, curve.notices(day))
