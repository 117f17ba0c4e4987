"""Several files, or the worksheets of one, to the body of a market and the trades of a book."""

import json
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from datetime import date, datetime
from pathlib import PurePath
from typing import Any

from pydantic import ValidationError

from densiq.base.errors import InputError, Notice
from densiq_service.files.formats.opening import Upload, read_grids, sides_joined
from densiq_service.files.grids import MAX_CELLS, Grid
from densiq_service.files.market import book, credit, curves, equities, fx, layouts, rate_vols
from densiq_service.files.market.draft import Body, Draft
from densiq_service.files.market.names import index_of, indices_in, key_of, pair_of, unify
from densiq_service.files.market.sheets import Sheet, find_sheet, tidy
from densiq_service.files.quotes.finding import find_table
from densiq_service.files.quotes.table import QuoteTable, check_times
from densiq_service.files.schemas import ImportOptions
from densiq_service.files.smiles.reading import read_smiles
from densiq_service.files.spellings.numbers import UnreadableError
from densiq_service.files.tables.table import nothing_usable
from densiq_service.problems import from_validation_error
from densiq_service.schemas.markets import MarketRequest

MAX_FILES = 50
_RATE_VOLS = ("swaptions", "options")
_FOR_RATE_VOLS = ("quote_type", "vol_unit", "vol_form", "strike_type", "strike_unit", "forward_unit", "shift")


@dataclass
class _Source:
    """A text file or a worksheet. A chain's table is read by the reader of smiles."""

    name: str
    grid: Grid
    table: Sheet | QuoteTable

    @property
    def kind(self) -> str:
        return self.table.kind if isinstance(self.table, Sheet) else "chain"


def read_market(uploads: Sequence[Upload], options: ImportOptions) -> dict[str, Any]:
    """The reply of /v1/imports, with `market` and `trades`."""
    check_times(options)
    sources, notices = _sources(uploads, options)
    books = [each for each in sources if each.kind == "trades"]
    quoted = [each for each in sources if each.kind != "trades" and options.content != "trades"]
    if options.content == "trades" and not books:
        raise InputError("file", "must have a header row with a type or a side, and a notional")
    trades: list[Body] = []
    for source in books:
        with _named(source.name):
            assert isinstance(source.table, Sheet)
            trades += book.read_book(source.table)
    try:
        market = _market(quoted, options) if quoted else None
    except ValidationError as error:
        raise InputError(
            "file", f"must make a market, but its {from_validation_error(error, b'{}')}"
        ) from None
    skipped = []
    for source in (*quoted, *books):
        skipped += source.table.skipped_rows(f"{source.name}: ")
        notices += [replace(each, detail=f"{source.name}: {each.detail}") for each in source.table.notices]
    warnings = [asdict(notice) for notice in dict.fromkeys(notices)]
    return {
        "smiles": [],
        "cds": [],
        "market": market,
        "trades": trades,
        "skipped": skipped,
        "warnings": warnings,
    }


def is_only_for_markets(upload: Upload, options: ImportOptions) -> bool:
    """Whether it has a table that no file of smiles or CDS curves has."""
    try:
        sources, _ = _sources([upload], options)
    except InputError:
        return False
    return any(each.kind not in ("chain", "credit", *_RATE_VOLS) for each in sources)


def _sources(uploads: Sequence[Upload], options: ImportOptions) -> tuple[list[_Source], list[Notice]]:
    if len(uploads) > MAX_FILES:
        raise InputError("file", f"must be given at most {MAX_FILES} times, got {len(uploads)}")
    sources, notices, cells = [], [], 0
    for upload in uploads:
        path = PurePath(upload.name[:200])
        with _named(path.name):
            grids, doubts = read_grids(upload.data, options, layouts.judge)
            notices += [replace(each, detail=f"{path.name}: {each.detail}") for each in doubts]
            if (cells := cells + sum(len(row.cells) for grid in grids for row in grid.rows)) > MAX_CELLS:
                raise InputError("file", f"must have at most {MAX_CELLS:,} cells, with the others")
        found = []
        for grid in sides_joined(grids):
            name, grid = grid.name or path.name, grid._replace(name=grid.name or path.stem)
            with _named(name):
                if table := _table(grid, options):
                    unify(table)
                    found.append(_Source(name, grid, table))
                elif grid.rows:
                    notices.append(
                        Notice("sheet_skipped", f"The worksheet {name!r:.60} has no known header.")
                    )
        if not found:
            raise InputError(
                "file", f"must hold a table of a market or a book, but {path.name} has no known header"
            )
        sources += found
    return sources, notices


def _table(grid: Grid, options: ImportOptions) -> Sheet | QuoteTable | None:
    sheet = find_sheet(grid, options)
    if sheet and sheet.kind == "options" and sheet.rows:
        if rate_vols.term_pair(sheet.cell(sheet.rows[0], "expiry", "tenor", "end")):
            sheet.kind = "swaptions"
        elif not _is_caps(sheet):
            sheet = None
    if sheet is None:
        table = find_table(grid, options.model_copy(update={"content": None}))
        return table if table and not table.layout.startswith("cds") else None
    if curves.holds_discounts(sheet):
        sheet.kind = "discounts"
    tidy(sheet, is_text=bool(grid.separator))
    if not sheet.rows:
        raise InputError("file", "has only a header")
    return sheet


