"""FX spots, their settlement days, and the way from one currency to another."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

from densiq.base import checks
from densiq.base.errors import InputError
from densiq.market.calendars import LONGEST_LAG, Calendar, CalendarNames, calendar_names, calendar_of
from densiq.market.curves import Gradient
from densiq.market.indices import RateIndex
from densiq.market.plausible import check_currency
from densiq.market.vol_quotes import FxSmile, keep_list

_CALENDARS = {
    "AUD": "AU",
    "CAD": "CA",
    "CHF": "CH",
    "CZK": "CZ",
    "DKK": "DK",
    "EUR": "TARGET",
    "GBP": "UK",
    "HUF": "HU",
    "JPY": "JP",
    "MXN": "MX",
    "NOK": "NO",
    "NZD": "NZ",
    "PLN": "PL",
    "SEK": "SE",
    "USD": "US-FED",
    "ZAR": "ZA",
}
_NEXT_DAY_AGAINST_USD = frozenset(("CAD", "PHP", "RUB", "TRY"))
_WIDEST_SPOT = 1e9


@dataclass(frozen=True, kw_only=True)
class FxPair:
    """`spot` is the price of a pair's first currency in its second, for delivery `spot_days` ahead.

    `spot_days`, `calendar`, and the `delta` and `premium_adjusted` of its `vols` default to the pair's own.
    """

    spot: float
    spot_days: int | None = None
    calendar: CalendarNames | None = None
    vols: Sequence[FxSmile] = ()
    delta: Literal["spot", "forward"] | None = None
    premium_adjusted: bool | None = None
    butterfly: Literal["broker", "smile"] = "broker"
    tolerance: float | None = 0.0

    def __post_init__(self) -> None:
        keep_list(self, "vols", FxSmile)
        checks.one_of("delta", self.delta, ("spot", "forward", None))
        checks.one_of("butterfly", self.butterfly, ("broker", "smile"))
        checks.between("tolerance", self.tolerance or 0.0, 0, 1)
        checks.between("spot", self.spot, 1 / _WIDEST_SPOT, _WIDEST_SPOT)
        if self.spot_days is not None:
            checks.whole("spot_days", self.spot_days, 0, LONGEST_LAG)
        if self.calendar is not None:
            calendar_names("calendar", self.calendar)


class FxSettlement(NamedTuple):
    """Days are counted on each of `counted`, and the latest is rolled to a business day of `calendar`."""

    days: int
    counted: tuple[Calendar, ...]
    calendar: Calendar

    def spot(self, day: int) -> int:
        """When a spot deal of `day` settles."""
        if not self.days:
            return day
        return self.calendar.advance(max(each.advance(day, self.days) for each in self.counted), 0)

    def dealt(self, delivery: int) -> int:
        """The last day on which a spot deal settles by `delivery`, and that all of `counted` are open."""
        day = delivery
        while self.spot(day) > delivery or not all(each.is_open(day) for each in self.counted):
            day -= 1
        return day


class FxRate(NamedTuple):
    """A rate for exchange on the valuation date, and the gradient of its logarithm."""

    rate: float
    log_gradient: Gradient


def currencies_of(field: str, pair: str) -> tuple[str, str]:
    if not isinstance(pair, str) or len(pair) != 6 or pair[:3] == pair[3:]:
        raise InputError(field, f"must be two different currencies, such as EURUSD, got {pair!r:.60}")
    check_currency(field, pair[:3])
    check_currency(field, pair[3:])
    return pair[:3], pair[3:]


def settlement(pair: str, quote: FxPair, indices: Mapping[str, RateIndex]) -> FxSettlement:
    """No pair settles on a dollar holiday, but one on the way to the spot date counts as a day."""
    others = {pair[:3], pair[3:]} - {"USD"}
    days = quote.spot_days
    if days is None:
        days = 1 if len(others) == 1 and others <= _NEXT_DAY_AGAINST_USD else 2
    if quote.calendar is not None:
        calendar = calendar_of(*calendar_names("calendar", quote.calendar))
        return FxSettlement(days, (calendar,), calendar)
    known = {index.currency: index.fixed_leg.calendar for index in indices.values()}
    known |= {currency: (name,) for currency, name in _CALENDARS.items()}
    if days and (unknown := sorted(others - known.keys())):
        raise InputError(
            f"fx.{pair}.calendar", f"is required, since the holidays of {unknown[0]} are not known"
        )
    own = [known.get(currency, ("WEEKENDS",)) for currency in others]
    joint = sorted({name for names in (*own, known["USD"]) for name in names})
    return FxSettlement(days, tuple(calendar_of(*names) for names in own), calendar_of(*joint))


def route(pairs: Mapping[str, FxPair], source: str, target: str) -> list[tuple[str, int]] | None:
    """The fewest quoted pairs whose product, each to the power 1 or -1, prices `source` in `target`."""
    routes: dict[str, list[tuple[str, int]]] = {source: []}
    reached = [source]
    for currency in reached:
        for pair in sorted(pairs):
            for here, there, power in ((pair[:3], pair[3:], 1), (pair[3:], pair[:3], -1)):
                if here == currency and there not in routes:
                    routes[there] = [*routes[here], (pair, power)]
                    reached.append(there)
    return routes.get(target)
