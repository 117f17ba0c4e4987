"""Slices completed with a forward and a discount factor, as the bodies that the service takes."""

import math
from collections.abc import Sequence
from decimal import Decimal
from typing import Any, NamedTuple

from densiq.base.errors import InputError
from densiq.calibration import parity
from densiq.calibration.parity import ImpliedForward, ZeroRate
from densiq.exercise.chains import FittedCarry
from densiq_service.files.smiles import american, forwards, pairs, price_units
from densiq_service.files.smiles.american import American
from densiq_service.files.smiles.conventions import Reading
from densiq_service.files.smiles.slices import Band, Point, Slice
from densiq_service.files.tables.table import Table, listed

# To doubt a style takes some tenths of a second. A file's underlyings mostly share one, so a few tell.
_DOUBTED = 10


class Completed(NamedTuple):
    """A body, with the quotes that it was made of, by strike."""

    body: dict[str, Any]
    smile: Slice
    points: dict[float, Point]
    reading: Reading


def completed(table: Table, slices: Sequence[Slice], reading: Reading) -> list[Completed]:
    underlyings: dict[tuple[str, ...], list[Slice]] = {}
    for smile in slices:
        forwards.check_stated(smile)
        underlyings.setdefault(smile.labels, []).append(smile)
    if reading.is_chain:
        price_units.settle(table, slices, is_rate=reading.is_rate)
    parities = {smile: implied for smile in slices if reading.is_chain and (implied := _parity(table, smile))}
    styles = {
        labels: _style(table, group, parities, reading, may_doubt=number < _DOUBTED)
        for number, (labels, group) in enumerate(underlyings.items())
    }
    for style in filter(None, styles.values()):
        parities |= {smile: _as_implied(carry, smile.expiry) for smile, carry in style.carries.items()}
    rates = [rate for smile, each in parities.items() if (rate := parity.zero_rate(each, smile.expiry))]
    found, lacking = [], []
    for smile in slices:
        whole = _complete(table, smile, reading, parities.get(smile), rates, styles[smile.labels])
        if whole is None:
            lacking.append(smile)
        elif whole.points:
            found.append(whole)
    _report_lacking(table, lacking, refuse=not found)
    if table.options.forward is not None and len(found) > 1:
        table.warn("one_forward", "options.forward was used for several smiles: see options.forwards.")
    return sorted(found, key=lambda each: each.smile.expiry)


def _parity(table: Table, smile: Slice) -> ImpliedForward | None:
    if (implied := pairs.implied(smile)) is None and pairs.of(smile):
        table.warn("parity_failed", f"In {smile.name:.60}, call less put does not fall as the strike rises.")
    return implied


def _style(
    table: Table, slices: Sequence[Slice], parities: american.Parities, reading: Reading, *, may_doubt: bool
) -> American | None:
    if reading.is_chain and not reading.is_rate:
        return american.recognise(table, slices, parities, may_doubt=may_doubt)
    if (table.options.exercise_style or american.stated_style(table, slices)) == "american":
        detail = "The options are American, and their quotes were read as those of European ones."
        table.warn("american_as_european", detail)
    return None


def _as_implied(carry: FittedCarry, expiry: float) -> ImpliedForward:
    discount = math.exp(-carry.rate * expiry)
    return ImpliedForward(
        forward=carry.forward,
        discount_factor=discount,
        discount_factor_error=discount * expiry * carry.rate_error,
        looks_american=True,
        warnings=(),
    )


def _complete(
    table: Table,
    smile: Slice,
    reading: Reading,
    implied: ImpliedForward | None,
    rates: Sequence[ZeroRate],
    style: American | None,
) -> Completed | None:
    """None if nothing gives a forward."""
    carried = None
    if implied is None and smile.given_forward(table) is None and "forward" not in smile.stated:
        carried = forwards.without_pairs(table, smile, reading, rates)
    discount = (carried and carried.discount_factor) or forwards.discount_factor(
        table, smile, implied, rates, reading
    )
    if implied and not smile.is_american:
        implied = pairs.implied(smile, discount_factor=discount)
    forward = (
        carried.forward
        if carried
        else forwards.forward(table, smile, implied.forward if implied else None, discount)
    )
    if forward is None:
        return None
    centre = forward
    if carried and carried.spot and reading.strike_type != "absolute":
        centre = carried.spot
        table.warn(
            "strike_type_assumed", "Relative strikes were counted from the spot, as no forward is given."
        )
    points = _kept(table, smile, centre, reading)
    if style and points:
        points = american.as_european(table, smile, points, forward, discount, style.underlying)
    if reading.is_chain:
        points = _with_time_value(table, points, forward, discount)
    return Completed(_body(table, smile, points, forward, discount, reading), smile, points, reading)


