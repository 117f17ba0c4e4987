"""A diffusion written out as formulas.

dX_i = drift_i(t, X) dt + sum over noises W of volatility_iW(t, X) dW,   dW dZ = correlation_WZ dt
"""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from densiq.base import checks
from densiq.base.arrays import Floats
from densiq.base.checkpoints import checkpoint
from densiq.base.errors import InputError
from densiq.formulas.formula import (
    EPSILON,
    ONE,
    TIME,
    ZERO,
    Formula,
    as_formula,
    dot,
    is_smooth,
    names_in,
    symbol,
)
from densiq.models.piecewise import Parameter, Piecewise, value_after

# A singular correlation matrix is valid, and rounding can put its least eigenvalue this far below zero.
_EIGENVALUE_ROUNDING = 1e-12


@dataclass(frozen=True, slots=True, kw_only=True)
class Floor:
    """The least value of a state.

    An absorbed state stays there, once a step or the Brownian bridge across it has touched the floor.
    Otherwise the state may dip below it, and every formula reads the floor instead ("full truncation").
    """

    level: float = 0.0
    absorbing: bool = False

    def __post_init__(self) -> None:
        checks.finite("level", self.level)


class Dynamics(NamedTuple):
    """A diffusion's form without its numbers: the key under which work on that form is cached.

    `parameters` ends with the correlations. `covariance` holds the entries (i, j) that are not zero.
    """

    states: tuple[Formula, ...]
    parameters: tuple[Formula, ...]
    drift: tuple[Formula, ...]
    covariance: tuple[tuple[int, int, Formula], ...]


