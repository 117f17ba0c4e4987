"""The surfaces of a market's currency pairs and equities, from their dated quotes and conventions."""

import math
from functools import partial

import numpy as np

from densiq.base import checks
from densiq.base.errors import InputError
from densiq.market.curves import Gradient
from densiq.market.dates import Tenor, add_months, date_of, day_or_tenor
from densiq.market.forwards import equity_forward, fx_forward
from densiq.market.fx import FxSettlement
from densiq.market.market import Market
from densiq.market.vol_formula import BLACK
from densiq.market.vol_quotes import EquitySmile, FxSmile
from densiq.market.vols.access import built
from densiq.market.vols.fx_smile import DeltaConvention, Wing, smile_by_delta, smile_wings
from densiq.market.vols.nodes import smile_from_vols
from densiq.market.vols.surface import SurfaceExpiry, VolSurface
from densiq.sabr.model import Sabr
from densiq.smiles.smile import Smile
from densiq.svi import PARAMETERS, Svi

_G10 = frozenset(("USD", "EUR", "JPY", "GBP", "CHF", "AUD", "NZD", "CAD", "NOK", "SEK"))
# A pair's premium is paid in the first of its currencies in this order. Any other comes before the yen.
_PREMIUM_ORDER = ("USD", "EUR", "GBP", "AUD", "NZD", "CAD", "CHF", "NOK", "SEK", "DKK", None, "JPY")
# A one-year expiry may roll this many days past the year.
_ROLL_DAYS = 7


def fx_surface(market: Market, pair: str, field: str = "pair") -> VolSurface:
    """`pair` is in the order in which the market quotes it."""
    return built(market, "fx", pair, field, partial(_fx_surface, market, pair))


def _fx_surface(market: Market, pair: str) -> VolSurface:
    settlement, expiries = market.conventions.settlement(pair), []
    for smile in market.fx[pair].vols:
        day = _fx_expiry(market.today, smile.day_or_tenor(), settlement)
        pose = partial(_pose_fx, market, pair, smile, day)
        anchor = partial(_fx_anchor, market, pair, day) if _is_spot_delta(market, pair, day) else None
        expiries.append(SurfaceExpiry(str(smile.expiry), market.years(day), pose, anchor))
    return VolSurface("fx", pair, expiries)


def _fx_anchor(market: Market, pair: str, day: int) -> Gradient:
    """Spot deltas are placed by the base currency's discount factor from spot to delivery."""
    settlement, gradient = market.conventions.settlement(pair), Gradient()
    days = [settlement.spot(day), settlement.spot(market.today)]
    gradient.add_discounts(market.discount_curve(pair[:3]).name, days, [1.0, -1.0])
    return gradient


def equity_surface(market: Market, name: str, field: str = "equity") -> VolSurface:
    def build() -> VolSurface:
        expiries = []
        for smile in market.equities[name].vols:
            day = day_or_tenor("expiry", smile.expiry)
            if isinstance(day, Tenor):
                day = day.after(market.today, "expiry")
            pose = partial(_pose_equity, market, name, smile, day)
            anchor = partial(_equity_anchor, market, name, day)
            expiries.append(SurfaceExpiry(str(smile.expiry), market.years(day), pose, anchor))
        return VolSurface("equities", name, expiries)

    return built(market, "equities", name, field, build)


def _equity_anchor(market: Market, name: str, day: int) -> Gradient:
    """Quoted strikes stay, so their moneyness moves with the forward."""
    forward, gradient = equity_forward(market, name, day), Gradient()
    gradient.add(forward.gradient, 1 / forward.price)
    return gradient


def _fx_expiry(today: int, tenor: int | Tenor, settlement: FxSettlement) -> int:
    """Days and weeks count from today. Months count from spot to delivery, and the expiry settles there."""
    if not isinstance(tenor, Tenor):
        return tenor
    if tenor.months:
        return settlement.dealt(settlement.calendar.maturity(settlement.spot(today), tenor, "expiry"))
    day = tenor.after(today, "expiry")
    while not all(calendar.is_open(day) for calendar in settlement.counted):
        day += 1
    return day


def _pose_fx(market: Market, pair: str, smile: FxSmile, day: int, rise: float, slide: float) -> Smile:
    _check_future(market, day)
    quotes, settlement = market.fx[pair], market.conventions.settlement(pair)
    forward = fx_forward(market, pair, settlement.spot(day), "forward")
    discount, adjusted = 1.0, _is_adjusted(market, pair)
    if _is_spot_delta(market, pair, day):
        curve = market.discount_curve(pair[:3])
        discount = (
            math.exp(slide) * curve.discount(forward.day) / curve.discount(settlement.spot(market.today))
        )
    convention = DeltaConvention(
        forward=forward.price, expiry=market.years(day), discount=discount, premium_adjusted=adjusted
    )
    atm, wings = smile.atm + rise, _wings(smile)
    if wings and quotes.butterfly == "broker":
        wings = smile_wings(convention, atm, wings)
    return smile_by_delta(convention, atm, wings, quotes.tolerance)


def _is_spot_delta(market: Market, pair: str, expiry: int) -> bool:
    if (given := market.fx[pair].delta) is not None:
        return given == "spot"
    return expiry <= add_months(market.today, 12) + _ROLL_DAYS and {pair[:3], pair[3:]} <= _G10


def _is_adjusted(market: Market, pair: str) -> bool:
    given = market.fx[pair].premium_adjusted
    return _premium_rank(pair[:3]) < _premium_rank(pair[3:]) if given is None else given


def _premium_rank(currency: str) -> int:
    return _PREMIUM_ORDER.index(currency if currency in _PREMIUM_ORDER else None)


def _wings(smile: FxSmile) -> list[Wing]:
    wings = []
    for delta in (25, 10):
        reversal, butterfly = getattr(smile, f"risk_reversal_{delta}"), getattr(smile, f"butterfly_{delta}")
        if (reversal is None) != (butterfly is None):
            raise InputError(f"butterfly_{delta}", f"and risk_reversal_{delta} must come together, got one")
        if reversal is not None:
            wings.append(Wing(delta / 100, reversal, butterfly))
    return wings


def _pose_equity(market: Market, name: str, smile: EquitySmile, day: int, rise: float, slide: float) -> Smile:
    _check_future(market, day)
    strikes, vols = checks.vector("strikes", smile.strikes), checks.vector("values", smile.values)
    checks.same_length("values", vols, "strikes", strikes)
    checks.each("strikes", strikes, strikes > 0, "must be positive")
    for position, vol in enumerate(smile.values):
        BLACK.check_vol(f"values.{position}", vol)
    return smile_from_vols(
        BLACK,
        forward=equity_forward(market, name, day, "forward").price * math.exp(slide),
        expiry=market.years(day),
        strikes=strikes,
        vols=vols + rise,
        tolerance=market.equities[name].tolerance,
        model=Svi() if len(np.unique(strikes)) >= len(PARAMETERS) else Sabr(beta=1.0),
    )


def _check_future(market: Market, day: int) -> None:
    if day <= market.today:
        raise InputError("expiry", f"must lie after the valuation date, got {date_of(day)}")
