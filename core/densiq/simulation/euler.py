"""Euler's scheme for any diffusion, as a tape that one compiled kernel runs over blocks of paths."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from densiq.base.arrays import Floats, Ints
from densiq.base.jit import kernel
from densiq.expansion import tape
from densiq.expansion.tape import WIDTH
from densiq.models.diffusion import Diffusion, Floor
from densiq.models.formula import EPSILON, TIME, ZERO, Formula, as_formula, dot, symbol

_STEP = symbol("time step")
# An eigenvalue of a correlation matrix below this is a rounded zero.
_NULL = 1e-12


class Program(NamedTuple):
    """A tape whose registers begin with the states, the noises' increments, the time and the step."""

    code: Ints
    constants: Floats
    results: Ints
    floors: Floats


class Scheme(NamedTuple):
    """`step` gives each state's change, then the variance of that change for each state in `absorbed`.

    `mixing` turns independent normals into the noises. It has fewer columns than rows if their correlation
    is singular, and is None if they are independent.
    """

    step: Program
    observe: Program
    absorbed: Ints
    noises: int
    mixing: Floats | None


def euler_scheme(diffusion: Diffusion, observed: Sequence[Formula], floors: Mapping[str, Floor]) -> Scheme:
    noises = list(dict.fromkeys(noise for row in diffusion.volatility.values() for noise in row))
    increments = {noise: symbol(f"increment of {noise}") for noise in noises}
    names, correlation = list(diffusion.state), np.eye(len(noises))
    for (first, second), value in diffusion.correlations.items():
        i, j = noises.index(first), noises.index(second)
        correlation[i, j] = correlation[j, i] = value

    changes, variances, absorbed = [], [], []
    for index, name in enumerate(names):
        row = {noise: as_formula(value) for noise, value in diffusion.volatility.get(name, {}).items()}
        drift = as_formula(diffusion.drift.get(name, ZERO))
        changes.append(dot([(drift, _STEP), *((row[noise], increments[noise]) for noise in row)]))
        if name in floors and floors[name].absorbing:
            places = [noises.index(noise) for noise in row]
            variances.append(_STEP * _variance(list(row.values()), correlation[np.ix_(places, places)]))
            absorbed.append(index)

    varying = [*map(symbol, names), *increments.values(), TIME, _STEP]
    fixed = {EPSILON: 1.0} | {symbol(name): value for name, value in diffusion.parameters.items()}
    levels = np.array([floors[name].level if name in floors else -np.inf for name in names], np.float64)
    return Scheme(
        _program(changes + variances, varying, fixed, levels),
        _program(observed, varying, fixed, levels),
        np.array(absorbed, np.int64),
        len(noises),
        _root(correlation) if diffusion.correlations else None,
    )


def _variance(loadings: list[Formula], correlation: Floats) -> Formula:
    mixed = (dot(zip(loadings, map(as_formula, row), strict=True)) for row in correlation)
    return dot(zip(loadings, mixed, strict=True))


def _root(correlation: Floats) -> Floats:
    """Cholesky's factor without its null columns. Unlike eigenvectors it is unique, so seeds repeat."""
    rest, columns = correlation.copy(), []
    for _ in correlation:
        pivot = rest.diagonal().argmax()
        if rest[pivot, pivot] > _NULL:
            columns.append(rest[pivot] / np.sqrt(rest[pivot, pivot]))
            rest -= np.outer(columns[-1], columns[-1])
    return np.column_stack(columns)


def _program(
    formulas: Sequence[Formula], varying: list[Formula], fixed: dict[Formula, float], floors: Floats
) -> Program:
    recorder = tape.Recorder([*varying, *fixed])
    results = np.array(recorder.record(formulas), np.int64)
    code, constants = recorder.finish()
    constants[len(varying) : len(varying) + len(fixed)] = list(fixed.values())
    return Program(code, constants, results, floors)


@kernel
def advance(
    program: Program,
    absorbed: Ints,
    states: Floats,
    shocks: Floats,
    bridges: Floats,
    time: float,
    step: float,
) -> None:
    """One step of `states`, indexed by state, antithetic side and pair. `shocks` are the first side's.

    A bridge from a to b above the floor touches it with chance exp(-2 a b / variance): that is, when
    2 a b is below the variance times the standard exponential draw in `bridges`.
    """
    count, results = len(states), program.results
    registers = _registers(program, count + len(shocks), time, step)
    for side in range(2):
        for first in range(0, states.shape[2], WIDTH):
            _read(program.floors, states, side, first, registers)
            for noise in range(len(shocks)):
                row = shocks[noise, first:]
                for point in range(WIDTH):
                    registers[count + noise, point] = (1 - 2 * side) * row[point]
            tape.run(program.code, 0, len(program.code), registers)
            for state in range(count):
                row, change = states[state, side, first:], registers[results[state]]
                for point in range(WIDTH):
                    row[point] += change[point]
            for index, state in enumerate(absorbed):
                row, floor = states[state, side, first:], program.floors[state]
                for point in range(WIDTH):
                    before, after = registers[state, point] - floor, row[point] - floor
                    limit = registers[results[count + index], point] * bridges[index, first + point]
                    if before <= 0 or after <= 0 or 2 * before * after < limit:
                        row[point] = floor


@kernel
def observe(program: Program, noises: int, states: Floats, time: float) -> Floats:
    """The program's formulas, indexed by formula, antithetic side and pair."""
    values = np.empty((len(program.results), 2, states.shape[2]))
    registers = _registers(program, len(states) + noises, time, 0.0)
    for side in range(2):
        for first in range(0, states.shape[2], WIDTH):
            _read(program.floors, states, side, first, registers)
            tape.run(program.code, 0, len(program.code), registers)
            for index, result in enumerate(program.results):
                for point in range(WIDTH):
                    values[index, side, first + point] = registers[result, point]
    return values


@kernel
def _registers(program: Program, clock: int, time: float, step: float) -> Floats:
    registers = tape.load(program.constants, program.constants)
    for point in range(WIDTH):
        registers[clock, point], registers[clock + 1, point] = time, step
    return registers


@kernel
def _read(floors: Floats, states: Floats, side: int, first: int, registers: Floats) -> None:
    for state in range(len(states)):
        row, floor = states[state, side, first:], floors[state]
        for point in range(WIDTH):
            registers[state, point] = floor if row[point] < floor else row[point]
