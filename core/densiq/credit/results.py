"""What is asked of an engine, and what it gives back."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from densiq.base.arrays import Floats
from densiq.base.errors import Notice
from densiq.credit.collateral import Funding
from densiq.credit.curves import HazardCurve
from densiq.credit.exposure import Exposure
from densiq.credit.swap_rates import Reset

EngineName = Literal["swaption_formula", "expansion", "monte_carlo"]


@dataclass(frozen=True, slots=True, kw_only=True)
class Question:
    """The last three say what must be given: shares, the exposure at `quantile`, and `with_curve`."""

    funding: Funding | None
    quantile: float
    running_coupon: bool
    shares: bool
    potential: bool
    sensitivities: bool


@dataclass(frozen=True, slots=True, kw_only=True)
class Charges:
    cva: float
    dva: float
    fva: float


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Shares:
    """One entry for each trade, new trades last. Each array sums to its adjustment."""

    cva: Floats
    dva: Floats
    fva: Floats


@dataclass(frozen=True, slots=True, kw_only=True)
class Increment(Charges):
    """The adjustments with the new trades, less those without them."""

    error_estimate: Charges


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class BookValuation:
    """`with_curve(party, curve)` is the CVA (party 0) or DVA (party 1) after a small move of that curve."""

    method: EngineName
    charges: Charges
    errors: Charges
    exposure: Exposure
    with_curve: Callable[[int, HazardCurve], float]
    shares: Shares | None = None
    increment: Increment | None = None
    paths: int | None = None
    swap_rates: tuple[Reset, ...] = ()
    warnings: tuple[Notice, ...] = ()
