"""Caplet vols from flat cap vols, one strike at a time.

Two caps differ by the caplets between their ends, so the quotes fix one sum of caplets a tenor. Of all the
vols that give those sums, the smoothest is taken: x = log vol minimises the integral of (dx/dt)^2. That is
the mean of a Brownian motion with a free start, given the sums, which Newton's method linearises in turn:

    x = level + C J' m,    J x = J x_old + misses,    1' J' m = 0,    C(s, t) = min(s, t).

Unlike a bootstrap, it neither jumps at each tenor nor swings from one to the next.
"""

import math
from typing import NamedTuple

import numpy as np

from densiq.base import bachelier, black
from densiq.base.arrays import Bools, Floats, Ints
from densiq.base.checkpoints import checkpoint
from densiq.base.jit import compiled
from densiq.market.vol_formula import VolFormula

_MOST_STEPS, _LONGEST_STEP, _CONVERGED = 100, 0.5, 1e-10
# Caplets worth less than this for a unit notional say nothing of a vol: it is a cent on a trillion.
_WORTHLESS = 1e-14


class Caplets(NamedTuple):
    """In order of time. `weights` are accruals times discount factors."""

    forwards: Floats
    expiries: Floats
    weights: Floats

    def values(self, formula: VolFormula, strike: float, vols: Floats) -> tuple[Floats, Floats]:
        """The time values and the vegas of as many of the first caplets as there are vols."""
        count, shift = len(vols), formula.shift
        values, vegas = _values(formula.normal, self.forwards + shift, strike + shift, vols, self.expiries)
        return self.weights[:count] * values, self.weights[:count] * vegas

    def deltas(self, formula: VolFormula, strike: float, vols: Floats) -> Floats:
        """Of as many of the first calls as there are vols."""
        terms = zip(self.forwards.tolist(), vols.tolist(), self.expiries.tolist(), strict=False)
        slopes = [formula.call_slopes(forward, strike, vol, expiry)[0] for forward, vol, expiry in terms]
        return np.asarray(self.weights[: len(vols)] * slopes)

    def flat_vol(self, formula: VolFormula, strike: float, vols: Floats) -> float:
        """The one vol that gives the same total as `vols`. Newton's method solves for its logarithm."""
        total, flat = self.values(formula, strike, vols)[0].sum(), float(vols.max())
        for _ in range(_MOST_STEPS):
            value, vega = (each.sum() for each in self.values(formula, strike, np.full(len(vols), flat)))
            step = math.log(value / total) * value / vega
            flat = max(flat - step, float(vols.min()))
            if abs(step) < _CONVERGED * flat:
                break
        return float(flat)


class Stripped(NamedTuple):
    """The caplet vols at one strike, up to the end of the last cap that was used.

    caps: the positions of the caps that were used.
    unreachable: the positions of the caps that no caplet vols reprice.
    """

    vols: Floats
    caps: list[int]
    unreachable: list[int]


def strip(caplets: Caplets, formula: VolFormula, strike: float, counts: Ints, flat_vols: Floats) -> Stripped:
    """`counts` increase, and say how many caplets each cap holds. A flat vol of NaN is not quoted."""
    caps: list[int] = []
    prices, unreachable = [0.0], []
    bounds = caplets.weights * (np.minimum(caplets.forwards, strike) + formula.shift)
    for cap in np.flatnonzero(np.isfinite(flat_vols)).tolist():
        price = caplets.values(formula, strike, np.full(counts[cap], flat_vols[cap]))[0].sum()
        if price < _WORTHLESS:
            continue
        most = np.inf if formula.normal else bounds[counts[caps[-1]] if caps else 0 : counts[cap]].sum()
        if 0 < price - prices[-1] < most:
            caps.append(cap)
            prices.append(price)
        else:
            unreachable.append(cap)
    while caps:
        vols = _smoothest(caplets, formula, strike, counts[caps], flat_vols[caps], np.diff(prices))
        if vols is not None:
            return Stripped(vols, caps, unreachable)
        unreachable.append(caps.pop())
        prices.pop()
    return Stripped(np.empty(0), caps, unreachable)


def added_caplets(counts: Ints) -> Bools:
    """By cap, the caplets that it adds to the one before."""
    return np.diff(np.arange(counts[-1]) < counts[:, None], axis=0, prepend=False)


def _smoothest(
    caplets: Caplets, formula: VolFormula, strike: float, counts: Ints, flat_vols: Floats, sums: Floats
) -> Floats | None:
    """The vols, or None if the search fails."""
    checkpoint()
    size, members = len(counts), added_caplets(counts)
    times = caplets.expiries[: counts[-1]]
    covariance = np.minimum.outer(times, times)
    logs, system = np.log(flat_vols @ members), np.zeros((size + 1, size + 1))
    for _ in range(_MOST_STEPS):
        vols = np.exp(logs)
        values, vegas = caplets.values(formula, strike, vols)
        totals, scales = members @ values, members @ (vegas * vols)
        if not (totals.all() and scales.all()):
            return None
        jacobian = members * (vegas * vols) / scales[:, None]  # each row sums to 1
        spread = covariance @ jacobian.T
        system[:size, :size], system[:size, size], system[size, :size] = jacobian @ spread, 1.0, 1.0
        response = np.column_stack((spread, np.ones(len(times)))) @ np.linalg.inv(system)[:, :size]
        # Far from the money a price is exponential in the vol, so its miss is taken in logarithms.
        misses = np.log(sums / totals) * totals / scales
        step = response @ (jacobian @ logs + misses) - logs
        if np.abs(misses).max() < _CONVERGED and np.abs(step).max() < _CONVERGED**0.5:
            return vols
        logs += step * _LONGEST_STEP / max(np.abs(step).max(), _LONGEST_STEP)
    return None


@compiled
def _values(
    normal: bool, forwards: Floats, strike: float, vols: Floats, expiries: Floats
) -> tuple[Floats, Floats]:
    values, vegas = np.empty(len(vols)), np.empty(len(vols))
    for i in range(len(vols)):
        if normal:
            values[i] = bachelier.time_value(forwards[i], strike, vols[i], expiries[i])
            vegas[i] = bachelier.vega(forwards[i], strike, vols[i], expiries[i])
        else:
            values[i] = black.time_value(forwards[i], strike, vols[i], expiries[i])
            vegas[i] = black.vega(forwards[i], strike, vols[i], expiries[i])
    return values, vegas
