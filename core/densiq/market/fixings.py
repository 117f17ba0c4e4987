"""What is known of the indices on the valuation date."""

import re
from collections.abc import Mapping

import numpy as np

from densiq.base import checks
from densiq.base.arrays import Floats, Ints
from densiq.base.errors import InputError, Notice
from densiq.market.dates import DateLike, date_of, day_of
from densiq.market.indices import RateIndex
from densiq.market.overnight import SAME_DAY, Compounded, Observation, compounded
from densiq.market.plausible import check_amount, check_rate, doubts_of_fx_rate, doubts_of_rate

# An index and the tenor of its standard swap, as in EUR-EURIBOR-6M-10Y.
_SWAP_RATE = re.compile("(.+)-[0-9]+[YM]")


class Fixings:
    """The fixings of indices and currency pairs, up to `today`. `doubts` holds the warnings about each."""

    def __init__(
        self,
        today: int,
        indices: Mapping[str, RateIndex],
        given: Mapping[str, Mapping[DateLike, float]],
        spots: Mapping[str, float],
    ) -> None:
        self.today = today
        self.indices = indices
        self.doubts: dict[str, tuple[Notice, ...]] = {}
        self._none = np.full(today + 1, np.nan)
        self._by_day = {name: self._table(name, rates, spots.get(name)) for name, rates in given.items()}

    def _table(self, name: str, rates: Mapping[DateLike, float], spot: float | None) -> Floats:
        """`spot` is today's, if the name is a pair's."""
        if spot is None:
            swap_rate = _SWAP_RATE.fullmatch(name)
            self.index(swap_rate[1] if swap_rate and name not in self.indices else name, f"fixings.{name}")
        table, later, check = self._none.copy(), 0, check_rate if spot is None else check_amount
        for when, rate in rates.items():
            field = f"fixings.{name}.{when}"
            day = day_of(field, when)
            check(field, rate)
            if day > self.today:
                later += 1
            else:
                table[day] = rate
        if spot is None:
            doubts = doubts_of_rate(f"A fixing of {name}", max(rates.values(), key=abs, default=0.0))
        else:
            latest = table[~np.isnan(table)][-1:]  # old ones may be far from the spot
            doubts = doubts_of_fx_rate(f"The last fixing of {name}", latest[0], spot) if len(latest) else ()
        if later:
            detail = f"{later} fixings of {name} lie after the valuation date, and are not used."
            doubts += (Notice("fixings_unused", detail),)
        self.doubts[name] = doubts
        return table

    def index(self, name: str, field: str = "index") -> RateIndex:
        checks.one_of(field, name, self.indices)
        return self.indices[name]

    def rates(self, name: str) -> Floats:
        """By day, up to today. NaN where none is given."""
        return self._by_day.get(name, self._none)

    def compounded(
        self, name: str, starts: Ints, ends: Ints, observation: Observation = SAME_DAY
    ) -> Compounded:
        """An overnight index, over the part of each period that is fixed."""
        return compounded(self.indices[name], self.rates(name), starts, ends, observation)


def missing_fixing(field: str, name: str, day: int) -> InputError:
    return InputError(field, f"needs the fixing of {name} on {date_of(day)}, which market.fixings lacks")
