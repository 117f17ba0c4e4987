"""Delimited text, in whichever encoding and with whichever separator it was saved."""

import codecs
import csv
import io
import re
from collections.abc import Callable, Iterator, Sequence
from itertools import islice

from densiq.base.errors import InputError, Notice
from densiq_service.files.grids import SEARCHED_ROWS, Grid, filled_rows

# UTF-32's marks come first, since one of them begins with one of UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
# Python's own codecs, which are not character sets. Punycode takes quadratic time.
_NOT_ENCODINGS = ("punycode", "idna", "unicode-escape", "raw-unicode-escape", "undefined", "utf-7")
_SEPARATORS = ",;\t| "
_DECLARED = re.compile(r'"?sep=([^\w"\r\n])"?[,;\t]*(?=[\r\n])', re.IGNORECASE)
_JSON = re.compile(r'\s*(?:\[\s*)?\{\s*"')
_SNIFFED_CHARACTERS = 100_000

# Whether some cells make a header, and how many of them are understood.
Judge = Callable[[Sequence[str]], tuple[bool, int]]


def read_text(data: bytes, encoding: str | None, judge: Judge) -> tuple[Grid, list[Notice]]:
    text, notices = decode(data, encoding)
    text = text.rstrip("\x1a\0")
    if "\0" in text:
        raise InputError("file", "must be CSV, TSV or xlsx, got binary data")
    if _JSON.match(text):
        raise InputError("file", "must be CSV, TSV or xlsx, got JSON")
    if declared := _DECLARED.match(text):
        separator, text = declared[1], text[declared.end() :]
    else:
        separator = max(_SEPARATORS, key=lambda each: _known_headers(text[:_SNIFFED_CHARACTERS], each, judge))
    return Grid(filled_rows(_lines(text, separator)), separator=separator), notices


def decode(data: bytes, encoding: str | None) -> tuple[str, list[Notice]]:
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    name = marked or encoding or _unmarked(data)
    try:
        if codecs.lookup(name).name in _NOT_ENCODINGS:
            raise LookupError(name)
        return data.decode(name), []
    except UnicodeDecodeError as error:
        if marked or encoding:
            raise InputError("file", f"must be text in {name}, but byte {error.start} is not") from None
    except (LookupError, ValueError):
        raise InputError(
            "options.encoding", f"must be an encoding such as cp1252, got {name!r:.60}"
        ) from None
    # A code page seldom makes valid UTF-8, so where most does, the rest is stray bytes.
    text = data.decode(name, errors="replace")
    if 2 * text.count("\ufffd") >= len(text) - len(text.encode("ascii", errors="ignore")):
        name, text = "cp1252", data.decode("cp1252", errors="replace")
    detail = f"The file is not valid Unicode, and was read as {name}. For another, set options.encoding."
    return text, [Notice("encoding_assumed", detail)]


def _unmarked(data: bytes) -> str:
    """Digits and Latin letters make every other byte of UTF-16 zero."""
    start = data[:200]
    if 4 * start.count(0) <= len(start):
        return "utf-8"
    return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"


def _known_headers(text: str, separator: str, judge: Judge) -> tuple[bool, int]:
    """The right separator makes a header that is understood, with the most known columns."""
    best = (False, 0)
    try:
        for _, cells in islice(_lines(text, separator), SEARCHED_ROWS):
            best = max(best, judge(cells))
    except InputError:
        pass  # Wrong separators make wrong quoting. If this is the right one, the full reading says so.
    # Spaces also part the words of titles and headers, so they count only where nothing else works.
    return (best[0], 0) if separator == " " else best


def _lines(text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True)
    number = 1
    try:
        for cells in reader:
            # A quote that is never closed swallows the rows after it.
            if reader.line_num > number and any(_holds_rows(cell, separator) for cell in cells):
                raise csv.Error("a quotation mark is not closed")
            yield number, cells
            number = reader.line_num + 1
    except csv.Error as error:
        raise InputError("file", f"cannot be read at row {number}: {error}") from None


def _holds_rows(cell: str, separator: str) -> bool:
    return any(line.count(separator) > 1 and re.search(r"\d", line) for line in cell.splitlines()[1:])
