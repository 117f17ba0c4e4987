"""The ways in: from a diffusion and an underlying to a series, or from several outputs to a joint one."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from densiq.base import checks
from densiq.base.arrays import Floats
from densiq.base.errors import InputError
from densiq.base.presenting import Chart, Presentable, Summary, Table
from densiq.expansion import refusals
from densiq.expansion.accuracy import EstimatedSeries, Truncations
from densiq.expansion.engines import Cost, CumulantProblem
from densiq.expansion.extremes import Floored, MaximumSeries, Negated
from densiq.expansion.hermite import HermiteSeries, hermite_terms
from densiq.expansion.joint import Whitened
from densiq.expansion.kinks import MAX_BRANCHES, UNSUPPORTED, as_extreme
from densiq.expansion.lognormal import LognormalSeries
from densiq.expansion.series import LANDMARKS, Series, Truncation
from densiq.expansion.transformed import MonotoneMap, TransformedSeries
from densiq.formulas.formula import EPSILON, TIME, Formula, as_formula, is_smooth, names_in, symbol
from densiq.formulas.tape import Evaluator
from densiq.methods import MAX_ORDER
from densiq.models.diffusion import Diffusion
from densiq.models.piecewise import value_after

# A first correction this large beside the Gaussian means that the Gaussian's variance is all but zero.
_OVERWHELMING = 1e8
# The deviations of each output at which a joint law is tabulated.
_SHOWN = np.linspace(-4.0, 4.0, 41)

# The law that a centre and a table of cumulants stand for.
Base = Callable[[float, Floats], Truncation]


def expand(
    diffusion: Diffusion,
    underlying: Formula,
    *,
    expiry: float,
    order: int = 5,
    around: str = "normal",
    shift: float = 0.0,
    transform: Formula | None = None,
    variable: str = "x",
) -> Series:
    """The law at `expiry` of a smooth function of the state, or of the max or min of two or three.

    Order 1 is the law named by `around`, "normal" or "lognormal", and order n keeps the density's terms up
    to epsilon^(n - 1). The lognormal law is that of underlying + `shift`. A `transform` is a monotone
    formula in the symbol `variable`: its value at the underlying is expanded, and the result read back.
    """
    checks.instance("diffusion", diffusion, Diffusion, "a Diffusion")
    checks.positive("expiry", expiry)
    checks.whole("order", order, 1, MAX_ORDER)
    base = _base(around, shift)
    sign, outputs, fixed = _read(diffusion, underlying)
    if (fixed or len(outputs) > 1) and (transform is not None or around != "normal"):
        rule = "must be left out for a max or min, which is expanded around the joint normal law"
        raise InputError("around" if transform is None else "transform", rule)
    if transform is not None:
        change = MonotoneMap(transform, variable, diffusion, expiry)
        base = partial(TransformedSeries, transform=change, expanded=base)
    problem = CumulantProblem(diffusion, outputs, float(expiry))
    problem.check_cost(order)
    floor = _highest(fixed, diffusion, expiry) if fixed else None
    boundary = diffusion.floors.get(as_formula(underlying).name)
    orders = _Orders(problem, base, floor, sign)
    return EstimatedSeries(orders.solve, order, problem.cheap_order, boundary.level if boundary else None)


def estimated_seconds(diffusion: Diffusion, underlying: Formula, order: int) -> Cost:
    """What `expand` will take, with the engine that it will choose. It is infinite past an engine's reach."""
    checks.whole("order", order, 1, MAX_ORDER)
    return CumulantProblem(diffusion, _read(diffusion, underlying).outputs, np.inf).cost(order)


class JointSeries(Presentable):
    """The expanded law of two or three outputs."""

    _PRINTS_TABLE = False

    def __init__(self, problem: CumulantProblem, order: int) -> None:
        self._problem, self._order = problem, order
        self._cumulants = problem.joint(order)
        self._law = Whitened.of(self._cumulants, order)

    def density(self, points: ArrayLike) -> Floats:
        """The last axis of `points` runs over the outputs, and the result has the other axes."""
        count = len(self._problem.outputs)
        try:
            array = np.array(points, dtype=np.float64, ndmin=2)
        except (TypeError, ValueError):
            raise InputError("points", f"must be rows of {count} numbers, got {points!r:.60}") from None
        if array.shape[-1] != count:
            raise InputError("points", f"must be rows of {count} numbers, got shape {array.shape}")
        rows = checks.vector("points", array.ravel()).reshape(-1, count)
        return self._law.density(rows).reshape(array.shape[:-1])

    def marginal(self, output: int) -> Series:
        problem = self._problem
        checks.whole("output", output, 0, len(problem.outputs) - 1)
        return expand(problem.diffusion, problem.outputs[output], expiry=problem.expiry, order=self._order)

    def spans(self) -> list[tuple[float, float]]:
        """Each marginal's span."""
        reaches = LANDMARKS[-1] * np.sqrt(self._cumulants.covariance.diagonal())
        centres = self._cumulants.centres
        return list(zip((centres - reaches).tolist(), (centres + reaches).tolist(), strict=True))

    def _summary(self) -> Summary:
        return {"order": self._order, "spans": self.spans()}

    def _table(self) -> Table:
        return {name: grid.ravel() for name, grid in self._grids().items()}

    def _chart(self) -> Chart:
        """Of the first two outputs. A third is summed over."""
        grids = self._grids()
        if (third := grids.pop("output_2", None)) is not None:
            density = np.trapezoid(grids["density"], third)
            grids = {name: grid[:, :, 0] for name, grid in grids.items()} | {"density": density}
        return Chart(grids, "output_0", ("density",), up="output_1")

    def _grids(self) -> Table:
        axes = self._cumulants.centres + np.outer(_SHOWN, np.sqrt(self._cumulants.covariance.diagonal()))
        grids = np.meshgrid(*axes.T, indexing="ij")
        density = self.density(np.stack(grids, axis=-1))
        return {f"output_{index}": grid for index, grid in enumerate(grids)} | {"density": density}


