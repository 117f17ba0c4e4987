"""Model in, Hermite series out: the asymptotic expansion at any order."""

from densiq.expansion.hermite import HermiteSeries
from densiq.expansion.plan import expand

__all__ = ["HermiteSeries", "expand"]
