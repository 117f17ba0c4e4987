"""CVA of forwards on one asset with wrong-way risk, by the expansion of Fujii et al. (2012)."""

from densiq.credit.forwards.adjustments import applies, expand_adjustments, expand_legs
from densiq.credit.forwards.future import FutureCva, future_cva

__all__ = ["FutureCva", "applies", "expand_adjustments", "expand_legs", "future_cva"]
