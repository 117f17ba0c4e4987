"""The series by finite differences, on grids that are refined and extrapolated until they agree.

Each term solves a linear equation, dVn/dt + L Vn - rate Vn + Gn = 0, where L generates the diffusion and Gn
is the driver's Taylor coefficient of order n - 1, with what feedback adds to the generator.
"""

import math
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import ClassVar

import numpy as np

from densiq.backward import marching
from densiq.backward.equation import Equation, TermTable, unknowns
from densiq.backward.evaluation import evaluate, loadings
from densiq.backward.exposures import Field, Unknowns, alive
from densiq.backward.narrows import has_narrow_range
from densiq.backward.ranges import coupled_axes, plain_axes
from densiq.backward.sources import Program, write_program
from densiq.base import checks
from densiq.base.arrays import Floats
from densiq.base.checkpoints import checkpoint
from densiq.base.errors import InputError, Notice
from densiq.grids.axes import Axis, Cells
from densiq.grids.extrapolation import LEAST_LEVELS, extrapolate
from densiq.grids.frames import MovingFrame
from densiq.grids.stencils import differences, interpolation

MOST_STATES, MOST_ORDER = 2, 8
# By the number of states: the coarsest grid's spacing and steps, and the usual tolerance. These, the
# reaches and the limits of work are empirical.
_SPACING, _STEPS, _TOLERANCE = {1: 0.125, 2: 0.25}, {1: 16, 2: 10}, {1: 1e-5, 2: 2e-4}
_MOST_LEVELS = 9
# A coupled range depends on the solution, so it is chosen this many times, each from the last.
_SCOUTS = 3
# The coarsest grid goes this many times as far as the pilot, about five deviations. Each finer one goes
# further, so that the difference between grids also shows the error of their ends.
_REACH, _REACH_PER_LEVEL = 1.6, 0.15
# A wall that the finest grid might meet ends every grid, so that all of them have nodes in the same places.
_WALL_REACH = _REACH + _REACH_PER_LEVEL * (_MOST_LEVELS + 2)
# Work is counted in instructions on one node, of about half a nanosecond. A field's step takes this many.
_FIELD_WORK = 30
# Refining stops before a grid that costs more: for the usual tolerance, and for one that was asked for.
_USUAL_WORK, _MOST_WORK = {1: 4e8, 2: 4e9}, 4e10
_WORK_PER_CALL = 5e7
_MOST_REGISTER_ENTRIES = 6e7
# Each sweep of the direct solution shrinks its error by the step times the driver's slope.
_SWEEPS = 3
_ROUNDING = 1e-12


@dataclass(frozen=True, slots=True, kw_only=True)
class Grid:
    """Finite differences for one or two states. `tolerance` is a share of sum |terms| + |Z| sqrt(expiry)."""

    name: ClassVar[str] = "grid"
    tolerance: float | None = None

    def __post_init__(self) -> None:
        if self.tolerance is not None:
            checks.between("tolerance", self.tolerance, 1e-10, 0.1)


