"""A book, with a trade or a leg in each row.

No trade is left out. A cell that cannot be read is handed on as text, so that /v1/portfolios refuses that
trade by name, and gives no total.
"""

import re
from collections.abc import Callable
from decimal import Decimal
from typing import Any

from densiq.base.checkpoints import checkpoint
from densiq.market.calendars import CALENDARS
from densiq_service.files.grids import Row
from densiq_service.files.market import sizes
from densiq_service.files.market.draft import Body
from densiq_service.files.market.names import index_of, pair_of
from densiq_service.files.market.quantities import MARGINS, rate_unit, unit_of
from densiq_service.files.market.sheets import Sheet, tenor
from densiq_service.files.spellings import dates, numbers
from densiq_service.files.spellings.numbers import UnreadableError
from densiq_service.files.tables import headers


def _meanings(**spellings: str) -> dict[str, str]:
    return {word: meaning for meaning, words in spellings.items() for word in words.split()}


_TYPES = _meanings(
    swap="swap irs ois interestrateswap vanillaswap",
    leg="leg swapleg",
    swaption="swaption europeanswaption",
    cap="cap",
    floor="floor",
    fx_forward="fxforward fxfwd fxoutright",
    fx_option="fxoption fxopt",
    equity_forward="equityforward eqforward",
    equity_option="equityoption eqoption",
)
_SIDES = _meanings(
    payer="payer payfixed payfix receivefloat receivefloating recfloat",
    receiver="receiver receivefixed recfixed recfix payfloat payfloating",
)
_PAYMENTS = _meanings(pay="pay p", receive="receive rec rcv r")
_POSITIONS = _meanings(long="long buy bought b l", short="short sell sold s")
_OPTION_TYPES = _meanings(call="call c", put="put p")
_PERIODS = {"annual": "1Y", "semiannual": "6M", "quarterly": "3M", "monthly": "1M"}
_DOUBTS_SHOWN = 20
_RATE = ("rate", "strike", "coupon", "swap_rate")
_ON_RATES = ("swap", "leg", "swaption", "cap", "floor")
_NOTIONALS = ("notional", "buy_amount", "sell_amount")
_OPTIONS = ("swaption", "fx_option", "equity_option")
# Terms that change a value, so that one which a trade has no use for must refuse it.
_TERMS = (
    "spread",
    "period",
    "day_count",
    "calendar",
    "roll",
    "payment_lag",
    "stub",
    "end_of_month",
    "exchange_notional",
    "cms_tenor",
)


def read_book(sheet: Sheet) -> list[Body]:
    on_rates = [row for row in sheet.rows if _type(sheet, row) in _ON_RATES]
    rate = rate_unit(sheet, ([sheet.readable(row, sheet.column(role)) for role in _RATE] for row in on_rates))
    spread = unit_of(sheet, MARGINS, (sheet.readable(row, sheet.column("spread")) for row in on_rates))
    trades: list[Body] = []
    swaps: dict[str, Body] = {}
    for row in sheet.rows:
        checkpoint()
        kind, name = _type(sheet, row), sheet.cell(row, "id")
        terms = _Ticket(sheet, row, rate, spread).terms(kind)
        if kind != "leg":
            trades.append({"id": name or f"row {row.number}", "type": kind} | terms)
            continue
        with sheet.reading(row):
            if (name := sheet.required(row, "id")) not in swaps:
                swaps[name] = {"id": name, "type": "swap", "legs": []}
                trades.append(swaps[name])
        swaps[name]["legs"].append(terms)
    return trades


def _type(sheet: Sheet, row: Row) -> str:
    if sheet.cell(row, "leg"):
        return "leg"
    if not sheet.column("type") and not sheet.column("expiry", "strike", "option_type"):
        sheet.warn("convention_assumed", "With no column `type`, the trades were read as swaps.")
        return "swap"
    text = sheet.cell(row, "type")
    return _TYPES.get(_joined(text), text)


def _joined(text: str) -> str:
    return "".join(headers.words(text[:80]))


