"""From a model with shocks, or a product with a barrier, to prices on the mesh of `rollback`."""

import math

import numpy as np

from densiq.base.errors import InputError
from densiq.exercise.problem import StoppingProblem, factors_of
from densiq.formulas.formula import symbol
from densiq.grids.timeline import with_events
from densiq.methods import TOLERANCE, Auto, FiniteDifferences, Menu, Method, tolerance_of
from densiq.models.named.model import Model
from densiq.models.named.shocks import diffusion_of, shocks_of
from densiq.rollback.contract import Contract, Corridor
from densiq.rollback.line import fit_layout
from densiq.rollback.solving import Extrapolation, read, read_nearby, refine
from densiq.simulation.structure import quotients
from densiq.valuation.barrier_products import Barrier
from densiq.valuation.early_products import American
from densiq.valuation.greeks import GRID_STEP, Bumper, Repriced, is_exercised
from densiq.valuation.products import European, is_lone_asset
from densiq.valuation.result import (
    Accuracy,
    Valuation,
    ValuationGreeks,
    allowed_error,
    path_dependent_valuation,
)

# The share of the tolerance to aim at, since the at-the-money price is only a pilot's, and a knock-in adds
# the European option's error.
_AIM = 0.6
_OPTIONS: dict[type[Method], tuple[str, ...]] = {
    Auto: ("tolerance", "seed"),
    FiniteDifferences: ("tolerance",),
}
_WITH_JUMPS = Menu("this product under model.jumps", _OPTIONS, tolerance=TOLERANCE)
_WITH_DIVIDENDS = Menu("model.cash_dividends", _OPTIONS, tolerance=TOLERANCE)

Rollable = European | American | Barrier


def shock_methods(model: Model) -> Menu:
    return _WITH_DIVIDENDS if shocks_of(model)[1] else _WITH_JUMPS


def contract_of(model: Model, product: Rollable, rate: float) -> Contract:
    """A barrier knocks out, whatever the product says."""
    jumps, dividends = shocks_of(model)
    if (jumps or dividends) and not is_lone_asset(product.underlying):
        field = "model.cash_dividends" if dividends else "model.jumps"
        raise InputError(field, f"need the asset itself as the underlying, got {product.underlying!r:.60}")
    if not np.size(product.strikes):
        raise InputError("strikes", "must hold at least one strike, got none")
    diffusion, (underlying,), positive = product.economy(diffusion_of(model), rate)
    if jumps and (underlying is not symbol("S") or None in quotients(diffusion, "S")):
        rule = "need a beta of 1, unless the option is European and there are no cash dividends"
        raise InputError("model.jumps", rule)
    expiry = float(product.expiry)
    problem = StoppingProblem(
        diffusion=with_events(factors_of(diffusion, underlying), expiry),
        underlying=underlying,
        strikes=np.asarray(product.strikes),
        expiry=expiry,
        rate=float(rate),
        dates=product.exercise_dates() if isinstance(product, American) else np.array([expiry]),
    )
    return Contract(
        problem=problem,
        early=isinstance(product, American),
        corridor=product.corridor if isinstance(product, Barrier) else Corridor(),
        jumps=jumps,
        dividends=dividends,
        positive=positive,
    )


# Overflow shows as values that are not finite, which the mesh refuses by name.
@np.errstate(all="ignore")
def value_rolled(
    model: Model, product: Rollable, rate: float, method: Method, greeks: bool
) -> tuple[Valuation, Accuracy]:
    """The valuation, and what it was held to. With a barrier, its `forward` means nothing."""
    contract, tolerance = contract_of(model, product, rate), tolerance_of(method)
    layout, strikes = fit_layout(contract), contract.problem.strikes
    allowed = allowed_error(strikes, layout.at_the_money, tolerance)
    accuracy = Accuracy(allowed, tolerance, "send fewer strikes at once")
    levels, boundary = refine(contract, layout, _AIM * allowed)
    found, options = read(levels, contract), 2 * len(strikes)

    def bounded(rolled: Extrapolation, terms: Contract) -> Repriced:
        intrinsic = terms.problem.intrinsic
        prices = np.maximum(rolled.prices[:options], rolled.prices[-options:])
        exercised = None
        if terms.early:
            prices = np.maximum(prices, intrinsic)
            exercised = is_exercised(prices, intrinsic, layout.at_the_money)
        return Repriced(prices, tuple(part[:options] for part in rolled.parts), exercised)

    def reprice(bumped: Model) -> Repriced:
        nearby = contract_of(bumped, product, rate)
        return bounded(read_nearby(levels, layout, contract, nearby), nearby)

    here, risks = bounded(found, contract), ValuationGreeks()
    if greeks:
        nodes = levels[-1].mesh.nodes[0]
        risks = Bumper(
            model=model,
            reprice=reprice,
            here=here,
            strikes=strikes,
            at_the_money=layout.at_the_money,
            step=GRID_STEP,
            # Past a barrier, values are those of the polynomial inside, which holds for about a cell.
            longest_step=float(np.interp(contract.problem.start[0], nodes[:-1], np.diff(nodes))) / 2,
        ).greeks()
    european_call, european_put = found.prices[-options:].reshape(2, -1)
    forwards = strikes + math.exp(rate * product.expiry) * (european_call - european_put)
    valuation = path_dependent_valuation(
        strikes,
        np.maximum(here.prices, 0.0),
        found.error[:options],
        forward=float(forwards[np.abs(strikes).argmin()]),
        method=FiniteDifferences(tolerance=tolerance),
        accuracy=accuracy,
        greeks=risks,
        boundary=boundary,
    )
    return valuation, accuracy
