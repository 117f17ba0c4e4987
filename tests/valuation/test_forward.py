"""The forward equation, and `auto`'s look at what a series cannot see, against exact values."""

import math

import numpy as np
import pytest
from scipy import stats

from densiq.base.errors import InputError
from densiq.valuation import (
    Auto,
    Average,
    Basket,
    BlackScholes,
    European,
    Expansion,
    FiniteDifferences,
    LocalVolTable,
    Sde,
    Spread,
    estimates,
    gridded,
    value,
)
from tests.valuation.families import (
    ABSORBING,
    FAMILIES,
    bachelier,
    black,
    heston_call,
    one_state,
    written_heston,
)

GRID = FiniteDifferences()
ON_GRIDS = [name for name in FAMILIES if not name.startswith("three")]
BLIND_SPOTS = [
    "absorbed behind a square",
    "floor that does not absorb",
    "events in time",
    "steep local vol",
    "bump in local vol",
    "smooth step in the underlying",
    "three factors and a floor",
    "three factors and an event",
]


def drawn(name, seed=0):
    return FAMILIES[name](np.random.default_rng(seed))


def misses(case, result):
    calls, puts = case.exact(result.strikes)
    return np.maximum(np.abs(result.call - calls), np.abs(result.put - puts))


def codes(result):
    return {notice.code for notice in result.warnings}


@pytest.mark.parametrize("name", ON_GRIDS)
def test_each_family_is_priced_within_the_tolerance_and_twice_the_estimate(name):
    case = drawn(name)
    result = value(case.model, case.product, method=GRID)
    assert misses(case, result).max() < 1e-3 * case.at_the_money
    assert (misses(case, result) < 2 * result.error_estimate + 1e-5 * case.at_the_money).all()
    assert codes(result) <= {"not_projected"}


@pytest.mark.parametrize("name", BLIND_SPOTS)
@pytest.mark.parametrize("seed", range(3))
def test_a_named_expansion_is_right_or_says_that_it_is_not(name, seed):
    case = drawn(name, seed)
    result = value(case.model, case.product, method=Expansion(order=3))
    allowed = np.maximum(2 * result.error_estimate, 1e-3 * case.at_the_money)
    assert "tolerance_exceeded" in codes(result) or (misses(case, result) <= allowed).all()


@pytest.mark.parametrize("name", BLIND_SPOTS[:-2])
def test_auto_sees_what_a_series_cannot(name):
    case = drawn(name, 3)
    assert misses(case, value(case.model, case.product)).max() < 1e-3 * case.at_the_money


@pytest.mark.parametrize(
    ("model", "product"),
    [
        (BlackScholes(spot=100, vol=0.25), Average(expiry=1, fixings=[0.25, 0.5, 0.75, 1], strikes=[100])),
        (BlackScholes(spot=[100, 95], vol=[0.2, 0.25], correlation=0.4), Spread(expiry=1, strikes=[5])),
        (BlackScholes(spot=[25] * 4, vol=0.2, correlation=0.5), Basket(expiry=1, strikes=[100])),
    ],
)
def test_ordinary_cases_keep_their_expansion(model, product):
    assert isinstance(value(model, product).method, Expansion)


def test_a_tight_tolerance_is_met_with_a_broken_feller_condition():
    own = (0.04, 1.5, 0.04, 0.8, -0.7)
    call, strikes = heston_call(100, 1, *own), [70, 100, 120]
    product = European(expiry=1, strikes=strikes, underlying="S")
    result = value(written_heston(0, *own), product, method=Auto(tolerance=5e-5))
    assert isinstance(result.method, FiniteDifferences)
    assert result.call == pytest.approx([call(strike) for strike in strikes], abs=5e-5 * call(100))
    # A sheared grid keeps the mean only as well as it prices.
    assert result.forward == pytest.approx(100, abs=result.error_estimate.max())


def test_the_density_and_the_atom_of_an_absorbed_state_follow_the_reflection_principle():
    model = one_state(1, 1, floors={"X": ABSORBING})
    result = value(model, European(expiry=1, strikes=[1], underlying="3 + X"), density=True)
    x = result.density.x[1:] - 3  # a law is level across its first cell
    assert result.density.density[1:] == pytest.approx(
        stats.norm.pdf(x - 1) - stats.norm.pdf(x + 1), abs=2e-3
    )
    assert result.density.cdf[0] == pytest.approx(2 * stats.norm.cdf(-1), abs=1e-4)
    assert result.certificate is not None


