"""Quotes as implied vols, with a verdict on each: the one place that decides which are usable."""

import math

import numpy as np

from densiq.base.arrays import Floats, Ints
from densiq.base.errors import InputError, Notice
from densiq.base.jit import compiled
from densiq.base.notices import listing
from densiq.calibration.terms import Terms, intrinsic, price_of, vol_of

NORMAL_VOL, BLACK_VOL, PRICE = range(3)
USABLE, UNWEIGHTED, NO_TIME_VALUE, ABOVE_BOUND, BELOW_FLOOR, UNDERFLOW = range(6)

_REASONS = {
    NO_TIME_VALUE: "a zero vol, or a price at or below intrinsic value",
    ABOVE_BOUND: "a price at or above the most that the option can pay; a larger shift may help",
    BELOW_FLOOR: "a strike at or below -shift; a larger shift would help",
    UNDERFLOW: "a strike so far out that its price underflows",
}
# Prices below this leave no room for the products and ratios that are formed from them.
SMALLEST_PRICE = 1e-280
# A time value below this share of the intrinsic value is the rounding error of subtracting it.
_ROUNDING = 1e-14
# No market has every vol above 500% a year, though crypto reaches 300%.
_LARGEST_RELATIVE_VOL = 5.0
# Rates near zero are no yardstick for their normal vols, so they count as this large.
_SMALLEST_LEVEL = 0.02


@compiled
def quoted_time_value(terms: Terms, kind: int, strike: float, value: float, sign: float) -> float:
    if kind != PRICE:
        return price_of(terms, strike, value, kind == NORMAL_VOL)
    payoff = intrinsic(terms, strike, sign)
    excess = value / terms.discount_factor - payoff
    return excess if payoff == 0.0 or excess > _ROUNDING * (abs(strike) + payoff) else 0.0


@compiled
def screen(
    terms: Terms, kind: int, strikes: Floats, values: Floats, signs: Floats, weights: Floats, normal: bool
) -> tuple[Floats, Ints, bool, int]:
    """Each quote as a normal or a Black vol, NaN unless it is usable, and the verdict on it.

    Then whether all are usable, and the position of a vol in the wrong units, or -1.
    """
    vols = np.empty(len(strikes))
    verdicts, all_usable = np.empty(len(strikes), np.int64), True
    for i in range(len(strikes)):
        strike, vol, verdict = strikes[i], values[i], USABLE
        room = min(terms.forward, strike) + terms.shift
        if weights[i] == 0.0:
            verdict = UNWEIGHTED
        elif room <= 0.0 and (terms.floored or kind == BLACK_VOL or not normal):
            verdict = BELOW_FLOOR
        elif vol == 0.0:
            verdict = NO_TIME_VALUE
        elif kind != (NORMAL_VOL if normal else BLACK_VOL):
            price = quoted_time_value(terms, kind, strike, values[i], signs[i])
            vol = vol_of(terms, strike, price, normal)
            if price < SMALLEST_PRICE:
                verdict = NO_TIME_VALUE if kind == PRICE else UNDERFLOW
            elif math.isnan(vol) or (kind == PRICE and terms.floored and price >= room):
                verdict = ABOVE_BOUND
        vols[i] = vol if verdict == USABLE else math.nan
        verdicts[i] = verdict
        all_usable &= verdict == USABLE
    return vols, verdicts, all_usable, _misscaled(terms, kind, strikes, values, weights)


@compiled
def _misscaled(terms: Terms, kind: int, strikes: Floats, values: Floats, weights: Floats) -> int:
    """The position of the smallest vol if even that is too large to be a decimal; otherwise -1."""
    smallest = -1
    level = max(abs(terms.forward), _SMALLEST_LEVEL)
    for i in range(len(strikes)):
        level = max(level, abs(strikes[i]))
        if weights[i] > 0.0 and values[i] > 0.0 and (smallest < 0 or values[i] < values[smallest]):
            smallest = i
    limit = _LARGEST_RELATIVE_VOL * (level if kind == NORMAL_VOL else 1.0)
    return smallest if kind != PRICE and smallest >= 0 and values[smallest] > limit else -1


def misscaled_error(values: Floats, index: int) -> InputError:
    rule = f"must be a decimal (0.2 for 20%), got {values[index]}: the vols look like percent or basis points"
    return InputError(f"quotes.values.{index}", rule)


def left_out(
    terms: Terms, kind: int, strikes: Floats, values: Floats, signs: Floats, verdicts: Ints
) -> tuple[Notice, ...]:
    """One notice for each reason why quotes were left out. Refuses quotes of which none is usable."""
    details = [
        f"{reason} ({listing(strikes[verdicts == verdict])})"
        for verdict, reason in _REASONS.items()
        if verdict in verdicts
    ]
    if USABLE not in verdicts:
        rule = f"must hold a usable quote, but each has {' or '.join(details)}"
        for index in np.flatnonzero(verdicts == NO_TIME_VALUE) if kind == PRICE else ():
            bound = terms.discount_factor * signs[index] * (terms.forward - strikes[index])
            if bound > 0:
                cause = "lack dividends" if signs[index] > 0 else "be too low"
                rule += (
                    f": at strike {strikes[index]:g}, {values[index]:g} against a discounted intrinsic value "
                    f"of {bound:g}; the forward, {terms.forward:g}, may {cause}"
                )
                break
        raise InputError("quotes.values", rule)
    return tuple(Notice("quotes_left_out", f"Quotes were left out for {detail}.") for detail in details)
