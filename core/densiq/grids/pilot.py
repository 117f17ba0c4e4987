"""A small simulation that shows where a diffusion goes, whatever its formulas."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from densiq.base.arrays import Floats
from densiq.formulas.arrays import evaluate
from densiq.formulas.formula import Derivative, Formula, as_formula, symbol
from densiq.models.diffusion import Diffusion
from densiq.simulation.paths import Simulation
from densiq.simulation.structure import symbols_at

# Euler's scheme overshoots the mean once a step is longer than the time constant of a mean reversion.
# Four steps in each leave room for a reversion that is faster elsewhere than at the start.
_STEPS_PER_REVERSION, _MOST_STEPS = 4, 20_000


class PilotSize(NamedTuple):
    """The farthest of 1,024 normal draws lies about 3.2 deviations out, and of 2,048 about 3.4."""

    paths: int
    dates: int
    least_steps: int


class Pilot(NamedTuple):
    """Arrays are indexed by state or formula, date and path. The dates are even, and end at `expiry`.

    A state below its floor is seen as on it. `steps` is enough for a stable simulation.
    """

    states: Floats
    observed: Floats
    expiry: float
    steps: int


def run_pilot(
    diffusion: Diffusion, expiry: float, size: PilotSize, observed: Sequence[Formula] = ()
) -> Pilot:
    """The seed is fixed, so that one diffusion always gets the same grid."""
    dynamics = diffusion.dynamics
    steps = stable_steps(diffusion, expiry, size.least_steps)
    simulation = Simulation(
        diffusion=diffusion,
        dates=np.linspace(0, expiry, size.dates + 1)[1:],
        observed=[*observed, *dynamics.states],
        paths=size.paths,
        steps=steps,
    )
    by_date = simulation.observations()
    paths = by_date.reshape(*by_date.shape[:2], -1).swapaxes(0, 1)
    return Pilot(states=paths[len(observed) :], observed=paths[: len(observed)], expiry=expiry, steps=steps)


def stable_steps(diffusion: Diffusion, expiry: float, least: int) -> int:
    needed = _STEPS_PER_REVERSION * expiry * _fastest_reversion(diffusion, expiry)
    return int(np.clip(needed, least, _MOST_STEPS))


def _fastest_reversion(diffusion: Diffusion, expiry: float) -> float:
    """The steepest slope of a drift in its own state: at the starting point, in each span between breaks."""
    breaks = diffusion.breaks
    slopes = [Derivative(symbol(name))(as_formula(drift)) for name, drift in diffusion.drift.items()]
    times = np.array([0.0, *breaks[breaks < expiry], np.nextafter(expiry, 0)])
    given = symbols_at(diffusion, times) | {symbol(name): start for name, start in diffusion.state.items()}
    with np.errstate(all="ignore"):
        speeds = np.abs(evaluate(slopes, given, times.shape))
    return float(speeds[np.isfinite(speeds)].max(initial=0.0))
