"""Greeks of calls and puts, by central bumps of the law that is served."""

import math
from dataclasses import dataclass

from numpy.typing import ArrayLike

from densiq.base.arrays import Floats
from densiq.base.errors import InputError, Notice
from densiq.calibration.screening import listing
from densiq.models.sabr import MAX_TOTAL_VOL_OF_VOL, SabrForward
from densiq.products.bumps import ModelBumps, checked_quotes, quote_sensitivities
from densiq.products.quadrature import bounded_vector
from densiq.smiles.smile import Smile
from densiq.smiles.solution import Solution
from densiq.smiles.solve import solve

# Of each parameter's natural scale. Central differences then err by about 1e-6.
BUMP = 1e-3
# In deviations. Gamma divides by its square, so it is longer: it errs by about 2e-4, and steps over the
# seams of a method's interpolation.
FORWARD_BUMP = 0.04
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
    bumps = ModelBumps(smile, solution, process, strikes)
    step = FORWARD_BUMP * bumps.reach
    up, down = (bumps.change(forward=process.forward + move) for move in (step, -step))
    delta, gamma = (up - down) / (2 * step), (up + down) / step**2
    vega, theta, rho, nu = _parameter_greeks(process, bumps)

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
        warnings=prices.warnings + _doubts(process, bumps, strikes) + notices,
    )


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


def _doubts(process: SabrForward, bumps: ModelBumps, strikes: Floats) -> tuple[Notice, ...]:
    lacking = bumps.unexplained() > WORTHLESS * process.deviation
    if not lacking.any():
        return ()
    detail = (
        f"The model has no vol {listing(strikes[lacking])}, where the price comes from the quotes "
        "alone. The Greeks there leave out how that part would move with the model."
    )
    return (Notice("greeks_incomplete", detail),)
