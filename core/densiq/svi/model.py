"""Gatheral's SVI. With k = log((K + shift) / (F + shift)), Black's total variance, vol^2 expiry, is

w(k) = a + b (rho (k - m) + sqrt((k - m)^2 + sigma^2)).
"""

import math
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from densiq.base import checks
from densiq.base.arrays import Floats
from densiq.base.errors import InputError

PARAMETERS = ("a", "b", "rho", "m", "sigma")
# Lee's moment formula: no law has a wing in which w grows faster than 2 |k|.
STEEPEST = 2.0
# Of the at-the-money vol times the root of expiry. Outside, doubles cannot hold a grid around the law.
LEAST_WIDTH, MOST_WIDTH = 1e-6, 5.0


@dataclass(frozen=True, slots=True, kw_only=True)
class Svi:
    """Raw SVI parameters. Those that are given are fixed; the others are calibrated to quotes."""

    name: ClassVar[str] = "svi"

    a: float | None = None
    b: float | None = None
    rho: float | None = None
    m: float | None = None
    sigma: float | None = None

    def __post_init__(self) -> None:
        if self.a is not None:
            checks.between("a", self.a, -1e6, 1e6)
        if self.b is not None:
            checks.between("b", self.b, 0, STEEPEST)
        if self.rho is not None:
            checks.strictly_between("rho", self.rho, -1, 1)
        if self.m is not None:
            checks.between("m", self.m, -1e6, 1e6)
        if self.sigma is not None:
            checks.between("sigma", self.sigma, 1e-9, 1e6)

    @property
    def free(self) -> tuple[str, ...]:
        """The names of the parameters that are left to calibration."""
        return tuple(name for name in PARAMETERS if getattr(self, name) is None)


class SviForward(NamedTuple):
    """A forward whose smile at `expiry` is SVI's, with every number known."""

    forward: float
    expiry: float
    shift: float
    a: float
    b: float
    rho: float
    m: float
    sigma: float

    @property
    def beta(self) -> float:
        return 1.0

    @property
    def floor(self) -> float:
        return 0.0 - self.shift

    @property
    def deviation(self) -> float:
        return (self.forward + self.shift) * self.width

    @property
    def model(self) -> Svi:
        return Svi(a=self.a, b=self.b, rho=self.rho, m=self.m, sigma=self.sigma)

    @property
    def width(self) -> float:
        """The vol at the money times the root of expiry."""
        return math.sqrt(self.variance(np.zeros(1))[0])

    @property
    def least_variance(self) -> float:
        return self.a + self.b * self.sigma * math.sqrt(1 - self.rho**2)

    @property
    def steeper_slope(self) -> float:
        return self.b * (1 + abs(self.rho))

    def variance(self, k: Floats) -> Floats:
        return self.a + self.b * (self.rho * (k - self.m) + np.hypot(k - self.m, self.sigma))

    def vols(self, strikes: Floats) -> Floats:
        """NaN at and below the floor."""
        shifted = np.where(strikes > self.floor, strikes + self.shift, np.nan)
        return np.sqrt(self.variance(np.log(shifted / (self.forward + self.shift))) / self.expiry)

    def scaled(self, factor: float) -> "SviForward":
        """With every total variance multiplied by `factor`."""
        return self._replace(a=factor * self.a, b=factor * self.b)


def checked(process: SviForward) -> SviForward:
    if not process.least_variance > 0:
        least = process.least_variance
        rule = f"plus b sigma sqrt(1 - rho^2), the least variance, must be positive, got {least:g}"
        raise InputError("model.a", rule)
    if process.steeper_slope > STEEPEST:
        rule = f"times (1 + |rho|) must be at most {STEEPEST:g}, got {process.steeper_slope:g}"
        raise InputError("model.b", rule)
    if not LEAST_WIDTH <= process.width <= MOST_WIDTH:
        rule = (
            f"must give a total variance at the money between {LEAST_WIDTH**2:g} and {MOST_WIDTH**2:g}, "
            f"got {process.width**2:g}; vols are decimals"
        )
        raise InputError("model.a", rule)
    return process
