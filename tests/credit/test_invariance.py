"""Pairs of requests that must agree within their stated errors, and a fitted hazard against its curve."""

import math
from dataclasses import replace

import numpy as np
import pytest

from densiq import Auto, Expansion, InputError, MonteCarlo, Sabr
from densiq.credit import (
    Asset,
    Cds,
    Collateral,
    DiscountCurve,
    Forward,
    HullWhite,
    Option,
    Party,
    Swap,
    SwapRate,
    cva,
)
from densiq.credit.hazard_fit import RateLink, cell_hazards

CURVE = DiscountCurve(times=[50], discount_factors=[math.exp(-1.5)])
STOCK = Asset(name="stock", spot=100, vol=0.2)
SMILES = [
    SwapRate(start=start, end=end, model=Sabr(alpha=vol - 0.0004 * start, beta=0, rho=-0.3, nu=0.3))
    for end, vol in ((3, 0.013), (6, 0.011), (12, 0.008))
    for start in (1, 2, 5)
    if start < end
]
FORWARD = Forward(asset="stock", side="long", quantity=1e4, strike=105, expiry=5)
QUOTED = Party(recovery=0.4, cds=Cds(tenors=[1, 5, 20], spreads=[0.02, 0.035, 0.04]))
PATHS = MonteCarlo(paths=4096)
SPECKS = [
    Swap(side="receiver", notional=1, fixed_rate=0.09, start=0, end=20, period=0.25),
    Swap(side="payer", notional=1, fixed_rate=-0.01, start=0, end=1.3, period=0.5),
    replace(FORWARD, quantity=0.01, expiry=30),
    Option(asset="stock", side="short", option_type="put", quantity=0.01, strike=90, expiry=0.4),
]


def value(trades, **changes):
    usual = {
        "discount_curve": CURVE,
        "counterparty": Party(recovery=0.4, hazard_rate=0.02),
        "assets": [STOCK],
        "swap_rates": SMILES,
        "running_coupon": True,
        "method": PATHS,
    }
    return cva(trades, **usual | changes)


def assert_agree(first, second, scale=1.0):
    error = scale * first.error_estimate.cva + second.error_estimate.cva
    assert abs(scale * first.cva - second.cva) <= error < 0.06 * second.cva


def random_set(seed):
    generator = np.random.default_rng(seed)
    trades = [
        Swap(
            side=str(generator.choice(["payer", "receiver"])),
            notional=generator.uniform(1e6, 1e7),
            fixed_rate=generator.uniform(0.02, 0.04),
            start=int(generator.choice([0, 0, 2])),
            end=int(generator.integers(3, 10)),
            period=float(generator.choice([0.5, 1])),
        )
        for _ in range(1 + seed % 3)
    ]
    return trades, Collateral(threshold=2e4, lag=0.04) if seed % 2 else None


@pytest.mark.parametrize("seed", range(4))
def test_a_speck_a_split_and_a_change_of_units_leave_cva_alone(seed):
    trades, terms = random_set(seed)
    whole = value(trades, collateral=terms)
    assert_agree(whole, value([*trades, SPECKS[seed % len(SPECKS)]], collateral=terms))
    parts = [replace(trades[0], notional=share * trades[0].notional) for share in (0.3, 0.7)]
    assert value(parts + trades[1:], collateral=terms).cva == pytest.approx(whole.cva, rel=1e-6)
    larger = [replace(trade, notional=1000 * trade.notional) for trade in trades]
    assert_agree(whole, value(larger, collateral=terms and replace(terms, threshold=2e7)), 1000)


@pytest.mark.parametrize("speck", SPECKS)
def test_a_speck_that_changes_the_engine_leaves_cva_alone(speck):
    swap = Swap(side="payer", notional=1e7, fixed_rate=0.04, start=2, end=6, period=1)
    alone = value([swap], method=Auto(), running_coupon=False)
    assert alone.method == "swaption_formula"
    assert_agree(alone, value([swap, speck], running_coupon=False))


def test_a_speck_of_a_swap_does_not_set_a_forwards_rates_moving():
    assert_agree(value([FORWARD], method=Auto()), value([FORWARD, SPECKS[0]]))


