"""From a request to a value with its evidence."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from densiq.backward import grid
from densiq.backward.coupling import implicit_exposures, read_model
from densiq.backward.drivers import BilateralDefault, DifferentialRates, model_names
from densiq.backward.equation import Equation, TermTable, unknowns
from densiq.backward.grid import Grid, GridSolver
from densiq.backward.investment import Investor, OptimalHolding, OptimalPortfolio
from densiq.backward.particles import Particles, particle_series
from densiq.backward.preparing import with_breaks_at_events, with_flows_as_income
from densiq.base import checks
from densiq.base.arrays import Floats
from densiq.base.errors import InputError, Notice, within
from densiq.base.presenting import Chart, Presentable, Summary, Table, columns_of, picked
from densiq.formulas.formula import ZERO, Formula
from densiq.formulas.parser import parse
from densiq.methods import Menu
from densiq.models.named.model import Economy, Model, check_model

_METHODS = Menu("a backward equation", {Grid: ("tolerance",), Particles: ("paths", "cloud", "steps", "seed")})
# The terms left out are summed as a geometric series, whose ratio is held between these. They are
# empirical, and put the sum at two to five times its first term.
_LEAST_RATIO, _MOST_RATIO = 0.5, 0.8
_SLOW_SERIES = Notice(
    "slow_series",
    "The terms are not shrinking quickly, so truncation_error is only a rough guide. Move the "
    "driver's linear part into rate and the drifts, or ask for the direct solution.",
)
_FAR_SERIES = Notice(
    "slow_series",
    "The sum of the terms of V or Z is far from the direct solution. Raise order, or use direct.",
)
# A checked series is called slow if it misses the direct V or Z sqrt(expiry) by this share of their size.
_MOST_MISS = 0.1


@dataclass(frozen=True, slots=True, kw_only=True)
class NoiseExposure:
    """Z for one noise, today. `numerical_error` leaves out the truncation of the series."""

    value: float
    terms: Floats
    numerical_error: float


@dataclass(frozen=True, slots=True, kw_only=True)
class DirectSolution:
    """The nonlinear equation solved without the series."""

    value: float
    z: dict[str, float]
    error_estimate: float


@dataclass(frozen=True, slots=True, kw_only=True, repr=False)
class BackwardValue(Presentable):
    """`error_estimate` is of `value` against the nonlinear solution: numerical plus truncation error."""

    value: float
    terms: Floats
    z: dict[str, NoiseExposure]
    error_estimate: float
    numerical_error: float
    truncation_error: float
    term_errors: Floats
    standard_errors: Floats | None
    direct: DirectSolution | None
    method: Grid | Particles
    warnings: tuple[Notice, ...]
    portfolio: OptimalHolding | None = None

    def _summary(self) -> Summary:
        exposures = {noise: each.value for noise, each in self.z.items()}
        return picked(self, "value", "error_estimate", "method", "direct", "portfolio") | {"z": exposures}

    def _table(self) -> Table:
        return {"order": list(range(len(self.terms)))} | columns_of(self)

    def _chart(self) -> Chart:
        return Chart(self._table(), "order", ("terms",), bars=True)


def solve_backward(
    model: Model,
    *,
    expiry: float,
    terminal: str,
    driver: str | BilateralDefault | DifferentialRates | OptimalPortfolio,
    rate: float = 0.0,
    order: int = 2,
    method: Grid | Particles | None = None,
    direct: bool = False,
) -> BackwardValue:
    """V today, where dV = (rate V - driver) dt + Z dW and V = terminal at expiry, in powers of the driver.

    Without a `method`, one or two states take a grid and more take particles. `direct` also solves the
    nonlinear equation itself, on a grid. The drift and diffusion of an `Sde` may use V and Z, and the
    powers are then of that feedback too.
    """
    check_model(model)
    checks.finite("rate", rate)
    with within("model"):
        economy, coupled = read_model(model, float(rate))
    payoff = parse(terminal, field="terminal", names=model_names(economy.diffusion), kinks=True)
    formula = ZERO if isinstance(driver, OptimalPortfolio) else _read_driver(driver, economy, rate)
    try:
        equation = Equation(
            diffusion=economy.diffusion,
            expiry=expiry,
            terminal=payoff,
            driver=formula,
            rate=rate,
            assets={asset.name: asset for asset in economy.assets},
            coupled=coupled,
        )
        investor = None
        if isinstance(driver, OptimalPortfolio):
            with within("driver"):
                investor = Investor(driver, equation)
                equation = investor.equation()
        result = _solve(equation, order, method, investor, direct=direct)
        return replace(result, warnings=model.unused() + result.warnings)
    except InputError as error:
        if error.field.partition(".")[0] in ("state", "parameters"):
            raise InputError(f"model.{error.field}", error.rule) from None
        raise


def solve_equation(equation: Equation, *, order: int) -> BackwardValue:
    """The series of a bare equation, on the usual grid. No direct solution checks it."""
    with np.errstate(all="ignore"):
        solver = GridSolver(with_breaks_at_events(equation), Grid())
        return _report(equation, solver.series(order), solver.method)


def _solve(
    equation: Equation,
    order: int,
    method: Grid | Particles | None,
    investor: Investor | None,
    *,
    direct: bool,
) -> BackwardValue:
    """An `investor` is the one who set `equation`."""
    checks.whole("order", order, 0, grid.MOST_ORDER)
    method = _choose_method(equation, method, direct=direct)
    equation, notices = with_flows_as_income(equation, smooth_only=isinstance(method, Particles))
    equation = with_breaks_at_events(equation)
    # Overflow shows as a result that is not finite, which each method refuses by name.
    with np.errstate(all="ignore"):
        whole = None
        if isinstance(method, Grid):
            solver = GridSolver(equation, method)
            series, method = solver.series(order), solver.method
            if direct or _needs_check(equation, series, solver):
                whole = _direct(solver, equation, required=direct)
        else:
            series, method = _by_particles(equation, method, order)
            if direct:
                whole = _direct(GridSolver(equation, Grid()), equation, required=True)
        result = _report(equation, series, method)
    if not np.isfinite(result.error_estimate):
        raise InputError("terminal", "and driver must be small enough to square, but overflow; rescale them")
    if isinstance(whole, Notice):
        notices, whole = (*notices, whole), None
    if whole is not None:
        result = _with_check(result, whole, equation.expiry, direct=direct)
    if investor is not None:
        result = replace(result, portfolio=_holding(investor, series, whole, direct=direct))
        notices += investor.warnings()
    return replace(result, warnings=result.warnings + notices)


def _choose_method(equation: Equation, method: Grid | Particles | None, *, direct: bool) -> Grid | Particles:
    states, most = len(equation.diffusion.state), grid.MOST_STATES
    when_coupled = "if the drift or diffusion uses V or Z"
    if equation.coupled is not None and states > most:
        raise InputError("state", f"must hold at most {most} states {when_coupled}, got {states}")
    if direct and states > most:
        raise InputError("direct", f"must be false for more than {most} states, got {states}")
    if method is None:
        method = Grid() if states <= most else Particles()
    method = _METHODS.resolve(method)
    if equation.coupled is not None and not isinstance(method, Grid):
        raise InputError("method.type", f"must be grid {when_coupled}, got {method.name}")
    return method


def _needs_check(equation: Equation, series: TermTable, solver: GridSolver) -> bool:
    """Whether the direct solution must vouch for the series.

    No term sees a shock or a singularity ahead, so feedback and investors always need it. Other series do if
    it belies their error on the coarsest grid, as when terms vanish by symmetry, or V0 never meets a kink.
    """
    if equation.coupled is not None or equation.real_world is not None:
        return True
    if equation.driver is ZERO or (tail := _tail(series)).slow:
        return False
    return not solver.coarse_gap(len(series.terms) - 1) <= tail.size + series.errors[:, 0].sum()


def _direct(solver: GridSolver, equation: Equation, *, required: bool) -> TermTable | Notice:
    """The direct solution. If it fails and was not `required`, a warning."""
    try:
        return solver.direct()
    except InputError as error:
        cause = ""
        if equation.coupled is not None and implicit_exposures(equation.coupled):
            cause = "; the equation Z = diffusion(Z) dV/dX may have no solution"
        if required:
            raise InputError(error.field, error.rule + cause) from None
        detail = "The direct solution failed, so the series is unchecked and its sum may mean nothing"
        return Notice("series_unchecked", f"{detail}{cause}.")


def _read_driver(
    driver: str | BilateralDefault | DifferentialRates, economy: Economy, rate: float
) -> Formula:
    if isinstance(driver, str):
        names = {each.name: each for each in unknowns(economy.diffusion)} | model_names(economy.diffusion)
        return parse(driver, field="driver", names=names, kinks=True)
    checks.instance("driver", driver, BilateralDefault | DifferentialRates, "a formula or a named driver")
    with within("driver"):
        return driver.formula(economy, rate)


def _by_particles(equation: Equation, method: Particles, order: int) -> tuple[TermTable, Particles]:
    """Below order 2 the next term is simulated too, since too few are known to guess it from."""
    if order > 1:
        return particle_series(equation, method, order)
    found, method = particle_series(equation, method, order + 1)
    assert found.standard_errors is not None
    series = TermTable(
        terms=found.terms[:-1],
        errors=found.errors[:-1],
        standard_errors=found.standard_errors[:-1],
        next_term=float(abs(found.terms[-1, 0]) + found.errors[-1, 0]),
    )
    return series, method


class _Tail(NamedTuple):
    size: float
    slow: bool


def _tail(series: TermTable) -> _Tail:
    """The size of the terms left out. The next can vanish by chance, so the trend counts too."""
    sizes, errors = np.abs(series.terms[:, 0]), series.errors[:, 0]
    last = float(sizes[-1] + errors[-1])
    trend = 0.0
    if len(sizes) > 2 and sizes[-2]:  # V0 does not come from the driver, so it sets no trend
        trend = last * min(last / float(sizes[-2]), 1.0)
    if series.next_term is not None:
        following = max(series.next_term, trend)
    else:
        following = max(2 * trend, _LEAST_RATIO * last)
    ratio = following / last if last else 1.0
    slow = len(sizes) > 1 and ratio > _MOST_RATIO and following > 2 * errors.sum()
    held_ratio = min(max(ratio, _LEAST_RATIO), _MOST_RATIO)
    return _Tail(size=following / (1 - held_ratio), slow=bool(slow))


def _report(equation: Equation, series: TermTable, method: Grid | Particles) -> BackwardValue:
    terms, errors, tail = series.terms.T.copy(), series.errors.T.copy(), _tail(series)
    warnings = (*series.warnings, _SLOW_SERIES) if tail.slow else series.warnings
    return BackwardValue(
        value=float(terms[0].sum()),
        terms=terms[0],
        z={
            noise: NoiseExposure(value=float(row.sum()), terms=row, numerical_error=float(error.sum()))
            for noise, row, error in zip(equation.diffusion.noises, terms[1:], errors[1:], strict=True)
        },
        error_estimate=float(errors[0].sum()) + tail.size,
        numerical_error=float(errors[0].sum()),
        truncation_error=tail.size,
        term_errors=errors[0],
        standard_errors=None if series.standard_errors is None else series.standard_errors[:, 0].copy(),
        direct=None,
        method=method,
        warnings=warnings,
    )


def _with_check(result: BackwardValue, whole: TermTable, expiry: float, *, direct: bool) -> BackwardValue:
    """The error is at least the distance to the direct solution, plus that solution's own error."""
    true, errors = whole.terms[0], whole.errors[0]
    misses = np.abs(true - [result.value, *(each.value for each in result.z.values())])
    truncation = max(result.truncation_error, float(misses[0] + errors[0]) - result.numerical_error)
    units = np.append(1.0, np.full(len(result.z), math.sqrt(expiry)))
    warnings, solution = result.warnings, None
    if (misses - errors) @ units > _MOST_MISS * np.abs(true) @ units and _SLOW_SERIES not in warnings:
        warnings += (_FAR_SERIES,)
    if direct or errors[0] > result.error_estimate:
        warnings += whole.warnings
    if direct:
        z = dict(zip(result.z, true[1:].tolist(), strict=True))
        solution = DirectSolution(value=float(true[0]), z=z, error_estimate=float(errors[0]))
    return replace(
        result,
        direct=solution,
        truncation_error=truncation,
        error_estimate=result.numerical_error + truncation,
        warnings=warnings,
    )


def _holding(
    investor: Investor, series: TermTable, whole: TermTable | None, *, direct: bool
) -> OptimalHolding:
    weights = investor.hedge_weights
    terms, errors = series.terms[:, 1:] @ weights, series.errors[:, 1:] @ np.abs(weights)
    hedge, direct_hedge = float(terms.sum()), None
    if whole is None:
        error = errors.sum() + _tail(TermTable(terms[:, None], errors[:, None])).size
    else:
        direct_hedge = float(whole.terms[0, 1:] @ weights)
        error = errors.sum() + abs(hedge - direct_hedge) + whole.errors[0, 1:] @ np.abs(weights)
    return OptimalHolding(
        holding=investor.myopic + hedge,
        myopic=investor.myopic,
        hedge=hedge,
        error_estimate=float(error),
        direct_hedge=direct_hedge if direct else None,
    )
