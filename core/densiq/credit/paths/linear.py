"""The net positions of `netting.py` along a path."""

import math

import numpy as np

from densiq.base.arrays import Floats
from densiq.base.jit import compiled, compiled_sum
from densiq.credit.paths.market import MarketState, PathSteps
from densiq.credit.paths.netting import NetBook, Reach
from densiq.credit.paths.vectors import add, dot


@compiled
def value_linear(
    steps: PathSteps,
    book: NetBook,
    reach: Reach,
    state: MarketState,
    row: int,
    date: int,
    polynomials: Floats,
    total: Floats,
) -> None:
    """Set `total`, and each currency's Hermite `polynomials`."""
    own, deviation, scale = np.empty(len(total)), steps.rates.deviation, steps.rates.scale
    total.fill(0.0)
    for currency in range(len(polynomials)):
        factors, money, terms = state.factor[currency], state.money[currency], polynomials[currency]
        deposits, coefficients = book.deposits[currency, row], book.coefficients[currency, row]
        own.fill(0.0)
        for anchor in range(reach.first[currency, row], reach.stop[row]):
            seen = min(reach.anchors[anchor], date)
            scaled = deviation[currency, seen] * scale[currency, seen]
            constant, linear, square = deposit_at(deposits, anchor, scaled)
            for lane in range(len(own)):
                then = factors[seen, lane]
                own[lane] += money[seen, lane] * (constant + then * (linear + then * square))
        constant = coefficients[0]
        for lane in range(len(own)):
            own[lane] = constant + (own[lane] / money[date, lane] if own[lane] else 0.0)
        set_polynomials(factors[date], terms)
        for order in range(1, len(terms)):
            add(own, coefficients[order], terms[order])
        level = state.level[currency, date]
        for lane in range(len(own)):
            total[lane] += level[lane] * own[lane]
    for price in range(len(polynomials), book.equities.shape[1]):
        add(total, book.equities[row, price], state.level[price, date])


@compiled_sum
def add_linear_slopes(
    steps: PathSteps,
    sums: NetBook,
    reach: Reach,
    state: MarketState,
    row: int,
    date: int,
    polynomials: Floats,
    weights: Floats,
) -> None:
    """The transpose of `value_linear`."""
    own, deviation, scale = np.empty(len(weights)), steps.rates.deviation, steps.rates.scale
    for currency in range(len(polynomials)):
        factors, money, level = state.factor[currency], state.money[currency], state.level[currency, date]
        deposits, coefficients = sums.deposits[currency, row], sums.coefficients[currency, row]
        for lane in range(len(own)):
            own[lane] = weights[lane] * level[lane]
        for order in range(len(coefficients)):
            moment = 0.0
            for lane in range(len(own)):
                moment += own[lane] * polynomials[currency, order, lane]
            coefficients[order] += moment
        for lane in range(len(own) if reach.first[currency, row] < reach.stop[row] else 0):
            own[lane] /= money[date, lane]
        for anchor in range(reach.first[currency, row], reach.stop[row]):
            seen, constant, linear, square = min(reach.anchors[anchor], date), 0.0, 0.0, 0.0
            for lane in range(len(own)):
                weight, then = own[lane] * money[seen, lane], factors[seen, lane]
                constant += weight
                linear += weight * then
                square += weight * then * then
            column, scaled = anchor % len(deposits), deviation[currency, seen] * scale[currency, seen]
            deposits[column, 0] += constant
            deposits[column, 1] += scaled * linear
            deposits[column, 2] += scaled * scaled * (square - constant)
    for price in range(len(polynomials), sums.equities.shape[1]):
        sums.equities[row, price] += dot(weights, state.level[price, date])


@compiled
def set_polynomials(factor: Floats, polynomials: Floats) -> None:
    """Hermite's orthonormal ones, whose first stays 1."""
    for order in range(1, len(polynomials)):
        new, last, before = polynomials[order], polynomials[order - 1], polynomials[max(order - 2, 0)]
        rise, fall = 1 / math.sqrt(order), math.sqrt((order - 1) / order)
        for lane in range(len(factor)):
            new[lane] = rise * factor[lane] * last[lane] - fall * before[lane]


@compiled
def deposit_at(deposits: Floats, anchor: int, scaled: float) -> tuple[float, float, float]:
    """A row's deposit at an anchor, in powers of the factor then, which has this `scaled` deviation."""
    column = anchor % len(deposits)
    square = scaled * scaled * deposits[column, 2]
    return deposits[column, 0] - square, scaled * deposits[column, 1], square
