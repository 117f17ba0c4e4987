"""From a model and a product to prices, with their errors, Greeks and density."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from densiq.base.arrays import Floats
from densiq.base.errors import InputError, Notice
from densiq.base.notices import listing
from densiq.fourier.inversion import FourierPrices
from densiq.laws.approximation import STEP, Shape
from densiq.laws.certificate import certify
from densiq.laws.draft import Draft, model_draft, raw_draft
from densiq.laws.law import Law
from densiq.laws.options import Projection, check_improve
from densiq.laws.projection import project
from densiq.methods import Auto, Expansion, Fourier, Method, MonteCarlo, tolerance_of
from densiq.models.named.assets import lone_spot
from densiq.models.named.model import Model, check_model
from densiq.models.named.shocks import ShockedModel, diffusion_of, shocks_of
from densiq.sabr.look_alike import shape_like
from densiq.valuation import estimates
from densiq.valuation.barrier_products import Barrier
from densiq.valuation.barriers import value_barrier
from densiq.valuation.by_fourier import fourier_derivatives, fourier_estimate, plain_draft
from densiq.valuation.claim import Claim
from densiq.valuation.early import value_early
from densiq.valuation.early_products import American
from densiq.valuation.estimates import Estimate
from densiq.valuation.fields import as_requested
from densiq.valuation.greeks import GRID_STEP, PATH_STEP, SMOOTH_STEP, Bumper, Repriced
from densiq.valuation.joining import joined_estimate
from densiq.valuation.products import Average, European, FxOption, Product, Swaption, is_lone_asset
from densiq.valuation.result import Accuracy, DensityTable, Valuation, ValuationGreeks
from densiq.valuation.rolled import Rollable, shock_methods, value_rolled
from densiq.valuation.stroked import stroked_claim

# Exact prices deserve a finer law than a series does. A spline's error goes as the step to the fourth. The
# next draft is tried if one moves a price by more than this share of the at-the-money one.
_EXACT_STEPS, _UNMOVED = (STEP / 2, STEP / 8), 3e-7
# Of the mean: the error allowed when there is no time value to measure it by.
_ROUNDING = 1e-13
_STEPS = {"finite_differences": GRID_STEP, "monte_carlo": PATH_STEP}
_ADVICE = "try method 'monte_carlo' with more paths"
_AUTO, _AUTOMATIC = Auto(), Projection()

_Claimer = Callable[[Model, Product, float], Claim]


class _Priced(NamedTuple):
    """An estimate, with the `scale` of its claim, and the least that its underlying can be."""

    estimate: Estimate
    scale: float
    floor: float
    claim_of: _Claimer


class _Improved(NamedTuple):
    """The law, if one was found, with its prices and how far it has moved each."""

    law: Law | None
    call: Floats
    put: Floats
    moves: Floats | float
    warnings: tuple[Notice, ...]


def value(
    model: Model,
    product: Product,
    *,
    rate: float = 0.0,
    method: Method = _AUTO,
    improve: bool | Projection | None = None,
    greeks: bool = False,
    density: bool = False,
) -> Valuation:
    """Price a product's calls and puts. `rate` discounts, and is the carry of the named asset models.

    `improve` projects the result onto the arbitrage-free laws. Left out, it is on unless `Expansion` is
    named. Greeks are those of the method's own prices, before any projection.
    """
    check_model(model)
    check_improve(improve)
    if not isinstance(product, Product):
        raise InputError("product", f"must be a product of densiq.valuation, got {product!r:.60}")
    if isinstance(model, ShockedModel):
        model = model.until(product.expiry)
    if isinstance(product, American | Barrier) or (
        isinstance(product, European) and _pays_on_mesh(model, product, method)
    ):
        for field, asked in (("improve", improve), ("density", density)):
            if asked:
                rule = "must be false or left out with early exercise, a barrier or model.cash_dividends"
                raise InputError(field, f"{rule}, since those prices come from no one law")
        with as_requested():
            return _value_backward(model, product, rate, method, greeks)
    method = estimates.METHODS.resolve(method)
    tolerance = tolerance_of(method)
    strikes = np.asarray(product.strikes)
    with as_requested():
        priced = _price(model, product, rate, method)
        estimate, scale = priced.estimate, priced.scale
        call, put, errors, warnings = estimate.call, estimate.put, estimate.error(), estimate.warnings
        allowed = max(tolerance * abs(estimate.at_the_money), _ROUNDING * abs(estimate.mean))
        law = None
        if improve or (improve is None and not isinstance(method, Expansion)):
            room = np.maximum(errors, allowed)
            if estimate.shape:  # its tails are sound, so a move is only a loss
                room = np.where(errors < allowed, allowed - errors, errors)
            law, call, put, moves, notices = _projected(priced, improve, strikes, room, shown=density)
            errors, warnings = errors + moves, warnings + notices
        if priced.floor > 0 and (settled := strikes <= priced.floor).any():
            call, put = np.where(settled, estimate.mean - strikes, call), np.where(settled, 0.0, put)
            detail = f"Past fixings make the call a forward, and the put nil, {listing(strikes[settled])}."
            warnings += (Notice("strike_settled", detail),)
        risks = _greeks(model, product, rate, priced) if greeks else ValuationGreeks()
        served = _density(priced, law) if density else None
    return Valuation(
        strikes=strikes,
        call=scale * call,
        put=scale * put,
        error_estimate=scale * errors,
        standard_error=None if estimate.standard_error is None else scale * estimate.standard_error,
        forward=estimate.mean,
        method=estimate.method,
        delta=risks.delta,
        gamma=risks.gamma,
        vega=risks.vega,
        density=served,
        certificate=None if law is None else certify(law.x, law.ordinates, law.forward),
        boundary=None,
        warnings=warnings + risks.warnings + Accuracy(allowed, tolerance, _ADVICE).doubts(strikes, errors),
    )


def _pays_on_mesh(model: Model, product: European, method: Method) -> bool:
    paying = shocks_of(model)[1] is not None
    return paying and is_lone_asset(product.underlying) and not isinstance(method, MonteCarlo)


def _value_backward(model: Model, product: Rollable, rate: float, method: Method, greeks: bool) -> Valuation:
    if isinstance(product, Barrier):
        plain = product.european

        def european(chosen: Method, risks: bool) -> Valuation:
            return value(model, plain, rate=rate, method=chosen, improve=False, greeks=risks)

        return value_barrier(model, product, rate, method, greeks, european)
    if isinstance(product, American) and not any(shocks_of(model)):
        return value_early(model, product, rate, method, greeks)
    return value_rolled(model, product, rate, shock_methods(model).resolve(method), greeks)[0]


def _price(
    model: Model, product: Product, rate: float, method: Method, claim_of: _Claimer | None = None
) -> _Priced:
    """`claim_of` holds a bumped model to the form of claim that the first one took."""
    strikes = np.asarray(product.strikes)
    if isinstance(method, Auto | Fourier) and (transform := product.transform(model, rate)):
        return _Priced(
            fourier_estimate(transform, strikes), math.exp(-rate * product.expiry), 0.0, _diffusive_claim
        )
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
    return _Priced(estimate, claim.scale, claim.fixed if claim.positive else -math.inf, claim_of)


def _first_claim(model: Model, product: Product, rate: float, method: Method) -> tuple[_Claimer, Claim]:
    """On the diffusion alone if any jumps can be joined to its prices, and else with strokes."""
    (jumps, dividends), simulable = shocks_of(model), isinstance(method, Auto | MonteCarlo)
    on_asset = isinstance(product, European) and is_lone_asset(product.underlying)
    if isinstance(product, FxOption | Swaption) or not (dividends or (jumps and not on_asset)):
        try:
            return _diffusive_claim, _diffusive_claim(model, product, rate)
        except InputError:  # fixings can be sampled where Ito's formula fails. Bad input is refused again.
            if not (simulable and isinstance(product, Average)):
                raise
    elif not simulable:
        field = "model.cash_dividends" if dividends else "model.jumps"
        raise InputError(
            "method.type",
            f"must be 'auto' or 'monte_carlo' for this product under {field}, got {method.name!r}",
        )
    return stroked_claim, stroked_claim(model, product, rate)


def _diffusive_claim(model: Model, product: Product, rate: float) -> Claim:
    """Without the jumps, which are joined to its prices. Cash dividends are refused."""
    return product.claim(model if shocks_of(model)[1] else diffusion_of(model), rate)


def _projected(
    priced: _Priced, improve: bool | Projection | None, strikes: Floats, room: Floats, *, shown: bool
) -> _Improved:
    """A law that nobody asked for is dropped if it moves a price by more than its `room`."""
    estimate = priced.estimate
    options = improve if isinstance(improve, Projection) else _AUTOMATIC
    try:
        for draft in _drafts(priced, options, shown=shown):
            projected = project(draft, options)
            call = projected.law.call(strikes)
            moves = np.abs(call - estimate.call)
            if moves.max(initial=0.0) <= _UNMOVED * estimate.at_the_money:
                break
    except InputError:
        if improve:
            raise
    else:
        if improve or (moves <= room).all():
            return _Improved(projected.law, call, projected.law.put(strikes), moves, projected.warnings)
    detail = (
        "No smooth density holds these prices, as when the underlying has an atom, so they are the "
        "method's own. Set improve to true to project them regardless."
    )
    return _Improved(None, estimate.call, estimate.put, 0.0, (Notice("not_projected", detail),))


def _drafts(priced: _Priced, options: Projection, *, shown: bool) -> Iterator[Draft]:
    """The cheapest first. A law whose density is not `shown` may do without a model of its tails."""
    prices, steps = priced.estimate.prices, [STEP]
    if isinstance(prices, FourierPrices):
        steps = list(_EXACT_STEPS)
        if not shown and options is _AUTOMATIC and (draft := plain_draft(prices)):
            yield draft
    shape = _shape(priced)
    for step in steps:
        yield model_draft(shape, prices, options, None, step)


def _shape(priced: _Priced) -> Shape:
    estimate = priced.estimate
    if estimate.shape:
        return estimate.shape()
    method, floor = estimate.method, priced.floor
    if floor == -math.inf and isinstance(method, Expansion) and method.around == "lognormal":
        floor = 0.0 - method.shift
    return shape_like(estimate.prices, mean=estimate.mean, at_the_money=estimate.at_the_money, floor=floor)


def _density(priced: _Priced, law: Law | None) -> DensityTable:
    if law is None:
        draft = raw_draft(_shape(priced), priced.estimate.prices)
        law = Law(draft.x, np.nan_to_num(draft.raw), draft.forward)
    return DensityTable(law.x, law.density, law.cdf(law.x))


def _greeks(model: Model, product: Product, rate: float, priced: _Priced) -> ValuationGreeks:
    estimate, scale, strikes = priced.estimate, priced.scale, np.asarray(product.strikes)

    def reprice(bumped: Model) -> Repriced:
        if estimate.again:
            claim = priced.claim_of(bumped, product, rate)
            return _discounted(estimate.again(claim), claim.scale)
        moved = _price(bumped, product, rate, estimate.method, priced.claim_of)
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
