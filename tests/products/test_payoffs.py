import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.stats import lognorm, norm

from densiq import Hagan, InputError, Sabr, Smile, solve
from densiq.products import Cms, Digital, PiecewiseLinear, price

SKEWED = Smile(
    forward=0.03, expiry=10, discount_factor=0.8, model=Sabr(alpha=0.05, beta=0.5, rho=-0.2, nu=0.4)
)


def flat(forward, vol, beta, expiry=5):
    """Without vol of vol and at beta = 0 or 1, Hagan's formula is exact."""
    return Smile(
        forward=forward, expiry=expiry, model=Sabr(alpha=vol, beta=beta, rho=0, nu=0), method=Hagan()
    )


def test_digitals_match_the_gaussian_law():
    strikes = [-0.03, -0.005, 0.01]
    values = price(flat(-0.005, 0.008, 0), [Digital(strike=strike) for strike in strikes]).values
    assert values == pytest.approx(norm.sf(strikes, -0.005, 0.008 * 5**0.5), abs=1e-5)


def test_the_atom_belongs_to_the_put_side_of_a_jump():
    step = PiecewiseLinear(knots=[0, 0], values=[1, 0])
    result = price(SKEWED, [Digital(strike=0, option_type="put"), step, Digital(strike=0)])
    atom = result.solution.law.absorbed_mass
    assert atom > 0.01
    assert result.values == pytest.approx(0.8 * np.array([atom, atom, 1 - atom]), rel=1e-10)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.lists(st.floats(-0.02, 0.2), min_size=2, max_size=2, unique=True), st.floats(-3, 3))
def test_a_piecewise_linear_payoff_costs_what_its_options_do(knots, jump):
    low, high = sorted(knots)
    payoff = PiecewiseLinear(
        knots=[low, high, high],
        values=[1, 1 + high - low, 1 + high - low + jump],
        left_slope=-2,
        right_slope=3,
    )
    result = price(SKEWED, [payoff])
    law = result.solution.law
    options = 1 + 2 * law.put(low) + law.call(low) + 2 * law.call(high) + jump * law.digital(high)
    assert result.values == pytest.approx(0.8 * options, abs=1e-11)


def test_a_steep_ramp_is_a_digital():
    ramp, digital = price(
        SKEWED, [PiecewiseLinear(knots=[0.04, 0.04 + 1e-15], values=[0, 1]), Digital(strike=0.04)]
    ).values
    assert ramp == pytest.approx(digital, abs=1e-12)


@pytest.mark.parametrize(("forward", "beta", "vol"), [(0.03, 1, 0.2), (0.0, 0, 0.008), (-0.01, 0, 0.008)])
def test_flat_yield_cms_matches_quadrature_of_the_closed_form_law(forward, beta, vol):
    spread = vol * 5**0.5
    law = lognorm(spread, scale=forward * np.exp(-(spread**2) / 2)) if beta else norm(forward, spread)

    def mean(payoff):
        def integrand(rate):
            growth = 1 + rate / 2
            return payoff(rate) * law.pdf(rate) * growth**-0.5 / (growth ** -np.arange(1.0, 21)).sum()

        return quad(integrand, *law.ppf([1e-13, 1 - 1e-13]), points=[0.02], epsabs=1e-14)[0]

    terms = {"tenor": 10, "frequency": 2, "delay": 0.25}
    result = price(flat(forward, vol, beta), [Cms(**terms), Cms(**terms, pays="caplet", strike=0.02)])
    total = mean(lambda rate: 1)
    assert result.convexity[0] == pytest.approx(mean(lambda rate: rate - forward) / total, rel=1e-4)
    assert result.values[1] == pytest.approx(mean(lambda rate: max(rate - 0.02, 0)) / total, rel=1e-4)
    assert result.warnings == ()


