"""The forward (Fokker-Planck) equation of a diffusion with one or two states.

A `GridPlan` fixes where nodes and steps go, and a `ForwardEquation` is a diffusion in its variables. A
`ForwardGrid` carries that equation's masses to the expiry, at one fineness. A plan serves any diffusion
of the same form, so a bumped model can keep its grids.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import reduce

import numpy as np

from densiq.base.arrays import Floats
from densiq.base.checkpoints import checkpoint
from densiq.base.errors import InputError
from densiq.formulas.arrays import evaluate
from densiq.formulas.formula import TIME, ZERO, Formula, parts, symbol
from densiq.grids import chain
from densiq.grids.axes import Axis, Cells
from densiq.grids.frames import MovingFrame
from densiq.grids.plan import GridPlan
from densiq.grids.stencils import differences, interpolation
from densiq.models.diffusion import Diffusion
from densiq.simulation.structure import coefficients, correlation_values, symbols_at

# In multiples of the pilot's farthest path: about four deviations of a normal law.
_REMOTE = 1.25
# Compiled code returns to Python after about this many steps of one node: 10 ms, and 10 MB of coefficients.
_SLICE = 250_000
# Second differences divide by a cell's square, which must not underflow.
_LEAST_CELL = 1e-150


class ForwardEquation:
    """`timed` says whether its coefficients change between the edges of the plan's timeline."""

    def __init__(self, diffusion: Diffusion, plan: GridPlan) -> None:
        self._shear, self._axes = plan.shear, plan.axes
        if plan.shear:
            diffusion = plan.shear.diffusion(diffusion)
        self._frame = MovingFrame(diffusion, plan.axes)
        self.diffusion = self._frame.diffusion() if any(axis.speed for axis in plan.axes) else diffusion
        dynamics = self.diffusion.dynamics
        covariance = {(i, j): entry for i, j, entry in dynamics.covariance}
        self._formulas: list[Formula] = []
        for index, drift in enumerate(dynamics.drift):
            self._formulas += drift, covariance.get((index, index), ZERO)
        if (0, 1) in covariance:
            self._formulas.append(covariance[0, 1])
        self._correlations = correlation_values(diffusion, dynamics)
        self.timed = TIME in parts(self._formulas)
        own = (formula for name in diffusion.state for formula in coefficients(diffusion, name))
        if self.timed and TIME not in parts(own):
            # Only the frame reads the time, and that cancels if the state is proportional to itself.
            nodes, edges = list(map(_nodes, plan.axes, plan.cells)), plan.timeline.edges
            early, late = (
                self.coefficients(nodes, edges[:-1] + share * np.diff(edges)) for share in (0.1, 0.9)
            )
            self.timed = not np.allclose(early, late, rtol=1e-9, atol=1e-12 * np.abs(np.median(late)))

    def function(self, formula: Formula) -> Formula:
        """A formula in the model's states, rewritten in those of the nodes."""
        return self._frame.function(self._shear.function(formula) if self._shear else formula)

    def states(self, nodes: Sequence[Floats]) -> dict[Formula, Floats]:
        """What formulas read of each state, along its own axis of an array."""
        columns = zip(self.diffusion.state, self._axes, np.ix_(*nodes), strict=True)
        return {symbol(name): np.maximum(column, axis.floor) for name, axis, column in columns}

    def coefficients(self, nodes: Sequence[Floats], times: Floats) -> Floats:
        """Indexed by time, the rows that `chain.advance` takes, and each state's node."""
        given = symbols_at(self.diffusion, times.reshape(-1, *[1] * len(nodes)))
        given |= self._correlations
        given |= self.states(nodes)
        with np.errstate(all="ignore"):
            return np.stack(
                evaluate(self._formulas, given, (len(times), *map(len, nodes))), axis=1, dtype=float
            )


