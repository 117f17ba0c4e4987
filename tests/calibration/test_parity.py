"""Forwards from parity, on Black's prices with a known forward and discount factor."""

import math

import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given
from hypothesis import strategies as st

from densiq import InputError, implied_forward
from tests.support import black_time_value, codes

STRIKES = np.linspace(60, 140, 17)


def chain(forward=103.0, discount_factor=0.96, strikes=STRIKES):
    time_value = black_time_value(forward, strikes, 0.25, 1.0)
    calls, puts = time_value + np.maximum(forward - strikes, 0), time_value + np.maximum(strikes - forward, 0)
    return strikes, discount_factor * calls, discount_factor * puts


@given(st.floats(-2, 5), st.floats(0.3, 12), st.permutations(range(len(STRIKES))))
def test_exact_prices_in_any_order_and_of_any_size(magnitude, discount_factor, order):
    forward = 10**magnitude
    found = implied_forward(*chain(forward, discount_factor, STRIKES[order] * forward / 103))
    assert (found.forward, found.discount_factor) == pytest.approx((forward, discount_factor), rel=1e-12)
    assert not found.warnings


def test_stale_pairs_are_ignored():
    strikes, calls, puts = chain()
    calls[[2, 8, 9]] += [3.0, 0.5, 1.0]
    found = implied_forward(strikes, calls, puts)
    assert (found.forward, found.discount_factor) == pytest.approx((103, 0.96), rel=1e-12)


def test_the_standard_error_is_the_scatter_over_noisy_chains():
    (strikes, calls, puts), random = chain(), np.random.default_rng(0)
    found = [implied_forward(strikes, calls + random.uniform(0, 0.1, 17), puts + 0.05) for _ in range(300)]
    scatter = np.std([each.discount_factor for each in found])
    assert np.mean([each.discount_factor_error for each in found]) == pytest.approx(scatter, rel=0.2)
    assert np.mean([each.forward for each in found]) == pytest.approx(103, abs=2e-3)


def test_a_wide_pair_counts_less():
    strikes, calls, puts = chain(strikes=np.array([90.0, 100.0, 110.0, 120.0]))
    found = implied_forward(
        strikes, calls + np.array([0, 0.3, 0, 0]), puts, half_spreads=[0.01, 1, 0.01, 0.01]
    )
    assert found.forward == pytest.approx(103, abs=1e-4)


def test_one_pair_needs_a_discount_factor():
    pair = chain(strikes=np.array([100.0]))
    given_one, assumed = implied_forward(*pair, discount_factor=0.96), implied_forward(*pair)
    assert (given_one.forward, given_one.warnings) == (pytest.approx(103), ())
    assert (assumed.discount_factor, assumed.discount_factor_error) == (1, math.inf)
    assert codes(assumed) == {"discount_assumed"}


@pytest.mark.parametrize(("factor", "contradicts"), [(0.96, False), (0.9605, False), (0.95, True), (1, True)])
@pytest.mark.parametrize("strikes", [STRIKES, STRIKES[::8]])
def test_a_discount_factor_that_contradicts_the_slope_is_warned_of(strikes, factor, contradicts):
    found = implied_forward(*np.round(chain(strikes=strikes), 2), discount_factor=factor)
    assert found.discount_factor == factor
    assert codes(found) == ({"discounting_differs"} if contradicts else set())


@given(st.integers(2, 20), st.integers(0, 999))
def test_mids_anywhere_in_their_spreads_contradict_no_true_discount_factor(count, seed):
    strikes, *prices = chain(strikes=np.linspace(95, 110, count))
    mids = prices + np.random.default_rng(seed).uniform(-0.1, 0.1, (2, count))
    assert not implied_forward(strikes, *mids, half_spreads=[0.2] * count, discount_factor=0.96).warnings


def test_american_options_are_noticed_and_discounted_from_low_strikes():
    today, counter = ql.Settings.instance().evaluationDate, ql.Actual365Fixed()
    process = ql.BlackScholesProcess(
        ql.QuoteHandle(ql.SimpleQuote(100)),
        ql.YieldTermStructureHandle(ql.FlatForward(today, 0.04, counter)),
        ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), 0.2, counter)),
    )
    strikes, prices = np.linspace(40, 160, 49), {}
    for side in (ql.Option.Call, ql.Option.Put):
        prices[side] = []
        for strike in strikes:
            option = ql.VanillaOption(
                ql.PlainVanillaPayoff(side, strike), ql.AmericanExercise(today, today + 365)
            )
            option.setPricingEngine(ql.QdFpAmericanEngine(process))
            prices[side].append(max(option.NPV(), 0))
    assert codes(implied_forward(strikes, *prices.values())) == {"american_as_european"}
    found = implied_forward(strikes, *prices.values(), american=True)
    assert found.discount_factor == pytest.approx(math.exp(-0.04), abs=1e-3)
    assert 0.99 < found.forward / (100 * math.exp(0.04)) < 1


@pytest.mark.parametrize(
    ("change", "field"),
    [
        ({"strikes": []}, "strikes"),
        ({"strikes": [90, 100, 90]}, "strikes.2"),
        ({"calls": [12, 5]}, "calls"),
        ({"calls": [1, 15, 30]}, "calls"),
        ({"calls": [1.7e308, 0, 0], "puts": [0, 1.7e308, 1.7e308]}, "calls"),
        ({"puts": [2, math.nan, 11]}, "puts.1"),
        ({"puts": [-2, 5, 11]}, "puts.0"),
        ({"half_spreads": [0.1, 0.1, -0.1]}, "half_spreads.2"),
        ({"discount_factor": 0}, "discount_factor"),
    ],
)
def test_bad_input_is_refused_by_name(change, field):
    with pytest.raises(InputError) as refusal:
        implied_forward(**{"strikes": [90, 100, 110], "calls": [12, 5, 1], "puts": [2, 5, 11]} | change)
    assert refusal.value.field == field
