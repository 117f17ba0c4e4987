"""Brownian moves in batches of antithetic paths, turned so that the most even numbers matter most.

`Noise` gives its first Sobol coordinates to a Brownian bridge, which suits a payoff at the end. An exposure
is read at many times, so what matters most is the principal components of the path's correlations at those
times. Any rotation of independent normals leaves their law as it is, so the bridge's leading directions are
turned onto the components.
"""

from collections.abc import Iterator

import numpy as np

from densiq.base.arrays import Floats, Ints
from densiq.base.checkpoints import checkpoint
from densiq.base.jit import compiled
from densiq.credit.paths.timeline import SAME_TIME, distinct_times
from densiq.formulas.lanes import LANES, PAIRS
from densiq.simulation.noise import Noise

# Tiles in a batch: enough to hide the cost of a call, and few enough to stay in the cache.
TILES = 4
WIDTH = TILES * LANES
# So many components are found from so many of the times at most. Both are empirical.
_COMPONENTS, _MOST_TIMES = 16, 64


def batches(correlation: Floats, dates: Floats, times: Floats, *, seed: int) -> Iterator[Floats]:
    """Moves between `dates` by noise, step and lane, without end. Antithetic twins come second.

    The components are those at `times`. With none, the bridge stays as it is.
    """
    noise = Noise(correlation, dates, seed=seed, sobol=True)
    rotation = _rotation(dates, times) if len(times) else None
    moves = np.empty((len(correlation), len(dates) - 1, WIDTH))
    while True:
        checkpoint()
        tiles = noise.draw(TILES)[0]
        if rotation:
            (left, right), by_step = rotation, tiles.reshape(TILES, len(dates) - 1, -1)
            tiles += (left @ (right @ by_step)).reshape(tiles.shape)
        _mirror(tiles, moves)
        yield moves


def _components(dates: Floats, times: Floats) -> Floats:
    """By step, in its standard normal, and then by falling variance."""
    times = times[times > SAME_TIME]
    times = distinct_times(times[:: -(len(times) // _MOST_TIMES + 1)])
    loadings = np.sqrt(np.diff(dates)[:, None] / times) * (dates[1:, None] < times + SAME_TIME)
    weights = np.linalg.eigh(loadings.T @ loadings)[1][:, ::-1]
    return np.asarray(np.linalg.qr(loadings @ weights[:, :_COMPONENTS])[0])


def _rotation(dates: Floats, times: Floats) -> tuple[Floats, Floats]:
    """Moves gain `left @ right` times themselves. It is a Householder reflection for each component."""
    deviations, wanted = np.sqrt(np.diff(dates))[:, None], _components(dates, times)
    leading = Noise(np.eye(1), dates, seed=0, sobol=True).axes(0)[0, :, 0] / deviations
    left, right = np.zeros(wanted.shape), np.zeros(wanted.T.shape)
    for at in range(len(right)):
        reached = leading[:, at] + left @ (right @ leading[:, at])
        # Either sign serves, and this one cannot cancel.
        mirror = reached + np.copysign(1.0, reached @ wanted[:, at]) * wanted[:, at]
        mirror /= np.linalg.norm(mirror)
        right[at] = mirror + mirror @ left @ right
        left[:, at] = -2 * mirror
    return left * deviations, right / deviations.T


@compiled
def _mirror(tiles: Floats, moves: Floats) -> None:
    for noise in range(len(moves)):
        for step in range(moves.shape[1]):
            for tile in range(TILES):
                drawn, lanes = tiles[tile, step, noise], moves[noise, step, tile * PAIRS :]
                for pair in range(PAIRS):
                    lanes[pair], lanes[TILES * PAIRS + pair] = drawn[pair], -drawn[pair]


@compiled
def merged_moves(moves: Floats, places: Ints) -> Floats:
    """The moves between some of their dates."""
    merged = np.zeros((len(moves), len(places) - 1, moves.shape[2]))
    for noise in range(len(moves)):
        for step in range(len(places) - 1):
            for part in range(places[step], places[step + 1]):
                total, move = merged[noise, step], moves[noise, part]
                for lane in range(len(total)):
                    total[lane] += move[lane]
    return merged
