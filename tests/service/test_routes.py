import json
from pathlib import Path

import numpy as np
import pytest

from densiq_service import cli
from densiq_service.operations import OPERATIONS, encode
from densiq_service.samples.smiles import CALIBRATIONS, DENSITIES, PRICES

ROOT = Path(__file__).parents[2]
SAMPLES = [
    pytest.param(operation, body, id=f"{operation.path}:{name}")
    for operation in OPERATIONS
    for name, body in operation.samples.items()
]


def post(client, path, body):
    reply = client.post(path, json=body)
    assert reply.status_code == 200, reply.text
    return reply.json()


@pytest.mark.parametrize(("operation", "body"), SAMPLES)
def test_each_example_in_the_spec_gets_the_same_reply_twice_in_the_stated_shape(client, operation, body):
    first, second = (client.post(operation.path, json=body) for _ in range(2))
    assert (first.status_code, first.headers["content-type"]) == (200, "application/json"), first.text
    operation.reply.model_validate_json(first.content)
    assert first.content == second.content


def test_the_committed_spec_is_current(client, capsys):
    committed = json.loads((ROOT / "openapi" / "openapi.json").read_text())
    cli.main(["openapi"])
    assert json.loads(capsys.readouterr().out) == committed, "run `make openapi`"
    assert client.get("/openapi.json").json() == committed


def test_the_worked_swap_gives_its_simulated_cva(client):
    example = json.loads((ROOT / "examples" / "sabr_swap_cva.json").read_text())
    assert post(client, example["path"], example["body"])["cva"] == pytest.approx(0.00205202, rel=2e-4)


def test_prices_keep_the_order_of_the_strikes_and_have_null_where_no_vol_exists(client):
    strikes = [0.05, -0.01, 0.03, 0.05]
    body = {**PRICES["from_a_model"], "strikes": strikes, "discount_factor": 4.2}
    reply = post(client, "/v1/prices", body)
    assert reply["strikes"] == strikes
    assert [vol is None for vol in reply["black_vol"]] == [False, True, False, False]
    assert np.subtract(reply["call"], reply["put"]) == pytest.approx(4.2 * (0.03 - np.array(strikes)))
    assert reply["certificate"]["arbitrage_free"] is True


def test_a_calibrated_model_can_be_sent_back(client):
    body = CALIBRATIONS["black_vols_by_hagan"]
    fitted = post(client, "/v1/calibrations", body)
    returned = {key: fitted[key] for key in ("model", "shift", "method")}
    reply = post(
        client, "/v1/prices", {"forward": 0.03, "expiry": 5, **returned, "improve": False, "strikes": [0.03]}
    )
    assert reply["black_vol"] == pytest.approx([body["quotes"]["values"][2]], rel=1e-8)
    assert reply["model"] == fitted["model"]


def test_a_density_holds_unit_mass(client):
    reply = post(client, "/v1/densities", DENSITIES["from_quotes"])
    assert np.trapezoid(reply["density"], reply["x"]) + reply["absorbed_mass"] == pytest.approx(1, abs=1e-9)
    assert reply["fit"]["missed"] == []


def test_arrays_of_any_layout_are_encoded_with_null_for_nan():
    values = np.array([1.5, 0, np.nan, 0, np.inf])
    assert (
        encode({"strided": values[::2], "whole": values[:3]})
        == b'{"strided":[1.5,null,null],"whole":[1.5,0.0,null]}'
    )
