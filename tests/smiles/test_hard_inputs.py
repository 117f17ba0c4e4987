"""Kinds of input on which SABR tools are known to fail. Each must give a law, or a clear refusal."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from densiq import Auto, Expansion, Hagan, InputError, Quotes, Sabr, Smile, calibrate, solve
from tests.support import assert_arbitrage_free

METHODS = st.sampled_from([Auto(), Auto(), Hagan(), Expansion()])
BETAS = st.sampled_from([0, 0.01, 0.3, 0.5, 0.7, 0.95, 0.999, 1])


def solved(*, forward=0.03, shift=0.0, expiry=1.0, vol=0.2, beta=0.5, rho=-0.3, nu=0.4, method):
    model = Sabr(alpha=vol * abs(forward + shift) ** (1 - beta), beta=beta, rho=rho, nu=nu)
    return solve(Smile(forward=forward, shift=shift, expiry=expiry, model=model, method=method))


@settings(max_examples=25)
@given(
    expiry=st.floats(10, 50), nu=st.floats(0.3, 1.4), rho=st.floats(-0.98, 0.5), beta=BETAS, method=METHODS
)
def test_long_expiries_where_hagans_vol_or_density_is_negative(**inputs):
    assert_arbitrage_free(solved(**inputs))


@settings(max_examples=15)
@given(
    rho=st.sampled_from([-0.999999, -0.999, 0.99, 0.999999]),
    nu=st.floats(0.05, 2),
    beta=BETAS,
    method=METHODS,
)
def test_correlation_near_one(**inputs):
    assert_arbitrage_free(solved(**inputs))


@given(nu=st.sampled_from([0, 1e-300, 1e-9, 1e-4]), vol=st.floats(1e-4, 3), beta=BETAS, method=METHODS)
def test_no_vol_of_vol(**inputs):
    assert_arbitrage_free(solved(**inputs))


@given(expiry=st.floats(1e-7, 1e-2), nu=st.floats(0, 10), beta=BETAS, method=METHODS)
def test_expiries_of_seconds_to_days(**inputs):
    assert_arbitrage_free(solved(**inputs))


@given(scale=st.sampled_from([1e-9, 1e-4, 1e6, 1e12]), beta=BETAS, method=METHODS)
def test_the_size_of_the_underlying_only_scales_the_prices(scale, **inputs):
    strikes = np.array([0.6, 1, 1.5])
    unit, scaled = solved(forward=1.0, **inputs), solved(forward=scale, **inputs)
    np.testing.assert_allclose(
        scaled.prices(scale * strikes).call / scale, unit.prices(strikes).call, rtol=1e-6
    )
    assert_arbitrage_free(scaled)


@given(forward=st.floats(-0.02, 0.0), beta=BETAS, method=METHODS)
def test_a_negative_forward_is_a_shifted_positive_one(forward, **inputs):
    strikes = np.array([-0.01, 0.02, 0.03, 0.05])
    negative, positive = solved(forward=forward, shift=0.03 - forward, **inputs), solved(**inputs)
    np.testing.assert_allclose(
        negative.prices(strikes + forward - 0.03).put, positive.prices(strikes).put, atol=1e-9
    )
    assert_arbitrage_free(negative)


@pytest.mark.parametrize("method", [Auto(), Hagan(), Expansion()])
def test_strikes_at_the_floor_and_absurdly_far_are_priced(method):
    prices = solved(shift=0.01, method=method).prices([-1e300, -0.02, -0.01, 1e6, 1e300])
    np.testing.assert_array_equal(prices.time_value[[0, 1, 2, 4]], 0)
    assert prices.call[1] == pytest.approx(0.05)
    assert np.isnan(prices.black_vol[:3]).all()
    assert not np.isinf(prices.error_estimate).any()


@given(
    kind=st.sampled_from(["black_vol", "normal_vol"]),
    vol=st.floats(0.1, 1),
    factor=st.sampled_from([100, 1e4]),
)
def test_vols_in_percent_or_basis_points_are_refused(kind, vol, factor):
    values = np.array([1.1, 1, 1.05]) * factor * (vol if kind == "black_vol" else 0.03 * vol)
    quotes = Quotes(type=kind, strikes=[0.02, 0.03, 0.04], values=values)
    with pytest.raises(InputError, match="percent"):
        calibrate(Smile(forward=0.03, expiry=2, quotes=quotes))


@pytest.mark.parametrize(
    ("inputs", "field"),
    [
        ({"nu": 1e200}, "model.nu"),
        ({"vol": 1e4}, "model.alpha"),
        ({"vol": 1e-12}, "model.alpha"),
        ({"forward": -0.01}, "forward"),
        ({"expiry": 0}, "expiry"),
    ],
)
def test_numbers_that_describe_no_law_are_named(inputs, field):
    with pytest.raises(InputError) as refusal:
        solved(**inputs, method=Auto())
    assert refusal.value.field == field
