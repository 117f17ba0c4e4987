import math
from dataclasses import replace

import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.special import ndtr, ndtri

from densiq import Auto, Expansion, InputError, MonteCarlo, Sabr
from densiq.credit import (
    Asset,
    Cds,
    Collateral,
    DiscountCurve,
    Forward,
    Funding,
    FutureDate,
    HullWhite,
    Option,
    Party,
    Swap,
    SwapRate,
    cva,
)

RATE, HAZARD, LOSS = 0.03, 0.02, 0.6
CURVE = DiscountCurve(times=[40], discount_factors=[math.exp(-40 * RATE)])
THEM, US = Party(recovery=1 - LOSS, hazard_rate=HAZARD), Party(recovery=0.3, hazard_rate=0.01)
SWAP = Swap(side="payer", notional=100, fixed_rate=0.032, start=1, end=6, period=1)
RUNNING = Swap(
    side="receiver",
    notional=70,
    fixed_rate=0.028,
    start=-1.3,
    end=4.1,
    period=1,
    floating_period=0.25,
    current_fixing=0.04,
)
SKEWED = [SwapRate(start=1, end=6, model=Sabr(alpha=0.045, beta=0.5, rho=-0.5, nu=0.4))]
STOCK = Asset(name="stock", spot=100, vol=0.2, dividend=0.01)
FORWARD = Forward(asset="stock", side="long", quantity=1, strike=105, expiry=3)
CALL = Option(asset="stock", side="long", option_type="call", quantity=1, strike=105, expiry=3)
BOOK = [SWAP, RUNNING, replace(FORWARD, quantity=0.1), replace(CALL, side="short", quantity=0.05, expiry=2)]
GAUSSIAN = HullWhite(mean_reversion=0.05, vol=0.01)
QUICK, FINE = MonteCarlo(paths=2048), MonteCarlo(paths=2**15)


def value(trades, **changes):
    usual = {"discount_curve": CURVE, "counterparty": THEM, "own": US, "assets": [STOCK], "method": QUICK}
    return cva(trades, **usual | changes)


def black_call(forward, strike, deviation):
    high = math.log(forward / strike) / deviation + deviation / 2
    return forward * ndtr(high) - strike * ndtr(high - deviation)


def over_default(exposure, end, start=0.0):
    return LOSS * quad(lambda t: exposure(t) * HAZARD * math.exp(-HAZARD * t), start, end)[0]


def test_offsetting_trades_net_to_zero():
    opposite = {"payer": "receiver", "receiver": "payer", "long": "short", "short": "long"}
    hedges = [replace(trade, side=opposite[trade.side]) for trade in BOOK]
    result = value(BOOK + hedges, swap_rates=SKEWED)
    assert value(BOOK, swap_rates=SKEWED).cva > 0.05
    assert max(result.cva, result.dva, *result.exposure.potential) < 1e-11


def test_a_call_less_a_put_offsets_a_forward_under_moving_rates():
    trades = [CALL, replace(CALL, option_type="put", side="short"), replace(FORWARD, side="short")]
    result = value(trades, hull_white=GAUSSIAN)
    assert max(result.cva, result.dva) < 1e-6


@pytest.mark.parametrize(
    ("trade", "noise", "market"),
    [
        (SWAP, "rates", {"swap_rates": SKEWED}),
        (FORWARD, "stock", {}),
        (FORWARD, "stock", {"method": Expansion()}),
    ],
)
def test_cva_rises_when_default_comes_with_exposure(trade, noise, market):
    party = replace(THEM, hazard_vol=0.4)
    low, none, high = (
        value([trade], counterparty=party, correlations={("counterparty", noise): rho}, **market).cva
        for rho in (-0.5, 0, 0.5)
    )
    assert 1.2 * low < none < high / 1.2


def test_full_collateral_leaves_the_root_of_the_lag():
    at_par = [replace(SWAP, fixed_rate=math.expm1(RATE)), replace(FORWARD, strike=100 * math.exp(0.06))]
    none, short, long = (
        value(at_par, swap_rates=SKEWED, collateral=Collateral(lag=lag)).cva for lag in (0, 0.0025, 0.04)
    )
    assert none == 0
    assert long / short == pytest.approx(4, rel=0.02)


