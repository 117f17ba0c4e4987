"""Many trades' amounts summed into a table by time, and a table of prices traced back to the trades.

Every amount counts over one unbroken run of times, so running sums do either in one pass over the
amounts, however many times there are.
"""

from typing import NamedTuple

import numpy as np

from densiq.base.arrays import Floats, Ints
from densiq.base.checkpoints import checkpoint


class Entries(NamedTuple):
    """Each `amount` counts from row `first` up to, but not in, row `stop`.

    A `place` between two columns shares the amount between them.
    """

    trade: Ints
    amount: Floats
    place: Floats
    first: Ints
    stop: Ints


class Ledger:
    def __init__(self, *groups: Entries, rows: int, columns: int) -> None:
        self._groups, self._shape = groups, (rows + 1, columns + 1)

    def table(self, trades: int) -> Floats:
        """The net amounts of the first `trades` trades, by row and column."""
        size = self._shape[0] * self._shape[1]
        changes = np.zeros(size)
        for entries in self._groups:
            checkpoint()
            amount = np.where(entries.trade < trades, entries.amount, 0.0)
            first, stop, right = self._cells(entries)
            for shift, part in enumerate((amount * (1 - right), amount * right)):
                changes += np.bincount(stop + shift, part, size) - np.bincount(first + shift, part, size)
        # Summed from the end, so that nothing is left once all is paid.
        return np.ascontiguousarray(changes.reshape(self._shape)[:0:-1, :-1].cumsum(axis=0)[::-1])

    def shares(self, prices: Floats, trades: int) -> Floats:
        """Each trade's part of `(table * price).sum()`, for each of several tables of `prices`."""
        sums = np.pad(prices.cumsum(axis=1), ((0, 0), (1, 0), (0, 1))).reshape(len(prices), -1)
        shares = np.zeros((len(prices), trades))
        for entries in self._groups:
            checkpoint()
            first, stop, right = self._cells(entries)
            for share, total in zip(shares, sums, strict=True):
                if total.any():
                    low, high = total[stop] - total[first], total[stop + 1] - total[first + 1]
                    share += np.bincount(entries.trade, entries.amount * (low + right * (high - low)), trades)
        return shares

    def _cells(self, entries: Entries) -> tuple[Ints, Ints, Floats]:
        column, width = entries.place.astype(np.int64), self._shape[1]
        return entries.first * width + column, entries.stop * width + column, entries.place - column
