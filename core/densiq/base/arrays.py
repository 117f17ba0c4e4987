"""Names for the array types that cross module borders, and a quick median."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]


def median(values: Floats) -> float:
    """Of at least one number. NumPy's own takes ten times as long on a smile's worth."""
    ordered, count = np.sort(values), len(values)
    return float(0.5 * (ordered[(count - 1) // 2] + ordered[count // 2]))
