"""Calls and puts on something that is observed at expiry. Each product turns a model into a `Claim`.

An underlying is a formula in the model's states and parameters. Left out, it is the model's one asset.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
from numpy.typing import ArrayLike

from densiq.base import checks
from densiq.base.arrays import Floats
from densiq.base.checkpoints import checkpoint
from densiq.base.errors import InputError, within
from densiq.formulas.formula import (
    ZERO,
    Formula,
    as_formula,
    dot,
    is_smooth,
    maximum,
    minimum,
    names_in,
    symbol,
)
from densiq.formulas.parser import parse
from densiq.fourier.inversion import Transform
from densiq.models.named import tenor
from densiq.models.named.cross_currency import CrossCurrencyLibor
from densiq.models.named.model import Economy, Model
from densiq.models.named.sabr_libor import SabrLibor
from densiq.models.piecewise import Piecewise
from densiq.valuation import averaging
from densiq.valuation.claim import Claim

MAX_EXPIRY, MAX_FIXINGS = 150.0, 5000
MAX_DISCOUNTING = 50.0  # of rate times expiry: more is a rate in percent
_SAME_DATE = 1e-9  # in years: times this close differ by rounding


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Product:
    expiry: float
    strikes: ArrayLike

    def __post_init__(self) -> None:
        checks.positive("expiry", self.expiry)
        checks.between("expiry", self.expiry, 0, MAX_EXPIRY)
        object.__setattr__(self, "strikes", checks.vector("strikes", self.strikes))

    def claim(self, model: Model, rate: float) -> Claim:
        return self.claim_on(self.economy(model, rate), math.exp(-rate * self.expiry))

    def transform(self, model: Model, rate: float) -> Transform | None:
        """The underlying's law, if a characteristic function gives it. No diffusion is built for that."""
        return None

    def check_rate(self, rate: float) -> None:
        checks.between("rate", rate, -MAX_DISCOUNTING / self.expiry, MAX_DISCOUNTING / self.expiry)

    def economy(self, model: Model, rate: float) -> Economy:
        """Errors name their field under `model` or `product`."""
        self.check_rate(rate)
        with within("model"):
            economy = model.economy(float(rate))
        with within("product"):
            return self.observe(economy)

    def observe(self, economy: Economy) -> Economy:
        """The economy whose one asset is this product's underlying."""
        raise NotImplementedError

    def claim_on(self, economy: Economy, scale: float) -> Claim:
        return Claim(
            diffusion=economy.diffusion,
            underlying=economy.assets[0],
            expiry=float(self.expiry),
            scale=scale,
            positive=economy.positive,
        )


def is_lone_asset(underlying: str | None) -> bool:
    """In a named model of one asset."""
    return underlying is None or underlying == "S"


def read(economy: Economy, field: str, text: str | None) -> Economy:
    """The economy whose one asset is the formula `text`."""
    if text is None:
        if len(economy.assets) > 1:
            raise InputError(field, f"is required, since the model has {len(economy.assets)} assets")
        return economy
    checkpoint()
    diffusion = economy.diffusion
    names = {name: symbol(name) for name in (*diffusion.state, *diffusion.parameters)}
    formula = parse(text, field=field, names=names, kinks=True)
    return Economy(diffusion, (formula,), economy.positive and formula in economy.assets)


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class European(Product):
    underlying: str | None = None

    def transform(self, model: Model, rate: float) -> Transform | None:
        if not is_lone_asset(self.underlying):
            return None
        self.check_rate(rate)
        with within("model"):
            return model.transform(float(rate), float(self.expiry))

    def observe(self, economy: Economy) -> Economy:
        return read(economy, "underlying", self.underlying)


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


