"""Forwards and discount factors from put-call parity: C - P = D (F - K)."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from densiq.base.arrays import Floats

# Pairs far from the money are wide, stale or worth exercising early.
_NEAREST_PAIRS = 20
# A pair this many robust deviations off the line is stale.
_OUTLIER = 4.0
# A slope says something of the rate only if it fixes it this well, and within these bounds.
_RATE_ERROR = 0.01
_RATES = (-0.03, 0.5)
# No price is known better than this share of its strike's range.
_ROUNDING = 1e-12
# A bend shows in the two outermost pairs on each side, if it exceeds this share of the strike.
_PAIRS_FOR_WINGS = 10
_BEND = 1e-4
# Below this share of the forward, puts are seldom worth exercising early. A slope needs a few of them.
_LOW_STRIKES = 0.8
_PAIRS_FOR_SLOPE = 3
# An ordinary deviation is this many median absolute ones.
_DEVIATIONS_PER_MEDIAN = 1.4826


class Pairs(NamedTuple):
    """At each strike with both quotes, in increasing order: call less put, and half the width of its band."""

    strikes: Floats
    gaps: Floats
    widths: Floats


class Line(NamedTuple):
    """C - P = level - slope (K - centre), with the standard error of the slope."""

    centre: float
    level: float
    slope: float
    error: float

    def forward(self, discount_factor: float) -> float:
        return self.centre + self.level / discount_factor

    def rate(self, expiry: float) -> float | None:
        """None if the quotes do not fix one."""
        if self.slope <= 0 or not self.error <= _RATE_ERROR * expiry * self.slope:
            return None
        rate = -math.log(self.slope) / expiry
        return rate if _RATES[0] <= rate <= _RATES[1] else None

    def is_in_underlying(self) -> bool:
        """Prices in units of the underlying obey C - P = D (1 - K / F): a small slope, and D at K = 0."""
        return _ROUNDING < self.slope < 0.2 and 0.8 < self.level + self.slope * self.centre < 1.1


@np.errstate(all="ignore")  # Nonsense in the quotes comes out as a slope that is not positive.
def fit(pairs: Pairs) -> Line:
    """Siegel's repeated median finds the stale pairs, and weighted least squares fits the rest."""
    nearest = np.argsort(np.abs(pairs.gaps), kind="stable")[:_NEAREST_PAIRS]
    strikes, gaps, widths = (values[nearest] for values in pairs)
    if len(strikes) == 1:
        return Line(float(strikes[0]), float(gaps[0]), 1.0, math.inf)
    others = ~np.eye(len(strikes), dtype=bool)
    rises, runs = (np.subtract.outer(each, each)[others].reshape(len(each), -1) for each in (gaps, strikes))
    residuals = gaps - np.median(np.median(rises / runs, axis=1)) * strikes
    residuals = np.abs(residuals - np.median(residuals))
    noise = _DEVIATIONS_PER_MEDIAN * np.median(residuals) + _ROUNDING * np.ptp(strikes)
    kept = residuals <= np.maximum(_OUTLIER * noise, widths)
    strikes, gaps, weights = strikes[kept], gaps[kept], 1 / (noise**2 + widths[kept] ** 2)
    centre, level = (np.average(values, weights=weights) for values in (strikes, gaps))
    leverage = weights @ (strikes - centre) ** 2
    slope = -(weights * (strikes - centre)) @ (gaps - level) / leverage
    misfit = weights @ (gaps - level + slope * (strikes - centre)) ** 2
    # Two points leave no scatter to measure, so their bands stand in for it.
    variance = misfit / (len(strikes) - 2) if len(strikes) > 2 else 1.0
    return Line(float(centre), float(level), float(slope), float(np.sqrt(variance / leverage)))


def discount_factor(expiry: float, rates: Sequence[tuple[float, float]]) -> float:
    """At the median rate of the three nearest (expiry, rate) pairs, or at no rate if there are none."""
    nearest = sorted(rates, key=lambda each: abs(each[0] - expiry))[:3]
    return math.exp(-expiry * float(np.median([rate for _, rate in nearest]))) if nearest else 1.0


def without_early_exercise(pairs: Pairs, line: Line) -> Line:
    """The slope from low strikes, where an American put's premium is too small to hide the rate.

    The forward is that of the few pairs at the money, so that the puts' vols still meet the calls'.
    """
    nearest = np.argsort(np.abs(pairs.strikes - line.forward(line.slope)))[:_PAIRS_FOR_SLOPE]
    forward = float(np.median(pairs.strikes[nearest] + pairs.gaps[nearest] / line.slope))
    low = pairs.strikes < _LOW_STRIKES * forward
    if low.sum() < _PAIRS_FOR_SLOPE:
        return Line(forward, 0.0, 1.0, math.inf)
    wing = fit(Pairs(*(values[low] for values in pairs)))
    return Line(forward, 0.0, wing.slope, wing.error)


def shows_early_exercise(pairs: Pairs, line: Line) -> bool:
    """An American put deep in the money is worth more than parity allows, which bends C - P downwards."""
    if len(pairs.strikes) < _PAIRS_FOR_WINGS:
        return False
    excess = line.level - line.slope * (pairs.strikes - line.centre) - pairs.gaps
    beyond_band = excess > pairs.widths + _BEND * line.centre
    return bool(beyond_band[-2:].all() and beyond_band[:2].all())
