"""American options under Black-Scholes with constant parameters, which need no mesh."""

import math

import numpy as np

from densiq.base import black
from densiq.base.errors import InputError, within
from densiq.exercise.black_scholes import Stock, has_two_boundaries, solve_premium
from densiq.methods import IntegralEquation
from densiq.models.named.assets import forward_of, lone_spot
from densiq.models.named.cev import BlackScholes
from densiq.models.named.model import Model, lone
from densiq.models.piecewise import Piecewise, value_after
from densiq.valuation.early_products import American, Bermudan
from densiq.valuation.greeks import SMOOTH_STEP, Bumper, Derivatives, Repriced, spot_width
from densiq.valuation.products import is_lone_asset
from densiq.valuation.result import (
    Accuracy,
    Valuation,
    ValuationGreeks,
    allowed_error,
    path_dependent_valuation,
)

# Of an exponent over the whole expiry. The sums overflow not far past it.
_LARGEST = 100.0


@within("model")
def obstacle(model: Model, product: American, rate: float) -> str | None:
    """What the integral equation needs and this request lacks, if anything. Bad input is refused."""
    if not isinstance(model, BlackScholes) or not model.is_lone():
        return "the model 'black_scholes' with one asset"
    if isinstance(product, Bermudan) or not is_lone_asset(product.underlying):
        return "an American option on the asset itself"
    vol, dividend, strikes = (
        lone("vol", model.vol, 0),
        lone("dividend", model.dividend),
        np.asarray(product.strikes),
    )
    if isinstance(vol, Piecewise) or isinstance(dividend, Piecewise):
        return "a constant vol and dividend"
    if not (len(strikes) and strikes.min() > 0):
        return "positive strikes"
    if has_two_boundaries(rate, dividend):
        return "one boundary, which different negative values of rate and dividend do not give"
    if max(abs(dividend) * product.expiry, vol * math.sqrt(product.expiry)) > _LARGEST:
        return f"dividend times expiry, and vol times its root, of at most {_LARGEST:g}"
    return None


def value_by_premium(
    model: Model, product: American, rate: float, method: IntegralEquation, greeks: bool
) -> Valuation:
    """The request has no `obstacle`."""
    product.check_rate(rate)
    stock, strikes, expiry = _stock(model), np.asarray(product.strikes), float(product.expiry)
    forward = forward_of(stock.spot, stock.dividend, rate, expiry)
    at_the_money = math.exp(-rate * expiry) * black.time_value(forward, forward, stock.vol, expiry)
    allowed = allowed_error(strikes, at_the_money, method.tolerance)
    solution = solve_premium(stock, strikes, expiry, float(rate), allowed=allowed, greeks=greeks)
    if not np.isfinite(solution.values[0]).all():
        raise InputError("model", "and strikes must keep values finite, but they overflow; rescale them")

    def reprice(bumped: Model) -> Repriced:
        # With `greeks`, so that the levels and panels are those of the solution.
        found = solve_premium(_stock(bumped), strikes, expiry, float(rate), allowed=allowed, greeks=True)
        return Repriced(found.values[0])

    found = ValuationGreeks()
    if greeks:
        bumper = Bumper(
            model=model,
            reprice=reprice,
            here=Repriced(solution.values[0]),
            strikes=strikes,
            at_the_money=at_the_money,
            step=SMOOTH_STEP,
            unsigned_error=solution.errors[0],
        )
        width = spot_width(stock.spot, stock.vol * math.sqrt(expiry))
        found = bumper.greeks(Derivatives(solution.values[1:], solution.errors[1:], width))
    return path_dependent_valuation(
        strikes,
        solution.values[0],
        solution.errors[0],
        forward=forward,
        method=method,
        accuracy=Accuracy(allowed, method.tolerance, "try method 'finite_differences'"),
        greeks=found,
        boundary=solution.boundary,
    )


@within("model")
def _stock(model: Model) -> Stock:
    assert isinstance(model, BlackScholes)
    vol, dividend = (
        value_after(each, 0.0) for each in (lone("vol", model.vol, 0), lone("dividend", model.dividend))
    )
    return Stock(spot=lone_spot(model.spot), vol=float(vol), dividend=float(dividend))