@pytest.mark.parametrize(("reversion", "cutoff"), [(0.0, 1.0), (0.05, 1.0), (0.05, 0.05)])
def test_linear_cms_matches_quantlib(reversion, cutoff):
    today, days, calendar = ql.Date(15, 1, 2025), ql.SimpleDayCounter(), ql.NullCalendar()
    year, fixing = ql.Period("1Y"), ql.Date(15, 1, 2030)
    with ql.SavedSettings():
        ql.Settings.instance().evaluationDate = today
        curve = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.03, days, ql.Compounded, ql.Annual))
        ibor = ql.IborIndex("made up", year, 0, ql.EURCurrency(), calendar, ql.Unadjusted, False, days, curve)
        index = ql.SwapIndex(
            "made up", 10 * year, 0, ql.EURCurrency(), calendar, year, ql.Unadjusted, days, ibor
        )
        vols = ql.ConstantSwaptionVolatility(today, calendar, ql.Unadjusted, 0.25, days)
        coupon = ql.CmsCoupon(fixing + year, 1.0, fixing, fixing + year, 0, index)
        bounds = ql.LinearTsrPricerSettings()
        bounds.withRateBound(1e-8, cutoff)
        handles = ql.SwaptionVolatilityStructureHandle(vols), ql.QuoteHandle(ql.SimpleQuote(reversion))
        coupon.setPricer(ql.LinearTsrPricer(*handles, curve, bounds))
        expected = coupon.rate() - 0.03
    cms = Cms(tenor=10, delay=1, mapping="linear", mean_reversion=reversion, cutoff=cutoff)
    assert price(flat(0.03, 0.25, 1), [cms]).convexity[0] == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("mapping", ["flat_yield", "linear"])
@pytest.mark.parametrize("cutoff", [None, 0.08])
def test_cms_parity_is_exact_and_uses_the_payments_own_discount_factor(mapping, cutoff):
    terms = {"tenor": 20, "delay": 1, "mapping": mapping, "cutoff": cutoff, "discount_factor": 0.6}
    options = [Cms(**terms, pays=pays, strike=0.04) for pays in ("caplet", "floorlet")]
    result = price(SKEWED, [Cms(**terms), *options])
    rate, caplet, floorlet = result.values
    assert caplet - floorlet == pytest.approx(rate - 0.6 * 0.04, abs=1e-12)
    assert rate == pytest.approx(0.6 * (0.03 + result.convexity[0]))


def test_a_rate_paid_with_its_only_coupon_has_no_convexity():
    result = price(SKEWED, [Cms(tenor=1, delay=1)])
    assert (result.values[0], result.tail_share[0]) == pytest.approx((0.03, 0), abs=1e-12)


def test_a_heavy_tail_is_measured_and_a_cutoff_removes_it():
    far = 0.03 + 5 * (2 * np.pi) ** 0.5 * solve(SKEWED).law.call(0.03)[0]
    whole, cut = (price(SKEWED, [Cms(tenor=10, cutoff=cutoff)]) for cutoff in (None, far))
    assert whole.tail_share == pytest.approx(1 - cut.convexity / whole.convexity)
    assert "cms_heavy_tail" in [notice.code for notice in whole.warnings]
    assert "cms_heavy_tail" not in [notice.code for notice in cut.warnings]


@pytest.mark.parametrize("mapping", ["flat_yield", "linear"])
def test_rates_beyond_a_mappings_reach_are_reported(mapping):
    result = price(flat(0.0, 0.2, 0), [Cms(tenor=100, mapping=mapping)])
    assert np.isfinite(result.values).all()
    assert "cms_mapping_unsound" in [notice.code for notice in result.warnings]


@pytest.mark.parametrize(
    ("build", "field"),
    [
        (lambda: PiecewiseLinear(knots=[], values=[]), "knots"),
        (lambda: PiecewiseLinear(knots=[2, 1], values=[0, 0]), "knots.1"),
        (lambda: PiecewiseLinear(knots=[1, 1, 1], values=[0, 1, 2]), "knots.2"),
        (lambda: PiecewiseLinear(knots=[1], values=[1e300]), "values.0"),
        (lambda: Cms(tenor=2.5), "tenor"),
        (lambda: Cms(tenor=2, pays="caplet"), "strike"),
        (lambda: Cms(tenor=2, strike=0.03), "strike"),
        (lambda: Cms(tenor=2, pays="caplet", strike=0.2, cutoff=0.1), "strike"),
        (lambda: Cms(tenor=2, mean_reversion=0.1), "mean_reversion"),
        (lambda: price(SKEWED, [Cms(tenor=2, cutoff=0.01)]), "payoffs.0.cutoff"),
        (lambda: price(flat(100, 0.2, 1), [Cms(tenor=2)]), "forward"),
        (lambda: price(SKEWED, ["call"]), "payoffs.0"),
    ],
)
def test_bad_input_names_its_field(build, field):
    with pytest.raises(InputError) as caught:
        build()
    assert caught.value.field == field
