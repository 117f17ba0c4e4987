"""Raw prices, laid out on a grid and given a kernel: all that the projection needs to begin."""

from typing import NamedTuple

import numpy as np

from densiq.base.arrays import Floats
from densiq.base.errors import InputError
from densiq.base.jit import compiled
from densiq.laws import grid, integrals, tails
from densiq.laws.approximation import STEP, Approximation, Shape
from densiq.laws.options import Projection
from densiq.laws.tabulated import Tabulated

# A few exact quotes can need sharp features between them. Hundreds already make a fine grid.
CELLS_BETWEEN_QUOTES, CELLS_FOR_QUOTES = 6, 600
# Where a kernel is zero, it weighs this share of the automatic one, so that nothing divides by zero.
VANISHING = 1e-30


class Draft(NamedTuple):
    """All arrays but `x`, `strikes` and `prices` are ordinates.

    `raw` is the method's law as it came. `prior` is that with its untrusted tails replaced: the projection
    finds the law nearest to it, in the norm that `kernel` weighs. `kernel` is positive at every node.
    The projection holds the raw time values `prices` at `strikes`.
    """

    x: Floats
    forward: float
    raw: Floats
    prior: Floats
    kernel: Floats
    strikes: Floats
    prices: Floats
    trusted: tuple[float, float] | None


def model_draft(
    shape: Shape, prices: Approximation, options: Projection, quoted: Floats | None, step: float = STEP
) -> Draft:
    """For a method's raw prices. The strikes in `quoted` become nodes. `step` spaces an automatic grid."""
    forward, anchors = shape.forward, options.anchors()
    if quoted is None and not anchors and options.grid is None and not options.absorbed_mass:
        x, kernel = shape.grid(step, forward, forward)
    else:
        points = np.concatenate([[forward], anchors, () if quoted is None else quoted])
        x = _with_anchors(_nodes(shape, options, points), points, options, quoted)
        kernel = shape.ordinates(x)
    if options.kernel is not None:
        kernel = _user_kernel(x, options.kernel, kernel)
    values, errors = prices.time_value_and_error(x)
    if prices.leeway != 1:
        errors = errors / prices.leeway
    raw, edges = _read(x, forward, values, errors, kernel)
    return _with_tails(x, forward, raw, values, errors, kernel, options, edges)


@compiled
def _read(
    x: Floats, forward: float, values: Floats, errors: Floats, shape: Floats
) -> tuple[Floats, tuple[int, int, int]]:
    """The raw ordinates, and the nodes of their trusted edges and the forward."""
    raw = integrals.ordinates_from_prices(x, values, forward, shape[0] > 0)
    centre = integrals.cell_of(x, forward)
    if x[centre + 1] - forward < forward - x[centre]:
        centre += 1
    left, right = tails.trusted_edges(x, raw, values, errors, shape, centre)
    return raw, (left, centre, right)


def raw_draft(shape: Shape, prices: Approximation) -> Draft:
    """The raw prices alone, on a grid that follows them wherever they lead, even below the floor."""
    x, ordinates = shape.grid(STEP, shape.forward, shape.forward)
    has_atom = ordinates[0] > 0
    if (wider := shape.raw_grid(prices, x[0])) is not None:
        x, has_atom = wider, wider[0] == shape.floor
    raw = integrals.ordinates_from_prices(x, prices.time_value(x), shape.forward, has_atom)
    return Draft(x, shape.forward, raw=raw, prior=raw, kernel=raw, strikes=x[:0], prices=x[:0], trusted=None)


def _with_tails(
    x: Floats,
    forward: float,
    raw: Floats,
    values: Floats,
    errors: Floats,
    shape: Floats,
    options: Projection,
    edges: tuple[int, int, int],
) -> Draft:
    """From raw ordinates, their time values and errors, and a positive `shape` like them."""
    left, centre, right = edges
    if options.trusted_range is not None:
        left, right = _given_edges(x, forward, raw, options.trusted_range)
    if left < 0:
        prior = shape / (integrals.widths(x) @ shape)
        held = [centre] if errors[centre] < tails.USELESS * values[centre] else []
        return Draft(x, forward, raw, prior, kernel=shape, strikes=x[held], prices=values[held], trusted=None)
    prior, kernel, strikes, prices = tails.complete(
        x, raw, values, errors, shape, (left, centre, right), options.kernel is None
    )
    return Draft(x, forward, raw, prior, kernel, strikes, prices, (float(x[left]), float(x[right])))


