"""Any operation's reply as one rectangular table."""

import codecs
import csv
import io
import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import orjson

from densiq.base.checkpoints import checkpoint
from densiq_service.operations.operation import Document
from densiq_service.operations.replies import as_decoded, check_reply_size

Record = dict[str, Any]

# How the names begin of the lists that run down the page. Elsewhere, those at the top of a reply do.
_COLUMNS = {
    "/v1/calibrations": ("fit.residuals",),
    "/v1/cva": ("exposure.",),
    "/v1/xva": ("exposure.",),
    "/v1/backward": ("term", "standard"),
}
_NESTED_COLUMNS = ("delta.", "gamma.", "vega.", "error_estimate.")
# A longer list is no use in one cell, and is left to the JSON reply.
_LONGEST_IN_A_CELL = 100
_CELLS_AT_ONCE = 20_000  # some 20 ms of writing
# What makes a spreadsheet run a cell as a formula (CWE-1236), with the full-width forms.
_FORMULA_MARKS = tuple("=+-@\uff1d\uff0b\uff0d\uff20")


class Block(NamedTuple):
    """One result of a reply, under dotted names: what tells it apart, its lists, and its other values."""

    labels: Record
    columns: Record
    facts: Record


def to_csv(path: str, document: Document) -> bytes:
    """UTF-8, with a byte-order mark only where Excel needs one to read the text."""
    found = list(blocks(path, as_decoded(document)))
    headings = dict.fromkeys(name for block in found for part in block for name in part)
    names = [name for name in headings if name != "warnings"] + ["warnings"]
    check_reply_size(sum(_least_size(block, len(names)) for block in found))
    rows = itertools.chain([names], *(_rows(block, names) for block in found))
    table, is_ascii = io.BytesIO(), True
    while some := list(itertools.islice(rows, 1 + _CELLS_AT_ONCE // len(names))):
        checkpoint()
        stream = io.StringIO()
        # Quoted text stays in its cell even where a spreadsheet splits lines at semicolons or tabs.
        csv.writer(stream, quoting=csv.QUOTE_NONNUMERIC).writerows(map(_cell, row) for row in some)
        text = stream.getvalue().encode()
        table.write(text)
        is_ascii &= text.isascii()
        check_reply_size(table.tell())
    return table.getvalue() if is_ascii else codecs.BOM_UTF8 + table.getvalue()


def blocks(path: str, reply: Record) -> Iterator[Block]:
    """Each result in a decoded reply."""
    if path == "/v1/markets":
        yield from _market_blocks(reply)
    elif "smiles" in reply:
        for outcome in (*reply["smiles"], *reply.get("interpolated", ())):
            labels = {name: outcome[name] for name in ("name", "underlying") if outcome.get(name) is not None}
            if outcome["result"] is None:
                yield Block(labels, columns={}, facts={"problem": outcome["problem"]["detail"]})
            else:
                yield _block(path, labels, outcome["result"])
        for entry in reply.get("underlyings", ()):
            calendar = dict(_flat(entry["certificate"], "calendar."))
            yield Block({"underlying": entry["underlying"]}, columns={}, facts=calendar)
        if reply["warnings"]:
            yield Block(labels={}, columns={}, facts={"warnings": reply["warnings"]})
    elif path == "/v1/portfolios":
        yield from _portfolio_blocks(reply)
    elif path == "/v1/model_calibrations":
        yield from _fit_blocks(reply)
    elif path == "/v1/joint_densities":
        density = reply["density"]
        for _ in reply["axes"][1:]:
            density = list(itertools.chain.from_iterable(density))
        mesh = np.meshgrid(*reply["axes"], indexing="ij")
        columns = {f"x{number}": values.ravel().tolist() for number, values in enumerate(mesh, start=1)}
        yield Block(labels={}, columns=columns | {"density": density}, facts={"warnings": reply["warnings"]})
    else:
        yield _block(path, {}, reply)


def _fit_blocks(reply: Record) -> Iterator[Block]:
    """Each expiry's residuals, and then the fit with a row for each free parameter."""
    for entry in reply["expiries"]:
        yield _block("", {"expiry": entry["expiry"]}, {k: v for k, v in entry.items() if k != "expiry"})
    rest = {name: value for name, value in reply.items() if name not in ("model", "expiries", "parameters")}
    yield Block({}, _by_column(reply["parameters"]), dict(_flat(rest)))


def _market_blocks(reply: Record) -> Iterator[Block]:
    """Of a market that was built or read back, a page of them, or a deletion."""
    for name, curve in reply.get("curves", {}).items():
        yield _block("", {"curve": name}, curve)
    for name, smile in reply.get("smiles", {}).items():
        yield _block(
            "", {"smile": name}, smile | {"problem": smile["problem"] and smile["problem"]["detail"]}
        )
    for name, curve in reply.get("credit", {}).items():
        yield _block("", {"credit": name}, curve)
    rest = {
        name: value for name, value in reply.items() if name not in ("curves", "smiles", "credit", "market")
    }
    yield Block({}, _by_column(rest.pop("markets", [])), dict(_flat(rest)))


def _portfolio_blocks(reply: Record) -> Iterator[Block]:
    """The totals with a row for each trade, then each curve's ladder, then each trade's cash flows."""
    trades = reply["trades"]
    totals = {name: value for name, value in reply.items() if name != "trades"}
    heading = "partial.risk" if reply["partial"] else "risk"
    risk = (reply["partial"] or reply)["risk"]
    facts = {name: value for name, value in _flat(totals) if not name.startswith(f"{heading}.curves.")}
    rows = [
        dict(_flat(trade | {"cash_flows": None, "warnings": None, "problem": None}, "trade."))
        | ({"trade.problem": trade["problem"]["detail"]} if trade["problem"] else {})
        for trade in trades
    ]
    yield Block({}, {"trade": list(range(len(trades)))} | _by_column(rows), facts)
    if risk:
        for name, ladder in risk["curves"].items():
            yield Block({"curve": name}, {"quote": list(range(len(ladder))), heading: ladder}, facts={})
    for number, trade in enumerate(trades):
        if trade["cash_flows"]:
            flows = [dict(_flat(flow, "flow.")) for flow in trade["cash_flows"]]
            yield Block({"trade": number}, _by_column(flows), facts={})


def _by_column(rows: list[Record]) -> Record:
    names = dict.fromkeys(name for row in rows for name in row)
    return {name: [row.get(name) for row in rows] for name in names}


def _block(path: str, labels: Record, result: Record) -> Block:
    columns: Record = {}
    facts: Record = {}
    for name, value in _flat(result):
        if name == "warnings" or not isinstance(value, list):
            facts[name] = value
        elif name == "by_quote":
            columns |= {f"{name}.{index}": list(each) for index, each in enumerate(zip(*value, strict=True))}
        elif not value or isinstance(value[0], list | dict):
            continue
        elif _is_column(path, name):
            columns[name] = value
        elif len(value) <= _LONGEST_IN_A_CELL:
            facts[name] = value
    return Block(labels, columns, facts)


def _is_column(path: str, name: str) -> bool:
    if path in _COLUMNS:
        return name.startswith(_COLUMNS[path])
    return "." not in name or name.startswith(_NESTED_COLUMNS)


def _flat(record: Record, prefix: str = "") -> Iterator[tuple[str, Any]]:
    checkpoint()
    for name, value in record.items():
        if isinstance(value, dict):
            yield from _flat(value, f"{prefix}{name}.")
        elif value is not None:
            yield prefix + name, value


def _height(block: Block) -> int:
    return max([1, *map(len, block.columns.values())])


def _least_size(block: Block, width: int) -> int:
    """Each row repeats the labels, and has at least two characters for each other cell."""
    return _height(block) * (2 * width + sum(len(str(label)) for label in block.labels.values()))


def _rows(block: Block, names: list[str]) -> Iterator[list[Any]]:
    """Labels are on every row of a result, and its other facts on the first."""
    labels, columns, facts = block
    notices = " | ".join(f"{each['code']}: {each['detail']}" for each in facts.get("warnings", ()))
    facts = facts | {"warnings": notices}
    lines = itertools.zip_longest(*columns.values())
    for _ in range(_height(block)):
        row = labels | dict(zip(columns, next(lines, ()), strict=False)) | facts
        yield list(map(row.get, names))
        facts = {}


def _cell(value: Any) -> Any:
    if value is None or type(value) is float:
        return value
    if isinstance(value, bool | list):
        return orjson.dumps(value).decode()
    if isinstance(value, str) and (
        value.lstrip().startswith(_FORMULA_MARKS) or value.startswith(("\t", "\r"))
    ):
        return f"'{value}"
    return value
