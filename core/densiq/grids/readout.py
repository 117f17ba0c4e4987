"""From masses on a grid's nodes to the law of any formula in the states.

Summing a payoff over the nodes would err by where its kink falls between them, which no extrapolation can
remove. So each mass is spread as a hat over the cells beside it. That leaves an error of fourth order for a
kink and third for a step (Kreiss, Thomée and Widlund, 1970). A mass on the end of an axis stays an atom.
Each small box of that density then becomes a uniform law, with the formula's mean and variance in the box.
"""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy

from densiq.base.arrays import Floats
from densiq.base.checkpoints import checkpoint
from densiq.base.errors import InputError
from densiq.base.jit import compiled
from densiq.formulas.arrays import evaluate
from densiq.formulas.formula import TIME, Formula, names_in, parts, symbol
from densiq.formulas.opcodes import Operation
from densiq.grids.axes import Axis, Cells
from densiq.grids.forward import ForwardGrid
from densiq.simulation.structure import symbols_at

_GAUSS = np.array([-0.5, 0.5]) / math.sqrt(3)
# Cells are cut until there are about this many boxes, by the number of states that the formula reads.
_BOXES = {1: 2048, 2: 8192}
# A box that holds a kink is cut in four along each axis, again and again while there are few such boxes.
_CUTS, _MOST_DEPTH, _MOST_CUT_BOXES = 4, 10, 40_000
# A hat's weights at the Gauss points of its two cells.
_HAT_POINTS = np.concatenate([_GAUSS - 0.5, _GAUSS + 0.5])
_HAT_WEIGHTS = (1 - np.abs(_HAT_POINTS)) / 2
_CORRECTIONS = 4
# Far out on a log scale, no hat can keep its mean across cells of more e-folds. A mass there stays an atom.
_WIDEST_HAT = 1.5
# Where less mass than this lies, a formula may be undefined.
_NEGLIGIBLE = 1e-9


class Mixture(NamedTuple):
    """Uniform laws with signed weights. `outside` is the value of the mass that left the equation."""

    weights: Floats
    centres: Floats
    radii: Floats
    outside: float = 0.0

    @property
    def mean(self) -> float:
        return float(self.weights @ self.centres)

    def prices(self, strikes: Floats) -> Floats:
        """A row of calls and a row of puts, undiscounted."""
        order, prices = np.argsort(strikes), np.empty((2, len(strikes)))
        prices[:, order] = _prices(self.weights, self.centres, self.radii, strikes[order])
        return prices


@compiled
def _prices(weights: Floats, centres: Floats, radii: Floats, strikes: Floats) -> Floats:
    """For rising strikes. Each side is summed from its own tail, so that small prices keep their digits."""
    count = len(strikes)
    prices = np.zeros((2, count))
    # The mass and moment of the parts that lie wholly above the strike before, and below this one.
    above, below = np.zeros((2, count + 1)), np.zeros((2, count + 1))
    index = 0
    for part in range(len(weights)):
        weight, low, high = weights[part], centres[part] - radii[part], centres[part] + radii[part]
        while index > 0 and strikes[index - 1] > low:  # neighbouring parts lie close together
            index -= 1
        while index < count and strikes[index] <= low:
            index += 1
        above[0, index] += weight
        above[1, index] += weight * centres[part]
        while index < count and strikes[index] < high:
            prices[0, index] += weight * (high - strikes[index]) ** 2 / (2 * (high - low))
            prices[1, index] += weight * (strikes[index] - low) ** 2 / (2 * (high - low))
            index += 1
        below[0, index] += weight
        below[1, index] += weight * centres[part]
    mass = moment = 0.0
    for index in range(count - 1, -1, -1):
        mass, moment = mass + above[0, index + 1], moment + above[1, index + 1]
        prices[0, index] += moment - mass * strikes[index]
    mass = moment = 0.0
    for index in range(count):
        mass, moment = mass + below[0, index], moment + below[1, index]
        prices[1, index] += mass * strikes[index] - moment
    return prices


class _Ruler:
    """A state as a smooth function of the index of its node, such that each hat's mean is its own node."""

    def __init__(self, axis: Axis, cells: Cells, nodes: Floats) -> None:
        self._axis, self._cells, self._nodes = axis, cells, nodes
        self._indices, self._shifts = np.arange(len(nodes), dtype=float), np.zeros(len(nodes))
        for _ in range(_CORRECTIONS):
            means = self._unfloored(self._indices[1:-1, None] + _HAT_POINTS) @ _HAT_WEIGHTS
            self._shifts[1:-1] += (nodes[1:-1] - means) * 2 / (nodes[2:] - nodes[:-2])
            # Half a cell at most, which keeps the order of the nodes where cells grow very fast.
            self._shifts = np.clip(self._shifts, -0.5, 0.5)

    def __call__(self, index: Floats) -> Floats:
        return np.maximum(self._unfloored(index), self._axis.floor)

    def _unfloored(self, index: Floats) -> Floats:
        cells = self._cells
        moved = np.clip(index + np.interp(index, self._indices, self._shifts), 0, cells.count)
        return self._axis.states(cells.low + (cells.high - cells.low) / cells.count * moved)


