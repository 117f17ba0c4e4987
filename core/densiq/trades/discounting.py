"""Today's values of a linear book, with its gradient."""

from collections.abc import Sequence

import numpy as np

from densiq.base.arrays import Floats, Ints
from densiq.base.checkpoints import checkpoint
from densiq.base.errors import Notice
from densiq.market.curves import Gradient
from densiq.market.dates import dates_of
from densiq.market.discounted import Discounted, discounted
from densiq.market.flows import CashFlows
from densiq.market.market import Market
from densiq.trades.book import LinearBook
from densiq.trades.trade import CashFlow, TradeValue

_MATURED = Notice(
    "trade_matured", "The trade has no payment after the valuation date, so it is worth nothing."
)


def value_book(
    market: Market, book: LinearBook, currency: str, results: Sequence[TradeValue], gradient: Gradient | None
) -> None:
    """Fill in `results`, with cash flows for those that hold a list for them, and add to `gradient`."""
    count = len(book.legs)
    values, annuities = np.zeros((2, count))
    is_live_leg = np.zeros(count, bool)
    doubts: dict[Notice, list[Ints]] = {}
    for flows in book.flows:
        checkpoint()
        priced = discounted(market, flows)
        fx = market.fx_rate(flows.currency, currency)
        worth = fx.rate * priced.discounts
        flow_values = worth * priced.amounts
        np.add.at(values, flows.leg, flow_values)
        np.add.at(annuities, flows.leg, worth * flows.notional * flows.accrual)
        is_live_leg[flows.leg] = True
        for notice, legs in _doubts(market, flows, priced):
            doubts.setdefault(notice, []).append(legs)
        if gradient is not None:
            priced.add_gradient(flows, fx.rate, gradient)
            gradient.add(fx.log_gradient, float(flow_values.sum()))
        if results[book.owner[flows.leg[0]]].cash_flows is not None:
            _list_flows(book, flows, priced, flow_values, results)

    totals = np.bincount(book.owner, values, len(results)).astype(float)
    is_live = np.bincount(book.owner, is_live_leg, len(results)) > 0
    trade_values, live = totals.tolist(), is_live.tolist()
    for number in book.owner[book.place == 0].tolist():
        if number not in book.problems:
            result = results[number]
            result.value = trade_values[number]
            result.warnings = book.warnings.get(number, ()) if live[number] else (_MATURED,)
            if result.cash_flows:
                result.cash_flows.sort(key=lambda flow: (flow.date, flow.leg))
    _set_pars(book, totals, annuities, results)
    for notice, doubted in doubts.items():
        checkpoint()
        for number in np.unique(book.owner[np.concatenate(doubted)]).tolist():
            results[number].warnings += (notice,)


def _set_pars(book: LinearBook, totals: Floats, annuities: Floats, results: Sequence[TradeValue]) -> None:
    """The only fixed rate, or with none the first spread, that makes each trade worth nothing."""
    accruing = np.flatnonzero(annuities)
    owner = book.owner[accruing]
    pars = book.legs.rate[accruing] - totals[owner] / annuities[accruing]
    is_fixed = book.legs.are_legs(lambda convention: convention.index is None)[accruing]
    fixed_legs = np.bincount(owner, is_fixed)[owner]
    rates = is_fixed & (fixed_legs == 1)
    for number, par in zip(owner[rates].tolist(), pars[rates].tolist(), strict=True):
        results[number].par_rate = par
    spreads = (np.diff(owner, prepend=-1) != 0) & (fixed_legs == 0)
    for number, par in zip(owner[spreads].tolist(), pars[spreads].tolist(), strict=True):
        results[number].par_spread = par


def _doubts(market: Market, flows: CashFlows, priced: Discounted) -> list[tuple[Notice, Ints]]:
    """Each warning about what the flows read, with the legs that it concerns."""
    doubts = []
    if flows.index is not None:
        doubts += [(notice, flows.leg) for notice in market.conventions.fixings.doubts.get(flows.index, ())]
    for curve, days in ((priced.discount_curve, flows.payment), (priced.projection_curve, flows.end)):
        if curve is not None:
            for notice in curve.notices(days.max()):
                doubts.append(
                    (notice, flows.leg if notice in curve.warnings else flows.leg[days > curve.days[-1]])
                )
    return doubts


def _list_flows(
    book: LinearBook, flows: CashFlows, priced: Discounted, values: Floats, results: Sequence[TradeValue]
) -> None:
    paid, starts, ends = map(dates_of, (flows.payment, flows.accrual_start, flows.accrual_end))
    numbers = np.column_stack(
        (priced.amounts, priced.discounts, values, flows.accrual, flows.notional, flows.weight)
    )
    for at, (leg, row) in enumerate(zip(flows.leg.tolist(), numbers.tolist(), strict=True)):
        checkpoint()
        amount, discount, value, accrual, notional, weight = row
        number = int(book.owner[leg])
        flow = CashFlow(int(book.place[leg]), paid[at], flows.currency, amount, discount, value)
        if starts[at] < ends[at]:
            flow.start, flow.end, flow.accrual, flow.notional = starts[at], ends[at], accrual, abs(notional)
            flow.rate = amount / (notional * accrual) if notional * accrual else None
            flow.projected = weight != 0
        listed = results[number].cash_flows
        assert listed is not None
        listed.append(flow)
