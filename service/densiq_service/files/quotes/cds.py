"""CDS curves, with a row for each pillar or for each curve."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from densiq_service.files.grids import Row
from densiq_service.files.quotes import instruments, units
from densiq_service.files.quotes.table import QuoteTable
from densiq_service.files.spellings.numbers import Amount, UnreadableError
from densiq_service.files.tables.headers import Column


class _Pillar(NamedTuple):
    row: int
    spread: Amount
    recovery: float | None


class _Cell(NamedTuple):
    """Where a spread stands in its row, and the tenor that it is for."""

    tenor: str
    tenor_unit: str | None
    column: Column | None


def read_cds(table: QuoteTable) -> list[dict[str, Any]]:
    curves: dict[str, dict[float, _Pillar]] = {}
    names: dict[str, str] = {}
    for row in table.rows:
        name = " ".join(filter(None, table.labels(row))) or "cds"
        name = names.setdefault(name.casefold(), name)
        with table.skipping(row.number):
            if table.options.content != "spreads" and instruments.is_upfront(table, row):
                table.warn(
                    "upfront_skipped", f"Upfront quotes of {name:.60} are not spreads, and were left out."
                )
                raise UnreadableError("an upfront quote")
            for cell in _cells(table, row):
                with table.skipping(row.number, f"the {cell.tenor:.20} spread"):
                    _, years = table.term(cell.tenor, row, unit=cell.tenor_unit)
                    pillar = _pillar(table, row, cell.column)
                    if (first := curves.setdefault(name, {}).setdefault(years, pillar)) is not pillar:
                        raise UnreadableError(f"row {first.row} has this tenor already")
    spreads = [(pillar.row, pillar.spread) for curve in curves.values() for pillar in curve.values()]
    unit = units.unit_of(table, spreads, option="spread_unit", sizes=units.SPREADS)
    return [_curve(table, name, curve, unit) for name, curve in curves.items()]


def _cells(table: QuoteTable, row: Row) -> Iterator[_Cell]:
    if table.layout == "cds_long" and (term := table.column("tenor", "maturity", "expiry", "count")):
        yield _Cell(row.cell(term.index), table.count_unit(term), table.column("spread", "mid"))
        return
    role = "spread_at" if table.column("spread_at") else "at_time"
    yield from (_Cell(column.head, None, column) for column in table.columns if column.role == role)


def _pillar(table: QuoteTable, row: Row, column: Column | None) -> _Pillar:
    spread, recovery = table.amount(row, column), table.amount(row, table.column("recovery"))
    if table.layout == "cds_long":
        spread = _within_band(table, row, spread)
    if spread is None:
        raise UnreadableError("blank")
    if spread.digits <= 0:
        raise UnreadableError(
            "negative" if spread.digits else "zero, as a formula that was not calculated is"
        )
    # A recovery is at most 1, so a larger one is a percentage.
    return _Pillar(
        row.number, spread, recovery and recovery.value("percent" if recovery.digits > 1 else "decimal")
    )


def _within_band(table: QuoteTable, row: Row, spread: Amount | None) -> Amount | None:
    """The middle of the bid and the ask, where the spread is missing or lies outside them."""
    bid, ask = (table.readable(row, table.column(edge)) for edge in ("bid", "ask"))
    if not bid or not ask or bid.unit != ask.unit or not 0 < bid.digits <= ask.digits:
        return spread
    if spread and spread.digits:
        unit = spread.unit or bid.unit or "decimal"
        is_comparable = bool(spread.unit) == bool(bid.unit)
        if not is_comparable or bid.value(unit) <= spread.value(unit) <= ask.value(unit):
            return spread
    if spread:
        table.differ(f"The spread in row {row.number} is outside its bid and ask, whose middle was used.")
    return Amount((bid.digits + ask.digits) / 2, bid.unit)


def _curve(table: QuoteTable, name: str, pillars: dict[float, _Pillar], unit: str) -> dict[str, Any]:
    tenors = sorted(pillars)
    curve = {"name": name, "tenors": tenors, "spreads": [pillars[each].spread.value(unit) for each in tenors]}
    recoveries = [pillar.recovery for pillar in pillars.values() if pillar.recovery is not None]
    if len(set(recoveries)) > 1:
        table.warn("recoveries_differ", f"The rows of {name:.60} differ in recovery, so the first is used.")
    recovery, given = next(iter(recoveries), table.options.recovery), table.options.recovery
    if given not in (None, recovery):
        table.differ("options.recovery only fills gaps, so the file's own recoveries were kept.")
    return curve if recovery is None else curve | {"recovery": recovery}
