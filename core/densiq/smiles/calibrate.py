"""From a smile to a complete model."""

from dataclasses import dataclass

from densiq.base import checks
from densiq.base.errors import InputError, Notice
from densiq.base.presenting import Chart, Presentable, Summary, Table, picked
from densiq.calibration.quotes import Quotes
from densiq.calibration.report import Fit
from densiq.methods import Method, MonteCarlo
from densiq.smile_model import Process, SmileModel
from densiq.smiles.engines import DEFAULT_MODEL, engine_of
from densiq.smiles.fitting import Fitter
from densiq.smiles.shift import terms_of
from densiq.smiles.smile import Smile

_NOT_SIMULATED = Notice(
    "method_changed",
    "A simulation is too noisy to fit with, so 'pde' fitted the same law, and no paths were drawn.",
)


@dataclass(frozen=True, slots=True, eq=False, repr=False)
class Calibration(Presentable):
    """The parameters belong to `method`: at long expiries, another method reads them differently."""

    process: Process
    method: Method
    fit: Fit
    warnings: tuple[Notice, ...]
    _quotes: Quotes | None = None

    @property
    def model(self) -> SmileModel:
        return self.process.model

    @property
    def shift(self) -> float:
        return self.process.shift

    def _summary(self) -> Summary:
        return picked(self, "model", "shift", "method") | picked(self.fit, "rms_error", "converged")

    def _table(self) -> Table:
        assert self._quotes is not None
        return picked(self._quotes.columns, "strikes", "values") | {"residuals": self.fit.residuals}

    def _chart(self) -> Chart:
        return Chart(self._table(), "strikes", ("residuals",))


def calibrate(smile: Smile) -> Calibration:
    """Fit the parameters that the smile's model leaves out to its quotes."""
    checks.instance("smile", smile, Smile, "a Smile")
    if smile.start is not None:
        raise InputError("start", "has no parameters to calibrate; give a model instead")
    if smile.quotes is None:
        raise InputError("quotes", "are required for a calibration, got none")
    model = DEFAULT_MODEL if smile.model is None else smile.model
    engine = engine_of(model)
    terms, warnings = terms_of(smile, floored=engine.is_floored(model))
    fitter = Fitter(engine, model, terms, engine.METHODS.resolve(smile.method))
    raw, fit, notices = fitter.parameters(smile.quotes)
    if isinstance(smile.method, MonteCarlo):
        notices += (_NOT_SIMULATED,)
    return Calibration(raw.process, raw.method, fit, warnings + notices, smile.quotes)
