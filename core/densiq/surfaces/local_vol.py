"""Dupire's local vol, from the quantile functions of two neighbouring slices.

In moneyness m, a martingale dm = a(m, t) dW has the prices c(m, t) if a^2 = 2 (dc/dt) / density (Dupire,
1994). With Q(u, t) the quantile function, the density is 1 / (dQ/du), and dc/dt is the integral of dQ/dt
over the levels above u. So

    a^2 = 2 (dQ/du) integral from u to 1 of dQ/dt.

Q is the average of `interpolation`, whose derivative in time is known. No price is differenced, so the wings
are as exact as the money.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from densiq.base.arrays import Bools, Floats
from densiq.base.errors import Notice
from densiq.base.presenting import Chart, Presentable, Table, picked
from densiq.smiles.prices import usual_vol
from densiq.surfaces.interpolation import LEVELS, end_deviations, weight_at
from densiq.surfaces.slices import Slice

# Beyond this many deviations, or a probability of 3e-6, slices' tails are guesses. The vol is level there.
REACH = 4.5
# A local vol is at least this share of the implied vol at the money: between slices that touch, it is zero.
LEAST = 0.05
# It is at most this multiple of the greatest of that vol, the forward vol at the money, and the average vol
# on the way to the strike: in a hole of the density it is infinite. A smooth wing's is twice that average.
MOST = 5.0

_SCORES = ndtri(LEVELS[: len(LEVELS) // 2 + 1])
_SCORES = np.concatenate([_SCORES, -_SCORES[-2::-1]])
_MIDDLE = len(_SCORES) // 2
_GAUSSIAN = np.exp(-0.5 * _SCORES**2) / math.sqrt(2 * math.pi)
_STEP = float(_SCORES[_MIDDLE + 1])


@dataclass(frozen=True, slots=True, kw_only=True, eq=False, repr=False)
class LocalVol(Presentable):
    """Tables with a row for each expiry and a column for each strike.

    With F the curve of `forwards`, the underlying moves by dS = carry dt + normal_vol dW, where the carry is
    (S + shift) d log(F + shift) / dt above a floor, and dF / dt without one.

    black_vol: `normal_vol` over strike + shift. NaN where that is not positive.
    bounded: where Dupire's value was out of reason, and a bound stands in for it.
    extrapolated: before the first slice, after the last, or beyond the strikes that the slices speak for.
    """

    expiries: Floats
    strikes: Floats
    forwards: Floats
    shift: float
    black_vol: Floats
    normal_vol: Floats
    bounded: Bools
    extrapolated: Bools
    warnings: tuple[Notice, ...]

    def _table(self) -> Table:
        expiries, strikes = np.meshgrid(self.expiries, self.strikes, indexing="ij")
        grids = {"expiries": expiries, "strikes": strikes}
        grids |= picked(self, "black_vol", "normal_vol", "bounded", "extrapolated")
        return {name: grid.ravel() for name, grid in grids.items()}

    def _chart(self) -> Chart:
        return Chart(self._table(), "strikes", (usual_vol(self.forwards.min(initial=np.inf)),), by="expiries")


class LocalSmile(NamedTuple):
    """One time's local vols a(m), in units of moneyness."""

    vols: Floats
    bounded: Bools
    extrapolated: Bools