def read_law(grid: ForwardGrid, masses: Floats, formula: Formula, time: float) -> Mixture:
    """The law of `formula` under the masses that the grid holds at `time`."""
    formula, axes, states = (
        grid.equation.function(formula),
        grid.plan.axes,
        list(map(symbol, grid.diffusion.state)),
    )
    read = [index for index, state in enumerate(states) if state.name in names_in(formula)] or [0]
    given = symbols_at(grid.diffusion, np.array(np.nextafter(time, 0))) | {TIME: time}
    nodes = grid.equation.states(grid.nodes)
    with np.errstate(all="ignore"):
        (values,) = evaluate([formula], given | nodes, grid.shape)
    lone = np.zeros(grid.shape, bool)
    for index in read:
        if axes[index].coordinate.logarithmic:
            z = np.linspace(grid.cells[index].low, grid.cells[index].high, grid.shape[index])
            lone |= (np.gradient(axes[index].width * np.sinh(z)) > _WIDEST_HAT).reshape(
                nodes[states[index]].shape
            )
    spread = np.where(lone, 0.0, masses).sum(axis=tuple(i for i in range(len(states)) if i not in read))
    rulers = {states[i]: _Ruler(axes[i], grid.cells[i], grid.nodes[i]) for i in read}
    pieces = [
        *_boxes(formula, given, rulers, _with_atoms(spread)),
        _uniforms(masses[lone][None], values[lone][None]),
    ]
    law = Mixture(*np.concatenate(pieces, axis=1))
    distances = np.nan_to_num(np.abs(values[grid.outside] - law.mean), posinf=0.0)
    return law._replace(outside=abs(float(masses[grid.outside] @ distances)))


def _boxes(
    formula: Formula, given: dict[Formula, Floats | float], rulers: dict[Formula, _Ruler], density: Floats
) -> list[Floats]:
    """The uniform laws of the boxes of each size."""
    cuts = max(round((_BOXES[density.ndim] / density.size) ** (1 / density.ndim)), 1)
    size, kinks, pieces = 1 / cuts, _kinks(formula), []
    # Boxes are indexed by the last axes of `centres`, and their Gauss points by the first.
    centres = list(np.ix_(*((np.arange((count - 1) * cuts) + 0.5) * size for count in density.shape)))
    points = np.array(list(itertools.product(_GAUSS, repeat=density.ndim))).T
    for depth in range(_MOST_DEPTH + 1):
        checkpoint()
        places = [
            np.add.outer(size * offsets, centre) for offsets, centre in zip(points, centres, strict=True)
        ]
        shape = np.broadcast_shapes(*(place.shape for place in places))
        states = {
            state: ruler(place - 2) for (state, ruler), place in zip(rulers.items(), places, strict=True)
        }
        with np.errstate(all="ignore"):
            values, *arguments = (
                each.reshape(shape[0], -1) for each in evaluate([formula, *kinks], given | states, shape)
            )
            kinked = _holds_zero(arguments, values.shape[1])
        flat = np.array([np.broadcast_to(place, shape).ravel() for place in places])
        weights = (
            scipy.ndimage.map_coordinates(density, flat, order=1).reshape(shape[0], -1)
            * size**density.ndim
            / shape[0]
        )
        pieces.append(_uniforms(weights[:, ~kinked], values[:, ~kinked]))
        if depth == _MOST_DEPTH or not 0 < kinked.sum() * _CUTS**density.ndim <= _MOST_CUT_BOXES:
            # A uniform law would fill in a jump, so each point of these boxes stands alone.
            pieces.append(_uniforms(weights[:, kinked].reshape(1, -1), values[:, kinked].reshape(1, -1)))
            break
        size /= _CUTS
        inside = np.array(list(itertools.product(np.arange(_CUTS) - (_CUTS - 1) / 2, repeat=density.ndim))).T
        centres = [
            np.add.outer(np.broadcast_to(centre, shape[1:]).ravel()[kinked], size * offsets).ravel()
            for centre, offsets in zip(centres, inside, strict=True)
        ]
    return pieces


def _with_atoms(masses: Floats) -> Floats:
    """Two more nodes past each end. An end's mass moves out by one, where its hat sees a constant state."""
    density = np.pad(masses, 2)
    for axis in range(masses.ndim):
        rows = np.moveaxis(density, axis, 0)
        rows[[1, 2, -3, -2]] = rows[[2, 1, -2, -3]]
    return density


def _kinks(formula: Formula) -> list[Formula]:
    """Formulas whose zeros are where this one bends or jumps."""
    nodes = parts([formula])
    steps = [node.operands[0] for node in nodes if node.operation is Operation.STEP]
    return steps + [node.operands[0] - node.operands[1] for node in nodes if node.operation is Operation.MAX]


def _holds_zero(arguments: Sequence[Floats], boxes: int) -> np.ndarray[tuple[int], np.dtype[np.bool_]]:
    """A box's corners lie sqrt(3) times as far out as its Gauss points, so their range covers it."""
    found = np.zeros(boxes, bool)
    for argument in arguments:
        found |= np.abs(argument.mean(axis=0)) < np.ptp(argument, axis=0)
    return found


def _uniforms(weights: Floats, values: Floats) -> Floats:
    """Rows of weights, centres and radii, from the weights and values at each box's points."""
    defined = (np.abs(values) < 1e150).all(axis=0)  # which leaves room for squares
    if (lost := abs(weights[:, ~defined].sum())) > _NEGLIGIBLE:
        raise InputError(
            "underlying", f"must be finite wherever the states go, but is not with chance {lost:.2g}"
        )
    weights, values = weights[:, defined], values[:, defined]
    middles = values.mean(axis=0)
    moves, totals = values - middles, weights.sum(axis=0)
    # Weights of both signs can cancel, and their mean then lies far outside the box. It is kept inside.
    radii = np.sqrt(3 * (moves**2).mean(axis=0))
    shifts = np.divide((weights * moves).sum(axis=0), totals, out=np.zeros(len(totals)), where=totals != 0)
    shifts = np.clip(shifts, -radii, radii)
    return np.array([totals, middles + shifts, np.sqrt(radii**2 - np.minimum(3 * shifts**2, radii**2))])
