"""The SABR/LIBOR market model (Nishiba, section 4.1), under a swap's annuity measure."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from densiq.base import checks
from densiq.base.arrays import Floats
from densiq.base.errors import InputError, Notice
from densiq.formulas.formula import EPSILON, ONE, ZERO, Formula, as_formula, dot, symbol
from densiq.models.diffusion import Diffusion, Floor
from densiq.models.named import model, tenor
from densiq.models.named.model import Economy, Model, PerAsset, PerAssetParameter


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class SabrLibor(Model):
    """Each forward rate follows SABR under its own measure: dF = v (F + shift)^beta dW, dv = nu v dZ.

    Rate i runs from times[i] to times[i + 1], and `discount_factor` is the bond to times[0]. The
    correlations are as in `LambdaSabr`. Delta moves every forward, with that bond held.
    """

    spot_field: ClassVar[str] = "forwards"
    vol_field: ClassVar[str] = "alpha"

    times: ArrayLike
    forwards: PerAsset
    discount_factor: float
    alpha: PerAsset
    beta: PerAsset
    nu: PerAssetParameter
    shift: float = 0.0
    rho: PerAsset = 0.0
    correlation: ArrayLike = 0.0
    vol_correlation: ArrayLike = 0.0
    cross_correlation: ArrayLike = 0.0

    def unused(self) -> tuple[Notice, ...]:
        return model.unused_rho(self.rho, self.cross_correlation)

    def economy(self, rate: float) -> Economy:
        raise InputError("type", "'sabr_libor' prices only the product 'swaption'")

    def swap(self, first: int, stop: int) -> tuple[Economy, float]:
        """The economy whose one asset is the par rate over rates first to stop - 1, and today's annuity."""
        accruals = np.diff(tenor.checked(self.times))
        total, chosen, count = len(accruals), slice(first, stop), stop - first
        checks.positive("discount_factor", self.discount_factor)
        checks.between("shift", self.shift, 0, 0.5 / accruals.max())
        forwards = model.numbers("forwards", self.forwards, total, -0.5 / accruals.max())
        betas = model.numbers("beta", self.beta, total, 0, 1)
        checks.each(
            "forwards", forwards, (forwards + self.shift > 0) | (betas == 0), "plus shift must be positive"
        )
        own = model.numbers("rho", self.rho, total, -1, 1)
        between = model.square("correlation", self.correlation, total)[chosen, chosen]
        cross = model.square("cross_correlation", self.cross_correlation, total, own)[chosen, chosen]
        of_vols = model.square("vol_correlation", self.vol_correlation, total)[chosen, chosen]

        rates, vols, nus = ([*map(symbol, model.numbered(letter, count))] for letter in ("F", "v", "nu"))
        loadings = [
            v * (f + self.shift) ** float(b) for v, f, b in zip(vols, rates, betas[chosen], strict=True)
        ]
        par_rate, bond_vols, earlier = _swap(rates, loadings, accruals[chosen])
        drift, volatility = {}, {}
        for j, (w, z) in enumerate(zip(model.numbered("W", count), model.numbered("Z", count), strict=True)):
            # From rate j's own measure to the annuity's, each bond's vol enters with this weight.
            terms = [
                vol * (share - 1 if i > j else share)
                for i, (vol, share) in enumerate(zip(bond_vols, earlier, strict=True))
            ]
            for state, noise, loading, row in (
                (rates[j], w, loadings[j], between[:, j]),
                (vols[j], z, nus[j] * vols[j], cross[:, j]),
            ):
                drift[state.name] = EPSILON**2 * loading * dot(zip(map(as_formula, row), terms, strict=True))
                volatility[state.name] = {noise: loading}
        alphas = model.numbers("alpha", self.alpha, total, 0)[chosen]
        diffusion = Diffusion(
            state=model.named(count, F=forwards[chosen].tolist(), v=alphas.tolist()),
            parameters=model.named(count, nu=model.per_asset("nu", self.nu, total, 0)[chosen]),
            drift=drift,
            volatility=volatility,
            correlations=model.stochastic_vol_pairs(between, of_vols, cross),
            floors={
                rate.name: Floor(level=0.0 - self.shift, absorbing=True)
                for rate, beta in zip(rates, betas[chosen], strict=True)
                if 0 < beta < 1
            },
        )
        bonds = self.discount_factor / np.cumprod(1 + accruals * forwards)
        positive = bool(betas[chosen].all()) and not self.shift
        return Economy(diffusion, (par_rate,), positive), float(accruals[chosen] @ bonds[chosen])


def _swap(
    rates: list[Formula], loadings: list[Formula], accruals: Floats
) -> tuple[Formula, list[Formula], list[Formula]]:
    """The par rate; each period's bond vol; and the share of the annuity that is paid before each period."""
    bond, annuity, paid_before, bond_vols = ONE, ZERO, [], []
    for rate, loading, accrual in zip(rates, loadings, accruals.tolist(), strict=True):
        growth = 1 + accrual * rate
        paid_before.append(annuity)
        bond_vols.append(accrual * loading / growth)
        bond = bond / growth
        annuity = annuity + accrual * bond
    return (1 - bond) / annuity, bond_vols, [paid / annuity for paid in paid_before]
