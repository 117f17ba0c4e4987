"""Three made-up curves, and books of Euribor, ESTR and SOFR swaps, beside QuantLib."""

import random
import time
import tracemalloc
from datetime import date, timedelta
from functools import partial

import numpy as np
import QuantLib as ql

from benchmarks.timing import VERSUS, duration, header, race, row, versus
from densiq.market import CurveInput, FxPair, Market, ParSwap
from densiq.market.curves import Gradient
from densiq.market.discounted import discounted
from densiq.market.risk import quote_risk
from densiq.trades import IndexSwap, value_portfolio
from densiq.trades.book import linear_book
from tests.market import peer

TODAY = date(2026, 3, 18)
YEARS = (1, 2, 3, 4, 5, 6, 7, 8, 10, 12, 15, 20, 25, 30, 35)
LEVELS = {"EUR-ESTR": 0.02, "USD-SOFR": 0.036, "EUR-EURIBOR-6M": 0.022}
RATES = {
    name: {f"{years}Y": level + 0.01 * years / (years + 6) for years in YEARS}
    for name, level in LEVELS.items()
}
DISCOUNTING = {"EUR-ESTR": "EUR-ESTR", "USD-SOFR": "USD-SOFR", "EUR-EURIBOR-6M": "EUR-ESTR"}
PAST = [TODAY - timedelta(days) for days in range(1, 400)]
EURUSD = 1.16


def descriptions(count):
    """Seasoned and forward swaps of up to 30 years, hardly two with the same dates."""
    draw, trades = random.Random(0), []
    for _ in range(count):
        start = TODAY + timedelta(draw.randint(-1500, 400))
        end = (peer.their(start) + ql.Period(draw.randint(5, 30), ql.Years)).to_date()
        side, rate = draw.choice(("payer", "receiver")), draw.uniform(0.01, 0.04)
        index = draw.choice(sorted(LEVELS))
        trades.append(
            {"index": index, "side": side, "notional": 1e7, "fixed_rate": rate, "start": start, "end": end}
        )
    return trades


def our_market(**more):
    curves = {
        name: CurveInput(quotes=[ParSwap(tenor=tenor, rate=rate) for tenor, rate in rates.items()])
        for name, rates in RATES.items()
    }
    market = Market(valuation_date=TODAY, curves=curves, **more)
    for name in curves:
        market.curve(name)
    return market


def their_curves():
    """The curves, solved, and their quotes."""
    curves, quotes = {}, []
    for name, rates in RATES.items():
        discounting = curves.get(DISCOUNTING[name], ql.YieldTermStructureHandle())
        own = {tenor: ql.SimpleQuote(rate) for tenor, rate in rates.items()}
        helpers = [
            peer.swap_helper(name, tenor, ql.QuoteHandle(quote), discounting) for tenor, quote in own.items()
        ]
        curves[name] = peer.bootstrapped(TODAY, helpers)
        curves[name].discount(1.0)
        quotes += own.values()
    return curves, quotes


def our_book(market, trades, risk=False):
    return value_portfolio(market, [IndexSwap(**trade) for trade in trades], currency="USD", risk=risk)


def our_ladder(market, book):
    """From trades that are already built, as QuantLib's are when it bumps."""
    gradient = Gradient()
    for flows in book.flows:
        discounted(market, flows).add_gradient(flows, market.fx_rate(flows.currency, "USD").rate, gradient)
    return np.concatenate(list(quote_risk(market, gradient).curves.values()))


class TheirBook:
    def __init__(self, curves, trades):
        indices = {name: peer.INDICES[name].make(curve) for name, curve in curves.items()}
        engines = {name: ql.DiscountingSwapEngine(curves[DISCOUNTING[name]]) for name in curves}
        self.swaps = [peer.swap(trade, indices[trade["index"]], engines[trade["index"]]) for trade in trades]
        self.in_dollars = np.array([1.0 if trade["index"] == "USD-SOFR" else EURUSD for trade in trades])

    def values(self):
        return self.in_dollars * [swap.NPV() for swap in self.swaps]

    def ladder(self, quotes):
        """One bump for each quote. Only the curves and swaps that depend on it are worked out again."""
        base, changes = self.values().sum(), []
        for quote in quotes:
            rate = quote.value()
            quote.setValue(rate + 1e-4)
            changes.append(self.values().sum() - base)
            quote.setValue(rate)
        return np.array(changes)


def once(task, *arguments):
    began = time.perf_counter()
    return task(*arguments), time.perf_counter() - began


def run():
    fixings = {name: dict.fromkeys(PAST, level) for name, level in LEVELS.items()}
    market = our_market(fixings=fixings, fx={"EURUSD": FxPair(spot=EURUSD, spot_days=0)})
    trades = descriptions(10_000)
    with peer.evaluated_on(TODAY):
        for name, level in LEVELS.items():
            index = peer.INDICES[name].make()
            days = index.fixingCalendar().businessDayList(peer.their(PAST[-1]), peer.their(PAST[0]))
            index.addFixings(days, [level] * len(days))
        header(*VERSUS)
        ours, theirs = race(our_market, their_curves)
        versus("Three curves of 15 swaps", ours, "QuantLib", theirs)

        curves, quotes = their_curves()
        book, building = once(TheirBook, curves, trades)
        values, valuing = once(book.values)
        ladder, bumping = once(book.ladder, quotes)
    del book  # or the garbage collector would walk it in our time
    built = linear_book(market, dict(enumerate(IndexSwap(**trade) for trade in trades)), "USD")
    (alone,) = race(partial(our_ladder, market, built))
    our_changes = our_ladder(market, built)
    del built
    plain, with_risk = race(lambda: our_book(market, trades), lambda: our_book(market, trades, risk=True))
    versus("10,000 swaps, from descriptions to values", plain, "QuantLib", building + valuing)
    versus("Their ladder to 45 quotes, once they are built", alone, "QuantLib, by bumps", bumping)
    versus(
        "From descriptions to values and ladder",
        with_risk,
        "QuantLib, by bumps",
        building + valuing + bumping,
    )

    result = our_book(market, trades)
    value_gap = np.abs([each.value for each in result.trades] - values).max()
    ladder_gap = np.abs(our_changes - ladder).max() / np.abs(ladder).max()
    print(f"\nValues differ by at most {value_gap:.1g}, and ladders by {ladder_gap:.2%} of the largest.")

    header("Swaps, with their ladder", "Time", "Peak allocation")
    for count in (1_000, 10_000, 100_000):
        trades = descriptions(count)
        (seconds,) = race(partial(our_book, market, trades, risk=True), rounds=1)
        tracemalloc.start()
        our_book(market, trades, risk=True)
        row(f"{count:,}", duration(seconds), f"{tracemalloc.get_traced_memory()[1] / 1e6:.0f} MB")
        tracemalloc.stop()
