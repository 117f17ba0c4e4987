"""Names in a model that the market, or only the netting set, lacks."""

from dataclasses import replace

import pytest

from densiq.base.errors import InputError
from densiq.credit import HazardDynamics, PriceDynamics, RateDynamics
from densiq.methods import MonteCarlo
from tests.xva.support import EUR_VOL, run, swap

VOL, MOVING = PriceDynamics(vol=0.1), {"them": HazardDynamics(hazard_vol=0.3)}


def unused(**parts):
    model = replace(EUR_VOL, **parts | {"rates": EUR_VOL.rates | parts.get("rates", {})})
    result = run([swap(end="2Y")], model=model, own=None, method=MonteCarlo(paths=256, steps=4))
    return [notice.detail for notice in result.warnings if notice.code == "setting_unused"]


@pytest.mark.parametrize(
    ("parts", "words"),
    [
        (
            {"rates": {"EUT": RateDynamics(vol=0.01)}},
            r"model.rates.EUT must name .*\(EUR, JPY, USD\), got EUT",
        ),
        ({"fx": {"EURUDS": VOL}}, "model.fx.EURUDS must name .* got UDS"),
        ({"fx": {"ERUUSD": VOL}}, "model.fx.ERUUSD must name .* got ERU"),
        ({"equities": {"ACNE": VOL}}, "model.equities.ACNE must be a name in market.equities"),
        ({"credit": {"then": HazardDynamics()}}, "model.credit.then must be a name in market.credit"),
        ({"correlations": {("EUR", "GBP"): 0.3}}, "model.correlations.0 must name .* got 'GBP'"),
        ({"correlations": {("EUR", "EURGBP"): 0.3}}, "model.correlations.0 must name .* got 'EURGBP'"),
    ],
)
def test_what_the_market_lacks_is_refused(parts, words):
    with pytest.raises(InputError, match=words):
        unused(**parts)


@pytest.mark.parametrize(
    ("parts", "words"),
    [
        ({"rates": {"USD": RateDynamics(vol=0.01)}}, "model.rates.USD"),
        ({"fx": {"USDEUR": VOL}}, "model.fx.USDEUR"),
        ({"fx": {"USDJPY": VOL}}, "model.fx.USDJPY is left out: a cross"),
        ({"equities": {"ACME": VOL}}, "model.equities.ACME"),
        ({"credit": {"us": HazardDynamics(hazard_vol=0.3)}}, "model.credit.us"),
        ({"credit": MOVING, "correlations": {("EUR", "them"): 0.3, ("EUR", "USD"): 0.3}}, "correlations.1"),
        ({"correlations": {("EUR", "own"): 0.3}}, "model.correlations.0"),
        (
            {"correlations": {("EUR", "counterparty"): 0.3}},
            "them follows its curve: wrong-way risk also needs a hazard_vol",
        ),
        ({"credit": MOVING}, "them follows its curve: wrong-way risk also needs a correlation"),
    ],
)
def test_what_has_no_effect_is_named(parts, words):
    (detail,) = unused(**parts)
    assert words in detail


def test_a_model_that_is_all_used_brings_no_warning():
    assert not unused(credit=MOVING, correlations={("counterparty", "EUR"): 0.3})
