"""Claims that only simulation can price, since fixings, cash dividends or jumps move them at a stroke."""

import math
from dataclasses import replace

import numpy as np

from densiq.base.errors import InputError, within
from densiq.formulas.formula import ONE, Formula, as_formula, maximum, substitute
from densiq.models.named.model import Economy, Model
from densiq.models.named.shocks import SAME_DATE, CashDividends, Jumps, diffusion_of, shocks_of
from densiq.models.piecewise import Piecewise
from densiq.simulation.strokes import NO_STROKES, Strokes
from densiq.simulation.structure import stays_above, unused_symbol
from densiq.valuation import averaging
from densiq.valuation.claim import Claim
from densiq.valuation.products import Average, Product, checked_fixings


def stroked_claim(model: Model, product: Product, rate: float) -> Claim:
    product.check_rate(rate)
    with within("model"):
        plain = diffusion_of(model).economy(float(rate))
    with within("product"):
        observed, strokes = _observed(product, plain)
    claim = product.claim_on(observed, math.exp(-rate * product.expiry))._replace(strokes=strokes)
    for asset, (jumps, dividends) in zip(plain.assets, [shocks_of(model)], strict=False):
        factor = ONE
        if jumps:
            _check_jumps(plain, asset, paying=dividends is not None)
            claim, factor = _with_jumps(claim, plain, asset, jumps)
        if dividends:
            claim = _with_dividends(claim, plain, asset, factor, dividends)
    return claim


def _check_jumps(plain: Economy, asset: Formula, *, paying: bool) -> None:
    if not _is_positive(plain, asset):
        raise InputError("model.jumps", "need an asset that cannot be negative, and so a beta above 0")
    if paying and asset.name in plain.diffusion.floors:
        raise InputError("model.jumps", "need a beta of 1 beside cash dividends")


def _is_positive(plain: Economy, asset: Formula) -> bool:
    return asset.name in plain.diffusion.floors or stays_above(plain.diffusion, asset.name, 0.0)


def _observed(product: Product, plain: Economy) -> tuple[Economy, Strokes]:
    if not isinstance(product, Average) or product.fixings is None or not np.size(product.fixings):
        return product.observe(plain), NO_STROKES
    diffusion, (underlying,), positive = product.averaged(plain)
    fixings = checked_fixings(product.fixings, product.expiry)
    diffusion, mean, strokes = averaging.sampled(diffusion, underlying, fixings)
    return product.with_past(Economy(diffusion, (mean,), positive), underlying), strokes


def _with_jumps(claim: Claim, plain: Economy, asset: Formula, jumps: Jumps) -> tuple[Claim, Formula]:
    """Also the jumps' factor. The product reads the asset's state times that; the model, the state alone."""
    diffusion, strokes = claim.diffusion, claim.strokes
    factor = unused_symbol("jumps", diffusion)
    price = {asset: asset * factor}
    drift = {
        name: each if name in plain.diffusion.state else substitute(as_formula(each), price)
        for name, each in diffusion.drift.items()
    }
    resets = {
        name: each if name in plain.diffusion.state else substitute(each, price)
        for name, each in strokes.resets.items()
    }
    jumping = claim._replace(
        diffusion=replace(diffusion, state={**diffusion.state, factor.name: 1.0}, drift=drift),
        underlying=substitute(claim.underlying, price),
        strokes=strokes._replace(resets=resets, jumps={**strokes.jumps, factor.name: jumps}),
    )
    return jumping, factor


def _with_dividends(
    claim: Claim, plain: Economy, asset: Formula, factor: Formula, dividends: CashDividends
) -> Claim:
    """The price is the asset's state times `factor`. A dividend comes before its date's fixing or payoff."""
    diffusion, strokes = claim.diffusion, claim.strokes

    def after(amount: Formula | float) -> dict[Formula, Formula]:
        left = asset - amount / factor
        return {asset: maximum(left, 0) if _is_positive(plain, asset) else left}

    early = dividends.times < claim.expiry - SAME_DATE
    if not early.all():
        last = float(dividends.amounts[~early].sum())
        claim = claim._replace(underlying=substitute(claim.underlying, after(last)))
    paid, recalled = unused_symbol("paid", diffusion), unused_symbol("paid_before", diffusion)
    totals = Piecewise(times=dividends.times[early], values=np.append(0.0, dividends.amounts[early].cumsum()))
    dropped = after(paid - recalled)
    resets = {name: substitute(each, dropped) for name, each in strokes.resets.items()}
    return claim._replace(
        diffusion=replace(
            diffusion,
            state={**diffusion.state, recalled.name: 0.0},
            parameters={**diffusion.parameters, paid.name: totals},
        ),
        strokes=strokes._replace(
            resets={**resets, asset.name: dropped[asset]}, recalled={**strokes.recalled, recalled.name: paid}
        ),
    )
