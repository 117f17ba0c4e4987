"""Paths of rates, prices and hazard rates, under the reporting currency's risk-neutral measure.

With X a short rate less its mean and J the integral of X, both driven by noise shifted to that currency's
own measure,

    money  = exp(-J - var(J) / 2)               its discount factor, over today's
    factor = (X + cov(X, J)) / deviation(X)     standard normal under its forward measure

Each step's shock has the model's variance and the moments follow the same recursion, so every curve and
forward is repriced exactly at any step size. Every array ends in a lane, which is one path.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from densiq.base.arrays import Floats, Ints
from densiq.base.jit import compiled
from densiq.credit.paths.problem import RiskFactors
from densiq.formulas import lanes
from densiq.rates.short_rate import ShortRate, duration


class FactorSteps(NamedTuple):
    """By currency. By step, X' = decay X + shock dW and J' = J + carry X + early dW. The rest is by date."""

    decay: Floats
    shock: Floats
    carry: Floats
    early: Floats
    covariance: Floats
    convexity: Floats
    deviation: Floats
    scale: Floats


class PathSteps(NamedTuple):
    """`vols` are by level and step: the economy's prices, and then the two hazard rates.

    `rows` holds each noise's row among those drawn, and `shifts` its mean over each step in its currency's
    measure. `currencies` are those of the prices, and `bonds` the reporting one's discount factors.
    """

    dates: Floats
    reversions: Floats
    rates: FactorSteps
    vols: Floats
    currencies: Ints
    rows: Ints
    shifts: Floats
    bonds: Floats


class MarketState(NamedTuple):
    """By currency or level, date and lane. A currency's `level` is the price of its bond to that date."""

    factor: Floats
    money: Floats
    level: Floats


def path_steps(economy: RiskFactors, hazard_vols: Sequence[float], dates: Floats) -> tuple[PathSteps, Floats]:
    """The steps, and the correlation of the noises to be drawn: those that move something."""
    count, lengths = len(economy.rates), np.diff(dates)
    each = [factor_steps(model, dates) for model in economy.rates]
    rates = FactorSteps(*map(np.array, zip(*each, strict=True)))
    vols = np.array(
        [*(vol.means(dates) for vol in economy.vols), *np.outer(hazard_vols, np.ones(len(lengths)))]
    )
    moving = np.append(rates.shock.any(axis=1), vols.any(axis=1))
    moving[0] |= not moving.any()  # there is always a first row
    # An exchange rate and a hazard rate are stated in the reporting currency's measure.
    homes = np.concatenate((np.arange(count), np.zeros(count, int), economy.currencies[count:], [0, 0]))
    links = economy.correlation[np.arange(len(homes)), count + homes]
    steps = PathSteps(
        dates=dates,
        reversions=np.array([model.reversion for model in economy.rates]),
        rates=rates,
        vols=vols,
        currencies=economy.currencies,
        rows=(moving.cumsum() - 1).clip(0),
        shifts=links[:, None] * vols[homes] * lengths,
        bonds=economy.discounts(dates),
    )
    return steps, np.ascontiguousarray(economy.correlation[moving][:, moving])


def empty_state(steps: PathSteps, width: int) -> MarketState:
    rates = len(steps.reversions), len(steps.dates), width
    return MarketState(np.zeros(rates), np.ones(rates), np.ones((len(steps.vols), len(steps.dates), width)))


def factor_steps(model: ShortRate, dates: Floats) -> FactorSteps:
    lengths, reversion, deviation = np.diff(dates), model.reversion, model.deviations(dates)
    decay, carry = np.exp(-reversion * lengths), duration(reversion, lengths)
    shock = np.sqrt((deviation[1:] ** 2 - (decay * deviation[:-1]) ** 2).clip(0) / lengths)
    early = shock * duration(reversion, lengths / 2) / np.sqrt(decay)  # as if it fell at the step's middle
    covariance = _faded(decay, decay * carry * deviation[:-1] ** 2 + shock * early * lengths)
    gains = carry * (2 * covariance[:-1] + carry * deviation[:-1] ** 2) + early**2 * lengths
    convexity = np.append(0.0, gains.cumsum()) / 2
    return FactorSteps(decay, shock, carry, early, covariance, convexity, deviation, model.scales_at(dates))


@compiled
def _faded(decay: Floats, gains: Floats) -> Floats:
    totals = np.zeros(len(gains) + 1)
    for step in range(len(gains)):
        totals[step + 1] = decay[step] * totals[step] + gains[step]
    return totals


@compiled
def move(steps: PathSteps, moves: Floats, state: MarketState) -> None:
    """Fill the state from Brownian `moves` by noise, step and lane."""
    count, levels = len(steps.reversions), state.level
    for row in range(len(levels)):
        noise = count + row
        # A hazard rate that does not move stays at the 1 with which it was made.
        if row < len(steps.currencies) or steps.vols[row, 0] > 0:
            _move_level(
                steps.dates, steps.vols[row], steps.shifts[noise], moves[steps.rows[noise]], levels[row]
            )
    for price in range(count, len(steps.currencies)):
        _multiply(levels[price], levels[steps.currencies[price]])
    for currency in range(count):
        _move_rates(steps.rates, currency, steps.shifts[currency], moves[steps.rows[currency]], state)
        _multiply(levels[currency], state.money[currency])


@compiled
def _move_rates(rates: FactorSteps, currency: int, shifts: Floats, moves: Floats, state: MarketState) -> None:
    rate, integral = np.zeros(moves.shape[1]), np.zeros(moves.shape[1])
    for step in range(len(moves)):
        decay, shock = rates.decay[currency, step], rates.shock[currency, step]
        carry, early, shift = rates.carry[currency, step], rates.early[currency, step], shifts[step]
        covariance, convexity = rates.covariance[currency, step + 1], rates.convexity[currency, step + 1]
        deviation = rates.deviation[currency, step + 1]
        unit = 1 / deviation if deviation > 0 else 0.0
        shocks, factor, money = moves[step], state.factor[currency, step + 1], state.money[currency, step + 1]
        for lane in range(len(rate)):
            integral[lane] += carry * rate[lane] + early * (shocks[lane] - shift)
            rate[lane] = decay * rate[lane] + shock * (shocks[lane] - shift)
        for lane in range(len(rate)):
            factor[lane] = (rate[lane] + covariance) * unit
            money[lane] = lanes.exp(-convexity - integral[lane])


@compiled
def _move_level(dates: Floats, vols: Floats, shifts: Floats, moves: Floats, level: Floats) -> None:
    for step in range(len(moves)):
        vol, before, after, shocks = vols[step], level[step], level[step + 1], moves[step]
        drift = vol * (shifts[step] + vol * (dates[step + 1] - dates[step]) / 2)
        for lane in range(len(after)):
            after[lane] = before[lane] * lanes.exp(vol * shocks[lane] - drift) if vol else before[lane]


@compiled
def _multiply(values: Floats, factors: Floats) -> None:
    for date in range(len(values)):
        row, by = values[date], factors[date]
        for lane in range(len(row)):
            row[lane] *= by[lane]
