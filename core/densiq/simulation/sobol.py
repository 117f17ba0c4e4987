"""Sobol's points, unscrambled. SciPy has the same, but importing them adds half a second to a start."""

from functools import cache
from importlib.resources import files

import numpy as np

from densiq.base.arrays import Ints

BITS = 32


def sobol_points(first: int, count: int, dimension: int) -> Ints:
    """Points from number `first` on, times 2^BITS. Each sums the directions that its Gray code picks."""
    numbers = np.arange(first, first + count)
    codes, points = numbers ^ (numbers >> 1), np.zeros((count, dimension), np.int64)
    for bit in range((first + count).bit_length()):
        points ^= ((codes >> bit) & 1)[:, None] * _directions()[:dimension, bit]
    return points


@cache
def _directions() -> Ints:
    """By coordinate and bit, from the recurrence of each coordinate's polynomial."""
    rows = [[1] * BITS]
    for line in files(__package__).joinpath("sobol.txt").read_text().splitlines():
        if not line.startswith("#"):
            polynomial, *row = map(int, line.split())
            degree = len(row)
            while len(row) < BITS:
                number = row[-degree]
                for back in range(1, degree + 1):
                    number ^= ((polynomial >> (degree - back)) & 1) * (row[-back] << back)
                row.append(number)
            rows.append(row)
    return np.array(rows, np.int64) << np.arange(BITS - 1, -1, -1)
