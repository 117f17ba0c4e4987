"""A curve's description, and its quotes as equations in discount factors."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np

from densiq.base import checks
from densiq.base.arrays import Floats, Ints
from densiq.base.checkpoints import checkpoint
from densiq.base.errors import InputError, within
from densiq.market.conventions import Conventions
from densiq.market.curves import YieldCurve
from densiq.market.dates import DateLike, date_of, day_of
from densiq.market.flows import LegTable, LegTerms
from densiq.market.instruments import CurveQuote, Parity
from densiq.market.laying_out import lay_out
from densiq.market.schedules import most_periods
from densiq.market.spline import SplineCurve

MOST_CURVE_QUOTES = 200
_MOST_QUOTED_PERIODS = 5_000  # of one leg: a century of weeks


@dataclass(frozen=True, kw_only=True)
class CurveInput:
    """Either `quotes`, in any order, or increasing `dates` with their `discount_factors`.

    `discounted_on` names the curve that discounts those quoted swaps that are in one currency, where the
    market's own for that currency is not it: cleared quotes, beside trades with foreign collateral.
    """

    quotes: Sequence[CurveQuote] = ()
    dates: Sequence[DateLike] = ()
    discount_factors: Sequence[float] = ()
    discounted_on: str | None = None
    interpolation: Literal["log_linear", "log_cubic"] = "log_linear"

    def __post_init__(self) -> None:
        for name in ("quotes", "dates", "discount_factors"):
            object.__setattr__(self, name, tuple(getattr(self, name)))
        if bool(self.quotes) == bool(self.dates or self.discount_factors):
            raise InputError("quotes", "or dates with discount_factors must be given, and not both")
        if self.discounted_on is not None and not self.quotes:
            raise InputError(
                "discounted_on", f"must be left out with no quotes, got {self.discounted_on!r:.60}"
            )
        checks.one_of("interpolation", self.interpolation, ("log_linear", "log_cubic"))
        if self.interpolation == "log_cubic" and len(self.dates) > MOST_CURVE_QUOTES:
            raise InputError(
                "dates", f"must be at most {MOST_CURVE_QUOTES} for log_cubic, got {len(self.dates)}"
            )
        if len(self.quotes) > MOST_CURVE_QUOTES:
            raise InputError("quotes", f"must be at most {MOST_CURVE_QUOTES}, got {len(self.quotes)}")
        for position, quote in enumerate(self.quotes):
            checks.instance(f"quotes.{position}", quote, CurveQuote, "a quote such as a ParSwap")
        checks.same_length("discount_factors", self.discount_factors, "dates", self.dates)
        for position, factor in enumerate(self.discount_factors):
            checks.positive(f"discount_factors.{position}", factor)

    def quoted_periods(self, name: str, market: Conventions) -> int:
        """About how many periods the quotes hold. A bad quote is left to be refused when it is solved."""
        checkpoint()
        count = 0
        for quote in self.quotes:
            with suppress(InputError):
                for leg in quote.parity(name, market).legs:
                    count += min(
                        most_periods(leg.convention.period, leg.end - leg.start), _MOST_QUOTED_PERIODS
                    )
        return count

    def given_curve(self, name: str, today: int) -> YieldCurve:
        """The curve through `discount_factors`, which may begin with 1 on the valuation date."""
        days, factors = [today], [1.0]
        for position, (when, factor) in enumerate(zip(self.dates, self.discount_factors, strict=True)):
            day = day_of(f"dates.{position}", when)
            if position == 0 and day == today and len(self.dates) > 1:
                if factor != 1:
                    raise InputError("discount_factors.0", f"must be 1 on the valuation date, got {factor}")
                continue
            if day <= days[-1]:
                raise InputError(f"dates.{position}", f"must lie after {date_of(days[-1])}, got {when}")
            days.append(day)
            factors.append(factor)
        return self.through(name, np.array(days), np.log(factors))

    def through(self, name: str, days: Ints, logs: Floats) -> YieldCurve:
        """The curve with these log discount factors, interpolated as was asked."""
        if self.interpolation == "log_cubic":
            return SplineCurve.through(name, days, logs)
        return YieldCurve(name, days, logs)


class Ratios(NamedTuple):
    """P(over) / P(under) on one curve."""

    curve: str
    over: Ints
    under: Ints


class Summands(NamedTuple):
    """Each adds `size` times the product of its ratios to the equation of quote `row`.

    A floating coupon has two: its discount factor, and then its index's growth.
    """

    row: Ints
    size: Floats
    per_quote: Floats
    per_spot: Floats
    ratios: tuple[Ratios, ...]

    def factors(self, curves: Mapping[str, YieldCurve]) -> Floats:
        logs = np.zeros(len(self.row))
        for name, over, under in self.ratios:
            logs += curves[name].log_discounts(over) - curves[name].log_discounts(under)
        return np.exp(logs)


class QuoteEquations:
    """One equation for each quote of a curve. `reach` holds the last day that each reads on each curve."""

    def __init__(self, name: str, given: CurveInput, market: Conventions) -> None:
        self.name, self.given = name, given
        self.quotes = quotes = given.quotes
        if given.discounted_on is not None:
            checks.one_of("discounted_on", given.discounted_on, market.curves)
        parities = []
        for row, quote in enumerate(quotes):
            with within("quotes", row):
                parities.append(quote.parity(name, market))
        self.pairs = [parity.pair for parity in parities]
        self.summands = [*_listed_summands(parities), *_leg_summands(parities, market, given.discounted_on)]
        self.reach = {name: np.zeros(len(quotes), np.int64)}
        for summands in self.summands:
            for curve, over, under in summands.ratios:
                reach = self.reach.setdefault(curve, np.zeros(len(quotes), np.int64))
                np.maximum.at(reach, summands.row, np.where(over == under, 0, np.maximum(over, under)))
        self.pillars = self._pillars()
        self._check_pillars(market.today)

    def _pillars(self) -> Ints:
        """In the order of the quotes: the last day that each needs.

        A late payment may fall on or after the end of the next quote, whose rate would then not depend on its
        own pillar. The earlier quote's pillar is then the end of its accrual.
        """
        pillars: Ints = np.max(list(self.reach.values()), axis=0)
        ends = np.zeros_like(pillars)
        for summands in self.summands:
            for growth in summands.ratios[1:]:
                np.maximum.at(ends, summands.row, growth.under)
        ends = np.where(ends > 0, ends, pillars)
        for row, following in pairwise(ends.argsort().tolist()):
            if ends[row] < ends[following] <= pillars[row]:
                pillars[row] = ends[row]
        return pillars

    def _check_pillars(self, today: int) -> None:
        rows: dict[int, int] = {}
        for row, day in enumerate(self.pillars.tolist()):
            if self.reach[self.name][row] <= today:
                rule = f"must depend on {self.name}, which neither discounts it nor projects an unfixed rate"
                raise InputError(f"quotes.{row}", rule)
            if rows.setdefault(day, row) != row:
                rule = f"must end on a day of its own, got {date_of(day)}, as quotes.{rows[day]} does"
                raise InputError(f"quotes.{row}", rule)


def _listed_summands(parities: list[Parity]) -> Iterator[Summands]:
    by_curve: dict[str, list[tuple[float, ...]]] = {}
    for row, parity in enumerate(parities):
        for size, (curve, over, under), per_quote, per_spot in parity.summands:
            by_curve.setdefault(curve, []).append((row, size, per_quote, per_spot, over, under))
    for curve, entries in by_curve.items():
        rows, sizes, per_quotes, per_spots, overs, unders = map(np.array, zip(*entries, strict=True))
        yield Summands(rows, sizes, per_quotes, per_spots, (Ratios(curve, overs, unders),))


def _leg_summands(
    parities: list[Parity], market: Conventions, discounted_on: str | None
) -> Iterator[Summands]:
    swaps = {row: parity.legs for row, parity in enumerate(parities) if parity.legs}
    across = {row: legs for row, legs in swaps.items() if len({leg.convention.currency for leg in legs}) > 1}
    at_home = {row: legs for row, legs in swaps.items() if row not in across}
    for alike, curve in ((at_home, discounted_on), (across, None)):
        if alike:
            yield from _swap_summands(alike, market, curve)


def _swap_summands(
    swaps: dict[int, tuple[LegTerms, ...]], market: Conventions, discounted_on: str | None
) -> Iterator[Summands]:
    legs = [leg for own in swaps.values() for leg in own]
    rows = np.array([row for row, own in swaps.items() for _ in own], np.int64)
    for row, leg in zip(rows, legs, strict=True):
        if most_periods(leg.convention.period, leg.end - leg.start) > _MOST_QUOTED_PERIODS:
            raise InputError(f"quotes.{row}.tenor", f"must span at most {_MOST_QUOTED_PERIODS:,} periods")
    is_quoted = np.diff(rows, prepend=-1) > 0
    table = LegTable.of(legs)
    laid_out = lay_out(table, market.fixings, after=market.today - 1)
    for position, fault in laid_out.faults.items():
        raise InputError(f"quotes.{rows[position]}", fault.rule)
    for flows in laid_out.flows:
        checkpoint()
        row, zeros = rows[flows.leg], np.zeros(len(flows.leg))
        field = f"quotes.{row[0]}"
        curve = discounted_on or market.discounting(flows.currency, field)
        discount = Ratios(curve, flows.payment, table.start[flows.leg])
        per_quote = is_quoted[flows.leg] * flows.notional * flows.accrual
        yield Summands(row, flows.known - flows.weight, per_quote, zeros, (discount,))
        if flows.index is not None:
            ends = np.where(flows.weight != 0, flows.end, flows.start)  # a rate that is set reads no curve
            growth = Ratios(market.projection(flows.index, field), flows.start, ends)
            yield Summands(row, flows.weight, zeros, zeros, (discount, growth))
