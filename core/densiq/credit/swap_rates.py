"""The law of each co-terminal swap rate at each horizon, read at one strike as a normal vol.

Each entry is calibrated once, and its model then serves every horizon up to its reset. Where the law
that reprices an entry's quotes differs from its model's, the ratio of their vols at the reset scales
the earlier vols too: exposure then runs without a jump into the value that the quotes imply.
"""

import math
from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from densiq.base import bachelier, checks
from densiq.base.arrays import Floats
from densiq.base.checkpoints import checkpoint
from densiq.base.errors import InputError, Notice, within
from densiq.calibration.quotes import Quotes
from densiq.credit import kinds
from densiq.credit.curves import MAX_YEARS, SAME_DATE, DiscountCurve, dates_back_from
from densiq.credit.trades import Swap, check_end
from densiq.laws.options import Projection
from densiq.methods import Auto, Method
from densiq.sabr import engine as sabr
from densiq.sabr.model import Sabr, SabrForward
from densiq.smiles.prices import Prices
from densiq.smiles.smile import Smile
from densiq.smiles.solve import solve


@dataclass(frozen=True, slots=True, kw_only=True)
class SwapRate:
    """The smile, at `start`, of the rate of the swap from `start` to `end`: a model, quotes or both.

    `forward` defaults to the discount curve's par rate, and `discount_factor`, which converts price
    quotes, to its annuity. `method` and `improve` default to those of the valuation.
    """

    start: float
    end: float
    model: Sabr | None = None
    quotes: Quotes | None = None
    forward: float | None = None
    shift: float | None = None
    discount_factor: float | None = None
    method: Method | None = None
    improve: bool | Projection | None = None

    def __post_init__(self) -> None:
        checks.between("start", self.start, 0, MAX_YEARS)
        check_end(self.start, self.end)
        if not isinstance(self.model, Sabr | None):
            rule = f"must be SABR, since exposure needs the law at earlier dates too, got {self.model!r:.60}"
            raise InputError("model", rule)
        kinds.optional("quotes", self.quotes, Quotes)
        kinds.check_improve(self.improve)
        if self.method is not None:
            sabr.METHODS.resolve(self.method)


class Smiles(NamedTuple):
    """The entries, and the choices of those that make none."""

    entries: Sequence[SwapRate]
    method: Method
    improve: bool | Projection


class Reset(NamedTuple):
    """A co-terminal swap rate as it was used. The process's expiry is the reset."""

    process: SabrForward
    method: Method
    annuity: float
    interpolated: bool
    end: float


class RateLaw(NamedTuple):
    """`final_vol` is the vol at the reset (NaN without time value); `scale` is its ratio to the model's.

    `prices` are those of the nearest entry, at the strike.
    """

    reset: Reset
    improve: bool
    final_vol: float
    scale: float
    prices: Prices


def rate_laws(swap: Swap, curve: DiscountCurve, smiles: Smiles, warnings: list[Notice]) -> list[RateLaw]:
    """One law for each of the swap's resets after today. Notices are added to `warnings`."""
    schedule = _Schedule(swap, curve)
    if not schedule.resets:
        detail = (
            "The swap's only coupon is fixed today. Exposure leaves the running coupon out, so it is zero."
        )
        warnings.append(Notice("no_future_reset", detail))
        return []
    strike, given = float(swap.fixed_rate), []
    for index in _usable(swap, smiles.entries, warnings):
        checkpoint()
        with within("swap_rates", index):
            law, notices = _from_entry(smiles.entries[index], schedule, strike, smiles)
        given.append(law)
        warnings += [Notice(notice.code, f"swap_rates.{index}: {notice.detail}") for notice in notices]

    starts, laws = [law.reset.process.expiry for law in given], []
    for reset in schedule.resets:
        checkpoint()
        after = bisect_left(starts, reset - SAME_DATE)
        if after < len(starts) and starts[after] <= reset + SAME_DATE:
            laws.append(given[after])
        else:
            neighbours = given[max(after - 1, 0)], given[min(after, len(given) - 1)]
            laws.append(_between(*neighbours, reset, schedule, strike))
    warnings += _notices(laws, starts)
    return laws


