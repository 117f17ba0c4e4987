"""What moves a state at a stroke, beside its diffusion: a fixing, a cash dividend or a jump.

A stroke on a date needs no step of its own. A piecewise parameter changes on that date, and a state recalls
the value that it had in the last step. Their difference is the stroke's amount, and is zero in other steps.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri, pdtr

from densiq.base.arrays import Floats
from densiq.formulas.formula import Formula, maximum, symbol
from densiq.models.named.shocks import Jumps

# A path's first jumps take their times and sizes from Sobol points, as its number of jumps does. Each has an
# importance on the scale of `Noise`, where the whole move of a Brownian motion has 1. They are empirical.
JUMP_IMPORTANCE = np.array([0.9, 0.45, 0.45, 0.2, 0.2, 0.1, 0.1])
# Counts within this many deviations of a Poisson mean, and as many more, leave out under 1e-15.
_COUNT_REACH = 10


class Strokes(NamedTuple):
    """Each map is keyed by a state.

    A step begins by giving a state in `resets` the value of that formula, and one in `recalled` the value of
    that parameter, all at once. Such a state has no floor, or one on which it rests. A state in `jumps` has
    no diffusion: it is the product of the jumps so far, compensated to a mean of 1.
    """

    resets: Mapping[str, Formula] = {}
    recalled: Mapping[str, Formula] = {}
    jumps: Mapping[str, Jumps] = {}


NO_STROKES = Strokes()


def jump_increments(name: str) -> tuple[Formula, Formula]:
    """The sums of a step's rises and of its falls, in the logarithm."""
    return symbol(f"rises of {name}"), symbol(f"falls of {name}")


def log_jump(name: str) -> Formula:
    """A path's twin reads every increment negated. Jumps have no mirror image, so the signs are dropped."""
    rises, falls = jump_increments(name)
    return maximum(rises, -rises) - maximum(falls, -falls)


def draw_jumps(jumps: Jumps, times: Floats, normals: Floats, generator: np.random.Generator) -> Floats:
    """`jump_increments` by tile, step, increment and pair. They are exact, whatever the steps.

    `normals` are indexed by tile, entry of `JUMP_IMPORTANCE` and pair.
    """
    tiles, _, pairs = normals.shape
    expected = jumps.intensity * times[-1]
    possible = np.arange(math.ceil(expected + _COUNT_REACH * (math.sqrt(expected) + 1)))
    counts = ndtri(pdtr(possible, expected)).searchsorted(normals[:, 0].ravel())
    paths = np.repeat(np.arange(len(counts)), counts)
    ranks = np.arange(len(paths)) - (counts.cumsum() - counts)[paths]
    tile, pair = np.divmod(paths, pairs)
    draws, early = generator.standard_normal((len(paths), 2)), ranks < len(JUMP_IMPORTANCE) // 2
    draws[early] = normals[:, 1:].reshape(tiles, -1, 2, pairs)[tile[early], ranks[early], :, pair[early]]
    steps, sizes = (
        times[1:-1].searchsorted(times[-1] * ndtr(draws[:, 0])),
        jumps.mean + jumps.vol * draws[:, 1],
    )
    increments = np.zeros((tiles, len(times) - 1, 2, pairs))
    np.add.at(increments, (tile, steps, (sizes < 0).astype(int), pair), np.abs(sizes))
    return increments
