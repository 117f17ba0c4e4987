"""Forwards and discount factors from put-call parity: C - P = D (F - K)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from densiq.base import checks
from densiq.base.arrays import Floats
from densiq.base.errors import InputError, Notice
from densiq.calibration.rounding import rounding_error

# Pairs far from the money are wide, stale or worth exercising early.
_NEAREST_PAIRS = 20
# A pair this many robust deviations off the line is stale. Normal noise gets there once in 16,000 times.
_OUTLIER = 4.0
# An ordinary deviation is this many median absolute ones: 1 / N^-1(3/4).
_DEVIATIONS_PER_MEDIAN = 1.4826
# No price is known better than this share of its strike's range.
_ROUNDING = 1e-12
# A given discount factor may differ from parity's by this share: rates differ by 10 bp between markets.
_HARMLESS = 1e-3
# Prices that are rounder than this share of their range were typed so, and not rounded.
_COARSEST_TICK = 0.005
# A discount factor says something of the rate only if it fixes it this well, and within these bounds.
_RATE_ERROR = 0.01
_LOWEST_RATE, _HIGHEST_RATE = -0.03, 0.5
# The fewest expiries whose median outvotes a bad one.
_LENDING_EXPIRIES = 3
# Early exercise shows in the two outermost pairs on each side, if it exceeds this share of the strike.
_PAIRS_FOR_WINGS = 10
_VISIBLE_PREMIUM = 1e-4
# Below this share of the forward, puts are seldom worth exercising early. A slope needs a few of them.
_LOW_STRIKES = 0.8
_PAIRS_FOR_SLOPE = 3

_NO_DISCOUNT = Notice(
    "discount_assumed", "Parity does not fix a discount factor, so it is taken as 1. Give discount_factor."
)
_LOOKS_AMERICAN = Notice(
    "american_as_european", "Options deep in the money break parity as American ones do. Set american."
)


@dataclass(frozen=True, slots=True, kw_only=True)
class ImpliedForward:
    """`discount_factor_error` is a standard error: 0 if the factor was given, and infinite if assumed.

    `looks_american` says that the options deep in the money break parity as early exercise would.
    """

    forward: float
    discount_factor: float
    discount_factor_error: float
    looks_american: bool
    warnings: tuple[Notice, ...]


class ZeroRate(NamedTuple):
    expiry: float
    rate: float


class _Pairs(NamedTuple):
    """At each strike: call less put, and half the width of its band."""

    strikes: Floats
    gaps: Floats
    widths: Floats

    def at(self, index: ArrayLike) -> "_Pairs":
        return _Pairs(*(values[np.asarray(index)] for values in self))


class _Line(NamedTuple):
    """C - P = level - slope (K - centre), with the standard error of the slope.

    `play` is how far the slope could change while the line stays within the pairs' bands and last digits.
    """

    centre: float
    level: float
    slope: float = 1.0
    error: float = math.inf
    play: float = 0.0

    def forward(self, discount_factor: float) -> float:
        return self.centre + self.level / discount_factor

    def falls(self) -> bool:
        return 0 < self.slope < math.inf and math.isfinite(self.forward(self.slope))


@np.errstate(all="ignore")  # Nonsense in the quotes comes out as a line that does not fall.
def implied_forward(
    strikes: ArrayLike,
    calls: ArrayLike,
    puts: ArrayLike,
    *,
    half_spreads: ArrayLike | None = None,
    discount_factor: float | None = None,
    american: bool = False,
) -> ImpliedForward:
    """The forward and discount factor of one expiry, from a call's and a put's mid price at each strike.

    Prices are in the strikes' currency. Stale pairs are ignored, and so are all but the 20 nearest the money.

    half_spreads: at each strike, half the call's bid-ask spread plus half the put's. Wide pairs count less.
    discount_factor: if it is known. Otherwise it is minus the slope of call less put. If the two contradict
        each other, the given one is used, with a warning.
    american: take the forward from the pairs at the money, and the discount factor from low strikes, where
        early exercise matters least. The puts' premium is not removed, so the forward is somewhat low.
    """
    pairs = _checked_pairs(strikes, calls, puts, half_spreads)
    if discount_factor is not None:
        checks.positive("discount_factor", discount_factor)
    line = _fit(pairs)
    if not line.falls():
        raise InputError(
            "calls", f"less puts must fall as the strike rises, got a slope of {-line.slope:.3g}"
        )
    looks_american = _shows_early_exercise(pairs, line)
    warnings: list[Notice] = []
    if american:
        line = _without_early_exercise(pairs, line)
    elif looks_american:
        warnings.append(_LOOKS_AMERICAN)
    if discount_factor is not None:
        if not warnings:  # early exercise would tilt the slope
            warnings += _contradiction(line, discount_factor)
        line = line._replace(slope=float(discount_factor), error=0.0)
    elif math.isinf(line.error):
        warnings.append(_NO_DISCOUNT)
    return ImpliedForward(
        forward=line.forward(line.slope),
        discount_factor=line.slope,
        discount_factor_error=line.error,
        looks_american=looks_american,
        warnings=tuple(warnings),
    )


def zero_rate(implied: ImpliedForward, expiry: float) -> ZeroRate | None:
    """None if the quotes do not fix a plausible one."""
    if not implied.discount_factor_error <= _RATE_ERROR * expiry * implied.discount_factor:
        return None
    rate = -math.log(implied.discount_factor) / expiry
    return ZeroRate(expiry, rate) if _LOWEST_RATE <= rate <= _HIGHEST_RATE else None


def borrowed_discount_factor(expiry: float, rates: Sequence[ZeroRate]) -> float:
    """At the median rate of the nearest expiries, or at no rate if there are none."""
    if not rates:
        return 1.0
    nearest = sorted(rates, key=lambda each: abs(each.expiry - expiry))[:_LENDING_EXPIRIES]
    return math.exp(-expiry * float(np.median([each.rate for each in nearest])))


def _checked_pairs(
    strikes: ArrayLike, calls: ArrayLike, puts: ArrayLike, half_spreads: ArrayLike | None
) -> _Pairs:
    """In increasing order of strike."""
    strikes = checks.vector("strikes", strikes)
    if not len(strikes):
        raise InputError("strikes", "must hold at least one strike, got none")
    _, order = np.unique(strikes, return_index=True)
    checks.each("strikes", strikes, np.isin(np.arange(len(strikes)), order), "must differ from the others")

    def column(field: str, given: ArrayLike) -> Floats:
        values = checks.vector(field, given)
        checks.same_length(field, values, "strikes", strikes)
        checks.each(field, values, values >= 0, "must be zero or positive")
        return values

    gaps = column("calls", calls) - column("puts", puts)
    widths = np.zeros(len(strikes)) if half_spreads is None else column("half_spreads", half_spreads)
    return _Pairs(strikes, gaps, widths).at(order)


def _fit(pairs: _Pairs) -> _Line:
    """Weighted least squares on the sound pairs nearest the money."""
    pairs = pairs.at(np.argsort(np.abs(pairs.gaps), kind="stable")[:_NEAREST_PAIRS])
    if len(pairs.strikes) == 1:
        return _Line(centre=float(pairs.strikes[0]), level=float(pairs.gaps[0]))
    misses = _robust_misses(pairs)
    noise = _DEVIATIONS_PER_MEDIAN * np.median(misses) + _ROUNDING * np.ptp(pairs.strikes)
    strikes, gaps, widths = pairs.at(misses <= np.maximum(_OUTLIER * noise, pairs.widths))
    weights = 1 / (noise**2 + widths**2)
    centre, level = (np.sum(values * weights) / np.sum(weights) for values in (strikes, gaps))
    leverage = weights @ (strikes - centre) ** 2
    slope = -(weights * (strikes - centre)) @ (gaps - level) / leverage
    misfit = weights @ (gaps - level + slope * (strikes - centre)) ** 2
    # Two points leave no scatter to measure, so their bands stand in for it.
    variance = misfit / (len(strikes) - 2) if len(strikes) > 2 else 1.0
    line = _Line(float(centre), float(level), float(slope), float(np.sqrt(variance / leverage)))
    if not line.falls():
        return line
    tick = min(math.sqrt(12) * rounding_error(gaps - gaps.min()), _COARSEST_TICK * np.ptp(gaps))
    return line._replace(play=float(2 * (np.median(widths) + tick) / np.ptp(strikes)))


def _contradiction(line: _Line, discount_factor: float) -> list[Notice]:
    if abs(discount_factor - line.slope) <= _OUTLIER * line.error + line.play + _HARMLESS * line.slope:
        return []
    detail = (
        f"Call less put falls by {line.slope:.4g} for each unit of strike, which contradicts the given "
        f"discount_factor of {discount_factor:.4g}. The given one was used; check it and the prices' units."
    )
    return [Notice("discounting_differs", detail)]


def _robust_misses(pairs: _Pairs) -> Floats:
    """Distances from Siegel's repeated-median line, which holds until half of the pairs are stale."""
    count = len(pairs.strikes)
    others = ~np.eye(count, dtype=bool)
    rises = np.subtract.outer(pairs.gaps, pairs.gaps)[others].reshape(count, -1)
    runs = np.subtract.outer(pairs.strikes, pairs.strikes)[others].reshape(count, -1)
    intercepts = pairs.gaps - np.median(np.median(rises / runs, axis=1)) * pairs.strikes
    return np.asarray(np.abs(intercepts - np.median(intercepts)))


def _without_early_exercise(pairs: _Pairs, line: _Line) -> _Line:
    """The slope from low strikes, where an American put's premium is too small to hide the rate.

    The forward is that of the few pairs at the money, so that the puts' vols still meet the calls'.
    """
    nearest = pairs.at(np.argsort(np.abs(pairs.strikes - line.forward(line.slope)))[:_PAIRS_FOR_SLOPE])
    forward = float(np.median(nearest.strikes + nearest.gaps / line.slope))
    low = pairs.strikes < _LOW_STRIKES * forward
    if low.sum() >= _PAIRS_FOR_SLOPE and (wing := _fit(pairs.at(low))).falls():
        return wing._replace(centre=forward, level=0.0)
    return _Line(centre=forward, level=0.0)


def _shows_early_exercise(pairs: _Pairs, line: _Line) -> bool:
    """An American put deep in the money is worth more than parity allows, which curves C - P downwards."""
    if len(pairs.strikes) < _PAIRS_FOR_WINGS:
        return False
    excess = line.level - line.slope * (pairs.strikes - line.centre) - pairs.gaps
    beyond_band = excess > pairs.widths + _VISIBLE_PREMIUM * line.centre
    return bool(beyond_band[-2:].all() and beyond_band[:2].all())
