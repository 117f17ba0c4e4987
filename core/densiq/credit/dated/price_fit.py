"""An exchange rate's or an equity's vol, fitted to its surface at the strikes where a netting set turns.

A forward to T has the vol of the spot and those of the two bonds to T. With the rates' given, each period's
vol solves a quadratic, so that the forward's whole variance is that of the market's option.
"""

import math
from typing import NamedTuple

import numpy as np

from densiq.base.arrays import Floats, Ints
from densiq.base.checkpoints import checkpoint
from densiq.base.errors import Notice
from densiq.credit.dated.book import DatedBook
from densiq.credit.dated.knots import RepricedQuote, knot_days, notable
from densiq.credit.paths.problem import Positions
from densiq.market.dates import DAYS_A_YEAR, date_of
from densiq.market.forwards import equity_forward, fx_forward
from densiq.market.vols.assets import equity_surface, fx_surface
from densiq.market.vols.section import Section
from densiq.market.vols.surface import VolSurface
from densiq.rates.short_rate import LEAST_SHARE, ShortRate, StepVol, duration
from densiq.trades.contracts import FARTHEST_STRIKE

# An option counts as this much of its underlying.
_DELTA = 0.5
# As the net position falls below this share of the gross one, it ceases to imply a strike. A judgement.
FLAT_BOOK = 0.01


class FittedPrice(NamedTuple):
    vol: StepVol
    quotes: list[RepricedQuote]
    warnings: list[Notice]
    surface: VolSurface
    sections: list[Section]


class PriceStakes(NamedTuple):
    """Payments' times, and their values: those that move with the price, and those set against them.

    `places` are among all linear flows and then deliveries, or among the options' legs.
    """

    until: Floats
    own: Floats
    against: Floats
    places: Ints


def fit_price(
    book: DatedBook, price: int, rates: list[ShortRate], correlation: Floats, *, threshold: float
) -> FittedPrice:
    """`correlation` is the economy's. Collateral leaves at most `threshold` of the linear trades' value."""
    market, (currency, equity), options = book.market, book.underlyings[price], book.positions.exchanges
    linear, optional = linear_stakes(book.positions, price), option_stakes(book.positions, price)
    ends = [linear.until[linear.own != 0], optional.until, book.positions.ends[price : price + 1]]
    ends.append(np.array([1 / DAYS_A_YEAR, _last_equity(book, currency) if equity is None else 0.0]))
    last = market.today + round(np.concatenate(ends).max() * DAYS_A_YEAR)
    expiries = options.expiry[(options.prices == price).any(axis=1)]
    days = knot_days(
        market.today, last, market.today + np.rint(expiries * DAYS_A_YEAR).astype(int), optional.own
    )
    times = (days - market.today) / DAYS_A_YEAR
    name = equity or market.conventions.quoted_pair(currency + book.currency)
    surface = equity_surface(market, name) if equity else fx_surface(market, name)

    sections, strikes, prices, sizes = [], [], [], []
    for day, time in zip(days.tolist(), times.tolist(), strict=True):
        checkpoint()
        if equity:
            forward = equity_forward(market, name, day)
        else:
            forward = fx_forward(market, name, market.conventions.settlement(name).spot(day))
        section = surface.section(time, forward.price)
        ratio, size = _crossing(linear, optional, time, threshold)
        strikes.append(_strike(section, ratio, inverted=not (equity or name.startswith(currency))))
        prices.append(section.option(strikes[-1], call=True))
        sections.append(section)
        sizes.append(size)
    vols = np.array([each.vol or section.atm_vol for each, section in zip(prices, sections, strict=True)])

    # An equity's forward is over its currency's bond. A currency's is its own bond over the reporting one's.
    bonds = {book.currencies.index(currency): 1.0} if equity else {0: 1.0, price: -1.0}
    noises = [len(rates) + price, *bonds]
    signed = [(rates[at], sign) for at, sign in bonds.items()]
    fitted, variances = _bootstrap(
        days - market.today, vols**2 * times, signed, correlation[noises][:, noises]
    )
    quotes = [
        RepricedQuote(
            underlying=name,
            type="equity_option" if equity else "fx_option",
            expiry=date_of(int(days[at])),
            end=None,
            forward=section.forward,
            strike=strikes[at],
            market_vol=float(vols[at]),
            model_vol=math.sqrt(variances[at] / times[at]),
            weight=1.0,
        )
        for at, section in enumerate(sections)
    ]
    weights = np.diff(times, prepend=0.0) * np.sqrt(times) * (np.array(sizes) + 1)
    warnings = notable([each.warnings for each in prices], weights)
    return FittedPrice(StepVol(times, fitted), quotes, warnings, surface, sections)


