import numpy as np
import pytest

from densiq_service.samples.products import GREEKS, PAYOFFS


def test_payoffs_agree_with_prices_and_quantiles(client):
    body = PAYOFFS["digital_spread_and_quantiles"]
    smile = {key: value for key, value in body.items() if key not in ("payoffs", "levels")}
    reply = client.post("/v1/payoffs", json=body).json()
    low, high = client.post("/v1/prices", json={**smile, "strikes": [100, 110]}).json()["call"]
    assert reply["values"][1] == pytest.approx(low - high, rel=1e-10)
    assert reply["convexity"] == [None, None]
    digitals = [{"type": "digital", "option_type": "put", "strike": point} for point in reply["quantiles"]]
    values = client.post("/v1/payoffs", json={**smile, "payoffs": digitals}).json()["values"]
    assert values == pytest.approx(0.98 * np.array(body["levels"]))


def test_greeks_have_a_row_for_each_strike_and_a_column_for_each_quote(client):
    reply = client.post("/v1/greeks", json=GREEKS["by_quote"]).json()
    assert np.shape(reply["by_quote"]) == (2, 5)
    assert np.subtract(reply["call_delta"], reply["put_delta"]) == pytest.approx([1, 1])
    empty = client.post("/v1/greeks", json={**GREEKS["by_quote"], "strikes": []}).json()
    assert empty["gamma"] == empty["by_quote"] == []


@pytest.mark.parametrize(
    ("change", "pointer"),
    [
        ({"payoffs": [{"type": "cms", "tenor": 10}, {"type": "cms", "tenor": 0}]}, "/payoffs/1/tenor"),
        ({"payoffs": [{"type": "digital", "strike": "high"}]}, "/payoffs/0/strike"),
        ({"levels": [0.5, 2]}, "/levels/1"),
        ({"improve": False}, "/improve"),
    ],
)
def test_a_bad_payoff_request_points_at_its_fault(client, change, pointer):
    reply = client.post("/v1/payoffs", json={**PAYOFFS["cms"], **change})
    assert (reply.status_code, reply.json()["errors"][0]["pointer"]) == (422, pointer)
