"""Risks against central bumps of the quotes, with everything solved again."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from densiq.market import Dividend, Equity, EquitySmile, FxPair, FxSmile
from densiq.trades import (
    CapFloor,
    CmsLeg,
    CmsSwap,
    DatedFxOption,
    DatedSwaption,
    EquityForward,
    EquityOption,
    Leg,
    Money,
    value_portfolio,
)
from tests.options.support import EURIBOR, cap_vols, cube, market

SWAPTION = DatedSwaption(
    index=EURIBOR, side="payer", notional=1e6, fixed_rate=0.04, exercise_dates=["2029-09-18"], end="7Y"
)
CAP = CapFloor(type="cap", index=EURIBOR, notional=1e6, strike=0.04, start="2027-03-20", end="2030-03-20")
LEG = Leg(side="receive", notional=1e6, start="2029-03-20", end="2Y", index=EURIBOR, period="1Y")
CMS = CmsSwap(legs=[CmsLeg(leg=LEG, tenor="10Y"), replace(LEG, side="pay", period=None)])
FX = DatedFxOption(
    date="2027-01-15", buy=Money(currency="USD", amount=1.12e6), sell=Money(currency="EUR", amount=1e6)
)
SHARES = {"equity": "ACME", "quantity": 1000, "strike": 90, "date": "2027-03-18"}


def swaptions(kind):
    return lambda rises, _: {"swaptions": cube(kind, rises)}


def caps(kind):
    return lambda rises, _: {"caps": {EURIBOR: cap_vols(kind, rises)}}


def pair(rises, growth, delta="forward", butterfly="smile"):
    vols = [
        FxSmile(expiry=expiry, atm=0.08 + rise, risk_reversal_25=-0.012, butterfly_25=0.003)
        for expiry, rise in zip(("1Y", "6M"), rises, strict=True)
    ]
    return {"fx": {"EURUSD": FxPair(spot=1.16 * growth, vols=vols, butterfly=butterfly, delta=delta)}}


def equity(rises, growth):
    smile = EquitySmile(
        expiry="1Y", strikes=[75, 90, 100, 120], values=np.array([0.29, 0.245, 0.22, 0.2]) + rises[0]
    )
    dividends = [Dividend(date="2026-06-01", cash=3, proportional=0.01)]
    return {
        "equities": {"ACME": Equity(currency="EUR", spot=100 * growth, dividends=dividends, vols=[smile])}
    }


# A trade, its vols, their number and their unit, and the share of the largest risk that may be missed.
CASES = {
    "swaption": (SWAPTION, swaptions("normal_vol"), 4, 1e-4, 0.01),
    "spread": (replace(SWAPTION, spread=0.04, fixed_rate=0.07), swaptions("normal_vol"), 4, 1e-4, 0.001),
    "black par yield": (
        replace(SWAPTION, side="receiver", settlement="par_yield"),
        swaptions("black_vol"),
        4,
        1e-2,
        0.01,
    ),
    "cap": (CAP, caps("normal_vol"), 3, 1e-4, 0.01),
    "black floor": (replace(CAP, type="floor", position="short"), caps("black_vol"), 3, 1e-2, 0.01),
    "cms": (CMS, swaptions("normal_vol"), 4, 1e-4, 0.01),
    "black cms": (CMS, swaptions("black_vol"), 4, 1e-2, 0.01),
    "fx": (FX, pair, 2, 1e-2, 0.01),
    "fx by spot delta": (FX, partial(pair, delta="spot"), 2, 1e-2, 0.002),
    "fx by brokers": (FX, partial(pair, delta="spot", butterfly="broker"), 0, 0, 0.002),
    "equity put": (EquityOption(option_type="put", **SHARES), equity, 1, 1e-2, 0.001),
    "equity forward": (EquityForward(**SHARES), equity, 0, 0, 1e-6),
}


@pytest.mark.parametrize(("trade", "parts", "smiles", "point", "share"), CASES.values(), ids=CASES)
def test_risks_match_bumps(trade, parts, smiles, point, share):
    level = np.zeros(smiles or 2)

    def value(rises=level, growth=1.0, moved=None):
        return value_portfolio(market(moved=moved, **parts(rises, growth)), [trade], currency="EUR").value

    risk = value_portfolio(market(**parts(level, 1.0)), [trade], currency="EUR", risk=True).risk
    places = [(name, pillar) for name, ladder in risk.curves.items() if ladder.any() for pillar in range(3)]
    bumped = [(value(moved=(*place, 1e-4)) - value(moved=(*place, -1e-4))) / 2 for place in places]
    ladder = [risk.curves[name][pillar] for name, pillar in places]
    assert ladder == pytest.approx(bumped, abs=share * np.abs(bumped).max())

    for delta in (*risk.fx.values(), *risk.equities.values()):
        assert delta == pytest.approx(10 * (value(growth=1.0005) - value(growth=0.9995)), rel=1e-3)
    if smiles:
        ((vegas,),) = (by_name.values() for by_name in risk.vegas.values())
        bumped = [2 * (value(rises) - value(-rises)) for rises in 0.25 * point * np.eye(smiles)]
        assert vegas == pytest.approx(bumped, abs=share * np.abs(bumped).max())


@pytest.mark.parametrize("date", ["2026-05-18", "2027-06-18", "2030-03-18"])
def test_equity_deltas_before_between_and_after_the_quoted_expiries(date):
    rows = {"6M": [0.31, 0.25, 0.22, 0.195], "2Y": [0.27, 0.24, 0.225, 0.205]}
    vols = [
        EquitySmile(expiry=expiry, strikes=[75, 90, 100, 120], values=row) for expiry, row in rows.items()
    ]
    put = EquityOption(option_type="put", **SHARES | {"date": date})

    def book(spot=100.0, moved=None):
        share = Equity(currency="EUR", spot=spot, dividends=[Dividend(date="2026-12-01", cash=3)], vols=vols)
        return value_portfolio(market(moved=moved, equities={"ACME": share}), [put], risk=True)

    risk = book().risk
    assert risk.equities["ACME"] == pytest.approx(10 * (book(100.05).value - book(99.95).value), rel=0.01)
    up, down = ([book(moved=("EUR-ESTR", at, move)).value for at in range(2)] for move in (1e-4, -1e-4))
    bumped = np.subtract(up, down) / 2
    assert risk.curves["EUR-ESTR"][:2] == pytest.approx(bumped, abs=0.002 * np.abs(bumped).max())
