"""A batch of paths, valued once more and kept by row, with what other decisions to exercise would charge."""

import math
from typing import NamedTuple

import numpy as np

from densiq.base.arrays import Floats
from densiq.base.jit import compiled
from densiq.credit.paths.charges import CallTerms, call_margin
from densiq.credit.paths.market import MarketState, PathSteps
from densiq.credit.paths.rate_options import value_claims
from densiq.credit.paths.sweep import BookRows, SweptBook, ValuedRow, empty_row, value_row
from densiq.credit.paths.vectors import add


class Replay(NamedTuple):
    """By row of defaults and lane: the book's `values`, and the `worth` of a unit of collateral.

    By call and lane: the value that is `called`, what is then `due`, and the `balances` that follow.
    By charge, rate option and lane: the `jumps` that its other decision would add.
    By row of defaults or by call, currency and lane: the part of those values that any rate `options` make.
    """

    values: Floats
    worth: Floats
    called: Floats
    due: Floats
    balances: Floats
    jumps: Floats
    options: Floats
    called_options: Floats


class Weights(NamedTuple):
    """A charge is the exposure, times `chances` by row and lane, times the first of its two `sides` where the
    exposure is positive, and else the second. Both have the charge first.
    """

    chances: Floats
    sides: Floats


@compiled
def charge_of(exposure: float, positive: float, negative: float) -> float:
    return exposure * (positive if exposure > 0 else negative)


@compiled
def density_at(distance: float, band: float) -> float:
    """A path's part in the density at a boundary, from a `distance` within the `band`.

    These weights have no second moment, so the density errs by the band's fourth power.
    """
    return (9 - 15 * (distance / band) ** 2) / (8 * band)


@compiled
def replay(
    steps: PathSteps,
    book: SweptBook,
    margin: CallTerms,
    state: MarketState,
    exercised: Floats,
    flipped: Floats,
    weights: Weights,
    out: Replay,
) -> None:
    """As `sweep` does. `flipped` are the other decisions, or empty if there are none."""
    money, width, count = state.money[0], state.money.shape[2], len(flipped)
    now, others, unused = empty_row(book.defaults, width), np.empty((count, width)), np.empty(width)
    is_open = not math.isnan(margin.opening)
    # The path's own balance comes last, after those that follow each option's flip.
    balances = np.full((count + 1, width), margin.opening if is_open else 0.0)
    out.jumps.fill(0.0)
    called = call_date = 0
    for row in range(len(out.values)):
        date = book.defaults.dates[row]
        while called <= book.last_call[row]:
            call_date, first = book.calls.dates[called], called == 0 and not is_open
            _value(
                steps, book, book.calls, state, exercised, flipped, called, now, others, out.called_options
            )
            bond, discount = steps.bonds[call_date], money[call_date]
            for option in range(count + 1):
                value = others[option] if option < count else now.value
                call_margin(margin, value, bond, discount, balances[option], unused, first)
            call_margin(margin, now.value, bond, discount, out.due[called], unused, True)
            for lane in range(width):
                out.called[called, lane], out.balances[called, lane] = now.value[lane], balances[count, lane]
            called += 1
        _value(steps, book, book.defaults, state, exercised, flipped, row, now, others, out.options)
        held_since = call_date if margin.earns_interest else date
        value, worth, held = out.values[row], out.worth[row], balances[count]
        for lane in range(width):
            value[lane], worth[lane] = now.value[lane], steps.bonds[held_since] * money[held_since, lane]
        for charge in range(len(out.jumps)):
            chances = weights.chances[charge, row]
            positive, negative = weights.sides[charge, 0], weights.sides[charge, 1]
            for option in range(count):
                jumps, other, other_held = out.jumps[charge, option], others[option], balances[option]
                for lane in range(width):
                    after = charge_of(other[lane] - other_held[lane] * worth[lane], positive, negative)
                    before = charge_of(value[lane] - held[lane] * worth[lane], positive, negative)
                    jumps[lane] += chances[lane] * (after - before)


@compiled
def _value(
    steps: PathSteps,
    book: SweptBook,
    rows: BookRows,
    state: MarketState,
    exercised: Floats,
    flipped: Floats,
    row: int,
    out: ValuedRow,
    others: Floats,
    options: Floats,
) -> None:
    """Also set the book's value with each option flipped in turn, and the row's `options` by currency."""
    value_row(steps, book, rows, state, exercised, row, out)
    options[row].fill(0.0)
    for option in range(len(exercised)):
        if row < rows.live[option]:
            add(options[row, book.claims.currency[option]], 1.0, out.options[option])
    date, horizon = rows.dates[row], rows.horizons[row]
    value_claims(steps, book.claims, rows.claims, state, flipped, row, date, horizon, out.polynomials, others)
    for option in range(len(others)):
        if row < rows.live[option]:
            add(others[option], -1.0, out.options[option])
        else:
            others[option].fill(0.0)
        add(others[option], 1.0, out.value)
