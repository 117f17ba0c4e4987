"""Whether a chain is American, and its quotes as European ones."""

import math
import re
from collections.abc import Sequence
from statistics import median
from typing import NamedTuple

import numpy as np

from densiq.base import black
from densiq.base.arrays import Floats
from densiq.base.checkpoints import checkpoint
from densiq.calibration.parity import ImpliedForward
from densiq.exercise import chains
from densiq.exercise.chains import FittedCarry, PairedQuotes, RateBelief, Underlying
from densiq_service.files.smiles import pairs
from densiq_service.files.smiles.slices import Band, Point, Slice
from densiq_service.files.tables.table import Table

# What is believed of the rate before the quotes speak, and once longer expiries have.
_ANY_RATE = RateBelief(0.03, 0.05)
_NEARBY_RATE, _GIVEN_RATE = 0.005, 1e-5
# Early exercise shows most in the longest expiries. Two pairs of each go to fix its forward and rate.
_TESTED_EXPIRIES, _FEWEST_PAIRS = 3, 5
# Odds of 1,000 to 1 overturn what the symbols suggest. Misses under this share of a mid's error are noise.
_DECISIVE, _LEAST_MISS = math.log(1000), 0.08
# Short of that, odds within a factor of e are even. Nine pairs on a straight line leave no room for doubt.
_EVEN, _AMPLE_PAIRS = 1.0, 9
# Rates have lain between -1% and 6% in the large markets.
_USUAL_RATE = RateBelief(0.03, 0.025)
# The change of a vol that is worth a warning: where American is the likelier style, and at even odds.
_MATERIAL, _LARGE = 2e-3, 0.01
# So short an expiry has about the spot for its forward.
_SPOT_EXPIRY = 0.1
_TITLED = re.compile(
    r"\b(american|european) (?:style|exercise|options)|(?:style|exercise) (american|european)"
)

Parities = dict[Slice, ImpliedForward]


class American(NamedTuple):
    underlying: Underlying
    carries: dict[Slice, FittedCarry]


def recognise(
    table: Table, slices: Sequence[Slice], parities: Parities, *, may_doubt: bool
) -> American | None:
    """Of one underlying's slices, all of which have one style. None if they are European.

    `may_doubt` allows the further fits that tell whether a European reading needs a warning.
    """
    given, stated = table.options.exercise_style, stated_style(table, slices)
    if given and stated and given != stated:
        table.overridden("exercise_style", f"style, {stated}")
    style, usual = given or stated, slices[0].contract.usual_style()
    if style == "european" or (not style and (usual == "european" or slices[0].in_coins)):
        return None
    paired = [each for each in slices if each in parities and _quotes(each) and parities[each].forward > 0]
    paired.sort(key=lambda smile: -smile.expiry)
    tested = [each for each in paired if len(pairs.of(each)) >= _FEWEST_PAIRS][:_TESTED_EXPIRIES]
    european = [_fit(table, smile, parities, None) for smile in tested]
    is_suspect = style or usual == "american" or any(parities[each].looks_american for each in paired)
    underlyings = _underlyings(table, slices, parities)
    # American fits are dear, so they are spared where not even a perfect one would tell.
    best_odds = _log_odds([each._replace(misfit=0.0) for each in european], european)
    if not is_suspect and best_odds <= _DECISIVE:
        is_plain = european and european[0].pairs >= _AMPLE_PAIRS and best_odds < _EVEN
        if may_doubt and (not is_plain or european[0].rate < -2 * european[0].rate_error):
            _warn_if_in_doubt(table, paired, parities, underlyings)
        return None
    odds = {
        each: _log_odds([_fit(table, smile, parities, each) for smile in tested], european)
        for each in underlyings
    }
    underlying = max(odds, key=lambda each: odds[each])
    if style:
        evidence = "The options are American"
    elif odds[underlying] > _DECISIVE:
        evidence = "Calls and puts break parity as American ones do"
    elif odds[underlying] > -_DECISIVE and usual == "american":
        evidence = "Options on shares with such symbols are American"
    elif odds[underlying] > -_DECISIVE and is_suspect:
        evidence = "Options deep in the money break parity as American ones do"
    else:
        if may_doubt:
            _warn_if_in_doubt(table, paired, parities, [each for each in odds if odds[each] > -_DECISIVE])
        return None
    detail = f"{evidence}, so their premium for early exercise was removed: see options.exercise_style."
    table.warn("american_converted", detail)
    carries: dict[Slice, FittedCarry] = {}
    for smile in paired:
        known = [each.rate for each in carries.values() if each.rate_error <= 2 * _NEARBY_RATE]
        belief = RateBelief(median(known[-3:]), _NEARBY_RATE) if known else _ANY_RATE
        carries[smile] = _fit(table, smile, parities, underlying, belief)
        smile.is_american = True
    return American(underlying, carries)


def stated_style(table: Table, slices: Sequence[Slice]) -> str | None:
    said = {text for smile in slices for text in smile.styles}
    if titled := _TITLED.search(" ".join(table.title_words())):
        said.add(titled[1] or titled[2])
    if not said.isdisjoint(("a", "amer", "american")):
        return "american"
    return "european" if not said.isdisjoint(("e", "eu", "euro", "european")) else None


