"""Arbitrage-free option prices, densities and CVA.

The names below are the public interface. Modules beneath this one may change between releases.
"""

from densiq.base.errors import InputError, Notice
from densiq.calibration.quotes import Quotes
from densiq.laws.law import Law
from densiq.laws.options import Projection
from densiq.laws.tabulated import Tabulated
from densiq.methods.auto import Auto
from densiq.methods.expansion import Expansion
from densiq.methods.hagan import Hagan
from densiq.methods.monte_carlo import MonteCarlo
from densiq.methods.pde import Pde
from densiq.models.sabr import Sabr
from densiq.smiles.calibrate import Calibration, calibrate
from densiq.smiles.smile import Smile
from densiq.smiles.solution import Solution
from densiq.smiles.solve import solve

__all__ = [
    "Auto",
    "Calibration",
    "Expansion",
    "Hagan",
    "InputError",
    "Law",
    "MonteCarlo",
    "Notice",
    "Pde",
    "Projection",
    "Quotes",
    "Sabr",
    "Smile",
    "Solution",
    "Tabulated",
    "calibrate",
    "solve",
]
