"""Small requests that would take much memory, or get a huge reply."""

import json
import sys
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import pytest

from densiq import InputError
from densiq.credit.paths.engine import PathBounds, PathSimulation
from densiq_service.files.download import to_csv
from densiq_service.files.grids import filled_rows
from densiq_service.operations import OPERATIONS, encode
from densiq_service.operations.replies import encode_reply
from densiq_service.problems import ProblemError
from densiq_service.samples.markets import EURO, PORTFOLIOS, VOLS
from densiq_service.samples.smiles import MODEL, PRICES, SMILE
from densiq_service.samples.xva import XVA
from densiq_service.server import memory
from densiq_service.settings import Settings
from tests.batch.support import answers
from tests.service.waiting import until

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="needs /proc")

PLAIN = {**SMILE, "model": MODEL, "method": {"type": "hagan"}}
SWAP = PORTFOLIOS["swaps"]["trades"][0]
HUGE = "x" * 10**6
LONG = {**PRICES["cross_check"], "method": {"type": "monte_carlo", "paths": 10**7}}
CAP = PORTFOLIOS["options"]["trades"][1] | {"end": "80Y"}
MONTHS = [f"{6 * count}M" for count in range(1, 101)]
MATRIX = {"expiries": MONTHS, "tenors": MONTHS, "values": [[0.007] * 100] * 100}
CENTURIES = {"quotes": [{"type": "swap", "index": "EUR-EURIBOR-3M", "tenor": "100Y", "rate": 0.03}] * 200}


def answer(path, body):
    return next(each for each in OPERATIONS if each.path == path).answer(encode(body))


def peak_of(work):
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_smiles_that_stand_alone_are_not_all_held_at_once(monkeypatch):
    monkeypatch.setattr("densiq_service.operations.surfaces._SMILES_AT_ONCE", 2)
    smiles = [PLAIN | {"name": str(number), "improve": {"grid": 20_000}} for number in range(24)]
    smiles[5] |= {"underlying": "index"}
    reply = answer("/v1/surfaces", {"smiles": smiles})
    assert [each["name"] for each in reply["smiles"]] == [each["name"] for each in smiles]
    few, many = (peak_of(lambda n=n: answer("/v1/surfaces", {"smiles": smiles[:n]})) for n in (8, 24))
    assert many < 1.5 * few


@pytest.mark.parametrize(
    ("path", "body", "words"),
    [
        (
            "/v1/surfaces",
            {"smiles": [PLAIN] * 2000, "underlying": "index", "improve": {"grid": 20_000}},
            "at most 2,000,000 points of grid and kernel in all, got 40,000,000",
        ),
        ("/v1/surfaces", {"smiles": [PLAIN] * 1000, "underlying": HUGE}, "at most 10,000 characters"),
        ("/v1/surfaces?format=csv", {"smiles": [PLAIN | {"name": HUGE}], "strikes": [0.03] * 9999}, "reply"),
        (
            "/v1/markets",
            VOLS | {"swaptions": {"EUR-EURIBOR-6M": {"type": "normal_vol", "atm": MATRIX}}},
            "at most 10,000 smiles, got 10,003",
        ),
        (
            "/v1/markets",
            EURO | {"curves": EURO["curves"] | {f"c{n}": CENTURIES for n in range(40)}},
            "at most 3,000,000 periods",
        ),
        ("/v1/xva", XVA["swaps"] | {"trades": [CAP] * 400}, "at most 60,000 caplets"),
    ],
    ids=["grids", "label", "name in each row", "smiles", "periods", "caplets"],
)
def test_what_would_not_fit_is_refused(client, path, body, words):
    reply = client.post(path, json=body)
    assert reply.status_code == 422
    assert words in reply.json()["detail"]


@pytest.mark.parametrize(
    "text",
    [
        "name,expiry,1%,2%,3%\n{},1Y,66bp,65bp,66bp\n",
        "name,expiry,1%,2%,3%\n{},1Y,66bp,65bp,66bp\n,2Y,66bp,65bp,66bp\n",
        "curve,type,tenor,rate\n{},swap,1Y,2%\n,swap,2Y,2%\n",
    ],
    ids=["across", "down", "down a market's table"],
)
def test_a_long_label_is_not_repeated_over_a_file(client, text):
    files = {"file": text.format("x" * 1001).encode(), "options": '{"valuation_date": "2026-03-18"}'}
    assert "at most 1,000 characters, got 1,001" in client.post("/v1/imports", files=files).json()["detail"]


