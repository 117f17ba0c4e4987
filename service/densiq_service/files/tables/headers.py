"""What a column holds, from the words of its header, and what kind of table the columns make."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

from densiq_service.files.grids import MAX_COLUMNS, Stored
from densiq_service.files.spellings import clocks, dates, numbers

Layout = Literal["long", "symbols", "strikes_across", "expiries_across", "cds_long", "cds_across"]

_LONGEST = 80

# Whole headers, without spaces or units. Within a role, earlier spellings are preferred.
_ROLES = {
    "strike": "strike strikes strikeprice strikerate exerciseprice k strikepx basispreis capstrike caprate",
    "offset": "offset strikeoffset strikespread relativestrike atmoffset offsetfromatm spreadtoatm",
    "moneyness": "moneyness",
    "expiry": "expiry expiration expirydate expirationdate expdate expiredate exdate expires exp "
    "optionexpiry optiontenor optionterm optionmaturity exercisedate expirationtimestamp expirytimestamp "
    "expirydatetime expirationdatetime expirygroup capletexpiry verfall verfalltag contractmonth "
    "expirymonth",
    "count": "timetoexpiry timetomaturity timetoexpiration toexpiry tomaturity toexpiration toexp ttm "
    "tte dte dtm t tau timeleft left remaining untilexpiry untilexpiration untilmaturity tillexpiry",
    "maturity": "maturity maturitydate term capmaturity captenor capterm cap",
    "clock": "time quotetime snapshottime valuationtime timeofday",
    "expiry_clock": "expirytime expirationtime exptime cutoff",
    "traded": "lasttradedate lasttradetime lasttradedatetime",
    "tenor": "tenor swaptenor underlyingtenor swapterm swaplength tail pillar",
    "date": "valuationdate valuedate asofdate asof quotedate pricingdate datepulled snapshotdate datadate "
    "businessdate cobdate tradedate date quotedatetime timestamp datetime quotetimestamp creationtimestamp "
    "snapshot quotereadtime quoteunixtime datum",
    "forward": "forward fwd forwardrate forwardprice fwdrate fwdprice atmforward atmrate atmstrike "
    "forwardswaprate swaprate futuresprice futureprice future futures futuressettle "
    "futuressettlement underlyingfuture f",
    "underlying": "underlyingprice underlyinglast underlyingmid underlyingclose underlyingpx undprice "
    "underlyingsettle underlyingvalue activeunderlyingprice",
    "spot": "spot spotprice spotrate stockprice shareprice indexprice indexlevel spotref s s0",
    "rate": "rate interestrate riskfreerate riskfree zerorate domesticrate r",
    "yield": "dividendyield divyield foreignrate q",
    "multiplier": "multiplier contractmultiplier contractsize pointvalue",
    "atm_vol": "atmvol atmvolatility atmnormalvol atmblackvol atmiv atmnvol",
    "discount": "discountfactor discount df annuity",
    "shift": "shift displacement",
    "side": "optiontype callput putcall cp pc cpflag callorput right opttype optionright type side typ",
    "kind": "quotetype voltype volatilitytype quoteconvention convention quotestyle",
    "style": "exercisestyle style exercise exercisetype optionstyle",
    "symbol": "contractsymbol optionsymbol instrumentname instrument contractname contract option security",
    "name": "root ticker name underlying underlyingsymbol symbol entity referenceentity issuer counterparty "
    "shortname company obligor pair currencypair asset index curve smile label product productid",
    "tier": "tier seniority",
    "currency": "ccy currency",
    "clause": "docclause restructuring",
    "spread": "parspread cdsspread spread midspread spreadmid parspreadmid spreads cds creditspread "
    "quotedspread conventionalspread convspread",
    "coupon": "coupon runningcoupon running runningspread fixedcoupon standardcoupon",
    "recovery": "recovery recoveryrate rr",
    "weight": "weight weights",
}
_SPELLINGS = {word: (role, rank) for role, words in _ROLES.items() for rank, word in enumerate(words.split())}
_UNITS = {
    "%": "percent",
    "percent": "percent",
    "pct": "percent",
    "bp": "bp",
    "bps": "bp",
    "decimal": "decimal",
}
_UNITS |= {"days": "days", "months": "months", "years": "years", "yrs": "years", "y": "years"}
_UNITS |= {
    "day": "days",
    "d": "days",
    "weeks": "weeks",
    "hours": "hours",
    "hrs": "hours",
    "minutes": "minutes",
}
_BUSINESS = ("business", "trading", "working")
_UPFRONT = re.compile(r"upfront|^puf|^points$|^pts$")

# The header of a quote is any mix of these words, and of no others.
_SIDES = {"call": "call", "calls": "call", "c": "call", "put": "put", "puts": "put", "p": "put"}
_EDGES = {"bid": "bid", "ask": "ask", "offer": "ask", "geld": "bid", "brief": "ask"}
# From the most to the least trusted.
_MIDS = ("mid", "mark", "settle", "settlement", "settlem", "sett", "close", "last", "ltp", "prior")
_MEASURES = {
    "normal_vol": "normal bachelier nvol bpvol normalvol",
    "black_vol": "black lognormal ln sln bs blackvol lognormalvol",
    "vol": "vol vols volatility volatilities sigma iv ivol impliedvol impliedvolatility impvol",
    "price": "price prices premium px",
}
_MEASURE_OF = {word: measure for measure, words in _MEASURES.items() for word in words.split()}
# A coin exchange lists its prices in money too, which are only a conversion.
_CURRENCIES = ("usd", "eur", "gbp", "chf", "usdc", "usdt")
_FILLERS = {
    "implied",
    "impl",
    "imp",
    "best",
    "market",
    "option",
    "sale",
    "shifted",
    "quote",
    "value",
    "scholes",
}
_FILLERS |= {
    "daily",
    "traded",
    "eod",
    "1545",
    "flat",
    "cap",
    "caplet",
    "optionlet",
    "btc",
    "eth",
    *_CURRENCIES,
}
_SPREAD_WORDS = {"spread", "skew", "to", "over", "vs", "atm"}
_QUOTE_WORDS = {*_SIDES, *_EDGES, *_MIDS, *_MEASURE_OF, *_FILLERS}


@dataclass(frozen=True, slots=True, kw_only=True)
class Column:
    """`head` is the strike, expiry or tenor that heads a column of a wide table. A lower `rank` is better."""

    index: int
    role: str
    rank: int = 0
    unit: str | None = None
    side: str | None = None
    measure: str | None = None
    head: str = ""
    zone: str = ""


def columns(cells: Sequence[str]) -> list[Column]:
    """Those that are understood."""
    found = [_column(index, cell) for index, cell in enumerate(cells[:MAX_COLUMNS]) if len(cell) <= _LONGEST]
    return [column for column in found if column]


def layout(found: Sequence[Column]) -> Layout | None:
    roles = [column.role for column in found]
    has_quotes = not {"mid", "bid", "ask"}.isdisjoint(roles)
    has_strike = not {"strike", "offset", "moneyness"}.isdisjoint(roles)
    has_term = not {"expiry", "count", "maturity", "tenor"}.isdisjoint(roles)
    if has_quotes and has_strike:
        return "long"
    if has_strike and "at_time" in roles:
        return "expiries_across"
    if roles.count("at_strike") > 1 and (has_term or "forward" in roles):
        return "strikes_across"
    if "spread_at" in roles or (roles.count("at_time") > 1 and not has_term and "at_strike" not in roles):
        return "cds_across"
    is_credit = not {"recovery", "coupon"}.isdisjoint(roles)
    if has_term and ("spread" in roles or "upfront" in roles or (has_quotes and is_credit)):
        return "cds_long"
    if "upfront" in roles and "name" in roles:
        return "cds_across"
    return "symbols" if has_quotes and ("symbol" in roles or "name" in roles) else None


def judge(cells: Sequence[str]) -> tuple[bool, int]:
    found = columns(cells)
    return layout(found) is not None, len(found)


def words(text: str) -> list[str]:
    """In lower case, and without the `.1` by which data frames tell repeated headers apart."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", text.removesuffix(".1"))
    return re.findall(r"[^\W_]+|%", numbers.plain(spaced).replace("basis points", "bp"))


