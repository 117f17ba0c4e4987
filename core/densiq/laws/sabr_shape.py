"""The rough shape of a SABR law: always positive, with the right kind of tails.

It places the grid, and it is the kernel from which the projection takes its tails. The shape is the
leading term of the heat kernel: Gaussian in Hagan's distance

    d = integral of dF / (alpha F^beta I),   I = sqrt(1 + 2 rho nu z + nu^2 z^2),
    z = integral of dF / (alpha F^beta),

times the Bessel factor that absorption gives a CEV process.
"""

import math

import numpy as np

from densiq.base.arrays import Floats
from densiq.base.jit import kernel
from densiq.models.sabr import SabrForward

# Node spacing, in deviations. A cubic spline through prices is then good to about 1e-7.
STEP = 0.1
# Power-law tails want geometric nodes. A cell spans at most this many steps' worth of its distance
# from the floor, or from the forward.
GROWTH = 2.5
# The grid ends where options are worth less than this many deviations...
NEGLIGIBLE = 1e-13
# ...or at these multiples of the shifted forward, since some SABR tails never become negligible.
NEAREST, FARTHEST = 1e-5, 1e7
# Past this distance the Gaussian turns into a power law, so that the shape never underflows.
KNEE = 7.0
MAX_SIDE = 20_000


@kernel
def without_reversion(process: SabrForward) -> tuple[float, float]:
    """The alpha and nu of plain SABR with about the same mean variance and variance of variance."""
    decay = process.kappa * process.expiry
    if decay < 1e-8:
        return process.alpha, process.nu
    gap, theta = process.alpha - process.theta, process.theta
    once, twice = -math.expm1(-decay) / decay, -math.expm1(-2 * decay) / (2 * decay)
    alpha = math.sqrt(theta * theta + 2 * theta * gap * once + gap * gap * twice)
    return alpha, process.nu / math.sqrt(1 + 0.75 * decay + decay * decay / 3)


@kernel
def hagan_distance(z: float, rho: float, nu: float) -> tuple[float, float]:
    """The integral of dz / I, and I."""
    lean = nu * z + rho
    stretch = math.sqrt(lean * lean + (1 - rho * rho))
    if abs(nu * z) < 1e-6:
        return z * (1 - 0.5 * rho * nu * z), stretch
    ratio = (stretch + lean) / (1 + rho) if lean > 0 else (1 - rho) / (stretch - lean)
    return math.log(ratio) / nu, stretch


@kernel
def _constants(process: SabrForward) -> tuple[float, float, float]:
    """In units of the expiry: the forward's deviation, nu, and the distance to the floor."""
    alpha, nu = without_reversion(process)
    root, level = math.sqrt(process.expiry), process.forward + process.shift
    deviation = alpha * root * (level**process.beta if process.beta > 0 else 1.0)
    if not 0 < process.beta < 1:
        return deviation, nu * root, math.inf
    to_floor = -hagan_distance(-level / (deviation * (1 - process.beta)), process.rho, nu * root)[0]
    return deviation, nu * root, to_floor


@kernel
def _point(process: SabrForward, constants: tuple[float, float, float], x: float) -> tuple[float, float, float]:
    """The shape at x, the local deviation there, and the distance in deviations."""
    deviation, nu, to_floor = constants
    beta, level = process.beta, process.forward + process.shift
    z, exponent, local = (x - process.forward) / deviation, 0.0, deviation
    if beta > 0:
        ratio = (x + process.shift) / level
        log_ratio = math.log(ratio)
        grown = math.exp((1 - beta) * log_ratio)
        z = level / deviation * (log_ratio if beta > 1 - 1e-6 else (grown - 1) / (1 - beta))
        exponent, local = -0.5 * beta * log_ratio, deviation * ratio / grown
    distance, stretch = hagan_distance(z, process.rho, nu)
    far = abs(distance)
    exponent -= 0.5 * far * far if far < KNEE else KNEE * KNEE * (0.5 + math.log(far / KNEE))
    damping = 1 / stretch
    if to_floor < 1e6:  # Debye's uniform form of the Bessel function of order `mu`
        mu, argument = 0.5 / (1 - beta), to_floor * max(to_floor + distance, 1e-12)
        radius = math.sqrt(argument * argument + mu * mu)
        exponent += mu * (mu / (radius + argument) - math.log((mu + radius) / argument))
        damping *= argument / radius
    local *= stretch
    return math.exp(max(exponent, -400.0)) * math.sqrt(damping / (2 * math.pi)) / local, local, distance


