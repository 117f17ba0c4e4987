"""European options on a diffusion times independent jumps, from any method's prices of the diffusion.

With X the diffusion, J the jumps' factor and F the forward, a call on J X is the mean of J times a call on X
at the strike K / J. That is a call on J F, which is a Poisson sum of Black's, plus the mean of J times X's
time value at K / J. The method's errors are averaged in the same way.
"""

import math

import numpy as np
import scipy
from scipy.special import ndtr

from densiq.base.arrays import Bools, Floats
from densiq.base.checkpoints import checkpoint
from densiq.base.errors import InputError
from densiq.base.gaussian import ROOT_TWO_PI
from densiq.methods import Auto, Method, tolerance_of
from densiq.models.named.shocks import Jumps
from densiq.valuation import estimates
from densiq.valuation.claim import Claim
from densiq.valuation.estimates import Estimate

# Time values are tabled to this many e-folds each side of the forward, at even steps of
# asinh(log strike / deviation). A spline then errs by about 1e-7 of the at-the-money price.
_FARTHEST, _STEP = 16.0, 0.04
# Each count's normal law is integrated over this many deviations each way, which leaves out 3e-12.
_REACH = 7.0
_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(48)
# Of the at-the-money price, for the table and the quadrature. Empirical, against Merton's series.
_OWN_ERROR = 1e-6
_NEGLIGIBLE, _LEAST_DEVIATION = 1e-14, 1e-9
# Where the diffusion is judged if the strikes alone did not do: in deviations of the jumps' logarithm.
_WIDER = np.linspace(-2, 2, 5)


class JoinedPrices:
    """An `Approximation`. `unseen` is any error of the diffusion's prices that they do not state."""

    def __init__(self, diffusion: Estimate, jumps: Jumps, expiry: float, unseen: float) -> None:
        self.leeway, self._forward = diffusion.prices.leeway, diffusion.mean
        self._unseen = unseen + _OWN_ERROR * abs(diffusion.at_the_money)
        self._mixture = jumps.mixture(expiry)
        self._unit = max(ROOT_TWO_PI * diffusion.at_the_money / self._forward, _LEAST_DEVIATION)
        self._end = math.asinh(_FARTHEST / self._unit)
        self._marks = np.linspace(0, self._end, math.ceil(self._end / _STEP) + 1)
        self._sides = {side: self._tabled(diffusion, side) for side in (-1, 1)}

    def time_value(self, strikes: Floats) -> Floats:
        return self.time_value_and_error(strikes)[0]

    def time_value_and_error(self, strikes: Floats) -> tuple[Floats, Floats]:
        totals, positive = np.zeros((2, len(strikes))), strikes > 0
        logs = np.log(strikes[positive] / self._forward)
        for chance, mean, deviation in zip(*self._mixture, strict=True):
            checkpoint()
            growth = mean + deviation**2 / 2
            weighted = math.exp(math.log(chance) + growth) if chance else 0.0
            if max(chance, weighted) > _NEGLIGIBLE:
                # Weighting by the factor moves its logarithm up by its variance.
                totals[:, positive] += weighted * self._averaged(logs - mean - deviation**2, deviation)
                totals[0, positive] += weighted * self._forward * _black(logs - growth, deviation, logs >= 0)
        return totals[0], totals[1] + self._unseen

    def _tabled(self, diffusion: Estimate, side: int) -> tuple["scipy.interpolate.CubicSpline", Floats]:
        strikes = self._forward * np.exp(side * self._unit * np.sinh(self._marks))
        values, errors = diffusion.prices.time_value_and_error(strikes)
        # Far out a series can be anything. No time value is negative, or grows away from the money.
        held = np.minimum.accumulate(np.clip(np.nan_to_num(values, nan=np.inf), 0, strikes))
        return scipy.interpolate.CubicSpline(self._marks, held), np.fmin(
            errors + np.abs(values - held), held[0]
        )

    def _averaged(self, centres: Floats, deviation: float) -> Floats:
        """Rows of time values and errors, over log strikes that are normal about each centre."""
        total = np.zeros((2, len(centres)))
        for side, (values, errors) in self._sides.items():
            middle = side * centres[:, None]
            if deviation < _LEAST_DEVIATION:
                marks = self._mark(middle)
                weights = np.heaviside(middle, 0.5)
            else:
                low, high = (self._mark(middle + sign * _REACH * deviation) for sign in (-1, 1))
                marks = low + (high - low) * (_POINTS + 1) / 2
                scores = (self._unit * np.sinh(marks) - middle) / deviation
                density = np.exp(-(scores**2) / 2) / (ROOT_TWO_PI * deviation)
                weights = (high - low) / 2 * _WEIGHTS * self._unit * np.cosh(marks) * density
            total += (weights * [values(marks), np.interp(marks, self._marks, errors)]).sum(axis=-1)
        return total

    def _mark(self, distances: Floats) -> Floats:
        return np.asarray(np.clip(np.arcsinh(distances / self._unit), 0, self._end))


def _black(logs: Floats, deviation: float, calls: Bools) -> Floats:
    """Calls or puts on a forward of 1, at the strikes exp(logs)."""
    signs, strikes = np.where(calls, 1.0, -1.0), np.exp(logs)
    if deviation < _LEAST_DEVIATION:
        return np.asarray(np.maximum(signs * (1 - strikes), 0.0))
    upper = deviation / 2 - logs / deviation
    return np.asarray(signs * (ndtr(signs * upper) - strikes * ndtr(signs * (upper - deviation))))


def joined_estimate(claim: Claim, jumps: Jumps, strikes: Floats, method: Method) -> Estimate:
    """`claim` is on the diffusion alone."""
    if not claim.positive:
        raise InputError("model.jumps", "need an asset that cannot be negative, and so a beta above 0")
    # Without a jump, these are the strikes that the diffusion must reach.
    probes = strikes * math.exp(min(jumps.compensator * claim.expiry, jumps.deviation(claim.expiry)))
    found = _joined(estimates.estimate(claim, probes, method), jumps, claim.expiry, probes, strikes)
    if isinstance(method, Auto) and found.share() > tolerance_of(method) and found.standard_error is None:
        factors = np.exp(_WIDER * max(jumps.deviation(claim.expiry), math.hypot(jumps.mean, jumps.vol)))
        probes = np.append(probes, np.outer([found.mean, *probes[:1], *probes[-1:]], factors))
        wider = _joined(estimates.estimate(claim, probes, method), jumps, claim.expiry, probes, strikes)
        return min(found, wider, key=Estimate.share)
    return found


def _joined(diffusion: Estimate, jumps: Jumps, expiry: float, probes: Floats, strikes: Floats) -> Estimate:
    mean, again = diffusion.mean, diffusion.again
    unseen = (diffusion.error() - diffusion.prices.time_value_and_error(probes)[1]).max(initial=0.0)
    prices = JoinedPrices(diffusion, jumps, expiry, float(unseen))
    values, errors = prices.time_value_and_error(np.append(strikes, mean))
    noise = diffusion.standard_error
    return Estimate(
        method=diffusion.method,
        mean=mean,
        at_the_money=float(values[-1]),
        call=values[:-1] + np.maximum(mean - strikes, 0),
        put=values[:-1] + np.maximum(strikes - mean, 0),
        error=lambda: errors[:-1],
        prices=prices,
        standard_error=None if noise is None else np.full(len(strikes), noise.max(initial=0.0)),
        again=None if again is None else lambda near: _joined(again(near), jumps, expiry, probes, strikes),
    )
