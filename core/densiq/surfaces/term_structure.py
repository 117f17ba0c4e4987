"""One underlying at every expiry up to its last slice."""

import bisect
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from densiq.base import checks
from densiq.base.arrays import Bools, Floats
from densiq.base.checkpoints import checkpoint
from densiq.base.errors import InputError, Notice
from densiq.base.notices import listing
from densiq.base.presenting import Chart, Presentable, Summary, Table, picked, stacked
from densiq.laws.certificate import SOUND
from densiq.surfaces.interpolation import Blend, Interpolated, between, even_displacement
from densiq.surfaces.local_vol import LocalVol, Period
from densiq.surfaces.order import Frame, residual
from densiq.surfaces.overview import chart_of, row_of
from densiq.surfaces.slices import Slice

LEAST_DISPLACEMENT = 1e-6  # keeps the logarithm of a quantile at the floor finite
LONGEST = 100.0  # years
MOST_CARRY = 30.0  # the logarithm of a forward's growth, short of what would round it to the floor


@dataclass(frozen=True, slots=True, kw_only=True)
class CalendarCertificate:
    """`calendar_residual` is the most by which an option at any moneyness is worth more than at the next
    expiry, as a share of the earlier at-the-money price. `arbitrage_free` covers each slice's own law too.
    """

    arbitrage_free: bool
    calendar_residual: float


class TermStructure(Presentable):
    """The slices of one underlying, in convex order. Term structures come from `solve_surface`."""

    def __init__(self, slices: Sequence[Slice]) -> None:
        self._slices = slices
        self.expiries = tuple(float(each.smile.expiry) for each in slices)
        self._periods: dict[int, Period] = {}
        self._displacements: dict[float, float] = {}

    @cached_property
    def certificate(self) -> CalendarCertificate:
        pairs = pairwise(each.normalised for each in self._slices)
        worst = max((residual(early, late) for early, late in pairs), default=0.0)
        laws = all(each.solution.certificate.arbitrage_free for each in self._slices)
        return CalendarCertificate(arbitrage_free=laws and worst < SOUND, calendar_residual=worst)

    def at(
        self, expiry: float, *, forward: float | None = None, discount_factor: float | None = None
    ) -> Interpolated:
        """The law at any expiry up to the last. A forward or discount factor left out is interpolated."""
        checks.positive("expiry", expiry)
        if expiry > self.expiries[-1]:
            rule = (
                f"must not exceed the last solved expiry {self.expiries[-1]}, got {expiry}; add a later smile"
            )
            raise InputError("expiry", rule)
        early, late, share = self._around(expiry)
        forward, warnings = self._forward(expiry, forward)
        if discount_factor is None:
            first = early.smile.discount_factor if early else 1.0
            discount_factor = first ** (1 - share) * late.smile.discount_factor**share
        checks.positive("discount_factor", discount_factor)

        before = None if early is None else early.normalised
        if share == 1:
            blend = Blend(before, late.normalised, 1.0)
        else:
            natural, displacement = _natural_displacement(late), self._displacement(early, late)
            blend = between(before, late.normalised, share, natural=natural, displacement=displacement)
        frame = Frame.of(float(forward), late.floor)
        return Interpolated(
            expiry=float(expiry),
            forward=float(forward),
            discount_factor=float(discount_factor),
            shift=late.alone.shift,
            warnings=warnings,
            _frame=frame,
            _blend=blend,
        )

    def local_vol(
        self, expiries: ArrayLike, strikes: ArrayLike, *, forwards: ArrayLike | None = None
    ) -> LocalVol:
        """Dupire's vol of the laws that `at` gives, at every pair of an expiry and a strike.

        It jumps at each slice, where it has its value from before. After the last it stays as it is at each
        moneyness. `forwards`, one an expiry, are interpolated if left out.
        """
        times, points = checks.vector("expiries", expiries), checks.vector("strikes", strikes)
        checks.each(
            "expiries", times, (times > 0) & (times <= LONGEST), f"must lie above 0 and up to {LONGEST:g}"
        )
        floor, shift = self._slices[0].floor, self._slices[0].alone.shift
        checks.each("strikes", points, points > floor, f"must exceed -shift = {floor:g}")
        given: Sequence[float | None] = [None] * len(times)
        if forwards is not None:
            forwards = checks.vector("forwards", forwards)
            checks.each("forwards", forwards, forwards > floor, f"must exceed -shift = {floor:g}")
            given = forwards.tolist()
            checks.same_length("forwards", given, "expiries", times)

        curve, vols = np.empty(len(times)), np.empty((len(times), len(points)))
        bounded, extrapolated = np.empty((2, *vols.shape), bool)
        warnings: dict[Notice, None] = {}
        for row, expiry in enumerate(times.tolist()):
            checkpoint()
            curve[row], notices = self._forward(expiry, given[row])
            warnings |= dict.fromkeys(notices)
            frame, time = Frame.of(curve[row], floor), min(expiry, self.expiries[-1])
            smile = self._period(time).local_smile(time, frame.moneyness(points))
            vols[row], bounded[row] = frame.unit * smile.vols, smile.bounded
            extrapolated[row] = smile.extrapolated | (not self.expiries[0] <= expiry <= self.expiries[-1])
        return LocalVol(
            expiries=times,
            strikes=points,
            forwards=curve,
            shift=shift,
            black_vol=vols / np.where(points + shift > 0, points + shift, np.nan),
            normal_vol=vols,
            bounded=bounded,
            extrapolated=extrapolated,
            warnings=(*warnings, *_local_vol_doubts(points, bounded, extrapolated)),
        )

    def _summary(self) -> Summary:
        return picked(self.certificate, "arbitrage_free", "calendar_residual")

    def _table(self) -> Table:
        return stacked(row_of(each.solution) for each in self._slices)

    def _chart(self) -> Chart:
        return chart_of({index: each.solution for index, each in enumerate(self._slices)})

    def _period(self, expiry: float) -> Period:
        index = bisect.bisect_left(self.expiries, expiry)
        if index not in self._periods:
            early, late, _ = self._around(expiry)
            self._periods[index] = Period(early, late, self._displacement(early, late))
        return self._periods[index]

    def _displacement(self, early: Slice | None, late: Slice) -> float:
        if (end := late.smile.expiry) not in self._displacements:
            before = None if early is None else early.normalised
            self._displacements[end] = even_displacement(before, late.normalised, _natural_displacement(late))
        return self._displacements[end]

    def _around(self, expiry: float) -> tuple[Slice | None, Slice, float]:
        """The slices around the expiry, or the last two, and the share of their gap that it covers."""
        index = min(bisect.bisect_left(self.expiries, expiry), len(self.expiries) - 1)
        early, begin = (self._slices[index - 1], self.expiries[index - 1]) if index else (None, 0.0)
        share = max((expiry - begin) / (self.expiries[index] - begin), math.ulp(1.0) ** 2)
        return early, self._slices[index], share

    def _forward(self, expiry: float, given: float | None) -> tuple[float, tuple[Notice, ...]]:
        early, late, share = self._around(expiry)
        if given is not None:
            checks.finite("forward", given)
            if not given > late.floor:
                raise InputError("forward", f"must exceed -shift = {late.floor:g}, got {given}")
            return given, ()
        if share > 1:  # two close slices would tell the carry poorly, so it is the whole curve's
            early, first = self._slices[0], self.expiries[0]
            share = 1.0 if early is late else (expiry - first) / (self.expiries[-1] - first)
            detail = "No slice is as late as this expiry, so the forward goes on at the slices' mean carry."
        elif early is None and share < 1:
            detail = "No slice is earlier than this expiry, "
            detail += f"so the first one's forward {late.law.forward:g} was used."
        else:
            return _carried(early or late, late, share), ()
        return _carried(early or late, late, share), (Notice("forward_extrapolated", detail),)


