"""deploy/nginx.conf under real nginx, with only its addresses and paths replaced."""

import os
import re
import shutil
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory

import httpx
import pytest

from densiq_service.client import Client
from densiq_service.schemas.base import Problem
from densiq_service.settings import Settings
from tests.batch.support import closed_port, expected, free_port, listening, python, quick, streamed, until

NGINX = shutil.which("nginx", path=f"{os.environ.get('PATH', '')}{os.pathsep}/usr/sbin")
CONFIGURATION = (Path(__file__).parents[2] / "deploy" / "nginx.conf").read_text()
DIRECT = {"trust_env": False, "timeout": 300}
REPLICA = """
import sys, uvicorn
from densiq_service.app import create_app
uvicorn.run(create_app(lambda: None), host="127.0.0.1", port=int(sys.argv[1]), log_level="error")
"""

pytestmark = pytest.mark.skipif(NGINX is None, reason="needs nginx")


@contextmanager
def proxy(*ports):
    port = free_port()
    with TemporaryDirectory() as folder:
        Path(folder).chmod(0o755)  # started by root, nginx's workers run as another user
        text = CONFIGURATION.replace("/tmp/", f"{folder}/").replace("/dev/stdout", f"{folder}/access.log")
        text = text.replace("listen 8080", f"listen 127.0.0.1:{port}")
        text = re.sub(
            r"server densiq:8000(.*)",
            lambda found: "".join(f"server 127.0.0.1:{each}{found[1]}" for each in ports),
            text,
        )
        Path(folder, "nginx.conf").write_text(text)
        with subprocess.Popen([NGINX, "-c", f"{folder}/nginx.conf", "-g", "daemon off;"]) as process:
            try:
                until(lambda: listening(port), seconds=10)
                with httpx.Client(base_url=f"http://127.0.0.1:{port}", trust_env=False, timeout=300) as http:
                    yield http
            finally:
                process.terminate()


@pytest.fixture(scope="module")
def replicas():
    """Their ports and processes. Two tests each stop one, beside the last, which lives on."""
    ports = [free_port() for _ in range(3)]
    with ExitStack() as stack:
        processes = [stack.enter_context(python("-c", REPLICA, port)) for port in ports]
        until(lambda: all(map(listening, ports)))
        for port in ports:  # loads the kernels
            httpx.post(f"http://127.0.0.1:{port}/v1/prices", json=quick(0)["body"], **DIRECT)
        yield ports, processes


@contextmanager
def stub(reply):
    """A replica that reads a POST, and leaves the rest to `reply`."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            reply(self, self.rfile.read(int(self.headers["Content-Length"])))

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield server.server_port
        finally:
            server.shutdown()


def echo(handler, body):
    head = f"HTTP/1.0 200 OK\r\nX-Request-ID: other\r\nX-Seen: {handler.headers['X-Request-ID']}\r\n\r\n"
    handler.wfile.write(head.encode() + body)


def test_no_answer_is_lost_or_wrong_when_a_replica_stops_under_load(replicas):
    (doomed, _, survivor), processes = replicas
    items = [quick(number) for number in range(300)]
    with proxy(doomed, survivor) as http, ThreadPoolExecutor(8) as pool:
        replies = pool.map(lambda item: http.post(item["path"], json=item["body"]).json(), items)
        early = list(islice(replies, 50))
        for port in (doomed, survivor):
            metrics = httpx.get(f"http://127.0.0.1:{port}/metrics", **DIRECT).text
            assert float(re.search(r'(?:total|count)\{.*"/v1/prices".*\} (\S+)', metrics)[1]) > 1
        processes[0].terminate()
        assert [*early, *replies] == [expected(item) for item in items]
        processes[0].wait(60)
        assert http.post("/v1/prices", json=items[0]["body"]).json() == early[0]


def test_the_client_finishes_a_batch_whose_replica_is_killed(replicas):
    (_, doomed, survivor), processes = replicas
    items, posts = [quick(number) for number in range(400)], []

    class Counting(httpx.HTTPTransport):
        def handle_request(self, request):
            posts.append(request)
            return super().handle_request(request)

    with proxy(doomed, survivor) as http, Client(str(http.base_url), transport=Counting()) as client:
        stream = client.batch(items)
        outcomes = [next(stream)]
        processes[1].kill()  # nginx starts with the first
        outcomes = sorted([*outcomes, *stream], key=lambda outcome: outcome.index)
    assert len(posts) == 2
    assert [each.result.call for each in outcomes] == [expected(item)["call"] for item in items]


def test_a_post_that_one_replica_drops_goes_to_another():
    dropped = []
    with stub(lambda _, body: dropped.append(body)) as bad, stub(echo) as good, proxy(bad, good) as http:
        assert [http.post("/v1/prices", content=b"sent").content for _ in range(2)] == [b"sent"] * 2
    assert dropped == [b"sent"]


def test_a_batch_is_not_buffered():
    received = threading.Event()

    def reply(handler, _):
        handler.wfile.write(b"HTTP/1.0 200 OK\r\nContent-Type: application/x-ndjson\r\n\r\n1\n")
        handler.wfile.write(b"2\n" if received.wait(10) else b"0\n")

    with stub(reply) as port, proxy(port) as http, streamed(http, []) as lines:
        assert next(lines) == 1
        received.set()
        assert list(lines) == [2]


@pytest.mark.parametrize(("sent", "pattern"), [("desk-7", "desk-7"), ('a "b"', "[0-9a-f]{32}")])
def test_the_replica_and_the_client_see_one_request_id(sent, pattern):
    with stub(echo) as port, proxy(port) as http:
        headers = http.post("/v1/prices", content=b"{}", headers={"X-Request-ID": sent}).headers
    assert headers["X-Request-ID"] == headers["X-Seen"]
    assert re.fullmatch(pattern, headers["X-Request-ID"])


def test_the_body_limit_is_the_services():
    limit = Settings().max_body_bytes
    with stub(echo) as port, proxy(port) as http:
        assert len(http.post("/v1/prices", content=bytes(limit)).content) == limit
        assert f"{limit:,}" in http.post("/v1/prices", content=bytes(limit + 1)).json()["detail"]


def test_its_own_errors_are_problems():
    with closed_port() as port, proxy(port) as http:
        replies = [
            (400, http.get("/health", headers={"X-Long": "x" * 10_000})),
            (400, http.get("/" + "x" * 10_000)),
            (404, http.get("/.problem/502")),
            (405, http.request("TRACE", "/")),
            (413, http.post("/v1/batch", content=bytes(Settings().max_body_bytes + 1))),
            (502, http.post("/v1/prices", json={})),
        ]
    for status, reply in replies:
        assert reply.headers["Content-Type"] == "application/problem+json"
        assert Problem.model_validate_json(reply.content).status == reply.status_code == status
        assert reply.headers["X-Request-ID"]
    assert replies[-1][1].headers["Retry-After"] == "1"


def test_its_times_are_in_step_with_the_services():
    seconds = {name: int(value) for name, value in re.findall(r"(\w+_timeout) (\d+)s;", CONFIGURATION)}
    settings = Settings()
    assert seconds["client_body_timeout"] == settings.body_seconds
    assert settings.deadline_seconds < seconds["proxy_next_upstream_timeout"] < seconds["proxy_read_timeout"]
