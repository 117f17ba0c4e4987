"""The linear algebra of Levenberg and Marquardt's method, for a few coordinates inside a box.

A Jacobian has one row for each coordinate. Coordinates are scaled so that 1 is a large change.
"""

from typing import NamedTuple

import numpy as np

from densiq.base.arrays import Floats
from densiq.base.jit import compiled, compiled_sum

# No step moves a coordinate further, so that a search stays on the branch where it began.
_LONGEST_STEP = 0.7
# Damping is a share of the largest curvature. The floor keeps a singular system solvable.
FIRST_DAMPING = 1e-5
_LEAST_DAMPING = 1e-14


class Minimum(NamedTuple):
    """`system` holds the normal equations at `point`. `cost` is infinite if no point was admissible."""

    point: Floats
    system: Floats
    cost: float
    converged: bool
    iterations: int


@compiled_sum
def dot(left: Floats, right: Floats) -> float:
    total = 0.0
    for i in range(len(left)):
        total += left[i] * right[i]
    return total


@compiled_sum
def normal_equations(jacobian: Floats, misses: Floats) -> Floats:
    """J J' with the gradient J r as an extra column."""
    size = len(jacobian)
    system = np.zeros((size, size + 1))
    for row in range(size):
        for column in range(row, size + 1):
            total = 0.0
            for i in range(len(misses)):
                total += jacobian[row, i] * (jacobian[column, i] if column < size else misses[i])
            system[row, column] = total
            if column < size:
                system[column, row] = total
    return system


@compiled
def _eliminate(system: Floats) -> None:
    """Gauss-Jordan elimination, which leaves the solution in the last column. Needs no pivoting here."""
    size = len(system)
    for pivot in range(size):
        inverse = 1.0 / system[pivot, pivot]
        for column in range(pivot, size + 1):
            system[pivot, column] *= inverse
        for row in range(size):
            factor = system[row, pivot] if row != pivot else 0.0
            for column in range(pivot, size + 1):
                system[row, column] -= factor * system[pivot, column]


@compiled
def damped_step(system: Floats, damping: float, point: Floats, box: Floats) -> tuple[Floats, float]:
    """The next point to try, and the fall in the sum of squares that the linear model expects there.

    `box` holds the lower and the upper bounds. A coordinate that would leave it is held at the edge,
    and the others are solved for again.
    """
    size = len(point)
    held = np.full(size, np.nan)
    ridge = 1e-300
    for k in range(size):
        ridge = max(ridge, damping * system[k, k])
        if point[k] == box[0 if system[k, size] > 0.0 else 1, k]:
            held[k] = point[k]
    trial, work = np.empty(size), np.empty((size, size + 1))
    for _ in range(size + 1):
        _solve_held(system, ridge, point, held, work)
        longest = _LONGEST_STEP
        for k in range(size):
            longest = max(longest, abs(work[k, size]) if np.isnan(held[k]) else 0.0)
        settled = True
        for k in range(size):
            wanted = point[k] - work[k, size] * _LONGEST_STEP / longest if np.isnan(held[k]) else held[k]
            trial[k] = min(max(wanted, box[0, k]), box[1, k])
            if settled and trial[k] != wanted:
                held[k], settled = trial[k], False
        if settled:
            break
    return trial, _expected_fall(system, point, trial)


@compiled
def _solve_held(system: Floats, ridge: float, point: Floats, held: Floats, work: Floats) -> None:
    size = len(point)
    for row in range(size):
        free = np.isnan(held[row])
        for column in range(size + 1):
            work[row, column] = system[row, column] if free else 0.0
        work[row, row] += ridge if free else 1.0
        if not free:
            work[row, size] = point[row] - held[row]
    _eliminate(work)


@compiled
def _expected_fall(system: Floats, point: Floats, trial: Floats) -> float:
    fall = 0.0
    for row in range(len(point)):
        slope = 2.0 * system[row, len(point)]
        for column in range(len(point)):
            slope += system[row, column] * (trial[column] - point[column])
        fall -= slope * (trial[row] - point[row])
    return fall


@compiled
def next_damping(damping: float, fall: float, expected: float) -> float:
    """Less damping after a step that went as expected; more after one that did not, or gave NaN."""
    if not (fall > 0.0 and expected > 0.0):
        return max(10.0 * damping, 1e-9)
    if fall < 0.25 * expected:
        return 3.0 * damping
    return max(0.1 * damping, _LEAST_DAMPING) if fall > 0.6 * expected else damping


@compiled
def variances(system: Floats, noise: float) -> Floats:
    """Each coordinate's variance after the fit, if it was 1 before and each miss has variance `noise`."""
    size = len(system)
    result, work = np.empty(size), np.empty((size, size + 1))
    for k in range(size):
        for row in range(size):
            for column in range(size):
                work[row, column] = system[row, column]
            work[row, row] += noise
            work[row, size] = noise if row == k else 0.0
        _eliminate(work)
        result[k] = work[k, size]
    return result
