"""An index's swaption smiles, and the law of its swap rate at any expiry and tenor."""

from functools import cache, lru_cache, partial

import numpy as np

from densiq.base import checks
from densiq.base.errors import InputError, Notice
from densiq.market.curves import Gradient
from densiq.market.dates import DateLike, Tenor, date_of, day_or_tenor, tenor_of
from densiq.market.forwards import KEPT_SWAPS, ForwardSwap
from densiq.market.market import Market
from densiq.market.plausible import check_rate
from densiq.market.vol_formula import VolFormula
from densiq.market.vol_quotes import SwaptionSmile
from densiq.market.vols.access import built
from densiq.market.vols.bumps import STEP, SmileBump
from densiq.market.vols.lattice import CubeLattice
from densiq.market.vols.mixing import MixedSmiles, Valuer
from densiq.market.vols.nodes import SmileNode, SolvedSmile, smile_from_vols
from densiq.market.vols.section import Section
from densiq.smiles.smile import Smile

_DAYS_A_MONTH = 365.25 / 12
# Rolls and uneven months move a swap's length by up to a week.
_WHOLE_MONTH = 0.25
# In days. Notice of exercise runs to a month; a later start is another rate, with a vol of its own.
_LONGEST_NOTICE = 45

Point = tuple[float, float]  # the expiry's day, and the tenor in months


def swaption_cube(market: Market, index: str, field: str = "index") -> "SwaptionCube":
    return built(market, "swaptions", index, field, lambda: SwaptionCube(market, index))


