"""Models as they are typed in Python."""

import numpy as np
import pytest

from densiq import InputError
from densiq.valuation import Cev, European, Expansion, Heston, LambdaSabr, Piecewise, Sde, value

OPTION = European(expiry=1, strikes=[100])
WRITTEN = {"state": {"S": 100}, "diffusion": {"S": {"W": "0.2 * S", "Z": 1}}}


@pytest.mark.parametrize("number", [np.int64, np.float32, np.array])
@pytest.mark.parametrize(
    "build",
    [
        lambda number: Cev(spot=number(100), vol=number(20), beta=number(0)),
        lambda number: Sde(
            state={"S": number(100)}, parameters={"a": number(20)}, diffusion={"S": {"W": "a"}}, vols=["a"]
        ),
    ],
    ids=["named", "written out"],
)
def test_numpys_numbers_are_numbers(build, number):
    found = value(build(number), OPTION, method=Expansion(), greeks=True)
    bell = 1 / np.sqrt(2 * np.pi)
    assert (found.call[0], found.delta.call[0], found.vega.call[0]) == pytest.approx((20 * bell, 0.5, bell))


@pytest.mark.parametrize(
    ("model", "field"),
    [
        (Sde(**WRITTEN | {"diffusion": {"S": "S"}}), "diffusion.S"),
        (Sde(**WRITTEN, spots="S"), "spots"),
        (Sde(**WRITTEN, correlations=[("W", "Z", 0.5)]), "correlations"),
        (Sde(**WRITTEN, floors={"S": 0}), "floors.S"),
        (Cev(spot=100, vol=0.2, beta=Piecewise(times=[1], values=[1, 0.5])), "beta"),
        (Heston(spot=[100, 90], variance=0.04, kappa=1, theta=0.04, nu=0.3, rho=0), "spot"),
        (
            LambdaSabr(spot=[1, 1], alpha=0.2, beta=1, nu=0.3, cross_correlation=[[0.1, 0.2]]),
            "cross_correlation",
        ),
    ],
)
def test_a_part_of_the_wrong_shape_is_refused_by_name(model, field):
    with pytest.raises(InputError) as refusal:
        value(model, OPTION, method=Expansion())
    assert refusal.value.field == f"model.{field}"


@pytest.mark.parametrize(("rho", "codes"), [(0, []), ([-0.5, -0.4], []), (-0.5, ["setting_unused"])])
def test_a_rho_that_a_matrix_overrides_is_named(rho, codes):
    cross = [[-0.5, 0.1], [0.1, -0.4]]
    model = LambdaSabr(spot=[100, 100], alpha=0.2, beta=1, nu=0.1, rho=rho, cross_correlation=cross)
    found = value(model, European(underlying="S1", expiry=0.25, strikes=[100]), method=Expansion())
    assert [each.code for each in found.warnings] == codes
