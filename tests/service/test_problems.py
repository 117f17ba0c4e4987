import json

import pytest

import densiq
from densiq_service.samples.credit import CVA
from densiq_service.samples.smiles import PRICES
from densiq_service.schemas.base import Problem

PRICES = PRICES["from_a_model"]
MODEL = PRICES["model"]
CVA = CVA["payer_swap"]


def problem_in(reply, status):
    assert (reply.status_code, reply.headers["content-type"]) == (status, "application/problem+json")
    assert len(reply.content) < 4000
    problem = Problem.model_validate_json(reply.content)
    assert problem.status == status
    return problem


def refusal(client, path, body):
    return problem_in(client.post(path, content=json.dumps(body)), 422)


@pytest.mark.parametrize(
    ("change", "pointer", "words"),
    [
        ({"forward": float("nan")}, "/forward", "forward must be finite, got NaN"),
        ({"strikes": [0.03, float("inf")]}, "/strikes/1", "must be finite, got Infinity"),
        ({"forward": "0.03"}, "/forward", 'must be a number, got "0.03"'),
        ({"expiry": True}, "/expiry", "must be a number, got true"),
        ({"expiry": -1}, "/expiry", "got -1"),
        ({"shfit": 0.02}, "/shfit", "did you mean shift?"),
        ({"a/b.c~": 1}, "/a~1b.c~0", "is not a field"),
        (
            {"model": {**MODEL, "rho": 1.2}},
            "/model/rho",
            "model.rho must lie strictly between -1 and 1, got 1.2",
        ),
        ({"model": {**MODEL, "beta": "free"}}, "/model/beta", "must be a number or 'fit'"),
        ({"method": "hagan"}, "/method", "must be an object"),
        ({"method": {"type": "magic"}}, "/method", "'expansion'"),
        ({"method": {"order": 3}}, "/method", "with a type field"),
        ({"method": {"type": "expansion", "order": 2.5}}, "/method/order", "whole number, got 2.5"),
        ({"method": {"type": "expansion", "order": 0}}, "/method/order", "got 0"),
        ({"method": {"type": "hagan", "order": 3}}, "/method/order", "is not a field"),
        ({"improve": 1}, "/improve", "must be true or false or an object, got 1"),
        ({"improve": {"solver": "simplex"}}, "/improve/solver", "'dykstra'"),
        ({"improve": {"grid": [0.01, "x"]}}, "/improve/grid/1", "must be a number"),
        ({"improve": {"pinned_range": [0.01]}}, "/improve/pinned_range", "at least 2"),
        ({"quotes": {"type": "price", "strikes": [0.03]}}, "/quotes/values", "is required"),
    ],
)
def test_a_refusal_names_the_field_the_rule_and_the_value(client, change, pointer, words):
    problem = refusal(client, "/v1/prices", {**PRICES, **change})
    assert [fault.pointer for fault in problem.errors] == [pointer]
    assert words in problem.detail


@pytest.mark.parametrize(
    ("change", "pointer"),
    [
        ({"trades": [{**CVA["trades"][0], "period": 0}]}, "/trades/0/period"),
        ({"trades": []}, "/trades"),
        ({"swap_rates": [{"start": 2, "end": 5, "model": {**MODEL, "nu": -1}}]}, "/swap_rates/0/model/nu"),
        ({"own": {"recovery": 0, "cds": {"tenors": [1, 5], "spreads": [0.1, 0]}}}, "/own/cds/spreads/1"),
    ],
)
def test_the_engines_refusals_point_into_nested_parts(client, change, pointer):
    assert [fault.pointer for fault in refusal(client, "/v1/cva", {**CVA, **change}).errors] == [pointer]


@pytest.mark.parametrize(
    "change",
    [
        {"forward": "x" * 100_000},
        {"x" * 100_000: 1},
        {"strikes": ["x"] * 100_000},
        {"method": {"type": "x" * 100_000}},
        {f"field{number}": 1 for number in range(1000)},
    ],
)
def test_a_large_mistake_gets_a_small_reply(client, change):
    assert refusal(client, "/v1/prices", {**PRICES, **change}).errors


@pytest.mark.parametrize("body", [b"", b"{", b'{"forward": 1,}', b"\xff\xfe", b"[" * 10_000, b'"\\ud800"'])
def test_malformed_json(client, body):
    assert "JSON" in problem_in(client.post("/v1/prices", content=body), 400).detail


@pytest.mark.parametrize("body", [None, [], 3, "text"])
def test_a_body_that_is_not_an_object(client, body):
    assert "the body must be an object" in refusal(client, "/v1/prices", body).detail


def test_unknown_routes_and_methods(client):
    assert "/v1/price" in problem_in(client.post("/v1/price" + "s" * 5000), 404).detail
    reply = client.get("/v1/prices")
    assert "takes POST" in problem_in(reply, 405).detail
    assert reply.headers["allow"] == "POST"


def test_a_failure_is_a_problem_that_keeps_its_cause_private(serve, monkeypatch):
    def fail(_):
        raise RuntimeError("private")

    monkeypatch.setattr(densiq, "solve", fail)
    with serve() as client:
        assert "private" not in problem_in(client.post("/v1/prices", json=PRICES), 500).detail
