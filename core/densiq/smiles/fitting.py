"""A model fitted to a smile's quotes, and fitted again without those that prove to be outliers."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from densiq.base.errors import InputError
from densiq.calibration import evidence
from densiq.calibration.measuring import Measured, measure
from densiq.calibration.quotes import Quotes, Targets
from densiq.calibration.report import Fit
from densiq.calibration.terms import Terms
from densiq.laws.draft import Draft, model_draft
from densiq.laws.options import AUTOMATIC, Projection
from densiq.methods import Auto, Method, MonteCarlo
from densiq.smile_model import Calibrated, Engine, SmileModel
from densiq.smiles import quote_notices


class Fitted(NamedTuple):
    calibrated: Calibrated
    draft: Draft
    targets: Targets
    measured: Measured


class Fitter(NamedTuple):
    engine: Engine
    model: SmileModel
    terms: Terms
    method: Method

    def parameters(self, quotes: Quotes) -> Calibrated:
        """The calibration alone. The quotes are measured only if one may be an outlier."""
        calibrated = self._calibrated(quotes)
        count = len(quotes.columns.strikes)
        if quotes.tolerance is not None or quotes._noise or count < evidence.FEWEST_QUOTES:
            return calibrated
        if _is_close(calibrated.fit):
            return calibrated
        # A method that is chosen for its speed pays only on plain evidence.
        if not isinstance(self.method, Auto) and not _has_dominant_miss(calibrated.fit):
            return calibrated
        return self._screened(quotes, calibrated, AUTOMATIC, simulate=False).calibrated

    def law(self, quotes: Quotes, options: Projection) -> Fitted:
        """The calibration, and all that the projection needs."""
        return self._screened(quotes, self._calibrated(quotes), options, simulate=True)

    def simulated(self, calibrated: Calibrated) -> Calibrated:
        """A simulation is too noisy to fit with, so the engine has fitted by another method."""
        if not isinstance(self.method, MonteCarlo):
            return calibrated
        return calibrated._replace(raw=self.engine.approximate(calibrated.raw.process, self.method))

    def _calibrated(self, quotes: Quotes) -> Calibrated:
        level = self.engine.LEVEL
        if quotes.match_atm and level not in self.model.free:
            rule = f"needs {level} to be fitted, but it is fixed at {getattr(self.model, level)}"
            raise InputError("quotes.match_atm", rule)
        if quotes._noise is not None:
            quotes = quotes.without(quotes._noise.outliers)
        return self.engine.calibrate(self.model, quotes, self.terms, self.method)

    def _screened(
        self, quotes: Quotes, calibrated: Calibrated, options: Projection, simulate: bool
    ) -> Fitted:
        fitted = self._measured(quotes, calibrated, options)
        if quotes._noise is None and len(outliers := fitted.measured.noise.outliers):
            # Outliers bend the first model, so every quote is judged again by one that is free of them.
            fitted = self._measured(quotes, self._calibrated(quotes.without(outliers)), options)
            if not np.array_equal(outliers, fitted.measured.noise.outliers):
                held = replace(quotes, _noise=fitted.measured.noise)
                fitted = self._measured(held, self._calibrated(held), options)
        raw, fit, warnings = fitted.calibrated
        warnings += quote_notices.set_aside(fitted.measured)
        # Quotes that a model explains with two to spare hold no typo, however sharply they bend.
        if not (_is_close(fit) and len(fitted.targets.strikes) >= len(self.model.free) + 2):
            warnings += quote_notices.stray(fitted.measured)
        calibrated = Calibrated(raw, fit, warnings)
        if simulate and isinstance(self.method, MonteCarlo):
            held = replace(quotes, _noise=fitted.measured.noise)
            return self._measured(held, self.simulated(calibrated), options)
        return fitted._replace(calibrated=calibrated)

    def _measured(self, quotes: Quotes, calibrated: Calibrated, options: Projection) -> Fitted:
        targets, raw = targets_of(quotes, self.terms), calibrated.raw
        draft = model_draft(self.engine.shape_of(raw.process), raw.prices, options, targets.strikes)
        return Fitted(calibrated, draft, targets, measure(draft, quotes, targets, self.terms))


def _is_close(fit: Fit) -> bool:
    """A model bends towards an outlier, but leaves at least a third of it in the residuals."""
    return fit.rms_error * math.sqrt(len(fit.residuals)) < evidence.LEAST_OUTLIER / 3


def _has_dominant_miss(fit: Fit) -> bool:
    """Whether one quote holds half of the squared residuals, or has none."""
    residuals = fit.residuals.tolist()  # NumPy would take four times as long on a dozen
    return not math.hypot(*residuals) > math.sqrt(2) * max(map(abs, residuals))


def targets_of(quotes: Quotes, terms: Terms) -> Targets:
    targets = quotes.targets(**terms._asdict())
    if not len(targets.strikes):
        raise InputError("quotes.values", "must hold a quote with a positive time value, got none")
    return targets
