"""Constant-maturity swap rates, caplets and floorlets, by replication with swaptions.

A smile is the law of the swap rate S under its annuity's measure. With an annuity mapping w(S), in
proportion to the payment date's bond over the annuity, a payoff g has the forward value

    E[w(S) g(S)] / E[w(S)].

Integrating w g against the law is the same as holding (w g)'' swaptions at each strike. See Hagan,
"Convexity Conundrums" (2003), and Andersen and Piterbarg, "Interest Rate Modeling" (2010), chapter 16.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import exprel, softmax

from densiq.base import checks
from densiq.base.arrays import Floats
from densiq.base.checks import LARGEST
from densiq.base.errors import InputError, Notice
from densiq.laws.law import Law
from densiq.products.quadrature import deviation, rule

# Swaptions are rarely quoted beyond this many at-the-money deviations, so prices there are the model's...
FAR = 5.0
# ...and a convexity that owes more than this share to them deserves a warning.
HEAVY_TAIL = 0.1
# A convexity below this many deviations is rounding, and has no shares.
NO_CONVEXITY = 1e-9
# A mapping may break down on this much probability without showing in a price.
NEGLIGIBLE_MASS = 1e-6
# A flat yield has no discount factors from -100% a period down. The mapping is level below this growth.
LEAST_GROWTH = 1e-9
LONGEST_TENOR, MOST_PAYMENTS_A_YEAR = 100, 12


class Replication(NamedTuple):
    """`tail_share` is the part of `convexity` that comes from strikes over `FAR` deviations up."""

    value: float
    convexity: float
    tail_share: float
    warnings: tuple[Notice, ...]


@dataclass(frozen=True, slots=True, kw_only=True)
class Cms:
    """The swap rate that fixes at the smile's expiry, or an option on it, paid once.

    tenor, frequency: the swap's length in years, and its fixed payments a year.
    delay: the years from the swap's start to the payment.
    mapping: `flat_yield` discounts everything at the swap rate. `linear` is the linear terminal swap rate
        model, whose slope comes from a Gaussian short rate with `mean_reversion`.
    cutoff: the highest strike of the replicating swaptions.
    discount_factor: the payment date's, times any accrual and notional. The smile's own, which for
        swaptions is the annuity, is not applied.
    """

    tenor: float
    frequency: int = 1
    delay: float = 0.0
    pays: Literal["rate", "caplet", "floorlet"] = "rate"
    strike: float | None = None
    mapping: Literal["flat_yield", "linear"] = "flat_yield"
    mean_reversion: float = 0.0
    cutoff: float | None = None
    discount_factor: float = 1.0

    def __post_init__(self) -> None:
        checks.whole("frequency", self.frequency, 1, MOST_PAYMENTS_A_YEAR)
        checks.between("tenor", self.tenor, 1 / self.frequency - 1e-6, LONGEST_TENOR)
        if abs(self.tenor * self.frequency - self._periods) > 1e-4:
            broken = f"must be a whole number of periods at frequency {self.frequency}, got {self.tenor}"
            raise InputError("tenor", broken)
        checks.between("delay", self.delay, 0, self.tenor)
        checks.one_of("mapping", self.mapping, ("flat_yield", "linear"))
        checks.between("mean_reversion", self.mean_reversion, -1, 1)
        if self.mean_reversion and self.mapping != "linear":
            raise InputError("mean_reversion", f"needs the linear mapping, got {self.mapping!r}")
        checks.strictly_between("discount_factor", self.discount_factor, 0, LARGEST)
        if self.cutoff is not None:
            checks.finite("cutoff", self.cutoff)
        checks.one_of("pays", self.pays, ("rate", "caplet", "floorlet"))
        if (self.strike is None) != (self.pays == "rate"):
            wanted = "left out" if self.pays == "rate" else "given"
            raise InputError("strike", f"must be {wanted} when pays is {self.pays!r}, got {self.strike}")
        if self.strike is not None:
            checks.between("strike", self.strike, -LARGEST, LARGEST)
            if self.cutoff is not None and self.strike >= self.cutoff:
                raise InputError("strike", f"must be below the cutoff {self.cutoff}, got {self.strike}")

    def replicate(self, law: Law) -> Replication:
        forward = law.forward
        cutoff = math.inf if self.cutoff is None else self.cutoff
        if not cutoff > forward:
            raise InputError("cutoff", f"must exceed the forward {forward}, got {cutoff}")
        width = deviation(float(law.time_value(forward)[0]))
        far = forward + FAR * width
        convexity = self._mean(law, lambda rates: rates - forward, cutoff)
        near = self._mean(law, lambda rates: rates - forward, min(cutoff, far))
        share = 1 - near / convexity if abs(convexity) > NO_CONVEXITY * width else 0.0
        value = forward + convexity
        if (strike := self.strike) is not None:
            side = 1 if self.pays == "caplet" else -1
            value = self._mean(law, lambda rates: np.maximum(side * (rates - strike), 0), cutoff)
        return Replication(self.discount_factor * value, convexity, share, self._doubts(law, far, share))

    @property
    def _periods(self) -> int:
        return round(self.tenor * self.frequency)

    def _mean(self, law: Law, payoff: Callable[[Floats], Floats], cutoff: float) -> float:
        """E[w g] / E[w]. Without swaptions above the cutoff, both follow their tangents from there."""
        cutoff = min(cutoff, law.x[-1])
        rates, masses = rule(law, [cutoff, cutoff if self.strike is None else self.strike])
        capped = np.minimum(rates, cutoff)
        step = 1e-5 * (self.frequency + cutoff) / self._periods
        below, above = self._weight(cutoff + np.array([-step, step]), law.forward)
        level = masses * self._weight(capped, law.forward)
        rise = masses * (rates - capped) * (above - below) / (2 * step)
        return float((level @ payoff(rates) + rise @ payoff(capped)) / (level.sum() + rise.sum()))

    def _weight(self, rates: Floats, forward: float) -> Floats:
        """The annuity mapping, scaled to 1 at the forward."""
        if self.mapping == "linear":
            return 1 + self._slope(forward) * (rates - forward)
        logarithms = self._log_flat_yield(np.append(rates, forward))
        return np.asarray(np.exp(logarithms[:-1] - logarithms[-1]))

    def _log_flat_yield(self, rates: Floats) -> Floats:
        """log(y^(-delay q) (y - 1) / (1 - y^-n)) up to a constant, for y = 1 + S / q and n periods."""
        growth = np.log1p(np.maximum(rates / self.frequency, LEAST_GROWTH - 1))
        annuity = _log_exprel(-self._periods * growth) - _log_exprel(growth)
        return -self.delay * self.frequency * growth - annuity

    def _slope(self, forward: float) -> float:
        """d log w / dS, when each bond of a flat curve moves by its duration (1 - exp(-k t)) / k."""
        periods = np.arange(1.0, self._periods + 1)
        times = np.append(periods / self.frequency, self.delay)
        durations = times * exprel(-self.mean_reversion * times)
        shares = softmax(-periods * math.log1p(forward / self.frequency))  # of the annuity
        mean = shares @ durations[:-1]
        # The swap rate's own move. As a sum of positive terms, it holds for any negative rate.
        steps = np.diff(durations[:-1], prepend=0.0)
        return float((mean - durations[-1]) / ((self.frequency + forward) * (shares @ steps)))

    def _doubts(self, law: Law, far: float, share: float) -> tuple[Notice, ...]:
        notices = []
        if abs(share) > HEAVY_TAIL:
            detail = (
                f"Strikes above {far:.4g} give {share:.0%} of the CMS convexity, so it rests on the "
                "model's tail. Give a cutoff, or quotes that far out."
            )
            notices.append(Notice("cms_heavy_tail", detail))
        rates, masses = rule(law, [])
        unsound = (
            self._weight(rates, law.forward) < 0 if self.mapping == "linear" else rates < -self.frequency
        )
        if (mass := masses[unsound].sum()) > NEGLIGIBLE_MASS:
            detail = f"The {self.mapping} mapping has no positive bond price with probability {mass:.2g}."
            notices.append(Notice("cms_mapping_unsound", detail))
        return tuple(notices)


def _log_exprel(y: Floats) -> Floats:
    """log((exp(y) - 1) / y), without overflow and smooth through zero."""
    return np.asarray(np.maximum(y, 0) + np.log(exprel(-np.abs(y))))
