"""From a model and a product with early exercise to prices. All methods but one start from the mesh."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from densiq.base.arrays import Bools, Floats
from densiq.base.errors import InputError, Notice
from densiq.base.notices import listing
from densiq.exercise.layout import Layout, lay_out
from densiq.exercise.lower_bound import CONFIDENCE, lower_bound
from densiq.exercise.mesh import Mesh
from densiq.exercise.perturbation import perturbation_series
from densiq.exercise.problem import StoppingProblem
from densiq.exercise.refinement import MeshSolution, reprice, solve
from densiq.exercise.stepping import IMPLICIT
from densiq.methods import (
    TOLERANCE,
    Auto,
    Expansion,
    FiniteDifferences,
    IntegralEquation,
    Menu,
    Method,
    MonteCarlo,
    Perturbation,
    tolerance_of,
)
from densiq.models.named.model import Model
from densiq.valuation.early_premium import obstacle, value_by_premium
from densiq.valuation.early_products import American, Bermudan
from densiq.valuation.greeks import GRID_STEP, Bumper, Repriced, is_exercised
from densiq.valuation.result import (
    Accuracy,
    UsedMethod,
    Valuation,
    ValuationGreeks,
    allowed_error,
    path_dependent_valuation,
    worse_side,
)

# Higher orders of the short step cost more and gain nothing once the mesh is extrapolated.
_ORDER = 1
# A lift below this share of the allowed error is rounding.
_UNSEEN = 1e-3
# A spot is bumped by at most this many of the finest cells, which is one cell of its coarser partner.
_CELLS = 2

_OPTIONS: dict[type[Method], tuple[str, ...]] = {
    Auto: ("tolerance", "seed"),
    Expansion: ("order",),  # the mesh chooses its own coordinates
    MonteCarlo: ("paths", "steps", "seed", "tolerance", "control"),
    FiniteDifferences: ("tolerance",),
}
_BERMUDAN_METHODS = Menu("a Bermudan option", _OPTIONS, tolerance=TOLERANCE)
_AMERICAN_METHODS = Menu(
    "an American option",
    {**_OPTIONS, Perturbation: ("order",), IntegralEquation: ("tolerance",)},
    tolerance=TOLERANCE,
)


class _MethodPrices(NamedTuple):
    """A method's calls and then puts, before they are held to their bounds."""

    method: UsedMethod
    prices: Floats
    error: Floats
    standard_error: Floats | None = None
    warnings: tuple[Notice, ...] = ()


# Overflow shows as values that are not finite, which the mesh refuses by name.
@np.errstate(all="ignore")
def value_early(model: Model, product: American, rate: float, method: Method, greeks: bool) -> Valuation:
    method = (_BERMUDAN_METHODS if isinstance(product, Bermudan) else _AMERICAN_METHODS).resolve(method)
    if isinstance(method, IntegralEquation):
        if lacking := obstacle(model, product, rate):
            raise InputError("method.type", f"can be 'integral_equation' only with {lacking}")
        return value_by_premium(model, product, rate, method, greeks)
    if isinstance(method, Auto) and not obstacle(model, product, rate):
        return value_by_premium(
            model, product, rate, IntegralEquation(tolerance=tolerance_of(method)), greeks
        )
    return _value_on_mesh(model, product, rate, method, greeks)


def _value_on_mesh(model: Model, product: American, rate: float, method: Method, greeks: bool) -> Valuation:
    problem = product.problem(model, rate)
    layout = lay_out(problem)
    tolerance = tolerance_of(method)
    allowed = allowed_error(problem.strikes, layout.at_the_money, tolerance)
    insist = isinstance(method, Expansion)
    solution = solve(problem, layout, order=_mesh_order(method), allowed=allowed, insist=insist)
    found = _by_method(method, problem, layout, solution, allowed)
    prices = np.maximum(found.prices, np.maximum(problem.intrinsic, solution.prices.european))
    lifted = worse_side(prices - found.prices) > _UNSEEN * allowed
    risks = _greeks(model, product, rate, layout, solution) if greeks else ValuationGreeks()
    advice = "try method 'auto'"
    if isinstance(method, Auto | FiniteDifferences):
        advice = "send fewer strikes at once"
    return path_dependent_valuation(
        problem.strikes,
        prices,
        found.error,
        forward=float(solution.prices.forward[0]),
        method=found.method,
        accuracy=Accuracy(allowed, tolerance, advice),
        greeks=risks,
        standard_errors=found.standard_error,
        boundary=solution.boundary,
        warnings=found.warnings + _lifts(problem.strikes, lifted),
    )


