"""A smile as a request states it."""

from typing import Annotated, Any, Literal, get_args

from pydantic import BeforeValidator, Field, ValidationError
from pydantic_core import InitErrorDetails

from densiq_service.schemas.base import Entry, Input, Numbers, Range, Strikes
from densiq_service.schemas.engine import densiq
from densiq_service.schemas.limits import MOST_QUOTES


class Sabr(Input):
    """dF = s (F + shift)^beta dW1, ds = kappa (theta - s) dt + nu s dW2, s(0) = alpha.

    A parameter that is given is fixed. A missing `alpha`, `rho` or `nu` is calibrated to the quotes.
    """

    engine_type = densiq.Sabr

    type: Literal["sabr"]
    alpha: float | None = Field(None, description="The vol today; positive.")
    beta: float | Literal["fit"] = Field(0.5, description="From 0 to 1, or `fit` to calibrate it.")
    rho: float | None = Field(None, description="The correlation of W1 and W2, strictly between -1 and 1.")
    nu: float | None = Field(None, description="The vol of vol; zero or positive.")
    kappa: float = Field(0.0, description="The speed at which the vol reverts to `theta`.")
    theta: float | None = Field(None, description="The level to which the vol reverts. Left out: `alpha`.")


class Svi(Input):
    """Black's total variance is a + b (rho (k - m) + sqrt((k - m)^2 + sigma^2)), at k = log(K / F).

    K and F are shifted. A parameter that is given is fixed; the others are calibrated to the quotes.
    """

    engine_type = densiq.Svi

    type: Literal["svi"]
    a: float | None = Field(None, description="The level of the total variance.")
    b: float | None = Field(None, description="The mean slope of the wings; b (1 + |rho|) is at most 2.")
    rho: float | None = Field(None, description="The tilt of the wings, strictly between -1 and 1.")
    m: float | None = Field(None, description="The k at which the wings meet.")
    sigma: float | None = Field(None, description="How widely they are rounded there; positive.")


def _with_known_type(sent: Any) -> Any:
    """A missing or unknown `type` is reported at /model/type, where pydantic would blame the whole model."""
    if not isinstance(sent, dict) or sent.get("type") in _MODEL_TYPES:
        return sent
    fault = InitErrorDetails(type="missing", loc=("type",), input=sent)
    if "type" in sent:
        expected = {"expected": " or ".join(map(repr, _MODEL_TYPES))}
        fault = InitErrorDetails(type="literal_error", loc=("type",), input=sent["type"], ctx=expected)
    raise ValidationError.from_exception_data("model", [fault])


SmileModel = Annotated[Sabr | Svi, Field(discriminator="type"), BeforeValidator(_with_known_type)]
_MODEL_TYPES = tuple(
    get_args(schema.model_fields["type"].annotation)[0] for schema in get_args(get_args(SmileModel)[0])
)


class Quotes(Input):
    """Option quotes at one expiry. Every list has one entry for each strike."""

    engine_type = densiq.Quotes
    not_arguments = ()

    type: Literal["normal_vol", "black_vol", "price"] = Field(
        description="What `values`, `bid` and `ask` hold. Black vols are on the shifted forward."
    )
    strikes: list[Entry] = Field(
        fail_fast=True, max_length=MOST_QUOTES, description="Absolute strikes, in any order."
    )
    values: Numbers = Field(description="Mid quotes. Vols are decimals: 0.0095, not 95.")
    option_types: Annotated[list[Literal["call", "put"]], Field(fail_fast=True)] | None = Field(
        None, description="Needed for prices."
    )
    bid: Numbers | None = Field(None, description="With `ask`, the band in which each quote is repriced.")
    ask: Numbers | None = Field(None, description="The upper edge of each band.")
    weights: Numbers | None = Field(None, description="Weights in the calibration; 0 leaves a quote out.")
    match_atm: bool = Field(False, description="Match the at-the-money quote exactly.")
    tolerance: float | None = Field(
        None,
        description="The relative error in vol allowed in repricing each mid; 0 reprices exactly. "
        "Left out, mids are fitted within their estimated noise, and outliers are set aside.",
    )


class Auto(Input):
    """The cheapest method that meets the tolerance: the expansion, or else the PDE."""

    engine_type = densiq.Auto

    type: Literal["auto"]
    tolerance: float | None = Field(
        None,
        description="The relative error to aim for. Left out: 0.001 in implied vol, and 0.005 in CVA.",
    )


