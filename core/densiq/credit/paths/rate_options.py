"""Caps and swaptions along a path. Nothing is regressed: each value is a function of one factor.

Until it is exercised, an option is read from a table in the factor. A physical swaption then holds its swap:
a Hermite series for the flows that every exercised path has and that are not yet set, and the others one by
one. A caplet that is running is valued as such a flow.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from densiq.base.arrays import Floats, Ints
from densiq.base.checkpoints import checkpoint
from densiq.base.gaussian import ROOT_TWO_PI
from densiq.base.jit import compiled, unsigned
from densiq.credit.paths.market import MarketState, PathSteps
from densiq.credit.paths.problem import HeldRateOption
from densiq.credit.paths.timeline import SAME_TIME, Rows, places
from densiq.credit.paths.vectors import add, add_bond, tail_ratio
from densiq.formulas import lanes
from densiq.rates import rollback
from densiq.rates.flows import Flows
from densiq.rates.rollback import CASH, NODES, PHYSICAL, REACH, STRIP, expect, transition, unknown_growth
from densiq.rates.short_rate import ShortRate, duration_of

# A table reaches this many deviations, past which lies one path in a billion.
TABLE_REACH, TABLE_NODES = 6.0, 97
TABLE_FACTORS = np.linspace(-TABLE_REACH, TABLE_REACH, TABLE_NODES)
# Reading straight between nodes adds a triangular noise to the factor. Tables leave that much out.
BLUR = float(TABLE_FACTORS[1] - TABLE_FACTORS[0]) ** 2 / 6


class RateClaims(NamedTuple):
    """Option k has the stages from `stages[k]` to `stages[k + 1]`, and likewise its flows by `legs`.

    `vols` are those that compound within each flow's period, and `gains` are by stage and node.
    """

    currency: Ints
    kind: Ints
    size: Floats
    stages: Ints
    legs: Ints
    gains: Floats
    flows: Flows
    last: Ints
    vols: Floats


class ClaimTables(NamedTuple):
    """Option k counts in the first `live[k]` rows. Its table in a row is `values[offsets[k] + row]`.

    By option and row: the exercises that have `passed`, those that are `settled` by the horizon, and the
    `series` of the swap that it has delivered. `fixings` holds each flow's date.
    """

    live: Ints
    offsets: Ints
    values: Floats
    passed: Ints
    settled: Ints
    series: Floats
    fixings: Ints


class RolledOptions:
    """What does not depend on the grid of times. `values` and `errors` are today's, by option."""

    def __init__(self, held: Sequence[HeldRateOption], models: Sequence[ShortRate]) -> None:
        self._held = held
        options = [(each.option, models[each.currency]) for each in held]
        stages = [rollback.roll_back(option, model) for option, model in options]
        self.stage_values = [each.values for each in stages]
        self.trades = np.array([each.trade for each in held], np.int64)
        self.exercises = np.concatenate([np.empty(0), *(option.exercises for option, _ in options)])
        self.claims = RateClaims(
            currency=np.array([each.currency for each in held], np.int64),
            kind=np.array([option.kind for option, _ in options], np.int64),
            size=np.array([each.size for each in held], float),
            stages=np.cumsum([0, *(len(option.exercises) for option, _ in options)]),
            legs=np.cumsum([0, *(len(option.last) for option, _ in options)]),
            gains=np.concatenate([np.empty((0, NODES)), *(each.gains for each in stages)]),
            flows=Flows.joined([option.flows for option, _ in options]),
            last=np.concatenate([np.empty(0, np.int64), *(option.last for option, _ in options)]),
            vols=np.concatenate(
                [np.empty(0), *(rollback.compounding_vols(option.flows, model) for option, model in options)]
            ),
        )
        self.values = self.claims.size * [each.today for each in stages]
        self.errors = np.array(
            [rollback.grid_error(*option, each) for option, each in zip(options, stages, strict=True)]
        )

    def table_rows(self, rows: Rows) -> Ints:
        """By option, how many rows precede its last exercise."""
        return places(rows.times, self.exercises[self.claims.stages[1:] - 1])

    def tables(self, steps: PathSteps, rows: Rows, terms: int) -> ClaimTables:
        count, dates = len(self._held), places(steps.dates, rows.times)
        offsets = np.append(0, self.table_rows(rows).cumsum())
        passed, settled = np.zeros((2, count, len(dates)), np.int64)
        tables = ClaimTables(
            live=np.zeros(count, np.int64),
            offsets=offsets,
            values=np.empty((offsets[-1], TABLE_NODES)),
            passed=passed,
            settled=settled,
            series=np.zeros((count, len(dates), terms)),
            fixings=places(steps.dates, self.claims.flows.fixing),
        )
        for at, (_, currency, _, option) in enumerate(self._held):
            checkpoint()
            times, every = option.exercises, np.arange(len(dates))
            passed[at] = places(rows.times, times).searchsorted(every, side="right")
            settled[at], end = passed[at], option.flows.until.max(keepdims=True)
            if option.kind == CASH:
                settled[at], end = places(rows.horizons, times).searchsorted(every, side="right"), times[-1:]
            tables.live[at] = places(rows.horizons, end)[0]
            stage_dates, values = places(steps.dates, times), tables.values[offsets[at] : offsets[at + 1]]
            _tabulate(steps, currency, dates, stage_dates, passed[at], self.stage_values[at], values)
            if option.kind == PHYSICAL:
                _expand(steps, self.claims, tables, at, dates, rows.horizons)
        return tables


