"""Products on any diffusion, and the replies about them."""

from typing import TYPE_CHECKING, Annotated, Literal

from pydantic import Field

from densiq_service.schemas.base import Input, Numbers, Reply, Schema, Strikes
from densiq_service.schemas.engine import valuation
from densiq_service.schemas.models import AnyModel, AssetModel
from densiq_service.schemas.smile_replies import Certificate, NumbersOrNulls
from densiq_service.schemas.smiles import Projection

if TYPE_CHECKING:
    from densiq.valuation.claim import Claim

_UNDERLYING = "A formula in the states, which may use max, min and step. Left out: the model's one asset."


class Options(Input):
    expiry: float = Field(description="In years.")
    strikes: Strikes = Field(description="In any order.")


class European(Options):
    """On the underlying at expiry."""

    engine_type = valuation.European

    type: Literal["european"]
    underlying: str | None = Field(None, description=_UNDERLYING)


class American(Options):
    """On the underlying at any time up to expiry, in a model of one or two factors."""

    engine_type = valuation.American

    type: Literal["american"]
    underlying: str | None = Field(None, description=_UNDERLYING)


class Bermudan(Options):
    """On the underlying at any of the exercise times, or at expiry, in a model of one or two factors."""

    engine_type = valuation.Bermudan

    type: Literal["bermudan"]
    underlying: str | None = Field(None, description=_UNDERLYING)
    exercise_times: Numbers = Field(description="Increasing, from 0 to the expiry, which always counts.")


class Barrier(Options):
    """A European option that is knocked out or in once the underlying is on or beyond a level."""

    engine_type = valuation.Barrier

    type: Literal["barrier"]
    underlying: str | None = Field(None, description=_UNDERLYING)
    lower: float | None = Field(None, description="Give this level, the upper one, or both.")
    upper: float | None = Field(None, description="Above any lower level.")
    knock: Literal["out", "in"] = Field("out", description="What reaching either level does.")
    fixings: Numbers | None = Field(
        None, description="Increasing times up to expiry at which it is watched. Left out: continuously."
    )


class Averaged(Options):
    underlying: str | None = Field(
        None, description="A formula, smooth unless there are fixings. Left out: the model's one asset."
    )
    fixings: Numbers | None = Field(None, description="Increasing times up to expiry. Left out: continuous.")
    start: float = Field(0.0, description="When a continuous average begins. Negative if it has begun.")
    past_fixings: Numbers | None = Field(
        None, description="The values fixed so far, beside `fixings` to come."
    )
    past_average: float | None = Field(None, description="The mean so far, beside a negative `start`.")


class Average(Averaged):
    """On the arithmetic average of the underlying."""

    engine_type = valuation.Average

    type: Literal["average"]


class AverageStrike(Averaged):
    """On the underlying at expiry less its average."""

    engine_type = valuation.AverageStrike

    type: Literal["average_strike"]
    strikes: Strikes = Field([0.0], description="Taken off that difference. The usual contract has 0.")


class OnSeveral(Options):
    underlyings: list[str] | None = Field(None, description="Formulas. Left out: the model's assets.")


class Basket(OnSeveral):
    """On a weighted sum."""

    engine_type = valuation.Basket

    type: Literal["basket"]
    weights: Numbers | None = Field(None, description="Left out: 1 each.")


class Spread(OnSeveral):
    """On the first of two underlyings less the second."""

    engine_type = valuation.Spread

    type: Literal["spread"]


class BestOf(OnSeveral):
    """On the largest of the underlyings. The expansion takes up to three."""

    engine_type = valuation.BestOf

    type: Literal["best_of"]


class WorstOf(OnSeveral):
    """On the smallest of the underlyings. The expansion takes up to three."""

    engine_type = valuation.WorstOf

    type: Literal["worst_of"]


class Swaption(Options):
    """In `sabr_libor`. Payers are the calls and receivers the puts, for a notional of 1."""

    engine_type = valuation.Swaption

    type: Literal["swaption"]
    start: float | None = Field(
        None, description="One of the model's times. Left out: the first from expiry on."
    )
    end: float | None = Field(None, description="One of the model's times. Left out: the last.")


class FxOption(Options):
    """In `cross_currency_libor`, on one foreign unit. The expiry is one of the model's times."""

    engine_type = valuation.FxOption

    type: Literal["fx_option"]


class ValuationAuto(Input):
    """The cheapest method that meets the tolerance. The reply's `method` says which."""

    engine_type = valuation.Auto

    type: Literal["auto"]
    tolerance: float | None = Field(
        None, description="The error to aim for, as a share of the at-the-money price. Left out: 0.001."
    )
    seed: int = Field(0, description="For the simulation, if one is needed.")


class ValuationExpansion(Input):
    """The asymptotic expansion."""

    engine_type = valuation.Expansion

    type: Literal["expansion"]
    order: int = Field(5, description="1 is the base law; n keeps the density's terms to epsilon^(n-1).")
    around: Literal["normal", "lognormal"] = Field("normal", description="The base law.")
    shift: float = Field(0.0, description="Added to the underlying, for a shifted lognormal base.")
    transform: str | None = Field(None, description="A monotone formula in x: expand that of the underlying.")


class ValuationMonteCarlo(Input):
    """Seeded simulation."""

    engine_type = valuation.MonteCarlo

    type: Literal["monte_carlo"]
    paths: int | None = Field(None, description="Left out: enough for the tolerance, within a budget.")
    steps: int | None = Field(None, description="Time steps to expiry. Left out: likewise.")
    seed: int = Field(0, description="The same seed gives the same numbers.")
    tolerance: float | None = Field(
        None, description="The error to aim for, as a share of the at-the-money price. Left out: 0.001."
    )
    control: bool = Field(True, description="Use the expansion as a control variate.")


