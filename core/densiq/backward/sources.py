"""The driver's Taylor coefficients in e, as a tape that runs on every node of a grid at once.

Kinks and steps are derivatives of the ramp max(a, 0). The tape rounds the ramp over the cells around
a = 0 (see `marching`), so a step's derivative is a discrete delta of the right mass.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from densiq.backward.coupling import perturbed
from densiq.backward.equation import Equation
from densiq.backward.exposures import Field, Unknowns, alive, direct_unknowns, in_powers, series_unknowns
from densiq.base.arrays import Floats, Ints
from densiq.base.errors import InputError
from densiq.formulas import taylor
from densiq.formulas.formula import (
    EPSILON,
    ONE,
    TIME,
    ZERO,
    Derivative,
    Formula,
    as_formula,
    dot,
    parts,
    substitute,
    symbol,
)
from densiq.formulas.graph import built_on
from densiq.formulas.tape import Recorder
from densiq.formulas.taylor import Coefficients
from densiq.models.diffusion import Diffusion

# The instruction that fills consecutive registers with the rounded ramp and its derivatives.
RAMP = -1
# The instruction that does so with a field's second derivatives: along each axis, then mixed.
CURVATURE = -2
# The ramp, the step, the delta and two more: as far as a cubic spline's derivatives are continuous.
RAMP_DERIVATIVES = 5
_STEP = symbol("time step")


class Program(NamedTuple):
    """Registers: the time, the step, each field's value and slopes, then `_given_symbols`.

    `sections` cuts `code` into what holds between two breaks, the terminal value, the generator, and each
    field's source. `generator` has the registers of each axis's drift and variance, then the covariance.
    It is `quasilinear` if those read the field itself.
    """

    code: Ints
    constants: Floats
    sections: Ints
    terminal: int
    generator: Ints
    sources: Ints
    quasilinear: bool


def _given_symbols(equation: Equation) -> list[Formula]:
    dynamics = equation.diffusion.dynamics
    return [*dynamics.states, *map(alive, equation.diffusion.state), *dynamics.parameters, EPSILON]


def write_program(equation: Equation, count: int, *, direct: bool = False) -> tuple[Program, Unknowns]:
    """Field n is the term of order n. If `direct`, the one field is V and its source the whole driver.

    Beside the program come V and each Z, as formulas in the fields.
    """
    fields = [Field.numbered(index) for index in range(count)]
    unknowns = direct_unknowns(equation, fields[0]) if direct else series_unknowns(equation, fields)
    length = max(count - 1, 1)
    expander = _Expander(length)
    # The terminal value has a section to itself, so it must share no changing part with the others.
    terminal = expander.expand(substitute(equation.terminal, {TIME: as_formula(equation.expiry)}), {})[0]
    driver = expander.expand(equation.driver, {key: row[:length] for key, row in unknowns.items()})
    income = expander.expand(equation.income, {})[0]
    sources = [income + driver[0]] if direct else [income, *driver][:count]
    generator = _generator(equation.diffusion)
    curvatures: dict[Formula, list[Formula]] = {}
    if equation.coupled is not None and direct:
        solved = {key: row[0] for key, row in unknowns.items()}
        generator = [substitute(each, solved) for each in _generator(equation.coupled)]
    elif equation.coupled is not None:
        curvatures = {field.value: list(field.curvatures) for field in fields}
        feedback = _feedback(perturbed(equation.diffusion, equation.coupled), fields, unknowns)
        sources = [source + each for source, each in zip(sources, feedback, strict=True)]
    changing = [TIME, _STEP, *(slot for field in fields for slot in (field.value, *field.slopes))]
    fills = [_Fill(RAMP, kink.ramps, kink.argument, kink.sweep) for kink in expander.kinks]
    fills += [_Fill(CURVATURE, targets, value, value) for value, targets in curvatures.items()]
    filled = [target for fill in fills for target in fill.targets]
    recorder = Recorder([*changing, *_given_symbols(equation), *filled])
    stages = [[terminal], generator, *([source] for source in sources)]
    steady = _steady([each for stage in stages for each in stage], {*changing, *filled}, expander.kinks)
    quasilinear = direct and equation.coupled is not None
    return _record(recorder, [steady, *stages], fills, quasilinear=quasilinear), unknowns


class _Fill(NamedTuple):
    """An instruction that reads neighbouring nodes, and so is run by `marching` itself."""

    instruction: int
    targets: list[Formula]
    left: Formula
    right: Formula


class _Kink(NamedTuple):
    argument: Formula
    sweep: Formula  # how far the time alone moves the argument in one step
    ramps: list[Formula]


class _Expander:
    """Expands formulas, and gathers their kinks."""

    def __init__(self, length: int) -> None:
        self._length = length
        self.kinks: list[_Kink] = []

    def expand(self, formula: Formula, given: Mapping[Formula, Coefficients]) -> Coefficients:
        return taylor.expand(formula, given, length=self._length, ramp=self._ramp)

    def _ramp(self, argument: Coefficients, derivative: int) -> Coefficients:
        available = RAMP_DERIVATIVES - derivative
        if self._length > available and argument[1] is not ZERO:
            kind = "step" if derivative else "kink"
            rule = f"must be at most {available - 1} for a driver with a {kind} in V or Z"
            raise InputError("order", f"{rule}, got {self._length - 1}")
        ramps = [symbol(f"ramp {len(self.kinks)} {each}") for each in range(RAMP_DERIVATIVES)]
        self.kinks.append(_Kink(argument[0], Derivative(TIME)(argument[0]) * _STEP, ramps))
        return taylor.compose(ramps[derivative:], argument)


def _generator(diffusion: Diffusion) -> list[Formula]:
    dynamics = diffusion.dynamics
    covariance = {(row, column): entry for row, column, entry in dynamics.covariance}
    found = []
    for axis, name in enumerate(diffusion.state):
        found += [alive(name) * dynamics.drift[axis], covariance.get((axis, axis), ZERO)]
    return [*found, covariance.get((0, 1), ZERO)]


def _feedback(diffusion: Diffusion, fields: list[Field], unknowns: Unknowns) -> Coefficients:
    """With the generator L0 + e L1 + e^2 L2 + ..., term n gains the source L1 V(n-1) + ... + Ln V0."""
    coefficients = [in_powers(each, unknowns, len(fields)) for each in _generator(diffusion)]

    def applied(power: int, field: Field) -> Formula:
        derivatives = []
        for axis in range(len(diffusion.state)):
            derivatives += [field.slopes[axis], 0.5 * field.curvatures[axis]]
        return dot(
            zip((row[power] for row in coefficients), [*derivatives, field.curvatures[2]], strict=True)
        )

    return [
        dot((ONE, applied(power, fields[order - power])) for power in range(1, order + 1))
        for order in range(len(fields))
    ]


def _steady(formulas: list[Formula], changing: set[Formula], kinks: list[_Kink]) -> list[Formula]:
    """The parts that do not change from step to step."""
    nodes = parts([*formulas, *(kink.argument for kink in kinks)])
    moving = built_on(changing, nodes)
    return [node for node in nodes if node not in moving]


def _record(
    recorder: Recorder, stages: list[list[Formula]], fills: list[_Fill], *, quasilinear: bool
) -> Program:
    """Record each stage, with each of `fills` before the first use of its targets."""
    owners = {target: fill for fill in fills for target in fill.targets}
    places: list[int] = []
    extras: list[list[int]] = []

    def record(formulas: list[Formula]) -> list[int]:
        for node in parts(formulas):
            if fill := owners.get(node):
                for target in fill.targets:
                    del owners[target]
                operands = record([fill.targets[0], fill.left, fill.right])
                extras.append([fill.instruction, *operands])
                places.append(len(recorder))
        return recorder.record(formulas)

    results, sections = [], [0]
    for stage in stages:
        results.append(record(stage))
        sections.append(len(recorder) + len(extras))
    code, constants = recorder.finish()
    code = np.insert(code, np.array(places, np.int64), np.array(extras, np.int64).reshape(-1, 4), axis=0)
    _, (terminal,), generator, *sources = results
    return Program(
        code, constants, np.array(sections), terminal, np.array(generator), np.ravel(sources), quasilinear
    )
