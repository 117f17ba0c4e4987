"""One swap's CVA beside QuantLib's Hagan prices, the expansion beside simulation, and large netting sets."""

import json
import math
import tracemalloc
from functools import partial
from itertools import pairwise
from pathlib import Path

import numpy as np
import QuantLib as ql

from benchmarks.timing import VERSUS, duration, header, race, row, versus
from densiq import Expansion, MonteCarlo, Sabr
from densiq.credit import Asset, Collateral, DiscountCurve, Forward, Party, Swap, SwapRate, cva

REQUEST = json.loads((Path(__file__).parents[1] / "examples" / "sabr_swap_cva.json").read_text())["body"]
# The peer needs three Gauss points a period to agree with densiq to the 1e-4 that `run` checks.
POINTS, WEIGHTS = (column.tolist() for column in np.polynomial.legendre.leggauss(3))


def without_type(part):
    return {key: value for key, value in part.items() if key != "type"}


def cva_densiq(**options):
    """From plain numbers to the CVA and its exposure profile, with nothing kept between calls."""
    return cva(
        [Swap(**without_type(REQUEST["trades"][0]))],
        discount_curve=DiscountCurve(**REQUEST["discount_curve"]),
        swap_rates=[
            SwapRate(start=entry["start"], end=entry["end"], model=Sabr(**without_type(entry["model"])))
            for entry in REQUEST["swap_rates"]
        ],
        counterparty=Party(**REQUEST["counterparty"]),
        **options,
    ).cva


def cva_quantlib():
    """QuantLib has no swap CVA under SABR, so this sums its smile sections. It gives no profile."""
    swap, party, bonds = REQUEST["trades"][0], REQUEST["counterparty"], REQUEST["discount_curve"]
    factors, hazard, total = bonds["discount_factors"], party["hazard_rate"], 0.0
    for index, (low, high) in enumerate(pairwise([0, *bonds["times"][:-1]])):
        annuity = swap["period"] * sum(factors[index + 1 :])
        forward, model = (factors[index] - factors[-1]) / annuity, REQUEST["swap_rates"][index]["model"]
        parameters = [model[name] for name in ("alpha", "beta", "nu", "rho")]
        for point, weight in zip(POINTS, WEIGHTS, strict=True):
            time = low + (high - low) * (1 + point) / 2
            price = ql.SabrSmileSection(time, forward, parameters).optionPrice(swap["fixed_rate"])
            total += weight * (high - low) / 2 * annuity * price * hazard * math.exp(-hazard * time)
    return (1 - party["recovery"]) * total


def fx_forward(method):
    """The forward of Fujii et al. (2012), with wrong-way risk and collateral that lags by 0.1 years."""
    return cva(
        [Forward(asset="fx", side="long", quantity=1, strike=1e4, expiry=5)],
        discount_curve=DiscountCurve(times=[5], discount_factors=[math.exp(-0.05)]),
        assets=[Asset(name="fx", spot=1e4, vol=0.1, kappa=1, theta=0.2, nu=0.3)],
        own=Party(recovery=0, hazard_rate=0.02, hazard_drift=-0.02, hazard_vol=0.2),
        counterparty=Party(recovery=0, hazard_rate=0.01, hazard_drift=0.02, hazard_vol=0.3),
        correlations={
            ("own", "counterparty"): 0.5,
            ("own", "fx"): -0.3,
            ("own", "fx.vol"): 0.2,
            ("counterparty", "fx"): 0.1,
            ("counterparty", "fx.vol"): 0.1,
            ("fx", "fx.vol"): -0.8,
        },
        collateral=Collateral(lag=0.1),
        survival=False,
        method=method,
    )


def paths_for_one_percent(read):
    """The fewest paths, by doubling, at which two standard errors of a figure are within 1% of it."""
    paths = 1024
    while True:
        figures = [read(fx_forward(MonteCarlo(paths=paths, seed=seed))) for seed in range(16)]
        if 2 * np.std(figures, ddof=1) <= 0.01 * np.mean(figures):
            return paths
        paths *= 2


def race_fx_forward():
    figures = {"CVA alone": lambda result: result.cva, "DVA less CVA": lambda result: result.dva - result.cva}
    for name, read in figures.items():
        true = read(fx_forward(MonteCarlo(paths=2**17)))
        assert math.isclose(read(fx_forward(Expansion())), true, rel_tol=0.01)
        paths = paths_for_one_percent(read)
        ours, theirs = race(partial(fx_forward, Expansion()), partial(fx_forward, MonteCarlo(paths=paths)))
        versus(f"Collateralised FX forward, {name} to 1%", ours, f"Our simulation, {paths:,} paths", theirs)


def swap_book(count, **terms):
    """Made-up running swaps of up to 30 years, on scattered dates, from plain numbers to their shares."""
    draws = np.random.default_rng(0).random((count, 5)).tolist()
    trades = [
        Swap(
            side="payer" if side < 0.55 else "receiver",
            notional=1e6 * (1 + 9 * size),
            fixed_rate=0.02 + 0.02 * rate,
            start=-age,
            end=2 + math.floor(29 * life) - age,
            period=1,
            floating_period=0.25,
            current_fixing=0.03,
        )
        for side, size, rate, age, life in draws
    ]
    model = Sabr(alpha=0.04, beta=0.5, rho=-0.2, nu=0.25)
    return cva(
        trades,
        discount_curve=DiscountCurve(times=[30], discount_factors=[math.exp(-0.9)]),
        swap_rates=[SwapRate(start=start, end=30, model=model) for start in (1, 5, 10, 20, 29)],
        counterparty=Party(recovery=0.4, hazard_rate=0.02),
        own=Party(recovery=0.4, hazard_rate=0.01),
        **terms,
    )


def time_swap_books():
    header("Netting set, with shares", "Time", "Peak allocation", "Paths", "Error of CVA")
    for name, terms in (("", {}), (", collateralised", {"collateral": Collateral(threshold=1e6, lag=0.04)})):
        for count in (1000, 10_000):
            (seconds,) = race(partial(swap_book, count, **terms), rounds=2)
            tracemalloc.start()
            result = swap_book(count, **terms)
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            error = f"{result.error_estimate.cva / result.cva:.2%}"
            row(f"{count:,} swaps{name}", duration(seconds), f"{peak / 1e6:.0f} MB", result.paths, error)


def run():
    header(*VERSUS)
    tasks = {
        "raw order-5 expansion": lambda: cva_densiq(method=Expansion(order=5), improve=False),
        "default method": cva_densiq,
    }
    for name, task in tasks.items():
        assert math.isclose(task(), cva_quantlib(), rel_tol=1e-4)
        ours, theirs = race(task, cva_quantlib)
        versus(f"Ten-period swap CVA, {name}", ours, "A bare sum of QuantLib's Hagan prices", theirs)
    race_fx_forward()
    time_swap_books()
