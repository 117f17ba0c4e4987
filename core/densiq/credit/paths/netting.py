"""Linear trades as net positions, so that a path costs the same for any number of them.

- Bonds: exp(-b z - b^2 / 2) = sum of (-b)^k / sqrt(k!) h_k(z), in the orthonormal Hermite polynomials h_k.
  So any number of flows is one short polynomial in z, whose mean is exact wherever it is cut.
- Deposits: what a floating coupon's loan is worth when it turns to cash rolls on at the short rate, which
  keeps its mean. An overnight loan's two bonds do so as each matures. An Ibor loan's do at its fixing, where
  they are worth

      (e - s) x - (e^2 - s^2) (x^2 - var(x)) / 2

  for a move x of the short rate, with s and e the durations to the loan's start and end. The next term has
  e^2 var(x) / 2 of the first one's deviation: 2e-4 for a half-yearly coupon after a move of 4%.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from densiq.base.arrays import Floats, Ints
from densiq.base.checkpoints import checkpoint
from densiq.base.jit import compiled
from densiq.credit.paths import ledger
from densiq.credit.paths.ledger import enter, read
from densiq.credit.paths.problem import OwnedFlows, Positions, RiskFactors
from densiq.credit.paths.timeline import Rows, TimeGrid, places
from densiq.rates.flows import Flows
from densiq.rates.short_rate import ShortRate, duration, duration_of

# A deposit is a sum of these: 1, x and x^2 - var(x).
DEPOSIT_TERMS = 3
# A flow keeps its value today when it is shared between the two nearest bonds. After a move of 5% in
# rates, it is then off by (0.05 spacing)^2 / 8 = 5e-6 of itself, and by nothing on average. Its duration is
# off by reversion spacing^2 / 8, so the spacing shrinks once the reversion passes this one.
_BOND_SPACING, _FAST_REVERSION = 0.125, 0.25
# A flow that counts for part of a cell may be this many years past at its middle.
_LONGEST_PAST = 1.0
# The first term left out of a bond's series is below this share of the bond, in root mean square.
_SERIES_ERROR = 1e-6


class NetBook(NamedTuple):
    """By currency and row: the series' `coefficients`, and `deposits` by anchor and term. Anchors wrap around
    their axis. `equities` are by row and price. A charge's slopes in them have the same shape.
    """

    coefficients: Floats
    deposits: Floats
    equities: Floats


class Reach(NamedTuple):
    """The dates of the `anchors`. By currency and row, those from `first` up to `stop` hold a deposit."""

    anchors: Ints
    first: Ints
    stop: Ints


class FlowSlopes(NamedTuple):
    value: Floats
    lent: Floats


class _Placed(NamedTuple):
    """By flow: the rows in which it is `unpaid`, those before its fixing and before its period's end, and
    the places of those two times among the anchors. Only a period that compounds reads its end.
    """

    unpaid: Floats
    unset: Ints
    unended: Ints
    set_at: Floats
    ended_at: Floats


def bond_spacing(model: ShortRate) -> float:
    return _BOND_SPACING / max(1.0, model.reversion / _FAST_REVERSION)


def series_terms(widest_loading: float) -> int:
    terms = 2
    while widest_loading**terms > _SERIES_ERROR * math.sqrt(math.factorial(terms)):
        terms += 1
    return terms


class LinearTables:
    """The linear trades' net positions in some rows of a grid. No row has deposits at `width` anchors."""

    def __init__(
        self, positions: Positions, economy: RiskFactors, grid: TimeGrid, rows: Rows, terms: int
    ) -> None:
        self._positions, self._shape = positions, (len(rows.times), len(economy.vols))
        self._currencies = [
            _CurrencyTables(owned, model, rows, grid.anchors, terms)
            for owned, model in zip(positions.linear, economy.rates, strict=True)
        ]
        self._deliveries = positions.deliveries.price.astype(float), rows.unpaid(positions.deliveries.until)
        first = np.array([each.first_anchors for each in self._currencies])
        stop = np.minimum(places(grid.anchors, rows.times) + 1, len(grid.anchors))
        self.reach = Reach(places(grid.dates, grid.anchors), first, stop)
        self.width = int((stop - first).max(initial=0)) + 1

    def book(self, trades: int) -> NetBook:
        """Of the first so many trades."""
        held, equities = self._positions.deliveries, ledger.no_changes(*self._shape)
        tables = zip(*(each.tables(trades, self.width) for each in self._currencies), strict=True)
        coefficients, deposits = map(np.array, tables)
        ledger.enter_payments(equities, held.value * (held.trade < trades), *self._deliveries)
        return NetBook(coefficients, deposits, ledger.net_table(equities))

    def slopes(self, sums: NetBook) -> tuple[list[FlowSlopes], Floats]:
        """From a charge's slopes in a book to those in each currency's flows, and in the deliveries."""
        flows = [
            each.slopes(sums.coefficients[at], sums.deposits[at]) for at, each in enumerate(self._currencies)
        ]
        return flows, ledger.read_payments(ledger.running_totals(sums.equities), *self._deliveries)

    def shares(self, sums: NetBook) -> Floats:
        positions, (by_flows, by_delivery) = self._positions, self.slopes(sums)
        shares, held = np.zeros(positions.trades), positions.deliveries
        shares += np.bincount(held.trade, held.value * by_delivery, len(shares))
        for (trade, flows), slopes in zip(positions.linear, by_flows, strict=True):
            shares += np.bincount(trade, flows.value * slopes.value + flows.lent * slopes.lent, len(shares))
        return shares


