"""Equities: their spots, their dividends, and their chains as Black vols."""

import json
import math
import re
from datetime import timedelta

from densiq.base.errors import InputError
from densiq.market import Market
from densiq.market.dates import DAYS_A_YEAR, Tenor, date_of, day_or_tenor
from densiq.market.forwards import equity_forward
from densiq.market.vol_formula import VolFormula
from densiq_service.files.grids import Row
from densiq_service.files.market.draft import Body, Draft, state
from densiq_service.files.market.names import key_of
from densiq_service.files.market.quantities import YIELDS, unit_of
from densiq_service.files.market.sheets import Sheet
from densiq_service.files.smiles.bodies import Completed
from densiq_service.files.spellings.numbers import UnreadableError
from densiq_service.files.tables.table import Table
from densiq_service.schemas.markets import MarketRequest

_TERM = re.compile(r"\d{4}-\d\d-\d\d|\d+[DWMY]")
# About the noise of a forward from parity, so a larger gap is a dividend or a rate that is missing.
_FORWARDS_AGREE = 1e-3


def read_equity_spot(sheet: Sheet, draft: Draft, row: Row) -> None:
    name = sheet.required(row, "name")
    equity = draft.part("equities", name)
    state(equity, "spot", sheet.level(row, "spot"), f"the spot of {name}")
    state(equity, "currency", sheet.cell(row, "currency").upper() or None, f"the currency of {name}")
    if found := sheet.number(row, "yield"):
        state(equity, "dividend_yield", found.value(unit_of(sheet, YIELDS, [found])), f"the yield of {name}")


def read_dividends(sheet: Sheet, draft: Draft) -> None:
    sheet.fill_down("name")
    unit = unit_of(sheet, YIELDS, (sheet.readable(row, sheet.column("proportional")) for row in sheet.rows))
    for row in sheet.rows:
        with sheet.reading(row):
            dividend: Body = {"date": str(sheet.date_in(row, sheet.required(row, "date")))}
            state(dividend, "cash", sheet.level(row, "cash", "notional"), "the dividend")
            if share := sheet.number(row, "proportional"):
                dividend["proportional"] = share.value(unit)
            if len(dividend) == 1:
                sheet.skip_blank(row)
            else:
                equity = draft.part("equities", equity_name(sheet, draft, sheet.cell(row, "name")))
                equity.setdefault("dividends", []).append(dividend)


def equity_name(table: Table, draft: Draft, stated: str) -> str:
    known: list[str] = list(draft.body.get("equities", ()))
    if name := stated or table.options.name:
        return next((each for each in known if key_of(each) == key_of(name)), name)
    if len(known) != 1:
        raise InputError(
            "options.name", "is required, since the table was taken for an equity's, and names none"
        )
    table.warn("convention_assumed", f"The table was taken to be of {known[0]:.60}: see options.name.")
    return known[0]


def add_chains(table: Table, draft: Draft, smiles: list[Completed]) -> None:
    by_name: dict[str, list[Completed]] = {}
    for each in smiles:
        if each.reading.is_rate or each.reading.quote_type == "normal_vol":
            raise InputError(
                "file",
                "holds options on rates, but no expiry and tenor of swaptions, nor a title that says caps",
            )
        root = each.smile.labels[0]
        stated = each.smile.name[: len(root)] if root else ""  # labels have lost their case
        by_name.setdefault(equity_name(table, draft, stated), []).append(each)
    for name, chain in by_name.items():
        equity = draft.part("equities", name)
        if "vols" in equity:
            raise InputError("file", f"gives the options of {name:.60}, which another table has given")
        try:
            _complete(table, draft, name, chain[0])
        except UnreadableError as error:
            raise InputError("file", f"cannot be used: {error}") from None
        market = _market(draft, name)
        days = [_expiry_day(market, draft, each) for each in chain]
        if len(set(days)) < len(days):
            raise InputError("file", f"must give each expiry of {name:.60} once, but has several snapshots")
        dated = {day: each for day, each in zip(days, chain, strict=True) if day > market.today}
        equity["vols"] = [_smile(table, market, day, each) for day, each in dated.items()]
        if any("bid" in each.body["quotes"] for each in chain):
            equity["tolerance"] = table.options.tolerance  # mids are noisy, and null smooths them by that
        forwards = {
            day: each.body["forward"]
            for day, each in dated.items()
            if each.reading.is_chain or "forward" in each.smile.stated
        }
        if forwards and not {"dividends", "dividend_yield"} & equity.keys():
            equity |= _implied_dividends(market, name, forwards)
            table.warn(
                "convention_assumed",
                f"The dividends of {name:.60} are those that give its options' forwards.",
            )
        else:
            _compare_forwards(table, market, name, forwards)


