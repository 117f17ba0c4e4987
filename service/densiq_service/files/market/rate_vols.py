"""Swaption cubes, at-the-money matrices and flat cap vols."""

import re
from collections.abc import Iterator
from statistics import median
from typing import NamedTuple

from densiq.base.errors import InputError
from densiq_service.files.grids import Row
from densiq_service.files.market import quantities
from densiq_service.files.market.draft import Body, Draft, state
from densiq_service.files.market.quantities import check_vols, unit_of
from densiq_service.files.market.sheets import Sheet, tenor
from densiq_service.files.quotes.units import NORMAL_BELOW
from densiq_service.files.spellings import dates, numbers
from densiq_service.files.spellings.numbers import Amount, UnreadableError
from densiq_service.files.tables import headers
from densiq_service.files.tables.headers import Column

_KINDS = ("normal_vol", "black_vol")
# No smile's typical vol is under this share of the one at the money, while spreads to it are.
_SPREAD_SHARE = 0.4


class _Vol(NamedTuple):
    """A `strike` of None is at the money. A cap has no `expiry`."""

    row: Row
    rate_index: str
    expiry: str
    tenor: str
    strike: Amount | None
    amount: Amount

    @property
    def point(self) -> tuple[str, str, str]:
        return self.rate_index, self.expiry, self.tenor


def term_pair(text: str) -> tuple[str, str] | None:
    """The expiry and the tenor in `5Yx10Y` or `5Y10Y`."""
    found = re.fullmatch(r"([0-9]+[dwmy]) ?[x\u00d7/]? ?([0-9]+y)", numbers.plain(text))
    return (tenor(found[1]), tenor(found[2])) if found else None


def read_swaptions(sheet: Sheet, draft: Draft) -> None:
    sheet.fill_down("index", "name", "expiry", "tenor")
    vols = list(_vols(sheet))
    unit = _state_kind(sheet, draft, "swaptions", vols)
    offsets = _offsets(sheet, vols)
    smiles: dict[tuple[str, str, str], dict[float, float]] = {}
    for vol, offset, value in zip(vols, offsets, _outright(sheet, vols, offsets, unit), strict=True):
        with sheet.reading(vol.row):
            state(smiles.setdefault(vol.point, {}), offset, value, f"a vol of {vol.expiry}x{vol.tenor}")
    for index in dict.fromkeys(vol.rate_index for vol in vols):
        cube = draft.part("swaptions", index)
        own = {key[1:]: each for key, each in smiles.items() if key[0] == index}
        if not any(offsets) and "atm" not in cube:
            expiries, tenors = (list(dict.fromkeys(each)) for each in zip(*own, strict=True))
            values = [[own.get((expiry, each), {}).get(0.0) for each in tenors] for expiry in expiries]
            cube["atm"] = {"expiries": expiries, "tenors": tenors, "values": values}
            continue
        for (expiry, length), smile in own.items():
            quotes = {"offsets": sorted(smile), "values": [smile[offset] for offset in sorted(smile)]}
            cube.setdefault("smiles", []).append({"expiry": expiry, "tenor": length} | quotes)


def read_caps(sheet: Sheet, draft: Draft) -> None:
    sheet.fill_down("index", "name", "tenor", "end", "expiry")
    found = list(_vols(sheet))
    vols = [each for each in found if each.strike]
    if len(vols) < len(found):
        sheet.warn("columns_ignored", "Caps at the money were not used, since their strikes differ by tenor.")
    if (
        sheet.column("offset")
        or _has_signed_heads(sheet)
        or sheet.options.strike_type not in (None, "absolute")
    ):
        raise InputError("file", "must give the strikes of caps as rates, not as steps from the money")
    unit = _state_kind(sheet, draft, "caps", vols)
    strike_unit = unit_of(sheet, quantities.STRIKES, (each.strike for each in vols))
    grids: dict[str, dict[tuple[str, float], float]] = {}
    for vol in vols:
        assert vol.strike is not None
        with sheet.reading(vol.row):
            place = (vol.tenor, vol.strike.value(strike_unit))
            state(
                grids.setdefault(vol.rate_index, {}),
                place,
                vol.amount.value(unit),
                f"a vol of the {vol.tenor} cap",
            )
    for index, grid in grids.items():
        if "values" in (caps := draft.part("caps", index)):
            raise InputError("file", f"gives the caps of {index:.60}, which another table has given")
        tenors, strikes = list(dict.fromkeys(each for each, _ in grid)), sorted({each for _, each in grid})
        caps |= {
            "tenors": tenors,
            "strikes": strikes,
            "values": [[grid.get((each, strike)) for strike in strikes] for each in tenors],
        }


