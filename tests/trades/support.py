"""Random markets and lives of swaps."""

import math
from datetime import timedelta

import QuantLib as ql

from densiq.market import CurveInput, Market
from tests.market import peer
from tests.market.peer import awkward_date, their


def both_markets(draw, name, today):
    """Ours, and QuantLib's index and engine, with random curves and fixings."""
    dates = [today + timedelta(days) for days in (0, 40, 400, 2000, 9000)]
    curves, handles = {}, {}
    for each in (name, "collateral"):
        factors = [math.exp(-draw.uniform(-0.005, 0.04) * (when - today).days / 365) for when in dates]
        curves[each] = CurveInput(dates=dates, discount_factors=factors)
        handles[each] = ql.YieldTermStructureHandle(
            ql.DiscountCurve(list(map(their, dates)), factors, ql.Actual365Fixed())
        )
    index = peer.INDICES[name].make(handles[name])
    past = index.fixingCalendar().businessDayList(their(today) - 800, their(today) - draw.randint(0, 1))
    rates = [draw.uniform(-0.005, 0.05) for _ in past]
    index.addFixings(past, rates)
    fixings = {name: {when.to_date(): rate for when, rate in zip(past, rates, strict=True)}}
    ours = Market(valuation_date=today, curves=curves, discounting={name[:3]: "collateral"}, fixings=fixings)
    return ours, index, ql.DiscountingSwapEngine(handles["collateral"])


def random_life(draw, today):
    recent = today + timedelta(draw.randint(-5, 5)) - timedelta(draw.choice((0, 365)))
    start = draw.choice((recent, awkward_date(draw, today.year - 4, today.year + 3)))
    anniversary = (their(start) + ql.Period(draw.randint(1, 12), ql.Years)).to_date()
    end = draw.choice((anniversary, awkward_date(draw, today.year, today.year + 15)))
    return start, max(end, start + timedelta(20), today + timedelta(20))
