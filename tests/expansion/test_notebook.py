"""Series and their models print, convert, plot and pickle."""

import copy
import pickle

import numpy as np
import pytest

from densiq.expansion import TIME, Diffusion, exp, expand, expand_jointly, minimum, symbols

S, V, A, X = symbols("S v A x")
MODEL = Diffusion(
    state={"S": 100, "v": 0.2, "A": 0},
    drift={"A": S},
    volatility={"S": {"W": V * S * exp(-TIME)}, "v": {"Z": 0.3 * V}},
)
STRIKES = [90, 100, 110]


@pytest.fixture
def axes():
    return pytest.importorskip("matplotlib.figure").Figure().subplots()


@pytest.mark.parametrize("copied", [copy.deepcopy, lambda each: pickle.loads(pickle.dumps(each))])
def test_a_copy_of_a_model_has_the_same_formulas(copied):
    assert copied(MODEL) == MODEL
    deep = S
    for _ in range(2000):
        deep = exp(deep)
    assert copied(deep) is deep


@pytest.mark.parametrize(
    ("underlying", "options"),
    [(S, {}), (S, {"around": "lognormal"}), (S, {"transform": X**0.5}), (minimum(minimum(S, A), 105), {})],
)
def test_a_series_copy_goes_on_pricing(underlying, options):
    series = expand(MODEL, underlying, expiry=1, order=3, **options)
    other = pickle.loads(pickle.dumps(series))
    assert repr(other) == repr(series)
    np.testing.assert_array_equal(other.call(STRIKES), series.call(STRIKES))
    np.testing.assert_array_equal(other.error(STRIKES), series.error(STRIKES))


def test_a_series_is_a_table_of_its_law(axes):
    pytest.importorskip("pandas")
    series = expand(MODEL, S, expiry=1, order=3)
    table = series.to_pandas()
    assert np.trapezoid(table.density, table.x) == pytest.approx(1)
    assert (table.call - table.put).to_numpy() == pytest.approx(100 - table.x.to_numpy())
    assert "mean   100" in repr(series)
    assert series.plot(ax=axes).has_data()


@pytest.mark.parametrize("outputs", [[S, A], [S, A, V]], ids=["two", "three"])
def test_a_joint_series_is_a_table_of_its_density(outputs, axes):
    pytest.importorskip("pandas")
    joint = pickle.loads(pickle.dumps(expand_jointly(MODEL, outputs, expiry=1, order=2)))
    table = joint.to_pandas()
    cell = np.prod([np.diff(np.unique(table[name]))[0] for name in table.columns[:-1]])
    assert table.density.sum() * cell == pytest.approx(1, abs=1e-3)  # it reaches four deviations
    assert repr(joint).startswith("JointSeries\n  order  2")
    assert joint.plot(ax=axes).get_ylabel() == "output_1"
