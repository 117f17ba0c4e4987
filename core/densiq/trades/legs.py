"""One leg of a swap, as a user states it."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Literal, TypeVar

from densiq.base import checks
from densiq.base.errors import InputError, Notice
from densiq.market.calendars import LONGEST_LAG, ROLLS, CalendarNames, calendar_names
from densiq.market.dates import DAY_COUNTS, DateLike, Tenor, date_of, day_or_tenor, tenor_of
from densiq.market.flows import LegTerms
from densiq.market.indices import LegConvention, RateIndex
from densiq.market.market import Market
from densiq.market.plausible import check_amount, check_currency, check_rate, doubts_of_rate
from densiq.market.schedules import STUBS

Given = TypeVar("Given")
_SPOT = Tenor(0, 0)


@dataclass(frozen=True, kw_only=True)
class Leg:
    """Coupons at a fixed `rate`, or on an `index` plus `spread`. An overnight index is compounded.

    `currency`, `period`, `day_count` and `calendar` default to the index's, and a fixed leg must state them.
    `notional` may list one for each period, past ones too.

    Each day earns the overnight rate of `lookback` business days before. With `observation_shift`, that rate
    counts for its own days. The last `lockout` business days repeat the rate of the one before them.
    """

    side: Literal["pay", "receive"]
    notional: float | Sequence[float]
    start: DateLike
    end: DateLike
    currency: str | None = None
    rate: float | None = None
    index: str | None = None
    spread: float = 0.0
    period: str | None = None
    day_count: str | None = None
    calendar: CalendarNames | None = None
    roll: str = "modified_following"
    payment_lag: int = 0
    stub: str = "short_first"
    end_of_month: bool = False
    exchange_notional: bool = False
    lookback: int = 0
    observation_shift: bool = False
    lockout: int = 0

    def __post_init__(self) -> None:
        checks.one_of("side", self.side, ("pay", "receive"))
        checks.one_of("roll", self.roll, ROLLS)
        checks.one_of("stub", self.stub, STUBS)
        checks.whole("payment_lag", self.payment_lag, 0, LONGEST_LAG)
        checks.whole("lookback", self.lookback, 0, LONGEST_LAG)
        checks.whole("lockout", self.lockout, 0, LONGEST_LAG)
        if self.observation_shift and not self.lookback:
            raise InputError("lookback", "must be positive with an observation_shift, got 0")
        if (self.rate is None) == (self.index is None):
            raise InputError("rate", "or index must be given, and not both")
        check_rate("spread", self.spread)
        if self.rate is not None:
            check_rate("rate", self.rate)
            if self.spread:
                raise InputError("spread", f"must be left out of a fixed leg, got {self.spread}")
        if self.currency is not None:
            check_currency("currency", self.currency)
        if self.day_count is not None:
            checks.one_of("day_count", self.day_count, DAY_COUNTS)
        if isinstance(self.notional, float | int | Real):
            check_amount("notional", float(self.notional))
        else:
            object.__setattr__(self, "notional", tuple(self.notional))
            for position, amount in enumerate(self.notional):
                if amount != 0:
                    check_amount(f"notional.{position}", amount)

    def terms(self, market: Market) -> LegTerms:
        index = None if self.index is None else market.index(self.index)
        sign = 1.0 if self.side == "receive" else -1.0
        given = self.notional
        notional = tuple(sign * each for each in given) if isinstance(given, Sequence) else sign * given
        start, end = life(self.start, self.end, index, market.today)
        return LegTerms(self._convention(index), start, end, notional, self.rate or self.spread)

    def doubts(self, market: Market) -> tuple[Notice, ...]:
        doubts = doubts_of_rate("A leg's rate or spread", self.rate or self.spread)
        if self.index is not None and self.period is not None:
            index = market.index(self.index)
            if not index.is_overnight and tenor_of("period", self.period) != index.period:
                detail = f"A leg on {self.index} pays every {self.period}. Its forwards span those periods."
                doubts += (Notice("period_not_tenor", detail),)
        return doubts

    def _convention(self, index: RateIndex | None) -> LegConvention:
        if (self.lookback or self.lockout) and (index is None or not index.is_overnight):
            field, days = ("lookback", self.lookback) if self.lookback else ("lockout", self.lockout)
            raise InputError(field, f"must be left out of a leg that is on no overnight index, got {days}")
        if index is None:
            currency, period = _required("currency", self.currency), _required("period", self.period)
            day_count, calendar = _required("day_count", self.day_count), _required("calendar", self.calendar)
        else:
            if self.currency not in (None, index.currency):
                raise InputError(
                    "currency", f"must be {index.currency}, as {self.index} is, got {self.currency}"
                )
            currency, day_count = index.currency, self.day_count or index.day_count
            period = str(index.period) if self.period is None else self.period
            calendar = index.calendar if self.calendar is None else self.calendar
        return LegConvention(
            currency=currency,
            index=self.index,
            period=tenor_of("period", period),
            day_count=day_count,
            calendar=calendar_names("calendar", calendar),
            roll=self.roll,
            payment_lag=self.payment_lag,
            stub=self.stub,
            end_of_month=self.end_of_month,
            exchange_notional=self.exchange_notional,
            lookback=self.lookback,
            observation_shift=self.observation_shift,
            lockout=self.lockout,
        )


def life(start: DateLike | None, end: DateLike, index: RateIndex | None, today: int) -> tuple[int, int]:
    """The unadjusted first and last days. As tenors, `start` runs from spot and `end` from the start."""
    first = _SPOT if start is None else day_or_tenor("start", start, may_be_zero=True)
    if isinstance(first, Tenor):
        if index is None:
            raise InputError("start", f"must be a date on a fixed leg, got {start!r:.60}")
        first = first.after(index.spot(today), "start")
    last = day_or_tenor("end", end)
    if isinstance(last, Tenor):
        last = last.after(first, "end")
    if last <= first:
        raise InputError("end", f"must lie after the start, {date_of(first)}, got {date_of(last)}")
    return first, last


def _required(field: str, value: Given | None) -> Given:
    if value is None:
        raise InputError(field, "is required on a fixed leg")
    return value