def _with_time_value(
    table: Table, points: dict[float, Point], forward: float, discount: float
) -> dict[float, Point]:
    kept = {}
    for strike, point in points.items():
        worth = discount * (forward - strike if point.side == "call" else strike - forward)
        if point.mid > worth:
            kept[strike] = point
        else:
            fault = f"{point.mid:g} is not above its intrinsic value, {worth:g}"
            table.skipped.append((point.row, f"the {point.side}: {fault}: see options.forward, price_unit"))
    return kept


def _kept(table: Table, smile: Slice, forward: float, reading: Reading) -> dict[float, Point]:
    """One quote for each absolute strike: out of the money, where the smile has both calls and puts."""
    both_sides = {"call", "put"} <= {side for _, side in smile.points}
    kept: dict[float, Point] = {}
    for point in smile.points.values():
        strike = _absolute(point.strike, forward, reading.strike_type)
        if both_sides and point.side == ("put" if strike >= forward else "call"):
            if not _is_side_by_side(smile, point):
                table.skipped.append((point.row, f"the {point.side}: in the money"))
        elif (first := kept.setdefault(strike, point)) is not point:
            table.skipped.append((point.row, f"row {first.row} has the strike {strike:g} already"))
    return dict(sorted(kept.items()))


def _is_side_by_side(smile: Slice, point: Point) -> bool:
    """Whether the other option at this strike is in the same row, which is then not left out."""
    other = smile.points.get((point.strike, "put" if point.side == "call" else "call"))
    return other is not None and other.row == point.row


def _absolute(strike: float | None, forward: float, strike_type: str) -> float:
    if strike is None:
        return forward
    if strike_type == "absolute":
        return strike
    # In decimal, so that 3.05% less 100 bp is the very same float as 0.0205.
    level, step = Decimal(str(forward)), Decimal(str(strike))
    return float(level + step if strike_type == "offset" else level * step)


def _body(
    table: Table, smile: Slice, points: dict[float, Point], forward: float, discount: float, reading: Reading
) -> dict[str, Any]:
    kept, quote_type = points.values(), reading.quote_type
    quotes = {"type": quote_type, "strikes": list(points), "values": [point.mid for point in kept]}
    if quote_type == "price":
        quotes["option_types"] = [point.side for point in kept]
    if any(point.band for point in kept):
        bands = [point.band or Band(point.mid, point.mid) for point in kept]
        quotes |= {"bid": [band.bid for band in bands], "ask": [band.ask for band in bands]}
    if any(point.weight is not None for point in kept):
        quotes["weights"] = [1.0 if point.weight is None else point.weight for point in kept]
    quotes |= table.options.model_dump(include={"tolerance", "match_atm"}, exclude_none=True)
    shift = smile.stated.get("shift") if table.options.shift is None else table.options.shift
    if shift != smile.stated.get("shift", shift):
        table.overridden("shift", f"shift, {smile.stated['shift']:g}")
    body = {"name": smile.name, "forward": forward, "expiry": smile.expiry, "discount_factor": discount}
    if shift is not None:
        body["shift"] = shift
    is_lognormal = not reading.is_rate and quote_type != "normal_vol"
    if (beta := table.options.beta) is not None or is_lognormal:
        body["model"] = {"type": "sabr", "beta": 1.0 if beta is None else beta}
    return body | {"quotes": quotes}


def _report_lacking(table: Table, lacking: Sequence[Slice], *, refuse: bool) -> None:
    if not lacking:
        return
    option = "options.forward" if len(lacking) == 1 and refuse else "options.forwards"
    names = listed([smile.name for smile in lacking])
    reason = f"the file has no forward or spot, nor a call and a put at one strike, for {names}"
    if any(smile.lacks_unit for smile in lacking):
        reason += ", whose prices are in units of the coin"
    if refuse:
        raise InputError(option, f"is required, since {reason}")
    table.warn("forward_missing", f"Smiles were left out, since {reason}. Set {option}.")
    table.skipped += [(point.row, "no forward") for smile in lacking for point in smile.points.values()]
