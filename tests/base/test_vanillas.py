import math

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from densiq.base import bachelier, black, gaussian

EPSILON = np.finfo(float).eps
DISTANCES = [0, 1e-9, 1e-4, 0.01, 0.3, 1, 2, 4, 9, 15.9, 16.1, 25, 36]


@pytest.fixture(autouse=True)
def many_digits():
    with mpmath.workdps(60):
        yield


def exact_black(forward, strike, deviation):
    """The time value, and vega times vol."""
    low, high = sorted(map(mpmath.mpf, (forward, strike)))
    d = mpmath.log(low / high) / deviation + mpmath.mpf(deviation) / 2
    return low * mpmath.ncdf(d) - high * mpmath.ncdf(d - deviation), low * mpmath.npdf(d) * deviation


def exact_bachelier(forward, strike, deviation):
    h = abs(mpmath.mpf(forward) - strike) / deviation
    return deviation * (mpmath.npdf(h) - h * mpmath.ncdf(-h)), deviation * mpmath.npdf(h)


def assert_exact(formula, exact, forward, strike, deviation):
    """Within a few roundings of the price or of the vol, whichever moves the answer more."""
    price, scale = map(float, exact(forward, strike, deviation))
    if price < 1e-300:
        return
    vol, allowed = deviation / 2, 24 * EPSILON * (price + scale)
    assert abs(formula.time_value(forward, strike, vol, 4.0) - price) <= allowed
    assert formula.vega(forward, strike, vol, 4.0) * vol == pytest.approx(scale, rel=1e-11, abs=0)
    assert abs(formula.implied_vol(forward, strike, price, 4.0) / vol - 1) <= allowed / scale


def test_mills_ratio():
    for z in [*np.linspace(-3, 20, 500), 1e3]:
        exact = float(mpmath.ncdf(-z) / mpmath.npdf(z))
        assert gaussian.mills_ratio(z) == pytest.approx(exact, rel=8 * EPSILON, abs=0)


@pytest.mark.parametrize("deviation", [1e-10, 1e-5, 1e-3, 0.05, 0.249, 0.251, 0.7, 1.35, 2, 4, 8, 14])
def test_black_against_mpmath(deviation):
    for distance in DISTANCES:
        for side in (-1, 1):
            assert_exact(black, exact_black, 1.3, 1.3 * math.exp(side * distance * deviation), deviation)


@pytest.mark.parametrize("deviation", [1e-10, 0.007, 1, 1e6])
def test_bachelier_against_mpmath(deviation):
    for distance in DISTANCES:
        for side in (-1, 1):
            assert_exact(bachelier, exact_bachelier, -0.002, -0.002 + side * distance * deviation, deviation)


@given(distance=st.floats(-36, 36), log_deviation=st.floats(-12, 2.3))
def test_random_points_against_mpmath(distance, log_deviation):
    deviation = math.exp(log_deviation)
    assert_exact(black, exact_black, 50.0, 50 * math.exp(distance * deviation), deviation)
    assert_exact(bachelier, exact_bachelier, 50.0, 50 + distance * deviation, deviation)


def test_prices_without_a_vol():
    prices = np.array([0, -1, math.nan, math.inf])
    assert np.isnan(bachelier.implied_vols(1.0, np.ones(4), prices, 1.0)).all()
    assert np.isnan(black.implied_vols(1.0, np.ones(4), prices, 1.0)).all()
    strikes, prices = np.array([0.5, 2, 0, -1]), np.array([0.5, 1, 0.1, 0.1])
    assert np.isnan(black.implied_vols(1.0, strikes, prices, 1.0)).all()


@pytest.mark.parametrize("formula", [black, bachelier])
def test_a_zero_vol_has_no_time_value(formula):
    strikes = np.array([0.5, 1, 2])
    assert formula.time_values(1.0, strikes, np.zeros(3), 1.0).tolist() == [0, 0, 0]
    assert [formula.vega(1.0, strike, 0.0, 1.0) for strike in strikes] == pytest.approx(
        [0, (2 * math.pi) ** -0.5, 0]
    )
