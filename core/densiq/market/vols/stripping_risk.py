"""How the stripped vols at one strike move with the flat vols and the curves.

With x their logarithms, the smoothest vols solve L x = J' m and reprice the caps. L is the Laplacian in time,
and J holds the caplets' slopes in x, which themselves move with x, the forwards and the weights:

    L dx - J' dm = (J' m) dlog J,    J dx = the caps' prices at their flat vols, less those at x held.
"""

from typing import NamedTuple

import numpy as np

from densiq.base.arrays import Floats, Ints
from densiq.market.vol_formula import VolFormula
from densiq.market.vols.stripping import Caplets, added_caplets


class CapSlopes(NamedTuple):
    """In each cap's flat vol, in each caplet's forward, and in the logarithm of its weight."""

    flat_vols: Floats
    forwards: Floats
    log_weights: Floats


class LinearisedStrip:
    """`counts` and `flat_vols` are those of the caps that gave `vols`."""

    def __init__(
        self,
        caplets: Caplets,
        formula: VolFormula,
        strike: float,
        counts: Ints,
        flat_vols: Floats,
        vols: Floats,
    ) -> None:
        self._vols, self._times = vols, caplets.expiries[: len(vols)]
        values, vegas = caplets.values(formula, strike, vols)
        deltas = caplets.deltas(formula, strike, vols)
        # By cap: how much more its price moves at its flat vol than at the stripped ones.
        self._gaps = CapSlopes(np.zeros(len(counts)), *np.zeros((2, len(counts), len(vols))))
        for cap, count in enumerate(counts.tolist()):
            flat = np.full(count, flat_vols[cap])
            flat_values, flat_vegas = caplets.values(formula, strike, flat)
            self._gaps.flat_vols[cap] = flat_vegas.sum()
            self._gaps.forwards[cap, :count] = caplets.deltas(formula, strike, flat) - deltas[:count]
            self._gaps.log_weights[cap, :count] = flat_values - values[:count]

        members = added_caplets(counts)
        self._scales = members @ (vegas * vols)
        self._jacobian = members * (vegas * vols) / self._scales[:, None]  # each row sums to 1
        self._pulls = (members @ self._laplacian() @ np.log(vols)) @ self._jacobian  # J' m
        forwards, deviations = caplets.forwards[: len(vols)], vols * np.sqrt(self._times)
        centres = [-formula.moneyness(forward, strike) for forward in forwards.tolist()] / deviations
        half, unit = (0.0, 1.0) if formula.normal else (deviations / 2, forwards + formula.shift)
        self._log_j_by_x = 1 + (centres + half) * (centres - half)
        self._log_j_by_forward = (half - centres) / (unit * deviations)

    def pull_back(self, by_vols: Floats) -> CapSlopes:
        """From slopes in the stripped vols, with a row for each value."""
        size, jacobian = len(self._vols), self._jacobian
        caps = len(jacobian)
        curvature = self._laplacian() - np.diag(self._pulls * self._log_j_by_x)
        system = np.block([[curvature, jacobian.T], [jacobian, np.zeros((caps, caps))]])
        known = np.hstack((by_vols * self._vols, np.zeros((len(by_vols), caps))))
        multipliers = np.linalg.solve(system, known.T).T
        by_log_j = multipliers[:, :size] * self._pulls
        by_price = -np.diff(multipliers[:, size:] / self._scales, append=0.0)
        return CapSlopes(
            by_price * self._gaps.flat_vols,
            by_price @ self._gaps.forwards + by_log_j * self._log_j_by_forward,
            by_price @ self._gaps.log_weights + by_log_j,
        )

    def _laplacian(self) -> Floats:
        stiffness = 1 / np.diff(self._times)
        diagonal = np.append(stiffness, 0.0) + np.append(0.0, stiffness)
        return np.asarray(np.diag(diagonal) - np.diag(stiffness, 1) - np.diag(stiffness, -1))
