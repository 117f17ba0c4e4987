"""The mathematics of the simulation, on given vols."""

import math
import random
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import ndtr, ndtri

from densiq.credit import (
    CollateralAgreement,
    CrossAssetModel,
    Funding,
    HazardDynamics,
    PriceDynamics,
    RateDynamics,
)
from densiq.methods import Auto, MonteCarlo
from densiq.trades import CapFloor, EquityForward, FxForward, Leg, LegSwap, Money, value_portfolio
from tests.options.support import EURIBOR, TODAY, codes
from tests.xva.support import FEW_PATHS, day, equity_option, fx_option, market, run, swap, swaption

MODEL = CrossAssetModel(
    rates={
        "EUR": RateDynamics(mean_reversion=0.03, vol=0.008),
        "USD": RateDynamics(mean_reversion=0.1, vol=0.015),
    },
    fx={"EURUSD": PriceDynamics(vol=0.12)},
    equities={"ACME": PriceDynamics(vol=0.25)},
    correlations={
        ("EUR", "USD"): 0.5,
        ("USD", "USDEUR"): 0.4,
        ("ACME", "EURUSD"): 0.4,
        ("ACME", "USD"): -0.3,
        ("EUR", "USDEUR"): -0.1,
    },
)
BERMUDAN = swaption("2028-03-16", "2029-03-16", "2030-03-18", "2031-03-18", start="2028-03-20")
CAP = CapFloor(type="cap", index=EURIBOR, notional=1e7, strike=0.028, start="2028-03-20", end="3Y")
SOFR_FLOOR = CapFloor(type="floor", index="USD-SOFR", notional=1e7, strike=0.04, start="2028-03-20", end="1Y")
FORWARD = FxForward(
    date=day(1825), buy=Money(currency="USD", amount=1.25e6), sell=Money(currency="EUR", amount=1e6)
)
SHARES = EquityForward(equity="ACME", quantity=1e4, strike=110, date=day(1825))
MIXED = [swap(), swap(index="USD-SOFR", side="receiver"), BERMUDAN, CAP, fx_option(), SHARES, equity_option()]


@pytest.mark.parametrize(
    ("trade", "last"),
    [
        (swap(start="2028-03-20", fixed_rate=0.01), "2028-09-19"),
        (swap(index="USD-SOFR", start="2028-03-20", fixed_rate=0.02), "2029-03-21"),
        (swaption("2028-03-16", start="2028-03-20"), "2028-09-19"),
        (swaption("2028-03-16", start="2028-03-20", index="USD-SOFR", fixed_rate=0.04), "2029-03-21"),
        (BERMUDAN, "2028-09-19"),
        (CAP, "2028-09-19"),
        (SOFR_FLOOR, "2028-06-15"),
        (FORWARD, "2031-03-01"),
        (SHARES, "2031-03-01"),
        (fx_option(1825), "2031-03-16"),
        (equity_option(1825), "2031-03-16"),
    ],
)
def test_discounted_values_are_martingales_until_something_is_paid(trade, last):
    dates = [TODAY, "2027-01-05", "2028-03-15", "2028-05-02", last]
    result = run([trade], model=MODEL, dates=dates, method=MonteCarlo(paths=2**15, steps=8))
    positive, negative = result.exposure.expected_positive, result.exposure.expected_negative
    assert positive - negative == pytest.approx(result.value, abs=2e-3 * (positive + negative).max())


@pytest.mark.parametrize(("side", "rate"), [("payer", 0.05), ("receiver", 0.01)])
def test_a_swap_on_its_first_fixing_is_the_swaption_that_expires_then(side, rate):
    """One deviation from the money, the convexity of the coupon that is set makes up 0.7%."""
    terms = {"side": side, "fixed_rate": rate, "start": "2034-03-20", "end": "1Y"}
    option = run([swaption("2034-03-16", **terms)], method=FEW_PATHS).value
    profile = run([swap(**terms)], dates=["2034-03-16"]).exposure
    assert profile.expected_positive == pytest.approx([option], rel=1e-3)


