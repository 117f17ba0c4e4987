"""Euler's scheme for any diffusion, written as a tape. Each state takes the step that suits it.

volatility and drift proportional to x    x exp(drift / x dt + shock / x - variance / (2 x^2))
volatility alone proportional to x        (x + drift dt) exp(shock / x - variance / (2 x^2))
otherwise                                 x + drift dt + shock, and then its floor's rule
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from densiq.base.arrays import Floats, Ints
from densiq.formulas import lanes, tape
from densiq.formulas.formula import (
    EPSILON,
    ONE,
    TIME,
    ZERO,
    Formula,
    as_formula,
    dot,
    exp,
    substitute,
    symbol,
)
from densiq.models.diffusion import Diffusion
from densiq.models.piecewise import Piecewise
from densiq.simulation import hedges, structure
from densiq.simulation.stepping import StepTape
from densiq.simulation.strokes import NO_STROKES, Strokes, jump_increments, log_jump

# The noises' variance over a step is the step itself, except where a run scales the noises down.
_STEP, _NOISE_VARIANCE = symbol("time step"), symbol("noise variance")
# An eigenvalue of a correlation matrix below this is a rounded zero.
NULL = 1e-12


class Scheme(NamedTuple):
    """`disturbed` names the states whose floors move their means."""

    step: StepTape
    observe: StepTape
    pieces: list[Piecewise]
    disturbed: frozenset[str]
    strokes: Strokes

    def clock(self, times: Floats, noise: float = 1.0) -> Floats:
        """What the tape reads in each step between `times`, where the noises are scaled by `noise`."""
        starts, steps = times[:-1], np.diff(times)
        values = (piece.values[piece.times.searchsorted(starts, side="right")] for piece in self.pieces)
        return np.column_stack([starts, steps, noise**2 * steps, *values])

    def moment(self, time: float) -> Floats:
        """What the tape reads at one time, with the parameters that led up to it."""
        values = (piece.values[piece.times.searchsorted(time)] for piece in self.pieces)
        return np.array([time, 0.0, 0.0, *values])


class _AtFloor(NamedTuple):
    """What a floor's rule reads of one state's step."""

    state: int
    shock: Formula
    variance: Formula


def euler_scheme(
    diffusion: Diffusion, observed: Sequence[Formula], *, hedged: bool = False, strokes: Strokes = NO_STROKES
) -> Scheme:
    """If `hedged`, the gains from hedging the first formula follow the states, and their terms the clock."""
    floors = {
        name: floor
        for name, floor in diffusion.floors.items()
        if not structure.stays_above(diffusion, name, floor.level)
    } | structure.inferred_floors(diffusion)
    edges = structure.edges(diffusion, {name: floor.level for name, floor in floors.items()})
    noises = diffusion.noises
    ends: list[Formula] = []
    shocks: dict[str, Formula] = {}
    matched: list[_AtFloor] = []
    bridged: list[_AtFloor] = []
    for index, name in enumerate(diffusion.state):
        if jumps := strokes.jumps.get(name):
            ends.append(symbol(name) * exp(log_jump(name) - jumps.compensator * _NOISE_VARIANCE))
            shocks[name] = ends[-1] - symbol(name)
            continue
        rows = {noise: noises[noise] for noise in diffusion.volatility.get(name, {})}
        drift, *loadings = structure.coefficients(diffusion, name)
        # A state with a floor never takes lognormal steps.
        rate, *ratios = (None, None) if name in floors else structure.quotients(diffusion, name)
        drifted = dot([(ONE, symbol(name)), (drift, _STEP)])
        if None not in ratios:
            shock, variance = _noise(diffusion, rows, [ratio or ZERO for ratio in ratios])
            growth = dot([(rate or ZERO, _STEP), (as_formula(-0.5), variance), (ONE, shock)])
            start = drifted if rate is None else symbol(name)
            ends.append(start if growth is ZERO else start * exp(growth))
            shocks[name] = symbol(name) * shock
            continue
        shock, variance = _noise(diffusion, rows, loadings)
        shocks[name] = shock
        if name not in floors:
            ends.append(drifted + shock)
        elif edges[name].calm and (edges[name].still or not floors[name].absorbing):
            matched.append(_AtFloor(index, shock, variance))
            ends.append(drifted)
        else:
            if floors[name].absorbing:
                bridged.append(_AtFloor(index, shock, variance))
            # Only the change is kept for a state that may lie below the floor that its formulas read.
            ends.append(drift * _STEP + shock)

    levels = np.array([floors[name].level if name in floors else -np.inf for name in diffusion.state], float)
    if hedged:
        ends += hedges.next_gains(observed[0], shocks)
        levels = np.append(levels, np.full(len(hedges.GAINS), -np.inf))
    if struck := {symbol(name): each for name, each in {**strokes.resets, **strokes.recalled}.items()}:
        ends = [substitute(end, struck) for end in ends]
        for rules in (matched, bridged):
            rules[:] = [_AtFloor(state, *(substitute(each, struck) for each in own)) for state, *own in rules]
    names = list(diffusion.state)
    kept = {names[rule.state] for rule in matched if edges[names[rule.state]].inward}
    # A state that stops where its drift vanishes anyway keeps the mean that it would have had.
    kept |= {names[rule.state] for rule in bridged if edges[names[rule.state]].still}
    return Scheme(
        step=_record(diffusion, ends, levels, strokes, matched=matched, bridged=bridged),
        observe=_record(diffusion, observed, levels, strokes, matched=[], bridged=[]),
        pieces=[value for value in diffusion.parameters.values() if isinstance(value, Piecewise)],
        disturbed=frozenset(floors.keys() - kept),
        strokes=strokes,
    )


def root(correlation: Floats) -> Floats:
    """Cholesky's factor without its null columns. Unlike eigenvectors it is unique, so seeds repeat."""
    rest, columns = correlation.copy(), []
    for _ in correlation:
        pivot = rest.diagonal().argmax()
        if rest[pivot, pivot] > NULL:
            columns.append(rest[pivot] / np.sqrt(rest[pivot, pivot]))
            rest -= np.outer(columns[-1], columns[-1])
    return np.column_stack(columns) if columns else np.empty((0, 0))


