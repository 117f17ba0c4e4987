import math

import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import least_squares

from densiq import Expansion, MonteCarlo, Pde, Smile, calibrate
from densiq.base import bachelier, black
from densiq.base.errors import InputError
from densiq.calibration.quotes import Quotes
from densiq.sabr import series
from densiq.sabr.hagan import Hagan
from densiq.sabr.model import Sabr, SabrForward
from tests.support import codes, raw_prices

TRUTH = SabrForward(-0.002, 2.0, 0.03, 0.035, 0.5, -0.3, 0.4, 0.0, 0.035)
STRIKES = -0.002 + np.linspace(-0.012, 0.012, 9)
NOISE = 1 + 0.01 * np.random.default_rng(1).standard_normal(9)
either_method = pytest.mark.parametrize("method", [Hagan(), Expansion()], ids=["hagan", "expansion"])


def black_vols(method, process=TRUTH, strikes=STRIKES):
    prices = raw_prices(method, process).time_value(strikes)
    return black.implied_vols(
        process.forward + process.shift, strikes + process.shift, prices, process.expiry
    )


def fit(method, values, *, model=None, at=TRUTH, kind="black_vol", strikes=STRIKES, **options):
    quotes = Quotes(type=kind, strikes=strikes, values=values, **options)
    model = model or Sabr(beta=at.beta)
    terms = {"forward": at.forward, "expiry": at.expiry, "shift": at.shift, "discount_factor": 1.02}
    result = calibrate(Smile(**terms, model=model, quotes=quotes, method=method))
    return result.process, result.fit, {notice.code for notice in result.warnings}


@given(
    beta=st.sampled_from([0.3, 0.7, 1.0]),
    rho=st.floats(-0.9, 0.9),
    nu=st.floats(0.1, 0.7),
    expiry=st.floats(0.1, 10),
)
def test_recovers_the_parameters_behind_quantlibs_vols(beta, rho, nu, expiry):
    truth = TRUTH._replace(expiry=expiry, alpha=0.2 * 0.028 ** (1 - beta), beta=beta, rho=rho, nu=nu)
    vols = [ql.shiftedSabrVolatility(k, -0.002, expiry, truth.alpha, beta, nu, rho, 0.03) for k in STRIKES]
    process, report, _ = fit(Hagan(), vols, at=truth)
    assert process[:7] == pytest.approx(truth[:7], rel=1e-6, abs=1e-7)
    assert report.converged


@either_method
@pytest.mark.parametrize("kind", ["black_vol", "normal_vol", "price"])
@pytest.mark.parametrize(
    "model",
    [Sabr(), Sabr(beta="fit"), Sabr(alpha=0.035), Sabr(rho=-0.3), Sabr(nu=0.4), TRUTH.model],
    ids=["usual", "beta", "alpha", "rho", "nu", "all"],
)
def test_recovers_its_own_parameters(method, kind, model):
    prices = raw_prices(method, TRUTH).time_value(STRIKES)
    values = {
        "black_vol": black_vols(method),
        "normal_vol": bachelier.implied_vols(-0.002, STRIKES, prices, 2.0),
        "price": 1.02 * (prices + np.maximum(-0.002 - STRIKES, 0)),
    }[kind]
    options = {"kind": kind, "strikes": STRIKES[::-1], "option_types": ["call"] * 9}
    process, report, _ = fit(method, values[::-1], model=model, **options)
    assert process == pytest.approx(TRUTH, rel=1e-4)
    assert np.abs(report.residuals / values[::-1]).max() < 1e-6
    assert report.converged


@either_method
def test_reaches_scipys_weighted_minimum(method):
    vols, weights = black_vols(method) * NOISE, np.arange(9.0)

    def misses(parameters):
        alpha, rho, nu = parameters
        return black_vols(method, TRUTH._replace(alpha=alpha, theta=alpha, rho=rho, nu=nu)) - vols

    best = least_squares(lambda x: np.sqrt(weights) * misses(x), [0.035, -0.3, 0.4], gtol=1e-14)
    process, report, codes = fit(method, vols, weights=weights)
    assert weights @ report.residuals**2 == pytest.approx(2 * best.cost, rel=3e-4)
    assert report.residuals == pytest.approx(misses([process.alpha, process.rho, process.nu]), abs=1e-13)
    assert report.rms_error**2 == pytest.approx(np.average((report.residuals / vols) ** 2, weights=weights))
    assert not codes
    assert fit(method, vols, weights=weights)[0] == process


@either_method
def test_beta_zero_needs_no_shift(method):
    truth = TRUTH._replace(shift=0.0, alpha=0.006, theta=0.006, beta=0.0)
    vols = bachelier.implied_vols(-0.002, STRIKES, raw_prices(method, truth).time_value(STRIKES), 2.0)
    assert fit(method, vols, at=truth, kind="normal_vol")[0] == pytest.approx(truth, rel=1e-6)


@pytest.mark.parametrize("theta", [None, 0.045])
def test_mean_reversion(theta):
    truth = TRUTH._replace(kappa=1.0, nu=0.6, theta=theta or TRUTH.alpha)
    process, _, _ = fit(Expansion(), black_vols(Expansion(), truth), model=Sabr(kappa=1, theta=theta))
    assert process == pytest.approx(truth, rel=1e-5)


