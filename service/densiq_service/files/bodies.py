"""Slices completed with a forward and a discount factor, as the bodies that the service takes."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from densiq.base.errors import InputError
from densiq_service.files import parity
from densiq_service.files.numbers import LARGEST
from densiq_service.files.smiles import Point, Reading, Slice
from densiq_service.files.table import Table, listed

# Stale quotes can give a few pairs any slope. In more, one outside these bounds is a matter of units.
_FEW_PAIRS = 5
_SLOPES = (0.05, 20)


def smile_bodies(table: Table, slices: Sequence[Slice], reading: Reading) -> list[dict[str, Any]]:
    is_chain = reading.quote_type == "price" and reading.strike_type == "absolute"
    lines = _lines(table, slices, is_chain=is_chain)
    fitted = [
        (smile.expiry, line.rate(smile.expiry)) for smile, line in zip(slices, lines, strict=True) if line
    ]
    rates = [(expiry, rate) for expiry, rate in fitted if rate is not None]
    forwards = {name.casefold(): value for name, value in (table.options.forwards or {}).items()}
    bodies, lacking = [], []
    for smile, line in zip(slices, lines, strict=True):
        discount = _discount_factor(table, smile, line, rates, is_chain=is_chain)
        given = (forwards.get(smile.name.casefold()), table.options.forward, smile.stated.get("forward"))
        forward = next((each for each in given if each is not None), None)
        if forward is None and line:
            forward = line.forward(discount)
            table.warn("forward_implied", "Forwards were implied from put-call parity, for European options.")
        if forward is None:
            lacking.append(smile)
        elif points := _kept(table, smile, forward, reading):
            bodies.append(_body(table, smile, points, forward, discount, reading))
    _report_lacking(table, lacking, refuse=not bodies)
    if table.options.forward is not None and len(bodies) > 1:
        table.warn("one_forward", "options.forward was used for several smiles: see options.forwards.")
    return sorted(bodies, key=lambda body: body["expiry"])


def _line(table: Table, smile: Slice) -> parity.Line | None:
    """The parity line. Prices in units of the underlying are first turned into the strikes' currency."""
    pairs = _pairs(smile)
    if not len(pairs.strikes):
        return None
    line = parity.fit(pairs)
    if not (1 / LARGEST < line.slope < math.inf and math.isfinite(line.level)):
        table.warn("parity_failed", f"In {smile.name:.60}, call less put does not fall as the strike rises.")
        return None
    if line.is_in_underlying():
        scale = line.forward(line.slope)
        for key, point in smile.points.items():
            band = point.band and (point.band[0] * scale, point.band[1] * scale)
            smile.points[key] = point._replace(mid=point.mid * scale, band=band)
        detail = "Parity shows prices in units of the underlying, so they were multiplied by the forward."
        table.warn("prices_in_underlying", detail)
        return parity.Line(line.centre, line.level * scale, line.slope * scale, line.error * scale)
    if len(pairs.strikes) > _FEW_PAIRS and not _SLOPES[0] < line.slope < _SLOPES[1]:
        evidence = f"parity in {smile.name:.60} has slope {line.slope:.3g}"
        raise InputError("file", f"must have prices and strikes in one unit, but {evidence}")
    return line


def _lines(table: Table, slices: Sequence[Slice], *, is_chain: bool) -> list[parity.Line | None]:
    """If any expiry is American, all are taken to be."""
    lines = [_line(table, smile) if is_chain else None for smile in slices]
    found = list(zip(map(_pairs, slices), lines, strict=True))
    if any(table.text(row, "style").lower() in ("a", "american") for row in table.rows):
        evidence = "The file says that its options are American."
    elif any(line and parity.shows_early_exercise(pairs, line) for pairs, line in found):
        evidence = "Options deep in the money break parity as American ones do."
    else:
        return lines
    table.warn("american_as_european", f"{evidence} They are read as European, which biases long expiries.")
    return [line and parity.without_early_exercise(pairs, line) for pairs, line in found]


def _pairs(smile: Slice) -> parity.Pairs:
    found = [
        (
            strike,
            call.mid - put.mid,
            sum((each.band[1] - each.band[0]) / 2 for each in (call, put) if each.band),
        )
        for (strike, side), call in smile.points.items()
        if side == "call" and strike is not None and (put := smile.points.get((strike, "put")))
    ]
    return parity.Pairs(*np.array(sorted(found), dtype=float).reshape(-1, 3).T)


def _discount_factor(
    table: Table,
    smile: Slice,
    line: parity.Line | None,
    rates: Sequence[tuple[float, float]],
    *,
    is_chain: bool,
) -> float:
    given = table.options.discount_factor or smile.stated.get("discount")
    if given is not None and given < 1 / LARGEST:
        raise InputError("file", f"must have a positive discount factor, got {given:g} for {smile.name:.60}")
    if given is not None or not is_chain:
        return given or 1.0
    if line and line.rate(smile.expiry) is not None:
        return line.slope
    source = "the rate of the nearest expiries that do" if rates else "1: see options.discount_factor"
    table.warn("discount_assumed", f"Where parity does not fix a discount factor, it is taken as {source}.")
    return parity.discount_factor(smile.expiry, rates)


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
    return {"absolute": strike, "offset": forward + strike, "ratio": forward * strike}[strike_type]


def _body(
    table: Table, smile: Slice, points: dict[float, Point], forward: float, discount: float, reading: Reading
) -> dict[str, Any]:
    kept, quote_type = points.values(), reading.quote_type
    quotes = {"type": quote_type, "strikes": list(points), "values": [point.mid for point in kept]}
    if quote_type == "price":
        quotes["option_types"] = [point.side for point in kept]
    if any(point.band for point in kept):
        bands = [point.band or (point.mid, point.mid) for point in kept]
        quotes |= {"bid": [bid for bid, _ in bands], "ask": [ask for _, ask in bands]}
    if any(point.weight is not None for point in kept):
        quotes["weights"] = [1.0 if point.weight is None else point.weight for point in kept]
    shift = smile.stated.get("shift") if table.options.shift is None else table.options.shift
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
    reason = f"the file has no forward, nor a call and a put at one strike, for {names}"
    if refuse:
        raise InputError(option, f"is required, since {reason}")
    table.warn("forward_missing", f"Smiles were left out, since {reason}. Set {option}.")
    table.skipped += [(point.row, "no forward") for smile in lacking for point in smile.points.values()]
