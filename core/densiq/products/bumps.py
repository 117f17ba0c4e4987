"""A solved smile's prices after a small change of its model or of one quote.

Every choice that could jump under a bump is frozen: the method's level, the shift, the projection's grid
and its trusted range.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from densiq.base import bachelier, black
from densiq.base.arrays import Floats
from densiq.base.errors import InputError, Notice
from densiq.calibration.quotes import Quotes
from densiq.calibration.screening import listing
from densiq.laws.options import Projection
from densiq.models.sabr import SabrForward
from densiq.smiles.smile import Smile
from densiq.smiles.solution import Solution
from densiq.smiles.solve import solve

# Each quote costs two calibrations and projections, so this many take a few seconds.
MAX_QUOTES = 100
# As a share of the quote's vol: far above the solvers' tolerances, and inside most butterflies.
QUOTE_BUMP = 1e-4
# Up and down bumps that differ by this share of the quote's own effect have met a constraint.
KINK = 0.1


def frozen(smile: Smile, solution: Solution) -> Smile:
    """The same smile, with all that `solve` chose for it written in, except the parameters."""
    improve = smile.improve
    if (report := solution.projection) is not None:
        low, high = report.trusted_range or (np.nan, np.nan)
        improve = replace(
            improve if isinstance(improve, Projection) else Projection(),
            grid=solution.law.x,
            trusted_range=(low, high) if low < high and low <= smile.forward <= high else None,
        )
    return replace(smile, shift=solution.shift, method=solution.method or smile.method, improve=improve)


class ModelBumps:
    """Time values at fixed strikes under other parameters.

    Where the law reprices quotes, that correction rides along: each strike keeps the ratio of its served
    vol to the model's. The vols are Black's above a floor, and Bachelier's without one.
    """

    def __init__(self, smile: Smile, solution: Solution, process: SabrForward, strikes: Floats) -> None:
        self._smile = replace(frozen(smile, solution), model=process.model, quotes=None)
        self._process, self._strikes = process, strikes
        self._formula, self._offset = (black, process.shift) if process.beta else (bachelier, 0.0)
        self.served = solution.prices(strikes).time_value
        self._model = self._model_values(process)
        self._ratios = None
        if smile.quotes is not None and smile.improve:
            self._ratios = self._vols(self.served) / self._vols(self._model)

    @property
    def unexplained(self) -> Floats:
        """The served time values for which the model has no vol to move, and 0 elsewhere."""
        lacking = False if self._ratios is None else np.isnan(self._ratios)
        return np.where(lacking, self.served, 0.0)

    def change(self, **parameters: float) -> Floats:
        """The time values with these fields of the process replaced, less the served ones."""
        values = self._model_values(self._process._replace(**parameters))
        if self._ratios is None:
            return values - self._model
        forward, strikes = self._process.forward + self._offset, self._strikes + self._offset
        riding = self._formula.time_values(forward, strikes, self._ratios * self._vols(values), 1.0)
        return np.where(np.isnan(riding), values - self._model, riding - self.served)

    def _model_values(self, process: SabrForward) -> Floats:
        smile = replace(self._smile, expiry=process.expiry, model=process.model)
        return solve(smile).prices(self._strikes).time_value

    def _vols(self, values: Floats) -> Floats:
        """Total vols, so that they serve for a bump of the expiry too."""
        forward, strikes = self._process.forward + self._offset, self._strikes + self._offset
        vols: Floats = self._formula.implied_vols(forward, strikes, values, 1.0)
        return vols


def checked_quotes(smile: Smile) -> Quotes:
    if smile.quotes is None:
        raise InputError("by_quote", "needs quotes, got none")
    if (count := np.count_nonzero(smile.quotes.columns.weights)) > MAX_QUOTES:
        rule = f"takes at most {MAX_QUOTES} quotes, got {count}; give the others a weight of 0"
        raise InputError("by_quote", rule)
    return smile.quotes


def quote_sensitivities(
    smile: Smile, quotes: Quotes, solution: Solution, strikes: Floats
) -> tuple[Floats, tuple[Notice, ...]]:
    """d price / d quote, strikes by quotes, by central bumps through the calibration and the projection."""
    smile, factor = frozen(smile, solution), smile.discount_factor
    targets = quotes.targets(
        forward=smile.forward,
        expiry=smile.expiry,
        shift=solution.shift,
        discount_factor=factor,
        floored=smile.model is None or smile.model.beta != 0,
    )
    values = quotes.columns.values
    steps = QUOTE_BUMP * (factor * targets.scale if quotes.type == "price" else values[targets.index])
    served = solve(smile).prices(strikes).time_value
    matrix, kinked = np.zeros((len(strikes), len(values))), []
    for index, step, scale in zip(targets.index, steps, targets.scale, strict=True):
        up, down = (
            solve(replace(smile, quotes=_moved(quotes, index, move))).prices(strikes).time_value - served
            for move in (step, -step)
        )
        matrix[:, index] = factor * (up - down) / (2 * step)
        if (np.abs(up + down) > KINK * np.maximum(np.abs(up - down), QUOTE_BUMP * scale)).any():
            kinked.append(index)
    if not kinked:
        return matrix, ()
    detail = (
        f"Prices answer differently to a rise and a fall of the quotes at "
        f"{listing(quotes.columns.strikes[kinked])}. Their sensitivities are the mean of the two."
    )
    return matrix, (Notice("sensitivity_kinked", detail),)


def _moved(quotes: Quotes, index: int, move: float) -> Quotes:
    """One quote moved with its bid and ask. A bid of zero cannot fall."""

    def column(given: ArrayLike) -> Floats:
        numbers = np.array(given, np.float64)
        numbers[index] = max(numbers[index] + move, 0.0)
        return numbers

    return replace(
        quotes,
        values=column(quotes.values),
        bid=None if quotes.bid is None else column(quotes.bid),
        ask=None if quotes.ask is None else column(quotes.ask),
    )
