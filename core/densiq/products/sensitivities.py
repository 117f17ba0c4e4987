"""Greeks of calls and puts, by central bumps in proportion to the law's width, and their errors."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from densiq.base import checks
from densiq.base.arrays import Floats
from densiq.base.errors import InputError, Notice
from densiq.base.notices import listing
from densiq.base.presenting import Chart, Presentable, Summary, picked
from densiq.laws.options import Projection
from densiq.products.bumps import ModelBumps, checked_quotes, quote_sensitivities, reach
from densiq.smile_model import Process, RiskFactor, Risks
from densiq.smiles.engines import engine_of
from densiq.smiles.smile import Smile
from densiq.smiles.solution import Solution
from densiq.smiles.solve import solve

# Of each parameter's natural scale. Central differences then err by about 1e-6.
BUMP = 1e-3
# In deviations. Gamma divides by its square, so it is longer: it errs by about 2e-4 at the money.
FORWARD_BUMP = 0.04
# A time value below this many deviations needs no warning that its Greeks are incomplete.
WORTHLESS = 1e-9
# The gap between two estimates passes through zero now and then, so it is also read this many deviations to
# each side: a quarter of the wavelength of the PDE's errors.
ASIDE = 0.1
# The share of each side of the trusted range over which gamma passes from the method's to the model's own.
SEAM = 0.2
# A Greek is doubtful if its error exceeds this share of it, plus this share of its usual size at the money.
DOUBTFUL, NEGLIGIBLE = 0.02, 1e-4
# A gamma is negative below this share of its usual size: prices' rounding, over the square of the bump.
ROUNDING = 1e-9

# The rows of a table of Greeks. Its delta is that of the option out of the money.
_NAMES = ("delta", "bartlett_delta", "gamma", "vega", "theta", "rho", "nu")
_DELTA, _BARTLETT_DELTA, _GAMMA, _VEGA, _THETA, _RHO, _NU = range(len(_NAMES))


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class GreekErrors:
    """How far each Greek may lie from the model's true one, in its own units, for call and put alike."""

    delta: Floats
    bartlett_delta: Floats
    gamma: Floats
    vega: Floats
    theta: Floats
    rho: Floats
    nu: Floats
    by_quote: Floats | None


