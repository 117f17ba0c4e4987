"""How long work is stopped from outside: it calls `checkpoint()` every few tens of milliseconds."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar

_WATCHER: ContextVar[Callable[[], None]] = ContextVar("watcher", default=lambda: None)


def checkpoint() -> None:
    """Call the current watcher, which may raise to abandon the work."""
    _WATCHER.get()()


def watched_pool(threads: int, name: str) -> ThreadPoolExecutor:
    """Threads that answer to the caller's watcher. Plain ones start unwatched."""
    return ThreadPoolExecutor(threads, name, initializer=_WATCHER.set, initargs=(_WATCHER.get(),))


@contextmanager
def watched(watcher: Callable[[], None]) -> Iterator[None]:
    """Call `watcher` at each checkpoint in the block."""
    token = _WATCHER.set(watcher)
    try:
        yield
    finally:
        _WATCHER.reset(token)
