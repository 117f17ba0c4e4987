"""The smiles of one price in convex order, and its law at any expiry."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cache

from densiq.base.errors import InputError
from densiq.smiles.smile import Smile
from densiq.surfaces.interpolation import Interpolated
from densiq.surfaces.surface import Result, join_expiries, solve_surface
from densiq.surfaces.term_structure import TermStructure


class OrderedSmiles:
    """`results` holds what became of each smile. `alone` may give what becomes of each by itself."""

    def __init__(self, name: str, smiles: Sequence[Smile], alone: Sequence[Result] | None = None) -> None:
        self._name, self._smiles = name, smiles
        self._alone = solve_surface(smiles).results if alone is None else alone
        outcomes, self._slices = join_expiries(smiles, self._alone, list(range(len(smiles))))
        self.results = [outcomes.get(at, each) for at, each in enumerate(self._alone)]
        self._structure = TermStructure(self._slices)
        self._extended = cache(self._extend)

    def at(self, expiry: float, forward: float) -> Interpolated:
        last = self._slices[-1].smile.expiry
        if expiry > last:
            return self._extended(math.ceil(math.log2(expiry / last) + 1e-12)).at(expiry, forward)
        return self._structure.at(expiry, forward=forward)

    def repair(self, smile: Smile, strike: float) -> float:
        """What the other smiles have added to an option's price on this one."""
        own = next(each for each in self._slices if each.smile is smile)
        return float(own.law.time_value(strike)[0] - own.alone.law.time_value(strike)[0])

    def replacing(self, old: Smile, new: Smile) -> "OrderedSmiles":
        """Only the new smile is solved."""
        smiles, alone = list(self._smiles), list(self._alone)
        position = next(at for at, smile in enumerate(smiles) if smile is old)
        smiles[position], alone[position] = new, solve_surface([new]).results[0]
        moved = OrderedSmiles(self._name, smiles, alone)
        if isinstance(error := moved.results[position], InputError):
            raise InputError("market", f"must leave room to bump a smile of {self._name}, but its {error}")
        return moved

    def _extend(self, doublings: int) -> "OrderedSmiles":
        """With the last smile repeated at twice, four times... its expiry."""
        later = [_carried(self._slices[-1].smile, 2.0**count) for count in range(1, doublings + 1)]
        smiles = [each.smile for each in self._slices] + later
        alone = [*(each.alone for each in self._slices), *solve_surface(later).results]
        extended = OrderedSmiles(self._name, smiles, alone)
        if isinstance(error := extended.results[-1], InputError):
            rule = f"must hold a later smile in {self._name}: carried this far, the last one's {error}"
            raise InputError("market", rule)
        return extended


def _carried(smile: Smile, factor: float) -> Smile:
    """The same vols, as many deviations from the forward, at `factor` times the expiry."""
    assert smile.quotes is not None
    strikes = smile.forward * (smile.quotes.columns.strikes / smile.forward) ** math.sqrt(factor)
    return replace(smile, expiry=factor * smile.expiry, quotes=replace(smile.quotes, strikes=strikes))
