"""`densiq export`: the body of a valuation in, a C function out."""

import json
import sys
from pathlib import Path

from pydantic import ValidationError
from pydantic_core import from_json

from densiq.base import checks
from densiq.base.errors import InputError
from densiq.expansion.export import to_c
from densiq_service.problems import from_validation_error
from densiq_service.schemas.valuations import ValuationExpansion, ValuationRequest

_ROUTE = "/v1/valuations"
_PLAIN = ValuationExpansion.model_validate({"type": "expansion"})


def export(request: Path, *, entry: int | None, order: int | None, name: str, output: Path | None) -> None:
    """Write the source to `output` or to standard output, or exit with one line that says why not."""
    try:
        source = _source(_body(request.read_bytes(), entry), order, name)
        if output is None:
            sys.stdout.write(source)
        else:
            output.write_text(source, encoding="ascii")
    except (InputError, OSError) as error:
        sys.exit(_one_line(str(error)))


def _body(text: bytes, entry: int | None) -> bytes:
    """The request, from within an example's wrapper if it has one."""
    try:
        document = from_json(text)
    except ValueError as error:
        raise InputError("the file", f"must be JSON in UTF-8: {error}") from None
    documents = document if isinstance(document, list) and document else [document]
    if entry is None and len(documents) > 1:
        raise InputError("--entry", f"is required, since the file holds {len(documents)} requests")
    checks.whole("--entry", entry or 0, 0, len(documents) - 1)
    document = documents[entry or 0]
    if isinstance(document, dict) and "body" in document:
        if document.get("path", _ROUTE) != _ROUTE:
            raise InputError("path", f"must be {_ROUTE}, got {document['path']!r:.60}")
        document = document["body"]
    return json.dumps(document).encode()


def _source(body: bytes, order: int | None, name: str) -> str:
    try:
        request = ValuationRequest.model_validate_json(body)
    except ValidationError as error:
        sys.exit(_one_line(str(from_validation_error(error, body))))
    method = request.method if isinstance(request.method, ValuationExpansion) else _PLAIN
    for field in ("around", "shift", "transform"):
        if (value := getattr(method, field)) != getattr(_PLAIN, field):
            rule = f"must be left out, since the C function expands around a normal law, got {value!r:.60}"
            raise InputError(f"method.{field}", rule)
    claim = request.claim()
    order = method.order if order is None else order
    source = to_c(claim.diffusion, claim.underlying, order=order, name=name)
    if method is not request.method or request.improve:
        note = f"the function is the raw expansion at order {order}, so the service's prices will differ"
        print(_one_line(note), file=sys.stderr)
    return (
        f"/* The request's expiry is {claim.expiry!r}. Its prices are the calls and puts below times\n"
        f"   {float(claim.scale)!r}, its discount factor or annuity. */\n\n{source}"
    )


def _one_line(message: str) -> str:
    """A message may quote the request, whose control characters must not reach the terminal."""
    return "densiq export: " + "".join(mark if mark.isprintable() else ascii(mark)[1:-1] for mark in message)
