"""What the columns of a market's table or a book hold, and what kind of table they make."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import filterfalse
from typing import Literal

from densiq_service.files.grids import MAX_COLUMNS
from densiq_service.files.market import sizes
from densiq_service.files.market.names import index_of
from densiq_service.files.spellings import dates
from densiq_service.files.tables import headers
from densiq_service.files.tables.headers import Column

Kind = Literal[
    "trades",
    "dividends",
    "fx",
    "spots",
    "discounting",
    "discounts",
    "fixings",
    "credit",
    "curve",
    "swaptions",
    "options",
]

# Whole headers, without spaces or units. Within a role, earlier spellings are preferred.
_ROLES = {
    "as_of": "valuationdate asofdate asof quotedate pricingdate cobdate businessdate",
    "date": "date fixingdate exdate exdividenddate pillardate datum",
    "name": "name curve curvename curveid equity entity referenceentity issuer ticker underlying symbol",
    "index": "index floatingindex floatindex rateindex indexname",
    "other_index": "otherindex flatindex versus vs",
    "discounted_on": "discountedon discountcurve discountingcurve discounting",
    "pair": "pair currencypair ccypair fxpair",
    "currency": "currency ccy",
    "tier": "tier seniority",
    "type": "type instrument instrumenttype product producttype tradetype kind quotetype voltype",
    "tenor": "tenor swaptenor captenor term swapterm underlyingtenor tail pillar years months",
    "start": "start startdate effective effectivedate",
    "end": "end enddate maturity maturitydate capmaturity terminationdate",
    "expiry": "expiry expirydate expiration expirationdate optionexpiry optiontenor exercise exercisedate "
    "exercisedates expirytenor",
    "delivery": "valuedate deliverydate settlementdate",
    "swap_rate": "swaprate parrate oisrate parswaprate",
    "rate": "rate fixedrate",
    "price": "price futuresprice",
    "points": "points forwardpoints fwdpoints swappoints",
    "pips": "pips forwardpips pointspips",
    "outright": "outright outrightrate",
    "convexity": "convexity convexityadjustment",
    "discount": "discountfactor discountfactors df discount",
    "fixing": "fixing fixings fixingrate",
    "spot": "spot spotrate spotprice fxspot fxrate",
    "yield": "dividendyield divyield",
    "cash": "dividend cash cashdividend dividendamount",
    "proportional": "proportional proportionaldividend",
    "atm": "atm atmf atmvol atmvolatility atmnormalvol atmblackvol atmdns",
    "delta": "delta deltatype deltaconvention",
    "premium_adjusted": "premiumadjusted premiumincluded",
    "butterfly": "butterflytype butterflyconvention butterfly",
    "strike": "strike strikerate strikeprice",
    "offset": "offset strikeoffset relativestrike",
    "forward": "forward fwd forwardrate atmforward atmrate atmstrike",
    "shift": "shift displacement",
    "quoted_spread": "quotedspread conventionalspread convspread",
    "spread": "parspread cdsspread spread midspread basis basisspread margin",
    "coupon": "coupon runningcoupon running runningspread fixedcoupon",
    "recovery": "recovery recoveryrate",
    "hazard": "hazardrate hazard",
    "id": "id tradeid dealid trade deal tradenumber reference ref",
    "leg": "leg legnumber",
    "fixed_side": "payrecfixed payreceivefixed fixedleg fixedside payerreceiver",
    "side": "side direction payrec payreceive",
    "position": "position buysell longshort",
    "notional": "notional nominal notionalamount principal amount",
    "quantity": "quantity qty shares",
    "multiplier": "multiplier contractmultiplier contractsize lotsize",
    "option_type": "optiontype callput putcall",
    "style": "style exercisestyle exercisetype",
    "settlement": "settlement settlementtype",
    "buy_currency": "buycurrency buyccy",
    "buy_amount": "buyamount",
    "sell_currency": "sellcurrency sellccy",
    "sell_amount": "sellamount",
    "period": "period frequency paymentfrequency",
    "day_count": "daycount daycountconvention",
    "calendar": "calendar calendars",
    "roll": "roll businessdayconvention",
    "payment_lag": "paymentlag",
    "stub": "stub",
    "end_of_month": "endofmonth eom",
    "exchange_notional": "exchangenotional notionalexchange",
    "cms_tenor": "cmstenor",
}
_SPELLINGS = {word: (role, rank) for role, words in _ROLES.items() for rank, word in enumerate(words.split())}
_QUOTE = "mid bid ask"
_VOLS = f"{_QUOTE} name index type date expiry tenor end strike offset forward shift atm at_strike at_time"
# The roles that each reader looks at. Other columns are reported as not used.
_USED: dict[Kind, str] = {
    "trades": "id type leg name index pair currency side fixed_side position notional quantity rate "
    "swap_rate strike coupon outright spread start end tenor expiry date delivery option_type style "
    "settlement buy_currency buy_amount sell_currency sell_amount period day_count calendar roll "
    "payment_lag stub end_of_month exchange_notional cms_tenor multiplier",
    "dividends": "name date cash notional proportional",
    "fx": "pair name currency date spot expiry tenor end atm delta premium_adjusted butterfly "
    "risk_reversal_25 butterfly_25 risk_reversal_10 butterfly_10",
    "spots": f"{_QUOTE} pair name currency date spot rate price yield",
    "discounting": "currency discounted_on",
    "discounts": f"{_QUOTE} name index date end discount at_index",
    "fixings": f"{_QUOTE} name index date fixing rate at_index",
    "credit": f"{_QUOTE} name tier currency type date tenor end spread quoted_spread upfront coupon recovery "
    "hazard at_time spread_at",
    "curve": f"{_QUOTE} name index other_index discounted_on pair type date tenor start end rate swap_rate "
    "price spread points pips outright convexity at_index",
    "swaptions": _VOLS,
    "options": _VOLS,
}
_WINGS = {"risk_reversal": "rr|riskreversal", "butterfly": "bf|fly|butterfly"}
WINGS = tuple(f"{wing}_{delta}" for delta in (25, 10) for wing in _WINGS)
_UNIT_WORDS = {"%", "percent", "pct", "bp", "bps", "decimal", "in"}
_TIME_UNITS = ("years", "months")
_LONGEST = 80


def columns(cells: Sequence[str]) -> list[Column]:
    """Those that are understood."""
    found = [_column(index, cell) for index, cell in enumerate(cells[:MAX_COLUMNS]) if len(cell) <= _LONGEST]
    known = [column for column in found if column]
    is_matrix = len(known) > 1 and all(column.head or column.role == "atm" for column in known)
    return [Column(index=0, role="expiry"), *known] if is_matrix and not cells[0] else known


def kind(found: Sequence[Column]) -> Kind | None:
    """`options` are vols or prices by term and strike: those of caps, or of an equity."""
    roles = [column.role for column in found]

    def has(*wanted: str) -> bool:
        return any(role in roles for role in wanted)

    has_term, has_quote = has("tenor", "end", "expiry"), has("mid", "bid", "rate", "price", "at_index")
    has_tenors_across = roles.count("at_time") > 1
    if has("notional", "quantity", "buy_amount") and has("type", "side", "fixed_side", "leg"):
        return "trades"
    if has(*WINGS) or (has("pair") and has_term and has("atm")):
        return "fx"
    if has("expiry") and has("tenor", "end") and has("mid", "bid", "atm", "at_strike"):
        return "swaptions"
    if has("strike", "offset") or roles.count("at_strike") > 1:
        return "options" if has_term and (has_quote or has("at_strike")) else None
    if has("expiry") and has_tenors_across:
        return "swaptions"
    if has("date") and has("cash", "proportional", "notional"):
        return "dividends"
    if has("discount") and has("date", "end") and not has("type"):
        return "discounts"
    is_credit = has("recovery", "upfront", "coupon", "quoted_spread") or (
        has("spread") and not has("type", "other_index")
    )
    if has("hazard", "spread_at") or (is_credit and has_term) or (has("name") and has_tenors_across):
        return "credit"
    if has("tenor", "end", "start") and (
        has_quote or has("swap_rate", "spread", "points", "pips", "outright")
    ):
        return "curve"
    if has("date") and (has("fixing") or has_quote) and not has("pair", "spot", "expiry"):
        return "fixings"
    if (has("pair") and (has("spot") or has_quote)) or (has("name") and has("spot") and not has_quote):
        return "spots"
    return "discounting" if has("currency") and has("discounted_on") else None


def used(found: Sequence[Column], kind: Kind) -> list[Column]:
    """Those that its reader looks at: the best of each role, and all that a strike or a term heads."""
    roles = ["as_of", *_USED[kind].split()]
    best = {each.role: each for each in sorted(found, key=lambda each: (each.rank, each.index), reverse=True)}
    return [each for each in found if each.role in roles and (each.head or each is best[each.role])]


def judge(cells: Sequence[str]) -> tuple[bool, int]:
    """Whether the cells make a header, of a market's table or of a chain, and how many are understood."""
    found = columns(cells)
    return max((kind(found) is not None, len(found)), headers.judge(cells))


