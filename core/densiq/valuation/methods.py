"""The ways to price a claim."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import ClassVar, Literal, NamedTuple

import numpy as np

from densiq.base import checks
from densiq.base.arrays import Floats
from densiq.base.errors import InputError, Notice
from densiq.expansion import Series, expand, many_states
from densiq.expansion.entry import estimated_seconds
from densiq.laws.start import Start
from densiq.methods.pde import MIN_TOLERANCE, TOLERANCE
from densiq.models.formula import is_smooth, symbol
from densiq.models.parser import parse
from densiq.simulation import limits
from densiq.simulation.options import simulate_options
from densiq.valuation.claim import Claim
from densiq.valuation.literals import MOST_STATES, generalised

# `Auto` tries no expansion that would take longer than this the first time, in seconds.
PATIENCE = 3.0
# Past this error, in tolerances, higher orders never make it.
HOPELESS = 100.0


class Estimate(NamedTuple):
    """Undiscounted prices. `error` is that of the worse of call and put; `start` serves the projection."""

    method: "Expansion | MonteCarlo"
    mean: float
    at_the_money: float
    call: Floats
    put: Floats
    error: Callable[[], Floats]
    standard_error: Floats | None
    start: Callable[[], Start]
    warnings: tuple[Notice, ...] = ()

    def share(self) -> float:
        """The worst error over the at-the-money price; infinite if either makes no sense."""
        worst = float(np.max(self.error(), initial=0.0))
        return worst / self.at_the_money if self.at_the_money > 0 and worst >= 0 else np.inf


class _SeriesStart(NamedTuple):
    series: Series
    leeway: float = 1.0

    def time_value(self, strikes: Floats) -> Floats:
        return np.where(strikes < self.series.mean, self.series.put(strikes), self.series.call(strikes))

    def time_value_and_error(self, strikes: Floats) -> tuple[Floats, Floats]:
        call, put = self.series.error(strikes)
        return self.time_value(strikes), np.where(strikes < self.series.mean, put, call)


@dataclass(frozen=True, slots=True, kw_only=True)
class Expansion:
    """The expansion around the normal law, or the lognormal law of the underlying plus `shift`.

    `transform` is a monotone formula in x. It expands that function of the underlying instead.
    """

    name: ClassVar[str] = "expansion"

    order: int = 5
    around: Literal["normal", "lognormal"] = "normal"
    shift: float = 0.0
    transform: str | None = None

    def estimate(self, claim: Claim, strikes: Floats) -> Estimate:
        diffusion, underlying, expiry, _, _ = generalised(claim)
        text = self.transform
        change = None if text is None else parse(text, field="transform", names={"x": symbol("x")})
        series = expand(
            diffusion,
            underlying,
            expiry=expiry,
            order=self.order,
            around=self.around,
            shift=self.shift,
            transform=change,
        )
        return Estimate(
            self,
            series.mean,
            float(series.call([series.mean])[0]),
            series.call(strikes),
            series.put(strikes),
            lambda: np.maximum(*series.error(strikes)),
            None,
            lambda: _SeriesStart(series),
        )


@dataclass(frozen=True, slots=True, kw_only=True)
class MonteCarlo:
    """Seeded simulation. `paths` and `steps` default to what `tolerance` needs, within a fixed budget."""

    name: ClassVar[str] = "monte_carlo"

    paths: int | None = None
    steps: int | None = None
    seed: int = 0
    tolerance: float = TOLERANCE
    control: bool = True

    def __post_init__(self) -> None:
        checks.between("tolerance", self.tolerance, MIN_TOLERANCE, 1)

    def estimate(self, claim: Claim, strikes: Floats) -> Estimate:
        found = simulate_options(
            claim.diffusion,
            claim.underlying,
            expiry=claim.expiry,
            strikes=strikes,
            paths=self.paths,
            steps=self.steps,
            seed=self.seed,
            tolerance=self.tolerance,
            control=self.control,
        )
        return Estimate(
            replace(self, paths=found.paths, steps=found.steps),
            found.mean,
            float(found.start.time_value(np.array([found.mean]))[0]),
            found.call,
            found.put,
            lambda: found.error,
            found.standard_error,
            lambda: found.start,
        )


@dataclass(frozen=True, slots=True, kw_only=True)
class Auto:
    """The first expansion whose estimated error is within `tolerance`, or else simulation.

    The tolerance is a share of the at-the-money price, and so the relative error in its implied vol.
    """

    name: ClassVar[str] = "auto"

    tolerance: float = TOLERANCE
    seed: int = 0

    def __post_init__(self) -> None:
        checks.between("tolerance", self.tolerance, MIN_TOLERANCE, 1)
        checks.whole("seed", self.seed, 0, limits.LARGEST_SEED)

    def estimate(self, claim: Claim, strikes: Floats) -> Estimate:
        tried: list[tuple[float, Estimate]] = []
        for estimate in self._expansions(claim, strikes):
            tried.append((estimate.share(), estimate))
            if tried[-1][0] <= self.tolerance:
                return estimate
        simulated = MonteCarlo(seed=self.seed, tolerance=self.tolerance).estimate(claim, strikes)
        # A simulation's error is measured and a series' is inferred, so the series must be clearly better.
        return min([(simulated.share() / 2, simulated), *tried], key=lambda pair: pair[0])[1]

    def _expansions(self, claim: Claim, strikes: Floats) -> Iterator[Estimate]:
        small = len(claim.diffusion.state) <= MOST_STATES
        bases: list[Literal["normal", "lognormal"]] = ["lognormal", "normal"]
        for order in (5, 7) if small else (many_states.MAX_ORDER,):
            for base in bases[not is_smooth(claim.underlying) :]:
                try:
                    if estimated_seconds(claim.diffusion, claim.underlying, order).first > PATIENCE:
                        return
                    estimate = Expansion(order=order, around=base).estimate(claim, strikes)
                except InputError:  # this series does not exist, and simulation needs none
                    bases.remove(base)
                    continue
                yield estimate
                if estimate.share() > HOPELESS * self.tolerance:
                    bases.remove(base)


Method = Auto | Expansion | MonteCarlo
