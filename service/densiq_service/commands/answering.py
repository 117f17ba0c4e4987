"""`densiq price`, `calibrate`, `cva`, `run` and `import`: the service's operations, without a server."""

import json
import sys
from argparse import Namespace
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import orjson

from densiq_service.commands import curves, inputs, tables
from densiq_service.commands.ahead import compiling_ahead
from densiq_service.commands.inputs import Request
from densiq_service.commands.progress import progress
from densiq_service.commands.terminal import CommandError, note
from densiq_service.files.download import to_csv
from densiq_service.operations import OPERATIONS, encode, stored
from densiq_service.problems import ProblemError

Body = dict[str, Any]

_OPERATIONS = {operation.path: operation for operation in OPERATIONS}
_PICTURES = (".png", ".svg", ".pdf")
_SOME_REFUSED = 3
_FITTING = ("tolerance", "match_atm")
_NOT_FOR_CALIBRATION = ("name", "underlying", "strikes", "smiles", "interpolate")


@compiling_ahead()
def price(options: Namespace) -> None:
    found = []
    for path, body, _ in _requests_or_quotes(options):
        found.append(Request(path or _pricing_route(body), _with_strikes(body, options.strikes)))
    answer_all(found, options)


@compiling_ahead()
def calibrate(options: Namespace) -> None:
    answer_all(
        [Request("/v1/calibrations", body) for _, body, _ in _requests_or_quotes(options)], options, _fit
    )


def cva(options: Namespace) -> None:
    data = inputs.read_bytes(options.file)
    if not inputs.is_json(data):
        raise CommandError("FILE must be a JSON request with the trades; curves come with --cds and --quotes")
    found = inputs.requests(data, options.entry)
    if other := next((path for path, _, _ in found if path not in (None, "/v1/cva")), None):
        raise CommandError(f"path must be /v1/cva, got {other!r:.60}: try `densiq run`")
    answer_all([Request("/v1/cva", curves.completed(body, options)) for _, body, _ in found], options)


@compiling_ahead()
def run(options: Namespace) -> None:
    found = inputs.requests(inputs.read_bytes(options.file), options.entry)
    answer_all([each._replace(path=options.path or each.path) for each in found], options)


def read(options: Namespace) -> None:
    print(json.dumps(inputs.imported(inputs.uploads(options.files), options), indent=2))


def _pricing_route(body: Body) -> str:
    if "smiles" in body:
        return "/v1/surfaces"
    if "product" in body:
        return "/v1/valuations"
    return "/v1/prices"


def _requests_or_quotes(options: Namespace) -> list[Request]:
    data = inputs.read_bytes(options.file)
    if not inputs.is_json(data):
        return [Request(None, {"smiles": inputs.entries(data, "smiles", options)})]
    inputs.refuse_flags(options, "is for files of quotes: put it in the JSON request", used=_FITTING)
    fitting = inputs.reading_flags(options)
    found = inputs.requests(data, options.entry)
    return [Request(path, _with_fitting(body, fitting)) for path, body, _ in found] if fitting else found


def _with_fitting(body: Body, fitting: Body) -> Body:
    """The settings replace those of the request's quotes, in each of its smiles."""
    if isinstance(smiles := body.get("smiles"), list):
        return body | {
            "smiles": [_with_fitting(each, fitting) if _has_quotes(each) else each for each in smiles]
        }
    if not _has_quotes(body):
        raise CommandError(f"options.{next(iter(fitting))} is for quotes, but the request has none")
    return body | {"quotes": body["quotes"] | fitting}


def _has_quotes(body: object) -> bool:
    return isinstance(body, dict) and isinstance(body.get("quotes"), dict)


def _with_strikes(body: Body, strikes: list[float] | None) -> Body:
    """Those given replace the request's. A smile with none is priced at its quotes."""
    if strikes is None:
        quotes = body.get("quotes")
        return {"strikes": quotes.get("strikes")} | body if isinstance(quotes, dict) else body
    if isinstance(smiles := body.get("smiles"), list):
        return body | {
            "smiles": [each | {"strikes": strikes} if isinstance(each, dict) else each for each in smiles]
        }
    if isinstance(product := body.get("product"), dict):
        return body | {"product": product | {"strikes": strikes}}
    return body | {"strikes": strikes}


