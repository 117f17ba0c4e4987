"""Warnings about the error of a netting set's adjustments, whether its trades are dated or not."""

from collections.abc import Iterator, Mapping

from densiq.base.errors import Notice
from densiq.credit.results import Charges

# Past this variance of a logarithm, a tenth of the mean lies in the top 1 / 10,000 of paths.
_LONG_TAIL = 6.0


def relative_error(charges: Charges, errors: Charges, rounding: float = 0.0) -> float:
    """The larger error of CVA and DVA, over the larger of the two. One within `rounding` is none."""
    size, error = max(charges.cva, charges.dva), max(errors.cva, errors.dva) - rounding
    return error / max(size, error) if error > 0 else 0.0


def tolerance_notices(error: float, tolerance: float) -> Iterator[Notice]:
    if error > tolerance:
        detail = (
            f"The estimated error is {error:.2g} of the larger of cva and dva, above {tolerance:g}. "
            "Read error_estimate, or try method 'monte_carlo' with more paths or steps."
        )
        yield Notice("tolerance_exceeded", detail)


def tail_notices(variances: Mapping[str, float]) -> Iterator[Notice]:
    """From the variance of each factor's logarithm, by name."""
    if wide := ", ".join(name for name, variance in variances.items() if variance > _LONG_TAIL):
        yield Notice(
            "long_tail", f"Rare paths carry much of the mean of {wide}, so error_estimate may be too small."
        )