class ForwardGrid:
    """A plan with each cell and step cut into `subdivisions`. Masses are indexed by each state's node.

    An end of an axis that is no floor has no noise, and lets only a drift carry mass back in.
    """

    def __init__(self, equation: ForwardEquation, plan: GridPlan, subdivisions: int) -> None:
        self.equation, self.plan, self._subdivisions = equation, plan, subdivisions
        self.diffusion = equation.diffusion
        self.cells = [replace(cells, count=cells.count * subdivisions) for cells in plan.cells]
        self.nodes = list(map(_nodes, plan.axes, self.cells))
        if not all((np.diff(nodes) > _LEAST_CELL).all() for nodes in self.nodes):
            raise InputError("method.type", "cannot be 'finite_differences' for a law too narrow for a grid")
        self.shape = tuple(map(len, self.nodes))
        self._lattice = self._lay_out()
        # Where mass has left the equation: on an end that is no floor, or where a formula is undefined.
        self.outside = np.zeros(self.shape, bool)
        for index, (axis, cells) in enumerate(zip(plan.axes, self.cells, strict=True)):
            ends = [-1] if cells.low == axis.wall else [0, -1]
            np.moveaxis(self.outside, index, 0)[ends] = True

    def march(self) -> Floats:
        """The masses at expiry."""
        masses: Floats = reduce(np.multiply.outer, map(self._start, self.diffusion.state, self.nodes))
        timeline, size = self.plan.timeline, max(_SLICE // masses.size, 1)
        for span in range(len(timeline.counts)):
            times = timeline.times(span, self._subdivisions)
            steps = np.diff(times)
            middles = times[:-1] + steps / 2
            values = np.empty(0)
            for first in range(0, len(steps), size):
                checkpoint()
                if self.equation.timed or first == 0:
                    values = self._coefficients(middles[first : first + (size if self.equation.timed else 1)])
                chain.advance(self._lattice, values, steps[first : first + size], masses.reshape(-1))
        return masses

    def _start(self, name: str, nodes: Floats) -> Floats:
        """Masses with the moments of today's value, which need not be a node."""
        start = self.diffusion.state[name]
        if self.diffusion.volatility.get(name):
            return interpolation(nodes, start)
        # Without noise, nothing would ever even out a difference between the odd and the even nodes.
        masses = np.empty(len(nodes))
        masses[::2], masses[1::2] = interpolation(nodes[::2], start), interpolation(nodes[1::2], start)
        return masses / 2

    def _coefficients(self, times: Floats) -> Floats:
        values = self.equation.coefficients(self.nodes, times)
        if not (finite := np.isfinite(values)).all():
            self.outside |= ~finite.all(axis=(0, 1))
            values[~finite] = 0.0
        return np.ascontiguousarray(values.reshape(*values.shape[:2], -1))

    def _lay_out(self) -> chain.Lattice:
        rows = np.empty((8, len(self.shape), *self.shape))
        for index, (axis, cells, nodes) in enumerate(
            zip(self.plan.axes, self.cells, self.nodes, strict=True)
        ):
            first, second = differences(nodes)
            if axis.absorbs(cells):
                first[:, 0] = 0.0
            z, (low, high) = np.linspace(cells.low, cells.high, len(nodes)), axis.ends(_REMOTE)
            remote = (z <= max(low, z[0])) | (z >= min(high, z[-1]))
            # The covariance takes plain chords. A parabola's slope would outweigh the variance where cells
            # grow fast, and make the steps unstable.
            chords = np.pad(1 / (nodes[2:] - nodes[:-2]), 1)
            slopes = np.roll(chords, 1), np.zeros(len(nodes)), -np.roll(chords, -1)
            along = np.array([first[0], second[0] / 2, first[2], second[2] / 2, remote, *slopes])
            rows[:, index] = along.reshape(
                8, *(-1 if each == index else 1 for each in range(len(self.shape)))
            )
        flat = rows.reshape(8, len(self.shape), -1)
        return chain.Lattice(
            strides=np.array([math.prod(self.shape[index + 1 :]) for index in range(len(self.shape))]),
            down_by_drift=flat[0],
            down_by_variance=flat[1],
            up_by_drift=flat[2],
            up_by_variance=flat[3],
            remote=flat[4],
            slopes=np.ascontiguousarray(flat[5:].swapaxes(0, 1)),
        )


def _nodes(axis: Axis, cells: Cells) -> Floats:
    nodes = axis.states(np.linspace(cells.low, cells.high, cells.count + 1))
    # Close to an origin that is not zero, several nodes would round to one.
    return np.asarray(nodes + 4 * np.spacing(abs(axis.coordinate.origin)) * np.arange(len(nodes)))