def test_a_swap_keeps_the_value_of_its_unpaid_flows():
    trades = [swap(), swap(index="EUR-ESTR", side="receiver", notional=3e7, end="4Y", start="5M")]
    flows = [
        flow for each in value_portfolio(market(), trades, cash_flows=True).trades for flow in each.cash_flows
    ]
    dates = [flows[3].date, day(900), day(2500), day(4000)]
    profile = run(trades, dates=dates, method=MonteCarlo(paths=2**14, steps=8)).exposure
    unpaid = [sum(flow.value for flow in flows if flow.date > date) for date in dates]
    assert profile.expected_positive - profile.expected_negative == pytest.approx(unpaid, abs=200)


@pytest.mark.parametrize(
    "option", [CAP, SOFR_FLOOR, replace(BERMUDAN, settlement="cash"), fx_option(), equity_option()]
)
def test_a_long_option_has_no_negative_exposure_and_a_short_one_no_positive(option):
    long = run([option], model=MODEL, dates=None, method=FEW_PATHS)
    short = run([replace(option, position="short")], model=MODEL, dates=None, method=FEW_PATHS)
    assert long.dva == short.cva == 0 == long.exposure.expected_negative.max()
    assert short.exposure.expected_negative == pytest.approx(long.exposure.expected_positive)


def test_a_long_options_cva_is_its_value_times_the_loss():
    result = run([fx_option()], model=MODEL)
    assert abs(result.cva - 0.6 * result.value * -math.expm1(-0.02 * 2)) < 2 * result.error_estimate.cva


def test_after_physical_exercise_the_swap_stays_at_risk():
    dates = ["2028-03-01", "2032-01-05"]
    physical = run([BERMUDAN], dates=dates, method=FEW_PATHS).exposure
    cash = run([replace(BERMUDAN, settlement="cash")], dates=dates, method=FEW_PATHS).exposure
    assert physical.expected_negative[0] == 0 < physical.expected_negative[1] < physical.expected_positive[1]
    assert cash.expected_positive == pytest.approx([physical.expected_positive[0], 0], rel=0.01)


def test_a_long_cap_and_a_short_floor_are_a_swap_on_every_path():
    terms = {"notional": 1e7, "start": "2028-03-20", "end": "3Y"}
    fixed = Leg(
        side="receive",
        rate=0.028,
        currency="EUR",
        period="6M",
        day_count="ACT/360",
        calendar="TARGET",
        **terms,
    )
    hedge = LegSwap(legs=[fixed, Leg(side="pay", index=EURIBOR, **terms)])
    alone = run([CAP], method=FEW_PATHS).cva
    hedged = run([CAP, replace(CAP, type="floor", position="short"), hedge], method=FEW_PATHS)
    assert abs(hedged.value) < 0.1
    assert hedged.cva < 2e-3 * alone


@pytest.mark.parametrize("rho", [0.0, 0.6, -0.6])
def test_wrong_way_risk_against_a_change_of_measure(rho):
    """With a small hazard rate, a default at t shifts the price's noise by rho hazard_vol t."""
    rare = market(credit={"them": replace(market().credit["them"], hazard_rate=1e-6)})
    still = {currency: RateDynamics(vol=0.0) for currency in ("EUR", "USD")}
    model = replace(MODEL, rates=still, credit={"them": HazardDynamics(hazard_vol=0.5)})
    result = run(
        [FORWARD], rare, own=None, model=replace(model, correlations={("counterparty", "USDEUR"): rho})
    )
    bought = 1.25e6 / 1.16 * rare.curve("USD-SOFR").discount(rare.today + 1825)
    sold = bought - result.value

    def exposure(time):
        forward, width = bought * math.exp(rho * 0.5 * 0.12 * time), 0.12 * math.sqrt(time)
        upper = math.log(forward / sold) / width + width / 2
        return forward * ndtr(upper) - sold * ndtr(upper - width)

    assert abs(result.cva - 0.6e-6 * quad(exposure, 0, 5)[0]) < max(
        2 * result.error_estimate.cva, 2e-4 * result.cva
    )


def test_a_moving_hazard_rate_keeps_the_survival_curve():
    links = MODEL.correlations | {("them", "EUR"): 1e-9}  # with none, it would not be simulated
    model = replace(MODEL, credit={"them": HazardDynamics(hazard_vol=0.8)}, correlations=links)
    result = run([fx_option(1825)], model=model, method=Auto(tolerance=0.005))
    assert result.cva == pytest.approx(0.6 * result.value * -math.expm1(-0.1), rel=0.006)


