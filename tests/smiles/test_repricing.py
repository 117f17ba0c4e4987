"""Made-up quotes from laws that SABR cannot match, clean and spoilt."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from densiq import Hagan, Projection, Quotes, Sabr, Smile, solve
from densiq.base.checkpoints import watched
from densiq.laws import banded
from tests.support import assert_arbitrage_free, black_time_value, codes

STRIKES = np.linspace(55, 145, 19)


def mixture(strikes):
    """Time values of two lognormal laws with forward 100 between them."""
    parts = ((0.8, 105, 0.12), (0.2, 80, 0.3))
    calls = sum(
        w * (black_time_value(f, strikes, vol, 1) + np.maximum(f - strikes, 0)) for w, f, vol in parts
    )
    return calls - np.maximum(100 - strikes, 0)


def solved(strikes, prices, improve=True, **extra):
    kinds = ["call" if strike >= 100 else "put" for strike in strikes]
    quotes = Quotes(type="price", strikes=strikes, values=prices, option_types=kinds, **extra)
    return solve(Smile(forward=100, expiry=1, shift=0, model=Sabr(beta=1), quotes=quotes, improve=improve))


@pytest.mark.parametrize("solver", ["auto", "dual"])
def test_clean_quotes_are_repriced_exactly_and_interpolated_well(solver):
    solution = solved(STRIKES, mixture(STRIKES), Projection(solver=solver), tolerance=0)
    np.testing.assert_allclose(solution.prices(STRIKES).time_value, mixture(STRIKES), rtol=1e-8)
    between = STRIKES[1:] - 2.5
    np.testing.assert_allclose(solution.prices(between).time_value, mixture(between), rtol=2e-3)
    assert len(solution.missed) == 0
    assert solution.projection.solver == {"auto": "interior_point"}.get(solver, solver)
    assert_arbitrage_free(solution)


@given(st.integers(2, 16), st.sampled_from([0.3, 2.5]))
def test_one_bad_quote_takes_the_blame_alone(index, factor):
    prices = mixture(STRIKES)
    prices[index] *= factor
    solution = solved(STRIKES, prices, tolerance=0)
    assert solution.missed.tolist() == [STRIKES[index]]
    assert "quotes_missed" in codes(solution)
    assert_arbitrage_free(solution)


@given(st.integers(0, 1000))
def test_noisy_mids_give_a_smooth_law_inside_the_spread(seed):
    strikes = np.linspace(55, 145, 181)
    true = mixture(strikes)
    half = 0.01 + 0.01 * true
    mid = true + 0.8 * half * np.random.default_rng(seed).uniform(-1, 1, len(strikes))
    bid, ask = np.maximum(mid - half, 0), mid + half
    solution = solved(strikes[::2], mid[::2], bid=bid[::2], ask=ask[::2])
    prices = solution.prices(strikes).time_value
    assert ((prices > bid - 1e-7) & (prices < ask + 1e-7))[::2].all()
    assert np.std((prices - true) / half) < 0.7 * np.std((mid - true) / half)  # it averages noise out
    exact = np.diff(true + np.maximum(100 - strikes, 0), 2) / 0.25
    assert np.abs(solution.law.pdf(strikes[1:-1]) - exact).max() < 0.15 * exact.max()


def test_a_tolerance_absorbs_noise_that_holds_arbitrage():
    strikes = np.linspace(90, 110, 21)
    vols = 0.2 * (1 + 0.004 * (-1) ** np.arange(21))

    def run(tolerance):
        quotes = Quotes(type="black_vol", strikes=strikes, values=vols, tolerance=tolerance)
        return solve(Smile(forward=100, expiry=1, model=Sabr(beta=1), quotes=quotes))

    assert len(run(0).missed) > 0
    assert len(run(0.005).missed) == 0
    np.testing.assert_allclose(run(0.005).prices(strikes).black_vol, vols, rtol=0.005 + 1e-6)


def test_a_quote_far_beyond_the_model_is_repriced():
    strikes, vols = [0.02, 0.029, 0.03, 0.031, 0.04], [0.005, 0.003, 0.003, 0.003, 0.005]
    quotes = Quotes(type="normal_vol", strikes=strikes, values=vols, tolerance=0)
    solution = solve(Smile(forward=0.03, expiry=0.08, model=Sabr(nu=0.1), quotes=quotes, method=Hagan()))
    np.testing.assert_allclose(solution.prices(strikes).normal_vol, vols, rtol=1e-6)


def test_pins_give_way_before_quotes():
    solution = solved(STRIKES, mixture(STRIKES), Projection(pinned_range=(80, 120)))
    assert solution.projection.gave_way == ("pinned_range",)
    assert len(solution.missed) == 0


def test_a_given_atom_holds_beside_the_quotes():
    solution = solved(STRIKES, mixture(STRIKES), Projection(absorbed_mass=1e-3))
    assert solution.law.absorbed_mass == 1e-3
    assert len(solution.missed) == 0


def long_dated(shift, forward=0.01):
    """Flat normal vols: clean, but a Gaussian with this much spread lies well below zero."""
    quotes = Quotes(type="normal_vol", strikes=forward + np.linspace(-0.009, 0.02, 7), values=[0.007] * 7)
    return solve(Smile(forward=forward, expiry=20, shift=shift, quotes=quotes))


@pytest.mark.parametrize("forward", [0.02, 0.01, 0.0, -0.005])
def test_a_missing_shift_is_chosen_to_make_the_quotes_attainable(forward):
    solution = long_dated(None, forward)
    assert "shift_chosen" in codes(solution)
    assert len(solution.missed) == 0
    assert_arbitrage_free(solution)


def test_a_shift_that_is_too_small_is_called_so():
    solution = long_dated(0.005)
    assert solution.shift == 0.005
    assert {"shift_too_small", "quotes_noisy"} <= codes(solution)
    assert_arbitrage_free(solution)


def test_quotes_that_need_no_shift_get_none():
    quotes = Quotes(type="normal_vol", strikes=[0.03, 0.04, 0.05], values=[0.007] * 3)
    assert solve(Smile(forward=0.04, expiry=1, quotes=quotes)).shift == 0


def test_quotes_are_repriced_where_the_model_has_no_mass():
    """At this correlation the model's right tail ends just above the forward."""
    quotes = Quotes(type="black_vol", strikes=STRIKES, values=[0.25] * len(STRIKES), tolerance=0)
    model = Sabr(alpha=0.1, beta=1, rho=-0.999, nu=1)
    solution = solve(Smile(forward=100, expiry=1, model=model, quotes=quotes, method=Hagan()))
    np.testing.assert_allclose(solution.prices(STRIKES).black_vol, 0.25, rtol=1e-6)


