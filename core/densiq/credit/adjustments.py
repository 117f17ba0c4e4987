"""Credit, debit and funding adjustments of a netting set, by the cheapest engine that can give them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from densiq.base import checks
from densiq.base.errors import InputError, Notice, within
from densiq.base.presenting import Chart, Presentable, Summary, Table, columns_of, picked
from densiq.credit import choices, forwards, kinds
from densiq.credit.assets import Asset
from densiq.credit.collateral import Collateral, Funding
from densiq.credit.curves import DiscountCurve, HazardCurve
from densiq.credit.doubts import relative_error, tolerance_notices
from densiq.credit.exposure import Exposure
from densiq.credit.hull_white import HullWhite
from densiq.credit.netting_set import Correlations, NettingSet, hazard_notices, netting_set
from densiq.credit.parties import Party
from densiq.credit.results import BookValuation, Charges, EngineName, Increment, Question, Shares
from densiq.credit.running_coupon import left_out_notice
from densiq.credit.sensitivities import Sensitivities, spread_risk
from densiq.credit.swap_rates import Reset, Smiles, SwapRate
from densiq.credit.swaption_formula import by_swaptions, lone_swap
from densiq.credit.trades import Trade
from densiq.credit.undated.calibration import can_calibrate
from densiq.credit.undated.valuation import simulate
from densiq.laws.options import Projection
from densiq.methods import Auto, Expansion, Method, MonteCarlo

_AUTO, _HULL_WHITE = Auto(), HullWhite()
_USUAL_QUANTILE = 0.95


@dataclass(frozen=True, slots=True, kw_only=True)
class FutureDate:
    """A time at which to simulate the distribution of the adjustments."""

    time: float
    paths: int = 4096
    seed: int = 0


@dataclass(frozen=True, slots=True, kw_only=True, eq=False, repr=False)
class Adjustments(Presentable):
    """The risky value is the riskless one, less `cva`, plus `dva`, less `fva`. The first two are positive."""

    cva: float
    dva: float
    fva: float
    method: EngineName
    error_estimate: Charges
    paths: int | None
    running_coupon: bool
    exposure: Exposure
    shares: Shares | None
    increment: Increment | None
    sensitivities: Sensitivities | None
    future_cva: forwards.FutureCva | None
    counterparty_curve: HazardCurve
    own_curve: HazardCurve | None
    swap_rates: tuple[Reset, ...]
    warnings: tuple[Notice, ...]

    def _summary(self) -> Summary:
        return picked(self, "cva", "dva", "fva", "error_estimate", "increment", "method", "paths")

    def _table(self) -> Table:
        return columns_of(self.exposure)

    def _chart(self) -> Chart:
        return Chart(self._table(), "times", ("expected_positive", "expected_negative"))


def cva(
    trades: Sequence[Trade],
    *,
    discount_curve: DiscountCurve,
    counterparty: Party,
    own: Party | None = None,
    swap_rates: Sequence[SwapRate] = (),
    hull_white: HullWhite | None = None,
    assets: Sequence[Asset] = (),
    correlations: Correlations | None = None,
    collateral: Collateral | None = None,
    funding: Funding | None = None,
    new_trades: Sequence[Trade] = (),
    first_to_default: bool = False,
    survival: bool = True,
    running_coupon: bool | None = None,
    quantile: float | None = None,
    shares: bool = False,
    sensitivities: bool = False,
    future_cva: FutureDate | None = None,
    method: Method = _AUTO,
    improve: bool | Projection = True,
) -> Adjustments:
    """The adjustments and exposure profile of `trades` and `new_trades`, netted against one counterparty.

    Each adjustment ignores the other party's default, unless `first_to_default` is set. Without `survival`,
    exposure is weighted by the bare hazard rate. `running_coupon` says whether swaps' current coupons are at
    risk: by default they are, except for one plain swap without collateral. A `quantile`, or `shares`, makes
    sure of an engine that gives potential exposure, or each trade's share. `MonteCarlo` as the `method`
    simulates the netting set; any other, with `improve`, says how each smile becomes a law, as in a `Smile`.
    The tolerance of `Auto` or `MonteCarlo` is a share of the larger of CVA and DVA, and defaults to 0.005.
    """
    method = choices.METHODS.resolve(method)
    kinds.optional("hull_white", hull_white, HullWhite)
    kinds.optional("funding", funding, Funding)
    kinds.optional("future_cva", future_cva, FutureDate)
    kinds.check_improve(improve)
    entries = kinds.listed("swap_rates", swap_rates, SwapRate)
    if quantile is not None:
        checks.strictly_between("quantile", quantile, 0, 1)
    book = netting_set(
        trades,
        new_trades=new_trades,
        discount_curve=discount_curve,
        counterparty=counterparty,
        own=own,
        assets=assets,
        correlations=correlations,
        collateral=collateral,
        survival=survival,
        first_to_default=first_to_default,
    )
    future, swap = _future(book, future_cva), lone_swap(book)
    question = Question(
        funding=funding,
        quantile=quantile or _USUAL_QUANTILE,
        running_coupon=swap is None if running_coupon is None else running_coupon,
        shares=shares,
        potential=quantile is not None,
        sensitivities=sensitivities,
    )
    smiles = Smiles(entries=entries, method=choices.smile_method(method), improve=improve)
    value = _cheapest(book, question, smiles, hull_white or _HULL_WHITE, method)
    return Adjustments(
        cva=value.charges.cva,
        dva=value.charges.dva,
        fva=value.charges.fva,
        method=value.method,
        error_estimate=value.errors,
        paths=value.paths,
        running_coupon=question.running_coupon,
        exposure=value.exposure,
        shares=value.shares or (_whole(value.charges) if len(book.trades) == 1 else None),
        increment=value.increment,
        sensitivities=_sensitivities(book, value) if sensitivities else None,
        future_cva=future,
        counterparty_curve=book.counterparty_curve,
        own_curve=book.own_curve,
        swap_rates=value.swap_rates,
        warnings=(
            *book.warnings,
            *value.warnings,
            *choices.unused_notices(method, improve, value),
            *_unused_market(value, smiles, hull_white, book),
            *([left_out_notice(book, swap, value.exposure)] if swap and running_coupon is None else []),
            *_doubts(value, method),
            *(future.warnings if future else ()),
        ),
    )


def _cheapest(
    book: NettingSet, question: Question, smiles: Smiles, rates: HullWhite, method: Method
) -> BookValuation:
    """By the swaption formula, else by the expansion, else by simulation."""

    def simulated() -> BookValuation:
        return simulate(book, question, smiles, rates, choices.sampling(method))

    several_shares = question.shares and len(book.trades) > 1
    if isinstance(method, MonteCarlo) or book.new_trades or rates.vol is not None or several_shares:
        return simulated()
    swap = lone_swap(book)
    if swap and not question.potential and not question.running_coupon and _independent(book):
        return by_swaptions(book, swap, smiles, question)
    moving_rates = can_calibrate(smiles) and not isinstance(method, Expansion)
    if question.funding or moving_rates or not forwards.applies(book):
        return simulated()
    expanded = _expanded(book, question)
    error = relative_error(expanded.charges, expanded.errors)
    if isinstance(method, Expansion) or error <= choices.book_tolerance(method):
        return expanded
    return min(simulated(), expanded, key=lambda each: each.errors.cva + each.errors.dva)


def _independent(book: NettingSet) -> bool:
    """Whether default times follow the hazard curves alone."""
    parties = filter(None, (book.counterparty, book.own))
    return book.survival and not any(
        party.hazard_vol or (party.hazard_drift and not party.cds) for party in parties
    )


def _expanded(book: NettingSet, question: Question) -> BookValuation:
    def with_curve(party: int, curve: HazardCurve) -> float:
        moved = replace(book, own_curve=curve) if party else replace(book, counterparty_curve=curve)
        return forwards.expand_legs(moved)[party]

    found = forwards.expand_adjustments(book, quantile=question.quantile)
    return BookValuation(
        method="expansion",
        charges=Charges(cva=found.cva, dva=found.dva, fva=0.0),
        errors=Charges(cva=found.cva_error, dva=found.dva_error, fva=0.0),
        exposure=Exposure(
            times=found.times,
            expected_positive=found.expected_positive,
            expected_negative=found.expected_negative,
            potential=found.potential / book.discount_curve(found.times),
        ),
        with_curve=with_curve,
        warnings=tuple(hazard_notices(book, until=book.end)),
    )


def _future(book: NettingSet, date: FutureDate | None) -> forwards.FutureCva | None:
    if date is None:
        return None
    if not forwards.applies(book):
        rule = "needs forwards on one asset, and any collateral without threshold or minimum transfer"
        raise InputError("future_cva", f"{rule}; leave it out for this netting set")
    with within("future_cva"):
        return forwards.future_cva(book, time=date.time, paths=date.paths, seed=date.seed)


def _whole(charges: Charges) -> Shares:
    return Shares(cva=np.array([charges.cva]), dva=np.array([charges.dva]), fva=np.array([charges.fva]))


def _sensitivities(book: NettingSet, value: BookValuation) -> Sensitivities:
    curve, ours = book.discount_curve, None
    if book.own and book.own_curve:
        ours = spread_risk(partial(value.with_curve, 1), book.own, book.own_curve, curve)
    theirs = spread_risk(partial(value.with_curve, 0), book.counterparty, book.counterparty_curve, curve)
    return Sensitivities(cva=theirs, dva=ours)


def _unused_market(
    value: BookValuation, smiles: Smiles, hull_white: HullWhite | None, book: NettingSet
) -> Iterator[Notice]:
    """Market data that had no effect. A simulation reports its own unused smiles."""
    if smiles.entries and value.method == "expansion":
        yield Notice("swap_rates_unused", "swap_rates is left out: the expansion keeps rates on the curve.")
    if hull_white and hull_white.vol is None and not book.holdings.swaps and not value.swap_rates:
        detail = "hull_white is left out: with no vol and no smile to calibrate one, rates follow the curve."
        yield Notice("setting_unused", detail)


def _doubts(value: BookValuation, method: Method) -> Iterator[Notice]:
    """The formula's smiles answer for their own tolerance."""
    if value.method != "swaption_formula":
        yield from tolerance_notices(
            relative_error(value.charges, value.errors), choices.book_tolerance(method)
        )
