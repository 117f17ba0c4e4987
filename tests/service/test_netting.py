import pytest

from densiq_service.samples.credit import CVA

BOOK = CVA["netting_set"] | {"method": {"type": "monte_carlo", "paths": 2048, "steps": 8}}
FORWARD = CVA["wrong_way_forward"]


def post(client, body, status=200):
    reply = client.post("/v1/cva", json=body)
    assert reply.status_code == status, reply.text
    return reply.json()


def test_a_netting_set_says_how_it_was_valued_and_who_owes_what(client):
    reply = post(client, BOOK)
    assert (reply["method"], reply["paths"], reply["running_coupon"]) == ("monte_carlo", 2048, True)
    assert 0 < reply["error_estimate"]["cva"] < 0.1 * reply["cva"]
    assert len(reply["shares"]["cva"]) == 3
    assert sum(reply["shares"]["cva"]) == pytest.approx(reply["cva"])
    # At a hazard rate of 2% for under two years, CVA is nearly proportional to it.
    assert reply["sensitivities"]["cva"]["per_basis_point"] == pytest.approx([reply["cva"] / 200], rel=0.05)


def test_the_expansion_and_the_simulation_agree(client):
    expanded = post(client, FORWARD)
    simulated = post(client, {**FORWARD, "method": {"type": "monte_carlo", "paths": 16384}})
    assert (expanded["method"], simulated["method"]) == ("expansion", "monte_carlo")
    assert expanded["cva"] == pytest.approx(simulated["cva"], rel=0.01)
    assert 0 < expanded["future_cva"]["cva"]["mean"] < expanded["cva"]


def test_a_lone_swap_leaves_out_its_running_coupon_unless_told(client):
    usual, running = (post(client, {**CVA["payer_swap"], **more}) for more in ({}, {"running_coupon": True}))
    assert (usual["method"], usual["running_coupon"]) == ("swaption_formula", False)
    assert running["cva"] > usual["cva"]


@pytest.mark.parametrize(
    ("change", "pointer"),
    [
        ({"trades": []}, "/trades"),
        ({"trades": [{**FORWARD["trades"][0], "type": "future"}]}, "/trades/0"),
        ({"new_trades": [{**FORWARD["trades"][0], "asset": "gold"}]}, "/new_trades/0/asset"),
        ({"correlations": [["counterparty", "EURUSD", 2]]}, "/correlations/0"),
        ({"collateral": {"lag": 10}}, "/collateral/lag"),
        ({"future_cva": {"time": 3}}, "/future_cva/time"),
    ],
)
def test_a_refusal_points_at_its_field(client, change, pointer):
    assert [fault["pointer"] for fault in post(client, FORWARD | change, 422)["errors"]] == [pointer]


@pytest.mark.parametrize(("given", "codes"), [({}, []), ({"tolerance": 0.001}, ["tolerance_exceeded"])])
def test_a_tolerance_of_a_thousandth_is_not_taken_for_the_default(client, given, codes):
    body = {
        "trades": [{**FORWARD["trades"][0], "asset": "stock", "strike": 105, "expiry": 3}],
        "assets": [{"name": "stock", "spot": 100, "vol": 0.2, "kappa": 1, "nu": 0.6, "dividend": 0.01}],
        "discount_curve": {"times": [3], "discount_factors": [0.914]},
        "counterparty": {"recovery": 0.4, "hazard_rate": 0.02},
        "method": {"type": "expansion"},
    }
    expanded = post(client, body)
    assert 0.001 < expanded["error_estimate"]["cva"] / expanded["cva"] < 0.005
    reply = post(client, {**body, "method": {"type": "auto", **given}})
    assert [warning["code"] for warning in reply["warnings"]] == codes


def test_auto_takes_a_seed_and_a_simulation_takes_a_tolerance(client):
    first, second = (post(client, {**BOOK, "method": {"type": "auto", "seed": seed}}) for seed in (0, 1))
    assert first["cva"] != second["cva"]
    for tolerance, doubted in ((1e-6, True), (1, False)):
        reply = post(client, {**BOOK, "method": {**BOOK["method"], "tolerance": tolerance}})
        assert ("tolerance_exceeded" in {warning["code"] for warning in reply["warnings"]}) == doubted
