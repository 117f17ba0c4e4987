"""How the deviations that `rate_fit.py` finds move with the market.

Each makes the model's price of an option the market's. So it moves with the vols, with the curves that both
prices rest on, and with the strike, which follows the set's value along the smile.
"""

import math
from collections import defaultdict

import numpy as np

from densiq.base import bachelier, gaussian
from densiq.base.arrays import Floats
from densiq.base.checkpoints import checkpoint
from densiq.credit.dated.book import DatedBook
from densiq.credit.dated.rate_fit import DailyProfile, KnotPart, ProfileRead
from densiq.market.curves import Gradient
from densiq.market.discounted import discounted
from densiq.market.market import Market
from densiq.trades.contracts import FARTHEST_STRIKE, MatchedQuote
from densiq.trades.trade import Priced

# In deviations of the rate. A central difference is then good to 1e-6 at the money, and 1e-5 far from it.
_STRIKE_BUMP = 1e-3
_SAME_STRIKE = 1e-12


def add_rate_fit_risk(
    book: DatedBook, currency: str, parts: list[KnotPart], by_knots: Floats, gradients: list[Gradient]
) -> None:
    """`by_knots` are slopes in the fitted deviations, by knot and then for each of the `gradients`."""
    market, exchange_rate = book.market, book.market.fx_rate(currency, book.currency)
    reads: list[list[ProfileRead]] = [[] for _ in gradients]
    for part in parts:
        checkpoint()
        own, by_worth = _deviation_gradient(market, part.quote)
        by_value = by_worth * part.per_value
        own.add(exchange_rate.log_gradient, -by_value * part.capped)
        for gradient, found, slope in zip(gradients, reads, part.share * by_knots[part.knot], strict=True):
            gradient.add(own, slope)
            found += [read._replace(weight=slope * by_value * read.weight) for read in part.reads]
    for gradient, found in zip(gradients, reads, strict=True):
        _add_reads(market, found, gradient)


def _deviation_gradient(market: Market, quote: MatchedQuote) -> tuple[Gradient, float]:
    """Also its slope in what the quote's payer swap was struck to be worth."""
    contract, annuity, first_leg = quote.contract, quote.contract.annuity, quote.contract.legs[0]
    side = float(np.sign(contract.legs[-1].notional[0]))
    priced, price_by_strike = _priced(market, quote, quote.strike, call=side > 0)
    # The model's aim has the market's normal deviation, less any variance within a compounded period.
    worth = (quote.forward - quote.strike) * annuity
    quoted, aimed = bachelier.implied_vol(0.0, worth, priced.value, 1.0), quote.normal_deviation
    by_price = aimed / quoted * math.exp(((worth / quoted) ** 2 - (worth / aimed) ** 2) / 2)
    by_forward = gaussian.cdf(side * worth / aimed) - by_price * gaussian.cdf(side * worth / quoted)
    vega = quote.european.vega(quote.deviation)
    by_bonds = (by_forward - quote.european.chances(quote.deviation)) / vega
    coupons = -side * np.abs(first_leg.notional) * first_leg.accrual * discounted(market, first_leg).discounts
    by_strike = by_price * price_by_strike / vega + float(by_bonds[: len(coupons)] @ coupons)

    gradient, by_worth = Gradient(), -by_strike / annuity
    gradient.add(priced.gradient, by_price / vega)
    contract.add_gradient(market, gradient, by_bonds - side * by_worth)
    if abs(quote.strike - quote.wanted_strike) < _SAME_STRIKE:
        return gradient, by_worth
    wanted = (quote.forward - quote.wanted_strike) * annuity
    at_money, price_by_strike = _priced(market, quote, quote.forward, call=True)
    if abs(wanted) <= FARTHEST_STRIKE * gaussian.ROOT_TWO_PI * at_money.value:
        return gradient, by_worth * worth / wanted
    # The strike was drawn in, to a multiple of the price at the money.
    by_price, payer = by_worth * worth / at_money.value, quote.option_at(quote.forward, True).contract(market)
    assert payer is not None
    gradient.add(at_money.gradient, by_price)
    payer.add_gradient(market, gradient, np.full(len(by_bonds), by_price * price_by_strike / annuity))
    return gradient, 0.0


def _priced(market: Market, quote: MatchedQuote, strike: float, *, call: bool) -> tuple[Priced, float]:
    """The quote's option at a strike, with its risk, and its slope in that strike."""
    bump = _STRIKE_BUMP * quote.normal_deviation / quote.contract.annuity
    up, down = (
        quote.option_at(strike + each, call).price(market, risk=False).value for each in (bump, -bump)
    )
    return quote.option_at(strike, call).price(market, risk=True), (up - down) / (2 * bump)


def _add_reads(market: Market, reads: list[ProfileRead], gradient: Gradient) -> None:
    """A coupon's value is spread evenly over the days of its period."""
    days = max((read.stop for read in reads), default=0)
    by_day: dict[DailyProfile, Floats] = defaultdict(lambda: np.zeros(days))
    for profile, first, stop, weight in reads:
        by_day[profile][first:stop] += weight
    for profile, weights in by_day.items():
        totals = np.append(0.0, weights.cumsum())
        for flows, scale in profile.coupons:
            checkpoint()
            starts, ends = flows.accrual_start, flows.accrual_end
            before, after = (totals[(each - market.today).clip(0, days)] for each in (starts, ends))
            slopes = scale * (after - before) / (ends - starts).clip(1)
            discounted(market, flows).add_gradient(flows, slopes, gradient)
