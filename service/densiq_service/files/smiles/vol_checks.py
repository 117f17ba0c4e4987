"""The vols that a file comes to, against its own vol column and against common sense."""

import math
from collections.abc import Sequence
from statistics import median
from typing import NamedTuple

from densiq.base import black
from densiq.base.errors import InputError
from densiq_service.files.smiles.bodies import Completed
from densiq_service.files.spellings.dates import PER_YEAR
from densiq_service.files.tables.table import Table

_NEAREST = 5
# A vendor's forward, rate and clock move its vols by less than the first factor. A unit gives the second.
_DIFFERENT, _IRRECONCILABLE = 1.25, 3.0
# Days read as years make a vol 19 times too low, so that 65% becomes 3.4%, below any free currency's.
# Few chains reach four years, so from there a vol under 10% is enough.
_LOW_VOL, _LOW_LONG_VOL, _LONG = 0.035, 0.1, 4
# Only surfaces of rates start as late as the first number of years, except at 10, or reach the second.
_LATE_START, _LATE_END = 7, 25
# Few currencies with listed options pay more interest.
_HIGHEST_RATE = 0.2
# Quoted strikes span a few deviations, or a hundredth as many if percent is read as decimals.
_NARROW = 0.1
# At the money: the vols that pass without a warning, and without a refusal. Normal vols are those of rates.
_USUAL, _POSSIBLE = (0.02, 4.0), (5e-4, 15.0)
_USUAL_NORMAL, _POSSIBLE_NORMAL = (1e-4, 0.05), (1e-6, 0.2)


class OtherUnit(NamedTuple):
    unit: str
    evidence: str


def other_time_unit(found: Sequence[Completed]) -> OtherUnit | None:
    """Where bare times were read as years, the unit that the quotes show them to be in."""
    if not found or found[0].reading.is_rate:
        return None
    if ratios := [ratio for each in found if (ratio := _stated_over_ours(each))]:
        misses = {unit: abs(math.log(median(ratios) ** 2 / count)) for unit, count in PER_YEAR.items()}
        unit = min(misses, key=lambda each: misses[each])
        is_clear = unit != "years" and misses[unit] < math.log(_DIFFERENT)
        if is_clear or unit == "years":
            return OtherUnit(unit, "the prices then give the file's own vols") if is_clear else None
    shortest = min(found, key=lambda each: each.smile.expiry)
    years = shortest.smile.expiry
    if shortest.reading.quote_type != "price":
        longest = max(each.smile.expiry for each in found)
        is_late = (years >= _LATE_START and years != 10) or longest >= _LATE_END
        return OtherUnit("days", f"only vols of rates run to {longest:g} years") if is_late else None
    if years < 1 or _is_rate_future(shortest):
        return None
    vol = _central_vol(shortest)
    if vol and vol < (_LOW_LONG_VOL if years >= _LONG else _LOW_VOL):
        return OtherUnit("days", f"as years they give a vol of {vol:.2%}")
    return None


def bear_out_years(table: Table, found: Sequence[Completed]) -> bool:
    """Whether the file's own vols, or its discount factors, show that its times are in years."""
    if not found or found[0].reading.is_rate:
        return False
    if ratios := [ratio for each in found if (ratio := _stated_over_ours(each))]:
        return 1 / _DIFFERENT < median(ratios) < _DIFFERENT
    longest = max(found, key=lambda each: each.smile.expiry)
    smile = longest.smile
    if table.options.rate is not None or "rate" in smile.stated or smile.is_american:
        return False  # Its discount factor was made from the time.
    rate_if_months = -math.log(longest.body["discount_factor"]) / smile.expiry * PER_YEAR["months"]
    return bool(rate_if_months > _HIGHEST_RATE)


def _is_rate_future(found: Completed) -> bool:
    """Priced at 100 less the rate, so that its Black vol is about 1%."""
    strikes = list(found.points)
    return 90 < strikes[0] < strikes[-1] < 101 and strikes[1] - strikes[0] <= 0.25


