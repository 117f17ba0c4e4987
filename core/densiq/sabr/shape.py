"""The rough shape of a SABR law: always positive, with the right kind of tails.

It places the grid, and the projection takes its tails from it. It is the leading term of the density at
short expiries. Below, F is the shifted forward, f its value today, and the expiry is the unit of time.

1. Vol of vol. In z = integral of dF / (alpha F^beta), the likeliest path to z ends with the vol at alpha I,
   and has Hagan's length d:

       I = sqrt(1 + 2 rho nu z + nu^2 z^2),   d = integral of dz / I,   density of z = n(d) / I^(3/2).

   One power of I is dz / dd. The other half keeps the mean at 0: to first order z = d + rho nu d^2 / 2,
   and the weight 1 - rho nu d / 2 cancels that drift. At beta = 0 this is the whole shape.

2. Correlation. Ito's formula gives z the drift -c (vol / alpha)^2 / 2, with c = beta alpha F^(beta - 1).
   For c frozen halfway, Girsanov's weight of the path is the exponential of

       -c (z - rho (I - 1) / nu) / (2 (1 - rho^2)) = -c z / 2 + c rho nu z^2 / (2 (I + 1 + rho nu z)).

   The first term is CEV's (F / f)^(-beta / 2). The second is `lean` in `_path`.

3. Absorption. At nu = 0, y = F^(1 - beta) / (alpha (1 - beta)) is a Bessel process. With
   mu = 1 / (2 (1 - beta)) and u = y y0, its density is y (y0 / y)^mu exp(-(y^2 + y0^2) / 2) I_mu(u).
   Debye's form of the Bessel function, with r = mu / u and R = sqrt(1 + r^2), makes that

       n(z) (F / f)^(-beta / 2) exp(mu r (1 / (R + 1) - asinh(r) / r)) / sqrt(R).

   It errs by about 1 / (8 u), and by 1 / (12 mu) at the floor. At beta = 1 it is the lognormal law
   exactly. The atom is the incomplete gamma function Q(mu, y0^2 / 2). With vol of vol, this clock runs
   at the path's mean variance, I z / d, which is exact at rho = 0.

Only the form matters: `laws.tails` rescales each tail to the method's own prices.
"""

import math
from typing import NamedTuple

import numpy as np

from densiq.base.arrays import Floats
from densiq.base.jit import compiled
from densiq.laws.approximation import STEP, Approximation
from densiq.sabr.model import SabrForward

# Power-law tails want geometric nodes. A cell spans at most this many steps' worth of its distance
# from the floor, or from the forward. Empirical.
GROWTH = 3.0
# The grid ends where options are worth less than this many deviations, near the rounding of a unit mass...
NEGLIGIBLE = 1e-13
# ...or at these multiples of the shifted forward, since some SABR tails never become negligible.
# Mass below NEAREST counts as absorbed, which moves a price by at most NEAREST forwards times that mass.
NEAREST, FARTHEST = 1e-5, 1e7
WIDEST = 1e10  # the same for an unbounded forward, in deviations
# At a high beta, the mass below NEAREST is not small beside the atom, with which it would be counted.
HIGH_BETA, NEAREST_AT_HIGH_BETA = 0.75, 1e-9
# Past this distance the Gaussian turns into a power law, so that the shape never underflows. Its
# exponent keeps its value and slope there, where the density is 2e-11 of its peak.
KNEE = 7.0
MAX_SIDE = 20_000
# A put struck at the floor is worth nothing. One worth more than this many deviations has leaked.
_LEAK = 1e-12
# A Gaussian's density is below 1e-17 of its peak this many deviations out.
_GAUSSIAN_REACH = 9


class SabrShape(NamedTuple):
    """The `Shape` of `laws.approximation`."""

    process: SabrForward

    @property
    def forward(self) -> float:
        return self.process.forward

    @property
    def floor(self) -> float:
        return self.process.floor

    def grid(self, step: float, low: float, high: float) -> tuple[Floats, Floats]:
        return grid_and_shape(self.process, step, low, high)

    def ordinates(self, x: Floats) -> Floats:
        return shape_at(self.process, x)

    def raw_grid(self, approximation: Approximation, lowest: float) -> Floats | None:
        """A series around the normal law knows no floor, so it gets the grid of that law."""
        process, deviation = self.process, self.process.deviation
        if (
            not process.beta
            or not abs(approximation.time_value(np.array([self.floor]))[0]) > _LEAK * deviation
        ):
            return None
        alpha = deviation / math.sqrt(process.expiry)
        normal = process._replace(beta=0.0, alpha=alpha, nu=0.0, theta=process.theta * alpha / process.alpha)
        reach = _GAUSSIAN_REACH * deviation
        return grid_and_shape(normal, STEP / 2, lowest - reach, process.forward + reach)[0]


