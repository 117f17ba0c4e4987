"""SABR and lambda-SABR.

    dF = s (F + shift)^beta dW1,   ds = kappa (theta - s) dt + nu s dW2,   s(0) = alpha,   dW1 dW2 = rho dt

For 0 < beta < 1 the forward is absorbed at -shift. For beta = 0 it is unbounded.
"""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

from densiq.base import checks


@dataclass(frozen=True, slots=True, kw_only=True)
class Sabr:
    """SABR parameters. Those that are given are fixed; the others are calibrated to quotes.

    `beta="fit"` calibrates beta too. `theta`, the level to which the vol reverts, defaults to `alpha`.
    """

    alpha: float | None = None
    beta: float | Literal["fit"] = 0.5
    rho: float | None = None
    nu: float | None = None
    kappa: float = 0.0
    theta: float | None = None

    def __post_init__(self) -> None:
        if self.alpha is not None:
            checks.positive("alpha", self.alpha)
        if isinstance(self.beta, str):
            checks.one_of("beta", self.beta, ("fit",))
        else:
            checks.between("beta", self.beta, 0, 1)
        if self.rho is not None:
            checks.strictly_between("rho", self.rho, -1, 1)
        if self.nu is not None:
            checks.non_negative("nu", self.nu)
        checks.non_negative("kappa", self.kappa)
        if self.theta is not None:
            checks.positive("theta", self.theta)

    @property
    def free(self) -> tuple[str, ...]:
        """The names of the parameters that are left to calibration."""
        given = (("alpha", self.alpha), ("beta", self.beta), ("rho", self.rho), ("nu", self.nu))
        return tuple(name for name, value in given if value is None or value == "fit")


class SabrForward(NamedTuple):
    """A forward that follows SABR up to an expiry, with every number known, checked and a float.

    This is what methods consume, and kernels take it as it is.
    """

    forward: float
    expiry: float
    shift: float
    alpha: float
    beta: float
    rho: float
    nu: float
    kappa: float
    theta: float

    @property
    def floor(self) -> float:
        """The lowest value that the forward can take."""
        return 0.0 - self.shift if self.beta > 0 else -math.inf

    @property
    def deviation(self) -> float:
        """The forward's standard deviation at expiry, to leading order."""
        return self.alpha * math.pow(self.forward + self.shift, self.beta) * math.sqrt(self.expiry)

    @property
    def model(self) -> Sabr:
        theta = self.theta if self.kappa else None
        return Sabr(alpha=self.alpha, beta=self.beta, rho=self.rho, nu=self.nu, kappa=self.kappa, theta=theta)
