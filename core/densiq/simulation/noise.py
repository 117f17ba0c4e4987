"""The noises of whole paths: scrambled Sobol points for their broad shape, and random detail.

A Brownian bridge builds each path from its end inwards, so a few normals carry most of its variance.
Those come from one Sobol point for each tile. Each of the tile's pairs scrambles the point in its own
way, so the pairs form independent batches.
"""

import math
from collections import deque

import numpy as np
from scipy.special import ndtri

from densiq.base.arrays import Floats, Ints
from densiq.base.jit import compiled
from densiq.formulas import lanes
from densiq.formulas.lanes import PAIRS
from densiq.simulation import euler
from densiq.simulation.sobol import BITS, sobol_points

# Further Sobol coordinates are no more even than random ones, at the sizes that are run.
_MOST_LEADING = 128
# More noises than this are taken by principal components, of which the first few matter most.
_FEW_NOISES = 8
_NONE = np.empty(0)
_MASK = 2**BITS - 1
# The normal quantile over 2 u - 1 is smooth in sqrt(-log(4 u (1 - u))). These cells give it to 1e-7.
_CELLS_PER_UNIT, _REACH = 1024, 5


def _quantile_table() -> Floats:
    squares = np.maximum(np.arange(_CELLS_PER_UNIT * _REACH) / _CELLS_PER_UNIT, 1e-4) ** 2
    centred = np.sqrt(-np.expm1(-squares))
    return np.asarray(-ndtri(np.exp(-squares) / (2 + 2 * centred)) / centred)


_QUANTILES = _quantile_table()


class Noise:
    """Increments between `times`, indexed by tile, step, noise and pair.

    The stream does not depend on how many tiles are drawn at a time. With `sobol` off it is all random.
    `spare` holds the importance of each further normal that the caller wants beside the increments.
    A span is as important as it is long: on whichever of the `clocks` it is longest, or else in time.
    """

    def __init__(
        self,
        correlation: Floats,
        times: Floats,
        *,
        seed: int,
        sobol: bool,
        spare: Floats = _NONE,
        clocks: Floats | None = None,
    ) -> None:
        self._mixing, weights = _factors(correlation)
        self._links, self._weights = _bridge(times)
        self._shape = (len(times) - 1, len(weights), PAIRS)
        clocks = times[None] if clocks is None else clocks
        spans = (clocks[:, self._links[:, 2]] - clocks[:, self._links[:, 0]]).max(axis=0)
        spans[0] *= 2
        # Rounded, so that equal spans keep their order when the expiry moves.
        importance = np.append(np.outer(np.round(spans / spans[0], 9), weights), spare)
        self._order = np.argsort(-importance, kind="stable")
        self.leading = min(len(self._order), _MOST_LEADING) if sobol else 0
        self._generator = np.random.Generator(np.random.SFC64(seed))
        self._keys = self._generator.integers(0, 2**BITS, (self.leading, 4, PAIRS))
        self._mirror = np.zeros(self.leading)
        self._drawn = 0

    def axes(self, first: int) -> Floats:
        """One tile, whose pair k moves leading normal `first` + k by one and leaves the others at zero."""
        normals = np.zeros((1, len(self._order), PAIRS))
        chosen = self._order[first : min(first + PAIRS, self.leading)]
        normals[0, chosen, np.arange(len(chosen))] = 1.0
        return self._split(normals)[0]

    def aim(self, direction: Floats) -> None:
        """Reflect the leading normals, so that the first Sobol coordinate runs along a unit vector."""
        # Either sign serves. It changes far from 0, where symmetric models sit, so that bumps are smooth.
        mirror = direction * (1.0 if direction[0] > -math.pi / 4 else -1.0)
        mirror[0] += 1
        self._mirror = mirror / math.sqrt(mirror[0])

    def draw(self, tiles: int) -> tuple[Floats, Floats]:
        """The increments, and normals by tile, kind and pair: the one along the aim, and then the spare."""
        points = sobol_points(self._drawn, tiles, self.leading)
        self._drawn += tiles
        normals, aimed = _normals(self._generator, points, self._keys, self._mirror, self._order)
        increments, spare = self._split(normals)
        return increments, np.hstack([aimed[:, None], spare])

    def _split(self, normals: Floats) -> tuple[Floats, Floats]:
        """Into the increments and the spare normals."""
        own, spare = np.split(normals, [self._shape[0] * self._shape[1]], axis=1)
        increments = _cross(
            np.ascontiguousarray(own).reshape(len(own), *self._shape), self._links, self._weights
        )
        return increments if self._mixing is None else self._mixing @ increments, spare


