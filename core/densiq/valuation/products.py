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
    Formula,
    as_formula,
    dot,
    maximum,
    minimum,
    symbol,
)
from densiq.formulas.parser import parse
from densiq.fourier.inversion import Transform
from densiq.models.named import tenor
from densiq.models.named.cross_currency import CrossCurrencyLibor
from densiq.models.named.model import Economy, Model
from densiq.models.named.sabr_libor import SabrLibor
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


def checked_fixings(given: ArrayLike, expiry: float) -> Floats:
    fixings = checks.vector("fixings", given)
    if not 1 <= len(fixings) <= MAX_FIXINGS:
        raise InputError("fixings", f"must hold from 1 to {MAX_FIXINGS} dates, got {len(fixings)}")
    checks.each("fixings", fixings, (fixings >= 0) & (fixings <= expiry), "must lie from 0 to the expiry")
    checks.increasing("fixings", fixings)
    return fixings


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
