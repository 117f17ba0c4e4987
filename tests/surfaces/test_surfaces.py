import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import find_peaks

from densiq import Hagan, InputError, Projection, Quotes, Sabr, Smile, solve
from densiq.surfaces import solve_surface
from densiq.surfaces.order import at_the_money, residual
from tests.support import codes

MONEYNESS = np.exp(np.linspace(-8, 5, 5001))


def modelled(expiry, alpha=0.2, beta=1.0, rho=0.0, nu=0.0, forward=1.0, **more):
    model = Sabr(alpha=alpha, beta=beta, rho=rho, nu=nu)
    return Smile(forward=forward, expiry=expiry, model=model, method=Hagan(), **more)


def quoted(expiry, strikes, vols, spread=0.0):
    vols = np.array(vols)
    quotes = Quotes(
        type="black_vol", strikes=strikes, values=vols, bid=vols - spread, ask=vols + spread, tolerance=0
    )
    return Smile(forward=1.0, expiry=expiry, model=Sabr(beta=1.0), quotes=quotes, method=Hagan())


def lowest_calendar_spread(solutions):
    values = [each.law.time_value(each.law.forward * MONEYNESS) / each.law.forward for each in solutions]
    return np.diff(values, axis=0).min()


def test_the_residual_finds_a_crossing_between_nodes():
    early, late = (solve(modelled(1, alpha, improve=Projection(grid=50))).law for alpha in (0.21, 0.2))
    strikes = np.linspace(0.5, 2, 200_001)
    sampled = (early.time_value(strikes) - late.time_value(strikes)).max()
    assert residual(early, late) * at_the_money(early) == pytest.approx(sampled, rel=1e-8)


def test_slices_in_order_and_slices_without_a_label_are_left_alone():
    smiles = [modelled(2), modelled(1), modelled(1.5, alpha=0.5)]
    surface = solve_surface(smiles, underlying=["a", "a", None])
    assert surface.underlyings["a"].expiries == (1, 2)
    for smile, result in zip(smiles, surface.results, strict=True):
        assert np.array_equal(result.law.ordinates, solve(smile).law.ordinates)


def test_an_early_tail_gives_way_to_later_quotes():
    early = quoted(0.5, [0.95, 1, 1.05], [0.215, 0.2, 0.205])
    late = quoted(0.6, [0.6, 0.8, 1, 1.2, 1.5], [0.26, 0.23, 0.21, 0.21, 0.23])
    assert lowest_calendar_spread([solve(early), solve(late)]) < -1e-4
    results = solve_surface([early, late], underlying="a").results
    assert lowest_calendar_spread(results) > -1e-13
    assert "calendar_adjusted" in codes(results[0])
    for smile, result in zip((early, late), results, strict=True):
        assert result.prices(smile.quotes.strikes).black_vol == pytest.approx(smile.quotes.values, rel=1e-6)


def test_quotes_in_conflict_are_named_unless_their_spreads_leave_room():
    strikes = [0.8, 0.9, 1, 1.1, 1.2]
    vols = {1.0: [0.25, 0.22, 0.2, 0.2, 0.21], 1.1: [0.235, 0.215, 0.2, 0.2, 0.21]}
    exact = solve_surface([quoted(t, strikes, each) for t, each in vols.items()], underlying="a").results
    assert [strike for each in exact for strike in each.missed] == [0.8]
    assert "calendar_quotes_moved" in codes(exact[0]) | codes(exact[1])
    wide = solve_surface(
        [quoted(t, strikes, each, 0.005) for t, each in vols.items()], underlying="a"
    ).results
    assert not any(len(each.missed) for each in wide)
    assert min(lowest_calendar_spread(exact), lowest_calendar_spread(wide)) > -1e-13


def peaks(law):
    density = law.pdf(np.linspace(*law.quantile([0.01, 0.99]), 400))
    return len(find_peaks(np.r_[0, density, 0], prominence=0.02 * density.max())[0])


