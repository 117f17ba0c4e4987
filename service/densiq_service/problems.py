"""Errors as RFC 9457 problems, worded like the engine's: the field, the rule and the value."""

import difflib
import json
from collections.abc import Iterator, Mapping, Sequence
from http import HTTPStatus
from itertools import chain
from typing import Any

from pydantic import ValidationError
from pydantic_core import ErrorDetails, from_json

from densiq.base.errors import InputError
from densiq_service.schemas.base import Input, Malformed

# However large the request, its refusal stays small.
_MAX_FAULTS = 10
_MAX_ECHO = 60
_MAX_DEPTH = 200  # pydantic's
_TOO_DEEP = f"nested past {_MAX_DEPTH} levels"

# What pydantic's kinds of error expect, to follow "must be".
_EXPECTED = {
    "bool_type": "true or false",
    "dict_type": "an object",
    "finite_number": "finite",
    "float_type": "a number",
    "greater_than_equal": "at least {ge:g}",
    "int_type": "a whole number",
    "less_than_equal": "at most {le:g}",
    "list_type": "a list",
    "literal_error": "{expected}",
    "model_attributes_type": "an object",
    "model_type": "an object",
    "string_type": "a string",
    "too_long": "a list of at most {max_length} entries",
    "too_short": "a list of at least {min_length} entries",
    "union_tag_invalid": "an object whose type is one of {expected_tags}",
    "union_tag_not_found": "an object with a type field",
}

Path = tuple[str | int, ...]


class ProblemError(Exception):
    """A request that gets no result. `body` is the problem to send."""

    def __init__(
        self,
        status: int,
        detail: str,
        errors: Sequence[dict[str, str]] = (),
        headers: Mapping[str, str] | None = None,
    ) -> None:
        super().__init__(detail)
        self.status = status
        self.headers = headers
        title = "Unprocessable Content" if status == 422 else HTTPStatus(status).phrase  # renamed in 3.13
        self.body = {
            "type": "about:blank",
            "title": title,
            "status": status,
            "detail": detail,
            "errors": errors,
        }


def busy(reason: str) -> ProblemError:
    return ProblemError(503, f"{reason} Try again shortly.", headers={"Retry-After": "1"})


def overdue(work: str, seconds: float) -> ProblemError:
    advice = "Ask for fewer paths, a lower order or a quicker method."
    return ProblemError(504, f"{work} was stopped at the limit of {seconds:g} seconds. {advice}")


def out_of_memory() -> ProblemError:
    detail = "The work was stopped, because the service is short of memory. Split it up, or try again later."
    return ProblemError(503, detail, headers={"Retry-After": "5"})


def shortened(text: str) -> str:
    return text if len(text) <= _MAX_ECHO else f"{text[:_MAX_ECHO]}..."


def from_input_error(error: InputError) -> ProblemError:
    return _unprocessable({tuple(error.field.split(".")): error.rule})


def from_validation_error(error: ValidationError, body: bytes) -> ProblemError:
    details = error.errors(include_url=False)
    if details[0]["type"] == "json_invalid":
        cause = details[0]["ctx"]["error"].replace("recursion limit exceeded", _TOO_DEEP)
        return ProblemError(400, f"The body must be JSON in UTF-8: {cause}.")
    document = from_json(body)
    if _is_too_deep(document):
        return ProblemError(400, f"The body must be JSON in UTF-8: {_TOO_DEEP}.")
    return _unprocessable(_rules(details, document))


def _is_too_deep(document: Any) -> bool:
    """The parser lets one more level pass if it is empty."""
    level: list[Any] = [[document]]
    for _ in range(_MAX_DEPTH + 1):
        entries = (each.values() if isinstance(each, dict) else each for each in level)
        level = [entry for entry in chain.from_iterable(entries) if isinstance(entry, list | dict)]
    return bool(level)


def from_malformed(entry: Malformed, *place: str | int) -> ProblemError:
    """The problem of one entry of a list, which stands at `place` in the request."""
    rules = _rules(entry.error.errors(include_url=False), entry.sent)
    return _unprocessable({(*place, *path): rule for path, rule in rules.items()})


def _rules(details: list[ErrorDetails], document: Any) -> dict[Path, str]:
    by_path: dict[Path, list[ErrorDetails]] = {}
    for detail in details[: 4 * _MAX_FAULTS]:
        by_path.setdefault(_path(detail, document), []).append(detail)
    # Each branch of a union reports. The branch that got furthest is the one that was meant.
    parents = {path[:length] for path in by_path for length in range(len(path))}
    return {path: _rule(found) for path, found in by_path.items() if path not in parents}


def _unprocessable(rules: dict[Path, str]) -> ProblemError:
    errors = []
    for path, rule in list(rules.items())[:_MAX_FAULTS]:
        parts = [shortened(str(part)) for part in path]
        pointer = "".join("/" + part.replace("~", "~0").replace("/", "~1") for part in parts)
        errors.append({"pointer": pointer, "detail": f"{'.'.join(parts) or 'the body'} {rule}"})
    return ProblemError(422, "; ".join(error["detail"] for error in errors), errors)


def _path(detail: ErrorDetails, document: Any) -> Path:
    """Where the error lies in the document, without the names that pydantic gives to union branches."""
    names_field = detail["type"] in ("missing", "extra_forbidden")
    steps = detail["loc"][:-1] if names_field else detail["loc"]
    path = []
    for part in steps:
        is_in_document = part in document if isinstance(document, dict) else isinstance(part, int)
        if is_in_document:
            path.append(part)
            document = document[part]
    return (*path, detail["loc"][-1]) if names_field else tuple(path)


def _rule(details: list[ErrorDetails]) -> str:
    first = details[0]
    if first["type"] == "missing":
        return "is required"
    if first["type"] == "extra_forbidden":
        name = shortened(str(first["loc"][-1]))
        similar = difflib.get_close_matches(name, set(_field_names(Input)), n=1, cutoff=0.75)
        hint = f"did you mean {similar[0]}?" if similar and similar[0] != name else "see /openapi.json"
        return f"is not a field here ({hint})"
    expected = dict.fromkeys(
        _EXPECTED[detail["type"]].format_map(detail.get("ctx", {}))
        if detail["type"] in _EXPECTED
        else f"valid ({detail['msg']})"
        for detail in details
    )
    too_long = next((detail for detail in details if detail["type"] == "too_long"), None)
    got = len(too_long["input"]) if too_long else shortened(json.dumps(first["input"], default=str))
    return f"must be {' or '.join(expected)}, got {got}"


def _field_names(schema: type[Input]) -> Iterator[str]:
    yield from schema.model_fields
    for subclass in schema.__subclasses__():
        yield from _field_names(subclass)
