"""Each solver against Clarabel, a general conic solver."""

import clarabel
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse, stats

from densiq.laws import banded
from densiq.laws.dual import solve_dual
from densiq.laws.dykstra import solve_dykstra
from densiq.laws.problem import CONVERGED, EMPTY, Problem, constraints


def quadratic_programme(hessian, linear, equal, targets, at_most, limits):
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-12
    cones = [clarabel.ZeroConeT(len(equal)), clarabel.NonnegativeConeT(len(at_most))]
    rows, sides = sparse.csc_matrix(np.vstack([equal, at_most])), np.concatenate([targets, limits])
    return clarabel.DefaultSolver(
        sparse.csc_matrix(np.triu(hessian)), linear, rows, sides, cones, settings
    ).solve()


def nearest_point(problem):
    start, metric, lower, upper, rows, targets = problem
    identity, capped = np.eye(len(start)), np.isfinite(upper)
    at_most, limits = np.vstack([-identity, identity[capped]]), np.concatenate([-lower, upper[capped]])
    return quadratic_programme(np.diag(1 / metric), -start / metric, rows, targets, at_most, limits)


def gram_charlier_problem(skew, kurtosis, atm=0.39):
    """A start with negative wings, under every kind of constraint: atom, price, pins and caps."""
    x = np.linspace(-4, 5, 91)
    density = stats.norm.pdf(x) * (1 + skew / 6 * (x**3 - 3 * x) + kurtosis / 24 * (x**4 - 6 * x**2 + 3))
    start, kernel = np.append(0.0, density), np.append(0.01, stats.t.pdf(x, 5))
    lower, upper = np.zeros(92), np.full(92, np.inf)
    lower[0] = upper[0] = 0.002
    lower[39:44] = upper[39:44] = start[39:44]
    upper[66:] = 0.5 * kernel[66:]
    metric, rows, targets = constraints(x, kernel, 0.0, np.array([0.0]), np.array([atm]))
    return Problem(start, metric, lower, upper, rows, targets)


@given(st.floats(-1.5, 1.5), st.floats(-1, 3))
def test_dykstra_and_the_dual_reach_the_point_of_a_general_solver(skew, kurtosis):
    problem = gram_charlier_problem(skew, kurtosis)
    expected = nearest_point(problem).x
    for point, status, _ in (solve_dual(problem), solve_dykstra(problem, 200_000)):
        assert status == CONVERGED
        np.testing.assert_allclose(point, expected, atol=2e-7)  # Clarabel's own accuracy at a bound


@pytest.mark.parametrize("atm", [1e-3, 1.5, 10.0])
def test_an_empty_set_is_proved_empty(atm):
    problem = gram_charlier_problem(-1.0, 1.0, atm)
    assert "Infeasible" in str(nearest_point(problem).status)
    assert solve_dual(problem)[1] == EMPTY


@given(st.integers(0, 1000))
def test_the_banded_solver_reaches_the_point_of_a_general_solver(seed):
    random, size, count = np.random.default_rng(seed), 30, 40
    root = np.triu(np.tril(random.normal(size=(size, size))), -banded.REACH)
    hessian, linear = root @ root.T + np.eye(size), random.normal(size=size)
    bounds = banded.Bounds(
        random.integers(size, size=count),
        random.choice([-1.0, 1.0], count),
        random.normal(size=count),
        10 ** random.uniform(-1, 2, count),
    )
    matrix = np.zeros((size, 2 * banded.REACH + 1))
    for i, j in zip(*np.nonzero(np.triu(hessian)), strict=True):
        banded.add_entry(matrix, i, j, hessian[i, j])
    point = np.zeros(size)
    assert banded.solve_banded(matrix, linear, bounds, point)[0]

    misses = np.hstack([np.zeros((count, size)), np.eye(count)])
    signed = bounds.side[:, None] * np.eye(size + count)[bounds.entry]
    expected = quadratic_programme(
        np.pad(hessian, (0, count)),
        np.concatenate([-linear, bounds.penalty]),
        np.empty((0, size + count)),
        [],
        np.vstack([-signed - misses, -misses]),
        np.concatenate([-bounds.side * bounds.level, np.zeros(count)]),
    )
    np.testing.assert_allclose(point, expected.x[:size], atol=1e-6)