class _Ticket:
    """The terms in one row."""

    def __init__(self, sheet: Sheet, row: Row, rate_unit: str, spread_unit: str) -> None:
        self._sheet, self._row, self._rate_unit, self._spread_unit = sheet, row, rate_unit, spread_unit

    def terms(self, kind: str) -> Body:
        if kind == "leg":
            terms = self._leg()
        elif kind in _ON_RATES:
            terms = self._on_rates(kind)
        elif kind in ("fx_forward", "fx_option"):
            terms = self._on_fx(kind)
        elif kind in ("equity_forward", "equity_option"):
            terms = self._on_equity(kind)
        else:
            return {}
        unused = {role: text for role in _TERMS if (text := self._cell(role)) and text.strip("0.,%")}
        if kind in _OPTIONS and _joined(self._cell("style")) not in ("", "european", "e"):
            unused["style"] = self._cell("style")
        return {name: value for name, value in (unused | terms).items() if value is not None}

    def _on_rates(self, kind: str) -> Body:
        index = self._index()
        terms = {
            "index": index,
            "notional": self._amount("notional"),
            "start": self._when("start"),
            "end": self._when("end", "tenor"),
        }
        if (currency := self._currency()) and not (index or "").startswith(currency):
            terms["currency"] = currency
        if kind != "swaption" and not self._cell("start") and dates.readings(str(terms["end"])):
            self._sheet.warn(
                "convention_assumed", "Trades with an end date and no start were read as from spot."
            )
        if kind in ("cap", "floor"):
            return terms | {"position": self._position("position", "side"), "strike": self._rate(kind)}
        terms |= {"side": self._side(), "fixed_rate": self._rate(kind), "spread": self._spread()}
        if kind == "swap":
            terms["exercise_dates"] = self._cell("expiry") or None  # a right to cancel, which is refused
            is_short = _POSITIONS.get(_joined(self._cell("position")), "long") == "short"
            return terms | {"position": "short" if is_short else None}
        settlement = "_".join(headers.words(self._cell("settlement"))) or None
        exercise = self._when("expiry")
        return terms | {
            "position": self._position("position"),
            "exercise_dates": [exercise] if exercise else None,
            "settlement": settlement,
        }

    def _leg(self) -> Body:
        sheet, row = self._sheet, self._row
        calendars = [each.upper() for each in re.split(r"[+,; ]+", self._cell("calendar")) if each]
        lag = self._amount("payment_lag")
        return {
            "side": self._word(_PAYMENTS, "side"),
            "notional": self._amount("notional"),
            "start": self._when("start"),
            "end": self._when("end", "tenor"),
            "currency": self._currency() or None,
            "rate": self._rate("leg"),
            "index": self._index(),
            "spread": self._spread(),
            "period": _PERIODS.get(_joined(self._cell("period"))) or self._when("period"),
            "day_count": self._cell("day_count").upper().replace("ACTUAL", "ACT") or None,
            "calendar": (calendars if set(calendars) <= set(CALENDARS) else self._cell("calendar")) or None,
            "payment_lag": int(lag) if isinstance(lag, float) and lag.is_integer() else lag,
            "cms_tenor": self._read(tenor, "cms_tenor"),
            **{role: "_".join(headers.words(self._cell(role))) or None for role in ("roll", "stub")},
            **{
                role: sheet.answer(row, role)
                for role in ("end_of_month", "exchange_notional")
                if self._is_answer(role)
            },
        }

    def _on_fx(self, kind: str) -> Body:
        if kind == "fx_option":
            terms = {
                "date": self._when("expiry", "end", "date"),
                "position": self._position("position", "side"),
            }
            direction = self._word(_OPTION_TYPES, "option_type")
        else:
            terms = {"date": self._when("delivery", "end", "expiry", "date")}
            direction = self._word(_POSITIONS, "position", "side")
        if (pair := pair_of(self._cell("pair", "name"))) and not self._cell("buy_currency"):
            return terms | self._exchange(pair, direction)
        if kind == "fx_forward" and direction not in (None, "long"):
            terms["position"] = self._cell("position", "side")
        for side in ("buy", "sell"):
            currency, amount = self._cell(f"{side}_currency").upper(), self._amount(f"{side}_amount")
            terms[side] = {"currency": currency, "amount": amount}
        return terms

    def _exchange(self, pair: str, direction: str | None) -> Body:
        """What is bought and sold, from a notional and a rate. Empty if the row does not say."""
        size, strike = self._amount("notional"), self._amount("strike", "outright", "rate")
        base, quote = pair[:3], pair[3:]
        currency = self._currency() or base
        is_whole = isinstance(size, float) and isinstance(strike, float) and strike > 0
        if not is_whole or direction not in ("call", "put", "long", "short") or currency not in (base, quote):
            self._doubt("it needs a notional in a currency of its pair, a rate, and buy, sell, call or put")
            return {}
        if currency == base:
            amounts = (size, size * strike)
            detail = "Buys, calls and notionals with no currency are of a pair's first currency."
        else:
            amounts = (size / strike, size)
            detail = (
                f"A buy or a call of {pair} buys {base}, even with a notional in {quote}. "
                "Columns `buy currency` and `sell currency` leave no doubt."
            )
        self._sheet.warn("convention_assumed", detail)
        first, second = {"currency": base, "amount": amounts[0]}, {"currency": quote, "amount": amounts[1]}
        return (
            {"buy": first, "sell": second}
            if direction in ("call", "long")
            else {"buy": second, "sell": first}
        )

    def _on_equity(self, kind: str) -> Body:
        return {
            "equity": self._cell("name", "index") or None,
            "position": self._position("position", "side"),
            "quantity": self._quantity(),
            "strike": self._amount("strike"),
            "date": self._when("expiry", "end", "delivery", "date"),
            "option_type": self._word(_OPTION_TYPES, "option_type") if kind == "equity_option" else None,
        }

    def _side(self) -> str | None:
        """`Buy` and `sell` stay as they are, and are refused: desks differ on which pays fixed."""
        roles = ("fixed_side", "side", "option_type")
        if (payment := _PAYMENTS.get(_joined(self._cell(*roles[:2])))) is None:
            return self._word(_SIDES, *roles)
        if not self._cell("fixed_side"):
            self._sheet.warn(
                "convention_assumed",
                "Pay and receive were read as of the fixed leg. Payer and receiver say so.",
            )
        return "payer" if payment == "pay" else "receiver"

    def _position(self, *roles: str) -> str:
        if (position := self._word(_POSITIONS, *roles)) is None:
            self._sheet.warn("convention_assumed", "Trades with no position were read as long.")
        return position or "long"

    def _currency(self) -> str:
        """Two that differ are both handed on, since the notional may be a conversion."""
        stated = (self._cell("currency").upper(), sizes.currency_in(self._sheet.head("notional")))
        return " or ".join(dict.fromkeys(filter(None, stated)))

    def _index(self) -> str | None:
        text = self._cell("index", "name")
        if not text and _type(self._sheet, self._row) != "leg":
            text = self._sheet.options.index or ""
        return index_of(text) or text or None

    def _rate(self, kind: str) -> Any:
        """Beside an option's strike, a rate may be the market's."""
        first = () if kind in ("swap", "leg") else ("strike",)
        return self._scaled(self._rate_unit, *first, *_RATE)

    def _spread(self) -> Any:
        return self._scaled(self._spread_unit, "spread")

    def _scaled(self, unit: str, *roles: str) -> Any:
        def read(_: str) -> float | None:
            found = self._sheet.number(self._row, *roles)
            return found.value(unit) if found else None

        self._compare(*roles)
        return self._read(read, *roles)

    def _amount(self, *roles: str) -> Any:
        sheet, row = self._sheet, self._row

        def read(text: str) -> float | None:
            split = sizes.split(text)
            if split and (found := numbers.amount(split[0], mark=sheet.mark, row=row.number)):
                return float(found.digits.scaleb(split[1]))
            level = sheet.level(row, *roles)
            return level and float(Decimal(repr(level)).scaleb(self._power(roles[0])))

        self._compare(*roles)
        return self._read(read, *roles)

    def _power(self, role: str) -> int:
        """Of ten, by which a bare amount is multiplied."""
        if role not in _NOTIONALS:
            return 0
        if power := sizes.power_in(self._sheet.head(role)):
            return power
        if power := sizes.titled_power(self._sheet.title_words()):
            detail = f"By the title, notionals with no unit were multiplied by {10**power:,}."
            self._sheet.warn("unit_assumed", detail)
        return power

    def _quantity(self) -> Any:
        count, each = self._amount("quantity"), self._amount("multiplier")
        if isinstance(each, str):
            return each
        return count * each if isinstance(count, float) and each is not None else count

    def _compare(self, *roles: str) -> None:
        """Of columns that may each hold one term. The first that is filled is used."""
        sheet = self._sheet
        filled = {role: found for role in roles if (found := sheet.readable(self._row, sheet.column(role)))}
        if len(set(filled.values())) > 1:
            used, other, *_ = (sheet.head(role).strip() for role in filled)
            sheet.differ(f"Where a trade has both {used!r} and {other!r}, {used!r} was used.")

    def _when(self, *roles: str) -> Any:
        if roles == ("start",) and self._cell("start").lower() == "spot":
            return None
        return self._read(lambda _: self._sheet.tenor_or_date(self._row, *roles), *roles)

    def _word(self, meanings: dict[str, str], *roles: str) -> str | None:
        text = self._cell(*roles)
        return meanings.get(_joined(text), text) or None

    def _is_answer(self, role: str) -> bool:
        return isinstance(self._read(lambda _: self._sheet.answer(self._row, role), role), bool)

    def _read(self, read: Callable[[str], Any], *roles: str) -> Any:
        """None for a blank cell, and the text of one that cannot be read, such as `#N/A`."""
        text = self._cell(*roles)
        faulty = [each for role in roles if (each := self._sheet.text(self._row, role)).startswith("#")]
        try:
            if faulty:
                raise UnreadableError(f"{faulty[0]!r:.40} is a spreadsheet's error")
            return read(text) if text else None
        except UnreadableError as error:
            self._doubt(str(error))
            return faulty[0] if faulty else text

    def _cell(self, *roles: str) -> str:
        return self._sheet.cell(self._row, *roles)

    def _doubt(self, cause: str) -> None:
        if sum(notice.code == "trade_unreadable" for notice in self._sheet.notices) < _DOUBTS_SHOWN:
            self._sheet.warn(
                "trade_unreadable", f"The trade in row {self._row.number} will be refused: {cause}."
            )
