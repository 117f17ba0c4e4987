"""Made-up quotes with known noise, rounding and outliers, against the laws that they came from."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import find_peaks
from scipy.stats import lognorm, norm

from densiq import Quotes, Sabr, Smile, Tabulated, calibrate, solve
from densiq.calibration.rounding import rounding_error
from densiq.products import greeks
from tests.support import assert_arbitrage_free, black_time_value, codes

FORWARD, BP = 0.04, 1e-4
OFFSETS = 25 * BP * np.arange(-8, 9)
MONEY = 8


def true_vols(offsets):
    """A hyperbola, which SABR can come near but not match."""
    return 0.006 + 0.05 * offsets + 0.15 * np.hypot(offsets, 0.025)


def true_density(expiry):
    def call(offsets):
        deviation = true_vols(offsets) * np.sqrt(expiry)
        return deviation * norm.pdf(offsets / deviation) - offsets * norm.sf(offsets / deviation)

    return (call(OFFSETS + BP) - 2 * call(OFFSETS) + call(OFFSETS - BP)) / BP**2


VOLS = true_vols(OFFSETS)


def cube_smile(vols, expiry=2, shift=0.03, **more):
    quotes = Quotes(type="normal_vol", strikes=FORWARD + OFFSETS, values=vols, **more)
    return Smile(forward=FORWARD, expiry=expiry, shift=shift, quotes=quotes)


def served(solution):
    return solution.prices(FORWARD + OFFSETS).normal_vol


def peaks(solution):
    law = solution.density()
    body = law.density[(law.cdf > law.absorbed_mass + 0.01) & (law.cdf < 0.99)]
    return len(find_peaks(np.r_[0, body, 0], prominence=0.02 * body.max())[0])


def spoilt(index, move):
    vols = VOLS.round(5)
    vols[index] += move
    return vols


@pytest.mark.parametrize(
    ("values", "tick"),
    [
        (VOLS.round(5), 1e-5),
        (VOLS.round(5) + 1.2345e-7, 1e-5),
        (VOLS.round(6).astype(np.float32).astype(float), 1e-6),
        (np.array([0.05, 0.35, 1.2, 7.45]), 0.05),
        (np.array([3, 17, 40, 95]) / 64, 1 / 64),
        (VOLS, 0),
        (np.full(5, 0.2), 0),
    ],
)
def test_the_last_digit_is_found(values, tick):
    assert rounding_error(values) == pytest.approx(tick / 12**0.5)


def test_exact_quotes_are_repriced_closely():
    solution = solve(cube_smile(VOLS))
    np.testing.assert_allclose(served(solution), VOLS, rtol=5e-5)
    assert solution.noise < 5e-5


@pytest.mark.parametrize("expiry", [0.25, 2, 10])
def test_rounding_ripples_far_less_than_under_exact_repricing(expiry):
    rounded, exact = (solve(cube_smile(VOLS.round(5), expiry, tolerance=each)) for each in (None, 0))
    smooth, rippled = (
        np.std(each.law.pdf(FORWARD + OFFSETS) - true_density(expiry)) for each in (rounded, exact)
    )
    assert smooth < rippled / 2
    assert np.abs(served(rounded) - VOLS.round(5)).max() < 4 * 0.1 * BP / 12**0.5  # its band
    assert peaks(rounded) == 1


def test_noise_is_measured_and_averaged_out():
    noises, errors, outliers = [], [], 0
    for seed in range(20):
        solution = solve(cube_smile(VOLS * (1 + np.random.default_rng(seed).normal(0, 0.003, len(VOLS)))))
        assert peaks(solution) == 1
        noises.append(solution.noise)
        errors.append(served(solution) / VOLS - 1)
        outliers += len(solution.outliers)
    assert np.median(noises) == pytest.approx(0.003, rel=0.25)
    assert np.std(errors) < 0.7 * 0.003
    assert outliers <= 2


@given(st.integers(2, 14), st.sampled_from([-20 * BP, -BP, BP, 5 * BP, 0.09]))
def test_an_outlier_is_named_and_leaves_no_trace(index, move):
    smile = cube_smile(spoilt(index, move))
    solution = solve(smile)
    assert solution.outliers.tolist() == solution.missed.tolist() == [FORWARD + OFFSETS[index]]
    assert "quotes_set_aside" in codes(solution)
    assert np.abs(served(solution) - VOLS).max() < 0.1 * BP
    without = calibrate(cube_smile(VOLS.round(5), weights=np.arange(len(VOLS)) != index, tolerance=0))
    assert solution.model == calibrate(smile).model == without.model
    assert_arbitrage_free(solution)


def test_two_outliers_do_not_hide_each_other():
    assert len(solve(cube_smile(spoilt([4, 11], 2 * BP))).outliers) == 2


@pytest.mark.parametrize("factor", [0.1, 10])
def test_a_slipped_decimal_point_is_found_at_an_end(factor):
    solution = solve(cube_smile(spoilt(-1, (factor - 1) * VOLS[-1])))
    assert solution.outliers.tolist() == [FORWARD + OFFSETS[-1]]


@pytest.mark.parametrize("tolerance", [None, 0])
@pytest.mark.parametrize(("end", "factor"), [(0, 0.9), (0, 1.1), (-1, 0.9), (-1, 1.1)])
def test_a_typo_in_a_wing_is_named_though_it_holds_no_arbitrage(end, factor, tolerance):
    offsets = BP * np.array([-400, -300, -200, -100, -50, 0, 50, 100, 200, 300, 400])
    vols = true_vols(offsets)
    vols[end] *= factor
    quotes = Quotes(type="normal_vol", strikes=FORWARD + offsets, values=vols, tolerance=tolerance)
    solution = solve(Smile(forward=FORWARD, expiry=1, shift=0.1, quotes=quotes))
    assert not len(solution.missed)
    (suspect,) = (each for each in solution.warnings if each.code == "wing_quote_suspect")
    assert f"at strike {FORWARD + offsets[end]:g} does" in suspect.detail


@pytest.mark.parametrize(("half_spread", "named"), [(0.001, True), (0.01, False)])
def test_a_wide_spread_excuses_a_stray_wing(half_spread, named):
    strikes, vols = np.linspace(70, 130, 5), np.array([0.26, 0.255, 0.22, 0.195, 0.18])
    quotes = Quotes(
        type="black_vol", strikes=strikes, values=vols, bid=vols - half_spread, ask=vols + half_spread
    )
    assert ("wing_quote_suspect" in codes(solve(Smile(forward=100, expiry=1, quotes=quotes)))) == named


@given(
    count=st.integers(5, 25),
    reach=st.floats(1, 3),
    lean=st.floats(-0.3, 0.3),
    vertex=st.floats(-1, 1),
    seed=st.integers(0, 999),
)
def test_sound_wings_are_not_suspected(count, reach, lean, vertex, seed):
    """Hyperbolas whose vertex lies within a deviation of the money, with 0.2% of noise."""
    scores = reach * np.linspace(-1, 1, count)
    vols = 0.008 * (1 + 0.2 * (lean * scores + np.hypot(scores - vertex, 2) - 2))
    vols *= 1 + np.random.default_rng(seed).normal(0, 0.002, count)
    quotes = Quotes(type="normal_vol", strikes=FORWARD + 0.008 * scores, values=vols)
    assert "wing_quote_suspect" not in codes(
        solve(Smile(forward=FORWARD, expiry=1, shift=0.1, quotes=quotes))
    )


def test_a_density_of_your_own_sets_outliers_aside_too():
    x = np.linspace(-0.03, 0.13, 200)
    start = Tabulated(x=x, density=np.exp(-0.5 * ((x - FORWARD) / 0.016) ** 2) / 0.04)
    solution = solve(replace(cube_smile(spoilt(MONEY, 3 * BP)), start=start))
    assert solution.outliers.tolist() == [FORWARD]
    assert "quotes_set_aside" in codes(solution)


def test_a_tolerance_of_zero_keeps_every_quote():
    vols = spoilt(MONEY, 0.3 * BP)
    solution = solve(cube_smile(vols, tolerance=0))
    np.testing.assert_allclose(served(solution), vols, rtol=1e-7)
    assert solution.noise is None


@pytest.mark.parametrize("move", [0, 2 * BP])
def test_the_money_is_matched_in_the_law(move):
    vols = spoilt(MONEY, move)
    solution = solve(cube_smile(vols, match_atm=True))
    assert served(solution)[MONEY] == pytest.approx(vols[MONEY], rel=1e-8)
    assert peaks(solution) == 1


def test_great_noise_is_warned_of():
    assert "quotes_noisy" in codes(solve(cube_smile(VOLS * (1 + 0.02 * (-1) ** np.arange(len(VOLS))))))


def test_a_chosen_shift_leaves_a_long_expiry_room_to_be_smooth():
    solution = solve(cube_smile(VOLS.round(5), expiry=15, shift=None))
    assert solution.shift > 0
    assert peaks(solution) == 1


@pytest.mark.parametrize(("count", "spread"), [(9, 0), (61, 0.03)])
def test_two_humps_stay(count, spread):
    strikes, centres, vol = np.linspace(84, 116, count), (93, 107), 0.04
    calls = sum(0.5 * (black_time_value(f, strikes, vol, 1) + np.maximum(f - strikes, 0)) for f in centres)
    mids = calls + spread * np.random.default_rng(1).uniform(-0.5, 0.5, count)
    spreads = {"bid": np.maximum(mids - spread, 0), "ask": mids + spread} if spread else {}
    quotes = Quotes(type="price", strikes=strikes, values=mids, option_types=["call"] * count, **spreads)
    solution = solve(Smile(forward=100, expiry=1, model=Sabr(beta=1), quotes=quotes))
    true = sum(0.5 * lognorm.pdf(strikes, vol, scale=f * np.exp(-(vol**2) / 2)) for f in centres)
    assert peaks(solution) == 2
    assert np.abs(solution.law.pdf(strikes) - true).max() < 0.15 * true.max()


def test_a_stale_listed_quote_is_set_aside():
    vols = spoilt(6, 4 * BP)
    solution = solve(cube_smile(vols, bid=vols - 0.5 * BP, ask=vols + 0.5 * BP))
    assert solution.outliers.tolist() == [FORWARD + OFFSETS[6]]
    assert np.abs(served(solution) - VOLS).max() < 0.5 * BP


def test_vegas_by_quote_skip_an_outlier_and_add_up_to_bacheliers():
    vegas = greeks(cube_smile(spoilt(5, 2 * BP)), [FORWARD], by_quote=True).by_quote[0]
    assert vegas[5] == 0
    assert vegas.argmax() == MONEY
    assert vegas.sum() == pytest.approx(np.sqrt(2 / (2 * np.pi)), rel=0.01)
