"""Expectations under a law, as weighted sums."""

import math

import numpy as np
from numpy.typing import ArrayLike

from densiq.base.arrays import Floats
from densiq.laws.law import Law

# Exact for a payoff of degree 10 in each cell, and good to rounding for an annuity mapping.
_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(6)


def rule(law: Law, breaks: ArrayLike) -> tuple[Floats, Floats]:
    """Points and their probabilities, for payoffs that are smooth between `breaks`. The atom is first."""
    edges = np.union1d(law.x, np.clip(breaks, law.x[0], law.x[-1]))
    halves = 0.5 * np.diff(edges)[:, None]
    points = (edges[:-1, None] + halves * (1 + _POINTS)).ravel()
    masses = (halves * _WEIGHTS).ravel() * law.pdf(points)
    return np.append(law.x[0], points), np.append(law.absorbed_mass, masses)


def deviation(at_the_money: float) -> float:
    """The standard deviation of the Gaussian law that has this at-the-money time value."""
    return math.sqrt(2 * math.pi) * at_the_money
