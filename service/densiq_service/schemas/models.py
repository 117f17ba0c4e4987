"""Diffusions as a request states them: by name, or written out."""

from typing import Annotated, Any, Literal

from pydantic import Field

from densiq.base.errors import InputError
from densiq_service.schemas.base import Input, Numbers
from densiq_service.schemas.engine import MOST_TIMES, valuation


class Piecewise(Input):
    """A parameter that changes at given times."""

    engine_type = valuation.Piecewise

    times: Numbers = Field(description="The increasing times at which it changes.")
    values: Numbers = Field(
        description="Its value up to the first time, then after each: one more than times."
    )


class Floor(Input):
    """The least value of a state, for simulation."""

    engine_type = valuation.Floor

    level: float = Field(0.0, description="Formulas never see the state below it.")
    absorbing: bool = Field(False, description="Whether the state stays there once it arrives.")


class Jumps(Input):
    """Poisson jumps whose logarithm is normal. They multiply the diffusion, and keep its forward."""

    engine_type = valuation.Jumps

    intensity: float = Field(description="The mean number in a year.")
    mean: float = Field(description="Of the logarithm of one jump's factor.")
    vol: float = Field(description="The deviation of that logarithm.")


class CashDividends(Input):
    """The spot drops by each. If it is smaller and cannot be negative, it drops to zero and stays."""

    engine_type = valuation.CashDividends

    times: Numbers = Field(description="Positive and increasing. One on the expiry comes before the payoff.")
    amounts: Numbers = Field(description="In the spot's units, one for each time.")


_EACH_ASSET = Field(fail_fast=True, max_length=500)  # as many as the engine takes


class Shocked(Input):
    jumps: Jumps | Annotated[list[Jumps | None], _EACH_ASSET] | None = Field(
        None, description="With several assets, a list with an entry or null for each."
    )
    cash_dividends: CashDividends | Annotated[list[CashDividends | None], _EACH_ASSET] | None = Field(
        None, description="Likewise, on top of any dividend yield."
    )


Parameter = float | Piecewise
PerAsset = float | Numbers
PerAssetParameter = Parameter | Annotated[list[Parameter], Field(fail_fast=True)]
Matrix = float | Annotated[list[Numbers], Field(fail_fast=True)]
Text = str | float


class Paired(Input):
    """A model whose correlations are listed in pairs."""

    correlations: Annotated[list[tuple[str, str, float]], Field(fail_fast=True)] = Field(
        [], description="Entries of [noise, noise, correlation]. Pairs that are left out have none."
    )

    def arguments(self) -> dict[str, Any]:
        pairs: dict[tuple[str, str], float] = {}
        for index, (first, second, value) in enumerate(self.correlations):
            if (first, second) in pairs:
                raise InputError(
                    f"correlations.{index}", f"must not repeat a pair, got {first:.30}, {second:.30}"
                )
            pairs[first, second] = value
        return super().arguments() | {"correlations": pairs}


class Sde(Paired):
    """dX = drift[X] dt + the sum over noises W of diffusion[X][W] dW.

    Formulas use + - * / ^, exp, log, sqrt, the states, the parameters and the time t.
    """

    engine_type = valuation.Sde

    type: Literal["sde"]
    state: dict[str, float] = Field(description="Each state's value today.")
    parameters: dict[str, Parameter] = Field({}, description="Named numbers for the formulas.")
    drift: dict[str, Text] = Field({}, description="By state. Used as it stands: `rate` only discounts.")
    diffusion: dict[str, dict[str, Text]] = Field(description="By state, then by noise.")
    floors: dict[str, Floor] = Field(
        {}, description="By state. Left out: inferred from roots and logarithms."
    )
    spots: list[str] | None = Field(None, description="What delta moves. Left out: the first state.")
    vols: list[str] = Field([], description="The states or parameters that vega moves.")


class BlackScholes(Shocked):
    """dS = (rate - dividend) S dt + vol S dW. A list of spots makes the assets S1, S2..."""

    engine_type = valuation.BlackScholes

    type: Literal["black_scholes"]
    spot: PerAsset = Field(description="One price, or one for each asset.")
    vol: PerAssetParameter = Field(description="One for all assets, or one for each.")
    dividend: PerAssetParameter = Field(0.0, description="The dividend yield, or the foreign rate.")
    correlation: Matrix = Field(0.0, description="Between assets: one number, or a matrix.")


class Cev(BlackScholes):
    """dS = (rate - dividend) S dt + vol S^beta dW, absorbed at zero when 0 < beta < 1."""

    engine_type = valuation.Cev  # type: ignore[assignment]

    type: Literal["cev"]  # type: ignore[assignment]
    beta: PerAsset = Field(description="From 0 to 1.")


