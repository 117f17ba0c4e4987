"""Passes over a whole graph of formulas, each in time proportional to its size."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

from densiq.formulas.formula import EPSILON, ONE, Formula, dot, exp, log, parts, step, with_operands
from densiq.formulas.opcodes import Operation

Pairs = Iterable[tuple[Formula, Formula]]


def built_on(bases: Iterable[Formula], nodes: Iterable[Formula]) -> set[Formula]:
    """The bases, and the nodes that read any of them. Each node follows its operands, as from `parts`."""
    found = set(bases)
    for node in nodes:
        if not found.isdisjoint(node.operands):
            found.add(node)
    return found


def nonlinear(formulas: Sequence[Formula], states: Sequence[Formula]) -> bool:
    """False only if all are affine in the states."""
    nodes = parts(formulas)
    moving = built_on(states, nodes)
    for node in nodes:
        if moving.isdisjoint(node.operands):
            continue
        if node.operation is Operation.DOT:
            if any(moving.issuperset(pair) for pair in node.pairs):
                return True
        elif node.operation is not Operation.DIVIDE or node.operands[1] in moving:
            return True
    return False


def epsilon_step(formulas: Sequence[Formula]) -> int:
    """0 without epsilon, 2 if only its square appears, and otherwise 1."""
    nodes, square = parts(formulas), EPSILON**2
    if EPSILON not in nodes:
        return 0
    return 1 if EPSILON in parts(formulas, {square}) else 2


def rewrite(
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
            return with_operands(node, operands)


def _whole_power(base: Formula, exponent: int) -> Formula:
    """By products, which unlike the recurrence for a power hold where the base is zero."""
    power = base
    for bit in f"{exponent:b}"[1:]:
        power = power * power * base if bit == "1" else power * power
    return power


def gradient(weighted: Pairs, states: Sequence[Formula]) -> list[Formula]:
    """The gradient of a sum of (fixed weight, formula) products, after `rewrite`, by one reverse sweep."""
    shares: defaultdict[Formula, list[tuple[Formula, Formula]]] = defaultdict(list)
    for weight, formula in weighted:
        shares[formula].append((ONE, weight))
    nodes = parts(shares)
    moving = built_on(states, nodes)
    for node in reversed([node for node in nodes if node in moving and node.operands]):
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
            case Operation.STEP:
                pass
            case _:
                raise NotImplementedError(f"{node.operation.name} has no adjoint")
    return [dot(shares[state]) for state in states]
