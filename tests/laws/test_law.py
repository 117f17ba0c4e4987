import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

from densiq import InputError, Law
from densiq.laws import integrals
from tests.support import black_time_value

# A quarter of the mass at 0, and the rest in a triangle on [0, 4] that peaks at 1.
TRIANGLE = stats.triang(0.25, scale=4)
X = np.array([0, 0.4, 1, 2.5, 4])
LAW = Law(X, np.concatenate([[0.25], 0.75 * TRIANGLE.pdf(X)]), 0.75 * TRIANGLE.mean())


@pytest.mark.parametrize("strike", [-1, 0, 0.3, 1, 1.25, 3.9, 4, 7])
def test_prices_are_the_integrals_of_the_density(strike):
    call = 0.75 * integrate.quad(lambda z: max(z - strike, 0) * TRIANGLE.pdf(z), 0, 4, points=[1, strike])[0]
    call += 0.25 * max(-strike, 0)
    assert LAW.call(strike)[0] == pytest.approx(call, abs=1e-13)
    assert LAW.put(strike)[0] == pytest.approx(call - LAW.forward + strike, abs=1e-13)
    cdf = 0.25 * (strike >= 0) + 0.75 * TRIANGLE.cdf(strike)
    assert LAW.cdf(strike)[0] == pytest.approx(cdf, abs=1e-15)
    assert LAW.digital(strike)[0] == pytest.approx(1 - cdf, abs=1e-15)


@given(st.floats(0, 1))
def test_quantiles_invert_the_distribution_function(level):
    assert LAW.quantile(level)[0] == pytest.approx(TRIANGLE.ppf(max(level - 0.25, 0) / 0.75), abs=1e-7)


def test_a_level_outside_the_unit_interval_is_refused():
    with pytest.raises(InputError, match=r"levels\.1 must lie between 0 and 1, got 95"):
        LAW.quantile([0.5, 95])


def test_a_density_read_from_prices_converges_at_fourth_order():
    strikes, errors = np.linspace(60, 160, 41) + 0.123, []
    for count in (61, 121, 241):
        x = 100 * np.exp(np.linspace(-1.6, 1.6, count))
        law = Law(
            x, integrals.ordinates_from_prices(x, black_time_value(100, x, 0.2, 1), 100.0, False), 100.0
        )
        errors.append(np.abs(law.time_value(strikes) - black_time_value(100, strikes, 0.2, 1)).max())
    assert np.log2(np.divide(errors[:-1], errors[1:])).min() > 3.7