class Heston(Shocked):
    """dS = (rate - dividend) S dt + sqrt(v) S dW, dv = kappa (theta - v) dt + nu sqrt(v) dZ."""

    engine_type = valuation.Heston

    type: Literal["heston"]
    spot: float = Field(description="The price today.")
    variance: float = Field(description="v today. Vega is to its square root.")
    kappa: Parameter = Field(description="The speed of mean reversion.")
    theta: Parameter = Field(description="The variance to which v reverts.")
    nu: Parameter = Field(description="The vol of variance.")
    rho: float = Field(description="The correlation of W and Z.")
    dividend: Parameter = Field(0.0, description="The dividend yield, or the foreign rate.")


class LocalVolTable(Input):
    """dS = (rate - dividend) S dt + vol(t, S) S dW, with the vol from a table."""

    engine_type = valuation.LocalVolTable

    type: Literal["local_vol"]
    spot: float = Field(description="The price today.")
    times: Numbers = Field(description="Increasing. Each row holds up to its time, and the last for ever.")
    spots: Numbers = Field(
        description="Increasing. Vols are linear in log(S) between them, and level beyond."
    )
    vols: list[Numbers] = Field(
        fail_fast=True, max_length=MOST_TIMES, description="A row for each time, with a vol for each spot."
    )
    dividend: Parameter = Field(0.0, description="The dividend yield, or the foreign rate.")


class SabrFactors(Input):
    """What a basket and a LIBOR model of SABR processes share. Each takes one value for all, or a list."""

    alpha: PerAsset = Field(description="The vol today.")
    beta: PerAsset = Field(description="From 0 to 1.")
    nu: PerAssetParameter = Field(description="The vol of vol.")
    rho: PerAsset = Field(0.0, description="Each one's correlation with its own vol.")
    correlation: Matrix = Field(0.0, description="Between their noises W: one number, or a matrix.")
    vol_correlation: Matrix = Field(0.0, description="Between their vols' noises Z.")
    cross_correlation: Matrix = Field(0.0, description="Of Wi and Zj. A matrix's diagonal replaces `rho`.")


class LambdaSabr(SabrFactors, Shocked):
    """dS = (rate - dividend) S dt + v S^beta dW, dv = kappa (theta - v) dt + nu v dZ.

    A list of spots makes a basket, with states S1, v1, S2...
    """

    engine_type = valuation.LambdaSabr

    type: Literal["lambda_sabr"]
    spot: PerAsset = Field(description="One price, or one for each asset.")
    kappa: PerAssetParameter = Field(0.0, description="The speed of mean reversion.")
    theta: PerAssetParameter | None = Field(
        None, description="The vol to which v reverts. Left out: `alpha`."
    )
    dividend: PerAssetParameter = Field(0.0, description="The dividend yield, or the foreign rate.")


class SabrLibor(SabrFactors):
    """Forward rates that each follow SABR under their own measure. It prices swaptions."""

    engine_type = valuation.SabrLibor

    type: Literal["sabr_libor"]
    times: Numbers = Field(description="Rate i runs from times[i] to times[i + 1].")
    forwards: PerAsset = Field(description="The simple forward rates today.")
    discount_factor: float = Field(description="The bond to times[0].")
    shift: float = Field(0.0, description="Rates stay above -shift.")


class CrossCurrencyLibor(Paired):
    """Two lognormal LIBOR curves and a stochastic FX vol. It prices FX options.

    Its noises are `domestic`, `foreign`, `fx` and `vol`.
    """

    engine_type = valuation.CrossCurrencyLibor

    type: Literal["cross_currency_libor"]
    spot: float = Field(description="Domestic units for one foreign unit.")
    times: Numbers = Field(description="From 0. Rate i runs from times[i] to times[i + 1].")
    domestic_forwards: PerAsset = Field(description="One for all periods, or one for each.")
    foreign_forwards: PerAsset = Field(description="Likewise.")
    domestic_vols: PerAssetParameter = Field(description="The rates' lognormal vols.")
    foreign_vols: PerAssetParameter = Field(description="Likewise.")
    vol: float = Field(description="The spot's vol v today.")
    kappa: Parameter = Field(description="The speed at which v reverts.")
    theta: Parameter = Field(description="The level to which v reverts.")
    nu: Parameter = Field(description="The vol of vol.")
    vol_of_vol: Literal["linear", "square_root"] = Field("linear", description="nu v dZ, or nu sqrt(v) dZ.")
    jumps: Jumps | None = Field(None, description="In the FX rate.")


AssetModel = Annotated[
    Sde | BlackScholes | Cev | Heston | LambdaSabr | LocalVolTable, Field(discriminator="type")
]
AnyModel = Annotated[
    Sde | BlackScholes | Cev | Heston | LambdaSabr | LocalVolTable | SabrLibor | CrossCurrencyLibor,
    Field(discriminator="type"),
]
