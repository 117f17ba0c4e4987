"""Everything that a valuation needs to know, checked once for every engine."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from densiq.base.arrays import Floats
from densiq.base.errors import InputError, Notice, within
from densiq.credit import kinds
from densiq.credit.assets import COUNTERPARTY, OWN, RATES, Asset
from densiq.credit.collateral import Collateral
from densiq.credit.curves import SAME_DATE, DiscountCurve, HazardCurve
from densiq.credit.hazard_fit import check_fit, needs_fit
from densiq.credit.holdings import Holdings
from densiq.credit.parties import Party
from densiq.credit.trades import Trade

Correlations = Mapping[tuple[str, str], float]

_MAX_ASSETS = 100  # each step of a path costs the square of this
_EIGENVALUE_ROUNDING = 1e-10


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class NettingSet:
    """Trades with one counterparty, their market and their terms. `netting_set` builds it.

    The last `new_trades` of the trades are new.
    With `survival`, a default at t has the density hazard(t) exp(-integral of hazard); without, hazard(t).
    """

    trades: tuple[Trade, ...]
    new_trades: int
    holdings: Holdings
    assets: Mapping[str, Asset]
    correlations: Mapping[frozenset[str], float]
    discount_curve: DiscountCurve
    counterparty: Party
    own: Party | None
    counterparty_curve: HazardCurve
    own_curve: HazardCurve | None
    collateral: Collateral | None
    survival: bool
    first_to_default: bool
    end: float
    warnings: tuple[Notice, ...]

    def correlation(self, first: str, second: str) -> float:
        return 1.0 if first == second else self.correlations.get(frozenset((first, second)), 0.0)

    def correlation_matrix(self, noises: Sequence[str]) -> Floats:
        return np.array([[self.correlation(row, column) for column in noises] for row in noises])


def netting_set(
    trades: Sequence[Trade],
    *,
    discount_curve: DiscountCurve,
    counterparty: Party,
    own: Party | None = None,
    assets: Sequence[Asset] = (),
    correlations: Correlations | None = None,
    collateral: Collateral | None = None,
    survival: bool = True,
    first_to_default: bool = False,
    new_trades: Sequence[Trade] = (),
) -> NettingSet:
    """Check the parts against each other, and bootstrap the hazard curves. New trades come last."""
    kinds.required("discount_curve", discount_curve, DiscountCurve)
    kinds.required("counterparty", counterparty, Party)
    kinds.optional("own", own, Party)
    kinds.optional("collateral", collateral, Collateral)
    kinds.optional("correlations", correlations or None, Mapping)
    trades, new_trades = kinds.listed("trades", trades, Trade), kinds.listed("new_trades", new_trades, Trade)
    if not trades and not new_trades:
        raise InputError("trades", "must hold at least one trade, got none")
    if first_to_default and own is None:
        raise InputError("own", "must be given when first_to_default is true, got nothing")
    if first_to_default and not survival:
        raise InputError("survival", "must be true when first_to_default is, got false")
    named = _by_name(kinds.listed("assets", assets, Asset))
    holdings = Holdings(named)
    holdings.add("trades", trades)
    holdings.add("new_trades", new_trades)
    end = holdings.end
    warnings = discount_curve.notices(max(end, counterparty.longest_tenor, own.longest_tenor if own else 0))
    pairs = _pairs(correlations, named, own) if correlations else {}
    for field, party in ((COUNTERPARTY, counterparty), (OWN, own)):
        if party and not party.hazard_vol and any(field in pair and value for pair, value in pairs.items()):
            detail = f"Correlations with {field} have no effect: it has no hazard_vol."
            warnings.append(Notice("setting_unused", detail))
        if party and needs_fit(party, survival=survival):
            with within(field):
                check_fit(party, end)
            if party.hazard_drift:
                detail = f"{field}.hazard_drift is left out: the drift is the one that reprices {field}.cds."
                warnings.append(Notice("setting_unused", detail))
    result = NettingSet(
        trades=(*trades, *new_trades),
        new_trades=len(new_trades),
        holdings=holdings,
        assets=named,
        correlations=pairs,
        discount_curve=discount_curve,
        counterparty=counterparty,
        own=own,
        counterparty_curve=_hazard_curve(COUNTERPARTY, counterparty, discount_curve, end),
        own_curve=_hazard_curve(OWN, own, discount_curve, end) if own else None,
        collateral=collateral,
        survival=survival,
        first_to_default=first_to_default,
        end=end,
        warnings=tuple(warnings),
    )
    if pairs:
        check_definite("correlations", result.correlation_matrix(sorted(frozenset.union(*pairs))))
    return result


def hazard_notices(book: NettingSet, *, until: float) -> list[Notice]:
    """What a user of the hazard curves up to time `until` should know."""
    notices = []
    for field, curve in ((COUNTERPARTY, book.counterparty_curve), (OWN, book.own_curve)):
        if curve and curve.times[-1] < until - SAME_DATE:
            detail = (
                f"{field}.cds ends at {curve.times[-1]:g} years; its last hazard rate runs on to {until:g}."
            )
            notices.append(Notice("hazard_curve_extrapolated", detail))
    return notices


def _hazard_curve(field: str, party: Party, discount_curve: DiscountCurve, end: float) -> HazardCurve:
    with within(field):
        return party.hazard_curve(discount_curve, until=end)


def _by_name(assets: Sequence[Asset]) -> dict[str, Asset]:
    if len(assets) > _MAX_ASSETS:
        raise InputError("assets", f"must have at most {_MAX_ASSETS} entries, got {len(assets)}")
    named: dict[str, Asset] = {}
    for index, asset in enumerate(assets):
        if asset.name in named:
            raise InputError(f"assets.{index}.name", f"must differ from the others, got {asset.name!r}")
        named[asset.name] = asset
    return named


def _pairs(
    correlations: Correlations, assets: Mapping[str, Asset], own: Party | None
) -> dict[frozenset[str], float]:
    noises = [COUNTERPARTY, *([OWN] if own else []), RATES, *assets]
    noises += [asset.vol_noise for asset in assets.values()]
    pairs: dict[frozenset[str], float] = {}
    for index, (names, value) in enumerate(correlations.items()):
        field, pair = f"correlations.{index}", frozenset(names)
        if len(pair) != 2 or not pair.issubset(noises):
            rule = f"must name two different noises among {', '.join(noises)}"
            raise InputError(field, f"{rule}, got {names!r:.160}")
        if pair in pairs:
            raise InputError(field, f"must not repeat a pair, got {names!r} again")
        if not abs(value) <= 1:
            raise InputError(field, f"must lie between -1 and 1, got {value}")
        pairs[pair] = float(value)
    return pairs


def check_definite(field: str, correlations: Floats) -> None:
    if (lowest := np.linalg.eigvalsh(correlations)[0]) < -_EIGENVALUE_ROUNDING:
        rule = f"must form a positive semidefinite matrix, got an eigenvalue of {lowest:.3g}"
        raise InputError(field, f"{rule}; pairs that are left out count as 0")
