"""Child processes that fill the kernel cache by answering sample requests.

A child that meets a kernel which another process is compiling does not wait. It puts that sample off
and takes another, so the work spreads over the cores with no list of which sample needs which kernel.
"""

import gc
import logging
import math
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import suppress
from contextvars import Context
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from typing import Any, NamedTuple, Self, cast

from densiq.base.compiling.cold import ColdKernel, NotCompiledError, on_cold_kernel
from densiq.base.cores import usable_memory
from densiq_service.operations import OPERATIONS, encode
from densiq_service.store.weighing import bytes_in_use

_RETRY_SECONDS = 0.5
# Room for the peak of a process that compiles, and for their parent.
_BYTES_EACH = 700 * 2**20
# The compiler keeps all that it has made, 800 MB by the end. So in a container, a child that holds
# this much of its share gives way to a new one.
_SHARE_AT_RETIREMENT = 0.8
# Python's 700 has the collector walk through all that the compiler keeps, again and again.
_OBJECTS_BETWEEN_COLLECTIONS = 200_000
# A thread of this name only writes to the terminal, so it is safe to fork beside.
PROGRESS_THREAD = "densiq-progress"


class Sample(NamedTuple):
    path: str
    name: str

    def run(self) -> None:
        """Answer it, which compiles each of its kernels or loads it from the cache."""
        operation = next(each for each in OPERATIONS if each.path == self.path)
        encode((operation.rehearse or operation.run)(operation.parse(encode(operation.samples[self.name]))))


# Between them these run the kernels of a first price. The first three each begin with a different stage
# (the PDE, the projection and least squares), so that the stages compile side by side.
MAIN_JOB = (
    Sample("/v1/prices", "raw_pde"),
    Sample("/v1/prices", "negative_rates"),
    Sample("/v1/calibrations", "svi"),
    Sample("/v1/prices", "from_listed_options"),
    Sample("/v1/prices", "from_a_model"),
)


class Compilers:
    """The children live until the end of the `with` block. There are fewer if the system has no room."""

    def __init__(self, count: int) -> None:
        self._children: dict[Connection, BaseProcess] = {}
        count, memory = min(count, _most_children()), usable_memory()
        self._most_bytes = math.inf if memory is None else _SHARE_AT_RETIREMENT * memory / (count + 1)
        for _ in range(count):
            self._start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for child in list(self._children):
            self._stop(child)

    def run(self, first: Sequence[Sample], later: Sequence[Sample] = ()) -> Iterator[int]:
        """Yields the number done, as it grows. The sample of a child that dies counts as done."""
        pending, idle = [*first, *later], list(self._children)
        working: dict[Connection, Sample] = {}
        put_off: set[Sample] = set()
        while pending and (idle or working):
            free = [each for each in pending if each not in put_off and each not in working.values()]
            if idle and free:
                # Samples of one route share inner kernels, which each process would compile for itself.
                routes = {each.path for each in working.values()}
                sample = min(free, key=lambda each: each not in first and each.path in routes)
                working[child := idle.pop()] = sample
                with suppress(OSError):  # Its death shows below.
                    child.send(sample)
                continue
            if not (ready := wait(list(working), _RETRY_SECONDS)):
                put_off.clear()
            for child in cast(list[Connection], ready):
                sample, is_done = working.pop(child), True
                with suppress(EOFError, OSError):
                    is_done, held = child.recv()
                    if held <= self._most_bytes:
                        idle.append(child)
                    else:
                        self._stop(child)
                        if successor := self._start():
                            idle.append(successor)
                if not is_done:
                    put_off.add(sample)
                    continue
                pending.remove(sample)
                put_off.clear()
                yield len(first) + len(later) - len(pending)

    def _start(self) -> Connection | None:
        context: Any = multiprocessing.get_context("fork" if _may_fork() else "spawn")
        try:
            ours, theirs = context.Pipe()
            with theirs:
                process = context.Process(target=_serve, args=(theirs,), daemon=True)
                process.start()
        except OSError:
            return None
        self._children[ours] = process
        return cast(Connection, ours)

    def _stop(self, child: Connection) -> None:
        if process := self._children.pop(child, None):
            process.kill()
            process.join()


def _most_children() -> int:
    if multiprocessing.current_process().daemon:  # which Python allows no children
        return 0
    if (memory := usable_memory()) is None:
        return sys.maxsize
    return max(memory // _BYTES_EACH - 1, 1)


def _may_fork() -> bool:
    """A fork spares each child its imports, but would inherit any lock that another thread holds."""
    others = set(threading.enumerate()) - {threading.main_thread()}
    return sys.platform == "linux" and all(thread.name == PROGRESS_THREAD for thread in others)


def _serve(parent: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    logging.disable()  # and so is what there is to say
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    Context().run(_answer_samples, parent)  # free of the handlers that a fork inherits


def _answer_samples(parent: Connection) -> None:
    with suppress(EOFError, OSError), on_cold_kernel(_unless_claimed):
        while True:
            parent.send((_attempt(parent.recv()), bytes_in_use()))


def _attempt(sample: Sample) -> bool:
    """Whether there is no more to do for it. A fault is left for the parent to meet and report."""
    try:
        sample.run()
    except Exception as error:
        return not isinstance(error, NotCompiledError)
    return True


def _unless_claimed(kernel: ColdKernel) -> None:
    if kernel.is_claimed:
        raise NotCompiledError(kernel.name)


def _exit_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
