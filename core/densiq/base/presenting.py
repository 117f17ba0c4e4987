"""How results show themselves: as text, as a pandas table and as a plot.

A result inherits `Presentable`, and states its summary, its table and its chart. Nothing here runs, and
neither pandas nor matplotlib is imported, until one of them is asked for.
"""

import math
import textwrap
from collections.abc import Iterable, Mapping
from dataclasses import fields, is_dataclass
from importlib import import_module
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np

from densiq.base import checks
from densiq.base.errors import Notice

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame

Summary = dict[str, object]
Table = dict[str, Any]  # columns of one length, as arrays or lists

_WIDTH = 100
_MOST_ROWS = 20  # that are printed
_MOST_WARNINGS = 10
_MOST_MARKED = 30  # points on a line, or labelled bars
_MOST_IN_LEGEND = 12
_UNSEEN_MASS = 0.002  # in each tail of a plotted density, whose grid reaches much further


class Chart(NamedTuple):
    """The columns `lines` of `table`, against its column `across`.

    by: a column whose values each get a line.
    up: a second coordinate, for contours. The columns then have two dimensions.
    """

    table: Table
    across: str
    lines: tuple[str, ...]
    by: str | None = None
    up: str | None = None
    bars: bool = False


class Presentable:
    """A result that prints readably, converts to pandas and plots. A dataclass sets `repr=False`."""

    __slots__ = ()

    _PRINTS_TABLE: ClassVar[bool] = True

    def to_pandas(self) -> "DataFrame":
        """A new table of the result. It needs the extra `pandas`."""
        return _optional("pandas", extra="pandas").DataFrame(self._table())

    def plot(self, *columns: str, ax: "Axes | None" = None) -> "Axes":
        """Draw the usual columns, or these, on `ax` or in a new figure. It needs the extra `plot`."""
        chart = self._chart()
        for column in columns:
            checks.one_of("columns", column, chart.table)
        axes: Axes = ax or _optional("matplotlib.pyplot", extra="plot").subplots(layout="constrained")[1]
        draw(chart._replace(lines=columns or chart.lines), axes)
        return axes

    def __repr__(self) -> str:
        summary = {name: value for name, value in self._summary().items() if value is not None}
        width = max(map(len, summary), default=0)
        lines = [f"{name:{width}}  {_text(value)}" for name, value in summary.items()]
        if self._PRINTS_TABLE:
            lines += _printed(self._table())
        warnings = self._notices()
        for notice in warnings[:_MOST_WARNINGS]:
            lines += textwrap.wrap(f"warning {notice.code}: {notice.detail}", _WIDTH, subsequent_indent="  ")
        if len(warnings) > _MOST_WARNINGS:
            lines.append(f"and {len(warnings) - _MOST_WARNINGS} more warnings")
        return "\n".join([type(self).__name__, *(f"  {line}".rstrip() for line in lines)])

    def _summary(self) -> Summary:
        return {}

    def _notices(self) -> tuple[Notice, ...]:
        return getattr(self, "warnings", ())

    def _table(self) -> Table:
        return columns_of(self)

    def _chart(self) -> Chart:
        raise NotImplementedError


def picked(record: object, *names: str) -> dict[str, Any]:
    """These attributes, less any that is None."""
    return {name: value for name in names if (value := getattr(record, name)) is not None}


def columns_of(record: Any, prefix: str = "") -> Table:
    """The fields of a dataclass that are flat arrays. None has none."""
    values = {} if record is None else _fields_of(record)
    return {prefix + name: value for name, value in values.items() if getattr(value, "ndim", 0) == 1}


def stacked(parts: Iterable[Mapping[str, Any]], names: Iterable[str] = ()) -> Table:
    """One table of several, or of rows. A single value fills its column, and a missing one is NaN.

    `names` are columns that it has even with no parts.
    """
    parts = list(parts)
    table: Table = {name: [] for each in (names, *parts) for name in each}
    for part in parts:
        rows = max((len(value) for value in part.values() if isinstance(value, np.ndarray)), default=1)
        for name, column in table.items():
            value = part.get(name)
            if isinstance(value, np.ndarray):
                column += value.tolist()
            else:
                column += [math.nan if value is None else value] * rows
    return table


def _optional(module: str, *, extra: str) -> Any:
    try:
        return import_module(module)
    except ModuleNotFoundError as error:
        package = module.partition(".")[0]
        raise ImportError(f"This needs {package}: install it, or densiq with its extra [{extra}].") from error


def _fields_of(record: Any) -> dict[str, Any]:
    return {field.name: getattr(record, field.name) for field in fields(record) if field.repr}


