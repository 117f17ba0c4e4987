"""Gauss collocation on panels, whose points serve both directions of time, and the noiseless path on them.

Every later equation is linear, with the drift's Jacobian acting on each index of a vector, matrix or cube.
Its diagonal is taken implicitly, so stiff mean reversion costs only short panels near the ends and breaks.
"""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass
from functools import reduce

import numpy as np
from numpy.polynomial import legendre

from densiq.base.arrays import Bools, Floats
from densiq.base.errors import InputError
from densiq.base.jit import kernel
from densiq.expansion.many_states.model import Model
from densiq.expansion.many_states.series import POINTS, algebra

# The error that one panel may add, as a share of a function's size.
_TOLERANCE = 1e-11
# Sweeps end when they move by this share, and sweeps that take longer settle sooner on a shorter panel.
_SETTLED = 1e-11
_MAX_SWEEPS = 30
# A panel at an end or a break spans at most this many of the fastest reversion times. They double from there.
_LAYER = 2.0
# These two limits end the approach to a singularity.
_SHORTEST_PANEL = 1e-13
_MAX_SPLITS = 4000
# Growth from zero like a root of t looks alike on every scale, so it is judged against this share of the
# size that a first, long attempt reached.
_SINGULAR_START = 1e-3
_MAX_BYTES = 1e9

_ROOTS, _DOUBLE_WEIGHTS = legendre.leggauss(POINTS)
_BASIS = np.linalg.inv(legendre.legvander(_ROOTS, POINTS - 1))
# _INTEGRALS[i, j] integrates the polynomial of point j up to point i.
_INTEGRALS = np.ascontiguousarray(legendre.legval(_ROOTS, legendre.legint(_BASIS, lbnd=-1)).T / 2)
# From the changes since a panel's start to the Legendre terms of the polynomial through them.
_TERMS = np.linalg.inv(legendre.legvander(np.append(-1, _ROOTS), POINTS))[:, 1:]
_END = _TERMS.sum(axis=0)


@dataclass(frozen=True, slots=True)
class Panel:
    start: float
    length: float
    constants: Floats  # by point
    path: Floats  # by point and state
    rates: Floats  # the diagonal of the drift's Jacobian
    coupling: Floats | None  # the rest of it, by point, row and column

    @property
    def weights(self) -> Floats:
        return _DOUBLE_WEIGHTS * (self.length / 2)

    def solve(self, known: Floats, source: Floats, *, backward: bool) -> tuple[Floats, Floats]:
        """y' = B y + source, or B' y + source in the time to go: y at the points, and at the far end."""
        way = slice(None, None, -1 if backward else 1)
        shape, source = source.shape, source[way].reshape(POINTS, -1)
        rates = reduce(
            lambda a, b: (a[:, :, None] + b[:, None]).reshape(POINTS, -1), [self.rates[way]] * known.ndim
        )
        rates, start = np.ascontiguousarray(rates), known.ravel()
        values = _collocate(start, rates, np.ascontiguousarray(source), self.length)
        if self.coupling is not None and values.any():
            matrix = self.coupling[way].swapaxes(1, 2) if backward else self.coupling[way]
            for _ in range(_MAX_SWEEPS):
                one = (matrix @ values.reshape(POINTS, len(known), -1)).reshape(shape)
                coupled = sum((one.swapaxes(1, axis) for axis in range(2, one.ndim)), one).reshape(POINTS, -1)
                values, before = _collocate(start, rates, source + coupled, self.length), values
                if _settled(values, before):
                    break
            else:  # an entry that is all rounding never settles on its own scale
                if np.abs(values - before).max() > _SETTLED * np.abs(values).max():
                    raise TooCoarseError([self])
        return values.reshape(shape)[way], (start + _END @ (values - start)).reshape(known.shape)


class TooCoarseError(Exception):
    """These panels must be halved."""

    def __init__(self, panels: list[Panel]) -> None:
        self.panels = panels


def require_resolved(panels: list[Panel], integrands: Floats, floors: Floats) -> None:
    """Judge integrands, by function, panel and point, against their gross integrals or `floors` if more."""
    weights = np.array([panel.weights for panel in panels])
    broken = ~np.isfinite(integrands).all(axis=(0, 2))
    if broken.any():
        raise singular(panels[np.flatnonzero(broken)[-1]].start)
    gross = (np.abs(integrands) * weights).sum(axis=2)
    sizes = np.maximum(gross.sum(axis=1), floors)
    tails = np.abs(integrands @ _BASIS[-1]) * weights.sum(axis=1)
    if (rough := _rough(tails, gross, sizes[:, None]).any(axis=0)).any():
        raise TooCoarseError(list(itertools.compress(panels, rough)))


def _rough(tails: Floats, changes: Floats, sizes: Floats) -> Bools:
    """Gauss's rule has twice the order, so its error falls from the last Legendre term as that fell."""
    return np.abs(tails) > np.sqrt(_TOLERANCE * sizes) * np.sqrt(changes)


