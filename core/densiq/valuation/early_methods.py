"""The methods that only products with early exercise take."""

from dataclasses import dataclass
from typing import ClassVar

from densiq.base import checks
from densiq.methods.pde import MIN_TOLERANCE, TOLERANCE


@dataclass(frozen=True, slots=True, kw_only=True)
class FiniteDifferences:
    """Implicit steps on the expansion's mesh. Their cost does not grow with a model's stiffness."""

    name: ClassVar[str] = "finite_differences"

    tolerance: float = TOLERANCE

    def __post_init__(self) -> None:
        checks.between("tolerance", self.tolerance, MIN_TOLERANCE, 1)


@dataclass(frozen=True, slots=True, kw_only=True)
class Perturbation:
    """The series in an American option's premium for early exercise. Order 0 is the European price."""

    name: ClassVar[str] = "perturbation"

    order: int = 2

    def __post_init__(self) -> None:
        checks.whole("order", self.order, 0, 2)
