"""Known parameters come back from their own prices, whichever method finishes the search."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from densiq import Quotes
from densiq.base import black
from densiq.fitting import QuotedExpiry, calibrate_model
from densiq.valuation import (
    BlackScholes,
    CashDividends,
    Cev,
    Heston,
    Jumps,
    LambdaSabr,
    MonteCarlo,
    Piecewise,
    SabrLibor,
    Sde,
)
from tests.fitting.support import (
    DIVIDEND,
    HESTON,
    RATE,
    SPOT,
    codes,
    fitted,
    own_chain,
    peer_chain,
    smile,
    strikes_at,
    vols_of,
)

DAYS = (36, 182, 365, 1095)
CHAIN = peer_chain(HESTON, DAYS)


@pytest.mark.parametrize(
    "guess",
    [
        {"variance": 1.0, "kappa": 40, "theta": 1e-4, "nu": 0.001, "rho": 0.99},
        {"variance": 1e-8, "kappa": 0, "theta": 0, "nu": 50, "rho": -1},
    ],
)
def test_heston_comes_back_from_quantlibs_prices_and_a_poor_guess(guess):
    fit = calibrate_model(Heston(spot=SPOT, **guess), CHAIN, free=list(guess))
    assert fitted(fit) == pytest.approx(HESTON, rel=1e-5)
    assert (fit.rate, fit.method.name, fit.converged, fit.warnings) == (
        pytest.approx(RATE),
        "fourier",
        True,
        (),
    )
    assert np.ravel(getattr(fit.model.dividend, "values", fit.model.dividend)) == pytest.approx(DIVIDEND)


@settings(max_examples=10)
@given(
    variance=st.floats(0.02, 0.2),
    kappa=st.floats(0.3, 6),
    theta=st.floats(0.02, 0.2),
    nu=st.floats(0.3, 1.5),
    rho=st.floats(-0.85, 0.5),
)
def test_any_desk_like_heston_comes_back_by_name(**parameters):
    fit = calibrate_model("heston", peer_chain(parameters, DAYS), spot=SPOT)
    assert fitted(fit) == pytest.approx(parameters, rel=1e-3, abs=1e-4)


def test_bates_comes_back_from_its_own_prices():
    jumps = Jumps(intensity=0.5, mean=-0.15, vol=0.1)
    chain = own_chain(Heston(spot=SPOT, dividend=DIVIDEND, jumps=jumps, **HESTON), (0.1, 0.5, 1, 3))
    fit = calibrate_model("bates", chain, spot=SPOT)
    assert list(fitted(fit).values()) == pytest.approx([*HESTON.values(), 0.5, -0.15, 0.1], rel=1e-3)


@pytest.mark.parametrize(
    "jumps",
    [Jumps(intensity=0.012, mean=-1.4, vol=0.8), Jumps(intensity=15, mean=-0.02, vol=0.01)],
    ids=["rare crashes", "frequent small moves"],
)
def test_bates_fits_noisy_quotes_as_well_as_their_own_model_whatever_its_jumps(jumps):
    true = Heston(
        spot=SPOT, dividend=DIVIDEND, jumps=jumps, variance=0.019, kappa=3.3, theta=0.042, nu=0.9, rho=-0.7
    )
    generator, chain, noises = np.random.default_rng(0), [], []
    for expiry in (0.08, 0.2, 0.5, 1, 3):
        strikes = strikes_at(expiry, 11)
        noises.append(generator.normal(0, 0.001, 11))
        chain.append(smile(expiry, strikes, vols_of(true, expiry, strikes) + noises[-1]))
    fit = calibrate_model("bates", chain, spot=SPOT)
    assert fit.converged
    assert fit.rms_vol_error <= np.sqrt(np.mean(np.square(noises)))


def test_jumps_come_back_on_a_model_without_a_transform():
    true = Cev(
        spot=SPOT, vol=1.0, beta=0.6, dividend=DIVIDEND, jumps=Jumps(intensity=0.5, mean=-0.15, vol=0.1)
    )
    guess = replace(true, vol=3, dividend=0, jumps=Jumps(intensity=0, mean=0, vol=0.1))
    fit = calibrate_model(guess, own_chain(true, (0.25, 1)), free=["vol", "jumps.intensity", "jumps.mean"])
    assert list(fitted(fit).values()) == pytest.approx([1, 0.5, -0.15], rel=5e-3)


@pytest.mark.parametrize("with_forward", [True, False])
def test_cash_dividends_stay_and_the_yield_makes_up_the_forward(with_forward):
    cash = CashDividends(times=[0.5], amounts=[4])
    true = BlackScholes(spot=SPOT, vol=0.25, dividend=DIVIDEND, cash_dividends=cash)
    quotes = Quotes(type="black_vol", strikes=strikes_at(1), values=vols_of(true, 1, strikes_at(1)))
    forward = SPOT * math.exp(RATE - DIVIDEND) - 4 * math.exp((RATE - DIVIDEND) / 2)
    chain = [QuotedExpiry(expiry=1, quotes=quotes, forward=forward if with_forward else None)]
    fit = calibrate_model(replace(true, vol=0.6), chain, free=["vol"], rate=RATE)
    assert (fit.model.vol, fit.model.dividend) == pytest.approx((0.25, DIVIDEND), rel=5e-4)


def test_lambda_sabr_comes_back_from_its_own_prices():
    true = {"alpha": 0.2, "nu": 0.7, "rho": -0.5, "kappa": 1.0, "theta": 0.25}
    chain = own_chain(LambdaSabr(spot=SPOT, beta=1, dividend=DIVIDEND, **true), (0.25, 1, 2))
    fit = calibrate_model("lambda_sabr", chain, spot=SPOT)
    assert fit.method.name == "finite_differences"
    assert fitted(fit) == pytest.approx(true, rel=5e-3)


def test_heston_written_out_comes_back_from_quantlibs_prices():
    written = Sde(
        state={"S": SPOT, "v": 0.1},
        parameters={"mu": 0, "kappa": HESTON["kappa"], "theta": HESTON["theta"], "nu": 0.2},
        drift={"S": "mu * S", "v": "kappa * (theta - v)"},
        diffusion={"S": {"W": "sqrt(v) * S"}, "v": {"Z": "nu * sqrt(v)"}},
        correlations={("W", "Z"): 0.0},
    )
    free = {"state.v": [0.001, 1], "parameters.nu": [0, 3], "correlations": None}
    fit = calibrate_model(written, CHAIN[1:3], free=free, carry="mu")
    assert list(fitted(fit).values()) == pytest.approx([0.04, 0.8, -0.7], rel=3e-3)
    assert fit.warnings == ()


def test_a_displaced_diffusion_comes_back_from_blacks_formula():
    strikes, chain = np.array([70.0, 90, 100, 115, 140]), []
    for expiry in (0.5, 2.0):
        calls = black.time_values(150.0, strikes + 50, np.full(5, 0.15), expiry) + np.maximum(
            100 - strikes, 0
        )
        quotes = Quotes(type="price", strikes=strikes, values=calls, option_types=["call"] * 5)
        chain.append(QuotedExpiry(expiry=expiry, quotes=quotes))
    model = Sde(state={"S": 100}, parameters={"a": 1, "b": 0}, diffusion={"S": {"W": "a * (S + b)"}})
    fit = calibrate_model(model, chain, free={"parameters.a": [0.01, 2], "parameters.b": [-40, 400]})
    assert list(fitted(fit).values()) == pytest.approx([0.15, 50], rel=2e-3)
    assert np.abs([each.residuals for each in fit.expiries]).max() < 1e-3


def test_each_piece_of_a_term_structure_is_its_forward_vol():
    chain = [smile(expiry, [100.0], [vol]) for expiry, vol in ((2, 0.25), (1, 0.2))]
    model = BlackScholes(spot=SPOT, vol=Piecewise(times=[1], values=[0.1, 0.1]))
    fit = calibrate_model(model, chain, free=["vol"])
    assert fitted(fit) == pytest.approx({"vol.values.0": 0.2, "vol.values.1": math.sqrt(0.085)}, rel=1e-6)


def test_cev_comes_back_with_its_power_free():
    chain = own_chain(Cev(spot=SPOT, vol=1.3, beta=0.6, dividend=DIVIDEND), (0.5, 2))
    assert fitted(calibrate_model("cev", chain, spot=SPOT)) == pytest.approx(
        {"vol": 1.3, "beta": 0.6}, rel=2e-3
    )


def test_simulation_finishes_within_its_own_error():
    chain = [smile(1, strikes_at(1, 3), [0.2] * 3)]
    model = Cev(spot=SPOT, vol=0.5, beta=1)
    fit = calibrate_model(model, chain, free=["vol"], method=MonteCarlo(paths=8192, control=False))
    assert fit.method.name == "monte_carlo"
    assert abs(fit.model.vol - 0.2) < fit.expiries[0].error_estimate.min() < 0.01


def test_a_libor_model_is_fitted_to_swaptions_in_normal_vols():
    model = SabrLibor(
        times=[1, 2, 3], forwards=-0.002, discount_factor=1, alpha=0.02, beta=0, nu=0, shift=0.05
    )
    quotes = Quotes(type="normal_vol", strikes=[-0.006, -0.002, 0.002], values=[0.007] * 3)
    fit = calibrate_model(model, [QuotedExpiry(expiry=1, end=2, quotes=quotes)], free=["alpha"])
    assert (fit.vol_type, fit.model.alpha) == ("normal_vol", pytest.approx(0.007, rel=1e-3))


def test_standard_errors_are_the_scatter_of_fits_to_noisy_quotes():
    generator, fits = np.random.default_rng(0), []
    for _ in range(20):
        noisy = [
            smile(each.expiry, each.quotes.strikes, each.quotes.values + generator.normal(0, 0.002, 7))
            for each in CHAIN
        ]
        fits.append(calibrate_model("heston", noisy, spot=SPOT).parameters)
    scatter = np.std([[each.value for each in fit] for fit in fits], axis=0)
    stated = np.mean([[each.standard_error for each in fit] for fit in fits], axis=0)
    # The deviation of 20 draws is itself uncertain by 16%.
    assert stated == pytest.approx(scatter, rel=0.5)


def test_a_wide_spread_or_no_weight_takes_a_bad_quote_out_of_the_fit():
    vols, spreads = np.array([0.2, 0.2, 0.3]), np.array([0.001, 0.001, 0.1])
    for quotes in ({"bid": vols - spreads, "ask": vols + spreads}, {"weights": [1, 1, 0]}):
        fit = calibrate_model("black_scholes", [smile(1, [90, 100, 110], vols, **quotes)], spot=SPOT)
        assert fit.expiries[0].residuals == pytest.approx([0, 0, -0.1], abs=1e-5)


def test_quotes_beyond_the_methods_reach_spoil_neither_the_fit_nor_its_report():
    fit = calibrate_model("black_scholes", [smile(0.01, [1, 100, 1e4], [0.1] * 3)], spot=SPOT)
    assert (fit.model.vol, codes(fit)) == (pytest.approx(0.1), {"quotes_not_priced"})
    assert fit.max_vol_error < 1e-3


def test_loose_parameters_and_bounds_are_named():
    one_expiry = calibrate_model("heston", CHAIN[:1], spot=SPOT)
    assert {"kappa", "theta"} <= set(one_expiry.undetermined)
    assert "rho" not in one_expiry.undetermined

    held = calibrate_model("heston", CHAIN, spot=SPOT, free={"nu": [0.1, 0.5]})
    assert (held.bounds_hit, held.model.nu) == (("nu",), pytest.approx(0.5, rel=1e-3))
    assert "parameter_at_bound" in codes(held)


def test_a_tolerance_of_quotes_is_said_to_be_unused():
    chain = [smile(1, [90, 100, 110], [0.2] * 3, tolerance=0.01)]
    assert codes(calibrate_model("black_scholes", chain, spot=SPOT)) == {"setting_unused"}


def test_a_fit_prints_each_parameter_with_its_standard_error():
    fit = calibrate_model("black_scholes", [smile(1, [90, 100, 110], [0.2] * 3)], spot=SPOT)
    assert f"0.2 +- {fit.parameters[0].standard_error:.2g}" in repr(fit)


def test_only_the_product_of_two_factors_is_determined():
    model = Sde(state={"S": SPOT}, parameters={"a": 1, "b": 1, "c": 1}, diffusion={"S": {"W": "a * b * S"}})
    chain = [replace(smile(1, strikes_at(1), [0.2] * 7), forward=SPOT)]
    fit = calibrate_model(model, chain, free={"parameters": [0.01, 3]})
    assert fit.undetermined == ("parameters.a", "parameters.b", "parameters.c")
    assert fit.rms_vol_error < 1e-4


def test_a_model_that_cannot_fit_or_has_no_carry_says_so():
    assert "poor_fit" in codes(calibrate_model("black_scholes", CHAIN, spot=SPOT))
    still = Sde(state={"S": SPOT}, parameters={"a": 0.2}, diffusion={"S": {"W": "a * S"}})
    assert "forward_missed" in codes(calibrate_model(still, CHAIN[2:3], free={"parameters.a": [0.01, 1]}))