@pytest.mark.parametrize("vols", [(0.5, 0.2), (0.2, 0.2, 0.4, 0.2, 0.2), (0.4, 0.2, 0.3, 0.15)])
@pytest.mark.parametrize("shape", [(1.02, 1, 1), (1.12, 1, 0.92)])
def test_slices_that_cross_by_much_keep_their_shapes(vols, shape):
    strikes = [0.9, 1, 1.1]
    smiles = [quoted(0.25 * (i + 1), strikes, vol * np.array(shape)) for i, vol in enumerate(vols)]
    results = solve_surface(smiles, underlying="a").results
    assert lowest_calendar_spread(results) > -1e-12
    for smile, result in zip(smiles, results, strict=True):
        moved = result.prices(strikes).black_vol
        assert moved / moved[1] == pytest.approx(shape, abs=0.1)
        assert peaks(result.law) <= peaks(solve(smile).law)


def test_a_slice_with_too_much_absorbed_comes_down_in_one_piece():
    strikes = [0.5, 0.75, 1, 1.3, 1.7]
    early = modelled(1, 0.9, beta=0.5)
    late = quoted(2, strikes, solve(modelled(2, 0.3, beta=0.5)).prices(strikes).black_vol)
    assert solve(early).law.absorbed_mass > 0.05
    results = solve_surface([early, late], underlying="a").results
    assert lowest_calendar_spread(results) > -1e-12
    assert [peaks(each.law) for each in results] == [1, 1]
    assert not len(results[1].missed)


def test_a_repair_does_not_return_to_a_quote_that_was_set_aside():
    strikes = np.linspace(0.7, 1.3, 13)
    clean = 0.3 - 0.1 * np.log(strikes)
    early = quoted(0.5, strikes, clean + 0.03 * (np.arange(13) == 5))
    early = replace(early, quotes=replace(early.quotes, bid=None, ask=None, tolerance=None))
    assert solve(early).outliers.tolist() == [strikes[5]]
    late = [quoted(expiry, strikes, 0.6 * clean) for expiry in (0.6, 0.7)]
    result = solve_surface([early, *late], underlying="a").results[0]
    assert "calendar_adjusted" in codes(result)
    assert np.abs(np.diff(result.prices(strikes).black_vol, 2)).max() < 1e-3
    assert peaks(result.law) == 1


def test_one_bad_slice_takes_the_blame_alone():
    vols = (0.2, 0.2, 0.45, 0.2, 0.2)
    smiles = [quoted(0.25 * (i + 1), [0.8, 1, 1.2], [vol] * 3) for i, vol in enumerate(vols)]
    results = solve_surface(smiles, underlying="a").results
    assert [len(each.missed) for each in results] == [0, 0, 3, 0, 0]
    assert np.ptp(results[2].prices([0.7, 0.8, 1, 1.2, 1.4]).black_vol) < 0.005


@settings(max_examples=25, derandomize=True, deadline=None)
@given(
    st.sampled_from([0.0, 0.5, 1.0]),
    st.lists(st.tuples(st.floats(0.1, 0.4), st.floats(-0.7, 0.7), st.floats(0, 0.9)), min_size=3, max_size=3),
)
def test_any_models_end_in_order_with_every_expiry_between(beta, parameters):
    smiles = [modelled(t, a, beta, rho, nu) for t, (a, rho, nu) in zip((0.5, 1, 2), parameters, strict=True)]
    surface = solve_surface(smiles, underlying="a")
    terms = surface.underlyings["a"]
    assert terms.expiries == (0.5, 1, 2)
    assert terms.certificate.arbitrage_free
    assert lowest_calendar_spread(surface.results) > -1e-12
    strikes = np.linspace(-2, 6, 201)
    calls = [
        terms.at(t).prices(strikes).call for t in (0.01, 0.3, 0.5, 0.500001, 0.7, 0.71, 1, 1.5, 1.99999, 2)
    ]
    assert np.diff(calls, axis=0).min() > -1e-12
    assert np.diff(calls, 2).min() > -1e-12


