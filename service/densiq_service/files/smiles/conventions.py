"""What kind of quotes and strikes a table holds, and in which units."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from densiq.base.checkpoints import checkpoint
from densiq.base.errors import InputError
from densiq_service.files.grids import Row
from densiq_service.files.quotes import units
from densiq_service.files.quotes.reading import Quote
from densiq_service.files.quotes.table import QuoteTable
from densiq_service.files.spellings import numbers
from densiq_service.files.spellings.numbers import Amount, UnreadableError


class Reading(NamedTuple):
    """How a table's quotes are to be read."""

    quote_type: str
    strike_type: str
    quote_unit: str
    strike_unit: str
    forward_unit: str
    is_rate: bool

    @property
    def is_chain(self) -> bool:
        return self.quote_type == "price" and self.strike_type == "absolute"


def reading_of(table: QuoteTable, measure: str | None, quotes: Sequence[Quote]) -> Reading:
    values = [(quote.row.number, quote.mid or quote.ask or quote.bid or quote.last) for quote in quotes]
    strikes = [(quote.row.number, quote.strike) for quote in quotes]
    forwards = [(row.number, _stated(table, row, "forward")) for row in table.rows]
    quote_type = _vol_type(table, values) if measure in (None, "vol") else str(measure)
    strike_type = table.options.strike_type or _strike_type(table, [each for _, each in strikes if each])
    own = table.column("strike", "offset", "moneyness")
    headed = {"offset": "offset", "moneyness": "ratio"}.get(own.role) if own else None
    if table.options.strike_type and headed not in (None, strike_type):
        table.overridden("strike_type", f"header, which says {headed}")
    marked = [each.unit for _, each in forwards if each]
    if strike_type != "ratio":
        marked += [each.unit for _, each in strikes if each]
    checkpoint()
    in_bp = table.options.vol_unit == "bp" or any(each and each.unit == "bp" for _, each in values)
    given = [table.options.forward, *(table.options.forwards or {}).values()]
    levels = [each for each in given if each is not None] + [each.value() for _, each in forwards if each]
    if not levels and (spot := _any_spot(table)):
        levels = [spot]
    absolute = [each.value() for _, each in strikes if each and strike_type == "absolute"]
    highest = min((max(each) for each in (levels, absolute) if each), default=0)
    is_rate = not quotes[0].contract.market and (
        in_bp
        or not {"percent", "bp"}.isdisjoint([*marked, table.options.strike_unit, table.options.forward_unit])
        or highest <= units.RATES["decimal"][1]
        or (quote_type == "normal_vol" and any("x" in quote.term for quote in quotes))
    )
    rates = units.RATES if is_rate else units.ANY
    strike_sizes = {"ratio": units.RATIOS, "offset": units.RATE_OFFSETS if is_rate else units.ANY}
    if quote_type == "price":
        quote_unit = "decimal"
    elif quote_type == "black_vol":
        quote_unit = units.unit_of(table, values, option="vol_unit", sizes=units.BLACK_VOLS)
    else:
        vol_sizes = units.RATE_VOLS if is_rate else units.ANY
        quote_unit = units.unit_of(table, values, option="vol_unit", sizes=vol_sizes)
    return Reading(
        quote_type=quote_type,
        strike_type=strike_type,
        quote_unit=quote_unit,
        strike_unit=units.unit_of(
            table, strikes, option="strike_unit", sizes=strike_sizes.get(strike_type, rates)
        ),
        forward_unit=units.unit_of(table, forwards, option="forward_unit", sizes=rates),
        is_rate=is_rate,
    )


def _any_spot(table: QuoteTable) -> float | None:
    stated = table.readable(table.rows[0], table.column("spot", "underlying"))
    return table.options.spot or (stated.value() if stated else table.titled_spot)


def _stated(table: QuoteTable, row: Row, role: str) -> Amount | None:
    """An unreadable cell is reported when its quote is read."""
    try:
        return table.amount(row, table.column(role))
    except UnreadableError:
        return None


def _vol_type(table: QuoteTable, values: Sequence[tuple[int, Amount | None]]) -> str:
    checkpoint()
    by_size = sorted(((row, each) for row, each in values if each), key=lambda pair: pair[1].value())
    row, typical = by_size[len(values) // 2]
    unit = typical.unit or table.options.vol_unit
    size = typical.value(unit or "decimal")
    # A bare 65 may be percent of a Black vol or basis points of a normal one, if the underlying is a rate.
    if not unit and size > units.BLACK_VOLS["decimal"][1] and _may_be_rates(table):
        rule = f"is required, since {typical.digits} in row {row} may be a black_vol or a normal_vol"
        raise InputError("options.quote_type", rule)
    kind = "normal_vol" if unit == "bp" or size < units.NORMAL_BELOW else "black_vol"
    table.warn(
        "quote_type_assumed", f"The quotes were read as {kind}. If they are not, set options.quote_type."
    )
    return kind


def _may_be_rates(table: QuoteTable) -> bool:
    column = table.column("strike")
    strikes = [each for row in table.rows if (each := _stated(table, row, "strike"))] if column else []
    if table.column("tenor") and table.column("expiry", "maturity"):
        return True
    heads = [each for column in table.columns for each in numbers.readings(column.head).values()]
    return any(each.unit == "bp" or each.value() < 0.25 for each in (*strikes, *heads))


def _strike_type(table: QuoteTable, strikes: Sequence[Amount]) -> str:
    column = table.column("strike", "offset", "moneyness")
    if table.layout == "strikes_across":
        role, texts = "head", [each.head for each in table.columns if each.role == "at_strike"]
    else:
        role, texts = column.role if column else "", [table.text(row, "strike") for row in table.rows]
    checkpoint()
    spelt = [numbers.plain(text) for text in texts]
    values = {strike.value() for strike in strikes}
    lowest = min(values, default=1.0)
    is_signed = any(text.startswith("+") for text in spelt)
    unsigned = [text for text in spelt if re.match(r"0*[.,]?0*[1-9]", text)]
    if is_signed and unsigned and lowest >= 0:
        raise InputError("file", f"must give every offset its sign, but {unsigned[0]!r:.40} has none")
    if role == "offset" or any(text.startswith(("+", "atm+", "atm-", "atm +", "atm -")) for text in spelt):
        return "offset"
    if role == "moneyness" and lowest > 0:
        return "ratio"
    is_mirrored = lowest < 0 and values == {-value for value in values}
    if is_mirrored or (role in ("head", "moneyness") and lowest <= 0):
        is_centred = "atm" in spelt[1:-1] and spelt[spelt.index("atm") - 1].startswith("-")
        in_bp = any(strike.unit == "bp" for strike in strikes)
        if role == "head" and (is_mirrored or (is_centred and (in_bp or 0 not in values))):
            detail = "The column heads were read as offsets from the forward."
            table.warn("strike_type_assumed", f"{detail} If they are not, set options.strike_type.")
            return "offset"
        rule = f"is required, since {lowest:g} may be a strike (absolute) or a step from the forward (offset)"
        raise InputError("options.strike_type", rule)
    if role == "head" and "atm" in spelt and unsigned and all(strike.unit == "bp" for strike in strikes):
        rule = f"is required, since {unsigned[0]!r:.40} may be a strike (absolute) or a step (offset)"
        raise InputError("options.strike_type", rule)
    in_percent = all(strike.unit == "percent" for strike in strikes)
    return "ratio" if in_percent and 0.25 < lowest <= 1 <= max(values, default=0) else "absolute"
