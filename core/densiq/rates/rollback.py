"""Caps, and European and Bermudan swaptions, rolled back from date to date on a grid in the factor.

A value is held as a function of z, times the bond to its own time, so that its mean is its worth today.
Given z at t, the factor at T is normal under T's forward measure, and so

    V(t, z) = exp(-b z - b^2 / 2) E[V(T, rho (z + b) + sqrt(1 - rho^2) e)],    b = B(T - t) deviation(t).

The mean is a sum over the nodes. That converges faster than any power for a smooth V, and Euler and
Maclaurin's term takes out the leading error of the kink at the exercise boundary.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from densiq.base import bachelier
from densiq.base.arrays import Floats, Ints
from densiq.base.checkpoints import checkpoint
from densiq.base.jit import compiled, compiled_sum
from densiq.formulas import lanes
from densiq.rates.flows import Flows
from densiq.rates.short_rate import ShortRate, duration, duration_of

# One exercise delivers the flows, or pays their value. A strip holds an option on each flow.
PHYSICAL, CASH, STRIP = 0, 1, 2
# In deviations. The widest bond allowed still has all but 3e-5 of its mean within this reach.
REACH, NODES = 8.0, 321
# A sum over nodes misses a Gaussian's mass by 2 exp(-2 pi^2 width^2): 1e-5 at this width, in nodes.
_NARROW = 0.8
_TAIL = 6.0  # deviations, past which a Gaussian has 1e-9 of its mass


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class RateOption:
    """`flows` are as the holder has them, and `last[i]` is the last exercise that still delivers flow i.

    In a strip, each flow has an exercise of its own, at its fixing or today.
    """

    kind: int
    exercises: Floats
    flows: Flows
    last: Ints


class Stages(NamedTuple):
    """By exercise and node: the option's value just before it, and what exercising then gains."""

    values: Floats
    gains: Floats
    today: float


def roll_back(option: RateOption, model: ShortRate, nodes: int = NODES) -> Stages:
    times, flows, factors = option.exercises, option.flows, np.linspace(-REACH, REACH, nodes)
    deviations, reversion = model.deviations(times), model.reversion
    scaled = deviations * model.scales_at(times)
    unknown = np.zeros(len(times))
    if option.kind == STRIP:
        spans, vols = flows.end - flows.start, compounding_vols(flows, model)
        unknown = np.abs(flows.lent) * vols * [unknown_growth(reversion, span) for span in spans.tolist()]
    values, gains = np.zeros((2, len(times), nodes))
    for stage in reversed(range(len(times))):
        checkpoint()
        if (later := stage + 1) < len(times):
            move = transition(reversion, times[stage], deviations[stage], times[later], deviations[later])
            expect(values[later], move, factors, 0.0, values[stage])
        delivered = option.last == stage if option.kind == STRIP else option.last >= stage
        _add_worth(flows, np.flatnonzero(delivered), reversion, times[stage], scaled[stage], gains[stage])
        if option.kind != STRIP:
            gains[stage] -= values[stage]
        _add_positive_part(gains[stage], unknown[stage], values[stage])
    today = np.empty(1)
    expect(values[0], transition(reversion, 0.0, 0.0, times[0], deviations[0]), np.zeros(1), 0.0, today)
    return Stages(values, gains, float(today[0]))


