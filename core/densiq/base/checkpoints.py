"""How long work is stopped from outside: it calls `checkpoint()` every few tens of milliseconds."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_WATCHER: ContextVar[Callable[[], None]] = ContextVar("watcher", default=lambda: None)


def checkpoint() -> None:
    """Call the current watcher, which may raise to abandon the work."""
    _WATCHER.get()()


def current_watcher() -> Callable[[], None]:
    """For handing on to another thread, which starts unwatched."""
    return _WATCHER.get()


@contextmanager
def watched(watcher: Callable[[], None]) -> Iterator[None]:
    """Call `watcher` at each checkpoint in the block."""
    token = _WATCHER.set(watcher)
    try:
        yield
    finally:
        _WATCHER.reset(token)
