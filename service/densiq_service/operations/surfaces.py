"""Cubes and expiry surfaces. Each smile and each interpolated expiry succeeds or fails by itself."""

from collections.abc import Iterable, Mapping
from functools import partial

from pydantic_core import to_json

import densiq
from densiq.base.checkpoints import checkpoint
from densiq.base.errors import within
from densiq.laws.options import MAX_POINTS
from densiq.surfaces import TermStructure, solve_surface
from densiq_service import problems
from densiq_service.operations.operation import Document, Operation
from densiq_service.operations.smiles import priced
from densiq_service.samples.surfaces import SURFACES
from densiq_service.schemas.base import Input, Malformed
from densiq_service.schemas.limits import MOST_HELD_POINTS, MOST_LABEL_CHARACTERS, MOST_SURFACE_STRIKES
from densiq_service.schemas.smiles import Projection
from densiq_service.schemas.surfaces import (
    Interpolation,
    LocalVolExpiry,
    SurfaceReply,
    SurfaceRequest,
    SurfaceSmile,
)

# Smiles that stand alone are solved, read and dropped in groups: 100 MB of them on the finest grid.
_SMILES_AT_ONCE = 64
_INHERITED = frozenset(("method", "improve", "strikes", "underlying"))
_SINGULAR = {"expiries.0": "expiry", "forwards.0": "forward"}
_COLUMNS = ("strikes", "call", "put", "black_vol", "normal_vol", "warnings")


def surface(request: SurfaceRequest) -> Document:
    """Price a swaption cube, or an expiry surface free of calendar arbitrage."""
    _check_defaults(request)
    _check_size(request)
    entries = [_with_defaults(sent, request) for sent in request.smiles]
    valid = {index: entry for index, entry in enumerate(entries) if not isinstance(entry, Malformed)}
    labelled = {index: entry for index, entry in valid.items() if entry.underlying is not None}
    _check_held_points(labelled.values())
    outcomes, underlyings = _solved(labelled)
    alone = [(index, entry) for index, entry in valid.items() if entry.underlying is None]
    for first in range(0, len(alone), _SMILES_AT_ONCE):
        outcomes |= _solved(dict(alone[first : first + _SMILES_AT_ONCE]))[0]
    ordered = [
        _malformed(index, entry, request) if isinstance(entry, Malformed) else outcomes[index]
        for index, entry in enumerate(entries)
    ]
    interpolated = [
        _interpolated(index, wanted, request, underlyings) for index, wanted in enumerate(request.interpolate)
    ]
    local_vols = [
        _local_vols(index, wanted, request, underlyings) for index, wanted in enumerate(request.local_vols)
    ]
    return {
        "smiles": ordered,
        "interpolated": interpolated,
        "local_vols": local_vols,
        "underlyings": [
            {"underlying": label, "expiries": terms.expiries, "certificate": terms.certificate}
            for label, terms in underlyings.items()
        ],
        "warnings": _refusals(ordered, interpolated, local_vols),
    }


def _solved(entries: dict[int, SurfaceSmile]) -> tuple[dict[int, Document], Mapping[str, TermStructure]]:
    """The outcome of each smile, by its place in the request, and the underlyings among them."""
    smiles: dict[int, densiq.Smile] = {}
    outcomes: dict[int, Document] = {}
    for index, entry in entries.items():
        checkpoint()
        try:
            smiles[index] = entry.build()
        except densiq.InputError as error:
            outcomes[index] = _outcome(index, entry, error)
    solved = solve_surface(list(smiles.values()), underlying=[entries[index].underlying for index in smiles])
    for index, result in zip(smiles, solved.results, strict=True):
        outcomes[index] = _outcome(index, entries[index], result)
    return outcomes, solved.underlyings


def _check_defaults(request: SurfaceRequest) -> None:
    """A bad default is a fault of the request, not of each smile."""
    for name, default in (("method", request.method), ("improve", request.improve)):
        if isinstance(default, Input):
            with within(name):
                default.build()


