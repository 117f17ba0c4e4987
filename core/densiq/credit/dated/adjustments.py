"""Credit, debit and funding adjustments of a netting set of dated trades."""

import datetime
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np

from densiq.base import checks
from densiq.base.arrays import Floats, Ints
from densiq.base.checkpoints import checkpoint
from densiq.base.errors import InputError, Notice, within
from densiq.base.presenting import Chart, Presentable, Summary, Table, columns_of, picked
from densiq.credit import choices, kinds
from densiq.credit.collateral import Funding
from densiq.credit.curves import HazardCurve
from densiq.credit.dated.book import DatedBook
from densiq.credit.dated.economy import NOTABLE_MISS, FittedEconomy, ModelReport
from densiq.credit.dated.sensitivities import DatedSensitivities, Retracing, omissions
from densiq.credit.dated.terms import CollateralAgreement, CrossAssetModel
from densiq.credit.doubts import relative_error, tolerance_notices
from densiq.credit.hazard_fit import check_fit, repricing_hazards
from densiq.credit.parties import Party
from densiq.credit.paths.engine import PathSimulation
from densiq.credit.paths.problem import Obligor, PathProblem
from densiq.credit.results import Charges, Increment, Shares
from densiq.market.dates import DAYS_A_YEAR, DateLike, add_months, date_of, dates_of, day_of
from densiq.market.market import Market
from densiq.market.plausible import check_currency
from densiq.methods import Auto, Menu, Method, MonteCarlo, tolerance_of
from densiq.trades.portfolio import shared_currency
from densiq.trades.trade import DatedTrade, PricedTrade

# A share of the CVA: about the error of a usual run of 10,000 paths elsewhere.
TOLERANCE = 0.0025
_METHODS = Menu("XVA", {Auto: ("tolerance", "seed"), MonteCarlo: ("paths", "steps", "seed", "tolerance")})
_AUTO = Auto()
# Unless dates are given, the profile has the first of these spacings, in months, that needs at most so many.
_SPACINGS, _USUAL_DATES = (1, 3, 6, 12, 60), 60
_MOST_NOTICES = 20


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class DatedExposure:
    """Positive amounts, net of collateral. The expected ones are discounted, and `potential` is not."""

    dates: list[datetime.date]
    times: Floats
    expected_positive: Floats
    expected_negative: Floats
    potential: Floats


@dataclass(frozen=True, slots=True)
class ModelValue:
    """A trade today. `market_value` is an option's on the market's own vols, if the model was calibrated."""

    id: str | None
    value: float
    market_value: float | None


@dataclass(frozen=True, slots=True, kw_only=True, eq=False, repr=False)
class DatedAdjustments(Presentable):
    """All amounts are in `currency`. `trades` and `shares` list the new trades last."""

    cva: float
    dva: float
    fva: float
    currency: str
    value: float
    method: Literal["monte_carlo"] = "monte_carlo"
    error_estimate: Charges
    paths: int
    running_coupon: bool = True
    exposure: DatedExposure
    trades: list[ModelValue]
    shares: Shares | None
    increment: Increment | None
    sensitivities: DatedSensitivities | None
    counterparty_curve: HazardCurve
    own_curve: HazardCurve | None
    model: ModelReport
    warnings: tuple[Notice, ...]

    def _summary(self) -> Summary:
        return picked(self, "currency", "value", "cva", "dva", "fva", "error_estimate", "increment", "paths")

    def _table(self) -> Table:
        return {"dates": self.exposure.dates} | columns_of(self.exposure)

    def _chart(self) -> Chart:
        return Chart(self._table(), "dates", ("expected_positive", "expected_negative", "potential"))