def test_strong_reversion_bounds_nu_instead_of_refusing_the_fit():
    quotes = Quotes(type="normal_vol", strikes=[0.01, 0.03, 0.06], values=[0.0075, 0.006, 0.009])
    solution = solve(Smile(forward=0.03, expiry=30, shift=0.1, model=Sabr(kappa=1), quotes=quotes))
    assert "nu" in solution.fit.bounds_hit
    assert_arbitrage_free(solution)


def test_a_long_repricing_stops_at_checkpoints_and_goes_on_where_it_was(monkeypatch):
    def counted():
        calls = []
        with watched(lambda: calls.append(1)):
            return solved(STRIKES, mixture(STRIKES), tolerance=0), len(calls)

    whole, few = counted()
    monkeypatch.setattr(banded, "_ROWS_PER_CALL", 1)
    stepwise, many = counted()
    assert many - few == whole.projection.iterations > 5
    np.testing.assert_array_equal(stepwise.law.ordinates, whole.law.ordinates)


@pytest.mark.parametrize(("count", "solver"), [(150, "dual"), (400, "interior_point")])
def test_the_dual_solver_takes_a_large_problem_a_step_at_a_time_and_declines_a_huge_one(count, solver):
    strikes = np.linspace(55, 145, count)
    solution = solved(strikes, mixture(strikes), Projection(solver="dual", grid=20_000), tolerance=0)
    assert solution.projection.solver == solver
    assert ("solver_replaced" in codes(solution)) == (solver != "dual")
    np.testing.assert_allclose(solution.prices(strikes).time_value, mixture(strikes), rtol=1e-6)
