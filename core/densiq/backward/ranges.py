"""Axes for a backward equation. Feedback takes the states to places that the plain diffusion never sees."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from densiq.backward.equation import Equation, unknowns
from densiq.backward.evaluation import evaluate
from densiq.base.arrays import Floats
from densiq.base.errors import InputError
from densiq.grids.axes import Axis, choose_axes
from densiq.grids.pilot import PilotSize, run_pilot

_PILOT = PilotSize(paths=1024, dates=4, least_steps=16)
# A frozen V cannot pull a path back as the true one may. So a path counts only up to this many times the
# distance of the quantile on its side. The farthest of 1,024 lies at 1.6 times that in a normal law, and at
# 3.5 times in a lognormal law of unit variance.
_QUANTILE, _FARTHEST = 0.02, 4.0


def plain_axes(equation: Equation) -> list[Axis]:
    """After a change of measure, over the law before it too, since the new drift may defeat a pilot."""
    shape = equation.real_world or equation.diffusion
    pilot = run_pilot(shape, equation.expiry, _PILOT)
    if equation.real_world is not None:
        with suppress(InputError):
            moved = run_pilot(equation.diffusion, equation.expiry, _PILOT).states
            pilot = pilot._replace(states=np.concatenate([pilot.states, moved], axis=2))
    return choose_axes(shape, pilot, travelling=True)


def coupled_axes(equation: Equation, today: Floats | None) -> list[Axis]:
    """Over the plain law, and the laws with V and Z frozen: at `today`, and with V a deviation either side.

    Without `today`, V is the mean terminal value and Z is zero.
    """
    coupled, expiry = equation.coupled, equation.expiry
    assert coupled is not None
    plain = run_pilot(equation.diffusion, expiry, _PILOT)
    if today is None:
        (payoffs,) = evaluate([equation.terminal], equation.diffusion, expiry, plain.states[:, -1], {})
        today = np.append(payoffs.mean(), np.zeros(len(coupled.noises)))
    deviation = math.sqrt(expiry) * float(np.linalg.norm(today[1:]))
    names = [each.name for each in unknowns(coupled)]
    paths, shape = [plain.states], equation.diffusion
    for value in dict.fromkeys([today[0] - deviation, today[0] + deviation, today[0]]):
        numbers = dict(zip(names, [float(value), *today[1:].tolist()], strict=True))
        # A frozen V may lie outside a formula's domain, where the true one does not.
        with suppress(InputError):
            frozen = replace(coupled, parameters={**coupled.parameters, **numbers})
            states = run_pilot(frozen, expiry, _PILOT).states
            if np.isfinite(states).all():
                paths.append(_without_runaways(states))
                shape = frozen
    return choose_axes(shape, plain._replace(states=np.concatenate(paths, axis=2)), travelling=True)


def _without_runaways(states: Floats) -> Floats:
    low, middle, high = np.quantile(states, [_QUANTILE, 0.5, 1 - _QUANTILE], axis=2, keepdims=True)
    return np.asarray(
        np.clip(states, middle - _FARTHEST * (middle - low), middle + _FARTHEST * (high - middle))
    )
