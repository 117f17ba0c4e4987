"""Business days and roll rules.

Holidays are QuantLib's. It is imported when a calendar is first needed and asked only for lists of
holidays, which do not depend on its global evaluation date. Everything else is a look-up in two tables.
"""

import importlib
import threading
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any

import numpy as np

from densiq.base import checks
from densiq.base.arrays import Bools, Ints
from densiq.base.errors import InputError
from densiq.base.jit import compiled
from densiq.market.dates import TABLE_DAYS, Tenor, month_end, month_of

ROLLS = ("unadjusted", "following", "modified_following", "preceding", "modified_preceding")
_UNADJUSTED, _FOLLOWING = ROLLS.index("unadjusted"), ROLLS.index("following")
_MODIFIED_FOLLOWING, _MODIFIED_PRECEDING = (
    ROLLS.index("modified_following"),
    ROLLS.index("modified_preceding"),
)
LONGEST_LAG = 30  # business days

# QuantLib's class, and its market where it has several.
_SOURCES = {
    "TARGET": "TARGET",
    "US-SOFR": "UnitedStates.SOFR",
    "US": "UnitedStates.Settlement",
    "US-FED": "UnitedStates.FederalReserve",
    "US-BOND": "UnitedStates.GovernmentBond",
    "US-NYSE": "UnitedStates.NYSE",
    "UK": "UnitedKingdom.Settlement",
    "JP": "Japan",
    "CH": "Switzerland",
    "AU": "Australia",
    "CA": "Canada",
    "CZ": "CzechRepublic",
    "DK": "Denmark",
    "HU": "Hungary",
    "MX": "Mexico",
    "NO": "Norway",
    "NZ": "NewZealand",
    "PL": "Poland",
    "SE": "Sweden",
    "ZA": "SouthAfrica",
    "WEEKENDS": "WeekendsOnly",
}
CALENDARS = tuple(_SOURCES)
_SERIAL_OF_1970 = 25_569
_QUANTLIB = threading.Lock()

CalendarNames = str | Sequence[str]


@dataclass(frozen=True, slots=True, eq=False)
class Calendar:
    """`business` lists the business days, and `rank[day]` counts those before `day`."""

    business: Ints
    rank: Ints

    def is_open(self, day: int) -> bool:
        return bool(self.rank[day + 1] > self.rank[day])

    def adjust(self, day: int, roll: str = "modified_following") -> int:
        return adjusted(self.business, self.rank, day, ROLLS.index(roll))

    def advance(self, day: int, count: int) -> int:
        """`count` business days later, or earlier if negative. With 0, the first on or after `day`."""
        return int(self.business[self.rank[day + (count > 0)] + count - (count > 0)])

    def advance_each(self, days: Ints, count: int) -> Ints:
        return _advanced(self.business, self.rank, days, count)

    def maturity(self, start: int, tenor: Tenor, field: str = "tenor") -> int:
        """The end of a deposit or an FX forward: from a month's last business day, another month's last."""
        end = tenor.after(start, field)
        if not tenor.months:
            return self.adjust(end, "following")
        is_last = self.advance(start, 1) > month_end(start)
        return self.adjust(month_end(end) if is_last else end)


def calendar_names(field: str, names: CalendarNames) -> tuple[str, ...]:
    """Checked, and in one order."""
    listed = (names,) if isinstance(names, str) else tuple(names)
    if not listed:
        raise InputError(field, "must name at least one calendar, got none")
    for name in listed:
        checks.one_of(field, name, CALENDARS)
    return tuple(sorted(set(listed)))


@lru_cache(maxsize=64)  # 1.2 MB each
def calendar_of(*names: str) -> Calendar:
    """The joint calendar: open when all of `names` are."""
    is_open = np.logical_and.reduce([_open_days(name) for name in names])
    return Calendar(np.flatnonzero(is_open), np.concatenate(([0], np.cumsum(is_open))))


@cache
def _open_days(name: str) -> Bools:
    with _QUANTLIB:
        quantlib: Any = importlib.import_module("QuantLib")
        country, _, market = _SOURCES[name].partition(".")
        kind = getattr(quantlib, country)
        source = kind(getattr(kind, market)) if market else kind()
        first, last = (quantlib.Date(_SERIAL_OF_1970 + day) for day in (0, TABLE_DAYS - 1))
        holidays = [holiday.serialNumber() - _SERIAL_OF_1970 for holiday in source.holidayList(first, last)]
    return np.is_busday(np.arange(TABLE_DAYS).astype("datetime64[D]"), holidays=np.array(holidays, "M8[D]"))


@compiled
def adjusted(business: Ints, rank: Ints, day: int, roll: int) -> int:
    after = int(business[rank[day]])
    if roll == _UNADJUSTED or after == day:
        return day
    before = int(business[rank[day] - 1])
    if roll == _MODIFIED_FOLLOWING:
        return after if month_of(after) == month_of(day) else before
    if roll == _MODIFIED_PRECEDING:
        return before if month_of(before) == month_of(day) else after
    return after if roll == _FOLLOWING else before


@compiled
def _advanced(business: Ints, rank: Ints, days: Ints, count: int) -> Ints:
    later = np.empty(len(days), np.int64)
    ahead = 1 if count > 0 else 0
    for at in range(len(days)):
        later[at] = business[rank[days[at] + ahead] + count - ahead]
    return later
