"""Prices from a characteristic function."""

from dataclasses import replace

import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.stats import poisson

from densiq.base.errors import InputError
from densiq.fourier.inversion import FourierPrices, Transform
from densiq.valuation import Average, BlackScholes, Cev, European, Fourier, Heston, Piecewise, value
from tests.exercise import peers
from tests.valuation.families import heston_call

HESTON = Heston(spot=100, variance=0.04, kappa=1.5, theta=0.04, nu=0.8, rho=-0.7, dividend=0.02)
YEAR = European(expiry=1, strikes=np.linspace(60, 140, 17))


def exact_calls(model, product, rate):
    analytic = ql.AnalyticHestonEngine
    rule = ql.FourierIntegration.expSinh(1e-13)
    engine = analytic(peers.heston_model(model, rate), analytic.AngledContour, rule, 1e-14)
    options = [peers.european(1, strike, product.expiry) for strike in product.strikes]
    for option in options:
        option.setPricingEngine(engine)
    return np.array([option.NPV() for option in options])


def black_calls(forward, strikes, variance):
    return np.array([ql.blackFormula(1, strike, forward, np.sqrt(variance)) for strike in strikes])


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    variance=st.floats(0.002, 0.5),
    kappa=st.floats(0.05, 10),
    theta=st.floats(0.005, 0.3),
    nu=st.floats(0.02, 3),
    rho=st.floats(-0.999, 0.999),
    days=st.sampled_from([1, 7, 90, 720, 10800]),
    improve=st.sampled_from([False, None]),
)
def test_heston_is_within_its_estimate(variance, kappa, theta, nu, rho, days, improve):
    model = replace(HESTON, variance=variance, kappa=kappa, theta=theta, nu=nu, rho=rho)
    distances = min(np.sqrt(variance * days / 360), 1) * np.array([-6, -2, -0.3, 0, 1, 6])
    product = European(expiry=days / 360, strikes=100 * np.exp(distances))
    result = value(model, product, rate=0.03, improve=improve)
    assert (np.abs(result.call - exact_calls(model, product, 0.03)) <= result.error_estimate + 1e-9).all()
    assert improve is None or result.error_estimate.max() < 1e-4


def test_the_default_is_projected_and_still_exact():
    result = value(HESTON, YEAR, rate=0.05, density=True)
    assert result.method == Fourier()
    assert result.certificate.arbitrage_free
    assert result.call == pytest.approx(exact_calls(HESTON, YEAR, 0.05), abs=1e-5)
    x, density = result.density.x, result.density.density
    assert np.trapezoid(x * density, x) == pytest.approx(100 * np.exp(0.03), rel=1e-3)


@pytest.mark.parametrize(("kappa", "nu"), [(0, 0), (2, 0), (2, 1e-9), (1e-12, 1e-9)])
def test_without_vol_of_vol_only_the_mean_variance_counts(kappa, nu):
    model = replace(HESTON, theta=0.09, kappa=kappa, nu=nu, dividend=0)
    variance = 0.09 - 0.05 * (-np.expm1(-kappa) / kappa if kappa else 1)
    found = value(model, YEAR, improve=False).call
    assert found == pytest.approx(black_calls(100, YEAR.strikes, variance), abs=2e-8)


@pytest.mark.parametrize("rho", [-1, -0.5, 0.95])
def test_piecewise_parameters_solve_the_riccati_equation(rho):
    times = [0.0, 3.0, 3.5, 9.0, 12.0]
    rows = np.array([[0.1, 0.04, 3.0], [4.0, 0.2, 0.0], [0.5, 0.01, 2.0], [0.0, 0.09, 0.05]])
    kappa, theta, nu = (Piecewise(times=times[1:-1], values=column) for column in rows.T)
    u = np.array([0, 0.3, 2, 7, 20.0])
    z, state = 0.5 + 1j * u, np.zeros(2 * len(u), complex)

    def slopes(_, state, kappa, theta, nu):
        d = state[: len(u)]
        return np.r_[(z * z - z) / 2 - (kappa - rho * nu * z) * d + (nu * d) ** 2 / 2, kappa * theta * d]

    for span, row in zip(np.diff(times)[::-1], rows[::-1], strict=True):
        state = solve_ivp(slopes, (0, span), state, "DOP853", args=row, rtol=1e-11, atol=1e-12).y[:, -1]
    transform = replace(HESTON, kappa=kappa, theta=theta, nu=nu, rho=rho).transform(0.0, 12.0)
    assert transform.exponent(u) == pytest.approx(0.04 * state[: len(u)] + state[len(u) :], rel=1e-8)


