"""Options on any diffusion, named or written out."""

from densiq.methods import (
    Auto,
    Expansion,
    FiniteDifferences,
    Fourier,
    IntegralEquation,
    MonteCarlo,
    Perturbation,
)
from densiq.models.diffusion import Floor
from densiq.models.named.cev import BlackScholes, Cev
from densiq.models.named.cross_currency import CrossCurrencyLibor
from densiq.models.named.heston import Heston
from densiq.models.named.lambda_sabr import LambdaSabr
from densiq.models.named.local_vol import LocalVolTable
from densiq.models.named.sabr_libor import SabrLibor
from densiq.models.named.sde import Sde
from densiq.models.named.shocks import CashDividends, Jumps
from densiq.models.piecewise import Piecewise
from densiq.valuation.average_products import Average, AverageStrike
from densiq.valuation.barrier_products import Barrier
from densiq.valuation.early_products import American, Bermudan
from densiq.valuation.joint import JointDensity, joint_density
from densiq.valuation.products import (
    Basket,
    BestOf,
    European,
    FxOption,
    Spread,
    Swaption,
    WorstOf,
)
from densiq.valuation.result import Valuation
from densiq.valuation.valuing import value

__all__ = [
    "American",
    "Auto",
    "Average",
    "AverageStrike",
    "Barrier",
    "Basket",
    "Bermudan",
    "BestOf",
    "BlackScholes",
    "CashDividends",
    "Cev",
    "CrossCurrencyLibor",
    "European",
    "Expansion",
    "FiniteDifferences",
    "Floor",
    "Fourier",
    "FxOption",
    "Heston",
    "IntegralEquation",
    "JointDensity",
    "Jumps",
    "LambdaSabr",
    "LocalVolTable",
    "MonteCarlo",
    "Perturbation",
    "Piecewise",
    "SabrLibor",
    "Sde",
    "Spread",
    "Swaption",
    "Valuation",
    "WorstOf",
    "joint_density",
    "value",
]
