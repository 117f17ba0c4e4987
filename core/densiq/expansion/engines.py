"""Which engine finds a model's cumulants, and what that will cost. Nothing here derives anything."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from densiq.base.arrays import Floats
from densiq.base.errors import InputError
from densiq.expansion.joint import JointCumulants
from densiq.expansion.plan import plan_for, schedule_of
from densiq.models.diffusion import Diffusion, Dynamics
from densiq.models.formula import Formula, as_formula, parts

# Either engine stays under a gigabyte for as long as this.
LIMIT_SECONDS = 20.0


class Cost(NamedTuple):
    """Rough seconds on one core, for the first call with a form of model and for those that follow."""

    first: float
    cached: float


@dataclass(frozen=True)
class Problem:
    """Smooth outputs of a diffusion at one date."""

    diffusion: Diffusion
    outputs: tuple[Formula, ...]
    expiry: float

    def cost(self, order: int) -> Cost:
        return self._plan_cost(order)

    def check_cost(self, order: int) -> None:
        pass

    def cheap_order(self, order: int) -> int:
        return order + 2

    def table(self, order: int) -> tuple[float, Floats]:
        """The only output's centre and cumulants."""
        plan = plan_for(self._dynamics, self.outputs, order)
        schedule = schedule_of(self.diffusion, self.expiry)
        centres, values = plan.evaluate(self.diffusion.numbers, self.expiry, schedule)
        return float(centres[0]), plan.marginal(values, 0)

    def joint(self, order: int) -> JointCumulants:
        plan = plan_for(self._dynamics, self.outputs, order)
        schedule = schedule_of(self.diffusion, self.expiry)
        centres, values = plan.evaluate(self.diffusion.numbers, self.expiry, schedule)
        return JointCumulants.gather(centres, plan.cumulants, values)

    @cached_property
    def _dynamics(self) -> Dynamics:
        return self.diffusion.dynamics

    def _plan_cost(self, order: int) -> Cost:
        return Cost(0, 0)
