"""The economy of a dated book: what the model gives, and the rest from the market's vols."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from densiq.base.arrays import Floats
from densiq.base.errors import InputError, Notice
from densiq.credit.dated.book import DatedBook
from densiq.credit.dated.factors import NamedFactors
from densiq.credit.dated.knots import RepricedQuote
from densiq.credit.dated.price_fit import FittedPrice, fit_price
from densiq.credit.dated.rate_fit import FittedRate, fit_rate, quoted_indices
from densiq.credit.dated.terms import CrossAssetModel, RateDynamics
from densiq.credit.doubts import tail_notices
from densiq.credit.paths.problem import MarginRules, RiskFactors
from densiq.market.dates import DAYS_A_YEAR
from densiq.rates.short_rate import ShortRate, StepVol

# As a share of a vol or a value: about the spread of a liquid option.
NOTABLE_MISS = 0.02


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class FactorVols:
    """`vols[i]` holds up to `times[i]`, and the last for ever. Only rates have the last two fields."""

    calibrated: bool
    times: Floats
    vols: Floats
    mean_reversion: float | None = None
    scales: Floats | None = None


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class ModelReport:
    """The parameters that were simulated, and the options that any were fitted to."""

    rates: dict[str, FactorVols]
    fx: dict[str, FactorVols]
    equities: dict[str, FactorVols]
    quotes: list[RepricedQuote]


class FittedEconomy:
    def __init__(
        self,
        book: DatedBook,
        model: CrossAssetModel,
        parties: tuple[str, str | None],
        margin: MarginRules | None,
    ) -> None:
        self._book, self._model, positions = book, model, book.positions
        self.threshold = max(margin.threshold, margin.own_threshold) if margin else math.inf
        named = NamedFactors(book, model, parties)
        correlation, self.warnings = named.correlation, named.warnings
        self.hazard_vols = named.hazard_vols
        self.report = ModelReport(rates={}, fx={}, equities={}, quotes=[])
        self.rate_fits: dict[int, FittedRate] = {}
        self.price_fits: dict[int, FittedPrice] = {}
        self._ends = positions.ends.copy()
        homes = np.array([book.currencies.index(each.currency) for each in book.underlyings])
        np.maximum.at(self._ends, homes[positions.exchanges.prices], positions.exchanges.until[:, None])
        self._ends[0] = self._ends.max()  # every exchange rate's forward rests on the reporting currency
        rates = [self._short_rate(at, currency) for at, currency in enumerate(book.currencies)]
        vols = [self._price_vol(price, rates, correlation) for price in range(1, len(book.underlyings))]
        self.economy = RiskFactors(
            rates=rates,
            vols=[StepVol.flat(0.0), *vols],
            currencies=homes,
            correlation=correlation,
            discounts=self._discounts,
        )
        self._note_misses()

    def _discounts(self, times: Floats) -> Floats:
        """Between whole days the curve is log-linear."""
        market, days = self._book.market, np.arange(math.ceil(times.max() * DAYS_A_YEAR) + 1)
        logs = market.discount_curve(self._book.currency).log_discounts(market.today + days)
        return np.asarray(np.exp(np.interp(times * DAYS_A_YEAR, days, logs)))

    def _short_rate(self, at: int, currency: str) -> ShortRate:
        book, given = self._book, self._model.rates.get(currency, RateDynamics())
        market, field = book.market, f"model.rates.{currency}.vol"
        is_quoted = any(quoted_indices(market, currency, part) for part in ("swaptions", "caps"))
        calibrated = given.vol is None and is_quoted
        if calibrated:
            with _needed_by(field):
                self.rate_fits[at] = fit_rate(
                    book,
                    currency,
                    reversion=given.mean_reversion,
                    last=market.today + round(self._ends[at] * DAYS_A_YEAR),
                    threshold=self.threshold / book.rate(currency),
                )
            model, quotes, warnings, _ = self.rate_fits[at]
            self.report.quotes.extend(quotes)
            self.warnings += warnings
        else:
            if given.vol is None and self._rests_on_rates(at):
                raise InputError(
                    field, f"is required, since the market has no swaptions or caps in {currency}"
                )
            if given.vol is None and self._ends[at]:
                detail = f"{currency} rates follow today's curve. Give {field}, or swaptions, to move them."
                self.warnings.append(Notice("rates_on_curve", detail))
            model = ShortRate.flat(reversion=given.mean_reversion, vol=given.vol or 0.0)
        self.report.rates[currency] = FactorVols(
            calibrated=calibrated,
            times=model.vol.times,
            vols=model.vol.vols,
            mean_reversion=model.reversion,
            scales=model.scales,
        )
        return model

    def _rests_on_rates(self, currency: int) -> bool:
        """Whether some trade has no risk but this currency's rates."""
        positions = self._book.positions
        trades, flows = positions.linear[currency]
        others = [each.trade for at, each in enumerate(positions.linear) if at != currency]
        elsewhere = np.concatenate([positions.deliveries.trade, *others])
        has_swaps = not np.isin(trades[flows.lent != 0], elsewhere).all()
        return has_swaps or any(each.currency == currency for each in positions.rate_options)

    def _price_vol(self, price: int, rates: list[ShortRate], correlation: Floats) -> StepVol:
        book, model, (currency, equity) = self._book, self._model, self._book.underlyings[price]
        if equity:
            part, name, given = "equities", equity, model.equities.get(equity)
        else:
            part, name = "fx", currency + book.currency
            given = model.fx.get(name) or model.fx.get(book.currency + currency)
        if given and given.vol is not None:
            vol, calibrated = StepVol.flat(given.vol), False
        else:
            with _needed_by(f"model.{part}.{name}.vol"):
                self.price_fits[price] = fit_price(book, price, rates, correlation, threshold=self.threshold)
            vol, quotes, warnings, *_ = self.price_fits[price]
            self.report.quotes.extend(quotes)
            self.warnings += warnings
            calibrated = True
        getattr(self.report, part)[name] = FactorVols(calibrated=calibrated, times=vol.times, vols=vol.vols)
        self.warnings += tail_notices({name: vol.variances(self._ends[[book.currencies.index(currency)]])[0]})
        return vol

    def _note_misses(self) -> None:
        """Each quote's miss counts by its weight in the fit."""
        misses: dict[str, list[float]] = {}
        for quote in self.report.quotes:
            misses.setdefault(quote.underlying, []).append(
                quote.weight * abs(quote.model_vol / quote.market_vol - 1)
            )
        for name, own in misses.items():
            if max(own) > NOTABLE_MISS:
                detail = (
                    f"The model misses some vols of {name}, which pull it different ways. See model.quotes."
                )
                self.warnings.append(Notice("model_misses_quotes", detail))


@contextmanager
def _needed_by(field: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        cause = error.rule if error.rule.startswith("needs") else f"fails: {error}"
        raise InputError(field, f"is left out, and its calibration {cause}") from None
