"""Random swaps against QuantLib's, and the identities that legs obey."""

import random
from datetime import date

import pytest
import QuantLib as ql

from densiq.trades import IndexSwap, Leg, LegSwap, value_portfolio
from tests.market import peer
from tests.market.peer import awkward_date, their
from tests.market.support import market, swap
from tests.trades.support import both_markets, random_life


@pytest.mark.parametrize("name", peer.INDICES)
def test_standard_swaps_equal_quantlibs(name):
    draw = random.Random(name)
    for _ in range(8):
        today = awkward_date(draw, 2025, 2032)
        with peer.evaluated_on(today):
            ours, index, engine = both_markets(draw, name, today)
            trades = [
                {
                    "index": name,
                    "side": draw.choice(("payer", "receiver")),
                    "notional": 1e7,
                    "start": start,
                    "end": end,
                }
                | {"fixed_rate": draw.uniform(-0.01, 0.05), "spread": draw.choice((0, 0.003))}
                for start, end in (random_life(draw, today) for _ in range(25))
            ]
            results = value_portfolio(ours, [IndexSwap(**trade) for trade in trades]).trades
            for trade, result in zip(trades, results, strict=True):
                theirs = peer.swap(trade, index, engine)
                assert result.value == pytest.approx(theirs.NPV(), abs=1e-4), (today, trade)
                assert result.par_rate == pytest.approx(theirs.fairRate(), abs=1e-10), (today, trade)


@pytest.mark.parametrize("name", ["EUR-EURIBOR-3M", "USD-SOFR"])
def test_amortising_legs_on_joint_calendars_have_quantlibs_flows(name):
    draw, today = random.Random(name), date(2026, 3, 18)
    names = ["TARGET", "US-SOFR"]
    calendar = ql.JointCalendar(*map(peer.CALENDARS.get, names))
    with peer.evaluated_on(today):
        ours, index, _ = both_markets(draw, name, today)
        for _ in range(40):
            (start, end), lag = random_life(draw, today), draw.randint(0, 3)
            day_count = draw.choice(sorted(peer.DAY_COUNTS))
            dates = peer.schedule(start, end, ql.Period("3M"), calendar)
            notionals = [draw.uniform(1e6, 1e7) for _ in range(len(dates) - 1)]
            make = ql.OvernightLeg if name in peer.OVERNIGHT else ql.IborLeg
            theirs = make(
                notionals,
                dates,
                index,
                peer.DAY_COUNTS[day_count],
                spreads=[0.002],
                paymentCalendar=calendar,
                paymentLag=lag,
            )
            due = [each for each in theirs if each.date() > their(today)]
            terms = {
                "period": "3M",
                "calendar": names,
                "payment_lag": lag,
                "day_count": day_count,
                "spread": 0.002,
            }
            leg = Leg(side="receive", notional=notionals, start=start, end=end, index=name, **terms)
            flows = value_portfolio(ours, [LegSwap(legs=[leg])], cash_flows=True).trades[0].cash_flows
            assert [flow.date for flow in flows] == [each.date().to_date() for each in due]
            assert [flow.amount for flow in flows] == pytest.approx(
                [each.amount() for each in due], abs=1e-5
            ), leg


def test_a_floating_loan_on_its_own_curve_is_worth_nothing_however_it_amortises():
    notionals = [5e6, 7e6, 7e6, 0, 1e6]
    loan = Leg(
        side="receive", notional=notionals, start="1M", end="5Y", index="USD-SOFR", exchange_notional=True
    )
    (result,) = value_portfolio(market(), [LegSwap(legs=[loan])], cash_flows=True).trades
    assert result.value == pytest.approx(0, abs=1e-7)
    assert [flow.amount for flow in result.cash_flows if flow.start is None] == [-5e6, -2e6, 7e6, -1e6, 1e6]


def test_listed_flows_sum_to_the_value_and_the_par_rate_cancels_it():
    terms = {"start": "2024-07-09", "end": "10Y"}
    (result,) = value_portfolio(market(), [swap(**terms)], currency="USD", cash_flows=True).trades
    assert sum(flow.value for flow in result.cash_flows) == pytest.approx(result.value, abs=1e-7)
    running = next(flow for flow in result.cash_flows if flow.leg == 1)
    assert (running.rate, running.projected) == (pytest.approx(0.0214), False)
    assert value_portfolio(market(), [swap(**terms, fixed_rate=result.par_rate)]).value == pytest.approx(
        0, abs=1e-7
    )


def test_a_trade_is_worth_the_same_in_a_large_book():
    draw, shared = random.Random(0), market()
    trades = [swap(end=f"{draw.randint(1, 100)}M", notional=draw.uniform(1, 1e7)) for _ in range(5000)]
    results = value_portfolio(shared, trades).trades
    for number in (0, 2047, 2048, 4999):
        assert results[number].value == value_portfolio(shared, [trades[number]]).value
