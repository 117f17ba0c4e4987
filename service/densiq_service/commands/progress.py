"""A line on the terminal that shows long work to be alive."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from numba.core import event

_TICK_SECONDS = 1.0
_CLEAR_LINE = "\r\x1b[K"


class _Compilations(event.Listener):  # type: ignore[misc]
    def __init__(self) -> None:
        self.started = self.ended = 0

    def on_start(self, _: object) -> None:
        self.started += 1

    def on_end(self, _: object) -> None:
        self.ended += 1


@contextmanager
def progress(activity: str) -> Iterator[None]:
    """Shows nothing for quick work, or where standard error is not a terminal."""
    if not sys.stderr.isatty():
        yield
        return
    compilations, done = _Compilations(), threading.Event()
    ticker = threading.Thread(target=_tick, args=(activity, compilations, done), daemon=True)
    ticker.start()
    try:
        with event.install_listener("numba:compile", compilations):
            yield
    finally:
        done.set()
        ticker.join()


def _tick(activity: str, compilations: _Compilations, done: threading.Event) -> None:
    start, line = time.monotonic(), ""
    while not done.wait(_TICK_SECONDS):
        line = f"{activity}: {time.monotonic() - start:.0f} s"
        if compilations.started > compilations.ended:
            line += f", compiling for the first and only time ({compilations.ended} kernels so far)"
        print(_CLEAR_LINE + line, end="", file=sys.stderr, flush=True)
    if line:
        print(_CLEAR_LINE, end="", file=sys.stderr, flush=True)
