"""A primal-dual interior-point method for banded quadratic programmes with soft bounds.

    stationary point of  z' K z / 2 - b' z + sum_j penalty_j max(side_j (level_j - z[entry_j]), 0)

K is symmetric and may hold equality constraints, whose multipliers are then entries of z. Each step is
one banded solve, so the cost is linear in the size, and the number of steps hardly depends on how many
bounds are active or in conflict.
"""

from typing import NamedTuple

import numpy as np

from densiq.base.arrays import Floats, Ints
from densiq.base.checkpoints import checkpoint
from densiq.base.jit import compiled

REACH = 4  # K[i, j] is zero for |i - j| > REACH, and is stored at matrix[i, j - i + REACH]
HARD = 1e30  # a penalty that is never worth paying
MAX_ITERATIONS = 200
# Forces shrink fast and grow slowly, so they start as large as a conflict can make them.
FIRST_GAP, FINAL_GAP = 1e7, 1e-11
# Rows times steps that take about a twentieth of a second.
_ROWS_PER_CALL = 250_000


class Bounds(NamedTuple):
    """side (z[entry] - level) >= 0, or `penalty` for each unit by which it fails."""

    entry: Ints
    side: Floats
    level: Floats
    penalty: Floats


@compiled
def add_entry(matrix: Floats, i: int, j: int, value: float) -> None:
    """Add to K[i, j] and, off the diagonal, to K[j, i]."""
    matrix[i, j - i + REACH] += value
    if i != j:
        matrix[j, i - j + REACH] += value


@compiled
def _factor(matrix: Floats, diagonal: Floats, factors: Floats, pivots: Ints) -> None:
    """LU of K + diagonal with row exchanges. Each row is first scaled to a largest entry of 1."""
    n, width = matrix.shape
    for i in range(n):
        largest = abs(matrix[i, REACH] + diagonal[i])
        for k in range(width):
            largest = max(largest, abs(matrix[i, k]))
        for k in range(width):
            factors[i, k] = (matrix[i, k] + (diagonal[i] if k == REACH else 0.0)) / largest
        for k in range(width, width + REACH):
            factors[i, k] = 0.0
        factors[i, -1] = 1 / largest
    for i in range(n):
        below, pivot = min(REACH, n - 1 - i), 0
        for r in range(1, below + 1):
            if abs(factors[i + r, REACH - r]) > abs(factors[i + pivot, REACH - pivot]):
                pivot = r
        pivots[i] = pivot
        if pivot:
            for k in range(REACH, REACH + width):
                factors[i, k], factors[i + pivot, k - pivot] = factors[i + pivot, k - pivot], factors[i, k]
        inverse = factors[i, REACH] = 1 / factors[i, REACH]
        for r in range(1, below + 1):
            ratio = factors[i + r, REACH - r] = factors[i + r, REACH - r] * inverse
            if ratio != 0:
                for k in range(REACH + 1, REACH + width):
                    factors[i + r, k - r] -= ratio * factors[i, k]


@compiled
def _substitute(factors: Floats, pivots: Ints, values: Floats) -> None:
    n = len(values)
    for i in range(n):
        values[i] *= factors[i, -1]
    for i in range(n):
        values[i], values[i + pivots[i]] = values[i + pivots[i]], values[i]
        for r in range(1, min(REACH, n - 1 - i) + 1):
            values[i + r] -= factors[i + r, REACH - r] * values[i]
    for i in range(n - 1, -1, -1):
        total = values[i]
        for k in range(1, min(2 * REACH, n - 1 - i) + 1):
            total -= factors[i, REACH + k] * values[i + k]
        values[i] = total * factors[i, REACH]


