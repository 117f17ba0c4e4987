"""Swaps with legs that pay a constant-maturity swap rate."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from densiq.base import checks
from densiq.base.checkpoints import checkpoint
from densiq.base.errors import InputError, Notice, within
from densiq.laws.law import Law
from densiq.market.curves import Gradient
from densiq.market.dates import DAYS_A_YEAR, Tenor, date_of, tenor_of
from densiq.market.discounted import discounted
from densiq.market.fixings import missing_fixing
from densiq.market.flows import LegTable
from densiq.market.forwards import forward_swap
from densiq.market.market import Market
from densiq.market.plausible import check_rate
from densiq.market.vol_quotes import keep_list
from densiq.market.vols.cube import swaption_cube
from densiq.market.vols.mixing import MixedSmiles
from densiq.products.cms import Cms
from densiq.trades.book import linear_book
from densiq.trades.discounting import value_book
from densiq.trades.legs import Leg
from densiq.trades.linear import LegSwap
from densiq.trades.options import distinct
from densiq.trades.trade import Priced, PricedTrade, TradeValue

# In deviations from the forward: the strikes that hold most of a variance.
_ERROR_PLACES = (-2.0, 0.0, 2.0)
# A cutoff stays this far above the forward, which leaves room to bump that.
_LEAST_CUTOFF = 1e-4
# Rolls and a payment lag may put a payment this far past the end of a swap as long as its period.
_ROLL_YEARS = 0.05
# Worded alike for every coupon, so that a leg gives each once.
_TAILS = {
    "cms_heavy_tail": "Much of a CMS convexity rests on the model's tail. Give cms_cutoff, or far quotes.",
    "cms_mapping_unsound": "A CMS rate may fall so far that its annuity has no value at a flat yield.",
}


class _CmsRate(NamedTuple):
    """A coupon's expected rate, with its error and its gradient."""

    rate: float
    error: float
    gradient: Gradient
    warnings: tuple[Notice, ...]
    projected: bool = True


