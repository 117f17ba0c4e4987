"""Calibrations, prices and densities of one smile."""

from typing import get_args

import densiq
from densiq.methods import Method
from densiq.smile_model import SmileModel
from densiq_service.operations.operation import Document, Operation, fields_of
from densiq_service.samples import smiles as samples
from densiq_service.schemas.smile_replies import CalibrationReply, DensityReply, PriceReply
from densiq_service.schemas.smiles import CalibrationRequest, DensityRequest, Expansion, PriceRequest, Sabr
from densiq_service.schemas.smiles import Method as MethodSchema

_WARM_ORDER = 5
# A method's class is shared with other engines, so a reply states only the options that a smile takes.
_OPTIONS = {
    schema.engine_type: [name for name in schema.model_fields if name != "type"]
    for schema in get_args(get_args(MethodSchema)[0])
}


def calibrate(request: CalibrationRequest) -> Document:
    """Calibrate SABR or SVI to the quotes of one expiry."""
    result = densiq.calibrate(request.build())
    return {
        **choices(result.model, result.shift, result.method),
        "fit": result.fit,
        "warnings": result.warnings,
    }


def price(request: PriceRequest) -> Document:
    """Price calls and puts on one expiry."""
    return priced(request, densiq.solve(request.build()), request.strikes)


def priced(request: DensityRequest, solution: densiq.Solution, strikes: list[float]) -> Document:
    prices = solution.prices(strikes)
    return {
        "strikes": prices.strikes,
        "call": prices.call,
        "put": prices.put,
        "black_vol": prices.black_vol,
        "normal_vol": prices.normal_vol,
        "error_estimate": prices.error_estimate,
        "standard_error": prices.standard_error,
        **evidence(request, solution),
        "warnings": prices.warnings,
    }


def density(request: DensityRequest) -> Document:
    """Give the density of the underlying at one expiry."""
    solution = densiq.solve(request.build())
    return {**fields_of(solution.density()), **evidence(request, solution), "warnings": solution.warnings}


def evidence(request: DensityRequest, solution: densiq.Solution) -> Document:
    fit = fields_of(solution.fit) if solution.fit else {}
    repricing = {"missed": solution.missed, "outliers": solution.outliers, "noise": solution.noise}
    return {
        **choices(solution.model, solution.shift, solution.method),
        "fit": None if request.quotes is None else fit | repricing,
        "projection": solution.projection,
        "certificate": solution.certificate,
    }


def choices(model: SmileModel | None, shift: float, method: Method | None) -> Document:
    """The model and the method, in the form in which a request would state them."""
    stated: Document = {"model": None, "shift": shift, "method": None}
    if model is not None:
        stated["model"] = {"type": model.name, **fields_of(model)}
    if method is not None:
        options = {name: getattr(method, name) for name in _OPTIONS[type(method)]}
        stated["method"] = {"type": method.name, **options}
    return stated


def _is_closed_form(request: PriceRequest) -> bool:
    """Plain SABR with all its parameters, by an expansion whose series the warm-up has derived."""
    return (
        isinstance(request.method, Expansion)
        and request.method.order == _WARM_ORDER
        and request.quotes is None
        and isinstance(request.model, Sabr)
        and not request.model.kappa
        and isinstance(request.improve, bool)
    )


OPERATIONS = (
    Operation("/v1/calibrations", calibrate, CalibrationRequest, CalibrationReply, samples.CALIBRATIONS),
    Operation("/v1/prices", price, PriceRequest, PriceReply, samples.PRICES, _is_closed_form),
    Operation("/v1/densities", density, DensityRequest, DensityReply, samples.DENSITIES),
)
