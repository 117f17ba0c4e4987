"""The outermost quotes. Nothing lies beyond one to contradict it, and real wings part from any model."""

import numpy as np

from densiq.base.arrays import Bools, Floats
from densiq.calibration.quotes import Targets
from densiq.calibration.terms import Terms

# An end is judged by its nearest neighbours: at most the first number, and at least the second.
NEIGHBOURS, FEWEST_NEIGHBOURS = 5, 4
# It may bend more than they do by this share of their sharpest bend, and then stray by this share of the vol.
# Both are empirical: they are about the least that pass every end of 202 public smiles.
EXTRA_BEND, STRAY = 0.25, 0.02


def sound_ends(targets: Targets, terms: Terms) -> Bools:
    """Marks the outermost quotes, unless they hold arbitrage with their neighbours."""
    ends, first = np.zeros(len(targets.strikes), bool), _first_at_each_strike(targets)
    if np.count_nonzero(first) < 3:
        return ends
    strikes, mids = targets.strikes[first], targets.mid[first]
    puts = (mids + np.maximum(strikes - terms.forward, 0))[:3].tolist()
    calls = (mids + np.maximum(terms.forward - strikes, 0))[-3:].tolist()
    below, above = _slopes(strikes[:3].tolist(), puts), _slopes(strikes[-3:].tolist(), calls)
    from_floor = puts[0] / (strikes[0] - terms.floor) if strikes[0] > terms.floor else np.inf
    ends[0], ends[-1] = from_floor < below[0] < below[1], above[0] < above[1] < 0
    return ends


def stray_ends(targets: Targets, terms: Terms, rounding: Floats, *, normal: bool) -> list[float]:
    """The outermost strikes whose vols do not continue the curve of their neighbours'.

    That is a curve of `normal` vols in the strike, or else of Black's in its logarithm. `rounding` is the
    most that its last digit can have moved each quote, as a share of the vol.
    """
    first = _first_at_each_strike(targets)
    strikes, mids = targets.strikes[first], targets.mid[first]
    if len(strikes) <= FEWEST_NEIGHBOURS:
        return []
    vols = terms.implied_vols(strikes, mids, normal=normal)
    places = strikes if normal else np.log(strikes + terms.shift)
    doubts = (0.5 * (targets.high - targets.low) / targets.scale + rounding)[first]
    stray = []
    for end, wing in ((0, slice(NEIGHBOURS + 1)), (-1, slice(-1, -NEIGHBOURS - 2, -1))):
        distances = np.abs(places[wing] - places[end])
        if _excess(distances.tolist(), vols[wing].tolist(), doubts[wing].tolist()) > STRAY:
            stray.append(float(strikes[end]))
    return stray


def _excess(distances: list[float], vols: list[float], doubts: list[float]) -> float:
    """How far the first vol lies from any curve that the others suggest, as a share of the second.

    Those curves run from the straight line through the next two to the parabolas that bend as the rest do.
    """
    if len(set(distances)) < len(distances):  # two strikes a rounding apart
        return 0.0
    slopes = _slopes(distances, vols)
    bends = [(slopes[i + 1] - slopes[i]) / (distances[i + 2] - distances[i]) for i in range(len(vols) - 2)]
    own = bends.pop(0)
    extra, span = EXTRA_BEND * max(map(abs, bends)), distances[1] * distances[2]
    above, below = (own - max(0.0, *bends) - extra) * span, (min(0.0, *bends) - extra - own) * span
    if max(slopes[1:3]) > 0:  # a skew that falls towards the end may turn, and rise as fast as it fell
        above = min(above, vols[0] - vols[1] - max(slopes[1:]) * distances[1])
    reach = distances[1] / (distances[2] - distances[1])
    return max(above, below) / vols[1] - doubts[0] - (1 + reach) * doubts[1] - reach * doubts[2]


def _slopes(x: list[float], y: list[float]) -> list[float]:
    return [(y[i + 1] - y[i]) / (x[i + 1] - x[i]) for i in range(len(x) - 1)]


def _first_at_each_strike(targets: Targets) -> Bools:
    first = np.ones(len(targets.strikes), bool)
    first[1:] = targets.strikes[1:] > targets.strikes[:-1]
    return first