def _vols(sheet: Sheet) -> Iterator[_Vol]:
    for row in sheet.rows:
        with sheet.reading(row):
            cells = [(each, sheet.amount(row, each)) for each in sheet.across("at_strike", "at_time", "atm")]
            found = [_vol(sheet, row, column, amount) for column, amount in cells if amount]
            if amount := sheet.number(row, "mid"):
                found.append(_vol(sheet, row, None, amount))
        if not found:
            sheet.skip_blank(row)
        yield from found


def _vol(sheet: Sheet, row: Row, column: Column | None, amount: Amount) -> _Vol:
    if sheet.kind != "swaptions":
        expiry, length = "", sheet.tenor_or_date(row, "tenor", "end", "expiry")
    elif column and column.role == "at_time":
        expiry, length = sheet.tenor_or_date(row, "expiry"), tenor(column.head)
    elif sheet.column("expiry") and sheet.column("tenor", "end"):
        expiry, length = sheet.tenor_or_date(row, "expiry"), sheet.tenor_or_date(row, "tenor", "end")
    elif pair := term_pair(text := sheet.required(row, "expiry", "tenor", "end")):
        expiry, length = pair
    else:
        raise UnreadableError(f"{text!r:.40} is not an expiry and a tenor, such as 5Yx10Y")
    if not dates.tenor(length):
        raise UnreadableError(f"its tenor must be a length such as 10Y, got {length}")
    return _Vol(
        row, sheet.curve_name(row, "index", "name"), expiry, length, _strike(sheet, row, column), amount
    )


def _strike(sheet: Sheet, row: Row, column: Column | None) -> Amount | None:
    if column is None and sheet.column("offset", "strike"):
        is_atm = numbers.plain(sheet.required(row, "offset", "strike")) in ("atm", "atmf")
        return None if is_atm else sheet.number(row, "offset", "strike")
    if column is None or column.role != "at_strike":
        return None
    return numbers.amount(column.head.removeprefix("atm"), mark=sheet.mark, row=sheet.header.number)


def _has_signed_heads(sheet: Sheet) -> bool:
    return any(
        numbers.plain(each.head).startswith(("+", "atm+", "atm-")) for each in sheet.across("at_strike")
    )


def _offsets(sheet: Sheet, vols: list[_Vol]) -> list[float]:
    strikes = [vol.strike for vol in vols]
    digits = {each.digits for each in strikes if each}
    is_mirrored = digits == {-each for each in digits}
    is_stated = bool(sheet.column("offset")) or _has_signed_heads(sheet) or not digits
    form = "offset" if is_stated else sheet.options.strike_type
    if form is None and (is_mirrored or (sheet.column("strike") and sheet.column("forward"))):
        form = "offset" if is_mirrored else "absolute"
        sheet.warn(
            "strike_type_assumed", f"Strikes were read as {form}. If they are not, set options.strike_type."
        )
    if form == "offset":
        unit = unit_of(sheet, quantities.OFFSETS, strikes)
        return [each.value(unit) + 0.0 if each else 0.0 for each in strikes]
    if form != "absolute":
        raise InputError("options.strike_type", "must say whether the strikes are absolute or offset")
    forwards = [sheet.readable(vol.row, sheet.column("forward")) for vol in vols]
    unit = unit_of(sheet, quantities.STRIKES, [*strikes, *forwards])
    offsets = []
    for vol, forward in zip(vols, forwards, strict=True):
        if forward is None:
            raise InputError(
                "file", f"needs a forward in row {vol.row.number}, since a cube is kept by offset"
            )
        offsets.append(round(vol.strike.value(unit) - forward.value(unit), 12) if vol.strike else 0.0)
    return offsets