def solve_banded(matrix: Floats, right: Floats, bounds: Bounds, z: Floats) -> tuple[bool, int]:
    """Mehrotra's predictor and corrector, from and into `z`. Returns whether it converged, and its steps.

    Each bound has a slack and a miss, with side (z - level) = slack - miss. Their multipliers are
    `force` and `spare` = penalty - force, and the method drives both products to zero.
    """
    slack = np.maximum(bounds.side * (z[bounds.entry] - bounds.level), 0.0) + 1.0
    force = np.minimum(0.5 * bounds.penalty, FIRST_GAP / slack)
    spare = bounds.penalty - force
    state = np.array([slack, force, slack * force / spare, spare])
    infeasible, done = 1.0, 0  # the share of the first residuals that is left, and the steps so far
    while done < MAX_ITERATIONS:
        checkpoint()
        allowed = min(max(_ROWS_PER_CALL // len(z), 1), MAX_ITERATIONS - done)
        gap, infeasible, steps = _advance(matrix, right, bounds, z, state, infeasible, allowed)
        done += steps
        if steps < allowed:
            return gap < FINAL_GAP and infeasible < 1e-9, done
    return False, done


@compiled
def _advance(
    matrix: Floats, right: Floats, bounds: Bounds, z: Floats, state: Floats, infeasible: float, allowed: int
) -> tuple[float, float, int]:
    """Step in place until the gap closes or fails. Returns it, the new `infeasible`, and the steps taken."""
    index, side, level, _ = bounds
    n, count = len(z), len(index)
    slack, force, miss, spare = state[0], state[1], state[2], state[3]
    move = np.zeros((4, count))
    factors, pivots = np.empty((n, 3 * REACH + 2)), np.empty(n, np.int64)
    diagonal, residual, step = np.empty(n), np.empty(n), np.empty(n)
    stiffness, pull, wanted = np.empty(count), np.empty(count), np.empty((2, count))

    for iteration in range(allowed):
        for i in range(n):
            total = right[i]
            for k in range(max(0, REACH - i), min(2 * REACH + 1, n + REACH - i)):
                total -= matrix[i, k] * z[i + k - REACH]
            residual[i], diagonal[i] = total, 0.0
        gap = 0.0
        for j in range(count):
            stiffness[j] = 1 / (slack[j] / force[j] + miss[j] / spare[j])
            diagonal[index[j]] += stiffness[j]
            residual[index[j]] += side[j] * force[j]
            gap += (slack[j] * force[j] + miss[j] * spare[j]) / (2 * count)
        if not gap >= FINAL_GAP:
            return gap, infeasible, iteration
        _factor(matrix, diagonal, factors, pivots)

        move.fill(0.0)
        aim = length = 0.0
        for corrector in range(2):
            for i in range(n):
                step[i] = residual[i]
            for j in range(count):
                wanted[0, j] = (aim - move[0, j] * move[1, j]) / force[j] - slack[j]
                wanted[1, j] = (aim - move[2, j] * move[3, j]) / spare[j] - miss[j]
                unmet = slack[j] - miss[j] - side[j] * (z[index[j]] - level[j])
                pull[j] = stiffness[j] * (unmet + wanted[0, j] - wanted[1, j])
                step[index[j]] += side[j] * pull[j]
            _substitute(factors, pivots, step)
            steepest = 0.0
            for j in range(count):
                change = pull[j] - stiffness[j] * side[j] * step[index[j]]
                move[0, j], move[1, j] = wanted[0, j] - slack[j] / force[j] * change, change
                move[2, j], move[3, j] = wanted[1, j] + miss[j] / spare[j] * change, -change
                for k in range(4):
                    steepest = max(steepest, -move[k, j] / state[k, j])
            length = 1 / max(steepest / 0.995, 1.0)
            if not corrector:
                reached = 0.0
                for j in range(count):
                    for k in (0, 2):
                        product = state[k, j] + length * move[k, j]
                        reached += product * (state[k + 1, j] + length * move[k + 1, j]) / (2 * count)
                aim = gap * min(reached / gap, 1.0) ** 3
                if length < 0.1:  # so short a prediction says nothing about the second-order term
                    move.fill(0.0)

        infeasible *= 1 - length
        for i in range(n):
            z[i] += length * step[i]
        for k in range(4):
            for j in range(count):
                state[k, j] += length * move[k, j]
    return np.inf, infeasible, allowed
