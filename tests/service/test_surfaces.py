import json

import pytest

from densiq_service.samples.smiles import MODEL, SMILE
from densiq_service.samples.surfaces import SURFACES
from densiq_service.schemas.surfaces import SurfaceReply

GOOD = {**SMILE, "model": MODEL}


def post(client, body):
    reply = client.post("/v1/surfaces", content=json.dumps(body))
    assert reply.status_code == 200, reply.text
    SurfaceReply.model_validate_json(reply.content)
    return reply.json()


def pointers(outcomes):
    return [each["problem"] and each["problem"]["errors"][0]["pointer"] for each in outcomes]


def test_each_smile_is_priced_as_by_itself_with_the_defaults_it_does_not_override(client):
    defaults = {"method": {"type": "hagan"}, "strikes": [0.02, 0.04]}
    smiles = [GOOD, {**GOOD, "method": {"type": "expansion"}, "strikes": [0.03]}]
    reply = post(client, {**defaults, "smiles": smiles})
    for smile, outcome in zip(smiles, reply["smiles"], strict=True):
        assert outcome["result"] == client.post("/v1/prices", json=defaults | smile).json()


def test_bad_smiles_are_reported_in_place(client):
    bad = [{**GOOD, "model": {**MODEL, "rho": 2}}, {**GOOD, "name": "typo", "expiry": "5"}, 7]
    reply = post(client, {"smiles": [*bad, {**GOOD, "forward": float("nan")}, {**GOOD, "forward": -1}, GOOD]})
    expected = [
        "/smiles/0/model/rho",
        "/smiles/1/expiry",
        "/smiles/2",
        "/smiles/3/forward",
        "/smiles/4/forward",
    ]
    assert pointers(reply["smiles"]) == [*expected, None]
    assert reply["smiles"][1]["name"] == "typo"
    assert reply["smiles"][2]["problem"]["detail"] == "smiles.2 must be an object, got 7"
    assert [notice["code"] for notice in reply["warnings"]] == ["smiles_refused"]


def test_expiries_are_interpolated_up_to_the_last(client):
    wanted = [{"expiry": 0.75}, {"expiry": 1}, {"expiry": 2}, {"expiry": 1, "underlying": "other"}]
    reply = post(client, {**SURFACES["expiry_surface"], "interpolate": wanted})
    assert pointers(reply["interpolated"]) == [
        None,
        None,
        "/interpolate/2/expiry",
        "/interpolate/3/underlying",
    ]
    assert reply["interpolated"][1]["result"]["call"] == pytest.approx(reply["smiles"][1]["result"]["call"])
    assert reply["underlyings"][0]["certificate"]["arbitrage_free"]


def test_a_bad_default_refuses_the_request(client):
    reply = client.post("/v1/surfaces", json={"smiles": [GOOD], "method": {"type": "expansion", "order": 0}})
    assert (reply.status_code, reply.json()["errors"][0]["pointer"]) == (422, "/method/order")


def test_the_spec_describes_the_smiles(client):
    request = client.get("/openapi.json").json()["components"]["schemas"]["SurfaceRequest"]
    assert request["properties"]["smiles"]["items"] == {"$ref": "#/components/schemas/SurfaceSmile"}
