"""The request and the reply of /v1/cva."""

from typing import Literal

from pydantic import Field

from densiq import credit
from densiq_service.schemas.base import Input, Numbers, Reply, Schema
from densiq_service.schemas.smile_replies import ModelReply
from densiq_service.schemas.smiles import Approach, Dynamics, Method, Projection


class Swap(Input):
    """An interest-rate swap whose legs pay on the same dates."""

    engine_type = credit.Swap

    type: Literal["swap"]
    side: Literal["payer", "receiver"] = Field(description="A payer pays the fixed rate.")
    notional: float = Field(description="Positive. Results are in its currency.")
    fixed_rate: float = Field(description="A decimal: 0.04, not 4.")
    start: float = Field(description="The first reset, in years; 0 or later.")
    end: float = Field(description="The last payment, in years.")
    period: float = Field(description="Years between payments. It must divide `end - start`.")


class DiscountCurve(Input):
    """Log-linear between pillars. It gives both discount factors and forward rates."""

    engine_type = credit.DiscountCurve

    times: Numbers = Field(description="In years, in any order.")
    discount_factors: Numbers = Field(description="One for each time. They may exceed 1.")


class SwapRate(Dynamics):
    """The smile of a swap rate at its `start`, from a model, quotes or both."""

    engine_type = credit.SwapRate

    start: float = Field(description="The swap's first reset, and the smile's expiry.")
    end: float = Field(description="The swap's last payment.")
    forward: float | None = Field(None, description="Left out: the discount curve's par rate.")
    discount_factor: float | None = Field(
        None, description="Converts price quotes. Left out: the discount curve's annuity for a unit notional."
    )
    method: Method | None = Field(None, description="Left out: the request's.")
    improve: bool | Projection | None = Field(None, description="Left out: the request's.")


class Cds(Input):
    """Par spreads of swaps with quarterly premiums in arrears, accrued up to default."""

    engine_type = credit.Cds

    tenors: Numbers = Field(description="In years, in any order.")
    spreads: Numbers = Field(description="Decimals a year: 0.0095, not 95.")


class Party(Input):
    """A name that may default. Give one of `hazard_rate` and `cds`."""

    engine_type = credit.Party

    recovery: float = Field(description="The share recovered at default, from 0 to 1.")
    hazard_rate: float | None = Field(None, description="A flat default intensity, a year.")
    cds: Cds | None = Field(None, description="Spreads from which to bootstrap hazard rates.")


class CvaRequest(Approach):
    """A swap, its market and the two parties."""

    engine_type = credit.cva

    trades: list[Swap] = Field(fail_fast=True, description="Exactly one trade.")
    discount_curve: DiscountCurve
    swap_rates: list[SwapRate] = Field(
        fail_fast=True,
        description="Smiles of swaps that end with the trade. Missing resets are interpolated.",
    )
    counterparty: Party
    own: Party | None = Field(None, description="The party that holds the trade. Left out: `dva` is 0.")
    first_to_default: bool = Field(False, description="Count a default only while the other party is alive.")


class Exposure(Schema):
    """Expected exposures, discounted to today. Both are positive amounts."""

    times: list[float] = Field(description="Increasing, from 0 to the trade's end, with every reset.")
    expected_positive: list[float] = Field(description="What the counterparty is expected to owe.")
    expected_negative: list[float] = Field(description="What the counterparty is expected to be owed.")


class HazardCurve(Schema):
    """Each rate holds from the previous time up to its own. The last one holds for ever."""

    times: list[float] = Field(description="Increasing, in years.")
    hazard_rates: list[float] = Field(description="Default intensities, a year.")


class SwapRateReply(ModelReply):
    """The smile that was used at one reset."""

    start: float = Field(description="The reset.")
    end: float = Field(description="The swap's last payment.")
    forward: float = Field(description="The forward swap rate.")
    annuity: float = Field(description="Today's value of a unit fixed rate on a unit notional.")
    interpolated: bool = Field(description="Whether the model came from the neighbouring entries.")


class CvaReply(Reply):
    cva: float = Field(description="The expected loss from the counterparty's default; positive.")
    dva: float = Field(description="The counterparty's expected loss from our own default; positive.")
    exposure: Exposure
    counterparty_curve: HazardCurve
    own_curve: HazardCurve | None = Field(description="`null` without `own`.")
    swap_rates: list[SwapRateReply] = Field(description="One for each reset after today.")