def test_black_scholes_takes_piecewise_vols_and_dividends():
    vol, dividend = Piecewise(times=[0.5, 2], values=[0.1, 0.3, 9]), Piecewise(times=[0.25], values=[0.08, 0])
    result = value(BlackScholes(spot=100, vol=vol, dividend=dividend), YEAR, improve=False)
    assert result.call == pytest.approx(black_calls(100 * np.exp(-0.02), YEAR.strikes, 0.05), abs=1e-11)


@pytest.mark.parametrize(("variance", "jumps"), [(0.04, 1.0), (1e-5, 1e-4)])
def test_jumps_multiply_in_even_far_beyond_the_diffusion(variance, jumps):
    mean, spread, strikes = -0.5, 0.05**2, np.array([40, 70, 99, 100, 120.0])
    growth = np.exp(mean + spread / 2)

    def exponent(u):
        z = 0.5 + 1j * u
        return variance * (z * z - z) / 2 + jumps * (
            np.exp(mean * z + spread * z * z / 2) - 1 - z * (growth - 1)
        )

    values, errors = FourierPrices(Transform(100.0, exponent)).time_value_and_error(strikes)
    forward = 100 * np.exp(-jumps * (growth - 1))
    merton = sum(
        poisson.pmf(n, jumps) * black_calls(forward * growth**n, strikes, variance + n * spread)
        for n in range(25)
    )
    assert (np.abs(values + np.maximum(100 - strikes, 0) - merton) <= errors + 1e-12).all()
    assert errors.max() < 1e-6


def test_far_strikes_keep_their_bounds():
    result = value(HESTON, European(expiry=1, strikes=[-5, 0, 1e-9, 1e9]), rate=0.02, improve=False)
    assert result.put[:3] == pytest.approx(0, abs=1e-10)
    assert 0 <= result.call[3] <= result.error_estimate[3] < 1e-5


@pytest.mark.parametrize(
    ("field", "model", "product"),
    [
        ("method.type", Cev(spot=100, vol=2, beta=0.5), YEAR),
        ("method.type", HESTON, replace(YEAR, underlying="v")),
        ("method.type", HESTON, Average(expiry=1, strikes=[100])),
        ("model.rho", replace(HESTON, rho=1.1), YEAR),
        ("model.nu", replace(HESTON, nu=-1), YEAR),
        ("model", replace(HESTON, nu=1e200), YEAR),
    ],
)
def test_refusals(field, model, product):
    with pytest.raises(InputError) as caught:
        value(model, product, method=Fourier())
    assert caught.value.field == field


@pytest.mark.parametrize("expiry", [0.02, 1, 10])
def test_prices_are_free_of_arbitrage_without_a_model_of_the_tails(monkeypatch, expiry):
    monkeypatch.delattr("densiq.valuation.improving.shape_like")
    own = {"variance": 0.04, "kappa": 1.5, "theta": 0.04, "nu": 0.8, "rho": -0.7}
    strikes, exact = np.linspace(1, 400, 400), heston_call(100, expiry, **own)
    result = value(Heston(spot=100, **own), European(expiry=expiry, strikes=strikes))
    assert result.certificate.arbitrage_free
    assert np.diff(result.call, 2).min() > -1e-12
    # The reference's quadrature cannot follow its waves much further from the money.
    near = np.flatnonzero(np.abs(np.log(strikes / 100)) < 20 * (0.04 * expiry) ** 0.5)[::10]
    assert result.call[near] == pytest.approx(list(map(exact, strikes[near])), abs=1e-6 * exact(100))
