"""Many amounts summed into a table by time, and a table of prices traced back to the amounts.

Every amount counts over one unbroken run of rows, so running sums do either in one pass over the amounts,
however many rows there are. It counts from row `first` up to, but not in, row `stop`, and in part of a row if
they are not whole. A `place` between two columns shares the amount between them. Places wrap around, so a
table need only be as wide as what one row holds.
"""

import numpy as np

from densiq.base.arrays import Floats
from densiq.base.jit import compiled


def no_changes(rows: int, *columns: int) -> Floats:
    return np.zeros((rows + 2, *columns))


def net_table(changes: Floats) -> Floats:
    """Summed from the end, so that nothing is left once all is paid."""
    return np.ascontiguousarray(changes[-2:0:-1].cumsum(axis=0)[::-1])


def running_totals(prices: Floats) -> Floats:
    """The transpose of `net_table`."""
    totals = no_changes(*prices.shape)
    prices.cumsum(axis=0, out=totals[1:-1])
    return totals


@compiled
def enter(changes: Floats, amount: float, place: float, first: float, stop: float) -> None:
    left, right, share = _columns(place, changes.shape[1])
    for edge, signed in ((stop, amount), (first, -amount)):
        if edge > 0 and first < stop:
            row = int(edge)
            later = signed * (edge - row)
            changes[row, left] += (signed - later) * (1 - share)
            changes[row, right] += (signed - later) * share
            changes[row + 1, left] += later * (1 - share)
            changes[row + 1, right] += later * share


@compiled
def read(totals: Floats, place: float, first: float, stop: float) -> float:
    """The transpose of `enter`: the sum of the prices that a unit amount meets."""
    left, right, share = _columns(place, totals.shape[1])
    price = 0.0
    for edge, sign in ((stop, 1.0), (first, -1.0)):
        if edge > 0 and first < stop:
            row = int(edge)
            before = totals[row, left] * (1 - share) + totals[row, right] * share
            after = totals[row + 1, left] * (1 - share) + totals[row + 1, right] * share
            price += sign * (before + (edge - row) * (after - before))
    return price


@compiled
def enter_payments(changes: Floats, amounts: Floats, places: Floats, stops: Floats) -> None:
    """Amounts that count from today."""
    for at in range(len(amounts)):
        enter(changes, amounts[at], places[at], 0.0, stops[at])


@compiled
def read_payments(totals: Floats, places: Floats, stops: Floats) -> Floats:
    prices = np.empty(len(places))
    for at in range(len(places)):
        prices[at] = read(totals, places[at], 0.0, stops[at])
    return prices


@compiled
def _columns(place: float, width: int) -> tuple[int, int, float]:
    """Those on either side of a place, and the second one's share."""
    column = int(place)
    left = column % width if column >= width else column
    return left, left + 1 if left + 1 < width else 0, place - column
