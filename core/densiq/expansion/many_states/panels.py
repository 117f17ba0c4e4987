"""Gauss collocation on panels, whose points serve both directions of time, and the noiseless path on them.

Every later equation is linear, with the drift's Jacobian acting on each index of a vector, matrix or cube.
Its diagonal is taken implicitly, so stiff mean reversion costs only short panels near the ends and breaks.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import reduce

import numpy as np
from numpy.polynomial import legendre

from densiq.base.arrays import Bools, Floats
from densiq.base.checkpoints import checkpoint
from densiq.base.errors import InputError
from densiq.base.jit import compiled, unsigned
from densiq.expansion import refusals
from densiq.expansion.many_states.model import Hamiltonian
from densiq.formulas.series import POINTS, algebra

# The error that one panel may add, as a share of a function's size.
_TOLERANCE = 1e-13
# Sweeps end when they move by this share, and sweeps that take longer settle sooner on a shorter panel.
_SETTLED = 1e-11
_MAX_SWEEPS = 40
# A panel at an end or a break spans at most this many of the fastest reversion times. They double from there.
_LAYER = 2.0
# These two limits end the approach to a singularity.
_SHORTEST_PANEL = 1e-13
_MAX_SPLITS = 4000
# Growth from zero like a root of t looks alike on every scale, so it is judged against this share of the
# size that a first, long attempt reached.
_SINGULAR_START = 1e-3
# A state counts as no smaller than this share of what it would be if the states that drive it did not cancel.
# Otherwise one that is all rounding error could never meet a relative tolerance.
_GROSS_SHARE = 1e-3
# Columns whose systems are solved side by side, and together fit the fastest cache.
_BLOCK = 48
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
                checkpoint()
                one = (matrix @ values.reshape(POINTS, len(known), -1)).reshape(shape)
                coupled = sum((one.swapaxes(1, axis) for axis in range(2, one.ndim)), one).reshape(POINTS, -1)
                values, before = _collocate(start, rates, source + coupled, self.length), values
                if _settled(values, before, _entry_sizes(values, known.shape)):
                    break
            else:  # an entry that is all rounding never settles on its own scale
                if np.abs(values - before).max() > _SETTLED * np.abs(values).max():
                    raise UnsettledError(self.length)
        return values.reshape(shape)[way], (start + _END @ (values - start)).reshape(known.shape)


class UnsettledError(Exception):
    """Sweeps do not settle on panels of this length."""

    def __init__(self, length: float) -> None:
        self.length = length


class TooCoarseError(Exception):
    """These panels must be halved."""

    def __init__(self, panels: list[Panel]) -> None:
        self.panels = panels


def require_resolved(panels: list[Panel], integrands: Floats, floors: Floats) -> None:
    """Judge integrands, by function, panel and point, against their gross integrals or `floors` if more."""
    weights = np.array([panel.weights for panel in panels])
    broken = ~np.isfinite(integrands).all(axis=(0, 2))
    if broken.any():
        raise refusals.singular(panels[np.flatnonzero(broken)[-1]].start)
    gross = (np.abs(integrands) * weights).sum(axis=2)
    sizes = np.maximum(gross.sum(axis=1), floors)
    tails = np.abs(integrands @ _BASIS[-1]) * weights.sum(axis=1)
    if len(rough := np.flatnonzero(_rough(tails, gross, sizes[:, None]).any(axis=0))):
        raise TooCoarseError([panels[index] for index in rough])


def _rough(tails: Floats, changes: Floats, sizes: Floats) -> Bools:
    """Gauss's rule has twice the order, so its error falls from the last Legendre term as that fell."""
    return np.abs(tails) > np.sqrt(_TOLERANCE * sizes) * np.sqrt(changes)


def require_memory(numbers: float) -> None:
    if 8 * numbers > _MAX_BYTES:
        rule = f"must keep the expansion within 1 GB, but it needs {8e-9 * numbers:.2g} GB"
        raise InputError("order", f"{rule}; try a lower order or fewer states")


