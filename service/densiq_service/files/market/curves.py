"""Curves from quotes or discount factors, the curves that discount, and fixings."""

import re
from collections.abc import Iterator
from datetime import date
from itertools import pairwise
from typing import NamedTuple

from densiq.base.errors import InputError
from densiq_service.files.grids import Row
from densiq_service.files.market.draft import Body, Draft, state
from densiq_service.files.market.names import index_of, pair_of
from densiq_service.files.market.quantities import CONVEXITIES, MARGINS, rate_unit, unit_of
from densiq_service.files.market.sheets import Sheet
from densiq_service.files.spellings import dates
from densiq_service.files.spellings.numbers import Amount, UnreadableError
from densiq_service.files.tables import headers

_TYPES = {
    "deposit": "deposit deposits depo dep cash mm moneymarket",
    "fra": "fra fras",
    "future": "future futures fut",
    "swap": "swap swaps irs ois oisswap parswap",
    "basis_swap": "basisswap basis xccy xccybasis xccyswap crosscurrencybasis crosscurrencyswap",
    "fx_forward": "fxforward fxfwd fxswap fxpoints fxoutright",
}
_TYPE_OF = {word: name for name, words in _TYPES.items() for word in words.split()}
_QUOTES = {
    "future": ("price", "mid", "rate"),
    "basis_swap": ("spread", "mid", "rate"),
    "fx_forward": ("outright", "pips", "points", "mid", "rate"),
}
_RATES = ("rate", "swap_rate", "fixing", "mid")
_FUTURE_PRICES = (50, 110)
# No basis has been as wide, so such a spread is in basis points under a header that says percent.
_WIDEST_BASIS = 0.03
# Two currencies' rates seldom differ by more, while pips read as units make a hundred times the true gap.
_WIDEST_CARRY = 0.25
_NEAR_SPOT = 0.4
_FORMS = {"outright": "outright rates", "pips": "pips", "points": "points in the spot's unit"}
_FACTOR_PLACES = 6


class _Quote(NamedTuple):
    row: Row
    curve: str
    type: str
    amount: Amount


def read_curves(sheet: Sheet, draft: Draft) -> None:
    sheet.fill_down("name" if sheet.column("name") else "index", "type")
    quotes = list(_quotes(sheet, ("name", "index")))
    rates: dict[str, list[Amount]] = {}
    for quote in quotes:
        if quote.type not in _QUOTES:
            rates.setdefault(quote.curve, []).append(quote.amount)
    unit = rate_unit(sheet, rates.values())
    spread_unit = unit_of(sheet, MARGINS, (each.amount for each in quotes if each.type == "basis_swap"))
    convexity_unit = unit_of(
        sheet, CONVEXITIES, (sheet.readable(row, sheet.column("convexity")) for row in sheet.rows)
    )
    forwards = _FxForwards(sheet, draft, [each for each in quotes if each.type == "fx_forward"])
    for quote in quotes:
        with sheet.reading(quote.row):
            if quote.type == "fx_forward":
                terms = forwards.terms(quote)
            elif quote.type == "basis_swap":
                terms = _basis_swap(sheet, quote, spread_unit)
            elif quote.type == "future":
                terms = _future(sheet, quote, convexity_unit)
            else:
                terms = _period(sheet, quote) | {"rate": quote.amount.value(unit)}
            if quote.type != "fx_forward" and sheet.cell(quote.row, "index"):
                terms["index"] = sheet.curve_name(quote.row, "index")
            if quote.type == "basis_swap":
                terms.setdefault("index", quote.curve)
            elif terms.get("index") == quote.curve:
                del terms["index"]
            curve = draft.part("curves", quote.curve)
            curve.setdefault("quotes", []).append({"type": quote.type} | terms)
            if sheet.cell(quote.row, "discounted_on"):
                state(
                    curve,
                    "discounted_on",
                    sheet.curve_name(quote.row, "discounted_on"),
                    f"what discounts {quote.curve}",
                )


