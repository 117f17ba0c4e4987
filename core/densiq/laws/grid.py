"""Grids with nodes where the user needs them: at quoted strikes, and at the ends of ranges."""

import numpy as np

from densiq.base.arrays import Bools, Floats, Ints

# Anchors closer than this share of a cell are one node: the spline could not tell them apart.
SAME_NODE = 1e-7


def through(base: Floats, anchors: Floats, min_cells: int) -> Floats:
    """A grid as fine as `base`, with its ends, that has a node at each anchor inside it.

    Neighbouring anchors get at least `min_cells` cells between them.
    """
    counter = np.arange(len(base), dtype=np.float64)
    inside = np.sort(anchors[(anchors > base[0]) & (anchors < base[-1])])
    points = np.concatenate([base[:1], inside, base[-1:]])
    places = np.interp(points, base, counter)
    distinct = _distinct(places)
    points, places = points[distinct], places[distinct]
    cells = np.maximum(np.ceil(places[1:] - places[:-1] - 1e-9), min_cells).astype(np.int64)
    firsts = np.concatenate([[0], np.cumsum(cells)])
    x: Floats = np.interp(np.interp(np.arange(firsts[-1] + 1), firsts, places), counter, base)
    x[firsts] = points
    return x


def including(base: Floats, anchors: Floats) -> Floats:
    """The user's own nodes, all kept, plus the anchors that are inside and not already among them."""
    inside = np.unique(anchors[(anchors > base[0]) & (anchors < base[-1])])
    places = np.interp(inside, base, np.arange(len(base)))
    new = (np.abs(places - np.round(places)) > SAME_NODE) & _distinct(places)
    return np.union1d(base, inside[new])


def nearest(x: Floats, points: Floats) -> Ints:
    return np.rint(np.interp(points, x, np.arange(len(x)))).astype(np.int64)


def _distinct(places: Floats) -> Bools:
    """Marks each increasing place, counted in cells, that is not the same node as the one before it."""
    return np.asarray(places - np.concatenate([[-1.0], places[:-1]]) > SAME_NODE)
