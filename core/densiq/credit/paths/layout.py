"""A problem on one grid of times, as the arrays that the compiled sweep reads."""

import math
from collections.abc import Iterator

import numpy as np

from densiq.base.arrays import Floats
from densiq.base.errors import InputError
from densiq.credit.collateral import Funding
from densiq.credit.hazard_fit import RateLink
from densiq.credit.paths.charges import CHARGES, CallTerms, ChargeTerms
from densiq.credit.paths.draws import WIDTH, batches
from densiq.credit.paths.exchanges import exchange_tables, value_exchanges
from densiq.credit.paths.market import empty_state, move, path_steps
from densiq.credit.paths.moving_vols import move_with_vol, on_moving_vols
from densiq.credit.paths.netting import DEPOSIT_TERMS, LinearTables, NetBook, bond_spacing, series_terms
from densiq.credit.paths.problem import MarginRules, PathProblem
from densiq.credit.paths.rate_options import TABLE_NODES, RolledOptions, exercise
from densiq.credit.paths.sweep import BookRows, PathSums, SweptBook, sweep
from densiq.credit.paths.timeline import TimeGrid, places
from densiq.rates.short_rate import WIDEST_BOND, ShortRate, duration

# Numbers of 8 bytes in one layout. Two layouts are held at a time, so this keeps a request within 1 GB.
MOST_NUMBERS = 45_000_000
# Seconds on one path, as measured: for a noise's step, and in a row for the charges, for one currency, for a
# rate option and for an exchange option.
_STEP_COST, _ROW_COST, _CURRENCY_COST, _CLAIM_COST, _EXCHANGE_COST = 8e-9, 1e-8, 1e-8, 7e-9, 1.5e-8
_HAGAN_COST = 7e-8  # for an option whose vol moves
_NOTHING_KEPT = np.empty((0, WIDTH))


class TooLargeError(InputError):
    """A grid's tables would not fit in memory."""


class WideBondError(InputError):
    """Rates move too far for paths to resolve."""


