"""What every route shares: reading a body and running work, both within the limits."""

import asyncio
import time
import zlib
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import TypeVar, cast

from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response

from densiq.base.checkpoints import Abandoned, watched
from densiq.base.compiling.cold import NotCompiledError, on_cold_kernel, refuse
from densiq_service.operations import encode
from densiq_service.problems import ProblemError, busy, overdue, shortened
from densiq_service.server.memory import MemoryWatch
from densiq_service.server.worker import worker_of
from densiq_service.spec_parts import PROBLEM_JSON

Result = TypeVar("Result")
Endpoint = Callable[[Request], Awaitable[Response]]

# How often a waiting request looks at its deadline and its client.
_POLL_SECONDS = 0.05
# Brief work takes about a millisecond, unless it is the first to need a smile of its market.
_BRIEF_SECONDS = 0.01
# How often a request looks whether the warm-up has compiled its kernels.
_COMPILING_SECONDS = 0.5
_GZIP = zlib.MAX_WBITS | 16
# The bodies that a worker holds may together be this many times the largest. Small ones are always taken.
_BODIES_HELD = 4
_SMALL_BODY = 64 * 1024
_HELD = "densiq.body_bytes"


def problem_response(problem: ProblemError) -> Response:
    return Response(encode(problem.body), problem.status, problem.headers, PROBLEM_JSON)


async def read_body(request: Request) -> bytes:
    """The whole body, unpacked. One that is too large or too slow raises `ProblemError`."""
    settings = worker_of(request).settings
    limit = settings.max_body_bytes
    headers = dict(request.scope["headers"])
    encoding = headers.get(b"content-encoding", b"identity").decode("latin-1").strip().lower()
    if encoding not in ("identity", "gzip"):
        raise ProblemError(415, f"Content-Encoding must be gzip or left out, got {shortened(encoding)}.")
    if int(headers.get(b"content-length", 0)) > limit:
        raise _too_large(limit)
    body, more = bytearray(), True
    try:
        async with asyncio.timeout(settings.body_seconds):
            while more:
                message = await request.receive()
                if message["type"] == "http.disconnect":
                    raise ClientDisconnect
                body += message.get("body", b"")
                more = message.get("more_body", False)
                _hold(request, len(body), limit)
    except TimeoutError:
        detail = f"The body must arrive within {settings.body_seconds:g} seconds."
        raise ProblemError(408, detail, headers={"Connection": "close"}) from None
    if encoding == "identity":
        return bytes(body)
    unpacked = _unpacked(body, limit)
    _hold(request, len(unpacked), limit)
    return unpacked


def release_body(request: Request) -> None:
    """Take the request's body off the worker's account."""
    worker_of(request).body_bytes -= request.scope.pop(_HELD, 0)


def _hold(request: Request, size: int, limit: int) -> None:
    if size > limit:
        raise _too_large(limit)
    if size > _SMALL_BODY:
        release_body(request)
        worker = worker_of(request)
        if worker.body_bytes + size > _BODIES_HELD * limit:
            raise busy("Too many large bodies are waiting.")
        worker.body_bytes += size
        request.scope[_HELD] = size


def _unpacked(packed: bytearray, limit: int) -> bytes:
    unpacker = zlib.decompressobj(_GZIP)
    try:
        body = unpacker.decompress(packed, limit + 1)
    except zlib.error:
        body = b""
    if len(body) > limit:
        raise _too_large(limit)
    if not unpacker.eof or unpacker.unused_data:
        raise ProblemError(400, "The body must be one complete gzip stream, as Content-Encoding says.")
    return body


def _too_large(limit: int) -> ProblemError:
    return ProblemError(413, f"The body must be at most {limit:,} bytes, packed or unpacked. Split it up.")


async def run_briefly(request: Request, work: Callable[[], Result]) -> Result:
    """Do `work` on the event loop. If it turns out to take long, it starts over on a thread."""
    deadline = time.monotonic() + _BRIEF_SECONDS

    def watch() -> None:
        if time.monotonic() > deadline:
            raise Abandoned

    try:
        with watched(watch):
            return worker_of(request).store.serve(work)
    except Abandoned:
        pass
    return await run(request, work)


async def run(request: Request, work: Callable[[], Result]) -> Result:
    """Do `work` on a thread, once the body has been read.

    It may be started over (see `queues`), so it must be safe to repeat. A full queue and a passed
    deadline raise `ProblemError`, and a full memory `MemoryError`. Then, or if the client leaves, it
    stops at its next checkpoint. During the warm-up it may spend half its time waiting for kernels.
    """
    worker, began = worker_of(request), time.monotonic()
    while worker.is_warming:
        with suppress(NotCompiledError):
            return await _run_on_thread(request, on_cold_kernel(refuse)(work), began)
        if time.monotonic() + _COMPILING_SECONDS > began + worker.settings.deadline_seconds / 2:
            raise busy("The kernels for this request are still being compiled, as on any first start.")
        await asyncio.sleep(_COMPILING_SECONDS)
        if await request.is_disconnected():
            raise ClientDisconnect
    return await _run_on_thread(request, work, began)


async def _run_on_thread(request: Request, work: Callable[[], Result], began: float) -> Result:
    worker = worker_of(request)
    queues, seconds = worker.queues, worker.settings.deadline_seconds
    deadline = began + seconds

    def attempt() -> Result:
        try:
            return worker.store.serve(work)
        finally:  # Work that was stopped may end long after its request.
            worker.tidier.after_request(time.monotonic() - began)

    job = queues.submit(attempt)
    watch_memory = MemoryWatch(worker.settings.max_memory_bytes)
    try:
        while not job.outcome.done():
            if time.monotonic() > deadline:
                if not job.running:
                    raise busy(f"The request waited {seconds:g} seconds for its turn.")
                raise overdue("The work", seconds)
            if job.running and job.queue is queues.long:
                watch_memory()
            done, _ = await asyncio.wait([job.outcome], timeout=_POLL_SECONDS)
            if not done and await request.is_disconnected():
                raise ClientDisconnect
        return cast(Result, job.outcome.result())
    finally:
        queues.withdraw(job)
