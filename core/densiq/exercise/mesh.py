"""The nodes at one resolution, and the weights between neighbours that match the diffusion's moments."""

from typing import Protocol

import numpy as np

from densiq.base.arrays import Floats
from densiq.base.errors import InputError
from densiq.exercise.cell_means import cell_means
from densiq.exercise.problem import StoppingProblem
from densiq.formulas.formula import ZERO, Formula, names_in
from densiq.grids.stencils import differences, interpolation

# Points across a cell at which the final payoff is averaged, along each factor that it reads.
_SAMPLES = 8
# The share of the longest stable step that is taken, which is empirical. Near 1, the shortest waves are
# not damped.
_STABLE = 0.9


class Lines(Protocol):
    """Where each factor's nodes lie, and whether its first node holds it for ever."""

    @property
    def absorbing(self) -> list[bool]: ...

    def nodes(self, resolution: int) -> list[Floats]: ...


class Mesh:
    """Arrays on it end with the second factor and then the first. A lone factor has one row."""

    def __init__(self, problem: StoppingProblem, layout: Lines, resolution: int) -> None:
        self.problem = problem
        self.nodes, self._absorbing = layout.nodes(resolution), layout.absorbing
        self._differences = [differences(nodes) for nodes in self.nodes]
        self.states = [self.nodes[0][None, :], *(nodes[:, None] for nodes in self.nodes[1:])]
        self.shape = np.broadcast_shapes(*(state.shape for state in self.states))
        self.size: int = self.shape[0] * self.shape[1]

    def underlying(self, time: float, states: list[Floats] | None = None) -> Floats:
        values: Floats = self.problem.evaluate([self.problem.underlying], states or self.states, time)[0]
        if not np.isfinite(values).all():
            raise InputError("underlying", f"must be finite {self._span()}, but is not at t = {time:g}")
        return values

    def final_payoffs(self) -> Floats:
        """Means over each cell, so that the error does not depend on where a strike falls among the nodes."""
        problem, read = self.problem, names_in(self.problem.underlying)
        shifts = (np.arange(_SAMPLES) + 0.5) / _SAMPLES - 0.5
        states = []
        for index, (name, nodes) in enumerate(zip(problem.diffusion.state, self.nodes, strict=True)):
            gaps = np.diff(nodes, prepend=nodes[0], append=nodes[-1])
            cells = np.minimum(gaps[1:], gaps[:-1])
            points = nodes + np.outer(shifts if name in read else [0.0], cells)
            # By sample of the second factor and of the first, and then as the mesh.
            states.append(points[None, :, None, :] if index == 0 else points[:, None, :, None])
        samples = self.underlying(problem.expiry, states).reshape(-1, *self.shape)
        return np.asarray(sum(map(problem.payoffs, samples)) / len(samples))

    def generator(self, time: float) -> Floats:
        """The weights that `stepping` takes, with discounting."""
        entries, count = self.problem.covariance, len(self.nodes)
        diagonal = [entries.get((i, i), ZERO) for i in range(count)]
        formulas = [*self.problem.dynamics.drift, *diagonal, entries.get((0, 1), ZERO)]
        values = self.problem.evaluate(formulas, self.states, time)
        if not np.isfinite(values).all():
            raise InputError(
                "model", f"must have finite coefficients {self._span()}, but not at t = {time:g}"
            )
        if self.problem.rough:
            self._average(formulas[:2], values[:2, 0], time)
        drifts, variances, covariance = values[:count], values[count:-1], values[-1]
        weights = np.zeros((7, *self.shape))
        weights[:3] = self._along(0, drifts[0], variances[0])
        if count == 2:
            weights[3:6] = self._along(1, drifts[1].T, variances[1].T).swapaxes(1, 2)
            first, second = (nodes[2:] - nodes[:-2] for nodes in self.nodes)
            weights[6, 1:-1, 1:-1] = covariance[1:-1, 1:-1] / np.outer(second, first)
        weights[1] -= self.problem.rate
        return weights.reshape(7, -1)

    def pace(self, weights: Floats) -> float:
        """The steps a year that the expansion needs to be stable, against diffusion and against drift."""
        leaving = np.abs(weights[1]) + np.abs(weights[4])
        flow = np.abs(weights[2] - weights[0]) + np.abs(weights[5] - weights[3])
        return float(np.max(leaving + flow**2 / (leaving + 1 / self.problem.expiry))) / _STABLE

    def at(self, state: list[Floats], values: Floats) -> Floats:
        """Interpolated at one state."""
        for nodes, point in zip(self.nodes, state, strict=True):
            values = values @ interpolation(nodes, float(point))
        return values.reshape(-1)

    def _average(self, formulas: list[Formula], values: Floats, time: float) -> None:
        """Replace the rough ones of a lone factor's drift and variance by their means around each node."""
        means = cell_means(lambda states: self.problem.evaluate(formulas, [states], time), self.nodes[0])
        usable = np.isfinite(means).all(axis=0) & (means[1] > 0)
        for formula, row, mean in zip(formulas, values, means, strict=True):
            if formula in self.problem.rough:
                row[usable] = mean[usable]

    def _along(self, index: int, drift: Floats, variance: Floats) -> Floats:
        """Weights for back, here and ahead with that mean and variance. Values are linear past the ends."""
        first, second = self._differences[index]
        half_variance = variance / 2
        for inner in (1, -2):  # a negative weight beside an end would feed that end's extrapolation
            for side in (0, 2):
                least = -drift[:, inner] * (first[side, inner] / second[side, inner])
                half_variance[:, inner] = np.maximum(half_variance[:, inner], least)
        weights: Floats = drift * first[:, None] + half_variance * second[:, None]
        if self._absorbing[index]:
            weights[:, :, 0] = 0.0
        weights[1] = -weights[0] - weights[2]  # exactly, so that a constant stays one
        return weights

    def _span(self) -> str:
        named = zip(self.problem.diffusion.state, self.nodes, strict=True)
        return "for " + " and ".join(
            f"{name} from {nodes[0]:.4g} to {nodes[-1]:.4g}" for name, nodes in named
        )
