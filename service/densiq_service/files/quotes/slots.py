"""Which columns of a long table hold its quotes."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from statistics import median

from densiq_service.files.grids import Row
from densiq_service.files.spellings import numbers
from densiq_service.files.spellings.contracts import contract
from densiq_service.files.tables import headers
from densiq_service.files.tables.headers import Column
from densiq_service.files.tables.table import Table

EDGES = ("mid", "bid", "ask")
SIDES = {"c": "call", "call": "call", "calls": "call", "ce": "call", "payer": "call", "cap": "call"}
SIDES |= {"p": "put", "put": "put", "puts": "put", "pe": "put", "receiver": "put", "floor": "put"}
SIDES |= {"caplet": "call", "floorlet": "put"}
_SUFFIXED = re.compile(r"(.*\d) ?(c|p|call|put)|(c|p|call|put) ?(\d.*)")
# Exchanges mark a price that is an ask, a bid or a settlement by a letter after it.
MARKED = re.compile(r"(\d*\.?\d+) ?[ABs]", re.ASCII)
_SAMPLED_ROWS = 500
# A stale price is seldom this many times the live one in most rows. A contract's premium is.
_OTHER_UNIT = 3.0
# Prices change by more than this factor across a chain's strikes, always one way. Vols do not.
_PRICE_RANGE = 3.0


@dataclass(frozen=True, slots=True, kw_only=True)
class Slot:
    """The columns of one quote in a row. `lasts` stand in for a bid and an ask, and `vol` checks a price."""

    what: str = ""
    side: str | None = None
    edges: dict[str, Column]
    lasts: Sequence[Column] = ()
    vol: Column | None = None
    symbol: Column | None = None
    head: Column | None = None


def long_slots(table: Table) -> tuple[str | None, list[Slot]]:
    """What the quotes measure, and a slot for each quote in a row."""
    is_typed = any(stated_side(table, row) for row in table.rows)
    columns, symbols = _sided(table, is_typed=is_typed)
    columns = [each for each in columns if not _is_volume(table, each, columns)]
    is_typed = is_typed or bool(symbols or table.options.option_type) or any(each.side for each in columns)
    has_bare_prices = is_typed or _bare_quotes_are_prices(table, columns)
    measure, chosen = _chosen(columns, table.options.quote_type, is_typed, has_bare_prices)
    sides: list[str | None] = [side for side in ("call", "put") if any(each.side == side for each in chosen)]
    slots = []
    for side in sides or [None]:
        own = sorted((each for each in chosen if each.side == side), key=lambda each: each.rank)
        edges = {column.role: column for column in reversed(own) if column.role != "mid"}
        mids = _usable_mids(table, [each for each in own if each.role == "mid"], edges)
        # Beside a bid and an ask, a mark or a last trade may be stale.
        if mids and not (len(edges) == 2 and mids[0].rank):
            edges["mid"] = mids[0]
        _uncross(table, edges)
        vols = [each for each in columns if each.measure in ("black_vol", "vol") and each.side == side]
        slots.append(
            Slot(
                what=f"the {side}" if side else "",
                side=side,
                edges=edges,
                lasts=mids,
                vol=next((each for each in vols if each.role == "mid" and measure == "price"), None),
                symbol=next((each for each in symbols if each.side in (side, None)), None),
            )
        )
    return measure, slots


def stated_side(table: Table, row: Row) -> str | None:
    cells = (row.cell(column.index) for column in table.columns if column.role == "side")
    named = next(filter(None, (SIDES.get(numbers.plain(cell)) for cell in cells)), None)
    return named or split_strike(table.text(row, "strike"))[1]


def split_strike(text: str) -> tuple[str, str | None]:
    """The number and the side of a strike such as `50.00C`. In `0d625`, the d is the decimal point."""
    if text[-1:].isdigit() and text.replace(".", "").isdigit():
        return text, None
    side = None
    if found := _SUFFIXED.fullmatch(numbers.plain(text[:60])):
        text, side = found[1] or found[4], SIDES[found[2] or found[3]]
    return (text.lower().replace("d", ".") if re.fullmatch(r"\d+[dD]\d+", text) else text), side


def _sided(table: Table, *, is_typed: bool) -> tuple[list[Column], list[Column]]:
    """The columns of quotes and of symbols. Of repeated headers, the calls' are first unless labelled."""
    symbols = [
        each for each in table.columns if any(contract(row.cell(each.index)) for row in table.rows[:20])
    ]
    columns = [each for each in table.columns if each.role in EDGES and each not in symbols]
    banner = [cell for row in (*table.titles[-1:], table.header) for cell in row.cells]
    named = [side for cell in banner if (side := SIDES.get(numbers.plain(cell)))]
    order = ("put", "call") if named[:1] == ["put"] else ("call", "put")
    twins: dict[tuple[object, ...], list[Column]] = {}
    for column in columns:
        twins.setdefault((column.role, column.rank, column.side, column.measure), []).append(column)
    for pair in twins.values():
        if len(pair) == 2 and pair[0].side is None and not is_typed and _same_header(table, pair):
            pair[:] = [replace(column, side=side) for column, side in zip(pair, order, strict=True)]
        elif len(pair) > 1:
            del pair[1:]
            used = f"{table.header.cells[pair[0].index]!r}, column {pair[0].index + 1}"
            table.warn("column_repeated", f"Several columns hold the same thing. The first was read: {used}.")
    return [column for pair in twins.values() for column in pair], symbols


