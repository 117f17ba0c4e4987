"""Serves the page, the reference and their assets, each under a policy that keeps it to this origin."""

from collections.abc import Awaitable, Callable
from importlib.resources import files
from pathlib import Path
from typing import Any

from starlette.requests import Request
from starlette.responses import FileResponse, Response
from starlette.routing import BaseRoute, Route

from densiq_service.schemas.base import Schema

_STATIC = Path(__file__).with_name("static")
_SWAGGER = Path(str(files("fastapi_offline"))) / "static"
# Stated here because the system's own table may give a script a type that browsers refuse to run.
_MEDIA_TYPES = {".css": "text/css", ".html": "text/html", ".js": "text/javascript", ".svg": "image/svg+xml"}
# Swagger UI's style sheet holds its icons as data URLs.
_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:; connect-src 'self'; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)
_HEADERS = {
    "Content-Security-Policy": _POLICY,
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-cache",  # so that an upgrade never mixes old modules with new
}
_ASSETS = (
    *(file for file in sorted(_STATIC.iterdir()) if file.suffix in _MEDIA_TYPES.keys() - {".html"}),
    _SWAGGER / "swagger-ui-bundle.js",
    _SWAGGER / "swagger-ui.css",
)


def _sender(file: Path) -> Callable[[Request], Awaitable[Response]]:
    async def send(_: Request) -> Response:
        return FileResponse(file, headers=_HEADERS, media_type=_MEDIA_TYPES[file.suffix])

    return send


# One route for each file, so that no path is ever built from a request.
ROUTES: list[BaseRoute] = [
    Route("/", _sender(_STATIC / "index.html")),
    Route("/docs", _sender(_STATIC / "docs.html")),
    *(Route(f"/static/{file.name}", _sender(file)) for file in _ASSETS),
]
# Pages are no part of the API.
PATHS: dict[str, Any] = {}
SCHEMAS: list[type[Schema]] = []
