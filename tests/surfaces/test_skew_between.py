"""Between slices with heavy left tails, against variance that is linear in time at each moneyness."""

import numpy as np
import pytest

from densiq import Quotes, Sabr, Smile, Svi
from densiq.surfaces import solve_surface

STRIKES = np.array([80.0, 90, 100, 110, 120])
# SVI meets the later quotes with a left wing so steep that a fiftieth of the mass lies near zero.
CHAIN = {0.5: [0.26846, 0.23937, 0.21998, 0.20851, 0.20297], 1: [0.26849, 0.23915, 0.22001, 0.20838, 0.2028]}
QUOTED = [
    Smile(
        forward=100, expiry=expiry, model=Svi(), quotes=Quotes(type="black_vol", strikes=STRIKES, values=vols)
    )
    for expiry, vols in CHAIN.items()
]
MODELLED = [
    Smile(forward=100, expiry=expiry, model=Sabr(alpha=0.2, beta=1, rho=-0.7, nu=0.8)) for expiry in (0.25, 2)
]
each_surface = pytest.mark.parametrize("smiles", [QUOTED, MODELLED], ids=["svi", "sabr"])


@each_surface
@pytest.mark.parametrize("share", [0.1, 0.3, 0.5, 0.8])
def test_variance_at_the_money_is_linear_in_time(smiles, share):
    surface = solve_surface(smiles, underlying="index")
    times = np.array([each.expiry for each in smiles])
    variances = times * np.square([each.prices([100]).black_vol[0] for each in surface.results])
    expiry = times[0] + share * (times[1] - times[0])
    (vol,) = surface.underlyings["index"].at(expiry).prices([100]).black_vol
    assert vol == pytest.approx(np.sqrt(np.interp(expiry, times, variances) / expiry), rel=1e-6)


def test_two_like_smiles_give_a_like_one_between():
    between = solve_surface(QUOTED, underlying="index").underlyings["index"].at(0.7)
    assert between.prices(STRIKES).black_vol == pytest.approx(CHAIN[1], rel=0.01)


@each_surface
@pytest.mark.parametrize("share", [0.02, 0.25, 0.7])
def test_the_first_vol_at_the_money_holds_back_to_today(smiles, share):
    last = smiles[-1]
    surface = solve_surface([last], underlying="index")
    early = surface.underlyings["index"].at(share * last.expiry).prices([100])
    assert early.black_vol == pytest.approx(surface.results[0].prices([100]).black_vol, rel=1e-6)