def _last_equity(book: DatedBook, currency: str) -> float:
    """When the last position in an equity of this currency ends."""
    own = [at for at, each in enumerate(book.underlyings) if each.currency == currency]
    options = book.positions.exchanges
    return float(options.until[np.isin(options.prices, own).any(axis=1)].max(initial=0.0))


def linear_stakes(positions: Positions, price: int) -> PriceStakes:
    """Of the trades that set the price against something else."""
    held = positions.deliveries
    parts = [
        (trade, np.full(len(trade), at), flows.until, flows.value)
        for at, (trade, flows) in enumerate(positions.linear)
    ]
    parts.append((held.trade, held.price, held.until, held.value))
    trade, prices, until, value = map(np.concatenate, zip(*parts, strict=True))
    is_own = prices == price
    kept = np.isin(trade, np.intersect1d(trade[is_own], trade[~is_own]))
    return PriceStakes(until[kept], (value * is_own)[kept], (value * ~is_own)[kept], np.flatnonzero(kept))


def option_stakes(positions: Positions, price: int) -> PriceStakes:
    """Each as a purchase, so that none cancels another."""
    options = positions.exchanges
    rows, sides = np.nonzero(options.prices == price)
    values = _DELTA * options.values
    return PriceStakes(options.expiry[rows], values[rows, sides], -values[rows, 1 - sides], 2 * rows + sides)


def _crossing(
    linear: PriceStakes, options: PriceStakes, time: float, threshold: float
) -> tuple[float, float]:
    """The price, over its forward, at which what is left is worth nothing by least squares; and its size."""
    net, held = linear.until >= time, options.until >= time
    own, optional = float(linear.own[net].sum()), float(options.own[held].sum())
    value = min(max(own + float(linear.against[net].sum()), -threshold), threshold)
    size = math.hypot(own, optional, FLAT_BOOK * (np.abs(linear.own[net]).sum() - abs(own)))
    if not size:
        return 1.0, 0.0
    return 1 - (value * own + (optional + float(options.against[held].sum())) * optional) / size**2, size


def _strike(section: Section, ratio: float, *, inverted: bool) -> float:
    reach = math.exp(FARTHEST_STRIKE * section.atm_vol * math.sqrt(section.expiry))
    ratio = min(max(ratio, 1 / reach), reach)
    return section.forward / ratio if inverted else section.forward * ratio


def _bootstrap(
    days: Ints, wanted: Floats, bonds: list[tuple[ShortRate, float]], correlation: Floats
) -> tuple[Floats, Floats]:
    """The vols up to so many `days` ahead, and the variances that they reach. The price's noise is first."""
    middles = (np.arange(days[-1]) + 0.5) / DAYS_A_YEAR
    rate_vols = [sign * model.vol.at(middles) for model, sign in bonds]
    by_day, vols, reached, first = np.zeros(len(middles)), [], [], 0
    for day, variance in zip(days.tolist(), wanted.tolist(), strict=True):
        spans = day / DAYS_A_YEAR - middles[:day]
        loadings = np.array(
            [
                vol[:day] * duration(model.reversion, spans)
                for vol, (model, _) in zip(rate_vols, bonds, strict=True)
            ]
        )
        cross, own = correlation[0, 1:] @ loadings, by_day[:day]
        known = (own * (own + 2 * cross) + (correlation[1:, 1:] @ loadings * loadings).sum(axis=0)).sum()
        count, pull = day - first, float(cross[first:].mean())
        root = math.sqrt(max(pull**2 + (variance * DAYS_A_YEAR - known) / count, 0.0)) - pull
        vol = max(root, math.sqrt(LEAST_SHARE * variance * DAYS_A_YEAR / day))
        by_day[first:day], first = vol, day
        vols.append(vol)
        reached.append((known + count * vol * (vol + 2 * pull)) / DAYS_A_YEAR)
    return np.array(vols), np.array(reached)
