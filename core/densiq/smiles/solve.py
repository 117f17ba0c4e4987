"""The way a smile travels: quotes -> calibrate -> starting law -> project -> law."""

import math
from functools import partial

import numpy as np

from densiq.base.arrays import Floats
from densiq.base.checkpoints import checkpoint
from densiq.base.errors import InputError, Notice
from densiq.calibration.quotes import Targets
from densiq.calibration.screening import listing
from densiq.laws.draft import Draft, raw_draft, sabr_draft, tabulated_draft
from densiq.laws.options import Projection
from densiq.laws.projection import Projected, project
from densiq.laws.repricing import Bands
from densiq.laws.tabulated import Tabulated, TabulatedStart
from densiq.methods.auto import Auto
from densiq.methods.pde import TOLERANCE, Pde
from densiq.smiles.accuracy import Accuracy
from densiq.smiles.calibrate import complete
from densiq.smiles.prices import Terms
from densiq.smiles.shift import choose_shift, sufficient_shift
from densiq.smiles.smile import Smile
from densiq.smiles.solution import Solution

_AUTOMATIC = Projection()
_NONE = np.empty(0)
_UNTRUSTED = Notice(
    "start_untrusted",
    "The method's density is not sound even at the money, so the law is the projection of the "
    "model's leading-order shape. Try another method.",
)


def solve(smile: Smile) -> Solution:
    """Calibrate the smile if it has quotes, build its starting law, and project that if `improve` is on."""
    checkpoint()
    if smile.start is not None:
        return _solve_tabulated(smile, smile.start)
    process, method, start, fit, warnings = complete(smile)
    terms = Terms(process.forward, process.expiry, process.shift, float(smile.discount_factor))
    tolerance = smile.method.tolerance if isinstance(smile.method, Auto | Pde) else TOLERANCE
    if not smile.improve:
        lay_out, accuracy = partial(raw_draft, process, start), Accuracy(process, method, start, tolerance)
        return Solution(terms, start, lay_out, None, accuracy, process, method, fit, _NONE, warnings)

    options, targets = _options(smile, process.floor), _targets(smile, terms, process.floor)
    draft = sabr_draft(process, start, options, None if targets is None else targets.strikes)
    projected, missed, notices = _project(draft, options, targets, process.floor)
    if draft.trusted is None:
        notices += (_UNTRUSTED,)
    warnings += tuple(notice for notice in notices if notice not in warnings) if notices else ()
    accuracy = Accuracy(process, method, start, tolerance, draft.trusted, targets is not None)
    return Solution(terms, start, lambda: draft, projected, accuracy, process, method, fit, missed, warnings)


def _solve_tabulated(smile: Smile, start: Tabulated) -> Solution:
    """A start that reaches below zero is taken to have no floor, unless a shift is given."""
    floored = smile.shift is not None or start.x[0] >= 0
    shift, warnings = choose_shift(smile, floored=floored) if floored else (0.0, ())
    floor = 0.0 - shift if floored else -math.inf
    terms = Terms(float(smile.forward), float(smile.expiry), shift, float(smile.discount_factor))
    raw = TabulatedStart(start, terms.forward)
    if not smile.improve:
        draft = tabulated_draft(start, terms.forward, -math.inf, _AUTOMATIC, None)
        return Solution(terms, raw, lambda: draft, None, None, None, None, None, _NONE, warnings)
    options, targets = _options(smile, floor), _targets(smile, terms, floor)
    draft = tabulated_draft(
        start, terms.forward, floor, options, None if targets is None else targets.strikes
    )
    projected, missed, notices = _project(draft, options, targets, floor)
    return Solution(terms, raw, lambda: draft, projected, None, None, None, None, missed, warnings + notices)


def _options(smile: Smile, floor: float) -> Projection:
    options = smile.improve if isinstance(smile.improve, Projection) else _AUTOMATIC
    if options.absorbed_mass and floor == -math.inf:
        rule = f"needs a floor at -shift, which this law lacks, got {options.absorbed_mass}"
        raise InputError("improve.absorbed_mass", rule)
    return options


def _targets(smile: Smile, terms: Terms, floor: float) -> Targets | None:
    if smile.quotes is None:
        return None
    targets = smile.quotes.targets(**terms._asdict(), floored=floor > -math.inf)
    if not len(targets.strikes):
        raise InputError("quotes.values", "must hold a quote with a positive time value, got none")
    return targets


def _project(
    draft: Draft, options: Projection, targets: Targets | None, floor: float
) -> tuple[Projected, Floats, tuple[Notice, ...]]:
    """The projection, the strikes that it misses, and the warnings."""
    if targets is None:
        projected = project(draft, options)
        return projected, _NONE, projected.warnings
    bands = Bands(targets.strikes, targets.mid, targets.low, targets.high, targets.scale, targets.weights)
    projected = project(draft, options, bands)
    missed, warnings = targets.strikes[projected.missed], targets.warnings + projected.warnings
    if len(missed):
        detail = (
            f"No arbitrage-free law reprices every quote. The least change moves those {listing(missed)}. "
            "If they are only noisy, give quotes.tolerance or bid and ask."
        )
        warnings += (Notice("quotes_missed", detail),)
        if floor > -math.inf and (enough := sufficient_shift(draft.forward, targets, -floor)) is not None:
            detail = (
                f"The lowest quotes need a law that reaches below -shift = {floor:g}. Try shift = {enough:g}."
            )
            warnings += (Notice("shift_too_small", detail),)
    return projected, missed, warnings
