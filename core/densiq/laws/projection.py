"""The improvement scheme: the arbitrage-free law nearest to a prior, which is the raw law with sound tails.

Takahashi and Tsuzuki, "A New Improvement Scheme for Approximation Methods of Probability Density
Functions" (2014). Unit mass, the forward and non-negativity always hold. When the other constraints
leave no law, they are dropped in this order: the raw prices, the pinned range, the tail caps, the
absorbed mass, and last the quotes.
"""

from typing import NamedTuple

import numpy as np

from densiq.base.arrays import Bools, Floats, Ints
from densiq.base.checkpoints import checkpoint
from densiq.base.errors import InputError, Notice
from densiq.base.jit import compiled
from densiq.laws import grid, repricing
from densiq.laws.draft import Draft
from densiq.laws.dual import MAX_ITERATIONS, MOST_WORK, solve_dual
from densiq.laws.dykstra import solve_dykstra
from densiq.laws.law import Law
from densiq.laws.options import Projection
from densiq.laws.problem import CONVERGED, STALLED, Box, Problem, constraints, open_box
from densiq.laws.repricing import NO_LIMITS, Bands, Limits

# A quote counts as repriced within this relative error in vol: far below a quote's last digit.
REPRICED = 1e-6
# What a reply calls the constraint that holds the raw prices.
RAW_PRICES = "start_prices"

_DUAL = Projection(solver="dual")


class Projected(NamedTuple):
    """The law and how it was found.

    `dropped` names the constraints that no law could meet, and `missed` marks the quotes that it does not
    reprice.
    """

    law: Law
    solver: str
    iterations: int
    dropped: tuple[str, ...] = ()
    warnings: tuple[Notice, ...] = ()
    missed: Bools | None = None


def project(draft: Draft, options: Projection) -> Projected:
    """The law nearest to the draft's prior that holds its raw prices."""
    return _with_notice(_hold_raw_prices(_with_atom(draft, options), options))


def project_on_quotes(draft: Draft, prior: Floats, options: Projection, bands: Bands) -> Projected:
    """The law nearest to a positive `prior` that meets the bands."""
    if options.absorbed_mass:
        prior = np.append(options.absorbed_mass, prior[1:])
    return _with_notice(_hold_quotes(_with_atom(draft, options), prior, options, bands))


def _with_atom(draft: Draft, options: Projection) -> Draft:
    if not options.absorbed_mass:
        return draft
    prior, kernel = draft.prior.copy(), draft.kernel.copy()
    prior[0] = kernel[0] = options.absorbed_mass
    return draft._replace(prior=prior, kernel=kernel)


def _with_notice(result: Projected) -> Projected:
    if not result.dropped:
        return result
    names = ", ".join(name.replace("_", " ") for name in result.dropped)
    notice = Notice("constraints_gave_way", f"No law meets every constraint. These were dropped: {names}.")
    return result._replace(warnings=(*result.warnings, notice))


def _hold_raw_prices(draft: Draft, options: Projection) -> Projected:
    soft = options.soft_constraints()
    if len(draft.strikes):
        soft = (RAW_PRICES, *soft)
    if len(soft) <= 1:  # the usual case takes one solve
        result = _attempt(draft, options, soft)
        if result is not None:
            return result
    return _keep_most(draft, options, soft)


def _keep_most(draft: Draft, options: Projection, soft: tuple[str, ...]) -> Projected:
    """Add the soft constraints from the firmest on, skipping each that would leave no law."""
    kept: tuple[str, ...] = ()
    best = _attempt(draft, options, kept)
    if best is None:
        rule = f"leaves no law with unit mass and the forward {draft.forward}; widen its grid or kernel"
        raise InputError("improve", rule)
    for name in reversed(soft):
        if result := _attempt(draft, options, (name, *kept)):
            best, kept = result, (name, *kept)
    return best._replace(dropped=tuple(name for name in soft if name not in kept))


def _attempt(draft: Draft, options: Projection, kept: tuple[str, ...]) -> Projected | None:
    if RAW_PRICES not in kept:
        draft = draft._replace(strikes=draft.x[:0], prices=draft.x[:0])
    return _solve(draft, _box(draft, options, kept), options)


def _box(draft: Draft, options: Projection, kept: tuple[str, ...]) -> Box:
    """Bounds on the ordinates from non-negativity and from the constraints named in `kept`."""
    x, raw = draft.x, draft.raw
    lower, upper = open_box(len(raw))
    if "tail_caps" in kept:
        cap = draft.kernel if options.kernel is not None else np.maximum(draft.prior, draft.kernel)
        left = -np.inf if options.left_cap is None else options.left_cap
        right = np.inf if options.right_cap is None else options.right_cap
        capped = 1 + np.flatnonzero((x <= left) | (x >= right))
        upper[capped] = cap[capped]
    if "pinned_range" in kept and options.pinned_range is not None:
        pinned = 1 + np.flatnonzero((x >= options.pinned_range[0]) & (x <= options.pinned_range[1]))
        lower[pinned], upper[pinned] = np.maximum(raw[pinned], 0), np.minimum(raw[pinned], upper[pinned])
    if "absorbed_mass" in kept:
        lower[0] = upper[0] = options.absorbed_mass
    return Box(lower, upper)


