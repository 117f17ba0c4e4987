"""One table of a market or a book. Unlike a chain's, a row that cannot be read is refused, not left out."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date
from functools import cached_property

from densiq.base.checkpoints import checkpoint
from densiq.base.errors import InputError
from densiq_service.files.grids import SEARCHED_ROWS, Grid, Row, check_label
from densiq_service.files.market import layouts
from densiq_service.files.market.names import index_of, indices_in
from densiq_service.files.schemas import ImportOptions
from densiq_service.files.spellings import dates, numbers
from densiq_service.files.spellings.numbers import Amount, UnreadableError
from densiq_service.files.tables import building, headers
from densiq_service.files.tables.headers import Column
from densiq_service.files.tables.table import Table

_AS_OF = re.compile(
    r"(?:^date|\b(?:valuation|quote|pricing|curve) date|\bas ?of|\bas at|\bcob)\b[ :=,]*([^;(]+)",
    re.IGNORECASE,
)
_TOTAL = re.compile(r"(?:grand |sub-?)?totals?:?|sum|summe|average", re.IGNORECASE)
_ERROR = re.compile(r"#[A-Z/0]+[!?]?$")  # a spreadsheet's, as #REF!
_DATED = ("as_of", "date", "start", "end", "expiry", "tenor", "delivery")
_ANSWERS = dict.fromkeys(("yes", "y", "true", "1"), True) | dict.fromkeys(("no", "n", "false", "0"), False)


@dataclass(kw_only=True)
class Sheet(Table):
    kind: layouts.Kind
    units: Row  # those under the header, if any

    @cached_property
    def caption(self) -> str:
        """What stands outside the table: the name of its file or worksheet, and its titles."""
        return " ; ".join([self.sheet, *(" ".join(row.cells)[:200] for row in self.titles)])

    def says(self, pattern: str) -> bool:
        return bool(re.search(rf"\b(?:{pattern})\b", " ".join(headers.words(self.caption))))

    @contextmanager
    def reading(self, row: Row) -> Iterator[None]:
        checkpoint()
        try:
            yield
        except UnreadableError as error:
            raise InputError("file", f"cannot be read at row {row.number}: {error}") from None

    def cell(self, row: Row, *roles: str) -> str:
        """The first of these that the row fills."""
        texts = (self.text(row, role) for role in roles)
        return next((text for text in texts if not numbers.is_missing(text)), "")

    def required(self, row: Row, *roles: str) -> str:
        if text := self.cell(row, *roles):
            return text
        raise UnreadableError(f"it has no {roles[0].replace('_', ' ')}")

    def number(self, row: Row, *roles: str) -> Amount | None:
        """The first of these that the row fills. `mid` may be the middle of a bid and an ask."""
        for role in roles:
            if found := self.amount(row, self.column(role)):
                return found
        bid, ask = (
            self.amount(row, self.column(edge)) if "mid" in roles else None for edge in ("bid", "ask")
        )
        if bid and ask and bid.unit == ask.unit:
            return Amount((bid.digits + ask.digits) / 2, bid.unit)
        return None

    def level(self, row: Row, *roles: str) -> float | None:
        """A price or an amount, which is no percentage."""
        found = self.number(row, *roles)
        if found and found.unit not in (None, "decimal"):
            raise UnreadableError(f"its {roles[0]} must be a plain number, got {found.digits} {found.unit}")
        return found.value() if found else None

    def date_in(self, row: Row, text: str) -> date:
        if (day := self.day(text, row)) is None:
            raise UnreadableError(f"{text!r:.40} is not a date")
        if len(set(dates.readings(text).values())) > 1 and not self.options.date_order:
            detail = f"Dates were read as {min(self.orders)}, the one order that fits them all."
            self.warn("date_order_assumed", f"{detail} If they are not, set options.date_order.")
        return day

    def tenor_or_date(self, row: Row, *roles: str) -> str:
        role = next((role for role in roles if self.cell(row, role)), roles[0])
        text, column = self.required(row, role), self.column(role)
        if dates.readings(text) and not dates.tenor(text):
            return self.date_in(row, text).isoformat()
        if not numbers.readings(text):
            return tenor(text)
        unit = (column and column.unit) or self.options.time_unit
        if unit not in ("years", "months", "weeks", "days") or not (count := self.amount(row, column)):
            raise InputError(
                "options.time_unit", f"is required, since {text!r:.20} in row {row.number} has no unit"
            )
        return tenor(f"{count.digits.normalize():f}{unit[0]}")

    def answer(self, row: Row, role: str) -> bool:
        if (text := self.cell(row, role).lower()) not in _ANSWERS:
            raise UnreadableError(f"{text!r:.40} is not yes or no")
        return _ANSWERS[text]

    def curve_name(self, row: Row, *roles: str) -> str:
        """From the row, or else the option, or else the caption."""
        if text := self.cell(row, *roles) or self.options.index:
            return index_of(text) or text
        return self._captioned_index

    @cached_property
    def _captioned_index(self) -> str:
        if len(named := indices_in(self.caption)) != 1:
            raise InputError(
                "options.index", "is required, since no column or title names one curve or index"
            )
        return named.pop()

    def stated_days(self) -> set[date]:
        """The valuation dates that its titles and columns give."""
        found = [
            (row, match[1]) for row in self.titles if (match := _AS_OF.search(" ".join(row.cells)[:200]))
        ]
        found = [(row, text) for row, text in found if dates.readings(text)]
        role = "as_of"
        if not self.column(role) and self.kind not in ("fixings", "discounts", "dividends", "trades"):
            role = "date" if len({self.cell(row, "date") for row in self.rows} - {""}) == 1 else role
        found += {text: (row, text) for row in self.rows if (text := self.cell(row, role))}.values()
        days = set()
        for row, text in found:
            with self.reading(row):
                days.add(self.date_in(row, text))
        return days

    def fill_down(self, *roles: str) -> None:
        """A label that is written once holds for the rows below it."""
        for column in filter(None, map(self.column, roles)):
            above = ""
            for row in self.rows:
                if above and not row.cell(column.index):
                    check_label(above, row)
                    row.cells.extend([""] * (column.index + 1 - len(row.cells)))
                    row.cells[column.index] = above
                    head = self.header.cell(column.index)
                    self.warn("labels_filled", f"Blank cells under {head} were read as the one above.")
                above = row.cell(column.index)

    def head(self, role: str) -> str:
        """A column's header, with its cell in the row of units."""
        column = self.column(role)
        return f"{self.header.cell(column.index)} {self.units.cell(column.index)}" if column else ""

    def skip_blank(self, row: Row) -> None:
        self.skipped.append((row.number, "no quote"))

    def across(self, *roles: str) -> list[Column]:
        return [column for column in self.columns if column.role in roles]


