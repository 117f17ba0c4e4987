"""Joint and marginal densities on a grid."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from densiq.base import checks
from densiq.base.arrays import Floats
from densiq.base.checkpoints import checkpoint
from densiq.base.errors import InputError, Notice, within
from densiq.base.presenting import Chart, Presentable, Table, stacked
from densiq.expansion import expand, expand_jointly
from densiq.models.named.model import Model, check_model
from densiq.valuation.fields import as_requested
from densiq.valuation.products import read

MAX_POINTS = 1_000_000
_POINTS_PER_CALL = 10_000
# A dip below this share of the peak is worth a warning.
_VISIBLE = 1e-3


@dataclass(frozen=True, slots=True, eq=False, repr=False)
class JointDensity(Presentable):
    """`density` has one dimension for each output, along its axis."""

    axes: list[Floats]
    density: Floats
    marginals: list[Floats]
    warnings: tuple[Notice, ...]

    def _grids(self) -> Table:
        grids = np.meshgrid(*self.axes, indexing="ij")
        return {f"output_{index}": grid for index, grid in enumerate(grids)} | {"density": self.density}

    def _table(self) -> Table:
        return {name: grid.ravel() for name, grid in self._grids().items()}

    def _chart(self) -> Chart:
        if len(self.axes) == 2 and min(self.density.shape) > 1:
            return Chart(self._grids(), "output_0", ("density",), up="output_1")
        pairs = enumerate(zip(self.axes, self.marginals, strict=True))
        marginals = stacked({"output": index, "x": x, "density": density} for index, (x, density) in pairs)
        return Chart(marginals, "x", ("density",), by="output")


def joint_density(
    model: Model,
    outputs: Sequence[str],
    *,
    expiry: float,
    rate: float = 0.0,
    order: int = 3,
    axes: int | Sequence[ArrayLike] = 41,
) -> JointDensity:
    """The raw expansion's density of one to three formulas. `axes` gives their points, or how many."""
    if not 1 <= len(outputs) <= 3:
        raise InputError("outputs", f"must hold from 1 to 3 formulas, got {len(outputs)}")
    check_model(model)
    checks.finite("rate", rate)
    with as_requested(nested=False):
        with within("model"):
            economy = model.economy(float(rate))
        formulas = [read(economy, f"outputs.{index}", text).assets[0] for index, text in enumerate(outputs)]
        if len(formulas) == 1:
            joint, laws = None, [expand(economy.diffusion, formulas[0], expiry=expiry, order=order)]
        else:
            joint = expand_jointly(economy.diffusion, formulas, expiry=expiry, order=order)
            laws = [joint.marginal(index) for index in range(len(formulas))]
    if isinstance(axes, int):
        checks.whole("axes", axes, 2, round(MAX_POINTS ** (1 / len(laws))))
        points = [np.linspace(*law.span(), axes) for law in laws]
    else:
        checks.same_length("axes", axes, "outputs", outputs)
        points = [checks.vector(f"axes.{index}", axis) for index, axis in enumerate(axes)]
        if not 0 < (count := math.prod(map(len, points))) <= MAX_POINTS:
            raise InputError("axes", f"must span from 1 to {MAX_POINTS:,} points, got {count:,}")
    marginals = [law.density(axis) for law, axis in zip(laws, points, strict=True)]
    grid = np.stack(np.meshgrid(*points, indexing="ij"), axis=-1)
    density = marginals[0] if joint is None else _in_blocks(joint.density, grid)
    warnings = model.unused()
    if density.min() < -_VISIBLE * density.max():
        detail = f"The series dips to {density.min() / density.max():.1%} of its peak. Trust its centre only."
        warnings += (Notice("negative_density", detail),)
    return JointDensity(points, density, marginals, warnings)


def _in_blocks(density: Callable[[Floats], Floats], grid: Floats) -> Floats:
    points, blocks = grid.reshape(-1, grid.shape[-1]), []
    for first in range(0, len(points), _POINTS_PER_CALL):
        checkpoint()
        blocks.append(density(points[first : first + _POINTS_PER_CALL]))
    return np.concatenate(blocks).reshape(grid.shape[:-1])
