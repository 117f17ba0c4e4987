"""Run a problem's paths in batches, and turn their sums into charges, shares, profiles and errors."""

import math
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

import numpy as np

from densiq.base.arrays import Floats
from densiq.base.errors import InputError, Notice
from densiq.credit.exposure import Exposure
from densiq.credit.paths.charges import CHARGES
from densiq.credit.paths.draws import WIDTH, merged_moves
from densiq.credit.paths.exchanges import exchange_values
from densiq.credit.paths.layout import MOST_NUMBERS, PathLayout, TooLargeError
from densiq.credit.paths.problem import PathProblem
from densiq.credit.paths.rate_options import TABLE_NODES, RolledOptions
from densiq.credit.paths.sweep import PathSums
from densiq.credit.paths.timeline import Timetable, distinct_times, places
from densiq.credit.results import Charges, Increment, Shares
from densiq.formulas.lanes import PAIRS
from densiq.methods import MonteCarlo

# Unless paths are given, they double within these bounds and this many seconds, until sampling takes at
# most its share of the tolerance. Steps likewise halve, this often at most, until they take only the rest.
_FEWEST_PATHS, _MOST_PATHS, _USUAL_SECONDS = 2**11, 2**18, 4.0
_SAMPLING_SHARE, _MOST_HALVINGS = 0.6, 2
_MOST_SECONDS, _MOST_STEPS = 120.0, 2000
# An exercise takes 8 KB, however few the dates.
_MOST_EXERCISES = 60_000
# Paths also double, up to so many, while they take less than this: the smaller side of a profile needs them.
_CHEAP_PATHS, _CHEAP_SECONDS = 2**17, 0.1
# The tolerance is a share of the CVA. One below these shares of the DVA counts as that much, for the error of
# the CVA and for that of the DVA. Both are judgements.
_SMALL_CVA = np.array([0.02, 0.1])
# Sums of flows round at about this share of their gross size.
_ROUNDING = 1e-13
# Step bias is measured on this many paths, against cells half as long. Halving removes half of a bias of
# first order, and more of any other.
_CHECK_PATHS, _BIAS_PER_CHANGE = 2**10, 2.0
# Quantiles come from the first paths, up to this many exposures in all: 65 MB.
_MOST_KEPT = 2**23
# Daily calls are simulated for 20 years, or as long as the paths and tables of each fit in memory.
_MOST_CALLS, _NUMBERS_A_CURRENCY = 5100, 5000


class PathBounds(NamedTuple):
    """The default number of `cells`, which is empirical, and the most margin `calls` and `flows`.

    A flow takes up to 500 bytes, however few the dates.
    """

    cells: tuple[int, int] = (40, 100)
    calls: int = _MOST_CALLS
    flows: int = 2_000_000


_USUAL_BOUNDS = PathBounds()


class PathRun(NamedTuple):
    """`sums` has an entry for each of the layout's books. `potential` is a quantile of exposure, by row."""

    layout: PathLayout
    sums: list[PathSums]
    paths: int
    potential: Floats | None

    def exposure(self) -> Exposure:
        positive, negative = self.sums[0].profile / self.paths
        times = self.layout.grid.defaults.times
        return Exposure(
            times=times, expected_positive=positive, expected_negative=negative, potential=self.potential
        )


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class SimulatedCharges:
    """Errors are two standard errors of sampling, plus those of the time steps and of the options' grids."""

    charges: Charges
    errors: Charges
    shares: Shares | None
    increment: Increment | None
    run: PathRun


