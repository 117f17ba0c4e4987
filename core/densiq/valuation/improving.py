"""A method's prices, projected onto the arbitrage-free laws."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from densiq.base.arrays import Floats
from densiq.base.errors import InputError, Notice
from densiq.fourier.inversion import FourierPrices
from densiq.laws.approximation import STEP, Shape
from densiq.laws.draft import Draft, model_draft, raw_draft
from densiq.laws.law import Law
from densiq.laws.options import Projection
from densiq.laws.projection import project
from densiq.methods import Expansion
from densiq.sabr.look_alike import shape_like
from densiq.valuation.by_fourier import plain_draft
from densiq.valuation.pricing import Priced
from densiq.valuation.result import DensityTable

# Exact prices deserve a finer law than a series does. A spline's error goes as the step to the fourth. The
# next draft is tried if one moves a price by more than this share of the at-the-money one.
_EXACT_STEPS, _UNMOVED = (STEP / 2, STEP / 8), 3e-7
_AUTOMATIC = Projection()


class Improved(NamedTuple):
    """The law, if one was found, with its prices and how far it has moved each."""

    law: Law | None
    call: Floats
    put: Floats
    moves: Floats | float
    warnings: tuple[Notice, ...]


def projected(
    priced: Priced, improve: bool | Projection | None, strikes: Floats, room: Floats, *, shown: bool
) -> Improved:
    """A law that nobody asked for is dropped if it moves a price by more than its `room`."""
    estimate = priced.estimate
    options = improve if isinstance(improve, Projection) else _AUTOMATIC
    try:
        for draft in _drafts(priced, options, shown=shown):
            found = project(draft, options)
            call = found.law.call(strikes)
            moves = np.abs(call - estimate.call)
            if moves.max(initial=0.0) <= _UNMOVED * estimate.at_the_money:
                break
    except InputError:
        if improve:
            raise
    else:
        if improve or (moves <= room).all():
            return Improved(found.law, call, found.law.put(strikes), moves, found.warnings)
    detail = (
        "No smooth density holds these prices, as when the underlying has an atom, so they are the "
        "method's own. Set improve to true to project them regardless."
    )
    return Improved(None, estimate.call, estimate.put, 0.0, (Notice("not_projected", detail),))


def _drafts(priced: Priced, options: Projection, *, shown: bool) -> Iterator[Draft]:
    """The cheapest first. A law whose density is not `shown` may do without a model of its tails."""
    prices = priced.estimate.prices
    steps = _EXACT_STEPS if isinstance(prices, FourierPrices) else (STEP,)
    if (
        isinstance(prices, FourierPrices)
        and options is _AUTOMATIC
        and not shown
        and (draft := plain_draft(prices))
    ):
        yield draft
    shape = _shape(priced)
    for step in steps:
        yield model_draft(shape, prices, options, None, step)


def _shape(priced: Priced) -> Shape:
    estimate = priced.estimate
    if estimate.shape:
        return estimate.shape()
    method, floor = estimate.method, priced.floor
    if floor == -math.inf and isinstance(method, Expansion) and method.around == "lognormal":
        floor = 0.0 - method.shift
    return shape_like(estimate.prices, mean=estimate.mean, at_the_money=estimate.at_the_money, floor=floor)


def density_of(priced: Priced, law: Law | None) -> DensityTable:
    if law is None:
        draft = raw_draft(_shape(priced), priced.estimate.prices)
        law = Law(draft.x, np.nan_to_num(draft.raw), draft.forward)
    return DensityTable(law.x, law.density, law.cdf(law.x))
