"""A currency's short rate, fitted to the options that a netting set's exposure is.

At a default, swaps are an option on what is left of them. So at each knot the model reprices the swaption
with the tenor of the set's remaining risk, struck where the set's value crosses zero. Caps ask likewise for
their next caplet. Where several quotes ask for different deviations, each counts by its risk. Tenors,
strikes and weights are continuous in the notionals, and positions that cancel do not count.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from densiq.base.arrays import Floats, Ints
from densiq.base.checkpoints import checkpoint
from densiq.base.errors import Notice
from densiq.credit.dated.book import DatedBook
from densiq.credit.dated.knots import RepricedQuote, knot_days, notable
from densiq.market.dates import DAYS_A_YEAR, date_of
from densiq.market.discounted import discounted
from densiq.market.flows import CashFlows
from densiq.market.market import Market
from densiq.market.vols.caplets import cap_leg
from densiq.rates.rollback import STRIP
from densiq.rates.short_rate import ShortRate
from densiq.trades.caps import CapFloor
from densiq.trades.contracts import MatchedQuote, OptionOnRates, match_quote
from densiq.trades.swaptions import DatedSwaption

# An option counts as this much of its underlying.
_DELTA = 0.5
# So much of the gross notional also counts as net, which decides for a set that is fully hedged.
_NEGLIGIBLE = 1e-4
# As the net risk falls below this share of what cancels between maturities, it ceases to imply a strike.
_FLAT_BOOK = 0.25
_SHORTEST_SWAP = 30  # days


class ProfileRead(NamedTuple):
    """A `weight` on a profile's values, from so many days ahead up to, but not on, the day `stop`."""

    profile: "DailyProfile"
    first: int
    stop: int
    weight: float


class KnotPart(NamedTuple):
    """A knot's deviation holds `share` of the quote's. The quote's swap is struck to be worth, on a unit
    notional, `per_value` times the sum of the `reads` and of `capped`, which a threshold sets.
    """

    knot: int
    share: float
    quote: MatchedQuote
    per_value: float
    reads: tuple[ProfileRead, ...]
    capped: float


class FittedRate(NamedTuple):
    model: ShortRate
    quotes: list[RepricedQuote]
    warnings: list[Notice]
    parts: list[KnotPart]


class _Remainder(NamedTuple):
    """What is left at a knot, as a payer swap to the day `end`. Its `risk` is a notional times days."""

    risk: float
    end: int
    notional: float
    value: float
    reads: tuple[ProfileRead, ...] = ()
    capped: float = 0.0


class _Aim(NamedTuple):
    """The quote on the index `name` that is to stand for a remainder, and its weight."""

    risk: float
    name: str
    is_caplet: bool
    left: _Remainder


class DailyProfile:
    """By day from today: a payer swap's notional, and the value of what accrues on that day.

    `coupons` holds the flows of those values, and what each is multiplied by.
    """

    def __init__(self, market: Market, days: int) -> None:
        self._market, self._changes = market, np.zeros((2, days + 1))
        self.coupons: list[tuple[CashFlows, Floats | float]] = []

    def add(self, starts: Ints, ends: Ints, notionals: Floats, values: Floats) -> None:
        first, stop = ((days - self._market.today).clip(0) for days in (starts, ends))
        size = self._changes.shape[1]
        for changes, amounts in zip(
            self._changes, (notionals, values / (ends - starts).clip(1)), strict=True
        ):
            changes += np.bincount(stop, amounts, size) - np.bincount(first, amounts, size)

    def add_coupons(self, flows: CashFlows, scale: float, counts_value: Floats | float = 1.0) -> None:
        priced = discounted(self._market, flows)
        notionals = scale * flows.notional * (flows.index is not None)
        values = scale * counts_value * priced.amounts * priced.discounts
        self.add(flows.accrual_start, flows.accrual_end, notionals, values)
        self.coupons.append((flows, scale * counts_value))

    def by_day(self) -> Floats:
        """Summed from the end, so that nothing is left once all is paid."""
        return self._changes[:, :0:-1].cumsum(axis=1)[:, ::-1]


def quoted_indices(market: Market, currency: str, part: str) -> list[str]:
    """Those of the currency that have `swaptions`, or `caps`."""
    return sorted(name for name in getattr(market, part) if market.index(name).currency == currency)


