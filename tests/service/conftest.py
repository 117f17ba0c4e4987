import socket
import threading
from contextlib import contextmanager

import httpx
import pytest
import uvicorn

from densiq_service.app import create_app


@contextmanager
def running(warm=lambda: None):
    """A client of a real server on a free loopback port."""
    server = uvicorn.Server(uvicorn.Config(create_app(warm), log_config=None, ws="none"))
    with socket.create_server(("127.0.0.1", 0)) as listener:
        url = f"http://127.0.0.1:{listener.getsockname()[1]}"
        thread = threading.Thread(target=server.run, args=([listener],), daemon=True)
        thread.start()
        try:
            with httpx.Client(base_url=url, trust_env=False, timeout=300) as client:  # kernels may compile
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
