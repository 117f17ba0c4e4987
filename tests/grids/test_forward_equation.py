"""What the forward equation keeps exactly, how fast it converges, and its stops at dates."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import ndtr

from densiq.formulas.formula import TIME, exp, sqrt, symbols
from densiq.grids.forward import ForwardEquation, ForwardGrid
from densiq.grids.plan import choose_plan
from densiq.grids.readout import read_law
from densiq.grids.timeline import with_events
from densiq.models.diffusion import Diffusion

S, V = symbols("S v")
NORMAL = Diffusion(state={"S": 0.0}, volatility={"S": {"W": 1.0}})


def fixed_grid(diffusion, expiry, subdivisions):
    plan = choose_plan(diffusion, expiry)
    plan = replace(plan, shear=None, axes=[replace(axis, speed=0.0) for axis in plan.axes])
    return ForwardGrid(ForwardEquation(diffusion, plan), plan, subdivisions)


def test_mass_and_a_martingales_mean_are_kept_on_the_coarsest_grid():
    heston = Diffusion(
        state={"S": 100, "v": 0.04},
        drift={"v": 0.04 - V},
        volatility={"S": {"W": sqrt(V) * S}, "v": {"Z": sqrt(V)}},
        correlations={("W", "Z"): -0.8},
    )
    grid = fixed_grid(heston, 5.0, 1)
    masses = grid.march()
    assert masses.sum() == pytest.approx(1, abs=1e-12)
    assert masses.sum(axis=1) @ grid.nodes[0] == pytest.approx(100, rel=1e-11)


def test_prices_converge_at_second_order_wherever_the_strike_falls():
    strikes, errors = np.array([0.0, 0.013, 0.37]), []
    exact = np.exp(-(strikes**2) / 2) / math.sqrt(2 * math.pi) - strikes * ndtr(-strikes)
    for subdivisions in (2, 4):
        grid = fixed_grid(NORMAL, 1.0, subdivisions)
        errors.append(read_law(grid, grid.march(), S, 1.0).prices(strikes)[0] - exact)
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.02)


@pytest.mark.parametrize("width", [1e-2, 1e-4, 1e-5])
@pytest.mark.parametrize("centre", [0.3137, 0.5])
def test_an_event_of_any_width_gets_breaks(width, centre):
    bumped = Diffusion(state={"S": 0.0}, volatility={"S": {"W": 1 + exp(-(((TIME - centre) / width) ** 2))}})
    assert (np.abs(with_events(bumped, 1.0).breaks - centre) < 4 * width).sum() >= 2


def test_an_event_is_found_where_no_part_of_its_formula_changes_sign():
    bump = exp(-1e10 * (TIME * TIME + (0.3337**2 - 2 * 0.3337 * TIME)) - 1e-3)
    bumped = Diffusion(state={"S": 0.0}, volatility={"S": {"W": 1 + bump}})
    assert (np.abs(with_events(bumped, 1.0).breaks - 0.3337) < 4e-5).sum() >= 2


def test_a_gentle_change_in_time_gets_none():
    gentle = Diffusion(state={"S": 0.0}, volatility={"S": {"W": exp(-TIME)}})
    assert with_events(gentle, 1.0) is gentle
