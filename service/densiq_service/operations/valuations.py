"""Prices and densities on any diffusion."""

from densiq.valuation import JointDensity, Valuation
from densiq_service.operations.operation import Document, Operation, fields_of
from densiq_service.samples import valuations as samples
from densiq_service.schemas.valuations import (
    JointDensityReply,
    JointDensityRequest,
    ValuationReply,
    ValuationRequest,
)


def value(request: ValuationRequest) -> Document:
    """Price options on any diffusion, named or written out."""
    result: Valuation = request.build()
    return {**fields_of(result), "method": {"type": result.method.name, **fields_of(result.method)}}


def joint_density(request: JointDensityRequest) -> Document:
    """Give the joint and marginal densities of formulas in a diffusion's state."""
    result: JointDensity = request.build()
    return fields_of(result)


OPERATIONS = (
    Operation("/v1/valuations", value, ValuationRequest, ValuationReply, samples.VALUATIONS),
    Operation("/v1/joint_densities", joint_density, JointDensityRequest, JointDensityReply, samples.JOINT),
)