class PathLayout:
    """`books` holds the whole set and then, `for_charges` with new trades, the set without those."""

    def __init__(
        self, problem: PathProblem, options: RolledOptions, grid: TimeGrid, *, for_charges: bool
    ) -> None:
        self.problem, self.grid, self.options = problem, grid, options
        positions, economy, series = problem.positions, problem.economy, (grid.defaults, grid.calls)
        terms = series_terms(_widest_loading(problem, grid.dates))
        self.linear = [LinearTables(positions, economy, grid, rows, terms) for rows in series]
        self._check_size(terms, copies=2 + CHARGES if for_charges else 1)
        vols = [party.vol if party else 0.0 for party in (problem.counterparty, problem.own)]
        self.steps, self.correlation = path_steps(economy, vols, grid.dates)
        self._claims = [options.tables(self.steps, rows, terms) for rows in series]
        self._exchanges = exchange_tables(positions.exchanges, self.steps, economy)
        self._owners = np.append(options.trades, positions.exchanges.trade)
        self.books = [self._book(positions.trades)]
        if for_charges and positions.new_trades:
            self.books.append(self._book(positions.trades - positions.new_trades))
        self.terms, self.margin = self._charge_terms(), _call_terms(problem.margin)
        self.stage_dates = places(grid.dates, options.exercises)
        self._state, self._exercised = empty_state(self.steps, WIDTH), np.empty((len(options.trades), WIDTH))
        hagan = self._exchanges.hagan
        self._approximate = np.flatnonzero(hagan.place >= 0)[(hagan.beta < 1) | (hagan.nu > 0)]
        self._payoffs, self._batches = np.zeros(len(self._approximate)), 0

    def empty_sums(self, *, traced: int = 0, hazards: bool = False) -> list[PathSums]:
        """One for each book. The first so many charges are `traced` to the positions of the whole set."""
        rows, found = len(self.terms.lengths), []
        for book in self.books:
            defaults, calls = (
                NetBook(*(np.zeros((traced, *table.shape)) for table in each.linear))
                for each in (book.defaults, book.calls)
            )
            found.append(
                PathSums(
                    charges=np.zeros((CHARGES, WIDTH)),
                    profile=np.zeros((2, rows)),
                    hazards=np.zeros((2 * hazards, rows)),
                    defaults=defaults,
                    calls=calls,
                    options=np.zeros((traced, len(self._owners))),
                )
            )
            traced, hazards = 0, False
        return found

    def batches(self, dates: Floats | None = None, *, seed: int) -> Iterator[Floats]:
        """Between the grid's dates, or finer `dates`.

        Under collateral, exposure follows the moves of each margin period, which share no components.
        """
        times = np.empty(0) if self.problem.margin else self.grid.defaults.times
        return batches(self.correlation, self.grid.dates if dates is None else dates, times, seed=seed)

    def add_paths(self, moves: Floats, sums: list[PathSums], kept: Floats = _NOTHING_KEPT) -> None:
        """Add a batch of Brownian moves to each book's sums. `kept` gets the whole set's exposures."""
        move(self.steps, moves, self._state)
        for model in self.problem.economy.moving_vols:
            move_with_vol(self.steps, model, moves, self._state)
        self._payoffs += self._approximate_values(len(self.grid.dates) - 1)
        self._batches += 1
        exercise(self.options.claims, self.stage_dates, self._state.factor, self._exercised)
        for book, own in zip(self.books, sums, strict=True):
            sweep(self.steps, book, self.terms, self.margin, self._state, self._exercised, own, kept)
            kept = _NOTHING_KEPT

    def approximate_options(self) -> tuple[Floats, Floats]:
        """Of the options whose formula is not exact: today's prices, and the mean payoffs so far."""
        return self._approximate_values(0), self._payoffs / self._batches

    def shares(self, sums: PathSums) -> Floats:
        """By traced charge and trade, summed over paths."""
        shares = np.zeros((len(sums.options), self.problem.positions.trades))
        for charge, share in enumerate(shares):
            share += np.bincount(self._owners, sums.options[charge], len(share))
            for tables, slopes in zip(self.linear, (sums.defaults, sums.calls), strict=True):
                if slopes.coefficients.size:
                    share += tables.shares(NetBook(*(table[charge] for table in slopes)))
        return shares

    def seconds_a_path(self) -> float:
        """Costs are counted, not timed, so the same request always draws the same paths."""
        seconds, count = len(self.grid.dates) * len(self.correlation) * _STEP_COST, len(self.options.trades)
        costs = _exchange_costs(self.problem)
        for book in self.books:
            seconds += len(book.defaults.dates) * _ROW_COST
            for rows in (book.defaults, book.calls):
                seconds += len(rows.dates) * len(self.steps.reversions) * _CURRENCY_COST
                seconds += rows.live[:count].sum() * _CLAIM_COST + rows.live[count:] @ costs
        return float(seconds)

    def _approximate_values(self, date: int) -> Floats:
        """Their means over the last batch."""
        if not len(self._approximate):
            return np.empty(0)
        options = self.problem.positions.exchanges
        live, values = np.zeros(len(options.size), np.int64), np.empty((len(options.size), WIDTH))
        live[self._approximate] = 1
        value_exchanges(self.steps, options, self._exchanges, live, self._state, 0, date, values)
        return np.asarray(values[self._approximate].mean(axis=1))

    def _book(self, trades: int) -> SweptBook:
        grid, exchanges, found = self.grid, self.problem.positions.exchanges, []
        for rows, linear, claims in zip((grid.defaults, grid.calls), self.linear, self._claims, strict=True):
            live = np.append(claims.live, places(rows.horizons, exchanges.until)) * (self._owners < trades)
            claims = claims._replace(live=live[: len(claims.live)])
            dates = places(grid.dates, rows.times)
            found.append(BookRows(dates, rows.horizons, linear.book(trades), linear.reach, claims, live))
        return SweptBook(self.options.claims, exchanges, self._exchanges, found[0], found[1], grid.last_call)

    def _charge_terms(self) -> ChargeTerms:
        problem, edges = self.problem, self.grid.edges
        funding = problem.funding or Funding()
        hazards, losses = np.zeros((2, len(edges) - 1)), np.zeros(2)
        for at, party in enumerate((problem.counterparty, problem.own)):
            if party:
                link = rate_link(problem.economy.rates[0], problem.economy.correlation[0, at - 2], edges)
                hazards[at], losses[at] = party.hazards(edges, link), 1 - party.recovery
        return ChargeTerms(
            lengths=np.diff(edges),
            hazards=hazards,
            losses=losses,
            survival=bool(problem.survival),
            first_to_default=bool(problem.first_to_default),
            borrowing_spread=float(funding.borrowing_spread),
            lending_spread=float(funding.lending_spread),
        )

    def _check_size(self, terms: int, *, copies: int) -> None:
        """There are so many `copies` of the deposits: for each book, and for each charge's slopes."""
        grid, positions, economy = self.grid, self.problem.positions, self.problem.economy
        a_row = sum(
            3 * end / bond_spacing(each) for end, each in zip(positions.ends, economy.rates, strict=True)
        )
        a_row += len(positions.rate_options) * (terms + 2)
        # An option whose vol moves has three more tables by date, and five while they are made.
        a_date = len(positions.exchanges.size) + 8 * len(on_moving_vols(positions.exchanges, economy))
        numbers = len(grid.dates) * (3 * WIDTH * len(economy.correlation) + a_date)
        for rows, linear in zip((grid.defaults, grid.calls), self.linear, strict=True):
            deposits = copies * len(economy.rates) * linear.width * DEPOSIT_TERMS
            numbers += (
                len(rows.times) * (a_row + deposits) + self.options.table_rows(rows).sum() * TABLE_NODES
            )
        if numbers > MOST_NUMBERS:
            rule = f"must fit in 1 GB, and on {len(grid.dates):,} dates these do not"
            raise TooLargeError("trades", f"{rule}; ask for fewer dates or method.steps, or merge options")


