"""A backward equation, and what a method finds out about it.

dV = (rate V - e driver(t, X, V, Z)) dt + sum over noises W of Z_W dW,    V(expiry) = terminal(X)

The perturbation series is V = V0 + e V1 + e^2 V2 + ... at e = 1 (Fujii and Takahashi, 2012).
"""

from dataclasses import dataclass
from typing import NamedTuple

from densiq.base import checks
from densiq.base.arrays import Floats
from densiq.base.errors import InputError, Notice
from densiq.models.diffusion import Diffusion
from densiq.models.formula import ZERO, Formula, substitute, symbol

VALUE = symbol("V")
MOST_YEARS = 200.0
# Of rate times expiry. Past it a discount factor leaves no digits for anything else.
_MOST_DISCOUNTING = 50.0


def exposure(noise: str) -> Formula:
    """Z for one noise: the sum over states X of dV/dX times X's loading on that noise."""
    return symbol(f"Z_{noise}")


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

    def __post_init__(self) -> None:
        checks.positive("expiry", self.expiry)
        checks.between("expiry", self.expiry, 1e-9, MOST_YEARS)
        checks.between("rate", self.rate, -_MOST_DISCOUNTING / self.expiry, _MOST_DISCOUNTING / self.expiry)
        reserved = unknowns(self.diffusion)
        for group, names in (("state", self.diffusion.state), ("parameters", self.diffusion.parameters)):
            for each in reserved:
                if each.name in names:
                    raise InputError(group, f"must leave the name {each.name} to the driver; rename it")
        self.diffusion.check_formula("terminal", self.terminal)
        self.diffusion.check_formula("driver", substitute(self.driver, dict.fromkeys(reserved, ZERO)))


class Series(NamedTuple):
    """Tables with a row for each order, and columns for V and then each Z."""

    terms: Floats
    errors: Floats
    standard_errors: Floats | None = None
    next_term: float | None = None  # a bound on the size of the first term left out, if it is known
    warnings: tuple[Notice, ...] = ()
