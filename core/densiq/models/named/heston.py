"""Heston's model."""

import math
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from densiq.base import checks
from densiq.formulas.formula import sqrt, symbols
from densiq.fourier.inversion import Transform
from densiq.models.diffusion import Diffusion, Floor
from densiq.models.named.assets import Assets, forward_of, lone_spot
from densiq.models.named.model import Economy, Model, lone
from densiq.models.named.riccati import heston_exponent
from densiq.models.named.shocks import ShockedModel
from densiq.models.piecewise import Parameter, in_pieces


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Heston(ShockedModel):
    """dS = (rate - dividend) S dt + sqrt(v) S dW,   dv = kappa (theta - v) dt + nu sqrt(v) dZ.

    v starts at `variance`. Vega is to its square root.
    """

    vol_field: ClassVar[str] = "variance"

    spot: float
    variance: float
    kappa: Parameter
    theta: Parameter
    nu: Parameter
    rho: float
    dividend: Parameter = 0.0

    def economy(self, rate: float) -> Economy:
        self.refuse_shocks()
        own = self._checked()
        asset = Assets(lone_spot(self.spot), 1.0, self.dividend, rate)
        price, variance, kappa, theta, nu = symbols("S v kappa theta nu")
        diffusion = Diffusion(
            state=asset.state | {"v": self.variance},
            parameters=asset.parameters | own,
            drift=asset.drift | {"v": kappa * (theta - variance)},
            volatility={"S": {"W": sqrt(variance) * price}, "v": {"Z": nu * sqrt(variance)}},
            correlations={("W", "Z"): self.rho},
            floors={"v": Floor()},
        )
        return Economy(diffusion, asset.symbols, positive=True)

    def transform(self, rate: float, expiry: float) -> Transform | None:
        pieces = np.array(in_pieces(expiry, *self._checked().values()), np.float64)
        variance, rho = float(self.variance), float(self.rho)
        forward = forward_of(self.spot, self.dividend, rate, expiry)
        return self.shocked(Transform(forward, lambda u: heston_exponent(u, variance, rho, pieces)), expiry)

    def bumped(self, greek: str, share: float) -> tuple[Self, float] | None:
        if greek == "delta":
            return Model.bumped(self, greek, share)
        return replace(self, variance=self.variance * (1 + share) ** 2), share * math.sqrt(self.variance)

    def _checked(self) -> dict[str, Parameter]:
        """kappa, theta and nu, once all of the variance's fields have passed."""
        checks.positive("variance", self.variance)
        checks.between("rho", self.rho, -1, 1)
        return {name: lone(name, getattr(self, name), 0) for name in ("kappa", "theta", "nu")}
