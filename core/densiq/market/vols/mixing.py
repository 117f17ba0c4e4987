"""Laws between the quoted smiles of different rates, which no calendar order binds.

The at-the-money vol is a weighted mean of the neighbours'. Each neighbour's law is stretched to that vol
and moved to the forward, and the results are mixed. A mixture of laws with one mean is a law with that
mean, so it is free of arbitrage; and at a quoted point it is the quoted law.
"""

import bisect
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from densiq.base.arrays import Floats
from densiq.base.errors import Notice
from densiq.laws import integrals
from densiq.laws.law import Law
from densiq.market.vol_formula import VolFormula
from densiq.market.vols.bumps import STEP, SmileBump, change_per_step
from densiq.market.vols.nodes import SolvedSmile
from densiq.market.vols.section import Section

Weights = dict[SolvedSmile, float]

# The first power is exact for a lognormal law. Near one, each round gains two digits at the money.
_MOST_ROUNDS, _MATCHED = 8, 1e-7
# A spike's width, as a share of the way to the forward. It moves a mean by less than this share.
_SPIKE = 1e-11


def linear_weights(places: Sequence[float], place: float) -> list[tuple[int, float]]:
    """Positions in increasing `places`, with positive weights. Past either end, that end has it all."""
    above = bisect.bisect_left(places, place)
    if above == len(places):
        return [(above - 1, 1.0)]
    if above == 0 or places[above] == place:
        return [(above, 1.0)]
    share = (place - places[above - 1]) / (places[above] - places[above - 1])
    return [(above - 1, 1 - share), (above, share)]


@dataclass(frozen=True, kw_only=True, eq=False)
class MixedSmiles:
    """`levels` weigh the smiles in the vol at the money, and `shapes` in the law."""

    formula: VolFormula
    forward: float
    expiry: float
    levels: Weights
    shapes: Weights

    @cached_property
    def atm_vol(self) -> float:
        return sum(weight * smile.atm_vol for smile, weight in self.levels.items())

    @cached_property
    def law(self) -> Law:
        return _mixed([(weight, self._stretched(smile)) for smile, weight in self.shapes.items()])

    def section(self, name: str, warnings: tuple[Notice, ...]) -> Section:
        self.formula.check_forward(f"market.{name}.shift", self.forward)
        return Section(
            name=name,
            forward=self.forward,
            expiry=self.expiry,
            formula=self.formula,
            atm_vol=self.atm_vol,
            law=self.law,
            shares=dict.fromkeys(self.levels, 0.0) | self.shapes,
            warnings=warnings,
        )

    def out_of_the_money(self, strike: float) -> "Valuer":
        """The option that has only time value here. It stays a call, or a put, as the forward moves."""
        return partial(MixedSmiles._price, strike=strike, call=strike >= self.forward)

    def forward_slope(self, value: "Valuer") -> float:
        """With the quoted smiles' laws held. Nothing is solved, so no step jumps."""
        step = STEP * self._atm_price
        down, up = (value(replace(self, forward=self.forward + move)) for move in (-step, step))
        return (up - down) / (2 * step)

    def slope(self, value: "Valuer", bump: SmileBump, *, one_sided: bool = False) -> float:
        """In a bump of one of the smiles. `one_sided` saves a solve, and would not notice a jump."""

        def value_at(steps: int) -> float:
            old, new = bump.solved, bump.after(steps)
            levels, shapes = _swapped(self.levels, old, new), _swapped(self.shapes, old, new)
            return value(replace(self, levels=levels, shapes=shapes))

        base = value(self)
        return (value_at(1) - base if one_sided else change_per_step(value_at, base)) / bump.step

    @cached_property
    def _atm_price(self) -> float:
        return self.formula.time_value(self.forward, self.forward, self.atm_vol, self.expiry)

    def _price(self, strike: float, call: bool) -> float:
        """As `law` gives it, without the cost of building that."""
        price = max(self.forward - strike if call else strike - self.forward, 0.0)
        for smile, weight in self.shapes.items():
            if smile.is_lognormal:
                price += weight * self._stretched(smile).time_value(strike)[0]
            else:
                law, scale = smile.law, self._atm_price / smile.atm_price
                price += weight * scale * law.time_value(law.forward + (strike - self.forward) / scale)[0]
        return float(price)

    def _stretched(self, smile: SolvedSmile) -> Law:
        """A power keeps a lognormal law lognormal, but would let a fat tail or an atom move the middle."""
        deviation = self.atm_vol * math.sqrt(self.expiry)
        if smile.is_lognormal and (raised := _raised(smile, self.forward, deviation)):
            return raised
        law, scale = smile.law, self._atm_price / smile.atm_price
        ordinates = law.ordinates / scale
        ordinates[0] = law.absorbed_mass
        return Law(self.forward + scale * (law.x - law.forward), ordinates, self.forward)


Valuer = Callable[[MixedSmiles], float]


def _swapped(weights: Weights, old: SolvedSmile, new: SolvedSmile) -> Weights:
    return {new if smile is old else smile: weight for smile, weight in weights.items()}


def _raised(smile: SolvedSmile, forward: float, deviation: float) -> Law | None:
    """The law of a power of the shifted rate, if one has this deviation. Each node keeps its mass."""
    law, shift = smile.law, smile.formula.shift
    ratios = (law.x + shift) / (law.forward + shift)
    masses = law.ordinates * integrals.widths(law.x)
    power = deviation / smile.deviation
    for _ in range(_MOST_ROUNDS):
        x = ratios**power
        ordinates = masses / integrals.widths(x)
        mean = x[0] + integrals.accumulate(x, ordinates)[integrals.CALL, 0]
        scale = (forward + shift) / mean
        ordinates[1:] /= scale
        raised = Law(scale * x - shift, ordinates, forward)
        price = float(raised.time_value(forward)[0])
        miss = deviation / smile.formula.implied_vol(forward, forward, price, 1.0)
        if abs(miss - 1) < _MATCHED:
            return raised
        power *= miss
    return None


def _mixed(parts: Sequence[tuple[float, Law]]) -> Law:
    first = parts[0][1]
    if len(parts) == 1:
        return first
    outlines = [(weight, *_outline(law)) for weight, law in parts]
    x = np.unique(np.concatenate([nodes for _, nodes, _ in outlines]))
    ordinates = np.zeros(len(x) + 1)
    for weight, nodes, density in outlines:
        ordinates[1:] += weight * np.interp(x, nodes, density, left=0.0, right=0.0)
    return Law(x, ordinates, first.forward)


def _outline(law: Law) -> tuple[Floats, Floats]:
    """A density that starts and ends at zero, as one on a wider grid must. An atom becomes a narrow spike."""
    low, high = law.x[0], law.x[-1]
    width = _SPIKE * (law.forward - low)
    foot = low - 2 * width
    x = np.concatenate(((foot, low - width), law.x, (high + _SPIKE * (high - low),)))
    return x, np.concatenate(((0.0, 2 * law.absorbed_mass / (low - foot)), law.density, (0.0,)))