def _factors(correlation: Floats) -> tuple[Floats | None, Floats]:
    """What turns independent normals into the noises, if anything must, and how much each one matters."""
    if np.array_equal(correlation, np.eye(len(correlation))):
        return None, np.ones(len(correlation))
    if len(correlation) <= _FEW_NOISES:
        mixing = euler.root(correlation)
        return mixing, np.ones(mixing.shape[1])
    values, vectors = np.linalg.eigh(correlation)
    kept = values > euler.NULL * len(values)
    return np.ascontiguousarray(vectors[:, kept] * np.sqrt(values[kept])), values[kept]


def _bridge(times: Floats) -> tuple[Ints, Floats]:
    """Rows of left, middle and right places, and of the left half's share of the move and its deviation."""
    last = len(times) - 1
    links, weights = [(0, last, last)], [(1.0, math.sqrt(times[last]))]
    waiting = deque([(0, last)])
    while waiting:
        left, right = waiting.popleft()
        if right - left > 1:
            middle = (left + right) // 2
            share = (times[middle] - times[left]) / (times[right] - times[left])
            links.append((left, middle, right))
            weights.append((share, math.sqrt(share * (times[right] - times[middle]))))
            waiting += [(left, middle), (middle, right)]
    return np.array(links, np.int64), np.array(weights)


@compiled
def _cross(normals: Floats, links: Ints, weights: Floats) -> Floats:
    """Split the whole move in two, again and again. A span's move is kept at its first step."""
    moves = np.empty_like(normals)
    size = normals.shape[2] * normals.shape[3]
    for tile in range(len(normals)):
        sources, targets = normals[tile].reshape(len(links), size), moves[tile].reshape(len(links), size)
        for index in range(size):
            targets[0, index] = weights[0, 1] * sources[0, index]
        for link in range(1, len(links)):
            left, right, normal = targets[links[link, 0]], targets[links[link, 1]], sources[link]
            share, deviation = weights[link, 0], weights[link, 1]
            for index in range(size):
                part = share * left[index] + deviation * normal[index]
                left[index], right[index] = part, left[index] - part
    return moves


@compiled
def _normals(
    generator: np.random.Generator, points: Ints, keys: Ints, mirror: Floats, order: Ints
) -> tuple[Floats, Floats]:
    tiles, leading = points.shape
    normals, aimed = np.empty((tiles, len(order), PAIRS)), np.zeros((tiles, PAIRS))
    along = np.empty(PAIRS)
    for tile in range(tiles):
        along[:] = 0.0
        for rank in range(leading):
            row = normals[tile, order[rank]]
            _scrambled_normals(points[tile, rank], keys[rank], row)
            for pair in range(len(row)):
                along[pair] += mirror[rank] * row[pair]
        for pair in range(PAIRS if leading else 0):
            aimed[tile, pair] = normals[tile, order[0], pair]
        for rank in range(leading):
            row, weight = normals[tile, order[rank]], mirror[rank]
            for pair in range(len(row)):
                row[pair] -= weight * along[pair]
        for rank in range(leading, len(order)):
            for pair in range(PAIRS):
                normals[tile, order[rank], pair] = generator.standard_normal()
    return normals, aimed


@compiled
def _scrambled_normals(point: int, keys: Ints, normals: Floats) -> None:
    """Owen's nested scrambling by hashing, after Laine and Karras.

    With the digits reversed, a sum or an odd multiple lets each digit flip only finer ones. The sum with
    a uniform key makes each result exactly uniform.
    """
    digits = _reversed(point)
    for pair in range(len(normals)):
        mixed = digits + keys[0, pair]
        mixed ^= mixed * (keys[1, pair] & ~1)
        mixed *= keys[2, pair] | 1
        mixed ^= mixed * (keys[3, pair] & ~1)
        normals[pair] = (_reversed((mixed + keys[1, pair]) & _MASK) + 0.5) * 2.0**-BITS
    for pair in range(len(normals)):
        uniform = normals[pair]
        place = _CELLS_PER_UNIT * math.sqrt(abs(lanes.log(4 * uniform * (1 - uniform))))
        cell = np.uint64(place)
        low, high = _QUANTILES[cell], _QUANTILES[cell + np.uint64(1)]
        normals[pair] = (2 * uniform - 1) * (low + (place - cell) * (high - low))


@compiled
def _reversed(bits: int) -> int:
    bits = (bits & 0x55555555) << 1 | (bits >> 1) & 0x55555555
    bits = (bits & 0x33333333) << 2 | (bits >> 2) & 0x33333333
    bits = (bits & 0x0F0F0F0F) << 4 | (bits >> 4) & 0x0F0F0F0F
    bits = (bits & 0x00FF00FF) << 8 | (bits >> 8) & 0x00FF00FF
    return (bits & 0xFFFF) << 16 | bits >> 16
