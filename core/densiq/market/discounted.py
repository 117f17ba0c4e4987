"""Cash flows on today's curves, and the way back from them to those curves."""

from typing import NamedTuple

import numpy as np

from densiq.base.arrays import Floats
from densiq.market.curves import CurveRead, Gradient, YieldCurve
from densiq.market.flows import CashFlows
from densiq.market.market import Market
from densiq.market.overnight import SAME_DAY, DailyForwards


class Discounted(NamedTuple):
    """Each flow's expected amount, discount factor, and `growth` at its index from its start to its end."""

    amounts: Floats
    discounts: Floats
    growth: Floats
    discount_curve: YieldCurve
    projection_curve: YieldCurve | None
    daily: DailyForwards | None = None

    def add_gradient(self, flows: CashFlows, scale: float | Floats, gradient: Gradient) -> None:
        """Add the gradient of the sum of the flows' values, each times `scale`."""
        scaled = scale * self.discounts
        self.add_slopes(flows, gradient, by_log_discount=scaled * self.amounts, by_amount=scaled)

    def add_slopes(
        self, flows: CashFlows, gradient: Gradient, *, by_log_discount: Floats, by_amount: Floats
    ) -> None:
        gradient.reads.append(CurveRead(self.discount_curve.name, flows.payment, by_log_discount))
        if self.projection_curve is None:
            return
        name, by_log_growth = self.projection_curve.name, by_amount * flows.weight * self.growth
        if self.daily is None:
            gradient.reads.append(CurveRead(name, flows.start, by_log_growth))
            gradient.reads.append(CurveRead(name, flows.end, -by_log_growth))
        else:
            gradient.reads.append(self.daily.read(by_log_growth))


def discounted(market: Market, flows: CashFlows, field: str = "currency") -> Discounted:
    """A missing discount curve is blamed on `field`."""
    discounting = market.discount_curve(flows.currency, field)
    discounts = discounting.discounts(flows.payment)
    if flows.index is None or not flows.weight.any():
        return Discounted(flows.known, discounts, np.ones(len(discounts)), discounting, None)
    curve = market.projection_curve(flows.index)
    if flows.observation == SAME_DAY:
        daily, interest = None, np.expm1(curve.log_discounts(flows.start) - curve.log_discounts(flows.end))
    else:
        daily = DailyForwards(market.index(flows.index), curve, flows.start, flows.end, flows.observation)
        interest = daily.growth() - 1
    return Discounted(
        flows.known + flows.weight * interest, discounts, 1 + interest, discounting, curve, daily
    )
