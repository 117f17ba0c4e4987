import gzip
import json

import pytest

from densiq_service.samples.credit import CVA
from densiq_service.samples.smiles import CALIBRATIONS, PRICES
from densiq_service.samples.surfaces import SURFACES
from tests.service.mutations import replaced
from tests.service.waiting import half_sent, until

SMALL = PRICES["raw_hagan"]
TEXT = json.dumps(SMALL)
GZIP = {"content-encoding": "gzip"}
CUBE, SWAP = SURFACES["swaption_cube"], CVA["payer_swap"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_byte_order_mark_or_gzip_changes_nothing(client, encoding):
    plain = client.post("/v1/prices", content=TEXT).raise_for_status().content
    assert client.post("/v1/prices", content=TEXT.encode(encoding)).content == plain
    assert (
        client.post("/v1/prices", content=gzip.compress(TEXT.encode(encoding)), headers=GZIP).content == plain
    )


def test_a_body_is_limited_as_declared_as_streamed_and_as_unpacked(serve):
    with serve(max_body_bytes=2000) as client:
        for size, status in ((2000, 200), (2001, 413)):
            body = TEXT.ljust(size).encode()
            ways = ((body, {}), (iter([body[:900], body[900:]]), {}), (gzip.compress(body), GZIP))
            for content, headers in ways:
                assert client.post("/v1/prices", content=content, headers=headers).status_code == status
        with half_sent(client, "/v1/prices", 10**12, b"") as connection:
            assert connection.recv(12) == b"HTTP/1.1 413"


def test_a_slow_body_is_cut_off(serve):
    with serve(body_seconds=0.05) as client, half_sent(client, "/v1/prices", 100, b"{") as connection:
        assert connection.recv(12) == b"HTTP/1.1 408"


def test_large_bodies_are_limited_together_and_small_ones_still_pass(serve):
    large = TEXT.ljust(90_000)
    with serve(max_body_bytes=100_000) as client:
        held = [half_sent(client, "/v1/prices", 100_000, b" " * 99_999) for _ in range(4)]
        until(lambda: client.worker.body_bytes == 4 * 99_999)
        statuses = [client.post("/v1/prices", content=body).status_code for body in (large, TEXT)]
        for connection in held:
            connection.close()
        assert statuses == [503, 200]
        until(lambda: client.worker.body_bytes == 0)
        assert client.post("/v1/prices", content=large).status_code == 200


@pytest.mark.parametrize(
    ("content", "headers", "status", "words"),
    [
        (b"plain", GZIP, 400, "gzip"),
        (gzip.compress(TEXT.encode())[:-4], GZIP, 400, "gzip"),
        (b"{}", {"content-encoding": "br"}, 415, "gzip"),
        (b"[" * 10_000, {}, 400, "200 levels"),
        (b"[" * 201 + b"]" * 201, {}, 400, "200 levels"),
        (b"[" * 200 + b"1" + b"]" * 200, {}, 422, "must be an object"),
        (b"[" + b"[]," * 600_000 + b"1]", {}, 413, "500,000"),
        (b"[" + b"1," * 1_000_000 + b"1]", {}, 413, "1,000,000"),
    ],
    ids=[
        "not gzip",
        "cut gzip",
        "brotli",
        "deep",
        "one too deep",
        "just not too deep",
        "many lists",
        "many values",
    ],
)
def test_bodies_that_are_not_parsed(client, content, headers, status, words):
    reply = client.post("/v1/prices", content=content, headers=headers)
    assert reply.status_code == status
    assert words in reply.json()["detail"]


@pytest.mark.parametrize(
    ("path", "sample", "place", "entry", "most"),
    [
        ("/v1/prices", SMALL, ("strikes",), 0.03, 10_000),
        ("/v1/calibrations", CALIBRATIONS["normal_vols"], ("quotes", "strikes"), 0.03, 5000),
        ("/v1/surfaces", CUBE, ("smiles",), CUBE["smiles"][1], 5000),
        ("/v1/cva", SWAP, ("trades",), SWAP["trades"][0], 20_000),
    ],
)
def test_one_entry_too_many(client, path, sample, place, entry, most):
    reply = client.post(path, json=replaced(sample, place, [entry] * (most + 1)))
    assert (
        reply.json()["detail"]
        == f"{'.'.join(place)} must be a list of at most {most} entries, got {most + 1}"
    )


def test_a_surface_limits_its_strikes_in_all(client):
    reply = client.post("/v1/surfaces", json={"smiles": CUBE["smiles"] * 13, "strikes": [0.03] * 10_000})
    assert "at most 250,000 over all the smiles, got 260,000" in reply.json()["detail"]