def as_european(
    table: Table,
    smile: Slice,
    points: dict[float, Point],
    forward: float,
    discount: float,
    underlying: Underlying,
) -> dict[float, Point]:
    """The bid and the ask lose the same premium as the mid."""
    if forward <= 0 or min(points) <= 0:
        return points
    prices = chains.european_prices(
        np.array(list(points)),
        np.array([point.mid for point in points.values()]),
        np.array([1.0 if point.side == "call" else -1.0 for point in points.values()]),
        forward=forward,
        rate=min(max(-math.log(discount) / smile.expiry, -1.0), 1.0),
        expiry=smile.expiry,
        underlying=underlying,
    )
    found = {}
    for (strike, point), price in zip(points.items(), prices.tolist(), strict=True):
        if not price > 0:
            table.skipped.append((point.row, f"the {point.side}: no vol gives this American price"))
            continue
        premium, band = point.mid - price, point.band
        band = band and Band(min(max(band.bid - premium, 0.0), price), max(band.ask - premium, price))
        found[strike] = point._replace(mid=price, band=band)
    return found


def _warn_if_in_doubt(
    table: Table, paired: Sequence[Slice], parities: Parities, underlyings: Sequence[Underlying]
) -> None:
    """Of a chain that stays European, if American prices explain its longest expiry as well.

    Early exercise steepens call less put, so a European reading of it gives too low a rate. Where the
    pairs are too few to show more, how usual each reading's rate is breaks the tie.
    """
    smile = next((each for each in paired if len(pairs.of(each)) > 2), None)
    if smile is None or (quotes := _quotes(smile)) is None:
        return
    european = _fit(table, smile, parities, None)
    for underlying in underlyings:
        american = _fit(table, smile, parities, underlying)
        odds = _log_odds([american], [european]) + _log_belief(american.rate) - _log_belief(european.rate)
        if odds < -_EVEN:
            continue
        changes = np.abs(_vols(quotes, american, underlying) / _vols(quotes, european, None) - 1)
        if (change := np.nan_to_num(changes).max()) > (_MATERIAL if odds > 0 else _LARGE):
            doubt = f"American ones fit as well, and would move the vols of {smile.name:.60}"
            size = f"by up to {change:.1%} of themselves: set options.exercise_style."
            table.warn("american_as_european", f"The options were read as European. {doubt} {size}")
            return


def _log_belief(rate: float) -> float:
    return -0.5 * ((rate - _USUAL_RATE.mean) / _USUAL_RATE.deviation) ** 2


def _vols(quotes: PairedQuotes, carry: FittedCarry, underlying: Underlying | None) -> Floats:
    """Out of the money. With no `underlying` the options are European."""
    forward, rate, expiry, strikes = carry.forward, carry.rate, quotes.expiry, quotes.strikes
    signs = np.where(strikes >= forward, 1.0, -1.0)
    prices = np.where(signs > 0, quotes.calls, quotes.puts)
    if underlying:
        prices = chains.european_prices(
            strikes, prices, signs, forward=forward, rate=rate, expiry=expiry, underlying=underlying
        )
    return black.implied_vols(forward, strikes, prices * math.exp(rate * expiry), expiry)


def _underlyings(table: Table, slices: Sequence[Slice], parities: Parities) -> list[Underlying]:
    """What the options may be on, the likeliest first."""
    first = min(slices, key=lambda smile: smile.expiry)
    spots = {spot for smile in slices if (spot := smile.spot(table)) and spot > 0}
    share = Underlying(first.spot(table) if spots else None)
    if not spots and len(slices) > 1 and first.expiry < _SPOT_EXPIRY and first in parities:
        share = Underlying(parities[first].forward if parities[first].forward > 0 else None)
    if first.contract.market == "us":
        return [share]
    future = Underlying(is_future=True)
    return [future, share] if "forward" in first.stated and not spots else [share, future]


def _quotes(smile: Slice) -> PairedQuotes | None:
    found = [pair for pair in pairs.of(smile) if pair.strike > 0]
    if not found:
        return None
    strikes, calls, puts, half_spreads = (np.array(column) for column in zip(*found, strict=True))
    return PairedQuotes(strikes, calls, puts, half_spreads, smile.expiry)


def _fit(
    table: Table,
    smile: Slice,
    parities: Parities,
    underlying: Underlying | None,
    rate: RateBelief = _ANY_RATE,
) -> FittedCarry:
    checkpoint()
    if discount := smile.given_discount(table) or smile.rate_discount():
        rate = RateBelief(-math.log(discount) / smile.expiry, _GIVEN_RATE)
    quotes = _quotes(smile)
    assert quotes is not None
    return chains.fit_carry(quotes, forward=parities[smile].forward, rate=rate, underlying=underlying)


def _log_odds(american: Sequence[FittedCarry], european: Sequence[FittedCarry]) -> float:
    """The ratio of likelihoods of normal misses whose size is unknown."""
    total = 0.0
    for one, other in zip(american, european, strict=True):
        floor = one.pairs * _LEAST_MISS**2
        total += (one.pairs - 2) / 2 * math.log((other.misfit + floor) / (one.misfit + floor))
    return total
