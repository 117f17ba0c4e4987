import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import gammainc
from scipy.stats import ncx2, norm

from densiq.base.errors import InputError
from densiq.formulas import lanes
from densiq.formulas.formula import TIME, exp, log, maximum, sqrt, symbols
from densiq.models.diffusion import Diffusion, Floor
from densiq.models.piecewise import Piecewise
from densiq.simulation import options
from densiq.simulation.options import simulate_options
from densiq.simulation.paths import Simulation
from densiq.simulation.structure import inferred_floors

X, Y, V, VOL = symbols("x y v vol")
STRIKES = np.array([0.7, 1.0, 1.4])


def lognormal(vol=0.3, spot=1.0):
    return Diffusion(state={"x": spot}, parameters={"vol": vol}, volatility={"x": {"W": VOL * X}})


def heston(spot=10.0):
    return Diffusion(
        state={"x": spot, "v": 0.0625},
        drift={"x": 0.1 * X, "v": 5 * (0.16 - V)},
        volatility={"x": {"W": X * sqrt(V)}, "v": {"Z": 0.9 * sqrt(V)}},
        correlations={("W", "Z"): 0.1},
    )


def black(strikes, deviation):
    high = -np.log(strikes) / deviation + deviation / 2
    return norm.cdf(high) - strikes * norm.cdf(high - deviation)


def assert_calls(run, exact):
    assert (np.abs(run.call - exact) <= run.error).all(), (run.call, exact, run.error)


def test_the_tolerance_is_met_with_parity():
    run = simulate_options(lognormal(), X, expiry=1, strikes=STRIKES)
    assert_calls(run, black(STRIKES, 0.3))
    assert run.error.max() <= 1.01e-3 * black(1, 0.3)
    assert run.call - run.put == pytest.approx(1 - STRIKES, abs=1e-14)


@pytest.mark.parametrize(
    ("extra", "variance"),
    [
        (20 * exp(-(((TIME - 0.41) / 0.001) ** 2)), 0.02 * np.sqrt(np.pi)),
        (10 / (1 + ((TIME - 0.7) / 0.0015) ** 40), 0.03 * (np.pi / 40) / np.sin(np.pi / 40)),
    ],
)
def test_no_step_passes_over_an_event(extra, variance):
    model = Diffusion(state={"x": 1.0}, volatility={"x": {"W": X * sqrt(0.04 + extra)}})
    run = simulate_options(model, X, expiry=1, strikes=STRIKES, tolerance=3e-3)
    assert_calls(run, black(STRIKES, np.sqrt(0.04 + variance)))
    again = simulate_options(model, X, expiry=1, strikes=STRIKES, paths=run.paths, steps=run.steps)
    assert again.call == pytest.approx(run.call, rel=1e-9)
    logs = Simulation(diffusion=model, dates=[1], observed=[log(X)], paths=64, steps=10).observations()
    assert -2 * logs.mean() == pytest.approx(0.04 + variance, rel=0.05)


def test_a_floor_counts_in_any_formula():
    model = Diffusion(state={"x": 1.0}, volatility={"x": {"W": 0.8}}, floors={"x": Floor(absorbing=True)})
    run = simulate_options(model, 100 * X + 5, expiry=1, strikes=100 * STRIKES + 5, tolerance=0.01)
    gaps = np.array([1 - STRIKES, -1 - STRIKES]) / 0.8
    free, reflected = 80 * (gaps * norm.cdf(gaps) + norm.pdf(gaps))
    assert_calls(run, free - reflected)


def test_a_tolerance_out_of_reach_is_given_up_early(monkeypatch):
    monkeypatch.setattr(options, "_FAIR_TRY", 0.0)
    run = simulate_options(heston(), X, expiry=0.25, strikes=[10], tolerance=1e-7)
    assert run.paths == 8192
    assert run.error[0] > 1e-7 * run.put[0]


def test_heston_against_its_fourier_price():
    run = simulate_options(heston(), X, expiry=0.25, strikes=[10], tolerance=4e-3)
    assert abs(run.put[0] - 0.5014657 * np.exp(0.025)) <= run.error[0]
    assert run.mean == pytest.approx(10 * np.exp(0.025), rel=1e-12)


def test_cev_with_much_absorption():
    model = Diffusion(state={"x": 1.0}, volatility={"x": {"W": 1.5 * sqrt(X)}})
    run, scaled = simulate_options(model, X, expiry=1, strikes=STRIKES, tolerance=4e-3), 4 / 1.5**2
    exact = ncx2.sf(scaled * STRIKES, 4, scaled) - STRIKES * ncx2.cdf(scaled, 2, scaled * STRIKES)
    assert_calls(run, exact)


