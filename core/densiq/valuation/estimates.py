"""The ways to price a claim."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cache
from typing import Literal, NamedTuple

import numpy as np

from densiq.base.arrays import Floats
from densiq.base.errors import InputError
from densiq.expansion import Series, expand, many_states
from densiq.expansion.entry import estimated_seconds
from densiq.formulas.formula import is_smooth, parts, symbol
from densiq.formulas.parser import parse
from densiq.grids.plan import MOST_FACTORS
from densiq.grids.timeline import with_events
from densiq.laws.approximation import Approximation, Shape
from densiq.methods import (
    TOLERANCE,
    Auto,
    Expansion,
    FiniteDifferences,
    Fourier,
    Menu,
    Method,
    MonteCarlo,
    tolerance_of,
)
from densiq.simulation.options import simulate_options
from densiq.simulation.structure import coefficients
from densiq.valuation.blind_spots import unseen_error
from densiq.valuation.claim import Claim
from densiq.valuation.gridded import GriddedLaw, solve_forward
from densiq.valuation.literals import MOST_STATES, generalised
from densiq.valuation.outline import Outline

METHODS = Menu(
    "a product without early exercise",
    {
        Auto: ("tolerance", "seed"),
        Fourier: (),
        Expansion: ("order", "around", "shift", "transform"),
        FiniteDifferences: ("tolerance",),
        MonteCarlo: ("paths", "steps", "seed", "tolerance", "control"),
    },
    tolerance=TOLERANCE,
)
# `Auto` tries no expansion that would take longer than this the first time, in seconds.
PATIENCE = 3.0
# Past this error, in tolerances, higher orders are not tried. It is empirical, and errs towards simulation.
HOPELESS = 100.0
# A simulation's error is measured and a series' is inferred. So where neither meets the tolerance, a series
# must look this many times better to be chosen. It is a judgement, not a measurement.
_SERIES_HANDICAP = 2
# The projection can move a series' tails by as much as their error. Where a grid can take over, a series must
# leave room for that.
_SERIES_AIM = 0.5
_FEWEST_PATHS = 1024
# Deriving a series takes longer than a grid's whole solution once the coefficients have about this many
# parts, as a table of local vols has. It is empirical.
_MOST_PARTS = 100


class Estimate(NamedTuple):
    """Undiscounted prices. `error` is that of the worse of call and put; `prices` serve the projection.

    `again` prices a nearby claim on the same grids, where `method` alone does not fix them. `shape` is
    for a method that knows the whole law.
    """

    method: Expansion | FiniteDifferences | Fourier | MonteCarlo
    mean: float
    at_the_money: float
    call: Floats
    put: Floats
    error: Callable[[], Floats]
    prices: Approximation
    standard_error: Floats | None = None
    again: Callable[[Claim], "Estimate"] | None = None
    shape: Callable[[], Shape] | None = None

    def share(self) -> float:
        """The worst error over the at-the-money price; infinite if either makes no sense."""
        worst = float(np.max(self.error(), initial=0.0))
        return worst / self.at_the_money if self.at_the_money > 0 and worst >= 0 else np.inf


class _ExpandedPrices(NamedTuple):
    series: Series
    leeway: float = 1.0

    def time_value(self, strikes: Floats) -> Floats:
        return np.where(strikes < self.series.mean, self.series.put(strikes), self.series.call(strikes))

    def time_value_and_error(self, strikes: Floats) -> tuple[Floats, Floats]:
        call, put = self.series.error(strikes)
        return self.time_value(strikes), np.where(strikes < self.series.mean, put, call)


def estimate(claim: Claim, strikes: Floats, method: Method) -> Estimate:
    """`method` has passed through `METHODS`. `Fourier` needs no claim, and does not come here."""
    if any(claim.strokes) and isinstance(method, Auto):
        method = MonteCarlo(seed=method.seed, tolerance=method.tolerance)
    if isinstance(method, MonteCarlo):
        return _simulated(claim.pruned(), strikes, method)
    if isinstance(method, Auto):
        return _cheapest(claim.pruned(), strikes, method)
    claim = _prepared(claim)
    if isinstance(method, Expansion):
        return _with_blind_spots(_expanded(claim, strikes, method), cache(lambda: _unseen(claim)))
    assert isinstance(method, FiniteDifferences)
    return _gridded(solve_forward(claim, strikes, method.tolerance), strikes, method)


def _prepared(claim: Claim) -> Claim:
    """For a series or a grid. A simulation places its own steps."""
    claim = claim.pruned()
    return claim._replace(diffusion=with_events(claim.diffusion, claim.expiry))


def _expanded(claim: Claim, strikes: Floats, method: Expansion) -> Estimate:
    general, change = generalised(claim), None
    if method.transform is not None:
        change = parse(method.transform, field="transform", names={"x": symbol("x")})
    series = expand(
        general.diffusion,
        general.underlying,
        expiry=general.expiry,
        order=method.order,
        around=method.around,
        shift=method.shift,
        transform=change,
    )
    return Estimate(
        method=method,
        mean=series.mean,
        at_the_money=float(series.call([series.mean])[0]),
        call=series.call(strikes),
        put=series.put(strikes),
        error=lambda: np.maximum(*series.error(strikes)),
        prices=_ExpandedPrices(series),
    )


def _unseen(claim: Claim) -> float | None:
    try:
        return unseen_error(claim)
    except InputError:  # the pilot left the formulas' domain, so nothing vouches for the series
        return None


def _with_blind_spots(expanded: Estimate, unseen: Callable[[], float | None]) -> Estimate:
    def error() -> Floats:
        added = unseen()
        return expanded.error() + (abs(expanded.at_the_money) if added is None else added)

    return expanded._replace(error=error)


def _gridded(law: GriddedLaw, strikes: Floats, method: FiniteDifferences) -> Estimate:
    (call, put), errors = law.prices(strikes)
    return Estimate(
        method=method,
        mean=law.mean,
        at_the_money=law.at_the_money,
        call=call,
        put=put,
        error=lambda: errors.max(axis=0) + law.truncation,
        prices=law,
        again=lambda nearby: _gridded(law.again(_prepared(nearby)), strikes, method),
        shape=lambda: Outline(law.levels[-1], mean=law.mean, at_the_money=law.at_the_money),
    )


def _simulated(claim: Claim, strikes: Floats, method: MonteCarlo) -> Estimate:
    found = simulate_options(
        claim.diffusion,
        claim.underlying,
        expiry=claim.expiry,
        strikes=strikes,
        paths=method.paths,
        steps=method.steps,
        seed=method.seed,
        tolerance=tolerance_of(method),
        control=method.control,
        strokes=claim.strokes,
    )
    return Estimate(
        method=replace(method, paths=found.paths, steps=found.steps),
        mean=found.mean,
        at_the_money=float(found.prices.time_value(np.array([found.mean]))[0]),
        call=found.call,
        put=found.put,
        error=lambda: found.error,
        prices=found.prices,
        standard_error=found.standard_error,
    )


def _cheapest(given: Claim, strikes: Floats, method: Auto) -> Estimate:
    """The first to meet the tolerance of the expansions, the forward equation and simulation; or the best."""
    claim, tolerance = _prepared(given), tolerance_of(method)
    if not claim.is_random():  # every path is the same, so the fewest serve
        return _simulated(
            given, strikes, MonteCarlo(paths=_FEWEST_PATHS, seed=method.seed, tolerance=tolerance)
        )
    unseen = cache(lambda: _unseen(claim))
    gridded = len(claim.diffusion.state) <= MOST_FACTORS
    aim = _SERIES_AIM * tolerance if gridded else tolerance
    expansions = []
    for expanded in _expansions(claim, strikes, tolerance):
        expansions.append(_with_blind_spots(expanded, unseen))
        if expanded.share() <= aim:
            if expansions[-1].share() <= aim:
                return expansions[-1]
            if expansions[-1].share() > expanded.share() + aim:  # no order sees any further
                break
    measured = []
    if gridded:
        with suppress(InputError):  # simulation may yet succeed, or will say what is wrong
            law = solve_forward(claim, strikes, tolerance)
            measured.append(_gridded(law, strikes, FiniteDifferences(tolerance=tolerance)))
    if measured and measured[0].share() <= tolerance:
        return measured[0]
    if gridded and (passable := [each for each in expansions if each.share() <= tolerance]):
        return min(passable, key=Estimate.share)
    measured.append(_simulated(given, strikes, MonteCarlo(seed=method.seed, tolerance=tolerance)))
    best = min(measured, key=Estimate.share)
    if best.share() <= tolerance:
        return best
    better = [each for each in expansions if _SERIES_HANDICAP * each.share() < best.share()]
    return min(better, key=Estimate.share, default=best)


def _expansions(claim: Claim, strikes: Floats, tolerance: float) -> Iterator[Estimate]:
    states = claim.diffusion.state
    formulas = (formula for name in states for formula in coefficients(claim.diffusion, name))
    if len(states) <= MOST_FACTORS and len(parts(formulas)) > _MOST_PARTS:
        return
    orders = (5, 7) if len(states) <= MOST_STATES else (many_states.MAX_ORDER,)
    bases: list[Literal["normal", "lognormal"]] = ["lognormal", "normal"]
    if not is_smooth(claim.underlying):
        bases.remove("lognormal")
    for order in orders:
        for base in bases.copy():
            try:
                if estimated_seconds(claim.diffusion, claim.underlying, order).first > PATIENCE:
                    return
                expanded = _expanded(claim, strikes, Expansion(order=order, around=base))
            except InputError:  # this series does not exist, and simulation needs none
                bases.remove(base)
                continue
            yield expanded
            if expanded.share() > HOPELESS * tolerance:
                bases.remove(base)
