"""Formulas in named symbols, written with ordinary arithmetic, and their derivatives.

Equal formulas are one object. So a shared part is computed once, and a formula is a cheap cache key.
"""

from __future__ import annotations

import itertools
import threading
from collections.abc import Container, Iterable, Mapping, Sequence
from dataclasses import dataclass
from weakref import WeakValueDictionary

from densiq.base import checks
from densiq.base.checkpoints import checkpoint
from densiq.formulas.opcodes import DEFINITIONS, Operation


@dataclass(frozen=True, slots=True, weakref_slot=True, eq=False, repr=False)
class Formula:
    """A node in a graph of arithmetic. Start from `symbols`, and use + - * / **, exp, log and sqrt."""

    operation: Operation
    operands: tuple[Formula, ...]
    value: float
    name: str
    serial: int  # exceeds the serial of every operand

    def __add__(self, other: Formula | float) -> Formula:
        return dot([(ONE, self), (ONE, as_formula(other))])

    def __sub__(self, other: Formula | float) -> Formula:
        return self + -as_formula(other)

    def __rsub__(self, other: float) -> Formula:
        return -self + other

    def __neg__(self) -> Formula:
        return self * -1

    def __mul__(self, other: Formula | float) -> Formula:
        return dot([(self, as_formula(other))])

    def __truediv__(self, other: Formula | float) -> Formula:
        divisor = as_formula(other)
        return self if self is ZERO or divisor is ONE else _node(Operation.DIVIDE, (self, divisor))

    def __rtruediv__(self, other: float) -> Formula:
        return as_formula(other) / self

    def __pow__(self, other: Formula | float) -> Formula:
        exponent = as_formula(other)
        if exponent is ZERO:
            return ONE
        return self if exponent is ONE else _node(Operation.POWER, (self, exponent))

    def __rpow__(self, other: float) -> Formula:
        return as_formula(other) ** self

    __radd__ = __add__
    __rmul__ = __mul__

    def __repr__(self) -> str:
        if self.operands:
            return f"<formula in {', '.join(sorted(names_in(self))) or 'numbers'}>"
        return self.name or repr(self.value)

    def __reduce__(self) -> tuple[object, ...]:
        """A copy must be the one object too, so it is built anew: from a list, since graphs run deep."""
        places = {node: place for place, node in enumerate(parts([self]))}
        rows = [
            (node.operation, [places[each] for each in node.operands], node.value, node.name)
            for node in places
        ]
        return _from_rows, (rows,)

    @property
    def pairs(self) -> Iterable[tuple[Formula, Formula]]:
        """The factors of each product in a DOT."""
        return zip(self.operands[::2], self.operands[1::2], strict=True)


_nodes: WeakValueDictionary[tuple[object, ...], Formula] = WeakValueDictionary()
_nodes_lock = threading.Lock()
_serials = itertools.count()


def _node(
    operation: Operation, operands: tuple[Formula, ...] = (), value: float = 0.0, name: str = ""
) -> Formula:
    key = (operation, operands, value, name)
    with _nodes_lock:
        node = _nodes.get(key)
        if node is None:
            node = _nodes[key] = Formula(operation, operands, value, name, next(_serials))
        return node


def _from_rows(rows: Iterable[tuple[Operation, list[int], float, str]]) -> Formula:
    nodes: list[Formula] = []
    for operation, places, value, name in rows:
        operands = tuple(nodes[place] for place in places)
        if operation is Operation.DOT:  # the order of its factors depends on the process
            nodes.append(dot(zip(operands[::2], operands[1::2], strict=True)))
        else:
            nodes.append(_node(operation, operands, value, name))
    return nodes[-1]


def as_formula(value: Formula | float) -> Formula:
    if isinstance(value, Formula):
        return value
    checks.finite("formula", value)
    return _node(Operation.NUMBER, value=float(value))


def symbol(name: str) -> Formula:
    return _node(Operation.SYMBOL, name=name)


def symbols(names: str) -> tuple[Formula, ...]:
    """One symbol for each word: `price, vol = symbols("S v")`."""
    return tuple(map(symbol, names.split()))


ZERO, ONE = as_formula(0), as_formula(1)
TIME = symbol("t")
# The expansion's small parameter, which multiplies every volatility. Its true value is 1.
EPSILON = symbol("epsilon")


def exp(argument: Formula | float) -> Formula:
    return _node(Operation.EXP, (as_formula(argument),))


def log(argument: Formula | float) -> Formula:
    return _node(Operation.LOG, (as_formula(argument),))


