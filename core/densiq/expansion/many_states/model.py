"""A diffusion's Hamiltonian as programs, each about as long as the diffusion's own formulas.

With the momentum p, the exposures v = sigma' p and the pushes y = R v, where R correlates the noises,

    H = p b + v R v / 2,   dH/dp = b + sigma y (the velocity),   dH/dx = p d(velocity)/dx (the force).
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from densiq.base.arrays import Floats, Ints
from densiq.expansion.many_states.series import Program
from densiq.models.diffusion import Diffusion
from densiq.models.formula import (
    EPSILON,
    ONE,
    TIME,
    ZERO,
    Formula,
    Operation,
    as_formula,
    dot,
    exp,
    log,
    parts,
    step,
    symbol,
)
from densiq.models.piecewise import value_after

Pairs = Iterable[tuple[Formula, Formula]]


class Model:
    """`flow` and `exposure` are functions of the phase (x, p, y), and the other programs of x alone."""

    def __init__(self, diffusion: Diffusion, underlying: Formula) -> None:
        self.names, noises = list(diffusion.state), diffusion.noises
        self.size, self.correlation = len(self.names), diffusion.correlation_matrix
        self.start = np.array(list(diffusion.state.values()), dtype=np.float64)
        self._parameters = list(diffusion.parameters.values())
        self._constants = [TIME, *map(symbol, diffusion.parameters)]
        self._states = states = list(map(symbol, self.names))
        cells = [
            (row, noises[noise], as_formula(loading))
            for row, name in enumerate(self.names)
            for noise, loading in diffusion.volatility.get(name, {}).items()
        ]
        self.rows, self.columns = (
            np.array([cell[side] for cell in cells], dtype=np.int64) for side in (0, 1)
        )
        written = [underlying, *(as_formula(diffusion.drift.get(name, ZERO)) for name in self.names)]
        written += [cell[2] for cell in cells]
        self.epsilon_step = _epsilon_step(written)
        known = {EPSILON**2: EPSILON} if self.epsilon_step == 2 else {}
        underlying, *rest = _rewrite(written, states, known)
        drift, loadings = rest[: self.size], rest[self.size :]
        self._noiseless_underlying, *self._noiseless = _rewrite([underlying, *drift], states, {EPSILON: ZERO})

        momenta = [symbol(f"p {row}") for row in range(self.size)]
        pushes = [symbol(f"y {column}") for column in range(len(noises))]
        by_state = [[(ONE, term)] for term in drift]
        by_noise: list[list[tuple[Formula, Formula]]] = [[] for _ in noises]
        for (row, column, _), loading in zip(cells, loadings, strict=True):
            by_state[row].append((loading, pushes[column]))
            by_noise[column].append((loading, momenta[row]))
        velocity, exposure = list(map(dot, by_state)), list(map(dot, by_noise))
        force = _gradient(zip(momenta, velocity, strict=True), states)
        phase = [*states, *momenta, *pushes]
        self.flow = self._program([*velocity, *force, *exposure], phase)
        self.exposure = self._program(exposure, phase)
        self.loadings = self._program(loadings, states)
        self.drift = self._program(self._noiseless, states)
        self.underlying = self._program([underlying, *_gradient([(ONE, underlying)], states)], states)

    def constants(self, times: Floats, since: float) -> Floats:
        """A row for each time, with the parameters that hold from `since`."""
        rows = np.empty((len(times), len(self._constants)))
        rows[:, 0], rows[:, 1:] = times, [value_after(value, since) for value in self._parameters]
        return rows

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

    def curved(self, chosen: Ints) -> bool:
        """Whether the noiseless drift of the chosen states may be nonlinear."""
        return _nonlinear([self._noiseless[row] for row in chosen], self._states)

    def curved_underlying(self) -> bool:
        return _nonlinear([self._noiseless_underlying], self._states)

    def upstream(self) -> Ints:
        """The states that move the underlying when there is no noise."""
        rows = {state: row for row, state in enumerate(self._states)}
        seen: set[Formula] = set()
        waiting = [self._noiseless_underlying]
        while waiting:
            found = parts(waiting, seen)
            seen.update(found)
            waiting = [self._noiseless[rows[node]] for node in found if node in rows]
        return np.array([row for state, row in rows.items() if state in seen], dtype=np.int64)

    def noiseless_flow(self, chosen: Ints) -> Program:
        """The noiseless velocity and force of the chosen states, as a function of their x and p."""
        states, drift = [self._states[row] for row in chosen], [self._noiseless[row] for row in chosen]
        momenta = [symbol(f"p {row}") for row in chosen]
        force = _gradient(zip(momenta, drift, strict=True), states)
        return self._program([*drift, *force], [*states, *momenta])

    def _program(self, formulas: Sequence[Formula], variables: Sequence[Formula]) -> Program:
        return Program(formulas, variables, self._constants, self.epsilon_step)


def _nonlinear(formulas: Sequence[Formula], states: Sequence[Formula]) -> bool:
    moving = set(states)
    for node in parts(formulas):
        if moving.isdisjoint(node.operands):
            continue
        if node.operation is Operation.DOT:
            if any(moving.issuperset(pair) for pair in node.pairs):
                return True
        elif node.operation is not Operation.DIVIDE or node.operands[1] in moving:
            return True
        moving.add(node)
    return False


def _epsilon_step(formulas: Sequence[Formula]) -> int:
    """0 without epsilon, 2 if only its square appears, and otherwise 1."""
    nodes, square = parts(formulas), EPSILON**2
    if EPSILON not in nodes:
        return 0
    return 1 if EPSILON in parts(formulas, {square}) else 2


def _rewrite(
    formulas: Sequence[Formula], states: Sequence[Formula], known: dict[Formula, Formula]
) -> list[Formula]:
    """Replace what is `known`, and leave no maximum and no power but those with a fixed exponent."""
    rebuilt, moving = dict(known), {EPSILON, *states, *known}
    for node in parts(formulas, known):
        operands = [rebuilt[operand] for operand in node.operands]
        if (
            moving.isdisjoint(node.operands)
            and node.operation is not Operation.MAX
            and operands == [*node.operands]
        ):
            rebuilt[node] = node
            continue
        if not moving.isdisjoint(node.operands):
            moving.add(node)
        rebuilt[node] = _rebuild(node, operands, node.operands[-1] in moving)
    return [rebuilt[formula] for formula in formulas]


def _rebuild(node: Formula, operands: list[Formula], last_moves: bool) -> Formula:
    first, last = operands[0], operands[-1]
    match node.operation:
        case Operation.DOT if operands == [*node.operands]:
            return node
        case Operation.DOT:
            return dot(zip(operands[::2], operands[1::2], strict=True))
        case Operation.DIVIDE:
            return first / last
        case Operation.POWER if (
            last.operation is Operation.NUMBER and last.value > 1 and last.value.is_integer()
        ):
            return _whole_power(first, int(last.value))
        case Operation.POWER:
            return exp(last * log(first)) if last_moves else first**last
        case Operation.MAX:
            return last + step(first - last) * (first - last)
        case _:
            return {Operation.EXP: exp, Operation.LOG: log, Operation.STEP: step}[node.operation](first)


def _whole_power(base: Formula, exponent: int) -> Formula:
    """By products, which unlike the recurrence for a power hold where the base is zero."""
    power = base
    for bit in f"{exponent:b}"[1:]:
        power = power * power * base if bit == "1" else power * power
    return power


def _gradient(weighted: Pairs, states: Sequence[Formula]) -> list[Formula]:
    """The gradient of a sum of (fixed weight, formula) products, by one reverse sweep."""
    shares: defaultdict[Formula, list[tuple[Formula, Formula]]] = defaultdict(list)
    for weight, formula in weighted:
        shares[formula].append((ONE, weight))
    moving, nodes = set(states), []
    for node in parts(shares):
        if not moving.isdisjoint(node.operands):
            moving.add(node)
            nodes.append(node)
    for node in reversed(nodes):
        adjoint, first, last = dot(shares[node]), node.operands[0], node.operands[-1]
        match node.operation:
            case Operation.DOT:
                for index, operand in enumerate(node.operands):
                    shares[operand].append((adjoint, node.operands[index ^ 1]))
            case Operation.DIVIDE:
                ratio = adjoint / last
                shares[first].append((ONE, ratio))
                shares[last].append((-ratio, node))
            case Operation.POWER:
                shares[first].append((adjoint, last * node / first))
            case Operation.EXP:
                shares[first].append((adjoint, node))
            case Operation.LOG:
                shares[first].append((ONE, adjoint / first))
    return [dot(shares[state]) for state in states]