class GridSolver:
    def __init__(self, equation: Equation, method: Grid) -> None:
        self._states = states = len(equation.diffusion.state)
        if states > MOST_STATES:
            rule = f"must be particles for a model of more than {MOST_STATES} states, got grid for {states}"
            raise InputError("method.type", rule)
        if equation.coupled is None:
            self._lay(equation, plain_axes(equation))
        else:
            self._scout(equation)
        self._tolerance = method.tolerance or _TOLERANCE[states]
        self._budget = _MOST_WORK if method.tolerance else _USUAL_WORK[states]
        self.method = replace(method, tolerance=self._tolerance)

    def series(self, order: int) -> TermTable:
        """One more term is solved than is asked for, to size what the series leaves out."""
        found = self._refine(*self._program(order), wanted=order + 1, sweeps=1)
        terms, errors = found.terms, found.errors
        size, error = abs(float(terms[-1, 0])), float(errors[-1, 0])
        resolved = error <= max(size, abs(terms[-2, 0])) and math.isfinite(size)
        next_term = size + error if resolved else None
        return found._replace(terms=terms[:-1], errors=errors[:-1], next_term=next_term)

    def coarse_gap(self, order: int) -> float:
        """Between the series' V and the direct one, on the coarsest grid. NaN if the direct one fails.

        Both take the same sweeps, so that the grid's own error cancels.
        """
        terms = self._solve(*self._program(order), 0, _SWEEPS)[: order + 1, 0]
        direct = self._solve(*write_program(self._equation, 1, direct=True), 0, _SWEEPS)[0, 0]
        return abs(float(direct - terms.sum()))

    def direct(self) -> TermTable:
        """The nonlinear equation itself, as a series of one term."""
        return self._refine(*write_program(self._equation, 1, direct=True), wanted=1, sweeps=_SWEEPS)

    def _lay(self, equation: Equation, axes: list[Axis]) -> None:
        self._axes, self._equation = axes, _in_frame(equation, axes)
        self._absorbing = [axis.absorbs(self._cells(axis, 0)) for axis in axes]
        self._levels: dict[int, list[Floats]] = {}
        self._programs: dict[int, tuple[Program, Unknowns]] = {}
        # What every level reads at today's state: which states still move, and their loadings on the noises.
        diffusion = self._equation.diffusion
        floors = np.where(self._absorbing, [axis.floor for axis in axes], -np.inf)
        self._moves = diffusion.start > floors
        self._volatility = np.zeros((self._states, len(self._equation.noises)))
        for state, noise, value in loadings(self._equation, 0.0, diffusion.start[:, None], floors):
            self._volatility[state, noise] = value[0]

    def _scout(self, equation: Equation) -> None:
        """Lay the last axes on which a coarse direct solution stays finite."""
        today, sound = None, None
        for _ in range(_SCOUTS):
            self._lay(equation, coupled_axes(equation, today))
            program, formulas = write_program(self._equation, 1, direct=True)
            self._check_cost(program, _SWEEPS)
            today = self._solve(program, formulas, 0, _SWEEPS)[0]
            if not np.isfinite(today).all():
                self._lay(equation, sound or plain_axes(equation))
                return
            sound = self._axes

    def _refine(self, program: Program, formulas: Unknowns, *, wanted: int, sweeps: int) -> TermTable:
        """Until the first `wanted` terms meet the tolerance, or the next grid would cost too much."""
        self._check_cost(program, sweeps)
        tables: list[Floats] = []
        floors = [axis.floor for axis in self._axes]
        for level in range(_MOST_LEVELS):
            tables.append(self._solve(program, formulas, level, sweeps))
            _check_finite(tables[-1][:wanted], direct=sweeps > 1, coupled=self._equation.coupled is not None)
            if len(tables) < LEAST_LEVELS:
                continue
            terms, errors = extrapolate(tables)
            exposures = float(np.abs(terms[:wanted, 1:]).sum()) * math.sqrt(self._equation.expiry)
            size, error = np.abs(terms[:wanted, 0]).sum() + exposures, errors[:wanted, 0].sum()
            agree = error <= self._tolerance * size
            if agree and not has_narrow_range(self._equation, self._nodes(level), floors):
                return TermTable(terms, errors)
            if not self._fits(program, level + 1, sweeps, self._budget):
                break
        subject = "direct solution" if sweeps > 1 else "terms"
        detail = (
            f"The finest grid allowed leaves an error of {error:.2g} in the {subject}, against a target of "
            f"{self._tolerance * size:.2g}."
        )
        if agree:
            detail = "The terminal or the driver has a range of the state too narrow for the finest grid."
        if self._budget < _MOST_WORK:
            detail += " Set method.tolerance to allow finer grids."
        return TermTable(terms, errors, warnings=(Notice("tolerance_not_met", detail),))

    def _check_cost(self, program: Program, sweeps: int) -> None:
        if not self._fits(program, LEAST_LEVELS - 1, sweeps, _MOST_WORK):
            rule = (
                f"must fit a grid's limits of time and memory, but takes {len(program.code):,} operations a "
                "node; shorten the formulas, lower the order, use fewer breaks, or use particles"
            )
            raise InputError("driver", rule)

    def _fits(self, program: Program, level: int, sweeps: int, budget: float) -> bool:
        nodes = math.prod(map(len, self._nodes(level)))
        steps = (_STEPS[self._states] + len(self._equation.diffusion.breaks)) * 2**level
        work = steps * nodes * self._node_work(program, sweeps)
        return work <= budget and nodes * len(program.constants) <= _MOST_REGISTER_ENTRIES

    def _node_work(self, program: Program, sweeps: int) -> int:
        return sweeps * (len(program.code) + _FIELD_WORK * self._states * len(program.sources))

    def _cells(self, axis: Axis, level: int) -> Cells:
        """Each level halves the spacing."""
        reach, step = _REACH + _REACH_PER_LEVEL * level, _SPACING[self._states] / 2**level
        return axis.aligned_cells(reach, step, from_wall=axis.ends(_WALL_REACH)[0] == axis.wall)

    def _program(self, order: int) -> tuple[Program, Unknowns]:
        if order not in self._programs:
            self._programs[order] = write_program(self._equation, order + 2)
        return self._programs[order]

    def _nodes(self, level: int) -> list[Floats]:
        if level not in self._levels:
            self._levels[level] = [axis.nodes(self._cells(axis, level)) for axis in self._axes]
        return self._levels[level]

    def _load_states(self, nodes: list[Floats], registers: Floats) -> None:
        """Each state as formulas read it, and then for each whether it still moves."""
        for index, values in enumerate(np.meshgrid(*nodes, indexing="ij")):
            floor = self._axes[index].floor
            least = floor
            if self._equation.real_world is not None and not self._absorbing[index]:
                least = _just_above(floor, nodes[index])
            registers[index] = np.maximum(values.ravel(), least)
            registers[self._states + index] = values.ravel() > floor if self._absorbing[index] else 1.0

    def _solve(self, program: Program, formulas: Unknowns, level: int, sweeps: int) -> Floats:
        equation, nodes = self._equation, self._nodes(level)
        diffusion, stencils = equation.diffusion, _stencils(nodes)
        fields, count = len(program.sources), stencils.first.shape[-1]
        registers = np.repeat(program.constants[:, None], count, axis=1)
        given = registers[marching.FIRST_FIELD + marching.FIELD_REGISTERS * fields :]
        self._load_states(nodes, given)
        history, at_expiry = np.zeros((fields, 2, count)), True
        chunk = max(int(_WORK_PER_CALL / (count * self._node_work(program, sweeps))), 1)
        for start, clock in _clocks(equation, _STEPS[self._states], level):
            numbers = np.append(diffusion.numbers_after(start)[self._states :], 1.0)
            given[2 * self._states :][: len(numbers)] = numbers[:, None]
            for first in range(0, len(clock), chunk):
                checkpoint()
                rows = clock[first : first + chunk]
                marching.march(
                    program, stencils, registers, history, rows, float(equation.rate), sweeps, at_expiry
                )
                at_expiry = False
        return self._at_start(
            formulas, nodes, registers[marching.FIRST_FIELD :][: marching.FIELD_REGISTERS * fields]
        )

    def _at_start(self, formulas: Unknowns, nodes: list[Floats], fields: Floats) -> Floats:
        diffusion = self._equation.diffusion
        starts = diffusion.start
        table = fields.reshape(-1, marching.FIELD_REGISTERS, *map(len, nodes))
        for line, start in zip(nodes[::-1], starts[::-1], strict=True):
            table = table @ interpolation(line, float(start))
        if self._equation.coupled is None:
            return np.column_stack([table[:, 0], table[:, 1 : 1 + self._states] @ self._volatility[:, :-1]])
        given = dict(zip(map(alive, diffusion.state), self._moves.astype(np.float64), strict=True))
        for index, row in enumerate(table):
            field = Field.numbered(index)
            given |= zip((field.value, *field.slopes), row, strict=True)
        columns = [
            evaluate(formulas[key], diffusion, 0.0, starts[:, None], given) for key in unknowns(diffusion)
        ]
        return np.array(columns)[:, :, 0].T


