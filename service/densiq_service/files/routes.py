"""POST /v1/imports."""

from collections.abc import AsyncGenerator
from functools import partial
from typing import Any

from pydantic import ValidationError
from starlette.datastructures import Headers, UploadFile
from starlette.formparsers import MultiPartException, MultiPartParser
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import BaseRoute, Route

from densiq.base.errors import InputError
from densiq_service import problems
from densiq_service.files.formats.opening import Upload
from densiq_service.files.market.reading import MAX_FILES
from densiq_service.files.schemas import ImportOptions, ImportReply
from densiq_service.files.uploads import read_uploads
from densiq_service.operations.operation import checked_json
from densiq_service.operations.replies import encode_reply
from densiq_service.problems import ProblemError
from densiq_service.schemas.base import Schema
from densiq_service.server.frame import read_body, run
from densiq_service.spec_parts import JSON, refusals, response, schema_of

_FORM = "multipart/form-data"
_USAGE = f"Send {_FORM} with parts `file` and, if need be, a part `options`, as in curl -F file=@quotes.csv."


async def _imports(request: Request) -> Response:
    if not request.headers.get("content-type", "").lower().startswith(_FORM):
        raise ProblemError(415, _USAGE)
    uploads, options = await _parts(request.headers, await read_body(request))
    work = partial(_answer, uploads, options or b"{}")
    return Response(await run(request, work), media_type=JSON)


async def _parts(headers: Headers, body: bytes) -> tuple[list[Upload], bytes]:
    async def stream() -> AsyncGenerator[bytes, None]:
        yield body

    parser = MultiPartParser(headers, stream(), max_files=MAX_FILES + 1, max_fields=MAX_FILES + 1)
    parser.spool_max_size = parser.max_part_size = len(body)  # it is in memory already, and within the limit
    try:
        form = await parser.parse()
    except (MultiPartException, ValueError) as error:
        raise ProblemError(400, f"The form cannot be read ({error!s:.100}). {_USAGE}") from None
    try:
        names = sorted(name for name, _ in form.multi_items())
        if "file" not in names or [name for name in names if name != "file"] not in ([], ["options"]):
            raise ProblemError(422, f"The form has the parts {names!r:.100}. {_USAGE}")
        uploads = [await _upload(part) for part in form.getlist("file")]
        return uploads, (await _upload(form.get("options", ""))).data
    finally:
        await form.close()


async def _upload(part: UploadFile | str) -> Upload:
    if isinstance(part, str):
        return Upload("file", part.encode(errors="replace"))
    return Upload(part.filename or "file", await part.read())


class _Upload(Schema):
    """Puts a fault's pointer under /options."""

    options: ImportOptions


def _answer(uploads: list[Upload], options: bytes) -> bytes:
    upload = b'{"options": %s}' % checked_json(options)
    try:
        return encode_reply(read_uploads(uploads, _Upload.model_validate_json(upload).options))
    except ValidationError as error:
        raise problems.from_validation_error(error, upload) from None
    except InputError as error:
        raise problems.from_input_error(error) from None


_FILE = {
    "type": "array",
    "items": {"type": "string", "format": "binary"},
    "minItems": 1,
    "description": "CSV, TSV or xlsx. One, or for a market several.",
}
_BODY = {
    "schema": {
        "type": "object",
        "properties": {"file": _FILE, "options": schema_of(ImportOptions)["schema"]},
        "required": ["file"],
        "additionalProperties": False,
    },
    "encoding": {"options": {"contentType": JSON}},
}

ROUTES: list[BaseRoute] = [Route("/v1/imports", _imports, methods=["POST"])]
SCHEMAS: list[type[Schema]] = [ImportOptions, ImportReply]
PATHS: dict[str, Any] = {
    "/v1/imports": {
        "post": {
            "operationId": "imports",
            "summary": "Read quotes, CDS curves, a market's tables or a book into the bodies of requests.",
            "requestBody": {"required": True, "content": {_FORM: _BODY}},
            "responses": {"200": response("What the file holds.", ImportReply), **refusals()},
        }
    }
}
