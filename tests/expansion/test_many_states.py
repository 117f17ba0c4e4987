"""The many-state expansion against the derived equations, an exact law, and a sum of small models."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from densiq.base.errors import InputError
from densiq.expansion.many_states import MAX_ORDER, cumulant_table, estimated_seconds
from densiq.expansion.plan import plan_for, schedule_of
from densiq.formulas.formula import EPSILON, TIME, exp, log, maximum, sqrt, symbol, symbols
from densiq.models.diffusion import Diffusion
from densiq.models.named.cross_currency import CrossCurrencyLibor
from densiq.models.piecewise import Piecewise

x, v, r, kappa, beta = symbols("x v r kappa beta")


def derived(model, underlying, expiry, order):
    plan = plan_for(model.dynamics, (underlying,), order)
    centres, cumulants = plan.evaluate(model.numbers, expiry, schedule_of(model, expiry))
    return centres[0], plan.marginal(cumulants, 0)


def assert_same(found, expected):
    """Both solvers aim at 1e-8 of a cumulant, or of the deviation to its power."""
    units = np.sqrt(2 * expected[1][0, 2]) ** np.arange(expected[1].shape[1])
    assert found[0] == pytest.approx(expected[0], rel=1e-8, abs=1e-8 * units[1])
    np.testing.assert_allclose(found[1] / units, expected[1] / units, rtol=1e-7, atol=1e-8)


def two_states(drift, *, speed=1.0, rho=-0.5, start=0.3):
    return Diffusion(
        state={"x": 1.2, "v": start},
        parameters={"kappa": speed, "beta": 0.6},
        drift=drift,
        volatility={"x": {"W": v * x**beta}, "v": {"Z": 0.5 * sqrt(v)}},
        correlations={("W", "Z"): rho},
    )


REVERTING = {"v": kappa * (0.2 - v)}
LOOP = {"x": v * log(x) - 0.3 * x**2 + 0.2, "v": kappa * (0.2 * x - v) / (1 + v * x)}
THREE = Diffusion(
    state={"x": 1, "v": 0.3, "r": 0},
    parameters={"kappa": Piecewise(times=[0.4, 1.1, 9], values=[1, 0, 3, 7])},
    drift={"x": r * x + EPSILON * v * x, "v": kappa * (0.2 - v) + EPSILON**2 * x * v, "r": EPSILON**3 - r**2},
    volatility={
        "x": {"W": v * x, "Z": 0.1 * exp(-TIME) + EPSILON * r},
        "v": {"Z": 0.4 * v**x},
        "r": {"B": 0.05 * (1 + kappa), "W": 0.1 * r},
    },
    correlations={("W", "Z"): -0.5, ("B", "W"): 0.3},
)
CANCELLING = Diffusion(
    state={"x": 1, "v": 3, "r": 0},
    drift={"x": 0.7 * x, "v": 0.7 * v, "r": v / 3 - x},
    volatility={"x": {"W": 0.2 * x}, "v": {"Z": 0.3 * v}},
)
CASES = {
    "linear": (two_states(REVERTING), x),
    "logarithm": (two_states(REVERTING), log(x)),
    "ratio": (two_states(REVERTING), x**3 / (1 + v * x) + TIME * v),
    "away from a kink": (two_states(REVERTING), maximum(x * x, v)),
    "nonlinear loop": (two_states(LOOP), x),
    "nonlinear loop and underlying": (two_states(LOOP), exp(v) * sqrt(x)),
    "second-order drift": (two_states({"x": EPSILON**2 * v * x / (1 + x)}), log(x) * v),
    "stiff": (two_states(REVERTING, speed=300.0), log(x) + v * v),
    "very stiff": (two_states(REVERTING, speed=1e6), x),
    "stiff and nonlinear": (two_states({"v": kappa * v * (0.2 - v), "x": v * v}, speed=500.0), x),
    "one noise in effect": (two_states(LOOP, rho=1.0), x * v),
    "root of time": (two_states({"x": sqrt(TIME) * v}), x),
    "stiff loop": (
        two_states({"v": kappa * (0.2 * x - v), "x": kappa * (4 * v - x) + 0.3}, speed=40.0),
        x * x,
    ),
    "a state that is all rounding": (CANCELLING, x + r),
    "breaks and every power of epsilon": (THREE, log(x) + EPSILON * v * r + EPSILON**2 * x),
}


@pytest.mark.parametrize("order", range(1, MAX_ORDER + 1))
@pytest.mark.parametrize("name", CASES)
def test_matches_the_derived_equations(name, order):
    model, underlying = CASES[name]
    assert_same(
        cumulant_table(model, underlying, expiry=2.0, order=order), derived(model, underlying, 2.0, order)
    )


@settings(max_examples=15, derandomize=True, deadline=None)
@given(st.floats(0, 20), st.floats(-1, 1), st.floats(0.05, 1), st.floats(0.01, 5))
def test_matches_for_any_numbers(speed, rho, start, expiry):
    model, underlying = two_states(LOOP, speed=speed, rho=rho, start=start), exp(v) * sqrt(x)
    assert_same(
        cumulant_table(model, underlying, expiry=expiry, order=4), derived(model, underlying, expiry, 4)
    )


@pytest.mark.parametrize("logarithm", [False, True])
def test_matches_on_a_short_cross_currency_model(logarithm):
    model = (
        CrossCurrencyLibor(
            spot=100,
            times=[0, 1, 2, 3],
            domestic_forwards=[0.02, 0.03, 0.04],
            foreign_forwards=[0.05, 0.06, 0.05],
            domestic_vols=0.5,
            foreign_vols=0.3,
            vol=0.1,
            kappa=0.3,
            theta=0.15,
            nu=0.2,
            vol_of_vol="square_root",
            correlations={("domestic", "foreign"): 0.3, ("foreign", "fx"): -0.4, ("domestic", "vol"): 0.2},
        )
        .forward(3)[0]
        .diffusion
    )
    underlying = log(symbol("F")) if logarithm else symbol("F")
    assert_same(cumulant_table(model, underlying, expiry=3, order=4), derived(model, underlying, 3.0, 4))


def test_logarithm_of_a_product_of_sixty_lognormals_is_gaussian():
    vols, names = np.linspace(0.1, 0.5, 60), [f"S{i}" for i in range(60)]
    model = Diffusion(
        state=dict.fromkeys(names, 1.1),
        volatility={name: {name: vol * symbol(name)} for name, vol in zip(names, vols, strict=True)},
        correlations=dict.fromkeys(itertools.combinations(names, 2), 0.4),
    )
    expected = np.zeros((4, 6))
    expected[0, 2], expected[1, 1] = 3 * (vols @ model.correlation_matrix @ vols) / 2, -3 * (vols @ vols) / 2
    found = cumulant_table(model, log(math.prod(map(symbol, names))), expiry=3, order=4)
    assert_same(found, (60 * math.log(1.1), expected))


def test_independent_assets_add_their_cumulants():
    speeds = np.linspace(0.1, 4, 50)
    state, drift, volatility, correlations = {}, {}, {}, {}
    for i, speed in enumerate(speeds):
        price, vol = symbols(f"x{i} v{i}")
        state |= {price.name: 1.2, vol.name: 0.3}
        drift[vol.name] = speed * (0.2 - vol)
        volatility |= {price.name: {f"W{i}": vol * price**0.6}, vol.name: {f"Z{i}": 0.5 * sqrt(vol)}}
        correlations[f"W{i}", f"Z{i}"] = -0.5
    model = Diffusion(state=state, drift=drift, volatility=volatility, correlations=correlations)
    centres, tables = zip(*(derived(two_states(REVERTING, speed=s), x, 1.0, 4) for s in speeds), strict=True)
    basket = sum(symbol(f"x{i}") for i in range(len(speeds)))
    assert_same(cumulant_table(model, basket, expiry=1, order=4), (sum(centres), sum(tables)))
    assert 0 < estimated_seconds(model, 2, basket) < estimated_seconds(model, 4, basket)


def one_state(start, drift, volatility):
    return Diffusion(state={"x": start}, drift={"x": drift}, volatility={"x": {"W": volatility}})


@pytest.mark.parametrize(
    ("model", "underlying", "field", "words"),
    [
        (one_state(0, 1, sqrt(x)), x, "volatility.x", "smooth at the start"),
        (one_state(0, sqrt(x), 1), x, "drift.x", "smooth at the start"),
        (one_state(0, 0, 1 + log(x)), x, "volatility.x", "smooth at the start"),
        (one_state(1, x * x, 1), x, "drift", "stalls at t = 1"),
        (one_state(1, -1, sqrt(x)), x, "model", "stalls"),
        (one_state(1, 0, 1 / (TIME - 0.7)), x, "model", "stalls at t = 0.7"),
        (one_state(0, 0, 1), x**2, "underlying", "positive variance"),
        (one_state(1, 0, 0), x, "underlying", "positive variance"),
        (Diffusion(state={"x": 1}, volatility={}), x, "underlying", "positive variance"),
        (two_states({}, rho=1.0, start=1.0), x / 1.2**0.6 - 2 * v, "underlying", "positive variance"),
        (one_state(0, 0, 1), sqrt(x), "underlying", "smooth where"),
        (one_state(1, -1, 1), log(x), "underlying", "smooth where"),
        (one_state(1, 0, 1), v, "underlying", "only states"),
    ],
)
def test_refusals(model, underlying, field, words):
    with pytest.raises(InputError, match=words) as caught:
        cumulant_table(model, underlying, expiry=2, order=3)
    assert caught.value.field == field


def test_refuses_a_higher_order():
    with pytest.raises(InputError, match="order"):
        cumulant_table(one_state(1, 0, 1), x, expiry=1, order=MAX_ORDER + 1)


def test_refuses_more_memory_than_a_gigabyte():
    names = [f"S{i}" for i in range(1500)]
    model = Diffusion(state=dict.fromkeys(names, 1), volatility={name: {name: 1} for name in names})
    with pytest.raises(InputError, match="1 GB"):
        cumulant_table(model, symbol("S0"), expiry=1, order=4)
