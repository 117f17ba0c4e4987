"""lambda-SABR, for one asset or a basket."""

from dataclasses import dataclass
from typing import ClassVar

from numpy.typing import ArrayLike

from densiq.base import checks
from densiq.base.errors import Notice
from densiq.formulas.formula import Formula, symbol
from densiq.models.diffusion import Diffusion
from densiq.models.named import model
from densiq.models.named.assets import Assets
from densiq.models.named.model import Economy, PerAsset, PerAssetParameter
from densiq.models.named.shocks import ShockedModel


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class LambdaSabr(ShockedModel):
    """dS = (rate - dividend) S dt + v S^beta dW,   dv = kappa (theta - v) dt + nu v dZ,   v(0) = alpha.

    A list of spots makes a basket, with states S1, v1, S2... `rho` is each asset's correlation with its
    own vol. Between assets, `correlation` is of W and W, `vol_correlation` of Z and Z, and
    `cross_correlation` of one's W and another's Z. A matrix for that replaces `rho` by its diagonal.
    `theta` defaults to `alpha`.
    """

    vol_field: ClassVar[str] = "alpha"

    spot: PerAsset
    alpha: PerAsset
    beta: PerAsset
    nu: PerAssetParameter
    rho: PerAsset = 0.0
    kappa: PerAssetParameter = 0.0
    theta: PerAssetParameter | None = None
    dividend: PerAssetParameter = 0.0
    correlation: ArrayLike = 0.0
    vol_correlation: ArrayLike = 0.0
    cross_correlation: ArrayLike = 0.0

    def unused(self) -> tuple[Notice, ...]:
        return model.unused_rho(self.rho, self.cross_correlation)

    def economy(self, rate: float) -> Economy:
        self.refuse_shocks()
        assets = Assets(self.spot, self.beta, self.dividend, rate)
        count = len(assets.state)
        alphas = model.numbers("alpha", self.alpha, count, 0)
        checks.each("alpha", alphas, alphas > 0, "must be positive")
        parameters = model.named(
            count,
            nu=model.per_asset("nu", self.nu, count, 0),
            kappa=model.per_asset("kappa", self.kappa, count, 0),
            theta=model.per_asset("theta", alphas if self.theta is None else self.theta, count, 0),
        )
        drift = dict(assets.drift)
        volatility: dict[str, dict[str, Formula]] = {}
        columns = (model.numbered(letter, count) for letter in ("v", "nu", "kappa", "theta", "W", "Z"))
        for asset, power, *names, own, other in zip(assets.state, assets.powers, *columns, strict=True):
            vol, nu, kappa, theta = map(symbol, names)
            if parameters[kappa.name]:
                drift[vol.name] = kappa * (theta - vol)
            volatility |= {asset: {own: vol * power}, vol.name: {other: nu * vol}}
        correlations = model.stochastic_vol_pairs(
            model.square("correlation", self.correlation, count),
            model.square("vol_correlation", self.vol_correlation, count),
            model.square(
                "cross_correlation",
                self.cross_correlation,
                count,
                model.numbers("rho", self.rho, count, -1, 1),
            ),
        )
        diffusion = Diffusion(
            state=assets.state | model.named(count, v=alphas.tolist()),
            parameters=assets.parameters | parameters,
            drift=drift,
            volatility=volatility,
            correlations=correlations,
            floors=assets.floors,
        )
        return Economy(diffusion, assets.symbols, assets.positive)
