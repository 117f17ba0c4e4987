"""A reply as a picture."""

import math
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import densiq
from densiq.base.arrays import Floats
from densiq.base.presenting import Chart, draw, stacked
from densiq.calibration.terms import Terms
from densiq.calibration.vols import usable_vols
from densiq_service.commands.terminal import CommandError, printable
from densiq_service.files.download import Block, Record, blocks
from densiq_service.operations import encode
from densiq_service.schemas.smiles import DensityRequest

_MOST_PANELS = 12
_PANEL_INCHES = (4.6, 3.4)
_CURVE_POINTS = 101
# A name with dollar signs is not mathematics.
_STYLE: Any = {"text.parse_math": False, "axes.grid": True, "grid.alpha": 0.25, "legend.frameon": False}
_EXPOSURE = ("times", "expected_positive", "expected_negative", "potential")
# Of replies that are one table: the column across, and those drawn against it. With none across, bars.
_CHARTS = {
    "/v1/densities": ("x", "density", "start_density"),
    "/v1/greeks": ("strikes", "call_delta", "put_delta"),
    "/v1/valuations": ("strikes", "call", "put"),
    "/v1/cva": _EXPOSURE,
    "/v1/xva": _EXPOSURE,
    "/v1/payoffs": ("", "values"),
    "/v1/portfolios": ("", "trade.value"),
    "/v1/backward": ("", "terms"),
}
_SMILES = ("/v1/calibrations", "/v1/prices", "/v1/surfaces")


def plot(path: str, body: Record, reply: Record, output: Path) -> None:
    with rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a name in a script that the font lacks
        if path in _SMILES:
            figure = _smiles(body, reply, model_only=path == "/v1/calibrations")
        else:
            charts = _charts(path, reply)
            figure, panels = _panels(len(charts))
            for chart, axes in zip(charts, panels, strict=True):
                draw(chart, axes)
        if "cva" in reply:
            figure.suptitle(f"CVA {reply['cva']:,.6g}, DVA {reply['dva']:,.6g}")
        figure.savefig(output, dpi=130)


def _panels(count: int) -> tuple[Figure, list[Axes]]:
    across = math.ceil(math.sqrt(count))
    down, zoom = math.ceil(count / across), 1.5 if count == 1 else 1
    size = (zoom * across * _PANEL_INCHES[0], zoom * down * _PANEL_INCHES[1])
    figure = Figure(figsize=size, layout="constrained")
    return figure, [figure.add_subplot(down, across, index + 1) for index in range(count)]


def _charts(path: str, reply: Record) -> list[Chart]:
    if path == "/v1/joint_densities":
        return [
            Chart(
                {f"x{number}": x, "marginal density": np.array(y, float)}, f"x{number}", ("marginal density",)
            )
            for number, (x, y) in enumerate(zip(reply["axes"], reply["marginals"], strict=True), start=1)
        ]
    found = list(blocks(path, reply))
    if path == "/v1/markets":
        return [_line_each(found, by="curve", across="dates", line="zero_rates")]
    if path == "/v1/model_calibrations":
        return [_line_each(found, by="expiry", across="strikes", line="residuals")]
    table = {name.removeprefix("exposure."): column for name, column in found[0].columns.items()}
    across, *wanted = _CHARTS[path]
    if not (lines := {name: np.array(table[name], float) for name in wanted if name in table}):
        raise CommandError("--plot has nothing to draw in this reply")
    if across:
        return [Chart(table | lines, across, tuple(lines))]
    ids = table.get("trade.id") or [None] * len(table[wanted[0]])
    names = [printable(name or str(number)) for number, name in enumerate(ids)]
    return [Chart(lines | {"entry": names}, "entry", tuple(lines), bars=True)]


def _line_each(found: list[Block], *, by: str, across: str, line: str) -> Chart:
    """A line for each block that has the label `by`."""
    parts = [
        {
            by: printable(label) if isinstance(label, str) else label,
            across: np.array(block.columns[across], "datetime64[D]" if across == "dates" else float),
            line: np.array(block.columns[line], float),
        }
        for block in found
        if (label := block.labels.get(by)) is not None
    ]
    if not parts:
        raise CommandError(f"--plot has nothing to draw, since the reply has no {by}")
    return Chart(stacked(parts), across, (line,), by=by)


