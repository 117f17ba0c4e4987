"""The table of quotes in a grid, under whatever titles and banners it has."""

from collections.abc import Sequence

from densiq_service.files.grids import SEARCHED_ROWS, Grid, Row
from densiq_service.files.quotes import labels
from densiq_service.files.quotes.table import QuoteTable
from densiq_service.files.schemas import ImportOptions
from densiq_service.files.spellings import numbers
from densiq_service.files.tables import building, headers
from densiq_service.files.tables.headers import Column, Layout

_TIME_ROLES = ("expiry", "maturity", "tenor", "count", "date", "traded")


def find_table(grid: Grid, options: ImportOptions) -> QuoteTable | None:
    """None if no row looks like a header."""
    candidates: list[tuple[int, Layout, list[Column], Row]] = []
    for position, header in enumerate(grid.rows[:SEARCHED_ROWS]):
        columns = headers.columns(header.cells)
        if position and columns and not headers.layout(columns):
            header = _under_banner(grid.rows[position - 1], header)
            columns = headers.columns(header.cells)
            follows_one = candidates and candidates[-1][0] == position - 1
            if follows_one and headers.layout(columns) and len(columns) > len(candidates[-1][2]):
                candidates.pop()
        if not header.cells[0] and sum(column.role == "at_strike" for column in columns) > 1:
            columns += _corner(columns)
        if layout := headers.layout(columns):
            candidates.append((position, layout, columns, header))
    # A title may quote the underlying under a symbol, a bid and an ask, so such a header is the last resort.
    best = min(candidates, key=lambda each: each[1] == "symbols", default=None)
    return _table(grid, *best, options) if best else None


def _under_banner(banner: Row, header: Row) -> Row:
    """In a header of two rows, `Strike` may stand in the upper one, beside `Calls` and `Puts`."""
    if any(numbers.readings(cell) for cell in (*banner.cells, *header.cells)):
        return header
    width = max(len(banner.cells), len(header.cells))
    return Row(header.number, [header.cell(index) or banner.cell(index) for index in range(width)])


def _corner(columns: Sequence[Column]) -> list[Column]:
    """A matrix may leave the head of its expiries blank."""
    return [Column(index=0, role="maturity")] if all(each.role == "at_strike" for each in columns) else []


def _table(
    grid: Grid, position: int, layout: Layout, columns: list[Column], header: Row, options: ImportOptions
) -> QuoteTable:
    titles, body = grid.rows[:position], grid.rows[position + 1 :]
    building.check_size(len(body), columns)
    columns, body = building.under_units(columns, body)
    cells = (row.cell(column.index) for row in (header, *body) for column in columns)
    times = [row.cell(column.index) for column in columns if column.role in _TIME_ROLES for row in body]
    times += [cell for row in (*titles, header) for cell in row.cells]
    table = QuoteTable(
        options=options,
        layout=layout,
        sheet=grid.name,
        titles=titles,
        header=header,
        columns=columns,
        rows=[],
        mark=building.decimal_mark(grid, cells, options),
        orders=building.date_orders(times, options),
        skipped=[(row.number, "above the header") for row in titles],
    )
    for row in body:
        if row.cells == header.cells:
            table.skipped.append((row.number, "repeats the header"))
        elif row.cells[0].startswith("#") and not numbers.is_missing(row.cells[0]):
            table.skipped.append((row.number, "a comment"))
        elif grid.separator and len(row.cells) > len(header.cells):
            table.skipped.append((row.number, f"{len(row.cells)} cells under {len(header.cells)} headers"))
        else:
            table.rows.append(row)
    building.check_formulas(table)
    building.report_unknown_columns(table)
    labels.complete(table)
    return table
