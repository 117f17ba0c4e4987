"""Counterparty risk."""

from densiq.credit import Adjustments
from densiq_service.operations.operation import Document, Operation, fields_of
from densiq_service.operations.smiles import choices
from densiq_service.samples import credit as samples
from densiq_service.schemas.credit import CvaReply, CvaRequest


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
            **choices(process.model, process.shift, method),
        }
        for process, method, annuity, interpolated in result.swap_rates
    ]
    return {**fields_of(result), "swap_rates": swap_rates}


OPERATIONS = (Operation("/v1/cva", cva, CvaRequest, CvaReply, samples.CVA),)