def _solve(draft: Draft, box: Box, options: Projection) -> Projected | None:
    """The projection onto the box and the draft's prices, or None if no law meets them."""
    ordinates, status, steps = _by_dual(draft, draft.prior, box)  # Dykstra cannot tell an empty set
    if status != CONVERGED:
        return None
    if options.solver != "dykstra":
        return Projected(Law(draft.x, ordinates, draft.forward), "dual", steps)

    metric, rows, targets = constraints(draft.x, draft.kernel, draft.forward, draft.strikes, draft.prices)
    problem = Problem(draft.prior, metric, *box, rows, targets)
    ordinates, status, sweeps = solve_dykstra(problem, options.max_sweeps)
    warnings: tuple[Notice, ...] = ()
    if status != CONVERGED:
        residual = np.abs(rows @ ordinates - targets).max()
        detail = (
            f"Dykstra's scheme left a residual of {residual:.1e} after {sweeps} sweeps. "
            "The dual solver closed it from there; raise max_sweeps to get nearer the exact projection."
        )
        warnings = (Notice("sweeps_exhausted", detail),)
        ordinates, status, _ = _by_dual(draft, ordinates, box)
    if status != CONVERGED:
        return None
    return Projected(Law(draft.x, ordinates, draft.forward), "dykstra", sweeps, warnings=warnings)


def _by_dual(draft: Draft, prior: Floats, box: Box) -> tuple[Floats, int, int]:
    posed = (draft.x, draft.kernel, draft.forward, draft.strikes, draft.prices)
    ordinates, status, steps = _pose_and_solve(*posed, prior, *box)
    while status == STALLED and steps < MAX_ITERATIONS:
        checkpoint()
        ordinates, status, more = _pose_and_solve(*posed, ordinates, *box)
        steps += more
    return ordinates, status, steps


@compiled
def _pose_and_solve(
    x: Floats,
    kernel: Floats,
    forward: float,
    strikes: Floats,
    prices: Floats,
    prior: Floats,
    lower: Floats,
    upper: Floats,
) -> tuple[Floats, int, int]:
    """In one call, since handing the problem to Python and back costs as much as solving it."""
    metric, rows, targets = constraints(x, kernel, forward, strikes, prices)
    return solve_dual(Problem(prior, metric, lower, upper, rows, targets))


def _hold_quotes(draft: Draft, prior: Floats, options: Projection, bands: Bands) -> Projected:
    """As `_keep_most`, where a constraint is skipped if it costs a quote."""
    kept: tuple[str, ...] = ()
    best = _reprice(draft, prior, options, bands, kept)
    if best is None:
        best = _keep_most(draft, options, ())._replace(dropped=("quotes",))
    missed = _misses(best.law, bands)
    for name in reversed(options.soft_constraints()):
        result = _reprice(draft, prior, options, bands, (name, *kept))
        if result and _misses(result.law, bands).sum() <= missed.sum():
            best, kept, missed = result, (name, *kept), _misses(result.law, bands)
    dropped = tuple(name for name in options.soft_constraints() if name not in kept)
    return best._replace(dropped=dropped + best.dropped, missed=missed)


def smooth_projection(
    draft: Draft,
    prior: Floats,
    options: Projection,
    bands: Bands,
    kept: tuple[str, ...],
    limits: Limits = NO_LIMITS,
) -> Projected | None:
    """The smooth law nearest to a positive prior, under the constraints in `kept`. None if none is found."""
    checkpoint()
    x, box = draft.x, _box(draft, options, kept)
    nodes, inside = _on_nodes(x, bands)
    if not len(nodes) or not (box.lower <= box.upper).all():
        return None
    if not kept and not len(limits.nodes):  # a prior that was fitted to the quotes often needs no step
        law = _normalised(draft, prior, prior, box)
        if law is not None and not (missed := _misses(law, bands, within=0.0)).any():
            return Projected(law, "interior_point", 0, missed=missed)
    ordinates, converged, steps = repricing.reprice(x, prior, draft.forward, box, nodes, inside, limits)
    law = _normalised(draft, ordinates, ordinates + 1e-12 * prior, box) if converged else None
    return None if law is None else Projected(law, "interior_point", steps, missed=_misses(law, bands))


def _normalised(draft: Draft, ordinates: Floats, kernel: Floats, box: Box) -> Law | None:
    """A last, tiny projection takes the mass and the forward from a solver's tolerance to rounding."""
    none = draft.x[:0]
    near = _solve(draft._replace(prior=ordinates, kernel=kernel, strikes=none, prices=none), box, _DUAL)
    return None if near is None else near.law


def _on_nodes(x: Floats, bands: Bands) -> tuple[Ints, Bands]:
    """The quotes that lie inside the grid, and their nodes."""
    nodes = grid.nearest(x, bands.strikes)
    inside = (nodes > 0) & (nodes < len(x) - 1)
    return nodes[inside], bands.only(inside)


def _reprice(
    draft: Draft, prior: Floats, options: Projection, bands: Bands, kept: tuple[str, ...]
) -> Projected | None:
    smooth = smooth_projection(draft, prior, options, bands, kept)
    if smooth is None or options.solver == "auto":
        return smooth

    strikes = np.unique(draft.x[_on_nodes(draft.x, bands)[0]])
    plain = draft._replace(prior=prior, kernel=prior, strikes=strikes, prices=smooth.law.time_value(strikes))
    is_affordable = len(strikes) ** 2 * len(draft.x) <= MOST_WORK
    if is_affordable and (result := _solve(plain, _box(draft, options, kept), options)):
        return result
    detail = f"The {options.solver} solver could not hold these quotes, so the interior-point method did."
    return smooth._replace(warnings=(Notice("solver_replaced", detail),))


def _misses(law: Law, bands: Bands, within: float = REPRICED) -> Bools:
    prices = law.time_value(bands.strikes)
    return np.maximum(bands.low - prices, prices - bands.high) > within * bands.scale
