"""Systems of the form y' = rate y + source, solved by Radau collocation on adaptive panels.

The equations are solved one after another, each implicitly in its own rate, so stiffness costs only
a few short panels. One sweep is exact when each equation looks back at earlier ones alone.
Otherwise the sweeps repeat until they settle, which is Newton's method with a triangular Jacobian.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from densiq.base.arrays import Floats, Ints
from densiq.base.jit import kernel, summing_kernel
from densiq.expansion.tape import WIDTH, Recorder, load, run
from densiq.models.formula import ZERO, Formula, parts

# Sweeps that have not settled by now settle sooner on a shorter panel.
_MAX_SWEEPS = 40
# Sweeps have settled when they move by this share of the tolerance.
_SETTLED = 0.01
# Smooth problems take tens of panels. These two limits end the approach to a singularity.
_MAX_ATTEMPTS = 2000
_SHORTEST_PANEL = 1e-14
# The `power` of an equation whose error shows in others, and so needs no watching.
UNWATCHED = -1


def _radau_rule() -> tuple[Floats, Floats, Floats, Floats]:
    """Zero and the Radau points on (0, 1], with the matrices that integrate, interpolate and judge."""
    roots = np.sort(legendre.legroots([0] * (WIDTH - 1) + [-1, 1]).real)
    roots[-1] = 1
    basis = np.linalg.inv(legendre.legvander(roots, WIDTH - 1))
    integrals = legendre.legval(roots, legendre.legint(basis, lbnd=-1)) / 2
    points = np.append(-1, roots)
    barycentric = 1 / (points[:, None] - points + np.eye(WIDTH + 1)).prod(axis=1)
    tail = np.linalg.inv(legendre.legvander(points, WIDTH))[-2:]
    return (points + 1) / 2, np.ascontiguousarray(integrals), barycentric, np.ascontiguousarray(tail)


# _INTEGRALS[j, i] integrates the polynomial of point j up to point i. _TAIL gives two last Legendre terms.
_POINTS, _INTEGRALS, _BARYCENTRIC, _TAIL = _radau_rule()


class Equation(NamedTuple):
    """unknown' = rate unknown + source, where the derivative is along the direction of travel.

    Its error is judged against its own size, or the yardstick's size to `power` / 2 if that is more.
    """

    unknown: Formula
    rate: Formula
    source: Formula
    power: int = 0


class Solution(NamedTuple):
    edges: Floats  # the times between panels; the last is where the solver stopped
    values: Floats  # by panel, equation and point
    final: Floats


NOTHING = Solution(np.zeros(1), np.zeros((0, 0, WIDTH + 1)), np.zeros(0))


class System:
    """Equations on a tape. `inputs` are time, then the functions given to `solve`, then constants."""

    def __init__(self, equations: Sequence[Equation], inputs: Sequence[Formula], yardstick: int = 0) -> None:
        recorder = Recorder([*inputs, *(equation.unknown for equation in equations)])
        rates = {ZERO: -1}
        rows = []
        for unknown, rate, source, power in equations:
            registers = recorder.record([unknown, rate, source])
            rows.append((*registers, rates.setdefault(rate, len(rates) - 1), len(recorder), power))
        table = np.array(rows, dtype=np.int64).reshape(-1, 6)
        self._program = (*recorder.finish(), table, len(rates) - 1, _looks_ahead(equations), yardstick)

    def solve(
        self, initial: Floats, inputs: Floats, *, end: float, tolerance: float, given: Solution = NOTHING
    ) -> Solution:
        """Travel from the time `inputs[0]` to `end`. Only a solution that is given nothing keeps `values`."""
        return Solution(*_solve(*self._program, initial, inputs, end, tolerance, given.edges, given.values))


_UNKNOWN, _RATE, _SOURCE, _RATE_SLOT, _STOP, _POWER = range(6)


def _looks_ahead(equations: Sequence[Equation]) -> bool:
    unsolved = {equation.unknown for equation in equations}
    seen: set[Formula] = set()
    for equation in equations:
        needed = parts([equation.rate, equation.source], seen)
        if not unsolved.isdisjoint(needed):
            return True
        seen.update(needed)
        unsolved.remove(equation.unknown)
    return False


@kernel
def _solve(
    code: Ints,
    constants: Floats,
    table: Ints,
    rate_count: int,
    repeat: bool,
    yardstick: int,
    initial: Floats,
    inputs: Floats,
    end: float,
    tolerance: float,
    given_edges: Floats,
    given: Floats,
) -> tuple[Floats, Floats, Floats]:
    registers = load(constants, inputs)
    inverses = np.empty((rate_count, WIDTH, WIDTH))
    current, sizes = initial.copy(), np.zeros(len(table))
    kept = 0 if len(given) else len(table)
    edges, history = np.empty(_MAX_ATTEMPTS + 1), np.empty((_MAX_ATTEMPTS, kept, WIDTH + 1))
    time = edges[0] = inputs[0]
    step = span = end - time
    panels, sized = 0, False
    for _ in range(_MAX_ATTEMPTS):
        if time == end or abs(step) < _SHORTEST_PANEL * abs(span):
            break
        stop = end if abs(step) >= abs(end - time) else time + step
        step = stop - time
        _place(registers, time, stop, given_edges, given)
        error = math.inf
        if _settle(code, table, registers, inverses, current, sizes, abs(step), repeat, tolerance):
            if not sized:  # the first, longest attempt shows how large each unknown will become
                _measure(table, registers, sizes)
                sized = True
            error = _error(table, registers, current, sizes, yardstick) / tolerance
        if error <= 1:
            _measure(table, registers, sizes)
            _advance(table, registers, current, history[panels])
            panels += 1
            time = edges[panels] = stop
        # The tail falls like step^WIDTH only on short panels, so assume half of that rate.
        step *= min(4.0, max(0.2, 0.8 * error ** (-2 / WIDTH)))
    return edges[: panels + 1], history[:panels], current


@kernel
def _place(registers: Floats, start: float, stop: float, edges: Floats, given: Floats) -> None:
    """Fill in the panel's times, and the given functions at them by barycentric interpolation."""
    weights = np.empty(WIDTH + 1)
    for point in range(WIDTH):
        time = registers[0, point] = stop - (stop - start) * (1 - _POINTS[point + 1])
        if len(given) == 0:
            continue
        panel = 0
        while panel < len(given) - 1 and time > edges[panel + 1]:
            panel += 1
        position = (time - edges[panel]) / (edges[panel + 1] - edges[panel])
        total = 0.0
        for node in range(WIDTH + 1):
            gap = position - _POINTS[node]
            weights[node] = _BARYCENTRIC[node] / (gap if gap else 1e-100)  # a hit takes all the weight
            total += weights[node]
        for function in range(given.shape[1]):
            first, change = given[panel, function, 0], 0.0
            for node in range(WIDTH + 1):
                change += weights[node] * (given[panel, function, node] - first)
            registers[1 + function, point] = first + change / total


