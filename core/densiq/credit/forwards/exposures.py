"""A netting set of forwards, turned into problems for the expansion.

With M the asset over its forward, the discounted value of the trades alive at t is A(t) M(t) - B(t).
Collateral called at s on those same trades is worth g (A M(s) - B) at a default at t, where g discounts
from t to s. So the exposure starts at (1 - g) (A - B), and gains (1 - g) A dM before s and A dM after it.
"""

import math
from typing import NamedTuple

import numpy as np

from densiq.base.arrays import Floats
from densiq.base.checkpoints import checkpoint
from densiq.credit.assets import COUNTERPARTY, OWN, Asset
from densiq.credit.forwards import cumulants, prices
from densiq.credit.forwards.default_times import default_rule
from densiq.credit.forwards.survival import tilted_survival
from densiq.credit.hazard_fit import growth, needs_fit
from densiq.credit.netting_set import NettingSet

# The time up to a default is cut into this many cells, to follow the curves and the hazards' tilt.
# The number is empirical, and `_QUADRATURE_ERROR` counts what it leaves.
_CELLS = 16
_PROBLEMS_AT_ONCE = 4096  # about a tenth of a second's work
_EDGES = np.linspace(0.0, 1.0, _CELLS + 1)
_MIDDLES = (_EDGES[1:] + _EDGES[:-1]) / 2
# Order 5 decays up to five times as fast as the vol, and Runge-Kutta is stable to 2.78 a step.
_STEPS_PER_DECAY = 2.0
# Large terms of order 5 cancel in a lognormal law, so a large variance asks for some more steps.
# How many is empirical.
_STEPS_PER_VARIANCE, _MOST_VARIANCE_STEPS = 25.0, 24
# The curves change at about this rate, however slow the model. Empirical.
_SLOWEST_RATE = 0.25
# An absorbed asset is put here, where it is worth nothing and has a logarithm.
_LEAST_RATIO = 1e-100
# What the rules over time leave, as a share of the result: nine in ten random trades stay within it.
_QUADRATURE_ERROR = 3e-4


class States(NamedTuple):
    """A row for each path: the asset over today's forward, its vol, and each hazard's martingale."""

    ratios: Floats
    vols: Floats
    hazards: Floats


def pace(book: NettingSet, asset: Asset) -> float:
    """The steps a year that the cumulants need."""
    hazard_vol = max(party.hazard_vol for party in (book.counterparty, book.own) if party)
    decay = max(asset.kappa, hazard_vol * (asset.nu + asset.highest_vol), _SLOWEST_RATE)
    widening = min(_STEPS_PER_VARIANCE * asset.highest_vol**2, _MOST_VARIANCE_STEPS / book.end)
    return float(max(_STEPS_PER_DECAY * decay, widening))


class ForwardBook:
    """The trades and their asset, as seen from the date `start`. Amounts are discounted to today."""

    def __init__(self, book: NettingSet, start: float) -> None:
        trades = sorted((forward for _, forward in book.holdings.forwards), key=lambda each: each.expiry)
        self.book, self.start = book, start
        self.asset = asset = book.assets[trades[0].asset]
        self.lag = book.collateral.lag if book.collateral else math.inf
        self._expiries = np.array([trade.expiry for trade in trades])
        self._tails = np.zeros((2, len(trades) + 1))  # A and B up to each expiry, then zero
        factors = book.discount_curve(self._expiries).tolist()
        for index in range(len(trades) - 1, -1, -1):
            checkpoint()
            trade = trades[index]
            legs = asset.spot * math.exp(-asset.dividend * trade.expiry), trade.strike * factors[index]
            for row, leg in enumerate(legs):
                self._tails[row, index] = self._tails[row, index + 1] + trade.sign * trade.quantity * leg
        correlation = book.correlation(asset.name, asset.vol_noise)
        self._numbers = np.array([asset.beta, asset.kappa, asset.long_run_vol, asset.nu, correlation])
        self.hazard_vols = np.array([book.counterparty.hazard_vol, book.own.hazard_vol if book.own else 0.0])
        self.pace = pace(book, asset)

    @property
    def today(self) -> States:
        return States(ratios=np.ones(1), vols=np.array([float(self.asset.vol)]), hazards=np.ones((1, 2)))

    def parts(
        self, times: Floats, states: States, drifts: Floats | float, *, order: int, score: float = math.nan
    ) -> Floats:
        """The columns of `expected_parts`, by path and default time. `drifts` are those of W and Z."""
        ratios = np.maximum(states.ratios, _LEAST_RATIO)[:, None]
        calls = np.maximum(times - self.lag, self.start)
        discount = self.book.discount_curve
        held = np.where(times - self.start >= self.lag, discount(times) / discount(calls), 0.0)
        alive = self._tails[:, self._expiries.searchsorted(times)]
        net = (1 - held) * alive
        problems = np.empty((len(ratios), len(times), 6))
        problems[..., cumulants.CALL] = calls - self.start
        problems[..., cumulants.DEFAULT] = times - self.start
        problems[..., cumulants.EARLY_WEIGHT] = net[0] * ratios
        problems[..., cumulants.LATE_WEIGHT] = alive[0] * ratios if self.lag else 0.0
        problems[..., cumulants.START_VALUE] = net[0] * ratios - net[1]
        problems[..., cumulants.START_VOL] = states.vols[:, None]
        curves = np.zeros((len(ratios), len(times), 3, _CELLS + 1))
        curves[:, :, 1:] = drifts
        if self.asset.beta < 1:
            dates = self.start + (times - self.start)[:, None] * _EDGES
            logarithms = np.log(ratios * self.asset.spot)[..., None] - np.log(discount(dates))
            curves[:, :, 0] = (self.asset.beta - 1) * (logarithms - self.asset.dividend * dates)
        flat = problems.reshape(-1, 6), curves.reshape(-1, 3, _CELLS + 1)
        plan = cumulants.tapes(order, linear=self.asset.beta == 1, tilted=bool(np.any(drifts)))
        rows = np.empty((len(flat[0]), 5))
        for first in range(0, len(rows), _PROBLEMS_AT_ONCE):
            checkpoint()
            some = slice(first, first + _PROBLEMS_AT_ONCE)
            rows[some] = prices.expected_parts(
                plan, self._numbers, flat[0][some], flat[1][some], self.pace, score
            )
        return rows.reshape(len(ratios), len(times), -1)


