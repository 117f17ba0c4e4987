"""From quotes to a model that a valuation takes."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from densiq.base import checks
from densiq.base.errors import InputError, Notice
from densiq.fitting.carry import carried, flat_rate
from densiq.fitting.dupire import tabulated
from densiq.fitting.guesses import FAMILIES
from densiq.fitting.parameters import Free, Parameters, as_mapping
from densiq.fitting.pricers import Pricing
from densiq.fitting.quoted import Chain, QuotedExpiry, market_chain, sent_chain
from densiq.fitting.result import ModelFit, compared, diagnosed
from densiq.fitting.search import Search
from densiq.fitting.targets import FitTargets
from densiq.market.market import Market
from densiq.methods import Auto, Method
from densiq.models.named.local_vol import LocalVolTable
from densiq.models.named.model import Model, check_model
from densiq.valuation.fields import as_requested

NAMES = (*FAMILIES, "local_vol")
_AUTO = Auto()
_TOLERANCE_UNUSED = Notice(
    "setting_unused", "Only 'local_vol' reads quotes.tolerance. Give weights or spreads to loosen a quote."
)


def calibrate_model(
    model: Model | str,
    smiles: Sequence[QuotedExpiry] | None = None,
    *,
    market: Market | None = None,
    equity: str | None = None,
    pair: str | None = None,
    free: Free | None = None,
    spot: float | None = None,
    rate: float | None = None,
    underlying: str | None = None,
    carry: str | None = None,
    method: Method = _AUTO,
) -> ModelFit:
    """Fit a diffusion to `smiles`, or to the surface of a `market`'s `equity` or currency `pair`.

    model: a first guess, whose other numbers stay; or the name of a family, which then needs a `spot`.
    free: dotted names such as `nu`, `theta.values.1` or `parameters.a`, in a list or each with its bounds.
    rate: the one to value with. Left out, it is the zero rate to the last expiry.
    carry: the parameter of a written-out model that is set to the forwards' rate of growth.
    """
    chain = _chain(smiles, market, equity, pair, spot)
    by_dupire = model == "local_vol"
    if isinstance(model, str):
        model, free = _by_name(model, chain, free)
    check_model(model)
    if free is None and not by_dupire:
        raise InputError("free", "is required, to name the parameters that are to be fitted")
    rate = flat_rate(model, chain.smiles) if rate is None else float(rate)
    checks.finite("rate", rate)
    try:
        # Trials overflow at the far corners of a box, and are then dropped for not being finite.
        with as_requested(), np.errstate(all="ignore"):
            model, notices = carried(model, chain, rate, underlying, carry)
            targets = FitTargets(model, chain.smiles, rate, underlying)
            pricing = Pricing(model, targets, rate, method)
            resolution = pricing.resolution
            if free is None:
                assert isinstance(model, LocalVolTable)
                model, doubts = tabulated(model, chain, targets)
                notices += doubts
                fit = compared(model, rate, pricing.method, targets, pricing.accurate(model), resolution.blur)
            else:
                parameters = Parameters(model, free, targets, carry)
                descent, priced, iterations = Search(parameters, targets, pricing).run()
                model = parameters.model(descent.point)
                fit = compared(model, rate, pricing.method, targets, priced, resolution.blur)
                fit = diagnosed(fit, parameters, descent, iterations, resolution.step)
                if market is None and any(each.quotes.tolerance is not None for each in chain.smiles):
                    notices += (_TOLERANCE_UNUSED,)
    except InputError as error:
        raise _without_product(error) from None
    warnings = (*chain.warnings, *targets.warnings, *notices, *fit.warnings)
    return replace(fit, warnings=tuple(dict.fromkeys(warnings)))


def _chain(
    smiles: Sequence[QuotedExpiry] | None,
    market: Market | None,
    equity: str | None,
    pair: str | None,
    spot: float | None,
) -> Chain:
    if market is not None:
        for field, given in (("smiles", smiles), ("spot", spot)):
            if given is not None:
                raise InputError(field, "must be left out when a market is given, which has its own")
        return market_chain(market, equity, pair)
    if smiles is None or equity is not None or pair is not None:
        raise InputError("market", "is required with equity or pair, or else send smiles alone")
    return sent_chain(smiles, spot)


def _by_name(name: str, chain: Chain, free: Free | None) -> tuple[Model, Free | None]:
    checks.one_of("model", name, NAMES)
    if chain.spot is None:
        raise InputError("spot", f"is required, since the model {name!r} is given by its name alone")
    checks.positive("spot", chain.spot)
    if name == "local_vol":
        if free is not None:
            raise InputError("free", "must be left out for 'local_vol', whose table follows from the quotes")
        return LocalVolTable(spot=chain.spot, times=[1.0], spots=[chain.spot], vols=[[0.2]]), None
    kind, fields, usual = FAMILIES[name]
    # No field of such a model is the user's, so none may stay as it is: `free` only adds and bounds.
    return kind(spot=chain.spot, **fields), dict.fromkeys(usual) | dict(as_mapping(free or usual))  # type: ignore[call-arg]


def _without_product(error: InputError) -> InputError:
    """The products are ours, so their refusals are of the fields that they came from."""
    if error.field == "product.underlying":
        return InputError("underlying", error.rule)
    if error.field.startswith("product."):
        return InputError("smiles", f"hold an entry whose {error.field.partition('.')[2]} {error.rule}")
    return error
