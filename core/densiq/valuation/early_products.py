"""Calls and puts that may be exercised before expiry."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from densiq.base import checks
from densiq.base.arrays import Floats
from densiq.base.errors import InputError
from densiq.exercise.problem import StoppingProblem, factors_of
from densiq.grids.timeline import with_events
from densiq.models.named.model import Economy, Model
from densiq.valuation.claim import Claim
from densiq.valuation.products import Product, read

MAX_EXERCISE_TIMES = 2000


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class American(Product):
    """Exercised at any time from today to expiry."""

    underlying: str | None = None

    def observe(self, economy: Economy) -> Economy:
        return read(economy, "underlying", self.underlying)

    def claim(self, model: Model, rate: float) -> Claim:
        raise InputError("product.type", "must pay only at expiry here, got a product with early exercise")

    def problem(self, model: Model, rate: float) -> StoppingProblem:
        diffusion, (underlying,), _ = self.economy(model, rate)
        if not np.size(self.strikes):
            raise InputError("strikes", "must hold at least one strike, got none")
        return StoppingProblem(
            diffusion=with_events(factors_of(diffusion, underlying), float(self.expiry)),
            underlying=underlying,
            strikes=np.asarray(self.strikes),
            expiry=float(self.expiry),
            rate=float(rate),
            dates=self.exercise_dates(),
        )

    def exercise_dates(self) -> Floats | None:
        return None


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Bermudan(American):
    """Exercised at one of `exercise_times`, or at expiry."""

    exercise_times: ArrayLike

    def __post_init__(self) -> None:
        Product.__post_init__(self)
        times = checks.vector("exercise_times", self.exercise_times)
        if not 1 <= len(times) <= MAX_EXERCISE_TIMES:
            rule = f"must hold from 1 to {MAX_EXERCISE_TIMES} times, got {len(times)}"
            raise InputError("exercise_times", rule)
        checks.each(
            "exercise_times", times, (times >= 0) & (times <= self.expiry), "must lie from 0 to the expiry"
        )
        checks.increasing("exercise_times", times)
        object.__setattr__(self, "exercise_times", times)

    def exercise_dates(self) -> Floats:
        return np.union1d(np.asarray(self.exercise_times, dtype=np.float64), [self.expiry])