def test_a_kinked_underlying_has_margrabes_mean():
    model = Diffusion(
        state={"x": 1.0, "y": 1.0},
        volatility={"x": {"W": 0.3 * X}, "y": {"Z": 0.3 * Y}},
        correlations={("W", "Z"): 0.5},
    )
    assert_calls(simulate_options(model, maximum(X, Y), expiry=1, strikes=[0]), 1 + black(1, 0.3))


def test_many_correlated_noises():
    names = [f"x{index}" for index in range(12)]
    model = Diffusion(
        state=dict.fromkeys(names, 0.0),
        volatility={name: {name: 1.0} for name in names},
        correlations={(first, second): 0.5 for first in names for second in names if first < second},
    )
    run = simulate_options(model, sum(symbols(" ".join(names))), expiry=1, strikes=[0])
    assert_calls(run, np.sqrt(12 + 132 * 0.5) * norm.pdf(0))


def test_piecewise_parameters_change_on_their_dates():
    model = lognormal(Piecewise(times=[0.13, 0.9, 5], values=[0.8, 0.0, 0.4, 9]))
    exact = black(STRIKES, np.sqrt(0.13 * 0.64 + 0.1 * 0.16))
    run = simulate_options(model, X, expiry=1, strikes=STRIKES)
    assert_calls(run, exact)
    again = simulate_options(model, X, expiry=1, strikes=STRIKES, paths=run.paths, steps=run.steps)
    assert again.call == pytest.approx(run.call, rel=1e-12)
    plain = Simulation(diffusion=model, dates=[1], observed=[log(X)], paths=4, steps=2)
    assert plain.estimate(lambda values: values[0, 0]).mean == pytest.approx(-(0.13 * 0.64 + 0.016) / 2)


def test_the_error_covers_the_step_bias():
    model = Diffusion(state={"x": 0.0}, drift={"x": 2 * (1 - X)}, volatility={"x": {"W": 1.0}})
    run = simulate_options(model, X, expiry=1, strikes=[-np.expm1(-2)], paths=16_384, steps=8)
    exact = np.sqrt(-np.expm1(-4) / 4) * norm.pdf(0)
    assert 10 * run.standard_error < abs(run.call - exact) < run.error


def test_standard_errors_match_the_scatter_between_seeds():
    runs = [
        simulate_options(heston(), X, expiry=0.25, strikes=[10], paths=2048, steps=8, seed=seed)
        for seed in range(60)
    ]
    stated = np.sqrt(np.mean([run.standard_error**2 for run in runs]))
    assert np.std([run.call for run in runs], ddof=1) == pytest.approx(stated, rel=0.3)


def test_control_beats_plain_pairs():
    controlled, plain = (
        simulate_options(lognormal(), X, expiry=1, strikes=[1], paths=16_384, control=control)
        for control in (True, False)
    )
    assert_calls(plain, black(1, 0.3))
    assert controlled.standard_error < plain.standard_error / 20


def test_bumps_are_smooth():
    def delta(bump):
        up, down = (
            simulate_options(heston(10 + move), X, expiry=0.25, strikes=[10], paths=16_384, steps=16).call
            for move in (bump, -bump)
        )
        return (up - down) / (2 * bump)

    assert delta(1e-6) == pytest.approx(delta(1e-2), abs=5e-3)


def test_tiny_bumps_of_a_kinked_underlying_meet_no_jumps():
    def call(spot):
        model = Diffusion(
            state={"x": spot, "y": 1.0}, volatility={"x": {"W": 0.4 * X**0.7}, "y": {"Z": 0.4 * Y}}
        )
        return simulate_options(model, maximum(X, Y), expiry=1, strikes=[1.2], paths=4096, steps=8).call[0]

    # Kinks bend the price by about 1e-7 at this spacing. One path's jump would move it by 1e-5 or more.
    assert np.abs(np.diff([call(1 + 2e-5 * index) for index in range(30)], n=2)).max() < 1e-6


def test_the_start_is_smooth_between_the_strikes():
    start = simulate_options(lognormal(), X, expiry=1, strikes=[]).prices
    strikes = np.linspace(0.5, 2, 31)
    values, errors = start.time_value_and_error(strikes)
    assert (np.abs(values - black(strikes, 0.3) + np.maximum(1 - strikes, 0)) <= errors).all()
    assert (start.time_value(np.array([-1.0, 1e9])) == 0).all()


