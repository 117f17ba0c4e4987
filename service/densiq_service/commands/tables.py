"""A reply as text to read."""

import itertools
import shutil
import sys
from collections.abc import Iterator, Sequence
from typing import Any

from densiq.base.presenting import aligned
from densiq_service.commands.terminal import printable
from densiq_service.files.download import Block, Record, blocks

# The workings, which --json and --csv keep.
_HIDDEN = (
    "projection.",
    "method.",
    "certificate.",
    "fit.iterations",
    "fit.residuals",
    "model.type",
    "counterparty_c",
    "own_c",
    "boundary.",
)
_SHOWN = ("method.type", "certificate.arbitrage_free")
_NEVER_FITTED = ("model.type", "model.kappa", "model.theta")


def render(path: str, reply: Record) -> str:
    found = list(blocks(path, reply))
    if path == "/v1/calibrations" and "smiles" in reply:
        return "\n".join(_calibrations(found)) + "\n"
    return "".join("\n".join(_lines(block)) + "\n" for block in found)


def _lines(block: Block) -> Iterator[str]:
    labels, columns, facts = block
    if labels:
        yield " ".join(_label(name, value) for name, value in labels.items())
    shown = {
        name: value
        for name, value in facts.items()
        if name != "warnings" and (name in _SHOWN or not name.startswith(_HIDDEN))
    }
    yield from _facts(shown)
    if columns:
        heads = [name.removeprefix("exposure.") for name in columns]
        yield from _table([heads, *itertools.zip_longest(*columns.values())])
    for notice in facts.get("warnings", ()):
        yield f"warning: {printable(notice['detail'])}"
    yield ""


def _label(name: str, value: Any) -> str:
    """A name speaks for itself, and a number does not."""
    return _text(value) if isinstance(value, str) else f"{name} {_text(value)}"


def _facts(facts: Record) -> Iterator[str]:
    """One line for each object of the reply."""
    lines: dict[str, list[str]] = {}
    for name, value in facts.items():
        group, _, rest = name.rpartition(".")
        entry = f"{rest} {_text(value)}" if group and rest != "type" else _text(value)
        lines.setdefault(printable(group or rest), []).append(entry)
    width = max(map(len, lines), default=0)
    yield from (f"{group:{width}}  {', '.join(entries)}" for group, entries in lines.items())


def _calibrations(found: Sequence[Block]) -> Iterator[str]:
    """Many calibrations make one table, with a row for each."""
    labelled = [(block.labels.get("name", index), block.facts) for index, block in enumerate(found)]
    parameters = dict.fromkeys(name for _, facts in labelled for name in facts if name.startswith("model."))
    names = [name for name in parameters if name not in _NEVER_FITTED] + [
        "shift",
        "fit.rms_error",
        "fit.converged",
    ]
    rows = [[label, *map(facts.get, names)] for label, facts in labelled]
    yield from _table([["name", *(name.rpartition(".")[2] for name in names)], *rows])[1:]
    for label, facts in labelled:
        if "problem" in facts:
            yield printable(f"refused: {label}: {facts['problem']}")
        for notice in facts.get("warnings", ()):
            yield printable(f"warning: {label}: {notice['detail']}")


def _table(rows: Sequence[Sequence[Any]]) -> list[str]:
    """It is folded to a terminal's width, and stays whole for a file or a pipe."""
    width = shutil.get_terminal_size().columns if sys.stdout.isatty() else sys.maxsize
    return aligned([[_text(value) for value in column] for column in zip(*rows, strict=True)], width)


def _text(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:,.0f}" if 1e6 <= abs(value) < 1e15 else f"{value:.6g}"
    if isinstance(value, list):
        return f"[{' '.join(map(_text, value))}]"
    return "-" if value is None else printable(str(value))
