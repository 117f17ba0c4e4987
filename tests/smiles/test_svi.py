"""SVI through the same pipeline as SABR, against its formula written out here and QuantLib's."""

from dataclasses import replace

import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize

from densiq import Expansion, InputError, Quotes, Smile, Svi, calibrate, solve
from densiq.products import Digital, greeks, price
from densiq.surfaces import solve_surface
from tests.support import assert_arbitrage_free, black_time_value, codes

EQUITY = {"a": 0.012, "b": 0.09, "rho": -0.6, "m": 0.03, "sigma": 0.15}
# Vogt's parameters, whose density is negative around k = 0.9 (Gatheral and Jacquier, 2014, example 3.1).
VOGT = {"a": -0.041, "b": 0.1331, "rho": 0.306, "m": 0.3586, "sigma": 0.4153}
STRIKES = np.linspace(60, 140, 11)


def vols(strikes, expiry=0.5, forward=100.0, **changes):
    a, b, rho, m, sigma = (EQUITY | changes).values()
    k = np.log(strikes / forward) - m
    return np.sqrt((a + b * (rho * k + np.sqrt(k * k + sigma * sigma))) / expiry)


def calls(forward=100.0, expiry=0.5, factor=1.0, **changes):
    quoted = factor * vols(STRIKES, forward=forward, **changes)
    return black_time_value(forward, STRIKES, quoted, expiry) + np.maximum(forward - STRIKES, 0)


def smile(model=None, values=None, strikes=STRIKES, expiry=0.5, **options):
    quotes = None if values is None else Quotes(type="black_vol", strikes=strikes, values=values, **options)
    return Smile(forward=100, expiry=expiry, model=model or Svi(**EQUITY), quotes=quotes)


def test_prices_are_quantlibs():
    section = ql.SviSmileSection(0.5, 100, [EQUITY[name] for name in ("a", "b", "sigma", "rho", "m")])
    solution = solve(smile())
    prices = solution.prices(STRIKES)
    assert prices.call == pytest.approx([section.optionPrice(k) for k in STRIKES], abs=2e-6)
    assert prices.error_estimate.max() < 1e-6
    assert not prices.warnings
    assert_arbitrage_free(solution)


@given(
    width=st.floats(0.005, 1.2),
    slope=st.floats(0, 0.5),
    rho=st.floats(-0.9, 0.9),
    m=st.floats(-0.5, 0.5),
    sigma=st.floats(0.5, 3),
    shift=st.sampled_from([0.0, 30.0]),
)
def test_any_parameters_give_a_law_whose_error_is_known(width, slope, rho, m, sigma, shift):
    given = {"a": width**2, "b": slope * width, "rho": rho, "m": m * width, "sigma": sigma * width}
    solution = solve(Smile(forward=100 - shift, expiry=2, shift=shift, model=Svi(**given)))
    assert_arbitrage_free(solution)
    strikes = 100 * np.exp(width * np.linspace(-3, 3, 9))
    prices = solution.prices(strikes - shift)
    errors = np.abs(prices.black_vol / vols(strikes, 2, **given) - 1)
    assert (errors <= 2 * prices.error_estimate + 1e-9).all()
    assert errors.max() < 1e-4


def test_butterfly_arbitrage_is_removed_and_reported():
    raw = Smile(forward=1, expiry=1, model=Svi(**VOGT), improve=False)
    assert not solve(raw).certificate.arbitrage_free
    solution = solve(Smile(forward=1, expiry=1, model=Svi(**VOGT)))
    assert_arbitrage_free(solution)
    strikes = np.array([0.7, 1.0, 1.3])
    assert solution.prices(strikes).black_vol == pytest.approx(vols(strikes, 1, 1, **VOGT), rel=1e-3)
    assert "tolerance_exceeded" in codes(solution.prices([3.0]))


# The variance all but vanishes at k = 0.23, and rises again: the formula's density revives beyond a gap.
GAPPED = {"a": -0.00807, "b": 0.09115, "rho": -0.1156, "m": 0.2217, "sigma": 0.09094}


