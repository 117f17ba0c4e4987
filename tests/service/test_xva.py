"""/v1/xva: exact profiles, stored markets, batches and refusals."""

import json

import numpy as np
import pytest

from densiq_service.samples.xva import XVA
from tests.reference import cases

CASES = cases("xva")
SWAPS = XVA["swaps"]
LEG = {"side": "pay", "notional": 1e6, "start": "2026-03-20", "end": "2Y", "index": "EUR-EURIBOR-6M"}


@pytest.mark.parametrize("name", CASES)
def test_profiles_are_those_of_an_independent_simulation(client, name):
    case = CASES[name]
    reply = client.post("/v1/xva", json=case["request"]).json()
    assert [trade["value"] for trade in reply["trades"]] == pytest.approx(case["values"], rel=2e-4, abs=0.02)
    size = np.sum(case["expected_positive"])
    for profile in ("expected_positive", "expected_negative"):
        assert np.sum(reply["exposure"][profile]) == pytest.approx(np.sum(case[profile]), abs=0.002 * size)
        assert reply["exposure"][profile] == pytest.approx(case[profile], abs=0.01 * max(case[profile]) + 100)
    assert not reply["warnings"]


def test_a_stored_market_gives_the_same_numbers(client):
    stored = client.post("/v1/markets", json=SWAPS["market"]).json()["id"]
    by_id, inline = (client.post("/v1/xva", json=body).json() for body in (SWAPS | {"market": stored}, SWAPS))
    assert by_id == inline
    assert by_id["cva"] > 0


def test_many_sets_run_as_a_batch(client):
    stored = client.post("/v1/markets", json=SWAPS["market"]).json()["id"]
    bodies = [SWAPS | {"market": stored, "counterparty": name, "own": None} for name in ("acme", "us")]
    sent = client.post("/v1/batch", json={"requests": [{"path": "/v1/xva", "body": body} for body in bodies]})
    lines = sorted(map(json.loads, sent.text.splitlines()[:2]), key=lambda line: line["index"])
    assert [line["result"] for line in lines] == [client.post("/v1/xva", json=body).json() for body in bodies]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"counterparty": "nobody"}, "counterparty must be a name in market.credit"),
        ({"own": "acme"}, "own must differ"),
        ({"trades": [], "new_trades": []}, "trades must hold at least one"),
        ({"model": None}, "model.rates.EUR.vol is required"),
        ({"model": {"rates": {"EUR": {"vol": 75}}}}, "model.rates.EUR.vol must be a normal vol"),
        (
            {"model": SWAPS["model"] | {"correlations": [["EUR", "gold", 0.1]]}},
            "model.correlations.0 must name",
        ),
        (
            {"model": {"credit": {"acne": {"hazard_vol": 0.3}}}},
            "model.credit.acne must be a name in market.credit",
        ),
        ({"collateral": {"lag": 14}}, "collateral.lag must be a tenor"),
        ({"dates": ["2027-01-04", "2020-01-01"]}, "dates.1 must not lie before"),
        ({"currency": "JPY"}, "trades.0.index needs the spot"),
        (
            {"new_trades": [SWAPS["trades"][0] | {"start": "2024-05-09"}]},
            "new_trades.0.index needs the fixing",
        ),
        (
            {"trades": [{"type": "swap", "legs": [LEG | {"cms_tenor": "5Y"}]}]},
            "trades.0.legs.0.cms_tenor must be",
        ),
        (
            {"trades": [{"type": "swap", "legs": [LEG, LEG | {"notional_currency": "USD"}]}]},
            "trades.0.legs.1.notional_currency must be",
        ),
        ({"method": {"type": "monte_carlo", "steps": 5000}}, "method.steps must be at most"),
    ],
)
def test_refusals_name_the_field(client, change, words):
    reply = client.post("/v1/xva", json=SWAPS | change)
    assert reply.status_code == 422
    assert words in reply.json()["detail"]


def test_sensitivities_are_laid_out_as_a_portfolios_risk(client):
    book = {"market": SWAPS["market"], "trades": SWAPS["trades"], "risk": True}
    hedge = client.post("/v1/portfolios", json=book).json()["risk"]
    reply = client.post("/v1/xva", json=SWAPS | {"sensitivities": True}).json()
    cva = reply["sensitivities"]["cva"]
    assert hedge.keys() < cva.keys()
    assert [len(each) for each in cva["curves"].values()] == [len(each) for each in hedge["curves"].values()]
    assert cva["credit"]["acme"]["recovery"] == pytest.approx(-reply["cva"] / 60)
    assert reply["sensitivities"]["fva"] is None
