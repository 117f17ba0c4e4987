"""Barrier options on any formula of any diffusion, with a Brownian bridge between steps."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from densiq.base.arrays import Floats
from densiq.base.checkpoints import checkpoint
from densiq.formulas.formula import ZERO, Formula, dot
from densiq.models.diffusion import Diffusion
from densiq.models.ito import ito
from densiq.simulation.batches import GROUPS
from densiq.simulation.events import event_times
from densiq.simulation.paths import Simulation
from densiq.simulation.terminal import time_grid

# A coarse run has this many times fewer steps, as every span of a `time_grid` allows.
COARSER = GROUPS[-1]
_JUST_AFTER = 1e-10  # of the expiry


class BarrierMeans(NamedTuple):
    """Undiscounted calls and then puts; and the underlying's mean, with its at-the-money option."""

    prices: Floats
    standard_errors: Floats
    mean: float
    at_the_money: float


@dataclass(frozen=True, slots=True, kw_only=True)
class BarrierPaths:
    """The levels may be infinite. The bridge of a `positive` underlying is in its logarithm."""

    diffusion: Diffusion
    underlying: Formula
    positive: bool
    expiry: float
    strikes: Floats
    lower: float
    upper: float
    fixings: Floats | None
    knock_in: bool

    def dates(self, steps: int, *, coarse: bool = False) -> Floats:
        """A bridge takes its variance from its two ends, so none may span an event or a break."""
        if self.fixings is not None:
            return np.union1d(self.fixings, [self.expiry])
        times = time_grid(self.diffusion, self.expiry, steps, event_times(self.diffusion, self.expiry))
        # A date reads the parameters that led up to it, so each break has a second one just after.
        after = self.diffusion.breaks + _JUST_AFTER * self.expiry
        return np.union1d(times[:: COARSER if coarse else 1], after[after < self.expiry])

    def means(self, *, paths: int, steps: int, seed: int, coarse: bool = False) -> BarrierMeans:
        dates = self.dates(steps, coarse=coarse)
        observed = [self.underlying] if self.fixings is not None else [self.underlying, self._variance()]
        simulation = Simulation(
            diffusion=self.diffusion,
            dates=dates,
            observed=observed,
            paths=paths,
            steps=steps // COARSER if coarse else steps,
            seed=seed,
        )
        blocks = [(block[-1, 0].copy(), self._surviving(block, dates)) for block in simulation.blocks()]
        finals, alive = (np.concatenate(each, axis=-1) for each in zip(*blocks, strict=True))
        paid = 1 - alive if self.knock_in else alive
        prices, errors = np.empty((2, 2, len(self.strikes)))
        for index, strike in enumerate(self.strikes):
            checkpoint()
            for side, sign in enumerate((1, -1)):
                pairs = (paid * np.maximum(sign * (finals - strike), 0.0)).mean(axis=0)
                prices[side, index], errors[side, index] = pairs.mean(), pairs.std() / math.sqrt(len(pairs))
        mean = float(finals.mean())
        return BarrierMeans(prices.ravel(), errors.ravel(), mean, float(np.abs(finals - mean).mean() / 2))

    def _variance(self) -> Formula:
        """The underlying's, for a unit of time."""
        loadings = ito(self.diffusion, self.underlying)[1]
        total = dot((loading, loading) for loading in loadings.values())
        for (first, second), link in self.diffusion.correlations.items():
            total += 2 * link * loadings.get(first, ZERO) * loadings.get(second, ZERO)
        return total

    def _surviving(self, block: Floats, dates: Floats) -> Floats:
        """Each path's chance of staying between the levels."""
        values = block[:, 0] if self.fixings is None else block[: len(self.fixings), 0]
        alive = np.array(((self.lower < values) & (values < self.upper)).all(axis=0), np.float64)
        if self.fixings is not None:
            return alive
        for level in filter(math.isfinite, (self.lower, self.upper)):
            with np.errstate(all="ignore"):
                distances, rates = values - level, block[:, 1]
                if self.positive and level > 0:
                    distances, rates = np.log(values / level), rates / values**2
                variances = (rates[:-1] + rates[1:]) / 2 * np.diff(dates)[:, None, None]
                # A bridge between distances a and b touches the level with the chance exp(-2 a b / variance).
                misses = -np.expm1(-2 * np.abs(distances[:-1] * distances[1:] / variances))
            alive *= np.nan_to_num(misses, nan=1.0).prod(axis=0)
        return np.asarray(alive)
