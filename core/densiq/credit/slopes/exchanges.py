"""The slopes of options on currencies and equities."""

from typing import NamedTuple

import numpy as np

from densiq.base.arrays import Floats, Ints
from densiq.base.checkpoints import checkpoint
from densiq.base.gaussian import ROOT_TWO_PI
from densiq.base.jit import compiled
from densiq.credit.paths.exchanges import ExchangeTables, leg_vols, value_leg
from densiq.credit.paths.market import MarketState, PathSteps
from densiq.credit.paths.problem import ExchangeOptions
from densiq.credit.paths.vectors import add, dot, tail_ratio
from densiq.credit.slopes.market import StateSlopes, StepSlopes, total_of
from densiq.formulas import lanes
from densiq.rates.short_rate import duration


class ExchangeSlopes(NamedTuple):
    """By option: in the logarithms of its two legs' values, and by date in its variance to come."""

    legs: Floats
    variances: Floats


@compiled
def trace_exchanges(
    steps: PathSteps,
    options: ExchangeOptions,
    tables: ExchangeTables,
    live: Ints,
    dates: Ints,
    state: MarketState,
    weights: Floats,
    by_options: ExchangeSlopes,
    by_state: StateSlopes,
    out: StepSlopes,
) -> None:
    """The transpose of `value_exchanges`, in every row."""
    legs, loadings = np.empty((2, weights.shape[1])), np.zeros(2)
    for row in range(len(weights)):
        for option in range(len(live) if dot(weights[row], weights[row]) else 0):
            if row >= live[option]:
                continue
            seen = min(dates[row], tables.expiry[option])
            for side in range(2):
                loadings[side] = value_leg(steps, options, option, side, state, seen, legs[side])
            deviation, size = tables.deviations[option, seen], options.size[option]
            by_options.variances[option, seen] += _trace_margrabe(
                size, weights[row], legs[0], legs[1], deviation
            )
            for side in range(2):
                price, leg, loading = options.prices[option, side], legs[side], loadings[side]
                total = total_of(leg)
                by_options.legs[option, side] += total
                add(by_state.level[price, seen], 1.0, leg)
                if loading:
                    add(by_state.factor[price, seen], -loading, leg)
                    out.deviation[price, seen] -= loading * (
                        dot(leg, state.factor[price, seen]) + loading * total
                    )


@compiled
def _trace_margrabe(size: float, weights: Floats, received: Floats, paid: Floats, deviation: float) -> float:
    """Replace each leg by the slope in its logarithm, and return the slope in the variance."""
    if deviation == 0:
        for lane in range(len(weights)):
            weight = size * weights[lane] if received[lane] > paid[lane] else 0.0
            received[lane] *= weight
            paid[lane] *= -weight
        return 0.0
    vegas = np.empty(len(weights))
    for lane in range(len(weights)):
        vegas[lane] = lanes.log(received[lane] / paid[lane]) / deviation + deviation / 2
    for lane in range(len(weights)):
        # Each leg times its own density is the same.
        high, weight = vegas[lane], size * weights[lane]
        vegas[lane] = received[lane] * lanes.exp(-high * high / 2)
        above, below = vegas[lane] * tail_ratio(high), vegas[lane] * tail_ratio(high - deviation)
        received[lane] = weight * (received[lane] - above if high > 0 else above)
        paid[lane] = -weight * (paid[lane] - below if high > deviation else below)
    return size * dot(weights, vegas) / (2 * ROOT_TWO_PI * deviation)


def trace_variances(
    steps: PathSteps,
    options: ExchangeOptions,
    tables: ExchangeTables,
    correlation: Floats,
    by_variances: Floats,
    out: StepSlopes,
) -> None:
    """The transpose of `exchange_tables`."""
    lengths, count = np.diff(steps.dates), len(steps.reversions)
    for at, stop in enumerate(tables.expiry.tolist()):
        checkpoint()
        noises, vols = leg_vols(options, at, steps, stop)
        slopes = (
            2 * correlation[noises][:, noises] @ vols * (lengths[:stop] * by_variances[at, :stop].cumsum())
        )
        for noise, vol, slope, sign in zip(noises, vols, slopes, (1, 1, -1, -1), strict=True):
            if noise >= count:
                out.vols[noise - count, :stop] += slope * vol
            else:
                spans = (options.until[at] - steps.dates[1 : stop + 1]).clip(0)
                out.early[noise, :stop] -= sign * slope
                out.shock[noise, :stop] -= sign * slope * duration(steps.reversions[noise], spans)
