"""Quotes as the vols that a model is fitted to: normal ones if `normal`, and otherwise Black's."""

import math

import numpy as np

from densiq.base.arrays import Floats, Ints
from densiq.base.errors import Notice
from densiq.base.jit import compiled
from densiq.calibration import screening
from densiq.calibration.quotes import Columns
from densiq.calibration.screening import NORMAL_VOL, PRICE
from densiq.calibration.terms import Terms, price_of, vega_of

# A strike this many at-the-money prices from the forward, or fewer, is at the money.
_AT_THE_MONEY = 1e-6


def usable_vols(terms: Terms, columns: Columns, normal: bool) -> tuple[Floats, tuple[Notice, ...]]:
    """A vol for each quote, NaN for one that is left out, and the warnings that say why."""
    vols, verdicts, all_usable, misscaled = screening.screen(terms, *columns, normal)
    if misscaled >= 0:
        raise screening.misscaled_error(columns.values, misscaled)
    if all_usable:
        return vols, ()
    kind, strikes, values, signs, _ = columns
    return vols, screening.left_out(terms, kind, strikes, values, signs, verdicts)


def vol_at_the_money(
    terms: Terms, columns: Columns, vols: Floats, normal: bool
) -> tuple[float, tuple[Notice, ...]]:
    """The vol to match at the forward, or NaN. Quotes at one strike are averaged by weight."""
    used, forward = np.isfinite(vols), terms.forward
    if columns.kind == PRICE:
        quoted, quoted_normal = vols[used], normal
    else:
        quoted, quoted_normal = columns.values[used], columns.kind == NORMAL_VOL
    weights = columns.weights[used]
    strikes, group = np.unique(columns.strikes[used], return_inverse=True)
    means = np.bincount(group, weights * quoted) / np.bincount(group, weights)
    vol = float(np.interp(forward, strikes, means))
    price = price_of(terms, forward, vol, quoted_normal)
    quoted_there = np.abs(strikes - forward).min() <= _AT_THE_MONEY * price
    atm_vol = vol
    if quoted_normal != normal:
        atm_vol = terms.implied_vols(np.array([forward]), np.array([price]), normal=normal).item()
    if math.isnan(atm_vol) or not (quoted_there or strikes[0] < forward < strikes[-1]):
        detail = "No usable quote lies at the forward, or on each side of it; the money was not matched."
        return math.nan, (Notice("atm_not_matched", detail),)
    if quoted_there:
        return atm_vol, ()
    detail = f"No quote lies at the forward; the vol matched there, {vol:g}, is interpolated linearly."
    return atm_vol, (Notice("atm_interpolated", detail),)


@compiled
def miss_scales(
    terms: Terms, columns: Columns, vols: Floats, normal: bool, used: Ints, nearest: int
) -> Floats:
    """Root weights of the `used` quotes, under which the sum of squared misses is a mean relative error.

    `used[nearest]` is the quote nearest the money, whose vol is the unit. A ratio of vegas turns a miss in
    the fitted kind of vol into one in the quoted kind.
    """
    kind, strikes, values, _, weights = columns
    heaviest, total = 0.0, 0.0
    for i in used:
        heaviest = max(heaviest, weights[i])
    for i in used:
        total += weights[i] / heaviest
    unit = vols[used[nearest]] if kind == PRICE else values[used[nearest]]
    scales = np.empty(len(used))
    for k, i in enumerate(used):
        scales[k] = math.sqrt(weights[i] / heaviest / total) / unit
        if kind != PRICE and normal != (kind == NORMAL_VOL):
            quoted_vega = vega_of(terms, strikes[i], values[i], not normal)
            scales[k] *= vega_of(terms, strikes[i], vols[i], normal) / quoted_vega
    return scales
