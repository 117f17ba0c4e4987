"""The noise's second correction to the mean, which completes order 4.

Let l, P and T be the first three derivatives of the noiseless underlying in the state at time t. They involve
only the states upstream of it. With f_n for the part of f of degree n in z, Ito's formula on their cubic
leaves

    E g_4 + integral of E[l b_4 + P(z, b_3) + T(z, z, b_2) / 2] + E[a(x + z) : (P + T z)] / 2,

where z is the state's deviation. To this order it is Gaussian, with the covariance C and the mean m below.
"""

import dataclasses

import numpy as np
from scipy.linalg.lapack import dpstrf

from densiq.base.arrays import Floats, Ints
from densiq.base.checkpoints import checkpoint
from densiq.expansion.many_states.characteristic import Characteristic
from densiq.expansion.many_states.model import Hamiltonian
from densiq.expansion.many_states.panels import Panel, require_memory
from densiq.formulas.series import POINTS, SeriesEvaluator, algebra

# Directions that explain less than this share of any state's variance are left out of a covariance's root.
_RANK_TOLERANCE = 1e-11


def second_correction(path: Characteristic, upstream: Ints, hessians: list[Floats]) -> float:
    model, count = path.model, len(upstream)
    flow, curved = model.noiseless.flow(upstream), model.noiseless.curved(upstream)
    iterated = curved or any(_restricted(panel, upstream).coupling is not None for panel in path.panels)
    require_memory((13 if iterated else 6) * POINTS * count**3 + len(path.constants) * model.size**2)
    moments, covariance = _moments(model, path.panels)
    third, total = _at_expiry(path, upstream, covariance)
    integrands = np.zeros((len(path.panels), POINTS))
    for index in reversed(range(len(path.panels))):
        checkpoint()
        panel, hessian, (means, roots) = path.panels[index], hessians[index], moments[index]
        slope = path.phase[1, index * POINTS : (index + 1) * POINTS][:, model.size + upstream]
        part = _restricted(panel, upstream)
        source, curvatures = np.zeros((POINTS, count, count, count)), []
        if curved:
            for point in range(POINTS):
                checkpoint()
                source[point], curvature = _third_source(flow, part, point, slope[point], hessian[point])
                curvatures.append(curvature)
        thirds, third = part.solve(third, source, backward=True)
        integrands[index] = _noise_terms(model, panel, upstream, means, roots, hessian, thirds)
        for point, curvature in enumerate(curvatures):
            root = _root(roots[point][:, upstream].T @ roots[point][:, upstream])
            derivatives = slope[point], hessian[point], thirds[point]
            integrands[index, point] += _drift_terms(flow, part, point, root, derivatives, curvature)
    path.require_resolved(integrands, [1])
    return total + float((integrands * [panel.weights for panel in path.panels]).sum())


def _moments(model: Hamiltonian, panels: list[Panel]) -> tuple[list[tuple[Floats, Floats]], Floats]:
    """m and a root of C on each panel, and the last C, from C' = B C + C B' + a and m' = B m + E b_2."""
    mean, covariance, moments = np.zeros(model.size), np.zeros((model.size, model.size)), []
    for panel in panels:
        checkpoint()
        volatility = model.volatility(model.loadings.values(algebra(0), panel.path[None], panel.constants)[0])
        source = volatility.swapaxes(1, 2) @ (model.correlation @ volatility)
        covariances, covariance = panel.solve(covariance, source, backward=False)
        found = [_root(matrix) for matrix in covariances]
        roots = np.zeros((POINTS, max(map(len, found)), model.size))
        for point, root in enumerate(found):
            roots[point, : len(root)] = root
        curvature = _along(model.noiseless.drift, 2, panel.path, roots, panel.constants)[2].sum(axis=1)
        means, mean = panel.solve(mean, curvature, backward=False)
        moments.append((means, roots))
    return moments, covariance


def _at_expiry(path: Characteristic, upstream: Ints, covariance: Floats) -> tuple[Floats, float]:
    """T at expiry, and E g_4."""
    model, count = path.model, len(upstream)
    units, end = np.eye(model.size)[upstream], path.end[0]
    require_memory(16 * count**2 * model.size)
    squares = _along(model.underlying, 2, end, _pairs(units)[None], path.last_constants)[2, 0]
    root = _root(covariance[upstream[:, None], upstream])
    quartics = _along(model.underlying, 4, end, _pairs(root @ units)[None], path.last_constants)[4, 0, :, 0]
    return _polarised(squares[:, 1 + upstream], count), _quartic_mean(quartics, len(root))


def _third_source(
    flow: SeriesEvaluator, panel: Panel, point: int, slope: Floats, hessian: Floats
) -> tuple[Floats, Floats]:
    """The source of T's equation, and the drift's second derivatives with its component last."""
    count, lines = len(slope), _pairs(np.eye(len(slope)))
    phase, directions = np.append(panel.path[point], slope), np.hstack((lines, lines @ hessian))
    squares = _along(flow, 2, phase[None], directions[None], panel.constants[point, None])[2, 0]
    curvature, force = np.split(_polarised(squares, count), 2, axis=2)
    return force + curvature @ hessian, curvature


