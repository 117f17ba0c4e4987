"""The factors that a model names: which of them a netting set has, and their matrix of correlations."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from densiq.base.arrays import Floats
from densiq.base.errors import InputError, Notice
from densiq.credit.assets import COUNTERPARTY, OWN
from densiq.credit.dated.book import DatedBook
from densiq.credit.dated.terms import CrossAssetModel, HazardDynamics
from densiq.credit.netting_set import check_definite
from densiq.market.market import Market

_MOST_LISTED = 8


class ModelFactor(NamedTuple):
    """A part of the model, and a name in it. An exchange rate goes by its other currency."""

    part: str
    name: str


class NamedFactors:
    """A name that the market lacks is refused. One that only the set lacks is left out with a warning."""

    def __init__(self, book: DatedBook, model: CrossAssetModel, parties: tuple[str, str | None]) -> None:
        self._market, self._base, self._model = book.market, book.currency, model
        self._currencies = _currencies(book.market) | {*book.currencies}
        self._roles = {COUNTERPARTY: parties[0], OWN: parties[1] or ""}
        factors = [ModelFactor("rates", currency) for currency in book.currencies]
        for currency, equity in book.underlyings:
            factors.append(ModelFactor("equities", equity) if equity else ModelFactor("fx", currency))
        factors += [ModelFactor("credit", name) for name in self._roles.values()]
        self._count = len(factors)
        self._rows = {factor: row for row, factor in enumerate(factors) if factor.name}
        self.warnings: list[Notice] = []
        self._unused = [field for field, factor in self._entries() if factor not in self._rows]
        self.correlation = self._correlation()
        self.hazard_vols = {name: self._hazard_vol(name) for name in parties if name}
        if self._unused:
            more = len(self._unused) - _MOST_LISTED
            listed = ", ".join(self._unused[:_MOST_LISTED]) + (f" and {more} more" if more > 0 else "")
            detail = f"No trade or party of this set moves with {listed}, which it leaves out."
            self.warnings.append(Notice("setting_unused", detail))

    def _entries(self) -> Iterator[tuple[str, ModelFactor]]:
        """Each field of the model that gives a factor's dynamics."""
        for currency in self._model.rates:
            self._check_currency(f"model.rates.{currency}", currency)
            yield f"model.rates.{currency}", ModelFactor("rates", currency)
        for pair in self._model.fx:
            field, first, second = f"model.fx.{pair}", pair[:3], pair[3:]
            self._check_currency(field, first)
            self._check_currency(field, second)
            if self._base in (first, second):
                yield field, ModelFactor("fx", second if first == self._base else first)
            else:
                detail = f"{field} is left out: a cross follows from each currency's pair with {self._base}."
                self.warnings.append(Notice("setting_unused", detail))
        for part in ("equities", "credit"):
            for name in getattr(self._model, part):
                field = f"model.{part}.{name!s:.60}"
                if name not in getattr(self._market, part):
                    raise InputError(field, f"must be a name in market.{part}, got {name!r:.60}")
                yield field, ModelFactor(part, name)

    def _check_currency(self, field: str, currency: str) -> None:
        if currency not in self._currencies:
            known = ", ".join(sorted(self._currencies))
            raise InputError(field, f"must name the market's currencies ({known:.200}), got {currency}")

    def _correlation(self) -> Floats:
        matrix, seen = np.eye(self._count), set[frozenset[ModelFactor]]()
        for at, (pair, value) in enumerate(self._model.correlations.items()):
            field = f"model.correlations.{at}"
            (first, first_sign), (second, second_sign) = (self._factor(field, name) for name in pair)
            if first == second or frozenset((first, second)) in seen:
                rule = "must name two different factors, and no pair twice"
                raise InputError(field, f"{rule}, got {pair!r:.160}")
            if not abs(value) <= 1:
                raise InputError(field, f"must lie between -1 and 1, got {value}")
            seen.add(frozenset((first, second)))
            if first not in self._rows or second not in self._rows:
                self._unused.append(field)
                continue
            row, column = self._rows[first], self._rows[second]
            matrix[row, column] = matrix[column, row] = value * first_sign * second_sign
        check_definite("model.correlations", matrix)
        return matrix

    def _hazard_vol(self, name: str) -> float:
        """A hazard rate keeps its survival curve, so its vol and its correlations act only together."""
        vol = self._model.credit.get(name, HazardDynamics()).hazard_vol
        is_linked = np.count_nonzero(self.correlation[self._rows[ModelFactor("credit", name)]]) > 1
        if bool(vol) == is_linked:
            return vol
        lacking = "a correlation in model.correlations" if vol else "a hazard_vol in model.credit"
        detail = f"The hazard rate of {name:.60} follows its curve: wrong-way risk also needs {lacking}."
        self.warnings.append(Notice("setting_unused", detail))
        return 0.0

    def _factor(self, field: str, name: str) -> tuple[ModelFactor, float]:
        """With -1 for a pair that prices the reporting currency."""
        found = list(self._meanings(name))
        if len(found) > 1:
            raise InputError(field, f"must name one factor, got {name!r:.60}, which the market uses for two")
        if found:
            return found[0]
        if name in self._roles:
            return ModelFactor("credit", self._roles[name]), 1.0
        kinds = f"one of the market's currencies, its pair with {self._base}, an equity or a credit name"
        raise InputError(field, f"must name {kinds}, got {name!r:.60}")

    def _meanings(self, name: str) -> Iterator[tuple[ModelFactor, float]]:
        if name in self._currencies:
            yield ModelFactor("rates", name), 1.0
        for other, base, sign in ((name[:3], name[3:], 1.0), (name[3:], name[:3], -1.0)):
            if base == self._base and other in self._currencies - {base}:
                yield ModelFactor("fx", other), sign
        for part in ("equities", "credit"):
            if name in getattr(self._market, part):
                yield ModelFactor(part, name), 1.0


def _currencies(market: Market) -> set[str]:
    """Those in which it has a curve or a spot."""
    indices = market.conventions.fixings.indices
    found = {indices[name].currency for name in market.curves if name in indices}
    return found | {
        *market.discounting,
        *(currency for pair in market.fx for currency in (pair[:3], pair[3:])),
    }
