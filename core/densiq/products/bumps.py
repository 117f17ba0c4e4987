"""A solved smile's prices after a small change of its model or of one quote.

Every choice that could jump under a bump is frozen: the method's level, the shift, the projection's grid
and its trusted range, and the quotes' noise and outliers.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from densiq.base import bachelier, black
from densiq.base.arrays import Floats
from densiq.base.checkpoints import checkpoint
from densiq.base.errors import InputError, Notice
from densiq.base.notices import listing
from densiq.calibration.quotes import Quotes
from densiq.laws.options import Projection, options_of
from densiq.methods import Method
from densiq.products.quadrature import deviation
from densiq.smile_model import Process
from densiq.smiles.smile import Smile
from densiq.smiles.solution import Solution
from densiq.smiles.solve import solve

# Each quote costs two calibrations and projections, so this many take a few seconds.
MAX_QUOTES = 100
# As a share of the quote's vol: above the solvers' tolerances, and inside even dense quotes' butterflies.
QUOTE_BUMP = 1e-6
# Up and down bumps that differ by this share of the quote's own effect have met a constraint. Empirical.
KINK = 0.1
# The options of a projection that name nodes of its grid.
_PLACES = ("grid", "trusted_range", "pinned_range", "left_cap", "right_cap")


def frozen(smile: Smile, solution: Solution) -> Smile:
    """The same smile, with all that `solve` chose for it written in, except the parameters."""
    improve = smile.improve
    if (report := solution.projection) is not None:
        low, high = report.trusted_range or (np.nan, np.nan)
        improve = replace(
            options_of(improve),
            grid=solution.law.x,
            trusted_range=(low, high) if low < high and low <= smile.forward <= high else None,
        )
    if smile.quotes is not None and solution._measured is not None:
        smile = replace(smile, quotes=replace(smile.quotes, _noise=solution._measured.noise))
    return replace(smile, shift=solution.shift, method=solution.method or smile.method, improve=improve)


class ModelBumps:
    """Prices at fixed strikes under another forward, expiry or parameters.

    What is bumped is the served law, or else the raw prices of `raw_method`. If it is `corrected`, each
    moneyness keeps the ratio of its served vol to that one's. The vols are Black's above a floor, and
    Bachelier's without one.
    """

    def __init__(
        self,
        smile: Smile,
        solution: Solution,
        process: Process,
        strikes: Floats,
        *,
        raw_method: Method | None,
        corrected: bool,
    ) -> None:
        self._smile = replace(frozen(smile, solution), model=process.model, quotes=None)
        if raw_method is not None:
            self._smile = replace(self._smile, method=raw_method, improve=False)
        self._served, self._process, self._strikes, self._corrected = solution, process, strikes, corrected
        self._formula, self._offset = (black, process.shift) if process.beta else (bachelier, 0.0)
        self._anchored = bool(options_of(smile.improve).anchors())
        self._model = solve(self._smile)
        self._values = (solution if corrected else self._model).prices(strikes).time_value

    def unexplained(self) -> Floats:
        """The served time values for which the model has no vol to move, and 0 elsewhere."""
        if not self._corrected:
            return np.zeros_like(self._values)
        return np.where(self._vols(self._model, self._strikes) > 0, 0.0, self._values)

    def doubt(self) -> Floats:
        """The method's estimate of its raw prices' errors, as shares of them, up to 1."""
        values, errors = self._model._start.time_value_and_error(self._strikes)
        return np.divide(errors, values, out=np.ones_like(values), where=values > errors)

    def change(self, after: Process) -> Floats:
        """Under another process, the change in the options now out of the money."""
        before, strikes = self._process, self._strikes
        bumped = solve(self._smile_at(after))
        if self._corrected:
            alike = self._carried(strikes, after.forward, before.forward)
            growth = self._vols(bumped, strikes) / self._vols(self._model, alike)
            vols = self._vols(self._served, alike) * np.where(growth > 0, growth, 1.0)
            values = self._formula.time_values(
                after.forward + self._offset, strikes + self._offset, vols, 1.0
            )
            values = np.where(vols > 0, values, self._served.prices(alike).time_value)
        else:
            values = bumped.prices(strikes).time_value
        side = np.where(strikes >= before.forward, 1, -1)
        return np.asarray(values - self._values + np.maximum(side * (after.forward - strikes), 0))

    def _carried(self, strikes: Floats, forward: float, to: float) -> Floats:
        """The strikes of the same moneyness, once the forward has moved."""
        shares = (strikes + self._offset) / (forward + self._offset) if self._process.beta else 1.0
        return np.where(strikes == forward, to, strikes + (to - forward) * shares)

    def _smile_at(self, process: Process) -> Smile:
        options = self._smile.improve
        if isinstance(options, Projection) and process.forward != self._process.forward:
            places = {name: getattr(options, name) for name in _PLACES}
            moved = {
                name: self._moved_nodes(np.asarray(at), process.forward).tolist()
                for name, at in places.items()
                if at is not None
            }
            options = replace(options, **moved)
        return replace(
            self._smile, forward=process.forward, expiry=process.expiry, model=process.model, improve=options
        )

    def _moved_nodes(self, nodes: Floats, to: float) -> Floats:
        """Nodes keep their moneyness, so the law's seams move with it and add nothing to gamma.

        The user's own ranges and caps stay at their strikes. Then only the nodes near the forward follow it.
        """
        forward = self._process.forward
        if not self._anchored:
            return self._carried(nodes, forward, to)
        near = forward + reach(self._served, self._process) * np.array([-0.5, 0.0, 0.5])
        return np.asarray(nodes + np.interp(nodes, near, [0.0, to - forward, 0.0]))

    def _vols(self, solution: Solution, strikes: Floats) -> Floats:
        """Total vols, so that they serve for a bump of the expiry too. NaN where there is none."""
        forward, values = solution._terms.forward + self._offset, solution.prices(strikes).time_value
        vols = self._formula.implied_vols(forward, strikes + self._offset, values, 1.0)
        return np.where(vols > 0, vols, np.nan)


def reach(solution: Solution, process: Process) -> float:
    """How far the forward can move before the law looks different."""
    at_the_money = float(solution.prices(process.forward).time_value[0])
    width = deviation(at_the_money) if at_the_money > 0 else process.deviation
    return min(width, process.forward - process.floor)


class QuoteSensitivities(NamedTuple):
    """Strikes by quotes. An error is half the gap between the slopes of a rise and of a fall."""

    slopes: Floats
    errors: Floats
    warnings: tuple[Notice, ...]


def checked_quotes(smile: Smile) -> Quotes:
    if smile.quotes is None:
        raise InputError("by_quote", "needs quotes, got none")
    if (count := np.count_nonzero(smile.quotes.columns.weights)) > MAX_QUOTES:
        rule = f"takes at most {MAX_QUOTES} quotes, got {count}; give the others a weight of 0"
        raise InputError("by_quote", rule)
    return smile.quotes


def quote_sensitivities(
    smile: Smile, quotes: Quotes, solution: Solution, strikes: Floats
) -> QuoteSensitivities:
    """d price / d quote, strikes by quotes, by central bumps through the calibration and the projection."""
    smile, factor = frozen(smile, solution), smile.discount_factor
    quotes = smile.quotes or quotes  # with the noise and the outliers held
    targets = quotes.targets(**solution._terms._asdict())
    values = quotes.columns.values
    steps = QUOTE_BUMP * (factor * targets.scale if quotes.type == "price" else values[targets.index])
    served = solve(smile).prices(strikes).time_value
    matrix, errors = np.zeros((2, len(strikes), len(values)))
    kinked = []
    for index, step, scale in zip(targets.index, steps, targets.scale, strict=True):
        checkpoint()
        up, down = (
            solve(replace(smile, quotes=_moved(quotes, index, move))).prices(strikes).time_value - served
            for move in (step, -step)
        )
        matrix[:, index] = factor * (up - down) / (2 * step)
        errors[:, index] = factor * np.abs(up + down) / (2 * step)
        if (np.abs(up + down) > KINK * np.maximum(np.abs(up - down), QUOTE_BUMP * scale)).any():
            kinked.append(index)
    if not kinked:
        return QuoteSensitivities(matrix, errors, ())
    detail = (
        f"Prices answer differently to a rise and a fall of the quotes "
        f"{listing(quotes.columns.strikes[kinked])}. Their sensitivities are the mean of the two."
    )
    return QuoteSensitivities(matrix, errors, (Notice("sensitivity_kinked", detail),))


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