@pytest.mark.parametrize("fixed_rate", [0.015, 0.03, 0.05])
@pytest.mark.parametrize(("reversion", "forward"), [(0, None), (0.1, 0.034)])
def test_one_simulated_swap_agrees_with_the_swaption_formula(fixed_rate, reversion, forward):
    trades = [replace(SWAP, fixed_rate=fixed_rate)]
    terms = {
        "swap_rates": [replace(SKEWED[0], forward=forward)],
        "hull_white": HullWhite(mean_reversion=reversion),
        "funding": Funding(borrowing_spread=0.01),
        "first_to_default": bool(reversion),
    }
    formula, paths = value(trades, method=Auto(), **terms), value(trades, method=FINE, **terms)
    assert (formula.method, paths.method) == ("swaption_formula", "monte_carlo")
    assert 0 < formula.error_estimate.cva < 0.01 * formula.cva
    for name in ("cva", "dva", "fva"):
        wanted = getattr(formula, name)
        assert abs(getattr(paths, name) - wanted) < 2 * getattr(paths.error_estimate, name) + 5e-4 * wanted


def test_rates_still_move_when_the_strike_is_below_the_smiles_floor():
    result = value([replace(SWAP, fixed_rate=-0.01)], swap_rates=SKEWED)
    assert "calibrated_at_par" in [notice.code for notice in result.warnings]
    assert result.exposure.potential.max() > 1.2 * result.exposure.potential[0]


def test_a_last_coupon_is_quantlibs_bond_option_before_and_after_it_is_set():
    swap = replace(SWAP, start=2, end=3)
    exposure = value([swap], hull_white=GAUSSIAN, running_coupon=True, method=FINE).exposure
    flat = ql.FlatForward(0, ql.NullCalendar(), RATE, ql.Actual365Fixed())
    model = ql.HullWhite(ql.YieldTermStructureHandle(flat), 0.05, 0.01)
    caplet = 100 * 1.032 * model.discountBondOption(ql.Option.Put, 1 / 1.032, 2, 3)
    running = (exposure.times > 2) & (exposure.times < 3)
    assert exposure.expected_positive[running] == pytest.approx(caplet, rel=0.003)
    assert exposure.expected_positive[-1] == 0


@pytest.mark.parametrize(
    ("stub", "fixed", "floating"),
    [
        ("first", np.arange(-0.9, 4.2), np.arange(-0.15, 4.2, 0.25)),
        ("last", np.append(np.arange(-0.3, 4), 4.1), np.append(np.arange(-0.05, 4, 0.25), 4.1)),
    ],
)
def test_a_running_swap_is_worth_its_unpaid_coupons_on_average(stub, fixed, floating):
    bonds = np.exp(-RATE * floating)
    coupons = bonds[:-1] - bonds[1:]
    coupons[0] = 0.04 * 0.25 * bonds[1]
    received = 0.028 * np.diff(fixed) * np.exp(-RATE * fixed[1:])
    exposure = value([replace(RUNNING, stub=stub)], hull_white=GAUSSIAN, method=FINE).exposure
    wanted = [
        70 * (received @ (fixed[1:] > t + 1e-9) - coupons @ (floating[1:] > t + 1e-9)) for t in exposure.times
    ]
    assert exposure.expected_positive - exposure.expected_negative == pytest.approx(wanted, abs=1e-3)


def test_a_forward_is_a_strip_of_black_calls():
    result, forward = value([FORWARD], method=FINE, quantile=0.9), 100 * math.exp(0.06)
    wanted = over_default(lambda t: math.exp(-0.09) * black_call(forward, 105, 0.2 * math.sqrt(t)), 3)
    assert result.cva == pytest.approx(wanted, rel=1e-3)
    for exposure in (result.exposure, value([FORWARD], method=Expansion(), quantile=0.9).exposure):
        t = exposure.times[:-1]
        high = forward * np.exp(0.2 * np.sqrt(t) * ndtri(0.9) - 0.02 * t)
        assert exposure.potential[:-1] == pytest.approx((high - 105) * np.exp(-RATE * (3 - t)), rel=0.02)


def test_wrong_way_risk_shifts_the_forward_as_girsanov_says():
    party, pairs = replace(THEM, hazard_vol=0.3, hazard_drift=0.1), {("stock", "counterparty"): 0.6}
    result = value([FORWARD], counterparty=party, correlations=pairs, survival=False, method=FINE)

    def loss(t):
        call = black_call(100 * math.exp(0.06 + 0.6 * 0.3 * 0.2 * t), 105, 0.2 * math.sqrt(t))
        return LOSS * HAZARD * math.exp(0.1 * t - 0.09) * call

    assert result.cva == pytest.approx(quad(loss, 0, 3)[0], rel=3e-3)


