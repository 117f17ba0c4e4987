"""The user's say in the projection."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from densiq.base import checks
from densiq.base.errors import InputError
from densiq.laws.tabulated import Tabulated, checked_nodes

MIN_POINTS, MAX_POINTS = 50, 20_000
MAX_SWEEPS = 1_000_000


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Projection:
    """Options of the projection. Whatever is left out is chosen automatically.

    solver: `dual` is Newton's method on the multipliers, and `dykstra` the cyclic projections, for at
        most `max_sweeps`. `auto` is `dual`, or the smoothing interior-point method when there are quotes.
    grid: the nodes, or about how many to place. Quoted strikes and the ends of ranges are added.
    kernel: the weight of the norm, the tails beyond the trusted range, and the tail caps.
    trusted_range: where the raw density is used and the raw prices are held.
    pinned_range: where the density must equal the raw one.
    left_cap, right_cap: beyond these points the density may not exceed the given kernel, or else the
        automatic tails.
    absorbed_mass: the probability of the atom at -shift.
    """

    solver: Literal["auto", "dual", "dykstra"] = "auto"
    max_sweeps: int = 100_000
    grid: int | ArrayLike | None = None
    kernel: Tabulated | None = None
    trusted_range: tuple[float, float] | None = None
    pinned_range: tuple[float, float] | None = None
    left_cap: float | None = None
    right_cap: float | None = None
    absorbed_mass: float | None = None

    def __post_init__(self) -> None:
        checks.one_of("solver", self.solver, ("auto", "dual", "dykstra"))
        checks.whole("max_sweeps", self.max_sweeps, 1, MAX_SWEEPS)
        if isinstance(self.grid, int | np.integer):
            checks.whole("grid", int(self.grid), MIN_POINTS, MAX_POINTS)
            object.__setattr__(self, "grid", int(self.grid))
        elif self.grid is not None:
            object.__setattr__(self, "grid", checked_nodes("grid", self.grid))
        if self.kernel is not None:
            density = self.kernel.density
            checks.each("kernel.density", density, density >= 0, "must be zero or positive")
        for name in ("trusted_range", "pinned_range"):
            ends = getattr(self, name)
            if ends is not None and not (len(checks.vector(name, ends)) == 2 and ends[0] < ends[1]):
                raise InputError(name, f"must be a low end and a higher one, got {list(ends)[:4]}")
        for name in ("left_cap", "right_cap"):
            if getattr(self, name) is not None:
                checks.finite(name, getattr(self, name))
        if self.absorbed_mass is not None and not 0 <= self.absorbed_mass < 1:
            raise InputError("absorbed_mass", f"must be at least 0 and below 1, got {self.absorbed_mass}")

    def anchors(self) -> list[float]:
        """The points at which these options need nodes."""
        points = (*(self.trusted_range or ()), *(self.pinned_range or ()), self.left_cap, self.right_cap)
        return [point for point in points if point is not None]

    def soft_constraints(self) -> tuple[str, ...]:
        """The constraints that these options ask for, in the order in which they are dropped."""
        names: tuple[str, ...] = ()
        if self.pinned_range is not None:
            names += ("pinned_range",)
        if self.left_cap is not None or self.right_cap is not None:
            names += ("tail_caps",)
        if self.absorbed_mass is not None:
            names += ("absorbed_mass",)
        return names


AUTOMATIC = Projection()


def check_improve(improve: object) -> None:
    """A Projection, or a truth value. Any other object would pass for true, and be ignored."""
    if not (improve is None or isinstance(improve, (int, np.bool_, Projection))):
        raise InputError("improve", f"must be true, false or a Projection, got {improve!r:.60}")


def options_of(improve: bool | Projection) -> Projection:
    return improve if isinstance(improve, Projection) else AUTOMATIC
