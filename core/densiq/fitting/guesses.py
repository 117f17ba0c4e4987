"""What the quotes suggest for the parameters of the named models, and the ranges that markets need."""

import math
from typing import Any, NamedTuple

import numpy as np

from densiq.base.gaussian import ROOT_TWO_PI
from densiq.fitting.targets import FitTargets, Target
from densiq.models.named.cev import BlackScholes, Cev
from densiq.models.named.heston import Heston
from densiq.models.named.lambda_sabr import LambdaSabr
from densiq.models.named.model import Model
from densiq.models.named.sde import Sde
from densiq.models.named.shocks import Jumps


class Range(NamedTuple):
    """Above `unit`, a parameter is searched by its logarithm. `typical` is a start, if one is known."""

    low: float
    high: float
    unit: float
    typical: float | None
    possible: tuple[float, float] = (0.0, math.inf)


class Family(NamedTuple):
    """A model that can be asked for by name: any valid fields but the spot, and those usually fitted."""

    kind: type[Model]
    fields: dict[str, Any]
    free: tuple[str, ...]


_HESTON = {"variance": 0.04, "kappa": 1.5, "theta": 0.04, "nu": 0.6, "rho": -0.3}
_SABR = {"alpha": 0.2, "nu": 0.6, "rho": -0.3, "kappa": 1.5, "theta": 0.2}
_JUMPS = {"jumps": Jumps(intensity=0.3, mean=-0.1, vol=0.15)}
FAMILIES = {
    "black_scholes": Family(BlackScholes, {"vol": 0.2}, ("vol",)),
    "merton": Family(BlackScholes, {"vol": 0.2} | _JUMPS, ("vol", "jumps")),
    "cev": Family(Cev, {"vol": 0.2, "beta": 0.7}, ("vol", "beta")),
    "heston": Family(Heston, _HESTON, tuple(_HESTON)),
    "bates": Family(Heston, _HESTON | _JUMPS, (*_HESTON, "jumps")),
    "lambda_sabr": Family(LambdaSabr, _SABR | {"beta": 1.0}, tuple(_SABR)),
}

_CORRELATION = Range(-0.999, 0.999, unit=1.0, typical=0.0, possible=(-1.0, 1.0))
_USUAL = {
    "kappa": Range(0.001, 50.0, unit=0.3, typical=1.5),
    "nu": Range(0.001, 10.0, unit=0.1, typical=0.6),
    "beta": Range(0.0, 1.0, unit=2.0, typical=None, possible=(0.0, 1.0)),
    "rho": _CORRELATION._replace(typical=-0.3),
    **dict.fromkeys(("correlation", "vol_correlation", "cross_correlation", "correlations"), _CORRELATION),
    **dict.fromkeys(("domestic_vols", "foreign_vols"), Range(0.001, 2.0, unit=0.01, typical=0.2)),
    "jumps.intensity": Range(0.001, 25.0, unit=0.05, typical=0.3),
    "jumps.mean": Range(-3.0, 1.0, unit=0.1, typical=-0.1, possible=(-math.inf, math.inf)),
    "jumps.vol": Range(0.001, 1.5, unit=0.05, typical=0.15),
}
# Jumps can fit one surface in unlike ways, with a ridge between them. Beside the typical ones, these start
# a search at rare crashes and at frequent small moves. Each wins on some days' SPX quotes.
RIVAL_JUMPS = (
    {"jumps.intensity": 0.02, "jumps.mean": -0.7, "jumps.vol": 0.3},
    {"jumps.intensity": 10.0, "jumps.mean": -0.02, "jumps.vol": 0.02},
)
# A vol's range, as multiples of what the quotes suggest.
_LEAST_VOL, _MOST_VOL = 0.01, 10.0


def usual_range(model: Model, name: str, targets: FitTargets, beta_is_free: bool) -> Range | None:
    """For a parameter's dotted name. A written-out model's names say nothing, but for its correlations."""
    field = name if name in _USUAL else name.partition(".")[0]
    if isinstance(model, Sde):
        return _CORRELATION if field == "correlations" else None
    if field not in ("variance", "theta", "vol", "vols", "alpha"):
        return _USUAL.get(field)
    pick = max if field == "theta" else min
    target = pick(targets.expiries, key=lambda each: each.terms.expiry)
    typical = _vol(target, float(np.mean(getattr(model, "beta", 1.0))))
    vols = [_vol(target, 0.0), _vol(target, 1.0)] if beta_is_free else [typical]
    power = 2 if isinstance(model, Heston) else 1
    low, high = (_LEAST_VOL * min(vols)) ** power, (_MOST_VOL * max(vols)) ** power
    return Range(low, high, unit=low, typical=typical**power)


def _vol(target: Target, beta: float) -> float:
    """That of dS = vol S^beta dW which gives about the at-the-money price."""
    forward, expiry, shift, *_ = target.terms
    return float(ROOT_TWO_PI * target.at_the_money / expiry**0.5 / (abs(forward + shift) or 1.0) ** beta)