def test_a_threshold_caps_the_exposure():
    result = value([FORWARD], collateral=Collateral(threshold=10, own_threshold=0), method=FINE)

    def spread(t):
        strikes = 105, 105 + 10 * math.exp(RATE * (3 - t))
        low, high = (black_call(100 * math.exp(0.06), strike, 0.2 * math.sqrt(t)) for strike in strikes)
        return math.exp(-0.09) * (low - high)

    assert result.cva == pytest.approx(over_default(spread, 3), rel=1e-3)
    assert result.dva == 0


def test_a_minimum_transfer_bounds_what_is_left_uncalled():
    small, huge = (value([FORWARD], collateral=Collateral(minimum_transfer=size)) for size in (2, 1e9))
    assert small.cva > 0
    assert small.exposure.potential.max() < 2
    assert huge.cva == pytest.approx(value([FORWARD]).cva, rel=1e-12)


@pytest.mark.parametrize(
    ("asset", "tolerance"),
    [
        (replace(STOCK, kappa=1, theta=0.3), 3e-3),
        (replace(STOCK, vol=2, beta=0.5), 0.01),
        (replace(STOCK, kappa=1, theta=0.25, nu=0.4), 0.02),
    ],
)
def test_a_bought_option_keeps_its_discounted_value(asset, tolerance):
    pairs = {("stock", "rates"): 0.5, ("stock", "stock.vol"): -0.5}
    result = value([CALL], assets=[asset], hull_white=GAUSSIAN, correlations=pairs, method=FINE)
    profile = result.exposure.expected_positive[:-1]
    assert profile == pytest.approx(profile[0], rel=tolerance)
    assert result.dva == 0


def test_the_slides_forward_by_both_engines():
    """Fujii et al. (2012), with a lag of 0.1. The legs are from 320,000 paths of 1/400-year steps."""
    market = {
        "discount_curve": DiscountCurve(times=[5], discount_factors=[math.exp(-0.05)]),
        "assets": [Asset(name="stock", spot=1e4, vol=0.1, kappa=1, theta=0.2, nu=0.3)],
        "own": Party(recovery=0, hazard_rate=0.02, hazard_drift=-0.02, hazard_vol=0.2),
        "counterparty": Party(recovery=0, hazard_rate=0.01, hazard_drift=0.02, hazard_vol=0.3),
        "correlations": {
            ("own", "counterparty"): 0.5,
            ("own", "stock"): -0.3,
            ("own", "stock.vol"): 0.2,
            ("counterparty", "stock"): 0.1,
            ("counterparty", "stock.vol"): 0.1,
            ("stock", "stock.vol"): -0.8,
        },
        "collateral": Collateral(lag=0.1),
        "survival": False,
    }
    for method, name in ((FINE, "monte_carlo"), (Auto(tolerance=0.01), "expansion")):
        result = cva([replace(FORWARD, strike=1e4, expiry=5)], method=method, **market)
        assert result.method == name
        assert (result.cva, result.dva) == pytest.approx((12.299, 20.6257), rel=5e-3)


@pytest.mark.parametrize(
    "collateral", [None, Collateral(threshold=1, lag=0.05), Collateral(minimum_transfer=0.5, lag=0.05)]
)
def test_shares_sum_to_the_adjustments(collateral):
    funding = Funding(borrowing_spread=0.01, lending_spread=0.004)
    result = value(BOOK, swap_rates=SKEWED, collateral=collateral, funding=funding)
    for name in ("cva", "dva", "fva"):
        assert getattr(result.shares, name).sum() == pytest.approx(getattr(result, name), rel=1e-9)


@pytest.mark.parametrize("index", range(len(BOOK)))
def test_a_share_is_the_slope_in_the_trades_size(index):
    terms = {"hull_white": GAUSSIAN, "collateral": Collateral(lag=0.05)}
    field = "notional" if isinstance(BOOK[index], Swap) else "quantity"
    larger = list(BOOK)
    larger[index] = replace(BOOK[index], **{field: getattr(BOOK[index], field) * (1 + 1e-6)})
    result = value(BOOK, **terms)
    assert (value(larger, **terms).cva - result.cva) / 1e-6 == pytest.approx(
        result.shares.cva[index], rel=1e-3
    )


def test_the_increment_is_the_change_on_the_same_paths():
    alone = value(BOOK, hull_white=GAUSSIAN)
    doubled = value(BOOK, new_trades=BOOK, hull_white=GAUSSIAN)
    assert (doubled.increment.cva, doubled.cva) == pytest.approx((alone.cva, 2 * alone.cva), rel=1e-9)
    unwound = value([FORWARD], new_trades=[replace(FORWARD, side="short")])
    assert unwound.increment.cva == pytest.approx(-value([FORWARD]).cva, rel=1e-9)


