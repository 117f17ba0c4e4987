"""An American option as a series in its premium for early exercise (Fujii and others, 2012).

While exercise is optimal, holding the payoff h loses rate h - dh/dt - L h a year, with L the generator.
The option is the European one plus that loss, paid wherever h >= V: the driver of a backward equation.
"""

import numpy as np

from densiq.backward.equation import VALUE, Equation
from densiq.backward.solving import solve_equation
from densiq.base.arrays import Floats
from densiq.base.checkpoints import checkpoint
from densiq.base.errors import InputError
from densiq.exercise.problem import StoppingProblem
from densiq.formulas.formula import TIME, Derivative, Formula, as_formula, dot, maximum, step, substitute
from densiq.simulation.structure import correlation_values

# Each option is an equation of its own, and this many strikes take up to about a minute.
_MOST_STRIKES = {1: 100, 2: 10}


def perturbation_series(problem: StoppingProblem, order: int) -> Floats:
    """The calls, then the puts."""
    most = _MOST_STRIKES[len(problem.diffusion.state)]
    if len(problem.strikes) > most:
        rule = f"must number at most {most} for the series on this model, got {len(problem.strikes)}"
        raise InputError("strikes", rule)
    growth = _growth(problem)
    prices = []
    for side in (1, -1):
        for strike in problem.strikes.tolist():
            checkpoint()
            gain = side * (problem.underlying - strike)
            equation = Equation(
                diffusion=problem.diffusion,
                expiry=problem.expiry,
                terminal=maximum(gain, 0),
                driver=maximum(problem.rate * gain - side * growth, 0) * step(gain - VALUE),
                rate=problem.rate,
            )
            prices.append(solve_equation(equation, order=order).value)
    return np.array(prices)


def _growth(problem: StoppingProblem) -> Formula:
    """The underlying's drift by Ito's formula, away from any kink."""
    dynamics = problem.dynamics
    by_state = [Derivative(state) for state in dynamics.states]
    slopes = [derivative(problem.underlying) for derivative in by_state]
    curvature = dot((entry, by_state[i](slopes[j])) for i, j, entry in dynamics.covariance)
    growth = (
        Derivative(TIME)(problem.underlying) + dot(zip(dynamics.drift, slopes, strict=True)) + curvature / 2
    )
    links = correlation_values(problem.diffusion, dynamics)
    return substitute(growth, {link: as_formula(value) for link, value in links.items()})
