"""The fit of a method that is too dear to search blindly: the series, or the PDE."""

import math
from collections.abc import Callable
from copy import copy
from typing import Generic, TypeVar

import numpy as np

from densiq.base.arrays import Floats
from densiq.base.checkpoints import checkpoint
from densiq.calibration import report
from densiq.calibration.least_squares import Minimum
from densiq.laws.approximation import Approximation
from densiq.methods import Expansion
from densiq.sabr import series
from densiq.sabr.fit import hagan_search
from densiq.sabr.fit.guided_search import Evaluation, GuidedSearch
from densiq.sabr.fit.outcome import Goal, Outcome, given_parameters, process_at
from densiq.sabr.fit.problem import NU, Given, pose
from densiq.sabr.model import MAX_TOTAL_VOL_OF_VOL, SabrForward
from densiq.sabr.pde import levels
from densiq.sabr.pde.levels import Pde, PdePrices
from densiq.smile_model import RawLaw

# Below this kappa T the closed form of the damping cancels, and the damping hardly matters.
_SLOW_REVERSION = 1e-3
# A fit to the PDE is not pushed below this share of its tolerance, nor its match of the money below this.
_RESOLVED_SHARE, _ATM_RESOLUTION = 0.01, 1e-8
# A finer grid that moves the vols by less than this share of the fit's error leaves the minimum where it is.
_UNMOVED = 0.1
_MOST_REFITS, _MOST_CORRECTIONS = 2, 6

Priced = TypeVar("Priced", bound=Approximation)


def fit_series(goal: Goal, method: Expansion) -> tuple[Outcome, RawLaw]:
    fit = _Fit(goal, lambda process: series.SeriesPrices(process, method.order), resolution=0.0)
    minimum, last = fit.search.run(fit.guess)
    parameters = fit.parameters_at(last)
    outcome = fit.outcome(minimum, parameters, fit.solved(parameters)[1])
    return outcome, series.raw_law(process_at(goal, parameters), method)


def fit_pde(goal: Goal, method: Pde) -> tuple[Outcome, RawLaw]:
    """The search runs on the cheapest grid. If the tolerance needs a finer one, the gap between the two is
    measured at the result and the search goes on with it added, since the gap hardly moves.
    """
    resolution = _RESOLVED_SHARE * method.tolerance
    fit = _Fit(goal, lambda process: PdePrices(process, 1), resolution)
    point, level, iterations, settled = fit.guess, method.level, 0, False
    for correction in range(_MOST_CORRECTIONS):
        checkpoint()
        if settled:  # only the match of the money is left
            last = fit.search.evaluate(point)
        else:
            minimum, last = fit.search.run(point)
            point, iterations = minimum.point, iterations + minimum.iterations
        parameters = fit.parameters_at(last)
        coarse, coarse_vols = fit.solved(parameters)
        fine = copy(coarse).refine(method.tolerance, level)
        vols, level = fit.implied(fine), fine.level
        surprise = vols - (coarse_vols + fit.gap)
        surprise[np.isnan(surprise)] = 0.0
        moved = float(np.linalg.norm(surprise[fit.used][:-1] * fit.problem.scales))
        settled = correction >= _MOST_REFITS or moved < max(resolution, _UNMOVED * math.sqrt(minimum.cost))
        if settled and not abs(surprise[-1]) > _ATM_RESOLUTION * goal.atm_vol:
            break
        fit.gap += surprise
    outcome = fit.outcome(minimum._replace(iterations=iterations), parameters, vols)
    return outcome, levels.solved_law(fine, method.tolerance)


class _Fit(Generic[Priced]):
    """A method's vols as the guided search wants them: at each quote's strike, and last at the money.

    `gap` is added to them. The search's nu is that of plain SABR, so under mean reversion it is damped.
    """

    def __init__(self, goal: Goal, price: Callable[[SabrForward], Priced], resolution: float) -> None:
        model, terms, columns, vols, normal, atm_vol = goal
        self._goal, self._price = goal, price
        self._damping = _nu_damping(model.kappa * terms.expiry)
        self._strikes = np.append(columns.strikes, terms.forward)
        self._solved: dict[Given, tuple[Priced, Floats]] = {}
        self.problem = pose(terms, columns, vols, normal, given_parameters(model, self._damping), atm_vol)
        if model.nu is None:
            box = self.problem.box
            box[1, NU] = min(box[1, NU], 0.999 * self._damping * MAX_TOTAL_VOL_OF_VOL)
        self.used = np.append(np.isfinite(vols), True)
        self.gap = np.zeros(len(self._strikes))
        self.guess = hagan_search.search(self.problem, True).point
        self.search = GuidedSearch(self.problem, self._vols_at, resolution)

    def parameters_at(self, evaluation: Evaluation) -> Given:
        return self._parameters(evaluation.alpha, evaluation.point)

    def solved(self, parameters: Given) -> tuple[Priced, Floats]:
        if parameters not in self._solved:
            prices = self._price(process_at(self._goal, parameters))
            self._solved[parameters] = prices, self.implied(prices)
        return self._solved[parameters]

    def implied(self, prices: Approximation) -> Floats:
        goal, strikes = self._goal, self._strikes
        return goal.terms.implied_vols(strikes, prices.time_value(strikes), normal=goal.normal)

    def outcome(self, minimum: Minimum, parameters: Given, model_vols: Floats) -> Outcome:
        _, terms, columns, vols, normal, _ = self._goal
        count = len(self.problem.vols)
        bounded, undetermined = report.diagnose(
            self.problem.box, minimum.point, minimum.system, minimum.cost, count
        )
        residuals, rms_error, missing = report.compare(terms, columns, vols, model_vols[:-1], normal)
        return Outcome(
            priced=minimum.cost < math.inf,
            parameters=parameters,
            converged=minimum.converged,
            iterations=minimum.iterations,
            bounded=bounded,
            undetermined=undetermined,
            residuals=residuals,
            rms_error=rms_error,
            missing=missing,
        )

    def _parameters(self, alpha: float, point: Floats) -> Given:
        _, beta, rho, nu_root_t = point.tolist()
        return alpha, beta, rho, nu_root_t / (self._damping * math.sqrt(self._goal.terms.expiry))

    def _vols_at(self, alpha: float, point: Floats) -> Floats:
        _, vols = self.solved(self._parameters(alpha, point))
        return np.asarray((vols + self.gap)[self.used])


def _nu_damping(reversion: float) -> float:
    """The factor on nu at which SABR's mean vol varies as much as with a reversion of kappa T."""
    if reversion < _SLOW_REVERSION:
        return 1.0
    spread = 1 + (2 * math.expm1(-reversion) - 0.5 * math.expm1(-2 * reversion)) / reversion
    return math.sqrt(3 * spread) / reversion
