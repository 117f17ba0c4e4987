"""Payoffs and Greeks of one smile."""

from densiq import products
from densiq.base.errors import within
from densiq_service.operations.operation import Document, Operation, fields_of
from densiq_service.operations.smiles import evidence
from densiq_service.samples import products as samples
from densiq_service.schemas.products import GreeksReply, GreeksRequest, PayoffReply, PayoffRequest


def price_payoffs(request: PayoffRequest) -> Document:
    """Price digitals, piecewise-linear payoffs and CMS payments, and find quantiles."""
    payoffs = []
    for index, payoff in enumerate(request.payoffs):
        with within("payoffs", index):
            payoffs.append(payoff.build())
    reply = fields_of(products.price(request.build(), payoffs))
    solution = reply.pop("solution")
    return {**reply, "quantiles": solution.law.quantile(request.levels), **evidence(request, solution)}


def greeks(request: GreeksRequest) -> Document:
    """Give the Greeks of calls and puts on one expiry."""
    reply = fields_of(products.greeks(request.build(), request.strikes, by_quote=request.by_quote))
    solution = reply.pop("solution")
    return {**reply, **evidence(request, solution)}


OPERATIONS = (
    Operation("/v1/payoffs", price_payoffs, PayoffRequest, PayoffReply, samples.PAYOFFS),
    Operation("/v1/greeks", greeks, GreeksRequest, GreeksReply, samples.GREEKS),
)