@pytest.mark.parametrize(
    ("trades", "terms"),
    [
        ([SWAP], {"swap_rates": SKEWED, "method": Auto()}),
        ([FORWARD], {"method": Expansion()}),
        (BOOK, {"hull_white": GAUSSIAN, "first_to_default": True}),
    ],
)
def test_sensitivities_match_bumped_spreads(trades, terms):
    def with_spreads(spreads, hazard_rate=0.01, **more):
        party = Party(recovery=0.4, cds=Cds(tenors=[1, 3, 7], spreads=spreads))
        return value(trades, counterparty=party, own=replace(US, hazard_rate=hazard_rate), **terms, **more)

    spreads = np.array([0.01, 0.02, 0.025])
    found = with_spreads(spreads, sensitivities=True).sensitivities
    bumped = [(with_spreads(spreads + b).cva - with_spreads(spreads - b).cva) / 2 for b in 1e-4 * np.eye(3)]
    assert found.cva.per_basis_point == pytest.approx(bumped, abs=0.01 * max(bumped))
    own = (with_spreads(spreads, 0.0101).dva - with_spreads(spreads, 0.0099).dva) / 2
    assert found.dva.per_basis_point == pytest.approx([own], rel=0.01)


def test_both_engines_return_collateral_with_the_payment_it_covered():
    trades = [FORWARD, replace(FORWARD, side="short", quantity=3, strike=80, expiry=1)]
    expanded, paths = (
        value(trades, collateral=Collateral(lag=0.1), method=way) for way in (Expansion(), FINE)
    )
    assert expanded.method == "expansion"
    assert (expanded.cva, expanded.dva) == pytest.approx((paths.cva, paths.dva), rel=5e-3)


def test_the_cheapest_engine_that_answers_is_chosen():
    def engine(trades, **terms):
        return value(trades, method=Auto(tolerance=0.01), **terms).method

    two = [FORWARD, replace(FORWARD, expiry=1)]
    assert engine([SWAP], swap_rates=SKEWED) == "swaption_formula"
    assert engine([SWAP], swap_rates=SKEWED, quantile=0.99) == "monte_carlo"
    assert engine(two) == "expansion"
    assert engine(two, shares=True) == engine(two, collateral=Collateral(threshold=1)) == "monte_carlo"


@settings(max_examples=30, deadline=None, derandomize=True)
@given(
    start=st.floats(-3, 3),
    life=st.floats(0.001, 8),
    period=st.floats(0.2, 4),
    fixed_rate=st.floats(-0.05, 0.2),
    hazard_rate=st.sampled_from([0, 0.05, 50, 1e4]),
    lag=st.sampled_from([None, 0, 1e-9, 0.04, 1]),
    running_coupon=st.booleans(),
)
def test_any_swap_gives_finite_amounts(start, life, period, fixed_rate, hazard_rate, lag, running_coupon):
    terms = {"start": start, "end": max(start, 0) + life, "period": period, "fixed_rate": fixed_rate}
    swap = replace(RUNNING, current_fixing=0.03 if start < 0 else None, **terms)
    result = value(
        [swap, swap],
        swap_rates=[SwapRate(start=swap.end / 2, end=swap.end, model=Sabr(alpha=0.01, beta=0, rho=0, nu=0))],
        counterparty=replace(THEM, hazard_rate=hazard_rate),
        collateral=None if lag is None else Collateral(lag=lag),
        running_coupon=running_coupon,
    )
    assert 0 <= result.cva <= LOSS * result.exposure.expected_positive.max() * (1 + 1e-9)
    assert result.shares.cva == pytest.approx([result.cva / 2] * 2, rel=1e-6, abs=1e-10)


@pytest.mark.parametrize(
    ("call", "field"),
    [
        (lambda: value([]), "trades"),
        (lambda: value([SWAP, SWAP]), "swap_rates"),
        (lambda: value([replace(FORWARD, asset="gold")]), "trades.0.asset"),
        (
            lambda: value([SWAP], new_trades=[replace(RUNNING, current_fixing=None)], hull_white=GAUSSIAN),
            "new_trades.0.current_fixing",
        ),
        (lambda: replace(SWAP, current_fixing=0.03), "current_fixing"),
        (lambda: value([FORWARD], assets=[STOCK, STOCK]), "assets.1.name"),
        (lambda: value([FORWARD], correlations={("stock", "gold"): 0.1}), "correlations.0"),
        (
            lambda: value([FORWARD], correlations={("stock", "own"): 0.9, ("own", "rates"): 0.9}),
            "correlations",
        ),
        (lambda: value([FORWARD], quantile=95), "quantile"),
        (lambda: value([CALL], future_cva=FutureDate(time=1)), "future_cva"),
        (lambda: value([FORWARD], future_cva=FutureDate(time=4)), "future_cva.time"),
        (lambda: value([CALL] * 50, method=MonteCarlo(paths=10**7)), "method.paths"),
        (lambda: value([replace(SWAP, end=40)], hull_white=HullWhite(vol=0.2)), "hull_white"),
        (lambda: Collateral(lag=10), "lag"),
        (lambda: replace(STOCK, vol=20), "vol"),
        (lambda: Funding(borrowing_spread=50), "borrowing_spread"),
    ],
)
def test_bad_input_names_its_field(call, field):
    with pytest.raises(InputError) as refusal:
        call()
    assert refusal.value.field == field


