"""Calls and puts on any formula of any diffusion, simulated to a tolerance."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import ClassVar, NamedTuple

import numpy as np
import scipy
from numpy.typing import ArrayLike

from densiq import methods
from densiq.base import checks
from densiq.base.arrays import Floats
from densiq.base.errors import InputError
from densiq.formulas.formula import Formula, as_formula
from densiq.formulas.lanes import LANES, PAIRS
from densiq.models.diffusion import Diffusion
from densiq.simulation import euler, structure
from densiq.simulation.batches import Batches, BatchPrices
from densiq.simulation.events import event_times
from densiq.simulation.strokes import NO_STROKES, Strokes
from densiq.simulation.terminal import FIRST_TILES, DivergedError, Run, path_cost, time_grid

# Estimated nanoseconds: what an automatic run may spend, and the most that a caller may ask for.
_BUDGET, _MOST_WORK = 13e9, 60e9
# Once this many nanoseconds are spent, a run stops if the whole budget would not meet the tolerance either.
_FAIR_TRY = 1e9
# Noise falls as this power of the paths at best. Random points give 0.5, and Sobol's a little more on the
# paths that need a long run. It is empirical.
_BEST_RATE = 0.6
# Until then it aims for this share of the tolerance, since a projection of its prices adds to their errors.
_AIM = 0.8
# Steps times noises, at which the noises of one tile take 64 MB.
_MOST_NORMALS = 2**18
_MOST_STRIKES = 10_000
# Prices carry this share of the largest strike in rounding, which no run can reduce.
_ROUNDING = 1e-14
# Automatic steps start from these, and double while their bias shows. They are empirical.
_LEAST_STEPS, _STEPS_PER_YEAR, _MOST_FIRST_STEPS = 16, 4, 64
# Paths that take fewer nanoseconds start from twice the steps, which seldom need a second run.
_CHEAP_PATH = 10_000
# Steps double once their bias is plainly more than this share of the tolerance, which is empirical.
_BIAS_SHARE = 0.25
# A path that still diverges after this many doublings is the model's doing.
_MOST_RETRIES = 4
# Fewer tiles than this give a scatter too rough to stop on.
_PILOT_TILES = 128
# Four for each batch.
_LEAST_JUMPS = 128
# With 32 batches, this many standard errors cover 98 prices in 100 (Student's t, 31 degrees of freedom).
_STANDARD_ERRORS = 2.5
# The bias left is a third of the drift between extrapolations if it is of second order, and all of it if
# of first order, as it can be near a floor: a bias c h^p leaves a drift of (2^p - 1) c h^p. The third is
# rounded up to a half.
_SMOOTH_SHARE, _FLOORED_SHARE = 0.5, 1.0
# The second holds in full once this share of the paths end on a floor. It is empirical.
_OFTEN_FLOORED = 0.05
# A run looks many times, at many strikes, so it takes this many standard errors to show a bias. Empirical.
_PLAIN = 3.0


@dataclass(frozen=True)
class SimulatedPrices:
    """Simulated time values about `mean`, joined by splines so that their density is continuous."""

    leeway: ClassVar[float] = 250.0

    batches: Batches
    paths: int
    bias_share: float

    def time_value(self, strikes: Floats) -> Floats:
        return self.time_value_and_error(strikes)[0]

    def time_value_and_error(self, strikes: Floats) -> tuple[Floats, Floats]:
        strikes = np.asarray(strikes, np.float64)
        knots, puts, errors, mean = self._curves
        inside = np.clip(strikes, knots[0], knots[-1])
        values = np.maximum(puts(inside) - np.maximum(inside - mean, 0), 0)
        return np.where(inside == strikes, values, 0.0), np.interp(inside, knots, errors)

    def errors(self, prices: BatchPrices) -> Floats:
        """The last term is one path's worth, for strikes that too few paths reach to show a scatter."""
        # A drift that is small by chance must not end a run, so it counts as no less than its own noise.
        bias = self.bias_share * np.maximum(prices.drift, prices.drift_errors)
        return _STANDARD_ERRORS * prices.standard_errors + bias + self.batches.deviation / self.paths

    @cached_property
    def _curves(self) -> tuple[Floats, Callable[[Floats], Floats], Floats, float]:
        knots = self.batches.knots
        # The spline ends where the paths do, so that it does not ring about the kink at a floor.
        first = max(int(knots.searchsorted(self.batches.lowest, side="right")) - 1, 0)
        last = max(int(knots.searchsorted(self.batches.highest)), first + 1)
        knots = knots[min(first, len(knots) - 2) : last + 1]
        prices = self.batches.prices(knots)
        unit = knots[-1] - knots[0]  # the spline's equations are ill conditioned on a scale far from 1
        spline = scipy.interpolate.CubicSpline(knots / unit, prices.puts / unit)
        return knots, lambda strikes: unit * spline(strikes / unit), self.errors(prices), self.batches.mean