class Legs:
    """CVA and DVA from any state at the book's date.

    A lognormal hazard is its mean times a change of measure, under which W and Z have drifts. So each leg
    is a sum over default times of a density times an option's price.
    """

    def __init__(self, forwards: ForwardBook) -> None:
        book, start, asset = forwards.book, forwards.start, forwards.asset
        self._forwards = forwards
        times, weights = default_rule(book, start=start, lag=forwards.lag, reversion=asset.kappa)
        count, spans = 2 if book.own else 1, (times - start)[:, None]
        # Each time has a problem for each party that may default.
        self.times, self._defaulters = times.repeat(count), np.zeros((len(times), count, 2))
        self._densities = np.empty((len(times), count))
        self._masses = np.zeros((len(times), count, 2, _CELLS))
        # Seen from today, a fitted name that alone must survive has its curve's density of default.
        self._quoted = np.full((len(times), count), np.nan)
        named = ((book.counterparty, book.counterparty_curve), (book.own, book.own_curve))
        for name, (party, curve) in enumerate(named):
            if party is None or curve is None:
                continue
            rates = curve.hazard_rates[curve.times[:-1].searchsorted(times)]
            losses = (1 - party.recovery) * weights * rates
            level = growth(party, curve, book.end, survival=book.survival)
            self._densities[:, name] = losses * level(times)
            if needs_fit(party, survival=book.survival) and not start and not book.first_to_default:
                self._quoted[:, name] = losses * np.exp(-curve.cumulative(times))
            self._defaulters[:, name, name] = 1.0
            if book.survival:
                totals = curve.cumulative((start + spans * _EDGES).ravel()).reshape(len(times), -1)
                growths = level(start + spans * _MIDDLES)
                legs = slice(None) if book.first_to_default else slice(name, name + 1)
                self._masses[:, legs, name] = ((totals[:, 1:] - totals[:, :-1]) * growths)[:, None]
        links = book.correlation_matrix((asset.name, asset.vol_noise, COUNTERPARTY, OWN))
        self._loadings = links[:2, 2:] * forwards.hazard_vols
        self._covariance = links[2:, 2:] * forwards.hazard_vols * forwards.hazard_vols[:, None]

    def __call__(self, states: States, *, order: int) -> tuple[Floats, Floats]:
        """CVA and DVA by path, and their errors, which are complete only past `prices.ORDER`."""
        paths, (times, count) = len(states.ratios), self._densities.shape
        defaulters = self._defaulters.reshape(-1, 2)
        weights = self._densities * states.hazards[:, None, :count]
        doubts: Floats = np.zeros(1)
        tilts = defaulters[..., None]
        if self._forwards.book.survival:
            masses = self._masses * states.hazards[:, None, None, :, None]
            survivals, doubts, tilts = tilted_survival(
                masses.reshape(-1, 2, _CELLS),
                np.tile(self.times - self._forwards.start, paths),
                np.tile(defaulters, (paths, 1)),
                self._covariance,
            )
            weights, doubts = weights * survivals.reshape(weights.shape), doubts.reshape(weights.shape)
            weights = np.where(np.isnan(self._quoted), weights, self._quoted)
            tilts = tilts.reshape(paths, -1, 2, _CELLS + 1)
        rows = self._forwards.parts(self.times, states, self._loadings @ tilts, order=order)
        rows = rows.reshape(paths, times, count, -1)
        # The counterparty's problem counts its positive part, and ours its negative part.
        values = rows[..., prices.POSITIVE :].diagonal(axis1=2, axis2=3)
        errors = rows[..., prices.POSITIVE_ERROR :].diagonal(axis1=2, axis2=3)
        totals = np.zeros((2, paths, 2))
        totals[0, :, :count] = (weights * values).sum(axis=1)
        totals[1, :, :count] = (weights * (errors + (doubts + _QUADRATURE_ERROR) * values)).sum(axis=1)
        return totals[0], totals[1]
