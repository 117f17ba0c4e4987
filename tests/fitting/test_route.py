"""From quotes or a market, through the reply's model, to a valuation."""

import itertools
import json
import math
from pathlib import Path

import numpy as np
import pytest

from densiq.base.checkpoints import watched
from densiq_service.operations import OPERATIONS, encode
from densiq_service.problems import ProblemError
from densiq_service.samples.fitting import MODEL_CALIBRATIONS

SAMPLE = MODEL_CALIBRATIONS["heston"]
FIRST, SECOND = SAMPLE["smiles"]
EXAMPLES = [
    each["body"] for each in json.loads((Path(__file__).parents[2] / "examples/fitting.json").read_text())
]
ON_EQUITY, ON_PAIR, WRITTEN_OUT = EXAMPLES


def post(route, body):
    operation = next(each for each in OPERATIONS if each.path == f"/v1/{route}")
    text = encode(operation.answer(encode(body)))
    operation.reply.model_validate_json(text)
    return json.loads(text)


def valued(reply, expiry, strikes):
    product = {"type": "european", "expiry": expiry, "strikes": strikes}
    return post("valuations", {"model": reply["model"], "rate": reply["rate"], "product": product})


@pytest.mark.parametrize("body", [SAMPLE, WRITTEN_OUT, ON_PAIR], ids=["named", "written out", "FX"])
def test_a_valuation_takes_the_model_and_has_the_quotes_forwards(body):
    reply = post("model_calibrations", body)
    assert reply["rms_vol_error"] < 0.003
    for entry in reply["expiries"]:
        assert valued(reply, entry["expiry"], [1.0])["forward"] == pytest.approx(entry["forward"], rel=1e-5)


def test_a_stored_markets_local_vol_gives_its_own_option_values():
    market = post("markets", ON_EQUITY["market"])["id"]
    reply = post("model_calibrations", ON_EQUITY | {"market": market})
    assert "discounting_differs" in [each["code"] for each in reply["warnings"]]
    option = {
        "type": "equity_option",
        "equity": "ACME",
        "option_type": "put",
        "strike": 95,
        "quantity": 1,
        "position": "long",
    }
    for entry, quoted in zip(reply["expiries"], ON_EQUITY["market"]["equities"]["ACME"]["vols"], strict=True):
        booked = post("portfolios", {"market": market, "trades": [option | {"date": quoted["expiry"]}]})
        (put,) = valued(reply, entry["expiry"], [95])["put"]
        assert put * entry["discount_ratio"] == pytest.approx(booked["value"], rel=2e-3)


def test_the_rate_is_the_last_expirys_and_an_override_is_reported():
    smiles = [FIRST | {"discount_factor": 0.995}, SECOND | {"discount_factor": 0.96}]
    body = SAMPLE | {
        "smiles": smiles,
        "rate": None,
        "spot": 100.2,
        "model": SAMPLE["model"] | {"dividend": 0.1},
    }
    reply = post("model_calibrations", body)
    assert (reply["rate"], reply["model"]["spot"]) == (pytest.approx(-math.log(0.96)), 100.2)
    assert [each["discount_ratio"] for each in reply["expiries"]] == pytest.approx([0.995 / 0.96**0.25, 1])
    assert [each["code"] for each in reply["warnings"]].count("model_overridden") == 2


def test_an_unusable_quote_is_left_out_and_still_has_a_residual():
    quotes = FIRST["quotes"] | {"strikes": [90, 100, 110, 120], "values": [*FIRST["quotes"]["values"], 0]}
    reply, plain = (
        post("model_calibrations", SAMPLE | {"smiles": [each, SECOND]})
        for each in (FIRST | {"quotes": quotes}, FIRST)
    )
    assert reply["model"] == plain["model"]
    assert "quotes_left_out" in [each["code"] for each in reply["warnings"]]
    assert np.isfinite(reply["expiries"][0]["residuals"]).all()


@pytest.mark.parametrize(
    ("change", "pointer"),
    [
        ({"free": None}, "/free"),
        ({"free": []}, "/free"),
        ({"free": ["spot"]}, "/free"),
        ({"free": ["sigma"]}, "/free"),
        ({"free": {"nu": [2, 1]}}, "/free/nu"),
        ({"free": {"rho": [-2, 1]}}, "/free/rho"),
        ({"free": {"nu": [-1, 1]}}, "/free/nu"),
        ({"model": "heston"}, "/spot"),
        ({"model": "local_vol", "spot": 100}, "/free"),
        ({"model": SAMPLE["model"] | {"kappa": -1}}, "/model/kappa"),
        ({"model": WRITTEN_OUT["model"], "free": ["parameters.a"]}, "/free/parameters/a"),
        ({"smiles": []}, "/smiles"),
        ({"smiles": None}, "/market"),
        ({"smiles": [FIRST, SECOND | {"forward": None}]}, "/smiles/1/forward"),
        ({"smiles": [FIRST, SECOND | {"forward": 10200}]}, "/smiles/1/forward"),
        ({"smiles": [FIRST, SECOND | {"expiry": 0.25}]}, "/smiles/1/forward"),
        (
            {"smiles": [FIRST | {"quotes": FIRST["quotes"] | {"values": [23, 20, 17]}}]},
            "/smiles/0/quotes/values/2",
        ),
        ({"market": ON_EQUITY["market"], "equity": "ACME"}, "/smiles"),
        ({"market": ON_EQUITY["market"], "smiles": None}, "/equity"),
        ({"market": ON_EQUITY["market"], "smiles": None, "pair": "EURUSD"}, "/pair"),
        (WRITTEN_OUT | {"carry": None, "spot": 101}, "/spot"),
        ({"model": "local_vol", "spot": 100, "free": None, "underlying": "2 * S"}, "/underlying"),
        ({"carry": "mu"}, "/carry"),
        ({"underlying": "X"}, "/underlying"),
        ({"method": {"type": "perturbation"}}, "/method/type"),
    ],
)
def test_bad_input_is_refused_by_name(change, pointer):
    with pytest.raises(ProblemError) as refusal:
        post("model_calibrations", SAMPLE | change)
    assert refusal.value.body["errors"][0]["pointer"] == pointer


def test_the_search_stops_at_a_checkpoint():
    passes = itertools.count()

    def watcher():
        if next(passes) == 20:
            raise TimeoutError

    with watched(watcher), pytest.raises(TimeoutError):
        post("model_calibrations", SAMPLE)
