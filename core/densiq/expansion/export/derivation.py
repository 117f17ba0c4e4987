"""The expansion's equations along a path that has a closed form."""

import math
from graphlib import CycleError, TopologicalSorter

from densiq.base.errors import InputError
from densiq.expansion import refusals
from densiq.expansion.collocation import Ode
from densiq.expansion.equations import CumulantEquations
from densiq.expansion.export.growth import CONSTANT, Growths
from densiq.expansion.export.powers import collect_powers
from densiq.expansion.export.statements import check_size
from densiq.formulas.formula import (
    EPSILON,
    TIME,
    ZERO,
    Derivative,
    Formula,
    exp,
    names_in,
    parts,
    substitute,
    symbol,
)
from densiq.formulas.graph import built_on
from densiq.models.diffusion import Dynamics

_NO_CLOSED_FORM = "for the expansion to have a closed form"
# Beyond this the function would be too large, and finding that out would take minutes.
_MAX_TAYLOR_COEFFICIENTS = 30_000


class Derivation:
    """Equations with constant rates, whose sources are sums of terms t^n exp(c t).

    `starts` are symbols for the starting state. `path` holds the states that need integrating, each after
    those that drive it; the others are written out. `equations` run in the time to go, from `terminal`.
    Their sources are sums of products: of unknowns, of `products`, and of the keys of `coefficients`.
    """

    def __init__(self, dynamics: Dynamics, underlying: Formula, order: int) -> None:
        _check_breadth(dynamics, order)
        self.starts = {state: symbol(f"start {state.name}") for state in dynamics.states}
        self.growths = Growths()
        self.path: list[Ode] = []
        self._written_out = {EPSILON: ZERO}
        drifts = dict(zip(dynamics.states, dynamics.drift, strict=True))
        for state in _in_order_of_cause(drifts):
            self._follow(state, drifts[state])

        covariance = tuple((i, j, collect_powers(entry)) for i, j, entry in dynamics.covariance)
        for i, _, entry in covariance:
            self.growths.of(self._on_path(entry), f"volatility.{dynamics.states[i].name}")
        derived = CumulantEquations(dynamics._replace(covariance=covariance), (underlying,), order)
        self.cumulants = {(power, len(outputs)): unknown for power, outputs, unknown in derived.cumulants}
        if (0, 2) not in self.cumulants:
            raise refusals.degenerate()
        self.centre = self._on_path(underlying)
        self.terminal = [self._on_path(value) for value in derived.terminal]
        self.equations = [row._replace(rate=self._on_path(row.rate)) for row in derived.equations]
        self.products, self.coefficients = self._split_sources()
        for coefficient, on_path in self.coefficients.items():
            self.growths.assume(coefficient, self.growths.of(on_path))
        for equation in self.equations:
            self.growths.integrate(equation.unknown, equation.rate, self.growths.of(equation.source))

    @property
    def is_polynomial(self) -> bool:
        """Whether constant coefficients make every unknown a polynomial in the time to go."""
        return (
            not self.path
            and all(equation.rate is ZERO for equation in self.equations)
            and all(self.is_constant(value) for value in self.coefficients.values())
        )

    def is_constant(self, formula: Formula) -> bool:
        return self.growths.of(formula) is CONSTANT

    def _on_path(self, formula: Formula) -> Formula:
        return substitute(formula, self._written_out)

    def _follow(self, state: Formula, drift: Formula) -> None:
        """Solve state' = rate state + source."""
        field, start = f"drift.{state.name}", self.starts[state]
        drift = collect_powers(self._on_path(drift))
        rate = Derivative(state)(drift)
        if names_in(rate) & {state.name, TIME.name, *(equation.unknown.name for equation in self.path)}:
            rule = f"must be linear in {state.name} with a constant slope {_NO_CLOSED_FORM}"
            raise InputError(field, f"{rule}, but its slope changes; price it with the service")
        source = collect_powers(substitute(drift, {state: ZERO}))
        growth = self.growths.of(source, field)
        if rate is ZERO and growth is CONSTANT:
            self._written_out[state] = start + source * TIME
        elif source is ZERO:
            self._written_out[state] = start * exp(rate * TIME)
        else:
            self.path.append(Ode(state, rate, source))
            self.growths.integrate(state, rate, growth)

    def _split_sources(self) -> tuple[set[Formula], dict[Formula, Formula]]:
        """The parts that hold unknowns, and the largest that do not, with their values on the path."""
        unknowns = {equation.unknown for equation in self.equations}
        needed = [equation.source for equation in self.equations]
        nodes = parts(needed)
        holding = built_on(unknowns, nodes)
        needed += [operand for node in nodes if node in holding for operand in node.operands]
        coefficients = {node: self._on_path(node) for node in dict.fromkeys(needed) if node not in holding}
        return holding - unknowns, coefficients


def _check_breadth(dynamics: Dynamics, order: int) -> None:
    states, count = {state.name for state in dynamics.states}, 0
    for i, j, entry in dynamics.covariance:
        if i <= j:
            count += math.comb(len(names_in(entry) & states) + order - 1, order - 1)
            check_size(count, _MAX_TAYLOR_COEFFICIENTS, "Taylor coefficients")


def _in_order_of_cause(drifts: dict[Formula, Formula]) -> list[Formula]:
    drivers = {
        state: [node for node in parts([drift]) if node in drifts and node is not state]
        for state, drift in drifts.items()
    }
    try:
        return list(TopologicalSorter(drivers).static_order())
    except CycleError as error:
        loop = " -> ".join(state.name for state in error.args[1])
        rule = f"must have no loop of states that drive each other {_NO_CLOSED_FORM}, got {loop:.200}"
        raise InputError("drift", f"{rule}; price it with the service") from None