def tenor(text: str) -> str:
    """As a market spells it."""
    if (found := dates.tenor(text)) is None:
        raise UnreadableError(f"{text!r:.40} is not a tenor or a date")
    label, years = found
    return f"{12 * years:g}M" if "." in label and (12 * years).is_integer() else label


def find_sheet(grid: Grid, options: ImportOptions) -> Sheet | None:
    """None if no row looks like a header."""
    for position, header in enumerate(grid.rows[:SEARCHED_ROWS]):
        columns = layouts.columns(header.cells)
        if kind := layouts.kind(columns):
            return _sheet(grid, position, kind, columns, options)
    return None


def _sheet(
    grid: Grid, position: int, kind: layouts.Kind, columns: list[Column], options: ImportOptions
) -> Sheet:
    titles, header, body = grid.rows[:position], grid.rows[position], grid.rows[position + 1 :]
    building.check_size(len(body), columns)
    columns, rows = building.under_units(columns, body)
    cells = (row.cell(column.index) for row in (header, *rows) for column in columns if column.role != "id")
    times = [row.cell(column.index) for column in columns if column.role in _DATED for row in rows]
    times += [match[1] for row in titles if (match := _AS_OF.search(" ".join(row.cells)[:200]))]
    return Sheet(
        kind=kind,
        options=options,
        sheet=grid.name,
        titles=titles,
        header=header,
        columns=columns,
        units=body[0] if len(rows) < len(body) else Row(0, []),
        rows=rows,
        mark=building.decimal_mark(grid, cells, options),
        orders=building.date_orders(times, options),
    )


def tidy(sheet: Sheet, *, is_text: bool) -> None:
    """Leave out the rows and columns that hold no data, and refuse rows that spill over."""
    sheet.set_columns(layouts.used(sheet.columns, sheet.kind))
    rows, sheet.rows, width = sheet.rows, [], len(sheet.header.cells)
    for row in rows:
        checkpoint()
        if reason := _holds_no_data(sheet, row, is_last=row is rows[-1]):
            sheet.skipped.append((row.number, reason))
        elif is_text and len(row.cells) > width:
            raise InputError("file", f"has {len(row.cells)} cells in row {row.number}, under {width} headers")
        else:
            sheet.rows.append(row)
    building.check_formulas(sheet)
    building.report_unknown_columns(sheet)


def _holds_no_data(sheet: Sheet, row: Row, *, is_last: bool) -> str | None:
    first, *rest = (cell for cell in row.cells if cell)
    is_book = sheet.kind == "trades"
    if row.cells == sheet.header.cells:
        return "repeats the header"
    may_be_a_name = first == sheet.cell(row, "id", "name") and all(
        row.cell(each.index) for each in sheet.columns[:2]
    )
    if _TOTAL.fullmatch(first) and not may_be_a_name:
        return "a total"
    if not any(mark.isalnum() for cell in row.cells for mark in cell):
        return "only marks"
    if first.startswith("#") and not (is_book and rest) and not _ERROR.match(first):
        return "a comment"
    if not rest and not is_book and not is_last and indices_in(first):
        if index_of(sheet.cell(row, "name", "index")):
            return None  # it is filled down
        rule = f"has the heading {first!r:.40} in row {row.number}: give the curves or indices a column"
        raise InputError("file", rule)
    is_prose = " " in first and not any(numbers.readings(cell) for cell in row.cells)
    return "a note" if is_prose and (not rest or (len(rest) == 1 and first.endswith(":"))) else None
