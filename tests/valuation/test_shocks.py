"""Barriers, jumps, cash dividends and past fixings."""

import math
from dataclasses import replace

import numpy as np
import pytest
import QuantLib as ql

from densiq import backward
from densiq.base.errors import InputError
from densiq.valuation import (
    American,
    Auto,
    Average,
    AverageStrike,
    Barrier,
    Basket,
    Bermudan,
    BlackScholes,
    CashDividends,
    Cev,
    CrossCurrencyLibor,
    European,
    Expansion,
    FiniteDifferences,
    Fourier,
    FxOption,
    Heston,
    IntegralEquation,
    Jumps,
    MonteCarlo,
    Piecewise,
    Sde,
    joint_density,
    value,
)
from tests.exercise import peers
from tests.valuation.shock_families import SHOCK_FAMILIES, SIMULATED, black, by_images, merton

RATE = 0.03
TERMS = {"expiry": 1, "strikes": [90, 100, 110]}
STOCK = BlackScholes(spot=100, vol=0.25)
HESTON = Heston(spot=100, variance=0.04, kappa=2, theta=0.05, nu=0.4, rho=-0.6)
JUMPS = Jumps(intensity=1, mean=-0.1, vol=0.1)
DIVIDENDS = CashDividends(times=[0.25, 0.75], amounts=[3, 2])
MERTON, PAYING = replace(STOCK, jumps=JUMPS), replace(STOCK, cash_dividends=DIVIDENDS)


def assert_within(result, prices, slack=1e-6):
    errors = np.abs([result.call, result.put] - np.asarray(prices))
    assert (errors <= result.error_estimate + slack).all(), (errors, result.error_estimate)


def codes(result):
    return [notice.code for notice in result.warnings]


@pytest.mark.parametrize("draw", range(3))
@pytest.mark.parametrize("name", [name for name in SHOCK_FAMILIES if name not in SIMULATED])
def test_random_cases_lie_within_their_estimates_and_the_tolerance(name, draw):
    case = SHOCK_FAMILIES[name](np.random.default_rng([7, draw]))
    result = value(case.model, case.product, rate=case.rate)
    assert_within(result, case.prices)
    assert result.error_estimate.max() < 1.1e-3 * case.at_the_money


@pytest.mark.parametrize("draw", range(8))
def test_a_step_in_the_drift_is_seen_wherever_it_falls(draw):
    case = SHOCK_FAMILIES["barriers across a step"](np.random.default_rng([8, draw]))
    result = value(case.model, case.product)
    assert_within(result, case.prices)
    assert np.abs([result.call, result.put] - case.prices).max() < 1e-5 * case.at_the_money


def test_a_correlated_heston_barrier_agrees_with_quantlib():
    result = value(HESTON, Barrier(expiry=1, strikes=[100], lower=85), rate=RATE)
    coarse, fine = (
        np.array([peers.heston_barrier(sign, 100, 85, 1, HESTON, RATE, (times, 100, 50)) for sign in (1, -1)])
        for times in (100, 200)
    )
    # QuantLib's barrier is of first order in time.
    assert [*result.call, *result.put] == pytest.approx(2 * fine - coarse, abs=2e-3)


@pytest.mark.parametrize("model", [HESTON, Cev(spot=100, vol=2.5, beta=0.5), MERTON, PAYING])
def test_in_plus_out_is_the_european(model):
    out, knocked_in = (value(model, Barrier(**TERMS, lower=85, knock=k), rate=RATE) for k in ("out", "in"))
    european = value(model, European(**TERMS), rate=RATE)
    assert_within(european, [out.call + knocked_in.call, out.put + knocked_in.put], slack=3e-3)
    assert out.forward == pytest.approx(european.forward, rel=1e-4)


@pytest.mark.parametrize("terms", [{"lower": 100}, {"upper": 95}, {"lower": 105, "fixings": [0, 1]}])
def test_a_barrier_that_is_hit_today(terms):
    out, knocked_in = (value(STOCK, Barrier(**TERMS, **terms, knock=k), greeks=True) for k in ("out", "in"))
    assert not np.any([out.call, out.put, out.delta.call, out.vega.put])
    assert_within(knocked_in, merton(STOCK, 0, 1, out.strikes))
    assert codes(out) == codes(knocked_in) == ["barrier_hit"]


