"""A law as a Gaussian times a sum of Hermite polynomials, and its prices in closed form.

With x = (strike - centre) / deviation and weights h_n, of which h_0 = 1:

    density = phi(x) sum h_n He_n(x) / deviation
    cdf     = Phi(x) - phi(x) sum_{n >= 1} h_n He_{n-1}(x)
    call    = deviation ((h_1 - x) Phi(-x) + phi(x) (1 + sum_{n >= 2} h_n He_{n-2}(x)))
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from densiq.base import checks, gaussian
from densiq.base.arrays import Floats
from densiq.base.jit import compiled
from densiq.expansion.series import LANDMARKS

# The Gaussian is zero in floating point this many deviations out, where a polynomial could still overflow.
REACH = 39.0


@dataclass(frozen=True, slots=True, eq=False)
class HermiteSeries:
    """A truncated expansion. Its mass is 1, but its density can be negative in the wings.

    `terms[k, n]` is the weight of He_n in the term in epsilon^k. Prices are undiscounted.
    """

    centre: float
    deviation: float
    terms: Floats

    @classmethod
    def from_cumulants(cls, centre: float, cumulants: Floats) -> Self:
        """`cumulants[k, j]` is the coefficient of epsilon^k u^j in the cumulant generating function."""
        deviation = math.sqrt(2 * cumulants[0, 2])
        return cls(float(centre + cumulants[0, 1]), deviation, hermite_terms(cumulants))

    @property
    def mean(self) -> float:
        return self.centre + self.deviation * float(self.terms[:, 1].sum())

    def call(self, strikes: ArrayLike) -> Floats:
        points = checks.vector("strikes", strikes)
        return self.time_value(points) + np.maximum(self.mean - points, 0)

    def put(self, strikes: ArrayLike) -> Floats:
        points = checks.vector("strikes", strikes)
        return self.time_value(points) + np.maximum(points - self.mean, 0)

    def time_value(self, strikes: ArrayLike) -> Floats:
        """Puts below the mean, and calls from it on."""
        return time_values(self.terms, self.centre, self.deviation, checks.vector("strikes", strikes))

    def density(self, points: ArrayLike) -> Floats:
        x, bell = standardise(checks.vector("points", points), self.centre, self.deviation)
        return bell * hermite_sum(self.terms.sum(axis=0), x) / self.deviation

    def cdf(self, points: ArrayLike) -> Floats:
        x, bell = standardise(checks.vector("points", points), self.centre, self.deviation)
        return ndtr(x) - bell * hermite_sum(self.terms.sum(axis=0)[1:], x)

    def landmarks(self) -> Floats:
        return self.centre + self.deviation * LANDMARKS


@compiled
def hermite_terms(cumulants: Floats) -> Floats:
    """Exponentiate the standardised series C: P = exp(C) has k P_k = sum_i i C_i P_{k-i}.

    Each power u^n in P then stands for He_n in the density.
    """
    order = len(cumulants)
    terms = np.zeros((order, 3 * order))
    terms[0, 0] = 1
    unit = 1 / math.sqrt(2 * cumulants[0, 2])
    for k in range(1, order):
        for i in range(1, k + 1):
            scale = i / k
            for j in range(1, i + 3):
                scale *= unit
                if cumulants[i, j] != 0:
                    weight = scale * cumulants[i, j]
                    for n in range(3 * (k - i) + 1):
                        terms[k, n + j] += weight * terms[k - i, n]
    return terms


@compiled
def standardise(points: Floats, centre: float, deviation: float) -> tuple[Floats, Floats]:
    """x and phi(x) at each point."""
    x, bell = np.empty(len(points)), np.empty(len(points))
    for index in range(len(points)):
        x[index] = min(max((points[index] - centre) / deviation, -REACH), REACH)
    for index in range(len(points)):
        bell[index] = gaussian.density(x[index])
    return x, bell


@compiled
def hermite_sum(weights: Floats, x: Floats) -> Floats:
    """sum weights[n] He_n(x), by Clenshaw's recurrence at all points together."""
    total, previous = np.zeros(len(x)), np.zeros(len(x))
    for n in range(len(weights) - 1, -1, -1):
        weight = weights[n]
        for index in range(len(x)):
            latest = total[index]
            total[index] = weight + x[index] * latest - (n + 1.0) * previous[index]
            previous[index] = latest
    return total


@compiled
def time_values(terms: Floats, centre: float, deviation: float, strikes: Floats) -> Floats:
    x, bell = standardise(strikes, centre, deviation)
    return _time_values(terms, deviation, x, bell)


@compiled
def _time_values(terms: Floats, deviation: float, x: Floats, bell: Floats) -> Floats:
    weights = np.zeros(terms.shape[1])
    for k in range(len(terms)):
        for n in range(3 * k + 1):
            weights[n] += terms[k, n]
    values = hermite_sum(weights[2 : 3 * len(terms) - 2], x)
    for index in range(len(x)):
        distance = x[index] - weights[1]
        outward = x[index] if distance >= 0 else -x[index]
        tail = bell[index] * gaussian.mills_ratio(outward) if outward >= 0 else gaussian.cdf(-outward)
        values[index] = deviation * (bell[index] * (1 + values[index]) - abs(distance) * tail)
    return values


@compiled
def time_values_and_errors(
    terms: Floats, centre: float, deviation: float, strikes: Floats
) -> tuple[Floats, Floats]:
    """A martingale's prices without its last two terms, and the size of those two as their error.

    Both terms are waves in the strike, and where one vanishes by symmetry the other still crosses zero.
    So their slope joins in, divided by its wavenumber, as a cosine makes a sine an amplitude.
    """
    x, bell = standardise(strikes, centre, deviation)
    order = len(terms) - 2
    errors, second = hermite_sum(terms[order, 2:], x), hermite_sum(terms[order + 1, 2:], x)
    both = np.empty(terms.shape[1] - 1)
    for n in range(len(both)):
        both[n] = terms[order, n + 1] + terms[order + 1, n + 1]
    slope = hermite_sum(both, x)
    wavenumber_squared = 3.0 * order + 2  # that of the highest polynomial, near the centre
    for index in range(len(x)):
        size = abs(errors[index]) + abs(second[index])
        amplitude = math.sqrt(size**2 + slope[index] ** 2 / (wavenumber_squared + x[index] ** 2))
        errors[index] = deviation * bell[index] * amplitude
    return _time_values(terms[:order], deviation, x, bell), errors
