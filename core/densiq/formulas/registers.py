"""A tape interpreter for few lanes, whose products are whole-register vector instructions.

At this width, the checks that the compiler puts before a loop over lanes cost several times the loop.
"""

from collections.abc import Callable
from typing import Any, cast

import numpy as np
from numba import types
from numba.core.cgutils import ir
from numba.extending import intrinsic

from densiq.base.arrays import Floats, Ints
from densiq.base.jit import compiled
from densiq.formulas import lanes
from densiq.formulas.opcodes import ADD_PRODUCT, MULTIPLY

# Enough lanes for both legs of one trade.
WIDTH = 32
_CACHE_LINE = 8  # doubles


def _product(*, add: bool) -> Callable[[Floats, int, int, int], None]:
    """registers[target] = registers[left] * registers[right], plus itself if `add`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        vector = ir.VectorType(ir.DoubleType(), WIDTH)
        rows = builder.bitcast(data, vector.as_pointer())
        target, left, right = (builder.gep(rows, [index]) for index in arguments[1:])
        value = builder.fmul(builder.load(left, align=8), builder.load(right, align=8), flags=["contract"])
        if add:
            value = builder.fadd(value, builder.load(target, align=8), flags=["contract"])
        builder.store(value, target, align=8)

    def typed(_context: Any, registers: Any, target: Any, left: Any, right: Any) -> Any:
        return types.void(registers, target, left, right), emit

    return cast(Callable[[Floats, int, int, int], None], intrinsic(typed))


_multiply, _add_product = _product(add=False), _product(add=True)


@compiled
def load(constants: Floats, numbers: Floats) -> Floats:
    """Fresh registers on cache lines, the first of which hold `numbers`."""
    space = np.empty(len(constants) * WIDTH + _CACHE_LINE)
    first = -np.int64(space.ctypes.data // 8) % _CACHE_LINE
    registers = space[first : first + len(constants) * WIDTH].reshape(len(constants), WIDTH)
    for register in range(len(constants)):
        value = numbers[register] if register < len(numbers) else constants[register]
        for lane in range(WIDTH):
            registers[register, lane] = value
    return registers


@compiled
def run(code: Ints, registers: Floats) -> None:
    """`registers` must come from `load`."""
    line = 0
    while line < len(code):
        while line < len(code) and code[line, 0] in (MULTIPLY, ADD_PRODUCT):
            if code[line, 0] == MULTIPLY:
                _multiply(registers, code[line, 1], code[line, 2], code[line, 3])
            else:
                _add_product(registers, code[line, 1], code[line, 2], code[line, 3])
            line += 1
        line += 1
        lanes.run(code[line - 1 : line], registers)
