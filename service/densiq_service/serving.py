"""Running the service. A supervisor of several workers never imports the engine."""

import gc
import ipaddress
import json
import logging.config
import math
import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import uvicorn
from fastapi import FastAPI
from uvicorn.supervisors import Multiprocess

from densiq_service.samples.smiles import PRICES
from densiq_service.server import logs
from densiq_service.settings import METRICS_FOLDER, PREFIX, Settings, SettingsError

_APP = f"{__name__}:worker_app"
# Longer than nginx's 60 seconds, so that the proxy closes an idle connection first and loses no request.
_KEEP_ALIVE_SECONDS = 75
# A worker on a crowded machine can be silent for longer than uvicorn's 5 seconds while it starts.
_WORKER_SILENCE_SECONDS = 60
# While starting. A warm start makes half as many, so it never collects, and leaves 3 MB of garbage.
_OBJECTS_BETWEEN_COLLECTIONS = 1_000_000


def serve(host: str | None = None, port: int | None = None, workers: int | None = None) -> None:
    """Serve until a signal says to stop. None means the setting."""
    try:
        settings = Settings.from_environment()
    except SettingsError as error:
        sys.exit(f"densiq serve: {error}")
    host, port, workers = host or settings.host, port or settings.port, workers or settings.workers
    print(_request_to_try(host, port), flush=True)
    log_config = logs.configuration(settings.log_level)
    logging.config.dictConfig(log_config)
    if not settings.api_keys and not _is_loopback(host):
        logs.LOG.warning("Listening on %s with no API key, so anyone may call. Set DENSIQ_API_KEYS.", host)
    # One BLAS thread each: the parallelism is across requests.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ[f"{PREFIX}WORKERS"] = str(workers)  # each takes its share of the memory
    options: dict[str, Any] = {
        "factory": True,
        "host": host,
        "port": port,
        "workers": workers,
        "ws": "none",
        "log_config": log_config,
        "access_log": False,
        "server_header": False,
        "proxy_headers": False,
        "timeout_keep_alive": _KEEP_ALIVE_SECONDS,
        "timeout_graceful_shutdown": math.ceil(settings.body_seconds + settings.deadline_seconds),
        "timeout_worker_healthcheck": _WORKER_SILENCE_SECONDS,
    }
    with _shared_metrics(workers):
        if workers == 1:
            uvicorn.run(_APP, **options)
        else:
            config = uvicorn.Config(_APP, **options)
            _Supervisor(config, sockets=[config.bind_socket()]).run()


class _Supervisor(Multiprocess):
    def terminate_all(self) -> None:
        """The port stays open while any process holds it, and connections to it would hang."""
        for listener in self.sockets:
            listener.close()
        super().terminate_all()


def worker_app() -> FastAPI:
    """The app of a process that does nothing else.

    What starting up allocates lives for good, so frequent collections meanwhile only cost time, and
    freezing it afterwards spares requests the pauses of walking through it.
    """
    usual = gc.get_threshold()
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    from densiq_service.app import create_app
    from densiq_service.server.warming import warm_up

    def report(progress: str) -> None:
        logs.LOG.info(progress)
        app.state.worker.cold = f"The kernels are warming up. {progress}"

    def warm() -> None:
        try:
            warm_up(report)
            gc.freeze()
        finally:
            gc.set_threshold(*usual)

    app = create_app(warm)
    return app


def _request_to_try(host: str, port: int) -> str:
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    url = f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
    body = json.dumps(PRICES["from_a_model"])
    return f"Try:\n  curl {url}/v1/prices -H 'content-type: application/json' -d '{body}'\n"


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


@contextmanager
def _shared_metrics(workers: int) -> Iterator[None]:
    """Give the workers a folder in which to add up their metrics, with no counts of an earlier run."""
    if folder := os.environ.pop(METRICS_FOLDER, ""):
        os.environ[METRICS_FOLDER] = folder  # an empty name stays out: it would mean the working folder
        _reuse(Path(folder))
    if folder or workers == 1:
        yield
        return
    with _temporary_folder() as os.environ[METRICS_FOLDER]:
        try:
            yield
        finally:
            del os.environ[METRICS_FOLDER]


def _reuse(folder: Path) -> None:
    from densiq_service.server.metrics import delete_own_files  # only once the variable is settled

    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
        delete_own_files(folder)
    except OSError as error:
        sys.exit(f"densiq serve: {METRICS_FOLDER} must be a writable folder: {error}")


def _temporary_folder() -> tempfile.TemporaryDirectory[str]:
    for parent in (None, "/dev/shm"):  # a container with a read-only root still has the second
        with suppress(OSError):
            return tempfile.TemporaryDirectory(prefix="densiq-metrics-", dir=parent)
    sys.exit(f"densiq serve: several workers need a writable folder, in TMPDIR or {METRICS_FOLDER}")
