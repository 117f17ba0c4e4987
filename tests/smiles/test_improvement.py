"""The improvement scheme as a user meets it."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from densiq import Expansion, Hagan, InputError, Projection, Sabr, Smile, Tabulated, solve
from tests.support import NAMED, assert_arbitrage_free, codes, expectation, smile_of

FIFTH = Expansion(order=5)


def improved(name="case2", **options):
    return solve(smile_of(NAMED[name], method=FIFTH, improve=Projection(**options)))


# The worst errors of Takahashi and Tsuzuki's Tables 2 to 4, column (d1).
@pytest.mark.parametrize(("name", "published"), [("case1", 0.006), ("case2", 0.019), ("case3", 0.051)])
def test_the_improved_expansion_beats_the_published_errors(name, published):
    solution, case = improved(name), NAMED[name]
    assert np.abs(solution.prices(case["strikes"]).black_vol - case["black_vol"]).max() < published
    assert_arbitrage_free(solution)


def test_the_raw_expansion_fails_its_certificate():
    raw = solve(smile_of(NAMED["case3"], method=FIFTH, improve=False))
    assert not raw.certificate.arbitrage_free
    assert raw.certificate.negative_mass > 0.01
    assert raw.density().x[0] < 0
    put = expectation(raw.density(), lambda z: np.maximum(0.03 - z, 0), [0.03])
    assert put == pytest.approx(raw.prices(0.03).put[0], rel=1e-5)
    with pytest.raises(InputError, match="improve must be on"):
        _ = raw.law


@given(
    method=st.sampled_from([Hagan(), Expansion(order=1), Expansion(order=4), FIFTH]),
    beta=st.sampled_from([0, 0.1, 0.5, 0.9, 1]),
    vol=st.floats(0.01, 1.5),
    rho=st.floats(-0.999, 0.999),
    nu=st.floats(0, 1.5),
    expiry=st.floats(0.003, 30),
    forward=st.sampled_from([1e-3, 1.3, 1e6]),
)
def test_any_start_becomes_a_law(method, beta, vol, rho, nu, expiry, forward):
    model = Sabr(alpha=vol * forward ** (1 - beta), beta=beta, rho=rho, nu=nu)
    assert_arbitrage_free(solve(Smile(forward=forward, expiry=expiry, model=model, method=method)))


def test_a_sound_start_keeps_its_prices():
    smile = {"forward": 100, "expiry": 0.25, "model": Sabr(alpha=2, rho=-0.3, nu=0.4), "method": Hagan()}
    strikes = np.linspace(70, 135, 27)
    raw, law = (solve(Smile(**smile, improve=on)).prices(strikes).black_vol for on in (False, True))
    np.testing.assert_allclose(law, raw, rtol=1e-5)


def test_both_solvers_give_one_law():
    options = {"pinned_range": (95, 105), "right_cap": 200, "absorbed_mass": 0.055}
    dual, dykstra = improved(solver="dual", **options), improved(solver="dykstra", **options)
    assert (dual.projection.solver, dykstra.projection.solver) == ("dual", "dykstra")
    np.testing.assert_allclose(dykstra.law.density, dual.law.density, atol=1e-10)


def test_too_few_sweeps_are_reported_and_still_give_a_law():
    solution = improved(solver="dykstra", max_sweeps=2)
    assert "sweeps_exhausted" in codes(solution)
    assert_arbitrage_free(solution)


def test_the_users_constraints_hold():
    x = np.linspace(0, 600, 301)
    kernel = Tabulated(x=x, density=0.0005 * np.exp(-x / 150) + stats.norm.pdf(x, 100, 50))
    solution = improved(
        grid=x,
        kernel=kernel,
        trusted_range=(72, 132),
        pinned_range=(80, 120),
        right_cap=140,
        absorbed_mass=0.055,
    )
    density = solution.density()
    assert solution.projection.gave_way == ()
    assert solution.projection.trusted_range == (72, 132)
    np.testing.assert_array_equal(density.x, x)
    assert density.absorbed_mass == 0.055
    np.testing.assert_array_equal(density.density[40:61], density.start_density[40:61])
    assert (density.density[70:] <= kernel.density[70:]).all()
    raw = solve(smile_of(NAMED["case2"], method=FIFTH, improve=False))
    np.testing.assert_allclose(
        solution.prices([72, 100, 132]).call, raw.prices([72, 100, 132]).call, rtol=1e-11
    )
    assert_arbitrage_free(solution)


def test_a_grid_can_be_asked_for_by_size():
    assert len(improved(grid=800).law.x) == pytest.approx(800, rel=0.1)


@pytest.mark.parametrize(
    ("options", "dropped"),
    [
        ({"pinned_range": (150, 300)}, "pinned_range"),  # the start is negative there
        ({"absorbed_mass": 0.6}, "start_prices"),  # more than the puts can pay for
        ({"absorbed_mass": 0.6, "right_cap": 101}, "tail_caps"),  # nothing can make up the forward
    ],
)
def test_an_empty_set_says_what_gave_way(options, dropped):
    solution = improved(**options)
    assert dropped in solution.projection.gave_way
    assert "constraints_gave_way" in codes(solution)
    assert solution.law.absorbed_mass == options.get("absorbed_mass", solution.law.absorbed_mass)
    assert_arbitrage_free(solution)


def skewed(improve):
    """A start with too much mass and a negative wing."""
    x = np.linspace(-6, 6, 241)
    start = Tabulated(x=x, density=1.02 * stats.norm.pdf(x) * (1 - 0.15 * (x**3 - 3 * x)))
    return solve(Smile(forward=0.0, expiry=1, start=start, improve=improve))


@pytest.mark.parametrize("solver", ["dual", "dykstra"])
def test_a_users_own_start_is_mended(solver):
    solution = skewed(Projection(solver=solver))
    density = solution.density()
    assert density.start_density.min() < 0
    assert np.abs(density.density - density.start_density).max() < 0.05
    assert_arbitrage_free(solution)


def test_a_users_own_start_keeps_its_prices_in_a_trusted_range():
    solution, strikes = skewed(Projection(trusted_range=(-1, 1))), [-1, 0, 1]
    np.testing.assert_allclose(solution.prices(strikes).time_value, skewed(False).prices(strikes).time_value)
    assert_arbitrage_free(solution)


def test_a_start_that_is_a_law_already_is_left_alone():
    x = np.linspace(0, 4, 9)
    start = Tabulated(x=x, density=stats.triang.pdf(x, 0.5, scale=4))
    np.testing.assert_allclose(
        solve(Smile(forward=2, expiry=1, start=start)).law.density, start.density, atol=1e-14
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"solver": "simplex"}, "solver must be one of"),
        ({"grid": 3}, "grid must be a whole number from 50"),
        ({"grid": [0, 1, 3, 2, 5]}, r"grid\.3 must exceed"),
        ({"grid": [0, 1, 2, 3, 4]}, r"improve\.grid must have two points on each side of the forward 100"),
        ({"grid": [-5, 50, 90, 150, 400]}, r"improve\.grid\.0 must start at -shift"),
        ({"trusted_range": (110, 120)}, r"improve\.trusted_range must hold the forward"),
        ({"pinned_range": (3, 2)}, "pinned_range must be a low end and a higher one"),
        ({"absorbed_mass": 1}, "absorbed_mass must be at least 0 and below 1, got 1"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(InputError, match=message):
        improved(**options)