def test_a_barrier_on_later_dates_is_not_hit_today():
    result = value(STOCK, Barrier(expiry=1, strikes=[110], lower=105, fixings=[1]))
    assert_within(result, [black(100, 110, 0.25)[:1], result.put])
    assert not result.warnings


@pytest.mark.parametrize("levels", [{"lower": 99.9}, {"lower": 80, "upper": 125}])
def test_barrier_greeks_are_those_of_the_images(levels):
    product = Barrier(**TERMS, **levels)
    result, step = value(STOCK, product, rate=RATE, greeks=True), 1e-4

    def at(scale=1.0, vol=0.25):
        """Prices are homogeneous in the spot, the strikes and the levels."""
        scaled = {name: level / scale for name, level in levels.items()}
        terms = replace(product, strikes=product.strikes / scale, **scaled)
        return scale * by_images(replace(STOCK, vol=vol), terms, RATE)

    exact = {
        "delta": (at(1 + step) - at(1 - step)) / (200 * step),
        "gamma": (at(1 + step) - 2 * at() + at(1 - step)) / (100 * step) ** 2,
        "vega": (at(vol=0.25 + step) - at(vol=0.25 - step)) / (2 * step),
    }
    for greek, values in exact.items():
        assert_within(getattr(result, greek), values)
    assert not result.warnings


def test_a_barrier_on_two_states_is_simulated_with_a_bridge():
    product = Barrier(**TERMS, lower=85, upper=140)
    halves = BlackScholes(spot=[50, 50], vol=0.25, correlation=1)
    method = MonteCarlo(paths=20_000, steps=16)
    result = value(halves, replace(product, underlying="S1 + S2"), rate=RATE, method=method)
    assert_within(result, by_images(STOCK, product, RATE))
    assert result.error_estimate.max() < 0.3


def pair_with(vol, **parameters):
    rows = {name: {"W": f"{vol} * {name}"} for name in "XY"}
    return Sde(state={"X": 50, "Y": 50}, diffusion=rows, parameters=parameters)


@pytest.mark.parametrize(
    ("model", "variance"),
    [
        (pair_with("s", s=Piecewise(times=[0.41, 0.413], values=[0.15, 3, 0.15])), 0.0225 * 0.997 + 0.027),
        (pair_with("sqrt(0.02 + 20 * exp(-((t - 0.41) / 0.001)^2))"), 0.02 + 0.02 * math.sqrt(math.pi)),
    ],
)
def test_no_bridge_passes_over_a_day_of_earnings(model, variance):
    """Without carry, only the whole variance matters."""
    product = Barrier(**TERMS, lower=90, underlying="X + Y")
    result = value(model, product, method=MonteCarlo(paths=20_000, steps=16))
    assert_within(result, by_images(replace(STOCK, vol=math.sqrt(variance)), product, 0))
    assert result.error_estimate.max() < 0.7


def test_a_continuous_barrier_with_jumps_agrees_with_exact_paths():
    """Between jumps the logarithm is a Brownian bridge, so these paths have no bias."""
    random, paths, level = np.random.default_rng(1), 400_000, math.log(0.9)
    logs, left, alive = np.zeros(paths), np.ones(paths), np.ones(paths)
    while left.any():
        span = np.minimum(random.exponential(1 / JUMPS.intensity, paths), left)
        variance, left = 0.25**2 * span, left - span
        ends = logs + (RATE - JUMPS.compensator) * span - variance / 2 + random.normal(0, np.sqrt(variance))
        room = np.maximum(logs - level, 0) * np.maximum(ends - level, 0)
        alive *= -np.expm1(-2 * room / (variance + 1e-200))
        logs = ends + (left > 0) * random.normal(JUMPS.mean, JUMPS.vol, paths)
    paid = math.exp(-RATE) * alive * np.maximum(120 - 100 * np.exp(logs), 0)
    result = value(MERTON, Barrier(expiry=1, strikes=[120], lower=90), rate=RATE)
    assert result.put[0] == pytest.approx(paid.mean(), abs=3 * paid.std() / math.sqrt(paths))


