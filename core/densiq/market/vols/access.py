"""What every kind of vol quotes shares: it is built once for a market."""

from collections.abc import Callable
from typing import TypeVar

from densiq.base.errors import InputError, within
from densiq.market.market import Market

Built = TypeVar("Built")


def built(market: Market, part: str, name: str, field: str, build: Callable[[], Built]) -> Built:
    """The vols of `market.<part>[name]`. A refusal names `field`, as what needs them."""
    if name not in getattr(market, part):
        raise InputError(field, f"needs the vols of {name}, which market.{part} lacks")
    try:
        with within(part, name):
            return market.solved(("vols", part, name), build)
    except InputError as error:
        raise InputError(field, f"needs the vols of {name}, but market.{error}") from None
