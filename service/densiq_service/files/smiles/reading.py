"""The steps from a table to its smiles."""

from densiq_service.files.grids import Grid
from densiq_service.files.quotes import vol_spreads
from densiq_service.files.quotes.finding import find_table
from densiq_service.files.quotes.reading import read_quotes
from densiq_service.files.quotes.table import QuoteTable
from densiq_service.files.smiles import vol_checks
from densiq_service.files.smiles.bodies import Completed, completed
from densiq_service.files.smiles.conventions import reading_of
from densiq_service.files.smiles.gathering import gather


def read_smiles(grid: Grid, table: QuoteTable) -> tuple[QuoteTable, list[Completed]]:
    """If the quotes show that times read as years are in another unit, the table is read again."""
    found = _smiles(table)
    if guess := table.guessed_years:
        other = vol_checks.other_time_unit(found)
        if other and (again := find_table(grid, table.options.model_copy(update={"time_unit": other.unit}))):
            table, found = again, _smiles(again)
            detail = f"Times were read as {other.unit}, since {other.evidence}: see options.time_unit."
            table.warn("unit_assumed", detail)
        elif guess.doubt and not vol_checks.bear_out_years(table, found):
            table.warn("unit_assumed", guess.doubt)
    vol_checks.check(table, found)
    return table, found


def _smiles(table: QuoteTable) -> list[Completed]:
    measure, quotes = read_quotes(table)
    if measure != "price":
        quotes = vol_spreads.outright(table, quotes)
    if not quotes:
        return []
    reading = reading_of(table, measure, quotes)
    return completed(table, gather(table, quotes, reading), reading)