class PathSimulation:
    """One problem, ready to be run. `warnings` grows as it is."""

    def __init__(
        self,
        problem: PathProblem,
        method: MonteCarlo,
        *,
        tolerance: float,
        bounds: PathBounds = _USUAL_BOUNDS,
    ) -> None:
        if method.steps and method.steps > _MOST_STEPS:
            rule = f"must be at most {_MOST_STEPS} for a netting set, got {method.steps}"
            raise InputError("method.steps", rule)
        self._problem, self._method, self._tolerance = problem, method, tolerance
        positions, economy = problem.positions, problem.economy
        _check_size(problem, bounds.flows)
        self._options = RolledOptions(positions.rate_options, economy.rates)
        a_call = _NUMBERS_A_CURRENCY * (len(economy.vols) + 1) + TABLE_NODES * len(positions.rate_options)
        most_calls = max(min(bounds.calls, _MOST_CALLS, MOST_NUMBERS // a_call), 1)
        self._timetable = Timetable(problem, steps=method.steps, cells=bounds.cells, most_calls=most_calls)
        self.rounding = _ROUNDING * sum(each.flows.gross() for each in positions.linear)
        self.warnings: list[Notice] = []
        if self._timetable.skips_calls:
            days = self._timetable.call_spacing * 365
            detail = (
                f"Before the last one, margin calls are simulated every {days:.3g} days, so the minimum "
                "transfer leaves somewhat less uncalled than the contract's calls would."
            )
            self.warnings.append(Notice("calls_thinned", detail))

    @property
    def end(self) -> float:
        return self._timetable.end

    def values(self) -> Floats:
        """Each trade's value today, in the model."""
        positions, exchanges = self._problem.positions, self._problem.positions.exchanges
        parts = [(each.trade, each.flows.value) for each in positions.linear]
        parts.append((positions.deliveries.trade, positions.deliveries.value))
        parts.append((self._options.trades, self._options.values))
        parts.append((exchanges.trade, exchange_values(exchanges, self._problem.economy)))
        trades, values = map(np.concatenate, zip(*parts, strict=True))
        return np.bincount(trades, values, positions.trades).astype(np.float64)

    def charges(
        self, *, shares: bool, hazards: bool = False, quantile: float | None = None
    ) -> SimulatedCharges:
        """`hazards` asks for the slopes in them, and `quantile` for the cells' potential exposure."""
        problem = self._problem
        layout, biases = self._fine_enough()
        traced = CHARGES if problem.funding else 1 + bool(problem.own)
        sums = layout.empty_sums(traced=traced * (shares and problem.positions.trades > 1), hazards=hazards)
        run = self._run(layout, sums, quantile, biases[0, :2])
        means, noise = mean_and_noise(_by_book(sums), run.paths)
        errors = noise + biases + self._grid_errors(layout)
        increment = None
        if len(sums) > 1:
            cva, dva, fva = means[1].tolist()
            increment = Increment(cva=cva, dva=dva, fva=fva, error_estimate=_charges(errors[1]))
        return SimulatedCharges(
            charges=_charges(means[0]),
            errors=_charges(errors[0]),
            shares=_shares(run, means[0]) if shares else None,
            increment=increment,
            run=run,
        )

    def profile(self, times: Floats, quantile: float) -> Exposure:
        """At any times from today on. It has paths of its own, so the charges do not depend on them."""
        distinct, which = np.unique(times, return_inverse=True)
        table, live = np.zeros((3, len(distinct))), distinct[distinct < self.end]
        if len(live):
            layout = PathLayout(
                self._problem, self._options, self._timetable.for_profile(live), for_charges=False
            )
            run = self._run(layout, layout.empty_sums(), quantile)
            table[:2, : len(live)], table[2, : len(live)] = run.sums[0].profile / run.paths, run.potential
        positive, negative, potential = np.ascontiguousarray(table[:, which])
        return Exposure(
            times=times, expected_positive=positive, expected_negative=negative, potential=potential
        )

    def _run(
        self, layout: PathLayout, sums: list[PathSums], quantile: float | None, bias: Floats | float = 0.0
    ) -> PathRun:
        method, seconds, rows = self._method, layout.seconds_a_path(), len(layout.terms.lengths)
        fixed = self._fixed_paths(layout)
        goal = WIDTH * math.ceil((fixed or _FEWEST_PATHS) / WIDTH)
        if goal * seconds > _MOST_SECONDS:
            rule = f"must take under {_MOST_SECONDS:g} seconds, but {goal:,} paths take {goal * seconds:,.0f}"
            advice = "ask method monte_carlo for fewer paths or steps"
            raise InputError("method.paths" if method.paths else "trades", f"{rule}; {advice}")
        kept: list[Floats] = []
        paths = 0
        for moves in layout.batches(seed=int(method.seed)):
            if quantile is not None and (paths + WIDTH) * rows <= _MOST_KEPT:
                kept.append(np.empty((rows, WIDTH)))
                layout.add_paths(moves, sums, kept[-1])
            else:
                layout.add_paths(moves, sums)
            paths += WIDTH
            if paths < goal:
                continue
            if not (np.isfinite(sums[0].charges).all() and np.isfinite(sums[0].profile).all()):
                raise InputError(
                    "trades", "must stay within floating point on every path; lower the vols or rates"
                )
            means, noise = mean_and_noise(sums[0].charges, paths)
            is_cheap = paths < _CHEAP_PATHS and 2 * paths * seconds < _CHEAP_SECONDS
            # Sampling makes up for steps that took more than their share, with up to half of its own.
            allowed = self._allowed(means)
            left = np.clip(allowed - bias, _SAMPLING_SHARE * allowed / 2, _SAMPLING_SHARE * allowed)
            is_enough = not is_cheap and (noise[:2] <= left).all()
            if fixed or is_enough or paths >= _MOST_PATHS or 2 * paths * seconds > _USUAL_SECONDS:
                break
            goal *= 2
        return PathRun(
            layout, sums, paths, None if quantile is None else _quantiles(np.hstack(kept), quantile)
        )

    def _fixed_paths(self, layout: PathLayout) -> int | None:
        """None, if they go by the tolerance."""
        return self._method.paths

    def _check_paths(self, layout: PathLayout) -> int:
        """How many measure the step bias."""
        return _CHECK_PATHS

    def _allowed(self, charges: Floats) -> Floats:
        """The errors of the CVA and the DVA."""
        return np.asarray(self._tolerance * np.maximum(charges[0], _SMALL_CVA * charges[1]) + self.rounding)

    def _fine_enough(self) -> tuple[PathLayout, Floats]:
        """A layout, and its step bias by book and charge."""

        def lay_out(halvings: int) -> PathLayout:
            return PathLayout(
                self._problem, self._options, self._timetable.for_charges(2**halvings), for_charges=True
            )

        layout, halvings, inherited = lay_out(0), 0, np.zeros(1)
        while True:
            try:
                finer = lay_out(halvings + 1)
            except TooLargeError:
                detail = (
                    "Shorter steps would not fit in memory, so error_estimate leaves out the steps' bias."
                )
                self.warnings.append(Notice("steps_capped", detail))
                return layout, np.zeros((len(layout.books), CHARGES))
            charges, biases = _step_bias(
                layout, finer, self._check_paths(layout), seed=int(self._method.seed) + 1
            )
            is_enough = (biases[0, :2] <= (1 - _SAMPLING_SHARE) * self._allowed(charges)).all()
            is_dear = (self._fixed_paths(layout) or _FEWEST_PATHS) * finer.seconds_a_path() > _USUAL_SECONDS
            if self._method.steps or is_enough or is_dear or halvings == _MOST_HALVINGS:
                return layout, np.maximum(biases, inherited)  # noise may hide a bias that was seen before
            layout, halvings, inherited = finer, halvings + 1, biases / _BIAS_PER_CHANGE

    def _grid_errors(self, layout: PathLayout) -> Floats:
        """By charge, if every rate option's error were at risk to the end."""
        terms = layout.terms
        funding = self.end * max(abs(terms.borrowing_spread), abs(terms.lending_spread))
        weights = np.append(terms.losses * -np.expm1(-terms.hazards.sum(axis=1)), funding)
        return np.asarray(weights * self._options.errors.sum())


def _step_bias(layout: PathLayout, finer: PathLayout, paths: int, *, seed: int) -> tuple[Floats, Floats]:
    """The charges, and their biases by book, from both layouts on the same Brownian paths."""
    dates = distinct_times(layout.grid.dates, finer.grid.dates)
    runs = [(each, each.empty_sums(), places(dates, each.grid.dates)) for each in (layout, finer)]
    for moves in islice(layout.batches(dates, seed=seed), paths // WIDTH):
        for each, sums, own in runs:
            each.add_paths(merged_moves(moves, own), sums)
    coarse, fine = (_by_book(sums) for _, sums, _ in runs)
    change, noise = mean_and_noise(fine - coarse, paths)
    # Only what noise cannot explain is bias.
    biases = _BIAS_PER_CHANGE * np.sqrt((change**2 - noise**2).clip(0))
    return mean_and_noise(fine[0], paths)[0], biases


def _by_book(sums: list[PathSums]) -> Floats:
    """The whole set's charges by lane, and then any increment's."""
    return np.array([sums[0].charges, *(sums[0].charges - before.charges for before in sums[1:])])


def mean_and_noise(charges: Floats, paths: int) -> tuple[Floats, Floats]:
    """Each place in a tile has its own scrambling, so places are independent. Noise is two deviations."""
    means = charges.reshape(*charges.shape[:-1], -1, PAIRS).sum(axis=-2) * (PAIRS / paths)
    return means.mean(axis=-1), 2 * means.std(axis=-1, ddof=1) / math.sqrt(PAIRS)


def _charges(values: Floats) -> Charges:
    cva, dva, fva = values.tolist()
    return Charges(cva=cva, dva=dva, fva=fva)


def _quantiles(exposures: Floats, level: float) -> Floats:
    rank = min(int(level * exposures.shape[1]), exposures.shape[1] - 1)
    exposures.partition(rank)
    return np.maximum(exposures[:, rank], 0.0)


def _shares(run: PathRun, totals: Floats) -> Shares:
    """Euler's allocation, with collateral split as the value that called it.

    A minimum transfer, an independent amount and an opening balance belong to no trade. What they add is
    spread as `Positions` says.
    """
    problem, traced = run.layout.problem, run.layout.shares(run.sums[0]) / run.paths
    shares = np.zeros((CHARGES, problem.positions.trades))
    shares[: len(traced)] = traced
    for share, total in zip(shares, totals, strict=True):
        if problem.margin or not len(traced):
            sizes = np.abs(share) if share.any() else np.ones(len(share))
            if problem.positions.sizes is not None:
                sizes = problem.positions.sizes
            share += (total - share.sum()) * sizes / sizes.sum()
    return Shares(cva=shares[0], dva=shares[1], fva=shares[2])


def _check_size(problem: PathProblem, most_flows: int) -> None:
    options = [each.option for each in problem.positions.rate_options]
    flows = sum(len(each.flows.until) for each in problem.positions.linear)
    flows += sum(len(option.flows.until) for option in options)
    exercises = sum(len(option.exercises) for option in options)
    for count, most, what in (
        (flows, most_flows, "cash flows"),
        (exercises, _MOST_EXERCISES, "caplets and exercise dates"),
    ):
        if count > most:
            raise InputError("trades", f"must have at most {most:,} {what} in all, got {count:,}")
