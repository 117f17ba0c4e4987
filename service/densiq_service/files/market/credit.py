"""Standard CDS by spread or upfront, and flat hazard rates."""

from collections.abc import Iterator
from typing import NamedTuple

from densiq.base.errors import InputError
from densiq_service.files.grids import Row
from densiq_service.files.market import quantities
from densiq_service.files.market.draft import Body, Draft, state
from densiq_service.files.market.quantities import unit_of
from densiq_service.files.market.sheets import Sheet, tenor
from densiq_service.files.spellings.numbers import Amount, UnreadableError
from densiq_service.files.tables import headers

_UPFRONT = "up ?fronts?|puf"
_FACTS = {"recovery": quantities.RECOVERIES, "coupon": quantities.COUPONS, "hazard": quantities.YIELDS}


class _Contract(NamedTuple):
    """`form` is `upfront`, `quoted_spread` or `spread`."""

    row: Row
    tenor: str
    form: str
    amount: Amount


def read_credit(sheet: Sheet, draft: Draft) -> None:
    sheet.fill_down("name")
    units = {
        role: unit_of(sheet, each, (sheet.readable(row, sheet.column(role)) for row in sheet.rows))
        for role, each in _FACTS.items()
    }
    names: dict[str, list[_Contract]] = {}
    facts: dict[str, Body] = {}
    for row in sheet.rows:
        with sheet.reading(row):
            name = " ".join(
                filter(None, (sheet.cell(row, "name") or sheet.options.name, sheet.cell(row, "tier")))
            )
            if not name:
                raise UnreadableError("it has no name: add a column, or set options.name")
            contracts = list(_contracts(sheet, row))
            if not contracts and not sheet.cell(row, "hazard"):
                sheet.skip_blank(row)
                continue
            names.setdefault(name, []).extend(contracts)
            own = facts.setdefault(name, {"row": row})
            state(own, "currency", sheet.cell(row, "currency").upper() or None, f"the currency of {name}")
            for role, unit in units.items():
                amount = sheet.number(row, role)
                state(own, role, amount.value(unit) if amount else None, f"the {role} of {name}")
    everything = [each for contracts in names.values() for each in contracts]
    for form, quantity in (("upfront", quantities.UPFRONTS), ("spread", quantities.CDS_SPREADS)):
        amounts = (each.amount for each in everything if each.form.endswith(form))
        units[form] = unit_of(sheet, quantity, amounts, titled=form == "spread")
    for name, contracts in names.items():
        if name in draft.part("credit"):
            raise InputError("file", f"gives the credit of {name:.60}, which another table has given")
        own = facts[name]
        if (recovery := own.get("recovery", sheet.options.recovery)) is None:
            raise InputError("options.recovery", f"is required, since {name:.60} has none")
        entry = draft.part("credit", name)
        entry["recovery"] = recovery
        with sheet.reading(own["row"]):
            if contracts:
                entry["currency"] = own.get("currency") or draft.sole_currency(sheet, name)
                entry["cds"] = _cds(sheet, name, contracts, own.get("coupon"), units)
            else:
                entry["hazard_rate"] = own["hazard"]


def _contracts(sheet: Sheet, row: Row) -> Iterator[_Contract]:
    described = "".join(headers.words(sheet.cell(row, "type")))
    is_upfront = "upfront" in described or "puf" in described or (not described and sheet.says(_UPFRONT))
    for column in sheet.across("spread_at") or sheet.across("at_time"):
        if amount := sheet.amount(row, column):
            if is_upfront and sheet.says("spreads?") and column.role == "at_time" and not described:
                raise UnreadableError("its title speaks of spreads and upfronts: add a column `type`")
            form = "upfront" if is_upfront and column.role == "at_time" else "spread"
            yield _Contract(row, tenor(column.head), form, amount)
    if sheet.column("tenor", "end"):
        for role in ("upfront", "quoted_spread", "spread", "mid"):
            if amount := sheet.number(row, role):
                is_renamed = is_upfront and (role == "mid" or bool(described))
                form = "upfront" if is_renamed else role.replace("mid", "spread")
                yield _Contract(row, sheet.tenor_or_date(row, "tenor", "end"), form, amount)
                return


def _cds(
    sheet: Sheet, name: str, contracts: list[_Contract], coupon: float | None, units: dict[str, str]
) -> Body:
    form, *others = dict.fromkeys(each.form for each in contracts)
    if others:
        raise UnreadableError(f"{name:.60} must be quoted in one way, got {form} and {others[0]}")
    quotes: dict[str, float] = {}
    for each in contracts:
        state(
            quotes,
            each.tenor,
            each.amount.value(units[form.removeprefix("quoted_")]),
            f"the {each.tenor} quote of {name}",
        )
    cds = {"tenors": list(quotes), "upfronts" if form == "upfront" else "spreads": list(quotes.values())}
    if form == "spread":
        if coupon is not None and not any("par" in headers.words(cell) for cell in sheet.header.cells):
            sheet.warn(
                "convention_assumed",
                "Spreads were read as par spreads. A header `quoted spread` says otherwise.",
            )
        return cds
    if coupon is None:
        raise UnreadableError(f"the {form.replace('_', ' ')}s of {name:.60} need a column `coupon`")
    return cds | {"coupon": coupon}
