"""The times at which a netting set is valued, and the finer dates on which its market moves.

Time is cut into cells that end on the largest payments, where exposure jumps. A default within a cell is
taken at its middle, and a smaller payment counts there by the share of the cell that precedes it. Cells are
finer near today, where exposure grows like sqrt(t), and where default is likely.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from densiq.base.arrays import Floats, Ints
from densiq.base.checkpoints import checkpoint
from densiq.credit.curves import SAME_DATE
from densiq.credit.paths.problem import BUSINESS_DAY, MovingVol, PathProblem, Positions
from densiq.rates.flows import Flows
from densiq.rates.rollback import CASH

# By default there are about this many cells a year, within bounds. It is empirical.
_CELLS_A_YEAR = 4
# So many of the largest payments end cells, and so many of the largest fixings are dates.
_MOST_BREAKS = 64
# Cells are laid out for the time by which all but this share of the trades, by size, has matured. What runs
# on is too small to be worth coarser cells before then.
_STRAGGLERS = 0.01
# A rate moves by some 1%, and an option is worth some 10% of what it is on. These guesses only rank dates.
_RATE_MOVE, _OPTION_WORTH = 0.01, 0.1
# Steps in the time that a vol takes to change by its own size, which is empirical, and in a path at most.
_STEPS_PER_CHANGE, _MOST_VOL_STEPS = 16, 1000
# Rows times anchors. Anchors are thinned only where their tables would take most of a layout's memory.
_MOST_ANCHORED = 3_000_000
# Times this close differ by rounding alone.
SAME_TIME = 1e-8
# Gauss's two points in a period between calls.
_PHASES = 0.5 + np.array([-1, 1]) / math.sqrt(12)
_MESH = np.append(0.0, np.geomspace(1e-12, 1, 400))


class Rows(NamedTuple):
    """Valuations, in order: of the market at `times`, and of the flows that are unpaid at `horizons`.

    With `edges`, a flow counts in a row by the share of its cell in which it is unpaid.
    """

    times: Floats
    horizons: Floats
    edges: Floats | None = None

    def unpaid(self, until: Floats) -> Floats:
        """In how many rows each flow counts."""
        if self.edges is None:
            return places(self.horizons, until).astype(float)
        return np.asarray(np.interp(until, self.edges[1:-1], np.arange(1, len(self.times))))


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class TimeGrid:
    """Row n of `defaults` stands for the cell from `edges[n]` to `edges[n + 1]`.

    `last_call[n]` is the row of `calls` whose collateral is then held, or -1. A linear coupon's fixing is
    read between the nearest of the `anchors`, which are among the `dates`.
    """

    edges: Floats
    defaults: Rows
    calls: Rows
    last_call: Ints
    anchors: Floats
    dates: Floats


def places(dates: Floats, times: Floats) -> Ints:
    return dates.searchsorted(times - SAME_TIME)


def distinct_times(*groups: Floats) -> Floats:
    times = np.unique(np.concatenate(groups))
    return times[np.diff(times, prepend=-1.0) > SAME_TIME]


def is_hurried(model: MovingVol, dates: Floats) -> bool:
    """Whether its vol moves too fast for the most steps that a path may take."""
    return bool(_steps_a_year(model) > max(_MOST_VOL_STEPS / dates[-1], 1 / np.diff(dates).max()))


def _steps_a_year(model: MovingVol) -> float:
    local_vol = max(model.vol, model.theta) * model.spot ** (model.beta - 1)
    return float(_STEPS_PER_CHANGE * max(model.kappa, 4 * model.nu**2, 4 * (1 - model.beta) * local_vol**2))


class Timetable:
    """What every grid of one problem shares. At most `most_calls` margin calls are simulated.

    Without `steps`, the number of cells lies roughly between the two `cells`.
    """

    def __init__(
        self, problem: PathProblem, *, steps: int | None, cells: tuple[int, int], most_calls: int
    ) -> None:
        self._problem, self._steps = problem, steps
        self._fewest_cells, self._most_cells = cells
        positions, margin = problem.positions, problem.margin
        trades, payments, sizes = _payments(positions)
        last = float(payments.max(initial=0.0))
        self.end = last if last > SAME_DATE else BUSINESS_DAY
        self._bulk = _bulk_end(trades, payments, sizes, self.end)
        self._paid = _largest(payments, sizes, self.end)
        fixings = np.hstack([(each.flows.fixing, each.flows.lent) for each in positions.linear])
        self._fixings = _largest(fixings[0], fixings[1], self.end)
        flows = Flows.joined([each.option.flows for each in positions.rate_options])
        exercises = [each.option.exercises for each in positions.rate_options]
        self._needed = distinct_times(
            flows.fixing[flows.lent != 0].clip(0), positions.exchanges.expiry, *exercises
        )
        # Only a minimum transfer remembers the calls before the last.
        self.call_spacing, self.skips_calls = math.inf, False
        if margin and margin.minimum_transfer:
            period = margin.period or BUSINESS_DAY
            every = math.ceil(self.end / period / most_calls)
            self.call_spacing, self.skips_calls = every * period, every > 1

    def for_charges(self, split: int) -> TimeGrid:
        """Each cell is cut into `split` parts. The first and the last, at today and the end, are empty."""
        margin, edges = self._problem.margin, self._edges()
        edges = np.interp(np.arange(split * (len(edges) - 1) + 1) / split, np.arange(len(edges)), edges)
        edges = np.concatenate(([0.0], edges, [self.end]))
        times = (edges[:-1] + edges[1:]) / 2
        if margin and margin.period:
            # Exposure rises from each call to the next, so long cells must not all pick one phase.
            phases = margin.lag + margin.period * np.resize(_PHASES, len(times))
            moved = phases + margin.period * np.rint((times - phases) / margin.period)
            times = np.where(
                (np.diff(edges) > margin.period * (1 + SAME_DATE)) & (moved > margin.lag), moved, times
            )
        spreads = not (margin and (margin.period or margin.minimum_transfer))
        return self._grid(edges, Rows(times, times, edges if spreads else None), np.empty(0), split)

    def for_profile(self, times: Floats) -> TimeGrid:
        """At increasing times before the end. Each stands for the cell that it ends."""
        between = self._divided(np.array([0.0, self.end]))
        # Steps stay as short as the cells would be, where the times are too sparse for that.
        is_empty = np.diff(times.searchsorted(between)) == 0
        filling = between[1:][is_empty & (between[1:] < times[-1])]
        return self._grid(np.append(0.0, times), Rows(times, times), filling, 1)

    def _grid(self, edges: Floats, defaults: Rows, filling: Floats, split: int) -> TimeGrid:
        times = defaults.times
        calls, last_call = self._calls(defaults)
        held = calls.times[last_call[last_call >= 0]]
        fixings = self._fixings[self._fixings < times[-1]]
        anchors = distinct_times(np.zeros(1), times, held, filling, fixings)
        dates = self._refined(distinct_times(anchors, calls.times, self._needed, np.array([self.end])), split)
        every = math.ceil((len(times) + len(calls.times)) * len(anchors) / _MOST_ANCHORED)
        anchors = distinct_times(anchors[::every], anchors[-1:], fixings)
        return TimeGrid(
            edges=edges, defaults=defaults, calls=calls, last_call=last_call, anchors=anchors, dates=dates
        )

    def _refined(self, dates: Floats, split: int) -> Floats:
        """With steps short enough for the vols that move. Any other vol steps exactly."""
        if not (models := self._problem.economy.moving_vols):
            return dates
        density = split * min(max(map(_steps_a_year, models)), _MOST_VOL_STEPS / self.end)
        steps = np.append(0, np.ceil(np.diff(dates) * density).clip(1).cumsum())
        return np.asarray(np.interp(np.arange(steps[-1] + 1), steps, dates))

    def _calls(self, defaults: Rows) -> tuple[Rows, Ints]:
        """A call leaves out the flows of the next lag, which settle together with their collateral."""
        margin, times = self._problem.margin, defaults.times
        if margin is None:
            return Rows(np.empty(0), np.empty(0)), np.full(len(times), -1)
        called = (times - margin.lag).clip(0)
        if margin.period:
            called = margin.period * np.floor(called / margin.period + SAME_TIME)
        horizons = np.minimum(called + margin.lag, times)
        if defaults.edges is not None:
            calls, last_call = defaults._replace(times=called), np.arange(len(times))
        else:
            earlier = np.arange(0.0, called[-1], min(self.call_spacing, self.end))
            every = distinct_times(horizons, earlier + margin.lag)
            calls, last_call = Rows((every - margin.lag).clip(0), every), places(every, horizons)
        if margin.opening is not None:
            last_call[times < margin.lag - SAME_TIME] = -1
        return calls, last_call

    def _edges(self) -> Floats:
        margin, end = self._problem.margin, self.end
        breaks = [self._paid, np.array([0.0, end])]
        if margin:
            # For one lag after a fixing, the margin period holds a part of that coupon's risk too.
            breaks += [np.array([margin.lag]), self._fixings + margin.lag]
        if margin and margin.period:
            # A payment leaves the collateral wrong until the next call.
            counts = np.ceil((self._paid - margin.lag) / margin.period - SAME_TIME)
            if end < 4 * self._most_cells * margin.period:
                counts = np.arange(end / margin.period)
            breaks.append(margin.lag + margin.period * counts.clip(0))
        marks = distinct_times(np.concatenate(breaks).clip(0, end))
        edges = self._divided(marks)
        if self._bulk < end - SAME_DATE:
            early = self._divided(np.append(marks[marks < self._bulk - SAME_DATE], self._bulk))
            edges = np.append(early, edges[edges > self._bulk + SAME_DATE / 2])
        return edges

    def _divided(self, breaks: Floats) -> Floats:
        """The breaks, and between them edges that are evenly spaced on a clock that runs fast at first."""
        end = breaks[-1]
        count = self._steps or min(max(_CELLS_A_YEAR * end, self._fewest_cells), self._most_cells)
        mesh, clock = end * _MESH, _MESH + np.sqrt(_MESH)
        for party in filter(None, (self._problem.counterparty, self._problem.own)):
            # Hazards count by powers of four, so that a bumped curve nearly always keeps its dates and paths.
            powers = np.floor(np.log2(1 + party.curve.hazard_rates * end) / 2)
            rough = replace(party.curve, hazard_rates=(4**powers - 1) / end)
            clock += np.sqrt(-np.expm1(-rough.cumulative(mesh) / 2))
        marks = np.interp(breaks, mesh, clock)
        rows = np.append(0, np.ceil(np.diff(marks) * count / 2).clip(1).cumsum()).astype(np.int64)
        edges = np.interp(np.interp(np.arange(rows[-1] + 1), rows, marks), clock, mesh)
        edges[rows] = breaks
        return distinct_times(edges)


def _payments(positions: Positions) -> tuple[Ints, Floats, Floats]:
    """The trade, the time and the rough signed size of everything that leaves the exposure."""

    def sizes(flows: Flows) -> Floats:
        return flows.value + _RATE_MOVE * flows.lent * (flows.end - flows.start)

    deliveries, exchanges = positions.deliveries, positions.exchanges
    parts = [(each.trade, each.flows.until, sizes(each.flows)) for each in positions.linear]
    parts.append((deliveries.trade, deliveries.until, deliveries.value))
    parts.append((exchanges.trade, exchanges.until, _OPTION_WORTH * exchanges.size * exchanges.values[:, 0]))
    for trade, _, size, option in positions.rate_options:
        times, amounts = option.flows.until, size * sizes(option.flows) / 2
        if option.kind == CASH:
            times, amounts = option.exercises, np.full(len(option.exercises), size * np.abs(amounts).sum())
        parts.append((np.full(len(times), trade), times, amounts))
    trades, times, amounts = map(np.concatenate, zip(*parts, strict=True))
    return trades, times, amounts


def _largest(times: Floats, sizes: Floats, end: float) -> Floats:
    """The times between today and the end whose net sizes are largest. Those of one date net."""
    checkpoint()
    inside = (times > SAME_DATE) & (times < end - SAME_DATE) & (sizes != 0)
    times = times[inside]
    dates = np.rint(times / SAME_DATE).astype(np.int64)
    totals = np.bincount(dates, sizes[inside])
    exact = np.zeros(len(totals))
    exact[dates] = times
    held = np.flatnonzero(exact > 0)
    times, totals = exact[held], np.abs(totals[held])
    if len(times) > _MOST_BREAKS:  # sorting them all would take longer than the rest
        is_large = totals >= np.partition(totals, -_MOST_BREAKS)[-_MOST_BREAKS]
        times, totals = times[is_large], totals[is_large]
    return np.sort(times[np.argsort(-totals, kind="stable")[:_MOST_BREAKS]])


def _bulk_end(trades: Ints, times: Floats, sizes: Floats, end: float) -> float:
    checkpoint()
    totals = np.bincount(trades, np.abs(sizes))
    if not totals.any():
        return end
    ends = np.zeros(len(totals))
    np.maximum.at(ends, trades, times)
    order = ends.argsort()
    bulk = ends[order][totals[order].cumsum().searchsorted((1 - _STRAGGLERS) * totals.sum())]
    return float(max(bulk, min(BUSINESS_DAY, end)))