def test_a_slow_method_is_solved_only_a_few_times(monkeypatch):
    vols, solves = black_vols(Expansion()) * NOISE, []

    class Counted(series.SeriesPrices):
        def time_value(self, strikes):
            solves.append(self)
            return super().time_value(strikes)

    monkeypatch.setattr(series, "SeriesPrices", Counted)
    assert fit(Expansion(), vols)[1].converged
    assert len(solves) <= 12


@either_method
def test_matches_the_money(method):
    vols = black_vols(method) * NOISE
    _, report, codes = fit(method, vols, match_atm=True)
    assert (report.residuals[4], codes) == (pytest.approx(0, abs=1e-11), set())
    _, report, codes = fit(method, vols, match_atm=True, weights=np.arange(9) != 4)
    assert vols[4] + report.residuals[4] == pytest.approx(0.5 * (vols[3] + vols[5]), rel=1e-10)
    assert codes == {"atm_interpolated"}
    assert "atm_not_matched" in fit(method, vols, match_atm=True, weights=np.arange(9) > 4)[2]


@either_method
@pytest.mark.parametrize("chosen", [[4], [3, 6], [4, 4, 4]])
def test_too_few_quotes_give_a_mild_model(method, chosen):
    process, report, codes = fit(method, black_vols(method)[chosen], strikes=STRIKES[chosen])
    assert report.rms_error < 1e-7
    assert process.nu**2 * process.expiry < 0.5
    assert abs(process.rho) < 0.7
    assert report.undetermined
    assert codes == {"parameters_undetermined"}


def test_prefers_the_small_alpha_of_two_that_fit_equally():
    large = TRUTH._replace(expiry=10.0, alpha=0.4, beta=1.0, rho=-0.8, nu=0.8)
    process, report, _ = fit(Hagan(), black_vols(Hagan(), large), at=large)
    assert report.rms_error < 1e-9
    assert process.alpha < 0.2


def test_a_sharp_smile_stops_at_the_bound_on_nu():
    process, report, codes = fit(Hagan(), 0.01 + 200 * np.abs(STRIKES + 0.002))
    assert process.nu**2 * process.expiry == pytest.approx(25)
    assert "nu" in report.bounds_hit
    assert "parameter_at_bound" in codes


def test_wings_that_a_method_cannot_price_are_reported(monkeypatch):
    class Central:
        def __init__(self, process, order):
            self.hagan = raw_prices(Hagan(), process)

        def time_value(self, strikes):
            return np.where(strikes > STRIKES[7], -1e-6, self.hagan.time_value(strikes))

    monkeypatch.setattr(series, "SeriesPrices", Central)
    process, report, codes = fit(Expansion(), black_vols(Hagan()), tolerance=0)
    assert process == pytest.approx(TRUTH, rel=1e-6)
    assert math.isnan(report.residuals[8])
    assert codes == {"quotes_not_priced"}


@either_method
@given(
    vols=st.lists(st.floats(1e-3, 4), min_size=9, max_size=9), expiry=st.floats(1e-3, 50), atm=st.booleans()
)
def test_any_smile_gives_a_valid_model(method, vols, expiry, atm):
    process, report, _ = fit(method, vols, at=TRUTH._replace(expiry=expiry), match_atm=atm)
    assert process.model.nu**2 * expiry <= 25 + 1e-12
    assert math.isfinite(report.rms_error)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"values": np.full(9, 20.0)}, "percent"),
        ({"model": Sabr(kappa=1)}, r"^method\.type"),
        ({"model": Sabr(alpha=0.03), "match_atm": True}, r"^quotes\.match_atm"),
        ({"at": TRUTH._replace(shift=0.0)}, "^forward plus shift"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(InputError, match=message):
        fit(Hagan(), **{"values": np.full(9, 0.2)} | options)


def test_finds_a_faint_skew_of_the_opposite_sign_to_hagans():
    truth = SabrForward(0.03, 10.0, 0.0, 0.328, 1.0, 0.42, 0.066, 1.9, 0.328)
    strikes = 0.03 * np.exp(np.linspace(-1.25, 1.25, 9))
    vols = bachelier.implied_vols(0.03, strikes, raw_prices(Expansion(), truth).time_value(strikes), 10.0)
    model = Sabr(beta=1, kappa=1.9)
    process, report, _ = fit(Expansion(), vols, model=model, at=truth, kind="normal_vol", strikes=strikes)
    assert process.rho * process.nu == pytest.approx(truth.rho * truth.nu, rel=0.05)
    assert report.rms_error < 1e-3


def test_a_calibration_by_simulation_says_that_the_pde_stood_in():
    quotes = Quotes(type="black_vol", strikes=[80, 100, 120], values=[0.24, 0.2, 0.19])
    asked, direct = (
        calibrate(Smile(forward=100, expiry=1, quotes=quotes, method=each)) for each in (MonteCarlo(), Pde())
    )
    assert asked.model == direct.model
    assert codes(asked) - codes(direct) == {"method_changed"}
