"""What a slice's calls and puts at the same strikes say, by put-call parity."""

from statistics import median
from typing import NamedTuple

from densiq import implied_forward
from densiq.base.errors import InputError
from densiq.calibration.parity import ImpliedForward
from densiq_service.files.smiles.slices import Slice
from densiq_service.files.spellings.numbers import LARGEST

_NEAREST = 5
# Quotes are not all taken at one instant, in which the underlying moves by about this share.
_DRIFT = 5e-4


class Pair(NamedTuple):
    strike: float
    call: float
    put: float
    half_spread: float


def of(smile: Slice) -> list[Pair]:
    return [
        Pair(strike, call.mid, put.mid, call.half_spread + put.half_spread)
        for (strike, side), call in smile.points.items()
        if side == "call" and strike is not None and (put := smile.points.get((strike, "put")))
    ]


def implied(smile: Slice, *, discount_factor: float | None = None) -> ImpliedForward | None:
    """None without a pair, or if call less put does not fall as the strike rises."""
    if not (pairs := of(smile)):
        return None
    strikes, calls, puts, half_spreads = zip(*pairs, strict=True)
    try:
        found = implied_forward(
            strikes, calls, puts, half_spreads=half_spreads, discount_factor=discount_factor
        )
    except InputError:
        return None
    return found if found.discount_factor > 1 / LARGEST else None


def contradict(smile: Slice, stated: float, forward: float, discount: float) -> bool:
    """Whether a stated forward is further from parity's than the quotes' spreads and scatter allow."""
    near = sorted(of(smile), key=lambda pair: abs(pair.strike - forward))[:_NEAREST]
    if len(near) < 3:
        return False
    scatter = median(abs(pair.call - pair.put - discount * (forward - pair.strike)) for pair in near)
    allowed = (min(pair.half_spread for pair in near) + 2 * scatter) / discount + _DRIFT * abs(forward)
    return abs(stated - forward) > allowed
