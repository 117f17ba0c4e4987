"""A CVA request, completed from files of CDS curves and swaption quotes."""

import re
from argparse import Namespace
from typing import Any

from densiq_service.commands import inputs
from densiq_service.commands.terminal import CommandError, note
from densiq_service.files.spellings import dates
from densiq_service.files.tables.table import listed

Body = dict[str, Any]

# A swaption whose swap ends within about a week of the trades' is taken to end with them.
_SAME_END = 0.02
_FOR_CDS = ("valuation_date", "content", "recovery", *inputs.SPELLING)


def completed(body: Body, options: Namespace) -> Body:
    read = _FOR_CDS if options.cds else ()
    unused = [name for name in inputs.reading_flags(options) if name not in read]
    if unused and not options.quotes:
        note("cva", f"warning: options.{unused[0]} is for reading files, and changed nothing here.")
    if options.cds:
        curves = inputs.entries(inputs.read_bytes(options.cds), "cds", options)
        body = _with_curve(body, "counterparty", _named(curves, options.counterparty, "--counterparty"))
        if options.own:
            body = _with_curve(body, "own", _named(curves, options.own, "--own"))
    elif options.counterparty or options.own:
        raise CommandError("--cds is required, since --counterparty and --own name its curves")
    if options.quotes:
        smiles = inputs.entries(inputs.read_bytes(options.quotes), "smiles", options)
        body = body | {"swap_rates": _swap_rates(smiles, _last_end(body))}
    return body


def _named(curves: list[Body], name: str | None, flag: str) -> Body:
    """The curve with this name, or else the only one whose name has all its words."""
    wanted = (name or "").casefold().split()
    exact = [curve for curve in curves if curve["name"].casefold().split() == wanted]
    found = exact or [curve for curve in curves if set(wanted) <= set(curve["name"].casefold().split())]
    if len(found) != 1:
        raise CommandError(f"{flag} must name one of {listed([curve['name'] for curve in found or curves])}")
    return found[0]


def _with_curve(body: Body, role: str, curve: Body) -> Body:
    """The file's spreads replace the request's curve. The request's recovery comes before the file's."""
    party = body.get(role) or {}
    if not isinstance(party, dict):
        raise CommandError(f"{role} must be an object, got {party!r:.60}")
    if "recovery" in curve and party.get("recovery", curve["recovery"]) != curve["recovery"]:
        note("cva", f"warning: {role}.recovery is the request's, not the file's {curve['recovery']:g}.")
    recovery = {"recovery": curve["recovery"]} if "recovery" in curve else {}
    cds = {"tenors": curve["tenors"], "spreads": curve["spreads"]}
    return body | {role: recovery | party | {"hazard_rate": None, "cds": cds}}


def _last_end(body: Body) -> float:
    try:
        return max(float(trade["end"]) for trade in body["trades"] if trade["type"] == "swap")
    except (KeyError, TypeError, ValueError, OverflowError):
        raise CommandError("trades must hold a swap with an end, for --quotes to supply its smiles") from None


def _swap_rates(smiles: list[Body], end: float) -> list[Body]:
    """The smiles of the swaps that end at `end`. One without a tenor is taken to be such."""
    rates = []
    for smile in smiles:
        tail = re.search(r"(?<=[\dDWMY])x(\S+)$", smile["name"])
        tenor = dates.tenor(tail[1]) if tail else None
        if smile["expiry"] < end and (not tenor or abs(smile["expiry"] + tenor[1] - end) <= _SAME_END):
            kept = {name: smile[name] for name in ("forward", "shift", "model", "quotes") if name in smile}
            annuity = {"discount_factor": smile["discount_factor"]} if smile["discount_factor"] != 1 else {}
            rates.append({"start": smile["expiry"], "end": end} | kept | annuity)
    if not rates:
        names = listed([smile["name"] for smile in smiles])
        raise CommandError(
            f"--quotes must hold a swaption whose expiry and tenor add up to {end:g}, got {names}"
        )
    if len(rates) < len(smiles):
        note(
            "cva",
            f"{len(rates)} of the {len(smiles)} smiles end with the swap at {end:g} years, and are used",
        )
    return rates