def _increment(noise: str) -> Formula:
    return symbol(f"increment of {noise}")


def _noise(diffusion: Diffusion, rows: dict[str, int], loadings: list[Formula]) -> tuple[Formula, Formula]:
    """A step's shock and its variance."""
    places = list(rows.values())
    correlation = diffusion.correlation_matrix[np.ix_(places, places)] if places else ()
    mixed = (dot(zip(loadings, map(as_formula, row), strict=True)) for row in correlation)
    shock = dot(zip(loadings, map(_increment, rows), strict=True))
    return shock, _NOISE_VARIANCE * dot(zip(loadings, mixed, strict=True))


def _record(
    diffusion: Diffusion,
    formulas: Sequence[Formula],
    floors: Floats,
    strokes: Strokes,
    *,
    matched: list[_AtFloor],
    bridged: list[_AtFloor],
) -> StepTape:
    parameters = {symbol(name): value for name, value in diffusion.parameters.items()}
    fixed = {EPSILON: 1.0} | {
        key: value for key, value in parameters.items() if not isinstance(value, Piecewise)
    }
    states = list(map(symbol, diffusion.state))
    clock = [TIME, _STEP, _NOISE_VARIANCE, *(key for key in parameters if key not in fixed)]
    if len(floors) > len(states):  # the hedges' gains follow the states
        states += hedges.GAINS
        clock += hedges.TERMS
    varying = [*states, *map(_increment, diffusion.noises)]
    varying += (increment for name in strokes.jumps for increment in jump_increments(name))
    recorder = tape.Recorder([*varying, *clock, *fixed])

    def rows(rules: list[_AtFloor]) -> Ints:
        found = [(rule.state, *recorder.record([rule.shock, rule.variance])) for rule in rules]
        return np.array(found, np.int64).reshape(-1, 3)

    results, rules = np.array(recorder.record(formulas), np.int64), (rows(matched), rows(bridged))
    code, constants = recorder.finish()
    first = len(varying) + len(clock)
    constants[first : first + len(fixed)] = list(fixed.values())
    kept = np.concatenate([results, *(table[:, 1:].ravel() for table in rules)])
    code, constants, moved = lanes.compact(code, constants, kept)
    for table in rules:
        table[:, 1:] = moved[table[:, 1:]]
    return StepTape(
        code=code,
        constants=constants,
        results=moved[results],
        floors=floors,
        matched=rules[0],
        bridged=rules[1],
        clock=len(varying),
    )