class SwaptionCube:
    """`names` has an entry for each of `smiles`, and then for each cell of `atm`, row by row."""

    warnings: tuple[Notice, ...] = ()

    def __init__(self, market: Market, index: str) -> None:
        self._market, self._index, self._quotes = market, index, market.swaptions[index]
        self._name = f"swaptions.{index}"
        self.formula = VolFormula(self._quotes.type, self._quotes.shift)
        self.names: list[str] = []
        self._given: dict[Point, list[SwaptionSmile]] = {}
        self._nodes: dict[Point, SmileNode] = {}
        self._swaps: dict[str, ForwardSwap] = {}  # of the smiles that have been posed, by name
        for smile in self._quotes.smiles:
            self._add(smile)
        if atm := self._quotes.atm:
            for expiry, row in zip(atm.expiries, atm.values, strict=True):
                for tenor, vol in zip(atm.tenors, row, strict=True):
                    if vol is None:
                        self.names.append("")
                    else:
                        self._add(SwaptionSmile(expiry=expiry, tenor=tenor, offsets=[0.0], values=[vol]))
        # A smile that has expired is reported, but is nobody's neighbour.
        live = {point: node for point, node in self._nodes.items() if point[0] > market.today} or self._nodes
        shaped = {
            point: node
            for point, node in live.items()
            if any(any(smile.offsets) for smile in self._given[point])
        }
        self._levels = CubeLattice(live)
        self._shapes = CubeLattice(shaped) if 0 < len(shaped) < len(live) else None
        self.section = lru_cache(KEPT_SWAPS)(self._section)
        self._rise, self._slide = cache(_rise), cache(_slide)

    def outcomes(self) -> dict[str, SolvedSmile | InputError]:
        """Each quoted smile by its name, or the error that refused it."""
        return {node.name: node.outcome for node in self._nodes.values()}

    def _section(self, expiry: int, swap: ForwardSwap) -> Section:
        """The law of the swap's rate on the day `expiry`, under its annuity's measure."""
        mixture, inside = self._mixture(expiry, swap)
        warnings: tuple[Notice, ...] = ()
        if not inside:
            detail = f"{self._name} has no quotes around an expiry or tenor, so the nearest vols are kept."
            warnings = (Notice("vol_extrapolated", detail),)
        if swap.start - expiry > _LONGEST_NOTICE:
            detail = f"A swap starts long after its exercise. {self._name} quotes only those that start then."
            warnings += (Notice("vol_extrapolated", detail),)
        return mixture.section(self._name, warnings)

    def mixture(self, expiry: int, swap: ForwardSwap) -> MixedSmiles:
        return self._mixture(expiry, swap)[0]

    def add_risk(self, gradient: Gradient, mixture: MixedSmiles, value: Valuer, size: float) -> None:
        """Add that of `size` times a `value` to the quoted smiles, with the mixture's own forward held."""
        vegas = {}
        for smile in mixture.levels | mixture.shapes:
            vegas[smile.name] = mixture.slope(value, self._rise(smile))
            # Black vols by offset give a law whose shape depends on the forward.
            if smile.has_shape and not self.formula.normal:
                by_rate = size * mixture.slope(value, self._slide(smile))
                self._swaps[smile.name].add_gradient(gradient, by_rate=by_rate)
        in_order = np.array([vegas.get(name, 0.0) for name in self.names])
        gradient.add_vegas(("swaptions", self._index), size * self.formula.point * in_order)

    def _mixture(self, expiry: int, swap: ForwardSwap) -> tuple[MixedSmiles, bool]:
        """And whether the point lies among the quotes."""
        months = (swap.end - swap.start) / _DAYS_A_MONTH
        if abs(months - round(months)) < _WHOLE_MONTH:
            months = round(months)
        levels, inside = self._levels.weights(expiry, months)
        shapes = levels if self._shapes is None else self._shapes.weights(expiry, months)[0]
        years = self._market.years(expiry)
        mixture = MixedSmiles(
            formula=self.formula, forward=swap.rate, expiry=years, levels=levels, shapes=shapes
        )
        return mixture, inside

    def _add(self, smile: SwaptionSmile) -> None:
        expiry, tenor = self._expiry_day(smile.expiry), tenor_of("tenor", smile.tenor)
        point = (expiry, tenor.months + tenor.days / _DAYS_A_MONTH)
        name = "" if point in self._nodes else f"{self._name}.{smile.expiry}x{smile.tenor}"
        self.names.append(name)
        if name:
            self._nodes[point] = SmileNode(name, self.formula, partial(self._pose, point, expiry, tenor))
        self._given.setdefault(point, []).append(smile)

    def _expiry_day(self, expiry: DateLike) -> int:
        day = day_or_tenor("expiry", expiry)
        if not isinstance(day, Tenor):
            return day
        calendar, today = self._market.index(self._index).business_days, self._market.today
        return max(calendar.adjust(day.after(today, "expiry")), calendar.advance(today, 1))

    def _pose(self, point: Point, expiry: int, tenor: Tenor) -> Smile:
        market, vols = self._market, dict[float, float]()
        if expiry <= market.today:
            raise InputError("expiry", f"must lie after the valuation date, got {date_of(expiry)}")
        for smile in self._given[point]:
            checks.same_length("values", smile.values, "offsets", smile.offsets)
            for position, (offset, vol) in enumerate(zip(smile.offsets, smile.values, strict=True)):
                check_rate(f"offsets.{position}", offset)
                self.formula.check_vol(f"values.{position}", vol)
                if vols.setdefault(offset, vol) != vol:
                    rule = f"must give offset {offset:g} one vol, got {vols[offset]} and {vol}"
                    raise InputError("values", rule)
        if not vols:
            raise InputError("values", "must hold at least one vol, got none")
        start = market.index(self._index).spot(expiry)
        swap = ForwardSwap(market, self._index, start=start, end=tenor.after(start), exercise=expiry)
        self._swaps[self._nodes[point].name] = swap
        return smile_from_vols(
            self.formula,
            forward=swap.rate,
            expiry=market.years(expiry),
            strikes=swap.rate + np.array(list(vols)),
            vols=np.array(list(vols.values())),
            tolerance=self._quotes.tolerance,
        )


def _rise(smile: SolvedSmile) -> SmileBump:
    return SmileBump(smile, STEP * smile.lowest_vol, vols=1.0)


def _slide(smile: SolvedSmile) -> SmileBump:
    return SmileBump(smile, STEP * smile.atm_price, forward=1.0, strikes=1.0)
