"""Indices, currency pairs and other names, as people write them."""

import re
import unicodedata

from densiq.market.indices import INDICES
from densiq_service.files.tables.table import Table

_OVERNIGHT = {name[4:].lower(): name for name, index in INDICES.items() if index.tenor is None}
_OVERNIGHT |= {"ester": "EUR-ESTR", "tonar": "JPY-TONA"}
_CURRENCIES = "|".join(sorted({index.currency.lower() for index in INDICES.values()}))
_MONTHS = r"(1|3|6|12) ?m(?:onths?)?"
_EURIBOR = f"euribor ?{_MONTHS}|{_MONTHS} ?(?:eur )?euribor"
_INDEX = re.compile(rf"\b(?:(?:{_CURRENCIES}) ?)?(?:({'|'.join(_OVERNIGHT)})|{_EURIBOR})\b")
_PAIR = re.compile(r"([A-Z]{3})[/ _-]?([A-Z]{3})(?: CURNCY)?")


def index_of(text: str) -> str | None:
    """The standard index that the whole text names, as `6M Euribor` does."""
    found = _INDEX.fullmatch(_spelt(text))
    return _name(found) if found else None


def indices_in(text: str) -> set[str]:
    return {_name(found) for found in _INDEX.finditer(_spelt(text))}


def pair_of(text: str) -> str | None:
    found = _PAIR.fullmatch(key_of(text).upper())
    return found[1] + found[2] if found else None


def key_of(name: str) -> str:
    """What two spellings of one name share."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split()).rstrip(".")


def unify(table: Table) -> None:
    """Give each name its first spelling, so that a stray capital or space does not split a curve in two."""
    for column in filter(None, map(table.column, ("name", "index", "pair", "currency"))):
        spellings: dict[str, str] = {}
        for row in table.rows:
            if text := row.cell(column.index):
                row.cells[column.index] = spellings.setdefault(key_of(text), " ".join(text.split()))


def _spelt(text: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", text[:200].lower().replace("€", "e")))


def _name(found: re.Match[str]) -> str:
    return _OVERNIGHT[found[1]] if found[1] else f"EUR-EURIBOR-{found[2] or found[3]}M"