def unit_in(found: Sequence[str]) -> str | None:
    return next((_UNITS[word] for word in found if word in _UNITS), None)


def measure_in(found: Sequence[str]) -> str | None:
    named = {_MEASURE_OF.get(word) for word in found}
    if "log" in found and "normal" in found:
        return "black_vol"
    return next((measure for measure in _MEASURES if measure in named), None)


def side_in(found: Sequence[str]) -> str | None:
    return next((_SIDES[word] for word in found if word in _SIDES), None)


def _column(index: int, cell: str) -> Column | None:
    if head := _head(index, cell):
        return head
    found = words(cell)
    unit = "days" if "dte" in found else unit_in(found)
    if unit == "days" and any(word in _BUSINESS for word in found):
        unit = "business_days"
    zone = next((word for word in found if word in clocks.ZONE_WORDS), "")
    found = [
        word for word in found if word not in _UNITS and word not in ("in", "calendar", zone, *_BUSINESS)
    ]
    joined = "".join(found)
    if joined in _SPELLINGS:
        role, rank = _SPELLINGS[joined]
        return Column(index=index, role=role, rank=rank, unit=unit, zone=zone)
    if not found:
        role = "maturity" if unit in ("months", "years") else "count"
        return Column(index=index, role=role, unit=unit) if unit in dates.PER_YEAR else None
    if _UPFRONT.search(joined):
        return Column(index=index, role="upfront", unit=unit)
    if found[0] in ("expiry", "expiration", "maturity", "tenor", "strike") and re.search(
        r"[/\\]", cell
    ):  # a matrix's corner
        return Column(index=index, role=_SPELLINGS[found[0]][0])
    pillar = re.fullmatch(
        r"(?:par|cds)?spread(.+)|(.+?)(?:par|cds)?spread|cds(.+)",
        re.sub(r"[ _]|\(.*|bps?$", "", numbers.plain(cell)),
    )
    if pillar and dates.tenor(head_text := "".join(pillar.groups(""))):
        return Column(
            index=index, role="spread_at", unit=unit if unit in numbers.EXPONENTS else None, head=head_text
        )
    column = _quote_column(index, found) or _quote_column(index, _unjoined(joined))
    return column and replace(column, unit=unit)


