"""The expansion for forwards, against closed forms and a simulation that shares no code with it."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.stats import norm

from densiq.base.errors import InputError
from densiq.credit.assets import Asset
from densiq.credit.collateral import Collateral
from densiq.credit.curves import DiscountCurve
from densiq.credit.forwards import applies, expand_adjustments, expand_legs, future_cva
from densiq.credit.netting_set import netting_set
from densiq.credit.parties import Cds, Party
from densiq.credit.trades import Forward, Option

NOISES = ("fx", "fx.vol", "counterparty", "own")
LINKS = {
    ("own", "counterparty"): 0.5,
    ("own", "fx"): -0.3,
    ("own", "fx.vol"): 0.2,
    ("counterparty", "fx"): 0.1,
    ("counterparty", "fx.vol"): 0.1,
    ("fx", "fx.vol"): -0.8,
}
SLOPED = DiscountCurve(times=[1, 2, 5], discount_factors=[0.98, 0.94, 0.8])


def flat(rate):
    return DiscountCurve(times=[50], discount_factors=[math.exp(-50 * rate)])


def forward(strike=100, expiry=2, side="long", quantity=1):
    return Forward(asset="fx", side=side, quantity=quantity, strike=strike, expiry=expiry)


def book(trades=None, *, lag=None, asset=None, **changes):
    """By default the parties, vol and correlations of Fujii et al. (2012)."""
    terms = {
        "discount_curve": flat(0.01),
        "counterparty": Party(recovery=0, hazard_rate=0.01, hazard_vol=0.3, hazard_drift=0.02),
        "own": Party(recovery=0, hazard_rate=0.02, hazard_vol=0.2, hazard_drift=-0.02),
        "assets": [asset or Asset(name="fx", spot=100, vol=0.1, kappa=1, theta=0.2, nu=0.3)],
        "collateral": None if lag is None else Collateral(lag=lag),
        "correlations": LINKS,
    }
    return netting_set(trades or [forward()], **(terms | changes))


def simulated(deal, *, steps=80, pairs=30_000, start=0):
    """Both legs and their standard errors, from defaults at every other step after step `start`.

    The lag and the expiries must be even numbers of steps.
    """
    asset, dt, generator = deal.assets["fx"], deal.end / steps, np.random.default_rng(1)
    times = dt * np.arange(steps + 1)
    factors, mixing = deal.discount_curve(times), np.linalg.cholesky(deal.correlation_matrix(NOISES))
    parties = ((deal.counterparty, deal.counterparty_curve), (deal.own, deal.own_curve))
    vols = np.array([[party.hazard_vol] for party, _ in parties])
    behind = round(deal.collateral.lag / dt) if deal.collateral else steps + 1
    spots, vol = [np.full(2 * pairs, float(asset.spot))], np.full(2 * pairs, float(asset.vol))
    martingales, (decays, legs) = np.ones((2, 2 * pairs)), np.zeros((2, 2, 2 * pairs))
    survivals = np.ones((2, 2 * pairs))

    def level(name, step):
        party, curve = parties[name]
        (mass,) = np.diff(curve.cumulative(times[step - 1 : step + 2 : 2]))
        if not (party.cds and deal.survival):
            return mass * math.exp(party.hazard_drift * times[step])
        fitted = mass  # until these very paths default as the curve says
        for _ in range(3):
            defaults = np.average(np.expm1(-fitted * martingales[name]), weights=survivals[name])
            fitted *= math.expm1(-mass) / defaults
        survivals[name] *= np.exp(-fitted * martingales[name])
        return fitted

    def value(step, trades):
        return sum(
            trade.sign * trade.quantity * spots[step] * math.exp(-asset.dividend * (trade.end - times[step]))
            - trade.sign * trade.quantity * trade.strike * factors[round(trade.end / dt)] / factors[step]
            for trade in trades
        )

    def revert(vol):
        return asset.long_run_vol + (vol - asset.long_run_vol) * math.exp(-asset.kappa * dt / 2)

    for step in range(1, steps + 1):
        shocks = mixing @ generator.normal(scale=math.sqrt(dt), size=(4, pairs))
        shocks, vol = np.hstack((shocks, -shocks)), revert(vol)
        local = vol * np.maximum(spots[-1], 1e-9) ** (asset.beta - 1)
        growth = factors[step - 1] / factors[step] * math.exp(-asset.dividend * dt)
        spots.append(spots[-1] * growth * np.exp(local * shocks[0] - local**2 * dt / 2))
        vol = revert(vol * np.exp(asset.nu * shocks[1] - asset.nu**2 * dt / 2))
        martingales *= np.exp(vols * shocks[2:] - vols**2 * dt / 2)
        if step % 2 == 0:
            continue
        masses = martingales * [[level(0, step)], [level(1, step)]]
        if step < start:
            continue
        alive = [trade for trade in deal.trades if trade.end > times[step]]
        exposure = value(step, alive) - (value(step - behind, alive) if step - behind > start else 0)
        decay = (decays + masses / 2) * deal.survival
        weights = factors[step] * masses * np.exp(-(decay.sum(axis=0) if deal.first_to_default else decay))
        legs += weights * np.maximum([exposure, -exposure], 0)
        decays += masses
    samples = (legs[:, :pairs] + legs[:, pairs:]) / 2 * [[1 - party.recovery] for party, _ in parties]
    return samples.mean(axis=1), samples.std(axis=1) / math.sqrt(pairs)


# Equations 44 to 46 of Fujii et al. (2012), simulated with 160,000 antithetic pairs and 400 steps a year.
@pytest.mark.parametrize(
    ("lag", "cva", "dva"),
    [(0.01, 3.7997, 6.5172), (0.05, 8.6239, 14.6054), (0.1, 12.299, 20.6257), (0.2, 17.5378, 28.9902)],
)
def test_the_example_of_fujii_et_al(lag, cva, dva):
    deal = book([forward(expiry=5, quantity=100)], lag=lag, survival=False)
    result = expand_adjustments(deal)
    assert (result.cva, result.dva) == pytest.approx((cva, dva), rel=2e-3)
    assert abs(result.cva - cva) < result.cva_error < 5e-3 * cva
    assert abs(result.dva - dva) < result.dva_error < 5e-3 * dva
    assert expand_legs(deal) == pytest.approx((result.cva, result.dva), rel=1e-12)


CEV = Asset(name="fx", spot=100, vol=2.0, beta=0.5, kappa=0.5, theta=2.4, nu=0.3, dividend=0.04)
QUOTED = Party(recovery=0.4, cds=Cds(tenors=[0.5, 1, 3], spreads=[0.02, 0.04, 0.06]), hazard_vol=0.5)
RISKY = Party(recovery=0.3, hazard_rate=0.2, hazard_vol=0.4, hazard_drift=0.1)
LADDER = [forward(95, 0.5, quantity=3), forward(100, 1, "short", 2), forward(110, 2, "short")]


@pytest.mark.parametrize("lag", [None, 0.1])
@pytest.mark.parametrize(
    "terms",
    [
        {"trades": [forward(side="short")], "asset": CEV, "discount_curve": SLOPED, "counterparty": QUOTED},
        {"trades": LADDER, "asset": CEV, "counterparty": QUOTED, "own": RISKY, "first_to_default": True},
        {"counterparty": RISKY, "correlations": {("counterparty", "fx"): 0.7, ("own", "fx.vol"): -0.6}},
    ],
)
def test_against_simulation(terms, lag):
    deal = book(lag=lag, **terms)
    means, errors = simulated(deal)
    assert (errors < 0.006 * means).all()
    assert (abs(np.array(expand_legs(deal)) - means) < 3 * errors + 0.003 * means).all()


def black(mean, strike, deviation):
    d = math.log(mean / strike) / deviation + deviation / 2
    return mean * norm.cdf(d) - strike * norm.cdf(d - deviation)


@pytest.mark.parametrize(
    ("strike", "expiry", "hazard"), [(100, 1, 0.02), (150, 30, 0.05), (70, 5, 0.3), (122, 10, 50)]
)
def test_black_scholes_is_exact(strike, expiry, hazard):
    result = expand_adjustments(
        book(
            [forward(strike, expiry)],
            asset=Asset(name="fx", spot=100, vol=0.4),
            discount_curve=flat(0.02),
            counterparty=Party(recovery=0.4, hazard_rate=hazard),
            own=None,
            correlations={},
        )
    )
    owed = strike * math.exp(-0.02 * expiry)

    def loss(root):
        return 0.6 * hazard * math.exp(-hazard * root**2) * black(100, owed, 0.4 * root) * 2 * root

    wanted = quad(loss, 0, math.sqrt(expiry), points=[0.1, 0.5])[0]
    assert abs(result.cva - wanted) < result.cva_error < 1e-3 * wanted
    assert result.dva == result.dva_error == 0
    deviations = 0.4 * np.sqrt(result.times[1:])
    assert result.expected_positive[1:] == pytest.approx([black(100, owed, d) for d in deviations], rel=1e-8)
    assert result.expected_positive - result.expected_negative == pytest.approx(100 - owed)
    quantiles = 100 * np.exp(deviations * norm.ppf(0.95) - deviations**2 / 2)
    assert result.potential[1:] == pytest.approx(quantiles - owed, rel=1e-6)


def test_a_short_sides_quantile_is_the_other_tail():
    deal = book([forward(side="short")], asset=Asset(name="fx", spot=100, vol=0.3), discount_curve=flat(0))
    potential = expand_adjustments(deal, quantile=0.99).potential[-1]
    assert potential == pytest.approx(
        100 - 100 * math.exp(-0.3 * math.sqrt(2) * norm.ppf(0.99) - 0.09), rel=1e-6
    )


@pytest.mark.parametrize(("side", "sign"), [("long", 1), ("short", -1)])
@pytest.mark.parametrize("lag", [None, 0.05])
def test_wrong_way_risk_raises_cva(side, sign, lag):
    links = [{("counterparty", "fx"): sign * rho} for rho in (-0.8, -0.3, 0, 0.3, 0.8)]
    values = [expand_legs(book([forward(side=side)], lag=lag, correlations=link))[0] for link in links]
    assert (np.diff(values) > 0).all()


def test_it_vanishes_like_the_root_of_the_lag():
    long, short = (np.array(expand_legs(book(lag=lag))) for lag in (4e-6, 1e-6))
    assert long / short == pytest.approx(2, rel=1e-3)
    result = expand_adjustments(book(lag=0))
    assert result.cva == result.dva == result.expected_positive.max() == result.potential.max() == 0


def test_trades_that_offset_leave_a_known_amount():
    trades = [forward(90), forward(100, side="short")]
    deal = book(trades, counterparty=Party(recovery=0, hazard_rate=0.1))
    assert expand_legs(deal) == pytest.approx((10 * math.exp(-0.02) * -math.expm1(-0.2), 0))


def test_a_wild_model_has_a_large_error():
    result = expand_adjustments(book([forward(expiry=10)], asset=Asset(name="fx", spot=100, vol=0.4, nu=1)))
    assert result.cva_error > 0.1 * result.cva


@pytest.mark.parametrize(
    "changes",
    [
        {"collateral": Collateral(threshold=1)},
        {"trades": [Option(asset="fx", side="long", quantity=1, strike=1, expiry=1, option_type="put")]},
        {"trades": [forward(), replace(forward(), asset="gold")], "assets": [CEV, replace(CEV, name="gold")]},
    ],
)
def test_it_knows_what_it_does_not_cover(changes):
    assert applies(book())
    assert not applies(book(**changes))


@pytest.mark.parametrize(("lag", "terms"), [(0.1, {}), (None, {"asset": CEV, "discount_curve": SLOPED})])
def test_future_cva_has_the_mean_of_the_later_losses(lag, terms):
    deal = book(lag=lag, counterparty=QUOTED, own=RISKY, **terms)
    result = future_cva(deal, time=1, paths=4000, seed=3)
    means, errors = np.array(simulated(deal, start=40)) / deal.discount_curve(np.ones(1))
    for law, mean, error in zip((result.cva, result.dva), means, errors, strict=True):
        assert abs(law.mean - mean) < 3 * math.hypot(error, law.standard_error) < 0.1 * mean
        assert law.density @ np.diff(law.edges) == pytest.approx(1)
        assert (np.diff(law.quantiles) > 0).all()
    assert result.net.mean == pytest.approx(result.dva.mean - result.cva.mean)
    assert not result.warnings


def test_future_cva_today_is_todays():
    result = future_cva(book(lag=0.1), time=0, paths=5)
    assert (result.cva.mean, result.dva.quantiles[0]) == pytest.approx(expand_legs(book(lag=0.1)))


def test_future_cva_widens_with_the_lag_and_shrinks_with_the_date():
    def net(lag, time):
        deal = book([forward(expiry=5)], lag=lag, survival=False)
        return future_cva(deal, time=time, paths=500).net

    short, long, late = net(0.01, 2.5), net(0.2, 2.5), net(0.2, 4.5)
    assert np.ptp(long.quantiles) > np.ptp(short.quantiles)
    assert long.mean > max(short.mean, late.mean)


@pytest.mark.parametrize("changes", [{"time": 2}, {"time": math.nan}, {"paths": 1}])
def test_future_cva_names_a_bad_argument(changes):
    with pytest.raises(InputError) as caught:
        future_cva(book(), **({"time": 1} | changes))
    assert caught.value.field.startswith(*changes)


@settings(max_examples=80, derandomize=True, deadline=None)
@given(
    asset=st.builds(
        Asset,
        name=st.just("fx"),
        spot=st.just(1.0),
        vol=st.floats(0, 5),
        theta=st.floats(0, 5),
        beta=st.floats(0, 1),
        kappa=st.floats(0, 5),
        nu=st.floats(0, 5),
        dividend=st.floats(-1, 1),
    ),
    party=st.builds(
        Party,
        recovery=st.floats(0, 1),
        hazard_rate=st.floats(0, 1e4),
        hazard_vol=st.floats(0, 5),
        hazard_drift=st.floats(-1, 1),
    ),
    trade=st.builds(forward, st.floats(0, 10), st.floats(1e-3, 30), st.sampled_from(["long", "short"])),
    lag=st.none() | st.floats(0, 1),
    survival=st.booleans(),
)
def test_any_input_gives_finite_positive_amounts(asset, party, trade, lag, survival):
    result = expand_adjustments(book([trade], lag=lag, asset=asset, counterparty=party, survival=survival))
    amounts = [result.cva, result.dva, result.cva_error, result.dva_error]
    amounts += [*result.expected_positive, *result.expected_negative, *result.potential]
    assert np.isfinite(amounts).all()
    assert min(amounts) >= 0