def _outright(sheet: Sheet, vols: list[_Vol], offsets: list[float], unit: str) -> list[float]:
    """The vols, with any that are spreads to the money added to the vol there."""
    values = [vol.amount.value(unit) for vol in vols]
    at_money: dict[tuple[str, ...], float] = {}
    for vol, offset, value in zip(vols, offsets, values, strict=True):
        if not offset and value:
            at_money[vol.point] = value
    wings = [abs(value) for offset, value in zip(offsets, values, strict=True) if offset]
    form = sheet.options.vol_form
    if not form and wings:
        is_small = bool(at_money) and median(wings) < _SPREAD_SHARE * median(at_money.values())
        if is_small or (not at_money and (min(values) <= 0 or sheet.says("spreads?"))):
            form = "spread_to_atm"
            sheet.warn("convention_assumed", "Vols were read as spreads to the money: see options.vol_form.")
    if form != "spread_to_atm":
        return values
    if lacking := next((vol for vol in vols if vol.point not in at_money), None):
        raise InputError(
            "file", f"has spreads in row {lacking.row.number}, but no vol at the money beside them"
        )
    return [
        round(at_money[vol.point] + (value if offset else 0.0), 12)
        for vol, offset, value in zip(vols, offsets, values, strict=True)
    ]


def _state_kind(sheet: Sheet, draft: Draft, part: str, vols: list[_Vol]) -> str:
    """Notes the type and the shift of each index's vols, and returns the unit of the bare ones."""
    if not vols:
        raise InputError("file", "has no vol that can be used")
    kind = _kind(sheet, vols)
    shifts = [sheet.readable(row, sheet.column("shift")) for row in sheet.rows]
    shift_unit = unit_of(sheet, quantities.SHIFTS, shifts)
    for vol in vols:
        with sheet.reading(vol.row):
            entry: Body = draft.part(part, vol.rate_index)
            state(entry, "type", kind, f"the type of the vols of {vol.rate_index}")
            if kind == "black_vol":
                stated = sheet.number(vol.row, "shift")
                shift = stated.value(shift_unit) if stated else sheet.options.shift
                if shift is None and sheet.says("shift|shifted|sln|displaced"):
                    raise InputError("options.shift", "is required, since the vols are shifted")
                state(entry, "shift", shift, f"the shift of {vol.rate_index}")
    quantity = quantities.NORMAL_VOLS if kind == "normal_vol" else quantities.BLACK_VOLS
    unit = unit_of(sheet, quantity, (vol.amount for vol in vols), titled=True)
    check_vols(sheet, quantity, (vol.amount.value(unit) for vol in vols))
    return unit


def _kind(sheet: Sheet, vols: list[_Vol]) -> str:
    texts = {sheet.caption, *sheet.header.cells, *(sheet.cell(row, "type") for row in sheet.rows)}
    stated = {headers.measure_in(headers.words(text)) for text in texts}
    if len(kinds := stated.intersection(_KINDS)) == 1:
        return str(kinds.pop())
    if kinds:
        raise InputError("file", "must hold one kind of vol, but names both normal and Black ones")
    if "price" in stated and not sheet.says("vols?|volatility|volatilities"):
        raise InputError("file", "must hold vols of caps or swaptions, not their prices")
    if sheet.options.quote_type in _KINDS:
        return str(sheet.options.quote_type)
    largest = max((vol.amount for vol in vols), key=lambda each: each.value())
    unit = largest.unit or ("bp" if sheet.says("bps?") else sheet.options.vol_unit)
    if not unit and largest.value() > NORMAL_BELOW:
        raise InputError(
            "options.quote_type", f"is required, since {largest.digits} may be a black_vol or a normal_vol"
        )
    kind = "normal_vol" if unit == "bp" or largest.value(unit or "decimal") < NORMAL_BELOW else "black_vol"
    sheet.warn(
        "quote_type_assumed", f"The quotes were read as {kind}. If they are not, set options.quote_type."
    )
    return kind
