"""The prices that a search reads: a quick guide, and an accurate method with a smooth stand-in.

All give the undiscounted time values of the usable quotes, in one row.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from densiq.base import black
from densiq.base.arrays import Floats
from densiq.base.checkpoints import checkpoint
from densiq.base.gaussian import ROOT_TWO_PI
from densiq.fitting.carry import dividend_for
from densiq.fitting.targets import FitTargets, Target
from densiq.fourier.inversion import FourierPrices, Transform
from densiq.grids.extrapolation import richardson
from densiq.grids.plan import MOST_FACTORS
from densiq.grids.timeline import with_events
from densiq.methods import Auto, Expansion, FiniteDifferences, Fourier, Method, MonteCarlo, tolerance_of
from densiq.models.named.model import Model
from densiq.models.named.shocks import diffusion_of, shocks_of
from densiq.valuation.claim import Claim
from densiq.valuation.estimates import METHODS, estimate
from densiq.valuation.gridded import solve_forward
from densiq.valuation.joining import JoinedPrices, joined_estimate
from densiq.valuation.products import European
from densiq.valuation.result import Valuation
from densiq.valuation.valuing import value

ExpiryPrices = Callable[[Model], Floats]

# The first order with a smile's curvature. Higher ones are slower, and wilder far from the answer.
_GUIDE_ORDER = 3
# The fixed rule's reach in 1 / deviation, and its period in deviations beyond the strikes. They decide only
# the cost: the search is corrected by the full inversion, and uses that alone if the rule is poor.
_REACH, _PERIOD, _MOST_NODES = 36.0, 18.0, 1000
# A jump is no smaller at a short expiry, and one that passes the period wraps round onto the strikes. So with
# jumps the period is longer by this, a fall of 98%, as far as the nodes allow.
_CRASH = 4.0
# A stand-in is poor if its vols err by this share: its slopes would then move the minimum noticeably.
_POOR = 2e-3
# A held grid gives only slopes, so its range is chosen to this loose tolerance. So do this many paths.
_HELD_TOLERANCE, _HELD_PATHS = 0.05, 4096


class Resolution(NamedTuple):
    """What a method can tell apart.

    blur: the share of the at-the-money price below which its prices are noise.
    step: of a coordinate, for slopes.
    settled: the share of the vols by which a change is not worth another step.
    """

    blur: float
    step: float
    settled: float


_BY_RULE = Resolution(blur=1e-4, step=1e-5, settled=1e-5)
_BY_SERIES = Resolution(blur=1e-2, step=1e-5, settled=1e-4)


class Pricer(NamedTuple):
    """`overrides` take the place of those fields of a model."""

    expiries: list[ExpiryPrices]
    resolution: Resolution
    overrides: Mapping[str, Any]

    def __call__(self, model: Model) -> Floats:
        checkpoint()
        model = replace(model, **self.overrides)
        return np.concatenate([prices(model) for prices in self.expiries])


class ModelPrices(NamedTuple):
    """`valuations` are as `value` gives them, and `scales` are the discount factors in them."""

    valuations: list[Valuation]
    scales: list[float]
    time_values: Floats
    errors: Floats


class Pricing:
    """`auto` is Fourier's method if the model has a transform, else a grid if one fits, else simulation."""

    def __init__(self, model: Model, targets: FitTargets, rate: float, method: Method) -> None:
        self._targets, self._rate = targets, rate
        self.method = self._chosen(model, METHODS.resolve(method))
        tolerance = tolerance_of(self.method)
        self.resolution = {
            "fourier": Resolution(blur=1e-7, step=1e-5, settled=1e-7),
            "expansion": Resolution(blur=1e-4, step=1e-5, settled=1e-6),
            "finite_differences": Resolution(blur=tolerance / 10, step=1e-4, settled=tolerance / 20),
            "monte_carlo": Resolution(blur=tolerance, step=3e-3, settled=tolerance / 2),
        }[self.method.name]

        self._overrides: dict[str, Any] = {}
        if shocks_of(model)[1]:  # only the accurate method pays cash, and a yield stands in elsewhere
            smiles = [replace(each.smile, forward=each.terms.forward) for each in targets.expiries]
            dividend = dividend_for(diffusion_of(model), smiles, rate)
            self._overrides = {"cash_dividends": None, "dividend": dividend}
        self._by_transform = self._has_transform(replace(model, **self._overrides))
        if self._by_transform:
            # The rule reads only the law over the forward, and summing a piecewise yield is slow.
            room = _CRASH if shocks_of(model)[0] else 0.0
            rules: list[ExpiryPrices] = [_FixedRule(each, rate, room) for each in targets.expiries]
            self.guide = Pricer(rules, _BY_RULE, self._overrides | {"dividend": 0.0})
        else:
            guides = [self._by(each, _series(each, targets.normal)) for each in targets.expiries]
            self.guide = Pricer(guides, _BY_SERIES, self._overrides)

    def accurate(self, model: Model) -> ModelPrices:
        valuations, scales, rows, errors = [], [], [], []
        for target in self._targets.expiries:
            product = target.product
            result = value(model, product, rate=self._rate, method=self.method, improve=False)
            scale = math.exp(-self._rate * product.expiry)
            if not isinstance(product, European):
                scale = self._claim(target, model).scale
            valuations.append(result)
            scales.append(scale)
            rows.append(target.time_values(result.call[target.used] / scale, result.put[target.used] / scale))
            errors.append(result.error_estimate[target.used] / scale)
        return ModelPrices(valuations, scales, np.concatenate(rows), np.concatenate(errors))

    def held(self, model: Model, priced: ModelPrices, *, misled: bool) -> Pricer:
        """Prices that are smooth in the parameters near `model`: its nodes, grids or paths are held.

        Once a step has `misled`, the fixed rule is not used: its prices can be near where its slopes are not.
        """
        targets, method = self._targets.expiries, self.method
        if self._by_transform and not isinstance(method, Expansion):
            misses, blur = self._targets.misses, self.resolution.blur
            gaps = misses(self.guide(model), blur) - misses(priced.time_values, blur)
            if not misled and np.linalg.norm(gaps) < _POOR:
                return self.guide._replace(resolution=self.resolution)
            expiries = [self._inverted(each) for each in targets]
        elif isinstance(method, FiniteDifferences):
            on_grids = self._with_jumps_on_held_grids if shocks_of(model)[0] else self._on_held_grids
            expiries = [on_grids(each, replace(model, **self._overrides)) for each in targets]
        else:
            used = [_with_few_paths(each.method) for each in priced.valuations]
            expiries = list(map(self._by, targets, used))
        return Pricer(expiries, self.resolution, self._overrides)

    def _chosen(self, model: Model, method: Method) -> Method:
        if not isinstance(method, Auto):
            return method
        if self._has_transform(model):
            return Fourier()
        states = max(len(self._claim(each, model).diffusion.state) for each in self._targets.expiries)
        if states <= MOST_FACTORS:
            return FiniteDifferences(tolerance=tolerance_of(method))
        return MonteCarlo(seed=method.seed, tolerance=tolerance_of(method))

    def _has_transform(self, model: Model) -> bool:
        return self._targets.expiries[0].product.transform(model, self._rate) is not None

    def _claim(self, target: Target, model: Model) -> Claim:
        return target.product.claim(diffusion_of(model), self._rate).pruned()

    def _by(self, target: Target, method: Method) -> ExpiryPrices:
        def prices(model: Model) -> Floats:
            claim, jumps = self._claim(target, model), shocks_of(model)[0]
            if jumps:
                found = joined_estimate(claim, jumps, target.strikes, method)
            else:
                found = estimate(claim, target.strikes, method)
            return target.time_values(found.call, found.put)

        return prices

    def _inverted(self, target: Target) -> ExpiryPrices:
        return lambda model: FourierPrices(_transform(model, target, self._rate)).time_value(target.strikes)

    def _on_held_grids(self, target: Target, model: Model) -> ExpiryPrices:
        claim = self._claim(target, model)
        marked = claim._replace(diffusion=with_events(claim.diffusion, claim.expiry))
        law = solve_forward(marked, target.strikes, _HELD_TOLERANCE)
        coarse = replace(law, levels=law.levels[:2])

        def prices(nearby: Model) -> Floats:
            levels = coarse.again(self._claim(target, nearby)).levels
            return target.time_values(*richardson(*(level.prices(target.strikes) for level in levels)))

        return prices

    def _with_jumps_on_held_grids(self, target: Target, model: Model) -> ExpiryPrices:
        """Joining reads the diffusion's errors too, so it needs all three grids."""
        method = FiniteDifferences(tolerance=_HELD_TOLERANCE)
        again = estimate(self._claim(target, model), target.strikes, method).again
        assert again is not None

        def prices(nearby: Model) -> Floats:
            jumps = shocks_of(nearby)[0]
            assert jumps is not None
            joined = JoinedPrices(again(self._claim(target, nearby)), jumps, target.terms.expiry, unseen=0.0)
            return joined.time_value(target.strikes)

        return prices


