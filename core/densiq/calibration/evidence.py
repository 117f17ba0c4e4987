"""How much of the quotes' roughness is noise, how much is shape, and which quotes are neither.

Near a fitted tilt, the log mids are slopes @ theta + errors. theta has the deviation `amplitude`, and an
error has the variance known^2 + (noise unit)^2. The quotes are then jointly Gaussian, so each pair of noise
and amplitude has a likelihood in closed form. The estimates are the
posterior means of their logarithms, which move continuously with the quotes.
"""

from typing import NamedTuple

import numpy as np

from densiq.base.arrays import Bools, Floats
from densiq.base.checkpoints import checkpoint

# Noise is a share of the vol. The least is far below a quote's last digit.
NOISES = np.geomspace(1e-5, 0.06, 12)
AMPLITUDES = np.geomspace(0.01, 30, 21)
# The priors, here and in `_noise_cost`, are -2 log probabilities. Both are empirical.
_AMPLITUDE_COST = (np.log(AMPLITUDES / 0.5) / 1.2) ** 2

# With fewer quotes, the others cannot outvote one.
FEWEST_QUOTES = 7
# A quote this many deviations from what the others predict is left out on trial...
SUSPECT = 3.0
# ...and is an outlier if it then lies this many away, and by this share of its vol.
OUTLYING, LEAST_OUTLIER = 5.0, 3e-3
# -2 log of the odds that a quote is an outlier, which are 1 in 400.
OUTLIER_COST = 12.0
# If more than this share is out of line, it is the smile that is rough.
MOST_OUTLIERS = 0.2
# In the first trials any quote may be hiding behind the noise that it causes.
_BLIND_TRIALS, _MOST_TRIALS = 2, 8


class Regression(NamedTuple):
    """All in log prices. `per_vol` is that of a relative change in vol, and `units` is it or 0."""

    slopes: Floats
    values: Floats
    known: Floats
    units: Floats
    per_vol: Floats

    def deviations(self, noise: float) -> Floats:
        return np.hypot(self.known, noise * self.units)

    def only(self, kept: Bools) -> "Regression":
        return Regression(*(column[kept] for column in self))


class Scales(NamedTuple):
    noise: float
    amplitude: float


def likeliest_scales(regression: Regression) -> tuple[Scales, float]:
    """The scales, and -2 log of the quotes' probability over all scales, up to a constant a quote."""
    slopes, values, known, units, _ = regression
    noises = NOISES if units.any() else NOISES[:1]
    deviations = np.hypot(known, noises[:, None] * units)
    directions, gains, _ = np.linalg.svd(slopes / deviations[:, :, None], full_matrices=False)
    whitened = values / deviations
    along = np.einsum("nq,nqk->nk", whitened, directions)
    across = whitened - np.einsum("nk,nqk->nq", along, directions)
    variances = 1 + (AMPLITUDES[:, None, None] * gains) ** 2
    cost = (along**2 / variances + np.log(variances)).sum(axis=2) + _AMPLITUDE_COST[:, None]
    cost += _noise_cost(noises, int(np.count_nonzero(units)))
    cost += (across**2 + 2 * np.log(deviations)).sum(axis=1)
    posterior = np.exp(0.5 * (cost.min() - cost))
    total = posterior.sum()
    posterior /= total
    scales = Scales(
        noise=float(np.exp(posterior.sum(axis=0) @ np.log(noises))),
        amplitude=float(np.exp(posterior.sum(axis=1) @ np.log(AMPLITUDES))),
    )
    return scales, float(cost.min() - 2 * np.log(total))


def _noise_cost(noises: Floats, count: int) -> Floats:
    """A few quotes can show a shape but cannot show noise, so noise above 0.1% needs the evidence of many."""
    return np.asarray(
        np.log(noises) + (1 + (FEWEST_QUOTES / max(count, 1)) ** 4) * np.log1p((noises / 1e-3) ** 2)
    )


def screened(regression: Regression, trusted: Bools) -> tuple[Scales, Bools]:
    """The scales of the quotes that are not outliers, and a mark on those that are. None is `trusted`.

    An outlier inflates the noise and hides behind it. So suspects are left out in turn, and the likeliest
    of these accounts is kept. In it, an outlier's gap is as probable as any other of that size.
    """
    count = len(trusted)
    kept, outliers = np.ones(count, bool), np.zeros(count, bool)
    scales, cost = likeliest_scales(regression)
    best, least = scales, cost
    if count < FEWEST_QUOTES:
        return best, outliers
    for trial in range(_MOST_TRIALS + 1):
        checkpoint()
        gaps, scores = _surprises(regression, scales, kept)
        scores[np.abs(gaps) < LEAST_OUTLIER * regression.per_vol] = 0.0
        cost += (OUTLIER_COST + np.log(gaps[~kept] ** 2)).sum()
        if cost < least and (scores[~kept] > OUTLYING).all():
            best, least, outliers = scales, cost, ~kept
        may_hide = trial < _BLIND_TRIALS and scales.noise > LEAST_OUTLIER / 10
        suspects = _suspects(scores * kept, trusted, 1.0 if may_hide else SUSPECT)
        if trial == _MOST_TRIALS or not suspects.any() or (suspects | ~kept).sum() > MOST_OUTLIERS * count:
            break
        kept &= ~suspects
        scales, cost = likeliest_scales(regression.only(kept))
    return best, outliers


def _surprises(regression: Regression, scales: Scales, kept: Bools) -> tuple[Floats, Floats]:
    """Each quote less what the other kept ones predict, and the size of that in deviations."""
    slopes, deviations = scales.amplitude * regression.slopes, regression.deviations(scales.noise)
    own = deviations[kept]
    directions, gains, axes = np.linalg.svd(slopes[kept] / own[:, None], full_matrices=False)
    explained = gains**2 / (1 + gains**2)
    theta = (regression.values[kept] / own) @ directions * gains / (1 + gains**2) @ axes
    gaps = regression.values - slopes @ theta
    variances = deviations**2 + np.maximum((slopes**2).sum(axis=1) - (slopes @ axes.T) ** 2 @ explained, 0)
    unexplained = np.maximum(1 - directions**2 @ explained, 1e-12)  # one less the leverage
    gaps[kept] /= unexplained
    variances[kept] = own**2 / unexplained
    return gaps, np.abs(gaps) / np.sqrt(variances)


def _suspects(scores: Floats, trusted: Bools, least: float) -> Bools:
    """The worst quote, and the plain outliers. One next to a worse one may be only its shadow."""
    nearby = scores.copy()
    for gap in (1, 2):
        np.maximum(nearby[gap:], scores[:-gap], out=nearby[gap:])
        np.maximum(nearby[:-gap], scores[gap:], out=nearby[:-gap])
    scores = np.where((scores == nearby) & ~trusted, scores, 0.0)
    worst = scores.max()
    return np.asarray(scores >= max(least, min(worst, max(OUTLYING, worst / 2))))
