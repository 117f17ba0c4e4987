"""A netting set's market, parties and collateral, in the terms of `credit/paths`."""

from collections.abc import Sequence

import numpy as np

from densiq.base.arrays import Floats
from densiq.credit.assets import COUNTERPARTY, OWN, RATES, Asset
from densiq.credit.curves import HazardCurve
from densiq.credit.hazard_fit import RateLink, cell_hazards
from densiq.credit.netting_set import NettingSet
from densiq.credit.parties import Party
from densiq.credit.paths.problem import MarginRules, MovingVol, Obligor, PathProblem, RiskFactors
from densiq.credit.results import Question
from densiq.credit.undated.calibration import RateCalibration
from densiq.credit.undated.positions import positions
from densiq.rates.short_rate import ShortRate, StepVol

# The one currency's own price never moves. No asset can have this name.
_CURRENCY = ""
# By Doob's inequality, a set is ever worth this many times its gross size on about one path in as many.
_OUT_OF_REACH = 1e6


def held_assets(book: NettingSet) -> list[Asset]:
    """Those that some position is on. They are the economy's prices, from the second on."""
    return [book.assets[name] for name in dict.fromkeys(each.asset for _, each in book.holdings.on_assets)]


def path_problem(
    book: NettingSet, question: Question, rate: ShortRate, calibration: RateCalibration | None
) -> PathProblem:
    assets = held_assets(book)
    prices = {asset.name: price for price, asset in enumerate(assets, start=1)}
    held = positions(book, prices, calibration, running_coupon=question.running_coupon)
    gross = np.abs(held.linear[0].flows.value).sum() + held.exchanges.values.sum()
    return PathProblem(
        economy=_economy(book, assets, rate),
        positions=held,
        counterparty=_obligor(book, book.counterparty, book.counterparty_curve),
        own=_obligor(book, book.own, book.own_curve) if book.own and book.own_curve else None,
        margin=_margin(book, gross + book.holdings.trade_sizes().sum()),
        funding=question.funding,
        first_to_default=book.first_to_default,
        survival=book.survival,
    )


def _economy(book: NettingSet, assets: Sequence[Asset], rate: ShortRate) -> RiskFactors:
    noises = [_CURRENCY, *(asset.name for asset in assets)]
    vols, moving = [0.0, *(asset.highest_vol for asset in assets)], []
    for price, asset in enumerate(assets, start=1):
        reverts = asset.kappa and asset.long_run_vol != asset.vol
        if asset.beta == 1 and not asset.nu and not reverts:
            vols[price] = asset.vol
            continue
        terms = asset.spot, asset.dividend, asset.vol, asset.beta, asset.kappa, asset.long_run_vol, asset.nu
        moving.append(MovingVol(price, len(noises), *map(float, terms)))
        noises.append(asset.vol_noise)
        vols.append(asset.nu)
    return RiskFactors(
        rates=[rate],
        vols=[StepVol.flat(vol) for vol in vols],
        currencies=np.zeros(len(vols), np.int64),
        correlation=book.correlation_matrix([RATES, *noises, COUNTERPARTY, OWN]),
        discounts=book.discount_curve,
        moving_vols=moving,
    )


def _obligor(book: NettingSet, party: Party, curve: HazardCurve) -> Obligor:
    def hazards(edges: Floats, link: RateLink) -> Floats:
        return cell_hazards(party, curve, edges, survival=book.survival, rates=link)

    return Obligor(recovery=party.recovery, vol=float(party.hazard_vol), curve=curve, hazards=hazards)


def _margin(book: NettingSet, gross: float) -> MarginRules | None:
    """A minimum transfer that no path reaches is not worth a call each day."""
    terms = book.collateral
    if terms is None:
        return None
    discount = min(book.discount_curve(np.array([book.end]))[0], 1.0)
    if terms.minimum_transfer * discount > _OUT_OF_REACH * gross:
        return None
    return MarginRules(
        threshold=terms.threshold,
        own_threshold=terms.our_threshold,
        minimum_transfer=terms.minimum_transfer,
        independent_amount=0.0,
        lag=float(terms.lag),
        period=0.0,
        opening=0.0,
        earns_interest=False,
    )
