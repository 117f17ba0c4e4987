"""Greeks of calls and puts.

The forward is never bumped, since the grid would move with it. SABR looks the same at every scale:
with f and k the shifted forward and strike, b = 1 - beta, and D the derivative in the logarithm of the
vol's level (alpha and theta together),

    f delta = V - k V_k - b DV,        f^2 gamma = k^2 V_kk + 2 b k (DV)_k + b^2 DDV - b DV.

At beta = 0 it looks the same from every origin, so delta = -V_k and gamma = V_kk. Delta and gamma thus
come from the served law's own digitals and density.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from densiq.base.arrays import Floats
from densiq.base.errors import InputError, Notice
from densiq.calibration.screening import listing
from densiq.methods.hagan import Hagan
from densiq.models.sabr import MAX_TOTAL_VOL_OF_VOL, SabrForward
from densiq.products.bumps import ModelBumps, checked_quotes, quote_sensitivities
from densiq.products.quadrature import bounded_vector, deviation
from densiq.smiles.smile import Smile
from densiq.smiles.solution import Solution
from densiq.smiles.solve import solve

# Of each number's natural scale. Central differences then err by about 1e-6, and second differences
# still stand seven digits above the projection's tolerance.
BUMP = 1e-3
# A time value below this many deviations needs no warning that its Greeks are incomplete.
WORTHLESS = 1e-9


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Greeks:
    """Derivatives of discounted prices, one entry a strike. Calls and puts differ only in their deltas.

    Each holds the discount factor, the shift and the model's other numbers fixed.

    call_delta, put_delta, gamma: in the forward.
    call_bartlett_delta, put_bartlett_delta: with alpha moving by rho nu dF / (F + shift)^beta, as it does
        on average (Bartlett, "Hedging under SABR model", 2006).
    vega, rho, nu: in alpha, and in SABR's correlation and vol of vol.
    theta: in the passing of time, a year.
    by_quote: strikes by quotes, in the quotes' units and order; None unless asked for.
    """

    strikes: Floats
    call: Floats
    put: Floats
    call_delta: Floats
    put_delta: Floats
    call_bartlett_delta: Floats
    put_bartlett_delta: Floats
    gamma: Floats
    vega: Floats
    theta: Floats
    rho: Floats
    nu: Floats
    by_quote: Floats | None
    solution: Solution
    warnings: tuple[Notice, ...]


def greeks(smile: Smile, strikes: ArrayLike, *, by_quote: bool = False) -> Greeks:
    """The Greeks of the prices that `solve(smile)` gives.

    With quotes, the served vols keep their ratio to the model's at each moneyness. `by_quote` also moves
    each quote in turn, and calibrates and projects again.
    """
    strikes = bounded_vector("strikes", strikes)
    quotes = checked_quotes(smile) if by_quote else None
    solution = solve(smile)
    if (process := solution.process) is None:
        raise InputError("start", "does not say how the law moves, so it has no Greeks; give a model")
    method = solution.method
    scales = process.beta > 0 or (isinstance(method, Hagan) and method.formula == "lognormal")
    points = _stencil(process, solution, strikes, scales)
    bumps = ModelBumps(smile, solution, process, points.ravel())
    delta, gamma = _delta_and_gamma(process, bumps, points, scales)
    vega, theta, rho, nu = (row.reshape(points.shape)[1] for row in _parameter_greeks(process, bumps))

    factor, prices = float(smile.discount_factor), solution.prices(strikes)
    put_in_the_money = strikes >= process.forward
    call_delta, put_delta = delta + ~put_in_the_money, delta - put_in_the_money
    drift = vega * process.rho * process.nu / math.pow(process.forward + process.shift, process.beta)
    matrix, notices = (None, ()) if quotes is None else quote_sensitivities(smile, quotes, solution, strikes)
    return Greeks(
        strikes=strikes,
        call=prices.call,
        put=prices.put,
        call_delta=factor * call_delta,
        put_delta=factor * put_delta,
        call_bartlett_delta=factor * (call_delta + drift),
        put_bartlett_delta=factor * (put_delta + drift),
        gamma=factor * gamma,
        vega=factor * vega,
        theta=factor * theta,
        rho=factor * rho,
        nu=factor * nu,
        by_quote=matrix,
        solution=solution,
        warnings=prices.warnings + _doubts(process, bumps, points) + notices,
    )


def _stencil(process: SabrForward, solution: Solution, strikes: Floats, scales: bool) -> Floats:
    """Three rows: just below each strike, at it, and just above. Steps shrink towards the floor."""
    at_the_money = float(solution.prices(process.forward).time_value[0])
    width = deviation(at_the_money) if at_the_money > 0 else process.deviation
    reach = width + 0.1 * np.abs(strikes - process.forward)
    if scales:
        reach = np.minimum(reach, np.abs(strikes + process.shift) + 1e-6 * width)
    steps = np.maximum(BUMP * reach, 16 * np.spacing(np.abs(strikes)))
    return np.array([strikes - steps, strikes, strikes + steps])


def _in_strike(points: Floats, values: Floats) -> tuple[Floats, Floats]:
    """The first two derivatives, from the steps as they were rounded."""
    below, above = np.diff(values, axis=0) / np.diff(points, axis=0)
    return 0.5 * (below + above), 2 * (above - below) / (points[2] - points[0])


def _delta_and_gamma(
    process: SabrForward, bumps: ModelBumps, points: Floats, scales: bool
) -> tuple[Floats, Floats]:
    """Of the option that is out of the money, whose small price keeps its digits."""
    side = np.where(points[1] >= process.forward, 1, -1)
    values = bumps.served.reshape(points.shape) + np.maximum(side * (process.forward - points), 0)
    slope, density = _in_strike(points, values)
    if not scales:
        return -slope, density
    f, k, b = process.forward + process.shift, points[1] + process.shift, 1 - process.beta
    up, down = (
        bumps.change(alpha=process.alpha * level, theta=process.theta * level).reshape(points.shape)
        for level in (math.exp(BUMP), math.exp(-BUMP))
    )
    first, second = (up - down) / (2 * BUMP), (up + down)[1] / BUMP**2
    cross, _ = _in_strike(points, first)
    delta = (values[1] - k * slope - b * first[1]) / f
    return delta, (k * k * density + b * (2 * k * cross + b * second - first[1])) / f**2


def _parameter_greeks(process: SabrForward, bumps: ModelBumps) -> tuple[Floats, Floats, Floats, Floats]:
    """Vega, theta, and the derivatives in rho and nu."""

    def derivative(name: str, scale: float, low: float = 0.0, high: float = math.inf) -> Floats:
        value, step = getattr(process, name), BUMP * scale
        if low < value - step and value + step < high:
            return (bumps.change(**{name: value + step}) - bumps.change(**{name: value - step})) / (2 * step)
        # Second order too, and from inside alone: on the bound itself a method may take a shortcut.
        step = step if value + step < high else -step
        one, two, three = (bumps.change(**{name: value + count * step}) for count in (1, 2, 3))
        return (8 * two - 5 * one - 3 * three) / (2 * step)

    unit_nu = 1 / math.sqrt(process.expiry)
    longest = (MAX_TOTAL_VOL_OF_VOL / max(process.nu, 1e-100)) ** 2
    return (
        derivative("alpha", process.alpha),
        -derivative("expiry", process.expiry, high=longest),
        derivative("rho", max(math.sqrt(1 - process.rho**2), 0.01), -1.0, 1.0),
        derivative("nu", unit_nu, high=MAX_TOTAL_VOL_OF_VOL * unit_nu),
    )


def _doubts(process: SabrForward, bumps: ModelBumps, points: Floats) -> tuple[Notice, ...]:
    lacking = bumps.unexplained.reshape(points.shape)[1] > WORTHLESS * process.deviation
    if not lacking.any():
        return ()
    detail = (
        f"The model has no vol at {listing(points[1, lacking])}, where the price comes from the quotes "
        "alone. The Greeks there leave out how that part would move with the model."
    )
    return (Notice("greeks_incomplete", detail),)
