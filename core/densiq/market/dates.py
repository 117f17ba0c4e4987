"""Days, tenors and day counts.

Inside the engine a date is a *day*: a whole number of days from 1970-01-01, as in numpy's `datetime64[D]`.
"""

import re
from datetime import date
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from densiq.base.arrays import Floats, Ints
from densiq.base.errors import InputError
from densiq.base.jit import compiled

DAYS_A_YEAR = 365.0  # time on curves, vols and hazards is Actual/365 Fixed
_EPOCH = date(1970, 1, 1).toordinal()
# The tables run from 1970 to 2199. Dates stay inside them by more than any lag or roll can add.
FIRST_DATE, LAST_DATE = date(1972, 1, 1), date(2189, 12, 31)
FIRST_DAY, LAST_DAY = FIRST_DATE.toordinal() - _EPOCH, LAST_DATE.toordinal() - _EPOCH
# Months count from January 1970.
MONTH_STARTS = np.arange("1970-01", "2200-01", dtype="datetime64[M]").astype("datetime64[D]").astype(np.int64)
TABLE_DAYS = int(MONTH_STARTS[-1])

DAY_COUNTS = ("ACT/360", "ACT/365F", "30/360", "30E/360", "ACT/ACT")
_ACT_360, _ACT_365, _EUROBOND_BASIS, _ACT_ACT = map(
    DAY_COUNTS.index, ("ACT/360", "ACT/365F", "30E/360", "ACT/ACT")
)
_TENOR = re.compile(r"(?:([0-9]{1,3})Y)?(?:([0-9]{1,4})M)?|([0-9]{1,4})W|([0-9]{1,5})D")

DateLike = date | str


class Tenor(NamedTuple):
    """A length of time. One of its parts is zero."""

    months: int
    days: int

    def after(self, day: int, field: str = "tenor") -> int:
        """The unadjusted day that lies this long after `day`."""
        later = add_months(day, self.months) + self.days
        if later > LAST_DAY:
            raise InputError(field, f"must end by {LAST_DATE}, got {self} from {date_of(day)}")
        return later

    def __str__(self) -> str:
        if self.months:
            return f"{self.months}M" if self.months % 12 else f"{self.months // 12}Y"
        return f"{self.days}D" if self.days % 7 or not self.days else f"{self.days // 7}W"


def tenor_of(field: str, text: str, *, may_be_zero: bool = False) -> Tenor:
    tenor = _parsed_tenor(text) if isinstance(text, str) else None
    if tenor is None or not (may_be_zero or any(tenor)):
        raise InputError(field, f"must be a positive tenor such as 1W, 6M or 10Y, got {text!r:.60}")
    return tenor


@lru_cache(maxsize=1024)
def _parsed_tenor(text: str) -> Tenor | None:
    found = _TENOR.fullmatch(text.upper())
    if not text or found is None:
        return None
    years, months, weeks, days = (int(part or 0) for part in found.groups())
    return Tenor(12 * years + months, 7 * weeks + days)


def day_of(field: str, value: DateLike) -> int:
    try:
        day = (date.fromisoformat(value) if isinstance(value, str) else value).toordinal() - _EPOCH
    except (ValueError, AttributeError):
        raise InputError(field, f"must be a date such as 2026-03-18, got {value!r:.60}") from None
    if not FIRST_DAY <= day <= LAST_DAY:
        raise InputError(field, f"must lie between {FIRST_DATE} and {LAST_DATE}, got {value}")
    return day


def day_or_tenor(field: str, value: DateLike, *, may_be_zero: bool = False) -> int | Tenor:
    if isinstance(value, str) and value[-1:].isalpha():
        return tenor_of(field, value, may_be_zero=may_be_zero)
    return day_of(field, value)


def date_of(day: int) -> date:
    return date.fromordinal(int(day) + _EPOCH)


def dates_of(days: Ints) -> list[date]:
    dates: list[date] = days.astype("datetime64[D]").tolist()
    return dates


def year_fraction(day_count: str, start: int, end: int) -> float:
    return accrual(DAY_COUNTS.index(day_count), start, end)


@compiled
def month_of(day: int) -> int:
    month = day * 4800 // 146_097  # the months and days of 400 years: at most one month out
    if MONTH_STARTS[month] > day:
        return month - 1
    return month + 1 if MONTH_STARTS[month + 1] <= day else month


@compiled
def month_end(day: int) -> int:
    return int(MONTH_STARTS[month_of(day) + 1]) - 1


@compiled
def add_months(day: int, months: int) -> int:
    """The same day of the month, or the last of a shorter one. Stops at the tables' ends."""
    month = month_of(day)
    later = min(max(month + months, 0), len(MONTH_STARTS) - 2)
    return int(min(MONTH_STARTS[later] + day - MONTH_STARTS[month], MONTH_STARTS[later + 1] - 1))


@compiled
def accrual(day_count: int, start: int, end: int) -> float:
    """The day count fractions of the 2006 ISDA Definitions, section 4.16."""
    if day_count == _ACT_360:
        return (end - start) / 360
    if day_count == _ACT_365:
        return (end - start) / 365
    first, last = month_of(start), month_of(end)
    if day_count == _ACT_ACT:
        return last // 12 - first // 12 + _share_of_year(end, last) - _share_of_year(start, first)
    start_day = min(start - MONTH_STARTS[first] + 1, 30)
    end_day = end - MONTH_STARTS[last] + 1
    if day_count == _EUROBOND_BASIS or start_day == 30:
        end_day = min(end_day, 30)
    return float(30 * (last - first) + end_day - start_day) / 360


@compiled
def _share_of_year(day: int, month: int) -> float:
    january = month - month % 12
    return float((day - MONTH_STARTS[january]) / (MONTH_STARTS[january + 12] - MONTH_STARTS[january]))


@compiled
def accruals(day_count: int, starts: Ints, ends: Ints) -> Floats:
    fractions = np.empty(len(starts))
    for period in range(len(starts)):
        fractions[period] = accrual(day_count, starts[period], ends[period])
    return fractions