def _is_caps(sheet: Sheet) -> bool:
    """Shares have caps in their names too, so the vols must be those of a rate."""
    if sheet.says("(?:cap|floor|option)lets?|stripped|swaptions?"):
        return False
    is_on_index = indices_in(sheet.caption) or index_of(sheet.cell(sheet.rows[0], "index", "name"))
    says_so = sheet.says("(?<!small )(?<!mid )(?<!large )caps?|floors?|capfloors?|flat")
    return says_so or bool((is_on_index or sheet.options.index) and sheet.column("tenor", "end"))


def _read_spots(sheet: Sheet, draft: Draft) -> None:
    for row in sheet.rows:
        with sheet.reading(row):
            # A share's ticker may have six letters too, but it comes with a currency.
            if sheet.cell(row, "pair") or (
                pair_of(sheet.cell(row, "name")) and not sheet.cell(row, "currency")
            ):
                fx.read_fx_spot(sheet, draft, row)
            else:
                equities.read_equity_spot(sheet, draft, row)


# In the order in which they need each other.
_READERS: dict[layouts.Kind, Callable[[Sheet, Draft], None]] = {
    "spots": _read_spots,
    "fx": fx.read_fx_smiles,
    "curve": curves.read_curves,
    "discounts": curves.read_discounts,
    "discounting": curves.read_discounting,
    "fixings": curves.read_fixings,
    "swaptions": rate_vols.read_swaptions,
    "options": rate_vols.read_caps,
    "credit": credit.read_credit,
    "dividends": equities.read_dividends,
}


def _market(sources: Sequence[_Source], options: ImportOptions) -> Body:
    draft = Draft(_valuation_date(sources, options))
    for kind, read in _READERS.items():
        for source in sources:
            if isinstance(source.table, Sheet) and source.kind == kind:
                with _named(source.name):
                    read(source.table, draft)
                    if {row.number for row in source.table.rows} <= dict(source.table.skipped).keys():
                        raise nothing_usable(source.table.skipped_rows())
    for source in sources:
        if source.kind == "chain":
            with _named(source.name):
                _read_chain(source, draft, beside_rates=any(each.kind in _RATE_VOLS for each in sources))
    for part in ("fx", "equities"):
        for name, entry in draft.body.get(part, {}).items():
            if "spot" not in entry:
                raise InputError("file", f"must give the spot of {name:.60}, but no table does")
            if part == "equities" and "currency" not in entry:
                with _named(name):
                    entry["currency"] = draft.sole_currency(sources[0].table, name)
    market = {"valuation_date": str(draft.today)} | draft.body
    MarketRequest.model_validate_json(json.dumps(market))
    return market


def _read_chain(source: _Source, draft: Draft, *, beside_rates: bool) -> None:
    """Its options are completed with what the other tables know, and lose those meant for rates."""
    table = source.table
    known: Body = dict.fromkeys(_FOR_RATE_VOLS if beside_rates else ())
    known |= {"valuation_date": str(draft.today), "rate_unit": None}
    named = {key_of(table.text(row, "name")) for row in table.rows} - {""}
    spots = [
        each.get("spot") for name, each in draft.body.get("equities", {}).items() if named <= {key_of(name)}
    ]
    if len(spots) == 1 and spots[0] and not table.column("spot", "underlying"):
        known["spot"] = spots[0]
    if again := find_table(source.grid, table.options.model_copy(update=known)):
        source.table, smiles = read_smiles(source.grid, again)
        if not smiles:
            raise nothing_usable(source.table.skipped_rows())
        equities.add_chains(source.table, draft, smiles)


def _valuation_date(sources: Sequence[_Source], options: ImportOptions) -> date:
    given = datetime.fromisoformat(options.valuation_date).date() if options.valuation_date else None
    stated: dict[date, str] = {}
    for source in sources:
        try:
            with _named(source.name):
                days = _stated_days(source.table)
        except InputError:
            if given is None:
                raise
            continue
        stated = dict.fromkeys(days, source.name) | stated
        if given and days - {given}:
            source.table.overridden("valuation_date", f"date, {min(days - {given})}")
    if given or len(stated) == 1:
        return given or min(stated)
    found = " and ".join(f"{name} has {day}" for day, name in sorted(stated.items())[:2])
    raise InputError(
        "options.valuation_date", f"is required, since {found or 'no title or column gives the market one'}"
    )


def _stated_days(table: Sheet | QuoteTable) -> set[date]:
    if isinstance(table, Sheet):
        return table.stated_days()
    return {now.day for row in table.rows[:1] if (now := table.now(row))}


@contextmanager
def _named(name: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(error.field, f"{error.rule} (in {name:.60})") from None
    except UnreadableError as error:
        raise InputError("file", f"cannot be used: {error}") from None
