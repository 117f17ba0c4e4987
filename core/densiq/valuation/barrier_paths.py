"""Barrier options by simulation, for what the mesh cannot hold."""

import math
from dataclasses import replace

import numpy as np

from densiq.base.errors import InputError
from densiq.formulas.formula import is_smooth
from densiq.grids.pilot import stable_steps
from densiq.methods import MonteCarlo, tolerance_of
from densiq.models.named.model import Model
from densiq.simulation.barriers import COARSER, BarrierMeans, BarrierPaths
from densiq.valuation.barrier_products import Barrier
from densiq.valuation.greeks import PATH_STEP, Bumper, Repriced
from densiq.valuation.result import (
    Accuracy,
    Valuation,
    ValuationGreeks,
    allowed_error,
    path_dependent_valuation,
)

_FIRST_PATHS, _LEAST_STEPS, _MOST_STEPS = 2**12, 64, 10_000
# Paths times steps times states: about three seconds for an automatic run, and a minute for any.
_BUDGET, _MOST_WORK = 6e7, 1.2e9
# The distance from the coarse run is three times the bias if that is of first order, and counts at a half.
_BIAS_SHARE = 0.5
_STANDARD_ERRORS = 3.0


def value_on_paths(
    model: Model, product: Barrier, rate: float, method: MonteCarlo, greeks: bool
) -> Valuation:
    options, tolerance = _options(model, product, rate), tolerance_of(method)
    discount, strikes = math.exp(-rate * product.expiry), options.strikes
    steps = method.steps or min(stable_steps(options.diffusion, options.expiry, _LEAST_STEPS), _MOST_STEPS)
    if not COARSER <= steps <= _MOST_STEPS:
        raise InputError("steps", f"must be from {COARSER} to {_MOST_STEPS} for a barrier, got {steps}")
    cost = max(steps, len(options.dates(steps))) * len(options.diffusion.state) + len(strikes)
    paths = method.paths
    if paths is None:
        trial = options.means(paths=_FIRST_PATHS, steps=steps, seed=method.seed)
        # Half of the tolerance is left for the bias.
        excess = 2 * _STANDARD_ERRORS * trial.standard_errors.max()
        excess /= allowed_error(strikes, trial.at_the_money, tolerance) or 1.0
        paths = int(max(min(_FIRST_PATHS * excess**2, _BUDGET / cost), _FIRST_PATHS))
    elif paths * cost > _MOST_WORK:
        raise InputError("paths", f"must be at most {_MOST_WORK // cost:.0f} for this barrier, got {paths}")

    def simulated(terms: BarrierPaths) -> tuple[Repriced, BarrierMeans]:
        fine = terms.means(paths=paths, steps=steps, seed=method.seed)
        coarse = terms.means(paths=paths, steps=steps, seed=method.seed, coarse=True)
        bias = _BIAS_SHARE * discount * (fine.prices - coarse.prices)
        return Repriced(discount * fine.prices, (bias,)), fine

    here, means = simulated(options)
    noise, at_the_money = discount * means.standard_errors, discount * means.at_the_money
    # The last term is a few paths' worth, for payoffs that too few reach to show a scatter.
    unsigned = _STANDARD_ERRORS * (noise + _STANDARD_ERRORS * at_the_money / paths)
    risks = ValuationGreeks()
    if greeks:
        today = product.european.claim(model, rate).today
        room = min(abs(today - level) for level in (options.lower, options.upper))
        risks = Bumper(
            model=model,
            reprice=lambda bumped: simulated(_options(bumped, product, rate))[0],
            here=here,
            strikes=strikes,
            at_the_money=at_the_money,
            step=PATH_STEP,
            unsigned_error=unsigned,
            # Two steps of the spot must not cross a barrier that is watched today.
            longest_step=room / 2 if product.corridor.watched_today else math.inf,
        ).greeks()
    return path_dependent_valuation(
        strikes,
        here.prices,
        unsigned + np.abs(here.errors[0]),
        forward=means.mean,
        method=replace(method, paths=paths, steps=steps),
        accuracy=Accuracy(allowed_error(strikes, at_the_money, tolerance), tolerance, "ask for more paths"),
        greeks=risks,
        standard_errors=noise,
    )


def _options(model: Model, product: Barrier, rate: float) -> BarrierPaths:
    claim, (lower, upper, fixings) = product.european.claim(model, rate).pruned(), product.corridor
    if fixings is None and not is_smooth(claim.underlying):
        rule = f"must be smooth to be watched continuously, got {product.underlying!r:.60}; give fixings"
        raise InputError("underlying", rule)
    return BarrierPaths(
        diffusion=claim.diffusion,
        underlying=claim.underlying,
        positive=claim.positive,
        expiry=claim.expiry,
        strikes=np.asarray(product.strikes),
        lower=lower,
        upper=upper,
        fixings=fixings,
        knock_in=product.knock == "in",
    )
