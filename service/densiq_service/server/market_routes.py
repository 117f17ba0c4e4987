"""GET and DELETE under /v1/markets."""

import asyncio
import inspect
from collections.abc import Callable
from functools import partial
from typing import Any

from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import BaseRoute, Route

from densiq_service.operations import encode, stored
from densiq_service.operations.operation import Document
from densiq_service.operations.stored import MARKETS, USUALLY_LISTED
from densiq_service.schemas.base import Schema
from densiq_service.schemas.limits import MOST_LISTED
from densiq_service.schemas.markets import DeletedMarket, MarketList, StoredMarket
from densiq_service.server.frame import Endpoint, run
from densiq_service.server.worker import worker_of
from densiq_service.spec_parts import JSON, refusals, response
from densiq_service.store.markets import leases_end

ONE_MARKET = MARKETS + "/{id}"


def routes(post: Endpoint) -> list[BaseRoute]:
    """One route for each path, so that a 405 names all of its methods."""

    async def markets(request: Request) -> Response:
        if request.method == "POST":
            return await post(request)
        return await _reply(
            request, partial(stored.list_markets, request.scope["query_string"].decode("latin-1"))
        )

    return [
        Route(MARKETS, markets, methods=["GET", "POST"]),
        Route(ONE_MARKET, _market, methods=["GET", "DELETE"]),
    ]


async def _market(request: Request) -> Response:
    market_id = request.path_params["id"]
    if request.method != "DELETE":
        return await _reply(request, partial(stored.get_market, market_id))
    was_stored = await run(request, partial(worker_of(request).store.delete, market_id))
    await asyncio.sleep(leases_end())
    return Response(encode(stored.deletion(market_id, was_stored)), media_type=JSON)


async def _reply(request: Request, answer: Callable[[], Document]) -> Response:
    return Response(await run(request, lambda: encode(answer())), media_type=JSON)


def _describe(
    name: str, function: Callable[..., Document], reply: type[Schema], parameters: list[Any], *statuses: int
) -> dict[str, Any]:
    return {
        "operationId": name,
        "summary": inspect.getdoc(function),
        "parameters": parameters,
        "responses": {"200": response("The result.", reply), **refusals(401, *statuses, 503, 504)},
    }


_ID = {"name": "id", "in": "path", "required": True, "schema": {"type": "string"}}
_LIMIT = {"type": "integer", "minimum": 1, "maximum": MOST_LISTED, "default": USUALLY_LISTED}
_PAGE = [
    {"name": "limit", "in": "query", "schema": _LIMIT},
    {
        "name": "after",
        "in": "query",
        "description": "An earlier page's `next`.",
        "schema": {"type": "string"},
    },
]

SCHEMAS: list[type[Schema]] = [StoredMarket, MarketList, DeletedMarket]
LISTING = _describe("list_markets", stored.list_markets, MarketList, _PAGE, 422)
PATHS: dict[str, Any] = {
    ONE_MARKET: {
        "get": _describe("get_market", stored.get_market, StoredMarket, [_ID], 404, 409),
        "delete": _describe("delete_market", stored.deletion, DeletedMarket, [_ID], 404),
    }
}