class ValuationFiniteDifferences(Input):
    """Implicit steps on a grid, for a model of one or two factors."""

    engine_type = valuation.FiniteDifferences

    type: Literal["finite_differences"]
    tolerance: float = Field(1e-3, description="The error to aim for, as a share of the at-the-money price.")


class ValuationFourier(Input):
    """For European options under `heston` or `black_scholes`: the characteristic function, inverted."""

    engine_type = valuation.Fourier

    type: Literal["fourier"]


class ValuationIntegralEquation(Input):
    """For American options under `black_scholes`: the European price plus the early-exercise premium."""

    engine_type = valuation.IntegralEquation

    type: Literal["integral_equation"]
    tolerance: float = Field(1e-3, description="The error to aim for, as a share of the at-the-money price.")


class ValuationPerturbation(Input):
    """For American options: the series in the early-exercise premium."""

    engine_type = valuation.Perturbation

    type: Literal["perturbation"]
    order: int = Field(2, description="0 is the European price.")


Product = (
    European
    | American
    | Bermudan
    | Barrier
    | Average
    | AverageStrike
    | Basket
    | Spread
    | BestOf
    | WorstOf
    | Swaption
    | FxOption
)
Method = Annotated[
    ValuationAuto
    | ValuationExpansion
    | ValuationMonteCarlo
    | ValuationFiniteDifferences
    | ValuationFourier
    | ValuationIntegralEquation
    | ValuationPerturbation,
    Field(discriminator="type"),
]


class ValuationRequest(Input):
    """A diffusion, and calls and puts on it."""

    engine_type = valuation.value

    model: AnyModel
    product: Product = Field(discriminator="type")
    rate: float = Field(
        0.0, description="Discounts continuously, and is the carry of the named asset models."
    )
    method: Method = Field(ValuationAuto.model_validate({"type": "auto"}), description="How to price.")
    improve: bool | Projection | None = Field(
        None, description="Project onto the arbitrage-free laws. Left out: yes, unless `expansion` is named."
    )
    greeks: bool = Field(False, description="Also give delta, gamma and vega, at up to ten times the cost.")
    density: bool = Field(False, description="Also give the underlying's density.")

    def claim(self) -> "Claim":
        arguments = self.arguments()
        claim: Claim = arguments["product"].claim(arguments["model"], self.rate)
        return claim


class Sensitivity(Schema):
    call: NumbersOrNulls
    put: NumbersOrNulls
    error_estimate: NumbersOrNulls = Field(description="Of the call and the put, in their units.")


class UnderlyingDensity(Schema):
    """Read as straight lines between its points."""

    x: list[float] = Field(description="Increasing values of the underlying.")
    density: NumbersOrNulls = Field(description="The density at each `x`.")
    cdf: NumbersOrNulls = Field(description="The probability of ending at or below each `x`.")


Edge = list[NumbersOrNulls] | list[list[NumbersOrNulls]]


class ExerciseBoundary(Schema):
    """Values of `factor` by strike, time and level. Null where there is no such edge within `span`."""

    factor: str = Field(description="The first state that the underlying reads.")
    span: list[float] = Field(description="The least and greatest values of it that were searched.")
    times: list[float] = Field(description="Times of exercise before the expiry.")
    second_factor: str | None = Field(description="The other state, if there is one.")
    levels: list[float] | None = Field(description="Its values.")
    call: Edge = Field(description="Where exercise begins, going into the money.")
    put: Edge = Field(description="Likewise.")
    call_end: Edge = Field(description="Where it stops again, as it can under negative rates.")
    put_end: Edge = Field(description="Likewise.")


class ValuationReply(Reply):
    """One entry for each strike, in the order sent."""

    strikes: list[float] = Field(description="As sent.")
    call: NumbersOrNulls = Field(description="Discounted.")
    put: NumbersOrNulls = Field(description="Discounted.")
    error_estimate: NumbersOrNulls = Field(description="Of the call and the put, in price units.")
    standard_error: NumbersOrNulls | None = Field(description="Only from simulation.")
    forward: float = Field(description="The underlying's mean at expiry.")
    method: Method = Field(description="The method that was used, with its choices filled in.")
    delta: Sensitivity | None = Field(description="For a unit rise in every spot.")
    gamma: Sensitivity | None = Field(description="The change in delta for that rise.")
    vega: Sensitivity | None = Field(description="For a unit rise in every vol.")
    density: UnderlyingDensity | None = Field(description="If it was asked for.")
    certificate: Certificate | None = Field(description="If the result was projected.")
    boundary: ExerciseBoundary | None = Field(description="For American and Bermudan options.")


class JointDensityRequest(Input):
    """The joint density of up to three smooth formulas in a diffusion's state, by the expansion."""

    engine_type = valuation.joint_density

    model: AssetModel
    outputs: list[str] = Field(description="One to three formulas.")
    expiry: float = Field(description="In years.")
    rate: float = Field(0.0, description="The carry of the named asset models.")
    order: int = Field(3, description="Of the expansion.")
    axes: int | list[Numbers] = Field(
        41, description="The points on each output's axis, or how many to place."
    )


class JointDensityReply(Reply):
    axes: list[list[float]] = Field(description="One for each output.")
    density: NumbersOrNulls | list[NumbersOrNulls] | list[list[NumbersOrNulls]] = Field(
        description="Nested in the order of the outputs. A raw series: it can be negative."
    )
    marginals: list[NumbersOrNulls] = Field(description="Each output's own density on its axis.")
