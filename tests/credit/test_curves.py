import math

import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import gammainc

from densiq.base.errors import InputError
from densiq.credit.curves import DiscountCurve, HazardCurve
from densiq.credit.parties import Cds, Party

RATE = 0.03
FLAT = DiscountCurve(times=[30], discount_factors=[math.exp(-30 * RATE)])


def bootstrap(tenors, spreads, recovery=0.4):
    return Cds(tenors=tenors, spreads=spreads).bootstrap(recovery=recovery, discount_curve=FLAT)


def test_discount_factors_are_log_linear_and_continue_at_the_last_forward_rate():
    curve = DiscountCurve(times=[3, 0, 1], discount_factors=[0.9, 1, 1.01])
    expected = [1, math.sqrt(1.01), 1.01, math.sqrt(1.01 * 0.9), 0.9, 0.9 * 0.9 / 1.01]
    assert curve(np.array([0, 0.5, 1, 2, 3, 5])) == pytest.approx(expected, rel=1e-13)
    assert curve.notices(3) == []
    assert [notice.code for notice in curve.notices(5)] == ["discount_curve_extrapolated"]


@pytest.mark.parametrize(
    ("times", "factors", "field"),
    [
        ([], [], "times"),
        ([0], [1], "times"),
        ([1, 2], [0.9], "discount_factors"),
        ([1, 2, 1], [0.9, 0.8, 0.9], "times.2"),
        ([-1], [0.9], "times.0"),
        ([365], [0.9], "times.0"),
        ([1], [0], "discount_factors.0"),
        ([0, 1], [0.99, 0.9], "discount_factors.0"),
        ([5], [85], "discount_factors.0"),
        ([1.01, 1], [0.1, 0.9], "discount_factors.0"),
    ],
)
def test_a_bad_discount_curve_names_its_entry(times, factors, field):
    with pytest.raises(InputError) as refusal:
        DiscountCurve(times=times, discount_factors=factors)
    assert refusal.value.field == field


@given(hazard=st.floats(1e-6, 1e4), end=st.floats(1e-3, 150))
def test_the_default_rule_integrates_a_square_root_at_any_hazard_rate(hazard, end):
    curve = HazardCurve(times=np.array([1.0]), hazard_rates=np.array([hazard]))
    times, weights = curve.default_rule(np.array([0, end]))
    assert weights.sum() == pytest.approx(-math.expm1(-hazard * end), rel=1e-8)
    exact = math.gamma(1.5) * gammainc(1.5, hazard * end) / math.sqrt(hazard)
    assert weights @ np.sqrt(times) == pytest.approx(exact, rel=1e-8)


def test_the_two_ways_to_default_first_add_up():
    one = HazardCurve(times=np.array([1.0, 2.0]), hazard_rates=np.array([0.0, 0.7]))
    other = HazardCurve(times=np.array([0.3, 4.0, 9.0]), hazard_rates=np.array([0.2, 0.05, 1.5]))
    breaks = np.array([0.0, 5.0])
    either = one.default_rule(breaks, other)[1].sum() + other.default_rule(breaks, one)[1].sum()
    assert either == pytest.approx(1 - math.exp(-(0.7 * 4 + 0.2 * 0.3 + 0.05 * 3.7 + 1.5)), rel=1e-9)


def quantlib_par_spread(curve, tenor, recovery):
    """Years of 360 days make every quarter exactly 90 days."""
    today, days = ql.Date(1, 1, 2020), ql.Actual360()
    ql.Settings.instance().evaluationDate = today
    pillars = [today, *(today + round(360 * time) for time in curve.times)]
    hazards = ql.HazardRateCurve(pillars, [curve.hazard_rates[0], *curve.hazard_rates], days)
    dates = [today + 90 * quarter for quarter in range(round(4 * tenor) + 1)]
    swap = ql.CreditDefaultSwap(ql.Protection.Buyer, 1.0, 0.01, ql.Schedule(dates), ql.Unadjusted, days)
    swap.setPricingEngine(
        ql.IntegralCdsEngine(
            ql.Period(1, ql.Days),
            ql.DefaultProbabilityTermStructureHandle(hazards),
            recovery,
            ql.YieldTermStructureHandle(ql.FlatForward(today, RATE, days)),
        )
    )
    return -0.01 * swap.defaultLegNPV() / swap.couponLegNPV()


@pytest.mark.parametrize(
    ("tenors", "spreads", "recovery"),
    [
        ([1, 3, 5, 10], [0.005, 0.009, 0.012, 0.014], 0.4),
        ([3, 0.5, 2, 1], [0.2816, 0.1214, 0.2471, 0.1769], 0.6),
        ([1, 2, 5], [0.3, 0.22, 0.15], 0.25),
    ],
)
def test_quantlib_prices_the_bootstrapped_swaps_at_par(tenors, spreads, recovery):
    curve = bootstrap(tenors, spreads, recovery)
    # QuantLib moves each default to the end of its day, which is worth half a day of hazard and interest.
    half_a_day = (curve.hazard_rates.max() + RATE) / 720
    got = [quantlib_par_spread(curve, tenor, recovery) for tenor in tenors]
    assert got == pytest.approx(spreads, rel=half_a_day)


@given(spread=st.floats(0, 5), recovery=st.floats(0, 0.95), tenor=st.floats(0.01, 30))
def test_without_interest_the_hazard_rate_is_the_spread_over_the_loss(spread, recovery, tenor):
    no_interest = DiscountCurve(times=[1], discount_factors=[1])
    curve = Cds(tenors=[tenor], spreads=[spread]).bootstrap(recovery=recovery, discount_curve=no_interest)
    assert curve.hazard_rates[0] == pytest.approx(spread / (1 - recovery), rel=1e-8, abs=1e-10)


def test_a_distressed_unsorted_curve_has_hazards_above_one():
    curve = bootstrap([3, 0.5, 2, 1], [0.2816, 0.1214, 0.2471, 0.1769], recovery=0.6)
    assert curve.times.tolist() == [0.5, 1, 2, 3]
    assert curve.hazard_rates.max() > 1


@pytest.mark.parametrize(
    ("spreads", "words"),
    [([0.001, 0.05], "negative hazard rate at the 5-year"), ([2, 0.01], "no hazard rate at the 5-year")],
)
def test_an_impossible_spread_names_its_pillar_as_sent(spreads, words):
    party = Party(recovery=0.4, cds=Cds(tenors=[5, 1], spreads=spreads))
    with pytest.raises(InputError, match=words) as refusal:
        party.hazard_curve(FLAT, until=5)
    assert refusal.value.field == "cds.spreads.0"


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"recovery": 0.4}, "neither"),
        ({"recovery": 0.4, "hazard_rate": 0.1, "cds": Cds(tenors=[1], spreads=[0.01])}, "both"),
        ({"recovery": 40, "hazard_rate": 0.1}, "recovery"),
        ({"recovery": 0.4, "hazard_rate": -0.1}, "hazard_rate"),
        ({"recovery": 1, "cds": Cds(tenors=[1], spreads=[0.01])}, "recovery"),
    ],
)
def test_a_bad_party_is_refused(arguments, words):
    with pytest.raises(InputError, match=words):
        Party(**arguments)


def test_spreads_in_basis_points_are_refused():
    with pytest.raises(InputError, match="basis points"):
        Cds(tenors=[5], spreads=[95])
