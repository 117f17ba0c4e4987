"""The series to order 2 by interacting particles, in any dimension (Fujii and Takahashi, 2012).

With discounting left out, g the driver on (V0, Z0), and random times u < s,

    V1 = T E[g(u)],    V2 = T E[dg/dV(u) V1(u) + dg/dZ(u) Z1(u)],    V1(u) = (T - u) E_u[g(s)].

A particle that interacts at u branches, and its child interacts at s. At each interaction a cloud of
further particles runs to expiry and gives V0. Each Z is a difference between particles that start a small
shock apart and then share their noises.
"""

import math
from dataclasses import dataclass, replace
from functools import reduce
from typing import ClassVar, NamedTuple

import numpy as np
from scipy.special import ndtri

from densiq import methods
from densiq.backward.equation import VALUE, Equation, TermTable, exposure
from densiq.backward.evaluation import evaluate, loadings
from densiq.base import checks
from densiq.base.arrays import Floats
from densiq.base.checkpoints import checkpoint
from densiq.base.errors import InputError
from densiq.formulas.formula import TIME, ZERO, exp, names_in, substitute, symbol
from densiq.formulas.lanes import LANES, PAIRS
from densiq.simulation import euler, stepping

MOST_ORDER = 2
# Independent runs, whose scatter gives the standard errors. Within one, the times are stratified.
_RUNS = 16
_LEAST_PATHS, _USUAL_PATHS = 2 * _RUNS * LANES, 8192
# Student's t for 15 degrees of freedom is within this 98% of the time.
_STANDARD_ERRORS = 2.6
# Shocks that separate particles, in deviations of a noise over the time left: today, and at an interaction.
# They and the bandwidth are empirical. The coarse run measures the bias that they cause.
_FIRST_SHOCK, _LATER_SHOCK = 0.04, 0.1
# The driver's slopes are differences over this share of V1's size, which gives a delta a finite width.
_BANDWIDTH = 0.15
# Order 0 needs no clouds, so it can afford this many times the particles.
_LINEAR_TILES = 32
# In instructions on one particle: about a minute, and the few seconds within which paths are chosen.
_MOST_WORK, _USUAL_WORK = 6e10, 5e9
# What Python adds for each path, in the same unit.
_FAMILY_WORK = 5e4
_ROUNDING = 1e-9
# Hadamard's matrix. Shocks along its rows keep one noise's Z out of another's estimate.
_ORTHOGONAL_SIGNS = reduce(np.kron, [np.array([[1.0, 1.0], [1.0, -1.0]])] * int(math.log2(LANES)))
_MOST_CLOUD, _MOST_STEPS = 4096, 1024
# Tiles to a compiled call, and the most normal draws that may be held at once.
_GROUP, _MOST_DRAWS = 32, 1e7


@dataclass(frozen=True, slots=True, kw_only=True)
class Particles:
    """`paths` particles interact, and `cloud` more value each interaction. Each leg takes `steps` steps."""

    name: ClassVar[str] = "particles"
    paths: int | None = None
    cloud: int = 128
    steps: int = 8
    seed: int = 0

    def __post_init__(self) -> None:
        if self.paths is not None:
            checks.whole("paths", self.paths, _LEAST_PATHS, methods.MOST_PATHS)
        checks.whole("cloud", self.cloud, 2 * LANES, _MOST_CLOUD)
        checks.whole("steps", self.steps, 2, _MOST_STEPS)
        checks.whole("seed", self.seed, 0, methods.LARGEST_SEED)


