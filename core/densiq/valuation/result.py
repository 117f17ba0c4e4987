"""What a valuation returns."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from densiq.base.arrays import Floats
from densiq.base.errors import Notice
from densiq.base.notices import listing
from densiq.base.presenting import Chart, Presentable, Summary, Table, columns_of, picked
from densiq.exercise.boundary import Boundary
from densiq.laws.certificate import Certificate
from densiq.methods import Expansion, FiniteDifferences, Fourier, IntegralEquation, MonteCarlo, Perturbation

UsedMethod = Expansion | MonteCarlo | FiniteDifferences | Perturbation | Fourier | IntegralEquation
# Of the smallest strike: the error allowed when there is no time value to measure it by.
_LEAST_ALLOWED = 1e-8


@dataclass(frozen=True, slots=True, eq=False)
class Sensitivity:
    """`error_estimate` is that of the worse of call and put."""

    call: Floats
    put: Floats
    error_estimate: Floats


class ValuationGreeks(NamedTuple):
    delta: Sensitivity | None = None
    gamma: Sensitivity | None = None
    vega: Sensitivity | None = None
    warnings: tuple[Notice, ...] = ()


@dataclass(frozen=True, slots=True, eq=False, repr=False)
class DensityTable(Presentable):
    x: Floats
    density: Floats
    cdf: Floats

    def _chart(self) -> Chart:
        return Chart(self._table(), "x", ("density",))


@dataclass(frozen=True, slots=True, kw_only=True, eq=False, repr=False)
class Valuation(Presentable):
    """Discounted prices, one for each strike. `forward` is the underlying's mean."""

    strikes: Floats
    call: Floats
    put: Floats
    error_estimate: Floats
    standard_error: Floats | None
    forward: float
    method: UsedMethod
    delta: Sensitivity | None
    gamma: Sensitivity | None = None
    vega: Sensitivity | None
    density: DensityTable | None
    certificate: Certificate | None
    boundary: Boundary | None
    warnings: tuple[Notice, ...]

    def _summary(self) -> Summary:
        return picked(self, "forward", "method")

    def _table(self) -> Table:
        table = columns_of(self)
        for name, greek in picked(self, "delta", "gamma", "vega").items():
            table |= columns_of(greek, f"{name}_")
        return table

    def _chart(self) -> Chart:
        return Chart(self._table(), "strikes", ("call", "put"))


class Accuracy(NamedTuple):
    """The error that is `allowed` in price units, the `tolerance` behind it, and what to try on a miss."""

    allowed: float
    tolerance: float
    advice: str

    def doubts(self, strikes: Floats, errors: Floats) -> tuple[Notice, ...]:
        if not len(doubtful := strikes[~(errors <= self.allowed)]):
            return ()
        detail = (
            f"The estimated error exceeds {self.tolerance:g} of the at-the-money price {listing(doubtful)}. "
            f"Read error_estimate, or {self.advice}."
        )
        return (Notice("tolerance_exceeded", detail),)


def allowed_error(strikes: Floats, at_the_money: float, tolerance: float) -> float:
    return max(tolerance * at_the_money, _LEAST_ALLOWED * float(np.abs(strikes).min()))


def worse_side(values: Floats) -> Floats:
    """For each strike, from the calls' and then the puts'."""
    return np.asarray(values.reshape(2, -1).max(axis=0))


def path_dependent_valuation(
    strikes: Floats,
    prices: Floats,
    errors: Floats,
    *,
    forward: float,
    method: UsedMethod,
    accuracy: Accuracy,
    greeks: ValuationGreeks,
    standard_errors: Floats | None = None,
    boundary: Boundary | None = None,
    warnings: tuple[Notice, ...] = (),
) -> Valuation:
    """For prices that come from no one law, and so have no density. Arrays hold calls and then puts."""
    (call, put), errors = prices.reshape(2, -1), worse_side(errors)
    return Valuation(
        strikes=strikes,
        call=call,
        put=put,
        error_estimate=errors,
        standard_error=None if standard_errors is None else worse_side(standard_errors),
        forward=forward,
        method=method,
        delta=greeks.delta,
        gamma=greeks.gamma,
        vega=greeks.vega,
        density=None,
        certificate=None,
        boundary=boundary,
        warnings=warnings + greeks.warnings + accuracy.doubts(strikes, errors),
    )
