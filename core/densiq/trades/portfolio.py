"""The value and risk of a book of dated trades. Each trade succeeds or fails by itself."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

from densiq.base import checks
from densiq.base.checkpoints import checkpoint
from densiq.base.errors import InputError, Notice
from densiq.base.presenting import Chart, Presentable, Summary, Table, picked, stacked
from densiq.market.curves import Gradient
from densiq.market.market import Market
from densiq.market.plausible import check_currency
from densiq.market.risk import QuoteRisk, quote_risk
from densiq.trades.book import linear_book
from densiq.trades.discounting import value_book
from densiq.trades.linear import IndexSwap
from densiq.trades.trade import DatedTrade, LinearTrade, PricedTrade, TradeValue

MOST_LISTED_FLOWS = 500_000
_MOST_NOTICES = 20


@dataclass(frozen=True, slots=True)
class Subtotal:
    """The value and risk of the trades that could be valued."""

    value: float
    risk: QuoteRisk | None


@dataclass(frozen=True, slots=True, repr=False)
class PortfolioValue(Presentable):
    """If any trade has a problem, `value` and `risk` are None, and `partial` holds those of the others."""

    currency: str | None
    value: float | None
    risk: QuoteRisk | None
    partial: Subtotal | None
    trades: list[TradeValue]
    warnings: tuple[Notice, ...]

    def _summary(self) -> Summary:
        summary = picked(self, "currency", "value")
        summary["trades"] = len(self.trades)
        summary["refused"] = sum(trade.problem is not None for trade in self.trades)
        summary["with warnings"] = sum(bool(trade.warnings) for trade in self.trades)
        if self.partial is not None:
            summary["partial.value"] = self.partial.value
        if self.risk is not None:
            summary |= {f"a basis point on {name}": risk.sum() for name, risk in self.risk.curves.items()}
        return summary

    def _table(self) -> Table:
        rows = (
            picked(trade, "value", "par_rate", "par_spread", "error")
            | {
                "id": str(number) if trade.id is None else trade.id,
                "warnings": ", ".join(notice.code for notice in trade.warnings) or None,
                "problem": None if trade.problem is None else str(trade.problem),
            }
            for number, trade in enumerate(self.trades)
        )
        return stacked(rows, ("id", "value", "par_rate", "par_spread", "error"))

    def _chart(self) -> Chart:
        return Chart(self._table(), "id", ("value",), bars=True)


def value_portfolio(
    market: Market,
    trades: Sequence[DatedTrade | InputError],
    *,
    currency: str | None = None,
    risk: bool = False,
    cash_flows: bool = False,
) -> PortfolioValue:
    """Value `trades` in `currency`, by default the one that they share.

    A payment on the valuation date is past. An `InputError` in place of a trade is reported as it is.
    """
    checks.instance("market", market, Market, "a Market")
    linear: dict[int, LinearTrade] = {}
    others: dict[int, PricedTrade | InputError] = {}
    for number, trade in enumerate(trades):
        if type(trade) is IndexSwap or isinstance(trade, LinearTrade):  # the second test is slow
            linear[number] = trade
        elif isinstance(trade, PricedTrade | InputError):
            others[number] = trade
        else:
            raise InputError(f"trades.{number}", f"must be a dated trade, got {trade!r:.60}")
    if currency is None:
        currency = shared_currency(market, trades)
    else:
        check_currency("currency", currency)
    unit = currency or ""  # with no currency, every trade has a problem

    results = [TradeValue(getattr(trade, "id", None)) for trade in trades]
    gradient = Gradient() if risk else None
    problems = _value_linear(market, linear, unit, results, gradient, cash_flows) if linear else {}
    for number, trade in others.items():
        if isinstance(trade, InputError):
            results[number].problem = trade
        else:
            checkpoint()
            try:
                results[number] = _value_priced(market, trade, unit, gradient, cash_flows)
            except InputError as error:
                problems[number] = error
    for number, problem in problems.items():
        name = results[number].id
        results[number] = TradeValue(name, problem=trade_problem(number, name, problem))

    value = math.fsum(result.value for result in results if result.value is not None)
    risks = None if gradient is None else quote_risk(market, gradient)
    refused = [result.problem for result in results if result.problem is not None]
    warnings = _summary(results, refused)
    if refused:
        return PortfolioValue(currency, None, None, Subtotal(value, risks), results, warnings)
    return PortfolioValue(currency, value, risks, None, results, warnings)


def trade_problem(number: int, name: str | None, error: InputError) -> InputError:
    """A refusal of one trade's field, placed in the book."""
    rule = error.rule if name is None else f"{error.rule} (trade {name!r:.60})"
    return InputError(f"trades.{number}.{error.field}", rule)


def shared_currency(market: Market, trades: Sequence[DatedTrade | InputError]) -> str | None:
    found: set[str] = set()
    for trade in trades:
        try:
            found |= set() if isinstance(trade, InputError) else trade.currencies(market)
        except InputError:  # it is reported when the trade is valued
            continue
    if len(found) > 1:
        raise InputError("currency", f"is required, since the trades pay in {', '.join(sorted(found)):.100}")
    return next(iter(found), None)


def _value_linear(
    market: Market,
    trades: dict[int, LinearTrade],
    currency: str,
    results: list[TradeValue],
    gradient: Gradient | None,
    cash_flows: bool,
) -> dict[int, InputError]:
    """Fills in `results`, and returns the problems."""
    book = linear_book(market, trades, currency)
    if cash_flows:
        if (count := sum(len(flows.leg) for flows in book.flows)) > MOST_LISTED_FLOWS:
            raise InputError("cash_flows", f"can list at most {MOST_LISTED_FLOWS:,} flows, got {count:,}")
        for number in trades:
            results[number].cash_flows = []
    value_book(market, book, currency, results, gradient)
    return book.problems


def _value_priced(
    market: Market, trade: PricedTrade, currency: str, gradient: Gradient | None, cash_flows: bool
) -> TradeValue:
    priced = trade.price(market, risk=gradient is not None)
    fx = market.fx_rate(priced.currency, currency)
    value = fx.rate * priced.value
    if gradient is not None:
        gradient.add(priced.gradient, fx.rate)
        gradient.add(fx.log_gradient, value)
    error = None if priced.error is None else fx.rate * priced.error
    result = TradeValue(trade.id, value, error=error, details=priced.details, warnings=priced.warnings)
    result.par_rate, result.par_spread = priced.par_rate, priced.par_spread
    if cash_flows and priced.cash_flows is not None:
        result.cash_flows = [replace(flow, value=fx.rate * flow.value) for flow in priced.cash_flows]
    return result


def _summary(results: list[TradeValue], refused: list[InputError]) -> tuple[Notice, ...]:
    """The trades' warnings, each once. Past the first few, only those with a new code are repeated here."""
    notices = []
    if refused:
        count = f"{len(refused)} of {len(results)} trades could not be valued, so there is no total"
        notices.append(Notice("trades_refused", f"{count}. The first: {refused[0]}"))
    counts = Counter(notice for result in results for notice in result.warnings)
    codes = set()
    for notice, times in counts.items():
        if len(notices) < _MOST_NOTICES or notice.code not in codes:
            codes.add(notice.code)
            concerned = f"It concerns {times} of {len(results)} trades."
            notices.append(Notice(notice.code, f"{notice.detail} {concerned}"))
    return tuple(notices)
