"""The true law of SABR and lambda-SABR, by finite differences on three grids and extrapolation."""

from dataclasses import dataclass
from typing import ClassVar

from densiq.base import checks
from densiq.base.arrays import Floats
from densiq.base.checkpoints import checkpoint
from densiq.models.sabr import SabrForward
from densiq.solvers import sabr_curve
from densiq.solvers.sabr_mesh import forward_axis

TOLERANCE, MIN_TOLERANCE = 1e-3, 1e-6
# Level n extrapolates the grids of SIZES[n - 1 : n + 2]. A grid's cost is the cube of its size.
SIZES = (2, 3, 4, 6, 8, 12, 16, 24)
MAX_LEVEL = len(SIZES) - 2
# The last level takes a quarter of a second, which only a tolerance below this is worth.
TIGHT = 1e-4
# For each unit of size: forwards on each side of today's, vols likewise, and time steps.
FORWARDS, VOLS, STEPS = 8, 5, 4


class PdeStart:
    """`level` is the grid in use, and `worst_error` its estimate over the range that a tolerance covers."""

    __slots__ = ("_axis", "_curve", "_process", "_tables", "level", "worst_error")
    leeway = 60.0

    def __init__(self, process: SabrForward, level: int) -> None:
        self._process, self._axis, self.level = process, forward_axis(process), level
        self._extrapolate([self._solve(size) for size in SIZES[level - 1 : level + 2]])

    def refine(self, tolerance: float, level: int | None) -> "PdeStart":
        """Add finer grids up to `level`; without one, until the tolerance is met or no grid is left."""
        last = level or MAX_LEVEL - (tolerance >= TIGHT)
        while self.level < last and (level or self.worst_error > tolerance):
            self.level += 1
            self._extrapolate([*self._tables[1:], self._solve(SIZES[self.level + 1])])
        return self

    def time_value(self, strikes: Floats) -> Floats:
        return self.time_value_and_error(strikes)[0]

    def time_value_and_error(self, strikes: Floats) -> tuple[Floats, Floats]:
        return sabr_curve.time_values(self._process, self._axis, self._curve, strikes)

    def _solve(self, size: int) -> Floats:
        checkpoint()
        return sabr_curve.solve_level(self._process, self._axis, FORWARDS * size, VOLS * size, STEPS * size)

    def _extrapolate(self, tables: list[Floats]) -> None:
        self._tables = tables
        self._curve, self.worst_error = sabr_curve.extrapolate(self._axis, *tables)


@dataclass(frozen=True, slots=True, kw_only=True)
class Pde:
    """Finite differences, refined until the estimated relative error in vol is within `tolerance`.

    That applies between the 0.3% and 99.7% quantiles. `level` fixes the grid instead: results then move
    smoothly with the inputs, as bumps need. A solved smile's method has it filled in.
    """

    name: ClassVar[str] = "pde"

    tolerance: float = TOLERANCE
    level: int | None = None

    def __post_init__(self) -> None:
        checks.between("tolerance", self.tolerance, MIN_TOLERANCE, 1)
        if self.level is not None:
            checks.whole("level", self.level, 1, MAX_LEVEL)

    def start(self, process: SabrForward) -> PdeStart:
        return PdeStart(process, self.level or 1).refine(self.tolerance, self.level)