def follow_path(model: Hamiltonian, breaks: Floats, edges: Iterable[float]) -> tuple[list[Panel], Floats]:
    """The noiseless path and its end. `breaks` includes 0 and the expiry, and `edges` includes `breaks`."""
    time, *stops = sorted(edges)
    stops.reverse()
    panels: list[Panel] = []
    state, floors, splits, stored = model.noiseless.start, None, 0, 0
    while stops:
        checkpoint()
        since, until = breaks[breaks.searchsorted(time, side="right") - 1 :][:2]
        length = stops[-1] - time
        panel = _attempt(model, state, time, length, since)
        if panel is not None:
            moves, sizes = panel.path - state, np.maximum(_sizes(panel), np.abs(state))
            if floors is None:
                floors = np.where(state == 0, _SINGULAR_START * sizes, 0.0)
            rough = _rough(_TERMS[-1] @ moves, np.abs(moves).max(axis=0), np.maximum(sizes, floors)).any()
            clear = length <= 1.5 * min(time - since, until - stops[-1])
            if not rough and (clear or length * np.abs(panel.rates).max() <= _LAYER):
                panels.append(panel)
                if panel.coupling is not None:
                    stored += panel.coupling.size
                    require_memory(2 * stored)
                state, time = state + _END @ moves, stops.pop()
                continue
        splits += 1
        if length < _SHORTEST_PANEL * breaks[-1] or splits > _MAX_SPLITS:
            raise refusals.exploding_path(time)
        stops.append(time + length / 2)
    return panels, state


def _attempt(model: Hamiltonian, state: Floats, time: float, length: float, since: float) -> Panel | None:
    """Newton's method with the Jacobian's diagonal. None if it does not settle."""
    constants = model.noiseless.constants(time + length * (1 + _ROOTS) / 2, since)
    drifts, path, diagonal = model.noiseless.drift, np.tile(state, (POINTS, 1)), np.arange(model.size)
    for _ in range(_MAX_SWEEPS):
        checkpoint()
        drift = drifts.values(algebra(0), path[None], constants)[0]
        jacobian = drifts.slopes(algebra(0), path[None], constants, model.size)[0].swapaxes(1, 2)
        rates = np.ascontiguousarray(jacobian[:, diagonal, diagonal])
        path, before = state + _collocate(0 * state, rates, drift - rates * (path - state), length), path
        if not (np.isfinite(path).all() and np.isfinite(jacobian).all()):
            break
        jacobian[:, diagonal, diagonal] = 0
        coupling = jacobian if jacobian.any() else None
        panel = Panel(
            start=time, length=length, constants=constants, path=path, rates=rates, coupling=coupling
        )
        if _settled(path, before, _sizes(panel)):
            return panel
    return None


def _sizes(panel: Panel) -> Floats:
    """What each state's error is judged against."""
    sizes: Floats = np.abs(panel.path).max(axis=0)
    if panel.coupling is None:
        return sizes
    memory = panel.length / (1 + panel.length * np.abs(panel.rates))
    gross: Floats = (memory * (np.abs(panel.coupling) @ sizes)).min(axis=0)
    return np.maximum(sizes, _GROSS_SHARE * gross)


def _entry_sizes(values: Floats, shape: tuple[int, ...]) -> Floats:
    """Each entry's size, or the geometric mean of those on the diagonal at its indices if that is more."""
    sizes = np.abs(values).max(axis=0).reshape(shape)
    roots = sizes[(np.arange(shape[0]),) * len(shape)] ** (1 / len(shape))
    judged: Floats = np.maximum(sizes, reduce(np.multiply.outer, [roots] * len(shape)))
    return judged.ravel()


def _settled(values: Floats, before: Floats, sizes: Floats) -> bool:
    return bool((np.abs(values - before) <= _SETTLED * sizes).all())


@compiled
def _collocate(start: Floats, rates: Floats, source: Floats, length: float) -> Floats:
    """Solve (1 - length Q rate) y = start + length Q source for each column, a block of them at a time."""
    values, system = np.empty(source.shape), np.empty((POINTS, POINTS + 1, _BLOCK))
    for first in range(0, len(start), _BLOCK):
        width, implicit = min(_BLOCK, len(start) - first), False
        for i in range(POINTS):
            for lane in range(width):
                system[i, POINTS, lane] = start[unsigned(first + lane)]
                implicit |= rates[i, unsigned(first + lane)] != 0
            for j in range(POINTS):
                weight = length * _INTEGRALS[i, j]
                for lane in range(width):
                    system[i, POINTS, lane] += weight * source[j, unsigned(first + lane)]
                    system[i, j, lane] = (i == j) - weight * rates[j, unsigned(first + lane)]
        if implicit:
            _eliminate(system, width)
        for i in range(POINTS):
            for lane in range(width):
                values[i, unsigned(first + lane)] = system[i, POINTS, lane]
    return values


@compiled
def _eliminate(system: Floats, width: int) -> None:
    """Gauss-Jordan elimination of each lane's augmented matrix. Q has positive pivots, so none move."""
    lead = np.empty(_BLOCK)
    for pivot in range(POINTS):
        for j in range(pivot + 1, POINTS + 1):
            for lane in range(width):
                lead[lane] = system[pivot, j, lane] / system[pivot, pivot, lane]
            for i in range(POINTS):
                for lane in range(width):
                    system[i, j, lane] -= system[i, pivot, lane] * lead[lane]
            for lane in range(width):
                system[pivot, j, lane] = lead[lane]
