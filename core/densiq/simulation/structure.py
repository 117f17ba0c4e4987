"""What a diffusion's formulas say: their values, proportional states, floors, bumps and linear means."""

import math
from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from densiq.base.arrays import Floats
from densiq.formulas.formula import (
    EPSILON,
    ONE,
    TIME,
    ZERO,
    Formula,
    as_formula,
    dot,
    names_in,
    parts,
    symbol,
)
from densiq.formulas.opcodes import Operation
from densiq.formulas.tape import Evaluator
from densiq.models.diffusion import Diffusion, Dynamics, Floor
from densiq.models.piecewise import Piecewise, value_after
from densiq.simulation.strokes import Strokes

# A volatility this much smaller on a floor than just above it is a rounded zero.
_VANISHED = 1e-6
# Formulas are probed this far from the start and from a break, where none vanishes by coincidence.
_ASIDE = 0.0137
# Enough steps of one unit in the last place to undo the rounding of an argument's zero.
_NUDGES = 8
# A formula of a higher degree can be flat at the centre and steep nearby. A root or a reciprocal counts as a
# little more than linear.
_HIGHEST_DEGREE, _CURVED = 8, 1.1
# A vol's power is measured between this multiple of the start and its square. At a power of 1.05, the mean
# lost is Q(10, 200 / variance) of the start, with Q the regularised gamma: 4e-9 at a log variance of 5.
_FAR, _SUPERLINEAR = 1e6, 1.05


class Edge(NamedTuple):
    """How a state behaves on its floor."""

    calm: bool  # its volatility vanishes
    still: bool  # its drift vanishes
    inward: bool  # its drift is not negative


def symbols_at(diffusion: Diffusion, times: Floats) -> dict[Formula, Floats | float]:
    """The value of every symbol but the states. Those that vary are shaped as `times`."""
    given: dict[Formula, Floats | float] = {TIME: times, EPSILON: 1.0}
    for name, value in diffusion.parameters.items():
        if isinstance(value, Piecewise):
            given[symbol(name)] = value.values[value.times.searchsorted(times, side="right")]
        else:
            given[symbol(name)] = value
    return given


def coefficients(diffusion: Diffusion, name: str) -> list[Formula]:
    """A state's drift, then its volatilities."""
    return [*map(as_formula, (diffusion.drift.get(name, ZERO), *diffusion.volatility.get(name, {}).values()))]


def correlation_values(diffusion: Diffusion, dynamics: Dynamics) -> dict[Formula, float]:
    """For the symbols that stand for them in the diffusion's `dynamics`."""
    links = dynamics.parameters[len(diffusion.parameters) :]
    return dict(zip(links, diffusion.correlations.values(), strict=True))


def restricted(diffusion: Diffusion, names: Sequence[str]) -> Diffusion:
    """With only those states, in that order. They must read no other."""
    volatility = {name: row for name, row in diffusion.volatility.items() if name in names}
    noises = {noise for row in volatility.values() for noise in row}
    return replace(
        diffusion,
        state={name: diffusion.state[name] for name in names},
        drift={name: drift for name, drift in diffusion.drift.items() if name in names},
        volatility=volatility,
        correlations={pair: value for pair, value in diffusion.correlations.items() if noises >= {*pair}},
        floors={name: floor for name, floor in diffusion.floors.items() if name in names},
    )


def unused_symbol(name: str, diffusion: Diffusion) -> Formula:
    """For a state or a parameter to add."""
    while name in diffusion.state or name in diffusion.parameters:
        name += "_"
    return symbol(name)


def quotients(diffusion: Diffusion, name: str) -> list[Formula | None]:
    """Each of `coefficients` over the state, or None unless that is plainly regular where the state is 0."""
    state, formulas = symbol(name), coefficients(diffusion, name)
    found, singular = {state: ONE, ZERO: ZERO}, set[Formula]()
    for node in parts(formulas, found):
        if not any(operand in found or operand in singular for operand in node.operands):
            continue
        first, last = node.operands[0], node.operands[-1]
        power = _number(last, diffusion) if node.operation is Operation.POWER and first in found else None
        if power is not None and power >= 1:
            found[node] = found[first] * first ** (power - 1)
        elif (
            not singular.isdisjoint(node.operands)
            or (node.operation is Operation.POWER and first in found)
            or (node.operation is Operation.DIVIDE and last in found)
        ):
            singular.add(node)
        elif node.operation is Operation.DIVIDE:
            found[node] = found[first] / last
        elif node.operation is Operation.DOT and all(a in found or b in found for a, b in node.pairs):
            found[node] = dot((found[a], b) if a in found else (a, found[b]) for a, b in node.pairs)
    return [found.get(formula) for formula in formulas]


