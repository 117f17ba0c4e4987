"""Servers and processes on loopback, for the tests of batches, the client and the proxy."""

import json
import socket
import subprocess
import sys
import time
from contextlib import contextmanager

from densiq_service.operations import OPERATIONS, encode
from densiq_service.samples.smiles import PRICES

_BY_PATH = {operation.path: operation for operation in OPERATIONS}

ONE_OF_EACH = [{"path": each.path, "body": next(iter(each.samples.values()))} for each in OPERATIONS]


def quick(number):
    """An item whose answer differs from that of any other number."""
    body = PRICES["raw_hagan"] | {"strikes": [0.02 + number * 1e-6]}
    return {"id": number, "path": "/v1/prices", "body": body}


def expected(item):
    """The item's reply, got without HTTP or a batch."""
    return json.loads(encode(_BY_PATH[item["path"]].answer(encode(item["body"]))))


@contextmanager
def streamed(client, items):
    with client.stream("POST", "/v1/batch", content=json.dumps({"requests": items})) as response:
        assert response.status_code == 200, response.read()
        assert response.headers["content-type"] == "application/x-ndjson"
        yield map(json.loads, response.iter_lines())


def answers(client, items):
    """The lines in the order sent, having checked that there is one for each item, and then the end."""
    with streamed(client, items) as lines:
        return in_order(list(lines), len(items))


def in_order(lines, count):
    *outcomes, end = lines
    outcomes.sort(key=lambda line: line["index"])
    assert [line["index"] for line in outcomes] == list(range(count))
    problems = sum(line["problem"] is not None for line in outcomes)
    assert end == {"done": True, "results": count - problems, "problems": problems}
    return outcomes


def until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)


@contextmanager
def closed_port():
    """A port that is ours, and refuses connections."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield held.getsockname()[1]


def free_port():
    with closed_port() as port:
        return port


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextmanager
def python(*arguments):
    with subprocess.Popen([sys.executable, *map(str, arguments)]) as process:
        try:
            yield process
        finally:
            process.kill()
