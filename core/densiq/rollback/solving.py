"""Finer and finer meshes, extrapolated as those of early exercise are, until the prices settle."""

from typing import NamedTuple

import numpy as np

from densiq.base.arrays import Floats
from densiq.base.errors import InputError
from densiq.exercise.boundary import Boundary, Tracer
from densiq.exercise.mesh import Mesh
from densiq.exercise.refinement import LEAST_MESHES, RESOLUTIONS, error_parts
from densiq.grids.extrapolation import richardson
from densiq.rollback.contract import Contract
from densiq.rollback.line import FittedLayout
from densiq.rollback.march import March, step_counts

# Where the resolutions begin, by the number of factors. One factor is cheap, so it starts further on, and
# further still if its coefficients could hold a step or a bump.
_FIRST, _FIRST_IF_ROUGH = {1: 2, 2: 0}, 5
# Rough seconds: for a step of one value, for one entry of the jumps' matrix in it, and for a step's overhead.
# They are fixed, not timed, so that a price does not depend on the machine.
_VALUE, _ENTRY, _OVERHEAD = 2e-8, 2e-10, 1e-5
_STEPS_PER_DIVIDEND = 20  # that cost as much
# In seconds: no finer mesh is begun that would take longer than the first, and the second is refused.
_PATIENCE, _MOST_SECONDS = 4.0, 30.0
_MOST_VALUES, _MOST_JUMP_NODES = 1_000_000, 2000
# With no exercise boundary or step to fall among the nodes, extrapolations seldom agree by chance. So this
# share of the guard against that is kept. It is empirical.
_REGULAR_SHARE = 0.4
_ROUNDING = 1e-10


class Rolled(NamedTuple):
    """Today's values on one mesh."""

    resolution: int
    mesh: Mesh
    values: Floats


class Extrapolation(NamedTuple):
    """Prices as `March.values` holds them, and the signed parts of their error."""

    prices: Floats
    parts: tuple[Floats, ...]

    @property
    def error(self) -> Floats:
        return np.asarray(np.abs(self.parts).sum(axis=0) + _ROUNDING * np.abs(self.prices))


def refine(contract: Contract, layout: FittedLayout, allowed: float) -> tuple[list[Rolled], Boundary | None]:
    """The last four meshes, once every error is within `allowed` or patience has ended."""
    resolutions = RESOLUTIONS[_FIRST_IF_ROUGH if contract.problem.rough else _FIRST[len(layout.absorbing)] :]
    if _seconds(contract, layout, resolutions[LEAST_MESHES - 1]) > _MOST_SECONDS:
        rule = (
            f"are too many for this model's mesh of {sum(step_counts(contract, layout))} steps, "
            f"got {len(contract.problem.strikes)}; send fewer at once, or fewer dates or jumps"
        )
        raise InputError("strikes", rule)
    levels, tracer = list[Rolled](), None
    for resolution in resolutions:
        if len(levels) == LEAST_MESHES and _seconds(contract, layout, resolution) > _PATIENCE:
            break
        march = March(contract, layout, resolution)
        tracer = Tracer(march.mesh) if contract.early and len(levels) >= LEAST_MESHES - 1 else None
        march.run(tracer)
        if not np.isfinite(march.values).all():
            raise InputError("model", "and strikes must keep values finite, but they overflow; rescale them")
        levels = [*levels[1 - LEAST_MESHES :], Rolled(resolution, march.mesh, march.values)]
        if len(levels) == LEAST_MESHES and read(levels, contract).error.max() <= allowed:
            break
    return levels, tracer.finish() if tracer else None


def read(levels: list[Rolled], contract: Contract) -> Extrapolation:
    """At the contract's start."""
    prices = [level.mesh.at(contract.problem.start, level.values) for level in levels]
    change, *corrections = error_parts(prices)
    share = 1.0 if contract.early or contract.problem.rough else _REGULAR_SHARE
    return Extrapolation(richardson(prices[1], prices[3]), (change, *(share * each for each in corrections)))


def read_nearby(levels: list[Rolled], layout: FittedLayout, old: Contract, new: Contract) -> Extrapolation:
    """On the same meshes. If only the start has moved, their values serve."""
    states = len(layout.absorbing)
    if not np.array_equal(old.problem.diffusion.numbers[states:], new.problem.diffusion.numbers[states:]):
        marches = {level.resolution: March(new, layout, level.resolution) for level in levels}
        for march in marches.values():
            march.run()
        levels = [Rolled(resolution, march.mesh, march.values) for resolution, march in marches.items()]
    return read(levels, new)


def _seconds(contract: Contract, layout: FittedLayout, resolution: int) -> float:
    nodes = layout.cells.count * resolution
    rows = 1 if layout.second is None else layout.second[1].count * resolution
    values = nodes * rows * len(contract.problem.strikes) * (4 if contract.early else 2)
    if values > _MOST_VALUES or (contract.jumps and nodes > _MOST_JUMP_NODES):
        return np.inf
    each = _VALUE + (_ENTRY * nodes if contract.jumps else 0.0)
    dividends = len(contract.dividends.times) if contract.dividends else 0
    steps = sum(step_counts(contract, layout)) * resolution + _STEPS_PER_DIVIDEND * dividends
    return steps * (each * values + _OVERHEAD)
