"""Credit and debit valuation adjustments, with default independent of the market.

    CVA = (1 - R) integral of EPE(t) dP(default <= t)

EPE is the discounted expected positive exposure. DVA is the same with the negative exposure and our
own credit.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from densiq.base.errors import InputError, Notice, within
from densiq.credit.curves import SAME_DATE, DiscountCurve, HazardCurve
from densiq.credit.exposure import Exposure, SwapExposure
from densiq.credit.parties import Party
from densiq.credit.swap_rates import Reset, SwapRate, rate_laws
from densiq.credit.trades import Swap
from densiq.laws.options import Projection
from densiq.methods.auto import Auto, Method

_AUTO = Auto()


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Adjustments:
    """`cva` and `dva` are positive amounts: the risky value is the riskless one, less `cva`, plus `dva`."""

    cva: float
    dva: float
    exposure: Exposure
    counterparty_curve: HazardCurve
    own_curve: HazardCurve | None
    swap_rates: tuple[Reset, ...]
    warnings: tuple[Notice, ...]


def cva(
    trades: Sequence[Swap],
    *,
    discount_curve: DiscountCurve,
    swap_rates: Sequence[SwapRate],
    counterparty: Party,
    own: Party | None = None,
    first_to_default: bool = False,
    method: Method = _AUTO,
    improve: bool | Projection = True,
) -> Adjustments:
    """The CVA, DVA and exposure profile of one uncollateralised swap, from its co-terminal smiles.

    Each adjustment ignores the other party's default, unless `first_to_default` is set. Without `own`
    the DVA is zero. `method` and `improve` say how each smile becomes a law, as in a `Smile`.
    """
    if len(trades) != 1:
        rule = "must hold exactly one swap, since netting between trades is not supported"
        raise InputError("trades", f"{rule}, got {len(trades)}")
    if first_to_default and own is None:
        raise InputError("own", "must be given when first_to_default is true, got nothing")
    (swap,) = trades
    warnings = discount_curve.notices(
        max(swap.end, *(party.longest_tenor for party in (counterparty, own) if party))
    )
    theirs = _hazard_curve("counterparty", counterparty, swap, discount_curve, warnings)
    ours = _hazard_curve("own", own, swap, discount_curve, warnings) if own else None
    laws = rate_laws(swap, discount_curve, swap_rates, method=method, improve=improve, warnings=warnings)
    exposure = SwapExposure(swap, laws)

    times, weights = theirs.default_rule(exposure.breaks, ours if first_to_default else None)
    credit = (1 - counterparty.recovery) * float(weights @ exposure.at(times).expected_positive)
    debit = 0.0
    if own and ours:
        times, weights = ours.default_rule(exposure.breaks, theirs if first_to_default else None)
        debit = (1 - own.recovery) * float(weights @ exposure.at(times).expected_negative)
    return Adjustments(
        cva=credit,
        dva=debit,
        exposure=exposure.profile(),
        counterparty_curve=theirs,
        own_curve=ours,
        swap_rates=tuple(law.reset for law in laws),
        warnings=tuple(warnings),
    )


def _hazard_curve(
    field: str, party: Party, swap: Swap, discount_curve: DiscountCurve, warnings: list[Notice]
) -> HazardCurve:
    with within(field):
        curve = party.hazard_curve(discount_curve, until=swap.end)
    last_reset = swap.end - swap.period
    if curve.times[-1] < last_reset - SAME_DATE:
        detail = (
            f"{field}.cds ends at {curve.times[-1]:g} years; its last hazard rate runs on to {last_reset:g}."
        )
        warnings.append(Notice("hazard_curve_extrapolated", detail))
    return curve
