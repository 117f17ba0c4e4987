"""The unit of a column of bare times, from the numbers alone."""

from typing import NamedTuple

_USUAL_YEARS = {*range(1, 11), 12, 15, 20, 25, 30, 35, 40, 45, 50}
_USUAL_MONTHS = {1, 2, 3, 4, 5, 6, 9, 12, 15, 18, 24, 36, 48, 60, 72, 84, 96, 108, 120, 180, 240, 360}


class Guess(NamedTuple):
    """`doubt` is the warning that it needs, if the numbers are as usual in another unit."""

    unit: str
    doubt: str | None = None


def guess(counts: set[float], *, is_long_dated: bool) -> Guess:
    """CDS and swaptions are long-dated: they are quoted in years, and never by the day."""
    if not counts:
        return Guess("years")
    unit = _likeliest(counts, is_long_dated)
    if unit == "years" and not _may_be_shorter(counts, is_long_dated):
        return Guess(unit)
    return Guess(
        unit, f"Times such as {max(counts):g} were read as {unit}. If they are not, set options.time_unit."
    )


def _likeliest(counts: set[float], is_long_dated: bool) -> str:
    longest = max(counts)
    if counts <= _USUAL_MONTHS and not counts.isdisjoint({18, 24, 36}) and len(counts) > 2:
        return "months"
    if longest > max(_USUAL_YEARS):
        return "months" if is_long_dated and counts <= _USUAL_MONTHS else "days"
    is_odd = all(map(float.is_integer, counts)) and not counts <= _USUAL_YEARS and len(counts) < longest
    return "days" if is_odd and not is_long_dated else "years"


def _may_be_shorter(counts: set[float], is_long_dated: bool) -> bool:
    """Fractions are the mark of years, but a ladder of years that passes 5 has a rung at 5 or at 10."""
    skips_usual_years = counts.isdisjoint({5, 10})
    if is_long_dated:
        return skips_usual_years and not counts.isdisjoint({6, 9, 12})
    shortest = min(counts)
    # Days with a part of today, as 0.3, 1.3 and 4.3, still lie whole days apart.
    are_whole_apart = all(round(count - shortest, 6).is_integer() for count in counts)
    if are_whole_apart and (len(counts) > 1 or shortest.is_integer()):
        return True
    if shortest >= 1:
        return max(counts) > 5
    return skips_usual_years and any(count > 5 and count.is_integer() for count in counts)