def fit_rate(book: DatedBook, currency: str, *, reversion: float, last: int, threshold: float) -> FittedRate:
    """Up to the day `last`. Collateral leaves at most `threshold` of the swaps' value, in their currency."""
    market, risks = book.market, _RatePositions(book, currency, last, threshold)
    days = knot_days(market.today, max(last - _SHORTEST_SWAP, market.today + 1), *risks.expiries())
    times = (days - market.today) / DAYS_A_YEAR
    found, parts = [], []
    for knot, day in enumerate(days.tolist()):
        checkpoint()
        aims = risks.aims(day)
        matches = [_match(market, aim, day, reversion) for aim in aims]
        found.append([(aim.risk, quote) for aim, (quote, _) in zip(aims, matches, strict=True)])
        for aim, (quote, per_value) in zip(aims, matches, strict=True):
            # A caplet fixes on a business day, which need not be its knot.
            share = aim.risk / sum(each.risk for each in aims) * math.sqrt(times[knot] / quote.expiry)
            parts.append(KnotPart(knot, share, quote, per_value, aim.left.reads, aim.left.capped))
    totals = np.array([sum(risk for risk, _ in own) for own in found])
    deviations = np.zeros(len(times))
    for part in parts:
        deviations[part.knot] += part.share * part.quote.deviation
    model = ShortRate.through(times, deviations, reversion=reversion)
    quotes = [
        _repriced(quote, model, risk / total)
        for own, total in zip(found, totals.tolist(), strict=True)
        for risk, quote in own
    ]
    lengths = np.diff(times, prepend=0.0) * np.sqrt(times)
    weights = np.array([length * risk for length, own in zip(lengths, found, strict=True) for risk, _ in own])
    warnings = notable([quote.priced.warnings for own in found for _, quote in own], weights)
    return FittedRate(model, quotes, [each for each in warnings if each.code != "rate_implausible"], parts)


class _RatePositions:
    """The set's positions in one currency's rates."""

    def __init__(self, book: DatedBook, currency: str, last: int, threshold: float) -> None:
        self._market, self._threshold = book.market, threshold
        market = book.market
        self._cubes, self._caps = (quoted_indices(market, currency, part) for part in ("swaptions", "caps"))
        self._contracts = [each for _, each in book.contracts if each.legs[0].currency == currency]
        self._days = last - market.today + 2 * _SHORTEST_SWAP
        self._uses = dict.fromkeys(self._cubes or self._caps, 0.0)
        net, gross = DailyProfile(market, self._days), DailyProfile(market, self._days)
        # A leg that exchanges its notional is a bond, and has no strike.
        is_swap = book.linear.legs.are_legs(lambda each: not each.exchange_notional).astype(float)
        for flows in book.flows_in(currency):
            net.add_coupons(flows, 1.0, is_swap[flows.leg])
            today, nothing = np.full(len(flows.leg), market.today), np.zeros(len(flows.leg))
            net.add(
                today, flows.payment, -flows.notional * (flows.accrual_start == flows.accrual_end), nothing
            )
            gross.add(flows.accrual_start, flows.accrual_end, _NEGLIGIBLE * np.abs(flows.notional), nothing)
            self._use(flows, 1.0)
        strips: dict[str, DailyProfile] = {}
        for contract in self._contracts:
            as_payer = _DELTA * float(np.sign(contract.legs[-1].notional[0]))
            profile = gross
            if contract.kind == STRIP:
                profile = strips.setdefault(contract.index, DailyProfile(market, self._days))
            else:
                self._use(contract.legs[-1], _DELTA)
            for leg in contract.legs:
                profile.add_coupons(leg, as_payer)
        self._net, self._gross = net.by_day(), gross.by_day()
        self._strips = {name: profile.by_day() for name, profile in strips.items()}
        self._net_profile, self._gross_profile, self._strip_profiles = net, gross, strips

    def expiries(self) -> tuple[Ints, Floats]:
        """The options' exercises, and their sizes."""
        days = [each.exercises for each in self._contracts]
        sizes = [np.full(len(each.exercises), each.annuity / len(each.exercises)) for each in self._contracts]
        return np.concatenate([np.empty(0, np.int64), *days]), np.concatenate([np.empty(0), *sizes])

    def aims(self, day: int) -> list[_Aim]:
        found, uses = [], sum(self._uses.values())
        for at, (name, use) in enumerate(self._uses.items()):
            share = use / uses if uses else float(at == 0)
            if share:
                left = self._swap(self._market.index(name).spot(day))
                found.append(_Aim(share * left.risk, name, not self._cubes, left))
        found += self._caplets(day)
        largest = max(aim.risk for aim in found)
        return [aim for aim in found if aim.risk > _NEGLIGIBLE * largest]

    def _use(self, flows: CashFlows, scale: float) -> None:
        if flows.index in self._uses:
            self._uses[flows.index] += scale * float(np.abs(flows.notional) @ flows.accrual)

    def _swap(self, start: int) -> _Remainder:
        (net, net_values), (gross, values) = (
            each[:, start - self._market.today :] for each in (self._net, self._gross)
        )
        sizes = np.abs(net) + gross.clip(0)
        if not (risk := float(sizes.sum())) > 1:  # no more than rounding: at the money, to the end
            return _Remainder(1.0, start + max(len(sizes) - 2 * _SHORTEST_SWAP, _SHORTEST_SWAP), 1.0, 0.0)
        # One swap's risk is even over its life, so it is centred at half its tenor.
        tenor = max(round(2 * float(sizes @ (np.arange(len(sizes)) + 0.5)) / risk), _SHORTEST_SWAP)
        signed, unsigned = float(net.sum()), float(gross.sum())
        cancelled = _FLAT_BOOK * (float(np.abs(net).sum()) - abs(signed))
        # The least-squares shift of rates at which the swaps, and the options' swaps, are worth nothing.
        spread = math.hypot(signed, unsigned, cancelled)
        net_value = min(max(float(net_values.sum()), -self._threshold), self._threshold)
        value = (net_value * signed + float(values.sum()) * unsigned) / spread
        ahead, is_capped = start - self._market.today, abs(net_value) >= self._threshold
        reads = (
            ProfileRead(self._net_profile, ahead, self._days, 0.0 if is_capped else signed / spread),
            ProfileRead(self._gross_profile, ahead, self._days, unsigned / spread),
        )
        capped = net_value * signed / spread if is_capped else 0.0
        return _Remainder(risk, start + tenor, spread / tenor, value, reads, capped)

    def _caplets(self, day: int) -> Iterator[_Aim]:
        market = self._market
        for name, (notionals, values) in self._strips.items():
            index, period = market.index(name), cap_leg(market, name).period
            start = index.business_days.advance(day, 0) if index.is_overnight else index.spot(day)
            ahead = start - market.today
            if not (risk := float(notionals[ahead:].sum())) > 1:
                continue
            # Before the caps start, their first caplet lends its distance from the money.
            ahead += int((notionals[ahead:] > _NEGLIGIBLE * notionals.max()).argmax())
            days = period.after(start) - start
            reads = (ProfileRead(self._strip_profiles[name], ahead, ahead + 1, days),)
            left = _Remainder(risk, start + days, float(notionals[ahead]), float(values[ahead]) * days, reads)
            # Its own caps are best, then a cube's shortest swaptions, and then another index's caps.
            quoted = name if name in self._caps or name in self._cubes else (self._cubes or self._caps)[0]
            yield _Aim(risk, quoted, name in self._caps or not self._cubes, left)


