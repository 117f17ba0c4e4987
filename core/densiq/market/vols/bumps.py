"""Slopes in a smile's quotes, by solving it again. No formula follows its fit, projection and tails."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from statistics import median

from densiq.base.arrays import Floats
from densiq.market.vols.nodes import SmileNode, SolvedSmile
from densiq.smiles.smile import Smile

# A step, as a share of a vol or of a deviation. It is 500 times the noise of a fit, and so short that few
# steps hold a jump. At d deviations from the forward, it changes an option's vega by d^2 times this share.
STEP = 5e-4
# So the steps down and up agree to this share, as far out as four deviations.
_SMOOTH = 0.01
# A step in vol moves an option at the money by STEP of its value. A gap this much smaller matters to none.
_NEGLIGIBLE = 2e-3 * STEP


def change_per_step(value_at: Callable[[int], float], base: float) -> float:
    """`value_at(n)` is a value n steps from its `base`.

    A solver that changes its grid makes the value jump. That is within its tolerance, but may be more than a
    whole step. If the two sides disagree, the median of four steps leaves the jump out.
    """
    below, above = value_at(-1), value_at(1)
    down, up = base - below, above - base
    if abs(up - down) <= _SMOOTH * abs(up + down) / 2 + _NEGLIGIBLE * abs(base):
        return (up + down) / 2
    return median((below - value_at(-2), down, up, value_at(2) - above))


class SmileBump:
    """A smile whose forward, strikes and vols move by so much for each unit. Each step is solved once."""

    def __init__(
        self,
        solved: SolvedSmile,
        step: float,
        *,
        forward: float = 0.0,
        strikes: float = 0.0,
        vols: float | Floats = 0.0,
    ) -> None:
        self.solved, self.step = solved, step
        self._forward, self._strikes, self._vols = forward, strikes, vols
        self.after = cache(self._solve)

    def _solve(self, steps: int) -> SolvedSmile:
        pose = partial(self._pose, steps * self.step)
        return SmileNode(self.solved.name, self.solved.formula, pose).solved()

    def _pose(self, units: float) -> Smile:
        smile, given = self.solved.smile, self.solved.quotes
        strikes = given.columns.strikes + units * self._strikes
        quotes = replace(given, strikes=strikes, values=given.columns.values + units * self._vols)
        return replace(smile, forward=smile.forward + units * self._forward, quotes=quotes)
