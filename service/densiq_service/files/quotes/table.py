"""A table of options or CDS: when its quotes were taken, and how long its terms are."""

import re
from dataclasses import dataclass, field
from datetime import datetime, time, tzinfo
from functools import cached_property

from densiq.base.errors import InputError
from densiq_service.files.grids import Row
from densiq_service.files.quotes import time_units
from densiq_service.files.schemas import ImportOptions
from densiq_service.files.spellings import clocks, dates, numbers
from densiq_service.files.spellings.clocks import Moment
from densiq_service.files.spellings.numbers import UnreadableError
from densiq_service.files.tables.headers import Column, Layout
from densiq_service.files.tables.table import Table

_DATED_TITLE = re.compile(r"\b(?:date|as of|as at|asof)\b[ :=]*(.+)", re.IGNORECASE)


@dataclass(kw_only=True)
class QuoteTable(Table):
    layout: Layout
    _count_units: dict[int, str] = field(default_factory=dict)
    _nows: dict[tuple[str, str], Moment | None] = field(default_factory=dict)
    # Times that were read as years by their size alone. The quotes may bear that out, or overturn it.
    guessed_years: time_units.Guess | None = None

    def moment(self, text: str, row: Row, column: Column | None = None) -> Moment | None:
        day = self.day(text, row)
        return Moment(day, self._clock(text, column)) if day else None

    def clock(self, row: Row, role: str) -> time | None:
        return self._clock(self.text(row, role), self.column(role))

    def _clock(self, text: str, column: Column | None) -> time | None:
        found = clocks.clock(text)
        return found and clocks.zoned(found, clocks.zone(column.zone) if column else None, self.zone)

    @cached_property
    def zone(self) -> tzinfo | None:
        """Of times that carry none: the option's, or that of a title such as `All times CET`."""
        if self.options.time_zone:
            return clocks.zone(self.options.time_zone)
        found = self.title_words()
        named = [word for word in found if word in clocks.ZONE_WORDS]
        return clocks.zone(named[0]) if named and "times" in found else None

    def given_clock(self, option: str, stated: time | None) -> time | None:
        """The option's time of day, or else the file's."""
        given = clocks.clock(getattr(self.options, option) or "")
        if given and stated and (given.hour, given.minute) != (stated.hour, stated.minute):
            self.overridden(option, f"{stated:%H:%M}")
        return clocks.zoned(given, self.zone, stated.tzinfo if stated else None) if given else stated

    def term(self, text: str, row: Row, *, unit: str | None = None) -> tuple[str, float]:
        """The usual spelling of a tenor, a date or a count of `unit`, and the years."""
        if found := dates.tenor(text):
            label, years = found
        elif end := self.day(text, row):
            today = self.required_now(row, needed_by=text).day
            if end <= today:
                raise UnreadableError(f"{end} is not after the valuation date, {today}")
            label, years = end.isoformat(), (end - today).days / dates.DAYS_A_YEAR
        elif numbers.readings(text) and (count := numbers.amount(text, mark=self.mark, row=row.number)):
            unit = unit if unit in dates.PER_YEAR else "years"
            years = count.value() / dates.PER_YEAR[unit]
            label = f"{count.value():.10g}{'min' if unit == 'minutes' else unit[0].upper()}"
        else:
            raise UnreadableError(f"{text!r:.40} is not a date, a tenor or a number of years")
        if not 0 < years <= dates.MOST_YEARS:
            raise UnreadableError(f"{text!r:.40} must be above 0 and at most {dates.MOST_YEARS} years")
        return label, years

    def count_unit(self, column: Column) -> str:
        """Of a column of times, from its header, the option, or else the numbers that it holds."""
        if stated := column.unit or self.options.time_unit:
            return stated
        if column.index not in self._count_units:
            self._count_units[column.index] = self._guessed_unit(column)
        return self._count_units[column.index]

    def _guessed_unit(self, column: Column) -> str:
        rows = [row for row in self.rows if not dates.readings(row.cell(column.index))]
        counts = {each.value() for row in rows if (each := self.readable(row, column)) and each.digits > 0}
        is_long_dated = self.layout.startswith("cds") or bool(column.role != "tenor" and self.column("tenor"))
        guess = time_units.guess(counts, is_long_dated=is_long_dated)
        if counts and guess.unit == "years" and not is_long_dated:
            self.guessed_years = guess
        elif guess.doubt:
            self.warn("unit_assumed", guess.doubt)
        return guess.unit

    def now(self, row: Row) -> Moment | None:
        """When the row's quotes were taken."""
        if (key := (self.text(row, "date"), self.text(row, "clock"))) not in self._nows:
            self._nows[key] = self._now(row)
        return self._nows[key]

    def required_now(self, row: Row, *, needed_by: str) -> Moment:
        if now := self.now(row):
            return now
        rule = f"is required, since row {row.number} has no date from which to count {needed_by!r:.40}"
        raise InputError("options.valuation_date", rule)

    def _now(self, row: Row) -> Moment | None:
        given = self.options.valuation_date
        try:
            now = self._stated_now(row)
        except InputError:
            if given is None:
                raise
            now = None
        if given is not None:
            day = datetime.fromisoformat(given).date()
            if now and now.day != day:
                self.overridden("valuation_date", f"date, {now.day}")
            clock = self._clock(given, None) or (now.clock if now and now.day == day else None)
            now = Moment(day, clock or (None if now else self.clock(row, "clock")))
        if now and (traded := self.last_trade) and (traded.day - now.day).days > 1:
            self.differ(f"The file has a trade on {traded.day}, after the valuation date, {now.day}.")
        return now and Moment(now.day, self.given_clock("valuation_time", now.clock))

    def _stated_now(self, row: Row) -> Moment | None:
        stamps = [each for each in self.columns if each.role in ("date", "clock")]
        stamps.sort(key=lambda each: (each.role != "date", each.rank))
        found = [each for column in stamps if (each := self.moment(row.cell(column.index), row, column))]
        now = found[0] if found else self._titled_now
        if now is None:
            return None
        timed = [each.clock for each in found if each.day == now.day and each.clock]
        timed.sort(key=clocks.is_midnight)
        return Moment(now.day, self.clock(row, "clock") or (timed[0] if timed else now.clock))

    @cached_property
    def _titled_now(self) -> Moment | None:
        for title in self.titles:
            line = " ".join(title.cells)[:200]
            dated = _DATED_TITLE.search(line)
            if re.search("expir|matur|calls|puts", line[: dated.start()] if dated else line, re.IGNORECASE):
                continue  # its date is another one
            texts = [dated[1]] if dated else []
            if not re.search("expir|matur", line, re.IGNORECASE):
                texts += [*title.cells, " ".join(title.cells[:2])]
            for text in texts:
                if not numbers.readings(text) and (now := self.moment(text, title)):
                    if self.options.valuation_date is None:
                        detail = f"The valuation date is {now.day}, from row {title.number}."
                        self.warn("date_from_title", f"{detail} For another, set options.valuation_date.")
                    return now
        return None

    def traded(self, row: Row) -> Moment | None:
        """When the row's option last traded."""
        try:
            return self.moment(self.text(row, "traded"), row, self.column("traded"))
        except InputError:
            return None

    @cached_property
    def last_trade(self) -> Moment | None:
        """A futures exchange means the last day of trading by the same words, and gives it no time."""
        found = [each for row in self.rows if (each := self.traded(row))] if self.column("traded") else []
        timed = [each for each in found if each.clock]
        return max(timed, key=lambda each: (each.day, f"{each.clock:%H%M%S}"), default=None)


def check_times(options: ImportOptions) -> None:
    try:
        if (text := options.valuation_date) is not None:
            datetime.fromisoformat(text)
    except ValueError:
        raise InputError(
            "options.valuation_date", f"must be written as 2026-01-30, got {text!r:.60}"
        ) from None
    for name in ("valuation_time", "expiry_time"):
        text = getattr(options, name)
        if text is not None and not (clocks.CLOCK.fullmatch(text) and clocks.clock(text)):
            raise InputError(f"options.{name}", f"must be written as 16:00 or 16:00 ET, got {text!r:.60}")
    if options.time_zone is not None and not clocks.zone(options.time_zone):
        rule = f"must be a zone such as UTC, ET or Europe/Berlin, got {options.time_zone!r:.60}"
        raise InputError("options.time_zone", rule)
