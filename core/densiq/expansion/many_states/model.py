"""A diffusion's Hamiltonian as tapes, each about as long as the diffusion's own formulas.

With the momentum p, the exposures v = sigma' p and the pushes y = R v, where R correlates the noises,

    H = p b + v R v / 2,   dH/dp = b + sigma y (the velocity),   dH/dx = p d(velocity)/dx (the force).
"""

import numpy as np

from densiq.base.arrays import Floats, Ints
from densiq.formulas.formula import EPSILON, ONE, TIME, ZERO, Formula, as_formula, dot, parts, symbol
from densiq.formulas.graph import epsilon_step, gradient, nonlinear, rewrite
from densiq.formulas.series import SeriesEvaluator
from densiq.models.diffusion import Diffusion
from densiq.models.piecewise import value_after


class Noiseless:
    """The diffusion and its underlying at epsilon = 0."""

    def __init__(self, diffusion: Diffusion, underlying: Formula) -> None:
        self.states = list(map(symbol, diffusion.state))
        self.start = diffusion.start
        self.fixed = [TIME, *map(symbol, diffusion.parameters)]
        self._parameters = list(diffusion.parameters.values())
        written = [underlying, *_drifts(diffusion)]
        self._underlying, *self._drifts = rewrite(written, self.states, {EPSILON: ZERO})
        self.drift = SeriesEvaluator(self._drifts, self.states, self.fixed, 0)

    def constants(self, times: Floats, since: float) -> Floats:
        """The values of `fixed` at each time, with the parameters that hold from `since`."""
        rows = np.empty((len(times), len(self.fixed)))
        rows[:, 0], rows[:, 1:] = times, [value_after(value, since) for value in self._parameters]
        return rows

    def nonlinear_states(self) -> Ints:
        """The states upstream of the underlying, or none if it is affine in their starting values."""
        rows = {state: row for row, state in enumerate(self.states)}
        seen: set[Formula] = set()
        waiting = [self._underlying]
        while waiting:
            found = parts(waiting, seen)
            seen.update(found)
            waiting = [self._drifts[rows[node]] for node in found if node in rows]
        chosen = np.array([row for state, row in rows.items() if state in seen], dtype=np.int64)
        return chosen if self.curved(chosen) or nonlinear([self._underlying], self.states) else chosen[:0]

    def curved(self, chosen: Ints) -> bool:
        """Whether the drift of the chosen states may be nonlinear."""
        return nonlinear([self._drifts[row] for row in chosen], self.states)

    def flow(self, chosen: Ints) -> SeriesEvaluator:
        """The velocity and force of the chosen states, as a function of their x and p."""
        states, drift = [self.states[row] for row in chosen], [self._drifts[row] for row in chosen]
        momenta = [symbol(f"p {row}") for row in chosen]
        force = gradient(zip(momenta, drift, strict=True), states)
        return SeriesEvaluator([*drift, *force], [*states, *momenta], self.fixed, 0)


class Hamiltonian:
    """`flow` and `exposure` are functions of the phase (x, p, y), and the other evaluators of x alone."""

    def __init__(self, diffusion: Diffusion, underlying: Formula) -> None:
        self.names, noises = list(diffusion.state), diffusion.noises
        self.size, self.correlation = len(self.names), diffusion.correlation_matrix
        self.noiseless = Noiseless(diffusion, underlying)
        states, fixed = self.noiseless.states, self.noiseless.fixed
        cells = [
            (row, noises[noise], as_formula(loading))
            for row, name in enumerate(self.names)
            for noise, loading in diffusion.volatility.get(name, {}).items()
        ]
        self.rows, self.columns = (
            np.array([cell[side] for cell in cells], dtype=np.int64) for side in (0, 1)
        )
        written = [underlying, *_drifts(diffusion), *(cell[2] for cell in cells)]
        self.epsilon_step = small = epsilon_step(written)
        known = {EPSILON**2: EPSILON} if small == 2 else {}
        underlying, *rest = rewrite(written, states, known)
        drift, loadings = rest[: self.size], rest[self.size :]

        momenta = [symbol(f"p {row}") for row in range(self.size)]
        pushes = [symbol(f"y {column}") for column in range(len(noises))]
        by_state = [[(ONE, term)] for term in drift]
        by_noise: list[list[tuple[Formula, Formula]]] = [[] for _ in noises]
        for (row, column, _), loading in zip(cells, loadings, strict=True):
            by_state[row].append((loading, pushes[column]))
            by_noise[column].append((loading, momenta[row]))
        velocity, exposure = list(map(dot, by_state)), list(map(dot, by_noise))
        force = gradient(zip(momenta, velocity, strict=True), states)
        phase = [*states, *momenta, *pushes]
        self.flow = SeriesEvaluator([*velocity, *force, *exposure], phase, fixed, small)
        self.exposure = SeriesEvaluator(exposure, phase, fixed, small)
        self.loadings = SeriesEvaluator(loadings, states, fixed, small)
        self.underlying = SeriesEvaluator(
            [underlying, *gradient([(ONE, underlying)], states)], states, fixed, small
        )

    def volatility(self, loadings: Floats, states: Ints | None = None) -> Floats:
        """Values of `loadings` as matrices, by noise and state: all states, or those given."""
        rows, columns, count = self.rows, self.columns, self.size
        if states is not None:
            places = np.full(self.size, -1)
            places[states], count = range(len(states)), len(states)
            chosen = places[rows] >= 0
            rows, columns, loadings = places[rows[chosen]], columns[chosen], loadings[..., chosen]
        matrices = np.zeros((*loadings.shape[:-1], len(self.correlation), count))
        matrices[..., columns, rows] = loadings
        return matrices


def _drifts(diffusion: Diffusion) -> list[Formula]:
    return [as_formula(diffusion.drift.get(name, ZERO)) for name in diffusion.state]