@dataclass(frozen=True, slots=True, kw_only=True)
class Diffusion:
    """States with their starting values, and formulas in the states, the parameters and `TIME`.

    A drift, volatility or correlation that is left out is zero. Diffusions that differ only in `state`,
    `parameters` and `correlations` share one form, so put the numbers that will change there.
    A parameter may be `Piecewise` in time. `floors` are for simulation: an expansion never meets them.
    """

    state: Mapping[str, float]
    volatility: Mapping[str, Mapping[str, Formula | float]]
    drift: Mapping[str, Formula | float] = field(default_factory=dict)
    correlations: Mapping[tuple[str, str], float] = field(default_factory=dict)
    parameters: Mapping[str, Parameter] = field(default_factory=dict)
    floors: Mapping[str, Floor] = field(default_factory=dict)
    correlation_matrix: Floats = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        self._check_numbers()
        for name, drift in self.drift.items():
            checks.one_of("drift", name, self.state)
            self._check_coefficient(f"drift.{name}", drift)
        for name, loadings in self.volatility.items():
            checks.one_of("volatility", name, self.state)
            for noise, loading in loadings.items():
                self._check_coefficient(f"volatility.{name}.{noise}", loading)
        for name, floor in self.floors.items():
            checks.one_of("floors", name, self.state)
            checks.instance(f"floors.{name}", floor, Floor, "a Floor")
            if floor.level > self.state[name]:
                rule = f"must not exceed the state's start, {self.state[name]}, got {floor.level}"
                raise InputError(f"floors.{name}.level", rule)
        object.__setattr__(self, "correlation_matrix", self._correlation_matrix())

    def check_formula(self, field: str, formula: Formula | float) -> None:
        """Refuse a formula with a symbol that this diffusion does not define."""
        if isinstance(formula, Formula):
            for name in sorted(names_in(formula) - {TIME.name, EPSILON.name}):
                if name not in self.state and name not in self.parameters:
                    raise InputError(field, f"must use only states, parameters and t, got {name!r}")
        elif isinstance(formula, str):
            raise InputError(field, f"must be a number or be built from `symbols`, got {formula!r:.60}")
        else:
            checks.finite(field, formula)

    @property
    def start(self) -> Floats:
        """The states' values today."""
        return np.array(list(self.state.values()), np.float64)

    @property
    def numbers(self) -> Floats:
        """The values of `dynamics.states` at the start, then those of `dynamics.parameters`."""
        return self.numbers_after(0.0)

    def numbers_after(self, time: float) -> Floats:
        """As `numbers`, with the parameters that hold from `time` until the next break."""
        parameters = (value_after(value, time) for value in self.parameters.values())
        groups = (self.state.values(), parameters, self.correlations.values())
        return np.fromiter(itertools.chain(*groups), dtype=np.float64)

    @property
    def breaks(self) -> Floats:
        """The sorted times at which some parameter changes."""
        times = [value.times for value in self.parameters.values() if isinstance(value, Piecewise)]
        return np.unique(np.concatenate(times)) if times else np.empty(0)

    @property
    def dynamics(self) -> Dynamics:
        correlations = {pair: symbol(f"correlation {pair}") for pair in self.correlations}
        links = correlations | {(second, first): value for (first, second), value in correlations.items()}
        links |= {(noise, noise): ONE for noise in self.noises}
        rows = [self.volatility.get(name, {}).items() for name in self.state]
        covariance = []
        for i, j in itertools.combinations_with_replacement(range(len(rows)), 2):
            checkpoint()
            entry = dot(
                (links[first, second], as_formula(left) * right)
                for (first, left), (second, right) in itertools.product(rows[i], rows[j])
                if (first, second) in links
            )
            if entry is not ZERO:
                covariance += [(i, j, entry)] if i == j else [(i, j, entry), (j, i, entry)]
        return Dynamics(
            states=tuple(map(symbol, self.state)),
            parameters=(*map(symbol, self.parameters), *correlations.values()),
            drift=tuple(as_formula(self.drift.get(name, ZERO)) for name in self.state),
            covariance=tuple(covariance),
        )

    @property
    def noises(self) -> dict[str, int]:
        """Each noise's row in `correlation_matrix`."""
        names = dict.fromkeys(noise for loadings in self.volatility.values() for noise in loadings)
        return {noise: index for index, noise in enumerate(names)}

    def _check_numbers(self) -> None:
        if not self.state:
            raise InputError("state", "must name at least one state, got none")
        taken = {TIME.name, EPSILON.name}
        for group, values in (("state", self.state), ("parameters", self.parameters)):
            for name, value in values.items():
                if name in taken or not name.isidentifier():
                    rule = f"must have one-word names other than t, epsilon and each other's, got {name!r}"
                    raise InputError(group, rule)
                taken.add(name)
                if group == "state" or not isinstance(value, Piecewise):
                    checks.finite(f"{group}.{name}", value_after(value, 0.0))

    def _check_coefficient(self, field: str, formula: Formula | float) -> None:
        self.check_formula(field, formula)
        if isinstance(formula, Formula) and not is_smooth(formula):
            raise InputError(field, "must be smooth, so max, min and step are for payoffs and drivers only")

    def _correlation_matrix(self) -> Floats:
        checks.instance("correlations", self.correlations, Mapping, "a dict by pairs of noises")
        noises = self.noises
        matrix = np.eye(len(noises))
        for (first, second), value in self.correlations.items():
            if not (first in noises and second in noises and -1 <= value <= 1):
                checks.one_of("correlations", first, noises)
                checks.one_of("correlations", second, noises)
                checks.between(f"correlations.{first}.{second}", value, -1, 1)
            if (second, first) in self.correlations:
                raise InputError("correlations", f"must pair two different noises once, got {first, second}")
            matrix[noises[first], noises[second]] = matrix[noises[second], noises[first]] = value
        least = np.linalg.eigvalsh(matrix)[0] if self.correlations else 1.0
        if least < -_EIGENVALUE_ROUNDING * len(matrix):
            rule = f"must form a positive semidefinite matrix, got one with the eigenvalue {least:.3g}"
            raise InputError("correlations", rule)
        return matrix
