"""Simulate a netting set: fit its rates, run its paths, and say what the errors leave out."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from densiq.base.arrays import Floats
from densiq.base.errors import InputError, Notice
from densiq.credit.assets import COUNTERPARTY, OWN
from densiq.credit.choices import TOLERANCE
from densiq.credit.curves import HazardCurve
from densiq.credit.doubts import tail_notices
from densiq.credit.hazard_fit import cell_hazards, needs_fit
from densiq.credit.hull_white import HullWhite
from densiq.credit.netting_set import NettingSet, hazard_notices
from densiq.credit.parties import Party
from densiq.credit.paths.draws import WIDTH
from densiq.credit.paths.engine import PathBounds, PathRun, PathSimulation
from densiq.credit.paths.layout import PathLayout, WideBondError, rate_link, seconds_a_call
from densiq.credit.paths.problem import PathProblem
from densiq.credit.paths.timeline import is_hurried
from densiq.credit.results import BookValuation, Charges, Question
from densiq.credit.swap_rates import Smiles
from densiq.credit.undated.calibration import RateCalibration, can_calibrate
from densiq.credit.undated.coupons import stub_notices
from densiq.credit.undated.problem import held_assets, path_problem
from densiq.credit.undated.rates import calibrated_rate
from densiq.methods import MonteCarlo
from densiq.rates.short_rate import ShortRate

# Unless paths are given, they are the largest power of two within these bounds and this many seconds.
_FEWEST_PATHS, _MOST_PATHS, _USUAL_SECONDS = 2**11, 2**15, 0.4
# Seconds on one path, as measured, for the shares, hazard slopes and quantile in one view of the book.
_TRACING_COST = 7e-8
# Step bias is measured on the paths times this number over the cells, within these bounds. So fewer cells,
# which have more bias and cost less, get a closer look. The coarser layout has at most this many seconds.
_CHECKED_CELLS, _CHECKED_SHARES, _MOST_CHECK_SECONDS = 16, (0.25, 4.0), 2.0
# The cells are also the times of the profile, so there are more than the charges alone would need.
_CELLS = 48, 120
# Two legs at their own limit, and the other trades.
_MOST_FLOWS = 4_100_000
# Daily margin calls are thinned once they would take this long, by default and if paths are given.
_USUAL_CALL_SECONDS, _MOST_CALL_SECONDS = 2.0, 20.0


class _SimulationByCost(PathSimulation):
    """Paths go by their cost, and the steps' bias is held to a share of the larger of CVA and DVA."""

    def __init__(self, problem: PathProblem, method: MonteCarlo) -> None:
        seconds = _MOST_CALL_SECONDS if method.paths else _USUAL_CALL_SECONDS
        calls = int(seconds / (seconds_a_call(problem) * (method.paths or _FEWEST_PATHS)))
        bounds = PathBounds(cells=_CELLS, calls=calls, flows=_MOST_FLOWS)
        super().__init__(problem, method, tolerance=TOLERANCE, bounds=bounds)
        self._paths = method.paths

    def _fixed_paths(self, layout: PathLayout) -> int:
        """Finer steps keep the paths of the first layout, or noise would undo their gain."""
        if not self._paths:
            views = len(layout.terms.lengths) * (2 if layout.problem.margin else 1)
            seconds = layout.seconds_a_path() + views * _TRACING_COST
            affordable = 1 << max(math.floor(math.log2(_USUAL_SECONDS / seconds)), 0)
            self._paths = min(max(affordable, _FEWEST_PATHS), _MOST_PATHS)
        return self._paths

    def _check_paths(self, layout: PathLayout) -> int:
        share = np.clip(_CHECKED_CELLS / len(layout.terms.lengths), *_CHECKED_SHARES)
        affordable = _MOST_CHECK_SECONDS / layout.seconds_a_path()
        return WIDTH * math.ceil(min(share * self._fixed_paths(layout), affordable) / WIDTH)

    def _allowed(self, charges: Floats) -> Floats:
        return np.full(2, self._tolerance * charges[:2].max() + self.rounding)


