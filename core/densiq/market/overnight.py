"""An overnight rate, compounded day by day: from fixings, or from a curve where a lookback or lockout keeps
the product from collapsing to a ratio of two discount factors.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from densiq.base.arrays import Floats, Ints
from densiq.base.jit import compiled
from densiq.market.curves import CurveRead, YieldCurve
from densiq.market.dates import year_fraction
from densiq.market.indices import RateIndex

_NO_SLOPES = np.empty(0)


class Observation(NamedTuple):
    """Each day earns the rate of `lookback` business days before. The last `lockout` days keep one rate."""

    lookback: int = 0
    lockout: int = 0


SAME_DAY = Observation()


class Compounded(NamedTuple):
    """The growth of 1 over the known part of each period, and the day that this has `reached`.

    Where a rate is missing, the growth is NaN and the day is that rate's.
    """

    growth: Floats
    reached: Ints


def compounded(
    index: RateIndex,
    rates: Floats,
    starts: Ints,
    ends: Ints,
    observation: Observation,
    by_log_growth: Floats = _NO_SLOPES,
    by_rate: Floats = _NO_SLOPES,
) -> Compounded:
    """`rates` are by day, and the last may be NaN. Any slopes `by_log_growth` are added to `by_rate`."""
    calendar, one_day = index.business_days, year_fraction(index.day_count, 0, 1)
    growth, reached = np.ones(len(starts)), starts.copy()
    _compound(
        rates,
        calendar.business,
        calendar.rank,
        one_day,
        *observation,
        ends,
        growth,
        reached,
        by_log_growth,
        by_rate,
    )
    return Compounded(growth, reached)


class DailyForwards:
    """A curve's overnight rates, compounded over periods of which nothing is fixed."""

    def __init__(
        self, index: RateIndex, curve: YieldCurve, starts: Ints, ends: Ints, observation: Observation
    ) -> None:
        calendar, self._curve = index.business_days, curve.name
        self._days = calendar.business[calendar.rank[curve.days[0]] : calendar.rank[ends.max()] + 1]
        self._accruals = np.diff(self._days) * year_fraction(index.day_count, 0, 1)
        self._interest = np.expm1(-np.diff(curve.log_discounts(self._days)))
        self._rates = np.zeros(self._days[-1] + 1)
        self._rates[self._days[:-1]] = self._interest / self._accruals
        self._compounded = partial(compounded, index, self._rates, starts, ends, observation)

    def growth(self) -> Floats:
        return self._compounded().growth

    def read(self, by_log_growth: Floats) -> CurveRead:
        by_rate = np.zeros(len(self._rates))
        self._compounded(by_log_growth, by_rate)
        by_log_ratio = by_rate[self._days[:-1]] * (1 + self._interest) / self._accruals
        return CurveRead(self._curve, self._days, np.diff(by_log_ratio, prepend=0.0, append=0.0))


@compiled
def _compound(
    rates: Floats,
    business: Ints,
    rank: Ints,
    one_day: float,
    lookback: int,
    lockout: int,
    ends: Ints,
    growth: Floats,
    reached: Ints,
    by_log_growth: Floats,
    by_rate: Floats,
) -> None:
    last_known = len(rates) - 1
    for period in range(len(ends)):
        day, end = reached[period], ends[period]
        position = rank[day + 1] - 1  # a holiday earns the rate of the business day before it
        locked = rank[end] - 1 - lockout
        while day < end:
            fixing = business[min(position, locked) - lookback]
            if fixing > last_known or math.isnan(rates[fixing]):
                if fixing < last_known:
                    growth[period], day = math.nan, fixing
                break
            position += 1
            until = min(business[position], end)
            factor = 1 + rates[fixing] * (until - day) * one_day
            growth[period] *= factor
            if len(by_rate):
                by_rate[fixing] += by_log_growth[period] * (until - day) * one_day / factor
            day = until
        reached[period] = day