@dataclass(frozen=True, slots=True, kw_only=True, eq=False, repr=False)
class Greeks(Presentable):
    """Derivatives of discounted prices, one entry a strike. Calls and puts differ only in their deltas.

    Each holds the discount factor, the shift and the model's other numbers fixed.

    call_delta, put_delta, gamma: in the forward.
    call_bartlett_delta, put_bartlett_delta: with the vol's level moving with the forward, as it does on
        average (Bartlett, 2006). NaN for a model that does not say how.
    vega, rho, nu: in the model's level, correlation and vol of vol. NaN for one that the model lacks.
    theta: in the passing of time, a year.
    by_quote: strikes by quotes, in the quotes' units and order; None unless asked for.
    error_estimate: `greeks` always gives it.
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
    error_estimate: GreekErrors | None = None
    solution: Solution
    warnings: tuple[Notice, ...]

    def _summary(self) -> Summary:
        return picked(self.solution, "model", "method")

    def _chart(self) -> Chart:
        return Chart(self._table(), "strikes", ("call_delta", "put_delta"))


def greeks(smile: Smile, strikes: ArrayLike, *, by_quote: bool = False) -> Greeks:
    """The Greeks of the prices that `solve(smile)` gives.

    With quotes, the served vols keep their ratio to the model's at each moneyness. `by_quote` also moves
    each quote in turn, and calibrates and projects again.
    """
    checks.instance("smile", smile, Smile, "a Smile")
    strikes = checks.bounded_vector("strikes", strikes)
    quotes = checked_quotes(smile) if by_quote else None
    solution = solve(smile)
    process, method = solution.process, solution.method
    if process is None or method is None:
        raise InputError("start", "does not say how the law moves, so it has no Greeks; give a model")
    risks = engine_of(process.model).risks_of(process, smile.method, method)
    width = reach(solution, process)
    values, errors, unexplained = _measured(smile, solution, process, risks, strikes, width)

    prices = solution.prices(strikes)
    warnings = prices.warnings + _incomplete(strikes[unexplained > WORTHLESS * process.deviation])
    warnings += _doubts(strikes, values[:, 0], errors, np.abs(values).max(axis=1), _usual_sizes(risks, width))
    slopes = slope_errors = None
    if quotes is not None:
        slopes, slope_errors, notices = quote_sensitivities(smile, quotes, solution, strikes)
        warnings += notices

    factor = float(smile.discount_factor)
    table = factor * values[:, 0]
    # Parity gives the delta of the option in the money.
    to_call = np.where(strikes >= process.forward, 0.0, factor)
    to_put = to_call - factor
    return Greeks(
        strikes=strikes,
        call=prices.call,
        put=prices.put,
        call_delta=table[_DELTA] + to_call,
        put_delta=table[_DELTA] + to_put,
        call_bartlett_delta=table[_BARTLETT_DELTA] + to_call,
        put_bartlett_delta=table[_BARTLETT_DELTA] + to_put,
        gamma=table[_GAMMA],
        vega=table[_VEGA],
        theta=table[_THETA],
        rho=table[_RHO],
        nu=table[_NU],
        by_quote=slopes,
        error_estimate=GreekErrors(**dict(zip(_NAMES, factor * errors, strict=True)), by_quote=slope_errors),
        solution=solution,
        warnings=warnings,
    )


def _measured(
    smile: Smile, solution: Solution, process: Process, risks: Risks, strikes: Floats, width: float
) -> tuple[Floats, Floats, Floats]:
    """Undiscounted Greeks at and to each side of the strikes, their errors, and the unexplained prices.

    An error is the gap to the Greek by the model's best method, plus that one's own error. This in turn is
    what a coarser method changes, what a longer bump changes, and the share by which its price may be wrong.
    """
    aside = ASIDE * np.minimum(width, np.maximum(strikes - process.floor, 0.0))
    around = np.concatenate([strikes, strikes - aside, strikes + aside])
    projected, own_options = solution.projection is not None, isinstance(smile.improve, Projection)
    corrected = projected and (smile.quotes is not None or (risks.bump_truth and own_options))
    bumps_of = partial(ModelBumps, smile, solution, process, around, corrected=corrected)
    step = FORWARD_BUMP * width

    def table_of(bumps: ModelBumps) -> Floats:
        return _table(bumps, process, risks, step, len(around)).reshape(len(_NAMES), 3, len(strikes))

    truth, *coarser = (bumps_of(raw_method=method) for method in risks.true_methods)
    served = truth if risks.bump_truth else bumps_of(raw_method=None)
    best = table_of(truth)
    values = best if served is truth else table_of(served)
    if projected and not own_options and solution.method not in risks.true_methods:
        # An approximation's tails are the projection's guess, and the second derivative of a guess is noise.
        values[_GAMMA] += _untrusted(solution, around).reshape(3, -1) * (best[_GAMMA] - values[_GAMMA])

    gaps = np.zeros_like(best)
    for bumps in coarser:
        gaps += np.abs(table_of(bumps) - best)
    # Twice the bump has four times the error, so the gap is three errors, or one beside a kink.
    delta, gamma = (each.reshape(3, -1) for each in _in_the_forward(truth, process, 2 * step))
    gaps[[_DELTA, _BARTLETT_DELTA]] += 0.5 * np.abs(delta - best[_DELTA])
    gaps[_GAMMA] += np.abs(gamma - best[_GAMMA])
    errors = np.abs(values - best)[:, 0] + gaps.max(axis=1)
    if not corrected:
        errors += truth.doubt()[: len(strikes)] * np.abs(best[:, 0])
    return values, errors, served.unexplained()[: len(strikes)]


def _untrusted(solution: Solution, strikes: Floats) -> Floats:
    """1 beyond the trusted range, falling to 0 across its outer `SEAM`."""
    report, forward = solution.projection, solution.law.forward
    low, high = (report and report.trusted_range) or (forward, forward)
    room = np.where(strikes < forward, forward - low, high - forward)
    out = np.divide(np.abs(strikes - forward), room, out=np.ones_like(room), where=room > 0)
    return np.asarray(np.clip(1 + (out - 1) / SEAM, 0.0, 1.0))


def _table(bumps: ModelBumps, process: Process, risks: Risks, step: float, count: int) -> Floats:
    table = np.full((len(_NAMES), count), np.nan)
    table[_DELTA], table[_GAMMA] = _in_the_forward(bumps, process, step)
    for row, factor in _factors(risks).items():
        table[row] = _derivative(bumps, factor)
    table[_THETA] *= -1
    table[_BARTLETT_DELTA] = table[_DELTA] + risks.level_per_forward * table[_VEGA]
    return table


def _factors(risks: Risks) -> dict[int, RiskFactor]:
    """Those that the model has, by their rows."""
    factors = {_VEGA: risks.level, _THETA: risks.expiry, _RHO: risks.correlation, _NU: risks.vol_of_vol}
    return {row: factor for row, factor in factors.items() if factor is not None}


def _in_the_forward(bumps: ModelBumps, process: Process, step: float) -> tuple[Floats, Floats]:
    """Delta and gamma."""
    up, down = (bumps.change(process._replace(forward=process.forward + move)) for move in (step, -step))
    return (up - down) / (2 * step), (up + down) / step**2


def _derivative(bumps: ModelBumps, factor: RiskFactor) -> Floats:
    value, scale, at, low, high = factor
    step = BUMP * scale
    if low < value - step and value + step < high:
        return (bumps.change(at(value + step)) - bumps.change(at(value - step))) / (2 * step)
    # Second order too, and from inside alone: on the bound itself a method may take a shortcut.
    if not value + step < high:
        step = -step
    one, two, three = (bumps.change(at(value + count * step)) for count in (1, 2, 3))
    return (8 * two - 5 * one - 3 * three) / (2 * step)


def _usual_sizes(risks: Risks, width: float) -> Floats:
    """Of each Greek at the money, roughly."""
    sizes = np.ones(len(_NAMES))
    sizes[_GAMMA] = 1 / width
    for row, factor in _factors(risks).items():
        sizes[row] = width / factor.scale
    return sizes


def _doubts(
    strikes: Floats, values: Floats, errors: Floats, nearby: Floats, usual: Floats
) -> tuple[Notice, ...]:
    """`nearby` is each Greek's greatest size around its strike, which spares one passing through zero."""
    notices = []
    doubtful = errors > DOUBTFUL * nearby + NEGLIGIBLE * usual[:, None]
    if doubtful.any():
        names = ", ".join(name for name, row in zip(_NAMES, doubtful, strict=True) if row.any())
        detail = (
            f"The estimated error of a Greek ({names}) exceeds {DOUBTFUL:.0%} of it "
            f"{listing(strikes[doubtful.any(axis=0)])}. Read error_estimate."
        )
        notices.append(Notice("greeks_uncertain", detail))
    if (negative := values[_GAMMA] < -ROUNDING * usual[_GAMMA]).any():
        detail = (
            f"Gamma is negative {listing(strikes[negative])}. Where error_estimate is smaller than it, that "
            "is the model's own doing, or the quotes'; elsewhere it is the method's error."
        )
        notices.append(Notice("gamma_negative", detail))
    return tuple(notices)


def _incomplete(strikes: Floats) -> tuple[Notice, ...]:
    if not len(strikes):
        return ()
    detail = (
        f"The model has no vol {listing(strikes)}, where the price comes from the quotes "
        "alone. The Greeks there leave out how that vol would move with the model."
    )
    return (Notice("greeks_incomplete", detail),)
