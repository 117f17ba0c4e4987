"""What neither the terms of a series nor even steps in time see unaided."""

import math

import numpy as np
import pytest
from scipy.stats import norm

from densiq import InputError
from densiq.backward import Grid, Particles, solve_backward
from densiq.valuation import Sde

BROWNIAN = Sde(state={"X": 0.0}, diffusion={"X": {"W": 1.0}})
FEW = Particles(paths=2048)
each_method = pytest.mark.parametrize("method", [Grid(), FEW], ids=["grid", "particles"])
# A bump in time, a day wide, whose integral is 1.
BUMP = f"exp(-((t - 0.37) / 0.001)^2) / {0.001 * math.sqrt(math.pi)}"


def by_tree(terminal, driver, expiry=5.0):
    """V today on the Brownian state, by explicit trinomial trees of two sizes, extrapolated."""

    def solved(steps):
        step = expiry / steps
        x = math.sqrt(3 * step) * np.arange(-steps, steps + 1)
        values = terminal(x)
        for index in reversed(range(steps)):
            x, values = x[1:-1], (values[:-2] + 4 * values[1:-1] + values[2:]) / 6
            values = values + step * driver(index * step, x, values)
        return values[0]

    return 2 * solved(2000) - solved(1000)


def loss(value):
    return 0.03 * np.maximum(value, 0)


@each_method
@pytest.mark.parametrize(
    ("terminal", "driver", "true"),
    [
        ("0", "X - 0.03 * max(V, 0)", (np.zeros_like, lambda t, x, v: x - loss(v))),
        (
            "0",
            "(X - 0.03 * max(V, 0)) / (1 + t / 50)",
            (np.zeros_like, lambda t, x, v: (x - loss(v)) / (1 + t / 50)),
        ),
    ],
    ids=["swap", "amortising"],
)
def test_running_cash_flows_decide_the_side_of_a_kink(terminal, driver, true, method):
    found = solve_backward(BROWNIAN, expiry=5, terminal=terminal, driver=driver, method=method)
    expected = by_tree(*true)
    assert abs(found.value - expected) < found.error_estimate
    # The terms left out are about (0.03 x 5)^2 / 6 of the adjustment. Particles add their noise.
    assert found.value == pytest.approx(expected, rel=0.01 if isinstance(method, Grid) else 0.3)


@each_method
def test_the_error_covers_a_value_that_only_touches_the_kink(method):
    """With its running premium, V0 is X^2 at all times. The series then shrinks more slowly."""
    found = solve_backward(BROWNIAN, expiry=5, terminal="X^2", driver="-1 - 0.03 * max(V, 0)", method=method)
    assert abs(found.value - by_tree(np.square, lambda t, x, v: -1 - loss(v))) < found.error_estimate


def test_kinked_flows_are_solved_by_a_grid_and_doubted_by_particles():
    request = {"expiry": 5, "terminal": "0", "driver": "max(X, 0) - 0.6 - 0.03 * max(V, 0)"}
    expected = by_tree(np.zeros_like, lambda t, x, v: np.maximum(x, 0) - 0.6 - loss(v))
    assert solve_backward(BROWNIAN, **request).value == pytest.approx(expected, rel=0.01)
    assert "series_unchecked" in [
        each.code for each in solve_backward(BROWNIAN, method=FEW, **request).warnings
    ]


@pytest.mark.parametrize(
    ("driver", "order", "true"),
    [("1 + V^2", 1, math.tan(1.2)), ("1 + V^2", 3, math.tan(1.2)), ("exp(V^3) / 2", 2, 0.63868)],
)
def test_terms_that_vanish_do_not_hide_those_after_them(driver, order, true):
    """These are ordinary differential equations. The last was solved by SciPy."""
    found = solve_backward(BROWNIAN, expiry=1.2, terminal="0", driver=driver, order=order)
    assert found.error_estimate == pytest.approx(abs(found.value - true), rel=0.02)


@each_method
def test_a_quick_bump_in_the_vol_is_not_stepped_over(method):
    model = Sde(state={"X": 0.0}, diffusion={"X": {"W": f"sqrt(1 + {BUMP})"}})
    found = solve_backward(model, expiry=1, terminal="max(X, 0)", driver="0", order=0, method=method)
    assert abs(found.value - math.sqrt(2) * norm.pdf(0)) < found.error_estimate < 0.01


def test_nor_is_one_in_the_driver():
    found = solve_backward(BROWNIAN, expiry=1, terminal="1 + X", driver=f"-0.01 * V * {BUMP}")
    assert abs(found.value - math.exp(-0.01)) < found.error_estimate < 1e-4


def test_a_terminal_that_is_no_text_is_refused():
    with pytest.raises(InputError, match="terminal must be a formula"):
        solve_backward(BROWNIAN, expiry=1, terminal=1, driver="0")


@pytest.mark.parametrize("half_width", [0.01, 0.0025])
@pytest.mark.parametrize("centre", [0.015, 0.2, -0.48])
def test_a_digital_on_a_narrow_range_is_not_missed_in_silence(centre, half_width):
    terminal = f"max(X, 0) + step({half_width} - max(X - {centre}, {centre} - X))"
    found = solve_backward(BROWNIAN, expiry=1, terminal=terminal, driver="0", order=0)
    digital = norm.cdf(centre + half_width) - norm.cdf(centre - half_width)
    assert abs(found.value - norm.pdf(0) - digital) < found.error_estimate < digital


def test_one_that_no_grid_can_see_is_named():
    terminal = "step(0.002 - max(X - 0.2, 0.2 - X))"
    plane = Sde(state={"X": 0.0, "Y": 0.0}, diffusion={"X": {"W": 1.0}, "Y": {"B": 1.0}})
    found = solve_backward(plane, expiry=1, terminal=terminal, driver="0", order=0)
    assert [each.code for each in found.warnings] == ["tolerance_not_met"]
