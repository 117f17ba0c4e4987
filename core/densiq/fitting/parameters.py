"""The free parameters of a model, by their dotted names, as a point in a box."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import fields, is_dataclass, replace
from typing import Any

import numpy as np

from densiq.base import checks
from densiq.base.arrays import Bools, Floats
from densiq.base.errors import InputError
from densiq.fitting.guesses import RIVAL_JUMPS, Range, usual_range
from densiq.fitting.targets import FitTargets
from densiq.models.named.lambda_sabr import LambdaSabr
from densiq.models.named.model import Model

Bounds = Sequence[float]
Free = Sequence[str] | Mapping[str, Bounds | None]
# The way from a model to one of its numbers: fields, keys and positions.
Path = tuple[Any, ...]

MOST_FREE = 60
# These fix the forwards, the dates or the form, so no option's vol speaks of them.
_FIXED = frozenset(
    (
        *("spot", "dividend", "cash_dividends", "discount_factor", "shift", "floors", "spots", "times"),
        *("forwards", "domestic_forwards", "foreign_forwards"),
    )
)
_MOST_LISTED = 12
# A range from zero is searched by its logarithm down to this share of its top.
_SMALL = 0.02
# A coordinate this near a bound is on it: a search only ever approaches one.
_ON_BOUND = 2e-3


class Parameters:
    """A coordinate is asinh(value / unit), so a change of 1 is large whatever the parameter's size."""

    def __init__(self, model: Model, free: Free, targets: FitTargets, carry: str | None) -> None:
        asked = as_mapping(free)
        if isinstance(model, LambdaSabr) and model.theta is None and "theta" in asked:
            model = replace(model, theta=model.alpha)  # type: ignore[arg-type]
        self._model = model
        numbers = {
            _name(path): (path, value)
            for path, value in _numbers(model, ())
            if path[:2] != ("parameters", carry)
        }
        chosen = _chosen(asked, numbers)
        self.names = tuple(chosen)
        self._paths = [numbers[name][0] for name in chosen]
        guess = np.array([numbers[name][1] for name in chosen])

        beta_is_free = any(path[0] == "beta" for path in self._paths)
        self.ranges = [
            _range(f"free.{key}", asked[key], usual_range(model, name, targets, beta_is_free), value)
            for (name, key), value in zip(chosen.items(), guess.tolist(), strict=True)
        ]
        columns = [(each.low, each.high, each.unit, each.typical) for each in self.ranges]
        lows, highs, self._units, typical = np.array(columns, np.float64).T
        self.low, self.high = self._point(lows), self._point(highs)
        self.guess = self._point(guess).clip(self.low, self.high)
        self.is_known = np.isfinite(typical)
        self.typical = np.where(self.is_known, self._point(typical).clip(self.low, self.high), self.guess)

    def rivals(self) -> Iterator[Floats]:
        """The typical point with other kinds of jumps, if their number and size can trade off."""
        if {"jumps.intensity", "jumps.mean"} <= set(self.names):
            typical = dict(zip(self.names, self.values(self.typical), strict=True))
            for jumps in RIVAL_JUMPS:
                yield self._point(np.array([(typical | jumps)[name] for name in self.names]))

    def values(self, point: Floats) -> Floats:
        return np.asarray(self._units * np.sinh(point))

    def slopes(self, point: Floats) -> Floats:
        """Of the values in the coordinates."""
        return np.asarray(self._units * np.cosh(point))

    def on_bounds(self, point: Floats) -> Bools:
        room = np.minimum(point - self.low, self.high - point)
        return np.asarray(room < _ON_BOUND * np.minimum(self.high - self.low, 1.0))

    def model(self, point: Floats) -> Model:
        model: Model = _changed(self._model, dict(zip(self._paths, self.values(point).tolist(), strict=True)))
        return model

    def _point(self, values: Floats) -> Floats:
        return np.asarray(np.arcsinh(values / self._units))


def as_mapping(free: Free) -> Mapping[str, Bounds | None]:
    if isinstance(free, str) or not isinstance(free, Collection) or not len(free):
        raise InputError(
            "free", f"must name at least one parameter, in a list or with bounds, got {free!r:.60}"
        )
    return free if isinstance(free, Mapping) else dict.fromkeys(free)


def _chosen(asked: Collection[str], names: Collection[str]) -> dict[str, str]:
    """Each free number, and the entry that frees it. A name frees all that lies under it."""
    chosen: dict[str, str] = {}
    for key in asked:
        found = [name for name in names if f"{name}.".startswith(f"{key}.")]
        if not found:
            listed = ", ".join(list(names)[:_MOST_LISTED]) + ("..." if len(names) > _MOST_LISTED else "")
            raise InputError("free", f"must name parameters that can be fitted ({listed}), got {key!r:.70}")
        for name in found:
            if name not in chosen or len(key) > len(chosen[name]):
                chosen[name] = key
    if len(chosen) > MOST_FREE:
        raise InputError("free", f"must come to at most {MOST_FREE} numbers, got {len(chosen)}")
    return chosen


def _range(field: str, bounds: Bounds | None, usual: Range | None, guess: float) -> Range:
    if bounds is None:
        if usual is None:
            raise InputError(
                field, "must have bounds, as [low, high], since this parameter has no usual range"
            )
        return usual
    pair = checks.vector(field, bounds).tolist()
    if len(pair) != 2 or not pair[0] < pair[1]:
        raise InputError(field, f"must be [low, high] with low below high, got {pair!r:.60}")
    low, high = pair
    if usual is not None:
        least, most = usual.possible
        if low < least or high > most:
            raise InputError(field, f"must lie between {least:g} and {most:g}, got {pair}")
        return usual._replace(low=low, high=high)
    size = max(abs(low), abs(high))
    unit = size / 2 if low < 0 < high else min(abs(low), abs(high)) or _SMALL * size
    # Bounds may be far wider than the parameter, and then the guess is the better ruler.
    return Range(low, high, unit=min(unit, max(abs(guess), 1e-9 * size)) if guess else unit, typical=None)


def _name(path: Path) -> str:
    return ".".join(_name(key) if isinstance(key, tuple) else str(key) for key in path)


def _numbers(part: Any, path: Path) -> Iterator[tuple[Path, float]]:
    if isinstance(part, float | int | np.number):
        yield path, float(part)
    elif is_dataclass(part):
        for field in fields(part):
            if field.name not in _FIXED:
                yield from _numbers(getattr(part, field.name), (*path, field.name))
    elif isinstance(part, Mapping):
        for key, entry in part.items():
            yield from _numbers(entry, (*path, key))
    # The entries of a matrix of correlations cannot move one at a time.
    elif isinstance(part, list | tuple | np.ndarray) and not path[0].endswith("correlation"):
        for index, entry in enumerate(part):
            yield from _numbers(entry, (*path, index))


def _changed(part: Any, values: Mapping[Path, float]) -> Any:
    """A copy with a new number at the end of each path."""
    if () in values:
        return values[()]
    below: dict[Any, dict[Path, float]] = {}
    for path, value in values.items():
        below.setdefault(path[0], {})[path[1:]] = value
    if isinstance(part, Mapping):
        return {**part, **{key: _changed(part[key], inner) for key, inner in below.items()}}
    if isinstance(part, list | tuple | np.ndarray):
        return [
            _changed(entry, below[index]) if index in below else entry for index, entry in enumerate(part)
        ]
    return replace(part, **{key: _changed(getattr(part, key), inner) for key, inner in below.items()})