def _text(value: object) -> str:
    if isinstance(value, float):
        return f"{value:,.2f}" if 1e4 <= abs(value) < 1e15 else f"{value:.6g}"
    if is_dataclass(value):
        given = (f"{name}={_text(part)}" for name, part in _fields_of(value).items() if part is not None)
        return f"{type(value).__name__}({', '.join(given)})"
    if isinstance(value, Mapping):
        return _text([f"{name}: {_text(part)}" for name, part in value.items()])
    if isinstance(value, list | tuple | np.ndarray):
        more = [f"and {len(value) - _MOST_ROWS} more"] if len(value) > _MOST_ROWS else []
        return f"[{', '.join([*map(_text, value[:_MOST_ROWS]), *more])}]"
    return str(value)


def _printed(table: Table) -> list[str]:
    columns = [_cells(name, column) for name, column in table.items() if any(each == each for each in column)]
    return aligned(columns, _WIDTH)


def _cells(name: str, column: Any) -> list[str]:
    half = _MOST_ROWS // 2
    shown = column if len(column) <= _MOST_ROWS else [*column[:half], "...", *column[-half:]]
    return [name, *(_text(each) if each == each else "-" for each in shown)]


def aligned(columns: list[list[str]], width: int) -> list[str]:
    """Lines, in as many blocks as the width needs. Each follows a blank, and repeats the first column."""
    if not columns:
        return []
    sizes = [max(map(len, column)) for column in columns]
    first, *others = ([cell.rjust(size) for cell in each] for each, size in zip(columns, sizes, strict=True))
    blocks = [first]
    for column in others:
        if blocks[-1] is not first and len(f"{blocks[-1][0]}  {column[0]}") > width:
            blocks.append(first)
        blocks[-1] = [f"{line}  {cell}" for line, cell in zip(blocks[-1], column, strict=True)]
    return [line for block in blocks for line in ("", *block)]


def draw(chart: Chart, axes: "Axes") -> None:
    table = chart.table
    axes.set_xlabel(chart.across)
    if chart.up is not None:
        contours = axes.contourf(table[chart.across], table[chart.up], table[chart.lines[0]], levels=20)
        axes.figure.colorbar(contours, ax=axes, label=chart.lines[0])
        axes.set_ylabel(chart.up)
        return
    (_draw_bars if chart.bars else _draw_lines)(chart, axes)
    axes.grid(alpha=0.25)
    axes.set_axisbelow(True)
    if len(chart.lines) == 1:
        axes.set_ylabel(chart.lines[0])
    handles, _ = axes.get_legend_handles_labels()
    if (1 if chart.by is None else 0) < len(handles) <= _MOST_IN_LEGEND:
        for text in axes.legend(title=chart.by, frameon=False).get_texts():
            text.set_parse_math(False)  # a name with dollar signs is not mathematics


def _draw_bars(chart: Chart, axes: "Axes") -> None:
    labels = [_text(each) for each in chart.table[chart.across]]
    places, width = np.arange(len(labels)), 0.8 / len(chart.lines)
    for number, line in enumerate(chart.lines):
        axes.bar(places - 0.4 + (number + 0.5) * width, chart.table[line], width, label=line)
    if len(labels) <= _MOST_MARKED:
        slant = 60 if sum(map(len, labels)) > _WIDTH / 2 else 0
        axes.set_xticks(places, labels, rotation=slant, parse_math=False)


def _draw_lines(chart: Chart, axes: "Axes") -> None:
    table = {name: np.asarray(column) for name, column in chart.table.items()}
    order = np.argsort(table[chart.across], kind="stable")
    if chart.across == "dates":
        axes.tick_params("x", labelrotation=30)
    if "cdf" in table:
        body = np.flatnonzero(abs(table["cdf"][order] - 0.5) < 0.5 - _UNSEEN_MASS)
        if len(body) > 1:
            order = order[body[0] : body[-1] + 1]
    groups = {"": order}
    if chart.by is not None:
        owners = table[chart.by][order]
        groups = {_text(each): order[owners == each] for each in dict.fromkeys(table[chart.by].tolist())}
    for group, rows in groups.items():
        for number, line in enumerate(chart.lines):
            label = group if group and len(chart.lines) == 1 else f"{group} {line}".strip()
            marker = "." if len(rows) <= _MOST_MARKED else ""
            on_top = 2 + 1 / (1 + number)  # where lines coincide, the first is seen
            axes.plot(table[chart.across][rows], table[line][rows], marker=marker, label=label, zorder=on_top)
