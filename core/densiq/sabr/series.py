"""The asymptotic expansion of SABR and lambda-SABR.

Both come from the general engine. SABR's equations integrate exactly, so its cumulants are derived once
for each order, as polynomials. Mean reversion sends the numbers through the cached plan instead.
"""

import math
from functools import cache, partial

import numpy as np

from densiq.base import bachelier
from densiq.base.arrays import Floats, Ints
from densiq.base.errors import InputError
from densiq.base.jit import compiled
from densiq.expansion.closed_form import ClosedForm, closed_form, cumulant_table
from densiq.expansion.hermite import hermite_terms, time_values, time_values_and_errors
from densiq.expansion.plan import Plan
from densiq.methods import Expansion
from densiq.sabr.diffusion import MOVE, scaled_numbers, scaled_sabr
from densiq.sabr.model import SabrForward
from densiq.sabr.pde.levels import TRY_THE_PDE
from densiq.sabr.shape import distance_to, point_at, scales, without_reversion
from densiq.smile_model import RawLaw

# `Auto` judges the series out to this Hagan distance, a little past the range that the PDE answers for.
PROBED = 3.0
# Its estimate is no bound, so it must be this many times smaller than the tolerance. Empirical.
MARGIN = 2.0
# Past this error at order 5, in tolerances, order 7 is not tried. Empirical; it only saves time.
HOPELESS = 30.0
# The error of the projection's own tails, for each deviation past the trusted range and each unit of
# the expansion's small parameter, squared. Empirical: on desk-like cases it covers about 95% of strikes.
TAIL_ERROR = 0.015

_FIFTH, _SEVENTH = Expansion(order=5), Expansion(order=7)


class SeriesPrices:
    """The raw series of one process. Its prices can be negative in the wings."""

    __slots__ = ("_known", "_order", "_process")
    leeway = 1.0

    def __init__(self, process: SabrForward, order: int) -> None:
        self._process, self._order = process, order
        self._known: dict[int, tuple[Floats, float]] = {}

    def time_value(self, strikes: Floats) -> Floats:
        """Undiscounted puts below the forward and calls from it on."""
        terms, deviation = self._series(self._order)
        return time_values(terms, self._process.forward, deviation, strikes)

    def time_value_and_error(self, strikes: Floats) -> tuple[Floats, Floats]:
        """The same prices, and an estimate of how far each lies from the model's true price."""
        terms, deviation = self._series(self._order + 2)
        return time_values_and_errors(terms, self._process.forward, deviation, strikes)

    def _series(self, order: int) -> tuple[Floats, float]:
        series = self._known.get(order)
        if series is None:
            series = self._known[order] = _series(self._process, order)
        return series


def raw_law(process: SabrForward, method: Expansion) -> RawLaw:
    prices = SeriesPrices(process, method.order)
    return RawLaw(process, method, prices, TRY_THE_PDE, tail_error=partial(_tail_error, process))


def within_tolerance(process: SabrForward, tolerance: float) -> RawLaw | None:
    """The cheapest series whose estimated relative error in vol meets the tolerance, if one does."""
    strikes = _probes(process)
    if not strikes[0] > process.floor:  # a series cannot see the floor
        return None
    # With reversion, order 7 costs as much as the PDE.
    methods = (_FIFTH,) if process.kappa else (_FIFTH, _SEVENTH)
    for method in methods:
        raw = raw_law(process, method)
        worst = MARGIN * _worst_error(process, strikes, *raw.prices.time_value_and_error(strikes))
        if worst <= tolerance:
            return raw
        if worst > HOPELESS * tolerance:
            break
    return None


def _series(process: SabrForward, order: int) -> tuple[Floats, float]:
    """The Hermite terms and their deviation."""
    deviation = process.deviation
    parameters = scaled_numbers(process, deviation)
    if not process.kappa:
        return _closed_form_terms(*_sabr(order), order, *parameters), deviation
    plan, state = _lambda_sabr(order)
    try:
        cumulants = plan.marginal(plan.evaluate(np.array(state + parameters), 1.0)[1], 0)
    except InputError as error:  # it names a field of the scaled diffusion, which the caller never saw
        rule = f"must be mild enough to expand, got {process.model}; try a smaller kappa or nu"
        raise InputError("model", rule) from error
    return hermite_terms(cumulants), deviation * math.sqrt(2 * cumulants[0, 2])


@cache
def _sabr(order: int) -> ClosedForm:
    return closed_form(scaled_sabr(reverting=False), MOVE, order)


@cache
def _lambda_sabr(order: int) -> tuple[Plan, tuple[float, ...]]:
    diffusion = scaled_sabr(reverting=True)
    return Plan(diffusion.dynamics, (MOVE,), order), tuple(diffusion.state.values())


@compiled
def _closed_form_terms(steps: Ints, terms: Ints, weights: Floats, order: int, *parameters: float) -> Floats:
    return hermite_terms(cumulant_table(steps, terms, weights, parameters, order))


@compiled
def _probes(process: SabrForward) -> Floats:
    strikes = np.empty(9)
    for i in range(9):
        strikes[i] = point_at(process, PROBED * (i / 4 - 1))
    return strikes


@compiled
def _worst_error(process: SabrForward, strikes: Floats, values: Floats, errors: Floats) -> float:
    vols = bachelier.implied_vols(process.forward, strikes, values, process.expiry)
    worst = 0.0
    for share in bachelier.relative_vol_errors(process.forward, strikes, vols, process.expiry, errors):
        worst = max(worst, share) if share >= 0 else np.inf
    return worst


@compiled
def _tail_error(process: SabrForward, low: float, high: float, strikes: Floats) -> Floats:
    """Beyond the trusted range the series says nothing, and the error grows with the distance from it."""
    alpha, _ = without_reversion(process)
    skew = 0.0
    if process.beta:
        skew = process.beta * alpha * (process.forward + process.shift) ** (process.beta - 1)
    vol_of_vol = process.nu**2 / math.sqrt(1 + process.kappa * process.expiry)
    growth = TAIL_ERROR * process.expiry * (vol_of_vol + skew**2)
    constants = scales(process)
    left, right = distance_to(process, constants, low), distance_to(process, constants, high)
    errors = np.zeros(len(strikes))
    for i, strike in enumerate(strikes):
        if not low <= strike <= high:
            edge = left if strike < low else right
            errors[i] = growth * abs(distance_to(process, constants, strike) - edge)
    return errors
