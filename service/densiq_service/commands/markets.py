"""`densiq market`, `portfolio` and `stored`."""

import re
from argparse import Namespace
from collections.abc import Container
from pathlib import Path
from typing import Any

from densiq_service.commands import answering, inputs
from densiq_service.commands.inputs import Request
from densiq_service.commands.terminal import CommandError
from densiq_service.operations.stored import MARKETS
from densiq_service.problems import ProblemError
from densiq_service.schemas.limits import MOST_LISTED
from densiq_service.store.content import ID

_FOR_BOOKS = ("content", "index", "rate_unit", *inputs.SPELLING)


def market(options: Namespace) -> None:
    answering.answer_all([Request(MARKETS, _market(options.files, options))], options)


def portfolio(options: Namespace) -> None:
    if options.market is None:
        found = inputs.tables([options.file], "market", options)
        if found["market"] is None:
            raise CommandError("--market is required, since the file holds no market's tables")
        market, trades = found["market"], found["trades"]
    else:
        market = _stored_id(options) or _market(options.market, options, used=_FOR_BOOKS)
        trades = inputs.tables([options.file], "trades", options)["trades"]
    body = {"market": market, "trades": trades, "currency": options.report_in}
    body |= {"risk": options.risk, "cash_flows": options.cash_flows}
    try:
        answering.answer_all([Request("/v1/portfolios", body)], options)
    except ProblemError as error:  # The request's `currency` is not the flag --currency.
        raise CommandError(re.sub("^currency ", "--report-in ", str(error))) from None


def stored(options: Namespace) -> None:
    if options.id is not None:
        request = Request(f"{MARKETS}/{options.id}", {}, "DELETE" if options.delete else "GET")
    elif options.delete:
        raise CommandError("--delete needs the ID of a market")
    else:
        after = f"&after={options.after}" if options.after else ""
        request = Request(f"{MARKETS}?limit={MOST_LISTED}{after}", {}, "GET")
    answering.answer_all([request], options)


def _stored_id(options: Namespace) -> str | None:
    name: str = options.market[0]
    if len(options.market) == 1 and ID.fullmatch(name):
        inputs.refuse_flags(
            options, "is for a market's tables, and cannot change a stored one", used=_FOR_BOOKS
        )
        return name
    if name != "-" and not Path(name).exists():
        raise CommandError(f"--market must be files, a folder or the whole id of a market, got {name!r}")
    return None


def _market(names: list[str], options: Namespace, *, used: Container[str] = ()) -> Any:
    """`used` are the flags that something other than the market reads."""
    if len(names) == 1 and names[0].lower().endswith(".json"):
        inputs.refuse_flags(options, "is for a market's tables: put it in the JSON", used=used)
        return inputs.only(inputs.requests(inputs.read_bytes(names[0]), options.entry), "for a market").body
    if (found := inputs.tables(names, "market", options)["market"]) is None:
        raise CommandError("the files must hold a market's tables, but hold only trades")
    return found