def _column(index: int, cell: str) -> Column | None:
    words = headers.words(cell)
    unit = headers.unit_in([word for word in words if word in _UNIT_WORDS])
    joined = "".join(word for word in words if word not in _UNIT_WORDS)
    for time_unit in _TIME_UNITS:
        if joined.endswith(time_unit):
            joined, unit = joined.removesuffix(time_unit) or "tenor", time_unit
    if joined in _SPELLINGS:
        role, rank = _SPELLINGS[joined]
        return Column(index=index, role=role, rank=rank, unit=unit, measure=headers.measure_in(words))
    role, rank = _SPELLINGS.get("".join(filterfalse(sizes.is_qualifier, words)).removesuffix("in"), ("", 0))
    if role == "notional":  # Beside a plain one, it is only a conversion.
        return Column(index=index, role=role, rank=rank + len(_SPELLINGS))
    for wing, spellings in _WINGS.items():
        if found := re.fullmatch(
            f"(25|10)(?:d|delta)?(?:{spellings})|(?:{spellings})(25|10)(?:d|delta)?", joined
        ):
            return Column(index=index, role=f"{wing}_{found[1] or found[2]}", unit=unit)
    if name := index_of(re.sub(r"\(.*\)|%", "", cell)):
        return Column(index=index, role="at_index", head=name, unit=unit)
    for column in headers.columns([cell]):
        if column.role == "upfront" and {"points", "pts", "puf"} & set(words):
            return Column(index=index, role="upfront", unit=column.unit or "percent")
        is_quote = column.role in ("mid", "bid", "ask", "upfront", "at_strike", "spread_at")
        if is_quote or dates.tenor(column.head):
            return replace(column, index=index)
    return None