def test_a_netting_set_counts_its_cash_flows(client, monkeypatch):
    monkeypatch.setitem(PathSimulation.__init__.__kwdefaults__, "bounds", PathBounds(flows=10))
    assert "at most 10 cash flows" in client.post("/v1/xva", json=XVA["swaps"]).json()["detail"]


def test_a_long_disclaimer_is_no_label(client):
    text = "name,expiry,forward,1%,2%,3%\na,1Y,2%,66bp,65bp,66bp\n" + "Made up. " * 200
    assert len(client.post("/v1/imports", files={"file": text.encode()}).json()["smiles"]) == 1


def test_a_text_that_a_workbook_shares_counts_in_each_cell():
    with pytest.raises(InputError, match="50,000,000 characters, but passes that at row 51"):
        filled_rows((number, [HUGE]) for number in range(1, 100))


def test_a_long_text_in_the_market_is_not_repeated_for_each_trade():
    quote = {"type": "swap", "tenor": "5Y", "rate": 0.02, "index": HUGE}
    market = EURO | {"curves": EURO["curves"] | {"EUR-ESTR": {"quotes": [quote]}}}
    reply = answer("/v1/portfolios", {"market": market, "trades": [SWAP] * 20})
    assert all(trade["problem"] for trade in reply["trades"])
    assert len(encode(reply)) < len(HUGE) / 5


def test_a_reply_is_the_same_in_pieces_and_stops_at_its_limit(monkeypatch):
    reply = answer(
        "/v1/portfolios", {"market": EURO, "trades": [SWAP] * 40, "cash_flows": True, "risk": True}
    )
    assert encode_reply(reply) == encode(reply)
    table = to_csv("/v1/portfolios", reply)
    monkeypatch.setattr("densiq_service.files.download._CELLS_AT_ONCE", 1)
    assert to_csv("/v1/portfolios", reply) == table
    monkeypatch.setattr("densiq_service.operations.replies.MOST_REPLY_BYTES", len(encode(reply)) // 2)
    with pytest.raises(ProblemError, match="reply must be at most"):
        encode_reply(reply)


@linux_only
def test_a_full_worker_stops_long_work_and_still_serves_short_work(serve, caplog):
    answer("/v1/prices", PRICES["raw_expansion"])  # the first time is long
    with serve(max_memory_bytes=2**20) as client:
        stopped = client.post("/v1/prices", json=LONG)
        (item,) = answers(client, [{"path": "/v1/prices", "body": LONG}])
        assert client.post("/v1/prices", json=PRICES["raw_expansion"]).status_code == 200
    assert (stopped.status_code, stopped.headers["retry-after"]) == (503, "5")
    assert item["problem"] == json.loads(stopped.text)
    assert "short of memory" in item["problem"]["detail"]
    assert "long work will fail" in caplog.text


def test_workers_share_the_containers_memory_unless_a_limit_is_set(monkeypatch):
    monkeypatch.setattr(memory, "usable_memory", lambda: 10**10)
    assert memory.with_memory_limit(Settings(workers=4)).max_memory_bytes == 2 * 10**9
    assert memory.with_memory_limit(Settings(max_memory_bytes=10**9)).max_memory_bytes == 10**9


@pytest.mark.parametrize(("mebibytes", "left"), [(1024, 624), (500, 300)])
def test_a_small_container_keeps_more_than_a_fifth_spare(monkeypatch, mebibytes, left):
    monkeypatch.setattr(memory, "usable_memory", lambda: mebibytes * 2**20)
    assert memory.with_memory_limit(Settings()).max_memory_bytes == left * 2**20


@linux_only
def test_memory_is_given_back_after_a_long_request(monkeypatch):
    monkeypatch.setattr(memory, "_SETTLING_SECONDS", 0.0)
    with ThreadPoolExecutor(1) as pool:
        blocks = pool.submit(lambda: [b"x" * size for size in [50_000] * 4000]).result()
    survivors = blocks[::100]  # which keep the C library from shrinking its heap
    full = memory.bytes_in_use()
    del blocks
    memory.Tidier().after_request(1.0)
    until(lambda: memory.bytes_in_use() < full - 150e6)
    assert len(survivors) == 40
