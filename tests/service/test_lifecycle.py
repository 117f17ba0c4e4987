import threading

from tests.service.waiting import PATIENCE


def finish_warming():
    for thread in threading.enumerate():
        if thread.name == "densiq-warm-up":
            thread.join(PATIENCE)


def test_it_is_alive_at_once_and_ready_only_when_warm(serve):
    warm = threading.Event()
    with serve(warm.wait) as client:
        assert client.get("/health").json() == {"status": "alive"}
        waiting = client.get("/ready")
        warm.set()
        assert (waiting.status_code, waiting.headers["retry-after"]) == (503, "1")
        finish_warming()
        assert client.get("/ready").json() == {"status": "ready"}


def test_a_failed_warm_up_is_never_ready(serve):
    with serve(lambda: 1 / 0) as client:
        assert client.get("/health").status_code == 200
        finish_warming()
        reply = client.get("/ready")
    assert reply.status_code == 503
    assert "failed" in reply.json()["detail"]
