"""Requests as JSON."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
from pydantic import BaseModel

Fields = Mapping[str, Any]

JSON_HEADERS = {"Content-Type": "application/json"}


def to_json(request: object) -> bytes:
    """NaN is written as NaN for the service to refuse by name. As null it would select a default."""
    return json.dumps(request, default=_plain, separators=(",", ":")).encode()


def _plain(value: object) -> object:
    if isinstance(value, BaseModel):
        # A field that is left out may be inherited, so defaults stay out. `type` picks the schema.
        return {name: field for name, field in value if name in value.model_fields_set or name == "type"}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return dict(value)
    raise TypeError(f"A request holds schemas, dicts, lists, arrays and scalars, got {type(value).__name__}")
