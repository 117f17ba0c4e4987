"""Times of day and their zones."""

import re
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo
from typing import NamedTuple
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

_SECONDS_A_DAY = 86_400
# People write EST and CET all year round, so each stands for its place and not for an offset.
_PLACES = {
    "America/New_York": "et est edt ny",
    "America/Chicago": "ct cst cdt",
    "America/Los_Angeles": "pt pst pdt",
    "Europe/London": "bst",
    "Europe/Berlin": "cet cest mez mesz",
    "Asia/Kolkata": "ist",
    "Asia/Hong_Kong": "hkt",
    "Asia/Singapore": "sgt",
    "Asia/Tokyo": "jst",
}
_PLACE_OF = {name: place for place, names in _PLACES.items() for name in names.split()}
ZONE_WORDS = {"utc", "gmt", *_PLACE_OF}
_OFFSET = r"(?:utc|gmt|z)? ?([+-])([01]?\d):?([0-5]\d)?"
_ZONE = rf"{_OFFSET}|[a-z]+/[a-z_]+|(?:z|{'|'.join(sorted(ZONE_WORDS))})\b"
CLOCK = re.compile(
    r"(?:t|\b)(?P<hour>\d{1,2}):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,]\d+)?)?"
    rf" ?(?P<half>[ap]\.?m\b\.?)? ?\(?(?P<zone>{_ZONE})?\)?",
    re.ASCII | re.IGNORECASE,
)


class Moment(NamedTuple):
    day: date
    clock: time | None = None


def zone(text: str) -> tzinfo | None:
    """Of `UTC`, `GMT-4`, `ET` or `Europe/Berlin`. None for anything else."""
    spelt = text.strip().lower()
    if spelt in ("z", "utc", "gmt"):
        return UTC
    if offset := re.fullmatch(_OFFSET, spelt, re.ASCII):
        sign, hours, minutes = offset.groups("0")
        return timezone(int(f"{sign}1") * timedelta(hours=int(hours), minutes=int(minutes)))
    place = _PLACE_OF.get(spelt, spelt.title())
    if re.fullmatch(r"[A-Za-z]{1,20}/[A-Za-z_]{1,20}", place):
        with suppress(ZoneInfoNotFoundError):
            return ZoneInfo(place)
    return None


def clock(text: str) -> time | None:
    """The time of day in a stamp, in Unix's count, or in the fraction of Excel's."""
    if re.fullmatch(r"\d{10}(?:\d{3}){0,3}(?:\.\d+)?", text, re.ASCII):
        return datetime.fromtimestamp(int(text[:10]), UTC).timetz()
    if serial := re.fullmatch(r"(?:\d{5}|0)[.,](\d+)", text, re.ASCII):
        seconds = min(round(float(f"0.{serial[1]}") * _SECONDS_A_DAY), _SECONDS_A_DAY - 1)
        return datetime.fromtimestamp(seconds, UTC).time()
    if not (found := CLOCK.search(text)):
        return None
    hour = int(found["hour"])
    if found["half"]:
        hour = hour % 12 + (12 if found["half"][0] in "pP" else 0)
    try:
        return time(hour, int(found["minute"]), int(found["second"] or 0), tzinfo=zone(found["zone"] or ""))
    except ValueError:
        return None


def is_midnight(clock: time) -> bool:
    """Programs write a plain date as its midnight."""
    return clock.hour == clock.minute == clock.second == 0


def zoned(clock: time, *zones: tzinfo | None) -> time:
    """In its own zone, or else in the first of these that is known."""
    return clock.replace(tzinfo=next(filter(None, (clock.tzinfo, *zones)), None))


def days_between(start: datetime, end: datetime) -> float:
    """A time without a zone is on the other's clock."""
    shared = start.tzinfo or end.tzinfo or UTC
    first, last = (each.replace(tzinfo=each.tzinfo or shared).timestamp() for each in (start, end))
    return (last - first) / _SECONDS_A_DAY
