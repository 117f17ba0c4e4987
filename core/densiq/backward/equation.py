"""A backward equation, and what a method finds out about it.

dV = (rate V - income(t, X) - e driver(t, X, V, Z)) dt + sum over noises W of Z_W dW
V(expiry) = terminal(X)

The perturbation series is V = V0 + e V1 + e^2 V2 + ... at e = 1 (Fujii and Takahashi, 2012).
If X depends on V or Z, e multiplies that feedback too: see `coupling`.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from densiq.base import checks
from densiq.base.arrays import Floats
from densiq.base.errors import InputError, Notice
from densiq.formulas.formula import ZERO, Formula, as_formula, substitute, symbol
from densiq.formulas.graph import built_on
from densiq.models.diffusion import Diffusion

VALUE = symbol("V")
# The money in the hedge, the sum over assets of S dV/dS, is read as the Z of an imaginary noise that moves
# every asset with this volatility. Unlike a real Z, it survives where the model's volatility vanishes.
_HEDGE, _HEDGE_VOLATILITY = "the hedge", 0.2
_MOST_YEARS = 200.0
# Of rate times expiry. Past it a discount factor leaves no digits for anything else.
_MOST_DISCOUNTING = 50.0


def exposure(noise: str) -> Formula:
    """Z for one noise: the sum over states X of dV/dX times X's loading on that noise."""
    return symbol(f"Z_{noise}")


HOLDING = exposure(_HEDGE) * (1 / _HEDGE_VOLATILITY)


def unknowns(diffusion: Diffusion) -> list[Formula]:
    """V, then each Z."""
    return [VALUE, *map(exposure, diffusion.noises)]


@dataclass(frozen=True, slots=True, kw_only=True)
class Equation:
    """`driver` may use the symbols `V` and `Z_<noise>` beside the states, the parameters and the time."""

    diffusion: Diffusion
    expiry: float
    terminal: Formula
    driver: Formula
    rate: float = 0.0
    # `HOLDING` sums each of these formulas times dV/d(its state).
    assets: Mapping[str, Formula] = field(default_factory=dict)
    income: Formula = ZERO
    # The states' true dynamics, if they read V or Z. `diffusion` is then what is left without that feedback.
    coupled: Diffusion | None = None
    # The model as it was given, if `diffusion` is under another measure. The change of drift and the income
    # may then be infinite on a floor, as the Sharpe ratio mu / sqrt(v) is.
    real_world: Diffusion | None = None

    def __post_init__(self) -> None:
        checks.positive("expiry", self.expiry)
        checks.between("expiry", self.expiry, 1e-9, _MOST_YEARS)
        checks.between("rate", self.rate, -_MOST_DISCOUNTING / self.expiry, _MOST_DISCOUNTING / self.expiry)
        reserved = [*unknowns(self.diffusion), exposure(_HEDGE)]
        for group, names in (("state", self.diffusion.state), ("parameters", self.diffusion.parameters)):
            for each in reserved:
                if each.name in names:
                    raise InputError(group, f"must leave the name {each.name} to the driver; rename it")
        self.diffusion.check_formula("terminal", self.terminal)
        self.diffusion.check_formula("driver", substitute(self.driver, dict.fromkeys(reserved, ZERO)))

    @property
    def noises(self) -> dict[str, int]:
        """The diffusion's noises, then the hedge's."""
        noises = self.diffusion.noises
        return noises | {_HEDGE: len(noises)}

    def reading_unknowns(self, nodes: list[Formula]) -> set[Formula]:
        """Those of a formula's `parts` that are built on V or Z."""
        return built_on({VALUE, *map(exposure, self.noises)}.intersection(nodes), nodes)

    def loadings_of(self, diffusion: Diffusion) -> list[tuple[int, int, Formula]]:
        """Each volatility, after the index of its state and of its noise."""
        noises, found = self.noises, []
        for state, name in enumerate(diffusion.state):
            row = dict(diffusion.volatility.get(name, {}))
            if name in self.assets:
                row[_HEDGE] = _HEDGE_VOLATILITY * self.assets[name]
            found += [(state, noises[noise], as_formula(formula)) for noise, formula in row.items()]
        return found


class TermTable(NamedTuple):
    """Tables with a row for each order, and columns for V and then each Z."""

    terms: Floats
    errors: Floats
    standard_errors: Floats | None = None
    next_term: float | None = None  # a bound on the size of the first term left out, if it is known
    warnings: tuple[Notice, ...] = ()
