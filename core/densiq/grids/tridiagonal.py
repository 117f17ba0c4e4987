"""Products and solves along one axis of a flat grid, whose neighbours on that axis lie `stride` apart.

`bands` holds an operator's weights by neighbour (below, self, above) and node. They vanish across the ends
of a line, so all the lines of an axis form one system.
"""

from densiq.base.arrays import Floats
from densiq.base.jit import compiled, unsigned

# Along a row each node waits for the last, so this many rows take turns.
_ROWS = 8


@compiled
def multiply(bands: Floats, stride: int, values: Floats, result: Floats) -> None:
    for node in range(len(values)):
        result[node] = bands[1, node] * values[node]
    for node in range(len(values) - stride):
        result[unsigned(node + stride)] += bands[0, unsigned(node + stride)] * values[unsigned(node)]
    for node in range(len(values) - stride):
        result[unsigned(node)] += bands[2, unsigned(node)] * values[unsigned(node + stride)]


@compiled
def factorise(bands: Floats, scale: float, stride: int, factors: Floats) -> None:
    """Fill `factors`, shaped as `bands`, with the LU factors of 1 - scale bands, without pivoting."""
    for node in range(bands.shape[1]):
        carried = factors[2, unsigned(node - stride)] if node >= stride else 0.0
        found = _eliminate(bands[0, node], bands[1, node], bands[2, node], scale, carried)
        factors[0, node], factors[1, node], factors[2, node] = found


@compiled
def _eliminate(
    below: float, own: float, above: float, scale: float, carried: float
) -> tuple[float, float, float]:
    """One node's factors. `carried` is the last factor of the node below."""
    inverse = 1 / (1 - scale * own - scale * below * carried)
    return scale * below * inverse, inverse, scale * above * inverse


@compiled
def solve(factors: Floats, stride: int, values: Floats) -> None:
    """Replace a right-hand side by its solution (Thomas's algorithm)."""
    for node in range(len(values)):
        values[node] *= factors[1, node]
    for node in range(len(values) - stride):
        above = unsigned(node + stride)
        values[above] += factors[0, above] * values[unsigned(node)]
    for node in range(len(values) - stride - 1, -1, -1):
        values[unsigned(node)] += factors[2, unsigned(node)] * values[unsigned(node + stride)]


@compiled
def factorise_rows(bands: Floats, scale: float, length: int, factors: Floats) -> None:
    """As `factorise` at a stride of 1, for rows of `length` nodes."""
    size = bands.shape[1]
    for first in range(0, size, _ROWS * length):
        stop = min(first + _ROWS * length, size)
        for place in range(length):
            for index in range(first + place, stop, length):
                node = unsigned(index)
                carried = factors[2, unsigned(index - 1)] if place else 0.0
                found = _eliminate(bands[0, node], bands[1, node], bands[2, node], scale, carried)
                factors[0, node], factors[1, node], factors[2, node] = found


@compiled
def solve_rows(factors: Floats, length: int, values: Floats) -> None:
    """As `solve` at a stride of 1, for rows of `length` nodes."""
    for node in range(len(values)):
        values[node] *= factors[1, node]
    for first in range(0, len(values), _ROWS * length):
        stop = min(first + _ROWS * length, len(values))
        for place in range(1, length):
            for node in range(first + place, stop, length):
                values[unsigned(node)] += factors[0, unsigned(node)] * values[unsigned(node - 1)]
        for place in range(length - 2, -1, -1):
            for node in range(first + place, stop, length):
                values[unsigned(node)] += factors[2, unsigned(node)] * values[unsigned(node + 1)]
