"""What moves a price at a stroke, and so is no part of its diffusion: jumps and cash dividends."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaln, xlogy

from densiq.base import checks
from densiq.base.arrays import Floats
from densiq.base.errors import InputError
from densiq.fourier.inversion import Complexes, Transform
from densiq.models.named.model import Model

MAX_DIVIDENDS = 1000
# A thousand jumps a year are a diffusion, and a mean or vol past these is in percent.
MAX_INTENSITY, MAX_MEAN, MAX_VOL = 1000.0, 5.0, 2.0
# In years: dates this close differ by rounding.
SAME_DATE = 1e-9
# Counts within this many deviations of a Poisson mean, and as many more, leave out under 1e-15.
_COUNT_REACH = 10
# Each count costs an integral. This is of the mean count, plain or weighted by the jumps' factor.
_MOST_EXPECTED = 4000


class JumpMixture(NamedTuple):
    """The jumps' factor by their number: its chance, and the mean and deviation of the factor's logarithm."""

    chances: Floats
    means: Floats
    deviations: Floats


@dataclass(frozen=True, slots=True, kw_only=True)
class Jumps:
    """`intensity` times a year on average, the price is multiplied by exp(mean + vol N), with N normal.

    The price is the diffusion times the product of the jumps, compensated so that the forward stays.
    """

    intensity: float
    mean: float
    vol: float

    def __post_init__(self) -> None:
        checks.between("intensity", self.intensity, 0, MAX_INTENSITY)
        checks.between("mean", self.mean, -MAX_MEAN, MAX_MEAN)
        checks.between("vol", self.vol, 0, MAX_VOL)

    @property
    def growth(self) -> float:
        """The logarithm of one jump's mean factor."""
        return self.mean + self.vol**2 / 2

    @property
    def compensator(self) -> float:
        """What the drift gives up."""
        return self.intensity * math.expm1(self.growth)

    def deviation(self, expiry: float) -> float:
        """Of the factor's logarithm."""
        return math.sqrt(self.intensity * expiry) * math.hypot(self.mean, self.vol)

    def exponent(self, u: Floats, expiry: float) -> Complexes:
        """As `Transform.exponent`."""
        power = 0.5 + 1j * u
        each = np.expm1(power * self.mean + (power * self.vol) ** 2 / 2)
        return np.asarray(expiry * (self.intensity * each - power * self.compensator))

    def mixture(self, expiry: float) -> JumpMixture:
        """Over the counts that carry the mass, and those that carry the mean."""
        expected = self.intensity * expiry
        fewest, most = sorted((expected, expected * math.exp(self.growth)))
        if most > _MOST_EXPECTED:
            rule = (
                f"must number at most {_MOST_EXPECTED} by the expiry, each weighted by its size, got {most:g}"
            )
            raise InputError("model.jumps", rule)
        counts = np.arange(
            max(math.floor(fewest - _COUNT_REACH * math.sqrt(fewest)), 0),
            math.ceil(most + _COUNT_REACH * (math.sqrt(most) + 1)),
        )
        return JumpMixture(
            chances=np.exp(xlogy(counts, expected) - expected - gammaln(counts + 1)),
            means=counts * self.mean - self.compensator * expiry,
            deviations=np.sqrt(counts) * self.vol,
        )


