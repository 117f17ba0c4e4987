"""How the adjustments of a dated book move with each quote, with the model calibrated afresh."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from densiq.base.arrays import Floats
from densiq.base.errors import Notice
from densiq.credit.dated.book import DatedBook
from densiq.credit.dated.economy import FittedEconomy
from densiq.credit.dated.position_risk import add_discount_risk, add_position_risk
from densiq.credit.dated.price_risk import add_price_fit_risk, trace_bootstrap
from densiq.credit.dated.rate_risk import add_rate_fit_risk
from densiq.credit.dated.terms import CrossAssetModel
from densiq.credit.hazard_fit import repricing_hazards
from densiq.credit.paths.charges import FUNDING
from densiq.credit.paths.engine import PathRun, mean_and_noise
from densiq.credit.paths.layout import rate_link
from densiq.credit.paths.problem import Obligor
from densiq.credit.slopes.run import charge_slopes, price_vol_slopes, rate_model_changes
from densiq.market.credit_risk import hazard_slopes
from densiq.market.curves import Gradient
from densiq.market.risk import quote_risk
from densiq.rates.short_rate import ShortRate

_BASIS_POINT, _PERCENT = 1e-4, 1e-2
# Closed forms and fits that no path enters are bumped: a vol by this share of itself, and a hazard rate by
# this much. Both are far above the 1e-12 to which a fit settles, and err by about their own size.
_VOL_BUMP, _HAZARD_BUMP = 1e-6, 1e-7


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class CreditRisk:
    """For a basis point on each of a name's `quotes`, in the order given, and a percentage point of
    `recovery` with those held. Errors are two standard errors of sampling.
    """

    quotes: Floats
    recovery: float
    quote_errors: Floats
    recovery_error: float


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class ChargeRisk:
    """One adjustment's first-order changes. The first four fields are those of a `QuoteRisk`.

    `model_vols` are by the model's part and name, for a basis point of a short rate's given vol or a
    percentage point of any other. `per_basis_point` repeats the defaulting party's `credit` by increasing
    `tenors`, and funding has neither.
    """

    curves: dict[str, Floats]
    fx: dict[str, float]
    equities: dict[str, float]
    vegas: dict[str, dict[str, Floats]]
    model_vols: dict[str, dict[str, float]]
    credit: dict[str, CreditRisk]
    tenors: Floats | None
    per_basis_point: Floats | None


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class DatedSensitivities:
    cva: ChargeRisk
    dva: ChargeRisk | None
    fva: ChargeRisk | None


class _Party(NamedTuple):
    place: int
    name: str
    obligor: Obligor


class Retracing:
    """From a run back to the market. Arrays of slopes end in the charge, and are sums over the paths."""

    def __init__(
        self,
        book: DatedBook,
        fitted: FittedEconomy,
        run: PathRun,
        names: tuple[str, str | None],
        *,
        seed: int,
    ) -> None:
        self._book, self._fitted, self._run, problem = book, fitted, run, run.layout.problem
        self._parties = [
            _Party(place, name, obligor)
            for place, (name, obligor) in enumerate(
                zip(names, (problem.counterparty, problem.own), strict=True)
            )
            if name is not None and obligor
        ]
        self._charges = [party.place for party in self._parties] + [FUNDING] * bool(problem.funding)
        self._slopes = charge_slopes(run, self._charges, seed=seed)
        self._losses = np.append(run.layout.terms.losses, 1.0)[self._charges]
        self._by_hazards = np.stack([each.hazards for each in self._slopes], axis=-2)
        self._gradients = [Gradient() for _ in self._charges]
        self._by_given: dict[tuple[str, str], Floats] = {}

    def sensitivities(self) -> DatedSensitivities:
        book, economy, scales = self._book, self._fitted.economy, self._losses / self._run.paths
        # Each step leaves slopes for those after it.
        by_rate_vols = [np.zeros((len(model.vol.vols), len(scales))) for model in economy.rates]
        for price in range(1, len(economy.vols)):
            self._trace_price(price, by_rate_vols)
        for currency, by_vols in enumerate(by_rate_vols):
            self._trace_rates(currency, by_vols)
        credit = [self._trace_credit(party) for party in self._parties]
        found = {}
        for at, (charge, slopes, summed) in enumerate(
            zip(self._charges, self._slopes, self._gradients, strict=True)
        ):
            add_position_risk(book, slopes.positions, summed)
            add_discount_risk(book, self._run.layout.grid.dates, slopes.steps.bonds, summed)
            gradient, model_vols = Gradient(), dict[str, dict[str, float]]()
            gradient.add(summed, float(scales[at]))
            risk = quote_risk(book.market, gradient)
            for (part, name), changes in self._by_given.items():
                model_vols.setdefault(part, {})[name] = float(scales[at] * changes[at])
            tenors = ladder = None
            if charge != FUNDING:
                risks, order = credit[charge]
                tenors, ladder = self._parties[charge].obligor.curve.times, risks[at].quotes[order]
            found[charge] = ChargeRisk(
                curves=risk.curves,
                fx={pair: float(change) for pair, change in risk.fx.items()},
                equities={name: float(change) for name, change in risk.equities.items()},
                vegas=risk.vegas,
                model_vols=model_vols,
                credit={
                    party.name: risks[at] for party, (risks, _) in zip(self._parties, credit, strict=True)
                },
                tenors=tenors,
                per_basis_point=ladder,
            )
        return DatedSensitivities(cva=found[0], dva=found.get(1), fva=found.get(FUNDING))

    def _trace_price(self, price: int, by_rate_vols: list[Floats]) -> None:
        book, fitted, vol = self._book, self._fitted, self._fitted.economy.vols[price]
        by_vols = price_vol_slopes(self._run.layout, self._slopes, price, vol)
        if fit := fitted.price_fits.get(price):
            by_quoted = trace_bootstrap(fitted.economy, price, fit, by_vols, by_rate_vols)
            positions = [each.positions for each in self._slopes]
            add_price_fit_risk(
                book, price, fit, by_quoted, self._gradients, positions, threshold=fitted.threshold
            )
        elif vol.vols[0]:
            currency, equity = book.underlyings[price]
            key = ("equities", equity) if equity else ("fx", currency + book.currency)
            self._by_given[key] = _PERCENT * by_vols[0]

    def _trace_rates(self, at: int, by_vols: Floats) -> None:
        """`by_vols` are the slopes that the prices' fits have in this currency's."""
        model, currency = self._fitted.economy.rates[at], self._book.currencies[at]
        times, reversion, fit = model.vol.times, model.reversion, self._fitted.rate_fits.get(at)
        if fit:
            levels = model.deviations(times) * model.scales
            bumps = np.diag(_VOL_BUMP * levels)
            moved = [ShortRate.through(times, levels + bump, reversion=reversion) for bump in bumps]
        elif (levels := model.vol.vols)[0]:
            moved = [ShortRate.flat(reversion=reversion, vol=levels[0] * (1 + _VOL_BUMP))]
        else:
            return
        changes = rate_model_changes(self._run.layout, self._slopes, at, moved)
        changes += np.array([other.vol.vols - model.vol.vols for other in moved]) @ by_vols
        for party in self._parties:
            if at == 0 and party.obligor.vol and self._fitted.economy.correlation[0, party.place - 2]:
                changes += [self._refitted(party, party.obligor, other).sum(axis=-1) for other in moved]
        slopes = changes / (_VOL_BUMP * levels[:, None])
        if fit:
            add_rate_fit_risk(self._book, currency, fit.parts, slopes, self._gradients)
        else:
            self._by_given["rates", currency] = _BASIS_POINT * slopes[0]

    def _trace_credit(self, party: _Party) -> tuple[list[CreditRisk], list[int]]:
        """By charge, and the order that sorts its quotes by tenor."""
        market, (place, name, obligor), model = self._book.market, party, self._fitted.economy.rates[0]
        curve, slopes = obligor.curve, hazard_slopes(market, name)
        rates = curve.hazard_rates + _HAZARD_BUMP * np.eye(len(curve.times))
        moved = [replace(obligor, curve=replace(curve, hazard_rates=each)) for each in rates]
        by_rates = np.stack([self._refitted(party, each, model) for each in moved], axis=-1) / _HAZARD_BUMP
        if obligor.vol:
            change = self._refitted(party, replace(obligor, vol=obligor.vol * (1 + _VOL_BUMP)), model)
            on_paths = [each.steps.vols[place - 2].sum() for each in self._slopes]
            self._by_given["credit", name] = (
                _PERCENT * (change.sum(axis=-1) / _VOL_BUMP + on_paths) / obligor.vol
            )
        found, paths = [], self._run.paths
        for at, (by_rate, loss) in enumerate(zip(by_rates, self._losses, strict=True)):
            if slopes.discounts.size:
                discounting = market.discount_curve(str(market.credit[name].currency)).name
                days = market.today + np.arange(slopes.discounts.shape[1])
                self._gradients[at].add_discounts(discounting, days, by_rate.sum(axis=0) @ slopes.discounts)
            quotes, errors = mean_and_noise(_BASIS_POINT * loss * (by_rate @ slopes.quotes).T, paths)
            by_recovery = (
                loss * by_rate @ slopes.recovery - (self._charges[at] == place) * self._slopes[at].total
            )
            recovery, error = mean_and_noise(_PERCENT * by_recovery, paths)
            found.append(
                CreditRisk(
                    quotes=quotes, recovery=float(recovery), quote_errors=errors, recovery_error=float(error)
                )
            )
        return found, slopes.order

    def _refitted(self, party: _Party, moved: Obligor, model: ShortRate) -> Floats:
        """By charge and lane, what refitting its hazard rate changes after a small move of it or of rates."""
        layout, edges = self._run.layout, self._run.layout.grid.edges
        link = rate_link(model, layout.problem.economy.correlation[0, party.place - 2], edges)
        change = repricing_hazards(moved.curve, moved.vol, edges, link) - layout.terms.hazards[party.place]
        return np.asarray(np.tensordot(change, self._by_hazards[party.place], 1))


def omissions(book: DatedBook, model: CrossAssetModel, fitted: FittedEconomy) -> Iterator[Notice]:
    """The terms that the sensitivities leave out, and the kinks that they cannot see."""
    vols = {
        f"model.{part}.{name}.vol": each.vol
        for part in ("rates", "fx", "equities")
        for name, each in getattr(model, part).items()
    }
    if still := [field for field, vol in vols.items() if vol == 0]:
        detail = f"A vol of 0 moves no path, so the slope in it is left out: {', '.join(still):.200}."
        yield Notice("sensitivity_left_out", detail)
    if any(
        notice.code == "settlement_approximated" for _, each in book.contracts for notice in each.warnings
    ):
        detail = "The curves' sensitivities hold the ratio of annuities at which a par yield settles fixed."
        yield Notice("sensitivity_left_out", detail)
    for fit in fitted.price_fits.values():
        for section, quote in zip(fit.sections, fit.quotes, strict=True):
            yield from fit.surface.doubts_of_risk(section, quote.strike)
