"""A change of variable that takes a strong correlation out of two states.

Their joint law is then a thin ridge that runs across the grid. Central differences err in proportion to its
length, which swamps what they say of its width. Measuring one state from the ridge turns it along an axis.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from densiq.formulas.arrays import evaluate
from densiq.formulas.formula import Formula, as_formula, exp, log, substitute, symbol
from densiq.grids.axes import Axis
from densiq.grids.pilot import Pilot
from densiq.models.diffusion import Diffusion
from densiq.models.ito import ito
from densiq.simulation.structure import correlation_values, symbols_at

# A shear must leave less than this share of a state's variance, as a correlation of 0.55 does. Empirical.
_WORTHWHILE = 0.7


@dataclass(frozen=True, slots=True, kw_only=True)
class Shear:
    """`ridge` is a formula in one state. The other, `name`, becomes itself less that, or over its exp."""

    name: str
    ridge: Formula
    logarithmic: bool

    def function(self, formula: Formula) -> Formula:
        """A function of the original states."""
        return substitute(formula, {symbol(self.name): self._moved(self.ridge)})

    def diffusion(self, original: Diffusion) -> Diffusion:
        new = self._moved(-self.ridge)
        drift, loadings = ito(original, new)
        (start,) = evaluate([new], {symbol(name): value for name, value in original.state.items()}, ())
        drifts, rows = {**original.drift, self.name: drift}, {**original.volatility, self.name: loadings}
        return replace(
            original,
            state={**original.state, self.name: float(start)},
            drift={name: self.function(as_formula(each)) for name, each in drifts.items()},
            volatility={
                name: {noise: self.function(as_formula(each)) for noise, each in row.items()}
                for name, row in rows.items()
            },
        )

    def _moved(self, amount: Formula) -> Formula:
        return symbol(self.name) * exp(amount) if self.logarithmic else symbol(self.name) + amount


def choose_shear(diffusion: Diffusion, axes: Sequence[Axis], pilot: Pilot) -> Shear | None:
    """By regressing one state's noise on the other's, along the pilot's paths. A floor cannot be sheared."""
    dynamics, names = diffusion.dynamics, list(diffusion.state)
    if len(names) != 2 or len(dynamics.covariance) < 4:
        return None
    dates = pilot.states.shape[1]
    given = symbols_at(diffusion, pilot.expiry * (np.arange(dates)[:, None] + 0.5) / dates)
    given |= dict(zip(dynamics.states, pilot.states, strict=True))
    given |= correlation_values(diffusion, dynamics)
    best, least = None, _WORTHWHILE
    with np.errstate(all="ignore"):
        entries = evaluate([entry for *_, entry in dynamics.covariance], given, pilot.states.shape[1:])
        covariance = np.reshape(entries, (2, *pilot.states.shape))
        for own, other in itertools.permutations(range(2)):
            logarithmic = [axis.coordinate.logarithmic for axis in axes]
            if axes[own].bottom is not None:
                continue
            scales = np.array(
                [
                    1 / paths if each else np.ones_like(paths)
                    for paths, each in zip(pilot.states, logarithmic, strict=True)
                ]
            )
            # Like goes with like, so that the ridge is straight: a level with a level, a log with a log.
            by_log = logarithmic[own] and logarithmic[other] and axes[other].bottom is None
            if not by_log:
                scales[other] = 1.0
            means = (covariance * scales * scales[:, None]).mean(axis=(2, 3))
            slope = float(means[own, other] / means[other, other])
            if (left := 1 - slope * means[own, other] / means[own, own]) < least - 1e-9:
                state, start = symbol(names[other]), diffusion.state[names[other]]
                ridge = slope * (log(state) - math.log(start) if by_log else state - start)
                best, least = Shear(name=names[own], ridge=ridge, logarithmic=logarithmic[own]), left
    return best