def seconds_a_call(problem: PathProblem) -> float:
    """What one more margin call costs a path, at most."""
    economy, positions = problem.economy, problem.positions
    market = len(economy.correlation) * _STEP_COST + len(economy.rates) * _CURRENCY_COST
    options = len(positions.rate_options) * _CLAIM_COST + _exchange_costs(problem).sum()
    return float((market + options) * (2 if positions.new_trades else 1))


def _exchange_costs(problem: PathProblem) -> Floats:
    options = problem.positions.exchanges
    costs = np.full(len(options.size), _EXCHANGE_COST)
    costs[on_moving_vols(options, problem.economy)] = _HAGAN_COST
    return costs


def rate_link(model: ShortRate, correlation: float, edges: Floats) -> RateLink:
    """Of a hazard rate that has this `correlation` with the reporting currency's rates."""
    return RateLink(model.reversion, correlation * model.vol.at((edges[:-1] + edges[1:]) / 2))


def _widest_loading(problem: PathProblem, dates: Floats) -> float:
    """The largest deviation of a bond's logarithm. One that paths cannot resolve is refused."""
    widest = 0.0
    for end, model in zip(problem.positions.ends, problem.economy.rates, strict=True):
        durations = duration(model.reversion, (end + bond_spacing(model) - dates).clip(0))
        widest = max(widest, float((durations * model.deviations(dates) * model.scales_at(dates)).max()))
    if not widest <= WIDEST_BOND:
        rule = f"must give no bond's logarithm a deviation above {WIDEST_BOND:g}, got {widest:.3g}"
        raise WideBondError("model.rates", f"{rule}; check the vols and the mean reversion")
    return widest


def _call_terms(margin: MarginRules | None) -> CallTerms:
    if margin is None:
        return CallTerms(0.0, 0.0, 0.0, 0.0, opening=0.0, earns_interest=False)
    return CallTerms(
        threshold=float(margin.threshold),
        own_threshold=float(margin.own_threshold),
        minimum_transfer=float(margin.minimum_transfer),
        independent_amount=float(margin.independent_amount),
        opening=math.nan if margin.opening is None else float(margin.opening),
        earns_interest=bool(margin.earns_interest),
    )