def checked_fixings(given: ArrayLike, expiry: float) -> Floats:
    fixings = checks.vector("fixings", given)
    if not 1 <= len(fixings) <= MAX_FIXINGS:
        raise InputError("fixings", f"must hold from 1 to {MAX_FIXINGS} dates, got {len(fixings)}")
    checks.each("fixings", fixings, (fixings >= 0) & (fixings <= expiry), "must lie from 0 to the expiry")
    checks.increasing("fixings", fixings)
    return fixings


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class AverageStrike(Average):
    """On the underlying at expiry less its average. The usual contract has the strike 0."""

    strikes: ArrayLike = (0.0,)

    def with_past(self, coming: Economy, underlying: Formula) -> Economy:
        (average,) = Average.with_past(self, coming, underlying).assets
        return Economy(coming.diffusion, (underlying - average,), positive=False)


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class _OnSeveral(Product):
    underlyings: Sequence[str] | None = None

    def _assets(self, economy: Economy) -> tuple[list[Formula], bool]:
        if self.underlyings is None:
            return list(economy.assets), economy.positive
        if not self.underlyings:
            raise InputError("underlyings", "must hold at least one formula, got none")
        found = [read(economy, f"underlyings.{index}", text) for index, text in enumerate(self.underlyings)]
        return [each.assets[0] for each in found], all(each.positive for each in found)


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Basket(_OnSeveral):
    """On a weighted sum of the underlyings, by default the model's assets, each with weight 1."""

    weights: ArrayLike | None = None

    def observe(self, economy: Economy) -> Economy:
        assets, positive = self._assets(economy)
        weights = np.ones(len(assets)) if self.weights is None else checks.vector("weights", self.weights)
        checks.same_length("weights", weights, "underlyings", assets)
        total = dot(zip(map(as_formula, weights.tolist()), assets, strict=True))
        return Economy(economy.diffusion, (total,), positive and bool((weights >= 0).all()))


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Spread(_OnSeveral):
    """On the first of two underlyings less the second."""

    def observe(self, economy: Economy) -> Economy:
        assets, _ = self._assets(economy)
        if len(assets) != 2:
            raise InputError("underlyings", f"must be two for a spread, got {len(assets)}")
        return Economy(economy.diffusion, (assets[0] - assets[1],), positive=False)


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class BestOf(_OnSeveral):
    def observe(self, economy: Economy) -> Economy:
        assets, positive = self._assets(economy)
        return Economy(economy.diffusion, (reduce(maximum, assets),), positive)


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class WorstOf(_OnSeveral):
    def observe(self, economy: Economy) -> Economy:
        assets, positive = self._assets(economy)
        return Economy(economy.diffusion, (reduce(minimum, assets),), positive)


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Swaption(Product):
    """Payers are the calls, and receivers the puts, for a notional of 1.

    The swap runs between two of the model's times: by default from the first on or after expiry to the last.
    """

    start: float | None = None
    end: float | None = None

    def claim(self, model: Model, rate: float) -> Claim:
        if not isinstance(model, SabrLibor):
            raise InputError("model.type", "must be 'sabr_libor' for a swaption")
        dates = _dates(model, rate)
        first, stop = int(dates.searchsorted(self.expiry - _SAME_DATE)), len(dates) - 1
        if self.start is not None:
            first = tenor.position("product.start", dates, self.start)
        if self.end is not None:
            stop = tenor.position("product.end", dates, self.end)
        if first >= stop or dates[first] < self.expiry - _SAME_DATE:
            rule = f"must not be after the swap's start, which must be before its end, got {self.expiry}"
            raise InputError("product.expiry", rule)
        with within("model"):
            return self.claim_on(*model.swap(first, stop))


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class FxOption(Product):
    """On one unit of the foreign currency, in the domestic one. The expiry is one of the model's times."""

    def claim(self, model: Model, rate: float) -> Claim:
        if not isinstance(model, CrossCurrencyLibor):
            raise InputError("model.type", "must be 'cross_currency_libor' for an fx_option")
        stop = tenor.position("product.expiry", _dates(model, rate), self.expiry)
        with within("model"):
            return self.claim_on(*model.forward(stop))


def _dates(model: SabrLibor | CrossCurrencyLibor, rate: float) -> Floats:
    if rate:
        raise InputError(
            "rate", f"must be 0 or left out, since this model discounts on its own curve, got {rate}"
        )
    with within("model"):
        return tenor.checked(model.times)
