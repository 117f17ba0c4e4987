"""A positive law, bent smoothly until it explains the quotes.

    density = prior exp(g),
    g(u) = a + b u + (1 + (t / WING)^2)^(3/2) sum_k spectrum_k theta_k cos(omega_k u)

t counts the prior's deviations from the forward, and u = WING asinh(t / WING). With independent Gaussian
theta, the sum is a Matern process, in a basis of cosines. a and b keep the mass and
the forward. The fit is the most probable theta, by Levenberg's method on the logarithms of prices.
An exponential has no zeros, so no hole can open that the quotes do not force.
"""

from typing import NamedTuple

import numpy as np
import scipy

from densiq.base.arrays import Floats, Ints, median
from densiq.base.checkpoints import checkpoint
from densiq.base.jit import compiled
from densiq.laws import grid, integrals
from densiq.laws.integrals import CALL, MASS_BELOW, PUT
from densiq.laws.repricing import deviation_steps

# The next six numbers are empirical: `python -m benchmarks left_out` is their measure.
WAVES = 32
LENGTH, DECAY = 0.5, 2.0  # the spectrum is (1 + (LENGTH omega)^2)^(-DECAY / 2)
WING = 1.5  # past this many deviations a model errs by more, and more slowly
CORE, MARGIN = 2.0, 1.5  # g is level beyond the quotes or this core, plus this margin
# A price's miss of its edge costs this many times more than the same distance from its mid.
EDGE_STIFFNESS = 30.0

_KEPT = 2  # a and b come first among the coefficients, and the mass and the forward among the measures
_MOST_STEPS, _MOST_RETRIES = 40, 14
_LARGEST_EXPONENT = 200.0


class Aims(NamedTuple):
    """For each log price, less that of its mid: its deviation, and the edges that it should stay within."""

    deviations: Floats
    low: Floats
    high: Floats


class Point(NamedTuple):
    """The misses of the log mids and their slopes in theta, once a and b have kept the mass and forward.

    To first order a and b do so by moving `upkeep` @ (1, the change in theta).
    """

    coefficients: Floats
    misses: Floats
    slopes: Floats
    upkeep: Floats

    @property
    def theta(self) -> Floats:
        return self.coefficients[_KEPT:]


class Tilt:
    """The laws that a positive prior can be bent into, and their prices at the quotes' `nodes`."""

    def __init__(self, x: Floats, prior: Floats, forward: float, nodes: Ints, mids: Floats) -> None:
        self._x, self._prior, self._log_mids = x, prior, np.log(mids)
        self._nodes, self._centre = nodes, int(grid.nearest(x, np.array([forward]))[0])
        self._basis = _basis(x, prior, self._centre, nodes)

    def start(self) -> Point:
        return self._at(np.zeros(len(self._basis)))

    def ordinates(self, point: Point) -> Floats:
        return self._bent(self._moved(point, np.zeros_like(point.theta)))

    def fit(self, point: Point, aims: Aims, amplitude: float, *, resolution: float, robust: bool) -> Point:
        """Descend from `point` until a step promises less than `resolution`, in units of chi-square.

        `amplitude` is the deviation of theta. If `robust`, each step discounts the misses far above the
        median, by Cauchy's weights.
        """
        damping = 0.0
        for _ in range(_MOST_STEPS):
            checkpoint()
            weights = aims.deviations**-2.0
            if robust:
                squares = weights * point.misses**2
                weights = weights / (1 + squares / (9 * max(median(squares), 1.0)))
            cost = _cost(point, aims, weights, amplitude)
            # Damping shortens a step where the quotes say least: in the tails, where it bends most.
            for _ in range(_MOST_RETRIES):
                step, promised = _newton_step(point, aims, weights, amplitude, damping)
                trial = self._at(self._moved(point, step))
                if _cost(trial, aims, weights, amplitude) < cost - 0.1 * promised + resolution:
                    break
                damping = max(10 * damping, 3 / amplitude**2)
            else:
                return point
            point, damping = trial, damping / 5
            if promised < resolution:
                break
        return point

    def _moved(self, point: Point, step: Floats) -> Floats:
        upkeep = point.upkeep[:, 0] + point.upkeep[:, 1:] @ step
        return np.asarray(point.coefficients + np.concatenate([upkeep, step]))

    def _bent(self, coefficients: Floats) -> Floats:
        exponents = (coefficients @ self._basis).clip(-_LARGEST_EXPONENT, _LARGEST_EXPONENT)
        return np.asarray(self._prior * np.exp(exponents))

    def _at(self, coefficients: Floats) -> Point:
        ordinates = self._bent(coefficients)
        misses, slopes, upkeep = _linearised(self._x, ordinates, self._basis, self._centre, self._nodes)
        return Point(coefficients, misses - self._log_mids, slopes, upkeep)


