"""FX spots, and smiles by delta."""

from densiq_service.files.grids import Row
from densiq_service.files.market.draft import Body, Draft, state
from densiq_service.files.market.layouts import WINGS
from densiq_service.files.market.names import pair_of
from densiq_service.files.market.quantities import FX_VOLS, Quantity, check_vols, unit_of
from densiq_service.files.market.sheets import Sheet
from densiq_service.files.spellings.numbers import UnreadableError
from densiq_service.files.tables import headers

_CONVENTIONS = {
    "delta": {"spot": "spot", "forward": "forward", "fwd": "forward"},
    "butterfly": {"broker": "broker", "market": "broker", "smile": "smile"},
}


def read_fx_spot(sheet: Sheet, draft: Draft, row: Row) -> None:
    pair = _pair(sheet, row)
    if (spot := sheet.level(row, "spot", "rate", "mid", "price")) is None:
        sheet.skip_blank(row)
    else:
        state(draft.part("fx", pair), "spot", spot, f"the spot of {pair}")


def read_fx_smiles(sheet: Sheet, draft: Draft) -> None:
    sheet.fill_down("pair", "name")
    column = sheet.column("atm")
    levels = [each for row in sheet.rows if (each := sheet.readable(row, column))]
    unit = wing_unit = unit_of(sheet, FX_VOLS, levels, titled=True)
    check_vols(sheet, FX_VOLS, (each.value(unit) for each in levels))
    if levels and all(each.unit for each in levels):
        # The widest wing lies between a hundredth of the highest vol and all of it.
        top = max(each.value() for each in levels)
        wings = Quantity("Wings", None, {"decimal": (top / 100, top), "percent": (top, 100 * top)})
        wing_unit = unit_of(
            sheet, wings, (sheet.readable(row, each) for row in sheet.rows for each in sheet.across(*WINGS))
        )
    for row in sheet.rows:
        with sheet.reading(row):
            name = _pair(sheet, row)
            pair = draft.part("fx", name)
            state(pair, "spot", sheet.level(row, "spot"), f"the spot of {name}")
            _state_conventions(sheet, row, pair, name)
            if (atm := sheet.amount(row, column)) is None:
                sheet.skipped.append((row.number, "no vol at the money"))
                continue
            smile = {"expiry": sheet.tenor_or_date(row, "expiry", "tenor", "end"), "atm": atm.value(unit)}
            smile |= {wing: each.value(wing_unit) for wing in WINGS if (each := sheet.number(row, wing))}
            pair.setdefault("vols", []).append(smile)
    for name, pair in draft.part("fx").items():
        unstated = [each for each in ("delta", "premium_adjusted", "butterfly") if each not in pair]
        if unstated and "vols" in pair:
            sheet.warn(
                "convention_assumed",
                f"{name} takes its usual {', '.join(unstated)}. Columns of these names set them.",
            )


def _pair(sheet: Sheet, row: Row) -> str:
    text = sheet.cell(row, "pair", "name", "currency")
    if (pair := pair_of(text or sheet.options.name or sheet.sheet)) is None:
        raise UnreadableError(
            f"it needs a pair such as EURUSD, in a column or as options.name, got {text!r:.40}"
        )
    return pair


def _state_conventions(sheet: Sheet, row: Row, pair: Body, name: str) -> None:
    for role, meanings in _CONVENTIONS.items():
        if text := sheet.cell(row, role):
            if (word := "".join(headers.words(text)).removesuffix(role)) not in meanings:
                raise UnreadableError(f"its {role} must be one of {', '.join(meanings)}, got {text!r:.40}")
            state(pair, role, meanings[word], f"the {role} of {name}")
    if sheet.cell(row, "premium_adjusted"):
        state(pair, "premium_adjusted", sheet.answer(row, "premium_adjusted"), f"the premium of {name}")
