"""SABR as the smile pipeline sees it: the `Engine` of `smile_model`."""

import math
from typing import Any

from densiq.calibration.quotes import Quotes
from densiq.calibration.terms import Terms
from densiq.methods import TOLERANCE, Auto, Expansion, Menu, Method, MonteCarlo, tolerance_of
from densiq.sabr import hagan, series, simulated
from densiq.sabr.fit.fitting import fit_sabr
from densiq.sabr.hagan import Hagan
from densiq.sabr.model import MAX_TOTAL_VOL_OF_VOL, Sabr, SabrForward, check_scale
from densiq.sabr.pde import levels
from densiq.sabr.pde.levels import Pde
from densiq.sabr.shape import SabrShape
from densiq.smile_model import Calibrated, RawLaw, RiskFactor, Risks

METHODS = Menu(
    "a SABR smile",
    {
        Auto: ("tolerance",),
        Expansion: ("order",),
        Hagan: ("formula",),
        Pde: ("tolerance", "level"),
        MonteCarlo: ("paths", "steps", "seed"),
    },
    tolerance=TOLERANCE,
    paths=simulated.USUAL_PATHS,
)
LEVEL = "alpha"
# The least levels of the PDE for Greeks: where it prices the smile, and where a quicker method does. Each is
# checked against the level below. At long expiries, gamma needs the finer to be within 0.5% at the money.
GREEKS_LEVEL, QUICK_GREEKS_LEVEL = 3, 2
_FITTED_DIRECTLY = (Hagan, Expansion, Pde)


def is_floored(model: Sabr) -> bool:
    return model.beta != 0


def process_of(model: Sabr, terms: Terms) -> SabrForward:
    given: Any = model  # none of its parameters is None
    process = SabrForward(
        terms.forward,
        terms.expiry,
        terms.shift,
        float(given.alpha),
        float(given.beta),
        float(given.rho),
        float(given.nu),
        float(given.kappa),
        float(given.theta or given.alpha),
    )
    check_scale(process)
    return process


def approximate(process: SabrForward, method: Method) -> RawLaw:
    """`Auto` is the expansion where that meets the tolerance, and otherwise the PDE.

    The choice does not depend on the strikes that are asked for, so one smile always has one law.
    """
    if isinstance(method, Expansion):
        return series.raw_law(process, method)
    if isinstance(method, Hagan):
        return hagan.raw_law(process, method)
    if isinstance(method, Pde):
        return levels.raw_law(process, method)
    if isinstance(method, MonteCarlo):
        return simulated.raw_law(process, method)
    tolerance = tolerance_of(method)
    if (expanded := series.within_tolerance(process, tolerance)) is not None:
        return expanded
    return levels.raw_law(process, Pde(tolerance=tolerance))


def calibrate(model: Sabr, quotes: Quotes, terms: Terms, method: Method) -> Calibrated:
    """`Auto` and `MonteCarlo` both mean the true law, whose parameters the PDE finds."""
    if not isinstance(method, _FITTED_DIRECTLY):
        method = Pde(tolerance=tolerance_of(method))
    if model.alpha is not None and not model.free:
        process_of(model, terms)  # checks the scale before any method meets it
    return fit_sabr(model, quotes, terms, method)


def shape_of(process: SabrForward) -> SabrShape:
    return SabrShape(process)


def risks_of(process: SabrForward, asked: Method, used: Method) -> Risks:
    """Alpha moves by rho nu dF / (F + shift)^beta on average (Bartlett, 2006).

    `Auto` bumps the PDE even where it priced by the series, which says nothing of the tails.
    """
    forward, expiry, shift, alpha, beta, rho, nu, _, _ = process
    unit_nu = 1 / math.sqrt(expiry)
    longest = (MAX_TOTAL_VOL_OF_VOL / max(nu, 1e-100)) ** 2
    rho_scale = max(math.sqrt(1 - rho**2), 0.01)
    level = max(used.level or 0, GREEKS_LEVEL) if isinstance(used, Pde) else QUICK_GREEKS_LEVEL
    return Risks(
        level=RiskFactor(alpha, alpha, lambda to: process._replace(alpha=to)),
        expiry=RiskFactor(expiry, expiry, lambda to: process._replace(expiry=to), high=longest),
        correlation=RiskFactor(rho, rho_scale, lambda to: process._replace(rho=to), low=-1.0, high=1.0),
        vol_of_vol=RiskFactor(
            nu, unit_nu, lambda to: process._replace(nu=to), high=MAX_TOTAL_VOL_OF_VOL * unit_nu
        ),
        level_per_forward=rho * nu / math.pow(forward + shift, beta),
        true_methods=(Pde(level=level), Pde(level=level - 1)),
        bump_truth=isinstance(asked, Auto | Pde),
    )