@pytest.mark.parametrize("hazard_vol", [0.3, 1.0, 2.5])
@pytest.mark.parametrize("method", [MonteCarlo(paths=2**14), Expansion()])
def test_an_uncorrelated_hazard_vol_leaves_cva_alone(hazard_vol, method):
    plain = value([FORWARD], counterparty=QUOTED, swap_rates=[], method=Expansion())
    party = replace(QUOTED, hazard_vol=hazard_vol, hazard_drift=0.1)
    moving = value([FORWARD], counterparty=party, swap_rates=[], method=method)
    assert moving.cva == pytest.approx(plain.cva, rel=0.005)
    assert "setting_unused" in {notice.code for notice in moving.warnings}


@pytest.mark.parametrize("hazard_vol", [0.3, 1.0, 2.5])
def test_a_hazard_rate_that_is_barely_correlated_is_simulated_and_keeps_its_curve(hazard_vol):
    terms = {"swap_rates": [], "method": MonteCarlo(paths=2**16)}
    party, link = replace(QUOTED, hazard_vol=hazard_vol), {("counterparty", "stock"): 1e-9}
    plain = value([FORWARD], counterparty=QUOTED, **terms)
    moving = value([FORWARD], counterparty=party, correlations=link, **terms)
    assert 0 < abs(moving.cva - plain.cva) < 1.5 * (moving.error_estimate.cva + plain.error_estimate.cva)


def test_a_correlation_with_a_hazard_rate_that_does_not_move_is_pointed_out():
    result = value([FORWARD], swap_rates=[], correlations={("counterparty", "stock"): 0.5})
    assert any("it has no hazard_vol" in notice.detail for notice in result.warnings)


@pytest.mark.parametrize("correlation", [-0.8, 0.8])
def test_a_hazard_that_moves_with_rates_reprices_its_protection_leg(correlation):
    """By paths of Ho and Lee's rates, made here, whose discount factors are scaled to the curve's."""
    party = Party(recovery=0.4, cds=Cds(tenors=[20], spreads=[0.03]), hazard_vol=0.5)
    curve, step, vol = party.hazard_curve(CURVE, until=20), 0.25, 0.012
    edges = np.arange(61) * step
    times = edges[1:] - step / 2
    link = RateLink(0.0, np.full(60, correlation * vol))
    levels = cell_hazards(party, curve, edges, survival=True, rates=link)
    shocks = np.random.default_rng(1).standard_normal((2, 20_000, 60)) * np.sqrt(np.diff(times, prepend=0))
    own, other = np.concatenate([shocks, -shocks], axis=1).cumsum(axis=2)
    rates = vol * (correlation * own + math.sqrt(1 - correlation**2) * other)
    discounts = np.exp(-step * (rates.cumsum(axis=1) - rates / 2))
    discounts *= CURVE(times) / discounts.mean(axis=0)
    hazards = levels * np.exp(0.5 * own - 0.125 * times)
    alive = discounts * np.exp(hazards - hazards.cumsum(axis=1))
    defaults = alive * -np.expm1(-hazards)
    implied = -math.log1p(-defaults.sum() / alive.sum()) / step
    assert implied == pytest.approx(curve.hazard_rates[0], rel=0.005)


def test_a_hazard_vol_that_no_level_can_fit_is_refused():
    with pytest.raises(InputError) as refusal:
        value([replace(FORWARD, expiry=30)], counterparty=replace(QUOTED, hazard_vol=5))
    assert refusal.value.field == "counterparty.hazard_vol"


@pytest.mark.parametrize("terms", [None, Collateral(threshold=5e4, lag=0.08)])
def test_the_error_of_few_steps_covers_their_bias(terms):
    market = {"swap_rates": [], "hull_white": HullWhite(vol=0.01), "collateral": terms}
    coarse, fine = (value([FORWARD], method=MonteCarlo(paths=2**14, steps=n), **market) for n in (2, 100))
    assert abs(coarse.cva - fine.cva) <= coarse.error_estimate.cva + fine.error_estimate.cva


@pytest.mark.parametrize(("start", "side", "fixed_rate"), [(0, "payer", 0.03), (2, "receiver", 0.04)])
def test_a_running_coupon_that_is_left_out_by_default_is_priced_in_a_warning(start, side, fixed_rate):
    swap = Swap(side=side, notional=1e7, fixed_rate=fixed_rate, start=start, end=6, period=1)
    default, chosen = (value([swap], method=Auto(), running_coupon=choice) for choice in (None, False))
    (notice,) = set(default.warnings) - set(chosen.warnings)
    worth = float(notice.detail.split("about ")[1].split(". ")[0].replace(",", ""))
    assert notice.code == "running_coupon_left_out"
    assert worth == pytest.approx(value([swap]).cva - default.cva, rel=0.15)