def simulate(
    book: NettingSet, question: Question, smiles: Smiles, rates: HullWhite, method: MonteCarlo
) -> BookValuation:
    warnings: list[Notice] = []
    book = _without_idle_vols(book)
    rate, calibration = _short_rate(book, smiles, rates, warnings)
    problem = path_problem(book, question, rate, calibration)
    simulation = _SimulationByCost(problem, method)
    try:
        found = simulation.charges(
            shares=len(book.trades) > 1, hazards=question.sensitivities, quantile=question.quantile
        )
    except WideBondError as error:
        raise InputError("hull_white", f"and swap_rates {error.rule}") from error
    run, layout = found.run, found.run.layout

    def with_curve(party: int, curve: HazardCurve) -> float:
        name, edges = book.own if party else book.counterparty, layout.grid.edges
        assert name, "only a party that is given has a curve"
        link = rate_link(rate, problem.economy.correlation[0, party - 2], edges)
        hazards = cell_hazards(name, curve, edges, survival=book.survival, rates=link)
        change = (hazards - layout.terms.hazards[party]) @ run.sums[0].hazards[party] / run.paths
        return float((found.charges.dva if party else found.charges.cva) + change)

    warnings += [*simulation.warnings, *hazard_notices(book, until=book.end), *_tail_notices(book)]
    warnings += [*stub_notices(book.holdings.swaps), *_step_notices(book, layout)]
    mispricing, increment = _mispricing(run, warnings), found.increment
    if increment:
        increment = replace(
            increment, error_estimate=_widened(increment.error_estimate, increment, mispricing)
        )
    return BookValuation(
        method="monte_carlo",
        charges=found.charges,
        errors=_widened(found.errors, found.charges, mispricing),
        exposure=run.exposure(),
        with_curve=with_curve,
        shares=found.shares,
        increment=increment,
        paths=run.paths,
        swap_rates=calibration.resets if calibration else (),
        warnings=tuple(dict.fromkeys(warnings)),
    )


def _without_idle_vols(book: NettingSet) -> NettingSet:
    """A hazard rate that reprices its curve and moves with nothing else would only add noise."""

    def steadied(name: str, party: Party) -> Party:
        is_linked = any(value for pair, value in book.correlations.items() if name in pair)
        if is_linked or not needs_fit(party, survival=book.survival):
            return party
        return replace(party, hazard_vol=0.0)

    own = steadied(OWN, book.own) if book.own else None
    return replace(book, counterparty=steadied(COUNTERPARTY, book.counterparty), own=own)


def _short_rate(
    book: NettingSet, smiles: Smiles, rates: HullWhite, warnings: list[Notice]
) -> tuple[ShortRate, RateCalibration | None]:
    reversion = float(rates.mean_reversion)
    if rates.vol is None and (book.holdings.swaps or can_calibrate(smiles)):
        calibration = RateCalibration(book, smiles, warnings)
        return calibrated_rate(calibration, reversion=reversion, end=book.end, warnings=warnings), calibration
    if smiles.entries:
        detail = "swap_rates is left out: hull_white gives a vol, or no entry starts after today."
        warnings.append(Notice("swap_rates_unused", detail))
    return ShortRate.flat(reversion=reversion, vol=rates.vol or 0.0), None


def _widened(errors: Charges, charges: Charges, share: float) -> Charges:
    return Charges(
        cva=errors.cva + share * abs(charges.cva),
        dva=errors.dva + share * abs(charges.dva),
        fva=errors.fva + share * abs(charges.fva),
    )


def _mispricing(run: PathRun, warnings: list[Notice]) -> float:
    """A true price is the mean of its discounted payoff. This is the share of exposure that Hagan's miss."""
    prices, payoffs = run.layout.approximate_options()
    total = float(np.maximum(np.abs(prices), np.abs(payoffs)).sum())
    if not total:
        return 0.0
    share = float(np.abs(payoffs - prices).sum()) / total
    detail = (
        "Options under local or stochastic volatility are valued along the paths by Hagan's formula. Today's "
        f"values differ from their simulated ones by {share:.2%}, which error_estimate includes."
    )
    warnings.append(Notice("option_values_approximate", detail))
    # Options that are a small part of the exposure can misprice only that part.
    exposure = float(run.sums[0].profile.sum(axis=0).mean()) / run.paths
    return share * total / max(total, exposure)


def _step_notices(book: NettingSet, layout: PathLayout) -> Iterator[Notice]:
    assets, dates, models = held_assets(book), layout.grid.dates, layout.problem.economy.moving_vols
    if hurried := [assets[model.price - 1].name for model in models if is_hurried(model, dates)]:
        detail = (
            f"Steps of up to {np.diff(dates).max():.3g} years are long for the vol of {', '.join(hurried)}, "
            "and error_estimate may understate their bias. Raise method.steps of monte_carlo to see it."
        )
        yield Notice("steps_capped", detail)


def _tail_notices(book: NettingSet) -> Iterator[Notice]:
    variances = {}
    for asset in held_assets(book):
        life = max(position.end for _, position in book.holdings.on_assets if position.asset == asset.name)
        variances[asset.name] = (asset.beta * asset.highest_vol) ** 2 * life
        # The asset's variance goes as the square of its vol, which reversion holds in.
        variances[asset.vol_noise] = 4 * asset.nu**2 * life / (1 + 2 * asset.kappa * life)
    for name, party in ((COUNTERPARTY, book.counterparty), (OWN, book.own)):
        variances[name] = party.hazard_vol**2 * book.end if party and not book.survival else 0.0
    return tail_notices(variances)
