"""The command line's grammar. `run` names each subcommand's module and function."""

import math
import re
from argparse import Action, ArgumentParser, ArgumentTypeError
from contextlib import suppress
from decimal import Decimal
from pathlib import Path
from typing import Any

_UNITS = ("decimal", "percent", "bp")
_TIME_UNITS = ("hours", "days", "business_days", "weeks", "months", "years")
_REQUEST_OR_QUOTES = "a JSON request, or quotes as CSV, TSV or xlsx"


class _Version(Action):
    """Looks the version up only when asked, since that takes longer than all the rest."""

    def __call__(self, parser: ArgumentParser, *_: Any, **__: Any) -> None:
        from importlib.metadata import version

        print(f"densiq {version('densiq')}")
        parser.exit()


def parser() -> ArgumentParser:
    main = ArgumentParser(prog="densiq", description="Option prices, densities and CVA.")
    main.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = main.add_subparsers(required=True, metavar="command", dest="command")

    def command(name: str, run: str, summary: str, *, file: str = "") -> ArgumentParser:
        added = commands.add_parser(name, help=summary, description=f"{summary[0].upper()}{summary[1:]}.")
        added.set_defaults(run=run)
        added._negative_number_matcher = re.compile(r"-\.?\d")  # or -0.5% and -1e-3 are taken for flags
        if file:
            added.usage = "%(prog)s FILE [options]"
            added.add_argument("file", metavar="FILE", help=f"{file}; - for standard input")
        return added

    price = command("price", "answering.price", "price options", file=_REQUEST_OR_QUOTES)
    price.add_argument("--strikes", nargs="+", type=number, metavar="K", help="default: the file's")
    calibrate = command("calibrate", "answering.calibrate", "fit a smile to quotes", file=_REQUEST_OR_QUOTES)
    cva = command("cva", "answering.cva", "value counterparty risk", file="a JSON request")
    _add_curves(cva)
    run = command("run", "answering.run", "answer any request", file="a JSON request, as in examples/")
    run.add_argument("--path", help="the route of a bare request, such as /v1/greeks")
    read = command("import", "answering.read", "show files as JSON requests")
    read.add_argument(
        "files", nargs="+", metavar="FILE", help="quotes, CDS curves, a market's tables or a book"
    )
    market = command("market", "markets.market", "build a market and store it")
    market.add_argument("files", nargs="+", metavar="FILE", help="its tables, their folder, or one .json")
    portfolio = command("portfolio", "markets.portfolio", "value a book", file="trades as CSV or xlsx")
    _add_valuing(portfolio)
    stored = command("stored", "markets.stored", "list, show or delete stored markets")
    stored.add_argument("id", nargs="?", metavar="ID", help="left out: list them, newest first")
    stored.add_argument("--delete", action="store_true", help="delete this market")
    stored.add_argument("--after", metavar="NEXT", help="go on from an earlier list")
    stored.add_argument("--json", action="store_true", help="the service's reply")
    stored.set_defaults(csv=False, plot=None)
    for each in (price, calibrate, cva, run, market, portfolio):
        _add_output(each)
    for each in (price, calibrate, cva, read, market, portfolio):
        _add_reading(each)

    export = command("export", "exporting.export", "write an expansion in C", file="a /v1/valuations request")
    export.add_argument("--entry", type=int, help="which request, from 0, if the file holds a list")
    export.add_argument("--order", type=int, help="order of the expansion (default: the request's, or 5)")
    export.add_argument("--name", default="densiq_price", help="name of the function (default: %(default)s)")
    export.add_argument("-o", "--output", type=Path, help="file to write (default: standard output)")

    serve = command("serve", "service.serve", "run the HTTP service")
    serve.add_argument("--host", help="address to listen on (default: DENSIQ_HOST, or 127.0.0.1)")
    serve.add_argument("--port", type=_port, help="port to listen on (default: DENSIQ_PORT, or 8000)")
    serve.add_argument("--workers", type=_count, help="processes (default: DENSIQ_WORKERS, or 1)")
    command("warm", "service.warm", "compile the kernels into numba's cache")
    command("openapi", "service.openapi", "print the OpenAPI document")
    return main


def _add_output(command: ArgumentParser) -> None:
    command.add_argument("--entry", type=int, help="only this request, from 0, if the file holds a list")
    group = command.add_argument_group("output (default: tables)")
    formats = group.add_mutually_exclusive_group()
    formats.add_argument("--json", action="store_true", help="the service's reply, one line for each request")
    formats.add_argument("--csv", action="store_true", help="one table for a spreadsheet")
    group.add_argument("--plot", type=Path, metavar="OUT.png", help="also draw it, as png, svg or pdf")