def inferred_floors(diffusion: Diffusion) -> dict[str, Floor]:
    """The floors that a simulation adds, for states that have none and could leave their formulas' domain.

    A state under a root, a fractional power or a logarithm stops where that argument, if it is linear and
    rising in the state, is zero. It is absorbed there if its drift and volatility both vanish.
    """
    formulas = [formula for name in diffusion.state for formula in coefficients(diffusion, name)]
    degrees = _degrees(formulas, diffusion.state)
    levels: dict[str, float] = {}
    for argument in _guarded(diffusion, formulas, degrees):
        names = names_in(argument) & diffusion.state.keys()
        if len(names) == 1 and (name := names.pop()) not in diffusion.floors:
            level = _zero_of(diffusion, argument, name)
            if level <= diffusion.state[name] and not stays_above(diffusion, name, level):
                levels[name] = max(level, levels.get(name, level))
    return {
        name: Floor(level=levels[name], absorbing=edge.calm and edge.still)
        for name, edge in edges(diffusion, levels).items()
    }


def stays_above(diffusion: Diffusion, name: str, level: float) -> bool:
    """Whether the state is proportional to itself, and so never reaches a level of zero or less."""
    return level <= 0 < diffusion.state[name] and None not in quotients(diffusion, name)


def edges(diffusion: Diffusion, levels: Mapping[str, float]) -> dict[str, Edge]:
    found = {}
    points = _probes(diffusion) if levels else np.empty((0, 0))
    for index, name in enumerate(diffusion.state):
        if name in levels:
            evaluate, lowered = _Probe(diffusion, coefficients(diffusion, name)), points.copy()
            lowered[:, index] = levels[name]
            above, on = evaluate(points), evaluate(lowered)
            vanished = np.asarray((np.abs(on) <= _VANISHED * np.abs(above)).all(axis=0))
            found[name] = Edge(bool(vanished[1:].all()), bool(vanished[0]), bool((on[:, 0] >= 0).all()))
    return found


def has_linear_mean(
    diffusion: Diffusion, formula: Formula, disturbed: Container[str], strokes: Strokes
) -> bool:
    """Whether the formula's mean is its value without noise: it and the drifts behind it are linear.

    A state in `disturbed` has a floor that moves its mean. Jumps are an independent factor of mean 1.
    A vol that outgrows its state makes a strict local martingale, whose mean falls.
    """
    states = diffusion.state.keys() - strokes.recalled.keys() - strokes.jumps.keys()
    waiting, seen = [formula], set[str]()
    while waiting:
        current = waiting.pop()
        names = (names_in(current) & states) - seen
        if _degrees([current], states)[current] > 1 or any(name in disturbed for name in names):
            return False
        seen |= names
        waiting += (coefficients(diffusion, name)[0] for name in names)
        waiting += (strokes.resets[name] for name in names & strokes.resets.keys())
    return not _any_vol_outgrows(diffusion, seen)


def with_features(formulas: Sequence[Formula], diffusion: Diffusion) -> set[Formula]:
    """Those that could hold a kink or a bump.

    Sums and products of low powers of linear terms cannot. They bend only towards a zero of such a term,
    which is a floor or a pole, and their first derivatives show that.
    """
    degrees: dict[Formula, float] = {}
    for node in parts(formulas):
        inner = [degrees[operand] for operand in node.operands]
        if not any(inner):
            degrees[node] = float(node.name in diffusion.state)
        elif node.operation is Operation.DOT:
            degrees[node] = max(degrees[left] + degrees[right] for left, right in node.pairs)
        elif node.operation is Operation.DIVIDE and inner[1] <= 1:
            degrees[node] = inner[0] + _CURVED * inner[1]
        elif (
            node.operation is Operation.POWER and (power := _number(node.operands[1], diffusion)) is not None
        ):
            if power in range(1, _HIGHEST_DEGREE):
                degrees[node] = inner[0] * power
            else:
                degrees[node] = max(abs(power), _CURVED) if inner[0] == 1 else np.inf
        else:
            degrees[node] = np.inf
    return {formula for formula in formulas if degrees[formula] > _HIGHEST_DEGREE}


