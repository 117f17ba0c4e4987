"""Claims that only simulation can price, since fixings, cash dividends or jumps move them at a stroke."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from densiq.base.errors import InputError, within
from densiq.formulas.formula import ONE, Formula, as_formula, maximum, substitute
from densiq.models.named.model import Economy, Model
from densiq.models.named.shocks import SAME_DATE, CashDividends, Jumps, ShockedModel, shocks_by_asset
from densiq.models.piecewise import Piecewise
from densiq.simulation.strokes import NO_STROKES, Strokes
from densiq.simulation.structure import stays_above, unused_symbol
from densiq.valuation import averaging
from densiq.valuation.average_products import Average
from densiq.valuation.claim import Claim
from densiq.valuation.products import Product, checked_fixings


def stroked_claim(model: Model, product: Product, rate: float) -> Claim:
    product.check_rate(rate)
    with within("model"):
        plain = (model.diffusive() if isinstance(model, ShockedModel) else model).economy(float(rate))
    with within("product"):
        observed, strokes = _observed(product, plain)
    claim = product.claim_on(observed, math.exp(-rate * product.expiry))._replace(strokes=strokes)
    factors, jumping, paying = {}, {}, {}
    for asset, (jumps, dividends) in zip(plain.assets, shocks_by_asset(model), strict=False):
        if jumps:
            _check_jumps(plain, asset, paying=dividends is not None)
            factors[asset] = unused_symbol(f"jumps_of_{asset.name}", claim.diffusion)
            jumping[factors[asset].name] = jumps
        if dividends:
            paying[asset] = dividends
    return _with_dividends(_with_jumps(claim, plain, factors, jumping), plain, factors, paying)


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


def _with_jumps(
    claim: Claim, plain: Economy, factors: Mapping[Formula, Formula], jumps: Mapping[str, Jumps]
) -> Claim:
    """The product reads each asset's state times its factor of jumps. The model reads the state alone."""
    diffusion, strokes = claim.diffusion, claim.strokes
    prices = {asset: asset * factor for asset, factor in factors.items()}
    drift = {
        name: each if name in plain.diffusion.state else substitute(as_formula(each), prices)
        for name, each in diffusion.drift.items()
    }
    resets = {name: substitute(each, prices) for name, each in strokes.resets.items()}
    return claim._replace(
        diffusion=replace(diffusion, state={**diffusion.state, **dict.fromkeys(jumps, 1.0)}, drift=drift),
        underlying=substitute(claim.underlying, prices),
        strokes=strokes._replace(resets=resets, jumps=jumps),
    )


def _with_dividends(
    claim: Claim, plain: Economy, factors: Mapping[Formula, Formula], paying: Mapping[Formula, CashDividends]
) -> Claim:
    """A dividend comes before its date's fixing, and one on the expiry before the payoff."""
    diffusion, strokes = claim.diffusion, claim.strokes
    state, parameters, recalled = dict(diffusion.state), dict(diffusion.parameters), dict(strokes.recalled)

    def after(asset: Formula, amount: Formula | float) -> Formula:
        left = asset - amount / factors.get(asset, ONE)
        return maximum(left, 0) if _is_positive(plain, asset) else left

    dropped, at_expiry = {}, {}
    for asset, dividends in paying.items():
        early = dividends.times < claim.expiry - SAME_DATE
        paid, before = (
            unused_symbol(f"{name}_{asset.name}", diffusion) for name in ("paid_by", "paid_before_by")
        )
        totals = np.append(0.0, dividends.amounts[early].cumsum())
        parameters[paid.name] = Piecewise(times=dividends.times[early], values=totals)
        state[before.name], recalled[before.name] = 0.0, paid
        dropped[asset] = after(asset, paid - before)
        if not early.all():
            at_expiry[asset] = after(asset, float(dividends.amounts[~early].sum()))
    resets = {name: substitute(each, dropped) for name, each in strokes.resets.items()}
    resets |= {asset.name: formula for asset, formula in dropped.items()}
    return claim._replace(
        diffusion=replace(diffusion, state=state, parameters=parameters),
        underlying=substitute(claim.underlying, at_expiry),
        strokes=strokes._replace(resets=resets, recalled=recalled),
    )
