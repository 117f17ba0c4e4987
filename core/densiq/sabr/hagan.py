"""Hagan's formulas as a method, so that parameters can be exchanged with other systems."""

from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from densiq.base import checks
from densiq.base.arrays import Floats
from densiq.base.errors import InputError
from densiq.sabr import hagan_formulas
from densiq.sabr.model import SabrForward
from densiq.sabr.pde.levels import TRY_THE_PDE, Pde, PdePrices, solve
from densiq.smile_model import RawLaw


@dataclass(frozen=True, slots=True, kw_only=True)
class Hagan:
    """Hagan's 2002 implied vol. `formula` defaults to lognormal, and to normal at beta = 0."""

    name: ClassVar[str] = "hagan"

    formula: Literal["lognormal", "normal"] | None = None

    def __post_init__(self) -> None:
        if self.formula is not None:
            checks.one_of("formula", self.formula, ("lognormal", "normal"))

    def settled(self, beta: float) -> "Hagan":
        """This method with its formula filled in."""
        if self.formula is not None:
            return self
        return _NORMAL if beta == 0 else _LOGNORMAL


_LOGNORMAL = Hagan(formula="lognormal")
_NORMAL = Hagan(formula="normal")
# The formula is checked against the PDE at this tolerance. The PDE's own error is added.
_REFERENCE = Pde(tolerance=5e-3)


def raw_law(process: SabrForward, method: Hagan) -> RawLaw:
    method = method.settled(process.beta)
    normal = method.formula == "normal"
    check_applies(normal=normal, shifted_forward=process.forward + process.shift, kappa=process.kappa)
    prices = _HaganPrices(process, normal)
    return RawLaw(process, method, prices, TRY_THE_PDE, reference=prices.reference)


def check_applies(*, normal: bool, shifted_forward: float, kappa: float) -> None:
    if kappa != 0:
        rule = f"cannot be 'hagan' with kappa = {kappa}: the formulas have no mean reversion; try 'expansion'"
        raise InputError("method.type", rule)
    if not normal and shifted_forward <= 0:
        rule = f"'lognormal' needs forward + shift > 0, got {shifted_forward}; try 'normal' or a larger shift"
        raise InputError("method.formula", rule)


class _HaganPrices:
    __slots__ = ("normal", "process")
    leeway = 1.0

    def __init__(self, process: SabrForward, normal: bool) -> None:
        self.process, self.normal = process, normal

    def time_value(self, strikes: Floats) -> Floats:
        return hagan_formulas.time_values(self.process, np.ascontiguousarray(strikes, float), self.normal)

    def time_value_and_error(self, strikes: Floats) -> tuple[Floats, Floats]:
        """The formula has no estimate of its own error."""
        return self.time_value(strikes), np.zeros_like(strikes)

    def reference(self) -> PdePrices:
        return solve(self.process, _REFERENCE)
