"""Options on currencies and equities along a path, by Margrabe's formula.

Each leg is a bond in some currency, or a share. Both are lognormal, so the formula is exact, with the
variance of the rates in it. From expiry to delivery an option keeps its discounted value. Where an
equity's vol moves, `moving_vols.py` takes over from the legs' values.
"""

import math
from typing import NamedTuple

import numpy as np

from densiq.base import black
from densiq.base.arrays import Floats, Ints
from densiq.base.checkpoints import checkpoint
from densiq.base.jit import compiled
from densiq.credit.paths.market import MarketState, PathSteps, path_steps
from densiq.credit.paths.moving_vols import HaganOptions, hagan_options, value_by_hagan
from densiq.credit.paths.problem import ExchangeOptions, RiskFactors
from densiq.credit.paths.timeline import distinct_times, places
from densiq.credit.paths.vectors import tail_ratio
from densiq.formulas import lanes
from densiq.rates.short_rate import duration, duration_of

# Today's variances are summed over this many steps, which miss 1 / (4 steps^2) of the rates' part.
_FINE_STEPS = 200


class ExchangeTables(NamedTuple):
    """By option: its expiry's date, and by date the deviation still to come in its legs' log ratio."""

    expiry: Ints
    deviations: Floats
    hagan: HaganOptions


def exchange_tables(options: ExchangeOptions, steps: PathSteps, economy: RiskFactors) -> ExchangeTables:
    lengths, correlation = np.diff(steps.dates), economy.correlation
    expiry, variances = places(steps.dates, options.expiry), np.zeros((len(options.size), len(steps.dates)))
    for at, stop in enumerate(expiry.tolist()):
        checkpoint()
        noises, vols = leg_vols(options, at, steps, stop)
        gains = (correlation[noises][:, noises] @ vols * vols).sum(axis=0) * lengths[:stop]
        variances[at, :stop] = gains[::-1].cumsum()[::-1]
    return ExchangeTables(expiry, np.sqrt(variances.clip(0)), hagan_options(options, steps, economy))


def leg_vols(options: ExchangeOptions, at: int, steps: PathSteps, stop: int) -> tuple[list[int], Floats]:
    """The noises of an option's log ratio and their vols by step: each leg's currency's, then its own."""
    count, rates, noises, vols = len(steps.reversions), steps.rates, [], []
    for price, sign in zip(options.prices[at].tolist(), (1, -1), strict=True):
        currency = int(steps.currencies[price])
        noises += [count + currency, price if price == currency else count + price]
        own = steps.vols[price]
        if price == currency:
            spans = options.until[at] - steps.dates[1:]
            own = -rates.early[price] - rates.shock[price] * duration(steps.reversions[price], spans.clip(0))
        vols += [sign * steps.vols[currency, :stop], sign * own[:stop]]
    return noises, np.array(vols)


def exchange_values(options: ExchangeOptions, economy: RiskFactors) -> Floats:
    """Today's, for vols that do not move."""
    if not (last := options.expiry.max(initial=0.0)):
        return np.asarray(options.size * (options.values[:, 0] - options.values[:, 1]).clip(0))
    knots = [vol.times[vol.times < last] for vol in (*economy.vols, *(each.vol for each in economy.rates))]
    dates = distinct_times(np.linspace(0.0, last, _FINE_STEPS), options.expiry, *knots)
    tables = exchange_tables(options, path_steps(economy, (0.0, 0.0), dates)[0], economy)
    terms = zip(options.values.tolist(), tables.deviations[:, 0].tolist(), strict=True)
    values = [max(got - paid, 0.0) + black.time_value(got, paid, width, 1.0) for (got, paid), width in terms]
    return np.asarray(options.size * values)


@compiled
def value_exchanges(
    steps: PathSteps,
    options: ExchangeOptions,
    tables: ExchangeTables,
    live: Ints,
    state: MarketState,
    row: int,
    date: int,
    values: Floats,
) -> None:
    """Set the `values` of the options that count in more rows than `row`, by lane."""
    legs = np.empty((2, values.shape[1]))
    for option in range(len(values)):
        if row >= live[option]:
            continue
        seen = min(date, tables.expiry[option])
        for side in range(2):
            value_leg(steps, options, option, side, state, seen, legs[side])
        size, at, out = options.size[option], tables.hagan.place[option], values[option]
        if at >= 0 and seen < tables.expiry[option]:
            price = options.prices[option, tables.hagan.leg[at]]
            life = options.expiry[option] - steps.dates[seen]
            value_by_hagan(steps, tables.hagan, at, state, price, seen, life, size, legs, out)
        else:
            _margrabe(size, legs[0], legs[1], tables.deviations[option, seen], out)


@compiled
def value_leg(
    steps: PathSteps,
    options: ExchangeOptions,
    option: int,
    side: int,
    state: MarketState,
    date: int,
    out: Floats,
) -> float:
    """Set its value by lane. Returns its bond's loading, which is 0 for a share."""
    price, amount = options.prices[option, side], options.values[option, side]
    currency, level, loading = steps.currencies[price], state.level[price, date], 0.0
    if price == currency:
        span = options.until[option] - steps.dates[date]
        loading = steps.rates.deviation[price, date] * duration_of(steps.reversions[price], span)
    factor = state.factor[currency, date]
    for lane in range(len(out)):
        out[lane] = amount * level[lane] * lanes.exp(-loading * (factor[lane] + loading / 2))
    return loading


@compiled
def _margrabe(size: float, received: Floats, paid: Floats, deviation: float, out: Floats) -> None:
    if deviation == 0:
        for lane in range(len(out)):
            out[lane] = size * max(received[lane] - paid[lane], 0.0)
        return
    for lane in range(len(out)):
        out[lane] = math.fabs(lanes.log(received[lane] / paid[lane])) / deviation
    for lane in range(len(out)):
        # The option that is out of the money is worth low N(-near) - high N(-far), with equal densities.
        near, far, low = out[lane] - deviation / 2, out[lane] + deviation / 2, min(received[lane], paid[lane])
        density = lanes.exp(-near * near / 2)
        tail = density * tail_ratio(near)
        time_value = low * ((tail if near > 0 else 1 - tail) - density * tail_ratio(far))
        out[lane] = size * (max(received[lane] - paid[lane], 0.0) + max(time_value, 0.0))