@compiled
def without_reversion(process: SabrForward) -> tuple[float, float]:
    """The alpha and nu of plain SABR with about the same mean variance and variance of variance.

    alpha is the root mean square of the mean vol, theta + (alpha - theta) exp(-kappa t). With x = kappa T,
    reversion scales the variance of the vol's average by 1 - 3 x / 4 for small x, and by 3 / x^2 for
    large. The divisor of nu^2 has both limits.
    """
    decay = process.kappa * process.expiry
    if decay < 1e-8:
        return process.alpha, process.nu
    gap, theta = process.alpha - process.theta, process.theta
    once, twice = -math.expm1(-decay) / decay, -math.expm1(-2 * decay) / (2 * decay)
    alpha = math.sqrt(theta * theta + 2 * theta * gap * once + gap * gap * twice)
    return alpha, process.nu / math.sqrt(1 + 0.75 * decay + decay * decay / 3)


@compiled
def stretch_at(z: float, rho: float, nu: float) -> float:
    """I, the vol at the end of the likeliest path to z, over today's."""
    lean = nu * z + rho
    return math.sqrt(lean * lean + (1 - rho * rho))


@compiled
def hagan_distance(z: float, rho: float, nu: float) -> tuple[float, float]:
    """The integral of dz / I, and I."""
    lean, stretch = nu * z + rho, stretch_at(z, rho, nu)
    if abs(nu * z) < 1e-6:
        return z * (1 - 0.5 * rho * nu * z), stretch
    ratio = (stretch + lean) / (1 + rho) if lean > 0 else (1 - rho) / (stretch - lean)
    return math.log(ratio) / nu, stretch


@compiled
def hagan_z(distance: float, rho: float, nu: float) -> float:
    """The inverse of `hagan_distance`."""
    turn = nu * distance
    if abs(turn) < 1e-6:
        return distance * (1 + 0.5 * rho * turn)
    return (math.sinh(turn) + 2 * rho * math.sinh(0.5 * turn) ** 2) / nu


@compiled
def point_at(process: SabrForward, distance: float) -> float:
    """The forward's value at a Hagan distance, or the floor if that comes first."""
    deviation, nu, vol = scales(process)
    z, power = hagan_z(distance, process.rho, nu), 1 - process.beta
    if vol == 0:
        return process.forward + deviation * z
    log_ratio = math.log1p(max(power * vol * z, -1.0)) / power if power > 1e-12 else vol * z
    return (process.forward + process.shift) * math.exp(min(log_ratio, 200.0)) - process.shift


@compiled
def distance_to(process: SabrForward, constants: tuple[float, float, float], x: float) -> float:
    """The inverse of `point_at`, given the process's `scales`. NaN below the floor."""
    deviation, nu, vol = constants
    z = (x - process.forward) / deviation
    if vol > 0:
        z = box_cox(1 - process.beta, math.log((x + process.shift) / (process.forward + process.shift))) / vol
    return hagan_distance(z, process.rho, nu)[0]


@compiled
def box_cox(power: float, log_ratio: float) -> float:
    """(ratio^power - 1) / power."""
    return math.expm1(power * log_ratio) / power if abs(power) > 1e-12 else log_ratio


@compiled
def scales(process: SabrForward) -> tuple[float, float, float]:
    """Over the whole expiry: the forward's deviation, nu, and the lognormal vol."""
    alpha, nu = without_reversion(process)
    root, level = math.sqrt(process.expiry), process.forward + process.shift
    deviation = alpha * root * (level**process.beta if process.beta > 0 else 1.0)
    return deviation, nu * root, deviation / level if process.beta > 0 else 0.0


@compiled
def _path(z: float, rho: float, nu: float, drift: float) -> tuple[float, float, float, float]:
    """The likeliest path to z: its length, last vol, mean variance, and the logarithm of its weight.

    The weight holds the part of the CEV `drift` that correlation adds, kept from growing without bound.
    """
    distance, stretch = hagan_distance(z, rho, nu)
    far = abs(distance)
    lean = 0.5 * drift * rho * nu * z * z / max(stretch + 1 + rho * nu * z, 1e-9)
    cost = 0.5 * far * far if far < KNEE else KNEE * KNEE * (0.5 + math.log(far / KNEE))
    variance = stretch * z / distance if far > 0 else 1.0
    return distance, stretch, variance, lean / (1 + max(lean, 0.0)) - cost


@compiled
def _point(
    process: SabrForward, constants: tuple[float, float, float], x: float
) -> tuple[float, float, float]:
    """The shape at x, the local deviation there, and the distance in deviations."""
    deviation, nu, vol = constants
    beta = process.beta
    if beta == 0:
        distance, stretch, _, exponent = _path((x - process.forward) / deviation, process.rho, nu, 0.0)
        local = deviation * stretch
        return math.exp(exponent) / (local * math.sqrt(2 * math.pi * stretch)), local, distance

    ratio = (x + process.shift) / (process.forward + process.shift)
    log_ratio = math.log(ratio)
    grown = math.exp((1 - beta) * log_ratio) if beta < 1 else 1.0
    z = (log_ratio if beta > 1 - 1e-6 else (grown - 1) / (1 - beta)) / vol
    distance, stretch, variance, exponent = _path(z, process.rho, nu, 2 * beta * vol / (1 + grown))
    # Step 3, in which mu r = spread / 4. Below r = 0.02, asinh(r) / r is its series to 1e-8.
    spread = vol * vol * variance / grown
    r = 0.5 * (1 - beta) * spread
    radius = math.sqrt(1 + r * r)
    bessel = 0.25 * spread * (1 / (radius + 1) - (math.log(r + radius) / r if r > 0.02 else 1 - r * r / 6))
    exponent += bessel - 0.5 * beta * log_ratio
    local = deviation * stretch * ratio / grown
    value = math.exp(max(exponent, -400.0)) / (local * math.sqrt(2 * math.pi * stretch * radius))
    return value, local, distance


