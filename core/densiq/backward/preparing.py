"""Rewrites that leave an equation's solution as it is, and let a method see all of it."""

from dataclasses import replace
from typing import NamedTuple

from densiq.backward.equation import Equation
from densiq.base.errors import Notice
from densiq.formulas.formula import TIME, ZERO, Formula, dot, parts, symbol
from densiq.formulas.graph import built_on
from densiq.formulas.opcodes import Operation
from densiq.grids.timeline import with_events

_KINKS = (Operation.MAX, Operation.STEP)
_FLOWS_LEFT = Notice(
    "series_unchecked",
    "The driver has cash flows with kinks, which particles leave out of order 0. So the series places the "
    "driver's kink in V or Z without them. Use a grid, or gather smooth flows in a state.",
)


def with_flows_as_income(equation: Equation, *, smooth_only: bool) -> tuple[Equation, tuple[Notice, ...]]:
    """If the driver has a kink in V or Z, its parts that read neither are solved at order 0.

    Every order sees a kink where V0 and Z0 put it. Without its flows, a swap's V0 would be zero, and no order
    would learn on which side of max(V, 0) the value lies.
    """
    nodes = parts([equation.driver])
    kinks = {node for node in nodes if node.operation in _KINKS}
    unknown = equation.reading_unknowns(nodes)
    if kinks.isdisjoint(unknown):
        return equation, ()
    whole = _split(nodes, unknown)
    split = _split(nodes, unknown | built_on(kinks, nodes)) if smooth_only else whole
    if split.flows is not ZERO:
        equation = replace(equation, driver=split.rest, income=equation.income + split.flows)
    return equation, () if split.flows is whole.flows else (_FLOWS_LEFT,)


def with_breaks_at_events(equation: Equation) -> Equation:
    """With breaks through each quick change in time, of the model or the driver, so that no step jumps it."""
    diffusion, first = equation.diffusion, next(iter(equation.diffusion.state))
    # Events are looked for in a diffusion's coefficients, so the driver's factors pose as loadings.
    factors = {f"factor {index}": each for index, each in enumerate(_factors_in_time(equation))}
    volatility = {**diffusion.volatility, first: {**diffusion.volatility.get(first, {}), **factors}}
    watched = replace(diffusion, volatility=volatility) if factors else diffusion
    if (marked := with_events(watched, equation.expiry)) is watched:
        return equation
    return replace(equation, diffusion=replace(diffusion, parameters=marked.parameters))


def _factors_in_time(equation: Equation) -> list[Formula]:
    """The largest smooth parts of the driver and the income that change with time alone."""
    formulas = [equation.driver, equation.income]
    nodes = parts(formulas)
    if TIME not in nodes:
        return []
    known = {TIME, *map(symbol, equation.diffusion.parameters)}
    kinks = {node for node in nodes if node.operation in _KINKS}
    symbols = {node for node in nodes if node.operation is Operation.SYMBOL}
    others = built_on(kinks | (symbols - known), nodes)
    outermost = {*formulas, *(operand for node in others for operand in node.operands)}
    factors = (outermost & built_on({TIME}, nodes)) - others
    return [node for node in nodes if node in factors]


class _Split(NamedTuple):
    flows: Formula
    rest: Formula


def _split(nodes: list[Formula], held: set[Formula]) -> _Split:
    """The last node as a sum, multiplied out as far as needed, whose `flows` have no part that is `held`."""
    splits: dict[Formula, _Split] = {}
    for node in nodes:
        if node not in held:
            splits[node] = _Split(node, ZERO)
        elif node.operation is Operation.DOT:
            flows, rest = [], []
            for left, right in node.pairs:
                flows.append((splits[left].flows, splits[right].flows))
                rest += [(splits[left].rest, right), (splits[left].flows, splits[right].rest)]
            splits[node] = _Split(dot(flows), dot(rest))
        elif node.operation is Operation.DIVIDE and node.operands[1] not in held:
            top, bottom = node.operands
            splits[node] = _Split(splits[top].flows / bottom, splits[top].rest / bottom)
        else:
            splits[node] = _Split(ZERO, node)
    return splits[nodes[-1]]
