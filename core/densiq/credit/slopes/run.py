"""Retrace a run's paths, and sum each charge's slopes over them."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

import numpy as np

from densiq.base.arrays import Floats
from densiq.base.checkpoints import checkpoint
from densiq.credit.paths.charges import CHARGES
from densiq.credit.paths.draws import WIDTH
from densiq.credit.paths.engine import PathRun
from densiq.credit.paths.layout import MOST_NUMBERS, PathLayout
from densiq.credit.paths.market import empty_state, factor_steps, move
from densiq.credit.paths.netting import NetBook
from densiq.credit.paths.rate_options import exercise
from densiq.credit.slopes import charges
from densiq.credit.slopes.claims import ClaimSlopes, Flips, TableSlopes, find_flips, trace_claims, trace_flips
from densiq.credit.slopes.exchanges import ExchangeSlopes, trace_exchanges, trace_variances
from densiq.credit.slopes.linear import trace_linear
from densiq.credit.slopes.market import (
    StateSlopes,
    StepSlopes,
    growth,
    no_step_slopes,
    rate_change,
    trace_moves,
)
from densiq.credit.slopes.replay import Replay, Weights, replay
from densiq.credit.slopes.stages import trace_stages, trace_tables
from densiq.rates.rollback import STRIP, compounding_vols
from densiq.rates.short_rate import ShortRate, StepVol


class PositionSlopes(NamedTuple):
    """In the fields of `Positions`.

    `value` is of every currency's linear flows in turn and then of the deliveries, and `lent` of those flows.
    `claims` are of every rate option's flows in turn, and `legs` in the exchange options' logarithms.
    """

    value: Floats
    lent: Floats
    claims: ClaimSlopes
    legs: Floats


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class ChargeSlopes:
    """Of one charge's sum over the paths, before its party's loss at default multiplies it.

    `total` is that sum, by lane. `hazards` are by party, cell and lane. `loadings` are in the logarithm of
    the deviation of the linear trades' bonds: for defaults and then calls, by currency and row.
    """

    total: Floats
    positions: PositionSlopes
    steps: StepSlopes
    loadings: list[Floats]
    hazards: Floats


def charge_slopes(run: PathRun, wanted: Sequence[int], *, seed: int) -> list[ChargeSlopes]:
    """One for each of the `wanted` charges. `seed` is that of the run."""
    layout, book = run.layout, run.layout.books[0]
    # Each charge has slopes as large as the options' tables, so large books take the charges in turn.
    tables = book.defaults.claims.values.size + book.calls.claims.values.size
    groups = [wanted] if len(wanted) * tables <= MOST_NUMBERS else [[each] for each in wanted]
    found = []
    for group in groups:
        batch, sums = _Batch(layout), [_Sums(layout, charge) for charge in group]
        for moves in islice(layout.batches(seed=seed), run.paths // WIDTH):
            batch.replay(moves)
            for each in sums:
                batch.trace(moves, each)
        found += [each.finished() for each in sums]
    return found


def rate_model_changes(
    layout: PathLayout, slopes: Sequence[ChargeSlopes], currency: int, moved: Sequence[ShortRate]
) -> Floats:
    """What each small move of a currency's model is worth, by move and charge. Hazards' levels are held."""
    grid, claims, model = layout.grid, layout.options.claims, layout.problem.economy.rates[currency]
    is_own = np.repeat(claims.currency == currency, np.diff(claims.legs))

    def loadings(model: ShortRate) -> Floats:
        series = (grid.defaults, grid.calls)
        found = [model.deviations(rows.times) * model.scales_at(rows.horizons) for rows in series]
        return np.concatenate([*found, compounding_vols(claims.flows, model) * is_own])

    by_loadings = np.array(
        [
            np.concatenate([*(own[currency] for own in each.loadings), each.positions.claims.vols])
            for each in slopes
        ]
    )
    steps, held, changes = factor_steps(model, grid.dates), loadings(model), []
    for other in moved:
        checkpoint()
        after = factor_steps(other, grid.dates)
        on_paths = [rate_change(each.steps, currency, steps, after) for each in slopes]
        changes.append(on_paths + by_loadings @ growth(held, loadings(other)))
    return np.array(changes)


def price_vol_slopes(layout: PathLayout, slopes: Sequence[ChargeSlopes], price: int, vol: StepVol) -> Floats:
    """In each of the price's vols, by vol and charge. A step's variance is the sum of their squares in it."""
    dates = layout.grid.dates
    edges = np.concatenate(([0.0], vol.times[:-1], [np.inf]))
    spent = np.diff(np.clip(dates, edges[:-1, None], edges[1:, None]))
    variances = vol.vols**2 @ spent
    shares = np.divide(vol.vols[:, None] * spent, variances, out=np.zeros_like(spent), where=variances > 0)
    return np.asarray(shares @ np.array([each.steps.vols[price] for each in slopes]).T)


class _Sums:
    """One charge's slopes in a layout's tables, over the batches so far."""

    def __init__(self, layout: PathLayout, charge: int) -> None:
        self._layout, self.charge, book = layout, charge, layout.books[0]
        series, zeros = (book.defaults, book.calls), np.zeros_like
        self.steps = no_step_slopes(layout.steps)
        self.books = [NetBook(*map(zeros, rows.linear)) for rows in series]
        self.tables = [TableSlopes(zeros(rows.claims.values), zeros(rows.claims.series)) for rows in series]
        self.claims = ClaimSlopes(zeros(book.claims.gains), *(zeros(book.claims.vols) for _ in range(3)))
        self.exchanges = ExchangeSlopes(zeros(book.exchanges.values), zeros(book.exchange_tables.deviations))
        self.hazards, self.total = np.zeros((*layout.terms.hazards.shape, WIDTH)), np.zeros(WIDTH)

    def finished(self) -> ChargeSlopes:
        layout, book, steps = self._layout, self._layout.books[0], self._layout.steps
        series, claims = (book.defaults, book.calls), book.claims
        for option, stages in enumerate(layout.options.stage_values):
            checkpoint()
            by_stages = np.zeros_like(stages)
            for rows, by_tables in zip(series, self.tables, strict=True):
                when = rows.dates, rows.horizons, layout.stage_dates
                trace_tables(
                    steps,
                    claims,
                    rows.claims,
                    option,
                    *when,
                    stages,
                    by_tables,
                    by_stages,
                    self.claims,
                    self.steps,
                )
            trace_stages(
                steps, claims, option, layout.stage_dates, stages, by_stages, self.claims, self.steps
            )
        correlation, variances = layout.problem.economy.correlation, self.exchanges.variances
        trace_variances(steps, book.exchanges, book.exchange_tables, correlation, variances, self.steps)

        values, lents, loadings = [], [], []
        for rows, tables, sums in zip(series, layout.linear, self.books, strict=True):
            # A series' term of order k is in proportion to the deviation's k-th power.
            loadings.append(
                sums.coefficients * rows.linear.coefficients @ np.arange(sums.coefficients.shape[2])
            )
            if len(rows.dates):
                flows, deliveries = tables.slopes(sums)
                values.append(np.concatenate([*(each.value for each in flows), deliveries]))
                lents.append(np.concatenate([each.lent for each in flows]))
        positions = PositionSlopes(
            np.sum(values, axis=0), np.sum(lents, axis=0), self.claims, self.exchanges.legs
        )
        return ChargeSlopes(
            total=self.total, positions=positions, steps=self.steps, loadings=loadings, hazards=self.hazards
        )


class _Batch:
    """Room for one batch of paths, and for one charge's slopes in it."""

    def __init__(self, layout: PathLayout) -> None:
        self._layout, self._book, terms = layout, layout.books[0], layout.terms
        book, rows, options = self._book, len(terms.lengths), len(layout.options.trades)
        calls = int(book.last_call.max()) + 1
        self._state = empty_state(layout.steps, WIDTH)
        self._by_state = StateSlopes(*map(np.empty_like, self._state))
        self._exercised = np.empty((options, WIDTH))
        flips = (options if (book.claims.kind != STRIP).any() else 0, WIDTH)
        self._flips = Flips(np.empty(flips), np.empty(flips, np.int64), np.empty(flips))
        sides = np.array([(1.0, 0.0), (0.0, -1.0), (terms.borrowing_spread, terms.lending_spread)])
        self._weights = Weights(np.empty((CHARGES, rows, WIDTH)), sides)
        self._standing = np.empty((2, rows, WIDTH))
        values, worth, self._at_risk, self._by_values = np.empty((4, rows, WIDTH))
        called, due, balances, self._by_balances, self._by_called = np.zeros((5, calls, WIDTH))
        self._by_gaps = np.zeros((CHARGES, calls, WIDTH))
        currencies = len(layout.steps.reversions) if options else 0
        self._tape = Replay(
            values=values,
            worth=worth,
            called=called,
            due=due,
            balances=balances,
            jumps=np.empty((CHARGES, *flips)),
            options=np.empty((rows, currencies, WIDTH)),
            called_options=np.empty((calls, currencies, WIDTH)),
        )
        self._held_since = book.defaults.dates
        if layout.margin.earns_interest:
            self._held_since = np.append(book.calls.dates, 0)[book.last_call]

    def replay(self, moves: Floats) -> None:
        layout, book, state, flips = self._layout, self._book, self._state, self._flips
        steps = layout.steps
        move(steps, moves, state)
        exercise(book.claims, layout.stage_dates, state.factor, self._exercised)
        if flips.stage.size:
            find_flips(steps, book.claims, layout.stage_dates, state.factor, self._exercised, flips)
        charges.set_chances(
            layout.terms, state.level[-2:], book.defaults.dates, self._standing, self._weights.chances
        )
        replay(steps, book, layout.margin, state, self._exercised, flips.exercised, self._weights, self._tape)
        if least := layout.margin.minimum_transfer:
            charges.trace_minimum(least, book.last_call, self._tape, self._weights, self._by_gaps)

    def trace(self, moves: Floats, sums: _Sums) -> None:
        layout, book, state, steps = self._layout, self._book, self._state, self._layout.steps
        by_state, options = self._by_state, len(self._exercised)
        for each in by_state:
            each.fill(0.0)
        self._trace_charge(sums)
        series = (
            (book.defaults, self._tape.options, self._by_values),
            (book.calls, self._tape.called_options, self._by_called),
        )
        for (rows, values, weights), by_book, by_tables in zip(series, sums.books, sums.tables, strict=True):
            trace_linear(steps, rows, state, weights, by_book, by_state, sums.steps)
            if options:
                paths = rows.dates, rows.horizons, state, self._exercised, values, weights
                trace_claims(
                    steps, book.claims, rows.claims, *paths, sums.claims, by_tables, by_state, sums.steps
                )
            if len(live := rows.live[options:]):
                held = book.exchanges, book.exchange_tables, live, rows.dates
                trace_exchanges(steps, *held, state, weights, sums.exchanges, by_state, sums.steps)
        if len(jumps := self._tape.jumps[sums.charge]):
            trace_flips(
                book.claims,
                layout.stage_dates,
                state.factor,
                self._flips,
                jumps,
                sums.claims.gains,
                by_state.factor,
            )
        trace_moves(steps, moves, state, by_state, sums.steps)

    def _trace_charge(self, sums: _Sums) -> None:
        """Set the slopes in the book's values, at defaults and at calls."""
        layout, book, tape, margin = self._layout, self._book, self._tape, self._layout.margin
        chances, sides = (each[sums.charge] for each in self._weights)
        discounts = self._by_state.money[0], sums.steps.bonds
        slopes = self._at_risk, self._by_values, self._by_balances
        charges.trace_exposures(
            margin, book.last_call, self._held_since, tape, chances, sides, *slopes, *discounts
        )
        sums.total += np.einsum("rl,rl->l", chances, self._at_risk)
        cells = layout.terms, self._state.level[-2:], book.defaults.dates, sums.charge
        charges.trace_hazards(
            *cells, self._standing, chances, self._at_risk, sums.hazards, self._by_state.level[-2:]
        )
        self._by_called[:] = self._by_gaps[sums.charge]
        self._by_balances[:-1] -= self._by_called[1:]
        if count := len(self._by_called):
            paths = book.calls.dates[:count], layout.steps.bonds, self._state.money[0], tape
            charges.trace_calls(*paths, self._by_balances, self._by_called, *discounts)