@compiled
def _tabulate(
    steps: PathSteps, currency: int, dates: Ints, stage_dates: Ints, passed: Ints, stages: Floats, out: Floats
) -> None:
    times, deviations = steps.dates, steps.rates.deviation[currency]
    for row in range(len(out)):
        date, later = dates[row], stage_dates[passed[row]]
        move = transition(
            steps.reversions[currency], times[date], deviations[date], times[later], deviations[later]
        )
        expect(stages[passed[row]], move, TABLE_FACTORS.copy(), BLUR, out[row])


@compiled
def is_loose(claims: RateClaims, tables: ClaimTables, flow: int, passed: int, date: int) -> bool:
    """Whether a delivered flow is set on the path, or is missed by those who exercised last."""
    is_set = claims.flows.lent[flow] != 0 and tables.fixings[flow] <= date
    return bool(is_set or claims.last[flow] < passed - 1)


@compiled
def is_unpaid(flows: Flows, flow: int, horizon: float) -> bool:
    return bool(flows.until[flow] > horizon + SAME_TIME)


@compiled
def _expand(
    steps: PathSteps, claims: RateClaims, tables: ClaimTables, option: int, dates: Ints, horizons: Floats
) -> None:
    flows, currency = claims.flows, claims.currency[option]
    for row in range(tables.live[option]):
        date, passed, series = dates[row], tables.passed[option, row], tables.series[option, row]
        deviation = steps.rates.deviation[currency, date] * steps.rates.scale[currency, date]
        for flow in range(claims.legs[option], claims.legs[option + 1] if passed else 0):
            if not is_unpaid(flows, flow, horizons[row]) or is_loose(claims, tables, flow, passed, date):
                continue
            for value, maturity in (
                (flows.value[flow], flows.payment[flow]),
                (flows.lent[flow], flows.start[flow]),
                (-flows.lent[flow], flows.end[flow]),
            ):
                loading = deviation * duration_of(steps.reversions[currency], maturity - steps.dates[date])
                term = value
                for order in range(len(series) if value else 0):
                    series[order] += term
                    term *= -loading / math.sqrt(order + 1)


@compiled
def exercise(claims: RateClaims, stage_dates: Ints, factors: Floats, exercised: Floats) -> None:
    """By option and lane, the stage at which it is exercised, or the number of stages if it never is."""
    gains = np.empty(exercised.shape[1])
    for option in range(len(exercised)):
        first, stop, chosen = claims.stages[option], claims.stages[option + 1], exercised[option]
        chosen.fill(stop - first)
        for stage in range(first if claims.kind[option] == STRIP else stop, first, -1):
            factor = factors[claims.currency[option], stage_dates[stage - 1]]
            look_up(claims.gains[stage - 1], REACH, factor, gains)
            for lane in range(len(gains)):
                chosen[lane] = stage - 1 - first if gains[lane] > 0 else chosen[lane]