class _CurrencyTables:
    """Where one currency's flows fall in the tables of some rows."""

    def __init__(self, owned: OwnedFlows, model: ShortRate, rows: Rows, anchors: Floats, terms: int) -> None:
        if not len(rows.times):
            owned = OwnedFlows(owned.trade[:0], Flows.joined([]))
        (self._trades, self._flows), self._model, self._rows, self._terms = owned, model, rows, terms
        flows, numbers, self._spacing = owned.flows, np.arange(len(anchors)), bond_spacing(model)
        unset, set_at = places(rows.times, flows.fixing), np.interp(flows.fixing, anchors, numbers)
        unended, ended_at = unset, set_at
        if flows.compounds.any():
            unended, ended_at = places(rows.times, flows.end), np.interp(flows.end, anchors, numbers)
        self._placed = _Placed(rows.unpaid(flows.until), unset, unended, set_at, ended_at)
        self.first_anchors = np.full(len(rows.times), len(anchors))
        _find_first_anchors(flows.lent, self._placed, self.first_anchors)

    @cached_property
    def _loadings(self) -> Floats:
        """By row and bond."""
        flows, model, rows = self._flows, self._model, self._rows
        last = max(flows.payment.max(initial=0.0), flows.end.max(initial=0.0))
        maturities = self._spacing * np.arange(last // self._spacing + 2)
        # A margin call takes the scale of its default, so that a change of scale is no market move.
        deviations = model.deviations(rows.times) * model.scales_at(rows.horizons)
        spans = (maturities - rows.times[:, None]).clip(-_LONGEST_PAST)
        return np.asarray(duration(model.reversion, spans) * deviations[:, None])

    def tables(self, trades: int, width: int) -> tuple[Floats, Floats]:
        checkpoint()
        flows, spacing, counts = self._flows, self._spacing, self._trades < trades
        if not counts.all():
            flows = flows._replace(value=flows.value * counts, lent=flows.lent * counts)
        bonds = ledger.no_changes(*self._loadings.shape)
        deposits = np.array([ledger.no_changes(len(self._loadings), width)] * DEPOSIT_TERMS)
        ledger.enter_payments(bonds, flows.value, flows.payment / spacing, self._placed.unpaid)
        _enter_loans(flows, self._placed, spacing, self._model.reversion, bonds, deposits)
        term, coefficients = ledger.net_table(bonds), []
        for order in range(1, self._terms + 1):
            coefficients.append(term.sum(axis=1))
            term *= self._loadings * (-1 / math.sqrt(order))
        return np.stack(coefficients, axis=1), ledger.net_table(np.moveaxis(deposits, 0, -1))

    def slopes(self, moments: Floats, by_deposits: Floats) -> FlowSlopes:
        """The transpose of `tables`."""
        checkpoint()
        flows, spacing, prices = self._flows, self._spacing, np.zeros_like(self._loadings)
        for order in range(self._terms, 0, -1):
            prices *= self._loadings * (-1 / math.sqrt(order))
            prices += moments[:, order - 1, None]
        bonds = ledger.running_totals(prices)
        deposits = np.ascontiguousarray(np.moveaxis(ledger.running_totals(by_deposits), -1, 0))
        return FlowSlopes(
            value=ledger.read_payments(bonds, flows.payment / spacing, self._placed.unpaid),
            lent=_read_loans(flows, self._placed, spacing, self._model.reversion, bonds, deposits),
        )


@compiled
def _find_first_anchors(lent: Floats, placed: _Placed, first: Ints) -> None:
    """Lower each row's to the earliest that a running coupon reads."""
    for flow in range(len(lent)):
        if lent[flow] and placed.unset[flow] < placed.unpaid[flow]:
            last_row = math.ceil(placed.unpaid[flow]) - 1
            first[last_row] = min(first[last_row], int(placed.set_at[flow]))
    for row in range(len(first) - 2, -1, -1):
        first[row] = min(first[row], first[row + 1])


@compiled
def _enter_loans(
    flows: Flows, placed: _Placed, spacing: float, reversion: float, bonds: Floats, deposits: Floats
) -> None:
    """`deposits` are by term first."""
    constants, linears, squares = deposits[0], deposits[1], deposits[2]
    for flow in range(len(flows.lent)):
        lent, unpaid, set_at = flows.lent[flow], placed.unpaid[flow], placed.set_at[flow]
        if lent == 0:
            continue
        unset = unended = min(placed.unset[flow], unpaid)
        if flows.compounds[flow]:
            unended = min(placed.unended[flow], unpaid)
            enter(constants, lent, set_at, unset, unpaid)
            enter(constants, -lent, placed.ended_at[flow], unended, unpaid)
        elif unset < unpaid:
            linear, square = _set_loan(reversion, flows.fixing[flow], flows.start[flow], flows.end[flow])
            enter(linears, lent * linear, set_at, unset, unpaid)
            enter(squares, lent * square, set_at, unset, unpaid)
        enter(bonds, lent, flows.start[flow] / spacing, 0.0, unset)
        enter(bonds, -lent, flows.end[flow] / spacing, 0.0, unended)


@compiled
def _read_loans(
    flows: Flows, placed: _Placed, spacing: float, reversion: float, bonds: Floats, deposits: Floats
) -> Floats:
    """The transpose of `_enter_loans`."""
    constants, linears, squares, prices = deposits[0], deposits[1], deposits[2], np.zeros(len(flows.lent))
    for flow in range(len(prices)):
        price, unpaid, set_at = 0.0, placed.unpaid[flow], placed.set_at[flow]
        if flows.lent[flow] == 0:
            continue
        unset = unended = min(placed.unset[flow], unpaid)
        if flows.compounds[flow]:
            unended = min(placed.unended[flow], unpaid)
            price += read(constants, set_at, unset, unpaid)
            price -= read(constants, placed.ended_at[flow], unended, unpaid)
        elif unset < unpaid:
            linear, square = _set_loan(reversion, flows.fixing[flow], flows.start[flow], flows.end[flow])
            price += linear * read(linears, set_at, unset, unpaid)
            price += square * read(squares, set_at, unset, unpaid)
        price += read(bonds, flows.start[flow] / spacing, 0.0, unset)
        prices[flow] = price - read(bonds, flows.end[flow] / spacing, 0.0, unended)
    return prices


@compiled
def _set_loan(reversion: float, fixing: float, start: float, end: float) -> tuple[float, float]:
    """A unit Ibor loan's last two terms of a deposit."""
    near, far = duration_of(reversion, start - fixing), duration_of(reversion, end - fixing)
    return far - near, (near * near - far * far) / 2
