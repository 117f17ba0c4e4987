"""Market quotes for one expiry, and the prices that a law must match to honour them."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from densiq.base import checks
from densiq.base.arrays import Bools, Floats, Ints
from densiq.base.errors import InputError, Notice
from densiq.base.jit import compiled
from densiq.calibration import screening
from densiq.calibration.screening import BLACK_VOL, NORMAL_VOL
from densiq.calibration.terms import Terms, price_of, vega_of

# In the order of the codes that kernels know them by.
_KINDS = ("normal_vol", "black_vol", "price")


class Columns(NamedTuple):
    """Checked quotes as kernels take them. `signs` is 1 for a call and -1 for a put."""

    kind: int
    strikes: Floats
    values: Floats
    signs: Floats
    weights: Floats


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Targets:
    """The usable quotes, sorted by strike, as undiscounted out-of-the-money prices.

    `index` is each one's position as sent. A price from `low` to `high` reprices the quote.
    `scale` is vega times vol: a price change over it is a relative change of vol.
    """

    index: Ints
    strikes: Floats
    mid: Floats
    low: Floats
    high: Floats
    scale: Floats
    weights: Floats
    warnings: tuple[Notice, ...]

    def only(self, kept: Bools) -> "Targets":
        if kept.all():
            return self
        columns = ("index", "strikes", "mid", "low", "high", "scale", "weights")
        return replace(self, **{name: getattr(self, name)[kept] for name in columns})


class QuoteNoise(NamedTuple):
    """What is estimated of a smile's quotes, and is held when one of them is bumped.

    rounding: the deviation that the last digit leaves, in the quotes' units.
    level: that of the other noise, as a share of the vol.
    outliers: the positions of the quotes that are set aside, as sent.
    """

    rounding: float
    level: float
    outliers: Ints


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Quotes:
    """Vols or discounted prices, in any order. Black vols are those of the shifted forward.

    `bid` and `ask` are in the units of `values`. A weight of 0 leaves a quote out. `tolerance` is the
    relative error in vol within which a quote without bid or ask counts as repriced. Left out, the quotes
    are fitted within their own noise, and outliers are set aside.
    """

    type: Literal["normal_vol", "black_vol", "price"]
    strikes: ArrayLike
    values: ArrayLike
    option_types: Sequence[str] | None = None
    bid: ArrayLike | None = None
    ask: ArrayLike | None = None
    weights: ArrayLike | None = None
    match_atm: bool = False
    tolerance: float | None = None
    _noise: QuoteNoise | None = field(default=None, repr=False)  # if given, it is not estimated
    columns: Columns = field(init=False, repr=False)

    def __post_init__(self) -> None:
        checks.one_of("type", self.type, _KINDS)
        if self.tolerance is not None:
            checks.between("tolerance", self.tolerance, 0, 1)
        strikes, values, ones = self._keep_strikes_and_values()
        weights = ones if self.weights is None else self._keep_column("weights", strikes)
        if weights is not ones and not weights.any():
            raise InputError("weights", "must leave at least one quote in, got only zeros")
        if self.bid is not None or self.ask is not None:
            self._keep_spreads(strikes, values, weights)
        signs = ones if self.option_types is None and self.type != "price" else self._signs(strikes)
        object.__setattr__(self, "columns", Columns(_KINDS.index(self.type), strikes, values, signs, weights))

    def _keep_strikes_and_values(self) -> tuple[Floats, Floats, Floats]:
        """Private copies of both, and as many ones. One kernel passes good input; the rest names a fault."""
        try:
            strikes, values = np.array(self.strikes, float), np.array(self.values, float)
            ones = _ones_if_sound(strikes, values) if strikes.ndim == values.ndim == 1 else None
        except (TypeError, ValueError):
            ones = None
        if ones is None:
            strikes = checks.bounded_vector("strikes", self.strikes)
            if not len(strikes):
                raise InputError("strikes", "must hold at least one strike, got none")
            values, ones = self._keep_column("values", strikes), np.ones(len(strikes))
        object.__setattr__(self, "strikes", strikes)
        object.__setattr__(self, "values", values)
        return strikes, values, ones

    def _keep_column(self, name: str, strikes: Floats) -> Floats:
        """Check one non-negative number a strike, and keep a private copy of them."""
        column = checks.bounded_vector(name, getattr(self, name))
        checks.same_length(name, column, "strikes", strikes)
        checks.each(name, column, column >= 0, "must be zero or positive")
        object.__setattr__(self, name, column)
        return column

    def _keep_spreads(self, strikes: Floats, values: Floats, weights: Floats) -> None:
        bid = values if self.bid is None else self._keep_column("bid", strikes)
        ask = values if self.ask is None else self._keep_column("ask", strikes)
        unused = (weights == 0) | (values == 0)
        if self.bid is not None and self.ask is not None:
            checks.each("bid", bid, unused | (bid <= ask), "must not exceed its ask (the quote is crossed)")
        inside = (bid <= values) & (values <= ask)
        checks.each("values", values, unused | inside, "must lie between its bid and ask")

    def _signs(self, strikes: Floats) -> Floats:
        if self.option_types is None or isinstance(self.option_types, str):
            rule = f"must list 'call' or 'put' for each price, got {self.option_types!r}"
            raise InputError("option_types", rule)
        checks.same_length("option_types", self.option_types, "strikes", strikes)
        for index, option_type in enumerate(self.option_types):
            checks.one_of(f"option_types.{index}", option_type, ("call", "put"))
        object.__setattr__(self, "option_types", tuple(self.option_types))
        return np.array([1.0 if option_type == "call" else -1.0 for option_type in self.option_types])

    def without(self, positions: Ints) -> "Quotes":
        """The same quotes, with a weight of 0 at these positions."""
        if not len(positions):
            return self
        weights = self.columns.weights.copy()
        weights[positions] = 0.0
        return replace(self, weights=weights)

    def targets(
        self, *, forward: float, expiry: float, shift: float, discount_factor: float, floored: bool = True
    ) -> Targets:
        """Pass `floored=False` if the forward may fall below -shift, so that prices have no upper bound."""
        kind, strikes, values, signs, weights = self.columns
        # Normal vols are kept even where the floor makes them unattainable: they count as missed.
        floored = floored and kind != NORMAL_VOL and forward + shift > 0
        terms = Terms(float(forward), float(expiry), float(shift), float(discount_factor), bool(floored))
        normal = kind != BLACK_VOL and not terms.floored
        vols, verdicts, _, misscaled = screening.screen(terms, kind, strikes, values, signs, weights, normal)
        if misscaled >= 0:
            raise screening.misscaled_error(values, misscaled)
        mid, low, high, scale = _bands(terms, self.columns, vols, normal, float(self.tolerance or 0.0))
        if self.bid is not None:
            low = _time_values(terms, self.columns._replace(values=np.asarray(self.bid)))
        if self.ask is not None:
            high = _time_values(terms, self.columns._replace(values=np.asarray(self.ask)))
        underflows = np.minimum(mid, scale) < screening.SMALLEST_PRICE
        verdicts[(verdicts == screening.USABLE) & underflows] = screening.UNDERFLOW
        index = np.argsort(strikes, kind="stable")
        index = index[verdicts[index] == screening.USABLE]
        warnings: tuple[Notice, ...] = ()
        if len(index) < len(strikes):
            warnings = screening.left_out(terms, kind, strikes, values, signs, verdicts)
        return Targets(
            index=index,
            strikes=strikes[index],
            mid=mid[index],
            low=low[index],
            high=high[index],
            scale=scale[index],
            weights=weights[index],
            warnings=warnings,
        )


@compiled
def _ones_if_sound(strikes: Floats, values: Floats) -> Floats | None:
    if not 0 < len(strikes) == len(values):
        return None
    for i in range(len(strikes)):
        if not (abs(strikes[i]) <= checks.LARGEST and 0.0 <= values[i] <= checks.LARGEST):
            return None
    return np.ones(len(strikes))


@compiled
def _time_values(terms: Terms, columns: Columns) -> Floats:
    kind, strikes, values, signs, _ = columns
    result = np.empty(len(strikes))
    for i in range(len(strikes)):
        result[i] = screening.quoted_time_value(terms, kind, strikes[i], values[i], signs[i])
    return result


@compiled
def _bands(
    terms: Terms, columns: Columns, vols: Floats, normal: bool, tolerance: float
) -> tuple[Floats, Floats, Floats, Floats]:
    """The mid prices, the prices at vols `tolerance` lower and higher, and vega times vol."""
    mid = _time_values(terms, columns)
    low, high, scale = mid.copy(), mid.copy(), np.empty(len(mid))
    for i, strike in enumerate(columns.strikes):
        scale[i] = vols[i] * vega_of(terms, strike, vols[i], normal)
        if tolerance > 0.0:
            low[i] = min(mid[i], price_of(terms, strike, vols[i] * (1.0 - tolerance), normal))
            high[i] = max(mid[i], price_of(terms, strike, vols[i] * (1.0 + tolerance), normal))
    return mid, low, high, scale
