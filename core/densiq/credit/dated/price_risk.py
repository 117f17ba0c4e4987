"""How the vols that `price_fit.py` finds move with the surfaces, the rates' vols and the strikes."""

import math
from collections.abc import Sequence

import numpy as np

from densiq.base.arrays import Floats
from densiq.base.checkpoints import checkpoint
from densiq.credit.dated.book import DatedBook
from densiq.credit.dated.price_fit import FLAT_BOOK, FittedPrice, PriceStakes, linear_stakes, option_stakes
from densiq.credit.paths.problem import RiskFactors
from densiq.credit.slopes.run import PositionSlopes
from densiq.market.curves import Gradient
from densiq.market.dates import DAYS_A_YEAR
from densiq.market.vols.section import Section
from densiq.market.vols.surface import VolSurface
from densiq.rates.short_rate import LEAST_SHARE, duration
from densiq.trades.contracts import FARTHEST_STRIKE

# Numbers this close, as a share, differ by rounding alone.
_SAME = 1e-9


def trace_bootstrap(
    economy: RiskFactors, price: int, fit: FittedPrice, by_vols: Floats, by_rate_vols: Sequence[Floats]
) -> Floats:
    """From slopes in the fitted vols, by knot and charge, to those in the market's. The slopes in each
    currency's rate vols are added to.
    """
    home = int(economy.currencies[price])
    bonds = {0: 1.0, price: -1.0} if home == price else {home: 1.0}
    noises = [len(economy.rates) + price, *bonds]
    correlation, (times, vols) = economy.correlation[noises][:, noises], fit.vol
    edges = np.rint(np.append(0.0, times) * DAYS_A_YEAR).astype(int)
    middles, daily = (np.arange(edges[-1]) + 0.5) / DAYS_A_YEAR, np.repeat(vols, np.diff(edges))
    models = [economy.rates[currency] for currency in bonds]
    pieces = [model.vol.times[:-1].searchsorted(middles) for model in models]
    left, by_quoted = by_vols.copy(), np.zeros_like(by_vols)
    for knot in reversed(range(len(times))):
        checkpoint()
        first, day, vol, quoted = edges[knot], edges[knot + 1], vols[knot], fit.quotes[knot].market_vol
        if vol < (1 + _SAME) * math.sqrt(LEAST_SHARE) * quoted:
            by_quoted[knot] = left[knot] * vol / quoted
            continue
        spans, own = times[knot] - middles[:day], daily[:day]
        units = np.array([sign * duration(economy.rates[at].reversion, spans) for at, sign in bonds.items()])
        loadings = units * [model.vol.vols[piece[:day]] for model, piece in zip(models, pieces, strict=True)]
        # Half the slopes of the forward's variance, in days, in the vol of each knot so far.
        pulls = np.add.reduceat(own + correlation[0, 1:] @ loadings, edges[: knot + 1])
        if pulls[knot] > _SAME * vol * (day - first):
            share = left[knot] / pulls[knot]
            by_quoted[knot] = share * quoted * day
            left[:knot] -= np.outer(pulls[:knot], share)
            by_loadings = np.outer(correlation[0, 1:], own) + correlation[1:, 1:] @ loadings
        else:  # the variance is out of reach, and the vol makes it least
            share = left[knot] / (day - first)
            by_loadings = np.outer(correlation[0, 1:], np.arange(day) >= first)
        for currency, piece, slopes in zip(bonds, pieces, by_loadings * units, strict=True):
            into = by_rate_vols[currency]
            into -= np.outer(np.bincount(piece[:day], slopes, len(into)), share)
    return by_quoted


def add_price_fit_risk(
    book: DatedBook,
    price: int,
    fit: FittedPrice,
    by_quoted: Floats,
    gradients: Sequence[Gradient],
    by_positions: Sequence[PositionSlopes],
    *,
    threshold: float,
) -> None:
    """From slopes in the market's vols, by knot and charge. The strikes pass theirs to the positions."""
    currency, equity = book.underlyings[price]
    linear, options = linear_stakes(book.positions, price), option_stakes(book.positions, price)
    for section, quote, slopes in zip(fit.sections, fit.quotes, by_quoted, strict=True):
        checkpoint()
        own, moneyness = Gradient(), math.log(quote.strike / section.forward)
        by_moneyness = _add_vol_risk(fit.surface, section, quote.strike, 1.0, own)
        if abs(moneyness) > (1 - _SAME) * FARTHEST_STRIKE * section.atm_vol * math.sqrt(section.expiry):
            _add_vol_risk(
                fit.surface, section, section.forward, by_moneyness * moneyness / section.atm_vol, own
            )
        else:
            sign = 1.0 if equity or quote.underlying.startswith(currency) else -1.0
            by_ratio = sign * by_moneyness * math.exp(-sign * moneyness)
            by_values, by_own, by_against = _crossing_slopes(linear, options, section.expiry, threshold)
            for positions, slope in zip(by_positions, by_ratio * slopes, strict=True):
                positions.value[linear.places] += slope * by_values
                rows, sides = np.divmod(options.places, 2)
                positions.legs[rows, sides] += slope * by_own
                positions.legs[rows, 1 - sides] += slope * by_against
        for gradient, slope in zip(gradients, slopes, strict=True):
            gradient.add(own, slope)


def _add_vol_risk(
    surface: VolSurface, section: Section, strike: float, scale: float, gradient: Gradient
) -> float:
    """Of the vol at a strike that moves with the forward. Returns its slope in the strike's logarithm."""
    if (vol := section.option(strike, call=True).vol) is None:
        # The fit fell back on the vol at the money.
        if strike != section.forward:
            _add_vol_risk(surface, section, section.forward, scale, gradient)
        return 0.0
    size = scale / section.formula.vega(section.forward, strike, vol, section.expiry)
    surface.add_risk(gradient, section, strike, size)
    return size * strike * section.skew(strike)


def _crossing_slopes(
    linear: PriceStakes, options: PriceStakes, time: float, threshold: float
) -> tuple[Floats, Floats, Floats]:
    """Of the ratio of strike to forward: in the linear stakes, and in the logarithms of the options'."""
    net, held = linear.until >= time, options.until >= time
    own, optional, against = linear.own[net].sum(), options.own[held].sum(), options.against[held].sum()
    value = own + linear.against[net].sum()
    by_value = own if abs(value) < threshold else 0.0
    value = min(max(value, -threshold), threshold)
    flat = FLAT_BOOK * (np.abs(linear.own[net]).sum() - abs(own))
    # The ratio is 1 - gap / square.
    gap, square = value * own + (optional + against) * optional, own**2 + optional**2 + flat**2
    by_gap, by_square = (-1 / square, gap / square**2) if square else (0.0, 0.0)
    by_flat = FLAT_BOOK * flat * (np.sign(linear.own) - np.sign(own))
    by_own = by_gap * value + 2 * by_square * (own + by_flat)
    by_optional = by_gap * (2 * optional + against) + 2 * by_square * optional
    return (
        net * (by_gap * by_value + (linear.own != 0) * by_own),
        held * options.own * by_optional,
        held * options.against * by_gap * optional,
    )
