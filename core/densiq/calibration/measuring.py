"""Quotes as measurements: their noise, their outliers, and the smooth law that explains the rest."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from densiq.base.arrays import Bools, Floats, Ints, median
from densiq.calibration import ends, evidence, rounding
from densiq.calibration.evidence import Regression, Scales
from densiq.calibration.quotes import QuoteNoise, Quotes, Targets
from densiq.calibration.terms import Terms
from densiq.laws import grid
from densiq.laws.draft import Draft
from densiq.laws.law import Law
from densiq.laws.repricing import NARROW, Bands, without_holes
from densiq.laws.tilt import Aims, Point, Tilt

# A mid's band reaches this many deviations of its noise, which one quote in 16,000 passes by chance.
BAND = 4.0
# A mid errs by this share of its half spread: about that of a price spread evenly from bid to ask.
SPREAD_NOISE = 0.5
# The fit aims this share of a half spread inside the bid and ask. A quote that it misses even so would force
# a spike, and is an outlier.
CLEARANCE = 0.1
# A vol this many times those of its neighbours, or as much less, is a slip of the decimal point.
SLIP = 3.0
# The first fit only finds where to linearise, and any plausible scales do for that.
_FIRST_SCALES = Scales(noise=2e-3, amplitude=0.3)
# Falls in chi-square at which the first fit and the last one stop.
_ROUGH, _FINE = 3.0, 1e-2


class Measured(NamedTuple):
    """`prior` is the smooth law, as ordinates. `bands` are what a law must meet, and lack the outliers.

    Their mids are the smooth law's prices, as far as the bands allow. `deviation` is the median noise of the
    quotes without a spread, as a share of the vol; None if there are none, or a tolerance was given.
    `outliers` are the strikes that were set aside. `stray` are outermost ones that were fitted, though
    their quotes look like typos.
    """

    prior: Floats
    bands: Bands
    noise: QuoteNoise
    deviation: float | None
    amplitude: float  # of the tilt
    outliers: Floats
    stray: list[float]


def measure(draft: Draft, quotes: Quotes, targets: Targets, terms: Terms) -> Measured:
    """The noise is estimated, unless the quotes hold one. Only without a tolerance does it widen a band."""
    held, by_default = quotes._noise, quotes.tolerance is None
    aside = _slips(targets, quotes) if held is None else held.outliers
    if len(aside):
        targets = targets.only(~np.isin(targets.index, aside))
    targets, exact = _with_exact_money(targets, draft.forward, quotes.match_atm)
    rounded = _rounding(quotes, targets, terms) if held is None else held.rounding
    per_quote = terms.discount_factor * targets.scale
    if quotes.type != "price":
        per_quote = quotes.columns.values[targets.index]
    rounded_shares = rounded / per_quote
    mids = ~exact & (targets.high - targets.low <= 2 * NARROW * targets.scale)
    trusted = exact | (mids & ends.sound_ends(targets, terms))

    prior = np.where(draft.prior > 0, draft.prior, draft.kernel)
    nodes = grid.nearest(draft.x, targets.strikes)
    inside = (nodes > 0) & (nodes < len(draft.x) - 1)
    scales, outliers = Scales(0.0, 1.0), np.zeros(len(nodes), bool)
    if inside.any():
        fit = _SmoothFit(draft, prior, targets.only(inside), mids[inside], rounded_shares[inside])
        if held is not None:
            scales = evidence.likeliest_scales(fit.regression())[0]._replace(noise=held.level)
            fit.settle(scales)
        else:
            scales, outliers[inside] = fit.estimate(trusted[inside])
        prior = fit.ordinates()
    if not by_default:  # the smooth law is better without them, but the bands keep them
        outliers.fill(False)

    deviations = np.hypot(rounded_shares, scales.noise) * mids * by_default
    widening = np.exp(np.minimum(BAND * deviations * targets.scale / targets.mid, 50.0))
    low, high = targets.low / widening, targets.high * widening
    smooth = Law(draft.x, prior, draft.forward).time_value(targets.strikes)
    centres = np.where(inside, np.clip(smooth, low, high), targets.mid)
    bands = Bands(targets.strikes, centres, low, high, targets.scale, targets.weights)
    noise = held or QuoteNoise(rounded, scales.noise, np.sort(np.append(aside, targets.index[outliers])))
    deviation = median(deviations[mids]) if by_default and mids.any() else None
    kept, normal = ~outliers, quotes.type == "normal_vol" or (quotes.type == "price" and not terms.floored)
    stray = ends.stray_ends(targets.only(kept), terms, math.sqrt(3) * rounded_shares[kept], normal=normal)
    set_aside = np.sort(quotes.columns.strikes[noise.outliers])
    return Measured(prior, bands.only(kept), noise, deviation, scales.amplitude, set_aside, stray)


def _slips(targets: Targets, quotes: Quotes) -> Ints:
    """The positions of the vols that are absurd beside the nearest four. A far wing could bend to them."""
    if quotes.type == "price" or quotes.tolerance is not None or len(targets.index) < evidence.FEWEST_QUOTES:
        return targets.index[:0]
    vols = quotes.columns.values[targets.index]
    if vols.max() < SLIP * vols.min():
        return targets.index[:0]
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(vols, 2, mode="reflect"), 5)
    around = np.sort(np.delete(windows, 2, axis=1), axis=1)
    return targets.index[(vols > SLIP * around[:, -2]) | (SLIP * vols < around[:, 1])]


def _with_exact_money(targets: Targets, forward: float, match_atm: bool) -> tuple[Targets, Bools]:
    """To match the money, the quotes at the nearest strike close on their weighted mean. Marks them."""
    strikes = targets.strikes
    distances = np.abs(strikes - forward)
    at_forward = distances.min() <= 1e-6 * targets.mid.max()
    if not (match_atm and (at_forward or strikes[0] < forward < strikes[-1])):
        return targets, np.zeros(len(strikes), bool)
    exact = strikes == strikes[distances.argmin()]
    price = np.average(targets.mid[exact], weights=targets.weights[exact])
    mid, low, high = (np.where(exact, price, each) for each in (targets.mid, targets.low, targets.high))
    return replace(targets, mid=mid, low=low, high=high), exact


def _rounding(quotes: Quotes, targets: Targets, terms: Terms) -> float:
    values = quotes.columns.values[targets.index]
    if quotes.type == "price":
        most = rounding.MOST_OF_PRICE * terms.discount_factor * targets.mid.max()
    else:
        most = rounding.MOST_OF_VOL * values.min()
    error = rounding.rounding_error(values)
    if error > most and len(values) < evidence.FEWEST_QUOTES:  # typed, and too few to ripple
        return 0.0
    return min(error, float(most))


class _SmoothFit:
    """A tilt on its way to the quotes. `mids` marks those whose noise is unknown, but for `rounded`."""

    def __init__(self, draft: Draft, prior: Floats, targets: Targets, mids: Bools, rounded: Floats) -> None:
        x, forward, mid = draft.x, draft.forward, targets.mid
        nodes = grid.nearest(x, targets.strikes)
        self._tilt = Tilt(x, without_holes(x, prior, forward, nodes, mid), forward, nodes, mid)
        self._per_vol = targets.scale / mid
        # A bid of zero, or an absurd ask, says no more than that the mid is unsure by its own size.
        self._half_spread = np.minimum(0.5 * (targets.high - targets.low) / mid, 2.0)
        self._units = self._per_vol * mids
        known = np.where(mids, rounded * self._per_vol, SPREAD_NOISE * self._half_spread)
        self._known = np.maximum(known, evidence.NOISES[0] * self._per_vol)
        self._bid, self._ask = np.log(np.maximum(targets.low / mid, 1e-300)), np.log(targets.high / mid)
        spread = self._half_spread > NARROW * self._per_vol
        self._bid[~spread], self._ask[~spread] = -np.inf, np.inf

        deviations = np.hypot(self._known, _FIRST_SCALES.noise * self._per_vol)
        open_ = np.full(len(mid), np.inf)
        self._point: Point = self._tilt.fit(
            self._tilt.start(),
            Aims(deviations, -open_, open_),
            _FIRST_SCALES.amplitude,
            resolution=_ROUGH,
            robust=True,
        )

    def regression(self) -> Regression:
        point = self._point
        values = point.slopes @ point.theta - point.misses
        return Regression(point.slopes, values, self._known, self._units, self._per_vol)

    def estimate(self, trusted: Bools) -> tuple[Scales, Bools]:
        """Find the scales and the outliers, and settle on the law that they give."""
        scales, outliers = evidence.screened(self.regression(), trusted)
        self.settle(scales, outliers)
        while len(trusted) >= evidence.FEWEST_QUOTES and outliers.mean() < evidence.MOST_OUTLIERS:
            misses = self._point.misses
            beyond = np.maximum(self._bid - misses, misses - self._ask) / (self._half_spread + 1e-300)
            beyond[outliers | trusted] = 0.0
            if not beyond.max() > 0:
                break
            outliers = outliers | (beyond > 0.7 * beyond.max())
            self.settle(scales, outliers)
        return scales, outliers

    def settle(self, scales: Scales, outliers: Bools | None = None) -> None:
        deviations = np.hypot(self._known, scales.noise * self._units)
        if outliers is not None:
            deviations[outliers] = np.inf
        room = CLEARANCE * self._half_spread
        aims = Aims(deviations, np.minimum(self._bid + room, 0.0), np.maximum(self._ask - room, 0.0))
        self._point = self._tilt.fit(self._point, aims, scales.amplitude, resolution=_FINE, robust=False)

    def ordinates(self) -> Floats:
        return self._tilt.ordinates(self._point)
