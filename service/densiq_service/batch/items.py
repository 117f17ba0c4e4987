"""Answering one item. The same code runs here and on a Dask worker, so both give the same bytes."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import orjson
from pydantic import ValidationError
from pydantic_core import to_json

from densiq.base.checkpoints import Abandoned, checkpoint, watched
from densiq.base.errors import InputError
from densiq_service.batch.schemas import BatchItem, BatchRequest
from densiq_service.operations import OPERATIONS, encode, stored
from densiq_service.operations.operation import parse_as
from densiq_service.operations.replies import encode_reply
from densiq_service.problems import ProblemError, from_input_error, out_of_memory, overdue, shortened
from densiq_service.server.logs import log_fault
from densiq_service.server.memory import MemoryWatch
from densiq_service.store.markets import Store

_OPERATIONS = {operation.path: operation for operation in OPERATIONS}


@dataclass(frozen=True, slots=True)
class Item:
    """An entry of `requests`, not yet validated. `id` and `sent` are JSON."""

    index: int
    id: bytes
    sent: bytes


class Answer(NamedTuple):
    """Both are JSON, and one is null."""

    result: bytes = b"null"
    problem: bytes = b"null"

    @classmethod
    def refusal(cls, problem: ProblemError) -> Self:
        return cls(problem=encode(problem.body))

    @property
    def failed(self) -> bool:
        return self.result == b"null"

    def line(self, item: Item) -> bytes:
        parts = {"id": item.id, "result": self.result, "problem": self.problem}
        document = {"index": item.index} | {name: orjson.Fragment(part) for name, part in parts.items()}
        return orjson.dumps(document, option=orjson.OPT_APPEND_NEWLINE)


def split(body: bytes) -> list[Item]:
    """The items of a batch. Only a fault outside them raises `ProblemError`."""
    batch = parse_as(BatchRequest, body)
    return [Item(index, _id(sent), to_json(sent)) for index, sent in enumerate(batch.requests)]


def _id(sent: Any) -> bytes:
    """Even a malformed item keeps its id, if it has a valid one."""
    label = sent.get("id") if isinstance(sent, dict) else None
    return to_json(label if type(label) in (str, int) else None)


def answer(
    sent: bytes, seconds: float, abandoned: Callable[[], bool], most_bytes: int | None = None
) -> Answer:
    """Never raises.

    The work stops at a checkpoint after `seconds`, once nobody waits for it, or once
    the process holds `most_bytes`.
    """
    deadline, watch_memory = time.monotonic() + seconds, MemoryWatch(most_bytes)

    def watch() -> None:
        if time.monotonic() > deadline or abandoned():
            raise Abandoned
        watch_memory()

    try:
        with watched(watch):
            checkpoint()
            return Answer(result=_result(sent))
    except ProblemError as problem:
        return Answer.refusal(problem)
    except MemoryError:
        return Answer.refusal(out_of_memory())
    except Abandoned:
        return Answer.refusal(overdue("The item", seconds))
    except Exception as error:
        return fault(error)


def without_store(sent: bytes, store: Store) -> bytes | None:
    """The item with its market inline, for a worker that has no database. None if it needs the store."""
    try:
        item = BatchItem.model_validate_json(sent)
    except ValidationError:
        return sent
    if item.method != "POST" or item.path == stored.MARKETS:
        return None
    if item.body is None or not isinstance(market_id := item.body.get("market"), str):
        return sent
    if (row := store.row(market_id)) is None:
        return None
    return to_json({"path": item.path, "body": item.body | {"market": orjson.loads(row["content"])}})


def fault(error: Exception) -> Answer:
    log_fault(error, "batch item")
    return Answer.refusal(ProblemError(500, "The service failed on this item. Its log has the cause."))


def _result(sent: bytes) -> bytes:
    item = parse_as(BatchItem, sent)
    if item.method != "POST":
        return encode(stored.lookup(item.method, item.path).answer())
    if item.body is None:
        raise from_input_error(InputError("body", "is required"))
    if item.path not in _OPERATIONS:
        detail = f"path must be one of {', '.join(_OPERATIONS)}, got {shortened(item.path)}"
        raise ProblemError(404, detail, [{"pointer": "/path", "detail": detail}])
    return encode_reply(_OPERATIONS[item.path].answer(to_json(item.body)))