@pytest.mark.parametrize(
    "method", [Fourier(), FiniteDifferences(), Expansion(around="lognormal"), MonteCarlo(paths=8192, steps=8)]
)
def test_every_method_honours_jumps_in_a_european(method):
    result = value(MERTON, European(**TERMS), rate=RATE, method=method)
    assert_within(result, merton(MERTON, RATE, 1, result.strikes))
    assert result.error_estimate.max() < 0.2


def test_jumps_in_the_fx_rate_are_mertons_when_nothing_else_is_random():
    curves = {"domestic_forwards": 0.02, "foreign_forwards": 0.02, "domestic_vols": 0, "foreign_vols": 0}
    model = CrossCurrencyLibor(
        spot=100, times=[0, 1], vol=0.25, kappa=0, theta=0, nu=0, jumps=JUMPS, **curves
    )
    result = value(model, FxOption(**TERMS))
    assert_within(result, merton(MERTON, 0, 1, result.strikes) / 1.02)


def test_an_american_call_with_jumps_and_no_dividend_is_european():
    result = value(MERTON, American(**TERMS), rate=RATE)
    calls, puts = merton(MERTON, RATE, 1, result.strikes)
    assert result.call == pytest.approx(calls, abs=1e-3)
    assert (result.put > puts + 0.1).all()


@pytest.mark.parametrize("times", [None, [0.2, 0.5, 0.7, 1]])
def test_early_exercise_with_cash_dividends_agrees_with_quantlib(times):
    product = American(**TERMS) if times is None else Bermudan(**TERMS, exercise_times=times)
    result = value(PAYING, product, rate=RATE)
    schedule = ql.DividendVector([peers.TODAY + 90, peers.TODAY + 270], [3, 2])

    def engine(process):
        return ql.FdBlackScholesVanillaEngine(process, schedule, 1440, 400)

    prices = [
        [
            peers.black_scholes(peers.option(sign, k, 1, times), 100, 0.25, RATE, 0, engine)
            for k in TERMS["strikes"]
        ]
        for sign in (1, -1)
    ]
    assert_within(result, prices, slack=2e-3)


def test_an_american_call_is_exercised_just_before_a_dividend():
    boundary = value(PAYING, American(expiry=1, strikes=[100]), rate=RATE).boundary
    assert set(boundary.times[np.isfinite(boundary.call[0])]) <= {0.25, 0.75}
    assert 100 < boundary.call[0, boundary.times == 0.75] < 150


def test_a_dividend_on_the_expiry_comes_before_the_payoff_and_after_exercise():
    model, strikes = replace(STOCK, cash_dividends=CashDividends(times=[1], amounts=[5])), np.array([90, 110])
    assert_within(value(model, European(expiry=1, strikes=strikes)), black(100, strikes + 5, 0.25))
    early = value(model, American(expiry=1, strikes=strikes))
    assert_within(early, [black(100, strikes, 0.25)[0], black(100, strikes + 5, 0.25)[1]])


def test_a_dividend_above_the_spot_leaves_nothing():
    result = value(
        replace(STOCK, cash_dividends=CashDividends(times=[0.5], amounts=[900])), European(**TERMS)
    )
    assert_within(result, [np.zeros(3), result.strikes])


def test_a_dividend_can_take_the_spot_through_a_barrier():
    schedule = ql.DividendVector([peers.TODAY + 90, peers.TODAY + 270], [3, 2])
    option = peers.down_and_out(1, 100, 90, 1)
    option.setPricingEngine(
        ql.FdBlackScholesBarrierEngine(peers.process(100, 0.25, RATE, 0), schedule, 720, 800)
    )
    result = value(PAYING, Barrier(expiry=1, strikes=[100], lower=90), rate=RATE)
    assert result.call[0] == pytest.approx(option.NPV(), abs=3e-3)


