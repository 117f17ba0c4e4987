"""Checks of currencies, rates and amounts, which catch those sent in the wrong unit."""

import re

import numpy as np

from densiq.base.arrays import Bools, Floats
from densiq.base.errors import InputError, Notice
from densiq.market.curves import YieldCurve
from densiq.market.dates import DAYS_A_YEAR, date_of

# No rate of a currency with a swap market has passed 100%, so a larger number is a percentage.
_LARGEST_RATE = 1.0
# Few have passed 20%, while 0.25 is an ordinary yen or franc rate in percent.
USUAL_RATE = 0.2
# The lowest policy rate has been -0.75%.
_LOWEST_USUAL_FORWARD = -0.05
# Run on for two centuries, this still leaves every value finite.
_LARGEST_FORWARD = 2.0
# A turn of the year is a step up and one down, and one stale quote makes three. Four in alternate directions,
# each of 10 bp or more, are noise: an error of e in quotes a week apart moves the nth forward by (2n - 1) e.
_ZIGZAG_STEPS, _ZIGZAG_SIZE = 4, 1e-3
# A gap of 5% between two interest rates takes over 30 years to carry a forward this far.
_FAR_FROM_SPOT = 5.0
_LARGEST_AMOUNT = 1e18
_CURRENCY = re.compile("[A-Z]{3}")


def check_rate(field: str, value: float) -> None:
    if not -_LARGEST_RATE < value < _LARGEST_RATE:
        raise InputError(field, f"must be a decimal between -1 and 1, such as 0.025 for 2.5%, got {value}")


def doubts_of_rate(field: str, value: float) -> tuple[Notice, ...]:
    if abs(value) <= USUAL_RATE:
        return ()
    return (
        Notice("rate_implausible", f"{field} is {value:g}, which means {value:.1%}. Rates are decimals."),
    )


def doubts_of_fx_rate(what: str, rate: float, spot: float) -> tuple[Notice, ...]:
    if 1 / _FAR_FROM_SPOT < rate / spot < _FAR_FROM_SPOT:
        return ()
    return (
        Notice("rate_implausible", f"{what} is {rate:g}, and the spot is near {spot:g}. Is one inverted?"),
    )


def doubts_of_forwards(curve: YieldCurve) -> tuple[Notice, ...]:
    """Refuses an absurd forward rate, and warns of an unusual one or of a zigzag."""
    forwards = -np.diff(curve.logs) / np.diff(curve.days) * DAYS_A_YEAR

    def first(among: Bools) -> str:
        at = among.argmax()
        return f"{forwards[at]:.1%} from {date_of(curve.days[at])} to {date_of(curve.days[at + 1])}"

    if (absurd := np.abs(forwards) > _LARGEST_FORWARD).any():
        rule = f"must have forward rates within {_LARGEST_FORWARD:.0%} of zero, got {first(absurd)}"
        raise InputError(f"curves.{curve.name}", rule)
    if (unusual := (forwards < _LOWEST_USUAL_FORWARD) | (forwards > USUAL_RATE)).any():
        return (Notice("rate_implausible", f"The forward rate of {curve.name} is {first(unusual)}."),)
    return _doubts_of_zigzag(curve, np.diff(forwards))


def _doubts_of_zigzag(curve: YieldCurve, steps: Floats) -> tuple[Notice, ...]:
    if len(steps) < _ZIGZAG_STEPS:
        return ()
    directions = np.sign(steps) * (np.abs(steps) >= _ZIGZAG_SIZE)
    turns = directions[1:] * directions[:-1] < 0
    found = np.flatnonzero(np.convolve(turns, np.ones(_ZIGZAG_STEPS - 1), "valid") == _ZIGZAG_STEPS - 1)
    if not len(found):
        return ()
    first, last = found[0], found[-1] + _ZIGZAG_STEPS
    detail = (
        f"The forward rate of {curve.name} zigzags by up to {1e4 * np.abs(steps[first:last]).max():.0f} bp "
        f"between {date_of(curve.days[first])} and {date_of(curve.days[last + 1])}. Quotes that end close "
        "together magnify each other's noise: check them, or leave some out."
    )
    return (Notice("rate_implausible", detail),)


def check_amount(field: str, value: float) -> None:
    if not 0 < value <= _LARGEST_AMOUNT:
        raise InputError(field, f"must be positive and at most {_LARGEST_AMOUNT:g}, got {value}")


def check_currency(field: str, value: str) -> None:
    if not (isinstance(value, str) and _CURRENCY.fullmatch(value)):
        raise InputError(field, f"must be three capital letters, such as EUR, got {value!r:.60}")
