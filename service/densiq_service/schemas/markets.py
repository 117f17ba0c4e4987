"""A dated market, and what is solved from it."""

from collections.abc import Iterable
from typing import Annotated, Any, Literal

from pydantic import Field

from densiq_service.schemas.base import Input, Numbers, Problem, Reply, Schema
from densiq_service.schemas.engine import CALENDARS, DAY_COUNTS, INDICES, MOST_CURVE_QUOTES, market
from densiq_service.schemas.limits import MOST_CURVES, MOST_NAMES, MOST_NUMBERS, MOST_TABLE_SIDE
from densiq_service.schemas.market_vols import (
    MarketCaps,
    MarketCredit,
    MarketEquity,
    MarketFxSmile,
    MarketSwaptions,
    WithVols,
)


def _listed(names: Iterable[str]) -> str:
    return ", ".join(f"`{name}`" for name in names)


Date = Annotated[str, Field(json_schema_extra={"format": "date"})]
Name = Annotated[str, Field(min_length=1, max_length=100)]
Calendars = str | Annotated[list[str], Field(fail_fast=True, max_length=len(CALENDARS))]
ABOUT_CALENDARS = f"One, or a list whose holidays are joined, of {_listed(CALENDARS)}."
ABOUT_DAY_COUNTS = f"One of {_listed(DAY_COUNTS)}."
ABOUT_INDICES = f"One of {_listed(INDICES)}, or of the market's `indices`."


class _OnIndex(Input):
    index: str | None = Field(None, description="Whose conventions apply. Left out: the curve's name.")


class DepositQuote(_OnIndex):
    """Simple interest from spot."""

    engine_type = market.Deposit
    type: Literal["deposit"]
    tenor: str = Field(
        description="Such as `6M`. `ON` or `1D`, `TN` and `SN` run a day from today, tomorrow and spot."
    )
    rate: float = Field(description="In the index's day count.")


class FraQuote(_OnIndex):
    """A forward rate agreement."""

    engine_type = market.Fra
    type: Literal["fra"]
    start: str = Field(description="A date, or a tenor from spot.")
    end: str | None = Field(None, description="The same. Left out: the index's tenor after `start`.")
    rate: float = Field(description="In the index's day count.")


class FutureQuote(_OnIndex):
    """An Ibor future, or one on a compounded overnight rate, whose period may have begun."""

    engine_type = market.Future
    type: Literal["future"]
    start: str = Field(description="The date on which the rate's period starts.")
    end: str | None = Field(None, description="Left out: the index's tenor later, or else a quarter.")
    price: float = Field(description="Such as 97.5.")
    convexity: float = Field(0.0, description="The futures rate less the forward rate, as a decimal.")


class SwapQuote(_OnIndex):
    """The index's standard swap, from spot."""

    engine_type = market.ParSwap
    type: Literal["swap"]
    tenor: str = Field(description="Such as `10Y`.")
    rate: float = Field(description="The par rate.")


class BasisSwapQuote(Input):
    """Two floating legs from spot. Across currencies, constant notionals are exchanged."""

    engine_type = market.BasisSwap
    type: Literal["basis_swap"]
    tenor: str = Field(description="Such as `10Y`.")
    spread: float = Field(description="Added to `index`.")
    index: str = Field(description=ABOUT_INDICES)
    other_index: str = Field(description="Paid flat.")


class FxForwardQuote(Input):
    """An FX forward, by `rate` or by `points`. It fixes the curve that discounts one of its currencies."""

    engine_type = market.FxOutright
    type: Literal["fx_forward"]
    pair: str = Field(description="Such as `EURUSD`. Its spot must be in `fx`.")
    tenor: str = Field(description="A tenor from the spot date, a date, or `ON`, `TN` or `SN`.")
    rate: float | None = Field(None, description="The outright rate.")
    points: float | None = Field(None, description="The rate less the spot: 0.0045, not 45 pips.")


CurveQuote = Annotated[
    DepositQuote | FraQuote | FutureQuote | SwapQuote | BasisSwapQuote | FxForwardQuote,
    Field(discriminator="type"),
]


class MarketCurve(Input):
    """Either `quotes`, or `dates` with `discount_factors`."""

    engine_type = market.CurveInput
    quotes: list[CurveQuote] = Field(
        [], fail_fast=True, max_length=MOST_CURVE_QUOTES, description="In any order. Each is repriced."
    )
    dates: list[str] = Field([], fail_fast=True, max_length=MOST_NUMBERS, description="Increasing.")
    discount_factors: Numbers = Field([], description="One for each date.")
    discounted_on: str | None = Field(
        None,
        description="The curve that discounts the quoted swaps in one currency. Left out: the currency's.",
    )
    interpolation: Literal["log_linear", "log_cubic"] = Field(
        "log_linear", description="Of discount factors. `log_cubic`, a natural spline, has smooth forwards."
    )


class MarketIndex(Input):
    """A rate index, and its standard swap."""

    engine_type = market.RateIndex
    currency: str = Field(description="Such as `NOK`.")
    calendar: Calendars = Field(description=ABOUT_CALENDARS)
    day_count: str = Field("ACT/360", description=ABOUT_DAY_COUNTS)
    tenor: str | None = Field(None, description="Of an Ibor index. Left out: an overnight index.")
    spot_lag: int = Field(
        2, description="Business days to a swap's start, and from an Ibor fixing to its period."
    )
    payment_lag: int = Field(0, description="Business days by which the swap pays late.")
    fixed_period: str = Field("1Y", description="Of the swap's fixed leg, and of an overnight leg.")
    fixed_day_count: str | None = Field(None, description="Left out: `day_count`.")


