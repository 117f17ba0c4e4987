"""What the service can do, without HTTP: one table that the routes, the spec and the warm-up share."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import orjson
from pydantic import ValidationError

import densiq
from densiq.credit import Adjustments
from densiq.methods.auto import Method
from densiq_service import problems, samples
from densiq_service.schemas.base import Input, Reply
from densiq_service.schemas.credit import CvaReply, CvaRequest
from densiq_service.schemas.smile_replies import CalibrationReply, DensityReply, PriceReply
from densiq_service.schemas.smiles import CalibrationRequest, DensityRequest, PriceRequest

# A reply. Its values may be numpy arrays and the engine's dataclasses, which `encode` writes directly.
Document = dict[str, Any]


def calibrate(request: CalibrationRequest) -> Document:
    """Calibrate SABR to the quotes of one expiry."""
    result = densiq.calibrate(request.build())
    return {
        **_choices(result.model, result.shift, result.method),
        "fit": result.fit,
        "warnings": result.warnings,
    }


def price(request: PriceRequest) -> Document:
    """Price calls and puts on one expiry."""
    solution = densiq.solve(request.build())
    prices = solution.prices(request.strikes)
    return {
        "strikes": prices.strikes,
        "call": prices.call,
        "put": prices.put,
        "black_vol": prices.black_vol,
        "normal_vol": prices.normal_vol,
        "error_estimate": prices.error_estimate,
        **_evidence(request, solution),
        "warnings": prices.warnings,
    }


def density(request: DensityRequest) -> Document:
    """Give the density of the underlying at one expiry."""
    solution = densiq.solve(request.build())
    return {**solution.density()._asdict(), **_evidence(request, solution), "warnings": solution.warnings}


def cva(request: CvaRequest) -> Document:
    """Value the counterparty risk of an interest-rate swap."""
    result: Adjustments = request.build()
    swap_rates = [
        {
            "start": process.expiry,
            "end": request.trades[0].end,
            "forward": process.forward,
            "annuity": annuity,
            "interpolated": interpolated,
            **_choices(process.model, process.shift, method),
        }
        for process, method, annuity, interpolated in result.swap_rates
    ]
    return {**_fields(result), "swap_rates": swap_rates}


def _evidence(request: DensityRequest, solution: densiq.Solution) -> Document:
    fit = _fields(solution.fit) if solution.fit else {}
    return {
        **_choices(solution.model, solution.shift, solution.method),
        "fit": request.quotes and {**fit, "missed": solution.missed},
        "projection": solution.projection,
        "certificate": solution.certificate,
    }


def _choices(model: densiq.Sabr | None, shift: float, method: Method | None) -> Document:
    """The model and the method, in the form in which a request would state them."""
    return {
        "model": model and {"type": "sabr", **_fields(model)},
        "shift": shift,
        "method": method and {"type": method.name, **_fields(method)},
    }


def _fields(instance: Any) -> Document:
    return {field.name: getattr(instance, field.name) for field in fields(instance)}


@dataclass(frozen=True, slots=True)
class Operation:
    """A function from a valid request to its reply. The function's docstring is its summary in the spec."""

    path: str
    run: Callable[[Any], Document]
    request: type[Input]
    reply: type[Reply]
    samples: samples.Samples

    def answer(self, body: bytes) -> Document:
        """The reply to a JSON request. Bad input raises `ProblemError`."""
        try:
            request = self.request.model_validate_json(body)
        except ValidationError as error:
            raise problems.from_validation_error(error, body) from None
        try:
            return self.run(request)
        except densiq.InputError as error:
            raise problems.from_input_error(error) from None


OPERATIONS = (
    Operation("/v1/calibrations", calibrate, CalibrationRequest, CalibrationReply, samples.CALIBRATIONS),
    Operation("/v1/prices", price, PriceRequest, PriceReply, samples.PRICES),
    Operation("/v1/densities", density, DensityRequest, DensityReply, samples.DENSITIES),
    Operation("/v1/cva", cva, CvaRequest, CvaReply, samples.CVA),
)


def encode(document: Document) -> bytes:
    """JSON, with null for NaN. orjson reads contiguous arrays itself and asks for a copy of the others."""
    return orjson.dumps(document, default=np.ndarray.tolist, option=orjson.OPT_SERIALIZE_NUMPY)