@pytest.mark.parametrize(
    "collateral",
    [
        None,
        CollateralAgreement(threshold=2e5, own_threshold=1e5, lag="14D"),
        CollateralAgreement(minimum_transfer=5e4, independent_amount=3e4, call_period="1M", lag="14D"),
    ],
)
def test_shares_sum_to_the_whole_and_the_increment_is_a_difference(collateral):
    terms = {"model": MODEL, "collateral": collateral, "method": MonteCarlo(paths=4096, steps=20)}
    terms |= {"funding": Funding(borrowing_spread=0.01, lending_spread=0.004), "first_to_default": True}
    whole, before = run(MIXED[:3], new_trades=MIXED[3:], **terms), run(MIXED[:3], **terms)
    for charge in ("cva", "dva", "fva"):
        total, errors = getattr(whole, charge), (whole.error_estimate, before.error_estimate)
        assert getattr(whole.shares, charge).sum() == pytest.approx(total, rel=1e-9)
        gap = getattr(whole.increment, charge) - (total - getattr(before, charge))
        assert abs(gap) < 1.5 * sum(getattr(each, charge) for each in errors)


def test_a_share_is_the_slope_in_its_trades_size():
    def cva(at, size):
        scaled = replace(MIXED[at], notional=size * MIXED[at].notional)
        return run([*MIXED[:at], scaled, *MIXED[at + 1 :]], model=MODEL, method=FEW_PATHS).cva

    shares = run(MIXED, model=MODEL, method=FEW_PATHS).shares.cva
    for at in range(4):
        assert shares[at] == pytest.approx((cva(at, 1 + 1e-6) - cva(at, 1 - 1e-6)) / 2e-6, rel=1e-3)


def test_dates_only_say_where_to_report():
    few, many = run([swap()], dates=[day(400)]), run([swap()], dates=[day(9000), day(400), day(30), day(400)])
    assert few.cva == many.cva
    assert many.exposure.expected_positive[[0, 1, 3]] == pytest.approx(
        np.array([0, 1, 1]) * few.exposure.expected_positive, rel=3e-3
    )


def test_the_reporting_currency_only_converts():
    euros = run(MIXED, model=MODEL, method=Auto(tolerance=0.005))
    dollars = run(MIXED, model=MODEL, currency="USD", method=Auto(tolerance=0.005))
    assert dollars.value == pytest.approx(1.16 * euros.value, rel=1e-9)
    assert abs(dollars.cva / 1.16 - euros.cva) < 2 * euros.error_estimate.cva


@pytest.mark.parametrize("seed", range(4))
def test_the_estimate_covers_a_much_finer_run(seed):
    draw = random.Random(seed)
    trades = [
        swap(
            index=draw.choice((EURIBOR, "EUR-ESTR")),
            side=draw.choice(("payer", "receiver")),
            fixed_rate=draw.uniform(0.015, 0.035),
            start=day(draw.randint(7, 700)),
            end=f"{draw.randint(1, 15)}Y",
        )
        for _ in range(3**seed)
    ]
    usual, fine = run(trades), run(trades, shares=False, method=MonteCarlo(paths=2**15, steps=400, seed=7))
    assert abs(usual.cva - fine.cva) < 1.5 * usual.error_estimate.cva + fine.error_estimate.cva
    assert usual.cva == pytest.approx(fine.cva, rel=0.003)


def test_potential_exposure_is_a_quantile_in_the_money_of_its_day():
    on, still = market(), {currency: RateDynamics(vol=0.0) for currency in ("EUR", "USD")}
    result = run([FORWARD], model=replace(MODEL, rates=still), dates=[day(1460)], quantile=0.99)
    sold, then = (on.curve("EUR-ESTR").discount(on.today + days) for days in (1825, 1460))
    highest = (result.value + 1e6 * sold) * math.exp(0.24 * ndtri(0.99) - 0.24**2 / 2)
    assert result.exposure.potential == pytest.approx([(highest - 1e6 * sold) / then], rel=0.01)


def test_sets_with_nothing_at_risk():
    hedged = run([swap(), swap(side="receiver")], dates=None)
    assert max(hedged.cva, hedged.dva) < 1e-6
    assert not hedged.warnings
    over = run([swap(start="2020-01-06", end="2Y"), fx_option(-5)], dates=None, model=None)
    assert (over.cva, over.value, codes(over)) == (0, 0, {"trade_matured", "trade_expired"})
