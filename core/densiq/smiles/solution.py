"""A solved smile: its law, and everything that is read from it."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from densiq.base import checks
from densiq.base.arrays import Floats
from densiq.base.errors import InputError, Notice
from densiq.base.presenting import Chart, Presentable, Summary, Table, picked
from densiq.calibration.measuring import Measured
from densiq.calibration.report import Fit
from densiq.calibration.terms import Terms
from densiq.laws.approximation import Approximation
from densiq.laws.certificate import Certificate, certify
from densiq.laws.draft import Draft
from densiq.laws.law import Law
from densiq.laws.projection import Projected
from densiq.methods import Method
from densiq.smile_model import Process, SmileModel
from densiq.smiles.accuracy import Accuracy
from densiq.smiles.prices import Prices

_NO_STRIKES = np.empty(0)


@dataclass(frozen=True, slots=True, eq=False, repr=False)
class Density(Presentable):
    """Straight lines between the points, plus an atom at -shift. `start_density` is before the projection."""

    x: Floats
    density: Floats
    cdf: Floats
    start_density: Floats
    absorbed_mass: float

    def _summary(self) -> Summary:
        return picked(self, "absorbed_mass")

    def _chart(self) -> Chart:
        return Chart(self._table(), "x", ("density", "start_density"))


@dataclass(frozen=True, slots=True, kw_only=True)
class ProjectionReport:
    """How the projection went. `gave_way` names the constraints that no law could meet."""

    solver: str
    iterations: int
    trusted_range: tuple[float, float] | None
    gave_way: tuple[str, ...]


@dataclass(eq=False, repr=False)
class Solution(Presentable):
    """What `densiq.solve` returns. `process`, `model` and `method` are None for a start of your own.

    missed: the quoted strikes that the law does not reprice within their spread, tolerance or noise.
    outliers: those of them that were set aside, as out of line with the others.
    """

    _PRINTS_TABLE = False

    _terms: Terms
    _start: Approximation  # the raw prices
    _lay_out: Draft | Callable[[], Draft]  # raw prices need no grid until their density is read
    _projected: Projected | None = None
    _accuracy: Accuracy | None = None
    process: Process | None = None
    method: Method | None = None
    fit: Fit | None = None
    missed: Floats = field(default_factory=lambda: _NO_STRIKES)
    warnings: tuple[Notice, ...] = ()
    outliers: Floats = field(default_factory=lambda: _NO_STRIKES)
    _measured: Measured | None = None  # the smooth prior and the bands, if the law was fitted to quotes

    @property
    def model(self) -> SmileModel | None:
        return None if self.process is None else self.process.model

    @property
    def shift(self) -> float:
        return self._terms.shift

    @property
    def noise(self) -> float | None:
        """The estimated deviation of a typical mid, as a share of its vol. None if none was needed."""
        return None if self._measured is None else self._measured.deviation

    @property
    def law(self) -> Law:
        """The arbitrage-free law, for digitals, the distribution function and quantiles."""
        if self._projected is None:
            raise InputError("improve", "must be on to get a law, got false: raw prices need not be one")
        return self._projected.law

    def prices(self, strikes: ArrayLike) -> Prices:
        strikes = checks.vector("strikes", strikes)
        values = self._start.time_value(strikes) if self._projected is None else self.law._time_value(strikes)
        return Prices(self._terms, strikes, values, self._accuracy, self.warnings)

    def density(self) -> Density:
        draft = self._draft
        if self._projected is not None:
            law = self._projected.law
            return Density(law.x, law.density, law.cdf(law.x), draft.raw[1:], law.absorbed_mass)
        raw = Law(draft.x, np.nan_to_num(draft.raw), draft.forward)
        return Density(draft.x, draft.raw[1:], raw.cdf(draft.x), draft.raw[1:], raw.absorbed_mass)

    @property
    def certificate(self) -> Certificate:
        ordinates = self._draft.raw if self._projected is None else self._projected.law.ordinates
        return certify(self._draft.x, ordinates, self._terms.forward)

    @property
    def projection(self) -> ProjectionReport | None:
        """None if `improve` was off."""
        if (result := self._projected) is None:
            return None
        return ProjectionReport(
            solver=result.solver,
            iterations=result.iterations,
            trusted_range=self._draft.trusted,
            gave_way=result.dropped,
        )

    @property
    def _draft(self) -> Draft:
        if not isinstance(self._lay_out, Draft):
            self._lay_out = self._lay_out()
        return self._lay_out

    def _summary(self) -> Summary:
        summary = picked(self._terms, "forward", "expiry", "shift") | picked(self, "model", "method", "noise")
        if self.fit is not None:
            summary |= picked(self.fit, "rms_error")
        if self._projected is None:
            return summary | {"improve": False}
        return summary | picked(self.certificate, "arbitrage_free") | picked(self.law, "absorbed_mass")

    def _table(self) -> Table:
        return self.density()._table()

    def _chart(self) -> Chart:
        return self.density()._chart()