def test_greeks_on_a_held_grid_are_blacks():
    strikes = np.array([90.0, 100, 110])
    result = value(
        BlackScholes(spot=100, vol=0.2), European(expiry=1, strikes=strikes), method=GRID, greeks=True
    )
    high = np.log(100 / strikes) / 0.2 + 0.1
    assert result.delta.call == pytest.approx(stats.norm.cdf(high), abs=1e-4)
    assert result.gamma.call == pytest.approx(stats.norm.pdf(high) / 20, rel=1e-3)
    assert result.vega.call == pytest.approx(100 * stats.norm.pdf(high), rel=1e-3)


@pytest.mark.parametrize("rho", [-1, 1])
def test_perfect_correlation(rho):
    model = Sde(
        state={"X": 0, "Y": 0}, diffusion={"X": {"W": 1}, "Y": {"Z": 0.6}}, correlations={("W", "Z"): rho}
    )
    result = value(model, European(expiry=1, strikes=[-1, 0, 0.3], underlying="X - Y"), method=GRID)
    assert result.call == pytest.approx(bachelier(0, result.strikes, 1 - 0.6 * rho), abs=1e-4)


@pytest.mark.parametrize(("expiry", "vol"), [(1e-6, 0.2), (150, 0.3)])
def test_the_shortest_and_longest_expiries(expiry, vol):
    deviation = vol * math.sqrt(expiry)
    strikes = 100 * np.exp(deviation * np.array([-1, 0, 1]))
    result = value(
        BlackScholes(spot=100, vol=vol),
        European(expiry=expiry, strikes=strikes),
        method=FiniteDifferences(tolerance=1e-4),
    )
    assert result.call == pytest.approx(black(100, strikes, deviation), abs=1e-4 * black(100, 100, deviation))


def test_a_price_that_loses_its_mean_to_infinity_is_doubted():
    """dX = X^2 dW is a strict local martingale, and a grid's end keeps the mean that it should lose."""
    result = value(one_state(1, "X^2"), European(expiry=1, strikes=[1]), method=GRID)
    assert "tolerance_exceeded" in codes(result)
    assert result.error_estimate[0] > 0.5 * abs(result.forward - (2 * stats.norm.cdf(1) - 1))


def test_three_factors_are_refused_by_name():
    with pytest.raises(InputError, match=r"method.type.*got 3"):
        value(BlackScholes(spot=[1, 1, 1], vol=0.2), Basket(expiry=1, strikes=[3]), method=GRID)


def test_an_underlying_that_is_undefined_where_the_law_goes_is_refused():
    with pytest.raises(InputError, match=r"product\.underlying"):
        value(one_state(1, 1), European(expiry=1, strikes=[0], underlying="log(X)"), method=GRID)


def test_a_grid_refuses_fixings_only_if_an_abrupt_floor_is_in_reach():
    product = Average(expiry=1, fixings=[1], strikes=[9])
    far = value(one_state(9, 1, floors={"X": ABSORBING}), product, method=GRID)
    assert far.call == pytest.approx(bachelier(9, 9, 1), rel=1e-3)
    with pytest.raises(InputError, match=r"product\.fixings"):
        value(one_state(1, 1, floors={"X": ABSORBING}), product, method=GRID)


def test_a_range_is_not_widened_past_where_its_steps_are_stable(monkeypatch):
    """The vol is exp(y), which overflows on a wide range of y."""
    model = Sde(
        state={"S": 100, "y": -1.67},
        drift={"y": "2 * (-1.7 - y)"},
        diffusion={"S": {"W": "exp(y) * S"}, "y": {"Z": 1.5}},
        correlations={("W", "Z"): -0.65},
    )
    laws, read_law = [], gridded.read_law
    monkeypatch.setattr(gridded, "read_law", lambda *given: laws.append(read_law(*given)) or laws[-1])
    result = value(model, European(expiry=0.25, strikes=[1], underlying="S"), method=GRID)
    assert result.call == pytest.approx(99, abs=result.error_estimate[0])
    assert sum(not np.abs(law.weights).sum() < 2 for law in laws) == 1


def test_no_series_is_derived_for_a_table_of_local_vols(monkeypatch):
    monkeypatch.delattr(estimates, "expand")
    table = LocalVolTable(spot=100, times=[1], spots=np.linspace(50, 150, 30), vols=np.full((1, 30), 0.2))
    result = value(table, European(expiry=1, strikes=[110]))
    assert abs(result.call - black(100, 110, 0.2)) <= result.error_estimate
