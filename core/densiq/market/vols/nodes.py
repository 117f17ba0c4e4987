"""A market's quoted smile, which goes through the pipeline when it is first needed, and only once."""

import math
import threading
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from densiq.base.arrays import Floats
from densiq.base.errors import InputError, Notice
from densiq.calibration.quotes import Quotes
from densiq.laws.law import Law
from densiq.market.vol_formula import VolFormula
from densiq.sabr.model import Sabr
from densiq.smile_model import SmileModel
from densiq.smiles.smile import Smile
from densiq.smiles.solution import Solution
from densiq.smiles.solve import solve
from densiq.surfaces.order import at_the_money

# The model only shapes the law between the quotes, and nobody reads its parameters.
_ABOUT_PARAMETERS = ("parameter_at_bound", "parameters_undetermined")
# Black vols within this share of each other are taken to mean a lognormal rate.
_FLAT = 0.02


def smile_from_vols(
    formula: VolFormula,
    *,
    forward: float,
    expiry: float,
    strikes: Floats,
    vols: Floats,
    tolerance: float | None,
    model: SmileModel | None = None,
) -> Smile:
    """One vol gives a flat smile. Normal vols get a law with no floor, as their formula has none."""
    formula.check_forward("shift", forward)
    if len(vols) == 1:
        model = Sabr(beta=0.0 if formula.normal else 1.0, rho=0.0, nu=0.0)
    elif model is None:
        black_beta = 1.0 if _is_flat(vols) else 0.5
        model = Sabr(beta=0.0 if formula.normal else black_beta)
    quotes = Quotes(type=formula.type, strikes=strikes, values=vols, tolerance=tolerance)
    return Smile(forward=forward, expiry=expiry, shift=formula.shift, model=model, quotes=quotes)


def _is_flat(vols: Floats) -> bool:
    return bool(vols.max() <= (1 + _FLAT) * vols.min())


@dataclass(frozen=True, eq=False)
class SolvedSmile:
    """`name` is the smile's place in the market, as in `swaptions.EUR-EURIBOR-6M.5Yx10Y`."""

    name: str
    formula: VolFormula
    smile: Smile
    solution: Solution

    @property
    def law(self) -> Law:
        return self.solution.law

    @property
    def quotes(self) -> Quotes:
        assert self.smile.quotes is not None
        return self.smile.quotes

    @property
    def lowest_vol(self) -> float:
        return float(self.quotes.columns.values.min())

    @property
    def has_shape(self) -> bool:
        return len(self.quotes.columns.values) > 1

    @cached_property
    def is_lognormal(self) -> bool:
        return isinstance(self.smile.model, Sabr) and self.smile.model.beta == 1

    @cached_property
    def atm_price(self) -> float:
        return at_the_money(self.law)

    @cached_property
    def atm_vol(self) -> float:
        forward = self.smile.forward
        return self.formula.implied_vol(forward, forward, self.atm_price, self.smile.expiry)

    @cached_property
    def deviation(self) -> float:
        return self.atm_vol * math.sqrt(self.smile.expiry)

    @cached_property
    def warnings(self) -> tuple[Notice, ...]:
        kept = (each for each in self.solution.warnings if each.code not in _ABOUT_PARAMETERS)
        return tuple(replace(each, detail=f"{self.name}: {each.detail}") for each in kept)

    @cached_property
    def quoted_range(self) -> tuple[float, float]:
        """In deviations from the forward."""
        places = self._in_deviations(self.quotes.columns.strikes)
        return float(places.min()), float(places.max())

    def error_at(self, deviations: float) -> float:
        """The estimated relative error in vol, so many deviations from the forward."""
        return float(np.interp(deviations, *self._errors))

    @cached_property
    def _errors(self) -> tuple[Floats, Floats]:
        """Tabulated, since one estimate costs more than all the rest of an option's price."""
        strikes = self.law.x
        places, errors = self._in_deviations(strikes), self.solution.prices(strikes).error_estimate
        known = np.isfinite(places) & np.isfinite(errors)
        return places[known], errors[known]

    def _in_deviations(self, strikes: Floats) -> Floats:
        places = [self.formula.moneyness(self.smile.forward, strike) for strike in strikes.tolist()]
        return np.asarray(np.divide(places, self.deviation))


class SmileNode:
    """A smile that stands alone. `pose` checks its quotes and states it."""

    def __init__(self, name: str, formula: VolFormula, pose: Callable[[], Smile]) -> None:
        self.name, self._formula, self._pose = name, formula, pose
        self._outcome: SolvedSmile | InputError | None = None
        # Python 3.11's cached_property has one lock for all instances, so requests would solve in turn.
        self._lock = threading.Lock()

    @property
    def outcome(self) -> SolvedSmile | InputError:
        with self._lock:
            if self._outcome is None:
                try:
                    smile = self._pose()
                    self._outcome = SolvedSmile(self.name, self._formula, smile, solve(smile))
                except InputError as error:
                    self._outcome = error.with_traceback(None)
            return self._outcome

    def solved(self) -> SolvedSmile:
        return usable(self.name, self.outcome)


def usable(name: str, outcome: SolvedSmile | InputError) -> SolvedSmile:
    if isinstance(outcome, InputError):
        raise InputError("market", f"must hold a usable smile {name}, but its {outcome}")
    return outcome
