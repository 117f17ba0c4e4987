"""How long work is stopped from outside: it calls `checkpoint()` every few tens of milliseconds."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import Context, ContextVar, copy_context

_WATCHER: ContextVar[Callable[[], None]] = ContextVar("watcher", default=lambda: None)


class Abandoned(BaseException):
    """For a watcher to raise. Not an `Exception`, so that no handler on the way takes it for a fault."""


def checkpoint() -> None:
    """Call the current watcher, which may raise to abandon the work."""
    _WATCHER.get()()


def watched_pool(threads: int, name: str) -> ThreadPoolExecutor:
    """Threads that share the caller's context, and so its watcher. Plain ones start unwatched."""
    return ThreadPoolExecutor(threads, name, initializer=_adopt, initargs=(copy_context(),))


def _adopt(context: Context) -> None:
    for variable, value in context.items():
        variable.set(value)


@contextmanager
def watched(watcher: Callable[[], None]) -> Iterator[None]:
    """Call `watcher` at each checkpoint in the block."""
    token = _WATCHER.set(watcher)
    try:
        yield
    finally:
        _WATCHER.reset(token)