def _in_frame(equation: Equation, axes: list[Axis]) -> Equation:
    """The same equation as seen from nodes that travel."""
    frame = MovingFrame(equation.diffusion, axes)
    assets = dict(equation.assets)
    for name in equation.diffusion.state.keys() & assets.keys():
        assets[name] = frame.move(name, assets[name])
    return replace(
        equation,
        diffusion=frame.diffusion(),
        terminal=frame.function(equation.terminal),
        driver=frame.function(equation.driver),
        income=frame.function(equation.income),
        coupled=None if equation.coupled is None else MovingFrame(equation.coupled, axes).diffusion(),
        assets=assets,
    )


def _just_above(floor: float, line: Floats) -> float:
    """Where to read formulas that may be infinite on a floor. It tends to the floor as the grid is refined.

    A quarter of the first cell is its middle in the root of the state, in which a variance's nodes are even.
    """
    return floor + float(line[1] - floor) / 4 if line[0] == floor else floor


def _check_finite(table: Floats, *, direct: bool, coupled: bool) -> None:
    finite = np.asarray(np.isfinite(table).all(axis=1))
    if not finite.all():
        advice = "keep the argument of each root and logarithm positive, as in log(max(S, 1e-9))"
        if direct:
            raise InputError("direct", "must be false here, as the nonlinear solution did not stay finite")
        if finite[0] and coupled:
            rule = "and driver must be finite, with their derivatives in V and Z, wherever the state can go"
            advice = "keep the argument of each root and logarithm positive, as in sqrt(V + 1e-6)"
            raise InputError("model", f"{rule}, but order {finite.argmin()} was not; {advice}")
        if finite[0]:
            rule = "must be finite, with its derivatives, wherever the state can go"
            raise InputError("driver", f"{rule}, but order {finite.argmin()} was not; {advice}")
        rule = "and the model's formulas must be finite wherever the state can go, but were not"
        raise InputError("terminal", f"{rule}; {advice}")


