"""The search: a guide from several starts, and then the accurate method from the best.

The accurate method adapts its nodes to the model, so its prices are not smooth in the parameters, and they
are dear. Each round therefore prices once with it, and descends on a held stand-in plus the gap between the
two. The rounds end where the accurate prices themselves fit best (defect correction).
"""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import islice
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from densiq.base.arrays import Floats
from densiq.base.errors import InputError
from densiq.fitting.parameters import Parameters
from densiq.fitting.pricers import ModelPrices, Pricer, Pricing, Resolution
from densiq.fitting.targets import FitTargets

# Starts that are scattered beside the guess and the typical point, and the most that are followed.
_SCATTERED, _MOST_DESCENTS = 6, 6
# Two descents have found one minimum once their misses differ by this share of the best one's.
_SAME_MINIMUM = 0.05
# The guide has misled if the accurate method finds the vols worse by this share of them. Empirical.
_MISLED = 0.05
# A step that changes the misses by this share of them gains its square, near a minimum: nothing.
_NO_GAIN = 2e-3
# Nor does a round that changes each by this share of the method's own error there.
_DOUBTED = 0.2
# In trials, a named diffusion with so few free parameters had one minimum inside its box that fits this well.
_FEW, _GOOD_FIT = 5, 0.05
# Slopes are used again within this distance of where they were taken.
_NEAR = 2e-3
_MOST_TRIALS, _MOST_ROUNDS = 60, 6
# A start stays this share of the box inside it, since SciPy's steps are scaled by the room to a bound.
_INSIDE = 1e-4


class Descent(NamedTuple):
    """`slopes` are those of the misses, with a column for each coordinate, from the last step."""

    point: Floats
    misses: Floats
    slopes: Floats
    converged: bool

    @property
    def error(self) -> float:
        return float(np.linalg.norm(self.misses))


class _Start(NamedTuple):
    error: float
    point: Floats


_ERROR = attrgetter("error")


class Found(NamedTuple):
    descent: Descent
    priced: ModelPrices
    iterations: int


class _SettledError(Exception):
    """Ends SciPy's loop from within."""


