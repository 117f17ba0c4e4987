"""A book of dated trades, and its values and risk."""

from typing import Annotated, Any, Literal

from pydantic import Field, WrapValidator

from densiq.base.errors import InputError
from densiq_service.schemas.base import Input, Numbers, Problem, Reply, Schema, kept_if_malformed
from densiq_service.schemas.engine import trades
from densiq_service.schemas.limits import MOST_EXERCISES, MOST_LEGS, MOST_TRADES
from densiq_service.schemas.markets import (
    ABOUT_CALENDARS,
    ABOUT_DAY_COUNTS,
    ABOUT_INDICES,
    Calendars,
    Date,
    MarketOrId,
)

_STANDARD_TERMS = ("index", "side", "notional", "fixed_rate", "end")
_OPTIONAL_TERMS = ("start", "spread")


class BookedTrade(Input):
    id: str | None = Field(None, max_length=200, description="Yours, to be echoed.")


class SwapLeg(Input):
    """Fixed at `rate`, or on `index`. `currency`, `period`, `day_count` and `calendar` default to its own."""

    engine_type = trades.Leg
    not_arguments = ("cms_tenor", "cms_cutoff", "notional_currency")
    side: Literal["pay", "receive"]
    notional: float | Numbers = Field(description="One, or one for each period, past ones too.")
    start: str = Field(description="A date, unadjusted.")
    end: str = Field(description="A date, unadjusted, or a tenor from `start`.")
    currency: str | None = Field(None, description="Such as `EUR`.")
    rate: float | None = Field(None, description="Of a fixed leg.")
    index: str | None = Field(None, description=f"{ABOUT_INDICES} An overnight one is compounded.")
    spread: float = Field(0.0, description="Added to the index, after any compounding.")
    period: str | None = Field(None, description="Such as `6M`.")
    day_count: str | None = Field(None, description=ABOUT_DAY_COUNTS)
    calendar: Calendars | None = Field(None, description=ABOUT_CALENDARS)
    roll: Literal["unadjusted", "following", "modified_following", "preceding", "modified_preceding"] = Field(
        "modified_following", description="How the periods' dates move to business days."
    )
    payment_lag: int = Field(0, description="Business days from a period's end to its coupon.")
    stub: Literal["short_first", "long_first", "short_last", "long_last"] = Field(
        "short_first", description="Where an odd period goes. Dates are counted from the other end."
    )
    end_of_month: bool = Field(
        False, description="If that end is a month's last business day, all dates are."
    )
    exchange_notional: bool = Field(False, description="At the start, as it changes, and at the end.")
    lookback: int = Field(0, description="Each day earns the overnight rate of so many business days before.")
    observation_shift: bool = Field(
        False, description="A rate that is looked back to counts for its own days."
    )
    lockout: int = Field(
        0, description="The last so many business days repeat the overnight rate before them."
    )
    notional_currency: str | None = Field(
        None, description="`notional` is in this currency, and is converted at the FX fixing of each period."
    )
    cms_tenor: str | None = Field(None, description="Pay the index's standard swap rate of this tenor.")
    cms_cutoff: float | None = Field(None, description="The highest strike of the replicating swaptions.")

    def build(self) -> "trades.Leg | trades.CmsLeg | trades.ResettingLeg":
        leg: trades.Leg = super().build()
        if self.cms_tenor is not None:
            return trades.CmsLeg(leg=leg, tenor=self.cms_tenor, cutoff=self.cms_cutoff)
        if self.cms_cutoff is not None:
            raise InputError("cms_cutoff", f"must be left out with no cms_tenor, got {self.cms_cutoff}")
        if self.notional_currency is not None:
            return trades.ResettingLeg(leg=leg, notional_currency=self.notional_currency)
        return leg


