"""From start to stop: warming up, being ready, and draining."""

import asyncio
import signal
import threading
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from types import FrameType

from threadpoolctl import threadpool_limits

from densiq_service.server.logs import LOG
from densiq_service.server.memory import trim
from densiq_service.server.queues import Queues
from densiq_service.server.worker import Worker
from densiq_service.store.weighing import bytes_in_use


@asynccontextmanager
async def lifespan(worker: Worker, warm: Callable[[], None]) -> AsyncIterator[None]:
    settings = worker.settings
    worker.queues = Queues(
        long_threads=settings.long_threads,
        max_queue=settings.max_queue,
        max_long_queue=settings.max_long_queue,
    )
    if threading.current_thread() is threading.main_thread():
        _drain_before_stopping(worker)
    # A daemon, so that stopping the service never waits for a compilation.
    threading.Thread(target=_get_ready, args=(worker, warm), name="densiq-warm-up", daemon=True).start()
    yield
    worker.queues.close()
    worker.store.close()


def _get_ready(worker: Worker, warm: Callable[[], None]) -> None:
    LOG.info("Warming up.")
    try:
        warm()
    except Exception:
        LOG.exception("The warm-up failed.")
        worker.cold = "The warm-up failed. The service's log has the cause."
        return
    finally:
        worker.is_warming = False
    threadpool_limits(1)  # only now, because it reaches only the BLAS libraries that have been loaded
    trim()
    if (most := worker.settings.max_memory_bytes) and (used := bytes_in_use()) > most:
        state = f"At rest a worker holds {used:,} bytes of its {most:,}, so long work will fail."
        LOG.warning("%s Allow more memory, or run fewer workers.", state)
    worker.cold = None
    LOG.info("Ready.")


def _drain_before_stopping(worker: Worker) -> None:
    """On SIGTERM, fail /ready but keep serving for a while, so that a balancer can turn away first."""
    stop, loop = signal.getsignal(signal.SIGTERM), asyncio.get_running_loop()
    if not callable(stop):
        return

    def drain(number: int, _: FrameType | None) -> None:
        # A signal to the process group comes again from the supervisor, so a second must not cut this short.
        worker.stopping = "The service is shutting down. Try another."
        loop.call_soon_threadsafe(loop.call_later, worker.settings.drain_seconds, stop, number, None)

    signal.signal(signal.SIGTERM, drain)
