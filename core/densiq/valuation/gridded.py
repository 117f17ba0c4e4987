"""A claim's law from the forward equation: on a range that is wide enough, refined to a tolerance."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from densiq.base.arrays import Floats
from densiq.base.errors import InputError
from densiq.grids.extrapolation import LEAST_LEVELS, Extrapolated, extrapolate, richardson
from densiq.grids.forward import ForwardEquation, ForwardGrid
from densiq.grids.plan import MOST_FACTORS, NOT_RANDOM, GridPlan, choose_plan
from densiq.grids.readout import Mixture, read_law
from densiq.valuation.claim import Claim

# Nodes times steps on the finest grid: about three seconds.
_MOST_WORK = 1.2e8
# The range is widened until that moves prices by less than this share of the tolerance.
_RANGE_SHARE, _MOST_WIDENINGS = 0.1, 14
# The range is tried on the second grid, since the first one's wide cells fatten the tails.
_TRIAL = 2
# Prices this many at-the-money prices from the mean must converge too, since the projection reads them.
_LANDMARKS = np.array([-4.0, -2.0, 0.0, 2.0, 4.0])
# At second order each change is a quarter of the last. Changes that miss that by this share, as a kink
# between nodes makes them do, are errors in full. It is empirical.
_IRREGULAR = 0.5
# The share of the tolerance to aim at, which leaves the rest for the projection. Grids of so little work that
# nobody would notice them buy a wider margin.
_AIM, _CHEAP_AIM, _CHEAP_WORK = 0.8, 0.1, 1.5e6
# Masses sum to one within this, so a price errs by as much of its strike on any grid.
_ROUNDING = 1e-10
# Far out a coefficient can be so large that steps are unstable. The masses' sizes then no longer sum to
# about one, and a range is dropped if they sum to this many times those of the first.
_UNSTABLE = 2.0


@dataclass(frozen=True, slots=True)
class GriddedLaw:
    """The laws on finer and finer grids of one plan. `truncation` is the error of its range, in any price."""

    plan: GridPlan
    levels: list[Mixture]
    truncation: float
    leeway = 1.0

    @property
    def mean(self) -> float:
        return float(richardson(*(np.array(level.mean) for level in self.levels[-2:])))

    @property
    def at_the_money(self) -> float:
        return float(self.time_value(np.array([self.mean]))[0])

    def prices(self, strikes: Floats) -> Extrapolated:
        """Rows of calls and of puts. Their errors leave out the truncation."""
        prices = [level.prices(strikes) for level in self.levels[-4:]]
        values, errors = extrapolate(prices)
        earlier, last = np.diff(prices[-3:], axis=0)
        if np.abs(4 * last - earlier).max(initial=0.0) > _IRREGULAR * np.abs(earlier).max(initial=0.0):
            errors = np.maximum(errors, np.abs(last) + np.abs(earlier) / 2)
        return Extrapolated(values, errors)

    def time_value(self, strikes: Floats) -> Floats:
        calls, puts = richardson(*(level.prices(strikes) for level in self.levels[-2:]))
        return np.asarray(np.where(strikes < self.mean, puts, calls))

    def time_value_and_error(self, strikes: Floats) -> tuple[Floats, Floats]:
        values, errors = (np.where(strikes < self.mean, puts, calls) for calls, puts in self.prices(strikes))
        return values, errors

    def again(self, claim: Claim) -> "GriddedLaw":
        """A nearby claim on the same grids, so that the two share their errors."""
        equation = ForwardEquation(claim.diffusion, self.plan)
        levels = [_solved(claim, equation, self.plan, 2**level) for level in range(len(self.levels))]
        return GriddedLaw(self.plan, levels, self.truncation)


class _Range(NamedTuple):
    plan: GridPlan
    law: Mixture
    truncation: float


# Overflow shows as masses that are not finite, which are refused by name.
@np.errstate(all="ignore")
def solve_forward(claim: Claim, strikes: Floats, tolerance: float) -> GriddedLaw:
    """`tolerance` is a share of the at-the-money price. The errors say whether it was met."""
    if (factors := len(claim.diffusion.state)) > MOST_FACTORS:
        rule = (
            f"can be 'finite_differences' for {MOST_FACTORS} states at most, with any average, got {factors}"
        )
        raise InputError("method.type", rule)
    plan = choose_plan(claim.diffusion, claim.expiry)
    if plan.work(2 ** (LEAST_LEVELS - 1)) > _MOST_WORK:
        spans = len(plan.timeline.counts)
        raise InputError("method.type", f"cannot be 'finite_differences' with {spans} dates on this model")
    equation = ForwardEquation(claim.diffusion, plan)
    plan, trial, truncation = _wide_enough(claim, equation, plan, strikes, tolerance)
    levels = [_solved(claim, equation, plan, 1), trial]
    while True:
        levels.append(_solved(claim, equation, plan, 2 ** len(levels)))
        law = GriddedLaw(plan, levels, truncation + levels[-1].outside)
        at_the_money = law.at_the_money
        points = np.concatenate([strikes, law.mean + at_the_money * _LANDMARKS])
        error = (law.prices(points).errors - _ROUNDING * np.abs(points)).max()
        work = plan.work(2 ** len(levels))
        aim = _CHEAP_AIM if work < _CHEAP_WORK else _AIM
        # Once the range's error leads, finer grids are no help.
        allowed = max(aim * tolerance * at_the_money - law.truncation, law.truncation / 2)
        if not np.isfinite(error):
            raise InputError("method.type", "cannot be 'finite_differences' here, since its steps overflow")
        if not error > allowed or work > _MOST_WORK:
            return law


def _wide_enough(
    claim: Claim, equation: ForwardEquation, plan: GridPlan, strikes: Floats, tolerance: float
) -> _Range:
    """The pilot misses rare paths, and those below a floor, so the equation itself tests the range.

    The last widening's effect stands for all that lies beyond.
    """
    law = _solved(claim, equation, plan, _TRIAL)
    at_the_money = abs(float(law.prices(np.array([law.mean]))[0, 0]))
    if not np.ptp(law.centres):
        raise InputError("underlying", NOT_RANDOM)
    points = np.concatenate([strikes, law.mean + at_the_money * _LANDMARKS])
    tried, most_mass = list[_Range](), _UNSTABLE * np.abs(law.weights).sum()
    for _ in range(_MOST_WIDENINGS):
        before, plan = law.prices(points), plan.widened()
        law = _solved(claim, equation, plan, _TRIAL)
        if tried and not np.abs(law.weights).sum() < most_mass:
            break
        tried.append(_Range(plan, law, float(np.abs(law.prices(points) - before).max())))
        if tried[-1].truncation + law.outside <= _RANGE_SHARE * tolerance * at_the_money:
            break
    return min(tried, key=lambda each: each.truncation + each.law.outside)


def _solved(claim: Claim, equation: ForwardEquation, plan: GridPlan, subdivisions: int) -> Mixture:
    grid = ForwardGrid(equation, plan, subdivisions)
    return read_law(grid, grid.march(), claim.underlying, claim.expiry)