def _head(index: int, cell: str) -> Column | None:
    spelt = numbers.plain(cell)
    strike = cell if isinstance(cell, Stored) else re.sub(r"^atmf? ?(?=[+-])", "", spelt)
    if spelt in ("atm", "atmf") or numbers.readings(strike):
        signed = strike if spelt == numbers.plain(strike) else f"atm{strike}"
        return Column(index=index, role="at_strike", head=signed)
    if dates.tenor(cell) or dates.readings(cell):
        return Column(index=index, role="at_time", head=cell)
    timed = re.fullmatch(r"(.+?) ?[(\[]?(%|bps?)[)\]]?", spelt)
    if timed and dates.tenor(timed[1]):
        return Column(index=index, role="at_time", unit=_UNITS[timed[2]], head=timed[1])
    return None


def _unjoined(joined: str) -> list[str]:
    """The quote words in a header such as BIDPRICE, or none if it has others."""
    known = sorted((word for word in _QUOTE_WORDS if len(word) > 1), key=len, reverse=True)
    found = re.findall("|".join(known), joined)
    return found if "".join(found) == joined else []


def _quote_column(index: int, found: list[str]) -> Column | None:
    if measure_in(found) not in (None, "price") and not {"spread", "skew"}.isdisjoint(found):
        if not {"bid", "ask"}.isdisjoint(found):
            return None
        found = [word for word in found if word not in _SPREAD_WORDS]
    if (
        not found
        or not set(found) <= _QUOTE_WORDS | {"log"}
        or len({_EDGES.get(word) for word in found} - {None}) > 1
    ):
        return None
    role = next((_EDGES[word] for word in found if word in _EDGES), "mid")
    rank = max((_MIDS.index(word) for word in found if word in _MIDS), default=0)
    rank += len(_MIDS) * any(word in _CURRENCIES for word in found)
    side, measure = side_in(found), measure_in(found)
    if role == "mid" and set(found) <= _FILLERS - {"quote", "value"}:
        return None
    if measure == "vol" and any(word.startswith(("iv", "imp")) for word in found):
        measure = "black_vol"
    return Column(index=index, role=role, rank=rank, side=side, measure=measure)
