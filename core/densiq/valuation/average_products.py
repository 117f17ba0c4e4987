"""Calls and puts on an arithmetic average, part of which may be past."""

from dataclasses import dataclass

from numpy.typing import ArrayLike

from densiq.base import checks
from densiq.base.errors import InputError
from densiq.formulas.formula import (
    ZERO,
    Formula,
    is_smooth,
    names_in,
)
from densiq.models.named.model import Economy
from densiq.models.piecewise import Piecewise
from densiq.valuation import averaging
from densiq.valuation.claim import Claim
from densiq.valuation.products import MAX_EXPIRY, Product, checked_fixings, read


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Average(Product):
    """On the mean of the underlying at `fixings`, or else over all times from `start` to expiry.

    `past_fixings` are the values of those that are over, and count as much as any to come. A continuous
    average that has begun has a negative `start`, and `past_average` is its mean so far.
    """

    underlying: str | None = None
    fixings: ArrayLike | None = None
    start: float = 0.0
    past_fixings: ArrayLike | None = None
    past_average: float | None = None

    def claim_on(self, economy: Economy, scale: float) -> Claim:
        claim = Product.claim_on(self, economy, scale)
        return claim._replace(fixed=self._past()[0]) if claim.positive else claim

    def observe(self, economy: Economy) -> Economy:
        diffusion, (underlying,), positive = self.averaged(economy)
        _, share = self._past()
        if self.fixings is None:
            diffusion, mean = averaging.continuous(diffusion, underlying, max(self.start, 0), self.expiry)
        elif share:
            diffusion, mean = averaging.discrete(
                diffusion, underlying, checked_fixings(self.fixings, self.expiry)
            )
        else:
            mean = ZERO
        return self.with_past(Economy(diffusion, (mean,), positive), underlying)

    def averaged(self, economy: Economy) -> Economy:
        """The economy whose one asset is what is averaged."""
        found = read(economy, "underlying", self.underlying)
        parameters, (underlying,) = found.diffusion.parameters, found.assets
        if self.fixings is None:
            if not is_smooth(underlying):
                rule = (
                    f"must be smooth to be averaged continuously, got {self.underlying!r:.60}; give fixings"
                )
                raise InputError("underlying", rule)
        elif any(isinstance(parameters.get(name), Piecewise) for name in names_in(underlying)):
            raise InputError("underlying", "must not jump with a piecewise parameter when it has fixings")
        return found

    def with_past(self, coming: Economy, underlying: Formula) -> Economy:
        """What the options are on, from the mean of the `underlying` that is still to come."""
        fixed, share = self._past()
        return coming._replace(assets=(fixed + share * coming.assets[0],))

    def _past(self) -> tuple[float, float]:
        """The part of the average that is fixed, and the weight of what is to come."""
        if self.fixings is None:
            return self._past_of_continuous()
        for field, given in (("start", self.start or None), ("past_average", self.past_average)):
            if given is not None:
                raise InputError(field, f"is for a continuous average, got {given} beside fixings")
        past = checks.vector("past_fixings", () if self.past_fixings is None else self.past_fixings)
        if not len(past):
            return 0.0, 1.0
        coming = len(checks.vector("fixings", self.fixings))
        return float(past.sum()) / (len(past) + coming), coming / (len(past) + coming)

    def _past_of_continuous(self) -> tuple[float, float]:
        if self.past_fixings is not None:
            raise InputError("past_fixings", "need fixings beside them; send an empty list if none is left")
        if self.past_average is None:
            if not 0 <= self.start < self.expiry:
                rule = f"must be at least 0 and before the expiry, or have a past_average, got {self.start}"
                raise InputError("start", rule)
            return 0.0, 1.0
        checks.finite("past_average", self.past_average)
        if not -MAX_EXPIRY <= self.start < 0:
            raise InputError("start", f"must be negative beside a past_average, got {self.start}")
        share = self.expiry / (self.expiry - self.start)
        return (1 - share) * self.past_average, share


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class AverageStrike(Average):
    """On the underlying at expiry less its average. The usual contract has the strike 0."""

    strikes: ArrayLike = (0.0,)

    def with_past(self, coming: Economy, underlying: Formula) -> Economy:
        (average,) = Average.with_past(self, coming, underlying).assets
        return Economy(coming.diffusion, (underlying - average,), positive=False)