@pytest.mark.parametrize("volatility", [{}, {"x": {"W": 0.0}}])
@pytest.mark.parametrize("level", [0.0, 1.0])
def test_an_underlying_without_noise(volatility, level):
    run = simulate_options(Diffusion(state={"x": level}, volatility=volatility), X, expiry=1, strikes=STRIKES)
    assert run.put == pytest.approx(np.maximum(STRIKES - level, 0), abs=1e-12)
    assert run.paths == 8192  # the first look


@pytest.mark.parametrize(
    ("drift", "volatility", "floor"),
    [
        (0.1 * X, X**0.7, Floor(absorbing=True)),
        (1 - X, sqrt(2 * X), Floor()),
        (0.0, (X + 0.03) ** 0.5, Floor(level=-0.03, absorbing=True)),
        (0.0, 1 + sqrt(X), Floor()),
        (0.0, X**2, None),
        (-X * log(X), X, None),
    ],
)
def test_inferred_floors(drift, volatility, floor):
    model = Diffusion(state={"x": 1.0}, drift={"x": drift}, volatility={"x": {"W": volatility}})
    assert inferred_floors(model).get("x") == floor


@settings(derandomize=True, deadline=None)
@given(st.floats(-700, 700))
def test_vector_exp_and_log(x):
    assert lanes.exp(x) == pytest.approx(np.exp(x), rel=2e-13, abs=0)
    assert lanes.log(np.exp(x)) == pytest.approx(x, rel=1e-14, abs=1e-15)


@pytest.mark.parametrize(
    ("field", "options"),
    [
        ("paths", {"paths": 10_000_000, "steps": 100_000}),
        ("expiry", {"expiry": 0}),
        ("tolerance", {"tolerance": 0}),
        ("underlying", {"underlying": Y}),
        ("underlying", {"underlying": log(X - 0.9)}),
    ],
)
def test_refusals_name_the_field(field, options):
    with pytest.raises(InputError) as error:
        simulate_options(**{"diffusion": lognormal(), "underlying": X, "expiry": 1, "strikes": [1]} | options)
    assert error.value.field == field


def test_breaks_that_differ_by_rounding_make_no_empty_step():
    parameters = {
        "vol": Piecewise(times=[0.3], values=[0.2, 0.4]),
        "v": Piecewise(times=[0.1 + 0.2], values=[1.0, 0.5]),
    }
    diffusion = Diffusion(state={"x": 0.0}, parameters=parameters, volatility={"x": {"W": VOL * V}})
    found = simulate_options(diffusion, X, expiry=1, strikes=[0.0])
    assert found.call[0] == pytest.approx(0.2 * norm.pdf(0), rel=1e-3)


@pytest.mark.parametrize(("beta", "vol", "expiry"), [(2.0, 1.0, 0.1), (2.0, 1.0, 1.0), (1.5, 0.3, 5.0)])
def test_a_strict_local_martingale_loses_its_mean(beta, vol, expiry):
    # x^(1 - beta) is a multiple of a Bessel process, whose square has a noncentral chi-squared law.
    degrees, start = 1 / (beta - 1), 1 / (vol**2 * (beta - 1) ** 2 * expiry)
    levels = start * STRIKES ** (2 - 2 * beta)
    mean = gammainc(degrees / 2, start / 2)
    calls = mean - ncx2.cdf(start, degrees, levels) - STRIKES * ncx2.cdf(levels, degrees + 2, start)
    model = Diffusion(state={"x": 1.0}, volatility={"x": {"W": vol * X**beta}})
    run = simulate_options(model, X, expiry=expiry, strikes=STRIKES, paths=2**17, steps=256)
    assert_calls(run, calls)
    assert run.mean < 1


def test_a_vol_that_is_infinite_today_is_refused_with_a_form_that_works():
    def rough(time):
        model = Diffusion(state={"x": 1.0}, volatility={"x": {"W": 0.2 * X * time**-0.2}})
        return simulate_options(model, X, expiry=1, strikes=STRIKES)

    with pytest.raises(InputError, match=r"volatility\.x must be finite at the start.*t \+ 1e-9"):
        rough(TIME)
    assert_calls(rough(TIME + 1e-9), black(STRIKES, 0.2 / np.sqrt(0.6)))
