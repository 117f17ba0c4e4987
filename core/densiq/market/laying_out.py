"""Legs reduced to flat arrays of cash flows."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from densiq.base.arrays import Floats, Ints
from densiq.base.checkpoints import checkpoint
from densiq.base.errors import InputError
from densiq.market.calendars import calendar_of
from densiq.market.dates import DAY_COUNTS, accruals, date_of
from densiq.market.fixings import Fixings, missing_fixing
from densiq.market.flows import CashFlows, LegTable
from densiq.market.indices import LegConvention
from densiq.market.overnight import Observation
from densiq.market.schedules import Periods, periods

# Legs are laid out this many at a time, so that their arrays stay in the processor's cache.
_CHUNK = 2048


class LaidOut(NamedTuple):
    """`faults` holds the first of each leg that has one, by position. Such a leg's flows mean nothing."""

    flows: list[CashFlows]
    faults: dict[int, InputError]


def lay_out(legs: LegTable, fixings: Fixings, after: int | None = None) -> LaidOut:
    """The flows that are paid after the day `after`, by default the valuation date."""
    after = fixings.today if after is None else after
    flows: list[CashFlows] = []
    faults: dict[int, InputError] = {}
    by_kind, ends = legs.kind.argsort(kind="stable"), np.bincount(legs.kind).cumsum().tolist()
    for shared, (first, stop) in zip(legs.conventions, pairwise([0, *ends]), strict=False):
        for begin in range(first, stop, _CHUNK):
            checkpoint()
            chunk = by_kind[begin : min(begin + _CHUNK, stop)]
            if isinstance(shared, str):
                flows.append(_principal(shared, chunk, legs.end[chunk], legs.notional[chunk], after))
            else:
                flows += _leg_flows(shared, legs, chunk, fixings, after, faults)
    return LaidOut([each for each in flows if len(each.leg)], faults)


def _principal(currency: str, legs: Ints, days: Ints, amounts: Floats, after: int) -> CashFlows:
    due = (days > after) & (amounts != 0)
    days, amounts = days[due], amounts[due]
    zeros = np.zeros(len(days))
    return CashFlows(
        currency, None, legs[due], days, amounts, zeros, days, days, days, amounts, zeros, days, days
    )


def _leg_flows(
    terms: LegConvention,
    legs: LegTable,
    positions: Ints,
    fixings: Fixings,
    after: int,
    faults: dict[int, InputError],
) -> Iterator[CashFlows]:
    starts, ends = legs.start[positions], legs.end[positions]
    calendar = calendar_of(*terms.calendar)
    schedule = periods(starts, ends, terms.period, calendar, terms.roll, terms.stub, terms.end_of_month)
    notional = _notionals(legs, positions, schedule, faults)
    payment = calendar.advance_each(schedule.end, terms.payment_lag)
    due = np.flatnonzero(payment > after)
    owner, start, end = positions[schedule.leg[due]], schedule.start[due], schedule.end[due]
    accrual = accruals(DAY_COUNTS.index(terms.day_count), start, end)
    live_notional = notional[due]
    coupons = CashFlows(
        currency=terms.currency,
        index=terms.index,
        leg=owner,
        payment=payment[due],
        known=live_notional * accrual * legs.rate[owner],
        weight=np.zeros(len(due)),
        fixing=start,
        start=start,
        end=end,
        notional=live_notional,
        accrual=accrual,
        accrual_start=start,
        accrual_end=end,
    )
    yield coupons if terms.index is None else _floating(coupons, terms, fixings, faults)
    if terms.exchange_notional and len(notional):
        yield _exchanges(terms, positions, schedule, notional, after)


def _notionals(legs: LegTable, positions: Ints, schedule: Periods, faults: dict[int, InputError]) -> Floats:
    """One for each period."""
    edges = schedule.leg.searchsorted(np.arange(len(positions) + 1))
    counts = edges[1:] - edges[:-1]
    notional = legs.notional[positions].repeat(counts)
    for leg in positions[counts == 0].tolist():
        rule = f"must lie a business day or more after the start, {date_of(legs.start[leg])}"
        faults[leg] = InputError("end", f"{rule}, got {date_of(legs.end[leg])}")
    if not legs.by_period:
        return notional
    for at, leg in enumerate(positions.tolist()):
        if leg in legs.by_period and counts[at]:
            if len(listed := legs.by_period[leg]) == counts[at]:
                notional[edges[at] : edges[at + 1]] = listed
            else:
                rule = f"must have one entry for each of the {counts[at]} periods, got {len(listed)}"
                faults[leg] = InputError("notional", rule)
    return notional


def _exchanges(
    terms: LegConvention, positions: Ints, schedule: Periods, notional: Floats, after: int
) -> CashFlows:
    """The notional is lent at the start, and comes back as it falls. The payment lag is for coupons only."""
    is_first = np.diff(schedule.leg, prepend=-1) > 0
    remaining = np.roll(np.where(is_first, 0.0, notional), -1)
    owners = np.concatenate((schedule.leg[is_first], schedule.leg))
    days = calendar_of(*terms.calendar).advance_each(
        np.concatenate((schedule.start[is_first], schedule.end)), 0
    )
    amounts = np.concatenate((-notional[is_first], notional - remaining))
    return _principal(terms.currency, positions[owners], days, amounts, after)


def _floating(
    coupons: CashFlows, terms: LegConvention, fixings: Fixings, faults: dict[int, InputError]
) -> CashFlows:
    """Add the index to coupons that so far pay only their spread."""
    name, observation = str(terms.index), Observation(terms.lookback, terms.lockout)
    index = fixings.indices[name]
    day_count = DAY_COUNTS.index(index.day_count)
    per_rate = coupons.notional * coupons.accrual
    start, end = coupons.start, coupons.end
    if index.is_overnight:
        if terms.observation_shift:  # the days' weights look back too, so the whole period does
            start, end = (index.business_days.advance_each(days, -terms.lookback) for days in (start, end))
            end, observation = np.maximum(end, start + 1), Observation(0, terms.lockout)
        growth, reached = fixings.compounded(name, start, end, observation)
        per_growth = per_rate / accruals(day_count, start, end)
        known = coupons.known + per_growth * (growth - 1)
        weight = np.where(reached < end, per_growth * growth, 0.0)
        fixing = start = reached
    else:
        calendar, fixing = index.business_days, index.fixing_days(start)
        # The forward spans the coupon's own period, on the index's business days.
        start = calendar.advance_each(start, 0)
        end = np.maximum(calendar.advance_each(end, 0), start + 1)
        span = accruals(day_count, start, end)
        known, weight = (
            coupons.known.copy(),
            np.divide(per_rate, span, out=np.zeros(len(span)), where=span > 0),
        )
        past = np.flatnonzero(fixing <= fixings.today)
        rates = fixings.rates(name)[fixing[past]]
        is_set = (fixing[past] < fixings.today) | ~np.isnan(rates)
        past = past[is_set]
        known[past] += per_rate[past] * rates[is_set]
        weight[past] = 0.0
    for flow in np.flatnonzero(np.isnan(known)).tolist():
        faults.setdefault(int(coupons.leg[flow]), missing_fixing("index", name, fixing[flow]))
        known[flow] = weight[flow] = 0.0
    return replace(
        coupons, known=known, weight=weight, fixing=fixing, start=start, end=end, observation=observation
    )
