"""What a contract's symbol says, and what its exchange's rules add."""

import re
from datetime import date, time
from decimal import Decimal
from functools import lru_cache
from typing import NamedTuple

from densiq_service.files.spellings import clocks, dates
from densiq_service.files.spellings.numbers import Amount

_STRIKE = r"(?P<strike>\d{1,12}(?:[.D]\d{1,8})?)"
_ROOT = r"(?P<root>[A-Z][A-Z0-9.]{0,5})"
_SIDE = r"(?P<side>[CP])"
# Each form of symbol, with the market that uses it.
_FORMS = [
    (market, re.compile(form, re.ASCII))
    for market, form in (
        ("us", rf"(?:O:|\.)?{_ROOT} *(?P<day>\d{{6}}){_SIDE}(?P<thousandths>\d{{8}})"),  # ABC260320C00100000
        ("us", rf"[.-]?{_ROOT}_?(?P<day>\d{{6}}){_SIDE}(?P<strike>\d{{1,5}}(?:\.\d+)?)"),  # .ABC260320C100
        ("us", rf"{_ROOT}(?: US)? (?P<day>\d\d?/\d\d?/\d\d) {_SIDE}{_STRIKE}(?: EQUITY| INDEX)?"),
        (  # ABC-20MAR26-100-C, ABC_USDC-20MAR26-0d625-C, ABC-USD-260320-100-C
            "coins",
            rf"(?P<root>\w+(?:-USD\w*)?)-(?P<day>\d\d?[A-Z]{{3}}\d\d|\d{{6}})-{_STRIKE}-{_SIDE}(?:-USD[CT])?",
        ),
    )
]
_LONGEST = 60
COINS = ("BTC", "ETH")
# Index options in the United States are European. Their monthly series settle on the opening prices.
_US_AT_OPEN = ("SPX", "NDX", "RUT", "DJX", "VIX", "VIXW")
_US_INDICES = (*_US_AT_OPEN, "SPXW", "NDXP", "RUTW", "XSP", "XND", "XEO", "MRUT", "MXEA", "MXEF")
EUREX_INDICES = {"OESX": "12:00 CET", "ODAX": "13:00 CET", "ODXS": "13:00 CET"}


class Contract(NamedTuple):
    root: str = ""
    market: str = ""
    day: date | None = None
    strike: Amount | None = None
    side: str | None = None

    def expiry_clock(self, day: date) -> time | None:
        if self.market == "coins" or self.root in COINS:
            return clocks.clock("08:00 UTC")
        is_monthly = day == dates.third_friday(day.replace(day=1))
        if self.root in ("VIX", "VIXW") or (self.root in _US_AT_OPEN and is_monthly):
            return clocks.clock("09:30 ET")
        if self.market == "us" or self.root in _US_INDICES:
            return clocks.clock("16:00 ET")
        return clocks.clock(EUREX_INDICES.get(self.root, ""))

    def usual_style(self) -> str | None:
        if self.market == "coins" or self.root in (*COINS, *_US_INDICES, *EUREX_INDICES):
            return "european"
        return "american" if self.market == "us" else None


def contract(symbol: str) -> Contract | None:
    return _parsed(symbol.upper()) if len(symbol) <= _LONGEST else None


@lru_cache(maxsize=1024)
def _parsed(symbol: str) -> Contract | None:
    for market, form in _FORMS:
        if not (found := form.fullmatch(symbol)):
            continue
        parts = found.groupdict()
        if "thousandths" in parts:
            strike = Decimal(parts["thousandths"]).scaleb(-3)
        else:
            strike = Decimal(parts["strike"].replace("D", "."))
        days = dates.readings(f"20{parts['day']}" if parts["day"].isdigit() else parts["day"])
        side = "call" if parts["side"] == "C" else "put"
        return Contract(parts["root"], market, days.get("any") or days.get("mdy"), Amount(strike, None), side)
    return None
