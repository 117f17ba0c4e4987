"""POST /v1/batch."""

import asyncio
from collections.abc import Iterator
from contextlib import aclosing, contextmanager, suppress
from functools import partial
from typing import Any

from starlette.requests import Request
from starlette.routing import BaseRoute, Route
from starlette.types import Receive, Scope, Send

from densiq_service.batch.items import Item, split
from densiq_service.batch.runners import open_runner
from densiq_service.batch.schemas import NDJSON, BatchEnd, BatchOutcome, BatchRequest
from densiq_service.batch.stream import lines
from densiq_service.problems import busy
from densiq_service.samples.smiles import CALIBRATIONS, PRICES
from densiq_service.schemas.base import Problem, Schema
from densiq_service.server.frame import read_body, run
from densiq_service.server.worker import Worker, worker_of
from densiq_service.spec_parts import JSON, TEXT, refusals, response, schema_of

# Each holds its body in memory, and more of them would only share the same cores.
MAX_BATCHES = 8

_HEADERS = [(b"content-type", NDJSON.encode()), (b"x-accel-buffering", b"no")]


class _Endpoint:
    """Plain ASGI, because the work must end with the connection even while there is nothing to write."""

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        request = Request(scope, receive)
        items = await run(request, partial(split, await read_body(request)))
        worker = worker_of(request)
        with _place(worker):
            replying = asyncio.create_task(_reply(items, worker, send))
            leaving = asyncio.ensure_future(receive())  # after the body, only a disconnection can come
            try:
                await asyncio.wait([replying, leaving], return_when=asyncio.FIRST_COMPLETED)
            finally:
                leaving.cancel()
                replying.cancel()
                with suppress(asyncio.CancelledError):
                    await replying


@contextmanager
def _place(worker: Worker) -> Iterator[None]:
    if worker.batches >= MAX_BATCHES:
        raise busy(f"{MAX_BATCHES} batches are running, which is the limit.")
    worker.batches += 1
    try:
        yield
    finally:
        worker.batches -= 1


async def _reply(items: list[Item], worker: Worker, send: Send) -> None:
    async with open_runner(worker.settings, worker.store) as runner, aclosing(lines(items, runner)) as chunks:
        await send({"type": "http.response.start", "status": 200, "headers": _HEADERS})
        async for chunk in chunks:
            try:
                async with asyncio.timeout(worker.settings.deadline_seconds):
                    await send({"type": "http.response.body", "body": chunk, "more_body": True})
            except TimeoutError:
                return  # a reader that has stalled loses its stream, and gives up its place
    await send({"type": "http.response.body", "body": b""})


_SAMPLE = {
    "requests": [
        {"id": "a price", "path": "/v1/prices", "body": PRICES["from_a_model"]},
        {"id": "a fit", "path": "/v1/calibrations", "body": CALIBRATIONS["normal_vols"]},
    ]
}
_EXAMPLES = {"two_kinds": {"description": "Made-up data.", "value": _SAMPLE}}
_LINE = {"oneOf": [schema_of(BatchOutcome)["schema"], schema_of(BatchEnd)["schema"]]}

ROUTES: list[BaseRoute] = [Route("/v1/batch", _Endpoint(), methods=["POST"])]
SCHEMAS: list[type[Schema]] = [BatchRequest, BatchOutcome, BatchEnd]
PATHS: dict[str, Any] = {
    "/v1/batch": {
        "post": {
            "operationId": "batch",
            "summary": "Answer many requests of any kind, each as soon as it is ready.",
            "requestBody": {
                "required": True,
                "content": {JSON: {**schema_of(BatchRequest), "examples": _EXAMPLES}},
            },
            "responses": {
                "200": {
                    "description": "Lines of JSON: a `BatchOutcome` for each item, then a `BatchEnd`.",
                    # OpenAPI 3.1 has no word for the schema of a line; 3.2 calls it itemSchema.
                    "content": {NDJSON: {**TEXT, "x-itemSchema": _LINE}},
                },
                **refusals(),
                "501": response("A Dask scheduler is set, but Dask is not installed.", Problem),
            },
        }
    }
}