class _Coterminal(NamedTuple):
    start: float
    par_rate: float
    annuity: float


class _Schedule:
    """A swap's resets, and today's par rate and annuity of the swaps that end with it."""

    def __init__(self, swap: Swap, curve: DiscountCurve) -> None:
        self._curve, self.end, self._period = curve, swap.end, (swap.end - swap.start) / swap.periods
        dates = dates_back_from(swap.end, start=swap.start, period=self._period)
        self._known = self._by_start(dates)
        self.resets = [reset for reset in self._known if reset > SAME_DATE]

    def coterminal(self, start: float) -> _Coterminal:
        """A start that is a reset but for rounding becomes that reset."""
        nearest = self.resets[min(bisect_left(self.resets, start - SAME_DATE), len(self.resets) - 1)]
        if abs(nearest - start) <= SAME_DATE:
            return self._known[nearest]
        return self._by_start(dates_back_from(self.end, start=start, period=self._period))[start]

    def _by_start(self, dates: Floats) -> dict[float, _Coterminal]:
        factors = self._curve(dates)
        annuities = ((dates[1:] - dates[:-1]) * factors[1:])[::-1].cumsum()[::-1]
        rates = (factors[:-1] - factors[-1]) / annuities
        rows = zip(dates[:-1].tolist(), rates.tolist(), annuities.tolist(), strict=True)
        return {start: _Coterminal(start, rate, annuity) for start, rate, annuity in rows}


def _usable(swap: Swap, swap_rates: Sequence[SwapRate], warnings: list[Notice]) -> list[int]:
    """The indices of the entries that end with the swap and start after today, by start."""
    usable = [
        index
        for index, entry in enumerate(swap_rates)
        if abs(entry.end - swap.end) <= SAME_DATE and entry.start > SAME_DATE
    ]
    rule = f"starts after today and ends with the trade, at {swap.end:g}"
    if not usable:
        raise InputError("swap_rates", f"must have an entry that {rule}, got none")
    if unused := sorted(set(range(len(swap_rates))) - set(usable)):
        detail = f"Entries {_listed(unused)} of swap_rates are left out. An entry counts only if it {rule}."
        warnings.append(Notice("swap_rates_unused", detail))
    usable.sort(key=lambda index: swap_rates[index].start)
    for earlier, later in pairwise(usable):
        if swap_rates[later].start - swap_rates[earlier].start <= 2 * SAME_DATE:
            rule = f"must differ from that of entry {earlier}, got {swap_rates[later].start}"
            raise InputError(f"swap_rates.{later}.start", rule)
    return usable


def _from_entry(
    entry: SwapRate, schedule: _Schedule, strike: float, smiles: Smiles
) -> tuple[RateLaw, Sequence[Notice]]:
    start, par_rate, annuity = schedule.coterminal(entry.start)
    smile = Smile(
        forward=par_rate if entry.forward is None else entry.forward,
        expiry=start,
        shift=entry.shift,
        discount_factor=annuity if entry.discount_factor is None else entry.discount_factor,
        model=entry.model,
        quotes=entry.quotes,
        method=entry.method or smiles.method,
        improve=smiles.improve if entry.improve is None else entry.improve,
    )
    solution = solve(smile)
    process, improved = solution.process, bool(smile.improve)
    assert isinstance(process, SabrForward), "SwapRate takes no other model"
    # Calibrated parameters belong to the method that fitted them.
    method = solution.method if solution.fit and solution.method else sabr.METHODS.resolve(smile.method)
    prices = solution.prices(strike)
    vol = bachelier.implied_vol(process.forward, strike, prices.time_value[0], process.expiry)
    scale = 1.0
    if improved and (entry.quotes is not None or isinstance(smile.improve, Projection)):
        scale = vol / model_vol(process, method, strike, improve=True)
    reset = Reset(process=process, method=method, annuity=annuity, interpolated=False, end=schedule.end)
    law = RateLaw(reset=reset, improve=improved, final_vol=vol, scale=scale, prices=prices)
    return law, solution.warnings


