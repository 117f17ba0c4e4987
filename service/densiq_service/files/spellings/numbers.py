"""Numbers as people write them: either decimal mark, grouped thousands, % and bp."""

import math
import re
import unicodedata
from collections.abc import Iterable
from decimal import Decimal
from typing import NamedTuple

from densiq.base.errors import InputError
from densiq_service.files.grids import Stored

EXPONENTS = {"decimal": 0, "percent": -2, "bp": -4}
# Far above any strike or price, and small enough that products of a few cannot overflow.
LARGEST = 1e15
_LONGEST = 60
_MISSING = {"", "-", "--", "---", "n/a", "na", "n.a.", "#n/a", "#n/a n/a", "nan", "null", "none", "."}
_MISSING |= {"cab"}  # a cabinet trade, which closes a worthless option
_NUMBER = re.compile(r"([+-]?)([\d.,' ]*\d[.,]?)(e[+-]?\d{1,3})? ?(%|bps?)?", re.ASCII)
_SPELLINGS = {
    "point": re.compile(r"(\d*|[1-9]\d{0,2}(?:[,' ]\d{3})+|[1-9]\d?(?:,\d\d)+,\d{3})(?:\.(\d*))?"),
    "comma": re.compile(r"(\d*|[1-9]\d{0,2}(?:[.' ]\d{3})+)(?:,(\d*))?"),
}
_PLAIN_MARKS = str.maketrans("\u2212\u2013\u2014\u2019", "---'", "€£¥")


class UnreadableError(ValueError):
    """A row or a quote that must be left out. The message says why."""


class Amount(NamedTuple):
    """A number as written, and its unit if it has one."""

    digits: Decimal
    unit: str | None

    def value(self, unit: str = "decimal") -> float:
        """Scaled in decimal, so that 0.95% is the very same float as 0.0095."""
        return float(self.digits.scaleb(EXPONENTS[self.unit or unit]))


def plain(text: str) -> str:
    """Lower case, without typographic spaces and dashes, currency signs or a spreadsheet's text markers."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).translate(_PLAIN_MARKS)
    text = text.replace("$", "").strip().lower()
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text.strip("'")


def is_missing(text: str) -> bool:
    return plain(text) in _MISSING


def readings(text: str) -> dict[str, Amount]:
    """What the text means under each decimal mark that can read it."""
    spelt = plain(text) if len(text) <= _LONGEST else ""
    if spelt.startswith("(") and spelt.endswith(")"):
        spelt = f"-{spelt[1:-1]}"
    elif spelt.endswith("-"):
        spelt = f"-{spelt[:-1]}"
    if not (match := _NUMBER.fullmatch(spelt)):
        return {}
    sign, body, exponent, unit = match.groups("")
    found = {}
    marks = ["point"] if isinstance(text, Stored) else list(_SPELLINGS)
    for mark in marks:
        if parts := _SPELLINGS[mark].fullmatch(body.strip()):
            whole = "".join(filter(str.isdigit, parts[1]))
            digits = Decimal(f"{sign}0{whole}.{parts[2] or ''}{exponent}")
            if math.isfinite(digits):
                found[mark] = Amount(digits, {"": None, "%": "percent"}.get(unit, "bp"))
    return found


def decimal_mark(cells: Iterable[str], *, default: str | None) -> str | None:
    """The mark that the unambiguous cells use, or None if they disagree."""
    marks: set[str] = set()
    for cell in {cell for cell in cells if ("," in cell or "." in cell) and not isinstance(cell, Stored)}:
        if len(found := readings(cell)) == 1:
            marks.update(found)
    if not marks:
        return default
    return marks.pop() if len(marks) == 1 else None


def amount(text: str, *, mark: str | None, row: int) -> Amount | None:
    """None for a cell that is blank or says that it is."""
    found = readings(text)
    if not found and is_missing(text):
        return None
    if any(abs(each.digits) > LARGEST for each in found.values()):
        raise UnreadableError(f"{text!r:.40} is above {LARGEST:g}")
    if mark in found:
        return found[mark]
    if not found or (mark and not isinstance(text, Stored)):
        fault = "a formula without its value" if text.startswith("=") else "not a number"
        raise UnreadableError(f"{text!r:.40} is {fault}")
    if len(set(found.values())) > 1:
        choices = " or ".join(f"{each.digits} ({name})" for name, each in found.items())
        raise InputError("options.decimal", f"is required, since {text!r} in row {row} may be {choices}")
    return next(iter(found.values()))
