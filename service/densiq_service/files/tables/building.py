"""What each reader of tables does once it has found a header."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from densiq.base.errors import InputError
from densiq_service.files.grids import MAX_CELLS, Grid, Row, Uncalculated
from densiq_service.files.schemas import ImportOptions
from densiq_service.files.spellings import dates, numbers
from densiq_service.files.tables import headers
from densiq_service.files.tables.headers import Column
from densiq_service.files.tables.table import Table, listed

# Columns in which nothing but zeros is no cause for doubt.
_MAY_BE_ZERO = ("shift", "rate", "yield", "upfront", "weight")
# In a wide table each cell is a quote, and costs as much as a row of a long one.
_MAX_WIDE_CELLS = 200_000


def under_units(columns: list[Column], body: list[Row]) -> tuple[list[Column], list[Row]]:
    """If the first row holds nothing but units, the columns take them, and the body starts below it."""
    cells = body[0].cells if body else []
    units = {index: headers.unit_in(headers.words(cell[:20])) for index, cell in enumerate(cells) if cell}
    if not any(units.values()) or any(mark.isdigit() for cell in cells for mark in cell):
        return columns, body
    return [replace(each, unit=units.get(each.index, each.unit)) for each in columns], body[1:]


def decimal_mark(grid: Grid, cells: Iterable[str], options: ImportOptions) -> str | None:
    return options.decimal or numbers.decimal_mark(cells, default="point" if grid.separator == "," else None)


def date_orders(cells: Iterable[str], options: ImportOptions) -> set[str]:
    return {options.date_order} if options.date_order else dates.possible_orders(cells)


def check_size(rows: int, columns: Sequence[Column]) -> None:
    heads = sum(bool(column.head) for column in columns)
    for width, most in ((heads, _MAX_WIDE_CELLS), (len(columns), MAX_CELLS)):
        if rows * width > most:
            raise InputError(
                "file", f"must have at most {most:,} cells, got {rows:,} rows of {width}: split it"
            )


def check_formulas(table: Table) -> None:
    for row in (table.header, *table.rows):
        for column in table.columns:
            if isinstance(row.cell(column.index), Uncalculated) and column.role not in _MAY_BE_ZERO:
                where = f"{table.header.cell(column.index)!r} in {table.sheet:.40}, row {row.number}"
                rule = f"has formulas that were never calculated, and hold only zeros, as under {where}"
                raise InputError("file", f"{rule}: open it in a spreadsheet, recalculate and save it")


def report_unknown_columns(table: Table) -> None:
    known = {column.index for column in table.columns}
    filled = {index for row in table.rows for index, cell in enumerate(row.cells) if cell}
    unknown = [table.header.cell(index) or f"column {index + 1}" for index in sorted(filled - known)]
    if unknown:
        table.warn("columns_ignored", f"These columns were not used: {listed(list(dict.fromkeys(unknown)))}.")