def grid_error(option: RateOption, model: ShortRate, stages: Stages) -> float:
    """How far today's value moves on half the nodes."""
    return abs(roll_back(option, model, NODES // 2 + 1).today - stages.today)


def compounding_vols(flows: Flows, model: ShortRate) -> Floats:
    """The short rate's vol within each period that compounds, and 0 for the others."""
    middles = (flows.start + flows.end) / 2
    return np.where(flows.compounds, model.vol.at(middles) * model.scales_at(middles), 0.0)


def bond_slopes(option: RateOption, model: ShortRate, stages: Stages) -> Floats:
    """A swaption's slope in each of its flows' `bonds`. The best boundary's own move is worth nothing."""
    times, factors = option.exercises, np.linspace(-REACH, REACH, stages.values.shape[1])
    deviations, reversion = model.deviations(times), model.reversion
    scaled, maturities = deviations * model.scales_at(times), option.flows.bonds()[1]
    slopes, last = np.zeros(len(maturities)), np.tile(option.last, 3)
    alive, sources, time, deviation = np.ones(1), np.zeros(1), 0.0, 0.0
    for stage, gain in enumerate(stages.gains):
        checkpoint()
        reached = np.zeros(len(factors))
        move = transition(reversion, time, deviation, times[stage], deviations[stage])
        carry(alive, move, sources, 0.0, reached)
        with np.errstate(divide="ignore", invalid="ignore"):  # a flat gain is all or nothing
            exercised = reached * np.nan_to_num(0.5 + gain / np.abs(np.gradient(gain))).clip(0, 1)
        loadings = scaled[stage] * duration(reversion, maturities - times[stage])[:, None]
        slopes += (last >= stage) * (np.exp(-loadings * (factors + loadings / 2)) @ exercised)
        alive, sources, time, deviation = reached - exercised, factors, times[stage], deviations[stage]
    return slopes


@compiled
def transition(
    reversion: float, time: float, deviation: float, later: float, later_deviation: float
) -> tuple[float, float]:
    """The factor's correlation rho from one time to a later one, and the loading b of the bond between."""
    loading = duration_of(reversion, later - time) * deviation
    if later_deviation == 0:
        return 0.0, loading
    return min(math.exp(-reversion * (later - time)) * deviation / later_deviation, 1.0), loading


@compiled
def unknown_growth(reversion: float, span: float) -> float:
    """The deviation of the short rate's integral over a span from now, for a unit vol."""
    return 2 * duration_of(reversion, span / 2) * math.sqrt(span / 3) if span > 0 else 0.0


@compiled_sum
def expect(later: Floats, move: tuple[float, float], factors: Floats, blur: float, out: Floats) -> None:
    """The value at some `factors` before a `transition`. Reading between them adds the variance `blur`."""
    (rho, loading), weights = move, np.empty(len(later))
    deviation = math.sqrt(max(1 - rho * rho * (1 + blur), 0.0))
    for at in range(len(factors)):
        first, count = _weights(rho * (factors[at] + loading), deviation, weights)
        reached, total = later[first : first + count], 0.0
        for node in range(count):
            total += weights[node] * reached[node]
        out[at] = max(total, 0.0) * math.exp(-loading * (factors[at] + loading / 2))


@compiled
def carry(masses: Floats, move: tuple[float, float], factors: Floats, blur: float, out: Floats) -> None:
    """The transpose of `expect`."""
    (rho, loading), weights = move, np.empty(len(out))
    deviation = math.sqrt(max(1 - rho * rho * (1 + blur), 0.0))
    for at in range(len(factors)):
        first, count = _weights(rho * (factors[at] + loading), deviation, weights)
        mass = masses[at] * math.exp(-loading * (factors[at] + loading / 2))
        for node in range(count):
            out[first + node] += mass * weights[node]


@compiled
def _weights(mean: float, deviation: float, weights: Floats) -> tuple[int, int]:
    """Write a normal law's weights on the nodes. Returns the first node that has one, and how many do."""
    last = len(weights) - 1
    spacing = 2 * REACH / last
    centre, width = min(max((mean + REACH) / spacing, 0.0), last), deviation / spacing
    if width < _NARROW:  # three nodes, with the same mean and variance
        node = min(max(int(centre + 0.5), 1), last - 1)
        gap = centre - node
        square = width * width + gap * gap
        weights[0], weights[1], weights[2] = (square - gap) / 2, 1 - square, (square + gap) / 2
        return node - 1, 3
    first = max(int(centre - _TAIL * width), 0)
    count, step, total = min(int(centre + _TAIL * width) + 1, last) + 1 - first, 1 / width, 0.0
    weight, ratio = 1.0, math.exp(-step * step * (first - centre + 0.5))
    fall = math.exp(-step * step)
    for node in range(count):
        weights[node] = weight
        total += weight
        weight, ratio = weight * ratio, ratio * fall
    unit = 1 / total
    for node in range(count):
        weights[node] *= unit
    return first, count


@compiled
def _add_worth(
    flows: Flows, chosen: Ints, reversion: float, time: float, deviation: float, out: Floats
) -> None:
    spacing = 2 * REACH / (len(out) - 1)
    for flow in chosen:
        for value, maturity in (
            (flows.value[flow], flows.payment[flow]),
            (flows.lent[flow], flows.start[flow]),
            (-flows.lent[flow], flows.end[flow]),
        ):
            loading = deviation * duration_of(reversion, maturity - time)
            for node in range(len(out) if value else 0):
                out[node] += value * lanes.exp(-loading * (spacing * node - REACH + loading / 2))


@compiled
def _add_positive_part(gains: Floats, unknown: float, out: Floats) -> None:
    """`unknown` is the deviation that the gain still has, which rounds its kink."""
    for node in range(len(out)):
        out[node] += max(gains[node], 0.0) + bachelier.time_value(gains[node], 0.0, unknown, 1.0)
    for node in range(0 if unknown else len(out) - 1):
        if (gains[node] > 0) != (gains[node + 1] > 0):
            place = gains[node] / (gains[node] - gains[node + 1])
            missed = abs(gains[node + 1] - gains[node]) * (place * place - place + 1 / 6) / 2
            out[node] += (1 - place) * missed
            out[node + 1] += place * missed