@dataclass(frozen=True, slots=True, kw_only=True)
class SimulatedOptions:
    """Undiscounted prices, in parity about `mean`. The errors hold for both the call and the put."""

    call: Floats
    put: Floats
    standard_error: Floats
    error: Floats
    mean: float
    paths: int
    steps: int
    prices: SimulatedPrices


class _Reading(NamedTuple):
    """`bias` is the part of the step bias that noise cannot explain, and `noise` is the rest of the error."""

    options: SimulatedOptions
    target: float
    error: float
    bias: float
    noise: float

    def least_error(self, growth: float) -> float:
        """The best to hope for from `growth` times the paths, if finer steps removed all of the bias."""
        return float(self.noise * growth**-_BEST_RATE)


def simulate_options(
    diffusion: Diffusion,
    underlying: Formula | float,
    *,
    expiry: float,
    strikes: ArrayLike,
    paths: int | None = None,
    steps: int | None = None,
    seed: int = 0,
    tolerance: float = 1e-3,
    control: bool = True,
    strokes: Strokes = NO_STROKES,
) -> SimulatedOptions:
    """Options on `underlying` at `expiry`.

    Whichever of `paths` and `steps` is None grows until each error is within `tolerance` of the
    at-the-money time value, or that is plainly out of reach of a fixed budget of work. Paths round up to a
    multiple of 64, at least 1,024, and steps to a multiple of 4 between breaks and events. A result's own
    paths and steps repeat it, and make it continuous in the model's numbers. Without `control`, paths are
    plain antithetic pairs.
    """
    strikes = checks.vector("strikes", strikes)
    _check(expiry, strikes, paths, steps, seed, tolerance)
    diffusion.check_formula("underlying", underlying)
    formula = as_formula(underlying)
    scheme = euler.euler_scheme(diffusion, [formula], hedged=control, strokes=strokes)
    linear = structure.has_linear_mean(diffusion, formula, scheme.disturbed, strokes)
    events = event_times(diffusion, expiry)
    begin = partial(
        Run,
        diffusion,
        scheme,
        strikes=strikes,
        seed=int(seed),
        control=control,
        linear=linear,
        eventful=len(events) > 0,
    )

    times = time_grid(diffusion, expiry, int(steps or _first_steps(diffusion, scheme, expiry)), events)
    if paths is None:
        least, most = _least_tiles(diffusion, scheme, times), methods.MOST_PATHS // LANES
    else:
        least = most = max(math.ceil(paths / LANES), FIRST_TILES)
    _check_work(diffusion, scheme, least * LANES, len(times) - 1, expiry)
    most_steps = min(methods.MOST_STEPS, _MOST_NORMALS // max(len(diffusion.correlation_matrix), 1))
    left, retries = _BUDGET, 0
    while True:
        tile_cost = LANES * path_cost(diffusion, scheme, len(times) - 1, expiry)
        affordable = min(max(int(left / tile_cost), least), most)
        refinable = steps is None and 2 * len(times) <= most_steps
        try:
            run = begin(times=times)
            spare = left if refinable else 0.0
            options = _grow(
                run, strikes, tolerance, least=least, most=affordable, spare=spare, spent=_BUDGET - left
            )
        except DivergedError:
            retries += 1
            if not refinable or retries > _MOST_RETRIES or 2 * least * tile_cost > left:
                raise
            left -= least * tile_cost
        else:
            if options is not None:
                return options
            left -= run.tiles * tile_cost
        times = time_grid(diffusion, expiry, 2 * (len(times) - 1), events)


def _least_tiles(diffusion: Diffusion, scheme: euler.Scheme, times: Floats) -> int:
    """Enough to meet the rarest jumps, since batches that meet none show no scatter from them."""
    expiry, intensities = float(times[-1]), [jumps.intensity for jumps in scheme.strokes.jumps.values()]
    wanted = _LEAST_JUMPS / (PAIRS * expiry * min(intensities, default=math.inf))
    affordable = _FAIR_TRY / (LANES * path_cost(diffusion, scheme, len(times) - 1, expiry))
    return max(int(min(wanted, affordable)), FIRST_TILES)


def _first_steps(diffusion: Diffusion, scheme: euler.Scheme, expiry: float) -> int:
    least = _LEAST_STEPS
    if path_cost(diffusion, scheme, least, expiry) < _CHEAP_PATH:
        least *= 2
    return math.ceil(min(max(least, _STEPS_PER_YEAR * expiry), _MOST_FIRST_STEPS))


def _grow(
    run: Run, strikes: Floats, tolerance: float, *, least: int, most: int, spare: float, spent: float
) -> SimulatedOptions | None:
    """Double the tiles, from `least` to `most`. None means that `spare` work should go on twice the steps."""
    run.extend(min(_PILOT_TILES, most))
    while True:
        reading = _read(run, strikes, tolerance)
        tried = spent + run.tiles * run.tile_cost >= _FAIR_TRY
        if reading.error <= reading.target * (1.0 if tried else _AIM) and run.tiles >= least:
            return reading.options
        finer = (spare / run.tile_cost - run.tiles) / 2
        if finer >= max(least, _PILOT_TILES):
            noise = reading.noise * math.sqrt(run.tiles / (least if least == most else finer))
            if reading.bias > max(_BIAS_SHARE * reading.target, noise):
                return None
        if run.tiles >= most:
            return reading.options
        if tried and run.tiles >= least and reading.least_error(most / run.tiles) > reading.target:
            return reading.options
        run.extend(min(2 * run.tiles, most))


def _read(run: Run, strikes: Floats, tolerance: float) -> _Reading:
    batches, paths = run.batches, run.tiles * LANES
    share = float(np.interp(run.floored / paths, [0, _OFTEN_FLOORED], [_SMOOTH_SHARE, _FLOORED_SHARE]))
    smooth, mean = SimulatedPrices(batches, paths, share), batches.mean
    # The knot nearest the money is always judged, so that the law is sound whatever the strikes.
    central = batches.knots[np.abs(batches.knots - mean).argmin()]
    prices = batches.prices(np.append(strikes, central))
    errors = smooth.errors(prices)
    # An underlying without noise has no time value, so its own size sets the scale.
    target = tolerance * max(float(smooth.time_value(np.array([mean]))[0]), 1e-6 * abs(mean))
    target += _ROUNDING * np.abs(strikes).max(initial=1e-80)
    time_values = np.maximum(prices.puts[:-1] - np.maximum(strikes - mean, 0), 0)
    options = SimulatedOptions(
        call=time_values + np.maximum(mean - strikes, 0),
        put=time_values + np.maximum(strikes - mean, 0),
        standard_error=prices.standard_errors[:-1],
        error=errors[:-1],
        mean=mean,
        paths=paths,
        steps=run.steps,
        prices=smooth,
    )
    bias = share * (prices.drift - _PLAIN * prices.drift_errors).max()
    noise = _STANDARD_ERRORS * float(prices.standard_errors.max())
    return _Reading(options=options, target=target, error=float(errors.max()), bias=float(bias), noise=noise)


def _check(
    expiry: float, strikes: Floats, paths: int | None, steps: int | None, seed: int, tolerance: float
) -> None:
    checks.positive("expiry", expiry)
    checks.positive("tolerance", tolerance)
    checks.whole("seed", seed, 0, methods.LARGEST_SEED)
    if len(strikes) > _MOST_STRIKES:
        raise InputError("strikes", f"must hold at most {_MOST_STRIKES} strikes, got {len(strikes)}")
    checks.each("strikes", strikes, np.abs(strikes) < 1e140, "must be smaller than 1e140")
    if paths is not None:
        checks.whole("paths", paths, 4, methods.MOST_PATHS)
    if steps is not None:
        checks.whole("steps", steps, 1, methods.MOST_STEPS)


def _check_work(diffusion: Diffusion, scheme: euler.Scheme, paths: int, steps: int, expiry: float) -> None:
    noises, cost = len(diffusion.correlation_matrix), path_cost(diffusion, scheme, steps, expiry)
    if steps * noises > _MOST_NORMALS:
        raise InputError(
            "steps", f"must be at most {_MOST_NORMALS // noises} with {noises} noises, got {steps}"
        )
    if paths * cost > _MOST_WORK:
        rule = (
            f"must take at most about {_MOST_WORK / 1e9:.0f} s, but {paths} paths of {steps} steps "
            f"would take about {paths * cost / 1e9:.0f} s; ask for fewer paths or steps, or leave both out"
        )
        raise InputError("paths" if paths > FIRST_TILES * LANES else "steps", rule)
