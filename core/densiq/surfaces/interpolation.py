"""Laws between two expiries, by averaging quantile functions: Q = (1 - w) Q_early + w Q_late.

Convex order is an order of integrated quantile functions, which are linear in w. So each such law is a
true one, and they rise with w at every strike. Its option prices are the infimal convolution

    price(K) = min of (1 - w) price_early(a) + w price_late(b) over (1 - w) a + w b = K.

That is exact for normal laws. For lognormal ones the geometric average is, but it can break the order.
So the gap is first halved at geometric averages, each used only if it is measured to lie in order.
A skewed law is no lognormal one, so the quantiles are displaced by as much as keeps the variance even.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from densiq.base import checks
from densiq.base.arrays import Floats
from densiq.base.checkpoints import checkpoint
from densiq.base.errors import Notice
from densiq.base.jit import compiled
from densiq.base.presenting import Chart, Presentable, Summary, Table, picked
from densiq.calibration.terms import Terms
from densiq.laws import integrals
from densiq.laws.law import Law
from densiq.smiles.prices import Prices, usual_vol
from densiq.surfaces.order import ROUNDING, Frame, at_the_money, residual, tabulated
from densiq.surfaces.overview import PLOTTED_LEVELS, curve_between

# Over a gap g in lognormal deviation s, the plain average tilts vols by g^2 / 8s of themselves a deviation.
NEGLIGIBLE_TILT = 5e-4
MAX_HALVINGS = 8
# Halfway, a geometric average's vol at the money may be off its line by the smiles' default tolerance.
UNEVEN = 1e-3
# Deviations within this share of each other are level, and so cannot tell the weight.
LEVEL_GAP = 1e-6
NEARLY_PLAIN = 1e3  # a displacement at which the geometric average is the plain one to a thousandth
LEVELS = ndtr(np.linspace(-7.6, 7.6, 761))  # as far out as double precision tells levels from 1
FARTHEST = 1e200  # beyond every law, so no price changes, yet short of overflow
BISECTIONS = 100  # enough to take the widest grid to rounding


@dataclass(frozen=True, slots=True)
class Blend:
    """A quantile average of two laws of the moneyness. An `early` of None is today's: a point mass."""

    early: Law | None
    late: Law
    weight: float

    def tails(self, points: Floats) -> tuple[Floats, Floats]:
        """The mass beyond each point, seen from the forward, and its time value."""
        late, weight = self.late, self.weight
        if self.early is not None and 0 < weight < 1:
            return _convolve(tabulated(self.early), tabulated(late), late.forward, weight, points)
        if self.early is None:
            law, scale, points = late, weight, late.forward + (points - late.forward) / weight
        else:
            law, scale = (late if weight else self.early), 1.0
        masses = np.where(points < law.forward, law.cdf(points), law.digital(points))
        return masses, scale * law.time_value(points)

    def quantile(self, levels: ArrayLike) -> Floats:
        early = self.late.forward if self.early is None else self.early.quantile(levels)
        return (1 - self.weight) * early + self.weight * self.late.quantile(levels)


