"""The time to each option's expiry, from dates, clocks, symbols and counts, checked against each other."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, date, datetime, time
from functools import cached_property
from typing import NamedTuple

from densiq.base.errors import InputError
from densiq_service.files.grids import Row, Stored
from densiq_service.files.quotes.table import QuoteTable
from densiq_service.files.spellings import clocks, contracts, dates, numbers
from densiq_service.files.spellings.clocks import Moment
from densiq_service.files.spellings.contracts import Contract
from densiq_service.files.spellings.dates import DAYS_A_YEAR, PER_YEAR
from densiq_service.files.spellings.numbers import UnreadableError
from densiq_service.files.tables.headers import Column

# A vol is out by half of the time's relative error. Beyond this many days, 8 hours are under 0.6% of it.
_HOURS_MATTER = 30
# Within this many days, quotes that are not the day's last are out by 5% of the vol or more.
_HOURS_DECIDE = 3
_USUAL_CLOSE = time(16)
_SAMPLED_ROWS = 200
_TIMING_ROLES = ("expiry", "count", "maturity", "tenor", "date", "clock", "expiry_clock")


class Term(NamedTuple):
    label: str
    years: float


class Expiries:
    """Reads a table's expiries. `symbols` are its columns of contracts' symbols."""

    def __init__(self, table: QuoteTable, symbols: Sequence[Column]) -> None:
        self._table, self._symbols = table, symbols
        self._count = table.column("count")
        self._main = table.column("expiry", "maturity", "tenor")
        if self._count and not table.column("expiry") and not self._holds_dates(self._main):
            self._main = self._count
        tail = table.column("tenor", "maturity")
        self._tail = None if tail is self._main else tail
        self._timing = [each.index for each in table.columns if each.role in _TIMING_ROLES]
        self._terms: dict[tuple[object, ...], Term] = {}
        self._settle_date_order()

    def term(self, row: Row, contract: Contract) -> Term:
        """Labelled with the swap's tenor too, if there is one."""
        key = (contract.root, contract.day, *map(row.cell, self._timing))  # most rows repeat another's
        if key not in self._terms:
            self._terms[key] = self._with_tenor(row, contract)
        return self._terms[key]

    def _with_tenor(self, row: Row, contract: Contract) -> Term:
        text, *tails = self._parts(row.cell(self._main.index) if self._main else "")
        term = self._option_term(text, row, contract)
        tail = tails[0] if tails else row.cell(self._tail.index) if self._tail else ""
        if not tail or (contract.day and not tails):
            return term
        with suppress(UnreadableError):  # It is only a label.
            tail = self._table.term(tail, row, unit=self._tail.unit if self._tail else None)[0]
        return term._replace(label=f"{term.label}x{tail}")

    @staticmethod
    def _parts(text: str) -> list[str]:
        """As in 5Yx10Y."""
        parts = re.split(r" ?[x\u00d7] ?", text, maxsplit=1, flags=re.IGNORECASE)
        return parts if len(parts) > 1 else [text]

    def _option_term(self, text: str, row: Row, contract: Contract) -> Term:
        table = self._table
        end = self._end(text, row, contract)
        counted = self._count if end and self._holds_number(row, self._count) else None
        if self._holds_number(row, self._main) and not dates.readings(text):
            counted = self._main
        if end and (not counted or table.now(row)):
            term = self._until(end, row, contract, counted)
        elif counted:
            term = self._counted(row, counted, end)
        elif text and not dates.month(text):
            term = Term(*table.term(text, row))
        else:
            return self._given(text, row, contract)
        if table.options.expiry is not None:
            self._compare_with_given(term, row, contract)
        return term

    def _end(self, text: str, row: Row, contract: Contract) -> Moment | None:
        """A symbol's date has one spelling, so it is the better evidence."""
        table = self._table
        stated = table.moment(text, row, self._main)
        if stated and contract.day and stated.day != contract.day:
            is_zone_apart = stated.clock and abs((stated.day - contract.day).days) == 1
            if not is_zone_apart or clocks.is_midnight(stated.clock or time()):
                table.differ(f"The expiry {stated.day} is not its symbol's, {contract.day}, which was used.")
                return Moment(contract.day)
        if stated:
            return stated
        if contract.day:
            return Moment(contract.day)
        if contract.root in contracts.EUREX_INDICES and (month := dates.month(text)):
            table.warn("time_assumed", "Expiries given as months were taken to be their third Fridays.")
            return Moment(dates.third_friday(month))
        return None

    def _until(self, end: Moment, row: Row, contract: Contract, counted: Column | None) -> Term:
        table = self._table
        start = table.required_now(row, needed_by=str(end.day))
        whole_days = (end.day - start.day).days
        timed = self._days_by_clock(start, end, row, contract)
        days = whole_days if timed is None else timed
        if counted and (stated := self._checked_count(row, counted, days, end.day)) and timed is None:
            days = stated
        elif timed is None and whole_days == 0:
            raise UnreadableError(
                f"{end.day} is not after the valuation date, and no time is given: set options.valuation_time"
            )
        elif timed is None and 0 < whole_days <= _HOURS_DECIDE:
            advice = (
                "If the quotes are not from the time of day at which it expires, set options.valuation_time."
            )
            table.warn("time_assumed", f"Whole days were counted to {end.day}. {advice}")
        if days <= 0 and whole_days == 0:
            raise UnreadableError(f"it expired on {end.day} before it was quoted: see options.expiry_time")
        if days <= 0:
            raise UnreadableError(f"{end.day} is not after the valuation date, {start.day}")
        if days > dates.MOST_YEARS * DAYS_A_YEAR:
            raise UnreadableError(f"{end.day} must be at most {dates.MOST_YEARS} years away")
        return Term(end.day.isoformat(), days / DAYS_A_YEAR)

    def _days_by_clock(self, start: Moment, end: Moment, row: Row, contract: Contract) -> float | None:
        """None where whole days are all that is known."""
        table, usual = self._table, contract.expiry_clock(end.day)
        whole_days = (end.day - start.day).days
        began = start.clock
        if began and clocks.is_midnight(began) and contract.market != "coins":
            began = None
        if not began and whole_days == 0 and (traded := table.last_trade) and traded.day == start.day:
            began = traded.clock
            table.warn(
                "time_assumed", "The quotes are timed by the latest trade: see options.valuation_time."
            )
        if not began or whole_days < -1:
            return None
        ends = self._expiry_clock(end, row)
        if not ends and not usual and whole_days > _HOURS_MATTER:
            return None
        if not ends:
            ends = usual or clocks.zoned(_USUAL_CLOSE, table.zone)
            if not usual and whole_days == 0 and began.tzinfo is UTC and not table.zone:
                raise InputError(
                    "options.expiry_time", f"is required, since row {row.number} expires that day"
                )
            when = f"{ends:%H:%M} {ends.tzinfo or 'on the clock of the quotes'}"
            table.warn("time_assumed", f"Options were taken to expire at {when}: see options.expiry_time.")
        if (began.tzinfo is None) != (ends.tzinfo is None):
            home = usual.tzinfo if usual else began.tzinfo or ends.tzinfo
            began, ends = clocks.zoned(began, home), clocks.zoned(ends, home)
            table.warn("time_assumed", f"Times without a zone were read as {home}: see options.time_zone.")
        return clocks.days_between(datetime.combine(start.day, began), datetime.combine(end.day, ends))

    def _expiry_clock(self, end: Moment, row: Row) -> time | None:
        table = self._table
        stated = table.clock(row, "expiry_clock") or end.clock
        if stated and clocks.is_midnight(stated):
            stated = None
        return table.given_clock("expiry_time", stated)

    def _checked_count(self, row: Row, column: Column, days: float, end: date) -> float | None:
        """The days in a count that agrees with the dates, if it holds a part of a day that they lack."""
        table = self._table
        try:
            amount = table.amount(row, column)
        except UnreadableError:
            return None
        if amount is None:
            return None
        count, given = amount.value(), column.unit or table.options.time_unit
        units = [given] if given in PER_YEAR else ["days", "years", "business_days", "months", "hours"]
        for unit in units:
            stated = count * DAYS_A_YEAR / PER_YEAR[unit]
            # Counts are rounded, may include both ends, and may be of years of 360 or 365.25 days.
            slack = max(
                1.0, 0.5 * 10.0 ** int(amount.digits.as_tuple().exponent) * DAYS_A_YEAR / PER_YEAR[unit]
            )
            if unit == "years" and count.is_integer():
                slack = 1.0
            if abs(stated - days) <= slack + 0.02 * days + (3 if unit == "business_days" else 0):
                is_finer = unit == "hours" or (unit == "days" and not count.is_integer())
                return stated if is_finer or (days == 0 and unit == "years") else None
        name = table.header.cell(column.index)
        table.differ(f"The column {name!r} is not the time to {end}, {days:.0f} days. The dates were used.")
        return None

    def _counted(self, row: Row, column: Column, end: Moment | None) -> Term:
        table = self._table
        unit = column.unit or table.options.time_unit or self._unit_by_dates or table.count_unit(column)
        label, years = table.term(row.cell(column.index), row, unit=unit)
        return Term(end.day.isoformat() if end else label, years)

    @cached_property
    def _unit_by_dates(self) -> str | None:
        """Without a valuation date, two expiries still show how fast their count grows."""
        column = self._count or self._main
        pairs = {
            (day, amount.value())
            for row in self._table.rows
            if (day := self._symbol_day(row) or self._stated_day(row))
            and (amount := self._table.readable(row, column))
        }
        if len({day for day, _ in pairs}) < 2:
            return None
        (first, low), (last, high) = min(pairs), max(pairs)
        per_year = (high - low) * DAYS_A_YEAR / (last - first).days
        return next((unit for unit, each in PER_YEAR.items() if 0.85 < per_year / each < 1.15), None)

    def _given(self, text: str, row: Row, contract: Contract) -> Term:
        table, given = self._table, self._table.options.expiry
        if text and (given is None or len(self._months) > 1):
            raise UnreadableError(f"{text!r:.40} has no day: give dates, or one month and options.expiry")
        if given is None and self._main:
            raise UnreadableError("no expiry")
        if given is None:
            rule = "is required, since the file has no expiry: give years, 6M or a date"
            raise InputError("options.expiry", rule)
        try:
            if isinstance(given, str) and (end := table.moment(given, row)):
                return self._until(end, row, contract, None)
            return Term(*table.term(Stored(given), row, unit="years"))
        except UnreadableError as error:
            raise InputError("options.expiry", f"cannot be used: {error}") from None

    def _compare_with_given(self, term: Term, row: Row, contract: Contract) -> None:
        try:
            agrees = abs(self._given("", row, contract).years - term.years) * DAYS_A_YEAR <= 1
        except InputError:
            agrees = False
        if not agrees:
            self._table.differ("options.expiry only fills gaps, so the file's other expiries were kept.")

    @cached_property
    def _months(self) -> set[date | None]:
        texts = {row.cell(self._main.index) for row in self._table.rows} if self._main else set()
        return {dates.month(text) for text in texts} - {None}

    def _settle_date_order(self) -> None:
        """Symbols, or a count of days, show how a date such as 03/04/26 is meant."""
        table = self._table
        if not self._main or table.options.date_order:
            return
        for row in table.rows[:_SAMPLED_ROWS]:
            ends = dates.readings(row.cell(self._main.index))
            starts = dates.readings(table.text(row, "date"))
            count, fitting = table.readable(row, self._count), set()
            for order in table.orders:
                end, start = (each.get(order) or each.get("any") for each in (ends, starts))
                is_counted = end and start and count and abs((end - start).days - count.value()) <= 1
                if end and (end == self._symbol_day(row) or is_counted):
                    fitting.add(order)
            table.orders = fitting or table.orders

    def _symbol_day(self, row: Row) -> date | None:
        found = contracts.contract(row.cell(self._symbols[0].index)) if self._symbols else None
        return found.day if found else None

    def _stated_day(self, row: Row) -> date | None:
        return self._table.day(row.cell(self._main.index), row) if self._main else None

    def _holds_dates(self, column: Column | None) -> bool:
        rows = self._table.rows[:_SAMPLED_ROWS]
        return column is not None and any(dates.readings(row.cell(column.index)) for row in rows)

    @staticmethod
    def _holds_number(row: Row, column: Column | None) -> bool:
        text = row.cell(column.index) if column else ""
        return bool(numbers.readings(text)) and not dates.month(text)