def test_quotes_are_repriced_from_a_model_whose_density_has_a_gap():
    strikes = np.linspace(98, 100, 9)
    quoted = 1.001 * vols(strikes, **GAPPED)
    solution = solve(smile(Svi(**GAPPED), quoted, strikes, tolerance=0))
    assert solution.prices(strikes).black_vol == pytest.approx(quoted, rel=1e-5)
    assert_arbitrage_free(solution)


@pytest.mark.parametrize("far", [50.0, 30.0])
def test_a_price_that_is_cut_off_beyond_a_gap_is_warned_of(far):
    kinked = {"a": 0.001, "b": 0.166, "rho": -0.05, "m": -0.146, "sigma": 0.005}
    given = smile(Svi(**kinked))
    assert not solve(replace(given, improve=False)).certificate.arbitrage_free
    strike = np.array([far])
    assert black_time_value(100, strike, vols(strike, **kinked), 0.5)[0] > 0.005
    prices = solve(given).prices(strike)
    assert prices.put[0] < 1e-100  # next to nothing at 50, and beyond the grid at 30
    assert "tolerance_exceeded" in codes(prices)


@pytest.mark.parametrize(
    "changes", [{"b": 1.25}, {"rho": -0.999999}, {"a": 25, "b": 0}, {"a": 8, "b": 2, "rho": 0, "sigma": 2}]
)
def test_greeks_exist_on_the_bounds(changes):
    found = greeks(smile(Svi(**EQUITY | changes)), STRIKES)
    assert np.isfinite([found.call_delta, found.gamma, found.vega, found.theta]).all()


@pytest.mark.parametrize("fixed", [(), ("a",), ("b", "rho"), ("m", "sigma"), tuple(EQUITY)])
def test_recovers_its_parameters(fixed):
    result = calibrate(smile(Svi(**{name: EQUITY[name] for name in fixed}), vols(STRIKES)))
    assert {name: getattr(result.model, name) for name in EQUITY} == pytest.approx(EQUITY, rel=1e-5)
    assert result.fit.converged
    assert not result.warnings


def test_noisy_quotes_are_matched_at_the_money_and_repriced():
    noisy = vols(STRIKES) * (1 + 0.002 * np.random.default_rng(0).standard_normal(len(STRIKES)))
    solution = solve(smile(Svi(), noisy, match_atm=True, tolerance=0))
    assert solution.fit.residuals[5] == pytest.approx(0, abs=1e-14)
    assert solution.prices(STRIKES).black_vol == pytest.approx(noisy, rel=1e-5)


def test_too_few_quotes_are_said_to_leave_parameters_open():
    result = calibrate(smile(Svi(), vols(STRIKES[4:7]), STRIKES[4:7]))
    assert result.fit.rms_error < 1e-8
    assert "parameters_undetermined" in codes(result)


@given(values=st.lists(st.floats(0.01, 2), min_size=11, max_size=11), expiry=st.floats(0.01, 5))
def test_any_quotes_give_a_valid_model(values, expiry):
    model = calibrate(smile(Svi(), values, expiry=expiry)).model
    assert model.a + model.b * model.sigma * np.sqrt(1 - model.rho**2) > 0
    assert model.b * (1 + abs(model.rho)) <= 2


def least_error_by_slsqp(strikes, values, expiry, start):
    """The rms error in vol of SciPy's fit under the same two limits, stated as constraints."""

    def squares(point):
        return 1e4 * np.mean((vols(strikes, expiry, **dict(zip(EQUITY, point, strict=True))) - values) ** 2)

    def limits(point):
        a, b, rho, _, sigma = point
        return [
            1.9 - b * (1 + abs(rho)),
            a + b * sigma * np.sqrt(1 - rho**2) - 0.01 * values.min() ** 2 * expiry,
        ]

    width = values[np.abs(strikes - 100).argmin()] * np.sqrt(expiry)
    bounds = [(None, None), (0, 2), (-0.999, 0.999), (-10 * width, 10 * width), (0.05 * width, 50 * width)]
    with np.errstate(invalid="ignore"):
        best = minimize(
            squares,
            start,
            method="SLSQP",
            bounds=bounds,
            constraints={"type": "ineq", "fun": limits},
            tol=1e-14,
        )
    return np.sqrt(best.fun / 1e4)


