"""What happens around every request: its id, its key, its line in the log, its metrics and any fault."""

import hashlib
import hmac
import logging
import re
import time
from collections.abc import Awaitable, Collection, Mapping
from random import getrandbits

from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from densiq_service.problems import ProblemError, out_of_memory, shortened
from densiq_service.server.frame import Endpoint, problem_response, release_body
from densiq_service.server.logs import log_fault, log_request
from densiq_service.server.worker import SCOPE_KEY, Worker

_SANE_ID = re.compile(rb"[A-Za-z0-9][A-Za-z0-9._:-]{0,127}")
_PROBES = ("/health", "/ready", "/metrics")
_NO_KEY = ProblemError(
    401,
    "Send one of the service's API keys, as `Authorization: Bearer <key>` or `X-API-Key: <key>`.",
    headers={"WWW-Authenticate": "Bearer"},
)
_FAULT = ProblemError(500, "The service failed on this request. Its log has the cause, under X-Request-ID.")
# nginx's number for a client that left. Only the log and the metrics see it.
_CLIENT_LEFT = 499


class Gate:
    """Any path but the `public` ones needs a key. Only `routes` become labels, which keeps those few.

    A POST to one of `posts` goes straight to its endpoint: FastAPI's layers would add a fifth to a brief one.
    """

    def __init__(
        self,
        app: ASGIApp,
        worker: Worker,
        routes: Collection[str],
        public: Collection[str],
        posts: Mapping[str, Endpoint],
    ) -> None:
        self._app, self._worker = app, worker
        self._routes, self._public, self._posts = routes, public, posts
        self._digests = [_digest(key.get_secret_value().encode()) for key in worker.settings.api_keys]

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        began, headers, status = time.perf_counter(), dict(scope["headers"]), 0
        sent_id = headers.get(b"x-request-id")
        request_id = sent_id if sent_id and _SANE_ID.fullmatch(sent_id) else b"%032x" % getrandbits(128)
        scope[SCOPE_KEY] = self._worker
        request, path = Request(scope, receive), scope["path"]

        def send_with_id(message: Message) -> Awaitable[None]:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                message["headers"] = [*message["headers"], (b"x-request-id", request_id)]
            return send(message)

        self._worker.metrics.in_progress.inc()
        try:
            reply = self._app
            if self._digests and path not in self._public and not self._has_key(headers):
                reply = problem_response(_NO_KEY)
            elif path in self._posts and scope["method"] == "POST":
                reply = await self._posts[path](request)
            await reply(scope, receive, send_with_id)
        except Exception as error:
            refusal = _refusal(error, request_id.decode())
            if not status:
                await refusal(scope, receive, send_with_id)
            status = refusal.status_code
            error.__traceback__ = None  # whose frames hold the work's arrays, in a cycle
        finally:
            release_body(request)
            self._worker.metrics.in_progress.dec()
            seconds = time.perf_counter() - began
            self._record(scope, request_id.decode(), status, seconds)
            self._worker.tidier.after_request(seconds)

    def _has_key(self, headers: Mapping[bytes, bytes]) -> bool:
        """Compares digests, and all of them, so that the time tells neither a key's length nor its place."""
        scheme, _, token = headers.get(b"authorization", b"").partition(b" ")
        offered = (token.strip() if scheme.lower() == b"bearer" else b"", headers.get(b"x-api-key", b""))
        return sum(hmac.compare_digest(_digest(key), known) for key in offered for known in self._digests) > 0

    def _record(self, scope: Scope, request_id: str, status: int, seconds: float) -> None:
        path = scope["path"]
        route = path if path in self._routes else path.rpartition("/")[0] + "/{id}"
        self._worker.metrics.record(route if route in self._routes else "other", status, seconds)
        fields = {
            "request_id": request_id,
            "method": shortened(scope["method"]),
            "path": shortened(path),
            "status": status,
            "milliseconds": round(1000 * seconds, 3),
        }
        level = logging.DEBUG if path in _PROBES and status != _NO_KEY.status else logging.INFO
        log_request(level, fields)


def _refusal(error: Exception, request_id: str) -> Response:
    if isinstance(error, ProblemError):
        return problem_response(error)
    if isinstance(error, MemoryError):
        return problem_response(out_of_memory())
    if isinstance(error, ClientDisconnect):
        return Response(status_code=_CLIENT_LEFT)
    log_fault(error, request_id)
    return problem_response(_FAULT)


def _digest(key: bytes) -> bytes:
    return hashlib.sha256(key).digest()
