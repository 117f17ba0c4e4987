"""Quotes in their units, gathered into smiles."""

from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal
from itertools import pairwise
from statistics import median, median_low

from densiq.base.checkpoints import checkpoint
from densiq_service.files.quotes import units
from densiq_service.files.quotes.reading import Quote
from densiq_service.files.quotes.table import QuoteTable
from densiq_service.files.smiles.conventions import Reading
from densiq_service.files.smiles.slices import Band, Point, Slice
from densiq_service.files.spellings.dates import DAYS_A_YEAR
from densiq_service.files.spellings.numbers import Amount, UnreadableError
from densiq_service.files.tables.table import Table

# Bids are missing, as outside trading hours, if under this share of the options that have a price have one.
_FEW_BIDS = 0.25
# What Yahoo writes where it has no vol is below this.
_LEAST_STATED_VOL = 0.005
# A larger bare rate may be one of a fraction of a percent.
_USUAL_RATE = 0.1
# Rows this far apart in time are other snapshots: a minute if they repeat a contract, or else half a day.
_MINUTE, _HALF_DAY = 1 / (1440 * DAYS_A_YEAR), 0.5 / DAYS_A_YEAR


def gather(table: QuoteTable, quotes: Sequence[Quote], reading: Reading) -> list[Slice]:
    """A label that is the same in every row is left out of the names, unless it is the first."""
    labels = zip(*(quote.labels for quote in quotes), strict=True)
    shown = [index for index, each in enumerate(labels) if not index or len(set(map(str.casefold, each))) > 1]
    checkpoint()
    named: dict[str, tuple[str, list[Quote]]] = {}
    for quote in quotes:
        name = " ".join(filter(None, [*(quote.labels[index] for index in shown), quote.term]))
        named.setdefault(name.casefold(), (name, []))[1].append(quote)
    slices = [
        _slice(table, name, each, reading) for name, group in named.values() for each in _snapshots(group)
    ]
    return [smile for smile in slices if smile.points]


def _snapshots(quotes: Sequence[Quote]) -> list[list[Quote]]:
    """An exchange stamps each row with its own instant, so near times are one smile."""
    times = sorted({quote.expiry for quote in quotes})
    contracts_seen = {(quote.strike, quote.side) for quote in quotes}
    repeats = len({(quote.strike, quote.side, quote.expiry) for quote in quotes}) > len(contracts_seen)
    firsts = {times[0]: times[0]}
    for earlier, later in pairwise(times):
        firsts[later] = (
            later if later - earlier > (0.9 * _MINUTE if repeats else _HALF_DAY) else firsts[earlier]
        )
    found: dict[float, list[Quote]] = {}
    for quote in quotes:
        found.setdefault(firsts[quote.expiry], []).append(quote)
    return list(found.values())


def _slice(table: QuoteTable, name: str, quotes: Sequence[Quote], reading: Reading) -> Slice:
    checkpoint()
    times = [quote.expiry for quote in quotes]
    labels = tuple(label.casefold() for label in quotes[0].labels)
    smile = Slice(name=name, labels=labels, contract=quotes[0].contract, expiry=median_low(times))
    styled = [column.index for column in table.columns if column.role in ("style", "side")]
    smile.styles = {quote.row.cell(index).lower() for quote in quotes for index in styled}
    if max(times) > 1.1 * min(times):
        table.differ(f"The rows of {name:.60} were quoted at times far apart, and the middle one was used.")
    if reading.quote_type == "price":
        quotes = _typed(table, _with_last_prices(table, quotes))
    stated_vols = [quote.vol.value() for quote in quotes if quote.vol and quote.vol.digits > 0]
    in_percent = bool(stated_vols) and median(stated_vols) > units.BLACK_VOLS["percent"][0]
    vol_unit = table.options.vol_unit or ("percent" if in_percent else "decimal")
    for quote in quotes:
        with table.skipping(quote.row.number, f"the {quote.side}" if quote.side else ""):
            point, stated = _point(table, quote, reading, vol_unit), _facts(table, quote, reading)
            if (first := smile.points.setdefault((point.strike, point.side), point)) is not point:
                raise UnreadableError(f"row {first.row} has this strike of {name:.60} already")
            for role, value in stated.items():
                if smile.stated.setdefault(role, value) != value and role in ("forward", "discount", "shift"):
                    table.warn(
                        "rows_differ", f"The rows of {name:.60} differ in {role}, so the first is used."
                    )
    return smile