def singular(time: float) -> InputError:
    rule = "must have finite, smooth coefficients on its noiseless path"
    return InputError("model", f"{rule}, but the integration stalls at t = {time:.6g}")


def require_memory(numbers: float) -> None:
    if 8 * numbers > _MAX_BYTES:
        rule = f"must keep the expansion within 1 GB, but it needs {8e-9 * numbers:.2g} GB"
        raise InputError("order", f"{rule}; try a lower order or fewer states")


def follow_path(model: Model, breaks: Floats, edges: Iterable[float]) -> tuple[list[Panel], Floats]:
    """The noiseless path and its end. `breaks` includes 0 and the expiry, and `edges` includes `breaks`."""
    time, *stops = sorted(edges)
    stops.reverse()
    panels: list[Panel] = []
    state, floors, splits, stored = model.start, None, 0, 0
    while stops:
        since, until = breaks[breaks.searchsorted(time, side="right") - 1 :][:2]
        length = stops[-1] - time
        panel = _attempt(model, state, time, length, since)
        if panel is not None:
            sizes = np.maximum(np.abs(panel.path).max(axis=0), np.abs(state))
            floors = _SINGULAR_START * sizes * (state == 0) if floors is None else floors
            moves = panel.path - state
            smooth = not _rough(
                _TERMS[-1] @ moves, np.abs(moves).max(axis=0), np.maximum(sizes, floors)
            ).any()
            clear = length <= 1.5 * min(time - since, until - stops[-1])
            if smooth and (clear or length * np.abs(panel.rates).max() <= _LAYER):
                panels.append(panel)
                stored += 0 if panel.coupling is None else panel.coupling.size
                require_memory(2 * stored)
                state, time = state + _END @ (panel.path - state), stops.pop()
                continue
        splits += 1
        if length < _SHORTEST_PANEL * breaks[-1] or splits > _MAX_SPLITS:
            rule = "must keep the noiseless path finite and smooth"
            raise InputError("drift", f"{rule}, but the integration stalls at t = {time:.6g}")
        stops.append(time + length / 2)
    return panels, state


def _attempt(model: Model, state: Floats, time: float, length: float, since: float) -> Panel | None:
    """Newton's method with the Jacobian's diagonal. None if it does not settle."""
    constants = model.constants(time + length * (1 + _ROOTS) / 2, since)
    path, diagonal = np.tile(state, (POINTS, 1)), np.arange(model.size)
    for _ in range(_MAX_SWEEPS):
        drift = model.drift.values(algebra(0), path[None], constants)[0]
        jacobian = model.drift.slopes(algebra(0), path[None], constants, model.size)[0].swapaxes(1, 2)
        rates = np.ascontiguousarray(jacobian[:, diagonal, diagonal])
        path, before = state + _collocate(0 * state, rates, drift - rates * (path - state), length), path
        if not np.isfinite(path).all():
            break
        if _settled(path, before):
            jacobian[:, diagonal, diagonal] = 0
            return Panel(time, length, constants, path, rates, jacobian if jacobian.any() else None)
    return None


def _settled(values: Floats, before: Floats) -> bool:
    return bool((np.abs(values - before) <= _SETTLED * np.abs(values).max(axis=0)).all())


@kernel
def _collocate(start: Floats, rates: Floats, source: Floats, length: float) -> Floats:
    """Solve (1 - length Q rate) y = start + length Q source for each column. Q needs no pivoting."""
    values, matrix, right = np.empty(source.shape), np.empty((POINTS, POINTS)), np.empty(POINTS)
    factored, explicit = np.full(POINTS, np.nan), False
    for entry in range(len(start)):
        same = True
        for i in range(POINTS):
            total = 0.0
            for j in range(POINTS):
                total += _INTEGRALS[i, j] * source[j, entry]
            right[i] = start[entry] + length * total
            same &= factored[i] == rates[i, entry]
            factored[i] = rates[i, entry]
        if not same:
            explicit = _factor(factored, length, matrix)
        if not explicit:
            for i in range(POINTS):
                for j in range(i):
                    right[i] -= matrix[i, j] * right[j]
            for i in range(POINTS - 1, -1, -1):
                for j in range(i + 1, POINTS):
                    right[i] -= matrix[i, j] * right[j]
                right[i] *= matrix[i, i]
        for i in range(POINTS):
            values[i, entry] = right[i]
    return values


@kernel
def _factor(rates: Floats, length: float, matrix: Floats) -> bool:
    """LU factors of 1 - length Q rate, with the pivots inverted. True if that is the identity."""
    identity = True
    for i in range(POINTS):
        identity &= rates[i] == 0
        for j in range(POINTS):
            matrix[i, j] = (i == j) - length * _INTEGRALS[i, j] * rates[j]
    for pivot in range(POINTS):
        matrix[pivot, pivot] = 1 / matrix[pivot, pivot]
        for i in range(pivot + 1, POINTS):
            factor = matrix[i, pivot] = matrix[i, pivot] * matrix[pivot, pivot]
            for j in range(pivot + 1, POINTS):
                matrix[i, j] -= factor * matrix[pivot, j]
    return identity