def _smiles(body: Record, reply: Record, *, model_only: bool) -> Figure:
    if "smiles" in reply:
        shared = {name: body[name] for name in ("method", "improve") if name in body}
        pairs = zip(body["smiles"], reply["smiles"], strict=True)
        solved = [(shared | smile, outcome["result"]) for smile, outcome in pairs if outcome["result"]]
    else:
        solved = [(body, reply)]
    if not solved:
        raise CommandError("--plot has nothing to draw, since no smile was solved")
    figure, panels = _panels(min(len(solved), _MOST_PANELS))
    for axes, index in zip(panels, np.linspace(0, len(solved) - 1, len(panels)), strict=True):
        _smile(axes, *solved[round(index)], model_only=model_only)
    if len(solved) > len(panels):
        figure.suptitle(f"{len(panels)} of {len(solved)} smiles")
    panels[0].legend()
    return figure


def _smile(axes: Axes, smile: Record, result: Record, *, model_only: bool) -> None:
    quotes = smile.get("quotes") or {}
    is_normal = quotes.get("type") == "normal_vol" or smile["forward"] + result["shift"] <= 0
    kind, scale, unit = ("normal_vol", 1e4, "bp") if is_normal else ("black_vol", 100, "%")
    if is_normal and abs(smile["forward"]) > 1:
        scale, unit = 1, "a year"
    if model_only:
        strikes = np.linspace(min(quotes["strikes"]), max(quotes["strikes"]), _CURVE_POINTS)
        axes.plot(
            strikes, scale * _model_vols(smile, result, strikes, kind), label=result["model"]["type"].upper()
        )
    else:
        order = np.argsort(result["strikes"])
        vols = scale * np.array(result[kind], float)
        axes.plot(np.array(result["strikes"])[order], vols[order], marker=".", markersize=3, label="densiq")
    for edge, marker, label in (("values", "o", "mid"), ("bid", "^", "bid"), ("ask", "v", "ask")):
        if quotes.get(edge) and not (edge == "values" and quotes.get("bid") and quotes.get("ask")):
            vols = scale * _quoted_vols(smile, result["shift"], edge, is_normal=is_normal)
            axes.plot(quotes["strikes"], vols, marker, markersize=4, fillstyle="none", label=label)
    axes.axvline(smile["forward"], color="grey", linestyle=":", label="forward")
    title = printable(str(smile.get("name") or f"{smile['expiry']:.4g} years"))[:50]
    axes.set(title=title, xlabel="strike", ylabel=f"{'normal' if is_normal else 'Black'} vol, {unit}")
    axes.locator_params(axis="x", nbins=6)


def _model_vols(smile: Record, result: Record, strikes: Floats, kind: str) -> Floats:
    """The calibrated model's own smile, before any projection."""
    fields = {name: result[name] for name in ("model", "shift", "method")} | {"improve": False}
    request = DensityRequest.model_validate_json(
        encode(fields | {name: smile[name] for name in ("forward", "expiry")})
    )
    return np.asarray(getattr(densiq.solve(request.build()).prices(strikes), kind))


def _quoted_vols(smile: Record, shift: float, edge: str, *, is_normal: bool) -> Floats:
    """NaN for a price that has no vol."""
    quotes = smile["quotes"]
    if quotes["type"] != "price":
        return np.array(quotes[edge], float)
    prices = densiq.Quotes(
        type="price", strikes=quotes["strikes"], values=quotes[edge], option_types=quotes["option_types"]
    )
    terms = Terms(
        forward=float(smile["forward"]),
        expiry=float(smile["expiry"]),
        shift=float(shift),
        discount_factor=float(smile.get("discount_factor", 1)),
        floored=not is_normal,
    )
    try:
        vols, _ = usable_vols(terms, prices.columns, is_normal)
    except densiq.InputError:  # none has one, as when every bid is zero
        return np.full(len(quotes["strikes"]), np.nan)
    return vols
