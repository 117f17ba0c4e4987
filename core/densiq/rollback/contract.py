"""What is rolled back."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from densiq.base.arrays import Floats
from densiq.exercise.problem import StoppingProblem
from densiq.formulas.formula import symbol
from densiq.models.named.shocks import SAME_DATE, CashDividends, Jumps


class Corridor(NamedTuple):
    """An option dies on or beyond either level: at the `fixings`, or else at any time."""

    lower: float = -math.inf
    upper: float = math.inf
    fixings: Floats | None = None

    @property
    def watched_today(self) -> bool:
        return self.fixings is None or bool(self.fixings[0] <= SAME_DATE)


class Stop(NamedTuple):
    """A time that ends a step. Its dividend is paid before its fixing and its exercise."""

    time: float
    dividend: float
    fixing: bool
    exercise: bool


@dataclass(frozen=True, kw_only=True, eq=False)
class Contract:
    """Options on a formula in the first factor alone, which any shocks move. Only `early` ones are exercised
    as `problem` says. A `positive` factor stops at zero when a dividend exceeds it.
    """

    problem: StoppingProblem
    early: bool
    corridor: Corridor
    jumps: Jumps | None
    dividends: CashDividends | None
    positive: bool

    @property
    def american(self) -> bool:
        return self.early and self.problem.dates is None

    @cached_property
    def between_jumps(self) -> StoppingProblem:
        """With the drift that compensates them."""
        if self.jumps is None:
            return self.problem
        diffusion = self.problem.diffusion
        name = next(iter(diffusion.state))
        drift = diffusion.drift.get(name, 0.0) - self.jumps.compensator * symbol(name)
        return replace(self.problem, diffusion=replace(diffusion, drift={**diffusion.drift, name: drift}))

    @cached_property
    def stops(self) -> list[Stop]:
        """From today to the expiry."""
        problem, none = self.problem, np.empty(0)
        fixings = none if self.corridor.fixings is None else self.corridor.fixings
        exercises = problem.dates if self.early and problem.dates is not None else none
        dividends = self.dividends or CashDividends(times=none, amounts=none)
        inner = np.unique(np.concatenate([fixings, exercises, dividends.times, problem.diffusion.breaks]))
        inner = inner[(np.diff(inner, prepend=0.0) > SAME_DATE) & (inner < problem.expiry - SAME_DATE)]
        times = np.concatenate([[0.0], inner, [problem.expiry]])

        def totals(dates: Floats, amounts: Floats | None = None) -> Floats:
            nearest = ((times[:-1] + times[1:]) / 2).searchsorted(dates)
            return np.bincount(nearest, amounts, len(times)).astype(np.float64)

        columns = times, totals(dividends.times, dividends.amounts), totals(fixings), totals(exercises)
        return [
            Stop(float(time), float(paid), bool(fixed), bool(exercised))
            for time, paid, fixed, exercised in zip(*columns, strict=True)
        ]
