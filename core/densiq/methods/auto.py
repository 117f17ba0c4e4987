"""The default method: the choice among the others."""

from dataclasses import dataclass
from typing import ClassVar

from densiq.base import checks
from densiq.methods.expansion import Expansion
from densiq.methods.hagan import Hagan


@dataclass(frozen=True, slots=True, kw_only=True)
class Auto:
    """Picks a method. `tolerance` is a relative error in implied vol."""

    name: ClassVar[str] = "auto"

    tolerance: float = 1e-3

    def __post_init__(self) -> None:
        checks.between("tolerance", self.tolerance, 1e-6, 1)


Method = Auto | Expansion | Hagan
