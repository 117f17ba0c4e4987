"""The slopes of caps and swaptions along the paths: in their tables, and in the flows that they deliver."""

from typing import NamedTuple

import numpy as np

from densiq.base import gaussian
from densiq.base.arrays import Floats, Ints
from densiq.base.jit import compiled
from densiq.credit.paths.linear import set_polynomials
from densiq.credit.paths.market import MarketState, PathSteps
from densiq.credit.paths.rate_options import (
    TABLE_REACH,
    ClaimTables,
    RateClaims,
    flow_loadings,
    is_loose,
    is_unpaid,
    value_flow,
)
from densiq.credit.paths.vectors import add, dot
from densiq.credit.slopes.linear import trace_series
from densiq.credit.slopes.market import StateSlopes, StepSlopes, add_products, total_of, trace_bond
from densiq.credit.slopes.replay import density_at
from densiq.formulas import lanes
from densiq.rates.flows import Flows
from densiq.rates.rollback import CASH, PHYSICAL, REACH, STRIP, transition, unknown_growth

# Half the band about an exercise boundary, in deviations of the factor since the exercise before. It errs by
# about band^4 / 100 of the boundary's term, and holds a third of the paths at the money.
_BAND = 0.4


class ClaimSlopes(NamedTuple):
    """In the `gains` of `RateClaims`, its flows' `value` and `lent`, and the logarithms of `vols`."""

    gains: Floats
    value: Floats
    lent: Floats
    vols: Floats


class TableSlopes(NamedTuple):
    """In the `values` and the `series` of `ClaimTables`."""

    values: Floats
    series: Floats


class Flips(NamedTuple):
    """By option and lane. Where the decision at some `stage` was close, `exercised` follows the other one.

    `density` is that of the gain at zero, or minus it if the path did exercise. Elsewhere it is 0.
    """

    exercised: Floats
    stage: Ints
    density: Floats


@compiled
def trace_claims(
    steps: PathSteps,
    claims: RateClaims,
    tables: ClaimTables,
    dates: Ints,
    horizons: Floats,
    state: MarketState,
    exercised: Floats,
    values: Floats,
    weights: Floats,
    by_claims: ClaimSlopes,
    by_tables: TableSlopes,
    by_state: StateSlopes,
    out: StepSlopes,
) -> None:
    """The transpose of `value_claims`, in every row. `values` are its results, by row and currency."""
    width, flows = weights.shape[1], claims.flows
    polynomials = np.ones((len(steps.reversions), tables.series.shape[2], width))
    own, part = np.empty(width), np.empty(width)
    for row in range(len(weights)):
        date, horizon, weight = dates[row], horizons[row], weights[row]
        if dot(weight, weight) == 0:
            continue
        for currency in range(len(polynomials)):
            set_polynomials(state.factor[currency, date], polynomials[currency])
            add_products(by_state.level[currency, date], 1.0, weight, values[row, currency])
        for option in range(len(exercised)):
            if row >= tables.live[option]:
                continue
            chosen, currency, kind = exercised[option], claims.currency[option], claims.kind[option]
            passed, settled = tables.passed[option, row], tables.settled[option, row]
            by_factor = by_state.factor[currency, date]
            own.fill(0.0)
            add_products(own, claims.size[option], weight, state.level[currency, date])
            if settled < claims.stages[option + 1] - claims.stages[option]:
                _keep_between(own, chosen, settled, np.inf, part)
                table, factor = tables.offsets[option] + row, state.factor[currency, date]
                _trace_table(
                    tables.values[table], TABLE_REACH, factor, part, by_tables.values[table], by_factor
                )
            if kind == PHYSICAL and passed:
                _keep_between(own, chosen, 0.0, passed - 1.0, part)
                trace_series(part, tables.series[option, row], polynomials[currency], by_factor)
                for order in range(polynomials.shape[1]):
                    by_tables.series[option, row, order] += dot(part, polynomials[currency, order])
            for flow in range(claims.legs[option], claims.legs[option + 1] if passed and kind != CASH else 0):
                last, fixing = claims.last[flow], tables.fixings[flow]
                is_held = last < passed if kind == STRIP else is_loose(claims, tables, flow, passed, date)
                if not (is_held and is_unpaid(flows, flow, horizon)):
                    continue
                if kind == STRIP:
                    value_flow(steps, flows, flow, fixing, currency, state, date, part)
                    growth = unknown_growth(steps.reversions[currency], flows.end[flow] - steps.dates[date])
                    trace_caplet(own, part, claims, flow, growth, by_claims)
                else:
                    _keep_between(own, chosen, 0.0, min(last, passed - 1.0), part)
                _trace_flow(steps, flows, flow, fixing, currency, state, date, part, by_claims, by_state, out)


@compiled
def _keep_between(weights: Floats, exercised: Floats, first: float, last: float, out: Floats) -> None:
    for lane in range(len(out)):
        out[lane] = weights[lane] if (first <= exercised[lane]) & (exercised[lane] <= last) else 0.0


@compiled
def _locate(table: Floats, reach: float, factor: float) -> tuple[int, float, float]:
    """The node below a factor, the share of the way to the next, and the table's slope there."""
    last = len(table) - 1
    unit = last / (2 * reach)
    place = min(max(0.0, (factor + reach) * unit), last * (1 - 1e-15))
    node = int(place)
    return node, place - node, (table[node + 1] - table[node]) * unit


@compiled
def _trace_table(
    table: Floats, reach: float, factor: Floats, weights: Floats, by_table: Floats, by_factor: Floats
) -> None:
    """The transpose of `look_up`."""
    for lane in range(len(weights)):
        node, right, slope = _locate(table, reach, factor[lane])
        by_table[node] += weights[lane] * (1 - right)
        by_table[node + 1] += weights[lane] * right
        by_factor[lane] += weights[lane] * slope