def _local_vol_doubts(strikes: Floats, bounded: Bools, extrapolated: Bools) -> list[Notice]:
    notices = []
    if bounded.any():
        detail = (
            f"Dupire's local vol was out of reason {listing(strikes[bounded.any(axis=0)])}, where two slices "
            "touch or a density has a hole, so a bound stands in for it."
        )
        notices.append(Notice("local_vol_bounded", detail))
    if extrapolated.any():
        detail = (
            f"The local vol is extrapolated {listing(strikes[extrapolated.any(axis=0)])}: beyond the slices' "
            "expiries, their quotes, or the bulk of their laws."
        )
        notices.append(Notice("local_vol_extrapolated", detail))
    return notices


def _carried(early: Slice, late: Slice, share: float) -> float:
    """A constant carry: log-linear above a floor, and linear without one."""
    if late.floor == -math.inf:
        return (1 - share) * early.law.forward + share * late.law.forward
    carry = (1 - share) * math.log(early.frame.unit / late.frame.unit)
    if share > 1 and abs(carry) > MOST_CARRY:
        raise InputError(
            "forward", f"must be given so long after the last slice, got a carry of exp({carry:.3g})"
        )
    return late.law.forward + late.frame.unit * math.expm1(carry)


def _natural_displacement(late: Slice) -> float:
    """Of the lognormal law whose vols the slice's resemble: its quotes' kind, or else its CEV backbone."""
    quotes, process = late.smile.quotes, late.alone.process
    if quotes is not None:
        beta = 0.0 if quotes.type == "normal_vol" else 1.0
    else:
        beta = 1.0 if process is None else process.beta
    if late.floor == -math.inf or beta == 0:
        return math.inf
    # A purely geometric average would keep the absorbed mass at the floor all the way back to today.
    return max((1 - beta) / beta, math.sqrt(late.law.absorbed_mass), LEAST_DISPLACEMENT)
