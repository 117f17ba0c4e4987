"""One mesh's values, from expiry back to today."""

import math
from itertools import pairwise

import numpy as np
import scipy

from densiq.base.arrays import Floats
from densiq.base.checkpoints import checkpoint
from densiq.exercise.boundary import Tracer
from densiq.exercise.induction import MeshValues, exercise_gain, padded, pieces
from densiq.exercise.mesh import Mesh
from densiq.exercise.stepping import step_all
from densiq.rollback.contract import Contract, Stop
from densiq.rollback.jumps import jump_generator
from densiq.rollback.line import FittedLayout

# Steps at resolution 1 over the whole life, and one more for so many that a stable simulation needs.
# Both are empirical.
_STEPS, _AMERICAN_STEPS, _REVERTING, _MOST_STEPS = 6, 12, 16, 32
# Jumps are explicit, which is stable while a step expects under one half. The longest of the graded steps is
# twice their mean, and the least resolution is 2.
_STEPS_PER_JUMP = 2.5
# Points across a cell, at which what has a kink is averaged, so that it matters little where the kink falls.
_SHIFTS = (np.arange(16) + 0.5) / 16 - 0.5
# About this many times are kept of an American boundary, beside the dividends'.
_TRACED = 16
_ROUNDING = 1e-12
_NONE = np.empty((0, 0))


