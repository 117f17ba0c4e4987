"""A piece of work that the service can do, without HTTP."""

import codecs
from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cache
from typing import Any, TypeVar

import numpy as np
import orjson
from pydantic import ValidationError

import densiq
from densiq.base.checkpoints import checkpoint
from densiq_service import problems
from densiq_service.samples import Samples
from densiq_service.schemas.base import Input, Reply, Schema
from densiq_service.schemas.limits import MOST_PARTS, MOST_VALUES

# A reply. Its values may be numpy arrays and the engine's dataclasses, which `encode` writes directly.
Document = dict[str, Any]
Parsed = TypeVar("Parsed", bound=Schema)


@dataclass(frozen=True, slots=True)
class Operation:
    """A function from a valid request to its reply. The function's docstring is its summary in the spec."""

    path: str
    run: Callable[[Any], Document]
    request: type[Input]
    reply: type[Reply]
    samples: Samples
    # Picks the requests that take less time than handing them to a thread would add.
    is_brief: Callable[[Any], bool] | None = None
    # What the warm-up does in place of a `run` that stores something.
    rehearse: Callable[[Any], Document] | None = None

    def __post_init__(self) -> None:
        self.request.model_rebuild()  # now, so that two threads never build it at once

    def answer(self, body: bytes) -> Document:
        """The reply to a JSON request. Bad input raises `ProblemError`."""
        return self.answer_parsed(self.parse(body))

    def parse(self, body: bytes) -> Input:
        return parse_as(self.request, body)

    def answer_parsed(self, request: Input) -> Document:
        checkpoint()
        try:
            return self.run(request)
        except densiq.InputError as error:
            raise problems.from_input_error(error) from None


def parse_as(schema: type[Parsed], body: bytes) -> Parsed:
    """Bad input raises `ProblemError`."""
    body = checked_json(body)
    try:
        return schema.model_validate_json(body)
    except ValidationError as error:
        raise problems.from_validation_error(error, body) from None


def checked_json(body: bytes) -> bytes:
    """The body without a byte-order mark, unless it has too many entries to parse."""
    if body.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        body = body.decode("utf-16", errors="replace").encode()
    if len(body) > MOST_PARTS:
        for count, most, what in (
            (body.count(b",") + 1, MOST_VALUES, "values"),
            (sum(map(body.count, b"{:[")), MOST_PARTS, "objects, fields and lists"),
        ):
            if count > most:
                detail = f"The body must hold at most {most:,} {what}, got about {count:,}. Split it up."
                raise problems.ProblemError(413, detail)
    return body.removeprefix(codecs.BOM_UTF8)


def fields_of(instance: Any) -> Document:
    return {name: getattr(instance, name) for name in _field_names(instance.__class__)}


@cache
def _field_names(kind: Any) -> tuple[str, ...]:
    return tuple(field.name for field in fields(kind))


def encode(document: Document) -> bytes:
    """JSON, with null for NaN. orjson reads contiguous arrays itself and asks for a copy of the others."""
    return orjson.dumps(document, default=np.ndarray.tolist, option=orjson.OPT_SERIALIZE_NUMPY)
