"""What is to be exercised, and its formulas on arrays of states."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from densiq.base.arrays import Floats
from densiq.base.errors import InputError
from densiq.formulas import arrays
from densiq.formulas.formula import EPSILON, TIME, ZERO, Formula, names_in
from densiq.models.diffusion import Diffusion, Dynamics
from densiq.simulation.structure import coefficients, inferred_floors, restricted, with_features

MOST_FACTORS = 2


@dataclass(frozen=True, kw_only=True, eq=False)
class StoppingProblem:
    """Calls and puts on `underlying`, exercised at `dates`, which end with the expiry, or else at any time.

    Arrays over the options hold the calls and then the puts.
    """

    diffusion: Diffusion
    underlying: Formula
    strikes: Floats
    expiry: float
    rate: float
    dates: Floats | None

    @cached_property
    def dynamics(self) -> Dynamics:
        return self.diffusion.dynamics

    @cached_property
    def covariance(self) -> dict[tuple[int, int], Formula]:
        """The entries that are not zero."""
        return {(i, j): entry for i, j, entry in self.dynamics.covariance}

    @cached_property
    def rough(self) -> set[Formula]:
        """Those of a lone factor's drift and variance that could hold a step or a bump."""
        if len(self.diffusion.state) > 1:
            return set()
        return with_features([self.dynamics.drift[0], self.covariance.get((0, 0), ZERO)], self.diffusion)

    def evaluate(self, formulas: Sequence[Formula], states: Sequence[Floats], time: float) -> Floats:
        """One entry for each formula, over the broadcast states. What is undefined is not finite."""
        diffusion, dynamics = self.diffusion, self.dynamics
        numbers = diffusion.numbers_after(min(time, np.nextafter(self.expiry, 0)))[len(states) :]
        known = dict(
            zip((*dynamics.parameters, TIME, EPSILON), map(np.array, (*numbers, time, 1.0)), strict=True)
        )
        for state, values in zip(dynamics.states, states, strict=True):
            floor = diffusion.floors.get(state.name)
            known[state] = values if floor is None else np.maximum(values, floor.level)
        shape = np.broadcast_shapes(*(values.shape for values in states))
        with np.errstate(all="ignore"):
            return np.array(arrays.evaluate(formulas, known, shape))

    def payoffs(self, underlying: Floats) -> Floats:
        gains = np.subtract.outer(self.strikes, underlying)
        return np.asarray(np.maximum(np.concatenate([-gains, gains]), 0.0))

    @property
    def start(self) -> list[Floats]:
        return [np.array(float(value)) for value in self.diffusion.state.values()]

    @property
    def intrinsic(self) -> Floats:
        """What exercise pays today, or zero if it is not allowed today."""
        payoffs = self.payoffs(self.evaluate([self.underlying], self.start, 0.0)[0])
        if self.dates is None or self.dates[0] == 0:
            return payoffs
        return np.zeros_like(payoffs)


def factors_of(diffusion: Diffusion, underlying: Formula) -> Diffusion:
    """The states that the underlying depends on, its own first, with their floors written in."""
    own = names_in(underlying)
    names = [name for name in diffusion.state if name in own] or list(diffusion.state)[:1]
    for name in names:  # the list grows as it is read
        used = set().union(*map(names_in, coefficients(diffusion, name)))
        names += [other for other in diffusion.state if other in used and other not in names]
    if len(names) > MOST_FACTORS:
        rule = (
            f"must drive the underlying by at most {MOST_FACTORS} states for early exercise, "
            f"got {len(names)}: {', '.join(names):.60}"
        )
        raise InputError("model", rule)
    return restricted(replace(diffusion, floors={**inferred_floors(diffusion), **diffusion.floors}), names)
