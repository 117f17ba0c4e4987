"""A curve of discount factors, and a value's gradient in the market."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from densiq.base.arrays import Floats, Ints
from densiq.base.errors import Notice
from densiq.base.jit import compiled
from densiq.market.dates import DAYS_A_YEAR, date_of


@dataclass(frozen=True, slots=True, eq=False)
class YieldCurve:
    """Log-linear in discount factors, with its last forward rate running on.

    `days` are the valuation date and then the pillars, and `logs` their log discount factors.
    """

    name: str
    days: Ints
    logs: Floats
    warnings: tuple[Notice, ...] = ()

    def discount(self, day: int) -> float:
        return float(self.discounts(np.array([day]))[0])

    def discounts(self, days: Ints) -> Floats:
        return np.exp(self.log_discounts(days))

    def log_discounts(self, days: Ints) -> Floats:
        return _interpolate(self.days, self.logs, days)

    def zero_rates(self) -> Floats:
        """At the pillars, continuously compounded."""
        return np.asarray(-self.logs[1:] * DAYS_A_YEAR / (self.days[1:] - self.days[0]))

    def spread(self, days: Ints, weights: Floats, rows: Ints, into: Floats) -> None:
        """Add derivatives in the log discount factors of `days` to `rows` of those in `logs`."""
        _spread(self.days, days, weights, rows, into)

    def notices(self, last_day: int) -> tuple[Notice, ...]:
        """The warnings for a value that reads this curve as far as `last_day`."""
        if last_day <= self.days[-1]:
            return self.warnings
        detail = f"The curve {self.name} ends on {date_of(self.days[-1])}, and its last forward rate runs on."
        return (*self.warnings, Notice("curve_extrapolated", detail))


class CurveRead(NamedTuple):
    """A value's derivatives in the log discount factors of some days."""

    curve: str
    days: Ints
    weights: Floats


@dataclass(slots=True)
class Gradient:
    """The derivatives of a value.

    `spots` holds those in the log of each quoted FX spot, and `equities` in that of each equity's.
    `vegas` holds changes in value as they are to be reported, under the market's part and a name in it,
    such as `("swaptions", "EUR-EURIBOR-6M")`.
    """

    reads: list[CurveRead] = field(default_factory=list)
    spots: dict[str, float] = field(default_factory=dict)
    equities: dict[str, float] = field(default_factory=dict)
    vegas: dict[tuple[str, str], Floats] = field(default_factory=dict)

    def add_discounts(self, curve: str, days: ArrayLike, weights: ArrayLike) -> None:
        """`weights` are P dV/dP, for the discount factor P of each day."""
        self.reads.append(
            CurveRead(curve, np.array(days, np.int64, ndmin=1), np.array(weights, float, ndmin=1))
        )

    def add_vegas(self, key: tuple[str, str], changes: Floats) -> None:
        self.vegas[key] = self.vegas.get(key, 0.0) + changes

    def add(self, other: "Gradient", scale: float = 1.0) -> None:
        self.reads += [CurveRead(curve, days, scale * weights) for curve, days, weights in other.reads]
        for pair, slope in other.spots.items():
            self.spots[pair] = self.spots.get(pair, 0.0) + scale * slope
        for name, slope in other.equities.items():
            self.equities[name] = self.equities.get(name, 0.0) + scale * slope
        for key, vegas in other.vegas.items():
            self.add_vegas(key, scale * vegas)


@compiled
def _segment(knots: Ints, day: int, guess: int) -> int:
    """The knot that ends the day's segment. Days mostly come in order, so the last answer is near."""
    while guess > 1 and knots[guess - 1] >= day:
        guess -= 1
    while guess < len(knots) - 1 and knots[guess] < day:
        guess += 1
    return guess


@compiled
def _interpolate(knots: Ints, logs: Floats, days: Ints) -> Floats:
    values = np.empty(len(days))
    right = 1
    for at in range(len(days)):
        right = _segment(knots, days[at], right)
        share = (knots[right] - days[at]) / (knots[right] - knots[right - 1])
        values[at] = logs[right] + share * (logs[right - 1] - logs[right])
    return values


@compiled
def _spread(knots: Ints, days: Ints, weights: Floats, rows: Ints, into: Floats) -> None:
    right = 1
    for at in range(len(days)):
        right = _segment(knots, days[at], right)
        share = (knots[right] - days[at]) / (knots[right] - knots[right - 1])
        into[rows[at], right - 1] += share * weights[at]
        into[rows[at], right] += (1 - share) * weights[at]
