"""From a diffusion to its cumulants: a plan for each form of model, then numbers through the plan."""

import threading

import numpy as np

from densiq.base.arrays import Floats
from densiq.expansion import refusals
from densiq.expansion.collocation import STEADY, Ode, Schedule, System
from densiq.expansion.equations import CumulantEquations, Taylor
from densiq.formulas.formula import EPSILON, TIME, ZERO, Formula
from densiq.formulas.tape import Evaluator
from densiq.models.diffusion import Diffusion, Dynamics
from densiq.models.piecewise import Piecewise

# Bounds on a panel's last Legendre terms. The path is read between its points, so it needs the tighter
# one. Cumulants are read at panel ends, where Radau's rule has twice the order.
_PATH_TOLERANCE = 1e-11
_CUMULANT_TOLERANCE = 1e-8
# A variance this small beside the size that the solver gives it is what rounding leaves of zero.
_CANCELLED = 1e-10
# The plans that are kept. Most hold under a megabyte, and the largest some tens.
_CACHE_PLANS = 256
_CACHE_BYTES = 128 * 2**20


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
            raise refusals.degenerate()
        self._backward = System(derived.equations, inputs, yardstick=self._variances[0])
        self.size = self._backward.size + self._path.size

    def evaluate(self, numbers: Floats, expiry: float, schedule: Schedule = STEADY) -> tuple[Floats, Floats]:
        """The outputs on the noiseless path, and the value of each of `cumulants`."""
        inputs = np.zeros(len(numbers) + 2)
        inputs[1:-1] = numbers
        self._check_start(inputs)
        states = slice(1, 1 + self._dimension)
        constants = np.concatenate((inputs[:1], inputs[states.stop :]))
        path = self._path.solve(
            inputs[states], constants, end=expiry, tolerance=_PATH_TOLERANCE, schedule=schedule
        )
        if path.edges[-1] != expiry:
            raise refusals.exploding_path(path.edges[-1])
        inputs[0], inputs[states] = expiry, path.final
        schedule = schedule.backwards(self._dimension)
        inputs[schedule.slots] = schedule.values[0]
        terminal = self._at_expiry(inputs)
        if not np.isfinite(terminal).all():
            raise refusals.rough_end(path.final)
        initial, centres = terminal[: -len(self._cells)], terminal[-len(self._cells) :]
        backward = self._backward.solve(
            initial, inputs, end=0.0, tolerance=_CUMULANT_TOLERANCE, given=path, schedule=schedule
        )
        if backward.edges[-1] != 0:
            raise refusals.singular(backward.edges[-1])
        if any(backward.final[row] <= _CANCELLED * backward.sizes[row] for row in self._variances):
            raise refusals.degenerate()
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
            raise refusals.rough_start(self._fields[finite.argmin()], inputs[1 : 1 + self._dimension])


_plans: dict[tuple[Dynamics, tuple[Formula, ...], int], Plan] = {}  # the last used comes last
_plans_lock = threading.Lock()


def plan_for(dynamics: Dynamics, outputs: tuple[Formula, ...], order: int) -> Plan:
    """A plan from the cache, or a new one, for which the least recently used make room."""
    key = (dynamics, outputs, order)
    with _plans_lock:
        if (plan := _plans.pop(key, None)) is not None:
            _plans[key] = plan
            return plan
    plan = Plan(*key)
    with _plans_lock:
        _plans[key] = plan
        while len(_plans) > _CACHE_PLANS or sum(kept.size for kept in _plans.values()) > _CACHE_BYTES:
            del _plans[next(iter(_plans))]
    return plan


def schedule_of(diffusion: Diffusion, expiry: float) -> Schedule:
    """The piecewise parameters before `expiry`. Slot 0 is time, and the parameters follow it."""
    numbered = enumerate(diffusion.parameters.values(), start=1)
    pieces = {slot: value for slot, value in numbered if isinstance(value, Piecewise)}
    if not pieces:
        return STEADY
    breaks = diffusion.breaks
    starts = np.append(0.0, breaks[breaks < expiry])
    columns = [piece.values[piece.times.searchsorted(starts, side="right")] for piece in pieces.values()]
    return Schedule(starts[1:], np.array(list(pieces), dtype=np.int64), np.column_stack(columns))


def _path_equations(dynamics: Dynamics, derived: CumulantEquations) -> list[Ode]:
    """x' = b(x), with each state's own slope as its rate."""
    equations = []
    for i, (state, drift) in enumerate(zip(dynamics.states, dynamics.drift, strict=True)):
        rate = derived.drift[i].get((0, 1), {}).get((i,), ZERO)
        equations.append(Ode(state, rate, drift - rate * state))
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
