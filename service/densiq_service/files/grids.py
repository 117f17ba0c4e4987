"""Rows of text, from a file of any kind, within the limits on size."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from densiq.base.checkpoints import checkpoint
from densiq.base.errors import InputError

# A full day's chain of the most traded index has about 30,000 rows of 30 cells.
MAX_ROWS = 100_000
MAX_COLUMNS = 500
MAX_CELLS = 2_000_000
# A workbook keeps a text once, however many cells show it.
_MAX_CHARACTERS = 50_000_000
_LONGEST_LABEL = 1000
# How far down a header may lie, under titles and notes.
SEARCHED_ROWS = 50


class Stored(str):
    """A number that a workbook holds as a number, so that its point is a decimal point in any locale."""

    __slots__ = ()


class Uncalculated(Stored):
    """The zero that a program saves in place of a formula's value."""

    __slots__ = ()


class Row(NamedTuple):
    number: int
    cells: list[str]

    def cell(self, index: int) -> str:
        return self.cells[index] if index < len(self.cells) else ""


class Grid(NamedTuple):
    """The rows that are not blank. `name` is a worksheet's, and `separator` a text file's."""

    rows: list[Row]
    name: str = ""
    separator: str = ""


def check_label(text: str, row: Row) -> None:
    """A label is repeated for each quote in its row, and may stand for every row below it."""
    if len(text) > _LONGEST_LABEL:
        rule = f"must have labels of at most {_LONGEST_LABEL:,} characters"
        raise InputError("file", f"{rule}, got {len(text):,} for row {row.number}")


def filled_rows(lines: Iterable[tuple[int, Sequence[str]]], most_cells: int = MAX_CELLS) -> list[Row]:
    """Trims every cell, and drops blank rows and the blank cells that end a row."""
    rows, count, characters = [], 0, 0
    for number, line in lines:
        checkpoint()
        if (characters := characters + sum(map(len, line))) > _MAX_CHARACTERS:
            rule = f"must have at most {_MAX_CHARACTERS:,} characters, but passes that at row {number}"
            raise InputError("file", f"{rule}: split it")
        cells = [cell if isinstance(cell, Stored) else cell.strip().strip("\ufeff\u200b") for cell in line]
        while cells and not cells[-1]:
            cells.pop()
        count += len(line)
        if number > MAX_ROWS or len(cells) > MAX_COLUMNS or count > most_cells:
            limits = f"{MAX_ROWS:,} rows, {MAX_COLUMNS} columns and {most_cells:,} cells"
            raise InputError("file", f"must have at most {limits}, but passes that at row {number}: split it")
        if cells:
            rows.append(Row(number, cells))
    return rows
