"""The files that a command is given: JSON requests, and tables of quotes or spreads."""

import json
import sys
from argparse import ArgumentTypeError, Namespace
from collections.abc import Container, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import ValidationError
from pydantic_core import from_json

from densiq.base import checks
from densiq.base.errors import InputError
from densiq_service.commands.arguments import number
from densiq_service.commands.progress import progress
from densiq_service.commands.terminal import CommandError, note
from densiq_service.files.formats.opening import Upload
from densiq_service.files.formats.text import decode
from densiq_service.files.schemas import ImportOptions
from densiq_service.files.uploads import read_uploads
from densiq_service.problems import from_validation_error

# The flags that say how any table is written.
SPELLING = ("time_unit", "spread_unit", "decimal", "date_order", "encoding", "sheet")
_MAX_BYTES = 64 * 2**20
_TABLES = (".csv", ".tsv", ".xlsx")
_ROWS_SHOWN = 5
_REASONS_SHOWN = 10


class Request(NamedTuple):
    """`path` is None for a bare body."""

    path: str | None
    body: dict[str, Any]
    method: str = "POST"


def read_bytes(name: str) -> bytes:
    if name == "-":
        data = sys.stdin.buffer.read(_MAX_BYTES + 1)
    else:
        with Path(name).open("rb") as stream:
            data = stream.read(_MAX_BYTES + 1)
    if len(data) > _MAX_BYTES:
        raise CommandError(f"{name} must be at most {_MAX_BYTES:,} bytes: split it")
    return data


def is_json(data: bytes) -> bool:
    """Whether it starts as an object or a list of them does, in any Unicode encoding."""
    start = data[:1000].translate(None, b"\0\xef\xbb\xbf\xfe\xff \t\r\n")
    return start.startswith((b"{", b"[{"))


def parse_json(data: bytes) -> Any:
    try:
        return from_json(decode(data, None)[0])
    except ValueError as error:
        raise InputError("the file", f"must be JSON: {error}") from None


def requests(data: bytes, entry: int | None) -> list[Request]:
    """One request or a list of them, each bare or wrapped with its path as in examples/."""
    document = parse_json(data)
    documents = document if isinstance(document, list) and document else [document]
    if entry is not None:
        checks.whole("--entry", entry, 0, len(documents) - 1)
        documents = [documents[entry]]
    return [_unwrapped(each) for each in documents]


def only(found: list[Request], purpose: str) -> Request:
    if len(found) > 1:
        raise InputError("--entry", f"is required {purpose}, since the file holds {len(found)} requests")
    return found[0]


def _unwrapped(document: Any) -> Request:
    if isinstance(document, dict) and document.get("method") in ("GET", "DELETE") and "path" in document:
        return Request(str(document["path"]), {}, document["method"])
    is_wrapped = isinstance(document, dict) and "body" in document
    path, body = (document.get("path"), document["body"]) if is_wrapped else (None, document)
    if not isinstance(body, dict):
        raise InputError("the request", f"must be an object, got {body!r:.60}")
    return Request(None if path is None else str(path), body)


def reading_flags(options: Namespace) -> dict[str, Any]:
    return {name: value for name in ImportOptions.model_fields if (value := vars(options)[name]) is not None}


def refuse_flags(options: Namespace, reason: str, *, used: Container[str] = ()) -> None:
    """A flag that changed nothing would pass for one that had been applied."""
    if unused := [name for name in reading_flags(options) if name not in used]:
        raise CommandError(f"options.{unused[0]} {reason}")


def uploads(names: list[str]) -> list[Upload]:
    """A folder stands for its tables."""
    files = []
    for name in names:
        if not Path(name).is_dir():
            files.append(name)
        elif inside := sorted(
            str(each) for each in Path(name).glob("[!.~]*") if each.suffix.lower() in _TABLES
        ):
            files += inside
        else:
            raise CommandError(f"the folder {name} must hold files that end in {', '.join(_TABLES)}")
    return [Upload(name, read_bytes(name)) for name in files]


def imported(files: list[Upload], options: Namespace, **settled: Any) -> dict[str, Any]:
    flags = reading_flags(options) | settled
    if "forwards" in flags:
        flags["forwards"] = _forwards(flags["forwards"])
    text = json.dumps(flags).encode()
    try:
        with progress("Reading"):
            return read_uploads(files, ImportOptions.model_validate_json(text))
    except ValidationError as error:
        raise CommandError(f"options.{from_validation_error(error, text)}") from None


def entries(data: bytes, kind: str, options: Namespace) -> list[dict[str, Any]]:
    """A file's `smiles` or `cds`. What was assumed or left out goes to standard error."""
    found = imported([Upload("the file", data)], options)
    if "market" in found:
        raise CommandError(
            "the file holds a market's table or a book: try `densiq market` or `densiq portfolio`"
        )
    if not found[kind]:
        held, wanted = (
            ("CDS curves", "option quotes") if kind == "smiles" else ("option quotes", "CDS curves")
        )
        raise CommandError(f"the file must hold {wanted}, but holds {held}")
    _report(found, options)
    return list(found[kind])


def tables(names: list[str], content: str, options: Namespace) -> dict[str, Any]:
    """The `market` and `trades` of some files. What was assumed or left out goes to standard error."""
    found = imported(uploads(names), options, content=content)
    _report(found, options)
    return found


def _report(found: dict[str, Any], options: Namespace) -> None:
    for notice in found["warnings"]:
        note(options.command, f"warning: {notice['detail']}")
    for line in _left_out(found["skipped"]):
        note(options.command, line)


def _left_out(skipped: list[dict[str, Any]]) -> Iterator[str]:
    """A line for each reason, with its first rows."""
    by_reason: dict[str, list[int]] = {}
    for each in skipped:
        by_reason.setdefault(each["detail"], []).append(each["row"])
    for reason, rows in list(by_reason.items())[:_REASONS_SHOWN]:
        more = f" and {len(rows) - _ROWS_SHOWN:,} more" if len(rows) > _ROWS_SHOWN else ""
        yield f"left out, row {', '.join(map(str, rows[:_ROWS_SHOWN]))}{more}: {reason}"
    if len(by_reason) > _REASONS_SHOWN:
        yield f"rows were left out for {len(by_reason) - _REASONS_SHOWN:,} more reasons: see `densiq import`"


def _forwards(arguments: list[str]) -> Any:
    if len(arguments) == 1 and "=" not in arguments[0]:
        return parse_json(read_bytes(arguments[0]))
    try:
        return {name: number(value) for name, value in (each.rsplit("=", 1) for each in arguments)}
    except (ValueError, ArgumentTypeError):
        raise CommandError(f"--forwards must be pairs such as 5Yx10Y=0.031, got {arguments!r:.100}") from None