@compiled
def trace_caplet(
    weights: Floats, gains: Floats, claims: RateClaims, flow: int, growth: float, out: ClaimSlopes
) -> None:
    """Replace a caplet's `gains` by the slopes in them. `growth` is its period's `unknown_growth`."""
    lent = claims.flows.lent[flow]
    deviation, by_log = abs(lent) * claims.vols[flow] * growth, 0.0
    if deviation == 0:
        for lane in range(len(gains)):
            gains[lane] = weights[lane] if gains[lane] > 0 else 0.0
        return
    for lane in range(len(gains)):
        distance = gains[lane] / deviation
        by_log += weights[lane] * deviation * gaussian.density(distance)
        gains[lane] = weights[lane] * gaussian.cdf(distance)
    out.vols[flow] += by_log
    out.lent[flow] += by_log / lent


@compiled
def _trace_flow(
    steps: PathSteps,
    flows: Flows,
    flow: int,
    fixing: int,
    currency: int,
    state: MarketState,
    date: int,
    weights: Floats,
    by_claims: ClaimSlopes,
    by_state: StateSlopes,
    out: StepSlopes,
) -> None:
    """The transpose of `value_flow`. It uses `weights` up."""
    value, lent = flows.value[flow], flows.lent[flow]
    factor, by_factor = state.factor[currency, date], by_state.factor[currency, date]
    start, end, payment = flow_loadings(steps, flows, flow, fixing, currency, date)
    price, by_scaled = trace_bond(weights, value, payment, factor, by_factor)
    by_claims.value[flow] += price
    out.scaled[currency, date] += by_scaled
    if lent == 0:
        return
    is_set = fixing <= date and not flows.compounds[flow]
    price, by_scaled = trace_bond(weights, -lent, payment if is_set else end, factor, by_factor)
    by_claims.lent[flow] -= price
    out.scaled[currency, date] += by_scaled
    if fixing > date:
        price, by_scaled = trace_bond(weights, lent, start, factor, by_factor)
    elif is_set:
        then = state.factor[currency, fixing]
        for lane in range(len(weights)):
            growth = (end - start) * (then[lane] + (end + start) / 2)
            weights[lane] *= lanes.exp(growth - payment * (factor[lane] + payment / 2))
        price = total_of(weights)
        add(by_factor, -lent * payment, weights)
        add(by_state.factor[currency, fixing], lent * (end - start), weights)
        by_scaled = -lent * payment * (dot(weights, factor) + payment * price)
        out.scaled[currency, fixing] += lent * (end - start) * (dot(weights, then) + (end + start) * price)
    else:
        then, now = state.money[currency, fixing], state.money[currency, date]
        for lane in range(len(weights)):
            weights[lane] *= then[lane] / now[lane]
        add(by_state.money[currency, fixing], lent, weights)
        add(by_state.money[currency, date], -lent, weights)
        price, by_scaled = total_of(weights), 0.0
    by_claims.lent[flow] += price
    out.scaled[currency, date] += by_scaled


@compiled
def find_flips(
    steps: PathSteps, claims: RateClaims, stage_dates: Ints, factors: Floats, exercised: Floats, out: Flips
) -> None:
    """A path that was close to several of an option's boundaries takes one for all, picked by its lane."""
    out.density.fill(0.0)
    for option in range(len(exercised)):
        first, stop, currency = claims.stages[option], claims.stages[option + 1], claims.currency[option]
        count = 0 if claims.kind[option] == STRIP else stop - first
        bands, close, before = np.empty(count), np.empty(count, np.int64), 0
        deviations, densities = steps.rates.deviation[currency], np.empty(count)
        for stage in range(count):
            date = stage_dates[first + stage]
            times = steps.dates[before], steps.dates[date]
            rho, _ = transition(
                steps.reversions[currency], times[0], deviations[before], times[1], deviations[date]
            )
            bands[stage], before = _BAND * np.sqrt(1 - rho * rho), date
        for lane in range(exercised.shape[1]):
            chosen, found, following = int(exercised[option, lane]), 0, count
            for stage in range(count):
                table = claims.gains[first + stage]
                node, right, slope = _locate(
                    table, REACH, factors[currency, stage_dates[first + stage], lane]
                )
                gain, reach = table[node] + right * (table[node + 1] - table[node]), bands[stage] * abs(slope)
                if stage <= chosen and abs(gain) < reach:
                    close[found], densities[found] = stage, density_at(gain, reach)
                    found += 1
                if stage > chosen and gain > 0:
                    following = stage
                    break
            out.exercised[option, lane], out.stage[option, lane] = chosen, 0
            if found:
                stage, density = close[lane % found], found * densities[lane % found]
                out.stage[option, lane] = stage
                out.exercised[option, lane] = following if stage == chosen else stage
                out.density[option, lane] = -density if stage == chosen else density


@compiled
def trace_flips(
    claims: RateClaims,
    stage_dates: Ints,
    factors: Floats,
    flips: Flips,
    jumps: Floats,
    by_gains: Floats,
    by_factors: Floats,
) -> None:
    """`jumps` are what each flip adds to a charge, by option and lane."""
    for option in range(len(jumps)):
        currency = claims.currency[option]
        for lane in range(jumps.shape[1]):
            weight = flips.density[option, lane] * jumps[option, lane]
            if weight:
                stage = claims.stages[option] + flips.stage[option, lane]
                date = stage_dates[stage]
                node, right, slope = _locate(claims.gains[stage], REACH, factors[currency, date, lane])
                by_gains[stage, node] += weight * (1 - right)
                by_gains[stage, node + 1] += weight * right
                by_factors[currency, date, lane] += weight * slope
