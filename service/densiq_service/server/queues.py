"""Threads for the work, in two queues, so that long work never holds up short work.

Every job starts in the short queue. One that outlives its slice gives its place up at its next
checkpoint. It carries on if the long queue has room. If not, it is unwound and starts over when its
turn comes, so that waiting work holds neither a thread nor memory.
"""

import asyncio
import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from densiq.base.checkpoints import Abandoned, watched
from densiq_service.problems import busy

# Processor time, not the clock's, so that a busy machine does not make short work look long.
SLICE_SECONDS = 0.05
# The code between kernels holds the GIL, so more threads would only queue for it. The second
# covers for a job that is slow to reach a checkpoint.
_SHORT_THREADS = 2


@dataclass(eq=False, slots=True)
class Job:
    work: Callable[[], Any]
    outcome: asyncio.Future[Any]
    queue: "Queue"
    running: bool = False

    def settle(self, result: object) -> None:
        """From any thread. An exception is raised to whoever waits."""
        self.outcome.get_loop().call_soon_threadsafe(self._settle, result)

    def _settle(self, result: object) -> None:
        if self.outcome.done():
            return
        if isinstance(result, Exception):
            self.outcome.set_exception(result)
        else:
            self.outcome.set_result(result)


@dataclass(slots=True)
class Queue:
    """Up to `places` jobs run, and the rest wait."""

    places: int
    most_waiting: int
    running: int = 0
    waiting: deque[Job] = field(default_factory=deque)


class _Slice:
    """The processor time that a job may use in the short queue, from now."""

    def __init__(self) -> None:
        self._thread, self._used_before = threading.get_ident(), time.thread_time()
        self._earliest_end = time.monotonic() + SLICE_SECONDS

    def is_used(self) -> bool:
        """Threads that the job started ask too. All their time is the job's."""
        if time.monotonic() < self._earliest_end:  # which, unlike a thread's time, takes no system call
            return False
        used_before = self._used_before if threading.get_ident() == self._thread else 0.0
        return time.thread_time() - used_before >= SLICE_SECONDS


class Queues:
    def __init__(self, *, long_threads: int, max_queue: int, max_long_queue: int) -> None:
        self.short = Queue(_SHORT_THREADS, max_queue)
        self.long = Queue(long_threads, max_long_queue)
        self._lock = threading.RLock()
        self._pool = ThreadPoolExecutor(_SHORT_THREADS + long_threads, thread_name_prefix="densiq")

    def submit(self, work: Callable[[], Any]) -> Job:
        job = Job(work, asyncio.get_running_loop().create_future(), self.short)
        self._enter(job, self.short)
        return job

    def withdraw(self, job: Job) -> None:
        """Nobody wants the outcome now. A running job stops at its next checkpoint."""
        if job.outcome.cancel():
            with self._lock:
                if job in job.queue.waiting:
                    job.queue.waiting.remove(job)

    def close(self) -> None:
        self._pool.shutdown(wait=False)

    def _enter(self, job: Job, queue: Queue) -> None:
        with self._lock:
            if queue.running >= queue.places and len(queue.waiting) >= queue.most_waiting:
                raise busy(f"The queue is full, with {len(queue.waiting)} requests waiting.")
            job.queue, job.running = queue, False
            queue.waiting.append(job)
            self._advance(queue)

    def _advance(self, queue: Queue, *, newest: bool = False) -> None:
        while queue.waiting and queue.running < queue.places:
            job = queue.waiting.pop() if newest else queue.waiting.popleft()
            job.running = True
            queue.running += 1
            self._pool.submit(self._attempt, job)

    def _leave(self, queue: Queue, *, overran: bool) -> None:
        """Long jobs come in bursts, so after one the newest job goes next, rather than wait out the burst."""
        with self._lock:
            queue.running -= 1
            self._advance(queue, newest=overran)

    def _attempt(self, job: Job) -> None:
        try:
            try:
                with watched(partial(self._watch, job, _Slice())):
                    result = job.work()
            finally:
                self._leave(job.queue, overran=not job.running)
            job.settle(result)
        except Abandoned:
            self._start_over(job)
        except Exception as error:
            job.settle(error)

    def _start_over(self, job: Job) -> None:
        try:
            if not job.outcome.done():
                self._enter(job, self.long)
        except Exception as error:
            job.settle(error)

    def _watch(self, job: Job, time_slice: _Slice) -> None:
        if job.outcome.done() or not job.running:
            raise Abandoned
        if job.queue is self.long or not time_slice.is_used():
            return
        with self._lock:
            if job.queue is self.long:
                return
            if self.long.running >= self.long.places:
                job.running = False
                raise Abandoned
            self.long.running += 1
            job.queue = self.long
            self._leave(self.short, overran=True)
