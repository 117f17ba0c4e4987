"""Nonlinear values: backward equations, expanded in powers of their driver."""

from densiq.backward.drivers import BilateralDefault, DifferentialRates
from densiq.backward.equation import Equation
from densiq.backward.grid import Grid
from densiq.backward.particles import Particles
from densiq.backward.solving import BackwardValue, solve_backward, solve_equation

__all__ = [
    "BackwardValue",
    "BilateralDefault",
    "DifferentialRates",
    "Equation",
    "Grid",
    "Particles",
    "solve_backward",
    "solve_equation",
]
