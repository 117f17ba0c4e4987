"""Models whose drift or volatility reads V or Z, and the split that makes them a perturbation.

After Fujii and others (2012), each coefficient c(t, X, V, Z) is read as c0(t, X) + e (c - c0), with the e
that also multiplies the driver. Here c0 is c at V = Z = 0.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from densiq.backward.equation import VALUE, exposure, unknowns
from densiq.backward.evaluation import evaluate
from densiq.base.errors import InputError
from densiq.formulas.formula import EPSILON, ZERO, Formula, as_formula, dot, names_in, substitute
from densiq.formulas.opcodes import Operation
from densiq.models.diffusion import Diffusion
from densiq.models.named.model import Economy, Model
from densiq.models.named.sde import Sde

# Newton's method for Z is written out on the tape, and its length grows as the cube of this.
_MOST_IMPLICIT_EXPOSURES = 4


def read_model(model: Model, rate: float) -> tuple[Economy, Diffusion | None]:
    """The economy without feedback. If there is any, also the whole diffusion, with V and Z as parameters."""
    if not isinstance(model, Sde):
        return model.economy(rate), None
    noises = [noise for row in model.diffusion.values() for noise in row]
    texts = [*model.drift.values(), *(text for row in model.diffusion.values() for text in row.values())]
    written = " ".join(text for text in texts if isinstance(text, str))
    names = [each.name for each in (VALUE, *map(exposure, noises))]
    # A state or parameter of such a name is the model's own.
    free = [name for name in names if name in written and name not in {**model.state, **model.parameters}]
    economy = replace(model, parameters={**model.parameters, **dict.fromkeys(free, 0.0)}).economy(rate)
    if not free:
        return economy, None
    whole = economy.diffusion
    for asset in economy.assets:
        if asset.name in free:
            raise InputError("spots", f"must name states or parameters, got {asset.name!r}")
    plain = _rewritten(whole, lambda formula: _without_feedback(formula, whole, free))
    economy = economy._replace(diffusion=replace(plain, parameters=model.parameters))
    if (plain.drift, plain.volatility) == (whole.drift, whole.volatility):
        return economy, None
    if (count := len(implicit_exposures(whole))) > _MOST_IMPLICIT_EXPOSURES:
        raise InputError("diffusion", f"must use at most {_MOST_IMPLICIT_EXPOSURES} of the Zs, got {count}")
    return economy, whole


def implicit_exposures(coupled: Diffusion) -> list[Formula]:
    """The Zs that some volatility reads, and that so stand on both sides of their own definition."""
    loadings = [as_formula(each) for row in coupled.volatility.values() for each in row.values()]
    names = {name for loading in loadings for name in names_in(loading)}
    return [each for each in unknowns(coupled)[1:] if each.name in names]


def perturbed(plain: Diffusion, coupled: Diffusion) -> Diffusion:
    """Each coefficient as c0 + `EPSILON` (c - c0)."""

    def blend(start: Formula | float, end: Formula | float) -> Formula | float:
        return start if start == end else start + EPSILON * (as_formula(end) - start)

    return replace(
        coupled,
        drift={name: blend(plain.drift[name], drift) for name, drift in coupled.drift.items()},
        volatility={
            name: {noise: blend(plain.volatility[name][noise], loading) for noise, loading in row.items()}
            for name, row in coupled.volatility.items()
        },
    )


def _rewritten(diffusion: Diffusion, change: Callable[[Formula], Formula]) -> Diffusion:
    def changed(value: Formula | float) -> Formula | float:
        return change(value) if isinstance(value, Formula) else value

    return replace(
        diffusion,
        drift={name: changed(drift) for name, drift in diffusion.drift.items()},
        volatility={
            name: {noise: changed(loading) for noise, loading in row.items()}
            for name, row in diffusion.volatility.items()
        },
    )


def _without_feedback(formula: Formula, whole: Diffusion, free: list[str]) -> Formula:
    """The formula at V = Z = 0. A part that has no value there, such as log(V), is all feedback."""
    if names_in(formula).isdisjoint(free):
        return formula
    at_zero = substitute(formula, {each: ZERO for each in unknowns(whole) if each.name in free})
    with np.errstate(all="ignore"):
        if math.isfinite(evaluate([at_zero], whole, 0.0, whole.start[:, None], {})[0][0]):
            return at_zero
    if formula.operation is not Operation.DOT:
        return ZERO
    factors = [_without_feedback(operand, whole, free) for operand in formula.operands]
    return dot(zip(factors[::2], factors[1::2], strict=True))
