"""The rough shape of an SVI law, and a grid for it: the `Shape` of `laws.approximation`."""

import math
from collections.abc import Callable

import numpy as np
from scipy.special import ndtr

from densiq.base.arrays import Floats
from densiq.base.gaussian import ROOT_TWO_PI
from densiq.laws.approximation import STEP, Approximation
from densiq.svi.model import LEAST_WIDTH, SviForward

# The grid ends where d1 or d2 leaves options worth N(-8) = 6e-16, or at these log-strikes.
_REACH, _LOWEST_K, _HIGHEST_K = 8.0, -16.0, 16.0
# For each unit of step, a cell is at most this wide in k, as power-law tails need.
_WIDEST_CELL = 3.0


class SviShape:
    """Black's density at each strike's own vol. SVI's is this times a factor that may be negative.

    Without arbitrage, d1 and d2 fall as the strike rises (Fukasawa, 2012). Where one turns back, the
    density would revive beyond a gap, which no projection can bridge. So the vol is held flat from there.
    """

    def __init__(self, process: SviForward) -> None:
        self.process = process
        spread = np.sinh(np.linspace(-1, 1, 801) * math.asinh(2 * _HIGHEST_K / LEAST_WIDTH))
        fine = np.concatenate([[0.0], LEAST_WIDTH * spread, process.m + process.sigma * spread])
        # A narrow law is negligible long before the ends, and would need millions of cells to reach them.
        most = 2 * _REACH**2 * (process.width + process.steeper_slope)
        # Log-strikes that crowd at the money and at the vertex, on any scale.
        self._fine = np.unique(fine.clip(max(_LOWEST_K, -most), min(_HIGHEST_K, most)))
        self._sound = (self._turning_point(-1), self._turning_point(1))

    @property
    def forward(self) -> float:
        return self.process.forward

    @property
    def floor(self) -> float:
        return self.process.floor

    def grid(self, step: float, low: float, high: float) -> tuple[Floats, Floats]:
        x = self._nodes(step, low, high, self._width_at)
        return x, self.ordinates(x)

    def ordinates(self, x: Floats) -> Floats:
        """What lies below the lowest node counts as an atom if the grid begins at the floor."""
        above = x[x > self.floor] - self.floor
        k = np.log(above / (self.forward - self.floor))
        root = self._width_at(k)
        d2 = -k / root - root / 2
        density = np.exp(np.maximum(-0.5 * d2**2, -300.0)) / (ROOT_TWO_PI * root * above)
        if len(above) == len(x):
            return np.append(0.0, density)
        return np.concatenate([[max(ndtr(-d2[0]), 1e-100), density[0]], density])

    def raw_grid(self, approximation: Approximation, lowest: float) -> Floats:
        """With no vol held flat, so that the raw certificate sees an arbitrage beyond a gap."""
        return self._nodes(STEP, self.forward, self.forward, lambda k: np.sqrt(self.process.variance(k)))

    def _nodes(self, step: float, low: float, high: float, width_at: Callable[[Floats], Floats]) -> Floats:
        k = self._places(step)
        root = width_at(k)
        x = self.floor + (self.forward - self.floor) * np.exp(k)
        x[k == 0] = self.forward
        alive = np.flatnonzero((np.abs(k) / root - root / 2 < _REACH) | ((low <= x) & (x <= high)))
        margin = math.ceil(2 / step)  # two deviations, in which the outermost quotes are paid for
        x = x[max(alive[0] - margin, 0) : alive[-1] + margin + 1]
        if alive[0] < margin:
            x = np.unique(np.append(self.floor, x))
        return x

    def _width_at(self, k: Floats) -> Floats:
        return np.sqrt(self.process.variance(k.clip(*self._sound)))

    def _turning_point(self, side: int) -> float:
        """Where |k| / sqrt(w) - sqrt(w) / 2 first stops growing, on the way out from the money."""
        process = self.process
        k = self._fine[side * self._fine >= 0][::side]
        slope = process.b * (process.rho + (k - process.m) / np.hypot(k - process.m, process.sigma))
        growth = 1 - slope * (k / (2 * process.variance(k)) + side / 4)  # at least 1/2 at the money
        if growth.min() > 0:
            return side * math.inf
        last = int(np.argmax(growth <= 0))
        return float(np.interp(0.0, growth[[last, last - 1]], k[[last, last - 1]]))

    def _places(self, step: float) -> Floats:
        """Log-strikes from end to end, 0 among them, a `step` of the local scale apart.

        That scale is the least of the local width, the distance to the vertex, and the widest cell.
        """
        process, fine = self.process, self._fine
        vertex = (fine - process.m) ** 2 + process.sigma**2
        rate = np.sqrt(1 / process.variance(fine) + 1 / vertex + 1 / _WIDEST_CELL**2) / step
        count = np.append(0.0, np.cumsum(np.diff(fine) * (rate[1:] + rate[:-1]) / 2))
        count -= count[fine == 0]
        whole = np.arange(math.ceil(count[0]), math.floor(count[-1]) + 1)
        return np.asarray(np.interp(whole, count, fine))