def holds_discounts(sheet: Sheet) -> bool:
    """Of a table by date whose header would suit fixings or quotes too."""
    if sheet.kind not in ("fixings", "curve") or not sheet.column("date") or sheet.column("type"):
        return False
    if sheet.says("discount|dfs?" if sheet.kind == "fixings" else "discount factors?|dfs?"):
        return True
    column = sheet.column("at_index", "mid")
    found = [each for row in sheet.rows if (each := sheet.readable(row, column))]
    if len(found) < 3 or any(each.unit for each in found):
        return False
    values = [each.value() for each in found]
    # Rates near 1% are quoted to a few places, and do not fall at every step.
    is_fine = any(int(each.digits.as_tuple().exponent) <= -_FACTOR_PLACES for each in found)
    if is_fine and 0.9 < values[0] <= 1 and all(0 < later < earlier for earlier, later in pairwise(values)):
        sheet.warn("quote_type_assumed", "The numbers fall from 1, so they were read as discount factors.")
        return True
    return False


def read_discounts(sheet: Sheet, draft: Draft) -> None:
    sheet.fill_down("name", "index")
    curves: dict[str, dict[date, float]] = {}
    for row, name, _, amount in _quotes(sheet, ("name", "index")):
        with sheet.reading(row):
            day = sheet.date_in(row, sheet.required(row, "end", "date"))
            if (day, amount.value()) != (draft.today, 1.0):
                state(curves.setdefault(name, {}), day, amount.value(), f"the discount factor of {day}")
    for name, factors in curves.items():
        if curve := draft.part("curves", name):
            raise InputError("file", f"gives the curve {name:.60}, which another table has given")
        days = sorted(factors)
        curve |= {"dates": [str(day) for day in days], "discount_factors": [factors[day] for day in days]}


def read_fixings(sheet: Sheet, draft: Draft) -> None:
    sheet.fill_down("name", "index")
    fixings = list(_quotes(sheet, ("index", "name")))
    names = {each.curve for each in fixings}
    unit = rate_unit(sheet, ([each.amount for each in fixings if each.curve == name] for name in names))
    for row, name, _, amount in fixings:
        with sheet.reading(row):
            if (day := sheet.date_in(row, sheet.required(row, "date"))) > draft.today:
                raise UnreadableError(f"it was taken for a fixing, but {day} is after the valuation date")
            state(draft.part("fixings", name), str(day), amount.value(unit), f"the fixing of {day}")


def read_discounting(sheet: Sheet, draft: Draft) -> None:
    for row in sheet.rows:
        with sheet.reading(row):
            currency, curve = sheet.required(row, "currency").upper(), sheet.required(row, "discounted_on")
            state(draft.part("discounting"), currency, index_of(curve) or curve, f"what discounts {currency}")


def _quotes(sheet: Sheet, naming: tuple[str, ...]) -> Iterator[_Quote]:
    """One in each row, or in each column that an index heads."""
    for row in sheet.rows:
        if not any(row.cell(each.index) for each in sheet.columns if each.role not in (*naming, "type")):
            sheet.skip_blank(row)
            continue
        with sheet.reading(row):
            kind = _type(sheet, row) if sheet.kind == "curve" else ""
            found = [(each.head, sheet.amount(row, each)) for each in sheet.across("at_index")]
            roles = ("discount", "mid") if sheet.kind == "discounts" else _QUOTES.get(kind, _RATES)
            if not found and (amount := sheet.number(row, *roles)):
                found = [(sheet.curve_name(row, *naming), amount)]
            if not any(amount for _, amount in found):
                sheet.skip_blank(row)
            yield from (_Quote(row, name, kind, amount) for name, amount in found if amount)


def _type(sheet: Sheet, row: Row) -> str:
    if text := sheet.cell(row, "type"):
        if (joined := "".join(headers.words(text))) not in _TYPE_OF:
            raise UnreadableError(f"its type must be one of {', '.join(_TYPES)}, got {text!r:.40}")
        return _TYPE_OF[joined]
    if sheet.options.instrument:
        return sheet.options.instrument
    if sheet.column("other_index"):
        return "basis_swap"
    if sheet.column("pair"):
        return "fx_forward"
    if sheet.column("swap_rate"):
        return "swap"
    if sheet.says("swaps?|ois|irs|par") and not sheet.says("zero|forwards?|deposits?|fras?|futures?"):
        sheet.warn(
            "quote_type_assumed",
            "By the title, the rates were read as those of par swaps: see options.instrument.",
        )
        return "swap"
    rule = f"is required, since row {row.number} does not say what it quotes. Zero rates are not read"
    raise InputError("options.instrument", rule)