class BookedSwap(BookedTrade):
    """A standard swap, from `index`, `side`, `notional`, `fixed_rate` and `end`; or else any `legs`."""

    type: Literal["swap"]
    index: str | None = Field(None, description=ABOUT_INDICES)
    side: Literal["payer", "receiver"] | None = Field(None, description="Of the fixed rate.")
    notional: float | None = Field(None, description="Positive.")
    fixed_rate: float | None = Field(None, description="A decimal.")
    start: str | None = Field(None, description="A date, unadjusted, or a tenor from spot. Left out: spot.")
    end: str | None = Field(None, description="A date, unadjusted, or a tenor from `start`.")
    spread: float | None = Field(None, description="Added to the index.")
    legs: list[SwapLeg] | None = Field(
        None, fail_fast=True, max_length=MOST_LEGS, description="In any currencies."
    )

    def build(self) -> "trades.IndexSwap | trades.LegSwap | trades.CmsSwap | trades.ResettingSwap":
        given = {name: value for name, value in self.arguments().items() if value is not None}
        if self.legs is None:
            for name in _STANDARD_TERMS:
                if name not in given:
                    raise InputError(name, "is required, unless the swap has legs")
            return trades.IndexSwap(**given)
        for name in _STANDARD_TERMS + _OPTIONAL_TERMS:
            if name in given:
                raise InputError(name, f"must be left out of a swap with legs, got {given[name]!r:.60}")
        resetting = [at for at, leg in enumerate(self.legs) if leg.notional_currency is not None]
        if any(leg.cms_tenor is not None for leg in self.legs):
            if resetting:
                raise InputError(f"legs.{resetting[0]}.notional_currency", "must be left out of a CMS swap")
            return trades.CmsSwap(**given)
        return trades.ResettingSwap(**given) if resetting else trades.LegSwap(**given)


class CurrencyAmount(Input):
    engine_type = trades.Money
    currency: str = Field(description="Such as `EUR`.")
    amount: float = Field(description="Positive.")


class BookedFxForward(BookedTrade):
    """An exchange of two currencies."""

    engine_type = trades.FxForward
    type: Literal["fx_forward"]
    date: str = Field(description="Of both payments. It is not adjusted.")
    buy: CurrencyAmount
    sell: CurrencyAmount


class _Position(BookedTrade):
    position: Literal["long", "short"] = "long"


class BookedSwaption(_Position):
    """The right to enter those periods of a standard swap that start on or after exercise."""

    engine_type = trades.DatedSwaption
    type: Literal["swaption"]
    index: str = Field(description=ABOUT_INDICES)
    side: Literal["payer", "receiver"] = Field(description="Of the fixed rate, for the option's holder.")
    notional: float = Field(description="Positive.")
    fixed_rate: float = Field(description="A decimal.")
    start: str | None = Field(
        None, description="A date, unadjusted, or a tenor from spot. Left out: the spot lag after exercise."
    )
    end: str = Field(description="A date, unadjusted, or a tenor from `start`.")
    spread: float = Field(0.0, description="Added to the index.")
    exercise_dates: list[str] = Field(
        fail_fast=True, max_length=MOST_EXERCISES, description="Increasing. With several, it is a Bermudan."
    )
    settlement: Literal["physical", "cash", "par_yield"] = Field(
        "physical", description="`cash` pays the swap's value, and `par_yield` its value at a flat yield."
    )
    mean_reversion: float = Field(
        0.03, description="Of the Gaussian model in which a Bermudan's value is found."
    )


class BookedCapFloor(_Position):
    """An option on each period: an Ibor index's own, or three months of a compounded overnight one."""

    engine_type = trades.CapFloor
    not_arguments = ()
    type: Literal["cap", "floor"]
    index: str = Field(description=ABOUT_INDICES)
    notional: float = Field(description="Positive.")
    strike: float = Field(description="A decimal.")
    start: str | None = Field(None, description="A date, unadjusted, or a tenor from spot. Left out: spot.")
    end: str = Field(description="A date, unadjusted, or a tenor from `start`.")


class BookedFxOption(_Position):
    """The right to exchange two currencies."""

    engine_type = trades.DatedFxOption
    type: Literal["fx_option"]
    date: str = Field(description="The expiry. The exchange is the pair's spot lag later.")
    buy: CurrencyAmount
    sell: CurrencyAmount


class _OnEquity(_Position):
    equity: str = Field(description="A name in the market's `equities`.")
    quantity: float = Field(description="The number of shares.")
    strike: float = Field(description="For one share.")
    date: str = Field(description="Of expiry and settlement.")


