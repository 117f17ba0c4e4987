"""Dates and tenors as people write them."""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import date, timedelta

from densiq.base.errors import InputError
from densiq_service.files.spellings.clocks import CLOCK
from densiq_service.files.spellings.numbers import plain

DAYS_A_YEAR = 365
PER_YEAR = {"years": 1, "months": 12, "weeks": DAYS_A_YEAR / 7, "days": DAYS_A_YEAR, "business_days": 252}
PER_YEAR |= {"hours": 24 * DAYS_A_YEAR, "minutes": 60 * 24 * DAYS_A_YEAR}
MOST_YEARS = 100
_FRIDAY = 4
_LONGEST = 80
_MONTH_NAMES = (
    "january januar janvier enero ene",
    "february februar février febrero",
    "march märz mrz mars marzo",
    "april avril abril",
    "may mai mayo",
    "june juni juin junio",
    "july juli juillet julio",
    "august août agosto",
    "september septembre septiembre",
    "october oktober octobre octubre",
    "november novembre noviembre",
    "december dezember décembre diciembre",
)
_MONTHS = {
    name[:length]: number
    for number, names in enumerate(_MONTH_NAMES, start=1)
    for name in names.split()
    for length in range(3, len(name) + 1)
    if name[:length] != "jui"
}
_TENOR_PART = re.compile(
    r"(\d{1,4}(?:[.,]\d{1,4})?)[ -]?(d(?:ays?)?|w(?:eeks?|ks?)?|m(?:onths?|ths?|os?)?|y(?:ears?|rs?)?) ?",
    re.ASCII,
)
_TENOR = re.compile(f"(?:{_TENOR_PART.pattern}){{1,3}}", re.ASCII)
_YEARS = {"d": (1, DAYS_A_YEAR), "w": (7, DAYS_A_YEAR), "m": (1, 12), "y": (1, 1)}
# Excel counts days from here. Its serial numbers from 1982 to 2119 are no sensible number of years.
_EXCEL_EPOCH = date(1899, 12, 30)
_SERIALS = range(30_000, 80_000)


def tenor(text: str) -> tuple[str, float] | None:
    """The usual spelling and the years of a tenor such as `18 months` or `1y6m`."""
    spelt = plain(text)
    if spelt in ("on", "o/n"):
        spelt = "1d"
    if not _TENOR.fullmatch(spelt):
        return None
    parts = [(float(count.replace(",", ".")), unit[0]) for count, unit in _TENOR_PART.findall(spelt)]
    label = "".join(f"{count:g}{unit.upper()}" for count, unit in parts)
    return label, sum(count * _YEARS[unit][0] / _YEARS[unit][1] for count, unit in parts)


def readings(text: str) -> dict[str, date]:
    """The date under each order of day, month and year that fits, or under `any` if no order is needed."""
    spelt = plain(text) if len(text) <= _LONGEST else ""
    if counted := re.fullmatch(r"(\d{5}|\d{10}(?:\d{3}){0,3})(?:[.,]\d+)?", spelt, re.ASCII):
        return _from_count(counted[1])
    spelt = CLOCK.sub(" ", spelt)
    if compact := re.fullmatch(r"((?:19|20|21)\d\d)(\d\d)(\d\d) *", spelt, re.ASCII):
        return _valid({"any": compact.groups()})
    fields = re.findall("[0-9]+", spelt)
    months = [_MONTHS[word] for word in re.findall(r"[^\W\d_]+", spelt) if word in _MONTHS]
    if months and len(fields) == 2:
        day, year = fields[::-1] if len(fields[0]) == 4 else fields
        return _valid({"any": (year, str(months[-1]), day)})
    if months or len(fields) != 3:
        return {}
    first, second, third = fields
    if len(first) == 4:
        return _valid({"any": (first, second, third)})
    orders = {"dmy": (third, second, first), "mdy": (third, first, second), "ymd": (first, second, third)}
    # Nobody puts the month first between dots, and the year first is rare between slashes.
    unused = "mdy" if "." in spelt else "ymd" if "/" in spelt else ""
    return _valid(
        {
            order: parts
            for order, parts in orders.items()
            if order != unused and (order, ".") != ("ymd", spelt[2:3])
        }
    )


def month(text: str) -> date | None:
    """The first day of a contract month such as `MAR 26`, `March 2026` or `202603`."""
    spelt = plain(text[:_LONGEST])
    if found := re.fullmatch(r"(20\d\d)-?(0[1-9]|1[0-2])", spelt, re.ASCII):
        return date(int(found[1]), int(found[2]), 1)
    found = re.fullmatch(r"([^\W\d_]+)[ .'-]*(?:20)?([0-9]{2})", spelt)
    return date(2000 + int(found[2]), _MONTHS[found[1]], 1) if found and found[1] in _MONTHS else None


def third_friday(first: date) -> date:
    return first + timedelta(days=14 + (_FRIDAY - first.weekday()) % 7)


def _from_count(digits: str) -> dict[str, date]:
    """Excel's days, or Unix's seconds or their thousandths."""
    if len(digits) > 5:
        return {"any": date(1970, 1, 1) + timedelta(seconds=int(digits[:10]))}
    return {"any": _EXCEL_EPOCH + timedelta(days=int(digits))} if int(digits) in _SERIALS else {}


def _valid(candidates: dict[str, tuple[str, ...]]) -> dict[str, date]:
    found = {}
    for order, (year, month, day) in candidates.items():
        if len(year) in (2, 4) and len(month) <= 2 and len(day) <= 2:
            with suppress(ValueError):
                found[order] = date(int(year) + (2000 if len(year) == 2 else 0), int(month), int(day))
    return found


def possible_orders(cells: Iterable[str]) -> set[str]:
    """The orders that can read every date among the cells."""
    orders = {"dmy", "mdy", "ymd"}
    for cell in set(cells):
        if (found := readings(cell)) and "any" not in found:
            orders &= found.keys()
    return orders


def day(text: str, *, orders: set[str], where: str) -> date | None:
    """None if the text is not a date. No `orders` means that the file's dates disagree."""
    found = readings(text)
    days = {order: each for order, each in found.items() if order in orders or order == "any" or not orders}
    if len(set(days.values())) > 1:
        choices = " or ".join(f"{each} ({order})" for order, each in days.items())
        raise InputError("options.date_order", f"is required, since {text!r} in {where} may be {choices}")
    return next(iter(days.values()), None)