class Expansion(Input):
    """The asymptotic expansion of Takahashi, Takehara and Toda."""

    engine_type = densiq.Expansion

    type: Literal["expansion"]
    order: int = Field(5, description="1 is Gaussian; n keeps the density's terms to epsilon^(n-1).")


class Hagan(Input):
    """Hagan's implied-vol formulas."""

    engine_type = densiq.Hagan

    type: Literal["hagan"]
    formula: Literal["lognormal", "normal"] | None = Field(
        None, description="Left out: `normal` at beta = 0, otherwise `lognormal`."
    )


class Pde(Input):
    """The model's true law, by finite differences."""

    engine_type = densiq.Pde

    type: Literal["pde"]
    tolerance: float = Field(1e-3, description="The relative error in implied vol that the grid follows.")
    level: int | None = Field(None, description="Fixes the grid, from 1 to 6, so that bumps are smooth.")


class MonteCarlo(Input):
    """Seeded simulation, as a cross-check. Quotes are calibrated by the PDE."""

    engine_type = densiq.MonteCarlo

    type: Literal["monte_carlo"]
    paths: int | None = Field(None, description="Left out: 100,000.")
    steps: int | None = Field(None, description="Time steps to expiry. Left out: enough for the model.")
    seed: int = Field(0, description="The same seed gives the same numbers.")


Method = Annotated[Auto | Expansion | Hagan | Pde | MonteCarlo, Field(discriminator="type")]


class Tabulated(Input):
    """A density, read as straight lines between its points."""

    engine_type = densiq.Tabulated

    x: Numbers = Field(description="Increasing values of the underlying.")
    density: Numbers = Field(description="The density at each `x`.")


class Projection(Input):
    """The options of the projection onto arbitrage-free laws. Those left out are chosen for you."""

    engine_type = densiq.Projection

    solver: Literal["auto", "dual", "dykstra"] = Field(
        "auto",
        description="`dual` is Newton's method on the multipliers; `dykstra` is cyclic projection; "
        "`auto` is `dual`, or a smoothing interior-point method when there are quotes.",
    )
    max_sweeps: int = Field(100_000, description="The most sweeps that Dykstra's method may take.")
    grid: int | Numbers | None = Field(None, description="About that many points, or the nodes themselves.")
    kernel: Tabulated | None = Field(
        None, description="The density that weights the distance to the raw density."
    )
    trusted_range: Range | None = Field(None, description="[low, high], where the raw density is trusted.")
    pinned_range: Range | None = Field(
        None, description="[low, high], where the raw density is kept as it is."
    )
    left_cap: float | None = Field(None, description="Below this, the density may not exceed the kernel.")
    right_cap: float | None = Field(None, description="Above this, the density may not exceed the kernel.")
    absorbed_mass: float | None = Field(None, description="The probability of absorption at -shift.")


class Dynamics(Input):
    """What a smile and a swap rate have in common."""

    shift: float | None = Field(
        None, description="The forward stays above -shift. Left out: 0, unless the quotes need more."
    )
    model: SmileModel | None = Field(
        None, description="Left out: SABR with beta = 0.5, calibrated to the quotes."
    )
    quotes: Quotes | None = Field(None, description="Quotes to calibrate to and to reprice.")


class Approach(Input):
    """How a model becomes a law."""

    method: Method = Field(
        Auto.model_validate({"type": "auto"}), description="How the model's raw prices are computed."
    )
    improve: bool | Projection = Field(
        True,
        description="`true` projects the raw density onto the arbitrage-free laws that reprice the quotes; "
        "`false` keeps the method's raw numbers; an object gives the projection's options.",
    )


class CalibrationRequest(Approach, Dynamics):
    """One expiry of one underlying."""

    engine_type = densiq.Smile

    forward: float = Field(description="The forward of the underlying at expiry.")
    expiry: float = Field(description="In years.")
    discount_factor: float = Field(
        1.0, description="Multiplies prices in and out. It may exceed 1, as a swaption's annuity does."
    )


class DensityRequest(CalibrationRequest):
    """One expiry of one underlying, from a model or from your own density."""

    start: Tabulated | None = Field(None, description="A density of your own, in place of `model`.")


class PriceRequest(DensityRequest):
    """One expiry of one underlying, and the strikes to price."""

    not_arguments = ("strikes",)

    strikes: Strikes = Field(description="Absolute strikes, in any order.")