@summing_kernel
def _settle(
    code: Ints,
    table: Ints,
    registers: Floats,
    inverses: Floats,
    current: Floats,
    sizes: Floats,
    length: float,
    repeat: bool,
    tolerance: float,
) -> bool:
    """Solve (1 - length Q rate) y = current + length Q source on one panel. False if that fails."""
    for index in range(len(table)):
        for point in range(WIDTH):
            registers[table[index, _UNKNOWN], point] = current[index]
    explicit, implicit = np.empty(WIDTH), np.empty(WIDTH)
    for _ in range(_MAX_SWEEPS):
        line, inverted, settled = 0, 0, True
        for index in range(len(table)):
            run(code, line, table[index, _STOP], registers)
            line, slot, unknown = table[index, _STOP], table[index, _RATE_SLOT], table[index, _UNKNOWN]
            _transform(_INTEGRALS, registers[table[index, _SOURCE]], length, current[index], explicit)
            if slot == inverted:  # slots are numbered in order of first use
                _invert(registers[table[index, _RATE]], length, inverses[slot])
                inverted += 1
            if slot >= 0:
                _transform(inverses[slot], explicit, 1.0, 0.0, implicit)
            size, change = sizes[index], 0.0
            for point in range(WIDTH):
                value = implicit[point] if slot >= 0 else explicit[point]
                size += abs(value)
                change += abs(value - registers[unknown, point])
                registers[unknown, point] = value
            if not math.isfinite(size):
                return False
            if table[index, _POWER] != UNWATCHED and change > _SETTLED * tolerance * size:
                settled = False
        if settled or not repeat:
            return True
    return False


@summing_kernel
def _transform(matrix: Floats, vector: Floats, factor: float, offset: float, result: Floats) -> None:
    """result = offset + factor vector matrix."""
    for column in range(WIDTH):
        total = 0.0
        for row in range(WIDTH):
            total += vector[row] * matrix[row, column]
        result[column] = offset + factor * total


@kernel
def _invert(rate: Floats, length: float, matrix: Floats) -> None:
    """Gauss-Jordan inversion of 1 - length rate Q. Radau's Q has positive pivots, so none are swapped."""
    for row in range(WIDTH):
        for column in range(WIDTH):
            matrix[row, column] = -length * rate[row] * _INTEGRALS[row, column]
        matrix[row, row] += 1
    lead = np.empty(WIDTH)
    for pivot in range(WIDTH):
        scale = 1 / matrix[pivot, pivot]
        matrix[pivot, pivot] = 1
        for column in range(WIDTH):
            lead[column] = matrix[pivot, column] * scale
        for row in range(WIDTH):
            factor, matrix[row, pivot] = matrix[row, pivot], 0.0
            for column in range(WIDTH):
                matrix[row, column] -= factor * lead[column]
        for column in range(WIDTH):
            matrix[pivot, column] = lead[column]


@kernel
def _measure(table: Ints, registers: Floats, sizes: Floats) -> None:
    for index in range(len(table)):
        for point in range(WIDTH):
            sizes[index] = max(sizes[index], abs(registers[table[index, _UNKNOWN], point]))


@kernel
def _error(table: Ints, registers: Floats, current: Floats, sizes: Floats, yardstick: int) -> float:
    """The largest relative size of the last two Legendre terms of a watched unknown."""
    worst = 0.0
    for index in range(len(table)):
        power = table[index, _POWER]
        if power == UNWATCHED:
            continue
        size = max(sizes[index], abs(current[index]), sizes[yardstick] ** (power / 2) if power else 0.0)
        before_last = last = 0.0
        for point in range(WIDTH):
            value = registers[table[index, _UNKNOWN], point]
            size = max(size, abs(value))
            before_last += _TAIL[0, point + 1] * (value - current[index])
            last += _TAIL[1, point + 1] * (value - current[index])
        if size > 0:
            worst = max(worst, (abs(before_last) + abs(last)) / size)
    return worst


@kernel
def _advance(table: Ints, registers: Floats, current: Floats, record: Floats) -> None:
    for index in range(len(record)):
        record[index, 0] = current[index]
        for point in range(WIDTH):
            record[index, point + 1] = registers[table[index, _UNKNOWN], point]
    for index in range(len(table)):
        current[index] = registers[table[index, _UNKNOWN], WIDTH - 1]