class BookedEquityForward(_OnEquity):
    """The long side buys the shares."""

    engine_type = trades.EquityForward
    type: Literal["equity_forward"]


class BookedEquityOption(_OnEquity):
    """A European option."""

    engine_type = trades.EquityOption
    type: Literal["equity_option"]
    option_type: Literal["call", "put"]


AnyBookedTrade = Annotated[
    BookedSwap
    | BookedFxForward
    | BookedSwaption
    | BookedCapFloor
    | BookedFxOption
    | BookedEquityForward
    | BookedEquityOption,
    Field(discriminator="type"),
]


class PortfolioRequest(Input):
    """Trades, and the market on which to value them."""

    market: MarketOrId
    trades: list[Annotated[AnyBookedTrade, WrapValidator(kept_if_malformed)]] = Field(
        min_length=1,
        max_length=MOST_TRADES,
        description="A bad one is reported in its place, and the rest are valued.",
    )
    currency: str | None = Field(
        None, description="Of all values. Left out: the trades' own, if they share one."
    )
    risk: bool = Field(False, description="Report the risk to each of the market's quotes.")
    cash_flows: bool = Field(False, description="List the payments of each swap and FX forward.")


class ListedFlow(Schema):
    """A payment after the valuation date. One of principal has no period, notional or rate."""

    leg: int = Field(description="From 0. A standard swap's fixed leg comes first, as does what is bought.")
    date: Date = Field(description="Of payment.")
    currency: str = Field(description="Of `amount` and `notional`.")
    amount: float = Field(description="Negative if paid.")
    discount_factor: float = Field(description="In `currency`.")
    value: float = Field(description="Today, in the portfolio's currency.")
    start: Date | None = Field(description="Of accrual.")
    end: Date | None = Field(description="Of accrual.")
    accrual: float | None = Field(description="In years, by the leg's day count.")
    notional: float | None = Field(description="Over this period.")
    rate: float | None = Field(description="With any spread.")
    projected: bool = Field(description="The amount is not yet fixed.")


class TradeOutcome(Reply):
    """Either `value` or `problem` is `null`."""

    id: str | None = Field(description="As sent.")
    value: float | None = Field(description="In the portfolio's currency.")
    problem: Problem | None = Field(description="Why this trade was refused.")
    par_rate: float | None = Field(
        description="The rate of a swap's one fixed leg at which it is worth nothing."
    )
    par_spread: float | None = Field(description="The same for the first leg's spread, if no leg is fixed.")
    error: float | None = Field(description="An estimate of the error of an option's value.")
    details: dict[str, Any] | None = Field(description="An option's `vol`, and the `forward` if it has one.")
    cash_flows: list[ListedFlow] | None = Field(description="By date, if asked for.")


class PortfolioRisk(Schema):
    """First-order changes in value, with every other quote held."""

    curves: dict[str, list[float]] = Field(
        description="For a basis point on each quote, in the order sent: on a future's rate, 0.0001 on an FX "
        "forward, or on the zero rate of a given discount factor."
    )
    fx: dict[str, float] = Field(description="For a rise of 1% in each spot.")
    equities: dict[str, float] = Field(description="For a rise of 1% in each spot.")
    vegas: dict[str, dict[str, list[float]]] = Field(
        description="By the market's part and name, for a basis point of normal vol or a percentage point of "
        "Black's on each smile, in the order sent: a cube's `smiles` and then its `atm`, or the rows of caps."
    )


class PartialTotal(Schema):
    """Of the trades that could be valued."""

    value: float = Field(description="Their sum.")
    risk: PortfolioRisk | None = Field(description="If asked for.")


class PortfolioReply(Reply):
    currency: str | None = Field(description="Of all values. `null` if none was given and no trade has one.")
    value: float | None = Field(description="`null` unless every trade was valued.")
    risk: PortfolioRisk | None = Field(description="If asked for, and every trade was valued.")
    partial: PartialTotal | None = Field(description="Only if some trades were refused.")
    trades: list[TradeOutcome] = Field(description="In the order sent.")
