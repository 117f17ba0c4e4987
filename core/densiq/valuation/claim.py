"""The one form to which every product on every model is reduced."""

from collections.abc import Sequence, Set
from typing import NamedTuple

import numpy as np

from densiq.base.arrays import Floats
from densiq.formulas.arrays import evaluate
from densiq.formulas.formula import TIME, ZERO, Formula, as_formula, parts, symbol
from densiq.formulas.opcodes import Operation
from densiq.models.diffusion import Diffusion
from densiq.simulation.strokes import NO_STROKES, Strokes
from densiq.simulation.structure import coefficients, restricted, symbols_at


class Claim(NamedTuple):
    """A call is worth `scale` times the mean of (underlying - strike)+ at `expiry`.

    `positive` says that the underlying is known to stay at or above `fixed`, the part of it that is past.
    Only simulation honours `strokes`.
    """

    diffusion: Diffusion
    underlying: Formula
    expiry: float
    scale: float
    positive: bool
    fixed: float = 0.0
    strokes: Strokes = NO_STROKES

    @property
    def today(self) -> float:
        return value_today(self.diffusion, self.underlying)

    def is_random(self) -> bool:
        """False if every loading has a factor that is a parameter of zero."""
        diffusion = self.diffusion
        loadings = [as_formula(each) for row in diffusion.volatility.values() for each in row.values()]
        breaks = diffusion.breaks
        given = symbols_at(diffusion, np.append(breaks[breaks < self.expiry], 0.0))
        return not all(_vanishes(loading, given) for loading in loadings)

    def states_behind(self, formulas: Sequence[Formula], known: Set[str] = frozenset()) -> set[str]:
        """The states that the formulas read, those that drive these, and so on, but for the `known`."""
        found: set[str] = set()
        while (
            fresh := ({node.name for node in parts(formulas)} & self.diffusion.state.keys()) - found - known
        ):
            found |= fresh
            formulas = [formula for name in fresh for formula in coefficients(self.diffusion, name)]
        return found

    def pruned(self) -> "Claim":
        """Without the states that the underlying does not depend on."""
        diffusion, kept = self.diffusion, self.states_behind([self.underlying])
        if len(kept) in (0, len(diffusion.state)) or any(self.strokes):
            return self
        return self._replace(
            diffusion=restricted(diffusion, [name for name in diffusion.state if name in kept])
        )


def value_today(diffusion: Diffusion, formula: Formula) -> float:
    given = symbols_at(diffusion, np.array(0.0))
    given |= {symbol(name): np.array(float(start)) for name, start in diffusion.state.items()}
    with np.errstate(all="ignore"):
        return float(evaluate([formula], given, ())[0])


def _vanishes(formula: Formula, parameters: dict[Formula, Floats | float]) -> bool:
    if formula.operation is Operation.DOT:
        return all(any(_vanishes(factor, parameters) for factor in pair) for pair in formula.pairs)
    return formula is ZERO or (formula is not TIME and not np.any(parameters.get(formula, 1.0)))