def _period(sheet: Sheet, quote: _Quote) -> Body:
    row = quote.row
    text = "".join(headers.words(sheet.cell(row, "tenor", "end"))).upper()
    if quote.type == "fra" and (months := re.fullmatch("([0-9]{1,3})M?X([0-9]{1,3})M?", text)):
        return {"start": f"{months[1]}M", "end": f"{months[2]}M"}
    if quote.type == "fra":
        return _span(sheet, row, "start")
    if quote.type == "deposit" and text in ("ON", "TN"):
        return {"tenor": text}
    if sheet.cell(row, "start").lower() not in ("", "spot"):
        sheet.warn("columns_ignored", "Deposits and swaps start at spot: their start was not used.")
    return {"tenor": sheet.tenor_or_date(row, "tenor", "end")}


def _span(sheet: Sheet, row: Row, *starts: str) -> Body:
    span = {"start": sheet.tenor_or_date(row, *starts)}
    if sheet.cell(row, "end"):
        return span | {"end": sheet.tenor_or_date(row, "end")}
    if sheet.cell(row, "tenor"):
        sheet.warn(
            "convention_assumed", "A FRA or future with no end spans its index's period, whatever its tenor."
        )
    return span


def _future(sheet: Sheet, quote: _Quote, convexity_unit: str) -> Body:
    price = float(quote.amount.digits)
    if not _FUTURE_PRICES[0] < price < _FUTURE_PRICES[1]:
        raise UnreadableError(f"a future needs a price such as 97.5, got {price:g}")
    terms = _span(sheet, quote.row, "start") | {"price": price}
    convexity = sheet.number(quote.row, "convexity")
    return terms | ({"convexity": convexity.value(convexity_unit)} if convexity else {})


def _basis_swap(sheet: Sheet, quote: _Quote, unit: str) -> Body:
    if abs(spread := quote.amount.value(unit)) > _WIDEST_BASIS:
        raise UnreadableError(f"a basis of {spread:.1%} is too wide: write bp after it")
    other = sheet.required(quote.row, "other_index")
    return _period(sheet, quote) | {"spread": spread, "other_index": index_of(other) or other}


class _FxForwards:
    """Outright rates, points in the spot's unit, or pips: by the header, or by all the quotes of the pair."""

    def __init__(self, sheet: Sheet, draft: Draft, quotes: list[_Quote]) -> None:
        self._sheet, self._draft = sheet, draft
        self._far_from_spot: set[str] = set()
        self._too_wide: set[str] = set()
        for quote in quotes:
            with sheet.reading(quote.row):
                pair, term = self._contract(quote.row)
                spot, value = self._spot(pair), float(quote.amount.digits)
                tenor = dates.tenor(term)
                years = (
                    tenor[1] if tenor else (date.fromisoformat(term) - draft.today).days / dates.DAYS_A_YEAR
                )
            if abs(value / spot - 1) > _NEAR_SPOT:
                self._far_from_spot.add(pair)
            if abs(value) > _WIDEST_CARRY * years * spot:
                self._too_wide.add(pair)

    def terms(self, quote: _Quote) -> Body:
        sheet, (pair, term) = self._sheet, self._contract(quote.row)
        form = next((role for role in ("outright", "pips", "points") if sheet.cell(quote.row, role)), "")
        if form in ("", "points"):
            if not form and pair not in self._far_from_spot:
                form = "outright"
            else:
                form = "pips" if pair in self._too_wide else "points"
            sheet.warn(
                "unit_assumed",
                f"Forwards of {pair} were read as {_FORMS[form]}. A header `outright` or `pips` settles it.",
            )
        # A pip is the fourth decimal, or the second of a rate as large as the yen's.
        places = 0 if form != "pips" else 2 if self._spot(pair) > 50 else 4
        value = float(quote.amount.digits.scaleb(-places))
        return {"pair": pair, "tenor": term, "rate" if form == "outright" else "points": value}

    def _contract(self, row: Row) -> tuple[str, str]:
        if (pair := pair_of(text := self._sheet.required(row, "pair"))) is None:
            raise UnreadableError(f"{text!r:.40} is not a currency pair")
        return pair, self._sheet.tenor_or_date(row, "tenor", "end")

    def _spot(self, pair: str) -> float:
        spots = {name: each.get("spot") for name, each in self._draft.body.get("fx", {}).items()}
        if spot := spots.get(pair):
            return float(spot)
        if inverse := spots.get(pair[3:] + pair[:3]):
            return 1 / float(inverse)
        raise UnreadableError(f"no table has the spot of {pair}")
