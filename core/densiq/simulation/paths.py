"""Blocks of simulated paths of any diffusion, observed through formulas at given dates."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from densiq.base import checks
from densiq.base.arrays import Floats
from densiq.base.errors import InputError
from densiq.base.jit import kernel
from densiq.expansion.tape import WIDTH
from densiq.models.diffusion import Diffusion, Floor
from densiq.models.formula import Formula, as_formula
from densiq.simulation import euler, limits
from densiq.simulation.euler import Scheme

# A block holds at most this many pairs. It holds fewer where a step would otherwise take more than about
# a millisecond, or its observations more than 64 MB.
_MOST_PAIRS, _MOST_INSTRUCTIONS, _MOST_OBSERVATIONS = 4096, 500_000, 2_000_000


class Block(NamedTuple):
    """Observations, indexed by date, formula, antithetic side and pair.

    `coarse` comes from steps twice as long along the same noises, if `extrapolate` is on.
    """

    fine: Floats
    coarse: Floats | None


class Estimate(NamedTuple):
    """`step_bias` is the size of what extrapolation removed from `mean`, and 0 without it."""

    mean: Floats
    standard_error: Floats
    step_bias: Floats


@dataclass(frozen=True, slots=True, kw_only=True)
class Simulation:
    """Euler's scheme from time 0, with steps no longer than the last date over `steps`.

    Each date ends a step. Paths come in antithetic pairs, so an odd number gains one.
    """

    diffusion: Diffusion
    dates: Sequence[float] | Floats
    observed: Sequence[Formula | float]
    floors: Mapping[str, Floor] = field(default_factory=dict)
    paths: int = 100_000
    steps: int = 100
    seed: int = 0
    extrapolate: bool = True

    def __post_init__(self) -> None:
        checks.whole("paths", self.paths, 4, limits.MOST_PATHS)
        checks.whole("steps", self.steps, 1, limits.MOST_STEPS)
        checks.whole("seed", self.seed, 0, limits.LARGEST_SEED)
        dates = checks.vector("dates", self.dates)
        if not 1 <= len(dates) <= limits.MOST_STEPS:
            raise InputError("dates", f"must hold from 1 to {limits.MOST_STEPS} dates, got {len(dates)}")
        checks.each("dates", dates, dates >= 0, "must be zero or positive")
        checks.increasing("dates", dates)
        if not self.observed or len(dates) * len(self.observed) * WIDTH > _MOST_OBSERVATIONS:
            most = _MOST_OBSERVATIONS // (WIDTH * len(dates))
            raise InputError("observed", f"must hold from 1 to {most} formulas, got {len(self.observed)}")
        for index, formula in enumerate(self.observed):
            self.diffusion.check_formula(f"observed.{index}", formula)
        for name, floor in self.floors.items():
            checks.one_of("floors", name, self.diffusion.state)
            if floor.level > self.diffusion.state[name]:
                rule = f"must not exceed the state's start, {self.diffusion.state[name]}, got {floor.level}"
                raise InputError(f"floors.{name}.level", rule)

    def blocks(self) -> Iterator[Block]:
        """The same paths on every call. Memory does not grow with their number unless blocks are kept."""
        scheme = euler.euler_scheme(self.diffusion, list(map(as_formula, self.observed)), self.floors)
        generator = np.random.Generator(np.random.SFC64(self.seed))
        size = min(
            _MOST_PAIRS,
            _MOST_INSTRUCTIONS // (len(scheme.step.code) + 1),
            _MOST_OBSERVATIONS // (len(self.dates) * len(self.observed)),
        )
        size, pairs = max(size - size % WIDTH, WIDTH), (self.paths + 1) // 2
        for first in range(0, pairs, size):
            yield self._block(scheme, generator, min(size, pairs - first))

    def estimate(self, payoff: Callable[[Floats], Floats]) -> Estimate:
        """The mean of `payoff`, which maps a block's observations to an array that ends with side and pair.

        Extrapolation takes twice the fine payoff less the coarse, which cancels a first-order step bias.
        """
        count, origin = 0, None
        total = squares = removed = np.zeros(())
        for block in self.blocks():
            fine = payoff(block.fine).mean(axis=-2)
            change = 0 * fine if block.coarse is None else fine - payoff(block.coarse).mean(axis=-2)
            # Sums are taken about the first block's mean, so that the variance does not cancel.
            origin = fine.mean(axis=-1, keepdims=True) if origin is None else origin
            samples = fine + change - origin
            total, squares = total + samples.sum(axis=-1), squares + (samples**2).sum(axis=-1)
            count, removed = count + samples.shape[-1], removed + change.sum(axis=-1)
        assert origin is not None
        variance = np.maximum(squares - total**2 / count, 0) / (count - 1)
        return Estimate(origin[..., 0] + total / count, np.sqrt(variance / count), np.abs(removed) / count)

    def _block(self, scheme: Scheme, generator: np.random.Generator, pairs: int) -> Block:
        levels, start = 1 + bool(self.extrapolate), list(self.diffusion.state.values())
        states = np.empty((levels, len(start), 2, WIDTH * math.ceil(pairs / WIDTH)))
        states[:] = np.reshape(start, (-1, 1, 1))
        values = np.empty((levels, len(self.dates), len(self.observed), 2, pairs))
        time = 0.0
        for index, date in enumerate(map(float, self.dates)):
            if date > time:
                # Rounding must not add a step to a span that holds a whole number of them.
                strides = math.ceil((date - time) / self.dates[-1] * self.steps / levels * (1 - 1e-9))
                length = (date - time) / strides
                for stride in range(strides):
                    _stride(scheme, generator, states, time + stride * length, length)
            time = date
            for level in range(levels):
                padded = euler.observe(scheme.observe, scheme.noises, states[level], date)
                values[level, index] = padded[..., :pairs]
            self._check_finite(states[..., :pairs], values[:, index], date)
        return Block(values[0], values[1] if self.extrapolate else None)

    def _check_finite(self, states: Floats, values: Floats, date: float) -> None:
        if not np.isfinite(states).all():
            name = list(self.diffusion.state)[np.argwhere(~np.isfinite(states))[0, 1]]
            rule = (
                f"must stay finite on every path, but did not by t = {date:g}; give a floor to each "
                "state under a root or logarithm, or take more steps"
            )
            raise InputError(f"state.{name}", rule)
        if not np.isfinite(values).all():
            index = np.argwhere(~np.isfinite(values))[0, 1]
            raise InputError(
                f"observed.{index}", f"must be finite on every path, but was not at t = {date:g}"
            )


def _stride(scheme: Scheme, generator: np.random.Generator, states: Floats, time: float, span: float) -> None:
    """Cross `span`: in one step if there is one level, and otherwise in two fine steps and one coarse."""
    levels, pairs = len(states), states.shape[-1]
    step, sources = span / levels, scheme.noises if scheme.mixing is None else scheme.mixing.shape[1]
    shocks = _normals(generator, levels * sources * pairs, math.sqrt(step)).reshape(levels, sources, pairs)
    if scheme.mixing is not None:
        shocks = scheme.mixing @ shocks
    bridges = generator.standard_exponential((levels, len(scheme.absorbed), pairs))
    for k in range(levels):
        euler.advance(scheme.step, scheme.absorbed, states[0], shocks[k], bridges[k], time + k * step, step)
    if levels == 2:
        # Twice the lesser of two standard exponentials is one too.
        bridge = 2 * bridges.min(axis=0)
        euler.advance(scheme.step, scheme.absorbed, states[1], shocks[0] + shocks[1], bridge, time, span)


@kernel
def _normals(generator: np.random.Generator, count: int, deviation: float) -> Floats:
    """numpy's ziggurat, which is faster compiled into a loop."""
    values = np.empty(count)
    for i in range(count):
        values[i] = deviation * generator.standard_normal()
    return values
