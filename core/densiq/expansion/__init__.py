"""Model in, series out: the asymptotic expansion at any order."""

from densiq.expansion.engines import Cost
from densiq.expansion.entry import JointSeries, estimated_seconds, expand, expand_jointly
from densiq.expansion.series import Series

__all__ = ["Cost", "JointSeries", "Series", "estimated_seconds", "expand", "expand_jointly"]
