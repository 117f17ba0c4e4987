"""Cross-currency swaps that are marked to market: a leg's notional resets with FX for each period."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from densiq.base import checks
from densiq.base.arrays import Floats
from densiq.base.checkpoints import checkpoint
from densiq.base.errors import InputError, Notice, within
from densiq.market.calendars import calendar_of
from densiq.market.curves import Gradient
from densiq.market.dates import date_of
from densiq.market.fixings import missing_fixing
from densiq.market.forwards import ForwardPrice, fx_forward
from densiq.market.market import Market
from densiq.market.plausible import check_currency
from densiq.market.schedules import periods
from densiq.market.vol_quotes import keep_list
from densiq.trades.book import linear_book
from densiq.trades.discounting import value_book
from densiq.trades.legs import Leg
from densiq.trades.linear import LegSwap
from densiq.trades.options import distinct
from densiq.trades.trade import Priced, PricedTrade, TradeValue

_FIELD = "notional_currency"


class _Reset(NamedTuple):
    """A period whose notional rests on a `forward`, and today's worth of lending that notional over it."""

    start: int
    forward: ForwardPrice
    loan: float


class _Converted(NamedTuple):
    """A leg with each period's notional in its own currency, and its periods that are yet to reset."""

    leg: Leg
    resets: list[_Reset]
    warnings: tuple[Notice, ...] = ()


@dataclass(frozen=True, kw_only=True)
class ResettingLeg:
    """`leg`, but with its notional stated in `notional_currency`, and converted anew for each period.

    The rate is fixed at the pair's spot lag before the period, and is expected to be the forward.
    """

    leg: Leg
    notional_currency: str

    def __post_init__(self) -> None:
        checks.instance("leg", self.leg, Leg, "a Leg")
        check_currency(_FIELD, self.notional_currency)

    def converted(self, market: Market) -> _Converted:
        terms = self.leg.terms(market)
        rules, calendar = terms.convention, calendar_of(*terms.convention.calendar)
        if rules.currency == self.notional_currency:
            raise InputError(_FIELD, f"must differ from the leg's currency, got {rules.currency}")
        pair = market.conventions.quoted_pair(self.notional_currency + rules.currency, _FIELD)
        days = np.array([terms.start]), np.array([terms.end])
        schedule = periods(*days, rules.period, calendar, rules.roll, rules.stub, rules.end_of_month)
        count = len(schedule.start)
        if not count or (isinstance(terms.notional, tuple) and len(terms.notional) != count):
            return _Converted(self.leg, [])  # it is refused with the other legs
        starts, ends = calendar.advance_each(schedule.start, 0), calendar.advance_each(schedule.end, 0)
        is_unpaid = calendar.advance_each(schedule.end, rules.payment_lag) > market.today
        notionals: Floats = np.where(is_unpaid, terms.notional, 0.0)
        curve, resets = market.discount_curve(rules.currency), []
        for at in np.flatnonzero(notionals).tolist():
            checkpoint()
            start, end = int(starts[at]), int(ends[at])
            if not math.isnan(rate := _fixing(market, pair, start)):
                notionals[at] *= rate if pair.endswith(rules.currency) else 1 / rate
                continue
            forward = fx_forward(market, self.notional_currency + rules.currency, start, _FIELD)
            notionals[at] *= forward.price
            loan = notionals[at] * (curve.discount(end) - forward.discount * (start > market.today))
            resets.append(_Reset(int(schedule.start[at]), forward, loan * rules.exchange_notional))
        warnings = distinct(
            market.conventions.fixings.doubts.get(pair, ()), *(each.forward.warnings for each in resets)
        )
        return _Converted(replace(self.leg, notional=np.abs(notionals).tolist()), resets, warnings)


def _fixing(market: Market, pair: str, start: int) -> float:
    """That for a period's start. NaN if it is to be projected."""
    day = market.conventions.settlement(pair).dealt(start)
    if day > market.today:
        return math.nan
    rate = float(market.conventions.fixings.rates(pair)[day])
    if math.isnan(rate) and day < market.today:
        raise missing_fixing(_FIELD, pair, day)
    return rate


@dataclass(frozen=True, kw_only=True)
class ResettingSwap(PricedTrade):
    """Any legs, of which some reset their notional. FX is taken to be independent of rates."""

    legs: Sequence[Leg | ResettingLeg]

    def __post_init__(self) -> None:
        keep_list(self, "legs")
        for position, leg in enumerate(self.legs):
            checks.instance(f"legs.{position}", leg, Leg | ResettingLeg, "a Leg or a ResettingLeg")
        self._as_stated()  # checks that there are some

    def currencies(self, market: Market) -> set[str]:
        return self._as_stated().currencies(market)

    def price(self, market: Market, *, risk: bool) -> Priced:
        legs, resets, warnings = list(self._as_stated().legs), {}, {}
        for position, leg in enumerate(self.legs):
            if isinstance(leg, ResettingLeg):
                with within("legs", position):
                    legs[position], resets[position], warnings[position] = leg.converted(market)
        swap, gradient, result = LegSwap(legs=legs), Gradient(), TradeValue(None, cash_flows=[])
        currency = swap.terms(market)[0].convention.currency
        book = linear_book(market, {0: swap}, currency)
        if book.problems:
            raise book.problems[0]
        value_book(market, book, currency, [result], gradient if risk else None)

        flows = result.cash_flows or []
        coupons = {(flow.leg, flow.start): flow for flow in flows}
        for position, own in resets.items():
            for start, forward, loan in own:
                # A period's worth is in proportion to its notional.
                worth = coupons[position, date_of(start)].value
                worth += loan * market.fx_rate(forward.currency, currency).rate
                gradient.add(forward.gradient, worth / forward.price)
        for flow in flows:
            if own := resets.get(flow.leg, []):
                flow.projected |= (flow.start or flow.date) >= date_of(own[0].start)
        return Priced.of_legs(result, currency, gradient, None, distinct(result.warnings, *warnings.values()))

    def _as_stated(self) -> LegSwap:
        return LegSwap(legs=[leg.leg if isinstance(leg, ResettingLeg) else leg for leg in self.legs])
