"""The options and the reply of /v1/imports."""

from typing import Annotated, Any, Literal

from pydantic import Field

from densiq_service.files.spellings.numbers import LARGEST
from densiq_service.schemas.base import Input, Reply, Schema
from densiq_service.schemas.smiles import Quotes, Sabr

Level = Annotated[float, Field(ge=-LARGEST, le=LARGEST)]
Unit = Literal["decimal", "percent", "bp"]


class ImportOptions(Input):
    """What a file lacks or leaves ambiguous. A refusal names the option that it needs."""

    valuation_date: str | None = Field(None, description="The day of the quotes, as 2026-01-30.")
    valuation_time: str | None = Field(None, description="The time of the quotes, as 10:30 or 10:30 ET.")
    expiry_time: str | None = Field(None, description="The time of day at which options expire, as 16:00 ET.")
    time_zone: str | None = Field(None, description="Of times that carry none, as UTC or Europe/Berlin.")
    expiry: float | str | None = Field(None, description="For rows without one: years, 6M or a date.")
    forward: Level | None = Field(None, description="The forward of every smile.")
    forwards: dict[str, Level] | None = Field(None, description="Forwards by the name of the smile.")
    spot: float | None = Field(None, gt=0, le=LARGEST, description="The underlying's price today.")
    rate: float | None = Field(None, ge=-0.5, le=1, description="The interest rate, compounded continuously.")
    dividend_yield: float | None = Field(
        None, ge=-0.5, le=1, description="With `spot` and `rate`, fixes forwards."
    )
    discount_factor: float | None = Field(
        None, ge=1 / LARGEST, le=LARGEST, description="The discount factor of every smile."
    )
    shift: float | None = Field(None, description="The shift of every smile.")
    beta: float | None = Field(
        None,
        ge=0,
        le=1,
        description="SABR's. Left out: the usual 0.5 for rates and normal vols, otherwise 1.",
    )
    quote_type: Literal["normal_vol", "black_vol", "price"] | None = Field(
        None, description="What the quotes are, or which to use if there are several kinds."
    )
    strike_type: Literal["absolute", "offset", "ratio"] | None = Field(
        None, description="Strikes as they are, less the forward, or over the forward."
    )
    vol_form: Literal["outright", "spread_to_atm"] | None = Field(
        None, description="Vols as they are, or less the one at the money."
    )
    option_type: Literal["call", "put"] | None = Field(None, description="Of prices that carry none.")
    exercise_style: Literal["european", "american"] | None = Field(
        None, description="American prices are turned into European ones."
    )
    content: Literal["smiles", "spreads", "market", "trades"] | None = Field(
        None,
        description="`market` reads a market's tables and any book, and `trades` a book alone. The others "
        "say what a table holds that looks like flat cap vols or upfront CDS quotes.",
    )
    tolerance: float | None = Field(
        None, ge=0, le=1, description="The share of its vol by which a mid may be missed."
    )
    match_atm: bool | None = Field(None, description="Makes each model match the quote at the money.")
    price_unit: Literal["currency", "underlying"] | None = Field(
        None, description="Prices in the strikes' currency, or in units of the underlying, such as coins."
    )
    price_scale: float | None = Field(
        None, ge=1 / LARGEST, le=LARGEST, description="Multiplies prices: 0.01 for cents, or for lots of 100."
    )
    time_unit: Literal["hours", "days", "business_days", "weeks", "months", "years"] | None = Field(
        None, description="Of times that carry no unit."
    )
    vol_unit: Unit | None = Field(None, description="Of vols that carry no unit.")
    strike_unit: Unit | None = Field(None, description="Of the file's strikes that carry no unit.")
    forward_unit: Unit | None = Field(None, description="Of the file's forwards and shifts that carry none.")
    spread_unit: Unit | None = Field(None, description="Of CDS spreads that carry no unit.")
    rate_unit: Unit | None = Field(None, description="Of interest rates and yields that carry no unit.")
    index: str | None = Field(None, description="The curve or index of a table that names none.")
    instrument: Literal["swap", "deposit"] | None = Field(None, description="Of curve quotes with no type.")
    name: str | None = Field(None, description="The equity, pair or credit of a table that names none.")
    currency: str | None = Field(None, description="Of equities and CDS that have none.")
    recovery: float | None = Field(None, ge=0, lt=1, description="Of credits that have none.")
    decimal: Literal["point", "comma"] | None = Field(None, description="The decimal mark.")
    date_order: Literal["dmy", "mdy", "ymd"] | None = Field(None, description="Of dates such as 01/02/26.")
    encoding: str | None = Field(None, description="Of text that is not Unicode, such as cp1250.")
    sheet: str | None = Field(None, description="The one worksheet to read; otherwise all are.")


class ImportedSmile(Schema):
    """An entry for the `smiles` of /v1/surfaces."""

    name: str = Field(description="Its labels, expiry and tenor, such as `EUR 5Yx10Y`.")
    forward: float = Field(description="From the options, the file, put-call parity or the spot.")
    expiry: float = Field(description="In years. Dates are counted Actual/365.")
    discount_factor: float = Field(description="From the options, the file or put-call parity; otherwise 1.")
    shift: float | None = Field(None, description="Present if the options or the file give one.")
    model: Sabr | None = Field(None, description="Present if its beta is not left to the default.")
    quotes: Quotes


class ImportedCds(Schema):
    """`tenors` and `spreads` make a party's `cds` in /v1/cva."""

    name: str = Field(description="Its labels, such as `ACME SNRFOR USD`.")
    tenors: list[float] = Field(description="In years, increasing.")
    spreads: list[float] = Field(description="Decimals a year.")
    recovery: float | None = Field(None, description="Present if the file or the options give one.")


class SkippedRow(Schema):
    row: int = Field(description="The line of a text file or the row of a worksheet, from 1.")
    detail: str = Field(description="What was left out, and why.")


class ImportReply(Reply):
    smiles: list[ImportedSmile]
    cds: list[ImportedCds]
    market: dict[str, Any] | None = Field(
        None, description="For /v1/markets, if a market's tables were read."
    )
    trades: list[dict[str, Any]] = Field([], description="For /v1/portfolios, if a book was read.")
    skipped: list[SkippedRow] = Field(description="Every row or quote that was left out.")