def particle_series(equation: Equation, method: Particles, order: int) -> tuple[TermTable, Particles]:
    """Each run is repeated on the same noises with every bias doubled, which removes and sizes them."""
    if order > MOST_ORDER:
        raise InputError("order", f"must be at most {MOST_ORDER} for particles, got {order}")
    equation = _with_income_banked(equation)
    scheme = euler.euler_scheme(equation.diffusion, [equation.terminal])
    paths = _affordable_paths(equation, scheme, method, order)

    def runs(coarseness: int) -> Floats:
        return np.array(
            [_Run(equation, scheme, method, run, coarseness).terms(order, paths) for run in range(_RUNS)]
        )

    fine, coarse = runs(coarseness=1), runs(coarseness=2)
    samples = 2 * fine - coarse
    for field, rows in (("terminal", samples[:, 0]), ("driver", samples)):
        if not np.isfinite(rows).all():
            rule = "must be finite on every path, but was not; keep the argument of each root and logarithm"
            raise InputError(field, f"{rule} positive, or take more steps")
    standard_errors = samples.std(axis=0, ddof=1) / math.sqrt(_RUNS)
    bias = np.abs((fine - coarse).mean(axis=0)) + _ROUNDING * np.abs(samples.mean(axis=0))
    errors = _STANDARD_ERRORS * standard_errors + bias
    return TermTable(samples.mean(axis=0), errors, standard_errors), replace(method, paths=paths)


def _with_income_banked(equation: Equation) -> Equation:
    """The same equation without an income, which a new state gathers and pays at expiry."""
    if equation.income is ZERO:
        return equation
    diffusion, name = equation.diffusion, "banked"
    while name in diffusion.state or name in diffusion.parameters:
        name += "_"
    growth = exp(equation.rate * TIME)
    state, drift = {**diffusion.state, name: 0.0}, {**diffusion.drift, name: equation.income / growth}
    return replace(
        equation,
        diffusion=replace(diffusion, state=state, drift=drift),
        terminal=equation.terminal + symbol(name) * growth,
        driver=substitute(equation.driver, {VALUE: VALUE - symbol(name) * growth}),
        income=ZERO,
    )


def _used_noises(equation: Equation) -> dict[str, int]:
    names = names_in(equation.driver)
    return {noise: row for noise, row in equation.noises.items() if exposure(noise).name in names}


def _affordable_paths(equation: Equation, scheme: euler.Scheme, method: Particles, order: int) -> int:
    used, states = len(_used_noises(equation)), len(equation.diffusion.state)
    interactions = order
    if order == 2 and used:  # twin children give Z1
        interactions += 1
    particles = 2 * (_LINEAR_TILES + interactions * (1 + 2 * used) * method.cloud)
    steps = method.steps + 2 * len(equation.diffusion.breaks)
    path_work = particles * steps * (len(scheme.step.code) + 4 * states) + _FAMILY_WORK
    wanted = min(_USUAL_PATHS, _USUAL_WORK / path_work) if method.paths is None else method.paths
    paths = _LEAST_PATHS * math.ceil(wanted / _LEAST_PATHS)
    work = paths * path_work
    if steps * len(equation.noises) * PAIRS * max(_GROUP, method.cloud / LANES) > _MOST_DRAWS:
        raise InputError("method.steps", f"must be fewer for this many noises and breaks, got {method.steps}")
    if work > _MOST_WORK:
        rule = f"must take about a minute at most, but would take {work / _MOST_WORK:.2g} times that"
        raise InputError(
            "method.paths", f"{rule}; use fewer paths, steps or cloud particles, or a lower order"
        )
    return paths


class _Legs(NamedTuple):
    """The steps between two times, and for each leg the draws of one tile."""

    clock: Floats
    shocks: Floats
    bridges: Floats


def _tiled(states: Floats) -> Floats:
    return states.reshape(len(states), -1, LANES).swapaxes(0, 1).copy()


