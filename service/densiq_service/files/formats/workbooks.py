"""Excel workbooks, as the text that their cells stand for."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from datetime import datetime
from decimal import Decimal
from typing import Any

import openpyxl
from openpyxl.utils import range_boundaries

from densiq.base.errors import InputError
from densiq_service.files.grids import MAX_CELLS, MAX_COLUMNS, Grid, Row, Stored, Uncalculated, filled_rows

# About half a million cells, which take some seconds to read.
MAX_UNPACKED_BYTES = 20 * 2**20
MAX_SHEETS = 50
_MAX_PARTS = 1000
_MERGED = re.compile(rb'mergeCell ref="([A-Z]{1,3}\d{1,7}:[A-Z]{1,3}\d{1,7})"')
_LITERALS = re.compile(r'"[^"]*"|\\.|_.')


def read_workbook(data: bytes, sheet: str | None) -> list[Grid]:
    try:
        _check_archive(data)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions that it drops
            return _grids(data, sheet)
    except InputError:
        raise
    except Exception as error:  # A damaged archive or part raises whatever its parser happens to.
        rule = f"must be an xlsx workbook, but cannot be opened ({error!s:.100}): save it again, or as CSV"
        raise InputError("file", rule) from None


def _check_archive(data: bytes) -> None:
    """`zipfile` never yields more than a part's declared size, so the declared sizes bound the work."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = archive.infolist()
        size = sum(part.file_size for part in parts)
        if size > MAX_UNPACKED_BYTES or len(parts) > _MAX_PARTS:
            limits = f"{MAX_UNPACKED_BYTES:,} bytes in {_MAX_PARTS} parts"
            raise InputError(
                "file", f"must unpack to at most {limits}, got {size:,} in {len(parts)}: use CSV"
            )
        for part in parts:
            if part.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise InputError("file", "must be compressed as Excel does it, by deflate")
            with archive.open(part) as stream:
                if b"<!ENTITY" in stream.read(part.file_size).replace(b"\0", b""):
                    raise InputError("file", "must not declare XML entities")


def _grids(data: bytes, sheet: str | None) -> list[Grid]:
    values: Any  # openpyxl names the part that holds a worksheet only in private
    values, formulas = (
        openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=saved, keep_links=False)
        for saved in (True, False)
    )
    names = [each.title for each in values.worksheets]
    if len(names) > MAX_SHEETS:
        raise InputError("file", f"must have at most {MAX_SHEETS} worksheets, got {len(names)}")
    chosen = [name for name in names if sheet is None or name.casefold() == sheet.casefold()]
    if names and not chosen:
        raise InputError("options.sheet", f"must be one of {', '.join(names):.200}, got {sheet!r:.60}")
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = {name: archive.read(values[name]._worksheet_path) for name in chosen}
    grids = []
    for name in chosen:
        calculated: set[int] = set()
        rows = filled_rows(_lines(values[name], formulas[name], calculated), MAX_CELLS // len(chosen))
        _trust_zeros(rows, calculated)
        _spread_merged(rows, parts[name])
        grids.append(Grid(rows, name=name))
    return grids


def _lines(values: Any, formulas: Any, calculated: set[int]) -> Iterator[tuple[int, list[str]]]:
    """Adds to `calculated` the columns in which a formula has a value other than zero."""
    for worksheet in (values, formulas):
        worksheet.reset_dimensions()  # Some writers declare wrong ones.
    for number, (cells, sources) in enumerate(zip(values.rows, formulas.rows, strict=True), start=1):
        texts = [_text(cell) for cell in cells]
        for index, (cell, source) in enumerate(zip(cells[:MAX_COLUMNS], sources, strict=False)):
            if source.data_type != "f":
                continue
            if cell.value is None and cell.data_type == "n":
                where = f"{values.title:.40}!{cell.coordinate}"
                rule = f"has a formula without a saved value in {where}: open it in a spreadsheet and save it"
                raise InputError("file", rule)
            if cell.value == 0 or str(cell.value) == "00:00:00":  # the same zero, shown as a date
                texts[index] = Uncalculated("0")
            else:
                calculated.add(index)
        yield number, texts


def _trust_zeros(rows: list[Row], calculated: set[int]) -> None:
    """A zero among a column's other results is a result too."""
    for row in rows:
        for index, cell in enumerate(row.cells):
            if isinstance(cell, Uncalculated) and index in calculated:
                row.cells[index] = Stored(cell)


def _spread_merged(rows: list[Row], part: bytes) -> None:
    """A merged cell holds for each of its rows. Only a number holds for each column too: text is a banner."""
    by_number, budget = {row.number: row for row in rows}, MAX_CELLS
    for found in _MERGED.finditer(part):
        left, top, right, bottom = (bound or 0 for bound in range_boundaries(found[1].decode()))
        text = by_number[top].cell(left - 1) if top in by_number else ""
        right = min(right, MAX_COLUMNS) if isinstance(text, Stored) else left
        bottom = min(bottom, rows[-1].number) if text else 0
        if (budget := budget - max(bottom - top, 0) * right) < 0:
            raise InputError("file", f"must have at most {MAX_CELLS:,} merged cells")
        for number in range(top, bottom + 1):
            if row := by_number.get(number):
                row.cells.extend([""] * (right - len(row.cells)))
                row.cells[left - 1 : right] = [text] * (right - left + 1)


def _text(cell: Any) -> str:
    if cell.value is None:
        return ""
    if isinstance(cell.value, datetime):
        return str(cell.value).removesuffix(" 00:00:00")
    if type(cell.value) not in (int, float):
        return str(cell.value)
    number, shown = Decimal(repr(cell.value)), cell.number_format or ""
    if "%" in _LITERALS.sub("", shown):
        return Stored(f"{number.scaleb(2):f}%")
    unit = re.search("%|bp", re.sub(r"_.|\\", "", shown), re.IGNORECASE)  # a label, which does not scale
    return Stored(f"{cell.value!r}{unit[0] if unit else ''}")