class MarketPair(WithVols):
    """A currency pair."""

    engine_type = market.FxPair
    spot: float = Field(description="The price of the first currency in the second.")
    spot_days: int | None = Field(None, description="Business days to delivery. Left out: the pair's own.")
    calendar: Calendars | None = Field(None, description="Left out: those of both currencies and the dollar.")
    vols: list[MarketFxSmile] = Field(
        [], fail_fast=True, max_length=MOST_TABLE_SIDE, description="One smile for each expiry."
    )
    delta: Literal["spot", "forward"] | None = Field(
        None, description="Left out: `spot` up to a year between G10 currencies, and otherwise `forward`."
    )
    premium_adjusted: bool | None = Field(
        None, description="Left out: whether the pair's premium is paid in its first currency."
    )
    butterfly: Literal["broker", "smile"] = Field(
        "broker", description="Over `atm`: the one vol that prices a strangle, or the wings' mean vol."
    )


class MarketRequest(Input):
    """One day's quotes."""

    engine_type = market.Market
    valuation_date: str = Field(description="Such as `2026-03-18`.")
    curves: dict[Name, MarketCurve] = Field(
        {}, max_length=MOST_CURVES, description="By name. One that is named after an index projects it."
    )
    discounting: dict[Name, str] = Field(
        {}, max_length=MOST_CURVES, description="A curve for each currency. Left out: its overnight index's."
    )
    fixings: dict[Name, Annotated[dict[Name, float], Field(max_length=MOST_NUMBERS)]] = Field(
        {},
        max_length=MOST_CURVES,
        description="By index or pair, and date. Today's is projected if left out.",
    )
    indices: dict[Name, MarketIndex] = Field(
        {}, max_length=MOST_CURVES, description=f"By name, beside {_listed(INDICES)}."
    )
    fx: dict[Name, MarketPair] = Field(
        {}, max_length=MOST_CURVES, description="By pair, such as `EURUSD`, in either order."
    )
    swaptions: dict[Name, MarketSwaptions] = Field({}, max_length=MOST_CURVES, description="By index.")
    caps: dict[Name, MarketCaps] = Field({}, max_length=MOST_CURVES, description="By index.")
    equities: dict[Name, MarketEquity] = Field({}, max_length=MOST_NAMES, description="By name.")
    credit: dict[Name, MarketCredit] = Field({}, max_length=MOST_NAMES, description="By name.")


MarketOrId = Annotated[MarketRequest | str, Field(description="A market, or the id of a stored one.")]


class SolvedCurve(Schema):
    dates: list[Date] = Field(description="The pillars, increasing.")
    discount_factors: list[float] = Field(description="One for each date.")
    zero_rates: list[float] = Field(description="Continuously compounded, Actual/365 Fixed.")
    repricing_error: float | None = Field(description="The most by which a quote is missed, in its own unit.")


class SolvedPair(Schema):
    spot: float = Field(description="As sent.")
    spot_date: Date = Field(description="When a spot deal settles.")


class SolvedMarketSmile(Schema):
    """Either `problem` is `null`, or all the rest are."""

    expiry: float | None = Field(description="In years.")
    forward: float | None = Field(description="From the curves.")
    atm_vol: float | None = Field(description="At the forward, of the kind that is quoted.")
    strikes: list[float] | None = Field(description="Those that the quotes stand for.")
    vols: list[float] | None = Field(description="The quoted or stripped vol of each strike.")
    problem: Problem | None = Field(description="Why the smile cannot be used.")


class SolvedCredit(Schema):
    """Either `problem` is `null`, or all the rest are."""

    dates: list[Date] | None = Field(description="The contracts' maturities, increasing. Empty if flat.")
    survival: list[float] | None = Field(description="The probability of surviving to each date.")
    hazard_rates: list[float] | None = Field(description="Each holds up to its date, and the last for ever.")
    problem: Problem | None = Field(description="Why the name's quotes cannot be used.")


class MarketReply(Reply):
    id: str = Field(description="A hash of the market's content. Any request's `market` may be this.")
    valuation_date: Date = Field(description="As sent.")
    curves: dict[str, SolvedCurve] = Field(description="By name.")
    fx: dict[str, SolvedPair] = Field(description="By pair.")
    smiles: dict[str, SolvedMarketSmile] = Field(description="By place, as in `fx.EURUSD.9M`.")
    credit: dict[str, SolvedCredit] = Field(description="By name.")


class ListedMarket(Schema):
    id: str = Field(description="A hash of the market's content.")
    valuation_date: Date = Field(description="Of the market.")
    stored_at: str = Field(description="When it was first stored, in UTC.")
    format_version: int = Field(description="Of its content.")
    size: int = Field(description="Of its content, in bytes.")


class StoredMarket(MarketReply, ListedMarket):
    market: dict[str, Any] = Field(description="As sent, with its keys sorted and its defaults left out.")


class MarketList(Reply):
    markets: list[ListedMarket] = Field(description="Newest first.")
    next: str | None = Field(description="The `after` of the next page. `null` on the last.")


class DeletedMarket(Reply):
    id: str = Field(description="As sent.")
