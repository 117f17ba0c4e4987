"""Breaks at a diffusion's events, and a grid's steps in time between its breaks."""

from dataclasses import dataclass, replace

import numpy as np

from densiq.base.arrays import Floats, Ints
from densiq.models.diffusion import Diffusion
from densiq.models.piecewise import Piecewise
from densiq.simulation.events import clocks, event_times
from densiq.simulation.structure import unused_symbol

# Dates that differ by this share of the expiry differ by rounding.
_SAME_DATE = 1e-12


def with_events(diffusion: Diffusion, expiry: float) -> Diffusion:
    """The same diffusion, with breaks through each quick change in time, such as an earnings bump in a vol.

    A series' integrals and a grid's steps end at each break, so neither can then jump over the change.
    """
    times = event_times(diffusion, expiry)
    if not len(times):
        return diffusion
    marker = Piecewise(times=times, values=np.arange(len(times) + 1.0))
    return replace(
        diffusion, parameters={**diffusion.parameters, unused_symbol("events", diffusion).name: marker}
    )


@dataclass(frozen=True, slots=True)
class GridTimes:
    """Spans between `edges`, each with `counts` steps that are even in the root of a clock.

    A law starts as a point and widens as that root does, so the first steps must be short. `roots` holds the
    root at the start and at the end of each span.
    """

    edges: Floats
    counts: Ints
    roots: Floats

    def times(self, span: int, subdivisions: int) -> Floats:
        first, last = self.roots[span]
        clock = np.linspace(first, last, self.counts[span] * subdivisions + 1) ** 2
        start, end = self.edges[span : span + 2]
        return np.asarray(start + (end - start) * (clock - clock[0]) / (clock[-1] - clock[0]))


def choose_timeline(diffusion: Diffusion, expiry: float, steps: int) -> GridTimes:
    """About `steps` steps, with an edge at each break.

    A span's clock is whichever of `clocks` gains most in it.
    """
    breaks = diffusion.breaks
    edges = np.concatenate([[0.0], breaks[breaks < expiry * (1 - _SAME_DATE)], [expiry]])
    roots = np.sqrt(clocks(diffusion, edges))
    leading, span = np.diff(roots).argmax(axis=0), np.arange(len(edges) - 1)
    ends = np.column_stack([roots[leading, span], roots[leading, span + 1]])
    ends[ends[:, 1] - ends[:, 0] < _SAME_DATE] = 0.0, _SAME_DATE
    return GridTimes(edges, np.ceil(steps * (ends[:, 1] - ends[:, 0])).astype(np.int64), ends)
