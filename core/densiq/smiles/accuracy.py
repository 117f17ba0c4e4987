"""How far each price lies from the model's true one, as a relative error in implied vol."""

import math
from typing import NamedTuple

import numpy as np

from densiq.base import bachelier
from densiq.base.arrays import Floats
from densiq.base.errors import Notice
from densiq.base.jit import kernel
from densiq.calibration.screening import listing
from densiq.laws.sabr_shape import distance_to, without_reversion
from densiq.laws.start import Start
from densiq.methods.auto import Settled
from densiq.methods.expansion import Expansion
from densiq.methods.hagan import Hagan
from densiq.methods.pde import Pde
from densiq.models.sabr import SabrForward

# The error of the projection's own tails, for each deviation past the trusted range and each unit of
# the expansion's small parameter, squared. On desk-like cases it covers about 95% of strikes.
TAIL_ERROR = 0.015
# Hagan's formula is checked against the PDE at this tolerance. The PDE's own error is added.
_REFERENCE = Pde(tolerance=5e-3)


class Accuracy(NamedTuple):
    """`trusted` is where the law follows the start, and `quoted` says that it was then bent to quotes.

    That bend is wanted, so it does not count as an error.
    """

    process: SabrForward
    method: Settled
    start: Start
    tolerance: float
    trusted: tuple[float, float] | None = None
    quoted: bool = False

    def estimate(self, strikes: Floats, values: Floats, vols: Floats) -> Floats:
        """For time values and their normal vols. NaN where there is no vol."""
        process, start = self.process, self.start
        reference = _REFERENCE.start(process) if isinstance(self.method, Hagan) else start
        tailed = isinstance(self.method, Expansion) and self.trusted is not None
        points, served = np.concatenate((strikes, self.trusted or ())) if tailed else strikes, vols
        true, errors = reference.time_value_and_error(points)
        if self.quoted:
            values = true[: len(strikes)] if reference is start else start.time_value(strikes)
            vols = bachelier.implied_vols(process.forward, strikes, values, process.expiry)
        return _vol_errors(process, points, true, errors, served, values, vols)

    def warnings(self, strikes: Floats, values: Floats, estimates: Floats) -> tuple[Notice, ...]:
        doubtful = _doubtful(strikes, values, estimates, self.tolerance)
        if not len(doubtful):
            return ()
        advice = "Ask for a smaller tolerance" if isinstance(self.method, Pde) else "Try method 'pde'"
        detail = (
            f"The estimated relative error in vol exceeds {self.tolerance:g} {listing(doubtful)}. "
            f"{advice}, or read error_estimate."
        )
        return (Notice("tolerance_exceeded", detail),)


@kernel
def _doubtful(strikes: Floats, values: Floats, estimates: Floats, tolerance: float) -> Floats:
    found, count = np.empty(len(strikes)), 0
    for i, strike in enumerate(strikes):
        found[count] = strike
        count += estimates[i] > tolerance or not values[i] >= 0
    return found[:count]


@kernel
def _vol_errors(
    process: SabrForward,
    points: Floats,
    true: Floats,
    errors: Floats,
    served: Floats,
    values: Floats,
    vols: Floats,
) -> Floats:
    """The gap to the best known price, plus that price's own error. NaN where no vol is `served`.

    `points` are the strikes, and then the edges of the trusted range if a series got tails there.
    """
    forward, expiry, count = process.forward, process.expiry, len(values)
    strikes = points[:count]
    shares = bachelier.relative_vol_errors(forward, strikes, vols, expiry, errors)
    for i, strike in enumerate(strikes):
        gap = abs(values[i] - true[i]) if len(points) == count or points[-2] <= strike <= points[-1] else 0.0
        if gap > 0.05 * values[i] and true[i] > 0:  # too wide for the vega to convert
            true_vol = bachelier.implied_vol(forward, strike, true[i], expiry)
            own = errors[i] / (true_vol * bachelier.vega(forward, strike, true_vol, expiry))
            shares[i] = abs(vols[i] / true_vol - 1) + own
        elif gap > 0:
            shares[i] += gap / (vols[i] * bachelier.vega(forward, strike, vols[i], expiry))
    if len(points) > count:
        _estimate_tails(process, points[count:], true[count:], errors[count:], strikes, shares)
    for i in range(count):
        shares[i] = shares[i] if served[i] > 0 and shares[i] < np.inf else np.nan
    return shares


@kernel
def _estimate_tails(
    process: SabrForward, edges: Floats, values: Floats, errors: Floats, strikes: Floats, shares: Floats
) -> None:
    """Beyond the trusted range the series says nothing, and the error grows from that at the edge."""
    vols = bachelier.implied_vols(process.forward, edges, values, process.expiry)
    at_edges = bachelier.relative_vol_errors(process.forward, edges, vols, process.expiry, errors)
    alpha, _ = without_reversion(process)
    skew = (
        process.beta * alpha * (process.forward + process.shift) ** (process.beta - 1)
        if process.beta
        else 0.0
    )
    growth = (
        TAIL_ERROR
        * process.expiry
        * (process.nu**2 / math.sqrt(1 + process.kappa * process.expiry) + skew**2)
    )
    trusted = (distance_to(process, edges[0]), distance_to(process, edges[1]))
    for i, strike in enumerate(strikes):
        if not edges[0] <= strike <= edges[1]:
            side = int(strike > edges[1])
            shares[i] = at_edges[side] + growth * abs(distance_to(process, strike) - trusted[side])
