import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
import uvicorn

import densiq
from densiq_service import cli
from densiq_service.samples.smiles import CALIBRATIONS, PRICES

PATIENCE = 30  # seconds; reached only when a test is failing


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


def test_long_work_blocks_neither_health_nor_other_requests(client, monkeypatch):
    started, release, calibrate = threading.Event(), threading.Event(), densiq.calibrate

    def slow(smile):
        started.set()
        assert release.wait(PATIENCE)
        return calibrate(smile)

    assert client.post("/v1/prices", json=PRICES["raw_hagan"]).status_code == 200  # compile first
    monkeypatch.setattr(densiq, "calibrate", slow)
    with ThreadPoolExecutor(1) as pool:
        long_request = pool.submit(client.post, "/v1/calibrations", json=CALIBRATIONS["normal_vols"])
        assert started.wait(PATIENCE)
        assert client.get("/health").status_code == 200
        assert client.post("/v1/prices", json=PRICES["raw_hagan"]).status_code == 200
        release.set()
        assert long_request.result().status_code == 200


def test_serve_listens_on_loopback_and_prints_a_request_to_try(monkeypatch, capsys):
    calls = []
    monkeypatch.setattr(uvicorn, "run", lambda _, **options: calls.append((options["host"], options["port"])))
    cli.main(["serve", "--port", "8123"])
    assert calls == [("127.0.0.1", 8123)]
    assert "curl http://127.0.0.1:8123/v1/prices" in capsys.readouterr().out


def test_a_bad_port_is_refused(capsys):
    with pytest.raises(SystemExit):
        cli.main(["serve", "--port", "70000"])
    assert "1 to 65535" in capsys.readouterr().err