@dataclass(frozen=True, slots=True, eq=False, repr=False)
class Interpolated(Presentable):
    """The underlying at an expiry that need not be quoted."""

    _PRINTS_TABLE = False

    expiry: float
    forward: float
    discount_factor: float
    shift: float
    warnings: tuple[Notice, ...]
    _frame: Frame
    _blend: Blend

    def prices(self, strikes: ArrayLike) -> Prices:
        """There is no model here, so there is no error estimate."""
        strikes = checks.vector("strikes", strikes)
        terms = Terms(self.forward, self.expiry, self.shift, self.discount_factor, floored=False)
        return Prices(terms, strikes, self.time_value(strikes), None, self.warnings)

    def time_value(self, strikes: ArrayLike) -> Floats:
        """Undiscounted puts below the forward and calls from it on."""
        moneyness = self._moneyness(checks.vector("strikes", strikes))
        return self._frame.unit * self._blend.tails(moneyness)[1]

    def cdf(self, points: ArrayLike) -> Floats:
        """The probability of ending at or below each point."""
        moneyness = self._moneyness(checks.vector("points", points))
        masses = self._blend.tails(moneyness)[0]
        return np.where(moneyness < self._frame.centre, masses, 1 - masses)

    def quantile(self, levels: ArrayLike) -> Floats:
        return self._frame.strikes(self._blend.quantile(levels))

    def _summary(self) -> Summary:
        return picked(self, "expiry", "forward", "discount_factor", "shift")

    def _table(self) -> Table:
        return curve_between(self.prices, *self.quantile(PLOTTED_LEVELS))

    def _chart(self) -> Chart:
        return Chart(self._table(), "strikes", (usual_vol(self.forward),))

    def _moneyness(self, strikes: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.clip(self._frame.moneyness(strikes), -FARTHEST, FARTHEST)


def between(early: Law | None, late: Law, share: float, *, natural: float, displacement: float) -> Blend:
    """The law a `share` of the way in time, over which at-the-money variance grows evenly.

    That variance is of the `natural` displaced lognormal law. Quantiles plus `displacement` are averaged
    geometrically. An infinite one gives the plain average.
    """
    near, far = end_deviations(early, late, natural)
    if early is not None and far - near <= LEVEL_GAP * far:
        return Blend(early, late, share)
    price = _price_at_the_money(math.sqrt((1 - share) * near**2 + share * far**2), natural)
    below, above, low, high = early, late, 0.0, 1.0
    for _ in range(MAX_HALVINGS):
        checkpoint()
        gap, deviation = (high - low) * (far - near), near + high * (far - near)
        if gap**2 <= 8 * NEGLIGIBLE_TILT * deviation * (1 + displacement):
            break
        middle = 0.5 * (low + high)
        rung = _geometric(early, late, middle, displacement)
        if not (residual(rung, above) <= ROUNDING and (below is None or residual(below, rung) <= ROUNDING)):
            break
        if price <= at_the_money(rung):
            above, high = rung, middle
        else:
            below, low = rung, middle
    return _worth(price, below, above)


def _worth(price: float, early: Law | None, late: Law) -> Blend:
    """The plain average of two laws that has this price at the money."""
    if early is None:
        return Blend(early, late, min(price / at_the_money(late), 1.0))
    money = np.array([late.forward])

    def excess(weight: float) -> float:
        return float(Blend(early, late, weight).tails(money)[1][0]) - price

    if excess(0.0) >= 0:
        return Blend(early, late, 0.0)
    if excess(1.0) <= 0:
        return Blend(early, late, 1.0)
    return Blend(early, late, scipy.optimize.brentq(excess, 0.0, 1.0))


def weight_at(share: float, near: float, far: float) -> float:
    """That which blends two deviations into the one whose variance is a `share` of the way between them."""
    return share * (near + far) / (near + math.sqrt((1 - share) * near**2 + share * far**2))


def even_displacement(early: Law | None, late: Law, natural: float) -> float:
    """The least displacement from the `natural` one at which at-the-money variance grows evenly.

    Without it, the logarithms of a heavy left tail would give the laws between most of that tail at once,
    and so higher vols than those of either slice.
    """
    if natural >= NEARLY_PLAIN:
        return natural
    near, far = end_deviations(early, late, natural)
    share = (3 * near + far) / (4 * (near + far))  # of the time, when the deviation is halfway

    def miss(log_displacement: float) -> float:
        displacement = math.exp(log_displacement)
        weight = weight_at(share, *end_deviations(early, late, displacement))
        halfway = _geometric(early, late, weight, displacement)
        return 2 * deviation_at_the_money(halfway, natural) / (near + far) - 1

    least, most = math.log(natural), math.log(NEARLY_PLAIN)
    if abs(first := miss(least)) <= UNEVEN:
        return natural
    aim, last = math.copysign(UNEVEN, first), miss(most)
    if (first - aim) * (last - aim) > 0:
        return natural if abs(first) <= abs(last) else NEARLY_PLAIN
    return math.exp(scipy.optimize.brentq(lambda each: miss(each) - aim, least, most, xtol=1e-7))


def end_deviations(early: Law | None, late: Law, displacement: float) -> tuple[float, float]:
    """At the money, of a period's first law and its last."""
    near = 0.0 if early is None else deviation_at_the_money(early, displacement)
    return near, deviation_at_the_money(late, displacement)


def deviation_at_the_money(law: Law, displacement: float) -> float:
    """The displaced lognormal deviation at the money, in units of moneyness."""
    price, level = at_the_money(law), 1 + displacement
    if level == math.inf:
        return math.sqrt(2 * math.pi) * price
    return 2 * level * float(ndtri(0.5 + 0.5 * price / level))


def _price_at_the_money(deviation: float, displacement: float) -> float:
    """The inverse of `deviation_at_the_money`."""
    if (level := 1 + displacement) == math.inf:
        return deviation / math.sqrt(2 * math.pi)
    return level * math.erf(deviation / (math.sqrt(8) * level))


def _geometric(early: Law | None, late: Law, weight: float, displacement: float) -> Law:
    first = late.forward if early is None else early.quantile(LEVELS)
    second = late.quantile(LEVELS)
    logs = (1 - weight) * np.log1p(first / displacement) + weight * np.log1p(second / displacement)
    x = displacement * np.expm1(logs)
    distinct = np.diff(x, append=np.inf) > 0
    x, levels = x[distinct], LEVELS[distinct]
    masses = np.diff(levels, prepend=levels[0], append=levels[-1])
    widths = integrals.widths(x)
    ordinates = np.append(levels[0] if x[0] == 0 else 0.0, 0.5 * (masses[1:] + masses[:-1])) / widths
    ordinates /= widths @ ordinates
    mean = x[0] + integrals.accumulate(x, ordinates)[integrals.CALL, 0]
    return Frame(0.0, mean, 1.0).normalised(Law(x, ordinates, mean))


@compiled
def _convolve(
    early: tuple[Floats, Floats, Floats],
    late: tuple[Floats, Floats, Floats],
    forward: float,
    weight: float,
    points: Floats,
) -> tuple[Floats, Floats]:
    """The minimum lies where both tails hold the same mass, which bisection finds."""
    masses, prices = np.zeros(len(points)), np.empty(len(points))
    for k, point in enumerate(points):
        upper, best, mass = point >= forward, np.inf, 0.0
        inner, outer = (early[0][0], early[0][-1]) if upper else (early[0][-1], early[0][0])
        a = outer
        for _ in range(BISECTIONS):
            early_mass, early_price = integrals.tail(early[0], early[1], early[2], a, upper)
            b = (point - (1 - weight) * a) / weight
            late_mass, late_price = integrals.tail(late[0], late[1], late[2], b, upper)
            best = min(best, (1 - weight) * early_price + weight * late_price)
            mass = max(mass, min(early_mass, late_mass))
            inner, outer = (a, outer) if early_mass > late_mass else (inner, a)
            a = 0.5 * (inner + outer)
            if a in (inner, outer):
                break
        masses[k], prices[k] = mass, best
    return masses, prices
