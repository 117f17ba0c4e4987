"""A grid under its header, read by the role of each column."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property
from typing import Any

from densiq.base.checkpoints import checkpoint
from densiq.base.errors import InputError, Notice
from densiq_service.files.grids import Row, check_label
from densiq_service.files.schemas import ImportOptions
from densiq_service.files.spellings import dates, numbers
from densiq_service.files.spellings.numbers import Amount, UnreadableError
from densiq_service.files.tables import headers
from densiq_service.files.tables.headers import Column

_NAMES_SHOWN = 20
_FAULTS_SHOWN = 3
_SPOT_TITLE = re.compile(r"\b(?:spot|last|underlying)(?: price)?[ :=]*([\d.,]*)$", re.IGNORECASE)


@dataclass(kw_only=True)
class Table:
    """Also keeps the record of what was left out or assumed."""

    options: ImportOptions
    sheet: str
    titles: list[Row]
    header: Row
    columns: list[Column]
    rows: list[Row]
    mark: str | None
    orders: set[str]
    skipped: list[tuple[int, str]] = field(default_factory=list)
    notices: dict[Notice, None] = field(default_factory=dict)
    _best: dict[tuple[str, ...], Column | None] = field(default_factory=dict)
    _amounts: dict[tuple[str, type], Amount | None] = field(default_factory=dict)
    _days: dict[str, date | None] = field(default_factory=dict)

    def warn(self, code: str, detail: str) -> None:
        self.notices[Notice(code, detail)] = None

    def differ(self, detail: str) -> None:
        """Two parts of the file disagree. A fault in every row is reported a few times only."""
        if sum(notice.code == "sources_differ" for notice in self.notices) < _NAMES_SHOWN:
            self.warn("sources_differ", detail)

    def overridden(self, option: str, what: str) -> None:
        """Once for each option."""
        start = f"options.{option} overrides"
        if not any(notice.detail.startswith(start) for notice in self.notices):
            self.warn("option_overrides", f"{start} the file's {what}.")

    def skipped_rows(self, prefix: str = "") -> list[dict[str, Any]]:
        """The reply's entries, one for each row."""
        by_row: dict[int, dict[str, None]] = {}
        for row, detail in self.skipped:
            by_row.setdefault(row, {})[detail] = None
        return [{"row": row, "detail": prefix + "; ".join(by_row[row])} for row in sorted(by_row)]

    def set_columns(self, columns: list[Column]) -> None:
        self.columns = columns
        self._best.clear()

    @contextmanager
    def skipping(self, row: int, what: str = "") -> Iterator[None]:
        """Report the row, and go on, if the block finds it unreadable."""
        checkpoint()
        try:
            yield
        except UnreadableError as error:
            self.skipped.append((row, f"{what}: {error}" if what else str(error)))

    def column(self, *roles: str) -> Column | None:
        """The best column of the first of these roles that has one."""
        if roles not in self._best:
            found = [column for column in self.columns if column.role in roles]
            self._best[roles] = min(found, key=lambda each: (roles.index(each.role), each.rank), default=None)
        return self._best[roles]

    def text(self, row: Row, *roles: str) -> str:
        column = self.column(*roles)
        return row.cell(column.index) if column else ""

    def amount(self, row: Row, column: Column | None) -> Amount | None:
        """In the cell's own unit, or else its header's."""
        if column is None:
            return None
        text = row.cell(column.index)
        if (key := (text, type(text))) not in self._amounts:  # most cells repeat another
            checkpoint()
            self._amounts[key] = numbers.amount(text, mark=self.mark, row=row.number)
        found = self._amounts[key]
        if found and not found.unit and column.unit in numbers.EXPONENTS:
            return Amount(found.digits, column.unit)
        return found

    def readable(self, row: Row, column: Column | None) -> Amount | None:
        """For evidence, which an unreadable or ambiguous cell does not give."""
        try:
            return self.amount(row, column)
        except (UnreadableError, InputError):
            return None

    def day(self, text: str, row: Row) -> date | None:
        if text not in self._days:
            self._days[text] = dates.day(text, orders=self.orders, where=f"row {row.number}")
        return self._days[text]

    @cached_property
    def titled_spot(self) -> float | None:
        """As in `Spot: 101.5`, in one cell or two."""
        for title in self.titles:
            for cell, following in zip(title.cells, [*title.cells[1:], ""], strict=True):
                if found := _SPOT_TITLE.search(cell[:200]):
                    readings = numbers.readings(found[1] or following)
                    amount = readings.get(self.mark or "point") or next(iter(readings.values()), None)
                    if amount and not amount.unit and 0 < amount.digits < numbers.LARGEST:
                        return amount.value()
        return None

    def labels(self, row: Row) -> list[str]:
        texts = [self.text(row, role) for role in ("name", "tier", "currency", "clause")]
        if len(row.cells) > 1:  # a lone cell may be a disclaimer
            check_label(max(texts, key=len), row)
        return [" ".join(text.split()) for text in texts]

    def title_words(self) -> list[str]:
        cells = [cell for row in self.titles for cell in row.cells]
        return [word for cell in cells for word in headers.words(cell[:200])]


def listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - _NAMES_SHOWN} more" if len(names) > _NAMES_SHOWN else ""
    return ", ".join(f"{name:.60}" for name in names[:_NAMES_SHOWN]) + more


def nothing_usable(skipped: list[dict[str, Any]]) -> InputError:
    faults = [
        f"row {each['row']}: {each['detail']:.200}" for each in skipped if "the header" not in each["detail"]
    ]
    return InputError("file", f"has no usable row ({'; '.join(faults[:_FAULTS_SHOWN]) or 'only a header'})")
