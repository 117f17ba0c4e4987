"""Curves, exposures and valuation adjustments."""

from densiq.credit.adjustments import Adjustments, FutureDate, cva
from densiq.credit.assets import Asset
from densiq.credit.collateral import Collateral, Funding
from densiq.credit.curves import DiscountCurve
from densiq.credit.hull_white import HullWhite
from densiq.credit.parties import Cds, Party
from densiq.credit.swap_rates import SwapRate
from densiq.credit.trades import Forward, Option, Swap

__all__ = [
    "Adjustments",
    "Asset",
    "Cds",
    "Collateral",
    "DiscountCurve",
    "Forward",
    "Funding",
    "FutureDate",
    "HullWhite",
    "Option",
    "Party",
    "Swap",
    "SwapRate",
    "cva",
]