def _drift_terms(
    flow: SeriesEvaluator,
    panel: Panel,
    point: int,
    root: Floats,
    derivatives: tuple[Floats, Floats, Floats],
    curvature: Floats,
) -> float:
    """E[l b_4 + P(z, b_3) + T(z, z, b_2) / 2]."""
    (slope, hessian, third), lines = derivatives, _pairs(root)
    phase, directions = np.append(panel.path[point], 0 * slope), np.hstack((lines, 0 * lines))
    velocities_and_forces = _along(flow, 4, phase[None], directions[None], panel.constants[point, None])
    drift = velocities_and_forces[:, 0, :, : len(slope)]
    quartics = drift[4] @ slope + ((lines @ hessian) * drift[3]).sum(axis=1)
    covariance = root.T @ root
    traces = np.tensordot(covariance, third) @ np.tensordot(covariance, curvature)
    crossed = (np.tensordot(covariance, third, 1) * (covariance @ curvature)).sum()
    return _quartic_mean(quartics, len(root)) + float(traces / 4 + crossed / 2)


def _noise_terms(
    model: Hamiltonian,
    panel: Panel,
    upstream: Ints,
    means: Floats,
    roots: Floats,
    hessian: Floats,
    third: Floats,
) -> Floats:
    """E[a(x + z) : (P + T z)] / 2 at each point."""
    directions = np.concatenate((means[:, None], roots), axis=1)
    loadings = _along(model.loadings, 2, panel.path, directions, panel.constants)
    found = np.empty(POINTS)
    for point, (level, linear, square) in enumerate(loadings.swapaxes(0, 1)):
        sigma, shift = model.volatility(np.stack((level[0], linear[0] + square[1:].sum(axis=0))), upstream)
        moves, pushed = model.volatility(linear[1:], upstream), model.correlation @ sigma
        turned = np.tensordot(directions[point][:, upstream], third[point], 1)
        found[point] = (
            np.vdot(pushed, shift @ hessian[point] + sigma @ turned[0] / 2 + (moves @ turned[1:]).sum(axis=0))
            + np.vdot(model.correlation @ moves, moves @ hessian[point]) / 2
        )
    return found


def _restricted(panel: Panel, states: Ints) -> Panel:
    coupling = None if panel.coupling is None else panel.coupling[:, states[:, None], states]
    coupling = coupling if coupling is not None and coupling.any() else None
    return dataclasses.replace(
        panel, path=panel.path[:, states], rates=panel.rates[:, states], coupling=coupling
    )


def _along(
    program: SeriesEvaluator, degree: int, centres: Floats, directions: Floats, constants: Floats
) -> Floats:
    """Taylor coefficients along lines through each centre: by degree, centre, direction and formula."""
    series = np.zeros((degree + 1, *directions.shape))
    series[0], series[1] = centres[:, None], directions
    found = program.values(algebra(degree), series.reshape(degree + 1, -1, directions.shape[2]), constants)
    return found.reshape(*series.shape[:3], found.shape[2])


def _root(covariance: Floats) -> Floats:
    """Rows whose outer products sum to the covariance, and at least one: a pivoted Cholesky factor."""
    scales = np.sqrt(np.maximum(covariance.diagonal(), 0))
    divisors = np.where(scales > 0, scales, np.inf)
    factor, pivots, rank, _ = dpstrf(covariance / divisors / divisors[:, None], tol=_RANK_TOLERANCE)
    root = np.zeros((max(rank, 1), len(covariance)))
    root[:rank, pivots - 1] = np.triu(factor[:rank])
    return root * scales


def _pairs(rows: Floats) -> Floats:
    """Row k plus row l at [k, l] for k <= l, and their difference for k > l, flattened."""
    signs = np.where(np.tri(len(rows), k=-1, dtype=bool), -1.0, 1.0)
    return (rows[:, None] + signs[:, :, None] * rows).reshape(-1, rows.shape[1])


def _polarised(squares: Floats, count: int) -> Floats:
    """Second derivatives from the quadratic terms along `_pairs` of unit vectors."""
    grid = squares.reshape(count, count, -1)
    signs = np.where(np.tri(count, k=-1, dtype=bool), -1.0, 1.0)[:, :, None]
    second = signs * (grid - grid.swapaxes(0, 1)) / 2
    second[range(count), range(count)] = grid[range(count), range(count)] / 2
    return second


def _quartic_mean(values: Floats, rank: int) -> float:
    """The Gaussian mean of a quartic form, from its values at `_pairs` of a root's rows."""
    doubled = np.trace(values.reshape(rank, rank))
    return float((values.sum() - doubled) / 2 + (4 - rank) * doubled / 16)
