"""Payoffs at expiry that are straight between a few points."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from densiq.base import checks
from densiq.base.arrays import Floats
from densiq.base.checks import LARGEST, bounded_vector
from densiq.base.errors import InputError
from densiq.laws.law import Law
from densiq.products.quadrature import rule


@dataclass(frozen=True, slots=True, kw_only=True)
class Digital:
    """Pays 1: a call if the underlying ends strictly above `strike`, and a put otherwise."""

    strike: float
    option_type: Literal["call", "put"] = "call"

    def __post_init__(self) -> None:
        checks.finite("strike", self.strike)
        checks.one_of("option_type", self.option_type, ("call", "put"))

    def expectation(self, law: Law) -> float:
        probability = law.digital if self.option_type == "call" else law.cdf
        return float(probability(self.strike)[0])


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class PiecewiseLinear:
    """Pays `values` at `knots`, along straight lines between them, and with the end slopes beyond.

    A knot that is given twice is a jump. At the knot itself the first value is paid, as with `Digital`.
    """

    knots: ArrayLike
    values: ArrayLike
    left_slope: float = 0.0
    right_slope: float = 0.0

    def __post_init__(self) -> None:
        knots, values = bounded_vector("knots", self.knots), bounded_vector("values", self.values)
        if not len(knots):
            raise InputError("knots", "must hold at least one knot, got none")
        checks.same_length("values", values, "knots", knots)
        padded = np.append([-np.inf, -np.inf], knots)
        checks.each("knots", knots, knots >= padded[1:-1], "must not be below the knot before it")
        checks.each("knots", knots, knots > padded[:-2], "may appear twice, for a jump, but not three times")
        checks.between("left_slope", self.left_slope, -LARGEST, LARGEST)
        checks.between("right_slope", self.right_slope, -LARGEST, LARGEST)
        object.__setattr__(self, "knots", knots)
        object.__setattr__(self, "values", values)

    def expectation(self, law: Law) -> float:
        """Exact. It equals the replicating options' price, without their cancellation on a steep ramp."""
        points, masses = rule(law, self.knots)
        return float(masses @ self._paid(points))

    def _paid(self, points: Floats) -> Floats:
        knots, values = np.asarray(self.knots), np.asarray(self.values)
        following = knots.searchsorted(points)
        left, right = np.maximum(following - 1, 0), np.minimum(following, len(knots) - 1)
        share = np.divide(
            points - knots[left], knots[right] - knots[left], out=np.zeros_like(points), where=left < right
        )
        paid: Floats = values[left] + share * (values[right] - values[left])
        paid += self.left_slope * np.minimum(points - knots[0], 0)
        paid += self.right_slope * np.maximum(points - knots[-1], 0)
        return paid