def _match(market: Market, aim: _Aim, day: int, reversion: float) -> tuple[MatchedQuote, float]:
    """The quote, and the share of the remainder's value that falls to its unit notional."""
    _, name, is_caplet, left = aim
    index = market.index(name)
    start = index.business_days.advance(day, 0) if is_caplet and index.is_overnight else index.spot(day)
    period = cap_leg(market, name).period

    def option_at(strike: float, call: bool) -> OptionOnRates:
        if is_caplet:
            return CapFloor(
                type="cap" if call else "floor",
                index=name,
                notional=1.0,
                strike=strike,
                start=date_of(start),
                end=date_of(period.after(start)),
            )
        return DatedSwaption(
            index=name,
            side="payer" if call else "receiver",
            notional=1.0,
            fixed_rate=strike,
            start=date_of(start),
            end=date_of(left.end),
            exercise_dates=[date_of(day)],
        )

    per_value = 1 / left.notional
    if is_caplet:  # it may stand in for a longer swap
        per_value *= (period.after(start) - start) / (left.end - start)

    def strike_at(forward: float, annuity: float) -> float:
        return forward - left.value * per_value / annuity

    return match_quote(market, option_at, strike_at, reversion=reversion), per_value


def _repriced(quote: MatchedQuote, model: ShortRate, weight: float) -> RepricedQuote:
    contract, expiry = quote.contract, np.array([quote.expiry])
    deviation = float((model.deviations(expiry) * model.scales_at(expiry))[0])
    unit = contract.annuity * math.sqrt(quote.expiry)
    return RepricedQuote(
        underlying=contract.index,
        type="caplet" if contract.kind == STRIP else "swaption",
        expiry=date_of(int(contract.exercises[0])),
        end=date_of(int(contract.legs[0].accrual_end[-1])),
        forward=quote.forward,
        strike=quote.strike,
        market_vol=quote.normal_deviation / unit,
        model_vol=quote.european.normal_deviation(deviation) / unit,
        weight=weight,
    )
