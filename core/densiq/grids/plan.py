"""Where the nodes and steps of a forward equation go, and in which variables."""

import itertools
import math
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from densiq.base.errors import InputError
from densiq.formulas.arrays import evaluate
from densiq.formulas.formula import symbol
from densiq.grids.axes import Axis, Cells, choose_axes
from densiq.grids.coordinates import find_bottoms
from densiq.grids.pilot import Pilot, PilotSize, run_pilot
from densiq.grids.shear import Shear, choose_shear
from densiq.grids.timeline import GridTimes, choose_timeline
from densiq.models.diffusion import Diffusion
from densiq.simulation.structure import coefficients, symbols_at

MOST_FACTORS = 2
NOT_RANDOM = "must be random to have a forward equation; use 'auto' or 'monte_carlo'"
_PILOT = PilotSize(paths=1024, dates=8, least_steps=32)
_SHORTER_PILOTS = 3
# The coarsest grid's spacing in z and its steps in time, by the number of states. One state is so cheap that
# it starts fine enough to see a steep local vol.
_SPACING, _STEPS = {1: 0.04, 2: 0.3}, {1: 24, 2: 8}
# In multiples of the pilot's farthest path: about five deviations of a normal law.
_FIRST_REACH = 1.5
_WIDENING = 1.4
# A normal law's mean distance from its centre, over its median distance.
_SPREAD_PER_MEDIAN = 1.18
_NARROWEST = 0.1  # of the spread


@dataclass(frozen=True, slots=True, kw_only=True)
class GridPlan:
    axes: tuple[Axis, ...]
    timeline: GridTimes
    shear: Shear | None
    reach: float = _FIRST_REACH

    @property
    def cells(self) -> list[Cells]:
        return [axis.aligned_cells(self.reach, _SPACING[len(self.axes)]) for axis in self.axes]

    def widened(self) -> "GridPlan":
        """The same nodes, and more beyond them."""
        return replace(self, reach=_WIDENING * self.reach)

    def work(self, subdivisions: int) -> int:
        """Nodes times steps."""
        nodes = math.prod(cells.count * subdivisions + 1 for cells in self.cells)
        return nodes * int(self.timeline.counts.sum()) * subdivisions


def choose_plan(diffusion: Diffusion, expiry: float) -> GridPlan:
    pilot = _longest_pilot(diffusion, expiry)
    if pilot.expiry == expiry and not np.ptp(pilot.states, axis=2).any():
        raise InputError("underlying", NOT_RANDOM)
    timeline = choose_timeline(diffusion, expiry, _STEPS[len(diffusion.state)])
    shear = choose_shear(diffusion, choose_axes(diffusion, pilot), pilot)
    if shear:
        diffusion = shear.diffusion(diffusion)
        pilot = _longest_pilot(diffusion, pilot.expiry)
    axes, speeds = [], _becalmed_speeds(diffusion, pilot)
    travelling = choose_axes(diffusion, pilot, travelling=True, speeds=speeds)
    for axis, paths in zip(travelling, pilot.states, strict=True):
        # A law with heavy tails has a peak that is narrower than its spread, and that needs the nodes.
        moves = axis.coordinate.of_states(paths[-1]) - axis.centre - axis.speed * pilot.expiry
        peak = _SPREAD_PER_MEDIAN * float(np.median(np.abs(moves)))
        axes.append(replace(axis, width=min(max(peak, _NARROWEST * axis.spread), axis.spread)))
    return GridPlan(axes=tuple(axes), timeline=timeline, shear=shear)


def _becalmed_speeds(diffusion: Diffusion, pilot: Pilot) -> dict[str, float]:
    """A state's drift while the other lies on a floor that stills its noise, as Heston's variance does.

    Mass that drifts without noise leaves ripples behind it, unless the nodes go along.
    """
    speeds = {}
    for (other, bottom), name in itertools.product(find_bottoms(diffusion).items(), diffusion.state):
        if name != other and (pilot.states[list(diffusion.state).index(other)] <= bottom.level).any():
            given = symbols_at(diffusion, np.array(pilot.expiry / 2))
            given |= {symbol(name): diffusion.state[name], symbol(other): bottom.level}
            with np.errstate(all="ignore"):
                drift, *loadings = evaluate(coefficients(diffusion, name), given, ())
            if loadings and not any(loadings) and np.isfinite(drift):
                speeds[name] = float(drift)
    return speeds


def _longest_pilot(diffusion: Diffusion, expiry: float) -> Pilot:
    """Euler's steps can overshoot where the true paths cannot. A shorter run still gives the law's scale."""
    for _ in range(_SHORTER_PILOTS):
        with suppress(InputError):
            return run_pilot(diffusion, expiry, _PILOT)
        expiry /= 4
    return run_pilot(diffusion, expiry, _PILOT)
