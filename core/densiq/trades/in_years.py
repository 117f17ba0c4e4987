"""Dated cash flows as a model of rates reads them, and the way back from its slopes to the market."""

import numpy as np

from densiq.base.arrays import Floats
from densiq.market.curves import Gradient
from densiq.market.dates import DAYS_A_YEAR
from densiq.market.discounted import discounted
from densiq.market.flows import CashFlows
from densiq.market.market import Market
from densiq.rates.flows import Flows


def in_years(market: Market, flows: CashFlows, scale: float = 1.0) -> Flows:
    """Values are in the flows' currency, times `scale`."""
    priced = discounted(market, flows)
    worth = scale * priced.discounts
    payment, fixing, start, end = (
        (days - market.today).clip(0) / DAYS_A_YEAR
        for days in (flows.payment, flows.fixing, flows.start, flows.end)
    )
    compounds = np.full(len(worth), flows.index is not None and market.index(flows.index).is_overnight)
    lent = worth * flows.weight * priced.growth
    return Flows(worth * priced.amounts, lent, payment, payment, fixing, start, end, compounds)


def add_flow_gradient(
    market: Market, flows: CashFlows, gradient: Gradient, *, by_value: Floats, by_lent: Floats
) -> None:
    """From slopes in the `value` and the `lent` of `in_years`, at a scale of 1."""
    priced = discounted(market, flows)
    by_log_discount = priced.discounts * (by_value * priced.amounts + by_lent * flows.weight * priced.growth)
    by_amount = (by_value + by_lent) * priced.discounts
    priced.add_slopes(flows, gradient, by_log_discount=by_log_discount, by_amount=by_amount)
