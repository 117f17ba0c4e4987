"""The `densiq` command. Each subcommand imports what it needs, so that `--help` answers at once."""

import argparse
import json
from collections.abc import Sequence
from pathlib import Path


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="densiq", description="Option prices, densities and CVA.")
    commands = parser.add_subparsers(required=True, metavar="command")

    serve = commands.add_parser("serve", help="run the HTTP service")
    serve.add_argument("--host", default="127.0.0.1", help="address to listen on (default: %(default)s)")
    serve.add_argument("--port", default=8000, type=_port, help="port to listen on (default: %(default)s)")
    serve.set_defaults(run=_serve)
    commands.add_parser("warm", help="compile the kernels into numba's cache").set_defaults(run=_warm)
    commands.add_parser("openapi", help="print the OpenAPI document").set_defaults(run=_openapi)

    export = commands.add_parser("export", help="write a model's expansion as a C function")
    export.add_argument("request", type=Path, help="a JSON file with the body of a /v1/valuations request")
    export.add_argument("--entry", type=int, help="which request, from 0, if the file holds a list")
    export.add_argument("--order", type=int, help="order of the expansion (default: the request's, or 5)")
    export.add_argument("--name", default="densiq_price", help="name of the function (default: %(default)s)")
    export.add_argument("-o", "--output", type=Path, help="file to write (default: standard output)")
    export.set_defaults(run=_export)

    options = parser.parse_args(arguments)
    options.run(options)


def _port(text: str) -> int:
    if not text.isdecimal() or not 0 < int(text) < 2**16:
        raise argparse.ArgumentTypeError(f"must be a whole number from 1 to 65535, got {text!r}")
    return int(text)


def _serve(options: argparse.Namespace) -> None:
    import uvicorn

    from densiq_service.app import create_app
    from densiq_service.samples.smiles import PRICES

    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(options.host, options.host)
    url = f"http://[{host}]:{options.port}" if ":" in host else f"http://{host}:{options.port}"
    body = json.dumps(PRICES["from_a_model"])
    print(f"Try:\n  curl {url}/v1/prices -H 'content-type: application/json' -d '{body}'\n", flush=True)
    uvicorn.run(create_app(), host=options.host, port=options.port, access_log=False)


def _warm(_: argparse.Namespace) -> None:
    from densiq_service.warming import run_samples

    run_samples()


def _openapi(_: argparse.Namespace) -> None:
    from densiq_service.spec import document

    print(json.dumps(document(), indent=2))


def _export(options: argparse.Namespace) -> None:
    from densiq_service.exporting import export

    export(
        options.request, entry=options.entry, order=options.order, name=options.name, output=options.output
    )
