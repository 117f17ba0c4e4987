"""CVA of forwards on one asset with wrong-way risk, by the expansion of Fujii et al. (2012)."""

from densiq.credit.forwards.adjustments import ExpandedAdjustments, applies, expand_adjustments, expand_legs
from densiq.credit.forwards.future import Distribution, FutureCva, future_cva

__all__ = [
    "Distribution",
    "ExpandedAdjustments",
    "FutureCva",
    "applies",
    "expand_adjustments",
    "expand_legs",
    "future_cva",
]
