"""Each product's expansion beside densiq's own compiled simulation at the same error, and QuantLib.

An expansion's error is its worst distance from an independent true value. The simulation's time is scaled
from a pilot run, by the square law, to the paths at which two standard errors equal that error, or 0.1% of
the largest time value if that is more. "With controls" is the default simulation, which uses the expansion.
"""

import time
from dataclasses import replace
from functools import partial

import numpy as np
import QuantLib as ql

from benchmarks.timing import VERSUS, duration, header, race, row, versus
from densiq.valuation import (
    Average,
    Basket,
    BlackScholes,
    European,
    Expansion,
    MonteCarlo,
    Sde,
    Spread,
    value,
)
from tests.valuation.cases import PAPERS, request

PILOT_PATHS = 16_384


def true(name, key="price"):
    return np.array(PAPERS[name]["recomputed"][key])


def out_of_the_money(result):
    return np.minimum(result.call, result.put)


def calls(result):
    return result.call


def fx_prices(result):
    return np.where(result.strikes >= 100, result.call, result.put)


def quantlib_market(spot, rate, vol):
    today, count = ql.Settings.instance().evaluationDate, ql.Actual365Fixed()
    vols = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), vol, count))
    curve = ql.YieldTermStructureHandle(ql.FlatForward(today, rate, count))
    return ql.BlackScholesProcess(ql.QuoteHandle(ql.SimpleQuote(spot)), curve, vols)


def priced(option, engine):
    option.setPricingEngine(engine)
    return option.NPV()


def expiry_in(days):
    return ql.EuropeanExercise(ql.Settings.instance().evaluationDate + days)


def quantlib_asian():
    dates = [ql.Settings.instance().evaluationDate + 73 * n for n in range(1, 6)]
    terms = (ql.PlainVanillaPayoff(ql.Option.Call, 105), expiry_in(365))
    option = ql.DiscreteAveragingAsianOption(ql.Average.Arithmetic, 0.0, 0, dates, *terms)
    return priced(option, ql.ChoiAsianEngine(quantlib_market(100, 0.05, 0.3)))


def quantlib_pair(payoff):
    option = ql.BasketOption(payoff, expiry_in(365))
    markets = [quantlib_market(100, 0.0, 0.2), quantlib_market(95, 0.0, 0.3)]
    return priced(option, ql.ChoiBasketEngine(markets, ql.Matrix([[1, 0.4], [0.4, 1]])))


def quantlib_heston():
    market = quantlib_market(10, 0.1, 0.1)
    process = ql.HestonProcess(
        market.riskFreeRate(), market.dividendYield(), market.stateVariable(), 0.0625, 5, 0.16, 0.9, 0.1
    )
    option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, 10), expiry_in(91))
    return priced(option, ql.AnalyticHestonEngine(ql.HestonModel(process)))


def cases():
    """Name, request, expansion, what to compare, and the true values or the peer that gives them."""
    pair = BlackScholes(spot=[100, 95], vol=[0.2, 0.3], correlation=0.4)
    heston, put, rate = request("heston_european_put", 2)
    fifth, third = Expansion(order=5), Expansion(order=3)
    fx = "xccy_lmm_linear_rates_i_corr4_T20"
    asian = Average(fixings=np.arange(1, 6) / 5, expiry=1, strikes=[105])
    return [
        (
            "Heston put",
            (heston, replace(put, expiry=91 / 365), rate),
            Expansion(order=7, around="lognormal"),
            lambda result: result.put,
            quantlib_heston,
        ),
        (
            "Continuous average, lambda-SABR",
            request("lambda_sabr_average"),
            fifth,
            out_of_the_money,
            true("lambda_sabr_average"),
        ),
        ("Discrete average", (BlackScholes(spot=100, vol=0.3), asian, 0.05), fifth, calls, quantlib_asian),
        ("Average strike", request("average_strike", 2), fifth, calls, true("average_strike", "call")[2]),
        (
            "Spread",
            (pair, Spread(expiry=1, strikes=[5]), 0),
            fifth,
            calls,
            lambda: quantlib_pair(ql.SpreadBasketPayoff(ql.PlainVanillaPayoff(ql.Option.Call, 5))),
        ),
        (
            "Basket of 2",
            (pair, Basket(expiry=1, strikes=[200], weights=[1, 1]), 0),
            fifth,
            calls,
            lambda: quantlib_pair(
                ql.AverageBasketPayoff(ql.PlainVanillaPayoff(ql.Option.Call, 200), ql.Array([1.0, 1.0]))
            ),
        ),
        ("Best of two, CEV", request("cev_max_of_two"), fifth, calls, true("cev_max_of_two")),
        (
            "Basket of 100, lambda-SABR",
            request("basket_100_homogeneous"),
            third,
            calls,
            true("basket_100_homogeneous")[0],
        ),
        ("SABR/LIBOR swaption", request("sabr_libor_swaption"), third, calls, true("sabr_libor_swaption")),
        ("20-year FX option", request(fx), Expansion(order=4, around="lognormal"), fx_prices, true(fx)),
    ]


def simulation_time(run, error, control):
    """On the steps that the simulation itself chooses for a tolerance of 1%."""
    steps = run(method=MonteCarlo(tolerance=0.01)).method.steps
    began = time.perf_counter()
    pilot = run(method=MonteCarlo(paths=PILOT_PATHS, steps=steps, control=control))
    return (time.perf_counter() - began) * (2 * pilot.standard_error.max() / error) ** 2


def new_model(level):
    """A three-state model that no other benchmark has planned."""
    drift = {"v": f"1.5 * ({level} - v)", "r": "0.3 * (0.03 - r)", "S": "r * S"}
    diffusion = {"S": {"W": "v * S"}, "v": {"Z": f"{level} * v"}, "r": {"B": "0.05 * sqrt(r)"}}
    model = Sde(
        state={"S": 100, "v": 0.25, "r": 0.02},
        drift=drift,
        diffusion=diffusion,
        correlations={("W", "Z"): -0.5},
    )
    return value(model, European(underlying="S", expiry=1, strikes=[90, 100, 110]), method=Expansion(order=5))


def run():
    header(
        "Product",
        "Order",
        "Error",
        "Expansion",
        "Plain simulation",
        "Ratio",
        "With controls",
        "Ratio",
        "QuantLib",
    )
    for name, (model, product, rate), method, pick, truth in cases():
        price = partial(value, model, product, rate=rate, improve=False)
        error = np.abs(pick(price(method=method)) - (truth() if callable(truth) else truth)).max()
        ours, *peer = race(partial(price, method=method), *[truth] * callable(truth), seconds=0.2, rounds=2)
        cells = []
        for control in (False, True):
            theirs = simulation_time(
                price, max(error, 1e-3 * out_of_the_money(price(method=method)).max()), control
            )
            cells += [duration(theirs), f"{theirs / ours:,.0f}x"]
        row(name, method.order, f"{error:.1e}", duration(ours), *cells, duration(peer[0]) if peer else "")

    header(*VERSUS)
    began = time.perf_counter()
    new_model(0.3)
    first = time.perf_counter() - began
    levels = iter(np.linspace(0.2, 0.29, 10_000).tolist())
    versus(
        "A written-out model again, with other numbers",
        race(lambda: new_model(next(levels)))[0],
        "Its first answer",
        first,
    )