def _check_size(request: SurfaceRequest) -> None:
    entries = [entry for entry in request.smiles if not isinstance(entry, Malformed)]
    asked = [entry.strikes for entry in entries + request.interpolate + request.local_vols]
    total = sum(len(strikes or request.strikes or ()) for strikes in asked)
    if total > MOST_SURFACE_STRIKES:
        rule = (
            f"must number at most {MOST_SURFACE_STRIKES:,} over all the smiles, got {total:,}; split them up"
        )
        raise densiq.InputError("strikes", rule)
    count = len(request.smiles) + len(request.interpolate) + len(request.local_vols)
    if (length := len(request.underlying or "")) > (most := MOST_LABEL_CHARACTERS // count):
        rule = f"must have at most {most:,} characters, since {count:,} entries repeat it, got {length:,}"
        raise densiq.InputError("underlying", rule)


def _check_held_points(entries: Iterable[SurfaceSmile]) -> None:
    total = 0
    for entry in entries:
        if isinstance(options := entry.improve, Projection):
            grid = options.grid or 0
            total += min(max(grid, 0), MAX_POINTS) if isinstance(grid, int) else len(grid)
            total += len(options.kernel.x) if options.kernel else 0
    if total > MOST_HELD_POINTS:
        rule = (
            f"must give the smiles of underlyings at most {MOST_HELD_POINTS:,} points of grid and kernel "
            f"in all, got {total:,}; ask for fewer, or send each underlying by itself"
        )
        raise densiq.InputError("improve", rule)


def _with_defaults(entry: SurfaceSmile | Malformed, request: SurfaceRequest) -> SurfaceSmile | Malformed:
    if isinstance(entry, Malformed):
        return entry
    return entry.model_copy(
        update={name: getattr(request, name) for name in _INHERITED - entry.model_fields_set}
    )


def _outcome(index: int, entry: SurfaceSmile, result: densiq.Solution | densiq.InputError) -> Document:
    checkpoint()
    labels = {"name": entry.name, "underlying": entry.underlying}
    if isinstance(result, densiq.InputError):
        return labels | _refused(f"smiles.{index}", result)
    quoted = entry.quotes.strikes if entry.quotes else [entry.forward]
    try:
        reply = priced(entry, result, quoted if entry.strikes is None else entry.strikes)
    except densiq.InputError as error:
        return labels | _refused(f"smiles.{index}", error)
    return {**labels, "result": reply, "problem": None}


def _malformed(index: int, entry: Malformed, request: SurfaceRequest) -> Document:
    checkpoint()
    labels = {"name": entry.label("name"), "underlying": entry.label("underlying", request.underlying)}
    return {**labels, "result": None, "problem": problems.from_malformed(entry, "smiles", index).body}


def _interpolated(
    index: int, wanted: Interpolation, request: SurfaceRequest, underlyings: Mapping[str, TermStructure]
) -> Document:
    checkpoint()
    try:
        label = _label(wanted.underlying, request, underlyings)
        law = underlyings[label].at(
            wanted.expiry, forward=wanted.forward, discount_factor=wanted.discount_factor
        )
        prices = law.prices(
            next(each for each in (wanted.strikes, request.strikes, [law.forward]) if each is not None)
        )
    except densiq.InputError as error:
        return _refused(f"interpolate.{index}", error)
    terms = {name: getattr(law, name) for name in ("expiry", "forward", "discount_factor", "shift")}
    columns = {name: getattr(prices, name) for name in _COLUMNS}
    return {"result": {"underlying": label, **terms, **columns}, "problem": None}


def _local_vols(
    index: int, wanted: LocalVolExpiry, request: SurfaceRequest, underlyings: Mapping[str, TermStructure]
) -> Document:
    checkpoint()
    try:
        label = _label(wanted.underlying, request, underlyings)
        forwards = None if wanted.forward is None else [wanted.forward]
        strikes = request.strikes if wanted.strikes is None else wanted.strikes
        local_vol = partial(underlyings[label].local_vol, [wanted.expiry], forwards=forwards)
        table = local_vol(local_vol([]).forwards if strikes is None else strikes)
    except densiq.InputError as error:
        field = _SINGULAR.get(error.field, error.field)
        return _refused(f"local_vols.{index}", densiq.InputError(field, error.rule))
    terms = {"underlying": label, "expiry": wanted.expiry, "forward": table.forwards[0], "shift": table.shift}
    rows = {name: getattr(table, name)[0] for name in ("black_vol", "normal_vol", "bounded", "extrapolated")}
    return {
        "result": {**terms, "strikes": table.strikes, **rows, "warnings": table.warnings},
        "problem": None,
    }


def _label(given: str | None, request: SurfaceRequest, underlyings: Mapping[str, TermStructure]) -> str:
    only = next(iter(underlyings)) if len(underlyings) == 1 else None
    label = next((each for each in (given, request.underlying) if each is not None), only)
    if label is None or label not in underlyings:
        rule = f"must be the label of a solved smile, got {problems.shortened(to_json(label).decode())}"
        raise densiq.InputError("underlying", rule)
    return label


def _refused(path: str, error: densiq.InputError) -> Document:
    placed = densiq.InputError(f"{path}.{error.field}", error.rule)
    return {"result": None, "problem": problems.from_input_error(placed).body}


def _refusals(
    smiles: list[Document], interpolated: list[Document], local_vols: list[Document]
) -> list[densiq.Notice]:
    notices = []
    if detail := _refusal_count("smiles", smiles):
        notices.append(densiq.Notice("smiles_refused", detail))
    if detail := _refusal_count("interpolated", interpolated):
        notices.append(densiq.Notice("interpolated_refused", detail))
    if detail := _refusal_count("local_vols", local_vols):
        notices.append(densiq.Notice("local_vols_refused", detail))
    return notices


def _refusal_count(field: str, outcomes: list[Document]) -> str | None:
    count = sum(outcome["problem"] is not None for outcome in outcomes)
    if not count:
        return None
    return f"{count} of the {len(outcomes)} entries of {field} hold a problem in place of a result."


OPERATIONS = (Operation("/v1/surfaces", surface, SurfaceRequest, SurfaceReply, SURFACES),)