def _between(before: RateLaw, after: RateLaw, reset: float, schedule: _Schedule, strike: float) -> RateLaw:
    """Parameters straight in the reset, and flat outside the entries.

    alpha and theta move as normal vols, alpha (forward + shift)^beta, so neighbours may differ in beta.
    The forward keeps the neighbours' basis over the curve's par rate.
    """
    left, right = before.reset.process, after.reset.process
    share = 0.0 if before is after else (reset - left.expiry) / (right.expiry - left.expiry)

    def blend(read: Callable[[SabrForward], float]) -> float:
        return read(left) + share * (read(right) - read(left))

    _, par_rate, annuity = schedule.coterminal(reset)
    forward = par_rate + blend(lambda side: side.forward - schedule.coterminal(side.expiry).par_rate)
    shift, beta = max(left.shift, right.shift), blend(lambda side: side.beta)
    if beta > 0 and forward + shift <= 0:
        rule = f"must have an entry starting at {reset:g}, or a larger shift in those around it:"
        raise InputError("swap_rates", f"{rule} the forward there is {forward:.6g} and the shift {shift:g}")
    backbone = math.pow(forward + shift, beta)
    process = SabrForward(
        forward=forward,
        expiry=reset,
        shift=shift,
        alpha=blend(lambda side: side.alpha * math.pow(side.forward + side.shift, side.beta)) / backbone,
        beta=beta,
        rho=blend(lambda side: side.rho),
        nu=blend(lambda side: side.nu),
        kappa=blend(lambda side: side.kappa),
        theta=blend(lambda side: side.theta * math.pow(side.forward + side.shift, side.beta)) / backbone,
    )
    nearer = before if share <= 0.5 else after
    scale = before.scale + share * (after.scale - before.scale)
    if math.isnan(scale):  # a neighbour has no time value, so only the model speaks
        scale = 1.0
    with within("swap_rates"):
        vol = scale * model_vol(process, nearer.reset.method, strike, improve=nearer.improve)
    used = Reset(
        process=process, method=nearer.reset.method, annuity=annuity, interpolated=True, end=schedule.end
    )
    return RateLaw(reset=used, improve=nearer.improve, final_vol=vol, scale=scale, prices=nearer.prices)


def _notices(laws: list[RateLaw], starts: list[float]) -> Iterator[Notice]:
    if missing := [law.reset.process.expiry for law in laws if law.reset.interpolated]:
        detail = (
            f"No smile is given at {_listed(missing)} years. Parameters there are interpolated "
            f"between those at {_listed(starts)}, and held flat outside."
        )
        yield Notice("swap_rates_interpolated", detail)
    if lost := [law.reset.process.expiry for law in laws if not law.improve and math.isnan(law.final_vol)]:
        detail = (
            f"The raw method gives no positive time value at the fixed rate for the resets at "
            f"{_listed(lost)} years, so their exposure is the intrinsic value."
        )
        yield Notice("no_time_value", detail)


def _listed(values: Sequence[float], most: int = 8) -> str:
    more = f" and {len(values) - most} more" if len(values) > most else ""
    return ", ".join(f"{value:g}" for value in values[:most]) + more


def model_vol(process: SabrForward, method: Method, strike: float, *, improve: bool) -> float:
    """The model's own normal vol at the strike; NaN where it gives no time value."""
    strikes = np.array([strike])
    if improve or isinstance(method, Auto):
        smile = Smile(
            forward=process.forward,
            expiry=process.expiry,
            shift=process.shift,
            model=process.model,
            method=method,
            improve=improve,
        )
        time_value = solve(smile).prices(strikes).time_value
    else:
        time_value = sabr.approximate(process, method).prices.time_value(strikes)
    return bachelier.implied_vol(process.forward, strike, time_value[0], process.expiry)
