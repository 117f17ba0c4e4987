import asyncio
import json
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

import densiq
from densiq.base.checkpoints import checkpoint
from densiq_service.samples.smiles import CALIBRATIONS, PRICES
from densiq_service.server.queues import Queues
from tests.service.waiting import PATIENCE, half_sent, until

LONG = ("/v1/calibrations", CALIBRATIONS["black_vols_by_hagan"])


def post_long(client):
    return client.post(LONG[0], json=LONG[1])


@pytest.fixture
def release(monkeypatch):
    """Calibrations keep the processor busy until this is set."""
    released, calibrate = threading.Event(), densiq.calibrate

    def busy(smile):
        while not released.is_set():
            checkpoint()
        return calibrate(smile)

    monkeypatch.setattr(densiq, "calibrate", busy)
    yield released
    released.set()


def idle(client):
    queues = client.worker.queues
    return not any(queue.running or queue.waiting for queue in (queues.short, queues.long))


def test_long_work_queues_apart_and_leaves_room_for_small_requests(serve, release):
    with serve(long_threads=1, max_long_queue=3) as client, ThreadPoolExecutor(4) as pool:
        try:
            admitted = [pool.submit(post_long, client) for _ in range(4)]
            until(lambda: client.get("/health").is_success and len(client.worker.queues.long.waiting) == 3)
            refused = post_long(client)
            assert (refused.status_code, refused.headers["retry-after"]) == (503, "1")
            assert client.post("/v1/prices", json=PRICES["raw_hagan"]).status_code == 200
        finally:
            release.set()
        assert len({each.result().raise_for_status().content for each in admitted}) == 1
        assert idle(client)


def test_a_full_queue_of_new_requests_is_refused(serve, monkeypatch):
    released, calibrate = threading.Event(), densiq.calibrate
    monkeypatch.setattr(densiq, "calibrate", lambda smile: released.wait(PATIENCE) and calibrate(smile))
    with serve(max_queue=1) as client, ThreadPoolExecutor(3) as pool:
        admitted = [pool.submit(post_long, client) for _ in range(3)]
        until(lambda: client.get("/health").is_success and client.worker.queues.short.waiting)
        refused = post_long(client)
        released.set()
        assert (refused.status_code, refused.headers["retry-after"]) == (503, "1")
        assert [each.result().status_code for each in admitted] == [200] * 3


def test_work_stops_at_its_deadline(serve, release):
    with serve(deadline_seconds=0.1) as client:
        reply = post_long(client)
        assert reply.status_code == 504
        assert "0.1 seconds" in reply.json()["detail"]
        until(lambda: idle(client))


def test_running_and_waiting_work_is_dropped_when_its_client_leaves(serve, release):
    body = json.dumps(LONG[1]).encode()
    with serve(long_threads=1) as client:
        with half_sent(client, LONG[0], len(body), body), half_sent(client, LONG[0], len(body), body):
            until(lambda: client.get("/health").is_success and client.worker.queues.long.waiting)
        until(lambda: idle(client))
        until(lambda: 'status="499"} 2.0' in client.get("/metrics").text)


def test_a_small_job_overtakes_a_burst_of_long_ones():
    started, queued = [], threading.Event()

    def endless():
        started.append(queued.wait(PATIENCE))
        while True:
            checkpoint()

    async def burst():
        queues = Queues(long_threads=1, max_queue=100, max_long_queue=100)
        jobs = [queues.submit(endless) for _ in range(50)]
        small = queues.submit(lambda: len(started))
        queued.set()
        try:
            return await small.outcome
        finally:
            for job in jobs:
                queues.withdraw(job)
            queues.close()

    assert asyncio.run(burst()) <= 4
