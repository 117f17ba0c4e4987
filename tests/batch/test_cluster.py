"""A real scheduler and two worker processes. The tests take the cluster apart, so their order matters."""

from contextlib import ExitStack, contextmanager
from itertools import islice
from types import SimpleNamespace

import pytest

from densiq_service.samples.markets import PORTFOLIOS
from densiq_service.samples.smiles import PRICES
from densiq_service.samples.xva import XVA
from tests.batch.support import (
    answers,
    closed_port,
    expected,
    free_port,
    in_order,
    listening,
    python,
    quick,
    streamed,
    until,
)
from tests.service.conftest import running

distributed = pytest.importorskip("distributed", reason="needs the dask extra")

# Without a dashboard Dask still serves its health pages, on every interface unless told otherwise.
LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
SIMULATION = {"path": "/v1/prices", "body": PRICES["cross_check"]}
LONG = SIMULATION | {"body": PRICES["cross_check"] | {"method": {"type": "monte_carlo", "paths": 10**7}}}


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    port = free_port()
    address = f"tcp://127.0.0.1:{port}"
    worker = ("-m", "distributed.cli.dask_worker", address, "--nthreads", 1, "--no-nanny", *LOOPBACK)
    folder = ("--local-directory", tmp_path_factory.mktemp("dask"))
    with ExitStack() as stack:
        enter = stack.enter_context
        enter(python("-m", "distributed.cli.dask_scheduler", "--port", port, *LOOPBACK))
        workers = [enter(python(*worker, *folder)) for _ in range(2)]
        until(lambda: listening(port))
        with distributed.Client(address, set_as_default=False) as observer:
            observer.wait_for_workers(2, timeout=60)
        client = enter(running(dask_scheduler=address))
        yield SimpleNamespace(client=client, workers=workers, address=address)


def test_lines_are_those_of_a_local_batch(cluster):
    sent = [quick(0), SIMULATION, {"path": "/v1/prices", "body": PRICES["from_listed_options"]}, 7, {"id": 1}]
    sent.append({"path": "/v1/xva", "body": XVA["swaps"]})
    with running() as local:
        assert answers(cluster.client, sent) == answers(local, sent)


def test_workers_need_no_database_to_use_a_stored_market(cluster, tmp_path):
    book = PORTFOLIOS["swaps"]
    with running(dask_scheduler=cluster.address, database_url=f"sqlite:///{tmp_path}/own.db") as client:
        (posted,) = answers(client, [{"path": "/v1/markets", "body": book["market"]}])
        markets = (book["market"], posted["result"]["id"], "0" * 64)
        items = [{"path": "/v1/portfolios", "body": book | {"market": each}} for each in markets]
        inline, by_id, unknown, listed = answers(client, [*items, {"method": "GET", "path": "/v1/markets"}])
    assert by_id["result"] == inline["result"] == expected(items[0])
    assert unknown["problem"]["errors"][0]["pointer"] == "/market"
    assert [each["id"] for each in listed["result"]["markets"]] == [markets[1]]


def test_workers_stop_when_the_client_leaves(cluster):
    with distributed.Client(cluster.address, set_as_default=False) as observer:

        def active():
            return sum(observer.run(lambda dask_worker: len(dask_worker.active_keys)).values())

        with streamed(cluster.client, [LONG] * 20):
            until(lambda: active() == 2)
        until(lambda: active() == 0, seconds=5)


def test_an_item_is_stopped_before_it_fills_its_worker(cluster):
    def set_limit(limit, pause, dask_worker):
        memory = dask_worker.memory_manager
        before, memory.memory_limit = memory.memory_limit, limit
        memory.memory_pause_fraction = pause
        return before

    with distributed.Client(cluster.address, set_as_default=False) as observer:
        usual = max(observer.run(set_limit, 2**20, False).values())
        try:
            (stopped,) = answers(cluster.client, [LONG])
        finally:
            observer.run(set_limit, usual, 0.8)
    assert "short of memory" in stopped["problem"]["detail"]


@contextmanager
def paused(cluster, count):
    """Has that many workers pause themselves, by a threshold of memory that any process is above."""

    def set_threshold(share, dask_worker):
        dask_worker.memory_manager.memory_pause_fraction = share

    with distributed.Client(cluster.address, set_as_default=False) as observer:

        def paused_now():
            statuses = observer.run_on_scheduler(
                lambda dask_scheduler: [each.status.name for each in dask_scheduler.workers.values()]
            )
            return statuses.count("paused")

        observer.run(set_threshold, 1e-9, workers=list(observer.nthreads())[:count])
        try:
            until(lambda: paused_now() == count)
            yield
        finally:
            observer.run(set_threshold, 0.8)
            until(lambda: paused_now() == 0)


def test_items_that_wait_on_a_paused_worker_go_to_another(cluster, monkeypatch):
    monkeypatch.setattr("densiq_service.batch.cluster._POLL_SECONDS", 0.05)
    with distributed.Client(cluster.address, set_as_default=False) as observer:
        gate = distributed.Event(client=observer)
        blockers = [observer.submit(gate.wait, workers=[each], pure=False) for each in observer.nthreads()]
        until(lambda: all(observer.processing().values()))
        sent = [quick(number) for number in range(2)]
        with streamed(cluster.client, sent) as lines:
            until(lambda: [len(keys) for keys in observer.processing().values()] == [2, 2])
            with paused(cluster, 1):
                gate.set()
                outcomes = in_order(list(lines), len(sent))
        observer.gather(blockers)
    assert [line["result"] for line in outcomes] == [expected(item) for item in sent]


def test_a_batch_ends_at_its_deadline_if_all_workers_are_paused(cluster):
    with paused(cluster, 2), running(dask_scheduler=cluster.address, deadline_seconds=1) as client:
        outcomes = answers(client, [quick(0)] * 50)
    assert {line["problem"]["status"] for line in outcomes} == {503}
    assert "paused" in outcomes[-1]["problem"]["detail"]


def test_each_item_is_answered_once_though_a_worker_is_killed(cluster):
    sent = [quick(number) for number in range(120)]
    with streamed(cluster.client, sent) as lines:
        early = list(islice(lines, 20))
        cluster.workers[0].kill()
        outcomes = in_order([*early, *lines], len(sent))
    assert [line["result"] for line in outcomes] == [expected(item) for item in sent]


def test_without_workers_items_are_refused_and_so_is_a_new_batch(cluster, monkeypatch):
    monkeypatch.setattr("densiq_service.batch.cluster._NO_WORKER_SECONDS", 0.1)
    monkeypatch.setattr("densiq_service.batch.cluster._POLL_SECONDS", 0.05)
    with streamed(cluster.client, [LONG] * 5) as lines:
        for worker in cluster.workers:
            worker.kill()
        outcomes = in_order(list(lines), 5)
    refused = cluster.client.post("/v1/batch", json={"requests": [quick(0)]}).json()
    for problem in [refused, *(line["problem"] for line in outcomes)]:
        assert problem["status"] == 503
        assert "no workers" in problem["detail"]


def test_an_unreachable_scheduler_is_explained(monkeypatch):
    monkeypatch.setattr("densiq_service.batch.cluster._CONNECT_SECONDS", 0.2)
    with closed_port() as port, running(dask_scheduler=f"tcp://127.0.0.1:{port}") as client:
        response = client.post("/v1/batch", json={"requests": [quick(0)]})
        assert client.post("/v1/prices", json=quick(0)["body"]).status_code == 200
    assert response.status_code == 503
    assert "DENSIQ_DASK_SCHEDULER cannot be reached" in response.json()["detail"]
