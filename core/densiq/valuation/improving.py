"""Any one-dimensional result through the projection.

The projection wants a grid and a positive shape for the tails. A SABR law that is fitted to the result's
own prices near the money supplies both.
"""

import numpy as np

from densiq.base import bachelier
from densiq.base.errors import InputError
from densiq.calibration.fit import fit_sabr
from densiq.calibration.quotes import Quotes
from densiq.laws.draft import Draft, raw_draft, sabr_draft
from densiq.laws.options import Projection
from densiq.methods.hagan import Hagan
from densiq.models.sabr import Sabr, SabrForward, check_scale
from densiq.valuation.claim import Claim
from densiq.valuation.methods import Estimate, Expansion

# The shape is fitted at these multiples of the at-the-money price from the mean: about 1.2 deviations.
_PROBES = np.linspace(-3, 3, 7)


def draft_of(claim: Claim, estimate: Estimate, options: Projection | None) -> Draft:
    """Ready for the projection, or without `options` the raw density alone."""
    process, start = _look_alike(claim, estimate), estimate.start()
    return raw_draft(process, start) if options is None else sabr_draft(process, start, options, None)


def _look_alike(claim: Claim, estimate: Estimate) -> SabrForward:
    method, mean = estimate.method, estimate.mean
    lognormal = isinstance(method, Expansion) and method.around == "lognormal"
    shift = method.shift if isinstance(method, Expansion) and lognormal and not claim.positive else 0.0
    floored = (claim.positive or lognormal) and mean + shift > estimate.at_the_money
    if not estimate.at_the_money > 0:
        rule = f"needs a positive at-the-money price, got {estimate.at_the_money:g}; try another method"
        raise InputError("improve", rule)
    # In units of that price, since the checks on quotes take the size of a market for granted.
    unit, probes = (
        estimate.at_the_money,
        _PROBES[(mean + shift + _PROBES * estimate.at_the_money > 0) | (not floored)],
    )
    values = estimate.start().time_value(mean + unit * probes) / unit
    vols, level = bachelier.implied_vols(0.0, probes, values, 1.0), (mean + shift) / unit if floored else 10.0
    usable = vols < 10
    quotes = Quotes(type="normal_vol", strikes=level + probes[usable], values=vols[usable])
    beta, method_ = float(floored), Hagan(formula="normal")
    fitted = fit_sabr(
        Sabr(beta=beta), quotes, forward=level, expiry=1, shift=0, discount_factor=1, method=method_
    )[0]
    alpha = fitted.alpha * unit ** (1 - beta)
    process = SabrForward(
        mean, 1.0, shift, alpha, beta, min(max(fitted.rho, -0.9), 0.9), min(fitted.nu, 2.0), 0.0, alpha
    )
    try:
        check_scale(process)
    except InputError:
        rule = f"cannot resolve a law whose at-the-money price is {unit:g} at a mean of {mean:g}; turn it off"
        raise InputError("improve", rule) from None
    return process
