"""Fixings, cash dividends and jumps in a simulation."""

import math
from dataclasses import replace

import numpy as np
import pytest

from densiq.base.errors import InputError
from densiq.valuation import (
    American,
    Auto,
    Average,
    AverageStrike,
    Barrier,
    Basket,
    BlackScholes,
    CashDividends,
    Cev,
    European,
    Jumps,
    MonteCarlo,
    Spread,
    value,
)
from densiq_service.operations import OPERATIONS, encode
from tests.valuation.shock_families import SHOCK_FAMILIES, SIMULATED, black, by_count, merton
from tests.valuation.test_shocks import (
    DIVIDENDS,
    HESTON,
    JUMPS,
    MERTON,
    RATE,
    STOCK,
    TERMS,
    assert_within,
    codes,
)

ROUGHLY, PATHS = Auto(tolerance=0.01), MonteCarlo(tolerance=0.01)
ROOT = Cev(spot=100, vol=2.5, beta=0.5)


@pytest.mark.parametrize("draw", range(4))
@pytest.mark.parametrize("name", SIMULATED)
def test_random_cases_lie_within_their_estimates_and_the_tolerance(name, draw):
    case = SHOCK_FAMILIES[name](np.random.default_rng([7, draw]))
    result = value(case.model, case.product, rate=case.rate, method=ROUGHLY)
    assert_within(result, case.prices)
    assert result.error_estimate.max() < 0.011 * case.at_the_money


@pytest.mark.parametrize(
    "model",
    [
        replace(HESTON, jumps=JUMPS, cash_dividends=DIVIDENDS),
        replace(ROOT, cash_dividends=CashDividends(times=[0.5, 1], amounts=[70, 5])),
        replace(ROOT, jumps=JUMPS),
        Cev(spot=100, vol=30, beta=0, cash_dividends=CashDividends(times=[0.5], amounts=[90])),
    ],
    ids=["both", "wiped out", "local vol", "negative"],
)
def test_one_fixing_at_expiry_is_the_european_option_of_the_other_methods(model):
    terms = {"expiry": 1, "strikes": [10, 30, 100]}
    european = value(model, European(**terms), rate=RATE)
    result = value(model, Average(**terms, fixings=[1]), rate=RATE, method=ROUGHLY)
    assert (european.standard_error, result.method.name) == (None, "monte_carlo")
    assert_within(result, [european.call, european.put], slack=european.error_estimate)


@pytest.mark.parametrize("product", [Average(**TERMS), AverageStrike(expiry=1, fixings=np.arange(13) / 12)])
def test_averages_agree_with_plain_exact_paths(product):
    """The trapezoid rule on 48 dates, with each dividend counted for half, is within 1e-3 of the integral."""
    random, paths, step = np.random.default_rng(3), 100_000, 1 / 48
    spots, paid = np.full((49, paths), 100.0), np.zeros((49, 1))
    paid[[12, 36], 0] = DIVIDENDS.amounts
    for date in range(1, 49):
        counts = random.poisson(JUMPS.intensity * step, paths)
        means = (RATE - JUMPS.compensator - 0.25**2 / 2) * step + counts * JUMPS.mean
        moves = random.normal(means, np.sqrt(0.25**2 * step + counts * JUMPS.vol**2))
        spots[date] = spots[date - 1] * np.exp(moves) - paid[date]
    finals = np.trapezoid(spots + paid / 2, dx=step, axis=0)
    if product.fixings is not None:
        finals = spots[-1] - spots[::4].mean(axis=0)
    gains = math.exp(-RATE) * (finals - product.strikes[:, None])
    payoffs = np.maximum([gains, -gains], 0)
    result = value(replace(MERTON, cash_dividends=DIVIDENDS), product, rate=RATE, method=ROUGHLY)
    assert_within(result, payoffs.mean(axis=-1), slack=3 * payoffs.std(axis=-1) / math.sqrt(paths))


def test_a_formula_reads_the_price_with_its_jumps():
    """Given their number, the square of the price is lognormal."""
    strikes, variance = np.array([80.0, 110.0]), 0.25**2
    prices = sum(
        chance
        * black(100 * math.exp(2 * mean + 2 * added + variance), strikes, 2 * math.sqrt(variance + added))
        for chance, mean, added in by_count(JUMPS, 1)
    )
    assert_within(
        value(MERTON, European(expiry=1, strikes=strikes, underlying="S^2 / 100"), method=PATHS), prices
    )