def _stencils(nodes: list[Floats]) -> marching.Stencils:
    shape = tuple(map(len, nodes))
    weights = np.empty((2, len(nodes), 3, *shape))
    for axis, line in enumerate(nodes):
        along = [len(line) if other == axis else 1 for other in range(len(nodes))]
        weights[:, axis] = np.reshape(differences(line), (2, 3, *along))
    first, second = weights.reshape(2, len(nodes), 3, -1)
    return marching.Stencils(first, second, np.array([*shape[1:], 1]))


def _clocks(equation: Equation, steps: int, level: int) -> list[tuple[float, Floats]]:
    """The start and the steps of each span between breaks, latest first.

    Steps are even in the root of the time left, in which a kinked payoff's value is smooth.
    """
    expiry, breaks = float(equation.expiry), equation.diffusion.breaks
    found = []
    for end, start in pairwise([expiry, *breaks[breaks < expiry * (1 - _ROUNDING)][::-1], 0.0]):
        near, far = math.sqrt(1 - end / expiry), math.sqrt(1 - start / expiry)
        left = expiry * np.linspace(near, far, math.ceil(steps * (far - near)) * 2**level + 1) ** 2
        lengths = np.diff(left)
        if len(lengths) and lengths.min() > 0:
            times = np.maximum(expiry - left[1:], start)
            found.append((float(start), np.column_stack([times, lengths, np.append(np.inf, lengths[:-1])])))
    return found
