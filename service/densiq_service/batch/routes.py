"""POST /v1/batch."""

from typing import Any

from starlette.routing import BaseRoute

from densiq_service.schemas.base import Schema

ROUTES: list[BaseRoute] = []
PATHS: dict[str, Any] = {}
SCHEMAS: list[type[Schema]] = []
