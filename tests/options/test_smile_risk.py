"""Risks on steep smiles, at, between and beyond their quotes, against central bumps of the whole market."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial
from threading import Barrier

import numpy as np
import pytest

from densiq.market import Equity, EquitySmile, FxPair, FxSmile
from densiq.market.vol_formula import BLACK
from densiq.market.vols.bumps import change_per_step
from densiq.market.vols.nodes import SmileNode, smile_from_vols
from densiq.trades import CapFloor, DatedFxOption, DatedSwaption, EquityOption, Money, value_portfolio
from tests.options.support import EURIBOR, cap_vols, codes, cube, market

STEEP = {"6M": [0.36, 0.27, 0.21, 0.185], "2Y": [0.3, 0.255, 0.225, 0.2]}
# The first expiry's low strikes are dearer than the second's, so the surface moves both.
CROSSING = {"6M": [0.45, 0.3, 0.21, 0.185], "9M": [0.33, 0.26, 0.21, 0.185], "2Y": STEEP["2Y"]}


def shares(rows, rises):
    vols = [
        EquitySmile(expiry=expiry, strikes=[75, 90, 100, 120], values=np.add(row, rise))
        for (expiry, row), rise in zip(rows.items(), rises, strict=True)
    ]
    return {"equities": {"ACME": Equity(currency="EUR", spot=100, vols=vols)}}


def puts(*dates):
    terms = {"equity": "ACME", "option_type": "put", "quantity": 1}
    return [
        EquityOption(**terms, date=date, strike=strike) for date in dates for strike in (68, 82, 100, 110)
    ]


def pair(rises):
    wings = {
        "risk_reversal_25": -0.02,
        "butterfly_25": 0.004,
        "risk_reversal_10": -0.04,
        "butterfly_10": 0.014,
    }
    vols = [
        FxSmile(expiry=expiry, atm=atm + rise, **wings)
        for expiry, atm, rise in zip(("3M", "1Y"), (0.08, 0.095), rises, strict=True)
    ]
    return {"fx": {"EURUSD": FxPair(spot=1.16, vols=vols, butterfly="smile")}}


FX_OPTIONS = [
    DatedFxOption(date=date, buy=Money(currency="EUR", amount=1), sell=Money(currency="USD", amount=strike))
    for date in ("2026-10-15", "2027-03-18", "2028-06-15")
    for strike in (1.02, 1.12, 1.19, 1.28)
]
CAPS = [
    CapFloor(type=kind, index=EURIBOR, notional=1, strike=strike, start=start, end="2Y")
    for start in ("2027-03-20", "2027-06-07")
    for kind, strike in (("floor", 0.003), ("floor", 0.015), ("cap", 0.025), ("cap", 0.045), ("cap", 0.06))
]
SWAPTIONS = [
    DatedSwaption(index=EURIBOR, side=side, notional=1, fixed_rate=strike, exercise_dates=[date], end=end)
    for date, end in (("2028-03-20", "5Y"), ("2029-09-18", "7Y"))
    for side, strike in (("receiver", 0.005), ("receiver", 0.02), ("payer", 0.055))
]

# The trades, their vols, the number and the unit of those, and the curve to bump.
CASES = {
    "equity": (
        puts("2026-06-18", "2026-09-18", "2027-06-18", "2029-03-16"),
        partial(shares, STEEP),
        2,
        1e-2,
        "EUR-ESTR",
    ),
    "fx": (FX_OPTIONS, pair, 2, 1e-2, "EUR-ESTR"),
    "caps": (CAPS, lambda rises: {"caps": {EURIBOR: cap_vols("normal_vol", rises)}}, 3, 1e-4, EURIBOR),
    "black swaptions": (SWAPTIONS, lambda rises: {"swaptions": cube("black_vol", rises)}, 4, 1e-2, EURIBOR),
}


@pytest.mark.parametrize(("trades", "parts", "smiles", "point", "curve"), CASES.values(), ids=CASES)
def test_vegas_and_ladders_are_those_of_a_full_revaluation(trades, parts, smiles, point, curve):
    level = np.zeros(smiles)

    def values(rises=level, moved=None):
        book = value_portfolio(market(moved=moved, **parts(rises)), trades, currency="EUR")
        return np.array([each.value for each in book.trades])

    # The bumps are tiny, since a solver's value may jump by its tolerance anywhere.
    vegas = np.transpose([5e3 * (values(rises) - values(-rises)) for rises in 1e-4 * point * np.eye(smiles)])
    ladders = np.transpose(
        [50 * (values(moved=(curve, at, 1e-6)) - values(moved=(curve, at, -1e-6))) for at in range(3)]
    )
    today = market(**parts(level))
    for trade, bumped_vegas, bumped_ladder in zip(trades, vegas, ladders, strict=True):
        book = value_portfolio(today, [trade], currency="EUR", risk=True)
        assert "sensitivity_kinked" not in codes(book)
        risk = book.risk
        ((own,),) = (by_name.values() for by_name in risk.vegas.values())
        assert own == pytest.approx(bumped_vegas, abs=0.01 * np.abs(bumped_vegas).max()), trade
        assert risk.curves[curve][:3] == pytest.approx(
            bumped_ladder, abs=0.01 * np.abs(bumped_ladder).max()
        ), trade


def test_a_calendar_repair_warns_and_passes_vega_to_a_smile_that_is_no_neighbour():
    def book(rise, risk=False):
        return value_portfolio(market(**shares(CROSSING, [rise, 0, 0])), puts("2027-03-18")[:1], risk=risk)

    result = book(0.0, risk=True)
    assert "sensitivity_kinked" in codes(result)
    bumped = 50 * (book(1e-4).value - book(-1e-4).value)
    assert result.risk.vegas["equities"]["ACME"][0] == pytest.approx(bumped, rel=0.1)


@pytest.mark.parametrize("jump_at", [-1.5, -0.5, 0.5, 1.5])
def test_a_solvers_jump_is_left_out_of_a_slope(jump_at):
    def value_at(steps):
        return 10 + 0.02 * steps + 0.07 * (steps > jump_at)

    assert change_per_step(value_at, value_at(0)) == pytest.approx(0.02)


def test_smiles_are_solved_side_by_side_and_each_only_once():
    both = Barrier(2, timeout=20)

    def pose():
        both.wait()
        vols = {"strikes": np.ones(1), "vols": np.array([0.2]), "tolerance": 0.0}
        return smile_from_vols(BLACK, forward=1.0, expiry=1.0, **vols)

    nodes = [SmileNode(name, BLACK, pose) for name in "ab"]
    with ThreadPoolExecutor(4) as pool:
        solved = list(pool.map(SmileNode.solved, 2 * nodes))
    assert solved[:2] == solved[2:]
    assert [each.atm_vol for each in solved] == pytest.approx([0.2] * 4, rel=1e-4)
