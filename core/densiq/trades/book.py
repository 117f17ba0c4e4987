"""A book's linear trades as flat arrays of cash flows."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from densiq.base.arrays import Ints
from densiq.base.errors import InputError, Notice
from densiq.market.flows import CashFlows, LegTable
from densiq.market.laying_out import lay_out
from densiq.market.market import Market
from densiq.trades.trade import LinearTrade, Reduced

MOST_PERIODS = 7_000_000  # with risk, each takes up to 140 bytes


@dataclass(frozen=True, slots=True, eq=False)
class LinearBook:
    """Trades keep the numbers under which they were given.

    `flows` are those still to be paid, of trades with no `problem`; the market has the curves and spots
    that they need. A flow belongs to trade `owner[flow.leg]`, and is of its leg `place[flow.leg]`.
    """

    flows: list[CashFlows]
    legs: LegTable
    owner: Ints
    place: Ints
    problems: dict[int, InputError]
    warnings: dict[int, tuple[Notice, ...]]


def linear_book(market: Market, trades: Mapping[int, LinearTrade], currency: str) -> LinearBook:
    """Reduce trades that are to be valued in `currency`."""
    legs, owner, problems, warnings = _reduced(market, trades)
    if (count := legs.most_periods()) > MOST_PERIODS:
        raise InputError("trades", f"must have at most {MOST_PERIODS:,} periods in all, got about {count:,}")
    positions = np.arange(len(owner))
    place = positions - np.maximum.accumulate(positions * (np.diff(owner, prepend=-1) != 0))

    flows, faults = lay_out(legs, market.conventions.fixings)
    for each in flows:
        faults = _lacking(market, each, currency) | faults
    for leg, fault in sorted(faults.items()):
        number = int(owner[leg])
        field = trades[number].field_of(int(place[leg]), fault.field)
        problems.setdefault(number, InputError(field, fault.rule))
    if faults:
        is_sound = ~np.isin(owner, list(problems))
        flows = [kept for each in flows if len((kept := each.where(is_sound[each.leg])).leg)]
    return LinearBook(flows, legs, owner, place, problems, warnings)


def _reduced(market: Market, trades: Mapping[int, LinearTrade]) -> Reduced:
    whole = Reduced(LegTable.of([]), np.empty(0, np.int64), {}, {})
    by_class: dict[type[LinearTrade], dict[int, LinearTrade]] = defaultdict(dict)
    for number, trade in trades.items():
        by_class[type(trade)][number] = trade
    for kind, alike in by_class.items():
        part = kind.reduce(market, alike)
        whole = Reduced(
            whole.legs.then(part.legs),
            np.append(whole.owner, part.owner),
            whole.problems | part.problems,
            whole.warnings | part.warnings,
        )
    return whole


def _lacking(market: Market, flows: CashFlows, currency: str) -> dict[int, InputError]:
    """The fault of each leg for which the market lacks a curve or a spot."""
    needy = flows.leg
    try:
        market.discount_curve(flows.currency)
        market.fx_rate(flows.currency, currency)
        if flows.index is not None and flows.weight.any():
            needy = flows.leg[flows.weight != 0]
            market.projection_curve(flows.index)
    except InputError as error:
        return dict.fromkeys(np.unique(needy).tolist(), error)
    return {}