def sqrt(argument: Formula | float) -> Formula:
    return as_formula(argument) ** 0.5


def maximum(first: Formula | float, second: Formula | float) -> Formula:
    return _node(Operation.MAX, (as_formula(first), as_formula(second)))


def minimum(first: Formula | float, second: Formula | float) -> Formula:
    return -maximum(-as_formula(first), -as_formula(second))


def step(argument: Formula | float) -> Formula:
    """1 where the argument is zero or positive, and 0 elsewhere."""
    return _node(Operation.STEP, (as_formula(argument),))


def dot(pairs: Iterable[tuple[Formula, Formula]]) -> Formula:
    """A sum of products, with its zeros dropped and its numbers combined."""
    factors: list[Formula] = []
    constant = 0.0
    for left, right in pairs:
        if left.operation is Operation.NUMBER and right.operation is Operation.NUMBER:
            constant += left.value * right.value
        elif left is not ZERO and right is not ZERO:
            factors += (left, right) if left.serial < right.serial else (right, left)
    if not factors:
        return _node(Operation.NUMBER, value=constant)
    if constant:
        factors += (ONE, _node(Operation.NUMBER, value=constant))
    if len(factors) == 2 and factors[0] is ONE:
        return factors[1]
    return _node(Operation.DOT, tuple(factors))


def parts(formulas: Iterable[Formula], known: Container[Formula] = ()) -> list[Formula]:
    """Every node that the formulas need beyond those `known`, each after its operands."""
    checkpoint()
    found: set[Formula] = set()
    waiting = list(formulas)
    while waiting:
        node = waiting.pop()
        if node not in found and node not in known:
            found.add(node)
            waiting += node.operands
    return sorted(found, key=lambda node: node.serial)


def names_in(formula: Formula) -> set[str]:
    return {node.name for node in parts([formula]) if node.operation is Operation.SYMBOL}


def is_smooth(formula: Formula) -> bool:
    """Whether it is free of max, min and step."""
    return all(DEFINITIONS[node.operation].smooth for node in parts([formula]) if node.operands)


def with_operands(node: Formula, operands: Sequence[Formula]) -> Formula:
    """The node's operation on other operands."""
    if node.operation is Operation.DOT:
        return dot(zip(operands[::2], operands[1::2], strict=True))
    return _node(node.operation, tuple(operands))


def substitute(formula: Formula, replacements: Mapping[Formula, Formula]) -> Formula:
    rebuilt = dict(replacements)
    for node in parts([formula], replacements):
        operands = tuple(rebuilt[operand] for operand in node.operands)
        rebuilt[node] = node if operands == node.operands else with_operands(node, operands)
    return rebuilt[formula]


def gross_square(formula: Formula) -> Formula:
    """The formula's square if none of its sums cancelled. Its rounding error scales with the root of this."""
    squares: dict[Formula, Formula] = {}
    for node in parts([formula]):
        if node.operation is Operation.DOT:
            squares[node] = dot((squares[left], squares[right]) for left, right in node.pairs)
        elif node.operation is Operation.DIVIDE:
            top, bottom = node.operands
            squares[node] = squares[top] / (bottom * bottom)
        else:
            squares[node] = node * node
    return squares[formula]


class Derivative:
    """Differentiates with respect to one symbol, and remembers the parts that it has met."""

    def __init__(self, variable: Formula) -> None:
        self._slopes = {variable: ONE}

    def __call__(self, formula: Formula) -> Formula:
        for node in parts([formula], self._slopes):
            self._slopes[node] = self._chain_rule(node)
        return self._slopes[formula]

    def _chain_rule(self, node: Formula) -> Formula:
        slopes = [self._slopes[operand] for operand in node.operands]
        if all(slope is ZERO for slope in slopes):
            return ZERO
        first, last = node.operands[0], node.operands[-1]
        match node.operation:
            case Operation.DOT:
                return dot((slope, node.operands[index ^ 1]) for index, slope in enumerate(slopes))
            case Operation.DIVIDE:
                return (slopes[0] - node * slopes[1]) / last
            case Operation.POWER:
                return dot([(last * first ** (last - 1), slopes[0]), (node * log(first), slopes[1])])
            case Operation.EXP:
                return node * slopes[0]
            case Operation.LOG:
                return slopes[0] / first
            case Operation.MAX:
                return slopes[1] + step(first - last) * (slopes[0] - slopes[1])
            case Operation.STEP:  # it has no slope, but for its jump
                return ZERO
        raise NotImplementedError(f"{node.operation.name} has no derivative")
