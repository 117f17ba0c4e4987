"""Why a model has no expansion, in the same words from every engine."""

from densiq.base.arrays import Floats
from densiq.base.errors import InputError

_MOST_LISTED = 12


def degenerate() -> InputError:
    rule = (
        "must have a positive variance at first order, but no noise moves it linearly along the noiseless "
        "path; try Monte Carlo, or an underlying with a slope there"
    )
    return InputError("underlying", rule)


def rough_start(field: str, state: Floats) -> InputError:
    rule = "must be smooth at the start, but it or a derivative is not finite"
    return InputError(field, f"{rule} at the state {_listed(state)}")


def rough_end(state: Floats) -> InputError:
    return InputError(
        "underlying", f"must be smooth where the noiseless path ends, at the state {_listed(state)}"
    )


def exploding_path(time: float) -> InputError:
    return _stalled("drift", "must keep the noiseless path finite and smooth", time)


def singular(time: float) -> InputError:
    return _stalled("model", "must have finite, smooth coefficients on its noiseless path", time)


def _stalled(field: str, rule: str, time: float) -> InputError:
    return InputError(field, f"{rule}, but the integration stalls at t = {time:.6g}")


def _listed(state: Floats) -> str:
    return f"{state[:_MOST_LISTED].tolist()}{'...' if len(state) > _MOST_LISTED else ''}"
