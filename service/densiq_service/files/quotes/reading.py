"""The quotes in a table, one by one, whatever its layout."""

import re
from dataclasses import dataclass, replace
from decimal import Decimal

from densiq.base.errors import InputError
from densiq_service.files.grids import Row
from densiq_service.files.quotes import slots
from densiq_service.files.quotes.expiries import Expiries
from densiq_service.files.quotes.slots import Slot
from densiq_service.files.quotes.table import QuoteTable
from densiq_service.files.spellings import contracts, numbers
from densiq_service.files.spellings.contracts import Contract
from densiq_service.files.spellings.numbers import Amount, UnreadableError
from densiq_service.files.tables import headers
from densiq_service.files.tables.headers import Column

# Chicago's prices: 23'4 is in eighths, and 1'23 in sixty-fourths.
_TICKS = re.compile(r"(\d{0,4})(?:'|(?<=\d)-)([0-7]|[0-5]\d|6[0-3])[AB]?", re.ASCII)


@dataclass(frozen=True, slots=True, kw_only=True)
class Quote:
    """As written. A `strike` of None is at the money. `has_band` means that it has bid and ask columns.

    `last` is a last, settlement or mark price, and `vol` the one that the file states beside a price.
    """

    row: Row
    labels: tuple[str, ...]
    contract: Contract
    term: str
    expiry: float
    strike: Amount | None
    side: str | None
    mid: Amount | None
    bid: Amount | None
    ask: Amount | None
    last: Amount | None
    vol: Amount | None
    has_band: bool


def read_quotes(table: QuoteTable) -> tuple[str | None, list[Quote]]:
    """What the quotes measure (`vol` or None where the table does not say), and the quotes."""
    if table.layout in ("long", "symbols"):
        measure, found = slots.long_slots(table)
    else:
        role = "at_strike" if table.layout == "strikes_across" else "at_time"
        heads = [column for column in table.columns if column.role == role]
        level = table.column("atm_vol")
        if level and role == "at_strike" and not any(_is_central(each.head) for each in heads):
            heads.append(replace(level, head="atm"))
        found = [Slot(what=f"under {each.head}", edges={"mid": each}, head=each) for each in heads]
        measure = None
    reader, quotes = _Reader(table, found), []
    for row in table.rows:
        for slot in found:
            with table.skipping(row.number, slot.what):
                quotes.append(reader.quote(row, slot))
    if not (given := table.options.quote_type):
        return _stated(table, measure), quotes
    if measure not in (None, "vol", given):
        table.overridden("quote_type", f"header, which says {measure}")
    return given, quotes


def _is_central(head: str) -> bool:
    return head in ("atm", "atmf") or any(not each.digits for each in numbers.readings(head).values())


def _stated(table: QuoteTable, measure: str | None) -> str | None:
    """Where the headers leave the kind of quote open, a column or a title may state it."""
    if measure not in (None, "vol"):
        return measure
    cells = {table.text(row, "kind", "side") for row in table.rows}
    stated = {headers.measure_in(headers.words(cell[:40])) for cell in cells} - {None, "vol"}
    if len(stated) > 1:
        raise InputError("file", "must hold one kind of quote, but its rows state several: split it")
    if stated:
        return stated.pop()
    titled = headers.measure_in([*table.title_words(), *headers.words(table.sheet)])
    return titled if titled in ("normal_vol", "black_vol") else measure


class _Reader:
    def __init__(self, table: QuoteTable, found: list[Slot]) -> None:
        self._table = table
        self._expiries = Expiries(table, [slot.symbol for slot in found if slot.symbol])
        quoted = [column for slot in found for column in (*slot.edges.values(), *slot.lasts)]
        cells = (row.cell(column.index) for row in table.rows[:200] for column in quoted)
        self._has_ticks = any(cell[:1].isdigit() and _TICKS.fullmatch(cell) for cell in cells)
        if self._has_ticks:
            table.warn("unit_assumed", "Prices such as 23'4 were read in eighths, and such as 1'23 in 64ths.")

    def quote(self, row: Row, slot: Slot) -> Quote:
        table = self._table
        name, *others = table.labels(row)
        contract = contracts.contract(row.cell(slot.symbol.index)) if slot.symbol else None
        labels = (contract.root if contract else name, *others)
        contract = contract or Contract(root=name.upper().lstrip("^$"))
        mid, bid, ask = (self._amount(row, slot.edges.get(edge)) for edge in slots.EDGES)
        last = self._last(row, slot)
        if not (mid or bid or ask or last):
            raise UnreadableError("no quote")
        strike = self._strike(row, slot, contract)
        if slot.head and table.layout == "expiries_across":
            term, expiry = table.term(slot.head.head, table.header)
        else:
            term, expiry = self._expiries.term(row, contract)
        return Quote(
            row=row,
            labels=labels,
            contract=contract,
            term=term,
            expiry=expiry,
            strike=strike,
            side=self._side(row, slot, contract),
            mid=mid,
            bid=bid,
            ask=ask,
            last=last,
            vol=table.readable(row, slot.vol),
            has_band="bid" in slot.edges and "ask" in slot.edges,
        )

    def _amount(self, row: Row, column: Column | None) -> Amount | None:
        text = row.cell(column.index) if column else ""
        if self._has_ticks and (ticks := _TICKS.fullmatch(text)):
            return Amount(int(ticks[1] or 0) + Decimal(ticks[2]) / 8 ** len(ticks[2]), None)
        if marked := slots.MARKED.fullmatch(text):
            return numbers.amount(marked[1], mark="point", row=row.number)
        return self._table.amount(row, column)

    def _last(self, row: Row, slot: Slot) -> Amount | None:
        for column in slot.lasts:
            try:
                if (found := self._amount(row, column)) and found.digits > 0:
                    return found
            except (UnreadableError, InputError):
                continue  # Where this is the quote itself, reading that reports it.
        return None

    def _strike(self, row: Row, slot: Slot, contract: Contract) -> Amount | None:
        table = self._table
        column = table.column("strike", "offset", "moneyness")
        across = slot.head if table.layout == "strikes_across" else None
        text = across.head if across else row.cell(column.index) if column else ""
        spelt = numbers.plain(text)
        if spelt in ("atm", "atmf"):
            return None
        if spelt.startswith("atm"):
            strike = numbers.amount(spelt.lstrip("atmf"), mark=table.mark, row=row.number)
        elif across:
            strike = numbers.amount(text, mark=table.mark, row=table.header.number)
        elif (digits := slots.split_strike(text)[0]) != text:
            mark = "point" if re.search(r"\dd\d", spelt) else table.mark
            strike = numbers.amount(
                digits, mark=mark or numbers.decimal_mark([digits], default=None), row=row.number
            )
        else:
            strike = table.amount(row, column)
        if strike and contract.strike and abs(strike.digits / (contract.strike.digits or 1) - 1) > 1e-6:
            table.differ(
                f"The strike {strike.digits} is not its symbol's, {contract.strike.digits}, which was used."
            )
        if (strike := contract.strike or strike) is None:
            raise UnreadableError("no strike")
        return strike

    def _side(self, row: Row, slot: Slot, contract: Contract) -> str | None:
        table = self._table
        stated = slot.side or slots.stated_side(table, row)
        if stated and contract.side and stated != contract.side:
            table.differ(
                f"Row {row.number} says {stated}, but its symbol says {contract.side}, which was used."
            )
        side, given = contract.side or stated, table.options.option_type
        if side and given and side != given:
            table.differ("options.option_type only fills gaps, so the file's own types were kept.")
        return side or given
