"""The one way that hot paths are compiled.

Kernels are serial and release the GIL, so callers get parallelism from threads: numba's own
threading layer aborts when two threads enter it. Division follows IEEE rules and NaN is honoured.

numba's disk cache misses edits to a callee in another file. `make` clears it when sources change.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import njit

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile a function of arrays and numbers. It checks nothing: its caller has."""
    return cast(Function, njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract"})(function))


def summing_kernel(function: Function) -> Function:
    """A kernel whose sums may be reordered, which lets their loops use vector instructions."""
    flags = {"contract", "reassoc", "nsz"}
    return cast(Function, njit(cache=True, nogil=True, error_model="numpy", fastmath=flags)(function))
