"""How far each price lies from the model's true one, as a relative error in implied vol."""

from dataclasses import dataclass

import numpy as np

from densiq.base import bachelier
from densiq.base.arrays import Bools, Floats
from densiq.base.errors import Notice
from densiq.base.jit import compiled
from densiq.base.notices import listing
from densiq.smile_model import RawLaw

# Vega turns a gap in price into one in vol with a relative error of about half the gap's share of the
# price. Past this share the true price's own vol is solved for.
_LINEAR_GAP = 0.05


@dataclass(slots=True)
class Accuracy:
    """`trusted` is where the law follows the raw prices; `quoted`, that it was then moved to reprice quotes.

    That move is wanted, so it does not count as an error.
    """

    raw: RawLaw
    tolerance: float
    trusted: tuple[float, float] | None = None
    quoted: bool = False

    def estimate(self, strikes: Floats, values: Floats, vols: Floats) -> Floats:
        """For time values and their normal vols. NaN where there is no vol."""
        raw, served = self.raw, vols
        forward, expiry = raw.process.forward, raw.process.expiry
        points, beyond = strikes, strikes[:0]
        if raw.tail_error is not None and self.trusted is not None:
            points, beyond = _with_edges(strikes, *self.trusted), raw.tail_error(*self.trusted, strikes)
        reference = raw.prices if raw.reference is None else raw.reference()
        true, errors = reference.time_value_and_error(points)
        if self.quoted:
            values = true[: len(strikes)] if raw.reference is None else raw.prices.time_value(strikes)
            vols = bachelier.implied_vols(forward, strikes, values, expiry)
        return _vol_errors(forward, expiry, points, true, errors, beyond, served, values, vols)

    def warnings(self, strikes: Floats, values: Floats, estimates: Floats) -> tuple[Notice, ...]:
        doubtful, any_unpriced = _doubtful(strikes, values, estimates, self.tolerance)
        if any_unpriced:
            estimates = np.where(self._cut_off(strikes, values), np.inf, estimates)
            doubtful, _ = _doubtful(strikes, values, estimates, self.tolerance)
        if not len(doubtful):
            return ()
        detail = (
            f"The estimated relative error in vol exceeds {self.tolerance:g} {listing(doubtful)}. "
            f"{self.raw.advice}, or read error_estimate."
        )
        return (Notice("tolerance_exceeded", detail),)

    def _cut_off(self, strikes: Floats, values: Floats) -> Bools:
        """Where the projection left no price, and so no vol to be wrong, but the model's price matters."""
        raw, process = self.raw, self.raw.process
        if self.quoted or raw.tail_error is not None or raw.reference is not None:
            return np.zeros(len(strikes), bool)  # the raw prices are not the truth out there
        true, errors = raw.prices.time_value_and_error(np.append(strikes, process.forward))
        return np.asarray((values == 0) & ((true - errors)[:-1] > self.tolerance * true[-1]))


def _with_edges(strikes: Floats, low: float, high: float) -> Floats:
    points = np.empty(len(strikes) + 2)
    points[:-2], points[-2], points[-1] = strikes, low, high
    return points


@compiled
def _doubtful(strikes: Floats, values: Floats, estimates: Floats, tolerance: float) -> tuple[Floats, bool]:
    """The strikes to warn of, and whether any has a time value of zero."""
    found, count, any_unpriced = np.empty(len(strikes)), 0, False
    for i, strike in enumerate(strikes):
        any_unpriced |= values[i] == 0
        if estimates[i] > tolerance or not values[i] >= 0:
            found[count] = strike
            count += 1
    return found[:count], any_unpriced


@compiled
def _vol_errors(
    forward: float,
    expiry: float,
    points: Floats,
    true: Floats,
    errors: Floats,
    beyond: Floats,
    served: Floats,
    values: Floats,
    vols: Floats,
) -> Floats:
    """The gap to the best known price, plus that price's own error. NaN where no vol is `served`.

    `points` are the strikes, and then the edges of the trusted range if the method says nothing past them.
    There the error is that at the edge, plus `beyond`.
    """
    count = len(values)
    strikes, edges = points[:count], points[count:]
    shares = bachelier.relative_vol_errors(forward, strikes, vols, expiry, errors)
    edge_vols = bachelier.implied_vols(forward, edges, true[count:], expiry)
    at_edges = bachelier.relative_vol_errors(forward, edges, edge_vols, expiry, errors[count:])
    for i, strike in enumerate(strikes):
        gap = abs(values[i] - true[i])
        if len(edges) and strike < edges[0]:
            shares[i] = at_edges[0] + beyond[i]
        elif len(edges) and strike > edges[1]:
            shares[i] = at_edges[1] + beyond[i]
        elif gap > _LINEAR_GAP * values[i] and true[i] > 0:
            true_vol = bachelier.implied_vol(forward, strike, true[i], expiry)
            own = errors[i] / (true_vol * bachelier.vega(forward, strike, true_vol, expiry))
            shares[i] = abs(vols[i] / true_vol - 1) + own
        elif gap > 0:
            shares[i] += gap / (vols[i] * bachelier.vega(forward, strike, vols[i], expiry))
        if not (served[i] > 0 and shares[i] < np.inf):
            shares[i] = np.nan
    return shares