def test_a_tolerance_of_a_thousandth_is_not_taken_for_the_default():
    terms = {"assets": [replace(STOCK, kappa=1, nu=0.6)], "own": None}
    usual, tight = (value([FORWARD], method=method, **terms) for method in (Auto(), Auto(tolerance=0.001)))
    assert 0.001 < usual.error_estimate.cva / usual.cva < 0.005
    assert [notice.code for notice in usual.warnings] == []
    assert [notice.code for notice in tight.warnings] == ["tolerance_exceeded"]


def test_an_asset_that_is_absorbed_at_zero_has_the_exposure_of_a_stopped_brownian_motion():
    asset = Asset(name="stock", spot=1, vol=0.5, beta=0, dividend=0)
    flat = DiscountCurve(times=[40], discount_factors=[1])
    exposure = value([replace(FORWARD, strike=1)], assets=[asset], discount_curve=flat, method=FINE).exposure
    deviation = 0.5 * math.sqrt(exposure.times[-2])

    def call(gap):
        return (
            gap * ndtr(gap / deviation) + deviation * math.exp(-((gap / deviation) ** 2) / 2) / math.tau**0.5
        )

    # By reflection. Logarithmic steps are biased near zero.
    assert exposure.expected_positive[-2] == pytest.approx(call(0) - call(-2), rel=0.02)


def test_a_calibration_strike_that_no_swap_can_have_is_reported():
    normal = [SwapRate(start=1, end=6, model=Sabr(alpha=0.02, beta=0, rho=0, nu=0.1))]
    steep = DiscountCurve(times=[40], discount_factors=[math.exp(-40 * 0.68)])  # par is 97%
    for rate, moved in ((0.98, False), (0.995, True)):
        result = value([replace(SWAP, fixed_rate=rate)], swap_rates=normal, discount_curve=steep)
        assert ("calibration_strike_moved" in {notice.code for notice in result.warnings}) == moved


@pytest.mark.parametrize(("kappa", "capped"), [(1, False), (100, True)])
def test_steps_that_are_too_long_for_a_vol_are_reported(kappa, capped):
    result = value([FORWARD], assets=[replace(STOCK, kappa=kappa, nu=0.3)])
    assert ("steps_capped" in {notice.code for notice in result.warnings}) == capped


def test_a_minimum_transfer_is_called_every_business_day_whatever_the_steps():
    """Against a walk made here."""
    flat, stock = DiscountCurve(times=[40], discount_factors=[1]), replace(STOCK, dividend=0)
    shocks = np.random.default_rng(0).standard_normal((252, 4000)) * 0.2 / math.sqrt(252)
    held, exposures = np.zeros(4000), [0.0]
    for worth in 100 * np.expm1((shocks - 0.02 / 252).cumsum(axis=0)):
        held = np.where(np.abs(worth - held) >= 3, worth, held)
        exposures.append((worth - held).clip(0).mean())
    wanted = LOSS * HAZARD * np.trapezoid(exposures * np.exp(-HAZARD * np.arange(253) / 252)) / 252
    terms = {"discount_curve": flat, "assets": [stock], "collateral": Collateral(minimum_transfer=3)}
    for steps in (10, None):
        method = MonteCarlo(paths=8192, steps=steps)
        result = value([replace(FORWARD, strike=100, expiry=1)], method=method, **terms)
        assert result.cva == pytest.approx(wanted, rel=0.03)


def test_a_call_struck_at_zero_is_a_forward_and_a_put_is_nothing():
    options = [replace(CALL, strike=0), replace(CALL, option_type="put", strike=0)]
    result = value(options, hull_white=GAUSSIAN)
    assert result.shares.cva == pytest.approx([over_default(lambda _: 100 * math.exp(-0.03), 3), 0], rel=1e-3)