def tabulated_draft(
    table: Tabulated, forward: float, floor: float, options: Projection, quoted: Floats | None
) -> Draft:
    """For a user's own density. What it holds below `floor` becomes the atom."""
    base = table.x if options.grid is None else options.grid
    if isinstance(base, int):
        base = np.interp(np.linspace(0, len(table.x) - 1, base), np.arange(len(table.x)), table.x)
    base = np.asarray(base)
    has_atom = base[0] <= floor or bool(options.absorbed_mass)
    if has_atom:
        base = np.concatenate([[floor], base[base > floor]])
    _check_covers("start.x" if options.grid is None else "improve.grid", base, forward)
    points = np.concatenate([[forward], options.anchors(), () if quoted is None else quoted])
    x = grid.including(base, points)

    below = np.append(table.x[table.x < floor], floor) if has_atom else x[:0]
    raw = np.concatenate([[np.trapezoid(table.at(below), below)], table.at(x)])
    shape = _envelope(x, raw, forward)
    shape[0] = max(raw[0], 0.0)
    if options.kernel is not None:
        shape = _user_kernel(x, options.kernel, shape)
    if options.trusted_range is not None:
        values = integrals.time_values(x, raw, integrals.accumulate(x, raw), forward, x)
        edges = (0, int(x.searchsorted(forward)), len(x) - 1)
        return _with_tails(x, forward, raw, values, np.zeros_like(x), shape, options, edges)
    trusted = (float(x[0]), float(x[-1]))
    return Draft(x, forward, raw, prior=raw, kernel=shape, strikes=x[:0], prices=x[:0], trusted=trusted)


def _nodes(shape: Shape, options: Projection, points: Floats) -> Floats:
    if isinstance(options.grid, np.ndarray):
        _check_covers("improve.grid", options.grid, shape.forward)
        first = options.grid[0]
        if first < shape.floor or (options.absorbed_mass and first > shape.floor):
            rule = f"must start at -shift = {shape.floor}, or above it if nothing is absorbed, got {first}"
            raise InputError("improve.grid.0", rule)
        return options.grid
    low = shape.floor if options.absorbed_mass else points.min()
    high = points.max()
    x = shape.grid(STEP, low, high)[0]
    if isinstance(options.grid, int):
        x = shape.grid(STEP * len(x) / options.grid, low, high)[0]
    return x


def _with_anchors(base: Floats, points: Floats, options: Projection, quoted: Floats | None) -> Floats:
    if isinstance(options.grid, np.ndarray):
        return grid.including(base, points)
    cells = 1 if quoted is None else min(CELLS_BETWEEN_QUOTES, 1 + CELLS_FOR_QUOTES // len(points))
    return grid.through(base, points, cells)


def _check_covers(field: str, x: Floats, forward: float) -> None:
    if len(x) < 5 or not x[1] < forward < x[-2]:
        rule = f"must have two points on each side of the forward {forward}, got {x[0]} to {x[-1]}"
        raise InputError(field, rule)


def _given_edges(x: Floats, forward: float, raw: Floats, ends: tuple[float, float]) -> tuple[int, int]:
    if not ends[0] <= forward <= ends[1]:
        raise InputError("improve.trusted_range", f"must hold the forward {forward}, got {list(ends)}")
    left, right = grid.nearest(x, np.array(ends, np.float64))
    if not np.isfinite(raw[left + 1 : right + 2]).all():
        rule = f"must lie where the method has prices, got {list(ends)}; narrow it or leave it out"
        raise InputError("improve.trusted_range", rule)
    return int(left), int(right)


def _user_kernel(x: Floats, given: Tabulated, automatic: Floats) -> Floats:
    kernel = np.maximum(np.concatenate([automatic[:1], given.at(x)]), VANISHING * automatic)
    return np.asarray(kernel)


@compiled
def _envelope(x: Floats, raw: Floats, forward: float) -> Floats:
    """A positive hull of a signed density, which falls by no more than e^6 over one mean deviation."""
    widths, hull = integrals.widths(x), np.zeros(len(raw))
    mass = spread = 0.0
    for i in range(len(x)):
        hull[i + 1] = abs(raw[i + 1])
        mass += widths[i + 1] * hull[i + 1]
        spread += widths[i + 1] * hull[i + 1] * abs(x[i] - forward)
    for i in range(1, len(x)):
        hull[i + 1] = max(hull[i + 1], hull[i] * np.exp(-6 * (x[i] - x[i - 1]) * mass / spread))
    for i in range(len(x) - 1, 0, -1):
        hull[i] = max(hull[i], hull[i + 1] * np.exp(-6 * (x[i] - x[i - 1]) * mass / spread))
    for i in range(len(x)):
        hull[i + 1] = max(hull[i + 1], VANISHING * mass * mass / spread)
    return hull
