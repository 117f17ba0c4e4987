"""Excel workbooks, as the text that their cells stand for."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from decimal import Decimal
from typing import Any

import openpyxl

from densiq.base.errors import InputError
from densiq_service.files.grids import MAX_CELLS, MAX_COLUMNS, Grid, Stored, filled_rows

# About half a million cells, which take some seconds to read.
MAX_UNPACKED_BYTES = 20 * 2**20
MAX_SHEETS = 50
_MAX_PARTS = 1000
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
    return [
        Grid(filled_rows(_lines(values[name], formulas[name]), MAX_CELLS // len(chosen)), name=name)
        for name in chosen
    ]


def _lines(values: Any, formulas: Any) -> Iterator[tuple[int, list[str]]]:
    for worksheet in (values, formulas):
        worksheet.reset_dimensions()  # Some writers declare wrong ones.
    for number, (cells, sources) in enumerate(zip(values.rows, formulas.values, strict=True), start=1):
        for cell, source in zip(cells[:MAX_COLUMNS], sources, strict=False):
            if cell.value is None and source is not None and cell.data_type == "n":
                where = f"{values.title:.40}!{cell.coordinate}"
                rule = f"has a formula without a saved value in {where}: open it in a spreadsheet and save it"
                raise InputError("file", rule)
        yield number, [_text(cell) for cell in cells]


def _text(cell: Any) -> str:
    if cell.value is None:
        return ""
    if type(cell.value) not in (int, float):
        return str(cell.value)
    number, shown = Decimal(repr(cell.value)), cell.number_format or ""
    if "%" in _LITERALS.sub("", shown):
        return Stored(f"{number.scaleb(2):f}%")
    unit = re.search("%|bp", re.sub(r"_.|\\", "", shown), re.IGNORECASE)  # a label, which does not scale
    return Stored(f"{cell.value!r}{unit[0] if unit else ''}")
