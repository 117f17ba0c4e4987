"""An average over time as one more state of a diffusion."""

from dataclasses import replace

import numpy as np

from densiq.base.arrays import Floats
from densiq.base.errors import InputError
from densiq.formulas.formula import Formula, is_smooth, names_in
from densiq.grids.pilot import PilotSize, run_pilot
from densiq.models.diffusion import Diffusion
from densiq.models.ito import ito
from densiq.models.piecewise import Parameter, Piecewise
from densiq.simulation.strokes import Strokes
from densiq.simulation.structure import edges, unused_symbol
from densiq.valuation.claim import value_today

# A floor that none of these paths reaches moves a price by less than the default tolerance.
_PILOT = PilotSize(paths=4096, dates=8, least_steps=32)
_BY_PATHS = "except in a valuation by 'auto' or 'monte_carlo'"


def continuous(
    diffusion: Diffusion, underlying: Formula, start: float, end: float
) -> tuple[Diffusion, Formula]:
    """dA = underlying dt / (end - start), from `start` on."""
    weight = Piecewise(times=[start], values=[0, 1 / (end - start)]) if start else 1 / end
    return _with_average(diffusion, 0.0, weight, underlying, {})


def discrete(diffusion: Diffusion, underlying: Formula, fixings: Floats) -> tuple[Diffusion, Formula]:
    """The mean of the fixings is today's value plus each move, times the share of fixings still to come."""
    if not is_smooth(underlying):
        raise InputError("underlying", f"must be smooth to be averaged, {_BY_PATHS}")
    _check_floors(diffusion, underlying, float(fixings[-1]))
    today = value_today(diffusion, underlying)
    return _with_average(diffusion, today, _share_to_come(fixings), *ito(diffusion, underlying))


def sampled(diffusion: Diffusion, underlying: Formula, fixings: Floats) -> tuple[Diffusion, Formula, Strokes]:
    """For simulation: a sum that takes in each fixing as the next step begins, plus the share that is left.

    That share counts at the underlying's present value, so that a hedge sees what is still at risk.
    """
    total, share, left = (unused_symbol(name, diffusion) for name in ("average", "weight", "weight_before"))
    extended = replace(
        diffusion,
        state={**diffusion.state, total.name: 0.0, left.name: 1.0},
        parameters={**diffusion.parameters, share.name: _share_to_come(fixings)},
    )
    strokes = Strokes(resets={total.name: total + (left - share) * underlying}, recalled={left.name: share})
    return extended, total + left * underlying, strokes


def _share_to_come(fixings: Floats) -> Piecewise:
    dates = fixings[fixings > 0]
    return Piecewise(times=dates, values=np.arange(len(dates), -1, -1) / len(fixings))


def _check_floors(diffusion: Diffusion, underlying: Formula, end: float) -> None:
    """The average copies the moves that the formulas give, and would carry on where a floor stops them."""
    read = names_in(underlying) & diffusion.floors.keys()
    if not read or end == 0:
        return
    levels = {name: diffusion.floors[name].level for name in read}
    abrupt = [
        name
        for name, edge in edges(diffusion, levels).items()
        if not (edge.calm and (edge.still or (edge.inward and not diffusion.floors[name].absorbing)))
    ]
    if abrupt:
        paths = dict(zip(diffusion.state, run_pilot(diffusion, end, _PILOT).states, strict=True))
        for name in abrupt:
            if paths[name].min() <= levels[name]:
                rule = (
                    f"cannot follow {name} onto a floor where its vol or drift does not vanish, {_BY_PATHS}"
                )
                raise InputError("fixings", rule)


def _with_average(
    diffusion: Diffusion, today: float, weight: Parameter, drift: Formula, loadings: dict[str, Formula]
) -> tuple[Diffusion, Formula]:
    average, share = (unused_symbol(name, diffusion) for name in ("average", "weight"))
    extended = replace(
        diffusion,
        state={**diffusion.state, average.name: today},
        parameters={**diffusion.parameters, share.name: weight},
        drift={**diffusion.drift, average.name: share * drift},
        volatility={
            **diffusion.volatility,
            average.name: {noise: share * value for noise, value in loadings.items()},
        },
    )
    return extended, average
