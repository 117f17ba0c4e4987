"""The dates of a LIBOR model."""

import numpy as np
from numpy.typing import ArrayLike

from densiq.base import checks
from densiq.base.arrays import Floats
from densiq.base.errors import InputError
from densiq.models.named.shocks import SAME_DATE

MAX_PERIODS = 200


def checked(times: ArrayLike) -> Floats:
    dates = checks.vector("times", times)
    if not 2 <= len(dates) <= MAX_PERIODS + 1:
        raise InputError("times", f"must hold from 2 to {MAX_PERIODS + 1} dates, got {len(dates)}")
    checks.each("times", dates, dates >= 0, "must be zero or positive")
    checks.increasing("times", dates)
    return dates


def position(field: str, dates: Floats, time: float) -> int:
    index = int(np.abs(dates - time).argmin())
    if not abs(dates[index] - time) < SAME_DATE:
        raise InputError(
            field, f"must be one of the model's times, got {time}; the nearest is {dates[index]}"
        )
    return index
