"""A made-up swaption cube, listed slice and expiry surface, each at two sizes. Memory is the traced peak."""

import time
import tracemalloc
from functools import partial

import numpy as np

from benchmarks.timing import duration, header, race, row
from densiq import Hagan, Quotes, Sabr, Smile, solve
from densiq.surfaces import solve_surface

OFFSETS = np.array([-200, -100, -50, -25, 0, 25, 50, 100, 200]) * 1e-4


def raw_prices(forward, expiry, shift, model, strikes):
    smile = Smile(forward=forward, expiry=expiry, shift=shift, model=model, method=Hagan(), improve=False)
    return solve(smile).prices(strikes)


def swaption(random):
    forward, expiry = random.uniform(0.02, 0.045), float(random.choice([0.25, 0.5, 1, 2, 5, 10, 20]))
    model = Sabr(alpha=random.uniform(0.025, 0.04), rho=random.uniform(-0.4, 0.3), nu=0.5 / expiry**0.3)
    vols = raw_prices(forward, expiry, 0.02, model, forward + OFFSETS).normal_vol
    quotes = Quotes(type="normal_vol", strikes=forward + OFFSETS, values=vols)
    return Smile(forward=forward, expiry=expiry, shift=0.02, quotes=quotes)


def listed(random, count, expiry=0.5):
    strikes = 100 * np.exp(np.sqrt(expiry) * np.linspace(-0.7, 0.35, count))
    model = Sabr(alpha=0.2, beta=1, rho=-0.6, nu=0.6 / np.sqrt(expiry))
    vols = raw_prices(100, expiry, 0, model, strikes).black_vol + random.uniform(-1e-3, 1e-3, count)
    quotes = Quotes(type="black_vol", strikes=strikes, values=vols, bid=vols - 2e-3, ask=vols + 2e-3)
    return Smile(forward=100, expiry=expiry, model=Sabr(beta=1), quotes=quotes)


def price(smiles, underlying):
    results = solve_surface(smiles, underlying=underlying).results
    return [result.prices(smile.quotes.strikes).call for smile, result in zip(smiles, results, strict=True)]


def peak_bytes(task):
    tracemalloc.start()
    task()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def seconds(task):
    """The best of many runs, unless one is long enough to stand alone."""
    began = time.perf_counter()
    task()
    once = time.perf_counter() - began
    return once if once > 10 else race(task, rounds=2)[0]


def run():
    random = np.random.default_rng(1)
    cases = [(f"Cube of {n} smiles", [swaption(random) for _ in range(n)], None) for n in (300, 3000)]
    cases += [(f"Slice of {n} quotes", [listed(random, n)], None) for n in (500, 5000)]
    for n in (10, 100):
        smiles = [listed(random, 50, expiry) for expiry in np.geomspace(0.02, 2, n)]
        cases.append((f"Surface of {n} expiries", smiles, "index"))
    header("Task", "Time", "Peak memory")
    for name, smiles, underlying in cases:
        task = partial(price, smiles, underlying)
        row(name, duration(seconds(task)), f"{peak_bytes(task) / 1e6:.1f} MB")