def _mesh_order(method: Method) -> int:
    if isinstance(method, Expansion):
        return method.order
    if isinstance(method, FiniteDifferences):
        return IMPLICIT
    return _ORDER


def _by_method(
    method: Method, problem: StoppingProblem, layout: Layout, solution: MeshSolution, allowed: float
) -> _MethodPrices:
    """The mesh is far more accurate than the bound or the series, so it measures their errors."""
    mesh = np.maximum(solution.prices.early, problem.intrinsic)
    if isinstance(method, MonteCarlo):
        bound = lower_bound(
            problem,
            layout,
            european=solution.prices.european if method.control else None,
            paths=method.paths,
            steps=method.steps,
            seed=method.seed,
            allowed=allowed,
        )
        prices = np.maximum(bound.prices, problem.intrinsic)  # the rule may also be to exercise today
        error = np.maximum(np.abs(prices - mesh) + solution.error, CONFIDENCE * bound.standard_error)
        used = replace(method, paths=bound.paths, steps=bound.steps)
        return _MethodPrices(used, prices, error, standard_error=bound.standard_error)
    if isinstance(method, Perturbation):
        prices = perturbation_series(problem, method.order)
        error = np.abs(np.maximum(prices, problem.intrinsic) - mesh) + solution.error
        return _MethodPrices(method, prices, error)
    prices, error = solution.prices.early, solution.error
    if solution.scheme.order != IMPLICIT:
        return _MethodPrices(Expansion(order=solution.scheme.order), prices, error)
    implicit = FiniteDifferences(tolerance=tolerance_of(method))
    if isinstance(method, Expansion):
        detail = "The expansion would need too many dates on this model, so its mesh was stepped implicitly."
        return _MethodPrices(implicit, prices, error, warnings=(Notice("method_changed", detail),))
    return _MethodPrices(implicit, prices, error)


def _lifts(strikes: Floats, lifted: Bools) -> tuple[Notice, ...]:
    if not lifted.any():
        return ()
    detail = (
        f"The method gave less than the intrinsic value or the European price {listing(strikes[lifted])}, "
        "so the greater of those is returned."
    )
    return (Notice("price_lifted", detail),)


def _greeks(
    model: Model, product: American, rate: float, layout: Layout, solution: MeshSolution
) -> ValuationGreeks:
    """Differences of the mesh's prices, with its nodes held."""

    def on_mesh(bumped: Model) -> Repriced:
        problem = product.problem(bumped, rate)
        prices, *errors = reprice(problem, layout, solution)
        return Repriced(prices, tuple(errors), is_exercised(prices, problem.intrinsic, layout.at_the_money))

    return Bumper(
        model=model,
        reprice=on_mesh,
        here=on_mesh(model),
        strikes=np.asarray(product.strikes),
        at_the_money=layout.at_the_money,
        step=GRID_STEP,
        longest_step=_CELLS * _spot_cell(model, product, rate, solution.levels[-1].mesh),
    ).greeks()


def _spot_cell(model: Model, product: American, rate: float, mesh: Mesh) -> float:
    """The narrowest cell at a state that delta moves. Cells follow a boundary layer, as the law does not."""
    bumped = model.bumped("delta", 1.0)
    assert bumped is not None
    cell = math.inf
    for nodes, start, moved in zip(
        mesh.nodes, mesh.problem.start, product.problem(bumped[0], rate).start, strict=True
    ):
        if moved != start:
            cell = min(cell, float(np.interp(start, nodes[:-1], np.diff(nodes))))
    return cell