@dataclass(frozen=True, slots=True, init=False, eq=False)
class CashDividends:
    """The spot drops by each amount at its time. A spot that cannot be negative pays no more than it has."""

    times: Floats
    amounts: Floats

    def __init__(self, *, times: ArrayLike, amounts: ArrayLike) -> None:
        object.__setattr__(self, "times", checks.vector("times", times))
        object.__setattr__(self, "amounts", checks.vector("amounts", amounts))
        if len(self.times) > MAX_DIVIDENDS:
            raise InputError("times", f"must hold at most {MAX_DIVIDENDS} dates, got {len(self.times)}")
        checks.same_length("amounts", self.amounts, "times", self.times)
        checks.each("times", self.times, self.times > 0, "must be positive, since the spot is ex-dividend")
        checks.increasing("times", self.times)
        checks.each("amounts", self.amounts, self.amounts >= 0, "must be zero or positive")


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class ShockedModel(Model):
    """A named model that may have shocks. Its `economy` refuses them, so that nothing can overlook one.

    What honours them takes the diffusion from `diffusive()`. With several assets each field is a list,
    where None stands for an asset without any. Assets jump independently.
    """

    jumps: Jumps | Sequence[Jumps | None] | None = None
    cash_dividends: CashDividends | Sequence[CashDividends | None] | None = None

    def __post_init__(self) -> None:
        for field, kind in (("jumps", Jumps), ("cash_dividends", CashDividends)):
            if (given := getattr(self, field)) is None:
                continue
            assets, listed = np.size(getattr(self, self.spot_field)), isinstance(given, list | tuple)
            for each in given if listed else [given]:
                if not isinstance(each, kind | None):
                    raise InputError(field, f"must be {kind.__name__} of densiq.valuation, got {each!r:.60}")
            if assets == 1 and listed:
                raise InputError(
                    field, f"must not be a list in a model of one asset, got one of {len(given)}"
                )
            if assets > 1 and (count := len(given) if listed else 1) != assets:
                raise InputError(
                    field, f"must be a list with an entry for each of the {assets} assets, got {count}"
                )

    def diffusive(self) -> Self:
        return replace(self, jumps=None, cash_dividends=None)

    def until(self, expiry: float) -> Self:
        """Without the shocks that cannot move the price by `expiry`. A dividend on that date counts."""
        if self.jumps is None and self.cash_dividends is None:
            return self
        jumps, dividends = zip(*(_until(expiry, *shocks) for shocks in shocks_by_asset(self)), strict=True)
        if len(jumps) == 1:
            return replace(self, jumps=jumps[0], cash_dividends=dividends[0])
        return replace(
            self, jumps=jumps if any(jumps) else None, cash_dividends=dividends if any(dividends) else None
        )

    def refuse_shocks(self) -> None:
        for field in ("jumps", "cash_dividends"):
            if getattr(self, field) is not None:
                rule = (
                    "must be left out here: only valuations honour them, and early exercise and barriers "
                    "only on a model's one asset"
                )
                raise InputError(field, rule)

    def shocked(self, diffusion: Transform, expiry: float) -> Transform | None:
        """The diffusion's law joined with the jumps'. No transform survives a cash dividend."""
        jumps, dividends = shocks_of(self)
        if dividends is not None:
            return None
        if jumps is None:
            return diffusion
        return Transform(diffusion.forward, lambda u: diffusion.exponent(u) + jumps.exponent(u, expiry))


def shocks_of(model: Model) -> tuple[Jumps | None, CashDividends | None]:
    """Of a lone asset. Those of several stay in `diffusion_of` the model, whose `economy` refuses them."""
    first, *others = shocks_by_asset(model)
    return (None, None) if others else first


def shocks_by_asset(model: Model) -> list[tuple[Jumps | None, CashDividends | None]]:
    """One entry stands for all the assets of a model that has none."""
    if not isinstance(model, ShockedModel):
        return [(None, None)]
    jumps = model.jumps if isinstance(model.jumps, Sequence) else [model.jumps]
    paid = model.cash_dividends if isinstance(model.cash_dividends, Sequence) else [model.cash_dividends]
    return list(zip_longest(jumps, paid))


def _until(
    expiry: float, jumps: Jumps | None, dividends: CashDividends | None
) -> tuple[Jumps | None, CashDividends | None]:
    if jumps and not jumps.deviation(expiry):
        jumps = None
    if dividends:
        paid = (dividends.times <= expiry + SAME_DATE) & (dividends.amounts > 0)
        dividends = (
            CashDividends(times=dividends.times[paid], amounts=dividends.amounts[paid])
            if paid.any()
            else None
        )
    return jumps, dividends


def diffusion_of(model: Model) -> Model:
    return model.diffusive() if isinstance(model, ShockedModel) and any(shocks_of(model)) else model