def _any_vol_outgrows(diffusion: Diffusion, names: Container[str]) -> bool:
    """Whether one of these states has a vol that grows faster than itself, far above its start."""
    points = _probes(diffusion)[[0, 0]]
    for index, (name, start) in enumerate(diffusion.state.items()):
        if name in names and (vols := coefficients(diffusion, name)[1:]):
            raised = points.copy()
            raised[:, index] = (abs(start) or 1.0) * _FAR ** np.array([1, 2])
            nearer, farther = np.abs(_Probe(diffusion, vols)(raised))
            if (farther / _FAR**_SUPERLINEAR > nearer).any():
                return True
    return False


def _number(formula: Formula, diffusion: Diffusion) -> float | None:
    if formula.operation is Operation.NUMBER:
        return formula.value
    value = diffusion.parameters.get(formula.name)
    return None if isinstance(value, Piecewise) else value


def _degrees(formulas: Iterable[Formula], states: Container[str]) -> dict[Formula, int]:
    """0 for each part that is free of the states, 1 if it is linear in them, and 2 otherwise."""
    degrees: dict[Formula, int] = {}
    for node in parts(formulas):
        if node.operation is Operation.DOT:
            degrees[node] = min(max(degrees[left] + degrees[right] for left, right in node.pairs), 2)
        elif node.operation is Operation.DIVIDE and not degrees[node.operands[1]]:
            degrees[node] = degrees[node.operands[0]]
        else:
            degrees[node] = 2 if any(degrees[part] for part in node.operands) else int(node.name in states)
    return degrees


def _guarded(diffusion: Diffusion, formulas: list[Formula], degrees: dict[Formula, int]) -> Iterator[Formula]:
    """The linear arguments that must not be negative, and the linear factors of other such arguments."""
    nodes = parts(formulas)
    waiting = [node.operands[0] for node in nodes if node.operation is Operation.LOG]
    powers = [node.operands for node in nodes if node.operation is Operation.POWER]
    if powers:
        exponents = _Probe(diffusion, [exponent for _, exponent in powers])(_probes(diffusion))
        fractional = (exponents != np.rint(exponents)).any(axis=0)
        waiting += (base for (base, _), guard in zip(powers, fractional, strict=True) if guard)
    seen = set()
    while waiting:
        if (node := waiting.pop()) not in seen:
            seen.add(node)
            if degrees[node] == 1:
                yield node
            elif node.operation in (Operation.DOT, Operation.DIVIDE) and len(node.operands) == 2:
                waiting += node.operands


def _zero_of(diffusion: Diffusion, argument: Formula, name: str) -> float:
    """Where a linear argument rises through zero, or infinity if it does not."""
    others = sorted(names_in(argument) & diffusion.parameters.keys())
    evaluate = Evaluator([argument], [*map(symbol, (name, *others)), TIME, EPSILON])
    numbers = [value_after(diffusion.parameters[other], 0.0) for other in others]

    def at(value: float) -> float:
        return float(evaluate(np.array([value, *numbers, 0.0, 1.0]))[0])

    span = max(abs(diffusion.state[name]), 1.0)
    slope = (at(span) - at(0.0)) / span
    if not 0 < slope < math.inf:
        return math.inf
    level = 0.0 - at(0.0) / slope
    level -= at(level) / slope
    for _ in range(_NUDGES):
        level = math.nextafter(level, math.inf) if at(level) < 0 else level
    return level


def _probes(diffusion: Diffusion) -> Floats:
    """Rows of states, parameters, time and epsilon: one near the start for each span between breaks."""
    states = (start + _ASIDE * (abs(start) or 1.0) for start in diffusion.state.values())
    times = np.concatenate([[0.0], diffusion.breaks])
    columns = (
        value.values[value.times.searchsorted(times, side="right")] if isinstance(value, Piecewise) else value
        for value in diffusion.parameters.values()
    )
    return np.column_stack(np.broadcast_arrays(*states, *columns, times + _ASIDE, 1.0))


class _Probe:
    """Formulas at rows like those of `_probes`."""

    def __init__(self, diffusion: Diffusion, formulas: list[Formula]) -> None:
        names = [*diffusion.state, *diffusion.parameters, TIME.name, EPSILON.name]
        used = {node.name for node in parts(formulas)}
        self._columns = [index for index, name in enumerate(names) if name in used]
        self._evaluate = Evaluator(formulas, [symbol(names[index]) for index in self._columns])

    def __call__(self, points: Floats) -> Floats:
        return np.array([self._evaluate(row) for row in np.ascontiguousarray(points[:, self._columns])])
