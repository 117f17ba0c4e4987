"""A worker's memory: stopping work before the system ends the process, and giving back what is free."""

import ctypes
import gc
import math
import threading
import time
from contextlib import suppress

from densiq.base.cores import usable_memory
from densiq_service.settings import Settings
from densiq_service.store.cache import SOLVED
from densiq_service.store.weighing import bytes_in_use

# A worker leaves some of its memory spare, for the libraries' code and for what work takes before it stops.
# Between two checkpoints the largest netting sets take 325 MB. A small container cannot spare that much.
_SPARE_BYTES = 400 * 2**20
_LEAST_SPARE, _MOST_SPARE = 0.2, 0.4
# Work that is done sooner than this has taken too little to matter.
_LOOK_SECONDS = 0.05
# Giving back takes some milliseconds, and the next request pays to get the pages again.
_WORTH_GIVING_BACK = 64 * 2**20
# By then a reply has been sent.
_SETTLING_SECONDS = 1.0
# Collecting holds the GIL, for longer while other large requests run, so it gets at most this.
_SHARE_OF_TIME = 0.02


def with_memory_limit(settings: Settings) -> Settings:
    """Unless a limit is set, a worker gets its share of the container's."""
    if settings.max_memory_bytes is not None or (container := usable_memory()) is None:
        return settings
    return settings.model_copy(update={"max_memory_bytes": limit_within(container / settings.workers)})


def limit_within(room: float) -> int:
    """The bytes at which work must be stopped, for the process to stay within `room`."""
    return int(room - min(max(_SPARE_BYTES, _LEAST_SPARE * room), _MOST_SPARE * room))


def give_back() -> None:
    gc.collect()
    trim()


def trim() -> None:
    """glibc keeps freed blocks for the thread that had them, unless it is told otherwise."""
    with suppress(AttributeError, OSError, TypeError):  # another C library
        ctypes.CDLL(None).malloc_trim(0)


class MemoryWatch:
    """For one piece of work. A call raises `MemoryError` once the process holds more than `most_bytes`."""

    def __init__(self, most_bytes: int | None) -> None:
        self._most_bytes = most_bytes
        self._next_look = time.monotonic() + _LOOK_SECONDS

    def __call__(self) -> None:
        if self._most_bytes is None or time.monotonic() < self._next_look:
            return
        if bytes_in_use() > self._most_bytes:
            SOLVED.clear()
            give_back()
            if bytes_in_use() > self._most_bytes:
                raise MemoryError
        self._next_look = time.monotonic() + _LOOK_SECONDS


class Tidier:
    """Gives memory back shortly after long requests."""

    def __init__(self) -> None:
        self._least_bytes = math.inf
        self._is_due = False
        self._cost = 0.0

    def after_request(self, seconds: float) -> None:
        if seconds > _LOOK_SECONDS and not self._is_due:
            self._is_due = True
            timer = threading.Timer(max(_SETTLING_SECONDS, self._cost / _SHARE_OF_TIME), self._tidy)
            timer.daemon = True
            timer.start()

    def _tidy(self) -> None:
        self._is_due, began = False, time.thread_time()
        if math.isinf(self._least_bytes) or bytes_in_use() > self._least_bytes + _WORTH_GIVING_BACK:
            SOLVED.shrink()
            give_back()
        self._least_bytes = min(self._least_bytes, bytes_in_use())
        self._cost = time.thread_time() - began
