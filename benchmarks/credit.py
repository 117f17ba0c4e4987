"""The CVA of the ten-period swap in examples/, beside the same integral on QuantLib's Hagan prices."""

import json
import math
from itertools import pairwise
from pathlib import Path

import numpy as np
import QuantLib as ql

from benchmarks.timing import VERSUS, header, race, versus
from densiq import Expansion, Sabr
from densiq.credit import DiscountCurve, Party, Swap, SwapRate, cva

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
