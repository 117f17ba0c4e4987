"""The risk of options on caplet smiles: from bumps of those smiles, back to the flat vols and the curves."""

from collections.abc import Mapping
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from densiq.base.arrays import Floats
from densiq.base.checkpoints import checkpoint
from densiq.market.curves import Gradient
from densiq.market.market import Market
from densiq.market.vols.bumps import STEP, SmileBump
from densiq.market.vols.caplets import CapletVols, caplet_vols
from densiq.market.vols.mixing import MixedSmiles, linear_weights
from densiq.market.vols.stripping_risk import LinearisedStrip

# The market moves a caplet's vols along a few directions: some three, in a table of 15 by 13. One with less
# than this share of the first singular value is not worth a solve.
_SLIGHT = 3e-3
_SLIGHT_BEYOND = _SLIGHT / 100  # an extrapolation magnifies them
# A curve's quote moves a run of forwards. So many runs stand for them all.
_RUNS = 8


def caplet_risk(market: Market, index: str) -> "CapletRisk":
    return market.solved(("caplet_risk", index), lambda: CapletRisk(caplet_vols(market, index)))


class _CapletBumps(NamedTuple):
    """`directions` are orthonormal moves of the vols at the strikes `columns`, with one of `vols` for each.

    `shares` are their singular values over the first.
    """

    columns: list[int]
    directions: Floats
    shares: Floats
    vols: list[SmileBump]
    forward: SmileBump


class CapletRisk:
    def __init__(self, vols: CapletVols) -> None:
        self._vols = vols
        self._positions = {node.name: caplet for caplet, node in enumerate(vols.nodes)}
        self._strip, self._moves, self._bumps = (
            cache(self._linearise),
            cache(self._find_moves),
            cache(self._bump),
        )

    def add(self, gradient: Gradient, sizes: Mapping[MixedSmiles, float], strike: float) -> None:
        """Add that of options on these mixtures, with their own forwards held."""
        vols = self._vols
        by_vol = np.zeros((len(vols.strikes), len(vols.nodes)))
        by_row, (by_forward, by_log_weight) = np.zeros(len(vols.rows)), np.zeros((2, len(vols.nodes)))
        for mixture, size in sizes.items():
            checkpoint()
            for smile in mixture.shapes:
                caplet = self._positions[smile.name]
                vegas, slope = self._slopes(mixture, caplet, strike)
                by_vol[self._bumps(caplet).columns, caplet] += size * vegas
                by_forward[caplet] += size * slope
        for column in np.flatnonzero(by_vol.any(axis=1)).tolist():
            checkpoint()
            stripped = vols.stripped[column]
            count = len(stripped.vols)
            slopes = self._strip(column).pull_back(by_vol[None, column, :count])
            by_row[vols.rows[stripped.caps]] += slopes.flat_vols[0]
            by_forward[:count] += slopes.forwards[0]
            by_log_weight[:count] += slopes.log_weights[0]
        vols.coupons.add_gradient(gradient, by_forward, by_log_weight)
        gradient.add_vegas(("caps", vols.index), vols.formula.point * by_row)

    def _slopes(self, mixture: MixedSmiles, caplet: int, strike: float) -> tuple[Floats, float]:
        """An option's, in one caplet's vols and in its forward."""
        bumps, value = self._bumps(caplet), mixture.out_of_the_money(strike)
        strikes = [self._vols.strikes[column] for column in bumps.columns]
        inside = strikes[0] <= strike <= strikes[-1]
        # Among the quotes a solver's jump is rare and under a tenth of a step, and a cap sums many caplets.
        slope = partial(mixture.slope, value, one_sided=inside)
        count = np.count_nonzero(bumps.shares >= (_SLIGHT if inside else _SLIGHT_BEYOND))
        vegas = bumps.directions[:, :count] @ [slope(bump) for bump in bumps.vols[:count]]
        # Along the slight directions, the smile is taken to be straight between its quotes.
        slight, total = bumps.directions[:, count:], vegas.sum()
        for at, weight in linear_weights(strikes, strike):
            vegas += weight * total * slight @ slight[at]
        return vegas, slope(bumps.forward) if bumps.forward.solved.has_shape else 0.0

    def _bump(self, caplet: int) -> _CapletBumps:
        smile, columns = self._vols.nodes[caplet].solved(), self._vols.columns(caplet)
        moves = np.array([self._moves(column)[caplet] for column in columns])
        directions, sizes, _ = np.linalg.svd(moves, full_matrices=False)
        step = STEP * smile.lowest_vol
        vols = [SmileBump(smile, step / np.abs(each).max(), vols=each) for each in directions.T]
        forward = SmileBump(smile, STEP * smile.atm_price, forward=1.0)
        return _CapletBumps(columns, directions, sizes / sizes[0], vols, forward)

    def _find_moves(self, column: int) -> Floats:
        """By caplet, its vol's slope in each row of flat vols, and then in each run of forwards."""
        checkpoint()
        vols, stripped = self._vols, self._vols.stripped[column]
        count = len(stripped.vols)
        slopes = self._strip(column).pull_back(np.eye(count))
        by_row = np.zeros((count, len(vols.rows)))
        by_row[:, stripped.caps] = slopes.flat_vols
        runs = np.arange(count)[:, None] < np.geomspace(1, len(vols.nodes), _RUNS)
        # A run moves by one unit of normal vol, and all of them together count as one row does.
        unit = 1.0 if vols.formula.normal else vols.caplets.forwards.mean() + vols.formula.shift
        return np.hstack((by_row, unit / _RUNS**0.5 * slopes.forwards @ runs))

    def _linearise(self, column: int) -> LinearisedStrip:
        vols, (stripped, caps, _) = self._vols, self._vols.stripped[column]
        flat = vols.flat[caps, column]
        return LinearisedStrip(
            vols.caplets, vols.formula, vols.strikes[column], vols.counts[caps], flat, stripped
        )