@compiled
def _atom(process: SabrForward, constants: tuple[float, float, float]) -> float:
    """The probability of absorption, Q(mu, `reach`), by Wilson and Hilferty's normal law for a cube root.

    CEV's Gaussian cost exp(-reach) is then exchanged for the weight of the likeliest path to the floor.
    """
    _, nu, vol = constants
    if process.beta > 1 - 1e-6:
        return 0.0
    mu = 0.5 / (1 - process.beta)
    z = -2 * mu / vol
    _, stretch, variance, exponent = _path(z, process.rho, nu, 2 * process.beta * vol)
    reach = 0.5 * z * z / variance
    score = 3 * math.sqrt(mu) * ((reach / mu) ** (1 / 3) - 1 + 1 / (9 * mu))
    if reach > 100:  # nothing gets there
        return 1e-100
    absorbed = 0.5 * math.erfc(score / math.sqrt(2)) * math.exp(reach + exponent)
    return max(absorbed * math.sqrt(variance / stretch) / stretch, 1e-100)


@compiled
def shape_at(process: SabrForward, x: Floats) -> Floats:
    """The shape's ordinates on given nodes, none of them below the floor."""
    constants = scales(process)
    shape = np.zeros(len(x) + 1)
    for i in range(len(x) - 1, -1, -1):
        if process.beta > 0 and x[i] + process.shift <= 0:
            shape[0], shape[i + 1] = _atom(process, constants), shape[i + 2]
        else:
            shape[i + 1] = _point(process, constants, x[i])[0]
    return shape


@compiled
def _march(process: SabrForward, step: float, side: float, cover: float, x: Floats, shape: Floats) -> int:
    """Place nodes from the forward outwards, some way past `cover`. Returns how many."""
    constants = scales(process)
    deviation, level, bounded = constants[0], process.forward + process.shift, process.beta > 0
    point, past, growth = process.forward, 0.0, min(GROWTH * step, 0.5)
    step = stride = step / math.sqrt(1 + min(constants[1] ** 2 / 4, 8.0))  # vol of vol sharpens the peak
    nearest = NEAREST_AT_HIGH_BETA if HIGH_BETA < process.beta < 1 else NEAREST
    for count in range(len(x)):
        value, local, distance = _point(process, constants, point)
        x[count], shape[count] = point, value
        away = abs(point - process.forward)
        if bounded and point + process.shift < nearest * level and count + 1 < len(x):
            x[count + 1], shape[count + 1] = 0.0 - process.shift, value
            return count + 2
        if side * (point - cover) > 0:
            past += step
        # A floor gathers mass that the density just above it does not show.
        spent = value * away * away < NEGLIGIBLE * deviation and (side > 0 or abs(distance) > KNEE)
        if past > 2 and (spent or away > (FARTHEST * level if bounded else WIDEST * deviation)):
            return count + 1
        # The last node's stride, so that the next node need not wait for this one's logarithms.
        span, stride = stride * local, step * (1 + 0.5 * max(abs(distance) - KNEE, 0.0))
        most = growth * (point + process.shift if bounded else away + deviation)
        # Blended, not switched, so that nodes and prices move smoothly with the parameters.
        point += side * span * most / math.sqrt(span * span + most * most)
    return len(x)


@compiled
def grid_and_shape(process: SabrForward, step: float, low: float, high: float) -> tuple[Floats, Floats]:
    """Nodes that cover the law and [low, high], one of them the forward, and the shape's ordinates."""
    for nodes in (30 / step, 400 / step):  # the first nearly always does, and is far cheaper to allocate
        room = np.empty((4, min(int(nodes), MAX_SIDE)))
        left = _march(process, step, -1.0, low, room[0], room[1]) - 1
        right = _march(process, step, 1.0, high, room[2], room[3])
        if max(left + 1, right) < room.shape[1]:
            break
    x, shape = np.empty(left + right), np.zeros(left + right + 1)
    for i in range(left):
        x[i], shape[i + 1] = room[0, left - i], room[1, left - i]
    for i in range(right):
        x[left + i], shape[left + i + 1] = room[2, i], room[3, i]
    if process.beta > 0 and x[0] + process.shift <= 0:
        shape[0] = _atom(process, scales(process))
    return x, shape
