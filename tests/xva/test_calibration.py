"""Vols that are left out, against the market's own prices of options."""

from dataclasses import replace
from datetime import date

import pytest

from densiq.credit import CrossAssetModel, RateDynamics
from densiq.market import Equity, EquitySmile, FxPair, FxSmile
from densiq.trades import CapFloor, FxForward, value_portfolio
from tests.options.support import EURIBOR, cap_vols, codes, cube, valued
from tests.xva.support import FEW_PATHS, day, equity_option, fx_option, market, run, swap, swaption

FX_SMILES = [
    FxSmile(expiry=f"{years}Y", atm=0.08, risk_reversal_25=-0.015, butterfly_25=0.005) for years in (1, 3)
]
EQUITY_SMILES = [
    EquitySmile(expiry=f"{years}Y", strikes=[70, 100, 130], values=[0.28, 0.22, 0.2]) for years in (1, 3)
]
VOLS = market(
    swaptions=cube(),
    caps={EURIBOR: cap_vols()},
    fx={"EURUSD": FxPair(spot=1.16, vols=FX_SMILES)},
    equities={"ACME": Equity(currency="USD", spot=100, dividend_yield=0.02, vols=EQUITY_SMILES)},
)
DOLLAR_RATES = CrossAssetModel(
    rates={"USD": RateDynamics(vol=0.012)},
    correlations={("EUR", "USD"): 0.5, ("EURUSD", "USD"): -0.3, ("ACME", "USD"): 0.3},
)


@pytest.mark.parametrize("kind", ["normal_vol", "black_vol"])
@pytest.mark.parametrize("rate", [0.005, 0.018, 0.028, 0.05])
def test_a_swap_at_any_rate_is_its_strip_of_swaptions(kind, rate):
    on, terms = market(swaptions=cube(kind)), {"fixed_rate": rate, "start": "2026-03-20", "end": "2036-03-20"}
    resets = [date(2028, 3, 20), date(2030, 3, 20), date(2031, 3, 20), date(2034, 3, 20)]
    profile = run([swap(**terms)], on, model=None, dates=resets).exposure
    for side, exposures in (("payer", profile.expected_positive), ("receiver", profile.expected_negative)):
        strip = [valued(on, swaption(reset, side=side, **terms)).value for reset in resets]
        assert exposures == pytest.approx(strip, rel=0.005, abs=50)


@pytest.mark.parametrize(
    "option",
    [
        swaption("2029-03-16", fixed_rate=0.042),
        swaption("2029-03-16", fixed_rate=0.015, side="receiver", position="short"),
        swaption("2028-03-16", "2029-03-16", "2030-03-18", fixed_rate=0.035),
        CapFloor(type="cap", index=EURIBOR, notional=1e7, strike=0.04, end="5Y"),
        fx_option(600, 1.1),
        fx_option(600, 1.3),
        equity_option(600, strike=75),
    ],
)
def test_a_lone_option_is_repriced(option):
    trade = run([option], VOLS, model=DOLLAR_RATES, method=FEW_PATHS).trades[0]
    assert trade.market_value == pytest.approx(valued(VOLS, option, "EUR").value)
    assert trade.value == pytest.approx(trade.market_value, rel=1e-3)


def test_overnight_caps_are_repriced_with_the_variance_within_their_periods():
    on = market(caps={"EUR-ESTR": cap_vols()})
    cap = CapFloor(type="cap", index="EUR-ESTR", notional=1e7, strike=0.025, end="3Y")
    trade = run([cap], on, model=None, method=FEW_PATHS).trades[0]
    assert trade.value == pytest.approx(trade.market_value, rel=3e-3)


def test_a_forward_near_its_end_is_the_option_at_its_rate():
    option = fx_option(600, 1.1)
    forward = FxForward(date=day(604), buy=option.buy, sell=option.sell)
    result = run([forward], VOLS, model=DOLLAR_RATES, dates=[option.date])
    assert result.exposure.expected_positive[0] == pytest.approx(valued(VOLS, option, "EUR").value, rel=0.01)


def test_the_fit_is_continuous_in_the_trades_and_ignores_those_that_cancel():
    def vols(*more):
        found = run([swap(fixed_rate=0.04), *more], VOLS, model=None, method=FEW_PATHS).model.quotes
        return [quote.model_vol for quote in found[:12]]

    alone, far = vols(), swap(end="20Y", fixed_rate=0.01, notional=1e6)
    assert vols(replace(far, notional=1.0)) == pytest.approx(alone, rel=1e-5)
    assert vols(far, replace(far, side="receiver")) == pytest.approx(alone, rel=1e-4)


def test_options_that_one_vol_cannot_match_are_reported():
    options = [equity_option(600, strike=70), equity_option(600, strike=130, option_type="call")]
    result = run(options, VOLS, model=DOLLAR_RATES, method=FEW_PATHS)
    assert "model_misses_quotes" in codes(result)
    assert sum(each.market_value for each in result.trades) == pytest.approx(
        value_portfolio(VOLS, options, currency="EUR").value
    )


def test_rates_with_no_vols_follow_the_curve_only_where_no_trade_rests_on_them():
    assert "rates_on_curve" in codes(run([fx_option()], VOLS, model=None, method=FEW_PATHS))
    with pytest.raises(ValueError, match=r"model\.rates\.USD\.vol is required"):
        run([swap(index="USD-SOFR")], VOLS, model=None)
