import asyncio
import json
import sys
import threading
from contextlib import ExitStack
from types import SimpleNamespace

import pytest

from densiq.base.checkpoints import checkpoint
from densiq_service.batch import items, stream
from densiq_service.batch.routes import MAX_BATCHES
from densiq_service.batch.runners import CORES, Runner
from densiq_service.batch.schemas import MAX_ITEMS, BatchEnd, BatchOutcome
from tests.batch.support import (
    ONE_OF_EACH,
    answers,
    closed_port,
    expected,
    in_order,
    quick,
    streamed,
    until,
)
from tests.service.conftest import running

HELD = {"path": "/held", "body": {}}


@pytest.fixture(scope="module")
def client():
    with running() as client:
        yield client


@pytest.fixture
def held(monkeypatch):
    """A route whose work lasts until it is released or stopped."""
    state = SimpleNamespace(release=threading.Event(), started=[], ended=[])

    def answer(_):
        state.started.append(1)
        try:
            while not state.release.wait(0.005):
                checkpoint()
        finally:
            state.ended.append(1)
        return {"warnings": []}

    monkeypatch.setitem(items._OPERATIONS, "/held", SimpleNamespace(answer=answer))
    yield state
    state.release.set()


def test_each_kind_gets_the_reply_of_its_route(client):
    for item, line in zip(ONE_OF_EACH, answers(client, ONE_OF_EACH), strict=True):
        assert line["result"] == client.post(item["path"], json=item["body"]).json()


def test_lines_follow_their_schemas(client):
    with streamed(client, [quick(0), 7]) as lines:
        first, second, end = lines
    assert {BatchOutcome.model_validate(line).id for line in (first, second)} == {0, None}
    assert BatchEnd.model_validate(end).problems == 1


def test_many_items_keep_their_ids_and_answers(client):
    sent = [quick(number) for number in range(300)]
    lines = answers(client, sent)
    assert [(line["id"], line["result"]) for line in lines] == [(item["id"], expected(item)) for item in sent]


@pytest.mark.parametrize(
    ("item", "label", "status", "pointer"),
    [
        (None, None, 422, ""),
        ([], None, 422, ""),
        ({"id": "a", "body": {}}, "a", 422, "/path"),
        ({"id": 2**70, "path": "/v1/prices"}, 2**70, 422, "/body"),
        (quick(1) | {"id": True}, None, 422, "/id"),
        (quick(1) | {"body": "text"}, 1, 422, "/body"),
        (quick(1) | {"extra": 1}, 1, 422, "/extra"),
        (quick(1) | {"path": "/v1/batch", "id": "a\nb"}, "a\nb", 404, "/path"),
        (quick(1) | {"body": quick(1)["body"] | {"expiry": -1}}, 1, 422, "/expiry"),
        (quick(1) | {"body": quick(1)["body"] | {"shift": float("nan")}}, 1, 422, "/shift"),
    ],
)
def test_a_bad_item_is_its_own_problem(client, item, label, status, pointer):
    before, bad, after = answers(client, [quick(0), item, quick(2)])
    assert (before["result"], after["result"]) == (expected(quick(0)), expected(quick(2)))
    assert (bad["id"], bad["result"], bad["problem"]["status"]) == (label, None, status)
    assert [fault["pointer"] for fault in bad["problem"]["errors"]] == [pointer]


def test_a_fault_stays_in_its_item_and_keeps_its_text(client, monkeypatch):
    monkeypatch.setitem(items._OPERATIONS, "/held", SimpleNamespace(answer={}.__getitem__))
    bad, good = answers(client, [HELD | {"body": {"secret": 1}}, quick(1)])
    assert bad["problem"]["status"] == 500
    assert "secret" not in json.dumps(bad)
    assert good["result"] == expected(quick(1))


@pytest.mark.parametrize(
    ("body", "status", "words"),
    [
        ("{", 400, "must be JSON"),
        ("{}", 422, "requests is required"),
        ('{"requests": 1}', 422, "must be a list"),
        (json.dumps({"requests": [0] * (MAX_ITEMS + 1)}), 422, f"at most {MAX_ITEMS}"),
    ],
    ids=["not JSON", "no requests", "not a list", "too many"],
)
def test_a_bad_batch_is_refused_whole(client, body, status, words):
    response = client.post("/v1/batch", content=body)
    assert response.status_code == status
    assert words in response.json()["detail"]


def test_a_byte_order_mark_is_accepted(client):
    response = client.post("/v1/batch", content=json.dumps({"requests": []}).encode("utf-8-sig"))
    assert response.json() == {"done": True, "results": 0, "problems": 0}


def test_a_line_comes_while_other_work_goes_on(client, held):
    with streamed(client, [quick(0), HELD]) as lines:
        first = next(lines)
        assert (first["index"], held.ended) == (0, [])
        held.release.set()
        in_order([first, *lines], 2)


def test_a_batch_takes_every_core_spares_single_requests_and_stops_with_its_client(client, held):
    with streamed(client, [HELD] * 1000):
        until(lambda: len(held.started) == CORES)
        assert client.post("/v1/prices", json=quick(0)["body"]).json() == expected(quick(0))
    until(lambda: len(held.ended) == len(held.started))
    answers(client, [quick(0)])  # queued behind anything that was left
    assert len(held.started) <= stream.ITEMS_PER_THREAD * CORES


def test_batches_at_once_are_limited(held):
    with running() as client:
        with ExitStack() as stack:
            for _ in range(MAX_BATCHES):
                stack.enter_context(streamed(client, [HELD]))
            refused = client.post("/v1/batch", json={"requests": []})
            assert (refused.status_code, refused.headers["retry-after"]) == (503, "1")
        until(lambda: client.post("/v1/batch", json={"requests": []}).status_code == 200)


def test_the_deadline_is_for_each_item(held):
    result = expected(quick(1))
    with running(deadline_seconds=0.3) as client:
        *late, last = answers(client, [*[HELD] * CORES, quick(1)])
    assert {line["problem"]["status"] for line in late} == {504}
    assert last["result"] == result


def test_long_silences_are_filled_with_spaces(client, held, monkeypatch):
    monkeypatch.setattr(stream, "_HEARTBEAT_SECONDS", 0.01)
    with client.stream("POST", "/v1/batch", json={"requests": [HELD]}) as response:
        chunks = response.iter_bytes()
        first = next(chunks)
        held.release.set()
        text = first + b"".join(chunks)
    assert first.isspace()
    in_order([json.loads(line) for line in text.splitlines()], 1)


def test_no_item_starts_while_lines_are_not_taken():
    started = []

    async def run(sent):
        started.append(sent)
        return items.Answer(result=b"{}")

    async def take_once():
        lines = stream.lines([items.Item(index, b"null", b"") for index in range(100)], Runner(3, run))
        await anext(lines)
        await asyncio.sleep(0.02)
        await lines.aclose()

    asyncio.run(take_once())
    assert len(started) == 3 * stream.ITEMS_PER_THREAD


def test_missing_dask_is_explained(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with closed_port() as port, running(dask_scheduler=f"tcp://127.0.0.1:{port}") as client:
        response = client.post("/v1/batch", json={"requests": [quick(0)]})
    assert response.status_code == 501
    assert "`dask` extra" in response.json()["detail"]
