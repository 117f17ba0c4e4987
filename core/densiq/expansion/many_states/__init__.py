"""The expansion for diffusions with many states: the same cumulants, from numbers instead of derivations."""

from densiq.expansion.many_states.cost import estimated_seconds
from densiq.expansion.many_states.table import MAX_ORDER, cumulant_table

__all__ = ["MAX_ORDER", "cumulant_table", "estimated_seconds"]
