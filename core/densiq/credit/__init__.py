"""Curves, exposures and valuation adjustments."""

from densiq.credit.adjustments import Adjustments, cva
from densiq.credit.curves import DiscountCurve
from densiq.credit.parties import Cds, Party
from densiq.credit.swap_rates import SwapRate
from densiq.credit.trades import Swap

__all__ = ["Adjustments", "Cds", "DiscountCurve", "Party", "Swap", "SwapRate", "cva"]