def _basis(x: Floats, prior: Floats, centre: int, nodes: Ints) -> Floats:
    """A row of ordinates for each of a, b, the waves, and last the atom, which may also move alone."""
    t = np.concatenate([[0.0, 0.0], np.cumsum(deviation_steps(integrals.accumulate(x, prior)))])
    u = WING * np.arcsinh((t - t[centre + 1]) / WING)
    low, high = min(u[nodes[0] + 1], -CORE) - MARGIN, max(u[nodes[-1] + 1], CORE) + MARGIN
    u = u.clip(low, high)
    omega = np.pi / (high - low) * np.arange(WAVES)
    spectrum = (1 + (LENGTH * omega) ** 2) ** (-DECAY / 2)
    basis = np.zeros((_KEPT + WAVES + 1, len(prior)))
    basis[0], basis[1], basis[-1, 0] = 1.0, u, 1.0
    waves = np.cos(np.outer(omega, u - low)) * np.cosh(u / WING) ** 3
    basis[_KEPT:-1] = waves * (spectrum / np.sqrt(spectrum @ spectrum))[:, None]
    return basis


@compiled
def _linearised(
    x: Floats, ordinates: Floats, basis: Floats, centre: int, nodes: Ints
) -> tuple[Floats, Floats, Floats]:
    """The log prices, their slopes and the upkeep, as in a `Point`."""
    count, size = len(nodes), len(basis)
    # Column 0 holds the log mass, log(call / put) at the forward and the log prices; the rest, their slopes.
    logs = np.empty((_KEPT + count, 1 + size))
    base, change = integrals.accumulate(x, ordinates), np.empty(len(ordinates))
    logs[0, 0], logs[1, 0] = np.log(base[MASS_BELOW, -1]), np.log(base[CALL, centre] / base[PUT, centre])
    for k in range(size):
        for i in range(len(ordinates)):
            change[i] = ordinates[i] * basis[k, i]
        table = integrals.accumulate(x, change)
        logs[0, k + 1] = table[MASS_BELOW, -1] / base[MASS_BELOW, -1]
        logs[1, k + 1] = table[CALL, centre] / base[CALL, centre] - table[PUT, centre] / base[PUT, centre]
        for j, i in enumerate(nodes):
            row = CALL if i >= centre else PUT
            logs[_KEPT + j, k + 1] = table[row, i] / max(base[row, i], 1e-300)
    for j, i in enumerate(nodes):
        logs[_KEPT + j, 0] = np.log(max(base[CALL if i >= centre else PUT, i], 1e-300))

    prices, slopes = np.empty(count), np.empty((count, size - _KEPT))
    upkeep = np.empty((_KEPT, 1 + size - _KEPT))
    determinant = logs[0, 1] * logs[1, 2] - logs[0, 2] * logs[1, 1]
    for k in range(1 + size - _KEPT):
        column = k + _KEPT if k else 0
        a = upkeep[0, k] = (logs[0, 2] * logs[1, column] - logs[1, 2] * logs[0, column]) / determinant
        b = upkeep[1, k] = (logs[1, 1] * logs[0, column] - logs[0, 1] * logs[1, column]) / determinant
        for j in range(count):
            value = logs[_KEPT + j, column] + a * logs[_KEPT + j, 1] + b * logs[_KEPT + j, 2]
            if k:
                slopes[j, k - 1] = value
            else:
                prices[j] = value
    return prices, slopes, upkeep


def _outside(point: Point, aims: Aims) -> Floats:
    return point.misses - np.minimum(np.maximum(point.misses, aims.low), aims.high)


def _cost(point: Point, aims: Aims, weights: Floats, amplitude: float) -> float:
    squares = point.misses**2 + (EDGE_STIFFNESS * _outside(point, aims)) ** 2
    return float(weights @ squares + point.theta @ point.theta / amplitude**2)


def _newton_step(
    point: Point, aims: Aims, weights: Floats, amplitude: float, damping: float
) -> tuple[Floats, float]:
    """The change in theta, and the fall in cost that it promises."""
    outside, slopes = _outside(point, aims), point.slopes
    gradient = (weights * (point.misses + EDGE_STIFFNESS**2 * outside)) @ slopes + point.theta / amplitude**2
    curvature = (slopes.T * (weights * (1 + EDGE_STIFFNESS**2 * (outside != 0)))) @ slopes
    curvature.flat[:: len(curvature) + 1] += amplitude**-2 + damping + 1e-15 * curvature.trace()
    step = scipy.linalg.lapack.dgesv(curvature, -gradient)[2]  # NumPy's wrapper costs more than the solve
    return step, float(-gradient @ step)
