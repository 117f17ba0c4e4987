"""Prices put in the strikes' currency, where they come in coins, in cents or by the contract."""

import math
from collections.abc import Sequence
from statistics import median

from densiq.base import black
from densiq.base.errors import InputError
from densiq.calibration.parity import ImpliedForward
from densiq_service.files.smiles import pairs
from densiq_service.files.smiles.slices import Band, Slice
from densiq_service.files.spellings import contracts
from densiq_service.files.tables.table import Table

# Stale quotes can give a few pairs any slope. In more, one that is far from 1 is a matter of units.
_FEW_PAIRS = 5
# Parity's slope is a discount factor, or for swaptions an annuity.
_ANNUITIES = (0.05, 40.0)
_LOWEST_RATE, _HIGHEST_RATE = -0.03, 0.5
# The least factor between two units is 5, so slopes within this factor of a discount factor are only noise.
_NOISE = 2.0
_MULTIPLIERS = (5, 10, 20, 25, 50, 100, 250, 500, 1e3, 1e4, 1e5)
# The vols of coins, and a vol that no quote in the strikes' currency comes near.
_COIN_VOLS, _ABSURD_VOL = (0.1, 5.0), 0.03
# Futures on rates and bonds do have such vols, but their prices lie below this.
_ABOVE_FUTURES = 200


def settle(table: Table, slices: Sequence[Slice], *, is_rate: bool) -> None:
    """If one expiry of an underlying is in coins, all are."""
    given = table.options.price_unit
    for smile in slices:
        _scale(smile, table.options.price_scale or 1.0)
    in_coins = {smile.labels for smile in slices if not is_rate and _is_in_underlying(table, smile)}
    if in_coins and given == "currency":
        table.overridden("price_unit", "signs of prices in units of the underlying")
    for smile in slices:
        if given == "underlying" or (not given and smile.labels in in_coins):
            _from_underlying(table, smile)
        else:
            _check_slope(table, smile, is_rate=is_rate)


def _level(table: Table, smile: Slice) -> float | None:
    """About where the forward is, by the options or the file."""
    return smile.given_forward(table) or smile.stated.get("forward") or smile.spot(table)


def _has_coin_slope(implied: ImpliedForward | None) -> bool:
    """Prices in units of the underlying obey C - P = (D / F) (F - K): D at K = 0, whatever the slope."""
    if implied is None or 1 / 1.25 < implied.discount_factor < 1.25:
        return False
    return 0.8 < implied.discount_factor * implied.forward < 1.1


def _is_in_underlying(table: Table, smile: Slice) -> bool:
    points = [point for point in smile.points.values() if point.strike and point.strike > 0]
    if not points or any(point.side == "call" and point.mid > 1.1 for point in points):
        return False
    implied, level = pairs.implied(smile), _level(table, smile)
    if implied and implied.discount_factor_error < 0.1 * implied.discount_factor:
        is_level = level is None or 0.5 < implied.forward / level < 2
        return _has_coin_slope(implied) and is_level and (implied.discount_factor < 0.2 or smile.is_coin)
    if smile.is_coin and smile.contract.root.removesuffix("-USD") in contracts.COINS:
        return max(point.mid for point in points) < 1e-3 * max(point.strike or 0 for point in points)
    if not level or level <= 0:
        return implied is not None and implied.discount_factor < 0.2 and _has_coin_slope(implied)
    point = min(points, key=lambda each: abs((each.strike or 0) - level))
    strike = point.strike or level
    gain = max(level - strike if point.side == "call" else strike - level, 0)
    as_is, as_coins = (
        black.implied_vol(level, strike, price - gain, smile.expiry)
        for price in (point.mid, point.mid * level)
    )
    is_absurd = point.mid < 0.5 * gain or as_is < _ABSURD_VOL
    return (
        is_absurd and (smile.is_coin or level > _ABOVE_FUTURES) and _COIN_VOLS[0] < as_coins < _COIN_VOLS[1]
    )


def _from_underlying(table: Table, smile: Slice) -> None:
    """Each pair gives F = K / (1 - C + P). A coin exchange's `underlying` is the expiry's own forward."""
    implied, found = pairs.implied(smile), [pair for pair in pairs.of(smile) if pair.call - pair.put < 1]
    stated = smile.given_forward(table) or smile.stated.get("forward") or smile.stated.get("underlying")
    if implied and len(found) > 2 and _has_coin_slope(implied):
        forward = implied.forward
    else:
        near = sorted(found, key=lambda pair: abs(pair.call - pair.put))[:3]
        paired = median(pair.strike / (1 - pair.call + pair.put) for pair in near) if near else None
        if (level := stated or paired or smile.spot(table)) is None:
            smile.lacks_unit = True
            return
        forward = smile.stated["forward"] = level
    _scale(smile, forward)
    smile.in_coins = True
    if not table.options.price_unit:
        detail = "The prices are in units of the underlying, so they were multiplied by the forward."
        table.warn("prices_in_underlying", f"{detail} If they are not, set options.price_unit.")


def _check_slope(table: Table, smile: Slice, *, is_rate: bool) -> None:
    if (implied := pairs.implied(smile)) is None:
        return
    slope, count = implied.discount_factor, len(pairs.of(smile))
    low, high = _ANNUITIES
    if not is_rate:
        low = math.exp(-_HIGHEST_RATE * min(smile.expiry, 3)) / _NOISE
        high = math.exp(-_LOWEST_RATE * smile.expiry) * _NOISE
    is_sure = count > _FEW_PAIRS or (count > 2 and implied.discount_factor_error < 0.05 * slope)
    stated = table.options.discount_factor or smile.stated.get("discount")
    if low < slope < high or not is_sure or (stated and 1 / _NOISE < slope / stated < _NOISE):
        return
    evidence = f"parity in {smile.name:.60} has slope {slope:.3g}"
    factors = [*_MULTIPLIERS, *(1 / each for each in _MULTIPLIERS), smile.stated.get("multiplier") or 1.0]
    factor = min((each for each in factors if each > 0), key=lambda each: abs(math.log(1.02 * slope / each)))
    level = _level(table, smile)
    is_settled = not is_rate and not table.options.price_scale and 0.8 < slope / factor < 1.05
    if is_settled and level and 1 / _NOISE < implied.forward * factor / level < _NOISE:
        smile.points = {
            (strike and strike * factor, side): point._replace(strike=strike and strike * factor)
            for (strike, side), point in smile.points.items()
        }
        table.differ(f"Strikes were multiplied by {factor:g} to meet the underlying's price: {evidence}.")
    elif is_settled and (factor == smile.stated.get("multiplier") or smile.contract.strike or level):
        _scale(smile, 1 / factor)
        table.differ(f"Prices were divided by {factor:g} to be in the strikes' unit: {evidence}.")
    else:
        advice = "set options.price_scale, or options.spot to show which is right"
        raise InputError("file", f"must have prices and strikes in one unit, but {evidence}: {advice}")


def _scale(smile: Slice, factor: float) -> None:
    if factor == 1:
        return
    for key, point in smile.points.items():
        band = None if point.band is None else Band(point.band.bid * factor, point.band.ask * factor)
        smile.points[key] = point._replace(mid=point.mid * factor, band=band)
