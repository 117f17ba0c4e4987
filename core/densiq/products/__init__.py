"""Payoffs, CMS replication and Greeks, all read from the one law of a smile."""

from densiq.products.cms import Cms
from densiq.products.payoffs import Digital, PiecewiseLinear
from densiq.products.pricing import PayoffPrices, price
from densiq.products.sensitivities import Greeks, greeks

__all__ = ["Cms", "Digital", "Greeks", "PayoffPrices", "PiecewiseLinear", "greeks", "price"]
