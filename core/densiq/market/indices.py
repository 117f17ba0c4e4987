"""Rate indices, as data: how each fixes, and its standard swap."""

from dataclasses import dataclass, field
from typing import NamedTuple

from densiq.base import checks
from densiq.base.arrays import Ints
from densiq.market.calendars import LONGEST_LAG, Calendar, CalendarNames, calendar_names, calendar_of
from densiq.market.dates import DAY_COUNTS, Tenor, tenor_of
from densiq.market.plausible import check_currency


class LegConvention(NamedTuple):
    """All that legs must share to be laid out together. `index` is None for a fixed leg."""

    currency: str
    index: str | None  # type: ignore[assignment]  # hides the method of tuples
    period: Tenor
    day_count: str
    calendar: tuple[str, ...]
    roll: str = "modified_following"
    payment_lag: int = 0
    stub: str = "short_first"
    end_of_month: bool = False
    exchange_notional: bool = False
    lookback: int = 0
    observation_shift: bool = False
    lockout: int = 0


@dataclass(frozen=True, kw_only=True)
class RateIndex:
    """An Ibor index of some `tenor`, which fixes `spot_lag` business days ahead, or else an overnight one.

    Its standard swap starts `spot_lag` business days ahead and pays `payment_lag` late. The floating leg
    pays every `tenor`, or, if overnight, compounds over `fixed_period`.
    """

    currency: str
    calendar: CalendarNames
    day_count: str = "ACT/360"
    tenor: str | None = None
    spot_lag: int = 2
    payment_lag: int = 0
    fixed_period: str = "1Y"
    fixed_day_count: str | None = None  # the index's own, if left out
    fixed_leg: LegConvention = field(init=False, repr=False, compare=False)
    period: Tenor = field(init=False, repr=False, compare=False)  # of the floating leg

    def __post_init__(self) -> None:
        check_currency("currency", self.currency)
        checks.one_of("day_count", self.day_count, DAY_COUNTS if self.tenor else ("ACT/360", "ACT/365F"))
        fixed_day_count = self.fixed_day_count or self.day_count
        checks.one_of("fixed_day_count", fixed_day_count, DAY_COUNTS)
        checks.whole("spot_lag", self.spot_lag, 0, LONGEST_LAG)
        checks.whole("payment_lag", self.payment_lag, 0, LONGEST_LAG)
        fixed_leg = LegConvention(
            currency=self.currency,
            index=None,
            period=tenor_of("fixed_period", self.fixed_period),
            day_count=fixed_day_count,
            calendar=calendar_names("calendar", self.calendar),
            payment_lag=self.payment_lag,
        )
        object.__setattr__(self, "fixed_leg", fixed_leg)
        period = fixed_leg.period if self.tenor is None else tenor_of("tenor", self.tenor)
        object.__setattr__(self, "period", period)

    @property
    def is_overnight(self) -> bool:
        return self.tenor is None

    @property
    def business_days(self) -> Calendar:
        return calendar_of(*self.fixed_leg.calendar)

    def floating_leg(self, name: str) -> LegConvention:
        """That of the standard swap, given the index's own name."""
        return self.fixed_leg._replace(index=name, period=self.period, day_count=self.day_count)

    def fixing_days(self, starts: Ints) -> Ints:
        """When a rate that is set in advance fixes, for periods with these starts."""
        if self.spot_lag:
            return self.business_days.advance_each(starts, -self.spot_lag)
        return self.business_days.advance_each(starts + 1, -1)

    def spot(self, day: int) -> int:
        """The start of a swap that is dealt on `day`, or on the next business day if that is none."""
        calendar = self.business_days
        return calendar.advance(calendar.advance(day, 0), self.spot_lag)


INDICES = {
    "EUR-ESTR": RateIndex(currency="EUR", calendar="TARGET", payment_lag=1),
    "USD-SOFR": RateIndex(currency="USD", calendar="US-SOFR", payment_lag=2),
    "GBP-SONIA": RateIndex(currency="GBP", calendar="UK", day_count="ACT/365F", spot_lag=0),
    "JPY-TONA": RateIndex(currency="JPY", calendar="JP", day_count="ACT/365F", payment_lag=2),
    "CHF-SARON": RateIndex(currency="CHF", calendar="CH", payment_lag=2),
    **{
        f"EUR-EURIBOR-{tenor}": RateIndex(
            currency="EUR", calendar="TARGET", tenor=tenor, fixed_day_count="30E/360"
        )
        for tenor in ("1M", "3M", "6M", "12M")
    },
}
