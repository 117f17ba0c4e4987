"""The grids in a file of any kind."""

from typing import NamedTuple

from densiq.base.errors import InputError, Notice
from densiq_service.files.formats.text import Judge, read_text
from densiq_service.files.grids import Grid, Row
from densiq_service.files.schemas import ImportOptions

_ZIP = b"PK\x03\x04"
_COMPOUND_FILE = b"\xd0\xcf\x11\xe0"


class Upload(NamedTuple):
    name: str
    data: bytes


def read_grids(data: bytes, options: ImportOptions, judge: Judge) -> tuple[list[Grid], list[Notice]]:
    if data.startswith(_COMPOUND_FILE):
        raise InputError(
            "file", "is an old or encrypted workbook: save it as xlsx or CSV, without a password"
        )
    if data.startswith(_ZIP):
        from densiq_service.files.formats.workbooks import read_workbook  # openpyxl is slow to import

        return read_workbook(data, options.sheet), []
    grid, notices = read_text(data, options.encoding, judge)
    return [grid], notices


def sides_joined(grids: list[Grid]) -> list[Grid]:
    """Worksheets named Calls and Puts, under one header, are one chain."""
    named = {grid.name.casefold(): grid for grid in grids if grid.rows}
    calls, puts = named.get("calls"), named.get("puts")
    if not calls or not puts or calls.rows[0].cells != puts.rows[0].cells:
        return grids
    joined = calls._replace(rows=[*calls.rows, Row(0, ["Puts"]), *puts.rows[1:]])
    return [joined if grid is calls else grid for grid in grids if grid is not puts]