def xva(
    *,
    market: Market,
    trades: Sequence[DatedTrade],
    counterparty: str,
    own: str | None = None,
    currency: str | None = None,
    new_trades: Sequence[DatedTrade] = (),
    model: CrossAssetModel | None = None,
    collateral: CollateralAgreement | None = None,
    funding: Funding | None = None,
    first_to_default: bool = False,
    dates: Sequence[DateLike] | None = None,
    quantile: float = 0.95,
    shares: bool = True,
    sensitivities: bool = False,
    method: Method = _AUTO,
) -> DatedAdjustments:
    """Simulate trades that net against `counterparty`. It and `own` are names in the market's `credit`.

    `currency` defaults to the one that the trades share. `dates` only says where to report the exposure,
    which counts running coupons and leaves out a flow on its payment date. A method's tolerance is a share of
    the CVA, and defaults to 0.0025.
    """
    method = _METHODS.resolve(method)
    kinds.required("market", market, Market)
    kinds.optional("model", model, CrossAssetModel)
    kinds.optional("collateral", collateral, CollateralAgreement)
    kinds.optional("funding", funding, Funding)
    checks.strictly_between("quantile", quantile, 0, 1)
    _check_parties(market, counterparty, own, first_to_default)
    days = None if dates is None else _report_days(market, dates)
    book, model = _book(market, trades, new_trades, currency), model or CrossAssetModel()
    margin = collateral.rules() if collateral else None
    fitted = FittedEconomy(book, model, (counterparty, own), margin)
    end = max(book.positions.ends.max(), book.positions.exchanges.until.max(initial=1 / DAYS_A_YEAR))
    problem = PathProblem(
        economy=fitted.economy,
        positions=book.positions,
        counterparty=_obligor(market, fitted, counterparty, end),
        own=None if own is None else _obligor(market, fitted, own, end),
        margin=margin,
        funding=funding,
        first_to_default=first_to_default,
    )
    tolerance = tolerance_of(method, TOLERANCE)
    sampling = choices.sampling(method)
    simulation = PathSimulation(problem, sampling, tolerance=tolerance)
    found = simulation.charges(shares=shares)
    last = market.today + round(simulation.end * DAYS_A_YEAR)
    days = _usual_days(market.today, last) if days is None else days
    profile = simulation.profile((days - market.today) / DAYS_A_YEAR, quantile)
    assert profile.potential is not None
    values = _model_values(book, simulation.values(), is_calibrated=bool(fitted.report.quotes))
    risk = None
    if sensitivities:
        risk = Retracing(
            book, fitted, found.run, (counterparty, own), seed=int(sampling.seed)
        ).sensitivities()
    warnings = (
        *_trade_notices(book),
        *_credit_notices(market, (counterparty, own), last),
        *fitted.warnings,
        *_mispricing(values),
        *simulation.warnings,
        *(omissions(book, model, fitted) if sensitivities else ()),
        *tolerance_notices(relative_error(found.charges, found.errors, simulation.rounding), tolerance),
    )
    return DatedAdjustments(
        cva=found.charges.cva,
        dva=found.charges.dva,
        fva=found.charges.fva,
        currency=book.currency,
        value=sum(each.value for each in values),
        error_estimate=found.errors,
        paths=found.run.paths,
        exposure=DatedExposure(
            dates=dates_of(days),
            times=profile.times,
            expected_positive=profile.expected_positive,
            expected_negative=profile.expected_negative,
            potential=profile.potential,
        ),
        trades=values,
        shares=found.shares,
        increment=found.increment,
        sensitivities=risk,
        counterparty_curve=problem.counterparty.curve,
        own_curve=problem.own.curve if problem.own else None,
        model=fitted.report,
        warnings=tuple(dict.fromkeys(warnings)),
    )


def _check_parties(market: Market, counterparty: str, own: str | None, first_to_default: bool) -> None:
    for field, name in (("counterparty", counterparty), ("own", own)):
        if name is not None and name not in market.credit:
            raise InputError(field, f"must be a name in market.credit, got {name!r:.60}")
    if own == counterparty:
        raise InputError("own", f"must differ from the counterparty, got {own!r:.60}")
    if first_to_default and own is None:
        raise InputError("own", "must be given when first_to_default is true, got nothing")