@kernel
def _atom(process: SabrForward, constants: tuple[float, float, float]) -> float:
    """The CEV absorption probability at Hagan's distance: Wilson and Hilferty's incomplete gamma."""
    deviation, nu, to_floor = constants
    if to_floor == math.inf:
        return 0.0
    mu, level = 0.5 / (1 - process.beta), process.forward + process.shift
    score = 3 * math.sqrt(mu) * ((0.5 * to_floor * to_floor / mu) ** (1 / 3) - 1 + 1 / (9 * mu))
    stretch = hagan_distance(-2 * mu * level / deviation, process.rho, nu)[1]
    return max(0.5 * math.erfc(score / math.sqrt(2)) / math.sqrt(stretch), 1e-100)


@kernel
def shape_at(process: SabrForward, x: Floats) -> Floats:
    """The shape's ordinates on given nodes, none of them below the floor."""
    constants = _constants(process)
    shape = np.zeros(len(x) + 1)
    for i in range(len(x) - 1, -1, -1):
        if process.beta > 0 and x[i] + process.shift <= 0:
            shape[0], shape[i + 1] = _atom(process, constants), shape[i + 2]
        else:
            shape[i + 1] = _point(process, constants, x[i])[0]
    return shape


@kernel
def _march(process: SabrForward, step: float, side: float, cover: float, x: Floats, shape: Floats) -> int:
    """Place nodes from the forward outwards, some way past `cover`. Returns how many."""
    constants = _constants(process)
    deviation, level, bounded = constants[0], process.forward + process.shift, process.beta > 0
    point, past, growth = process.forward, 0.0, min(GROWTH * step, 0.5)
    for count in range(len(x)):
        value, local, distance = _point(process, constants, point)
        x[count], shape[count] = point, value
        away = abs(point - process.forward)
        if bounded and point + process.shift < NEAREST * level and count + 1 < len(x):
            x[count + 1], shape[count + 1] = 0.0 - process.shift, value
            return count + 2
        past += step if side * (point - cover) > 0 else 0.0
        # A floor gathers mass that the density just above it does not show.
        spent = value * away * away < NEGLIGIBLE * deviation and (side > 0 or abs(distance) > KNEE)
        if past > 2 and (spent or away > FARTHEST * (level if bounded else deviation)):
            return count + 1
        span = step * local * (1 + 0.5 * max(abs(distance) - KNEE, 0.0))
        most = growth * (point + process.shift if bounded else away + deviation)
        # Blended, not switched, so that nodes and prices move smoothly with the parameters.
        point += side * span * most / math.sqrt(span * span + most * most)
    return len(x)


@kernel
def grid_and_shape(process: SabrForward, step: float, low: float, high: float) -> tuple[Floats, Floats]:
    """Nodes that cover the law and [low, high], one of them the forward, and the shape's ordinates."""
    room = np.empty((4, min(int(200 / step), MAX_SIDE)))
    left = _march(process, step, -1.0, low, room[0], room[1]) - 1
    right = _march(process, step, 1.0, high, room[2], room[3])
    x, shape = np.empty(left + right), np.zeros(left + right + 1)
    for i in range(left):
        x[i], shape[i + 1] = room[0, left - i], room[1, left - i]
    for i in range(right):
        x[left + i], shape[left + i + 1] = room[2, i], room[3, i]
    if process.beta > 0 and x[0] + process.shift <= 0:
        shape[0] = _atom(process, _constants(process))
    return x, shape