class _FixedRule:
    """The integral of `fourier.inversion` on few nodes, which depend on the quotes alone.

    All that the model does not move is worked out once, which leaves one product with a matrix.
    """

    def __init__(self, target: Target, rate: float, room: float) -> None:
        self._target, self._rate = target, rate
        forward, strikes = target.terms.forward, np.maximum(target.strikes, 1e-300)
        deviation, k = ROOT_TWO_PI * target.at_the_money / forward, np.log(strikes / forward)
        period = _PERIOD * deviation + 2 * np.abs(k[target.strikes > 0]).max(initial=0.0)
        affordable = 2 * math.pi * _MOST_NODES * deviation / _REACH
        step = 2 * math.pi / max(period, min(period + room, affordable))
        count = min(math.ceil(_REACH / deviation / step), _MOST_NODES)
        self._u = u = step * np.arange(count, dtype=np.float64)
        weights = np.where(u > 0, step, step / 2) / (math.pi * (u * u + 0.25))
        waves = np.exp(1j * np.outer(k, u)) * np.outer(np.sqrt(forward * strikes), weights)
        self._waves = waves.view(np.float64)  # Re(conj(wave) phi) is a real product of their parts
        control = waves.real @ np.exp(-0.5 * deviation**2 * (u * u + 0.25))
        self._constant = control + black.time_values(forward, strikes, np.full(len(k), deviation), 1.0)

    def __call__(self, model: Model) -> Floats:
        phi = np.exp(_transform(model, self._target, self._rate).exponent(self._u))
        return np.asarray(self._constant - self._waves @ phi.view(np.float64))


def _transform(model: Model, target: Target, rate: float) -> Transform:
    transform = model.transform(rate, target.terms.expiry)
    assert transform is not None
    return transform


def _series(target: Target, normal: bool) -> Expansion:
    if normal:
        return Expansion(order=_GUIDE_ORDER)
    return Expansion(order=_GUIDE_ORDER, around="lognormal", shift=target.terms.shift)


def _with_few_paths(method: Method) -> Method:
    if isinstance(method, MonteCarlo):
        return replace(method, paths=min(method.paths or _HELD_PATHS, _HELD_PATHS))
    return method