class Search:
    def __init__(self, parameters: Parameters, targets: FitTargets, pricing: Pricing) -> None:
        self._parameters, self._targets, self._pricing = parameters, targets, pricing
        self._iterations = 0
        self._sloped: dict[Resolution, Descent] = {}

    def run(self) -> Found:
        point, priced = self._first_priced()
        pricing, resolution = self._pricing, self._pricing.resolution
        unsettled, misled = [], False
        for _ in range(_MOST_ROUNDS):
            model = self._parameters.model(point)
            held = pricing.held(model, priced, misled=misled)
            descent = self._descend(self._misses(held, priced.time_values - held(model)), point, resolution)
            misses = self._targets.misses(priced.time_values, resolution.blur)
            here = descent._replace(point=point, misses=misses)
            doubts = self._targets.misses(priced.time_values + priced.errors, resolution.blur) - misses
            changes = np.maximum(np.abs(descent.misses - misses) - _DOUBTED * doubts, 0.0)
            # A descent starts a little inside the bounds, so it can change the misses and yet gain nothing.
            if _is_settled(changes, misses, resolution) or descent.error >= here.error:
                return Found(here, priced, self._iterations)
            unsettled.append((here._replace(converged=False), priced))
            try:
                point, priced = descent.point, pricing.accurate(self._parameters.model(descent.point))
            except InputError:  # the stand-in has led to where the method itself cannot go
                break
            surprises = self._targets.misses(priced.time_values, resolution.blur) - descent.misses
            misled = misled or not _is_settled(surprises, misses, resolution)
        return Found(*min(unsettled, key=lambda each: each[0].error), self._iterations)

    def _first_priced(self) -> tuple[Floats, ModelPrices]:
        """Where the guide leads, unless the accurate method finds that it has misled."""
        parameters, blur = self._parameters, self._pricing.guide.resolution.blur
        guided = self._guided()
        points = [parameters.typical, parameters.guess]
        if guided is not None:
            points.insert(0, guided.point)
        tried, refusal = [], None
        for point in points:
            try:
                priced = self._pricing.accurate(parameters.model(point))
            except InputError as error:
                refusal = error
                continue
            miss = float(np.linalg.norm(self._targets.misses(priced.time_values, blur)))
            if guided is not None and point is guided.point and miss < guided.error + _MISLED:
                return point, priced
            if math.isfinite(miss):
                tried.append((miss, point, priced))
        if not tried:
            raise refusal or InputError("model", "must have finite prices at its first guess, got none")
        return min(tried, key=lambda each: each[0])[1:]

    def _guided(self) -> Descent | None:
        """The best of the usual starts, unless a rival one leads to a better fit."""
        guide = self._pricing.guide
        misses = self._misses(guide, 0.0)
        best = self._agreed(misses)
        for start in self._parameters.rivals():
            if best is None or self._is_conclusive(best):
                break
            descent = self._descend(misses, start, guide.resolution, best)
            if descent.error < best.error:
                best = descent
        return best

    def _agreed(self, misses: Callable[[Floats], Floats]) -> Descent | None:
        """Descents from the most promising starts, until one is conclusive or two agree on the best."""
        resolution, best = self._pricing.guide.resolution, None
        for start in islice(self._starts(misses), _MOST_DESCENTS):
            descent = self._descend(misses, start, resolution, best)
            if best is not None and _is_same(descent.misses, best, resolution):
                return min(best, descent, key=_ERROR)
            if best is None or descent.error < best.error:
                best = descent
                if self._is_conclusive(best):
                    break
        return best

    def _is_conclusive(self, descent: Descent) -> bool:
        parameters = self._parameters
        if descent.error < self._pricing.guide.resolution.settled:
            return True
        is_plain = len(parameters.names) <= _FEW and parameters.is_known.all()
        is_plain &= not any(name.startswith("jumps.") for name in parameters.names)
        is_inside = not parameters.on_bounds(descent.point).any()
        return bool(is_plain and is_inside and descent.converged and descent.error < _GOOD_FIT)

    def _starts(self, misses: Callable[[Floats], Floats]) -> Iterator[Floats]:
        """The most promising first. Typical values seldom need others, so those are priced only on demand."""
        parameters = self._parameters
        informed = np.unique([self._inside(parameters.guess), self._inside(parameters.typical)], axis=0)
        scored = _ranked(misses, informed)
        if scored and parameters.is_known.all():
            yield scored.pop(0).point
        yield from (each.point for each in sorted(scored + _ranked(misses, self._scattered()), key=_ERROR))

    def _scattered(self) -> Floats:
        """Within 1 of a parameter's typical value, or else anywhere in its range. The seed is fixed."""
        parameters, generator = self._parameters, np.random.default_rng(0)
        low, high, typical = parameters.low, parameters.high, parameters.typical
        low = np.where(parameters.is_known, np.maximum(low, typical - 1), low)
        high = np.where(parameters.is_known, np.minimum(high, typical + 1), high)
        count = _SCATTERED if parameters.is_known.all() else 4 * _SCATTERED
        strata = generator.permuted(np.tile(np.arange(count) + 0.5, (len(low), 1)), axis=1)
        return np.asarray(low + (high - low) * strata.T / count)

    def _inside(self, point: Floats) -> Floats:
        low, high = self._parameters.low, self._parameters.high
        margin = _INSIDE * np.minimum(high - low, 1.0)
        return np.asarray(point.clip(low + margin, high - margin))

    def _misses(self, pricer: Pricer, gap: Floats | float) -> Callable[[Floats], Floats]:
        """NaN where the model is refused, as when correlations are at odds. SciPy then steps back."""

        def misses(point: Floats) -> Floats:
            with suppress(InputError):
                return self._targets.misses(
                    pricer(self._parameters.model(point)) + gap, pricer.resolution.blur
                )
            return np.full(len(self._targets.vols), np.nan)

        return misses

    def _descend(
        self,
        misses: Callable[[Floats], Floats],
        start: Floats,
        resolution: Resolution,
        known: Descent | None = None,
    ) -> Descent:
        """By a trust region, whose first radius is 1. It ends early on the way to a `known` minimum."""
        from scipy.optimize import least_squares  # a slow import

        start, high = self._inside(start), self._parameters.high
        latest = misses(start)
        reached = Descent(start, latest, np.zeros((len(latest), len(start))), converged=False)
        if not np.isfinite(latest).all():
            return reached

        def trial(move: Floats) -> Floats:
            nonlocal latest
            if move.any():
                latest = misses(start + move)
            return latest

        def slopes(move: Floats) -> Floats:
            """SciPy asks for these at each point that it accepts, right after its trial."""
            nonlocal reached
            before, reached = reached, reached._replace(point=start + move, misses=latest)
            if move.any() and _is_settled(latest - before.misses, latest, resolution):
                raise _SettledError
            if known is not None and _is_same(latest, known, resolution):
                raise _SettledError
            self._iterations += 1
            kept = self._sloped.get(resolution)
            if kept is None or np.abs(kept.point - reached.point).max() > _NEAR:
                kept = reached._replace(slopes=_slopes(misses, reached, high, resolution.step))
                self._sloped[resolution] = kept
            reached = reached._replace(slopes=kept.slopes)
            if not (reached.slopes.T @ latest).any():
                raise _SettledError
            return reached.slopes

        bounds = self._parameters.low - start, high - start
        with suppress(_SettledError):
            result = least_squares(
                trial,
                np.zeros(len(start)),
                slopes,
                bounds,
                ftol=None,
                xtol=1e-4,
                gtol=1e-15,
                max_nfev=_MOST_TRIALS,
            )
            return reached._replace(converged=result.status > 0)
        return reached._replace(converged=True)


def _ranked(misses: Callable[[Floats], Floats], points: Floats) -> list[_Start]:
    starts = (_Start(float(np.linalg.norm(misses(point))), point) for point in points)
    return sorted((each for each in starts if math.isfinite(each.error)), key=_ERROR)


def _slopes(misses: Callable[[Floats], Floats], at: Descent, high: Floats, step: float) -> Floats:
    """By a step up, or down where that is barred. A coordinate that can take neither has no slope."""
    slopes = np.zeros((len(at.misses), len(at.point)))
    for index, unit in enumerate(np.eye(len(at.point))):
        for move in (step, -step) if at.point[index] + step < high[index] else (-step,):
            if np.isfinite(moved := misses(at.point + move * unit)).all():
                slopes[:, index] = (moved - at.misses) / move
                break
    return slopes


def _is_settled(changes: Floats, misses: Floats, resolution: Resolution) -> bool:
    return bool(np.linalg.norm(changes) <= resolution.settled + _NO_GAIN * np.linalg.norm(misses))


def _is_same(misses: Floats, known: Descent, resolution: Resolution) -> bool:
    return bool(
        np.linalg.norm(misses - known.misses) <= _SAME_MINIMUM * known.error + 10 * resolution.settled
    )