@pytest.mark.parametrize(
    ("k", "expiry", "curve"),
    [
        (
            np.linspace(-0.6, -0.05, 18),
            0.5,
            lambda k: 0.17 - 0.55 * k - 0.1 * k**2,
        ),  # puts alone, and concave
        (
            np.linspace(-1.2, 0.6, 19),
            25,
            lambda k: 0.13 - 0.05 * k + 0.04 * k**2 - 0.004 * k**3,
        ),  # a steep wing
    ],
)
def test_a_fit_that_ends_on_the_edge_of_valid_smiles_converges_and_says_so(k, expiry, curve):
    strikes, values = 100 * np.exp(k), curve(k)
    result = calibrate(smile(Svi(), values, strikes, expiry, tolerance=0))
    assert result.fit.converged
    assert "b" in result.fit.bounds_hit
    found = [getattr(result.model, name) for name in EQUITY]
    assert np.sqrt(np.mean(result.fit.residuals**2)) < 1.001 * least_error_by_slsqp(
        strikes, values, expiry, found
    )


def test_a_smile_that_is_nearly_straight_converges():
    strikes = 100 * np.exp(np.linspace(-0.04, 0.03, 15))
    values = np.array([ql.sabrVolatility(k, 100, 1 / 365, 0.32, 1, 4, -0.75) for k in strikes]).round(4)
    fit = calibrate(smile(Svi(), values, strikes, 1 / 365)).fit
    assert fit.converged
    assert np.abs(fit.residuals).max() < 1e-4  # the last digit


def test_greeks_are_the_formulas_differences():
    def slope(price_at, step):
        return (price_at(step) - price_at(-step)) / (2 * step)

    found = greeks(smile(), STRIKES)
    assert found.call_delta == pytest.approx(slope(lambda h: calls(forward=100 + h), 1e-3), abs=1e-3)
    gamma = (calls(forward=100.01) - 2 * calls() + calls(forward=99.99)) / 1e-4
    assert found.gamma == pytest.approx(gamma, abs=1e-4)
    atm = vols(np.array(100.0))
    assert found.vega == pytest.approx(slope(lambda h: calls(factor=1 + h / atm), 1e-5), rel=1e-4)
    assert found.theta == pytest.approx(-slope(lambda h: calls(expiry=0.5 + h), 1e-5), rel=1e-4)
    assert found.rho == pytest.approx(slope(lambda h: calls(rho=-0.6 + h), 1e-5), abs=1e-4)
    assert np.isnan([found.nu, found.call_bartlett_delta]).all()


def test_a_quote_moves_its_own_price_by_its_vega():
    quoted = vols(STRIKES)
    found = greeks(smile(Svi(), quoted, tolerance=0), STRIKES, by_quote=True).by_quote
    up, down = (black_time_value(100, STRIKES, quoted + h, 0.5) for h in (1e-6, -1e-6))
    assert found == pytest.approx(np.diag(up - down) / 2e-6, abs=0.02)


def test_a_digital_is_the_slope_of_the_calls():
    strikes = np.array([109.99, 110.01])
    wanted = -np.diff(black_time_value(100, strikes, vols(strikes), 0.5))[0] / 0.02
    assert price(smile(), [Digital(strike=110)]).values[0] == pytest.approx(wanted, abs=1e-6)


def test_a_surface_of_crossing_slices_is_repaired():
    later = Svi(**EQUITY | {"a": 0.02, "b": 0.05})
    surface = solve_surface([smile(), smile(later, expiry=1)], underlying="index")
    assert "calendar_adjusted" in codes(surface.results[1])
    assert surface.underlyings["index"].certificate.arbitrage_free
    early, late = (result.prices(STRIKES).call for result in surface.results)
    between = surface.underlyings["index"].at(0.75).prices(STRIKES).call
    assert (early - 1e-9 <= between).all()
    assert (between <= late + 1e-9).all()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"model": Svi(**EQUITY | {"a": -0.1})}, r"^model\.a plus .* must be positive"),
        ({"model": Svi(**EQUITY | {"b": 1.5})}, r"^model\.b times .* got 2\.4"),
        ({"model": Svi(a=0.01)}, r"^model\.b must be given"),
        ({"method": Expansion()}, r"^method\.type must be one of 'auto' for an SVI smile, got 'expansion'"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(InputError, match=message):
        solve(Smile(**{"forward": 100, "expiry": 1, "model": Svi(**EQUITY)} | changes))
