"""The projection by Newton's method on its multipliers.

For multipliers y the nearest point is clip(prior + metric rows' y), so only as many unknowns remain as
there are rows. The dual is concave and piecewise quadratic: Newton's method ends once it has found
which ordinates lie on their bounds.
"""

import math

import numpy as np

from densiq.base.arrays import Floats
from densiq.base.jit import compiled_sum
from densiq.laws.problem import CONVERGED, EMPTY, STALLED, TOLERANCE, Problem

MAX_ITERATIONS = 80
# A step's work is rows^2 ordinates. A call stops after the first amount, or a twentieth of a second.
# The second takes nearly half a second, and no problem is posed whose one step is more.
_WORK_PER_CALL, MOST_WORK = 400_000_000, 3_000_000_000
# Clipped ordinates keep this share of their curvature, so that the Hessian is never singular.
CLIPPED_CURVATURE = 1e-13


@compiled_sum
def solve_dual(problem: Problem) -> tuple[Floats, int, int]:
    """Returns the point, a status and the number of Newton steps.

    A large problem is STALLED before `MAX_ITERATIONS`. Its point is then the prior from which to go on.
    """
    prior, metric, lower, upper, rows, targets = problem
    count, size = rows.shape
    free, point, curvature, change = prior.copy(), np.empty(size), np.empty(size), np.empty(size)
    residuals = np.empty(count)
    for i in range(size):
        if not lower[i] <= upper[i]:
            return prior, EMPTY, 0
    allowed = min(max(_WORK_PER_CALL // (count * count * size), 1), MAX_ITERATIONS)
    for iteration in range(allowed):
        for i in range(size):
            point[i] = min(max(free[i], lower[i]), upper[i])
            inside = lower[i] < free[i] < upper[i]
            curvature[i] = metric[i] * (1.0 if inside else CLIPPED_CURVATURE)
        met = True
        for k in range(count):
            total = 0.0
            for i in range(size):
                total += rows[k, i] * point[i]
            residuals[k] = targets[k] - total
            met = met and abs(residuals[k]) < TOLERANCE
        if met:
            return point, CONVERGED, iteration

        direction = _newton_direction(rows, curvature, residuals)
        gain = slope = 0.0
        change.fill(0.0)
        for k in range(count):
            gain += direction[k] * targets[k]
            slope += direction[k] * residuals[k]
            for i in range(size):
                change[i] += direction[k] * rows[k, i]
        if _separates(problem, change, gain):
            return point, EMPTY, iteration
        step = _step_length(problem, free, point, change, slope)
        for i in range(size):
            free[i] += step * metric[i] * change[i]
    return free, STALLED, allowed


@compiled_sum
def _newton_direction(rows: Floats, curvature: Floats, residuals: Floats) -> Floats:
    """Solve (rows curvature rows') d = residuals by Cholesky's method."""
    count, size = rows.shape
    factor, direction = np.empty((count, count)), residuals.copy()
    for j in range(count):
        for k in range(j + 1):
            entry = 0.0
            for i in range(size):
                entry += rows[j, i] * curvature[i] * rows[k, i]
            rest = entry
            for i in range(k):
                rest -= factor[j, i] * factor[k, i]
            # A row that the others imply leaves only rounding error on the diagonal.
            factor[j, k] = rest / factor[k, k] if k < j else math.sqrt(max(rest, 1e-15 * entry, 1e-300))
        for k in range(j):
            direction[j] -= factor[j, k] * direction[k]
        direction[j] /= factor[j, j]
    for j in range(count - 1, -1, -1):
        for k in range(j + 1, count):
            direction[j] -= factor[k, j] * direction[k]
        direction[j] /= factor[j, j]
    return direction


@compiled_sum
def _separates(problem: Problem, combination: Floats, required: float) -> bool:
    """Farkas's proof of an empty set: no point of the box brings a combination of rows to its target."""
    most = size = 0.0
    for i, entry in enumerate(combination):
        highest = min(problem.upper[i], 1 / problem.rows[0, i])  # no ordinate holds more than unit mass
        term = entry * (highest if entry > 0 else problem.lower[i])
        most += term
        size += abs(term)
    return most < required - 1e-9 * (size + abs(required))


@compiled_sum
def _step_length(problem: Problem, free: Floats, point: Floats, change: Floats, initial: float) -> float:
    """Where the dual's slope, falling from `initial` in straight pieces, has nearly reached zero."""
    _, metric, lower, upper, _, _ = problem
    step, low, high = 1.0, 0.0, math.inf
    for _ in range(60):
        slope, curvature = initial, 0.0
        for i in range(len(free)):
            moved = free[i] + step * metric[i] * change[i]
            slope -= change[i] * (min(max(moved, lower[i]), upper[i]) - point[i])
            curvature += metric[i] * change[i] * change[i] if lower[i] < moved < upper[i] else 0.0
        if abs(slope) <= 0.05 * initial:
            break
        low, high = (step, high) if slope > 0 else (low, step)
        step += slope / curvature
        if not low < step < high:
            step = 4 * low if high == math.inf else math.sqrt(max(low, 1e-3 * high) * high)
    return step
