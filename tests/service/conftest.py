import socket
import threading
from contextlib import contextmanager

import httpx
import pytest
import uvicorn

from densiq_service.app import create_app
from densiq_service.settings import Settings


@contextmanager
def running(warm=lambda: None, **settings):
    """A client of a real server on a free loopback port."""
    app = create_app(warm, Settings(**{"deadline_seconds": 300, **settings}))  # kernels may compile
    server = uvicorn.Server(uvicorn.Config(app, log_config=None, ws="none"))
    with socket.create_server(("127.0.0.1", 0)) as listener:
        url = f"http://127.0.0.1:{listener.getsockname()[1]}"
        thread = threading.Thread(target=server.run, args=([listener],), daemon=True)
        thread.start()
        try:
            with httpx.Client(base_url=url, trust_env=False, timeout=300) as client:
                client.worker = app.state.worker
                yield client
        finally:
            server.should_exit = True
            thread.join()


@pytest.fixture
def serve():
    return running


@pytest.fixture(scope="module")
def client():
    with running() as client:
        yield client
