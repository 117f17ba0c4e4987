"""The best fit of any method, in few evaluations of it, with Hagan's formula as the guide.

The search starts at Hagan's fit. Its Jacobian is Hagan's plus a defect, which Broyden's update learns
from each step. Finite differences of the method itself reset the defect when a step fails, and confirm
a minimum whose misses are not negligible.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from densiq.base.arrays import Bools, Floats
from densiq.base.checkpoints import checkpoint
from densiq.calibration import least_squares
from densiq.calibration.least_squares import Minimum
from densiq.sabr.fit.problem import NU, RHO, FitProblem, alpha_at, fill_misses, jacobian_at

# A method's vols at the problem's strikes and then at the money, given alpha and a point.
VolsOf = Callable[[float, Floats], Floats]

_MOST_ITERATIONS = 60
# A search ends when a step promises less than this share of the cost, or errors are below 1e-8.
_RELATIVE_FALL = 1e-4
_NEGLIGIBLE_COST = 1e-16
# Large enough to rise above the noise of a grid that moves with the parameters.
_BUMP = 1e-5
# Measured slopes are trusted until a coordinate has moved this far.
_TRUSTED_MOVE = 0.01
_MOST_HALVINGS = 6
_MOST_ROUNDS = 3
_MOST_SECANT_STEPS = 12
_ATM_TOLERANCE = 1e-11


class Evaluation(NamedTuple):
    point: Floats
    alpha: float
    vols: Floats


class GuidedSearch:
    def __init__(self, problem: FitProblem, vols_of: VolsOf, resolution: float) -> None:
        """Relative errors in vol below `resolution` are the method's own, and not worth a step."""
        self._negligible = max(resolution**2, _NEGLIGIBLE_COST)
        self._problem = problem
        self._vols_of = vols_of
        self._alpha_ratio = 1.0

    def run(self, guess: Floats) -> tuple[Minimum, Evaluation]:
        """Quotes at which the method has no vol are left out, and rejoin if the fit gives them one."""
        current = self._first(guess)
        used = np.zeros(len(self._problem.vols), dtype=bool)
        minimum, iterations = Minimum(current.point, np.zeros((4, 5)), math.inf, False, 0), 0
        for _ in range(_MOST_ROUNDS):
            priced = np.isfinite(current.vols[:-1])
            if not (priced & ~used).any():
                break
            used |= priced
            minimum, current = self._descend(current, used)
            low, high = self._problem.box
            if current.point[NU] == 0 and low[RHO] < high[RHO]:
                # At nu = 0 rho has no slope, so a skew of the other sign would never be found.
                iterations += minimum.iterations
                point = current.point.copy()
                point[RHO] *= -1
                minimum, current = self._descend(current._replace(point=point), used)
            iterations += minimum.iterations
        return minimum._replace(iterations=iterations), current

    def _first(self, point: Floats) -> Evaluation:
        """Hagan's fit, with nu halved while that gives a smile with many gaps a better fit."""
        best = self.evaluate(point)
        everywhere = np.ones(len(self._problem.vols), dtype=bool)
        for _ in range(_MOST_HALVINGS):
            if point[NU] <= max(1.0, self._problem.box[0, NU]) and np.isfinite(best.vols).mean() > 0.5:
                break
            point = point.copy()
            point[NU] = max(0.5 * point[NU], self._problem.box[0, NU])
            milder = self.evaluate(point)
            if _cost(self._misses(milder, everywhere)) < _cost(self._misses(best, everywhere)):
                best = milder
            elif np.isfinite(best.vols).mean() > 0.5:
                break
        return best

    def _descend(self, current: Evaluation, used: Bools) -> tuple[Minimum, Evaluation]:
        misses, guide = self._misses(current, used), self._guide(current.point, used)
        jacobian, measured_at, previous = guide, np.full(4, math.inf), current
        damping, converged, iterations = least_squares.FIRST_DAMPING, False, 0
        while iterations < _MOST_ITERATIONS:
            checkpoint()
            system, cost = least_squares.normal_equations(jacobian, misses), _cost(misses)
            point, expected = least_squares.damped_step(system, damping, current.point, self._problem.box)
            staleness = np.abs(current.point - measured_at).max()
            stalled = not abs(expected) > _RELATIVE_FALL * cost + 0.01 * self._negligible
            converged = bool(cost < self._negligible or (stalled and staleness < _TRUSTED_MOVE))
            if converged:
                break
            if not stalled:
                iterations += 1
                trial = self.evaluate(point)
                trial_misses = self._misses(trial, used)
                fall = cost - _cost(trial_misses)
                if staleness < _TRUSTED_MOVE or fall > 0:
                    damping = least_squares.next_damping(damping, fall, expected)
                if fall > 0:
                    trial_guide = self._guide(point, used)
                    step, change = point - current.point, trial_misses - misses
                    jacobian = _updated(jacobian, trial_guide - guide, step, change)
                    previous, current, misses, guide = current, trial, trial_misses, trial_guide
                if fall > 0 or staleness == 0:
                    continue
            jacobian, measured_at = self._differences(current, previous, used), current.point
        return Minimum(current.point, system, _cost(misses), converged, iterations), current

    def evaluate(self, point: Floats) -> Evaluation:
        alpha = alpha_at(self._problem, point)
        if math.isnan(self._problem.atm_vol):
            return Evaluation(point, alpha, self._vols_of(alpha, point))
        if math.isnan(alpha):
            alpha = alpha_at(self._problem._replace(atm_vol=math.nan), point)
        return self._match_atm(point, alpha)

    def _match_atm(self, point: Floats, guide_alpha: float) -> Evaluation:
        """The secant method in log alpha, from the last match's ratio to Hagan's alpha."""
        alpha, slope, step, last_miss = guide_alpha * self._alpha_ratio, 1.0, 0.0, 0.0
        for _ in range(_MOST_SECANT_STEPS):
            checkpoint()
            vols = self._vols_of(alpha, point)
            miss = math.log(vols[-1] / self._problem.atm_vol)
            if abs(miss) < _ATM_TOLERANCE:
                self._alpha_ratio = alpha / guide_alpha
                return Evaluation(point, alpha, vols)
            slope = (miss - last_miss) / step if step else slope
            if math.isnan(miss) or not slope > 0:
                break
            step, last_miss = min(max(-miss / slope, -1.0), 1.0), miss
            alpha *= math.exp(step)
        return Evaluation(point, guide_alpha, np.full(len(vols), math.nan))

    def _misses(self, evaluation: Evaluation, used: Bools) -> Floats:
        """A lost vol counts as zero, which is its limit as the price falls. With none left, no fit."""
        vols, problem = evaluation.vols[:-1], self._problem
        if np.isnan(vols).all():
            return np.full(len(vols), math.inf)
        return (np.fmax(vols, 0.0) - problem.vols) * problem.scales * used

    def _guide(self, point: Floats, used: Bools) -> Floats:
        misses = np.empty(len(used))
        fill_misses(self._problem, point, misses)
        jacobian = jacobian_at(self._problem, point, misses)
        return np.where(used & np.isfinite(jacobian), jacobian, 0.0)

    def _differences(self, current: Evaluation, previous: Evaluation, used: Bools) -> Floats:
        """A short last step is a difference already: it spares a bump of the coordinate that moved most."""
        low, high = self._problem.box
        step, rise = current.point - previous.point, current.vols - previous.vols
        longest = int(np.abs(step).argmax())
        is_spared = _BUMP < abs(step[longest]) < _TRUSTED_MOVE and np.isfinite(rise).all()
        slopes = np.zeros((4, len(rise)))
        for k in range(4):
            if low[k] < high[k] and not (is_spared and k == longest):
                checkpoint()
                point = current.point.copy()
                bump = _BUMP if point[k] + _BUMP <= high[k] else -_BUMP
                point[k] += bump
                slopes[k] = (self.evaluate(point).vols - current.vols) / bump
        if is_spared:
            slopes[longest] = (rise - step @ slopes) / step[longest]
        jacobian = slopes[:, :-1] * self._problem.scales
        return np.where(used & np.isfinite(jacobian), jacobian, 0.0)


def _cost(misses: Floats) -> float:
    return least_squares.dot(misses, misses)


def _updated(jacobian: Floats, drift: Floats, step: Floats, change: Floats) -> Floats:
    """Follow the guide's `drift`, and correct the slope at the middle of the step by Broyden's rule."""
    surprise = change - step @ (jacobian + 0.5 * drift)
    return jacobian + drift + (step / (step @ step))[:, None] * surprise