def _answer(path: str, body: Body) -> Body:
    reply: Body = orjson.loads(encode(_OPERATIONS[path].answer(json.dumps(body).encode())))
    return reply


def _fit(path: str, body: Body) -> Body:
    """Any request with quotes can be calibrated. Many smiles give a reply shaped as from /v1/surfaces."""
    shared = {name: value for name, value in body.items() if name not in _NOT_FOR_CALIBRATION}
    if "smiles" not in body:
        return _answer(path, shared)
    if not isinstance(body["smiles"], list) or not all(isinstance(each, dict) for each in body["smiles"]):
        raise CommandError("smiles must be a list of objects")
    outcomes = []
    for smile in body["smiles"]:
        outcome = {"name": smile.get("name"), "result": None, "problem": None}
        try:
            outcomes.append(outcome | {"result": _fit(path, shared | smile)})
        except ProblemError as error:
            outcomes.append(outcome | {"problem": error.body})
    return {"smiles": outcomes, "warnings": []}


def answer_all(
    found: list[Request], options: Namespace, answer: Callable[[str, Body], Body] = _answer
) -> None:
    _check_output(found, options)
    smiles = trades = 0  # that were refused
    for number, (path, body, method) in enumerate(found, start=1):
        if path and method != "POST":
            _look_up(method, path, options)
            continue
        if path is None or path not in _OPERATIONS:
            got = f", got {path!r:.60}" if path else ""
            raise CommandError(f"the request needs a path (`run --path`) among {', '.join(_OPERATIONS)}{got}")
        title = f"Request {number} of {len(found)}" if len(found) > 1 else ""
        with progress(title or "Working"):
            reply = answer(path, body)
        try:
            _draw(path, body, reply, options.plot)  # first, since the reader of the numbers may leave early
        finally:
            _write(path, reply, options, title)
        solved = reply["smiles"].values() if path == stored.MARKETS else reply.get("smiles", ())
        smiles += sum(bool(each["problem"]) for each in (*solved, *reply.get("interpolated", ())))
        trades += sum(bool(each.get("problem")) for each in reply.get("trades") or ())
    if smiles:
        note(options.command, f"{smiles} of the smiles could not be solved")
    if trades:
        note(options.command, f"{trades} of the trades could not be valued")
    if smiles or trades:
        sys.stdout.flush()
        sys.exit(_SOME_REFUSED)


def _look_up(method: str, path: str, options: Namespace) -> None:
    reply = orjson.loads(encode(stored.lookup(method, path).answer()))
    _write(stored.MARKETS, reply, options, "")


def _check_output(found: list[Request], options: Namespace) -> None:
    """Before the work, which may be long."""
    if options.csv or options.plot:
        inputs.only(found, "for --csv and --plot")
    if options.plot and options.plot.suffix.lower() not in _PICTURES:
        raise CommandError(f"--plot must end in one of {', '.join(_PICTURES)}, got {options.plot.name!r}")
    if options.plot and not options.plot.parent.is_dir():
        raise CommandError(f"--plot must be in a folder that exists, got {options.plot}")
    if options.plot and not find_spec("matplotlib"):
        raise CommandError("--plot needs matplotlib: install densiq with its extra, densiq[plot]")


def _draw(path: str, body: Body, reply: Body, output: Path | None) -> None:
    if output:
        with progress("Drawing"):
            from densiq_service.commands.plots import plot

            plot(path, body, reply, output)


def _write(path: str, reply: Body, options: Namespace, title: str) -> None:
    if options.json:
        data = encode(reply) + b"\n"
    elif options.csv:
        data = to_csv(path, reply)
    else:
        text = (f"{title}\n\n" if title else "") + tables.render(path, reply)
        data = text.encode(sys.stdout.encoding, errors="backslashreplace")
    stream, rest = sys.stdout.buffer, memoryview(data)
    while rest:  # Unbuffered, a pipe may take only a part.
        rest = rest[stream.write(rest) :]
    stream.flush()
