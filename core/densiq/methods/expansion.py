"""The asymptotic expansion as a start for SABR and lambda-SABR.

Both come from the general engine. SABR's equations integrate exactly, so its cumulants are derived once
for each order, as polynomials. Mean reversion sends the numbers through the cached plan instead.
"""

import math
from dataclasses import dataclass
from functools import cache
from typing import ClassVar

import numpy as np

from densiq.base import checks
from densiq.base.arrays import Floats, Ints
from densiq.base.errors import InputError
from densiq.base.jit import kernel
from densiq.expansion.closed_form import ClosedForm, closed_form, cumulant_table
from densiq.expansion.hermite import hermite_terms, time_values, time_values_and_errors
from densiq.expansion.plan import MAX_ORDER, Plan
from densiq.models.sabr import SabrForward
from densiq.models.sabr_diffusion import MOVE, scaled_numbers, scaled_sabr


class SeriesStart:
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
        if order not in self._known:
            self._known[order] = _series(self._process, order)
        return self._known[order]


@dataclass(frozen=True, slots=True, kw_only=True)
class Expansion:
    """The expansion around the normal law. Order 1 is Gaussian; order n keeps terms to epsilon^(n - 1)."""

    name: ClassVar[str] = "expansion"
    order: int = 5

    def __post_init__(self) -> None:
        checks.whole("order", self.order, 1, MAX_ORDER)

    def start(self, process: SabrForward) -> SeriesStart:
        return SeriesStart(process, self.order)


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


@kernel
def _closed_form_terms(steps: Ints, terms: Ints, weights: Floats, order: int, *parameters: float) -> Floats:
    return hermite_terms(cumulant_table(steps, terms, weights, parameters, order))
