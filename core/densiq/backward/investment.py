"""The optimal portfolio in an incomplete market, for exponential utility (Fujii and others, 2012).

An investor trades cash and one asset, receives `terminal`, and maximises the mean of -exp(-gamma wealth) at
expiry. V is the cash today that is worth as much to them as the claim and the trading together. Write
g = gamma exp(rate (expiry - t)), s for the asset's Sharpe ratio, c for its correlations with the noises and
R for theirs with each other. With money p in the asset, whose volatility is sigma, the driver is

    max over p of  p sigma s - g ((p sigma)^2 + 2 p sigma c.Z + Z.R.Z) / 2
    = s^2 / (2 g) - s c.Z - g (Z.R.Z - (c.Z)^2) / 2,    at p sigma = s / g - c.Z.

The first two parts are linear, and are solved at order 0 as an income and a change of drift. So the series
is in powers of the last: the risk that cannot be hedged.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from densiq.backward.drivers import model_names
from densiq.backward.equation import Equation, unknowns
from densiq.backward.evaluation import evaluate, loadings
from densiq.base import checks
from densiq.base.arrays import Floats
from densiq.base.errors import InputError, Notice
from densiq.formulas.formula import TIME, Derivative, Formula, as_formula, dot, exp, symbol
from densiq.formulas.parser import parse
from densiq.models.diffusion import Diffusion

_ROUNDING = 1e-9
# Two distances, in multiples of a state's size. Between them a short call's variance over its loss grows a
# thousandfold under a lognormal law, and not at all under a square-root one, whose moments are finite.
_FAR, _FASTER = (1e3, 1e6), 10.0


@dataclass(frozen=True, slots=True, kw_only=True)
class OptimalHolding:
    """Money in the traded asset today: `holding` = `myopic` + `hedge`. Only the hedge has an error."""

    holding: float
    myopic: float
    hedge: float
    error_estimate: float
    direct_hedge: float | None


@dataclass(frozen=True, slots=True, kw_only=True)
class OptimalPortfolio:
    """The model's drifts are the real-world ones, and the traded asset need not be one of its states.

    `sharpe_ratio` and `vol` are the asset's: numbers, or formulas in the state. `correlations` are those of
    its noise with the model's. It is linked to a noise that is left out only through those that are given.
    """

    risk_aversion: float
    sharpe_ratio: float | str
    vol: float | str
    correlations: Mapping[str, float] = field(default_factory=dict)


class Investor:
    """An `OptimalPortfolio`, checked and read against a model."""

    def __init__(self, problem: OptimalPortfolio, equation: Equation) -> None:
        checks.positive("risk_aversion", problem.risk_aversion)
        diffusion, self._equation = equation.diffusion, equation
        self._aversion = problem.risk_aversion * exp(equation.rate * (equation.expiry - TIME))
        self._sharpe_ratio = _read("sharpe_ratio", problem.sharpe_ratio, diffusion)
        self._correlations = _all_correlations(problem.correlations, diffusion)
        unhedged = diffusion.correlation_matrix - np.outer(self._correlations, self._correlations)
        self._unhedged = np.where(np.abs(unhedged) > _ROUNDING, unhedged, 0.0)
        self._start = start = diffusion.start[:, None]
        formulas = [self._sharpe_ratio, _read("vol", problem.vol, diffusion)]
        with np.errstate(all="ignore"):
            sharpe_ratio, vol = (float(each[0]) for each in evaluate(formulas, diffusion, 0.0, start, {}))
        checks.finite("sharpe_ratio", sharpe_ratio)
        checks.positive("vol", vol)
        self.myopic = sharpe_ratio * math.exp(-equation.rate * equation.expiry) / problem.risk_aversion / vol
        self.hedge_weights = -self._correlations / vol  # of each Z

    def equation(self) -> Equation:
        equation, exposures = self._equation, unknowns(self._equation.diffusion)[1:]
        variance = dot(
            (float(self._unhedged[i, j]) * exposures[i], exposures[j])
            for i, j in np.argwhere(self._unhedged).tolist()
        )
        return replace(
            equation,
            diffusion=self._risk_adjusted(equation.diffusion),
            coupled=None if equation.coupled is None else self._risk_adjusted(equation.coupled),
            real_world=equation.diffusion,
            income=0.5 * self._sharpe_ratio * self._sharpe_ratio / self._aversion,
            driver=-0.5 * self._aversion * variance,
        )

    def warnings(self) -> tuple[Notice, ...]:
        """A loss L has no exponential moment if its unhedged variance grows faster than L does.

        That shows only far beyond any grid or particle, so each state in turn is sent there.
        """
        equation = self._equation
        diffusion, noises = equation.diffusion, len(equation.diffusion.noises)
        slopes = [Derivative(symbol(name))(equation.terminal) for name in diffusion.state]
        count, reach = len(slopes), np.maximum(np.abs(self._start), 1.0)
        states = self._start + reach * np.kron(_FAR, np.eye(count))
        exposures = np.zeros((noises + 1, states.shape[1]))
        with np.errstate(all="ignore"):
            payoff, *deltas = evaluate([equation.terminal, *slopes], diffusion, equation.expiry, states, {})
            for state, noise, loading in loadings(equation, equation.expiry, states, np.full(count, -np.inf)):
                exposures[noise] += loading * deltas[state]
            variance = (exposures[:noises] * (self._unhedged @ exposures[:noises])).sum(axis=0)
            near, far = np.where(payoff < 0, variance / -payoff, 0.0).reshape(2, count)
        if not (far > _FASTER * np.abs(near)).any():
            return ()
        detail = (
            "The claim's unhedged loss has so heavy a tail that the true value may be minus infinity. The "
            "result leaves out losses beyond about five deviations. Cap the loss in terminal."
        )
        return (Notice("loss_unbounded", detail),)

    def _risk_adjusted(self, diffusion: Diffusion) -> Diffusion:
        """Under the minimal martingale measure, which takes the premium from the traded risk alone."""
        drift, links = dict(diffusion.drift), dict(zip(diffusion.noises, self._correlations, strict=True))
        for name, row in diffusion.volatility.items():
            traded = dot((as_formula(links[noise]), as_formula(loading)) for noise, loading in row.items())
            drift[name] = as_formula(drift.get(name, 0.0)) - self._sharpe_ratio * traded
        return replace(diffusion, drift=drift)


def _read(name: str, value: float | str, diffusion: Diffusion) -> Formula:
    if isinstance(value, str):
        return parse(value, field=name, names=model_names(diffusion))
    checks.finite(name, value)
    return as_formula(value)


def _all_correlations(given: Mapping[str, float], diffusion: Diffusion) -> Floats:
    """The asset's noise is its regression on the noises given, plus one of its own."""
    noises, matrix = diffusion.noises, diffusion.correlation_matrix
    for noise, value in given.items():
        checks.one_of("correlations", noise, noises)
        checks.between(f"correlations.{noise}", value, -1, 1)
    rows, values = [noises[noise] for noise in given], np.array(list(given.values()), float)
    weights = np.linalg.pinv(matrix[np.ix_(rows, rows)]) @ values
    found: Floats = matrix[:, rows] @ weights
    if weights @ values > 1 + _ROUNDING or not np.allclose(found[rows], values, rtol=0, atol=_ROUNDING):
        rule = f"must form a positive semidefinite matrix with the model's own, got {dict(given)!r:.80}"
        raise InputError("correlations", rule)
    return found
