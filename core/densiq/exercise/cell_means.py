"""A lone factor's drift and variance as its nodes must see them, wherever a step or a dip falls.

The equation gives the curvature: V'' = -2 (dV/dt + drift V') / variance. A second difference is exactly the
mean of V'' under its node's hat function. So the coefficients act by the means of 1 / variance and of
drift / variance under that hat. Read at the node alone, a step would leave an error of first order.
"""

from collections.abc import Callable

import numpy as np

from densiq.base.arrays import Floats

# Simpson's rule on a panel. Each cell begins as one, and a panel that is rough is cut at its points.
_POINTS = np.linspace(0, 1, 9)
_WEIGHTS = np.array([1, 4, 2, 4, 2, 4, 2, 4, 1]) / 24
# A panel is rough if it could move a cell's mean of 1 / variance by this share, or the integral of
# drift / variance, which is a change in the logarithm of V', by this much. They are empirical.
_ROUGH_MEAN, _ROUGH_INTEGRAL = 5e-4, 5e-6
_MOST_CUTS, _MOST_PANELS = 5, 2000


@np.errstate(all="ignore")
def cell_means(coefficients: Callable[[Floats], Floats], nodes: Floats) -> tuple[Floats, Floats]:
    """`coefficients` gives both at any states. Beside a variance of zero, the means are not finite."""
    gaps = np.diff(nodes)
    cells, starts, width = np.arange(len(gaps)), np.zeros(len(gaps)), 1.0
    totals = np.zeros((2, len(nodes)))
    for cuts_left in range(_MOST_CUTS, -1, -1):
        shares = starts[:, None] + width * _POINTS
        drift, variance = coefficients(nodes[cells, None] + gaps[cells, None] * shares)
        values = np.array([1 / variance, drift / variance])
        doubts = np.abs(np.diff(values, 4)).max(axis=-1) * width * _POINTS[1]
        rough = (doubts[0] > _ROUGH_MEAN * values[0].mean(axis=-1)) | (
            doubts[1] * gaps[cells] > _ROUGH_INTEGRAL
        )
        if not cuts_left or rough.sum() > _MOST_PANELS:
            rough[:] = False
        for side, hat in enumerate((1 - shares, shares)):
            integrals = (values * hat) @ _WEIGHTS * width * gaps[cells]
            np.add.at(totals.T, cells[~rough] + side, integrals.T[~rough])
        if not rough.any():
            break
        cells, starts = cells[rough].repeat(len(_POINTS) - 1), shares[rough, :-1].ravel()
        width *= _POINTS[1]
    return totals[1] / totals[0], np.convolve(gaps, [0.5, 0.5]) / totals[0]
