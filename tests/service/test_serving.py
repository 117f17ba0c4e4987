import asyncio
import json
import logging.config
import os
import signal
import socket
import subprocess
import sys
import threading
import time
from contextlib import closing, suppress
from pathlib import Path
from unittest.mock import Mock

import httpx
import pytest
import uvicorn
from prometheus_client.mmap_dict import MmapedDict, mmap_key

from densiq_service import serving
from densiq_service.settings import METRICS_FOLDER, PREFIX, Settings
from tests.batch.support import listening
from tests.service.waiting import PATIENCE, half_sent, until

TWO_WORKERS = """
import densiq_service.serving
if __name__ == "__main__":
    densiq_service.serving.serve()
else:
    import densiq_service.server.warming
    densiq_service.server.warming.warm_up = lambda report: None
"""


@pytest.fixture
def runs(monkeypatch):
    calls = []
    monkeypatch.setattr(os, "environ", {})
    monkeypatch.setattr(logging.config, "dictConfig", lambda _: None)
    monkeypatch.setattr(uvicorn, "run", lambda _, **options: calls.append(options))
    return calls


def test_arguments_come_before_the_environment_and_that_before_the_defaults(runs, capsys):
    os.environ.update(DENSIQ_PORT="1", DENSIQ_WORKERS="3", DENSIQ_HOST="")
    serving.serve(port=8123, workers=1)
    assert [runs[0][name] for name in ("host", "port", "workers")] == ["127.0.0.1", 8123, 1]
    assert "curl http://127.0.0.1:8123/v1/prices" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("PORT", "70000"),
        ("WORKERS", "two\n"),
        ("DEADLINE_SECONDS", "nan"),
        ("API_KEYS", "private,"),
        ("CORS_ORIGINS", "desk.example"),
        ("CORS_ORIGINS", "https://desk.example/page"),
    ],
)
def test_a_bad_setting_is_refused_in_one_line(runs, name, value):
    os.environ[PREFIX + name] = value
    with pytest.raises(SystemExit, match=f"^densiq serve: DENSIQ_{name} must ") as refusal:
        serving.serve()
    assert str(refusal.value).isprintable()
    assert "private" not in str(refusal.value)


@pytest.mark.parametrize(
    ("host", "keys", "warned"), [("0.0.0.0", "", True), ("0.0.0.0", "key", False), ("::1", "", False)]
)
def test_listening_beyond_loopback_without_a_key_is_warned_of(runs, caplog, host, keys, warned):
    os.environ["DENSIQ_API_KEYS"] = keys
    serving.serve(host)
    assert ("no API key" in caplog.text) == warned


def test_what_kubernetes_sets_for_a_service_named_densiq_is_no_setting(runs):
    address = "tcp://192.0.2.7:80"
    os.environ.update(
        DENSIQ_PORT=address,
        DENSIQ_PORT_80_TCP=address,
        DENSIQ_SERVICE_HOST="192.0.2.7",
        DENSIQ_SERVICE_PORT="80",
        DENSIQ_DATABASE_PORT=address,
    )
    assert Settings.from_environment() == Settings()


def test_a_reused_metrics_folder_loses_our_counts_and_nothing_else(runs, tmp_path):
    metrics = {
        "counter_1.db": ["densiq_requests"],
        "counter_2.db": ["other"],
        "counter_3.db": ["densiq_a", "b"],
    }
    for name, held in metrics.items():
        with closing(MmapedDict(tmp_path / name)) as file:
            for metric in held:
                file.write_value(mmap_key(metric, metric, [], [], ""), 40.0, 0.0)
    (tmp_path / "counter_4.db").write_text("no metrics")
    (tmp_path / "markets.db").touch()
    os.environ[METRICS_FOLDER] = str(tmp_path)
    serving.serve()
    assert {path.stem for path in tmp_path.iterdir()} == {"counter_2", "counter_3", "counter_4", "markets"}


def test_a_metrics_folder_that_cannot_be_written_is_refused_in_one_line(runs, tmp_path):
    (tmp_path / "file").touch()
    os.environ[METRICS_FOLDER] = str(tmp_path / "file")
    with pytest.raises(SystemExit, match=f"{METRICS_FOLDER} must be a writable folder"):
        serving.serve()


def test_ready_says_how_far_the_warm_up_is(monkeypatch):
    reported, release = threading.Event(), threading.Event()

    def warm_up(report):
        report("Compiled 1 of 2.")
        reported.set()
        release.wait(PATIENCE)

    async def ask(app):
        transport = httpx.ASGITransport(app)
        async with app.router.lifespan_context(app), httpx.AsyncClient(transport=transport) as client:
            reported.wait(PATIENCE)
            return await client.get("http://127.0.0.1/ready")

    monkeypatch.setattr("densiq_service.server.warming.warm_up", warm_up)
    monkeypatch.setattr(serving, "gc", Mock(get_threshold=tuple))  # the collector is the tests' own
    reply = asyncio.run(ask(serving.worker_app()))
    release.set()
    assert (reply.status_code, reply.json()["detail"]) == (
        503,
        "The kernels are warming up. Compiled 1 of 2.",
    )


def test_every_setting_is_documented():
    manual = (Path(__file__).parents[2] / "docs" / "operations.md").read_text()
    assert [name for name in Settings.model_fields if f"`{PREFIX}{name.upper()}`" not in manual] == []


def status_of(client, path):
    with suppress(httpx.TransportError):
        return client.get(path).status_code


@pytest.mark.parametrize("send", [os.kill, os.killpg], ids=["supervisor", "group"])
def test_two_workers_sum_their_metrics_and_drain_on_sigterm(tmp_path, send):
    script, log = tmp_path / "two_workers.py", tmp_path / "log"
    script.write_text(TWO_WORKERS)
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    settings = {"DENSIQ_PORT": str(port), "DENSIQ_WORKERS": "2", "DENSIQ_DRAIN_SECONDS": "1.5"}
    with (
        log.open("w") as stream,
        subprocess.Popen(
            [sys.executable, script], env=os.environ | settings, stderr=stream, start_new_session=True
        ) as process,
        httpx.Client(
            base_url=f"http://127.0.0.1:{port}", trust_env=False, headers={"connection": "close"}
        ) as client,
    ):
        try:
            until(lambda: log.read_text().count("Ready.") == 2 and status_of(client, "/ready") == 200)
            assert {status_of(client, "/unknown") for _ in range(40)} == {404}
            until(lambda: 'route="other",status="404"} 40.0' in client.get("/metrics").text)
            with half_sent(client, "/v1/prices", 2, b"{") as unfinished:
                signalled = time.monotonic()
                send(process.pid, signal.SIGTERM)
                until(lambda: status_of(client, "/ready") == 503)
                until(lambda: not listening(port))
                assert time.monotonic() - signalled >= 1.5
                until(lambda: "Waiting for connections to close" in log.read_text())
                unfinished.sendall(b"}")
                assert unfinished.recv(12) == b"HTTP/1.1 422"
            assert process.wait(PATIENCE) == 0
        finally:
            process.terminate()
    assert all("level" in json.loads(line) for line in log.read_text().splitlines())
