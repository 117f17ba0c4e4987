"""The slopes of linear trades along the paths."""

import math

import numpy as np

from densiq.base.arrays import Floats
from densiq.base.jit import compiled, compiled_sum
from densiq.credit.paths.linear import add_linear_slopes, deposit_at, set_polynomials
from densiq.credit.paths.market import MarketState, PathSteps
from densiq.credit.paths.netting import NetBook
from densiq.credit.paths.sweep import BookRows
from densiq.credit.paths.vectors import add, dot
from densiq.credit.slopes.market import StateSlopes, StepSlopes, add_products


@compiled
def trace_series(weights: Floats, coefficients: Floats, polynomials: Floats, by_factor: Floats) -> None:
    """The slope of the polynomial of order k is sqrt(k) times the one before."""
    for order in range(1, len(coefficients)):
        add_products(by_factor, coefficients[order] * math.sqrt(order), weights, polynomials[order - 1])


@compiled
def trace_linear(
    steps: PathSteps,
    rows: BookRows,
    state: MarketState,
    weights: Floats,
    by_book: NetBook,
    by_state: StateSlopes,
    out: StepSlopes,
) -> None:
    """The transpose of `value_linear`, in every row. `weights` are the slopes in its values."""
    book, reach, width = rows.linear, rows.reach, weights.shape[1]
    count, _, terms = book.coefficients.shape
    polynomials, own = np.ones((count, terms, width)), np.empty(width)
    for row in range(len(weights)):
        date, weight = rows.dates[row], weights[row]
        if dot(weight, weight) == 0:
            continue
        for currency in range(count):
            by_level, coefficients = by_state.level[currency, date], book.coefficients[currency, row]
            own.fill(0.0)
            add_products(own, 1.0, weight, state.level[currency, date])
            set_polynomials(state.factor[currency, date], polynomials[currency])
            trace_series(own, coefficients, polynomials[currency], by_state.factor[currency, date])
            for order in range(terms):
                add_products(by_level, coefficients[order], own, polynomials[currency, order])
            if reach.first[currency, row] < reach.stop[row]:
                _trace_deposits(steps, rows, state, currency, row, own, by_state, out)
        for price in range(count, book.equities.shape[1]):
            add_products(
                by_state.level[price, date], book.equities[row, price], weight, state.level[price, date]
            )
        add_linear_slopes(steps, by_book, reach, state, row, date, polynomials, weight)


@compiled_sum
def _trace_deposits(
    steps: PathSteps,
    rows: BookRows,
    state: MarketState,
    currency: int,
    row: int,
    weights: Floats,
    by_state: StateSlopes,
    out: StepSlopes,
) -> None:
    """`weights` are the slopes in their value in their own currency. It uses them up."""
    reach, date, deposits = rows.reach, rows.dates[row], rows.linear.deposits[currency, row]
    factors, money, rolled = state.factor[currency], state.money[currency], np.zeros(len(weights))
    by_factors, by_money = by_state.factor[currency], by_state.money[currency]
    for lane in range(len(weights)):
        weights[lane] /= money[date, lane]
    for anchor in range(reach.first[currency, row], reach.stop[row]):
        seen, by_scaled = min(reach.anchors[anchor], date), 0.0
        scaled = steps.rates.deviation[currency, seen] * steps.rates.scale[currency, seen]
        constant, linear, square = deposit_at(deposits, anchor, scaled)
        for lane in range(len(weights) if constant or linear else 0):
            weight, then = weights[lane] * money[seen, lane], factors[seen, lane]
            worth, slope = weight * (constant + then * (linear + then * square)), linear + 2 * square * then
            rolled[lane] += worth
            by_money[seen, lane] += worth
            by_factors[seen, lane] += weight * slope
            by_scaled += weight * (slope * then - 2 * square)
        out.scaled[currency, seen] += by_scaled
    add(by_state.level[currency, date], 1.0, rolled)
    add(by_money[date], -1.0, rolled)
