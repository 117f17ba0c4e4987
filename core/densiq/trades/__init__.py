"""Dated trades, and the value and risk of a book of them."""

from densiq.trades.assets import DatedFxOption, EquityForward, EquityOption
from densiq.trades.caps import CapFloor
from densiq.trades.cms import CmsLeg, CmsSwap
from densiq.trades.legs import Leg
from densiq.trades.linear import FxForward, IndexSwap, LegSwap, Money
from densiq.trades.portfolio import PortfolioValue, value_portfolio
from densiq.trades.resetting import ResettingLeg, ResettingSwap
from densiq.trades.swaptions import DatedSwaption

__all__ = [
    "CapFloor",
    "CmsLeg",
    "CmsSwap",
    "DatedFxOption",
    "DatedSwaption",
    "EquityForward",
    "EquityOption",
    "FxForward",
    "IndexSwap",
    "Leg",
    "LegSwap",
    "Money",
    "PortfolioValue",
    "ResettingLeg",
    "ResettingSwap",
    "value_portfolio",
]
