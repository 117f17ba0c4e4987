"""Delta, gamma and vega with their errors, by bumps that are scaled to the law's width.

A spot's width is how far it must move to move the underlying by one deviation. A vol's width is its size.
Five prices give a derivative of fourth order. Its distance from the one of second order is its error.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from densiq.base.arrays import Bools, Floats
from densiq.base.checkpoints import checkpoint
from densiq.base.errors import InputError, Notice
from densiq.base.gaussian import ROOT_TWO_PI
from densiq.base.notices import listing
from densiq.models.named.model import Model
from densiq.valuation.result import Sensitivity, ValuationGreeks, worse_side

# Bumps in widths. They must reach across enough of a grid's cells, or of a simulation's paths. Empirical.
# A positive asset's width is below 2.5 spots, so two steps never change its sign.
SMOOTH_STEP, GRID_STEP, PATH_STEP = 0.02, 0.1, 0.2
# The relative bump that measures a width, and the least that is ever made: its square is far above rounding.
_PROBE, _LEAST_SHARE = 1e-3, 1e-6
# An error in prices varies faster than they do, as a Hermite polynomial does beside its Gaussian. Each
# derivative is taken to multiply it by this over the width. Empirical.
_WAVES = 4.0
# A Greek is poor if its error passes this share of its size, or of its usual size at the money.
_POOR = {"delta": 0.01, "gamma": 0.05, "vega": 0.01}
# How often, and by how much, a bump shrinks when the prices bend within it.
_RETRIES, _SHRINK = 2, 4.0
# A time value below this share of the at-the-money price marks an option as exercised.
_EXERCISED = 1e-6
_ROUNDING = 4e-16

_NO_VEGA = Notice("vega_undefined", "Name what vega should move in model.vols.")


class _Stencil(NamedTuple):
    """Bumps in steps. For the first and second derivative, weights of the best rule and a rougher one."""

    bumps: tuple[int, ...]
    best: Floats
    rough: Floats


_CENTRAL = _Stencil(
    bumps=(-2, -1, 0, 1, 2),
    best=np.array([[1, -8, 0, 8, -1], [-1, 16, -30, 16, -1]]) / 12,
    rough=np.array([[0, -0.5, 0, 0.5, 0], [0, 1, -2, 1, 0]]),
)
# For a value at the end of its range, such as a vol of zero.
_RISING = _Stencil(
    bumps=(0, 1, 2, 3, 4),
    best=np.array([[-25, 48, -36, 16, -3], [35, -104, 114, -56, 11]]) / 12,
    rough=np.array([[-1.5, 2, -0.5, 0, 0], [2, -5, 4, -1, 0]]),
)


class Repriced(NamedTuple):
    """A nearby model's discounted calls and then puts, with the method's choices and random numbers held.

    `errors` are rows of signed parts of their error, if the method knows those. `exercised` marks the
    options that are worth their payoff today.
    """

    prices: Floats
    errors: tuple[Floats, ...] = ()
    exercised: Bools | None = None


def is_exercised(prices: Floats, intrinsic: Floats, at_the_money: float) -> Bools:
    return (intrinsic > 0) & (prices - intrinsic <= _EXERCISED * at_the_money)


class Derivatives(NamedTuple):
    """Rows for the first and the second, of the calls and then the puts. `width` is of what was moved."""

    values: Floats
    errors: Floats
    width: float


def spot_width(spot: float, deviation: float) -> float:
    """Of an asset whose logarithm has this deviation."""
    return spot * min(max(deviation, _LEAST_SHARE), 1.0)


@dataclass(frozen=True, slots=True, kw_only=True)
class Bumper:
    """How one valuation answers to bumps.

    `here` is its own result, and `unsigned_error` whatever part of the error that does not hold with a sign.
    `step` is in widths, and `longest_step` limits a spot's bump in its own units.
    """

    model: Model
    reprice: Callable[[Model], Repriced]
    here: Repriced
    strikes: Floats
    at_the_money: float
    step: float
    unsigned_error: Floats | float = 0.0
    longest_step: float = math.inf

    def greeks(self, by_spot: Derivatives | None = None) -> ValuationGreeks:
        """`by_spot` holds delta and gamma, if the method has its own."""
        by_spot = by_spot or self._by_spot()
        wanted, warnings = [("delta", by_spot, 0), ("gamma", by_spot, 1)], []
        if (size := self._size("vega")) is None:
            warnings.append(_NO_VEGA)
        else:
            wanted.append(("vega", self._derivatives("vega", size, size, self.step * size), 0))
        found = {}
        for greek, derivatives, row in wanted:
            call, put = derivatives.values[row].reshape(2, -1)
            found[greek] = Sensitivity(call, put, worse_side(derivatives.errors[row]))
            poor = self._poor(greek, derivatives, row).reshape(2, -1).any(axis=0)
            if poor.any():
                detail = (
                    f"The estimated error of {greek} exceeds {_POOR[greek]:.0%} of its size "
                    f"{listing(self.strikes[poor])}. Read {greek}.error_estimate, or tighten the tolerance."
                )
                warnings.append(Notice("greeks_inaccurate", detail))
        return ValuationGreeks(found["delta"], found["gamma"], found.get("vega"), tuple(warnings))

    @property
    def _deviation(self) -> float:
        """In price units. A law with no spread gets what the least bump can resolve."""
        least = _LEAST_SHARE * float(np.abs(self.here.prices).max(initial=0.0))
        return max(ROOT_TWO_PI * self.at_the_money, least)

    def _size(self, greek: str) -> float | None:
        """What a bump of 100% adds."""
        bumped = self.model.bumped(greek, 1.0)
        return None if bumped is None else bumped[1]

    def _bumped(self, greek: str, share: float) -> Repriced:
        checkpoint()
        bumped = self.model.bumped(greek, share)
        assert bumped is not None
        return self.reprice(bumped[0])

    def _by_spot(self) -> Derivatives:
        size = self._size("delta")
        assert size is not None
        width = self._width(size, _PROBE * size)
        if width < _PROBE * size / GRID_STEP:  # the probe left a narrow law, and perhaps its grid
            width = self._width(size, GRID_STEP * width)
        step = max(min(self.step * width, self.longest_step), _LEAST_SHARE * size)
        return self._derivatives("delta", size, width, step)

    def _width(self, size: float, probe: float) -> float:
        # A call and its put move apart by as much as the underlying's mean does.
        moves = np.abs(self._bumped("delta", probe / size).prices - self.here.prices)
        slope = float(moves.reshape(2, -1).sum(axis=0).max(initial=0.0)) / probe
        # If the mean hardly moves, as for a spread, the spot's own size is the measure.
        widest = max(size, self._deviation)
        if slope * widest <= self._deviation:
            return widest
        return max(self._deviation / slope, _LEAST_SHARE * size)

    def _derivatives(self, greek: str, size: float, width: float, step: float) -> Derivatives:
        """Shorter steps are tried while the rule's own error is what makes the first derivative poor."""
        inherited = self._inherited(width)
        best = self._differences(greek, size, width, step)
        for _ in range(_RETRIES):
            if not (self._poor(greek, best, 0) & (best.errors[0] > inherited[0])).any():
                break
            step /= _SHRINK
            shorter = self._differences(greek, size, width, step)
            # A short step can hide noise, so it must halve the error, and keeps part of the change it makes.
            errors = shorter.errors + np.abs(shorter.values - best.values) / _SHRINK
            if not (better := 2 * errors < best.errors).any():
                break
            best = Derivatives(
                np.where(better, shorter.values, best.values), np.where(better, errors, best.errors), width
            )
        return best._replace(errors=best.errors + inherited)

    def _inherited(self, width: float) -> Floats:
        growth = (_WAVES / width) ** np.array([[1], [2]])
        return np.asarray(growth * np.broadcast_to(self.unsigned_error, self.here.prices.shape))

    def _differences(self, greek: str, size: float, width: float, step: float) -> Derivatives:
        def sampled(stencil: _Stencil) -> list[Repriced]:
            return [self._bumped(greek, bump * step / size) if bump else self.here for bump in stencil.bumps]

        try:
            stencil, samples = _CENTRAL, sampled(_CENTRAL)
        except InputError:  # the model allows no lower value
            stencil, samples = _RISING, sampled(_RISING)
        prices, powers = np.array([each.prices for each in samples]), np.array([[step], [step * step]])
        # Less today's, so that a price which does not move has no derivative, not even by rounding.
        moves = prices - self.here.prices
        errors = np.abs((stencil.best - stencil.rough) @ moves)
        errors += _ROUNDING * np.abs(stencil.best) @ np.abs(prices)
        for part in zip(*(each.errors for each in samples), strict=True):
            errors += np.abs(stencil.best @ np.array(part))
        if self.here.exercised is not None:
            # Gamma jumps at the boundary. No rule sees on which side of the jump today's spot lies.
            exercised = np.array([each.exercised for each in samples])
            jump = np.abs(np.diff(prices, 2, axis=0)).max(axis=0)
            errors += (exercised.any(axis=0) & ~exercised.all(axis=0)) * jump * np.array([[0.25], [1.0]])
        return Derivatives(stencil.best @ moves / powers, errors / powers, width)

    def _poor(self, greek: str, derivatives: Derivatives, row: int) -> Bools:
        # At the money, each is about the price over a power of the width.
        usual = self._deviation / ROOT_TWO_PI / derivatives.width ** (row + 1)
        allowed = _POOR[greek] * np.maximum(np.abs(derivatives.values[row]), usual)
        return np.asarray(~(derivatives.errors[row] <= allowed) | ~np.isfinite(derivatives.values[row]))