def test_a_rare_crash_is_met():
    model = replace(STOCK, jumps=Jumps(intensity=2e-4, mean=-2, vol=0.1))
    result = value(model, Average(expiry=1, strikes=[40], fixings=[1]), method=ROUGHLY, improve=False)
    assert result.put == pytest.approx(merton(model, 0, 1, result.strikes)[1], rel=0.1)


def test_greeks_hold_the_jumps_fixed():
    exact = value(MERTON, European(**TERMS), rate=RATE, greeks=True)
    result = value(MERTON, Average(**TERMS, fixings=[1]), rate=RATE, method=ROUGHLY, greeks=True)
    assert "greeks_inaccurate" in codes(result)  # so few paths leave gamma out by up to 6%
    assert_within(result.gamma, [exact.gamma.call, exact.gamma.put])
    for greek, share in (("delta", 0.01), ("vega", 0.02)):
        found, wanted = getattr(result, greek), getattr(exact, greek)
        assert_within(found, [wanted.call, wanted.put])
        assert found.call == pytest.approx(wanted.call, rel=share)


def test_a_kinked_underlying_is_averaged_on_its_fixings():
    """A call struck at zero pays the mean of the fixings, each of which is an option."""
    pair, times = BlackScholes(spot=[100, 100], vol=[0.3, 0.4]), np.array([0.5, 1])
    product = Average(expiry=1, strikes=[0], fixings=times, underlying="max(S1, S2)")
    mean = 100 + black(100, 100, 0.5 * np.sqrt(times))[0].mean()
    assert_within(value(pair, product, method=ROUGHLY), [[mean], [0]])


@pytest.mark.parametrize(
    "model", [replace(ROOT, jumps=JUMPS, cash_dividends=DIVIDENDS), replace(ROOT, beta=0, jumps=JUMPS)]
)
def test_jumps_that_have_no_meaning_are_refused(model):
    with pytest.raises(InputError, match=r"model\.jumps"):
        value(model, Average(**TERMS))


def test_an_exchange_of_jumping_assets_is_a_poisson_sum_of_margrabes():
    other = Jumps(intensity=3, mean=0.05, vol=0.02)
    pair = BlackScholes(spot=[100, 95], vol=[0.2, 0.3], correlation=0.4, jumps=[JUMPS, other])
    call = sum(
        chance
        * its_chance
        * black(
            100 * math.exp(mean + added / 2),
            95 * math.exp(its_mean + its_added / 2),
            math.sqrt(0.082 + added + its_added),
        )[0]
        for chance, mean, added in by_count(JUMPS, 1)
        for its_chance, its_mean, its_added in by_count(other, 1)
    )
    assert_within(value(pair, Spread(expiry=1, strikes=[0]), method=ROUGHLY), [[call], [call - 5]])


def test_each_asset_of_a_basket_pays_its_own_dividends():
    """Twins that pay in proportion add up to one stock. The third asset has no weight."""
    shares = [CashDividends(times=DIVIDENDS.times, amounts=share * DIVIDENDS.amounts) for share in (0.3, 0.7)]
    three = BlackScholes(spot=[30, 70, 9], vol=0.25, correlation=1, cash_dividends=[*shares, None])
    whole = value(replace(STOCK, cash_dividends=DIVIDENDS), European(**TERMS), rate=RATE)
    result = value(three, Basket(**TERMS, weights=[1, 1, 0]), rate=RATE, method=ROUGHLY)
    assert_within(result, [whole.call, whole.put], slack=whole.error_estimate)


@pytest.mark.parametrize(
    "product", [American(**TERMS, underlying="S1"), Barrier(**TERMS, lower=90, underlying="S1")]
)
def test_the_mesh_refuses_the_shocks_of_several_assets(product):
    with pytest.raises(InputError, match=r"model\.jumps"):
        value(BlackScholes(spot=[100, 95], vol=0.2, jumps=[None, JUMPS]), product)


def test_a_request_lists_the_shocks_by_asset():
    operation = next(each for each in OPERATIONS if each.path == "/v1/valuations")
    paid = [None, {"times": [0.5], "amounts": [4]}]
    model = {"type": "black_scholes", "spot": [50, 50], "vol": 0, "cash_dividends": paid}
    reply = operation.answer(encode({"model": model, "product": {"type": "basket", **TERMS}}))
    assert reply["call"] == pytest.approx([6, 0, 0])
