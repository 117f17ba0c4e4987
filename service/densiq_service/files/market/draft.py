"""A market's body, while its tables are being read."""

from dataclasses import dataclass, field
from datetime import date
from typing import Any

from densiq_service.files.spellings.numbers import UnreadableError
from densiq_service.files.tables.table import Table

Body = dict[str, Any]


@dataclass
class Draft:
    today: date
    body: Body = field(default_factory=dict)

    def part(self, *path: str) -> Body:
        """The object at this path, which is added if need be."""
        found = self.body
        for name in path:
            found = found.setdefault(name, {})
        return found

    def sole_currency(self, table: Table, name: str) -> str:
        """For a name that states none: the option's, or else the only one that has curves."""
        if table.options.currency:
            return table.options.currency
        named = {each[:3] for each in self.body.get("curves", ()) if each[3:4] == "-"}
        if len(named) != 1:
            raise UnreadableError(f"{name:.60} has no currency: add a column, or set options.currency")
        currency: str = named.pop()
        table.warn(
            "convention_assumed",
            f"The currency was taken to be the curves', {currency}: see options.currency.",
        )
        return currency


def state(part: dict[Any, Any], key: Any, value: Any, what: str) -> None:
    """A fact may be given twice, but not in two ways."""
    if value is not None and part.setdefault(key, value) != value:
        raise UnreadableError(f"{what:.100} is given as both {part[key]!r:.40} and {value!r:.40}")
