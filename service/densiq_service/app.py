"""The routes. The event loop moves bytes and does the briefest work; threads do the rest."""

import asyncio
from collections.abc import Callable
from functools import cache, partial

from fastapi import FastAPI
from starlette.exceptions import HTTPException
from starlette.middleware.cors import CORSMiddleware
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from densiq_service.batch import routes as batch
from densiq_service.files import routes as files
from densiq_service.files.download import to_csv
from densiq_service.operations import OPERATIONS, Operation, encode
from densiq_service.operations.replies import encode_reply
from densiq_service.operations.stored import MARKETS
from densiq_service.page import routes as page
from densiq_service.problems import ProblemError, shortened
from densiq_service.server import market_routes, metrics
from densiq_service.server.formats import wants_csv
from densiq_service.server.frame import Endpoint, problem_response, read_body, run, run_briefly
from densiq_service.server.gate import Gate
from densiq_service.server.lifecycle import lifespan
from densiq_service.server.memory import with_memory_limit
from densiq_service.server.warming import warm_up
from densiq_service.server.worker import Worker, worker_of
from densiq_service.settings import Settings
from densiq_service.spec import document
from densiq_service.spec_parts import CSV, JSON
from densiq_service.store.markets import Store

# Room for some hundreds of strikes, which hold up the event loop for about a millisecond.
_BRIEF_BYTES = 8192


def create_app(warm: Callable[[], None] = warm_up, settings: Settings | None = None) -> FastAPI:
    """The service. It is ready once `warm` has returned. `settings` default to the environment's."""
    settings = with_memory_limit(settings or Settings.from_environment())
    worker = Worker(settings, Store(settings))
    # Routes take bytes and give bytes, which spares FastAPI's generic encoder, so the spec is built apart.
    app = FastAPI(
        title="densiq",
        lifespan=lambda _: lifespan(worker, warm),
        openapi_url=None,
        redirect_slashes=False,
        # The gate logs and counts. These would look for a provider at every request.
        telemetry={"tracing": False, "metrics": False, "logs": False},
    )
    app.state.worker = worker
    posts = {operation.path: _endpoint(operation) for operation in OPERATIONS}
    guarded = [
        *(Route(path, endpoint, methods=["POST"]) for path, endpoint in posts.items() if path != MARKETS),
        *market_routes.routes(post=posts[MARKETS]),
        *files.ROUTES,
        *batch.ROUTES,
        Route("/metrics", _metrics),
    ]
    public = [Route("/health", _health), Route("/ready", _ready), Route("/openapi.json", _spec), *page.ROUTES]
    app.router.routes += guarded + public
    app.add_exception_handler(HTTPException, _unrouted)
    app.add_middleware(
        Gate,
        worker=worker,
        routes={route.path for route in guarded + public if isinstance(route, Route)},
        public={route.path for route in public if isinstance(route, Route)},
        posts=posts,
    )
    if origins := settings.cors_origins:
        # Outside the gate: a browser's preflight has no key, and a page must be able to read a 401.
        app.add_middleware(
            CORSMiddleware,
            allow_origins=origins,
            allow_methods=["GET", "POST", "DELETE"],
            allow_headers=["*"],
            expose_headers=["Retry-After", "X-Request-ID"],
        )
    return app


def _endpoint(operation: Operation) -> Endpoint:
    async def endpoint(request: Request) -> Response:
        worker, body = worker_of(request), await read_body(request)
        write, media_type = (
            (partial(to_csv, operation.path), CSV) if wants_csv(request) else (encode_reply, JSON)
        )
        if operation.is_brief is None or len(body) > _BRIEF_BYTES or worker.cold:
            reply = await run(request, lambda: write(operation.answer(body)))
        else:
            parsed = operation.parse(body)
            runner = run_briefly if worker.store.serve(partial(operation.is_brief, parsed)) else run
            reply = await runner(request, lambda: write(operation.answer_parsed(parsed)))
        return Response(reply, media_type=media_type)

    return endpoint


async def _health(_: Request) -> Response:
    return Response(encode({"status": "alive"}), media_type=JSON)


async def _ready(request: Request) -> Response:
    worker = worker_of(request)
    if reason := worker.stopping or worker.cold:
        raise ProblemError(503, reason, headers={"Retry-After": "1"})
    return Response(encode({"status": "ready"}), media_type=JSON)


async def _metrics(request: Request) -> Response:
    return Response(await asyncio.to_thread(worker_of(request).metrics.text), media_type=metrics.MEDIA_TYPE)


async def _spec(_: Request) -> Response:
    return Response(await asyncio.to_thread(_spec_text), media_type=JSON)


@cache
def _spec_text() -> bytes:
    return encode(document())


async def _unrouted(request: Request, error: Exception) -> Response:
    assert isinstance(error, HTTPException)
    path, detail = shortened(request.scope["path"]), error.detail
    if error.status_code == 404:
        detail = f"There is no route {path}. /openapi.json lists the routes."
    elif error.status_code == 405 and error.headers:
        detail = f"{path} takes {error.headers['Allow']}, got {shortened(request.method)}."
    return problem_response(ProblemError(error.status_code, detail, headers=error.headers))
