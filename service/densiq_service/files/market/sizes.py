"""Notionals in thousands or millions, as a cell, a header or a title may say."""

import re

from densiq.market.indices import INDICES
from densiq_service.files.tables import headers

_SPELLINGS = {3: "k thousand thousands 000 000s", 6: "m mm mn mio million millions", 9: "bn billion billions"}
_POWERS = {word: power for power, words in _SPELLINGS.items() for word in words.split()}
_CURRENCIES = {index.currency.lower() for index in INDICES.values()}
_SUFFIXED = re.compile(r"(.*\d) ?(k|m|mm|mn|mio|bn)", re.IGNORECASE)
# A lone letter in a title may mean anything, so it must follow a currency.
_TITLED = re.compile(rf"\b(?:in(?= \w{{3}})|{'|'.join(sorted(_CURRENCIES))}) ({'|'.join(_POWERS)})\b")


def split(text: str) -> tuple[str, int] | None:
    """The digits and the power of ten in `2.5m`."""
    found = _SUFFIXED.fullmatch(text)
    return (found[1], _POWERS[found[2].lower()]) if found else None


def is_qualifier(word: str) -> bool:
    """Of a header such as `Notional (EUR m)`."""
    return word in _POWERS or word in _CURRENCIES


def power_in(head: str) -> int:
    return next((_POWERS[word] for word in headers.words(head) if word in _POWERS), 0)


def currency_in(head: str) -> str:
    return next((word.upper() for word in headers.words(head) if word in _CURRENCIES), "")


def titled_power(words: list[str]) -> int:
    found = _TITLED.search(" ".join(words))
    return _POWERS[found[1]] if found else 0
