"""The way a smile travels: quotes -> calibrate -> raw prices -> project -> law."""

import math
from functools import partial

import numpy as np

from densiq.base import checks
from densiq.base.checkpoints import checkpoint
from densiq.base.errors import InputError, Notice
from densiq.calibration.measuring import Measured, measure
from densiq.calibration.quotes import Quotes, Targets
from densiq.calibration.report import Fit
from densiq.calibration.terms import Terms
from densiq.laws.draft import Draft, model_draft, raw_draft, tabulated_draft
from densiq.laws.options import AUTOMATIC, Projection, options_of
from densiq.laws.projection import Projected, project, project_on_quotes
from densiq.laws.tabulated import Tabulated, TabulatedPrices
from densiq.methods import Auto, Menu, tolerance_of
from densiq.smile_model import RawLaw
from densiq.smiles import quote_notices
from densiq.smiles.accuracy import Accuracy
from densiq.smiles.engines import DEFAULT_MODEL, engine_of
from densiq.smiles.fitting import Fitter, targets_of
from densiq.smiles.shift import terms_of
from densiq.smiles.smile import Smile
from densiq.smiles.solution import Solution

_TABULATED_METHODS = Menu("a density of your own", {Auto: ("tolerance",)})
_UNTRUSTED = Notice(
    "start_untrusted",
    "The method's density is not sound even at the money, so the law is the projection of the "
    "model's leading-order shape. Try another method.",
)


def solve(smile: Smile) -> Solution:
    """Calibrate the smile if it has quotes, price it by its method, and project that if `improve` is on."""
    checkpoint()
    checks.instance("smile", smile, Smile, "a Smile")
    if smile.start is not None:
        return _solve_tabulated(smile, smile.start)
    model = DEFAULT_MODEL if smile.model is None else smile.model
    engine = engine_of(model)
    terms, warnings = terms_of(smile, floored=engine.is_floored(model))
    method = engine.METHODS.resolve(smile.method)
    if smile.quotes is not None:
        return _solve_quoted(smile, smile.quotes, Fitter(engine, model, terms, method), warnings)
    if free := model.free:
        raise InputError(f"model.{free[0]}", "must be given when there are no quotes to calibrate it to")
    raw = engine.approximate(engine.process_of(model, terms), method)
    if not smile.improve:
        return _unprojected(smile, terms, raw, None, warnings + raw.warnings)
    options = _options(smile, terms)
    draft = model_draft(engine.shape_of(raw.process), raw.prices, options, None)
    solution = _unprojected(smile, terms, raw, draft, warnings + raw.warnings)
    _improve(solution, project(draft, options))
    return solution


def _solve_quoted(smile: Smile, quotes: Quotes, fitter: Fitter, warnings: tuple[Notice, ...]) -> Solution:
    if not smile.improve:
        raw, fit, notices = fitter.simulated(fitter.parameters(quotes))
        return _unprojected(smile, fitter.terms, raw, None, warnings + notices, fit)
    options = _options(smile, fitter.terms)
    (raw, fit, notices), draft, targets, measured = fitter.law(quotes, options)
    solution = _unprojected(smile, fitter.terms, raw, draft, warnings + notices, fit)
    _improve_on_quotes(solution, options, quotes, targets, measured)
    return solution


def _unprojected(
    smile: Smile,
    terms: Terms,
    raw: RawLaw,
    draft: Draft | None,
    warnings: tuple[Notice, ...],
    fit: Fit | None = None,
) -> Solution:
    """A model's raw prices. They have a `draft` if they are about to be projected."""
    accuracy = Accuracy(raw, tolerance_of(smile.method))
    if draft is not None:
        accuracy.trusted, accuracy.quoted = draft.trusted, smile.quotes is not None
        if draft.trusted is None:
            warnings += (_UNTRUSTED,)
    return Solution(
        terms,
        raw.prices,
        draft or partial(_raw_draft, raw),
        _accuracy=accuracy,
        process=raw.process,
        method=raw.method,
        fit=fit,
        warnings=warnings,
    )


def _raw_draft(raw: RawLaw) -> Draft:
    return raw_draft(engine_of(raw.process.model).shape_of(raw.process), raw.prices)


def _solve_tabulated(smile: Smile, table: Tabulated) -> Solution:
    """A density that reaches below zero is taken to have no floor, unless a shift is given."""
    _TABULATED_METHODS.resolve(smile.method)
    terms, warnings = terms_of(smile, floored=smile.shift is not None or bool(table.x[0] >= 0))
    prices = TabulatedPrices(table, terms.forward)
    if not smile.improve:
        draft = tabulated_draft(table, terms.forward, -math.inf, AUTOMATIC, None)
        return Solution(terms, prices, draft, warnings=warnings)

    options, quotes = _options(smile, terms), smile.quotes
    targets = None if quotes is None else targets_of(quotes, terms)
    quoted = None if targets is None else targets.strikes
    draft = tabulated_draft(table, terms.forward, terms.floor, options, quoted)
    solution = Solution(terms, prices, draft, warnings=warnings)
    if quotes is None or targets is None:
        _improve(solution, project(draft, options))
    else:
        measured = measure(draft, quotes, targets, terms)
        solution.warnings += quote_notices.set_aside(measured) + quote_notices.stray(measured)
        _improve_on_quotes(solution, options, quotes, targets, measured)
    return solution


def _options(smile: Smile, terms: Terms) -> Projection:
    options = options_of(smile.improve)
    if options.absorbed_mass and not terms.floored:
        rule = f"needs a floor at -shift, which this law lacks, got {options.absorbed_mass}"
        raise InputError("improve.absorbed_mass", rule)
    return options


def _improve(solution: Solution, projected: Projected) -> None:
    solution._projected = projected
    solution.warnings += projected.warnings


def _improve_on_quotes(
    solution: Solution, options: Projection, quotes: Quotes, targets: Targets, measured: Measured
) -> None:
    # A calibration has already named the quotes that it left out.
    solution.warnings += tuple(notice for notice in targets.warnings if notice not in solution.warnings)
    projected = project_on_quotes(solution._draft, measured.prior, options, measured.bands)
    _improve(solution, projected)
    moved = measured.bands.strikes[projected.missed]
    solution._measured, solution.outliers = measured, measured.outliers
    solution.missed = np.sort(np.concatenate([moved, solution.outliers]))
    solution.warnings += quote_notices.repricing(quotes, targets, solution._terms, measured, moved)
