"""A run of one underlying to expiry at three step sizes, tallied so that it can be priced and extended."""

import math
from itertools import pairwise

import numpy as np
from scipy.special import ndtr

from densiq.base.arrays import Floats
from densiq.base.checkpoints import checkpoint
from densiq.base.errors import InputError
from densiq.formulas import lanes
from densiq.formulas.arrays import evaluate
from densiq.formulas.formula import symbol
from densiq.formulas.lanes import LANES, PAIRS
from densiq.models.diffusion import Diffusion
from densiq.simulation import hedges, stepping
from densiq.simulation.batches import GROUPS, Batches, Sample
from densiq.simulation.euler import Scheme
from densiq.simulation.events import clocks
from densiq.simulation.noise import Noise
from densiq.simulation.strokes import JUMP_IMPORTANCE, draw_jumps
from densiq.simulation.structure import coefficients, symbols_at

# Compiled code returns to Python after about this many nanoseconds.
_SLICE = 2e6
# A block's noises stay in the cache if they are no more numbers than this.
_BLOCK_NUMBERS = 65_536
# The first tiles of a run place its knots.
FIRST_TILES = 16
# The first-order term is measured at this size of noise. Less would let it swing when a bump crosses a kink.
# It is empirical: the controls have mean zero at any size.
_PROBE = 0.25
# Nanoseconds for one path: to move a state, to match it to its floor, to draw and to mix a noise, and to
# tally the end.
_STATE_COST, _MATCH_COST, _NOISE_COST, _MIXING_COST, _TALLY_COST = 0.5, 4.0, 3.5, 0.03, 100.0
_JUMP_COST = 60.0  # to draw one
# A whole run takes this much longer than its parts do alone in the cache.
_OVERHEAD = 1.3
# Knots much closer than this make a spline's equations underflow.
_LEAST_SCALE = 1e-100
_SAME_TIME = 1e-12  # of the expiry


class DivergedError(InputError):
    """A path turned non-finite, which shorter steps may cure."""


def time_grid(diffusion: Diffusion, expiry: float, steps: int, events: Floats) -> Floats:
    """The fewest times that make at least `steps` steps, a multiple of four in each span between breaks.

    The spans between `events` share half the steps equally, so that more steps refine even the shortest.
    Asking for as many steps as the grid has gives the same grid.
    """
    breaks = diffusion.breaks
    edges = np.concatenate([[0.0], breaks[breaks < expiry * (1 - _SAME_TIME)], [expiry]])
    edges = np.union1d(edges, events)
    # Times that differ only by rounding would make steps of no length. The later one is kept.
    edges = np.append(0.0, edges[1:][np.diff(edges[1:], append=np.inf) > _SAME_TIME * expiry])
    clock = edges / expiry
    if len(events):
        clock = (clock + np.interp(edges, [0.0, *events, expiry], np.linspace(0, 1, len(events) + 2))) / 2
    spans, wanted = np.diff(clock), math.ceil(steps / GROUPS[-1])
    for density in range(max(wanted - len(spans), 1), wanted + 1):
        # Rounding must not add a stride to a span that holds a whole number of them.
        strides = np.ceil(spans * density * (1 - 1e-9)).astype(np.int64)
        if strides.sum() >= wanted:
            break
    pieces = (
        np.linspace(start, end, GROUPS[-1] * count, endpoint=False)
        for (start, end), count in zip(pairwise(edges), strides, strict=True)
    )
    return np.concatenate([*pieces, [expiry]])


def path_cost(diffusion: Diffusion, scheme: Scheme, steps: int, expiry: float) -> float:
    """Roughly the nanoseconds that one path takes."""
    noises, program = len(diffusion.correlation_matrix), scheme.step
    rules = len(program.matched) + len(program.bridged)
    step = lanes.cost(program.code) + _STATE_COST * program.clock + _MATCH_COST * rules
    mixing = _MIXING_COST * noises if diffusion.correlations else 0.0
    drawing = noises * (_NOISE_COST + mixing)
    ending = _TALLY_COST + len(GROUPS) * lanes.cost(scheme.observe.code)
    ending += _JUMP_COST * expiry * sum(jumps.intensity for jumps in scheme.strokes.jumps.values())
    return _OVERHEAD * (steps * (step * sum(1 / group for group in GROUPS) + drawing) + ending)


