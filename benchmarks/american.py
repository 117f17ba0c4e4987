"""American options beside QuantLib's finite differences, on the cheapest grid that is accurate enough."""

from functools import partial

import numpy as np

from benchmarks.timing import VERSUS, duration, header, race, row, versus
from densiq.valuation import American, Auto, FiniteDifferences, Heston, value
from tests.exercise import peers
from tests.reference import cases

ACCURACY, RATE = 5e-4, 0.1
PUT = American(expiry=0.25, strikes=[10])
# Times, spots and variances, in order of cost.
GRIDS = sorted(
    (
        (times, spots, variances)
        for times in (50, 100, 200)
        for spots in (50, 100, 200)
        for variances in (12, 25, 50)
    ),
    key=np.prod,
)


def ours(models, method):
    return [value(model, PUT, rate=RATE, method=method).put[0] for model in models]


def theirs(models, grid):
    return [peers.heston(peers.option(-1, 10, 0.25), model, RATE, grid) for model in models]


def run():
    case = next(case for case in cases("papers") if case["name"] == "heston_american_put")
    wanted = np.array(case["recomputed"]["price"])
    models = [
        Heston(spot=spot, variance=0.0625, kappa=5, theta=0.16, nu=0.9, rho=0.1)
        for spot in case["inputs"]["S0"]
    ]
    grid = next(grid for grid in GRIDS if np.abs(theirs(models, grid) - wanted).max() <= ACCURACY)
    tasks = {
        "Expansion mesh": partial(ours, models, Auto()),
        "Implicit steps": partial(ours, models, FiniteDifferences()),
        f"QuantLib, grid {grid}": partial(theirs, models, grid),
    }
    times = race(*tasks.values(), rounds=3) / len(models)
    header("Heston American put, five spots", "Worst error", "Time for each")
    for (name, task), seconds in zip(tasks.items(), times, strict=True):
        row(name, f"{np.abs(task() - wanted).max():.1e}", duration(seconds))
    header(*VERSUS)
    versus("Call, put, boundaries and error estimate", times[0], "QuantLib, the put alone", times[-1])