def _add_valuing(command: ArgumentParser) -> None:
    add = command.add_argument
    add("--market", nargs="+", metavar="ID_OR_FILE", help="default: the tables in the book's workbook")
    add("--report-in", type=str.upper, metavar="CURRENCY", help="of all values (default: the trades' own)")
    add("--risk", action="store_true", help="also the risk to each quote")
    add("--cash-flows", action="store_true", help="also each linear trade's payments")


def _add_curves(command: ArgumentParser) -> None:
    add = command.add_argument_group("curves from other files").add_argument
    add("--cds", metavar="FILE", help="CDS curves")
    add("--counterparty", metavar="NAME", help="the counterparty's curve, if there are several")
    add("--own", metavar="NAME", help="our own curve")
    add("--quotes", metavar="FILE", help="swaption quotes, for the request's swap_rates")


def _add_reading(command: ArgumentParser) -> None:
    """The fields of `ImportOptions`."""
    add = command.add_argument_group("what a file of quotes or spreads may lack").add_argument
    add("--valuation-date", metavar="YYYY-MM-DD", help="the day of the quotes")
    add("--valuation-time", metavar="HH:MM", help="the time of the quotes, as 10:30 or '10:30 ET'")
    add("--expiry-time", metavar="HH:MM", help="the time of day at which options expire")
    add("--time-zone", metavar="ZONE", help="of times that carry none, as UTC or Europe/Berlin")
    add("--expiry", help="years, a tenor such as 6M, or a date")
    add("--forward", type=number, help="of every smile")
    add("--forwards", nargs="+", metavar="NAME=F", help="by smile, as 5Yx10Y=0.031, or a JSON file of them")
    add("--spot", type=number, help="the underlying's price today")
    add("--rate", type=number, help="the interest rate, compounded continuously")
    add("--dividend-yield", type=number, metavar="Q", help="with the spot and the rate, fixes forwards")
    add("--discount-factor", type=number, metavar="D", help="of every smile")
    add("--shift", type=number, help="of every smile")
    add("--beta", type=number, help="SABR's (default: 0.5 for rates and normal vols, otherwise 1)")
    add("--quote-type", choices=("normal_vol", "black_vol", "price"), help="what the quotes are")
    add("--strike-type", choices=("absolute", "offset", "ratio"), help="K, K - F or K / F")
    add("--vol-form", choices=("outright", "spread_to_atm"), help="vols as they are, or less the ATM one")
    add("--option-type", choices=("call", "put"), help="of prices that carry none")
    add("--exercise-style", choices=("european", "american"), help="American prices become European ones")
    add("--content", choices=("smiles", "spreads", "market", "trades"), help="what to read the file as")
    add("--index", help="the curve or index of a table that names none")
    add("--instrument", choices=("swap", "deposit"), help="of curve quotes that have no type")
    add("--name", help="of a market's equity, pair or credit that has none")
    add("--currency", help="of a market's equities and CDS that have none")
    add("--recovery", type=number, help="of credits that have none")
    add("--price-unit", choices=("currency", "underlying"), help="as strikes are, or as in coins")
    add("--price-scale", type=number, metavar="X", help="multiplies prices: 0.01 for cents")
    add("--time-unit", choices=_TIME_UNITS, help="of the file's times that carry none")
    for quantity in ("vol", "strike", "forward", "spread", "rate"):
        add(f"--{quantity}-unit", choices=_UNITS, help=f"of the file's {quantity}s that carry none")
    add("--decimal", choices=("point", "comma"), help="the decimal mark")
    add("--date-order", choices=("dmy", "mdy", "ymd"), help="of dates such as 01/02/26")
    add("--encoding", help="of text that is not Unicode, such as cp1250")
    add("--sheet", help="the one worksheet to read")
    add = command.add_argument_group("how quotes are fitted").add_argument
    add("--tolerance", type=number, help="relative error in vol allowed at each mid; 0 reprices exactly")
    add("--match-atm", action="store_true", default=None, help="make the model match the ATM quote exactly")


def number(text: str) -> float:
    """Scaled in decimal, so that 2.7% is the very same float as a quoted strike of 0.027."""
    digits, power = text, 0
    for unit, each in (("%", -2), ("bp", -4)):
        if text.endswith(unit):
            digits, power = text.removesuffix(unit), each
    with suppress(ArithmeticError, ValueError):
        if math.isfinite(value := float(Decimal(digits).scaleb(power))):
            return value
    raise ArgumentTypeError(f"must be a number such as 0.035, 3.5% or 350bp, got {text!r}")


def _count(text: str) -> int:
    if not text.isdecimal() or not int(text):
        raise ArgumentTypeError(f"must be a whole number from 1, got {text!r}")
    return int(text)


def _port(text: str) -> int:
    if not text.isdecimal() or not 0 < int(text) < 2**16:
        raise ArgumentTypeError(f"must be a whole number from 1 to 65535, got {text!r}")
    return int(text)
