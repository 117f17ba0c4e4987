"""From a diffusion to its table of cumulants, on panels that are halved until every integral is resolved."""

import numpy as np

from densiq.base import checks
from densiq.base.arrays import Floats
from densiq.expansion import refusals
from densiq.expansion.many_states.characteristic import Characteristic, probing_series
from densiq.expansion.many_states.curvature import first_correction
from densiq.expansion.many_states.mean import second_correction
from densiq.expansion.many_states.model import Hamiltonian
from densiq.expansion.many_states.panels import TooCoarseError, UnsettledError, follow_path, require_memory
from densiq.formulas.formula import Formula, as_formula
from densiq.formulas.series import POINTS, algebra
from densiq.models.diffusion import Diffusion

# Order 5 would need the noise's second correction to the variance, and so derivatives up to the sixth.
MAX_ORDER = 4
# Smooth problems take a few rounds of halving and tens of panels. These end the approach to a singularity.
_MAX_ROUNDS = 30
_MAX_NEW_EDGES = 2000


def cumulant_table(
    diffusion: Diffusion, underlying: Formula, *, expiry: float, order: int
) -> tuple[float, Floats]:
    """The underlying on the noiseless path, and its cumulants' coefficients of epsilon^k u^j at [k, j]."""
    checks.positive("expiry", expiry)
    checks.whole("order", order, 1, MAX_ORDER)
    diffusion.check_formula("underlying", underlying)
    require_memory(3 * POINTS * len(diffusion.state) ** 2)  # the Jacobians of one panel
    model, changes = Hamiltonian(diffusion, as_formula(underlying)), diffusion.breaks
    breaks = np.concatenate(([0.0], changes[changes < expiry], [expiry]))
    edges = set(breaks.tolist())
    with np.errstate(all="ignore"):  # what is not finite is refused by name
        _check_start(model, order)
        for _ in range(_MAX_ROUNDS):
            panels, end = follow_path(model, breaks, edges)
            try:
                return _table(Characteristic(model, panels, end, order), order)
            except TooCoarseError as error:
                rough = error.panels
            except UnsettledError as error:
                rough = [panel for panel in panels if panel.length > 0.75 * error.length]
            edges.update(panel.start for panel in panels)
            edges.update(panel.start + panel.length / 2 for panel in rough)
            if len(edges) > len(breaks) + _MAX_NEW_EDGES:
                break
    raise refusals.singular(min(rough, key=lambda panel: panel.length).start)


def _table(path: Characteristic, order: int) -> tuple[float, Floats]:
    model, table = path.model, np.zeros((order, order + 2))
    underlying = path.at_end(path.terms)[:, 0]
    for (w, epsilon, _), value in zip(path.terms.monomials[1:], underlying[1:], strict=True):
        table[w + epsilon - 1, w + 1] = value / (w + 1)
    table[0, 2] = path.variance / 2  # the same number, but from a sum of squares
    if order > 1:
        upstream = model.noiseless.nonlinear_states() if order == MAX_ORDER else np.empty(0, dtype=np.int64)
        terms = algebra(order - 1, model.epsilon_step)
        correction, hessians = first_correction(path, terms, upstream)
        for (w, epsilon, _), value in zip(terms.monomials, correction, strict=True):
            table[w + epsilon, w] += value
        if len(upstream):
            table[3, 1] += second_correction(path, upstream, hessians)
    if not np.isfinite(table).all():
        raise refusals.singular(path.last_constants[0, 0])
    return float(underlying[0]), table


def _check_start(model: Hamiltonian, order: int) -> None:
    start, constants = model.noiseless.start, model.noiseless.constants(np.zeros(1), 0.0)
    probe = probing_series(start, order)
    groups = (
        ("drift", model.noiseless.drift, order, np.arange(model.size)),
        ("volatility", model.loadings, order - 1, model.rows),
    )
    for group, evaluator, degree, rows in groups:
        finite = np.isfinite(evaluator.values(algebra(degree), probe, constants)).all(axis=(0, 1))
        if not finite.all():
            raise refusals.rough_start(f"{group}.{model.names[rows[finite.argmin()]]}", start)
