"""Lookbacks, lockouts and notionals that reset with FX, against QuantLib's and against bumps."""

import random
from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pytest
import QuantLib as ql

from densiq import InputError
from densiq.market import FxPair
from densiq.trades import Leg, LegSwap, ResettingLeg, ResettingSwap, value_portfolio
from tests.market import peer
from tests.market.peer import awkward_date, their
from tests.options.support import TODAY, market, peer_curve, valued
from tests.trades.support import both_markets, random_life


@pytest.mark.parametrize("name", ["USD-SOFR", "GBP-SONIA"])
@pytest.mark.parametrize(
    ("lookback", "shift", "lockout"),
    [(2, False, 0), (5, False, 0), (2, True, 0), (0, False, 2), (3, False, 2), (5, True, 3)],
)
def test_lookbacks_and_lockouts_pay_quantlibs_coupons(name, lookback, shift, lockout):
    draw = random.Random(f"{name}{lookback}{shift}{lockout}")
    today = awkward_date(draw, 2025, 2032)
    with peer.evaluated_on(today):
        ours, index, _ = both_markets(draw, name, today)
        for _ in range(8):
            start, end = random_life(draw, today)
            end = (their(start) + ql.Period(6 * (2 + (end - start).days // 180), ql.Months)).to_date()
            dates = peer.schedule(start, end, ql.Period("6M"), index.fixingCalendar())
            theirs = ql.OvernightLeg(
                [1e7],
                dates,
                index,
                spreads=[0.001],
                lookbackDays=lookback,
                lockoutDays=lockout,
                applyObservationShift=shift,
            )
            rules = {"lookback": lookback, "observation_shift": shift, "lockout": lockout, "period": "6M"}
            leg = Leg(side="receive", notional=1e7, start=start, end=end, index=name, spread=0.001, **rules)
            flows = value_portfolio(ours, [LegSwap(legs=[leg])], cash_flows=True).trades[0].cash_flows
            due = [each.amount() for each in theirs if each.date() > their(today)]
            assert [flow.amount for flow in flows] == pytest.approx(due, abs=1e-4), (today, leg)


LIFE = {
    "notional": 1e7,
    "start": "2026-06-17",
    "end": "5Y",
    "period": "3M",
    "calendar": ["TARGET", "US-SOFR"],
}
EUROS = Leg(side="pay", index="EUR-ESTR", spread=-0.002, exchange_notional=True, **LIFE)
DOLLARS = Leg(side="receive", index="USD-SOFR", spread=0.004, exchange_notional=True, **LIFE)
FX = {"EURUSD": FxPair(spot=1.16)}
PAST = {name: {TODAY - timedelta(days): 0.03 for days in range(1, 100)} for name in ("EUR-ESTR", "USD-SOFR")}


def resetting(**changes):
    dollars = ResettingLeg(leg=replace(DOLLARS, **changes), notional_currency="EUR")
    return ResettingSwap(legs=[replace(EUROS, **changes), dollars])


def test_a_resetting_swap_has_quantlibs_value_and_par_spread():
    with peer.evaluated_on(TODAY):
        euro, dollar = peer_curve("EUR-ESTR"), peer_curve("USD-SOFR")
        calendar = ql.JointCalendar(*map(peer.CALENDARS.get, LIFE["calendar"]))
        dates = peer.schedule(date(2026, 6, 17), date(2031, 6, 17), ql.Period("3M"), calendar)
        theirs = ql.MtMCrossCurrencyBasisSwap(
            ql.MtMCrossCurrencyBasisSwap.PayFxBaseCurrency,
            *(1e7, ql.EURCurrency(), dates, ql.Estr(euro), -0.002, 1.0),
            *(1.16e7, ql.USDCurrency(), dates, ql.Sofr(dollar), 0.004, 1.0),
            *(False, 2, calendar),
        )
        spot = ql.QuoteHandle(ql.SimpleQuote(1.16))
        days = (their(TODAY), their(TODAY), their(TODAY) + 2)
        theirs.setPricingEngine(
            ql.DiscountingMtMCrossCurrencyBasisSwapEngine(
                ql.USDCurrency(), dollar, ql.EURCurrency(), euro, spot, False, *days
            )
        )
        ours = valued(market(fx=FX), resetting(), "USD")
        assert ours.value == pytest.approx(theirs.NPV(), abs=1e-4)
        assert ours.par_spread == pytest.approx(theirs.fairFxBaseSpread(), abs=1e-10)


@pytest.mark.parametrize("pair", ["EURUSD", "USDEUR"])
def test_a_running_period_takes_its_fx_fixing(pair):
    power, swap = (1 if pair == "EURUSD" else -1), resetting(start="2025-02-11")
    fx = {pair: FxPair(spot=1.16**power)}
    with pytest.raises(
        InputError, match=f"legs.1.notional_currency needs the fixing of {pair} on 2026-02-09"
    ):
        valued(market(fx=fx, fixings=PAST), swap, "USD")
    fixed = market(fx=fx, fixings=PAST | {pair: {"2026-02-09": 1.1**power}})
    flows = value_portfolio(fixed, [swap], currency="USD", cash_flows=True).trades[0].cash_flows
    running, following = [flow for flow in flows if flow.leg == 1 and flow.start][:2]
    exchange = next(flow for flow in flows if flow.leg == 1 and not flow.start)
    assert running.notional == pytest.approx(1.1e7)
    assert (exchange.amount, exchange.projected) == (pytest.approx(1.1e7 - following.notional), True)


@pytest.mark.parametrize(
    "trade",
    [
        LegSwap(legs=[replace(DOLLARS, start="2026-01-08", lookback=2, lockout=4, exchange_notional=False)]),
        LegSwap(legs=[replace(DOLLARS, lookback=5, observation_shift=True)]),
        resetting(),
        resetting(start="2025-02-11", payment_lag=2, lookback=2),
        resetting(start="2026-03-20", exchange_notional=False),
    ],
)
def test_risks_match_bumps(trade):
    def book(moved=None, spot=1.16):
        fixings = PAST | {"EURUSD": {"2026-02-09": 1.1}}
        on = market(moved=moved, fx={"EURUSD": FxPair(spot=spot)}, fixings=fixings)
        return value_portfolio(on, [trade], currency="EUR", risk=True)

    risk = book().risk
    for name in ("EUR-ESTR", "USD-SOFR"):
        up, down = ([book((name, at, move)).value for at in range(3)] for move in (1e-5, -1e-5))
        assert risk.curves[name][:3] == pytest.approx(5 * np.subtract(up, down), abs=1e-4)
    bumped = 500 * (book(spot=1.16 * 1.00001).value - book(spot=1.16 * 0.99999).value)
    assert risk.fx["EURUSD"] == pytest.approx(bumped, abs=1e-3)


@pytest.mark.parametrize(
    ("leg", "field"),
    [
        (replace(EUROS, index="EUR-EURIBOR-3M", lockout=2), "legs.0.lockout"),
        (ResettingLeg(leg=EUROS, notional_currency="EUR"), "legs.0.notional_currency"),
        (ResettingLeg(leg=EUROS, notional_currency="JPY"), "legs.0.notional_currency"),
        (ResettingLeg(leg=replace(EUROS, notional=[1e7, 2e7]), notional_currency="USD"), "legs.0.notional "),
    ],
)
def test_terms_that_make_no_sense_are_refused(leg, field):
    with pytest.raises(InputError, match=field):
        valued(market(fx=FX), ResettingSwap(legs=[leg]), "EUR")
