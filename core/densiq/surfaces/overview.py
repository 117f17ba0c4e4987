"""A surface's smiles, as a row of its table and as a line of its plot."""

from collections.abc import Callable, Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from densiq.base.arrays import Floats
from densiq.base.errors import InputError
from densiq.base.presenting import Chart, Table, picked, stacked
from densiq.smiles.prices import Prices, usual_vol
from densiq.smiles.solution import Solution

PLOTTED_LEVELS = (0.02, 0.98)
_PLOTTED_STRIKES = 61


def row_of(result: Solution | InputError) -> dict[str, Any]:
    if isinstance(result, InputError):
        return {"problem": str(result)}
    at_the_money = result.prices([result._terms.forward])
    model: Any = result.model
    return {
        **picked(result._terms, "expiry", "forward", "shift"),
        **picked(at_the_money, "black_vol", "normal_vol"),
        **({} if model is None else asdict(model)),
        "rms_error": None if result.fit is None else result.fit.rms_error,
        "arbitrage_free": result.certificate.arbitrage_free,
    }


def chart_of(solutions: Mapping[int, Solution]) -> Chart:
    """Each one's vols, labelled by its key."""
    vol = usual_vol(min((each._terms.forward for each in solutions.values()), default=0.0))
    curves = (_curve_of(index, each) for index, each in solutions.items())
    return Chart(stacked(curves, ("smile", "strikes", vol)), "strikes", (vol,), by="smile")


def curve_between(prices_at: Callable[[Floats], Prices], low: float, high: float) -> Table:
    prices = prices_at(np.linspace(low, high, _PLOTTED_STRIKES))
    return picked(prices, "strikes", "call", "put", "black_vol", "normal_vol")


def _curve_of(index: int, solution: Solution) -> Table:
    density = solution.density()
    low, high = np.interp(PLOTTED_LEVELS, np.maximum.accumulate(density.cdf), density.x)
    label = f"{index}: {solution._terms.expiry:.3g} years"
    return {"smile": label} | curve_between(solution.prices, low, high)