def step_counts(contract: Contract, layout: FittedLayout) -> list[int]:
    """Between successive stops, at resolution 1. A kink spreads as the root of time, and so steps grow."""
    spans = np.diff([stop.time for stop in contract.stops])
    whole = min((_AMERICAN_STEPS if contract.american else _STEPS) + layout.steps // _REVERTING, _MOST_STEPS)
    counts = whole * np.sqrt(spans / contract.problem.expiry)
    if contract.jumps:
        counts = np.maximum(counts, _STEPS_PER_JUMP * contract.jumps.intensity * spans)
    return [math.ceil(count) for count in counts]


class March:
    """`values` holds the calls and the puts. With early exercise, the European ones follow."""

    def __init__(self, contract: Contract, layout: FittedLayout, resolution: int) -> None:
        self._contract, self._layout, self._resolution = contract, layout, resolution
        self.mesh = mesh = Mesh(contract.between_jumps, layout, resolution)
        self._nodes, self._options = mesh.nodes[0], 2 * len(contract.problem.strikes)
        row, layers = mesh.shape[1], self._options * (2 if contract.early else 1)
        self._padded = padded(np.zeros((layers, *mesh.shape)))
        self.values = self._padded[:, row + 1 : -row - 1].reshape(layers, *mesh.shape)
        self._continuous = contract.corridor.fixings is None
        lower, upper = (self._continuous and math.isfinite(level) for level in layout.levels)
        self._dead = np.array([0, -1])[[lower, upper]]
        self._jumps = None
        if contract.jumps:
            self._jumps = jump_generator(contract.jumps, self._nodes, dead=(lower, upper)).T.copy()
        self._marks = layout.marks(resolution)
        gaps = np.diff(self._nodes, prepend=self._nodes[0], append=self._nodes[-1])
        self._samples = self._nodes + np.outer(_SHIFTS, np.minimum(gaps[1:], gaps[:-1]))
        self._payoff = self._payoffs(self._nodes, contract.problem.expiry).repeat(mesh.shape[0], axis=1)
        self._floors = self._pushes = _NONE
        if contract.american:
            self._floors = padded(np.where(self._payoff > 0, self._payoff, -np.inf))
            self._pushes = np.zeros_like(self._floors)

    def run(self, tracer: Tracer | None = None) -> None:
        contract, problem = self._contract, self._contract.problem
        stops, breaks = contract.stops, problem.diffusion.breaks
        timed, piece = pieces(problem, self._resolution) > 1, -1
        self._settle(stops[-1])
        spans = zip(pairwise(stops), step_counts(contract, self._layout), strict=True)
        for (early, late), count in reversed(list(spans)):
            shares = np.linspace(0, 1, count * self._resolution + 1) ** 2
            times = late.time - (late.time - early.time) * shares
            self._gain, self._last_step = _NONE, 0.0
            for end, start in pairwise(times.tolist()):
                checkpoint()
                middle = (start + end) / 2
                if timed or piece != breaks.searchsorted(middle):
                    piece = int(breaks.searchsorted(middle))
                    self._read(middle)
                self._step(end - start)
                if tracer and contract.american and start > early.time and self._due(start, end):
                    self._trace(tracer, start)
            if tracer and early.exercise:
                self._trace(tracer, early.time)
            self._pass(early)
            if tracer and contract.american and (early.dividend or not early.time):
                self._trace(tracer, early.time)

    def _read(self, time: float) -> None:
        self._weights = self.mesh.generator(time)
        self._weights.reshape(-1, *self.mesh.shape)[..., self._dead] = 0.0

    def _step(self, step: float) -> None:
        sources = _NONE
        if self._jumps is not None:
            # Adams and Bashforth's rule: the jumps' gain is extrapolated to the middle of the step.
            sources = gain = padded(
                self.values.reshape(-1, len(self._nodes)).dot(self._jumps).reshape(self.values.shape)
            )
            if self._last_step:
                sources = gain + (gain - self._gain) * (step / self._last_step / 2)
            self._gain, self._last_step = gain, step
        step_all(self._padded, self._floors, self._pushes, sources, self._weights, len(self._nodes), step)

    def _settle(self, stop: Stop) -> None:
        """The values just before the expiry."""
        payoffs = self._payoffs(self._dropped(stop.dividend), stop.time)
        self.values[: self._options] = self.values[-self._options :] = payoffs.mean(axis=-2)
        if self._contract.american and stop.dividend:
            sooner = np.maximum(payoffs, self._payoffs(self._samples, stop.time))
            self.values[: self._options] = sooner.mean(axis=-2)
        if stop.fixing or (self._continuous and stop.dividend):
            self.values *= self._surviving(stop.dividend)
        self.values[..., self._dead] = 0.0

    def _pass(self, stop: Stop) -> None:
        """From just after a stop to just before it. Today's fixing and exercise are left to the reader."""
        options = self.values[: self._options]
        if stop.exercise and stop.time:
            options += exercise_gain(self._payoff, options)
        if stop.dividend:
            self._pay(stop)
        if stop.fixing and stop.time:
            self.values *= self._surviving(stop.dividend)

    def _dropped(self, dividend: float) -> Floats:
        spots = self._samples - dividend
        return np.maximum(spots, 0.0) if dividend and self._contract.positive else spots

    def _pay(self, stop: Stop) -> None:
        """The value just before a dividend is that at the spot less the dividend, or of exercise."""
        nodes, american = self._nodes, self._contract.american
        spline, total = scipy.interpolate.CubicSpline(nodes, self.values, axis=-1), np.zeros_like(self.values)
        # Below the nodes, values are zero past a barrier, and else run on straight.
        slopes = 0.0 if 0 in self._dead else np.diff(self.values[..., :2]) / (nodes[1] - nodes[0])
        payoffs = self._payoffs(self._samples, stop.time)
        for sample, spots in enumerate(self._dropped(stop.dividend)):
            before = spline(np.maximum(spots, nodes[0])) + slopes * np.minimum(spots - nodes[0], 0.0)
            if american:
                before[: self._options] = np.maximum(before[: self._options], payoffs[:, :, sample])
            total += before
        self.values[:] = total / len(_SHIFTS)
        self.values[..., self._dead] = 0.0
        if american:
            options, self._pushes[:] = self.values[: self._options], 0.0
            # Where all of a cell is exercised its mean is the payoff, but for rounding.
            options[:] = np.where(options < self._payoff * (1 + _ROUNDING), self._payoff, options)

    def _surviving(self, dividend: float) -> Floats:
        """The share of each node's hat function that lies between the barriers, once a dividend is paid.

        The error is then of second order, with a constant that does not depend on where a barrier falls.
        """
        (low, high), spacing = self._layout.ends, self._marks[1] - self._marks[0]
        below = []
        for level in self._layout.levels:
            if not low <= level + dividend < high:
                below.append(np.full(len(self._marks), float(level + dividend >= high)))
                continue
            mark = self._layout.ruler.z(np.array([level + dividend]))
            offsets = np.clip((mark - self._marks) / spacing, -1, 1)
            below.append(0.5 + offsets - offsets * np.abs(offsets) / 2)
        return np.asarray(below[1] - below[0])

    def _payoffs(self, spots: Floats, time: float) -> Floats:
        """By option, one row that stands for all of the mesh's, and then as `spots`."""
        problem = self._contract.problem
        payoffs = problem.payoffs(self.mesh.underlying(time, [spots, *problem.start[1:]]))
        return payoffs[:, None]

    def _due(self, start: float, end: float) -> bool:
        """Whether a step passes one of the times that crowd towards the expiry."""
        expiry = self._contract.problem.expiry
        before, after = (math.floor(_TRACED * math.sqrt(max(1 - time / expiry, 0))) for time in (end, start))
        return after > before

    def _trace(self, tracer: Tracer, time: float) -> None:
        held, european = np.split(self.values, 2)
        tracer.add(MeshValues(time, payoff=self._payoff, held=held, european=european, underlying=_NONE))
