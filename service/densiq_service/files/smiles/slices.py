"""One smile's quotes, with what its rows and the options state about it."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from densiq_service.files.spellings import contracts
from densiq_service.files.spellings.contracts import Contract
from densiq_service.files.tables.table import Table


class Band(NamedTuple):
    bid: float
    ask: float


class Point(NamedTuple):
    """A usable quote. A `strike` of None is at the money. `vol` is the one that the file states."""

    row: int
    strike: float | None
    side: str | None
    mid: float
    band: Band | None
    weight: float | None
    vol: float | None

    @property
    def half_spread(self) -> float:
        return 0.0 if self.band is None else (self.band.ask - self.band.bid) / 2


@dataclass(slots=True, kw_only=True, eq=False)
class Slice:
    """One smile's points, and what its rows state of its forward, discount factor and shift."""

    name: str
    labels: tuple[str, ...]
    contract: Contract
    expiry: float
    points: dict[tuple[float | None, str | None], Point] = field(default_factory=dict)
    stated: dict[str, float] = field(default_factory=dict)
    styles: set[str] = field(default_factory=set)
    is_american: bool = False
    in_coins: bool = False
    # Its prices are in coins, and there is no forward to convert them.
    lacks_unit: bool = False

    @property
    def is_coin(self) -> bool:
        return self.contract.market == "coins" or self.contract.root in contracts.COINS

    def given_forward(self, table: Table) -> float | None:
        name, named = self.name.casefold(), table.options.forwards or {}
        return next((each for key, each in named.items() if key.casefold() == name), table.options.forward)

    def spot(self, table: Table) -> float | None:
        given = table.options.spot
        stated = self.stated.get("spot") or self.stated.get("underlying") or table.titled_spot
        if given and stated and given != stated:
            table.overridden("spot", f"spot, {stated:g}")
        return given or stated

    def given_discount(self, table: Table) -> float | None:
        """By the options, or else the file's own column."""
        rate = table.options.rate
        by_rate = None if rate is None else math.exp(-rate * self.expiry)
        return table.options.discount_factor or by_rate or self.stated.get("discount")

    def rate_discount(self) -> float | None:
        return math.exp(-self.stated["rate"] * self.expiry) if "rate" in self.stated else None