@compiled
def value_claims(
    steps: PathSteps,
    claims: RateClaims,
    tables: ClaimTables,
    state: MarketState,
    exercised: Floats,
    row: int,
    date: int,
    horizon: float,
    polynomials: Floats,
    values: Floats,
) -> None:
    """Set the `values` of the options that are live in a row, by lane."""
    part, flows = np.empty(values.shape[1]), claims.flows
    for option in range(len(values)):
        if row >= tables.live[option]:
            continue
        value, chosen, currency = values[option], exercised[option], claims.currency[option]
        kind, passed, settled = claims.kind[option], tables.passed[option, row], tables.settled[option, row]
        value.fill(0.0)
        if settled < claims.stages[option + 1] - claims.stages[option]:
            look_up(
                tables.values[tables.offsets[option] + row], TABLE_REACH, state.factor[currency, date], part
            )
            _add_between(value, part, chosen, settled, math.inf)
        if kind == PHYSICAL and passed:
            part.fill(0.0)
            for order in range(polynomials.shape[1]):
                add(part, tables.series[option, row, order], polynomials[currency, order])
            _add_between(value, part, chosen, 0.0, passed - 1.0)
        for flow in range(claims.legs[option], claims.legs[option + 1] if passed and kind != CASH else 0):
            last = claims.last[flow]
            is_held = last < passed if kind == STRIP else is_loose(claims, tables, flow, passed, date)
            if not (is_held and is_unpaid(flows, flow, horizon)):
                continue
            value_flow(steps, flows, flow, tables.fixings[flow], currency, state, date, part)
            if kind == STRIP:
                growth = unknown_growth(steps.reversions[currency], flows.end[flow] - steps.dates[date])
                _add_caplet(value, part, abs(flows.lent[flow]) * claims.vols[flow] * growth)
            else:
                _add_between(value, part, chosen, 0.0, min(last, passed - 1.0))
        level, size = state.level[currency, date], claims.size[option]
        for lane in range(len(value)):
            value[lane] *= size * level[lane]


@compiled
def look_up(table: Floats, reach: float, factor: Floats, out: Floats) -> None:
    last = len(table) - 1
    unit, top = last / (2 * reach), last * (1 - 1e-15)
    for lane in range(len(out)):
        place = min(max(0.0, (factor[lane] + reach) * unit), top)
        node = unsigned(int(place))
        low, high = table[node], table[node + unsigned(1)]
        out[lane] = low + (place - node) * (high - low)


@compiled
def _add_between(total: Floats, part: Floats, exercised: Floats, first: float, last: float) -> None:
    """Add `part` in the lanes that are exercised from one stage to another."""
    for lane in range(len(total)):
        total[lane] += part[lane] if (first <= exercised[lane]) & (exercised[lane] <= last) else 0.0


@compiled
def flow_loadings(
    steps: PathSteps, flows: Flows, flow: int, fixing: int, currency: int, date: int
) -> tuple[float, float, float]:
    """Of the bonds to its start, its end and its payment. A rate that is set has the first two as it was."""
    reversion, deviations, scales = steps.reversions[currency], steps.rates.deviation, steps.rates.scale
    seen = date if flows.compounds[flow] else min(fixing, date)
    then = deviations[currency, seen] * scales[currency, seen]
    now = deviations[currency, date] * scales[currency, date]
    return (
        then * duration_of(reversion, flows.start[flow] - steps.dates[seen]),
        then * duration_of(reversion, flows.end[flow] - steps.dates[seen]),
        now * duration_of(reversion, flows.payment[flow] - steps.dates[date]),
    )


@compiled
def value_flow(
    steps: PathSteps,
    flows: Flows,
    flow: int,
    fixing: int,
    currency: int,
    state: MarketState,
    date: int,
    out: Floats,
) -> None:
    lent, factor = flows.lent[flow], state.factor[currency, date]
    start, end, payment = flow_loadings(steps, flows, flow, fixing, currency, date)
    out.fill(0.0)
    if lent != 0 and fixing <= date and not flows.compounds[flow]:
        then, value = state.factor[currency, fixing], flows.value[flow]
        for lane in range(len(out)):
            growth = lanes.exp((end - start) * (then[lane] + (end + start) / 2))
            out[lane] = (value + lent * (growth - 1)) * lanes.exp(-payment * (factor[lane] + payment / 2))
        return
    add_bond(out, flows.value[flow], payment, factor)
    if lent == 0:
        return
    add_bond(out, -lent, end, factor)
    if fixing > date:
        add_bond(out, lent, start, factor)
    else:
        then, now = state.money[currency, fixing], state.money[currency, date]
        for lane in range(len(out)):
            out[lane] += lent * then[lane] / now[lane]


@compiled
def _add_caplet(total: Floats, gain: Floats, deviation: float) -> None:
    """Bachelier's formula, on what a running period has yet to learn."""
    for lane in range(len(total)):
        total[lane] += max(gain[lane], 0.0)
    for lane in range(len(total) if deviation > 0 else 0):
        distance = abs(gain[lane]) / deviation
        loss = max(1 / ROOT_TWO_PI - distance * tail_ratio(distance), 0.0)
        total[lane] += deviation * lanes.exp(-distance * distance / 2) * loss
