"""An index's caplet smiles, stripped from flat cap vols."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from densiq.base.arrays import Ints
from densiq.base.errors import InputError, Notice
from densiq.market.dates import DAYS_A_YEAR, Tenor, date_of, tenor_of
from densiq.market.forwards import CouponRates, unpaid_coupons
from densiq.market.indices import LegConvention
from densiq.market.market import Market
from densiq.market.vol_formula import VolFormula
from densiq.market.vols.access import built
from densiq.market.vols.mixing import MixedSmiles, linear_weights
from densiq.market.vols.nodes import SmileNode, SolvedSmile, smile_from_vols
from densiq.market.vols.section import Section
from densiq.market.vols.stripping import Caplets, strip
from densiq.smiles.smile import Smile

_OVERNIGHT_PERIOD = Tenor(3, 0)
# Past this many deviations a caplet is worth 1e-8 of the one at the money, and the caps say nothing of it.
_FARTHEST = 5.0
_MOST_CAPLETS = 720


def cap_leg(market: Market, name: str) -> LegConvention:
    index = market.index(name)
    leg = index.floating_leg(name)
    return leg._replace(period=_OVERNIGHT_PERIOD) if index.is_overnight else leg


def caplets_of(market: Market, name: str, coupons: CouponRates) -> Caplets:
    """`expiries` are the years of variance that remain, and 0 for a rate that is set.

    As an overnight rate compounds, its vol falls in a straight line to zero at the period's end.
    """
    flows, today = coupons.flows, market.today
    days = np.maximum(flows.fixing - today, 0.0)
    if market.index(name).is_overnight:
        days += (flows.end - today - days) ** 3 / (3 * (flows.accrual_end - flows.accrual_start) ** 2)
    return Caplets(coupons.rates, np.where(flows.weight != 0, days / DAYS_A_YEAR, 0.0), coupons.weights)


def caplet_vols(market: Market, index: str, field: str = "index") -> "CapletVols":
    return built(market, "caps", index, field, lambda: CapletVols(market, index))


class CapletVols:
    """A smile for each caplet of the longest quoted cap.

    Caps and `strikes` are kept in increasing order. `rows` holds each cap's row as given, `counts` its number
    of caplets, and `flat` its vols. `stripped` has an entry for each strike.
    """

    def __init__(self, market: Market, index: str) -> None:
        quotes, leg = market.caps[index], cap_leg(market, index)
        self.index, self._name, self._quotes = index, f"caps.{index}", quotes
        self.formula = VolFormula(quotes.type, quotes.shift)
        counts = _caplet_counts(quotes.tenors, leg.period)
        self.rows, columns = counts.argsort(), np.argsort(quotes.strikes)
        self.counts, self.strikes = counts[self.rows], sorted(map(float, quotes.strikes))

        spot = market.index(index).spot(market.today)
        end = tenor_of("tenors", quotes.tenors[self.rows[-1]]).after(spot, "tenors")
        coupons = unpaid_coupons(market, leg, spot, end)
        assert coupons is not None
        self.coupons = CouponRates(market, coupons.flows.where(np.arange(len(coupons.rates)) > 0))
        self.caplets = caplets_of(market, index, self.coupons)
        self._expiries: list[float] = self.caplets.expiries.tolist()
        self.formula.check_forward("shift", float(self.caplets.forwards.min()))

        self.flat = np.array(quotes.values, float)[self.rows][:, columns]
        self._faults = self._refuse_rows()
        self.stripped = [
            strip(self.caplets, self.formula, strike, self.counts, vols)
            for strike, vols in zip(self.strikes, self.flat.T, strict=True)
        ]
        self.warnings = self._left_out()
        self.nodes = [
            SmileNode(f"{self._name}.{date_of(day)}", self.formula, partial(self._pose, caplet))
            for caplet, day in enumerate(self.coupons.flows.fixing.tolist())
        ]

    def outcomes(self) -> dict[str, SolvedSmile | InputError]:
        """Each caplet's smile, named by its first fixing, or the error that refused it."""
        return {node.name: node.outcome for node in self.nodes}

    def mixture(self, expiry: float, forward: float) -> MixedSmiles:
        """The law of a period's rate. Before the first quoted caplet, which no cap holds, its vols stand."""
        weights = {self.nodes[at].solved(): weight for at, weight in linear_weights(self._expiries, expiry)}
        return MixedSmiles(
            formula=self.formula, forward=forward, expiry=expiry, levels=weights, shapes=weights
        )

    def section(self, expiry: float, forward: float) -> Section:
        warnings = self.warnings
        if not self._expiries[0] <= expiry <= self._expiries[-1]:
            detail = (
                f"{self._name} has no caplet on one side of a fixing, so the nearest one's vols are kept."
            )
            warnings += (Notice("vol_extrapolated", detail),)
        return self.mixture(expiry, forward).section(self._name, warnings)

    def _refuse_rows(self) -> dict[int, InputError]:
        """A row with an impossible vol is not stripped, and spoils the caplets that it adds."""
        faults = {}
        for cap, row in enumerate(self.rows.tolist()):
            try:
                for column, vol in enumerate(self._quotes.values[row]):
                    if vol is not None:
                        self.formula.check_vol(f"values.{row}.{column}", vol)
            except InputError as error:
                faults[cap], self.flat[cap] = error.with_traceback(None), np.nan
        return faults

    def _left_out(self) -> tuple[Notice, ...]:
        quotes = [
            f"{self._quotes.tenors[self.rows[cap]]} at {strike:g}"
            for strike, stripped in zip(self.strikes, self.stripped, strict=True)
            for cap in stripped.unreachable
        ]
        if not quotes:
            return ()
        detail = f"{self._name}: after the shorter caps, no caplet vols reprice {', '.join(quotes):.200}."
        return (Notice("quotes_left_out", detail),)

    def _deviations(self, caplet: int, column: int) -> float:
        distance = self.formula.moneyness(self.caplets.forwards[caplet], self.strikes[column])
        return float(abs(distance) / (self.stripped[column].vols[caplet] * self._expiries[caplet] ** 0.5))

    def columns(self, caplet: int) -> list[int]:
        """The strikes that make a caplet's smile: those within reach, or else the nearest."""
        columns = [column for column, each in enumerate(self.stripped) if caplet < len(each.vols)]
        if not columns:
            raise InputError("values", "must hold a usable vol of a cap with this caplet, got none")
        near = [column for column in columns if self._deviations(caplet, column) < _FARTHEST]
        return near or [min(columns, key=partial(self._deviations, caplet))]

    def _pose(self, caplet: int) -> Smile:
        if fault := self._faults.get(int(self.counts.searchsorted(caplet, side="right"))):
            raise InputError(fault.field, fault.rule)
        columns, forward = self.columns(caplet), float(self.caplets.forwards[caplet])
        in_reach = self._deviations(caplet, columns[0]) < _FARTHEST
        return smile_from_vols(
            self.formula,
            forward=forward,
            expiry=self._expiries[caplet],
            strikes=np.array([self.strikes[column] for column in columns] if in_reach else [forward]),
            vols=np.array([self.stripped[column].vols[caplet] for column in columns]),
            tolerance=self._quotes.tolerance,
        )


def _caplet_counts(tenors: Sequence[str], period: Tenor) -> Ints:
    counts = []
    for position, text in enumerate(tenors):
        months = tenor_of("tenors", text).months
        if not period.months or months % period.months or not 1 < months // period.months <= _MOST_CAPLETS:
            rule = f"must be from 2 to {_MOST_CAPLETS} whole periods of {period}, got {text}"
            raise InputError(f"tenors.{position}", rule)
        counts.append(months // period.months - 1)
    return np.array(counts)
