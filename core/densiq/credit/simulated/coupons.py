"""The unpaid coupons of many swaps, as flat arrays."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from densiq.base.arrays import Floats, Ints
from densiq.base.errors import InputError, Notice
from densiq.credit.curves import SAME_DATE
from densiq.credit.trades import Swap

_MOST_COUPONS = 2_000_000  # a leg; each takes some 300 bytes on its way to the bond grid


class Coupons(NamedTuple):
    """One leg of every swap. `notional` is positive for a payer, and `rate` is NaN where it is not set."""

    trade: Ints
    start: Floats
    end: Floats
    notional: Floats
    rate: Floats


def legs(swaps: Mapping[int, Swap]) -> tuple[Coupons, Coupons]:
    """The fixed and the floating legs of swaps, which are keyed by their place among the trades."""
    terms = swaps.values()
    fixed = _leg(swaps, [swap.period for swap in terms], [swap.fixed_rate for swap in terms])
    floating = _leg(
        swaps,
        [swap.floating_period or swap.period for swap in terms],
        [np.nan if swap.current_fixing is None else swap.current_fixing for swap in terms],
    )
    return fixed, floating._replace(rate=np.where(floating.start > 0, np.nan, floating.rate))


def stub_notices(swaps: Mapping[int, Swap]) -> list[Notice]:
    """A mistyped period looks like a stub, so stubs are pointed out."""
    uneven = [index for index, swap in swaps.items() if not swap.even]
    if not uneven:
        return []
    detail = (
        f"The periods of {len(uneven)} of the swaps, first trade {uneven[0]}, do not divide their lives. "
        "Each such leg has one short period, at the end that `stub` names."
    )
    return [Notice("stub_period", detail)]


def _leg(swaps: Mapping[int, Swap], periods: list[float], rates: list[float]) -> Coupons:
    rows = [(swap.start, swap.end, swap.sign * swap.notional, swap.stub == "last") for swap in swaps.values()]
    first, last, notional, stub_last = np.array(rows, np.float64).reshape(-1, 4).T
    even = (last - first) / np.rint((last - first) / periods).clip(1)
    period = np.where(np.abs(even - periods) <= SAME_DATE, even, periods)
    counts = np.ceil((last - first - SAME_DATE) / period).clip(1).astype(np.int64)
    if counts.sum() > _MOST_COUPONS:
        rule = f"must have at most {_MOST_COUPONS:,} coupons a leg, got {counts.sum():,}"
        raise InputError("trades", f"{rule}; merge swaps that share their dates")
    origin = np.where(stub_last, first, last - counts * period)
    swap = np.repeat(np.arange(len(counts)), counts)
    number = np.arange(len(swap)) - (counts.cumsum() - counts)[swap]
    start = origin[swap] + number * period[swap]
    end = np.where(number == counts[swap] - 1, last[swap], start + period[swap])
    start = np.where(number == 0, first[swap], start)
    start[np.abs(start) <= SAME_DATE] = 0.0
    unpaid = end > SAME_DATE
    swap, places = swap[unpaid], np.fromiter(swaps, np.int64)
    return Coupons(places[swap], start[unpaid], end[unpaid], notional[swap], np.array(rates)[swap])
