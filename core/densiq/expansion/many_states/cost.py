"""A forecast of the expansion's running time, for callers that must refuse long work before it starts."""

import numpy as np

from densiq.expansion.many_states.model import Noiseless
from densiq.expansion.many_states.table import MAX_ORDER
from densiq.formulas.formula import Formula
from densiq.formulas.series import algebra
from densiq.models.diffusion import Diffusion

# Seconds on one core, fitted to the models of benchmarks/many_states.py.
_PER_STATE = 4e-4
_PER_PANEL = 4e-4
_PER_LOADING = 3e-5
_PER_MATRIX_ENTRY = 1.6e-7
_PER_CUBE_ENTRY = 9e-7
# The work on a panel at each order, and how much sweeps multiply it when states drive each other.
_ORDER_FACTORS = (1, 2, 4, 8)
_SWEEPING = 7


def estimated_seconds(diffusion: Diffusion, order: int, underlying: Formula) -> float:
    """Roughly how long `cumulant_table` takes."""
    model = Noiseless(diffusion, underlying)
    size = len(model.states)
    start = model.start[None, None], model.constants(np.zeros(1), 0.0)
    jacobian = np.nan_to_num(np.abs(model.drift.slopes(algebra(0), *start, size)[0, 0]), posinf=0)
    # Panels double away from both ends of each piece, taken to be a year long.
    pieces = 1 + len(diffusion.breaks)
    doublings = np.log2(max(1, jacobian.diagonal().max() / 2))
    panels = 1 + pieces * (1 + 3 * doublings)
    sweeps = _SWEEPING if np.count_nonzero(jacobian) > np.count_nonzero(jacobian.diagonal()) else 1
    matrices = _PER_MATRIX_ENTRY * size**2 if order > 1 else 0.0
    work = _ORDER_FACTORS[order - 1] * (_PER_PANEL + matrices)
    if order == MAX_ORDER:
        work += _PER_CUBE_ENTRY * len(model.nonlinear_states()) ** 3
    loadings = sum(map(len, diffusion.volatility.values()))
    return float(_PER_STATE * size + _PER_LOADING * loadings + panels * sweeps * work)
