"""Dykstra's cyclic projections (Takahashi and Tsuzuki, equation 3.12)."""

import numpy as np

from densiq.base.arrays import Floats
from densiq.base.jit import summing_kernel
from densiq.laws.problem import CONVERGED, STALLED, TOLERANCE, Problem


@summing_kernel
def solve_dykstra(problem: Problem, max_sweeps: int) -> tuple[Floats, int, int]:
    """Project onto each hyperplane in turn, then onto the box. Returns the point, a status and the sweeps.

    Only the box needs Dykstra's correction: that of a hyperplane is normal to it and projects away.
    The sweeps cannot tell an empty set from slow progress.
    """
    start, metric, lower, upper, rows, targets = problem
    count, size = rows.shape
    point, correction, norms = start.copy(), np.zeros(size), np.zeros(count)
    for k in range(count):
        for i in range(size):
            norms[k] += rows[k, i] * rows[k, i] * metric[i]
    for sweep in range(1, max_sweeps + 1):
        worst = 0.0
        for k in range(count):
            residual = targets[k]
            for i in range(size):
                residual -= rows[k, i] * point[i]
            worst = max(worst, abs(residual))
            step = residual / norms[k]
            for i in range(size):
                point[i] += step * metric[i] * rows[k, i]
        for i in range(size):
            free = point[i] + correction[i]
            point[i] = min(max(free, lower[i]), upper[i])
            correction[i] = free - point[i]
        if worst < TOLERANCE and sweep > 1:
            return point, CONVERGED, sweep
    return point, STALLED, max_sweeps
