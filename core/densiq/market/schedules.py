"""The accrual periods of many legs at once."""

from typing import NamedTuple

import numpy as np

from densiq.base.arrays import Ints
from densiq.base.jit import compiled
from densiq.market.calendars import ROLLS, Calendar, adjusted
from densiq.market.dates import Tenor, add_months, month_end

STUBS = ("short_first", "long_first", "short_last", "long_last")
_SHORTEST_MONTH, _LONGEST_MONTH = 28, 31


class Periods(NamedTuple):
    """Each leg's periods in order, between adjusted days. `leg` is a position among those given."""

    leg: Ints
    start: Ints
    end: Ints


def most_periods(period: Tenor, days: int, *, legs: int = 1) -> int:
    """In so many legs, whose lives sum to `days`."""
    return days // (_SHORTEST_MONTH * period.months + period.days) + 2 * legs


def periods(
    starts: Ints,
    ends: Ints,
    period: Tenor,
    calendar: Calendar,
    roll: str = "modified_following",
    stub: str = "short_first",
    end_of_month: bool = False,
) -> Periods:
    """Days are counted off from the unadjusted end that has no stub, and then adjusted.

    With `end_of_month`, if no business day follows that end in its month, they are all month ends.
    A period that adjustment leaves empty is dropped.
    """
    room = most_periods(period, int((ends - starts).sum()), legs=len(starts))
    table = np.empty((3, room), dtype=np.int64)
    count = _fill(
        table,
        starts,
        ends,
        period.months,
        period.days,
        calendar.business,
        calendar.rank,
        ROLLS.index(roll),
        stub.endswith("first"),
        stub.startswith("long"),
        end_of_month and period.months > 0,
    )
    return Periods(table[0, :count], table[1, :count], table[2, :count])


@compiled
def _fill(
    table: Ints,
    starts: Ints,
    ends: Ints,
    months: int,
    days: int,
    business: Ints,
    rank: Ints,
    roll: int,
    backward: bool,
    long_stub: bool,
    end_of_month: bool,
) -> int:
    count = 0
    direction = -1 if backward else 1
    for leg in range(len(starts)):
        start, end = starts[leg], ends[leg]
        seed, far = (end, start) if backward else (start, end)
        to_month_end = end_of_month and business[rank[seed + 1]] > month_end(seed)
        previous, last = adjusted(business, rank, start, roll), adjusted(business, rank, end, roll)

        # Periods are counted before the move to month ends, which would open a stub of a day or two.
        from_last_day = end_of_month and seed == month_end(seed)
        stub_end = previous if backward else last
        # This many steps surely stop a month short of the far end.
        steps = max(abs(far - seed) - 2 * _LONGEST_MONTH, 0) // (_LONGEST_MONTH * months + days)
        day, is_whole = seed, False
        while direction * (far - day) > 0 and not is_whole:
            steps += 1
            day = _step(seed, direction * steps, months, days, from_last_day)
            is_whole = abs(far - day) < _SHORTEST_MONTH and adjusted(business, rank, day, roll) == stub_end
        if long_stub and not is_whole and steps > 1:
            steps -= 1

        for step in range(1, steps + 1):
            day = last
            if step < steps:
                unadjusted = _step(seed, step - steps if backward else step, months, days, to_month_end)
                day = min(adjusted(business, rank, unadjusted, roll), last)
            if day > previous:
                table[0, count], table[1, count], table[2, count] = leg, previous, day
                count += 1
                previous = day
    return count


@compiled
def _step(seed: int, steps: int, months: int, days: int, to_month_end: bool) -> int:
    day = add_months(seed, steps * months) + steps * days
    return month_end(day) if to_month_end else day