class Run:
    """With `control`, paths are Sobol points aimed along the expansion's first-order term.

    A model that is `eventful` can have much of its variance in a few short steps.
    """

    def __init__(
        self,
        diffusion: Diffusion,
        scheme: Scheme,
        times: Floats,
        strikes: Floats,
        *,
        seed: int,
        control: bool,
        linear: bool,
        eventful: bool,
    ) -> None:
        self._diffusion, self._scheme, self._times = diffusion, scheme, times
        self.steps, self.tiles = len(times) - 1, 0
        self.floored = 0  # paths that end with a state on its floor
        self.tile_cost = LANES * path_cost(diffusion, scheme, self.steps, float(times[-1]))
        self._jumps = list(scheme.strokes.jumps.values())
        spare = np.tile(JUMP_IMPORTANCE, len(self._jumps)) / max(len(self._jumps), 1)
        self._noise = Noise(
            diffusion.correlation_matrix,
            times,
            seed=seed,
            sobol=control,
            spare=spare,
            clocks=clocks(diffusion, times) if eventful else None,
        )
        self._increments = len(diffusion.correlation_matrix) + 2 * len(self._jumps)
        self._generator = np.random.Generator(np.random.SFC64([seed, 1]))
        numbers = PAIRS * (self.steps * self._increments + 2 * len(diffusion.state))
        self._block = max(min(_BLOCK_NUMBERS // numbers, int(_SLICE / self.tile_cost)), 1)
        self._expiry = scheme.moment(float(times[-1]))
        gaussian = self._aim() if self._noise.leading else None
        self._clocks = [scheme.clock(times[::group]) for group in GROUPS]
        if gaussian:
            terms = (gaussian.terms(times[::group]) for group in GROUPS)
            self._clocks = [np.hstack(both) for both in zip(self._clocks, terms, strict=True)]
        means = self._noiseless() if control and linear else None
        first = Sample(
            *(np.hstack(part) for part in zip(*(self._draw(1) for _ in range(FIRST_TILES)), strict=True))
        )
        self.batches = Batches(_knots(first.values[0]), strikes, means, gaussian)
        self.batches.add(first)

    def extend(self, tiles: int) -> None:
        """Run on until there are `tiles` in all."""
        while self.tiles < tiles:
            checkpoint()
            self.batches.add(self._draw(min(self._block, tiles - self.tiles)))

    def _draw(self, tiles: int) -> Sample:
        shocks, normals = self._noise.draw(tiles)
        aimed = normals[:, 0]
        if self._jumps:
            pairs = zip(self._jumps, np.split(normals[:, 1:], len(self._jumps), axis=1), strict=True)
            drawn = (draw_jumps(jumps, self._times, own, self._generator) for jumps, own in pairs)
            shocks = np.concatenate([shocks, *drawn], axis=2)
        bridges = self._generator.standard_exponential(self._bridges(tiles))
        self.tiles += tiles
        values, states = zip(*(self._ends(clock, shocks, bridges) for clock in self._clocks), strict=True)
        self.floored += int((states[0] <= self._scheme.step.floors[:, None]).any(axis=1).sum())
        gains = [level[:, len(self._diffusion.state) :] for level in states]
        return Sample(np.array(values), np.array(gains), np.hstack([aimed, -aimed])[None])

    def _aim(self) -> hedges.Gaussian:
        """Find the first-order term's loading on each leading normal, by central differences."""
        clock, bridges = self._scheme.clock(self._times, _PROBE), np.zeros(self._bridges(1))
        starts = range(0, self._noise.leading, PAIRS)
        no_jumps = np.zeros((1, self.steps, 2 * len(self._jumps), PAIRS))
        axes = (np.concatenate([self._noise.axes(first), no_jumps], axis=2) for first in starts)
        ends = np.vstack([self._ends(clock, _PROBE * shocks, bridges)[0] for shocks in axes])
        loadings = (ends[:, :PAIRS] - ends[:, PAIRS:]).ravel()[: self._noise.leading]
        # Where there is no first-order term, rounding must not choose the aim.
        loadings[0] += 1e-9 * np.abs(ends).max() + 1e-100
        size = float(np.linalg.norm(loadings))
        self._noise.aim(loadings / size)
        return hedges.Gaussian(float(ends.mean()), size / (2 * _PROBE))

    def _noiseless(self) -> Floats:
        shocks = np.zeros((1, self.steps, self._increments, PAIRS))
        clocks = (self._scheme.clock(self._times[::group], 0.0) for group in GROUPS)
        return np.array([self._ends(clock, shocks, np.zeros(self._bridges(1)))[0][0, 0] for clock in clocks])

    def _bridges(self, tiles: int) -> tuple[int, int, int, int]:
        return tiles, self.steps, len(self._scheme.step.bridged), PAIRS

    def _ends(self, clock: Floats, shocks: Floats, bridges: Floats) -> tuple[Floats, Floats]:
        """The underlying by tile and lane, and the states."""
        count = len(self._diffusion.state)
        states, expiry = start_states(self._diffusion, self._scheme, len(shocks)), float(self._times[-1])
        # Only a block of one tile is ever cut into slices, so they are contiguous.
        group = self.steps // len(clock)
        size = len(clock) if len(shocks) > 1 else max(int(self.steps * _SLICE / self.tile_cost), 1)
        for first in range(0, len(clock), size):
            checkpoint()
            fine = slice(first * group, (first + size) * group)
            parts = clock[first : first + size], shocks[:, fine], bridges[:, fine]
            stepping.advance(self._scheme.step, states, *parts)
        values = stepping.observe(self._scheme.observe, states, self._expiry)[0]
        # The bound leaves room for sums of squares.
        if not (np.abs(values) < 1e140).all():
            check_states(self._diffusion, states[:, :count], expiry)
            raise DivergedError("underlying", f"must be finite on every path, but was not at t = {expiry:g}")
        return values, states


def start_states(diffusion: Diffusion, scheme: Scheme, tiles: int) -> Floats:
    states = np.zeros((tiles, len(scheme.step.floors), LANES))
    states[:, : len(diffusion.state)] = diffusion.start[:, None]
    return states


def check_states(diffusion: Diffusion, states: Floats, time: float) -> None:
    if not np.isfinite(states).all():
        _check_start(diffusion)
        name = list(diffusion.state)[np.argwhere(~np.isfinite(states))[0, 1]]
        rule = (
            f"must stay finite on every path, but did not by t = {time:g}; keep the argument of each "
            "root and logarithm positive, or take more steps"
        )
        raise DivergedError(f"state.{name}", rule)


@np.errstate(all="ignore")
def _check_start(diffusion: Diffusion) -> None:
    """The first step reads the coefficients today, however short it is."""
    given = symbols_at(diffusion, np.zeros(())) | {symbol(name): at for name, at in diffusion.state.items()}
    for name in diffusion.state:
        for index, value in enumerate(evaluate(coefficients(diffusion, name), given, ())):
            if not np.isfinite(value):
                rule = f"must be finite at the start, got {value}; for t^-0.2, write (t + 1e-9)^-0.2"
                raise InputError(f"{'volatility' if index else 'drift'}.{name}", rule)


def _knots(values: Floats) -> Floats:
    """Quantiles a third of a normal deviation apart, and widening cells beyond them."""
    inner = np.quantile(values, ndtr(np.linspace(-8 / 3, 8 / 3, 17)))
    scale = max(float(values.std()), 1e-9 * float(np.abs(values).max()), _LEAST_SCALE)
    # An atom repeats a quantile, and a spline needs its knots apart.
    least_gap = 1e-3 * max(min(scale, np.ptp(inner) or scale), _LEAST_SCALE)
    inner = inner[np.diff(inner, prepend=-np.inf) > least_gap]
    widths = np.cumsum(1.3 ** np.arange(24))
    low = high = scale
    if len(inner) > 1:
        low, high = np.maximum(np.diff(inner)[[0, -1]], 0.1 * scale)
    return np.concatenate([inner[0] - low * widths[::-1], inner, inner[-1] + high * widths])
