"""Today's adjustments and exposure profile.

    CVA = (1 - R) integral of E[hazard(t) survival(t) discount(t) (V(t) - collateral(t))^+] dt

DVA is the same with our own hazard and the negative part. Without `survival` these are the two legs of the
first-order term of Fujii, Sato, Shiraya, Takahashi and Toda (2012), equations 44 to 46.
"""

import math
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from densiq.base.arrays import Floats
from densiq.credit.forwards import prices
from densiq.credit.forwards.default_times import expiries
from densiq.credit.forwards.exposures import ForwardBook, Legs, pace
from densiq.credit.netting_set import NettingSet

# The steps to the last expiry, times the expiries and pillars. This many take about a second.
_MOST_WORK = 100_000
_PROFILE_STEPS = 15


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class ExpandedAdjustments:
    """Positive amounts, discounted to today. The exposures are net of collateral and ignore default."""

    cva: float
    dva: float
    cva_error: float
    dva_error: float
    times: Floats
    expected_positive: Floats
    expected_negative: Floats
    potential: Floats


def applies(book: NettingSet) -> bool:
    """Whether these are a modest number of forwards on one asset, with no collateral or all after a lag."""
    held, terms = book.holdings, book.collateral
    names = {forward.asset for _, forward in held.forwards}
    if len(held.forwards) < held.count or len(names) > 1:
        return False
    if terms and (terms.threshold or terms.our_threshold or terms.minimum_transfer):
        return False
    pillars = sum(len(curve.times) for curve in (book.counterparty_curve, book.own_curve) if curve)
    steps = math.ceil(book.end * pace(book, book.assets[names.pop()]))
    return (len(expiries(book)) + pillars) * steps <= _MOST_WORK


def expand_legs(book: NettingSet) -> tuple[float, float]:
    """CVA and DVA alone, for bumps. They equal those of `expand_adjustments`, at a fraction of its cost."""
    forwards = ForwardBook(book, 0.0)
    cva, dva = Legs(forwards)(forwards.today, order=prices.ORDER)[0][0].tolist()
    return cva, dva


def expand_adjustments(book: NettingSet, *, quantile: float = 0.95) -> ExpandedAdjustments:
    """CVA and DVA at order 3, their errors from orders 4 and 5, and the exposure at even steps and expiries.

    `potential` is the `quantile` of the positive exposure.
    """
    forwards, steps = ForwardBook(book, 0.0), np.arange(_PROFILE_STEPS) * (book.end / _PROFILE_STEPS)
    dates = np.array(sorted({*steps.tolist(), *map(float, expiries(book))}))
    values, errors = Legs(forwards)(forwards.today, order=prices.ORDER + 2)
    profile = forwards.parts(
        dates, forwards.today, 0.0, order=prices.ORDER, score=NormalDist().inv_cdf(quantile)
    )
    return ExpandedAdjustments(
        cva=float(values[0, 0]),
        dva=float(values[0, 1]),
        cva_error=float(errors[0, 0]),
        dva_error=float(errors[0, 1]),
        times=dates,
        expected_positive=profile[0, :, prices.POSITIVE],
        expected_negative=profile[0, :, prices.NEGATIVE],
        potential=np.maximum(profile[0, :, prices.QUANTILE], 0.0),
    )