def test_shocks_that_cannot_matter_change_nothing():
    late = CashDividends(times=[0.5, 2], amounts=[0, 5])
    model = replace(STOCK, cash_dividends=late, jumps=replace(JUMPS, intensity=0))
    assert np.array_equal(value(model, Average(**TERMS)).call, value(STOCK, Average(**TERMS)).call)


@pytest.mark.parametrize(("model", "field"), [(MERTON, "model.jumps"), (PAYING, "model.cash_dividends")])
@pytest.mark.parametrize(
    "use",
    [
        lambda model: value(model, Average(**TERMS), method=Expansion()),
        lambda model: value(model, Basket(**TERMS), method=FiniteDifferences()),
        lambda model: value(model, Barrier(**TERMS, lower=50, underlying="2 * S")),
        lambda model: value(model, American(**TERMS), method=IntegralEquation()),
        lambda model: value(model, Barrier(**TERMS, lower=50), method=MonteCarlo()),
        lambda model: joint_density(model, ["S"], expiry=1),
        lambda model: backward.solve_backward(model, expiry=1, terminal="S", driver="0"),
        lambda model: European(**TERMS).claim(model, 0),
    ],
)
def test_what_cannot_honour_a_shock_refuses_it_by_name(model, field, use):
    with pytest.raises(InputError, match=field):
        use(model)


@pytest.mark.parametrize(
    ("make", "field"),
    [
        (lambda: Barrier(**TERMS), "lower"),
        (lambda: Barrier(**TERMS, lower=110, upper=90), "upper"),
        (lambda: Barrier(**TERMS, lower=90, fixings=[2]), "fixings"),
        (lambda: Jumps(intensity=-1, mean=0, vol=0.1), "intensity"),
        (lambda: value(replace(STOCK, jumps=Jumps(intensity=99, mean=5, vol=2)), American(**TERMS)), "model"),
        (lambda: CashDividends(times=[0], amounts=[1]), "times"),
        (lambda: CashDividends(times=[1], amounts=[1, 2]), "amounts"),
        (lambda: BlackScholes(spot=[1, 2], vol=0.2, jumps=JUMPS), "jumps"),
        (lambda: value(Cev(spot=100, vol=2, beta=0.5, jumps=JUMPS), American(**TERMS)), "model.jumps"),
        (lambda: value(Cev(spot=100, vol=20, beta=0, jumps=JUMPS), European(**TERMS)), "model.jumps"),
        (lambda: value(STOCK, Barrier(**TERMS, lower=90), density=True), "density"),
        (lambda: value(STOCK, Average(**TERMS, past_fixings=[100])), "product.past_fixings"),
        (lambda: value(STOCK, Average(**TERMS, past_average=100)), "product.start"),
        (lambda: value(STOCK, Average(**TERMS, start=-1)), "product.start"),
    ],
)
def test_bad_input_names_its_field(make, field):
    with pytest.raises(InputError) as caught:
        make()
    assert caught.value.field.startswith(field)


@pytest.mark.parametrize("method", [Auto(), FiniteDifferences(), MonteCarlo(paths=8192, steps=8)])
def test_past_fixings_move_the_strike_and_can_settle_it(method):
    product = Average(expiry=1, strikes=[60, 75, 100], fixings=[1], past_fixings=[90, 100, 110])
    result = value(STOCK, product, method=method)
    call, put = black(100, 100, 0.25) / 4
    assert_within(result, [[40, 25, call], [0, 0, put]])
    assert not result.put[:2].any()
    assert "strike_settled" in codes(result)


def test_an_average_strike_that_is_wholly_fixed_is_european():
    result = value(STOCK, AverageStrike(expiry=1, fixings=[], past_fixings=[100, 110]))
    assert_within(result, black(100, np.array([105.0]), 0.25))


def test_a_model_without_noise_takes_few_paths():
    result = value(replace(STOCK, vol=0), Average(**TERMS), rate=RATE, greeks=True)
    assert result.method.paths == 1024
    assert result.delta.call[0] == pytest.approx(-math.expm1(-RATE) / RATE, rel=1e-6)
    assert result.gamma.call[0] == pytest.approx(0, abs=1e-3)