@dataclass(frozen=True, kw_only=True)
class CmsLeg:
    """`leg`, but paying the rate of its index's standard swap of `tenor`, set ahead of each period.

    `cutoff` is the highest strike of the swaptions that replicate it.
    """

    leg: Leg
    tenor: str
    cutoff: float | None = None

    def __post_init__(self) -> None:
        checks.instance("leg", self.leg, Leg, "a Leg")
        tenor_of("cms_tenor", self.tenor)
        if self.leg.index is None:
            raise InputError("index", "is required on a CMS leg, got none")
        if self.leg.lookback or self.leg.lockout:
            raise InputError("lookback", "and lockout must be left out of a CMS leg, which compounds nothing")
        if self.cutoff is not None:
            check_rate("cms_cutoff", self.cutoff)

    def margin(self, market: Market) -> Leg:
        """The fixed leg that pays the spread, and exchanges any notional."""
        terms = self.leg.terms(market)
        return replace(
            self.leg,
            index=None,
            rate=self.leg.spread,
            spread=0.0,
            start=date_of(terms.start),
            end=date_of(terms.end),
            currency=terms.convention.currency,
            period=str(terms.convention.period),
            day_count=terms.convention.day_count,
            calendar=terms.convention.calendar,
        )

    def expected_rate(self, market: Market, accrual_start: int, paid: int, *, risk: bool) -> _CmsRate:
        name, tenor, gradient = str(self.leg.index), tenor_of("cms_tenor", self.tenor), Gradient()
        index, fixings = market.index(name), market.conventions.fixings
        fixing = int(index.fixing_days(np.array([accrual_start]))[0])
        if fixing <= market.today:
            series = f"{name}-{tenor}"
            if not math.isnan(rate := float(fixings.rates(series)[fixing])):
                return _CmsRate(rate, 0.0, gradient, fixings.doubts[series], projected=False)
            if fixing < market.today:
                raise missing_fixing("index", series, fixing)
        start = index.spot(fixing)
        swap = forward_swap(market, name, start=start, end=tenor.after(start, "cms_tenor"), exercise=fixing)
        if fixing == market.today:
            swap.add_gradient(gradient, by_rate=1.0)
            return _CmsRate(swap.rate, 0.0, gradient, swap.warnings)

        cube = swaption_cube(market, name)
        section = cube.section(fixing, swap)
        payoff = self._payoff(tenor, index.fixed_leg.period, (paid - start) / DAYS_A_YEAR, swap.rate)

        def convexity(mixture: MixedSmiles) -> float:
            return payoff.replicate(mixture.law).convexity

        assert isinstance(section.law, Law)
        replication = payoff.replicate(section.law)
        if risk:
            mixture = cube.mixture(fixing, swap)
            swap.add_gradient(gradient, by_rate=1 + mixture.forward_slope(convexity))
            cube.add_risk(gradient, mixture, convexity, 1.0)
        # A convexity is nearly in proportion to the variance.
        error = 2 * abs(replication.convexity) * max(map(section.vol_error, _ERROR_PLACES))
        tails = tuple(
            replace(each, detail=_TAILS.get(each.code, each.detail)) for each in replication.warnings
        )
        warnings = distinct(swap.warnings, section.option(swap.rate, call=True).warnings, tails)
        return _CmsRate(replication.value, error, gradient, warnings)

    def _payoff(self, tenor: Tenor, period: Tenor, delay: float, forward: float) -> Cms:
        if not (period.months and tenor.months) or 12 % period.months or tenor.months % period.months:
            raise InputError("cms_tenor", f"must be whole periods of {period}, got {self.tenor}")
        if self.cutoff is not None and self.cutoff <= forward + _LEAST_CUTOFF:
            raise InputError("cms_cutoff", f"must exceed each forward swap rate, got {self.cutoff}")
        years = tenor.months / 12
        if delay > years + _ROLL_YEARS:
            raise InputError("period", f"must not exceed cms_tenor, got {self.leg.period}")
        delay = min(max(delay, 0.0), years)
        return Cms(tenor=years, frequency=12 // period.months, delay=delay, cutoff=self.cutoff)


@dataclass(frozen=True, kw_only=True)
class CmsSwap(PricedTrade):
    """Any legs, of which some pay a swap rate."""

    legs: Sequence[Leg | CmsLeg]

    def __post_init__(self) -> None:
        keep_list(self, "legs")
        if not self.legs:
            raise InputError("legs", "must hold at least one leg, got none")
        for position, leg in enumerate(self.legs):
            checks.instance(f"legs.{position}", leg, Leg | CmsLeg, "a Leg or a CmsLeg")

    def currencies(self, market: Market) -> set[str]:
        return self._linear(market).currencies(market)

    def price(self, market: Market, *, risk: bool) -> Priced:
        """The swap rates are added to the margins' flows, which are then valued as any others are."""
        linear, gradient, result = self._linear(market), Gradient(), TradeValue(None, cash_flows=[])
        currency = linear.legs[0].terms(market).convention.currency
        book = linear_book(market, {0: linear}, currency)
        if book.problems:
            raise book.problems[0]
        error, rates = 0.0, {}
        for flows in book.flows:
            sizes = flows.notional * flows.accrual
            worth = market.fx_rate(flows.currency, currency).rate * discounted(market, flows).discounts
            for at, position in enumerate(flows.leg.tolist()):
                leg, start = self.legs[position], int(flows.accrual_start[at])
                if isinstance(leg, CmsLeg) and sizes[at]:
                    checkpoint()
                    with within("legs", position):
                        rate = leg.expected_rate(market, start, int(flows.payment[at]), risk=risk)
                    rates[position, date_of(start)] = rate
                    flows.known[at] += sizes[at] * rate.rate
                    weight = float(sizes[at] * worth[at])
                    error += abs(weight) * rate.error
                    gradient.add(rate.gradient, weight)
        # Only par rates read the legs, and to them a margin is a spread, not a fixed rate.
        as_booked = [(leg.leg if isinstance(leg, CmsLeg) else leg).terms(market) for leg in self.legs]
        book = replace(book, legs=LegTable.of(as_booked))
        value_book(market, book, currency, [result], gradient if risk else None)
        for flow in result.cash_flows or ():
            if flow.start is not None and (flow.leg, flow.start) in rates:
                flow.projected = rates[flow.leg, flow.start].projected
        warnings = distinct(result.warnings, *(rate.warnings for rate in rates.values()))
        return Priced.of_legs(result, currency, gradient, error, warnings)

    def _linear(self, market: Market) -> LegSwap:
        """All but the swap rates."""
        legs = []
        for position, leg in enumerate(self.legs):
            with within("legs", position):
                legs.append(leg.margin(market) if isinstance(leg, CmsLeg) else leg)
                legs[-1].terms(market)  # so that a fault is placed under its leg
        return LegSwap(legs=legs)
