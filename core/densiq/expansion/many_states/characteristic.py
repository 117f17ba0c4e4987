"""The leading term of S: Hamilton's equations, solved degree by degree in w and epsilon.

    x' = dH/dp from x(0),   p' = -dH/dx back from p(T) = w grad g(x(T)),   dS/dw = g(x(T)) - g(x_T).

Each coefficient has a linear equation with the drift's Jacobian, whose source holds those found before it.
"""

import math

import numpy as np

from densiq.base.arrays import Floats
from densiq.base.checkpoints import checkpoint
from densiq.expansion import refusals
from densiq.expansion.many_states.model import Hamiltonian
from densiq.expansion.many_states.panels import Panel, require_memory, require_resolved
from densiq.formulas.series import POINTS, Algebra, algebra

# A variance this small beside what it would be if nothing cancelled is what rounding leaves of zero.
_CANCELLED = 1e-13


class Characteristic:
    """`phase` holds (x, p, y) by monomial and point, and `end` holds x(T) at one point."""

    def __init__(self, model: Hamiltonian, panels: list[Panel], end: Floats, order: int) -> None:
        self.model, self.panels = model, panels
        self.terms = algebra(order, model.epsilon_step)
        self.constants = np.concatenate([panel.constants for panel in panels])
        self.last_constants = self.constants[-1:].copy()
        self.last_constants[0, 0] = panels[-1].start + panels[-1].length
        shape = len(self.terms), len(self.constants), 2 * model.size + len(model.correlation)
        require_memory(4 * math.prod(shape))
        self.phase, self.end = np.zeros(shape), np.zeros((len(self.terms), 1, model.size))
        self.phase[0, :, : model.size], self.end[0] = np.concatenate([panel.path for panel in panels]), end
        self._check_end(order)
        self.variance = 0.0
        for degree in range(1, order + 1):
            self._extend(degree)

    def at_end(self, terms: Algebra) -> Floats:
        """The underlying and then its gradient, by monomial."""
        return self.model.underlying.values(terms, self.end, self.last_constants)[:, 0]

    def require_resolved(self, integrands: Floats, powers: list[int]) -> None:
        """Each integrand, by point, feeds the cumulant of its power."""
        floors = np.float64(self.variance) ** (np.array(powers) / 2)
        require_resolved(self.panels, integrands.reshape(len(powers), -1, POINTS), floors)

    def _extend(self, degree: int) -> None:
        model, size = self.model, self.model.size
        terms = algebra(degree, model.epsilon_step)
        new = range(len(algebra(degree - 1, model.epsilon_step)), len(terms))
        x, p, y = np.split(self.phase, [size, 2 * size], axis=2)
        force = model.flow.values(terms, self.phase, self.constants)[:, :, size : 2 * size]
        last = terms.times_w(self.at_end(terms)[:, 1:])
        for k in new:
            self._sweep(last[k], force[k], p[k], backward=True)
        exposure = model.exposure.values(terms, self.phase, self.constants)
        y[new] = exposure[new] @ model.correlation
        if degree == 1:
            self._find_variance(exposure[1], p[1], y[1])
        velocity = model.flow.values(terms, self.phase, self.constants)[:, :, :size]
        for k in new:
            self.end[k] = self._sweep(np.zeros(size), velocity[k], x[k], backward=False)
        # The first momentum carries each source to the underlying.
        self.require_resolved((velocity[new] * p[1]).sum(axis=2), [terms.monomials[k][0] + 1 for k in new])

    def _sweep(self, known: Floats, source: Floats, values: Floats, *, backward: bool) -> Floats:
        if known.any() or source.any():
            indices = list(range(len(self.panels)))
            if backward:
                indices.reverse()
            for index in indices:
                checkpoint()
                points = slice(index * POINTS, (index + 1) * POINTS)
                values[points], known = self.panels[index].solve(known, source[points], backward=backward)
        return known

    def _find_variance(self, exposure: Floats, momentum: Floats, push: Floats) -> None:
        model, weights = self.model, np.concatenate([panel.weights for panel in self.panels])
        loadings = model.loadings.values(algebra(0), self.phase[:, :, : model.size], self.constants)[0]
        gross = ((loadings * momentum[:, model.rows]) ** 2).sum(axis=1)
        self.require_resolved(gross, [2])
        self.variance = float(weights @ (exposure * push).sum(axis=1))
        if not self.variance > _CANCELLED * (weights @ gross):
            raise refusals.degenerate()

    def _check_end(self, order: int) -> None:
        probe = probing_series(self.end[0, 0], order)
        if not np.isfinite(self.model.underlying.values(algebra(order), probe, self.last_constants)).all():
            raise refusals.rough_end(self.end[0, 0])


def probing_series(state: Floats, degree: int) -> Floats:
    """A line through the state, in a direction too irregular for a formula to be blind to it."""
    series = np.zeros((degree + 1, 1, len(state)))
    series[0], series[1] = state, np.where(state, state, 1) / np.sqrt(np.pi + np.arange(len(state)))
    return series