def _book(
    market: Market, trades: Sequence[DatedTrade], new_trades: Sequence[DatedTrade], currency: str | None
) -> DatedBook:
    new: tuple[DatedTrade, ...] = kinds.listed("new_trades", new_trades, DatedTrade)
    every: tuple[DatedTrade, ...] = (*kinds.listed("trades", trades, DatedTrade), *new)
    if not every:
        raise InputError("trades", "must hold at least one trade, got none")
    if currency is not None:
        check_currency("currency", currency)
    # With no currency to be found, every trade has a fault, and the book names the first.
    book = DatedBook(
        market, every, new_trades=len(new), currency=currency or shared_currency(market, every) or ""
    )
    market.discount_curve(book.currency)
    return book


def _obligor(market: Market, fitted: FittedEconomy, name: str, end: float) -> Obligor:
    recovery, vol = market.credit[name].recovery, fitted.hazard_vols[name]
    with within("model", "credit", name):
        check_fit(Party(recovery=recovery, hazard_rate=0.0, hazard_vol=vol), end)
    with within("market"):
        survival = market.survival_curve(name)
    times = (survival.days - market.today) / DAYS_A_YEAR if len(survival.days) else np.array([end])
    curve = HazardCurve(times=times, hazard_rates=survival.hazard_rates)
    return Obligor(recovery=recovery, vol=vol, curve=curve, hazards=partial(repricing_hazards, curve, vol))


def _report_days(market: Market, dates: Sequence[DateLike]) -> Ints:
    days = [day_of(f"dates.{at}", date) for at, date in enumerate(dates)]
    for at, day in enumerate(days):
        if day < market.today:
            raise InputError(f"dates.{at}", f"must not lie before the valuation date, got {date_of(day)}")
    return np.array(days, np.int64)


def _usual_days(today: int, last: int) -> Ints:
    months = (last - today) * 12 / DAYS_A_YEAR
    spacing = next(each for each in _SPACINGS if months / each <= _USUAL_DATES)
    days = [add_months(today, count * spacing) for count in range(_USUAL_DATES + 1)]
    return np.array([*(day for day in days if day < last), last])


def _model_values(book: DatedBook, values: Floats, *, is_calibrated: bool) -> list[ModelValue]:
    found = []
    for trade, value in zip(book.trades, values.tolist(), strict=True):
        quoted = None
        if is_calibrated and isinstance(trade, PricedTrade):
            checkpoint()
            with suppress(InputError):  # the model values options for which the market has no vols
                priced = trade.price(book.market, risk=False)
                quoted = priced.value * book.rate(priced.currency)
        found.append(ModelValue(trade.id, value, quoted))
    return found


def _trade_notices(book: DatedBook) -> Iterator[Notice]:
    """Each once. Past the first few, only those with a new code."""
    counts, codes = Counter(notice for own in book.warnings for notice in dict.fromkeys(own)), set[str]()
    for at, (notice, count) in enumerate(counts.items()):
        if at < _MOST_NOTICES or notice.code not in codes:
            codes.add(notice.code)
            yield Notice(notice.code, f"{notice.detail} It concerns {count} of {len(book.trades)} trades.")


def _credit_notices(market: Market, names: tuple[str, str | None], last: int) -> Iterator[Notice]:
    for name in filter(None, names):
        curve = market.survival_curve(name)
        yield from curve.warnings
        if len(curve.days) and curve.days[-1] < last:
            detail = f"credit.{name}.cds ends on {date_of(curve.days[-1])}, and its last hazard rate runs on."
            yield Notice("hazard_curve_extrapolated", detail)


def _mispricing(values: list[ModelValue]) -> Iterator[Notice]:
    quoted = [(each.value, each.market_value) for each in values if each.market_value is not None]
    missed, total = sum(abs(own - other) for own, other in quoted), sum(abs(other) for _, other in quoted)
    if total and missed > NOTABLE_MISS * total:
        detail = (
            f"The model has one vol at a time, and misses the options' market values by {missed / total:.1%} "
            "of their size. Compare each trade's value with its market_value."
        )
        yield Notice("model_misses_quotes", detail)
