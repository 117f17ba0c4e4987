"""From a model and a product to prices, with their errors, Greeks and density."""

from dataclasses import replace

import numpy as np

from densiq.base.errors import InputError, Notice
from densiq.base.notices import listing
from densiq.laws.certificate import certify
from densiq.laws.options import Projection, check_improve
from densiq.methods import Auto, Expansion, Method, MonteCarlo, tolerance_of
from densiq.models.named.model import Model, check_model
from densiq.models.named.shocks import ShockedModel, shocks_of
from densiq.valuation import estimates
from densiq.valuation.barrier_products import Barrier
from densiq.valuation.barriers import value_barrier
from densiq.valuation.early import value_early
from densiq.valuation.early_products import American
from densiq.valuation.fields import as_requested
from densiq.valuation.improving import density_of, projected
from densiq.valuation.pricing import greeks_of, price
from densiq.valuation.products import European, Product, is_lone_asset
from densiq.valuation.result import Accuracy, Valuation, ValuationGreeks
from densiq.valuation.rolled import Rollable, shock_methods, value_rolled

# Of the mean: the error allowed when there is no time value to measure it by.
_ROUNDING = 1e-13
_ADVICE = "try method 'monte_carlo' with more paths"
_AUTO = Auto()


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
            result = _value_backward(model, product, rate, method, greeks)
        return replace(result, warnings=model.unused() + result.warnings)
    method = estimates.METHODS.resolve(method)
    tolerance = tolerance_of(method)
    strikes = np.asarray(product.strikes)
    with as_requested():
        priced = price(model, product, rate, method)
        estimate, scale = priced.estimate, priced.scale
        call, put, errors = estimate.call, estimate.put, estimate.error()
        warnings: tuple[Notice, ...] = ()
        allowed = max(tolerance * abs(estimate.at_the_money), _ROUNDING * abs(estimate.mean))
        law = None
        if improve or (improve is None and not isinstance(method, Expansion)):
            room = np.maximum(errors, allowed)
            if estimate.shape:  # its tails are sound, so a move is only a loss
                room = np.where(errors < allowed, allowed - errors, errors)
            law, call, put, moves, warnings = projected(priced, improve, strikes, room, shown=density)
            errors = errors + moves
        if priced.floor > 0 and (settled := strikes <= priced.floor).any():
            call, put = np.where(settled, estimate.mean - strikes, call), np.where(settled, 0.0, put)
            detail = f"Past fixings make the call a forward, and the put nil, {listing(strikes[settled])}."
            warnings += (Notice("strike_settled", detail),)
        risks = greeks_of(model, product, rate, priced) if greeks else ValuationGreeks()
        served = density_of(priced, law) if density else None
    warnings += model.unused() + risks.warnings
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
        warnings=warnings + Accuracy(allowed, tolerance, _ADVICE).doubts(strikes, errors),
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
