"""Each slice's forward and discount factor, from the best evidence that the options and the file give."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from densiq.base.errors import InputError
from densiq.calibration import one_sided, parity
from densiq.calibration.parity import ImpliedForward, ZeroRate
from densiq_service.files.smiles import pairs
from densiq_service.files.smiles.conventions import Reading
from densiq_service.files.smiles.slices import Slice
from densiq_service.files.spellings.numbers import LARGEST
from densiq_service.files.tables.table import Table

# A forward is beyond belief if it is further from the spot than this much a year, after a day's move.
_MOST_CARRY, _DAYS_MOVE = 0.25, 0.03
# A forward that is out by this share of the dearest time value moves the vol at the money by about 2%.
_USEFUL_ERROR = 0.04


def discount_factor(
    table: Table, smile: Slice, implied: ImpliedForward | None, rates: Sequence[ZeroRate], reading: Reading
) -> float:
    options, stated = table.options, smile.stated.get("discount")
    is_fixed = implied is not None and parity.zero_rate(implied, smile.expiry) is not None
    if (given := smile.given_discount(table)) is not None:
        option = "discount_factor" if options.discount_factor else "rate" if options.rate is not None else ""
        own = stated or smile.rate_discount()
        if option and own and not math.isclose(own, given, rel_tol=1e-6):
            table.overridden(option, f"discount factor, {own:.6g} for {smile.name:.60}")
        if (
            implied
            and is_fixed
            and abs(implied.discount_factor - given) > 4 * implied.discount_factor_error + 0.01
        ):
            found = f"{implied.discount_factor:.4g}, but the {given:.4g} that was given is used"
            table.differ(f"Parity puts the discount factor of {smile.name:.60} at {found}.")
        return given
    is_annuity = (
        reading.is_rate and implied and implied.discount_factor_error < 0.01 * implied.discount_factor
    )
    if implied and (is_fixed or is_annuity):
        return implied.discount_factor
    if own := smile.rate_discount():
        return own
    if not reading.is_chain:
        return 1.0
    if implied and smile.is_american:
        detail = "Where parity does not fix a discount factor, it leans on longer expiries, or else on 3%."
        table.warn("discount_assumed", f"{detail} See options.rate.")
        return implied.discount_factor  # the forward was fitted with it
    source = "the rate of the nearest expiries that do" if rates else "1: see options.discount_factor"
    table.warn("discount_assumed", f"Where parity does not fix a discount factor, it is taken as {source}.")
    return parity.borrowed_discount_factor(smile.expiry, rates)


def forward(table: Table, smile: Slice, paired: float | None, discount: float) -> float | None:
    """`paired` is the one that calls and puts agree on. None if there is no such, and none is given."""
    given, stated = smile.given_forward(table), smile.stated.get("forward")
    if given is not None:
        option = "forward" if given == table.options.forward else "forwards"
        if stated is not None and not math.isclose(stated, given, rel_tol=1e-9):
            table.overridden(option, f"forward, {stated:.6g} for {smile.name:.60}")
        elif paired is not None and pairs.contradict(smile, given, paired, discount):
            table.overridden(option, f"forward by put-call parity, {paired:.6g} for {smile.name:.60}")
        return given
    if stated is not None and (paired is None or not pairs.contradict(smile, stated, paired, discount)):
        return stated
    if paired is None:
        return None
    if stated is not None:
        table.differ(f"The forward of {smile.name:.60} is {paired:.6g} by parity, not {stated:.6g}: a spot?")
    elif (spot := smile.spot(table)) and not _is_near(paired, spot, smile.expiry):
        table.differ(
            f"The forward of {smile.name:.60} is {paired:.6g} by parity, far from the spot, {spot:.6g}."
        )
    table.warn("forward_implied", "Forwards were implied from put-call parity.")
    return paired


class Carried(NamedTuple):
    """`discount_factor` is there if it was found with the forward, and `spot` if that is all there was."""

    forward: float
    discount_factor: float | None = None
    spot: float | None = None


def without_pairs(table: Table, smile: Slice, reading: Reading, rates: Sequence[ZeroRate]) -> Carried | None:
    """From the spot and its carry, or from the prices of one side."""
    spot, discount = smile.spot(table), smile.given_discount(table) or smile.rate_discount()
    if discount is None and rates:
        discount = parity.borrowed_discount_factor(smile.expiry, rates)
    given, stated = table.options.dividend_yield, smile.stated.get("yield")
    if given is not None and stated is not None and not math.isclose(given, stated):
        table.overridden("dividend_yield", f"{stated:g}")
    payout = stated if given is None else given
    carried = spot and spot * math.exp(-(payout or 0.0) * smile.expiry) / (discount or 1.0)
    is_stated = carried and discount and payout is not None
    fitted = (
        _fitted(smile, discount, spot) if reading.is_chain and not reading.is_rate and not is_stated else None
    )
    if fitted and (not carried or abs(fitted.forward - carried) > 3 * fitted.error):
        detail = "Without calls and puts at one strike, forwards were fitted to the prices of one side."
        table.warn("forward_implied", f"{detail} For better ones, set options.forwards.")
        return Carried(fitted.forward, spot / fitted.forward if spot and not discount else None)
    if not carried:
        return None
    lacking = [name for name, each in (("rate", discount), ("dividend_yield", payout)) if each is None]
    detail = "Forwards were taken from the spot"
    if lacking:
        detail += f", with no {' or '.join(lacking).replace('_', ' ')}: set options.{' and '.join(lacking)}"
    table.warn("forward_from_spot", f"{detail}.")
    return Carried(carried, spot=spot)


def _fitted(smile: Slice, discount: float | None, spot: float | None) -> one_sided.FittedForward | None:
    """None unless the prices fix it well."""
    points = [point for point in smile.points.values() if point.strike and point.strike > 0]
    if len({point.side for point in points}) != 1 or smile.lacks_unit:
        return None
    prices = np.array([point.mid for point in points])
    chain = one_sided.OneSide(
        strikes=np.array([point.strike for point in points]),
        prices=prices,
        sign=1.0 if points[0].side == "call" else -1.0,
        expiry=smile.expiry,
    )
    tries = [chain]
    if all(point.vol for point in points):
        tries.append(chain._replace(vols=np.array([point.vol for point in points])))
    fits = [
        fit for each in tries if (fit := one_sided.fitted_forward(each, discount_factor=discount, spot=spot))
    ]
    best = min(fits, key=lambda fit: fit.error, default=None)
    if best is None or (spot and not _is_near(best.forward, spot, smile.expiry)):
        return None
    time_value = np.max(prices - np.maximum(chain.sign * (best.forward - chain.strikes), 0))
    if spot and abs(best.forward - spot) > 3 * best.error:
        return best  # However rough, it is nearer than the spot.
    return best if best.error < _USEFUL_ERROR * time_value and best.forward < LARGEST else None


def _is_near(forward: float, spot: float, expiry: float) -> bool:
    return forward > 0 and abs(math.log(forward / spot)) < _DAYS_MOVE + _MOST_CARRY * expiry


def check_stated(smile: Slice) -> None:
    if (stated := smile.stated.get("discount", 1.0)) < 1 / LARGEST:
        raise InputError("file", f"must have a positive discount factor, got {stated:g} for {smile.name:.60}")
