"""The default method: the cheapest that meets a tolerance."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from densiq.base import bachelier, checks
from densiq.base.arrays import Floats
from densiq.base.jit import kernel
from densiq.laws.sabr_shape import point_at
from densiq.laws.start import Start
from densiq.methods.expansion import Expansion
from densiq.methods.hagan import Hagan
from densiq.methods.monte_carlo import MonteCarlo
from densiq.methods.pde import MIN_TOLERANCE, TOLERANCE, Pde, PdeStart
from densiq.models.sabr import SabrForward

# The expansion is judged out to this Hagan distance, a little past the range that the PDE answers for.
PROBED = 3.0
# Its estimate is no bound, so it must be this many times smaller than the tolerance.
MARGIN = 2.0
# Past this error at order 5, in tolerances, order 7 never makes it.
HOPELESS = 30.0


@dataclass(frozen=True, slots=True, kw_only=True)
class Auto:
    """The expansion where its estimated relative error in vol is within `tolerance`, otherwise the PDE.

    The choice does not depend on the strikes that are asked for, so one smile always has one law.
    """

    name: ClassVar[str] = "auto"

    tolerance: float = TOLERANCE

    def __post_init__(self) -> None:
        checks.between("tolerance", self.tolerance, MIN_TOLERANCE, 1)


Settled = Expansion | Hagan | Pde | MonteCarlo
Method = Auto | Settled

_CHEAP = (Expansion(order=5), Expansion(order=7))


def settle(method: Method, process: SabrForward, start: Start | None = None) -> tuple[Settled, Start]:
    """The method with every choice made, and its start. Pass `start` if a calibration has it already."""
    if isinstance(method, Auto):
        if start is None and (cheap := _good_expansion(process, method.tolerance)):
            return cheap
        method = Pde(tolerance=method.tolerance)
    start = start or method.start(process)
    if isinstance(method, Hagan):
        return method.settled(process.beta), start
    if isinstance(method, Pde) and isinstance(start, PdeStart):
        return Pde(tolerance=method.tolerance, level=start.level), start
    return method, start


def _good_expansion(process: SabrForward, tolerance: float) -> tuple[Expansion, Start] | None:
    strikes = _probes(process)
    # With reversion, order 7 costs as much as the PDE; and a series cannot see the floor.
    for method in _CHEAP[: 1 if process.kappa else 2] if strikes[0] > process.floor else ():
        start = method.start(process)
        worst = MARGIN * _worst_error(process, strikes, *start.time_value_and_error(strikes))
        if worst <= tolerance:
            return method, start
        if worst > HOPELESS * tolerance:
            break
    return None


@kernel
def _probes(process: SabrForward) -> Floats:
    strikes = np.empty(9)
    for i in range(9):
        strikes[i] = point_at(process, PROBED * (i / 4 - 1))
    return strikes


@kernel
def _worst_error(process: SabrForward, strikes: Floats, values: Floats, errors: Floats) -> float:
    vols = bachelier.implied_vols(process.forward, strikes, values, process.expiry)
    worst = 0.0
    for share in bachelier.relative_vol_errors(process.forward, strikes, vols, process.expiry, errors):
        worst = max(worst, share) if share >= 0 else np.inf
    return worst
