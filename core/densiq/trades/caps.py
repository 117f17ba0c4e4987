"""Caps and floors."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from densiq.base import checks
from densiq.base.arrays import Floats
from densiq.base.checkpoints import checkpoint
from densiq.market.curves import Gradient
from densiq.market.dates import DateLike
from densiq.market.forwards import CouponRates, unpaid_coupons
from densiq.market.market import Market
from densiq.market.plausible import check_amount, check_rate, doubts_of_rate
from densiq.market.vols.caplet_risk import caplet_risk
from densiq.market.vols.caplets import cap_leg, caplet_vols, caplets_of
from densiq.market.vols.section import OptionPrice
from densiq.market.vols.stripping import Caplets
from densiq.rates.rollback import STRIP
from densiq.trades.contracts import OptionOnRates, RateContract, coupons_at
from densiq.trades.legs import life
from densiq.trades.options import Position, distinct, exercise_value, expired, sign_of
from densiq.trades.trade import Priced


@dataclass(frozen=True, kw_only=True)
class CapFloor(OptionOnRates):
    """An option on each period from `start`, by default spot, to `end`.

    Periods are an Ibor index's own, and three months of a compounded overnight one.
    """

    type: Literal["cap", "floor"]
    index: str
    notional: float
    strike: float
    end: DateLike
    position: Position = "long"
    start: DateLike | None = None

    def __post_init__(self) -> None:
        checks.one_of("type", self.type, ("cap", "floor"))
        sign_of(self.position)
        check_amount("notional", self.notional)
        check_rate("strike", self.strike)

    def currencies(self, market: Market) -> set[str]:
        return {market.index(self.index).currency}

    def contract(self, market: Market) -> RateContract | None:
        if (coupons := self._coupons(market)) is None:
            return None
        notional = self.notional if self.type == "cap" else -self.notional
        return RateContract(
            index=self.index,
            kind=STRIP,
            size=sign_of(self.position),
            exercises=np.where(coupons.flows.weight != 0, coupons.flows.fixing, 0).clip(market.today),
            legs=(coupons_at(coupons.flows, notional=notional, margin=-self.strike),),
            annuity=self.notional * float(coupons.weights.sum()),
            warnings=doubts_of_rate("strike", self.strike) + coupons.warnings,
        )

    def price(self, market: Market, *, risk: bool) -> Priced:
        index = market.index(self.index)
        if (coupons := self._coupons(market)) is None:
            return expired(index.currency)
        caplets = caplets_of(market, self.index, coupons)
        terms = zip(caplets.forwards.tolist(), caplets.expiries.tolist(), strict=True)
        call = self.type == "cap"
        options = []
        for forward, expiry in terms:
            checkpoint()
            if expiry:
                section = caplet_vols(market, self.index).section(expiry, forward)
                options.append(section.option(self.strike, call=call))
            else:
                options.append(exercise_value(forward, self.strike, call=call, today=False))
        prices, parities, errors = np.array([(each.price, each.parity, each.error) for each in options]).T
        weights = sign_of(self.position) * self.notional * caplets.weights

        gradient = Gradient()
        if risk:
            deltas = parities + self._add_vol_risk(market, gradient, caplets, weights)
            coupons.add_gradient(gradient, weights * deltas, weights * prices)
        doubts = doubts_of_rate("strike", self.strike)
        return Priced(
            float(weights @ prices),
            index.currency,
            gradient,
            float(np.abs(weights) @ errors),
            {"vol": self._flat_vol(market, caplets, options)},
            distinct(doubts, coupons.warnings, *(each.warnings for each in options)),
        )

    def _coupons(self, market: Market) -> CouponRates | None:
        start, end = life(self.start, self.end, market.index(self.index), market.today)
        return unpaid_coupons(market, cap_leg(market, self.index), start, end)

    def _add_vol_risk(self, market: Market, gradient: Gradient, caplets: Caplets, sizes: Floats) -> Floats:
        """Returns the slope of each caplet's time value in its own forward."""
        deltas, held = np.zeros(len(sizes)), {}
        for at in np.flatnonzero(caplets.expiries).tolist():
            checkpoint()
            vols = caplet_vols(market, self.index)
            mixture = vols.mixture(float(caplets.expiries[at]), float(caplets.forwards[at]))
            deltas[at] = mixture.forward_slope(mixture.out_of_the_money(self.strike))
            held[mixture] = sizes[at]
        if held:
            caplet_risk(market, self.index).add(gradient, held, self.strike)
        return deltas

    def _flat_vol(self, market: Market, caplets: Caplets, options: list[OptionPrice]) -> float | None:
        live = [at for at, option in enumerate(options) if option.vol is not None]
        if not live:
            return None
        vols = np.array([options[at].vol for at in live])
        formula = caplet_vols(market, self.index).formula
        return Caplets(*(column[live] for column in caplets)).flat_vol(formula, self.strike, vols)
