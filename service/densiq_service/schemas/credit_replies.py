"""The reply of /v1/cva."""

from typing import Literal

from pydantic import Field

from densiq_service.schemas.base import Reply, Schema
from densiq_service.schemas.smile_replies import ModelReply


class Exposure(Schema):
    """Exposures net of collateral, as positive amounts. The expected ones are discounted to today."""

    times: list[float] = Field(description="Increasing, from 0 to the last payment.")
    expected_positive: list[float] = Field(description="What the counterparty is expected to owe.")
    expected_negative: list[float] = Field(description="What the counterparty is expected to be owed.")
    potential: list[float] | None = Field(
        description="The `quantile` of what it owes, not discounted. `null` from the swaption formula."
    )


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


class Charges(Schema):
    """An amount for each adjustment."""

    cva: float = Field(description="For the counterparty's default.")
    dva: float = Field(description="For our own default.")
    fva: float = Field(description="For funding.")


class Increment(Charges):
    """The adjustments with `new_trades` less those without them, on the same paths."""

    error_estimate: Charges


class Shares(Schema):
    """One entry for each of `trades`, then of `new_trades`. That of a hedge is negative."""

    cva: list[float] = Field(description="They sum to `cva`.")
    dva: list[float] = Field(description="They sum to `dva`.")
    fva: list[float] = Field(description="They sum to `fva`.")


class SpreadRisk(Schema):
    """The change in an adjustment for one basis point on one CDS spread, or on a flat hazard rate."""

    tenors: list[float] = Field(description="Increasing. A flat hazard rate has one: the last payment.")
    per_basis_point: list[float] = Field(description="One for each tenor.")


class SpreadSensitivities(Schema):
    """Of `cva` to the counterparty's spreads, and of `dva` to our own."""

    cva: SpreadRisk
    dva: SpreadRisk | None = Field(description="`null` without `own`.")


class FutureDistribution(Schema):
    """An adjustment over the simulated states of the market."""

    mean: float = Field(description="Under the pricing measure.")
    standard_error: float = Field(description="Of the mean.")
    expansion_error: float = Field(description="The mean error of the expansion that values each state.")
    quantiles: list[float] = Field(description="One for each of `levels`.")
    edges: list[float] = Field(description="Of the histogram's bins.")
    density: list[float] = Field(description="One for each bin. Its area is 1.")


class FutureCva(Schema):
    """The adjustments at a future time, in that time's money, with both parties alive."""

    time: float = Field(description="In years.")
    paths: int = Field(description="The number of states.")
    levels: list[float] = Field(description="The probabilities of the quantiles.")
    cva: FutureDistribution
    dva: FutureDistribution
    net: FutureDistribution = Field(description="`dva` less `cva`.")


class CvaReply(Reply):
    cva: float = Field(description="The expected loss from the counterparty's default; positive.")
    dva: float = Field(description="The counterparty's expected loss from our own default; positive.")
    fva: float = Field(description="The cost of borrowing less the gain from lending; 0 without `funding`.")
    method: Literal["swaption_formula", "expansion", "monte_carlo"] = Field(description="What was used.")
    error_estimate: Charges = Field(description="Absolute. For a simulation, two standard errors.")
    paths: int | None = Field(description="`null` unless simulated.")
    running_coupon: bool = Field(description="Whether swaps' current coupons counted as exposure.")
    exposure: Exposure
    shares: Shares | None = Field(description="`null` if several trades were expanded: set `shares`.")
    increment: Increment | None = Field(description="`null` without `new_trades`.")
    sensitivities: SpreadSensitivities | None = Field(description="`null` unless asked for.")
    future_cva: FutureCva | None = Field(description="`null` unless asked for.")
    counterparty_curve: HazardCurve
    own_curve: HazardCurve | None = Field(description="`null` without `own`.")
    swap_rates: list[SwapRateReply] = Field(description="One for each reset after today that was priced.")