@pytest.mark.parametrize("expiry", [0.01, 0.2, 0.5, 0.9])
@pytest.mark.parametrize(
    ("beta", "vol", "kind"), [(1, 0.2, "black_vol"), (1, 0.8, "black_vol"), (0, 0.01, "normal_vol")]
)
def test_flat_vols_stay_flat(expiry, beta, vol, kind):
    smiles = [modelled(t, vol, beta, forward=1.0 if beta else -0.002) for t in (1 / 12, 1)]
    law = solve_surface(smiles, underlying="a").underlyings["a"].at(expiry)
    levels = [0.005, 0.1, 0.5, 0.9, 0.995]
    assert getattr(law.prices(law.quantile(levels)), kind) == pytest.approx(vol, rel=5e-3)
    assert law.cdf(law.quantile(levels)) == pytest.approx(levels)


def test_forwards_and_discount_factors_follow_constant_rates():
    smiles = [modelled(t, forward=100 * np.exp(0.03 * t), discount_factor=np.exp(-0.05 * t)) for t in (1, 3)]
    terms = solve_surface(smiles, underlying="a").underlyings["a"]
    assert (terms.at(2).forward, terms.at(2).discount_factor) == pytest.approx(
        (100 * np.exp(0.06), np.exp(-0.1))
    )
    assert codes(terms.at(0.5)) == {"forward_extrapolated"}
    with pytest.raises(InputError, match="expiry must not exceed the last"):
        terms.at(3.01)


def test_slices_that_cannot_join_are_reported_in_place():
    odd = [modelled(1), modelled(3, shift=0.1), modelled(4, beta=0), modelled(5, improve=False)]
    surface = solve_surface([modelled(1), modelled(2), *odd, modelled(6, forward=-1)], underlying="a")
    assert [each.field for each in surface.results[2:]] == [
        "expiry",
        "shift",
        "model.beta",
        "improve",
        "forward",
    ]
    assert surface.underlyings["a"].expiries == (1, 2)


def test_shifts_that_were_left_out_become_one():
    quotes = Quotes(type="normal_vol", strikes=[0.005, 0.01, 0.015], values=[0.005] * 3)
    smiles = [Smile(forward=0.01, expiry=t, quotes=quotes, method=Hagan()) for t in (0.25, 20)]
    early, late = solve_surface(smiles, underlying="a").results
    assert solve(smiles[0]).shift == 0 < early.shift == late.shift
    assert "shift_chosen" in codes(early)


def test_an_early_atom_is_kept_by_a_later_slice_with_little():
    smiles = [modelled(1, 0.8, beta=0.5, nu=0.3), modelled(2, 0.1, beta=0.5, nu=0.3)]
    early, late = solve_surface(smiles, underlying="a").results
    assert solve(smiles[1]).law.absorbed_mass < 1e-3 < early.law.absorbed_mass <= late.law.absorbed_mass


def test_the_shortest_expiries_and_farthest_strikes_give_intrinsic_values():
    law = solve_surface([modelled(1)], underlying="a").underlyings["a"].at(1e-300)
    assert law.prices([-1e300, 0.5, 1e300]).call == pytest.approx([1e300, 0.5, 0])


def test_a_term_structure_and_its_laws_show_themselves_in_a_notebook():
    pytest.importorskip("pandas")
    figure = pytest.importorskip("matplotlib.figure").Figure()
    flat = Sabr(alpha=0.2, beta=1, rho=0, nu=0)
    surface = solve_surface(
        [Smile(forward=100, expiry=each, model=flat) for each in (2, 0.5)], underlying="index"
    )
    terms, law = surface.underlyings["index"], surface.results[0].law
    between = terms.at(1)
    assert terms.to_pandas()["expiry"].tolist() == [0.5, 2]
    for result in (terms, between):
        assert result.to_pandas()["black_vol"].to_numpy() == pytest.approx(0.2, rel=0.005)
    table = law.to_pandas()
    assert np.trapezoid(table["density"], table["x"]) == pytest.approx(table["cdf"].iloc[-1]) == 1
    for result in (terms, between, law):
        assert result.plot(ax=figure.add_subplot()).has_data()
        assert repr(pickle.loads(pickle.dumps(result))) == repr(result)
        assert "array(" not in repr(result)
