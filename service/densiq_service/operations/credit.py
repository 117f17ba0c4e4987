"""Counterparty risk."""

from densiq.credit import Adjustments
from densiq_service.operations.operation import Document, Operation, fields_of
from densiq_service.operations.smiles import choices
from densiq_service.samples import credit as samples
from densiq_service.schemas.credit import CvaRequest
from densiq_service.schemas.credit_replies import CvaReply


def cva(request: CvaRequest) -> Document:
    """Value the counterparty risk of a netting set of swaps, forwards and options."""
    result: Adjustments = request.build()
    swap_rates = [
        {
            "start": process.expiry,
            "end": end,
            "forward": process.forward,
            "annuity": annuity,
            "interpolated": interpolated,
            **choices(process.model, process.shift, method),
        }
        for process, method, annuity, interpolated, end in result.swap_rates
    ]
    future = fields_of(result.future_cva) if result.future_cva else None
    if future:
        del future["warnings"]  # they are among the result's own
    return {**fields_of(result), "swap_rates": swap_rates, "future_cva": future}


OPERATIONS = (Operation("/v1/cva", cva, CvaRequest, CvaReply, samples.CVA),)
