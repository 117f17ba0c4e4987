"""A product that pays at expiry, as a claim with its method's prices and Greeks."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from densiq.base.errors import InputError
from densiq.fourier.inversion import FourierPrices
from densiq.methods import Auto, Fourier, Method, MonteCarlo
from densiq.models.named.assets import lone_spot
from densiq.models.named.model import Model
from densiq.models.named.shocks import diffusion_of, shocks_by_asset, shocks_of
from densiq.valuation import estimates
from densiq.valuation.average_products import Average
from densiq.valuation.by_fourier import fourier_derivatives, fourier_estimate
from densiq.valuation.claim import Claim
from densiq.valuation.estimates import Estimate
from densiq.valuation.greeks import GRID_STEP, PATH_STEP, SMOOTH_STEP, Bumper, Repriced
from densiq.valuation.joining import joined_estimate
from densiq.valuation.products import European, FxOption, Product, Swaption, is_lone_asset
from densiq.valuation.result import ValuationGreeks
from densiq.valuation.stroked import stroked_claim

_STEPS = {"finite_differences": GRID_STEP, "monte_carlo": PATH_STEP}

_Claimer = Callable[[Model, Product, float], Claim]


class Priced(NamedTuple):
    """An estimate, with the `scale` of its claim, and the least that its underlying can be."""

    estimate: Estimate
    scale: float
    floor: float
    claim_of: _Claimer


def price(
    model: Model, product: Product, rate: float, method: Method, claim_of: _Claimer | None = None
) -> Priced:
    """`claim_of` holds a bumped model to the form of claim that the first one took."""
    strikes = np.asarray(product.strikes)
    if isinstance(method, Auto | Fourier) and (transform := product.transform(model, rate)):
        discount = math.exp(-rate * product.expiry)
        return Priced(fourier_estimate(transform, strikes), discount, floor=0.0, claim_of=_diffusive_claim)
    if isinstance(method, Fourier):
        rule = "can be 'fourier' only for a European option on the one asset of 'heston' or 'black_scholes'"
        raise InputError("method.type", rule)
    if claim_of is None:
        claim_of, claim = _first_claim(model, product, rate, method)
    else:
        claim = claim_of(model, product, rate)
    if (jumps := shocks_of(model)[0]) and claim_of is _diffusive_claim:
        estimate = joined_estimate(claim, jumps, strikes, method)
    else:
        estimate = estimates.estimate(claim, strikes, method)
    return Priced(estimate, claim.scale, claim.fixed if claim.positive else -math.inf, claim_of)


def _first_claim(model: Model, product: Product, rate: float, method: Method) -> tuple[_Claimer, Claim]:
    """On the diffusion alone if any jumps can be joined to its prices, and else with strokes."""
    jumps, dividends = map(any, zip(*shocks_by_asset(model), strict=True))
    simulable = isinstance(method, Auto | MonteCarlo)
    on_asset = isinstance(product, European) and is_lone_asset(product.underlying)
    stroked = dividends or (jumps and not (on_asset and shocks_of(model)[0]))
    if isinstance(product, FxOption | Swaption) or not stroked:
        try:
            return _diffusive_claim, _diffusive_claim(model, product, rate)
        except InputError:  # fixings can be sampled where Ito's formula fails. Bad input is refused again.
            if not (simulable and isinstance(product, Average)):
                raise
    elif not simulable:
        field = "model.cash_dividends" if dividends else "model.jumps"
        rule = f"must be 'auto' or 'monte_carlo' for this product under {field}, got {method.name!r}"
        raise InputError("method.type", rule)
    return stroked_claim, stroked_claim(model, product, rate)


def _diffusive_claim(model: Model, product: Product, rate: float) -> Claim:
    """Without the jumps, which are joined to its prices. Cash dividends are refused."""
    return product.claim(model if shocks_of(model)[1] else diffusion_of(model), rate)


def greeks_of(model: Model, product: Product, rate: float, priced: Priced) -> ValuationGreeks:
    estimate, scale, strikes = priced.estimate, priced.scale, np.asarray(product.strikes)

    def reprice(bumped: Model) -> Repriced:
        if estimate.again:
            claim = priced.claim_of(bumped, product, rate)
            return _discounted(estimate.again(claim), claim.scale)
        moved = price(bumped, product, rate, estimate.method, priced.claim_of)
        return _discounted(moved.estimate, moved.scale)

    bumper = Bumper(
        model=model,
        reprice=reprice,
        here=_discounted(estimate, scale),
        strikes=strikes,
        at_the_money=scale * estimate.at_the_money,
        step=_STEPS.get(estimate.method.name, SMOOTH_STEP),
        unsigned_error=scale * np.tile(estimate.error(), 2),
    )
    if isinstance(estimate.prices, FourierPrices):
        spot = lone_spot(getattr(model, model.spot_field))
        return bumper.greeks(fourier_derivatives(estimate.prices, strikes, spot, scale))
    return bumper.greeks()


def _discounted(estimate: Estimate, scale: float) -> Repriced:
    return Repriced(scale * np.concatenate([estimate.call, estimate.put]))
