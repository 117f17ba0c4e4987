"""A day's market: an immutable description, whose parts are solved when first needed."""

import threading
from collections import Counter
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from types import MappingProxyType
from typing import Any, TypeVar

import numpy as np

from densiq.base import checks
from densiq.base.checkpoints import checkpoint
from densiq.base.errors import InputError, within
from densiq.base.presenting import Chart, Presentable, Summary, Table, stacked
from densiq.market.bootstrap import SolvedCurves, solve_curves
from densiq.market.conventions import Conventions
from densiq.market.credit import CreditName, SurvivalCurve
from densiq.market.curves import Gradient, YieldCurve
from densiq.market.dates import DAYS_A_YEAR, DateLike, date_of, day_of
from densiq.market.equations import CurveInput, QuoteEquations
from densiq.market.fixings import Fixings
from densiq.market.fx import FxPair, FxRate, route
from densiq.market.indices import INDICES, RateIndex
from densiq.market.plausible import doubts_of_forwards
from densiq.market.vol_quotes import CapVols, Equity, SwaptionVols

Part = TypeVar("Part")
_WIDEST_CROSS = 1e18
_WAIT_SECONDS = 0.05  # between checkpoints, while another thread solves a part


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Market(Presentable):
    """Curves, fixings, spots, vols and credit on `valuation_date`. Any number of threads may share one.

    A curve named after an index projects it. A currency is discounted on its overnight index, unless
    `discounting` names another curve. `indices` adds to the standard ones.
    """

    _PRINTS_TABLE = False  # printing solves nothing

    valuation_date: DateLike
    curves: Mapping[str, CurveInput] = field(default_factory=dict)
    discounting: Mapping[str, str] = field(default_factory=dict)
    fixings: Mapping[str, Mapping[Any, float]] = field(default_factory=dict)
    indices: Mapping[str, RateIndex] = field(default_factory=dict)
    fx: Mapping[str, FxPair] = field(default_factory=dict)
    swaptions: Mapping[str, SwaptionVols] = field(default_factory=dict)
    caps: Mapping[str, CapVols] = field(default_factory=dict)
    equities: Mapping[str, Equity] = field(default_factory=dict)
    credit: Mapping[str, CreditName] = field(default_factory=dict)
    conventions: Conventions = field(init=False, repr=False)
    _parts: dict[Hashable, Any] = field(init=False, repr=False, default_factory=dict)
    _locks: dict[Hashable, threading.Lock] = field(init=False, repr=False, default_factory=dict)

    def __post_init__(self) -> None:
        self._keep("curves", CurveInput)
        self._keep("discounting", str)
        self._keep("fixings", Mapping)
        self._keep("indices", RateIndex)
        self._keep("fx", FxPair)
        self._keep("swaptions", SwaptionVols)
        self._keep("caps", CapVols)
        self._keep("equities", Equity)
        self._keep("credit", CreditName)
        for name in self.indices.keys() & INDICES.keys():
            raise InputError(f"indices.{name}", "must have a name of its own, got that of a standard index")
        today = day_of("valuation_date", self.valuation_date)
        spots = {pair: quote.spot for pair, quote in self.fx.items()}
        fixings = Fixings(today, {**INDICES, **self.indices}, self.fixings, spots)
        for part in ("swaptions", "caps"):
            for name in getattr(self, part):
                fixings.index(name, f"{part}.{name}")
        object.__setattr__(self, "conventions", Conventions(fixings, self.curves, self.discounting, self.fx))

    def _keep(self, part: str, kind: type) -> None:
        """Check a mapping's entries, and replace it by a copy that cannot change."""
        entries = dict(getattr(self, part))
        for name, entry in entries.items():
            checks.instance(f"{part}.{name}", entry, kind, f"a {kind.__name__}")
        object.__setattr__(self, part, MappingProxyType(entries))

    @property
    def today(self) -> int:
        """The valuation date, as a day."""
        return self.conventions.today

    def years(self, day: int) -> float:
        return (day - self.today) / DAYS_A_YEAR

    def index(self, name: str, field: str = "index") -> RateIndex:
        return self.conventions.fixings.index(name, field)

    def solved(self, key: Hashable, solve: Callable[[], Part]) -> Part:
        """The result of `solve`, which runs once for each `key`. Its refusal is remembered too."""
        if key not in self._parts:
            lock = self._locks.setdefault(key, threading.Lock())
            while not lock.acquire(timeout=_WAIT_SECONDS):
                checkpoint()
            try:
                if key not in self._parts:
                    self._parts[key] = solve()
            except InputError as error:
                self._parts[key] = InputError(error.field, error.rule)
            finally:
                lock.release()
        part: Part = self._parts[key]
        if isinstance(part, InputError):
            raise InputError(part.field, part.rule)
        return part

    def curve(self, name: str) -> YieldCurve:
        """A refusal names a field of the market."""
        checks.one_of("curve", name, self.curves)
        return self.solved(("curve", name), lambda: self._curve(name))

    def projection_curve(self, index: str, field: str = "index") -> YieldCurve:
        """A refusal names `field`, as what needs the curve."""
        return self._needed(self.conventions.projection(index, field), field)

    def discount_curve(self, currency: str, field: str = "currency") -> YieldCurve:
        """A refusal names `field`, as what needs the curve."""
        return self._needed(self.conventions.discounting(currency, field), field)

    def equity(self, name: str, field: str = "equity") -> Equity:
        if name not in self.equities:
            raise InputError(field, f"needs the equity {name!r:.60}, which market.equities lacks")
        return self.equities[name]

    def fx_rate(self, source: str, target: str, field: str = "currency") -> FxRate:
        """The worth in `target` of one `source` on the valuation date, through crosses if need be."""
        if source == target:
            return FxRate(1.0, Gradient())
        # Only rates that exist are kept, so that requests cannot fill a shared market with refusals.
        steps = route(self.fx, source, target)
        if steps is None:
            raise InputError(field, f"needs the spot of {source}{target} or a cross, which market.fx lacks")
        try:
            return self.solved(("fx_rate", source, target), lambda: self._fx_rate(steps))
        except InputError as error:
            raise InputError(field, error.rule) from None

    def survival_curve(self, name: str) -> SurvivalCurve:
        """A refusal names a field of the market."""
        checks.one_of("credit", name, self.credit)
        given = self.credit[name]

        def solve() -> SurvivalCurve:
            if given.cds is None:
                return SurvivalCurve(self.today, np.empty(0, np.int64), np.array([given.hazard_rate], float))
            curve = self.discount_curve(str(given.currency), f"credit.{name}.currency")
            with within("credit", name, "cds"):
                return given.cds.bootstrap(self.today, given.recovery, curve)

        return self.solved(("credit", name), solve)

    def needs(self, name: str) -> set[str]:
        """The curves on which a curve rests, directly or not, and itself."""
        found = [name]
        for each in found:
            if self.curves[each].quotes:
                found += [other for other in self._equations(each).reach if other not in found]
        return set(found)

    def solved_with(self, name: str) -> SolvedCurves:
        """A quoted curve, and any that both need it and are needed by it."""
        needed = self.needs(name)
        group = sorted(other for other in needed if name in self.needs(other))

        def solve() -> SolvedCurves:
            others = {other: self.curve(other) for other in sorted(needed.difference(group))}
            return solve_curves([self._equations(each) for each in group], others, self.today)

        return self.solved(("curves", *group), solve)

    def _fx_rate(self, steps: list[tuple[str, int]]) -> FxRate:
        rate, gradient = 1.0, Gradient()
        # The powers of discount factors. Those of a currency that is only crossed mostly cancel.
        powers = Counter[tuple[str, int]]()
        for pair, power in steps:
            rate *= self.fx[pair].spot ** power
            gradient.spots[pair] = power
            try:
                day = self.conventions.settlement(pair).spot(self.today)
            except InputError as error:
                raise InputError("currency", f"needs the spot of {pair}, but market.{error}") from None
            powers[pair[:3], day] -= power
            powers[pair[3:], day] += power
        for (currency, day), power in powers.items():
            if power and day > self.today:
                curve = self.discount_curve(currency)
                rate *= curve.discount(day) ** power
                gradient.add_discounts(curve.name, day, power)
        if not 1 / _WIDEST_CROSS < rate < _WIDEST_CROSS:
            raise InputError(
                "currency", f"needs an FX cross of a sensible size, but market.fx gives {rate:g}"
            )
        return FxRate(rate, gradient)

    def _curve(self, name: str) -> YieldCurve:
        if self.curves[name].quotes:
            return self.solved_with(name).curves[name]
        with within("curves", name):
            curve = self.curves[name].given_curve(name, self.today)
        return replace(curve, warnings=doubts_of_forwards(curve))

    def _equations(self, name: str) -> QuoteEquations:
        def state() -> QuoteEquations:
            with within("curves", name):
                return QuoteEquations(name, self.curves[name], self.conventions)

        return self.solved(("equations", name), state)

    def _needed(self, name: str, field: str) -> YieldCurve:
        try:
            return self.curve(name)
        except InputError as error:
            raise InputError(field, f"needs the curve {name}, but market.{error}") from None

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy is made from the description, and solves its own parts."""
        return partial(Market, valuation_date=self.valuation_date, **self._described()), ()

    def _described(self) -> dict[str, Any]:
        parts = {name: part for name, part in vars(self).items() if isinstance(part, MappingProxyType)}
        return {name: dict(part) for name, part in parts.items() if part}

    def _summary(self) -> Summary:
        names = {name: list(part) for name, part in self._described().items()}
        return {"valuation_date": date_of(self.today), **names}

    def _table(self) -> Table:
        columns = ("curve", "dates", "discount_factors", "zero_rates")
        return stacked(map(self._pillars, self.curves), columns)

    def _pillars(self, name: str) -> Table:
        curve = self.curve(name)
        return {
            "curve": name,
            "dates": curve.days[1:].astype("datetime64[D]"),
            "discount_factors": np.exp(curve.logs[1:]),
            "zero_rates": curve.zero_rates(),
        }

    def _chart(self) -> Chart:
        return Chart(self._table(), "dates", ("zero_rates",), by="curve")