def expand_jointly(
    diffusion: Diffusion, outputs: Sequence[Formula], *, expiry: float, order: int = 5
) -> JointSeries:
    """The joint law at `expiry` of two or three smooth functions of the state, around the normal law."""
    checks.instance("diffusion", diffusion, Diffusion, "a Diffusion")
    checks.positive("expiry", expiry)
    checks.whole("order", order, 1, MAX_ORDER)
    if not 2 <= len(outputs) <= MAX_BRANCHES:
        raise InputError("outputs", f"must hold two or three formulas, got {len(outputs)}")
    for index, output in enumerate(outputs):
        diffusion.check_formula(f"outputs.{index}", output)
        if not is_smooth(as_formula(output)):
            raise InputError(f"outputs.{index}", "must be smooth for a joint expansion; use monte_carlo")
    problem = CumulantProblem(diffusion, tuple(map(as_formula, outputs)), float(expiry))
    problem.check_cost(order)
    try:
        return JointSeries(problem, order)
    except InputError as error:
        raise InputError("outputs" if error.field == "underlying" else error.field, error.rule) from None


def _base(around: str, shift: float) -> Base:
    checks.one_of("around", around, ("normal", "lognormal"))
    checks.finite("shift", shift)
    if around == "lognormal":
        return partial(LognormalSeries.from_cumulants, shift=float(shift))
    if shift:
        raise InputError("shift", f"must be 0 around the normal law, which a shift leaves alone, got {shift}")
    return HermiteSeries.from_cumulants


class _Branches(NamedTuple):
    """An underlying as `sign` times the largest of some random formulas and some fixed ones."""

    sign: int
    outputs: tuple[Formula, ...]
    fixed: list[Formula]


def _read(diffusion: Diffusion, underlying: Formula) -> _Branches:
    diffusion.check_formula("underlying", underlying)
    sign, branches = as_extreme(as_formula(underlying))
    outputs = tuple(branch for branch in branches if not names_in(branch).isdisjoint(diffusion.state))
    if not outputs:
        raise refusals.degenerate()
    if len(outputs) > MAX_BRANCHES:
        raise InputError("underlying", UNSUPPORTED)
    return _Branches(sign, outputs, [branch for branch in branches if branch not in outputs])


def _highest(fixed: list[Formula], diffusion: Diffusion, expiry: float) -> float:
    parameters = (value_after(value, np.nextafter(expiry, 0)) for value in diffusion.parameters.values())
    evaluate = Evaluator(fixed, (TIME, EPSILON, *map(symbol, diffusion.parameters)))
    level = float(evaluate(np.array([expiry, 1.0, *parameters])).max())
    checks.finite("underlying", level)
    return level


class _Orders(NamedTuple):
    """The laws of `sign` times the largest of the problem's outputs and `floor`."""

    problem: CumulantProblem
    base: Base
    floor: float | None
    sign: int

    def solve(self, highest: int) -> Truncations:
        if len(self.problem.outputs) > 1:
            return partial(self._extreme, partial(MaximumSeries, self.problem.joint(highest)))
        centre, table = self.problem.table(highest)
        terms = hermite_terms(table)
        if not (np.isfinite(terms).all() and np.abs(terms[:2]).max() < _OVERWHELMING):
            raise refusals.degenerate()
        return partial(self._extreme, partial(self._smooth, centre, table))

    def _smooth(self, centre: float, table: Floats, order: int) -> Truncation:
        return self.base(centre, np.ascontiguousarray(table[:order, : order + 2]))

    def _extreme(self, random: Truncations, order: int) -> Truncation:
        law = random(order) if self.floor is None else Floored(random(order), self.floor)
        return law if self.sign > 0 else Negated(law)
