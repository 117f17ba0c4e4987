"""The Black smiles of one price, free of calendar arbitrage, at any expiry, and an option's risk to them."""

import math
from collections.abc import Callable, Sequence
from functools import cache, lru_cache
from typing import Literal, NamedTuple

import numpy as np

from densiq.base.errors import InputError, Notice
from densiq.market.curves import Gradient
from densiq.market.vol_formula import BLACK
from densiq.market.vols.bumps import STEP, change_per_step
from densiq.market.vols.mixing import linear_weights
from densiq.market.vols.nodes import SolvedSmile, usable
from densiq.market.vols.ordered import OrderedSmiles
from densiq.market.vols.section import Section
from densiq.smiles.smile import Smile
from densiq.surfaces.interpolation import Interpolated

_KEPT_SECTIONS = 1024
_KEPT_BUMPED_LAWS = 256  # an expiry's risk needs eight, of some 70 kB each
# As a share of the price at the money. A calendar repair this slight is undone by a fifth of a step.
_REPAIRED = STEP / 5
_FARTHEST = 10.0  # deviations, where no option has a value

_Input = Literal["vols", "anchor"]


class SurfaceExpiry(NamedTuple):
    """`anchor` gives the gradient of the logarithm of what places the quotes' strikes, if anything does.

    `pose(rise, slide)` checks the quotes and states the smile, with its vols and that logarithm raised.
    """

    label: str
    expiry: float
    pose: Callable[[float, float], Smile]
    anchor: Callable[[], Gradient] | None


class VolSurface:
    """The vols of `market.<part>[name]`. All expiries are solved together."""

    warnings: tuple[Notice, ...] = ()

    def __init__(self, part: str, name: str, expiries: Sequence[SurfaceExpiry]) -> None:
        if not expiries:
            raise InputError("vols", "must hold at least one smile, got none")
        for index, each in enumerate(expiries):
            if any(each.expiry == other.expiry for other in expiries[:index]):
                raise InputError(f"vols.{index}.expiry", f"must differ from the others, got {each.label}")
        self._key, self.name = (part, name), f"{part}.{name}"
        self._quoted = {f"{self.name}.{each.label}": each for each in expiries}
        # A smile that has expired is reported, but is nobody's neighbour.
        live = [name for name, each in self._quoted.items() if each.expiry > 0] or list(self._quoted)
        self._names = sorted(live, key=lambda name: self._quoted[name].expiry)
        self.expiries = [self._quoted[name].expiry for name in self._names]
        self._outcomes, self._ordered = self._solve()
        self.section = lru_cache(_KEPT_SECTIONS)(self._section)
        self._bumped = cache(self._bump)
        self._bumped_law = lru_cache(_KEPT_BUMPED_LAWS)(self._law_after)

    def outcomes(self) -> dict[str, SolvedSmile | InputError]:
        """Each quoted smile by its name, or the error that refused it."""
        return self._outcomes

    def add_risk(self, gradient: Gradient, section: Section, strike: float, size: float) -> None:
        """Add that of `size` options to the quoted smiles, with the section's own forward held."""
        vegas = dict.fromkeys(self._quoted, 0.0)
        for smile in self._sources(section, strike):
            vegas[smile.name] = self._slope(section, strike, smile, "vols")
            if anchor := self._quoted[smile.name].anchor:
                gradient.add(anchor(), size * self._slope(section, strike, smile, "anchor"))
        gradient.add_vegas(self._key, size * BLACK.point * np.array(list(vegas.values())))

    def doubts_of_risk(self, section: Section, strike: float) -> tuple[Notice, ...]:
        if not any(self._is_repaired(smile, section.deviations(strike)) for smile in section.shares):
            return ()
        detail = (
            f"{self.name} was changed to remove calendar arbitrage, so an option's value has kinks in the "
            "quotes. Its risk is for very small moves, and can miss that of a whole point."
        )
        return (Notice("sensitivity_kinked", detail),)

    def _solve(self) -> tuple[dict[str, SolvedSmile | InputError], OrderedSmiles]:
        outcomes: dict[str, SolvedSmile | InputError] = {}
        smiles = {}
        for name, each in self._quoted.items():
            try:
                smiles[name] = each.pose(0.0, 0.0)
            except InputError as error:
                outcomes[name] = error.with_traceback(None)
        ordered = OrderedSmiles(self.name, list(smiles.values()))
        for (name, smile), result in zip(smiles.items(), ordered.results, strict=True):
            outcomes[name] = (
                result if isinstance(result, InputError) else SolvedSmile(name, BLACK, smile, result)
            )
        return {name: outcomes[name] for name in self._quoted}, ordered

    def _section(self, expiry: float, forward: float) -> Section:
        variances = {}
        for index, weight in linear_weights(self.expiries, expiry):
            smile = usable(self._names[index], self._outcomes[self._names[index]])
            variances[smile] = weight * smile.deviation**2
        warnings: tuple[Notice, ...] = ()
        if not self.expiries[0] <= expiry <= self.expiries[-1]:
            detail = f"{self.name} has no smile on one side of an expiry, so the nearest one's vols are kept."
            warnings = (Notice("vol_extrapolated", detail),)
        law = self._ordered.at(expiry, forward)
        return Section(
            name=self.name,
            forward=forward,
            expiry=expiry,
            formula=BLACK,
            atm_vol=BLACK.implied_vol(forward, forward, float(law.time_value(forward)[0]), expiry),
            law=law,
            shares={smile: variance / sum(variances.values()) for smile, variance in variances.items()},
            warnings=warnings,
        )

    def _sources(self, section: Section, strike: float) -> list[SolvedSmile]:
        """The smiles around an option, and any that a calendar repair ties to them."""
        smiles = [each for name in self._names if isinstance(each := self._outcomes[name], SolvedSmile)]
        around = [smiles.index(smile) for smile in section.shares]
        first, last, place = around[0], around[-1], section.deviations(strike)
        while first > 0 and self._is_repaired(smiles[first], place):
            first -= 1
        while last < len(smiles) - 1 and self._is_repaired(smiles[last], place):
            last += 1
        return smiles[first : last + 1]

    def _is_repaired(self, solved: SolvedSmile, deviations: float) -> bool:
        strike = solved.smile.forward * math.exp(min(deviations, _FARTHEST) * solved.deviation)
        return abs(self._ordered.repair(solved.smile, strike)) > _REPAIRED * solved.atm_price

    def _slope(self, section: Section, strike: float, smile: SolvedSmile, moved: _Input) -> float:
        def value_at(steps: int) -> float:
            law = self._bumped_law(smile, moved, steps, section.expiry, section.forward)
            return float(law.time_value(strike)[0])

        return change_per_step(value_at, float(section.law.time_value(strike)[0])) / _step(smile, moved)

    def _law_after(
        self, smile: SolvedSmile, moved: _Input, steps: int, expiry: float, forward: float
    ) -> Interpolated:
        return self._bumped(smile, moved, steps).at(expiry, forward)

    def _bump(self, smile: SolvedSmile, moved: _Input, steps: int) -> OrderedSmiles:
        pose, size = self._quoted[smile.name].pose, steps * _step(smile, moved)
        bumped = pose(size, 0.0) if moved == "vols" else pose(0.0, size)
        return self._ordered.replacing(smile.smile, bumped)


def _step(smile: SolvedSmile, moved: _Input) -> float:
    return STEP * (smile.lowest_vol if moved == "vols" else smile.deviation)
