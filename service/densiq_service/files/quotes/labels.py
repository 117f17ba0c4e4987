"""What a table leaves to the eye: labels written once for a group of rows, section headings and totals."""

import re
from collections.abc import Sequence
from itertools import pairwise

from densiq.base.checkpoints import checkpoint
from densiq_service.files.grids import Row, check_label
from densiq_service.files.quotes.table import QuoteTable
from densiq_service.files.spellings import dates, numbers
from densiq_service.files.tables import headers
from densiq_service.files.tables.headers import Column

_TOTAL = re.compile(
    r"(?:\w+ ){0,3}(?:(?:sub-?)?totals?|summe|gesamt)(?: \w+){0,2}:?"
    r"|(?:sum|average|avg|mean|median|min|max)[.:]?"
)
_DATED_HEADING = re.compile(r"\b(?:expir\w*(?: date)?|(?:calls|puts) for)[ :=]*(.+)", re.IGNORECASE)
_BARE_DATE = re.compile(
    r"(\d+[-/.]\w+[-/.]\d+|\d\d? ?[A-Za-z]{3,9} ?\d+|(?:[A-Za-z]{3,9},? ){1,2}\d\d?,? \d{4})"
)
_HEADING = re.compile(r"(call|put)s?(?: options)?(?: for .*)?:?")
_NAMES = ("name", "tier", "currency", "clause")
_KEYS = ("strike", "offset", "moneyness", "symbol", "tenor", "maturity", "expiry", "count")


def complete(table: QuoteTable) -> None:
    _spread_expiries(table)
    _spread_sides(table)
    _drop_totals(table)
    _name_numeric_underlying(table)
    filled = [table.header.cell(each.index) for each in _label_columns(table) if _fill_down(table, each)]
    if filled:
        table.warn("labels_filled", f"Blank cells under {', '.join(filled)} were read as the one above.")


def _spread_expiries(table: QuoteTable) -> None:
    """Without a column of expiries, a row that holds only a date gives that of the rows below it."""
    if table.layout != "long" or table.column("expiry", "maturity", "count", "tenor"):
        return
    headings = {row.number: text for row in table.rows if (text := _dated_heading(row, may_be_bare=True))}
    above = (
        _dated_heading(row, may_be_bare=bool(headings) and row is table.titles[-1]) for row in table.titles
    )
    expiry = next(filter(None, reversed(list(above))), "")
    if len({expiry, *headings.values()} - {""}) < (1 if table.options.expiry is None else 2):
        return
    if table.titles and " ".join(filter(None, table.titles[-1].cells)) == expiry:
        table.titles.pop()  # It is no valuation date.
    index, rows = max(len(row.cells) for row in (table.header, *table.rows)), []
    for row in table.rows:
        expiry = headings.get(row.number, expiry)
        if row.number not in headings:
            rows.append(_with_cell(row, index, expiry))
        elif _heading(row):
            rows.append(row)
    table.rows = rows
    table.set_columns([*table.columns, Column(index=index, role="expiry")])


def _dated_heading(row: Row, *, may_be_bare: bool) -> str:
    texts = [cell for cell in row.cells if cell]
    if len(texts) > 2:
        return ""
    line = " ".join(texts)[:80]
    found = _DATED_HEADING.search(line)
    if not found and may_be_bare:
        found = _BARE_DATE.fullmatch(line)
    return found[1] if found and dates.readings(found[1]) else ""


def _spread_sides(table: QuoteTable) -> None:
    """A row that says only `Calls` or `Puts` gives the type of the rows below it, as a new last column."""
    if table.layout != "long" or any(column.side for column in table.columns):
        return
    index = max(len(row.cells) for row in (table.header, *table.rows))
    above = [Row(0, [table.sheet]), *table.titles]
    side = next(filter(None, map(_heading, reversed(above))), "")
    rows = []
    for row in table.rows:
        if heading := _heading(row):
            side = heading
        else:
            rows.append(_with_cell(row, index, side) if side else row)
    if side:
        table.rows = rows
        table.set_columns([*table.columns, Column(index=index, role="side", rank=len(table.columns) + 100)])


def _heading(row: Row) -> str:
    texts = [cell for cell in row.cells if cell]
    found = _HEADING.fullmatch(numbers.plain(" ".join(texts)[:80])) if len(texts) <= 2 else None
    return found[1] if found else ""


def _drop_totals(table: QuoteTable) -> None:
    kept: list[Row] = []
    for row in table.rows:
        checkpoint()
        if _is_total(table, row, kept):
            table.skipped.append((row.number, "a total"))
        else:
            kept.append(row)
    table.rows = kept


def _is_total(table: QuoteTable, row: Row, above: Sequence[Row]) -> bool:
    """A company may be called Total, so a name alone does not decide."""
    first = next(index for index, cell in enumerate(row.cells) if cell)
    texts = row.cells[first : first + 3]
    marked = [first + step for step, text in enumerate(texts) if _TOTAL.fullmatch(text[:60].lower())]
    if not marked:
        return False
    keys = [column for column in table.columns if column.role in _KEYS]
    if keys:
        return any(column.index in marked or not row.cell(column.index) for column in keys[:2])
    if not re.search("total", row.cells[marked[0]], re.IGNORECASE):
        return True
    column = next((each for each in table.columns if each.head and table.readable(row, each)), None)
    values = [each.value() for other in (*above, row) if (each := table.readable(other, column))]
    if len(values) < 2:
        return False
    *parts, whole = values
    return any(abs(whole - each) <= 0.005 * whole for each in (sum(parts), sum(parts) / len(parts)))


def _name_numeric_underlying(table: QuoteTable) -> None:
    """A column headed `Underlying` holds a name or a price."""
    for column in table.columns:
        if column.role == "name" and headers.words(table.header.cell(column.index)) == ["underlying"]:
            found = [table.readable(row, column) for row in table.rows if row.cell(column.index)]
            if found and all(found) and table.layout in ("long", "symbols"):
                others = [each for each in table.columns if each is not column]
                table.set_columns([*others, Column(index=column.index, role="underlying")])


def _label_columns(table: QuoteTable) -> list[Column]:
    roles = [*_NAMES, "date", "clock"]
    if not table.layout.startswith("cds"):
        roles += ["expiry", "count", "maturity", "tenor", "side"]
        roles += ["strike"] if table.column("side") else []
    return [column for role in roles if (column := table.column(role))]


def _fill_down(table: QuoteTable, column: Column) -> bool:
    """Where a column repeats its labels, a blank is a gap, and only a name is carried over it."""
    texts = [row.cell(column.index) for row in table.rows]
    blanks = texts.count("")
    if not 0 < blanks < len(texts):
        return False
    repeats = sum(bool(upper) and upper == lower for upper, lower in pairwise(texts))
    if column.role != "name" and (repeats > blanks or (column.role == "strike" and 3 * blanks < len(texts))):
        return False
    carried, owner, changed = "", "", False
    for position, (row, text) in enumerate(zip(table.rows, texts, strict=True)):
        name = table.text(row, "name")
        if text:
            is_note = len(row.cells) == 1 and column.role != "name" and not _is_time(text)
            carried, owner = "" if is_note else text, name
        elif carried and (column.role in ("name", "date", "clock") or name == owner):
            check_label(carried, row)
            table.rows[position], changed = _with_cell(row, column.index, carried), True
    return changed


def _is_time(text: str) -> bool:
    return bool(dates.tenor(text) or dates.readings(text))


def _with_cell(row: Row, index: int, text: str) -> Row:
    cells = row.cells + [""] * (index + 1 - len(row.cells))
    cells[index] = text
    return Row(row.number, cells)