class Period:
    """The time between two slices. An `early` of None is today.

    Quantiles plus `displacement` are averaged geometrically, or plainly if it is infinite.
    """

    def __init__(self, early: Slice | None, late: Slice, displacement: float) -> None:
        self._begin, self._end = (early.smile.expiry if early else 0.0), late.smile.expiry
        self._displacement, self._centre = displacement, late.frame.centre
        ends = [late] if early is None else [early, late]
        last = self._straightened(late.normalised.quantile(LEVELS))
        before = None if early is None else early.normalised
        quantiles = np.full(len(LEVELS), self._centre) if before is None else before.quantile(LEVELS)
        first = self._straightened(quantiles)
        self._near, self._far = end_deviations(before, late.normalised, displacement)
        self._first, self._rise = first, last - first
        # Inside an atom the quantile stands still, and says nothing of the vol.
        atom = max(each.law.absorbed_mass for each in ends)
        self._solid = (np.abs(_SCORES) <= REACH) & (np.roll(LEVELS, 2) > atom)
        self._solid[-len(LEVELS) // 3] = True
        self._quoted = _quoted_levels(ends)

    def local_smile(self, time: float, moneyness: Floats) -> LocalSmile:
        """At a time within the period."""
        length, near, far = self._end - self._begin, self._near, self._far
        share = max((time - self._begin) / length, math.ulp(1.0))
        deviation = math.sqrt((1 - share) * near**2 + share * far**2)
        quantiles, growth = self._average(weight_at(share, near, far))
        growth *= (near + far) / (2 * deviation * length)  # the weight's rate

        by_score = np.gradient(quantiles, _STEP)
        variances = 2 * _tail_integrals(growth) * by_score / _GAUSSIAN
        vols = (np.sqrt(np.maximum(variances, 0.0)) / self._backbone(quantiles))[self._solid]

        root_time = math.sqrt(self._begin + share * length)
        forward_vol = math.sqrt(max(far**2 - near**2, 0.0) / length)
        distances = np.abs(self._straightened(quantiles) - self._straightened(quantiles[_MIDDLE]))
        on_the_way = distances / (np.maximum(np.abs(_SCORES), 1.0) * root_time)
        least = LEAST * deviation / root_time
        most = MOST * np.maximum(on_the_way[self._solid], max(deviation / root_time, forward_vol))
        sound, nodes = vols.clip(least, most), quantiles[self._solid]

        low, high = np.interp(self._quoted, LEVELS, quantiles)
        return LocalSmile(
            vols=np.interp(moneyness, nodes, sound) * self._backbone(moneyness),
            bounded=np.interp(moneyness, nodes, (sound != vols).astype(np.float64)) > 0,
            extrapolated=(moneyness < max(low, nodes[0])) | (moneyness > min(high, nodes[-1])),
        )

    def _average(self, weight: float) -> tuple[Floats, Floats]:
        """The quantiles, and their derivative in the weight."""
        straight, displacement = self._first + weight * self._rise, self._displacement
        if displacement == math.inf:
            return straight, self._rise - _mean(self._rise)
        logarithms = straight / (1 + displacement)
        quantiles = displacement * np.expm1(logarithms)
        growth = (quantiles + displacement) * self._rise / (1 + displacement)
        mean = _mean(quantiles)
        return quantiles / mean, (growth - quantiles * _mean(growth) / mean) / mean

    def _backbone(self, moneyness: Floats) -> Floats:
        """The vol of the displaced lognormal law, over that at the money."""
        return np.asarray(1 + (moneyness - self._centre) / (1 + self._displacement))

    def _straightened(self, moneyness: Floats) -> Floats:
        """The coordinate in which that law is Gaussian."""
        if self._displacement == math.inf:
            return moneyness
        return np.asarray((1 + self._displacement) * np.log1p(moneyness / self._displacement))


def _quoted_levels(slices: list[Slice]) -> tuple[float, float]:
    """The levels between which one of the slices has quotes. A model without any speaks for all."""
    if any(each.smile.quotes is None for each in slices):
        return 0.0, 1.0
    levels = np.concatenate([each.law.cdf(each.bands.strikes[[0, -1]]) for each in slices])
    # Rounding must not put a quoted strike outside.
    return float(levels.min()) * 0.99, 1 - (1 - float(levels.max())) * 0.99


def _mean(values: Floats) -> float:
    return float(values @ _GAUSSIAN) / float(_GAUSSIAN.sum())


def _tail_integrals(values: Floats) -> Floats:
    """Over the levels above each, of values with a mean of zero. Each tail is summed from its own end."""
    parts = _STEP * _GAUSSIAN * values
    below, above = np.cumsum(parts) - 0.5 * parts, np.cumsum(parts[::-1])[::-1] - 0.5 * parts
    return np.where(_SCORES < 0, -below, above)
