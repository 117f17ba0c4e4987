"""Builders for the parts of the OpenAPI document."""

from typing import Any

from densiq_service.schemas.base import Problem, Schema

JSON = "application/json"
CSV = "text/csv"
FORMATS = ("json", "csv")
PROBLEM_JSON = "application/problem+json"
REFERENCE = "#/components/schemas/{model}"
TEXT = {"schema": {"type": "string"}}

_CAUSES = {
    400: "The body cannot be read.",
    401: "The service has API keys, and the request has none of them.",
    404: "There is no such thing.",
    408: "The body came too slowly.",
    409: "The stored market is of another release, or was altered.",
    413: "The body is too large.",
    415: "The body's encoding or type is not supported.",
    422: "A field breaks a rule or a limit.",
    503: "The service is busy, warming up, short of memory or without its database. See `Retry-After`.",
    504: "The work passed its deadline and was stopped.",
    507: "The store is full.",
}


def schema_of(schema: type[Schema]) -> dict[str, Any]:
    """A media type object that refers to `schema`."""
    return {"schema": {"$ref": REFERENCE.format(model=schema.__name__)}}


def response(description: str, schema: type[Schema]) -> dict[str, Any]:
    media_type = PROBLEM_JSON if schema is Problem else JSON
    return {"description": description, "content": {media_type: schema_of(schema)}}


def refusals(*statuses: int) -> dict[str, Any]:
    """The responses for these statuses or, given none, for all that reading a body and running work give."""
    chosen = statuses or [status for status in _CAUSES if status not in (404, 409, 507)]
    return {str(status): response(_CAUSES[status], Problem) for status in chosen}
