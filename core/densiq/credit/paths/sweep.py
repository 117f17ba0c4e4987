"""The compiled pass over a batch of paths: value the book, hold its collateral, and sum what is at risk."""

import math
from typing import NamedTuple

import numpy as np

from densiq.base.arrays import Floats, Ints
from densiq.base.jit import compiled, compiled_sum
from densiq.credit.paths.charges import (
    CHARGES,
    CallTerms,
    ChargeTerms,
    add_hazard_slopes,
    call_margin,
    split_defaults,
    weigh,
)
from densiq.credit.paths.exchanges import ExchangeTables, value_exchanges
from densiq.credit.paths.linear import add_linear_slopes, value_linear
from densiq.credit.paths.market import MarketState, PathSteps
from densiq.credit.paths.netting import NetBook, Reach
from densiq.credit.paths.problem import ExchangeOptions
from densiq.credit.paths.rate_options import ClaimTables, RateClaims, value_claims
from densiq.credit.paths.vectors import add, dot


class BookRows(NamedTuple):
    """The book in some rows of a grid. `live` is the number of rows in which each option counts: the rate
    options, and then the exchange options.
    """

    dates: Ints
    horizons: Floats
    linear: NetBook
    reach: Reach
    claims: ClaimTables
    live: Ints


class SweptBook(NamedTuple):
    claims: RateClaims
    exchanges: ExchangeOptions
    exchange_tables: ExchangeTables
    defaults: BookRows
    calls: BookRows
    last_call: Ints


class PathSums(NamedTuple):
    """Sums over paths. `charges` are by lane, and `profile` is the discounted exposure by sign and row.

    The rest may be empty. `hazards` are each default charge's slopes in its own party's, by cell. `defaults`
    and `calls` hold the slopes in those rows' books, and `options` their shares, each by charge first.
    """

    charges: Floats
    profile: Floats
    hazards: Floats
    defaults: NetBook
    calls: NetBook
    options: Floats


class ValuedRow(NamedTuple):
    """The book in one row, by lane: its value, and the prices of what it holds."""

    value: Floats
    polynomials: Floats
    options: Floats


@compiled
def sweep(
    steps: PathSteps,
    book: SweptBook,
    terms: ChargeTerms,
    margin: CallTerms,
    state: MarketState,
    exercised: Floats,
    sums: PathSums,
    kept: Floats,
) -> None:
    """Add a batch of paths to the sums. `kept`, unless empty, gets the undiscounted exposures by row."""
    rows, width, money, hazards = len(terms.lengths), state.money.shape[2], state.money[0], state.level[-2:]
    now, call = empty_row(book.defaults, width), empty_row(book.defaults, width)
    exposure, weights, alive = np.empty(width), np.empty((CHARGES, width)), np.ones((2, width))
    parts = np.empty((rows if len(sums.hazards) else 0, 2, 2, width))
    is_open = not math.isnan(margin.opening)
    balance, covered = np.full(width, margin.opening if is_open else 0.0), np.zeros(width)
    called = call_date = 0
    for row in range(rows):
        date = book.defaults.dates[row]
        while called <= book.last_call[row]:
            call_date = book.calls.dates[called]
            value_row(steps, book, book.calls, state, exercised, called, call)
            first = called == 0 and not is_open
            call_margin(margin, call.value, steps.bonds[call_date], money[call_date], balance, covered, first)
            called += 1
        value_row(steps, book, book.defaults, state, exercised, row, now)
        held_since = call_date if margin.earns_interest else date
        value, bond, discount = now.value, steps.bonds[held_since], money[held_since]
        for lane in range(width):
            # In the money of the call, so that full collateral leaves exactly nothing.
            unit = bond * discount[lane]
            exposure[lane] = (value[lane] / unit - balance[lane]) * unit if balance[lane] else value[lane]
        if len(parts):
            split_defaults(terms, hazards, row, date, exposure, alive, parts[row])
        weigh(terms, hazards, row, date, exposure, alive, weights)
        _add_charges(exposure, weights, row, sums.charges, sums.profile)
        for lane in range(width if len(kept) else 0):
            kept[row, lane] = exposure[lane] / (steps.bonds[date] * money[date, lane])
        for charge in range(len(sums.options)):
            weight = weights[charge]
            _add_slopes(steps, book.defaults, state, row, now, weight, charge, sums.defaults, sums.options)
            if called:
                carried, then = bond / steps.bonds[call_date], money[call_date]
                for lane in range(width):
                    weight[lane] *= -covered[lane] * carried * discount[lane] / then[lane]
                _add_slopes(
                    steps, book.calls, state, called - 1, call, weight, charge, sums.calls, sums.options
                )
    if len(parts):
        add_hazard_slopes(terms, hazards, book.defaults.dates, parts, sums.hazards)


@compiled
def empty_row(rows: BookRows, width: int) -> ValuedRow:
    currencies, _, terms = rows.linear.coefficients.shape
    return ValuedRow(np.zeros(width), np.ones((currencies, terms, width)), np.zeros((len(rows.live), width)))


@compiled
def value_row(
    steps: PathSteps,
    book: SweptBook,
    rows: BookRows,
    state: MarketState,
    exercised: Floats,
    row: int,
    out: ValuedRow,
) -> None:
    date, count, live = rows.dates[row], len(exercised), rows.live
    value_linear(steps, rows.linear, rows.reach, state, row, date, out.polynomials, out.value)
    if count:
        horizon, values = rows.horizons[row], out.options[:count]
        value_claims(
            steps, book.claims, rows.claims, state, exercised, row, date, horizon, out.polynomials, values
        )
    if count < len(live):
        values = out.options[count:]
        value_exchanges(steps, book.exchanges, book.exchange_tables, live[count:], state, row, date, values)
    for option in range(len(live)):
        if row < live[option]:
            add(out.value, 1.0, out.options[option])


@compiled
def _add_slopes(
    steps: PathSteps,
    rows: BookRows,
    state: MarketState,
    row: int,
    valued: ValuedRow,
    weights: Floats,
    charge: int,
    linear: NetBook,
    options: Floats,
) -> None:
    sums = NetBook(linear.coefficients[charge], linear.deposits[charge], linear.equities[charge])
    add_linear_slopes(steps, sums, rows.reach, state, row, rows.dates[row], valued.polynomials, weights)
    for option in range(len(rows.live)):
        if row < rows.live[option]:
            options[charge, option] += dot(weights, valued.options[option])


@compiled_sum
def _add_charges(exposure: Floats, weights: Floats, row: int, charges: Floats, profile: Floats) -> None:
    for charge in range(CHARGES):
        total, weight = charges[charge], weights[charge]
        for lane in range(len(exposure)):
            total[lane] += weight[lane] * exposure[lane]
    positive = negative = 0.0
    for lane in range(len(exposure)):
        positive += max(exposure[lane], 0.0)
        negative += max(-exposure[lane], 0.0)
    profile[0, row] += positive
    profile[1, row] += negative
