"""The HTTP frame. The event loop only moves bytes; a pool of threads does everything else."""

import logging
import threading
from collections.abc import AsyncIterator, Awaitable, Callable, Mapping
from contextlib import asynccontextmanager
from functools import cache

from fastapi import FastAPI, Request, Response
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect
from threadpoolctl import threadpool_limits

from densiq_service.frame import read_body, run
from densiq_service.lanes import Lanes
from densiq_service.operations import OPERATIONS, Operation, encode
from densiq_service.problems import ProblemError, shortened
from densiq_service.settings import Settings
from densiq_service.spec import JSON, PROBLEM_JSON, document
from densiq_service.warming import warm_up

_LOG = logging.getLogger("uvicorn.error")
# Kernels release the GIL but the code between them does not, so more threads would only queue for it.
_MAX_THREADS = 8


def create_app(warm: Callable[[], None] = warm_up, settings: Settings | None = None) -> FastAPI:
    """The service. It is ready once `warm` has returned."""
    app = FastAPI(title="densiq", lifespan=_lifespan, redoc_url=None)
    app.state.warm = warm
    app.state.settings = settings or Settings.from_environment()
    app.openapi = cache(document)  # type: ignore[method-assign]
    for operation in OPERATIONS:
        app.add_route(operation.path, _endpoint(operation), methods=["POST"])
    app.add_route("/health", _health, methods=["GET"])
    app.add_route("/ready", _ready, methods=["GET"])
    for kind in (ProblemError, HTTPException, ClientDisconnect, Exception):
        app.add_exception_handler(kind, _refuse)
    return app


@asynccontextmanager
async def _lifespan(app: FastAPI) -> AsyncIterator[None]:
    app.state.not_ready = "The kernels are warming up. Try again shortly."
    # A daemon, so that stopping the service never waits for a compilation.
    threading.Thread(target=_get_ready, args=(app,), name="densiq-warm-up", daemon=True).start()
    settings = app.state.settings
    app.state.lanes = Lanes(
        long_threads=settings.long_threads,
        max_queue=settings.max_queue,
        max_long_queue=settings.max_long_queue,
    )
    yield
    app.state.lanes.close()


def _get_ready(app: FastAPI) -> None:
    _LOG.info("Warming up. A first start compiles the kernels, which takes a minute or two.")
    try:
        app.state.warm()
    except Exception:
        _LOG.exception("The warm-up failed.")
        app.state.not_ready = "The warm-up failed. The service's log has the cause."
        return
    threadpool_limits(1)  # only now, because it reaches only the BLAS libraries that have been loaded
    app.state.not_ready = None
    _LOG.info("Ready.")


def _endpoint(operation: Operation) -> Callable[[Request], Awaitable[Response]]:
    def work(body: bytes) -> bytes:
        return encode(operation.answer(body))

    async def endpoint(request: Request) -> Response:
        body = await read_body(request)
        reply = await run(request, lambda: work(body))
        return Response(reply, media_type=JSON)

    return endpoint


async def _health(_: Request) -> Response:
    return Response(encode({"status": "alive"}), media_type=JSON)


async def _ready(request: Request) -> Response:
    if reason := request.app.state.not_ready:
        return _response(ProblemError(503, reason), {"Retry-After": "1"})
    return Response(encode({"status": "ready"}), media_type=JSON)


async def _refuse(request: Request, error: Exception) -> Response:
    if isinstance(error, ProblemError):
        return _response(error, error.headers)
    if isinstance(error, ClientDisconnect):
        return _response(ProblemError(400, "The connection closed before the body was complete."))
    if not isinstance(error, HTTPException):
        return _response(ProblemError(500, "The service failed on this request. Its log has the cause."))
    path, detail = shortened(request.scope["path"]), error.detail
    if error.status_code == 404:
        detail = f"There is no route {path}. /openapi.json lists the routes."
    elif error.status_code == 405 and error.headers:
        detail = f"{path} takes {error.headers['Allow']}, got {shortened(request.method)}."
    return _response(ProblemError(error.status_code, detail), error.headers)


def _response(problem: ProblemError, headers: Mapping[str, str] | None = None) -> Response:
    return Response(encode(problem.body), problem.status, headers, PROBLEM_JSON)
