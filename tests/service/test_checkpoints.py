"""Each kind of long work passes checkpoints all the way, and can be abandoned at one."""

import inspect
import itertools

import pytest

from densiq.base.checkpoints import watched
from densiq_service.operations import OPERATIONS, encode
from densiq_service.samples.backward import BACKWARD
from densiq_service.samples.credit import CVA
from densiq_service.samples.products import GREEKS
from densiq_service.samples.smiles import CALIBRATIONS, PRICES
from densiq_service.samples.surfaces import SURFACES
from densiq_service.samples.valuations import HESTON, VALUATIONS, WRITTEN_OUT

MANY_PATHS = {"type": "monte_carlo", "paths": 2_000_000}
PRICE, OPTION, SWAP = PRICES["from_a_model"], VALUATIONS["by_simulation"], CVA["payer_swap"]
AMERICAN = {"model": HESTON, "product": {**OPTION["product"], "type": "american"}, "rate": 0.05}
UNSEEN = {**WRITTEN_OUT, "drift": {"S": "v * sqrt(S)", "v": "k * (0.2 - v) * exp(v)"}}
DAILY = {**OPTION["product"], "type": "average", "fixings": [day / 2000 for day in range(1, 2001)]}
BY_PDE = {"method": {"type": "pde", "level": 4}}

# The route, the body, and the file whose loop must be the one that is stopped.
LONG_WORK = {
    "derivation": (
        "valuations",
        {**VALUATIONS["written_out"], "model": UNSEEN, "method": {"type": "expansion", "order": 8}},
        "equations.py",
    ),
    "fixings": (
        "valuations",
        {**VALUATIONS["quarterly_average"], "product": DAILY, "method": {"type": "expansion", "order": 3}},
        "collocation.py",
    ),
    "formulas": (
        "valuations",
        {**OPTION, "product": {**OPTION["product"], "type": "basket", "underlyings": ["S"] * 9}},
        "valuation/products.py",
    ),
    "many states": (
        "valuations",
        {**VALUATIONS["basket"], "model": {**VALUATIONS["basket"]["model"], "spot": [1] * 100}},
        "panels.py",
    ),
    "smile simulation": ("prices", {**PRICE, "method": MANY_PATHS}, "sabr/paths.py"),
    "option simulation": ("valuations", {**OPTION, "method": MANY_PATHS}, "terminal.py"),
    "refinement": ("prices", {**PRICE, "method": {"type": "pde", "level": 6}}, "pde/levels.py"),
    "calibration": ("calibrations", {**CALIBRATIONS["normal_vols"], **BY_PDE}, "pde/levels.py"),
    "sweeps": (
        "prices",
        {**PRICE, "method": {"type": "expansion"}, "improve": {"solver": "dykstra", "grid": 20_000}},
        "dykstra.py",
    ),
    "mesh": ("valuations", AMERICAN, "induction.py"),
    "backward grid": ("backward", {**BACKWARD["written_out"], "order": 4}, "grid.py"),
    "particles": ("backward", {**BACKWARD["written_out"], "method": {"type": "particles"}}, "particles.py"),
    "surface threads": ("surfaces", {"smiles": SURFACES["swaption_cube"]["smiles"] * 500}, "solve.py"),
    "greeks": ("greeks", GREEKS["by_quote"], "bumps.py"),
    "swap smiles": ("cva", {**SWAP, "trades": [{**SWAP["trades"][0], "period": 0.25}]}, "swap_rates.py"),
    "netting": ("cva", {**CVA["netting_set"], "method": {**MANY_PATHS, "paths": 500_000}}, "netting.py"),
}


class Stopped(BaseException):
    pass


@pytest.mark.parametrize(("route", "body", "file"), LONG_WORK.values(), ids=LONG_WORK)
def test_long_work_stops_within_its_main_loop(route, body, file):
    operation = next(each for each in OPERATIONS if each.path == f"/v1/{route}")
    passes = itertools.count(1)

    def watcher():
        if inspect.currentframe().f_back.f_back.f_code.co_filename.endswith(file) and next(passes) >= 3:
            raise Stopped

    with watched(watcher), pytest.raises(Stopped):
        operation.answer(encode(body))


@pytest.mark.parametrize("breaks", [1, 3, 19, 20])
def test_an_average_is_the_same_however_often_its_solver_stops(monkeypatch, breaks):
    operation = next(each for each in OPERATIONS if each.path == "/v1/valuations")
    product = {**DAILY, "fixings": DAILY["fixings"][99::100]}
    body = encode({"model": HESTON, "product": product, "method": {"type": "expansion", "order": 5}})
    at_once = operation.answer(body)["call"]
    monkeypatch.setattr("densiq.expansion.collocation._BREAKS_A_LEG", breaks)
    assert operation.answer(body)["call"] == pytest.approx(at_once, rel=1e-9)


def test_parsing_a_large_body_passes_checkpoints():
    operation = next(each for each in OPERATIONS if each.path == "/v1/surfaces")
    passes = itertools.count()
    with watched(passes.__next__):
        operation.parse(encode({"smiles": SURFACES["swaption_cube"]["smiles"][:1] * 100}))
    assert next(passes) >= 100
