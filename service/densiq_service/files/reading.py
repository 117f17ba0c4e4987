"""A file of quotes or CDS curves, from its bytes to the bodies of requests."""

from collections import Counter
from dataclasses import asdict
from typing import Any

from densiq.base.errors import InputError, Notice
from densiq_service.files.formats.opening import read_grids, sides_joined
from densiq_service.files.grids import Grid
from densiq_service.files.quotes import instruments
from densiq_service.files.quotes.cds import read_cds
from densiq_service.files.quotes.finding import find_table
from densiq_service.files.quotes.table import QuoteTable, check_times
from densiq_service.files.schemas import ImportOptions
from densiq_service.files.smiles.reading import read_smiles
from densiq_service.files.tables import headers
from densiq_service.files.tables.table import listed, nothing_usable

Entries = list[dict[str, Any]]


def read_file(data: bytes, options: ImportOptions) -> dict[str, Any]:
    """The reply of /v1/imports. A file that is ambiguous, or has nothing to read, raises `InputError`."""
    check_times(options)
    grids, notices = read_grids(data, options, headers.judge)
    reply: dict[str, Entries] = {"smiles": [], "cds": [], "skipped": []}
    tables = [(grid, find_table(grid, options)) for grid in sides_joined(grids) if grid.rows]
    if not any(table for _, table in tables):
        raise _no_header([grid for grid, _ in tables])
    refusals = []
    for grid, table in tables:
        if table is None:
            notices.append(Notice("sheet_skipped", f"The worksheet {grid.name!r:.60} has no known header."))
            continue
        if other := _other_instrument(table):
            refusals.append(other.refusal())
            detail = f"The worksheet {grid.name!r:.60} was skipped: the {other.refusal()}."
            notices.append(Notice("sheet_skipped", detail))
            continue
        if table.layout.startswith("cds"):
            reply["cds"] += read_cds(table)
        else:
            table, found = read_smiles(grid, table)
            reply["smiles"] += [each.body for each in found]
        reply["skipped"] += table.skipped_rows(f"{grid.name}: " if len(tables) > 1 else "")
        notices += table.notices
    if not reply["smiles"] and not reply["cds"]:
        raise refusals[0] if refusals else nothing_usable(reply["skipped"])
    for entries in (reply["smiles"], reply["cds"]):
        _number_repeats(entries)
    notices += _unused_forwards(options, reply["smiles"])
    return reply | {"warnings": [asdict(notice) for notice in dict.fromkeys(notices)]}


def _other_instrument(table: QuoteTable) -> instruments.OtherInstrument | None:
    other = instruments.recognise(table)
    if other and table.options.content == ("spreads" if other.kind == "upfront_cds" else "smiles"):
        table.overridden("content", f"signs of other quotes: {other.evidence}")
        return None
    return other


def _number_repeats(entries: Entries) -> None:
    """Worksheets, or valuation dates, can give two entries one name."""
    seen: Counter[str] = Counter()
    for entry in entries:
        seen[entry["name"]] += 1
        if seen[entry["name"]] > 1:
            entry["name"] += f" ({seen[entry['name']]})"


def _unused_forwards(options: ImportOptions, found: Entries) -> list[Notice]:
    names = {smile["name"].casefold() for smile in found}
    unused = [name for name in options.forwards or () if name.casefold() not in names]
    return [Notice("forward_unused", f"No smile is named {listed(unused)}.")] if unused else []


def _no_header(grids: list[Grid]) -> InputError:
    if not grids:
        return InputError("file", "is empty")
    widest = max(grids[0].rows[:10], key=lambda row: len(row.cells))
    wanted = "strike and vol, price or bid and ask; expiry and strikes across; or tenor and spread"
    hint = "For a market's table, set options.content to market"
    got = f"row {widest.number} has {', '.join(widest.cells)!r:.120}"
    return InputError("file", f"must have a header row with {wanted}, but {got}. {hint}")
