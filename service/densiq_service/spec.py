"""The OpenAPI document, generated from the table of operations."""

import inspect
from importlib.metadata import metadata
from typing import Any

from pydantic.json_schema import GenerateJsonSchema, models_json_schema

from densiq_service.operations import OPERATIONS, Operation
from densiq_service.schemas.base import Problem, Schema, Status

JSON = "application/json"
PROBLEM_JSON = "application/problem+json"

_REFERENCE = "#/components/schemas/{model}"
_CONVENTIONS = (
    "Rates and vols are decimals, and times are years. Unknown fields, NaN and infinities are refused. "
    "A value that does not exist is `null`. The service keeps no state."
)


class _WithoutTitles(GenerateJsonSchema):
    """pydantic's titles only repeat the names of the fields."""

    def field_title_should_be_set(self, schema: object) -> bool:
        return False


def document() -> dict[str, Any]:
    schemas = [Problem, Status, *(schema for each in OPERATIONS for schema in (each.request, each.reply))]
    _, definitions = models_json_schema(
        [(schema, "validation") for schema in schemas],
        ref_template=_REFERENCE,
        schema_generator=_WithoutTitles,
    )
    package = metadata("densiq")
    alive = {"200": _response("The process lives.", Status)}
    ready = {"200": _response("The kernels are warm.", Status), "503": _response("Not yet.", Problem)}
    return {
        "openapi": "3.1.0",
        "info": {
            "title": "densiq",
            "version": package["Version"],
            "summary": package["Summary"],
            "description": _CONVENTIONS,
        },
        "paths": {
            **{operation.path: {"post": _describe(operation)} for operation in OPERATIONS},
            "/health": {"get": {"operationId": "health", "summary": "Liveness", "responses": alive}},
            "/ready": {"get": {"operationId": "ready", "summary": "Readiness", "responses": ready}},
        },
        "components": {"schemas": definitions["$defs"]},
    }


def _describe(operation: Operation) -> dict[str, Any]:
    examples = {
        name: {"description": "Made-up data.", "value": body} for name, body in operation.samples.items()
    }
    return {
        "operationId": operation.run.__name__,
        "summary": inspect.getdoc(operation.run),
        "requestBody": {
            "required": True,
            "content": {JSON: {**_schema(operation.request), "examples": examples}},
        },
        "responses": {
            "200": _response("The result.", operation.reply),
            "400": _response("The body is not JSON.", Problem),
            "422": _response("A field breaks a rule.", Problem),
        },
    }


def _response(description: str, schema: type[Schema]) -> dict[str, Any]:
    return {
        "description": description,
        "content": {PROBLEM_JSON if schema is Problem else JSON: _schema(schema)},
    }


def _schema(schema: type[Schema]) -> dict[str, Any]:
    return {"schema": {"$ref": _REFERENCE.format(model=schema.__name__)}}