class _Run:
    """States are indexed by state and particle. Particles `LANES` apart share their noises."""

    def __init__(
        self, equation: Equation, scheme: euler.Scheme, method: Particles, run: int, coarseness: int
    ) -> None:
        self._equation, self._scheme, self._method, self._coarseness = equation, scheme, method, coarseness
        self._diffusion, self._expiry = equation.diffusion, float(equation.expiry)
        self._generator = np.random.Generator(np.random.SFC64([method.seed, run]))
        self._mixing = euler.root(self._diffusion.correlation_matrix)
        self._used = _used_noises(equation)
        self._floors = scheme.step.floors
        # A coarse run has half the steps and cloud. The bias of a difference goes with its width's square.
        self._widening = math.sqrt(coarseness)

    def terms(self, order: int, paths: int) -> Floats:
        count = paths // (_RUNS * LANES)
        # The times come in mirrored pairs, which integrate a linear trend exactly.
        shares = self._strata((2, count // 2)) / 2
        shares[1] = np.where(self._generator.random(count // 2) < 0.5, shares[1], 1 - shares[1])
        firsts, seconds = np.hstack([shares, 1 - shares])
        table = np.zeros((MOST_ORDER + 1, 1 + len(self._diffusion.noises)))
        for first, second in zip(firsts, seconds, strict=True):
            checkpoint()
            table += self._family(order, float(first), float(second))
        return table[: order + 1] / count

    def _family(self, order: int, first: float, second: float) -> Floats:
        """Twins start either side of today's state along random signs of the noises, which gives every Z."""
        noises = len(self._diffusion.noises)
        rows = np.resize(self._generator.permutation(LANES), noises)
        signs = _ORTHOGONAL_SIGNS[rows] * self._generator.choice([-1.0, 1.0], (noises, 1))
        shock = _FIRST_SHOCK * self._widening * math.sqrt(self._expiry / max(noises, 1))
        start = np.repeat(self._diffusion.start[:, None], LANES, axis=1)
        twins = self._twins(0.0, start, np.vstack([shock * signs, np.zeros(LANES)]))
        samples = np.zeros((MOST_ORDER + 1, 2 * LANES))
        samples[0] = self._first_term(twins)
        if order:
            time = first * self._expiry
            states = self._move(twins, 0.0, time)
            unknowns = self._unknowns(time, states)
            samples[1] = self._driver(time, states, unknowns)
            if order > 1:
                samples[2] = self._response(time, second, states, unknowns, samples[1])
            samples[1:] *= self._expiry * math.exp(-self._equation.rate * time)
        up, down = np.split(samples, 2, axis=1)
        return np.column_stack([samples.mean(axis=1), (up - down) @ signs.T / (2 * shock * LANES)])

    def _first_term(self, twins: Floats) -> Floats:
        clock, shocks, bridges = self._legs(0.0, self._expiry, _LINEAR_TILES)
        tiles = np.repeat(_tiled(twins), _LINEAR_TILES, axis=0)
        stepping.advance(self._scheme.step, tiles, clock, np.vstack([shocks] * 2), np.vstack([bridges] * 2))
        return np.ravel(self._payoffs(0.0, tiles).reshape(2, _LINEAR_TILES, LANES).mean(axis=1))

    def _payoffs(self, time: float, tiles: Floats) -> Floats:
        payoffs = stepping.observe(self._scheme.observe, tiles, self._scheme.moment(self._expiry))
        return np.asarray(payoffs[0] * math.exp(-self._equation.rate * (self._expiry - time)))

    def _response(
        self, time: float, share: float, states: Floats, unknowns: Floats, drivers: Floats
    ) -> Floats:
        """dg/dV V1 + dg/dZ Z1, from children that interact a `share` of the way from `time` to expiry."""
        left = self._expiry - time
        slopes = self._slopes(time, states, unknowns, left * float(np.sqrt(np.mean(drivers**2))))
        size, shock = np.linalg.norm(slopes[1:], axis=0), _LATER_SHOCK * self._widening * math.sqrt(left)
        if self._used:
            directions = np.zeros((len(self._equation.noises), len(size)))
            directions[list(self._used.values())] = slopes[1:] / np.where(size > 0, size, 1.0)
            states = self._twins(time, states, shock * directions)
        later = time + share * left
        children = self._move(states, time, later)
        values = self._driver(later, children, self._unknowns(later, children)).reshape(-1, len(size))
        values = values * left * math.exp(-self._equation.rate * share * left)
        return np.asarray(slopes[0] * values.mean(axis=0) + size * (values[0] - values[-1]) / (2 * shock))

    def _slopes(self, time: float, states: Floats, unknowns: Floats, scale: float) -> Floats:
        width = _BANDWIDTH * self._widening * scale + _ROUNDING * (np.abs(unknowns).mean() or 1.0)
        slopes = np.empty_like(unknowns)
        for row in range(len(unknowns)):
            bump = np.zeros((len(unknowns), 1))
            bump[row] = width / math.sqrt(self._expiry - time) if row else width
            up, down = (self._driver(time, states, unknowns + side * bump) for side in (1, -1))
            slopes[row] = (up - down) / (2 * bump[row])
        return slopes

    def _driver(self, time: float, states: Floats, unknowns: Floats) -> Floats:
        others = dict(zip([VALUE, *map(exposure, self._used)], unknowns, strict=True))
        return evaluate([self._equation.driver], self._diffusion, time, self._seen(states), others)[0]

    def _unknowns(self, time: float, states: Floats) -> Floats:
        """V0, then the Z0 that the driver uses."""
        cloud = self._legs(time, self._expiry, 2 * math.ceil(self._method.cloud / (2 * LANES)))
        cloud = cloud._replace(shocks=cloud.shocks[:: self._coarseness])
        found = [self._linear_value(time, states, cloud)]
        shock = _LATER_SHOCK * self._widening * math.sqrt(self._expiry - time)
        for row in self._used.values():
            direction = np.zeros((len(self._equation.noises), 1))
            direction[row] = shock
            up, down = np.split(self._linear_value(time, self._twins(time, states, direction), cloud), 2)
            found.append((up - down) / (2 * shock))
        return np.array(found)

    def _linear_value(self, time: float, states: Floats, cloud: _Legs) -> Floats:
        total = np.zeros(states.shape[1])
        for leg in range(len(cloud.shocks)):
            tiles = np.repeat(states.T[:, :, None], LANES, axis=2)
            self._advance(tiles, cloud, leg)
            total += self._payoffs(time, tiles).mean(axis=1)
        return total / len(cloud.shocks)

    def _move(self, states: Floats, start: float, end: float) -> Floats:
        tiles = _tiled(states)
        self._advance(tiles, self._legs(start, end, 1), 0)
        return tiles.swapaxes(0, 1).reshape(states.shape)

    def _advance(self, tiles: Floats, legs: _Legs, leg: int) -> None:
        """Take every tile along the same leg."""
        group = min(len(tiles), _GROUP)
        shocks, bridges = (
            np.repeat(each[leg : leg + 1], group, axis=0) for each in (legs.shocks, legs.bridges)
        )
        for first in range(0, len(tiles), group):
            checkpoint()
            stepping.advance(self._scheme.step, tiles[first : first + group], legs.clock, shocks, bridges)

    def _legs(self, start: float, end: float, count: int) -> _Legs:
        """Each noise's total is stratified, and a Brownian bridge fills in the steps."""
        breaks = self._diffusion.breaks
        even = np.linspace(start, end, math.ceil(self._method.steps / 2) + 1)
        knots = np.sort(np.append(even, breaks[(start < breaks) & (breaks < end)]))
        times = np.sort(np.append(knots, (knots[1:] + knots[:-1]) / 2))
        lengths, sources = np.diff(times)[:, None, None], self._mixing.shape[1]
        shocks = np.sqrt(lengths) * self._generator.standard_normal((count, len(lengths), sources, PAIRS))
        sides = self._generator.choice([-1.0, 1.0], (count, 1, sources, PAIRS))
        totals = sides * ndtri(self._strata((count, 1, sources, PAIRS)) / 2) * math.sqrt(end - start)
        shocks += lengths / (end - start) * (totals - shocks.sum(axis=1, keepdims=True))
        bridges = self._generator.standard_exponential(
            (count, len(lengths), len(self._scheme.step.bridged), PAIRS)
        )
        clock = self._scheme.clock(times[:: self._coarseness])
        return _Legs(clock, self._mixing @ shocks, bridges)

    def _strata(self, shape: tuple[int, ...]) -> Floats:
        """Uniform numbers, with one in each of the equal cells of (0, 1) along the last axis."""
        cells = self._generator.random(shape).argsort(axis=-1)
        return (cells + self._generator.uniform(1e-9, 1 - 1e-9, shape)) / shape[-1]

    def _twins(self, time: float, states: Floats, shocks: Floats) -> Floats:
        """The particles after the noises jump by `shocks`, followed by those after the opposite jump."""
        moves = np.zeros_like(states)
        for state, noise, loading in loadings(self._equation, time, self._seen(states), self._floors):
            moves[state] += loading * shocks[noise]
        return np.concatenate([states + moves, states - moves], axis=1)

    def _seen(self, states: Floats) -> Floats:
        return np.maximum(states, self._floors[:, None])