def _complete(table: Table, draft: Draft, name: str, first: Completed) -> None:
    equity = draft.part("equities", name)
    if (spot := equity.get("spot") or first.smile.spot(table)) is None:
        raise InputError("options.spot", f"is required, since no table has the spot of {name:.60}")
    equity["spot"] = spot
    stated = first.smile.labels[2].upper() if len(first.smile.labels) > 2 else ""
    state(equity, "currency", stated or None, f"the currency of {name}")
    if "currency" not in equity:
        equity["currency"] = draft.sole_currency(table, name)


def _market(draft: Draft, name: str) -> Market:
    parts = {
        part: draft.body[part] for part in ("curves", "discounting", "fixings", "fx") if part in draft.body
    }
    body = parts | {"valuation_date": str(draft.today), "equities": {name: draft.part("equities", name)}}
    market: Market = MarketRequest.model_validate_json(json.dumps(body)).build()
    return market


def _expiry_day(market: Market, draft: Draft, smile: Completed) -> int:
    term = smile.smile.name.rpartition(" ")[2]
    if not _TERM.fullmatch(term):
        term = str(draft.today + timedelta(round(smile.smile.expiry * DAYS_A_YEAR)))
    day = day_or_tenor("file", term, may_be_zero=True)
    return day.after(market.today) if isinstance(day, Tenor) else day


def _smile(table: Table, market: Market, day: int, smile: Completed) -> Body:
    forward, black, vols = smile.body["forward"], VolFormula("black_vol", 0.0), {}
    for strike, point in smile.points.items():
        vol = point.mid
        if smile.reading.quote_type == "price":
            intrinsic = max(forward - strike if point.side == "call" else strike - forward, 0.0)
            time_value = point.mid / smile.body["discount_factor"] - intrinsic
            vol = black.implied_vol(forward, strike, time_value, market.years(day))
        if math.isfinite(vol):
            vols[strike] = vol
        else:
            table.skipped.append((point.row, "no vol gives this price"))
    return {"expiry": str(date_of(day)), "strikes": list(vols), "values": list(vols.values())}


def _implied_dividends(market: Market, name: str, forwards: dict[int, float]) -> Body:
    """The lowest yield between two expiries runs throughout. The rest of each drops at its expiry."""
    steps, last_day, last_loss = {}, market.today, 0.0
    for day, forward in sorted(forwards.items()):
        loss = math.log(equity_forward(market, name, day, "file").price / forward)
        steps[day] = (loss - last_loss, (day - last_day) / DAYS_A_YEAR)
        last_day, last_loss = day, loss
    lowest = min(loss / years for loss, years in steps.values())
    drops = {day: -math.expm1(-max(loss - lowest * years, 0.0)) for day, (loss, years) in steps.items()}
    dividends = [{"date": str(date_of(day)), "proportional": drop} for day, drop in drops.items()]
    return {"dividend_yield": lowest, "dividends": dividends}


def _compare_forwards(table: Table, market: Market, name: str, forwards: dict[int, float]) -> None:
    for day, forward in forwards.items():
        carried = equity_forward(market, name, day, "file").price
        if abs(carried / forward - 1) > _FORWARDS_AGREE:
            gap = f"The dividends of {name:.60} give a forward of {carried:.6g} on {date_of(day)}"
            table.differ(f"{gap}, and its options {forward:.6g}, so their prices are not kept.")
