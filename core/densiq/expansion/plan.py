"""From a diffusion to its Hermite series: a plan for each form of model, then numbers through the plan."""

from functools import lru_cache

import numpy as np

from densiq.base import checks
from densiq.base.arrays import Floats
from densiq.base.errors import InputError
from densiq.expansion.collocation import Equation, Solution, System
from densiq.expansion.equations import CumulantEquations, Taylor
from densiq.expansion.hermite import HermiteSeries
from densiq.expansion.tape import Evaluator
from densiq.models.diffusion import Diffusion, Dynamics
from densiq.models.formula import EPSILON, TIME, ZERO, Formula, as_formula

# The series is asymptotic: by this order it has stopped improving on all but the mildest models.
MAX_ORDER = 10
# Bounds on a panel's last Legendre terms. The path is read between its points, so it needs the tighter
# one. Cumulants are read at panel ends, where Radau's rule has twice the order.
_PATH_TOLERANCE = 1e-11
_CUMULANT_TOLERANCE = 1e-8
# A variance this small beside the size that the solver gives it is what rounding leaves of zero.
_CANCELLED = 1e-10
# A first correction this large beside the Gaussian means that the Gaussian's variance is all but zero.
_OVERWHELMING = 1e8
_DEGENERATE = (
    "must have a positive variance at first order, but no noise moves it linearly along the noiseless path; "
    "try Monte Carlo, or an underlying with a slope there"
)


def expand(diffusion: Diffusion, underlying: Formula, *, expiry: float, order: int = 5) -> HermiteSeries:
    """The law of a smooth function of the state at `expiry`.

    Order 1 is Gaussian, and order n keeps the density's terms up to epsilon^(n - 1).
    """
    checks.positive("expiry", expiry)
    checks.whole("order", order, 1, MAX_ORDER)
    diffusion.check_formula("underlying", underlying)
    plan = plan_for(diffusion.dynamics, (as_formula(underlying),), order)
    centres, cumulants = plan.evaluate(diffusion.numbers, float(expiry))
    series = HermiteSeries.from_cumulants(centres[0], plan.marginal(cumulants, 0))
    if not (np.abs(series.terms[:2]).max() < _OVERWHELMING and np.isfinite(series.terms).all()):
        raise InputError("underlying", _DEGENERATE)
    return series


class Plan:
    """All that can be done for the joint cumulants of some outputs before any number is known."""

    def __init__(self, dynamics: Dynamics, outputs: tuple[Formula, ...], order: int) -> None:
        derived = CumulantEquations(dynamics, outputs, order)
        inputs = (TIME, *dynamics.states, *dynamics.parameters, EPSILON)
        rows = {equation.unknown: row for row, equation in enumerate(derived.equations)}
        self.cumulants = derived.cumulants
        self._order, self._dimension = order, len(dynamics.states)
        self._rows = np.array([rows[cumulant.unknown] for cumulant in self.cumulants], dtype=np.int64)
        self._cells = [self._marginal_cells(output) for output in range(len(outputs))]

        coefficients = _coefficients(dynamics, derived)
        self._fields = list(coefficients.values())
        self._at_start = Evaluator(coefficients, inputs)
        self._path = System(_path_equations(dynamics, derived), (TIME, *dynamics.parameters, EPSILON))
        self._at_expiry = Evaluator([*derived.terminal, *outputs], inputs)
        self._variances = [
            rows[unknown]
            for power, which, unknown in self.cumulants
            if power == 0 and len(which) == 2 and which[0] == which[1]
        ]
        if len(self._variances) < len(outputs):
            raise InputError("underlying", _DEGENERATE)
        self._backward = System(derived.equations, inputs, yardstick=self._variances[0])

    def evaluate(self, numbers: Floats, expiry: float) -> tuple[Floats, Floats]:
        """The outputs on the noiseless path, and the value of each of `cumulants`."""
        inputs = np.zeros(len(numbers) + 2)
        inputs[1:-1] = numbers
        self._check_start(inputs)
        states = slice(1, 1 + self._dimension)
        constants = np.concatenate((inputs[:1], inputs[states.stop :]))
        path = self._path.solve(inputs[states], constants, end=expiry, tolerance=_PATH_TOLERANCE)
        _check_arrival(path, expiry, "drift", "must keep the noiseless path finite and smooth")
        inputs[0], inputs[states] = expiry, path.final
        terminal = self._at_expiry(inputs)
        if not np.isfinite(terminal).all():
            rule = f"must be smooth where the noiseless path ends, at the state {path.final.tolist()}"
            raise InputError("underlying", rule)
        initial, centres = terminal[: -len(self._cells)], terminal[-len(self._cells) :]
        backward = self._backward.solve(initial, inputs, end=0.0, tolerance=_CUMULANT_TOLERANCE, given=path)
        _check_arrival(backward, 0.0, "model", "must have finite, smooth coefficients on its noiseless path")
        if any(backward.final[row] <= _CANCELLED * backward.sizes[row] for row in self._variances):
            raise InputError("underlying", _DEGENERATE)
        return centres, backward.final[self._rows]

    def marginal(self, cumulants: Floats, output: int) -> Floats:
        """One output's coefficients of epsilon^k u^j, at [k, j]."""
        table = np.zeros((self._order, self._order + 2))
        chosen, cells = self._cells[output]
        table.put(cells, cumulants.take(chosen))
        return table

    def _marginal_cells(self, output: int) -> tuple[list[int], list[int]]:
        cells = {
            index: power * (self._order + 2) + len(outputs)
            for index, (power, outputs, _) in enumerate(self.cumulants)
            if set(outputs) == {output}
        }
        return list(cells), list(cells.values())

    def _check_start(self, inputs: Floats) -> None:
        finite = np.isfinite(self._at_start(inputs))
        if not finite.all():
            state = inputs[1 : 1 + self._dimension].tolist()
            rule = f"must be smooth at the start, but it or a derivative is not finite at the state {state}"
            raise InputError(self._fields[finite.argmin()], rule)


# A plan holds a few arrays, so many can stay.
plan_for = lru_cache(maxsize=128)(Plan)


def _path_equations(dynamics: Dynamics, derived: CumulantEquations) -> list[Equation]:
    """x' = b(x), with each state's own slope as its rate."""
    equations = []
    for i, (state, drift) in enumerate(zip(dynamics.states, dynamics.drift, strict=True)):
        rate = derived.drift[i].get((0, 1), {}).get((i,), ZERO)
        equations.append(Equation(state, rate, drift - rate * state))
    return equations


def _coefficients(dynamics: Dynamics, derived: CumulantEquations) -> dict[Formula, str]:
    """The Taylor coefficients of each drift and variance, with the field that they come from."""
    fields: dict[Formula, str] = {}
    for i, state in enumerate(dynamics.states):
        variance: Taylor = derived.half_covariance[i].get(i, {})
        for group, series in (("drift", derived.drift[i]), ("volatility", variance)):
            for piece in series.values():
                fields |= dict.fromkeys(piece.values(), f"{group}.{state.name}")
    return fields


def _check_arrival(solution: Solution, end: float, field: str, rule: str) -> None:
    if solution.edges[-1] != end:
        raise InputError(field, f"{rule}, but the integration stalls at t = {solution.edges[-1]:.6g}")