def check(table: Table, found: Sequence[Completed]) -> None:
    """One expiry that is out of line is a warning. Most of them are a refusal."""
    ratios = {each.smile.name: ratio for each in found if (ratio := _stated_over_ours(each))}
    if ratios and not 1 / _IRRECONCILABLE < (typical := median(ratios.values())) < _IRRECONCILABLE:
        cause = f"states vols {typical:.3g} times those of its prices, so a unit or a time is wrong"
        advice = "set options.price_scale, price_unit or time_unit, or quote_type to choose one of the two"
        if not table.options.quote_type:
            raise InputError("file", f"{cause}: {advice}")
    for name, ratio in ratios.items():
        if not 1 / _DIFFERENT < ratio < _DIFFERENT:
            table.differ(
                f"The file's vols of {name:.60} are {ratio:.3g} times those of its prices, which were used."
            )
    vols = [(vol, each) for each in found if (vol := _central_vol(each))]
    if not vols:
        return
    is_normal = found[0].reading.quote_type == "normal_vol"
    usual, possible = (_USUAL_NORMAL, _POSSIBLE_NORMAL) if is_normal else (_USUAL, _POSSIBLE)
    is_price = found[0].reading.quote_type == "price"
    suspects = (
        "price_scale, price_unit, time_unit or forward" if is_price else "vol_unit, vol_form or quote_type"
    )
    doubtful = [
        (vol, each) for vol, each in vols if not usual[0] <= vol <= usual[1] or _is_huddled(each, vol)
    ]
    if not doubtful:
        return
    vol, first = doubtful[0]
    size = f"{vol * 1e4:,.4g} bp" if is_normal else f"{vol:,.2%}"
    evidence = (
        f"a vol of {size} at the money for {first.smile.name:.60}: check the units, and options.{suspects}"
    )
    if 2 * sum(not possible[0] <= vol <= possible[1] for vol, _ in doubtful) > len(vols):
        raise InputError("file", f"comes to {evidence}")
    table.warn("vol_implausible", f"The file comes to {evidence}.")


def _is_huddled(found: Completed, vol: float) -> bool:
    """A vol of 1.5 is 150% for a coin and 1.5% for a pegged currency, whose strikes lie far closer."""
    low, high = min(found.points), max(found.points)
    if found.reading.quote_type != "black_vol" or vol < 1 or len(found.points) < 3 or low <= 0:
        return False
    return math.log(high / low) < _NARROW * vol * math.sqrt(found.smile.expiry)


def _near_vols(found: Completed) -> list[tuple[float, float | None]]:
    """Our vol and the file's, at the strikes nearest the money."""
    forward, discount = found.body["forward"], found.body["discount_factor"]
    vols = []
    for strike in sorted(found.points, key=lambda each: abs(each - forward))[:_NEAREST]:
        point = found.points[strike]
        vol = point.mid
        if found.reading.quote_type == "price":
            gain = max(forward - strike if point.side == "call" else strike - forward, 0)
            vol = black.implied_vol(forward, strike, point.mid / discount - gain, found.smile.expiry)
        if vol > 0:
            vols.append((vol, point.vol))
    return vols


def _central_vol(found: Completed) -> float | None:
    """None where its size says nothing: normal vols of prices, and the prices of options on rates."""
    unjudged = "price" if found.reading.is_rate else "normal_vol"
    vols = _near_vols(found) if found.reading.quote_type != unjudged else []
    return median(vol for vol, _ in vols) if vols else None


def _stated_over_ours(found: Completed) -> float | None:
    if found.reading.quote_type != "price" or found.reading.is_rate:
        return None
    ratios = [stated / ours for ours, stated in _near_vols(found) if stated]
    if not ratios:
        return None
    # A column of vols under 5% in percent is taken for decimals, until the prices show it.
    ratio = median(ratios)
    is_percent = 1 / _DIFFERENT < ratio / 100 < _DIFFERENT and (_central_vol(found) or 0) > _USUAL[0]
    return ratio / 100 if is_percent else ratio
