"""Ranges of the state that are too narrow for a grid, such as the one on which a range digital pays.

Every grid too coarse to see one gives the same value, so their agreement shows nothing.
"""

import numpy as np

from densiq.backward.equation import Equation
from densiq.backward.evaluation import evaluate
from densiq.base.arrays import Floats
from densiq.formulas.formula import Formula, parts
from densiq.formulas.opcodes import Operation

# Each cell is searched at this many points, on about this many lines across the other state.
_POINTS, _LINES = 64, 4
# A kink is smoothed over two cells either way, so the two ends of a narrower range blur into each other.
_LEAST_CELLS = 4


def has_narrow_range(equation: Equation, nodes: list[Floats], floors: list[float]) -> bool:
    """Whether the argument of a kink at expiry changes sign twice within a few cells.

    It must do so on every line that it crosses, since one line may only graze a wide range.
    """
    if not (arguments := _kink_arguments(equation)):
        return False
    for axis, line in enumerate(nodes):
        lines = [other[:: max(len(other) // _LINES, 1)] for other in nodes]
        lines[axis] = np.interp(np.arange(0, len(line) - 1, 1 / _POINTS), np.arange(len(line)), line)
        mesh = np.array(np.meshgrid(*map(np.maximum, lines, floors), indexing="ij"))
        states = np.moveaxis(mesh, 1 + axis, -1).reshape(len(nodes), -1)
        for argument in arguments:
            (values,) = evaluate([argument], equation.diffusion, equation.expiry, states, {})
            if _is_narrow(values.reshape(-1, len(lines[axis]))):
                return True
    return False


def _is_narrow(lines: Floats) -> bool:
    crossings = [np.flatnonzero(np.diff(line < 0)) for line in lines]
    narrow = [(np.diff(each) < _LEAST_CELLS * _POINTS).any() for each in crossings if len(each)]
    return bool(narrow) and all(narrow)


def _kink_arguments(equation: Equation) -> list[Formula]:
    """What changes sign at each kink that the states alone decide."""
    nodes = parts([equation.terminal, equation.income, equation.driver])
    unknown = equation.reading_unknowns(nodes)
    plain = [node for node in nodes if node not in unknown]
    steps = [node.operands[0] for node in plain if node.operation is Operation.STEP]
    return steps + [node.operands[0] - node.operands[1] for node in plain if node.operation is Operation.MAX]