def _same_header(table: Table, pair: Sequence[Column]) -> bool:
    first, second = (headers.words(table.header.cells[column.index]) for column in pair)
    return first == second


def _chosen(
    columns: list[Column], wanted: str | None, is_typed: bool, has_bare_prices: bool
) -> tuple[str | None, list[Column]]:
    """Prices of calls and puts come before vols, which rest on someone else's forward."""
    named = {column.measure for column in columns}
    vols = [each for each in (wanted, "normal_vol", "black_vol", "vol") if each in named - {None, "price"}]
    has_prices = "price" in named or (has_bare_prices and None in named)
    if wanted == "price" or (not wanted and has_prices and (is_typed or not vols)):
        return "price", [column for column in columns if column.measure in ("price", None)]
    if not vols:
        return None, [column for column in columns if column.measure is None]
    # A bare bid or ask is a vol only where nothing suggests prices.
    measures = ("vol", vols[0]) if has_prices else (None, "vol", vols[0])
    return vols[0], [column for column in columns if column.measure in measures]


def _values(table: Table, column: Column | None) -> dict[int, float]:
    """As written, by row."""
    if column is None:
        return {}
    rows = table.rows[:: len(table.rows) // _SAMPLED_ROWS + 1]
    values = {}
    for row in rows:
        if amount := table.readable(row, column):
            values[row.number] = float(amount.digits)
        elif marked := MARKED.fullmatch(row.cell(column.index)):
            values[row.number] = float(marked[1])
    return values


def _ratio(values: dict[int, float], others: dict[int, float]) -> float | None:
    ratios = [value / others[row] for row, value in values.items() if value > 0 and others.get(row, 0) > 0]
    return median(ratios) if ratios else None


def _is_volume(table: Table, column: Column, columns: Sequence[Column]) -> bool:
    """`Vol` counts contracts if it holds whole numbers, beside other quotes that are not near them."""
    if column.measure != "vol" or column.role != "mid" or column.unit:
        return False
    if "vol" not in headers.words(table.header.cell(column.index)):
        return False
    others = [each for each in columns if each.measure != "vol" or each.role != "mid"]
    wanted = table.options.quote_type not in (None, "price")
    if not others or (wanted and all(each.measure in (None, "price", "vol") for each in others)):
        return False
    if any("%" in row.cell(column.index) for row in table.rows[:_SAMPLED_ROWS]):
        return False
    values = _values(table, column)
    if not all(value.is_integer() for value in values.values()):
        return False
    bands = [_values(table, each) for each in others if each.role != "mid" and each.side == column.side]
    inside = [
        min(near) <= value <= max(near)
        for row, value in values.items()
        if (near := [band[row] for band in bands if row in band])
    ]
    if 2 * sum(inside) > len(inside):
        return False
    table.warn("columns_ignored", f"The column {table.header.cell(column.index)!r} was read as a volume.")
    return True


def _bare_quotes_are_prices(table: Table, columns: Sequence[Column]) -> bool:
    """Of a `bid` or a `last` with no option type to show that it is a price."""
    bare = [_values(table, each) for each in columns if each.measure is None and not each.unit]
    values = max(bare, key=lambda each: sum(value > 0 for value in each.values()), default={})
    rows = [row for row in table.rows if values.get(row.number, 0) > 0]
    terms = [table.text(row, "expiry", "maturity", "count") + table.text(row, "tenor") for row in rows]
    first = [values[row.number] for row, term in zip(rows, terms, strict=True) if term == terms[0]]
    if len(first) < 3 or max(first) < _PRICE_RANGE * min(first):
        return False
    rises = [later > earlier for earlier, later in pairwise(first) if later != earlier]
    return max(sum(rises), len(rises) - sum(rises)) >= 0.8 * len(rises)


def _usable_mids(table: Table, mids: Sequence[Column], edges: dict[str, Column]) -> list[Column]:
    """Those that are filled, and in the unit of the ask, or else of a last or settlement price."""
    filled = [each for each in mids if any(row.cell(each.index).strip("-0.") for row in table.rows)]
    named = [each for each in (edges.get("ask"), *filled) if each and (each.rank or each.role == "ask")]
    usable = []
    for column in filled:
        comparable = (each for each in named if each.unit == column.unit)
        values = _values(table, column)
        ratio = next(filter(None, (_ratio(values, _values(table, each)) for each in comparable)), 1.0)
        if 1 / _OTHER_UNIT < ratio < _OTHER_UNIT:
            usable.append(column)
        else:
            name = table.header.cell(column.index)
            table.differ(f"The column {name!r} is {ratio:.3g} times the other quotes, and was not used.")
    return usable if filled else list(mids)


def _uncross(table: Table, edges: dict[str, Column]) -> None:
    bids, asks = (_values(table, edges.get(edge)) for edge in ("bid", "ask"))
    crossed = [bid > asks[row] for row, bid in bids.items() if 0 < asks.get(row, 0) != bid]
    if len(crossed) > 2 and all(crossed):
        edges["bid"], edges["ask"] = edges["ask"], edges["bid"]
        table.differ("Every bid is above its ask, so the two columns were exchanged.")
