"""Items on a Dask cluster, which reruns those of a worker that dies. Needs the `dask` extra."""

# mypy: allow-untyped-calls

import asyncio
import time
import uuid
from collections.abc import AsyncIterator
from concurrent.futures import CancelledError
from contextlib import asynccontextmanager, suppress
from itertools import chain
from typing import cast

from distributed import Client, Future, get_worker

from densiq_service.batch.items import Answer, answer, fault
from densiq_service.problems import busy
from densiq_service.server.logs import LOG
from densiq_service.server.memory import Tidier, limit_within

_CONNECT_SECONDS = 3.0
# Long enough for a worker to be restarted.
_NO_WORKER_SECONDS = 30.0
_POLL_SECONDS = 1.0
# Dask pauses a worker at this share of its memory limit, and kills it soon after.
_BEFORE_A_PAUSE = 0.8
_TIDIER = Tidier()

_UNREACHABLE = "The Dask scheduler named by DENSIQ_DASK_SCHEDULER cannot be reached."
_NO_WORKERS = "The Dask cluster has no workers."
_ALL_PAUSED = "The Dask cluster's workers are paused, for want of memory."


class Cluster:
    """One batch's connection. Closing it makes the scheduler drop whatever is left."""

    def __init__(self, client: Client, threads: int, seconds: float) -> None:
        self.threads = threads
        self._client = client
        self._seconds = seconds
        self._sent: dict[str, Future[Answer]] = {}
        self._lost = asyncio.create_task(self._until_lost())

    async def run(self, sent: bytes) -> Answer:
        if not self._lost.done():
            work = asyncio.create_task(self._submit(sent))
            try:
                await asyncio.wait([work, self._lost], return_when=asyncio.FIRST_COMPLETED)
                if work.done() and not work.cancelled():
                    return work.result()
            finally:
                work.cancel()
        return Answer.refusal(busy(self._lost.result() if self._lost.done() else _UNREACHABLE))

    def close(self) -> None:
        self._lost.cancel()

    async def _submit(self, sent: bytes) -> Answer:
        while True:
            key = f"densiq-{uuid.uuid4().hex}"
            try:
                self._sent[key] = self._client.submit(_on_worker, sent, self._seconds, key, key=key)
                return cast(Answer, await self._sent[key])
            except Exception as error:
                if isinstance(error, CancelledError) and key not in self._sent:
                    continue  # it was taken back from a paused worker
                if isinstance(error, CancelledError | OSError) or self._client.status != "running":
                    return Answer.refusal(busy(_UNREACHABLE))
                return fault(error)
            finally:
                self._sent.pop(key, None)

    async def _until_lost(self) -> str:
        """Why the cluster is of no more use. Dask itself would wait for a worker forever."""
        last_seen, reason = time.monotonic(), _NO_WORKERS
        while True:
            await asyncio.sleep(_POLL_SECONDS)
            if self._client.status != "running":
                return _UNREACHABLE
            patience = _NO_WORKER_SECONDS
            with suppress(OSError):
                async with asyncio.timeout(_CONNECT_SECONDS):
                    workers = await _statuses(self._client)
                    paused = [address for address, status in workers.items() if status == "paused"]
                    reason = _ALL_PAUSED if paused else _NO_WORKERS
                    if len(paused) < len(workers):
                        last_seen = time.monotonic()
                    if paused and await self._take_back(paused):
                        last_seen = time.monotonic()
                    elif paused:
                        patience = min(patience, self._seconds)
            if time.monotonic() - last_seen >= patience:
                return reason

    async def _take_back(self, paused: list[str]) -> bool:
        """Cancel the items that wait on workers paused for memory. True if others still run there.

        Dask would leave them there, and an item's deadline runs only from its start.
        """
        assigned = await self._client.processing(workers=paused)
        keys = self._sent.keys() & chain.from_iterable(assigned.values())
        if not keys:
            return False
        stacks = await self._client.call_stack(keys=list(keys))
        running = set(chain.from_iterable(stacks.values()))
        if waiting := [self._sent.pop(key) for key in (keys - running) & self._sent.keys()]:
            await self._client.cancel(waiting)
        return bool(running)


@asynccontextmanager
async def connect(address: str, seconds: float) -> AsyncIterator[Cluster]:
    """A cluster that gives each item `seconds`. Without a scheduler or workers it raises `ProblemError`."""
    client = Client(address, asynchronous=True, set_as_default=False, timeout=_CONNECT_SECONDS)
    try:
        cluster = Cluster(client, await _start(client), seconds)
        try:
            yield cluster
        finally:
            cluster.close()
    finally:
        with suppress(OSError):
            await client.close()


async def _start(client: Client) -> int:
    try:
        threads = await _threads(await client)
    except (OSError, ValueError) as error:
        LOG.warning("%s %s", _UNREACHABLE, error)
        raise busy(_UNREACHABLE) from None
    if not threads:
        raise busy(_NO_WORKERS)
    return threads


async def _threads(client: Client) -> int:
    return sum((await client.nthreads()).values())


async def _statuses(client: Client) -> dict[str, str]:
    if client.scheduler is None:
        raise OSError(_UNREACHABLE)
    workers = (await client.scheduler.identity(n_workers=-1))["workers"]
    return {address: each["status"] for address, each in workers.items()}


def _on_worker(sent: bytes, seconds: float, key: str) -> Answer:
    """Dask cannot interrupt a thread. It marks the task as cancelled, which the checkpoints notice."""
    worker, began = get_worker(), time.monotonic()
    task, room = worker.state.tasks.get(key), worker.memory_manager.memory_limit
    most_bytes = limit_within(_BEFORE_A_PAUSE * room) if room else None
    try:
        return answer(sent, seconds, lambda: task is not None and task.state == "cancelled", most_bytes)
    finally:
        _TIDIER.after_request(time.monotonic() - began)
