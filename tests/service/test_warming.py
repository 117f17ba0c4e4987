import importlib
import sys
import threading

import pytest

from densiq.base.compiling.cold import ColdKernel, announce
from densiq_service.operations import OPERATIONS
from densiq_service.operations.operation import Operation
from densiq_service.server import frame, warming
from densiq_service.server.compilers import MAIN_JOB, Compilers
from tests.service.waiting import PATIENCE

MODULE = """
import os
from pathlib import Path
from typing import NamedTuple

from densiq.base.compiling.cold import ColdKernel, announce
from densiq.base.jit import compiled

HERE = Path(__file__).parent

@compiled
def double(x):
    return x * {factor}

class Task(NamedTuple):
    name: str
    path: str = "/"

    def run(self):
        if self.name == "kernel":
            double(2.0)
        if self.name == "claimed" and not (HERE / "other").exists():
            announce(ColdKernel("claimed", True))
        if self.name == "fault":
            raise ZeroDivisionError
        if self.name == "death":
            os._exit(1)
        (HERE / self.name).write_text(str(os.getpid()))
"""


@pytest.fixture
def tasks(tmp_path, monkeypatch):
    """A module whose kernel no cache has seen."""
    name = f"tasks_{tmp_path.name}"
    (tmp_path / f"{name}.py").write_text(MODULE.format(factor=abs(hash(tmp_path))))
    monkeypatch.syspath_prepend(tmp_path)
    return importlib.import_module(name)


def warm_up(monkeypatch, *samples):
    monkeypatch.setattr(warming, "MAIN_JOB", ())
    monkeypatch.setattr(warming, "all_samples", lambda: samples)
    reports = []
    warming.warm_up(reports.append)
    return reports


def test_a_cold_kernel_is_compiled_elsewhere_and_only_loaded_here(tasks, monkeypatch):

    assert "1 of 1" in warm_up(monkeypatch, tasks.Task("kernel"))[-1]
    assert tasks.double.signatures
    assert not tasks.double._cache_misses
    assert warm_up(monkeypatch, tasks.Task("kernel")) == []


def test_a_fault_in_a_child_is_raised_in_the_parent(tasks, monkeypatch):
    with pytest.raises(ZeroDivisionError):
        warm_up(monkeypatch, tasks.Task("kernel"), tasks.Task("fault"))


def test_a_sample_whose_kernel_is_claimed_is_put_off_and_not_lost(tasks, tmp_path):
    with Compilers(1) as compilers:
        assert list(compilers.run([tasks.Task("claimed")], [tasks.Task("other")])) == [1, 2]
    assert (tmp_path / "claimed").exists()


def test_the_others_carry_on_when_a_child_dies(tasks, tmp_path):
    with Compilers(2) as compilers:
        list(compilers.run([tasks.Task(name) for name in ("death", "a", "b")]))
    assert (tmp_path / "a").exists()
    assert (tmp_path / "b").exists()


@pytest.mark.skipif(sys.platform != "linux", reason="needs /proc")
@pytest.mark.parametrize(("memory", "processes"), [(2**20, 2), (2**40, 1)])
def test_a_child_that_fills_its_share_of_a_container_is_replaced(
    tasks, tmp_path, monkeypatch, memory, processes
):
    monkeypatch.setattr("densiq_service.server.compilers.usable_memory", lambda: memory)
    with Compilers(1) as compilers:
        assert list(compilers.run([tasks.Task("a"), tasks.Task("b")])) == [1, 2]
    assert len({(tmp_path / name).read_text() for name in "ab"}) == processes


def test_the_main_job_is_made_of_samples():
    assert set(MAIN_JOB) <= set(warming.all_samples())


@pytest.mark.parametrize(("pause", "status"), [(0.001, 200), (10**6, 503)])
def test_an_early_request_waits_for_its_kernels_if_it_has_the_time(serve, monkeypatch, pause, status):
    attempts, warm = [], threading.Event()

    def answer(*_):
        attempts.append(None)
        if len(attempts) < 3:
            announce(ColdKernel("kernel", False))
        return {}

    monkeypatch.setattr(frame, "_COMPILING_SECONDS", pause)
    monkeypatch.setattr(Operation, "answer", answer)
    with serve(lambda: warm.wait(PATIENCE)) as client:
        reply = client.post(OPERATIONS[0].path, json={})
        assert client.get("/ready").status_code == 503
        warm.set()
    assert reply.status_code == status
    assert status == 200 or ("still being compiled" in reply.text and reply.headers["retry-after"])
