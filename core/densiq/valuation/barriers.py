"""Barrier options. The mesh prices a knock-out, and a knock-in is the European option less that."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from densiq.base.errors import InputError, Notice
from densiq.exercise.problem import MOST_FACTORS
from densiq.formulas.formula import TIME, names_in
from densiq.methods import TOLERANCE, Auto, FiniteDifferences, Menu, Method, MonteCarlo, tolerance_of
from densiq.models.named.model import Model
from densiq.models.named.sde import Sde
from densiq.models.named.shocks import diffusion_of, shocks_of
from densiq.models.piecewise import Piecewise
from densiq.rollback.line import NotMonotoneError
from densiq.valuation.barrier_paths import value_on_paths
from densiq.valuation.barrier_products import Barrier
from densiq.valuation.claim import Claim
from densiq.valuation.result import Accuracy, Sensitivity, Valuation
from densiq.valuation.rolled import shock_methods, value_rolled

_METHODS = Menu(
    "a barrier option",
    {
        Auto: ("tolerance", "seed"),
        FiniteDifferences: ("tolerance",),
        MonteCarlo: ("paths", "steps", "seed", "tolerance"),
    },
    tolerance=TOLERANCE,
)
# The share of the tolerance that the mesh leaves to the European option of a knock-in.
_EUROPEAN_SHARE, _TIGHTEST = 0.4, 1e-6
# A knock-out takes only its forward from the European option, which is not worth a long simulation.
_FOR_FORWARD = 0.01

# Values the barrier's European option by a method, with or without Greeks.
EuropeanValuer = Callable[[Method, bool], Valuation]


def value_barrier(
    model: Model, product: Barrier, rate: float, method: Method, greeks: bool, european: EuropeanValuer
) -> Valuation:
    shocked = any(shocks_of(model))
    method = (shock_methods(model) if shocked else _METHODS).resolve(method)
    claim, tolerance = product.european.claim(diffusion_of(model), rate).pruned(), tolerance_of(method)
    knock_in = product.knock == "in"
    if _is_hit(claim, product):
        return _already_hit(european(method, greeks), product, claim.today)
    if not isinstance(method, MonteCarlo) and (shocked or _suits_mesh(model, claim)):
        with suppress(NotMonotoneError):
            out, accuracy = value_rolled(model, product, rate, method, greeks)
            share = max(_EUROPEAN_SHARE * tolerance, _TIGHTEST) if knock_in else _FOR_FORWARD
            whole = european(Auto(tolerance=share), greeks and knock_in)
            if knock_in:
                return _knocked_in(whole, out, accuracy)
            return replace(out, forward=whole.forward)
    if isinstance(method, FiniteDifferences) or shocked:
        rule = (
            "can be 'finite_differences' for a barrier only on a random underlying that is monotone in one "
            f"state, constant in time, and driven by at most {MOST_FACTORS} states"
        )
        raise InputError("method.type", rule)
    if isinstance(method, Auto):
        method = MonteCarlo(seed=method.seed, tolerance=tolerance)
    assert isinstance(method, MonteCarlo)
    return value_on_paths(model, product, rate, method, greeks)


def _is_hit(claim: Claim, product: Barrier) -> bool:
    corridor = product.corridor
    return corridor.watched_today and not corridor.lower < claim.today < corridor.upper


def _suits_mesh(model: Model, claim: Claim) -> bool:
    """Whether the barrier is a level of one random state that neither time nor a Greek's bump moves."""
    diffusion, read = claim.diffusion, names_in(claim.underlying)
    moving = {TIME.name} | {
        name for name, each in diffusion.parameters.items() if isinstance(each, Piecewise)
    }
    if isinstance(model, Sde):
        moving |= {*(model.spots or ()), *model.vols} - diffusion.state.keys()
    states = read & diffusion.state.keys()
    if len(states) != 1 or read & moving or len(diffusion.state) > MOST_FACTORS:
        return False
    return bool(diffusion.volatility.get(states.pop())) and claim.is_random()


def _already_hit(european: Valuation, product: Barrier, today: float) -> Valuation:
    outcome = "European ones" if product.knock == "in" else "worth nothing"
    notice = Notice("barrier_hit", f"The underlying is {today:g} today, so the options are {outcome}.")
    if product.knock == "in":
        return replace(european, warnings=(notice, *european.warnings))
    zeros = np.zeros_like(european.call)
    still = None if european.delta is None else Sensitivity(zeros, zeros, zeros)
    return replace(
        european,
        call=zeros,
        put=zeros,
        error_estimate=zeros,
        standard_error=None,
        delta=still,
        gamma=still,
        vega=still,
        warnings=(notice,),
    )


def _knocked_in(european: Valuation, out: Valuation, accuracy: Accuracy) -> Valuation:
    def less(whole: Sensitivity | None, part: Sensitivity | None) -> Sensitivity | None:
        if whole is None or part is None:
            return None
        errors = whole.error_estimate + part.error_estimate
        return Sensitivity(whole.call - part.call, whole.put - part.put, errors)

    errors = european.error_estimate + out.error_estimate
    notices = dict.fromkeys(
        notice for notice in european.warnings + out.warnings if notice.code != "tolerance_exceeded"
    )
    return replace(
        out,
        call=np.maximum(european.call - out.call, 0.0),
        put=np.maximum(european.put - out.put, 0.0),
        error_estimate=errors,
        forward=european.forward,
        delta=less(european.delta, out.delta),
        gamma=less(european.gamma, out.gamma),
        vega=less(european.vega, out.vega),
        warnings=(*notices, *accuracy.doubts(out.strikes, errors)),
    )
