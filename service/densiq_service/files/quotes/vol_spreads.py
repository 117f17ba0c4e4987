"""Vols quoted as spreads over the one at the money."""

import re
from collections.abc import Sequence
from dataclasses import replace
from statistics import median

from densiq.base.errors import InputError
from densiq_service.files.quotes.reading import Quote
from densiq_service.files.spellings import numbers
from densiq_service.files.spellings.numbers import Amount
from densiq_service.files.tables import headers
from densiq_service.files.tables.table import Table

# No smile falls to this share of its at-the-money vol at the next strike, and few spreads reach it.
_SPREAD_BELOW = 0.4
# Nor does one fall to this share on both sides, or stay within the next of it if a title speaks of spreads.
_PEAKED_BELOW, _LEVEL_WITHIN = 0.7, 0.15
_TITLED = re.compile(r"\bvol\w* (?:as )?(?:spreads?|diff\w*) (?:to|over|vs|from) (?:the )?atm")


def outright(table: Table, quotes: Sequence[Quote]) -> list[Quote]:
    """The quotes, with the at-the-money vol added if they are spreads to it."""
    smiles: dict[object, list[Quote]] = {}
    for quote in quotes:
        smiles.setdefault((quote.labels, quote.term, quote.expiry), []).append(quote)
    levels = {key: _at_the_money(table, smile) for key, smile in smiles.items()}
    titled = _TITLED.search(" ".join([*table.title_words(), *headers.words(table.sheet)])) is not None
    votes = [
        vote
        for key, smile in smiles.items()
        if (vote := _are_spreads(smile, levels[key], titled)) is not None
    ]
    seen = 2 * sum(votes) > len(votes)
    given = table.options.vol_form
    if given == "outright" and seen:
        table.overridden("vol_form", "quotes that look like spreads to the money")
    if given == "outright" or not (seen or given):
        return list(quotes)
    if not any(levels.values()):
        rule = "holds vols as spreads to the money, but no at-the-money vol: add a column `ATM vol`"
        raise InputError("file", f"{rule}, or set options.vol_form to outright")
    if not given:
        detail = "The vols were read as spreads, and added to the one at the money."
        table.warn("spreads_to_atm", f"{detail} If they are not, set options.vol_form.")
    found = []
    for key, smile in smiles.items():
        if level := levels[key]:
            found += [_raised(quote, level) for quote in smile]
        else:
            table.skipped += [(quote.row.number, "no at-the-money vol for the spreads") for quote in smile]
    return found


def _is_central(quote: Quote) -> bool:
    strike = quote.strike
    return strike is None or strike.digits == 0 or (strike.unit == "percent" and strike.digits == 100)


def _at_the_money(table: Table, smile: Sequence[Quote]) -> Amount | None:
    found = [quote.mid for quote in smile if quote.strike is None]
    found.append(table.readable(smile[0].row, table.column("atm_vol")))
    found += [quote.mid for quote in smile if _is_central(quote)]
    return next((each for each in found if each and each.digits > 0), None)


def _are_spreads(smile: Sequence[Quote], level: Amount | None, titled: bool) -> bool | None:
    """None where the smile does not show it."""
    wings = [quote.mid for quote in smile if quote.mid and not _is_central(quote)]
    if len(wings) < 2:
        return None
    if level is None:
        is_zero = any(quote.mid and not quote.mid.digits for quote in smile if _is_central(quote))
        return is_zero or 4 * sum(each.digits < 0 for each in wings) > len(wings)
    # Blanks are often written as zeros, so only the others count.
    shares = {
        quote.strike.digits: float(_in_unit_of(level, quote.mid).digits / level.digits)
        for quote in smile
        if quote.strike and quote.mid and quote.mid.digits and not _is_central(quote)
    }
    if not shares:
        return None
    lowest = median(sorted(shares.values())[:3])
    sides = ([share for step, share in shares.items() if sign * step > 0] for sign in (-1, 1))
    is_peaked = all(side and min(side) < _PEAKED_BELOW for side in sides)
    is_level = abs(shares[min(shares, key=abs)] - 1) < _LEVEL_WITHIN
    return lowest < _SPREAD_BELOW or is_peaked or (titled and not is_level)


def _in_unit_of(level: Amount, spread: Amount) -> Amount:
    if not spread.unit or not level.unit:
        return Amount(spread.digits, level.unit or spread.unit)
    shift = numbers.EXPONENTS[spread.unit] - numbers.EXPONENTS[level.unit]
    return Amount(spread.digits.scaleb(shift), level.unit)


def _raised(quote: Quote, level: Amount) -> Quote:
    if _is_central(quote) and quote.mid == level:
        return quote

    def added(spread: Amount | None) -> Amount | None:
        if spread is None:
            return None
        digits, unit = _in_unit_of(level, spread)
        return Amount(level.digits + digits, unit)

    return replace(quote, mid=added(quote.mid), bid=added(quote.bid), ask=added(quote.ask))
