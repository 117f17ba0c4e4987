"""A truncated law with an estimate of its error, from the gaps between neighbouring orders.

The error is about the size of the next two gaps: two, because symmetry can silence every other one.
A gap is a wave in the strike, so each is replaced by an envelope that has no zeros and falls slowly,
as the tails of true laws do. Gaps that would cost too much are extrapolated from those below.

The constants below are empirical, and the result is an estimate, not a bound. `Auto` accepts a series by it.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from densiq.base import checks
from densiq.base.arrays import Floats
from densiq.base.errors import InputError
from densiq.base.presenting import Chart, Presentable, Summary, Table
from densiq.expansion.series import LANDMARKS, Truncation

# The builder of every order up to some highest one.
Truncations = Callable[[int], Truncation]

# At d deviations from a gap its envelope is (1 + a d)^(-1 / a). That is exp(-d) for small gaps, but large
# ones mean heavy tails, so a is this multiple of the root of their share of the largest time value.
_HEAVINESS = 4.0
_DISTANCES = LANDMARKS - LANDMARKS[0]
_APART = np.abs(np.arange(len(LANDMARKS))[:, None] - np.arange(len(LANDMARKS)))
# The later gaps multiply the next two by this much, and by more where the gaps are slow to shrink.
_LEAST_TAIL = 1.25
_LONGEST_TAIL = 2.5
# Terms grow factorially, so each ratio of a gap to the one two below tends to exceed the last.
_GROWTH = 4.0
# Early gaps can show a false trend. So with no higher order to look at, this share of the last is added.
_BLIND_SHARE = 0.3
# The integrators' and tables' share of the largest time value.
_NOISE = 1e-9
# Keeps ratios finite where a floor holds the whole law, and so there is no time value.
_TINY = 1e-100


class EstimatedSeries(Presentable):
    """`solve` runs the engine to an order, and `cheap_order` says how far past `order` that is worth doing.

    `boundary` is a level that the true underlying cannot pass, and that the expansion does not know.
    """

    _PRINTS_TABLE = False

    def __init__(
        self,
        solve: Callable[[int], Truncations],
        order: int,
        cheap_order: Callable[[int], int],
        boundary: float | None,
    ) -> None:
        self._solve, self._order, self._cheap_order, self._boundary = solve, order, cheap_order, boundary
        self._truncations = solve(order)
        self.law = self._truncations(order)

    @property
    def mean(self) -> float:
        return self.law.mean

    def call(self, strikes: ArrayLike) -> Floats:
        return self.law.call(strikes)

    def put(self, strikes: ArrayLike) -> Floats:
        return self.law.put(strikes)

    def density(self, points: ArrayLike) -> Floats:
        return self.law.density(points)

    def cdf(self, points: ArrayLike) -> Floats:
        return self.law.cdf(points)

    def span(self) -> tuple[float, float]:
        return float(self._marks[0]), float(self._marks[-1])

    def error(self, strikes: ArrayLike) -> tuple[Floats, Floats]:
        points = checks.vector("strikes", strikes)
        calls, puts = self._errors
        return np.interp(points, self._marks, calls), np.interp(points, self._marks, puts)

    def _summary(self) -> Summary:
        return {"order": self._order, "mean": self.mean, "span": self.span()}

    def _table(self) -> Table:
        x = self._marks
        law = {"x": x, "density": self.density(x), "cdf": self.cdf(x)}
        return law | {"call": self.call(x), "put": self.put(x), "error_estimate": self._errors.max(axis=0)}

    def _chart(self) -> Chart:
        return Chart(self._table(), "x", ("density",))

    @cached_property
    def _marks(self) -> Floats:
        return self.law.landmarks()

    @cached_property
    def _errors(self) -> Floats:
        """Those of the calls and of the puts, at the landmarks."""
        own = self._prices(self.law)
        gaps = self._gaps(own)
        size = np.abs(own).min(axis=0).max() + _TINY
        noise = _NOISE * size
        peaks = {order: gap.max() + noise for order, gap in gaps.items()}
        known = max(gaps)
        for order in range(known + 1, self._order + 3):
            source = max(order - 2, 1)
            gaps[order] = gaps[source] * _ratio(peaks, known)
        pair = gaps[self._order + 1] + gaps[self._order + 2]
        if known == self._order:
            pair = pair + _BLIND_SHARE * gaps[known]
        heaviness = _HEAVINESS * math.sqrt((pair.max() + noise) / size)
        spread = ((1 + heaviness * _DISTANCES) ** (-1 / heaviness))[_APART]
        decay = peaks[known] / peaks.get(known - 1, peaks[known])
        envelope = (pair[:, :, None] * spread).max(axis=1) * min(_LEAST_TAIL + decay, _LONGEST_TAIL)
        errors: Floats = envelope + noise + self._trespass()
        return errors

    def _gaps(self, own: Floats) -> dict[int, Floats]:
        """How far each order's prices lie from the last one's. Order 1's gap is its time value."""
        if (highest := self._cheap_order(self._order)) > self._order:
            with suppress(InputError):  # a coefficient may run out of derivatives
                return self._differences(self._solve(highest), highest, own)
        return self._differences(self._truncations, self._order, own)

    def _differences(self, truncations: Truncations, highest: int, own: Floats) -> dict[int, Floats]:
        lowest = self._order if highest == self._order + 2 else max(highest - 4, 1)
        orders = range(lowest, highest + 1)
        prices = {
            order: own if order == self._order else self._prices(truncations(order)) for order in orders
        }
        gaps = {order: np.abs(prices[order] - prices[order - 1]) for order in orders[1:]}
        if lowest == 1:
            gaps[1] = np.broadcast_to(np.abs(prices[1]).min(axis=0), own.shape)
        return gaps

    def _prices(self, law: Truncation) -> Floats:
        return np.array([law.call(self._marks), law.put(self._marks)])

    def _trespass(self) -> float:
        """The value of the mass that has crossed the boundary, which bounds what a reflection changes."""
        return 0.0 if self._boundary is None else abs(float(self.law.put(self._boundary)[0]))


def _ratio(peaks: dict[int, float], known: int) -> float:
    """A cautious ratio of the unknown gaps to those two orders below."""
    if known < 3:
        return 1.0
    # A gap that symmetry has silenced counts as lying between its neighbours.
    ratios = [
        peaks[order] / max(peaks[order - 2], math.sqrt(peaks.get(order - 3, 0) * peaks[order - 1]))
        for order in (known - 1, known)
        if order - 2 in peaks
    ]
    if known == 3:
        ratios.append((peaks[2] / peaks[1]) ** 2)
    return min(_GROWTH * max(ratios), _GROWTH)