def _with_last_prices(table: QuoteTable, quotes: Sequence[Quote]) -> Sequence[Quote]:
    """Where bids are missing, last prices stand in for them, unless they are from an earlier day."""

    def has_market(quote: Quote) -> bool:
        return bool(quote.bid and quote.ask and quote.bid.digits > 0 and quote.ask.digits > 0)

    priced = sum(quote.last is not None for quote in quotes)
    if not any(quote.has_band for quote in quotes):
        if not table.last_trade:
            return quotes
    elif sum(map(has_market, quotes)) >= _FEW_BIDS * priced:
        return quotes
    else:
        table.warn(
            "last_prices_used", "Where bids and asks are missing, last or settlement prices were read."
        )
    found = []
    for quote in quotes:
        traded, latest = table.traded(quote.row), table.last_trade
        if has_market(quote) or not quote.last:
            found.append(quote)
        elif traded and latest and traded.day < latest.day:
            table.skipped.append((quote.row.number, "no bid, and a last trade from an earlier day"))
        else:
            # Without a market, the file's vol is a placeholder.
            vol = None if quote.has_band else quote.vol
            found.append(replace(quote, mid=quote.last, bid=None, ask=None, vol=vol, has_band=False))
    return found


def _typed(table: QuoteTable, quotes: Sequence[Quote]) -> Sequence[Quote]:
    """Prices of no stated type are calls if they fall as the strike rises, and puts if they rise."""
    if any(quote.side for quote in quotes):
        return quotes
    prices = sorted(
        (quote.strike.digits, price.digits)
        for quote in quotes
        if quote.strike and (price := quote.mid or quote.ask)
    )
    rises = [later > earlier for (_, earlier), (_, later) in pairwise(prices) if later != earlier]
    if len(rises) < 2 or 0.1 * len(rises) < sum(rises) < 0.9 * len(rises):
        return quotes
    side = "put" if 2 * sum(rises) > len(rises) else "call"
    detail = (
        f"Prices of no type were read as {side}s, by their slope. If they are not, set options.option_type."
    )
    table.warn("quote_type_assumed", detail)
    return [replace(quote, side=side) for quote in quotes]


def _facts(table: QuoteTable, quote: Quote, reading: Reading) -> dict[str, float]:
    found = {role: table.amount(quote.row, table.column(role)) for role in ("forward", "discount", "shift")}
    facts = {
        role: each.value("decimal" if role == "discount" else reading.forward_unit)
        for role, each in found.items()
        if each
    }
    if reading.is_rate:
        return facts
    for role in ("spot", "underlying", "multiplier"):
        if (each := table.readable(quote.row, table.column(role))) and each.digits > 0:
            facts[role] = each.value()
    for role in ("rate", "yield"):
        if each := table.readable(quote.row, table.column(role)):
            unit = each.unit or table.options.rate_unit or _rate_unit(table, role, each)
            if abs(value := each.value(unit)) <= 1:
                facts[role] = value
    return facts


def _rate_unit(table: Table, role: str, bare: Amount) -> str:
    unit = "percent" if abs(bare.value()) > units.RATES["decimal"][1] else "decimal"
    if abs(bare.value()) > _USUAL_RATE:
        table.warn("unit_assumed", f"A {role} of {bare.digits} was read as {unit}: see options.rate_unit.")
    return unit


def _point(table: QuoteTable, quote: Quote, reading: Reading, vol_unit: str) -> Point:
    mid, bid, ask = (each and each.value(reading.quote_unit) for each in (quote.mid, quote.bid, quote.ask))
    is_price = reading.quote_type == "price"
    if is_price and not quote.side:
        raise UnreadableError(
            "a price needs its option type: add a column 'type', or set options.option_type"
        )
    band = None
    if bid and ask:
        if bid > ask:
            raise UnreadableError(f"the bid, {bid:g}, is above the ask, {ask:g}")
        band = Band(bid, ask)
        if mid and not bid <= mid <= ask:
            if not is_price:
                raise UnreadableError(f"the quote, {mid:g}, is outside its bid and ask, {bid:g} and {ask:g}")
            table.differ("Some prices lie outside their bid and ask, whose middle was used.")
            mid = None
        mid = mid or float((Decimal(repr(bid)) + Decimal(repr(ask))) / 2)  # keeps the file's digits
    elif (quote.has_band and is_price) or (not mid and (quote.bid or quote.ask)):
        raise UnreadableError("no ask" if bid else "no bid")
    strike = quote.strike and quote.strike.value(reading.strike_unit)
    if not mid or min(mid, *(band or (mid,))) < 0:
        raise UnreadableError("the quote is not positive")
    weight = table.amount(quote.row, table.column("weight"))
    vol = quote.vol.value(vol_unit) if quote.vol else 0.0
    stated_vol = vol if vol > _LEAST_STATED_VOL else None
    return Point(quote.row.number, strike, quote.side, mid, band, weight and weight.value(), stated_vol)
