"""European and Bermudan swaptions."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np

from densiq.base import checks
from densiq.base.arrays import Ints
from densiq.base.errors import InputError, Notice
from densiq.market.curves import Gradient
from densiq.market.dates import DateLike, date_of, day_of
from densiq.market.forwards import ForwardSwap, forward_swap
from densiq.market.market import Market
from densiq.market.plausible import check_amount, check_rate, doubts_of_rate
from densiq.market.vol_quotes import keep_list
from densiq.market.vols.cube import swaption_cube
from densiq.rates.rollback import CASH, PHYSICAL
from densiq.rates.short_rate import USUAL_REVERSION
from densiq.trades.bermudans import price_bermudan
from densiq.trades.contracts import MatchedQuote, OptionOnRates, RateContract, coupons_at, match_quote
from densiq.trades.legs import life
from densiq.trades.options import Position, distinct, exercise_value, expired, sign_of
from densiq.trades.trade import Priced

_AT_PAR_YIELD = Notice(
    "settlement_approximated",
    "In the model, settlement at the par yield pays the swap's value times today's ratio of the annuities.",
)


@dataclass(frozen=True, kw_only=True)
class DatedSwaption(OptionOnRates):
    """The right to enter those periods of an index's standard swap that start on or after exercise.

    `start` defaults to the spot lag after the first exercise. `cash` settlement pays the swap's value, and
    `par_yield` its value at a flat yield. With several dates it is a Bermudan, priced in the Gaussian model
    of this `mean_reversion`, and taken not to have been exercised on those that are past.
    """

    index: str
    side: Literal["payer", "receiver"]
    notional: float
    fixed_rate: float
    end: DateLike
    exercise_dates: Sequence[DateLike]
    position: Position = "long"
    start: DateLike | None = None
    spread: float = 0.0
    settlement: Literal["physical", "cash", "par_yield"] = "physical"
    mean_reversion: float = USUAL_REVERSION

    def __post_init__(self) -> None:
        checks.one_of("side", self.side, ("payer", "receiver"))
        checks.one_of("settlement", self.settlement, ("physical", "cash", "par_yield"))
        sign_of(self.position)
        check_amount("notional", self.notional)
        check_rate("fixed_rate", self.fixed_rate)
        check_rate("spread", self.spread)
        keep_list(self, "exercise_dates")
        if not self.exercise_dates:
            raise InputError("exercise_dates", "must hold a date, got none")
        checks.between("mean_reversion", self.mean_reversion, 0, 1)

    def currencies(self, market: Market) -> set[str]:
        return {market.index(self.index).currency}

    def contract(self, market: Market) -> RateContract | None:
        days, start, end = self._days(market)
        if not len(live := days[days >= market.today]):
            return None
        swap = forward_swap(market, self.index, start=start, end=end, exercise=int(live[0]))
        notional = self.notional if self.side == "payer" else -self.notional
        warnings = self._doubts() + swap.warnings
        if self.settlement == "par_yield":
            discount = market.discount_curve(swap.fixed.flows.currency).discount(swap.start)
            notional *= _par_annuity(swap, discount)[0] / swap.annuity
            warnings += (_AT_PAR_YIELD,)
        legs = (
            coupons_at(swap.fixed.flows, notional=-notional, margin=self.fixed_rate),
            coupons_at(swap.floating.flows, notional=notional, margin=self.spread),
        )
        if live[-1] > min(leg.accrual_start[-1] for leg in legs):
            rule = f"must leave each leg a period that starts on or after it, got {date_of(live[-1])}"
            raise InputError(f"exercise_dates.{len(days) - 1}", rule)
        return RateContract(
            index=self.index,
            kind=PHYSICAL if self.settlement == "physical" else CASH,
            size=sign_of(self.position),
            exercises=live,
            legs=legs,
            annuity=abs(notional) * swap.annuity,
            warnings=warnings,
        )

    def price(self, market: Market, *, risk: bool) -> Priced:
        index, (days, start, end) = market.index(self.index), self._days(market)
        if (expiry := int(days[-1])) < market.today:
            return expired(index.currency)
        if len(days) > 1 and days[-2] >= market.today:
            contract = self.contract(market)
            assert contract is not None
            match = partial(self._coterminal, market, start, end, risk)
            return price_bermudan(market, contract, match, reversion=self.mean_reversion, risk=risk)
        swap = forward_swap(market, self.index, start=start, end=end, exercise=expiry)
        strike = self.fixed_rate - self.spread * swap.spread_ratio
        call, size, gradient = self.side == "payer", sign_of(self.position) * self.notional, Gradient()
        annuity, slope = swap.annuity, 0.0
        if self.settlement == "par_yield":
            curve = market.discount_curve(index.currency)
            annuity, slope = _par_annuity(swap, curve.discount(swap.start))

        time_delta, time_by_strike = 0.0, 0.0  # the slopes of the option that is out of the money
        if expiry == market.today:
            option = exercise_value(swap.rate, strike, call=call)
        else:
            cube = swaption_cube(market, self.index)
            section = cube.section(expiry, swap)
            option = section.option(strike, call=call)
            if risk:
                mixture = cube.mixture(expiry, swap)
                time_value = mixture.out_of_the_money(strike)
                time_delta, time_by_strike = mixture.forward_slope(time_value), section.strike_slope(strike)
                cube.add_risk(gradient, mixture, time_value, size * annuity)
        value = size * annuity * option.price
        if risk:
            at_par = self.settlement == "par_yield"
            swap.add_gradient(
                gradient,
                by_rate=size * (annuity * (option.parity + time_delta) + slope * option.price),
                by_annuity=0.0 if at_par else size * option.price,
                by_spread_ratio=size * annuity * self.spread * (option.parity - time_by_strike),
            )
            if at_par:
                gradient.add_discounts(curve.name, swap.start, value)
        return Priced(
            value,
            index.currency,
            gradient,
            self.notional * annuity * option.error,
            {"vol": option.vol, "forward": swap.rate},
            distinct(self._doubts(), swap.warnings, option.warnings),
        )

    def _days(self, market: Market) -> tuple[Ints, int, int]:
        """Those of exercise, and the swap's unadjusted first and last."""
        days = [day_of(f"exercise_dates.{at}", date) for at, date in enumerate(self.exercise_dates)]
        for at in range(1, len(days)):
            if days[at] <= days[at - 1]:
                rule = f"must lie after the date before it, got {date_of(days[at])}"
                raise InputError(f"exercise_dates.{at}", rule)
        index = market.index(self.index)
        start, end = life(self.start, self.end, index, days[0] if self.start is None else market.today)
        return np.array(days), start, end

    def _doubts(self) -> tuple[Notice, ...]:
        return doubts_of_rate("fixed_rate", self.fixed_rate) + doubts_of_rate("spread", self.spread)

    def _coterminal(self, market: Market, start: int, end: int, risk: bool, day: int) -> MatchedQuote:
        plain = replace(self, start=date_of(start), end=date_of(end), position="long", settlement="physical")

        def option_at(strike: float, call: bool) -> DatedSwaption:
            side: Literal["payer", "receiver"] = "payer" if call else "receiver"
            return replace(plain, side=side, fixed_rate=strike, exercise_dates=[date_of(day)])

        return match_quote(
            market, option_at, lambda *_: self.fixed_rate, reversion=self.mean_reversion, risk=risk
        )


def _par_annuity(swap: ForwardSwap, discount: float) -> tuple[float, float]:
    """The fixed leg's annuity when the swap rate discounts each period to the start, and its slope."""
    accruals = swap.fixed.flows.accrual
    growth = 1 + swap.rate * accruals
    terms = discount * accruals / np.cumprod(growth)
    return float(terms.sum()), float(-terms @ np.cumsum(accruals / growth))
