"""Checks at the door. Each names the field, the rule and the value; NaN fails them all."""

import math
from collections.abc import Collection, Sized
from types import UnionType

import numpy as np
from numpy.typing import ArrayLike

from densiq.base.arrays import Bools, Floats
from densiq.base.errors import InputError
from densiq.base.jit import compiled

# Past any market, and products of three such numbers stay finite.
LARGEST = 1e50


def finite(field: str, value: float) -> None:
    if not math.isfinite(value):
        raise InputError(field, f"must be finite, got {value}")


def positive(field: str, value: float) -> None:
    if not 0 < value < math.inf:
        raise InputError(field, f"must be positive and finite, got {value}")


def non_negative(field: str, value: float) -> None:
    if not 0 <= value < math.inf:
        raise InputError(field, f"must be zero or positive, and finite, got {value}")


def between(field: str, value: float, low: float, high: float) -> None:
    if not low <= value <= high:
        raise InputError(field, f"must lie between {low:g} and {high:g}, got {value}")


def strictly_between(field: str, value: float, low: float, high: float) -> None:
    if not low < value < high:
        raise InputError(field, f"must lie strictly between {low:g} and {high:g}, got {value}")


def whole(field: str, value: int, low: int, high: int) -> None:
    if not isinstance(value, int | np.integer) or not low <= value <= high:
        raise InputError(field, f"must be a whole number from {low} to {high}, got {value}")


def one_of(field: str, value: object, choices: Collection[object]) -> None:
    if value not in choices:
        raise InputError(field, f"must be one of {', '.join(map(repr, choices))}, got {value!r}")


def instance(field: str, value: object, kind: type | UnionType, described: str) -> None:
    """`described` reads like "a Smile"."""
    if not isinstance(value, kind):
        raise InputError(field, f"must be {described}, got {value!r:.60}")


def same_length(field: str, values: Sized, other_field: str, others: Sized) -> None:
    if len(values) != len(others):
        rule = f"must have one entry for each of the {len(others)} {other_field}, got {len(values)}"
        raise InputError(field, rule)


def each(field: str, values: Floats, holds: Bools, rule: str) -> None:
    """Refuse the first entry for which `holds` is false. `rule` reads like "must be positive"."""
    if not holds.all():
        index = int(holds.argmin())
        raise InputError(f"{field}.{index}", f"{rule}, got {values[index]}")


def increasing(field: str, values: Floats) -> None:
    each(field, values, np.diff(values, prepend=-np.inf) > 0, "must exceed the entry before it")


def vector(field: str, values: ArrayLike) -> Floats:
    """A private, contiguous, one-dimensional copy of finite numbers. One number becomes one entry."""
    try:
        array = np.array(values, dtype=np.float64, ndmin=1)
    except (TypeError, ValueError):
        raise InputError(field, f"must be a list of numbers, got {values!r:.60}") from None
    if array.ndim != 1:
        raise InputError(field, f"must be a flat list of numbers, got shape {array.shape}")
    if not _all_finite(array):
        each(field, array, np.isfinite(array), "must be finite")
    return array


def bounded_vector(field: str, values: ArrayLike) -> Floats:
    array = vector(field, values)
    each(field, array, np.abs(array) <= LARGEST, f"must be at most {LARGEST:g} in size")
    return array


@compiled
def _all_finite(values: Floats) -> bool:
    """Five times as quick as numpy's two calls, which shows on the shortest paths."""
    total = 0.0
    for value in values:
        total += 0.0 * value
    return total == 0.0
