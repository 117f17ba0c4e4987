"""The memory that the process holds, and that one object does."""

import gc
import mmap
import sys
from pathlib import Path
from types import FrameType, FunctionType, ModuleType

import numpy as np

from densiq.base.checkpoints import checkpoint

# Through these, everything in the process could be reached.
_SHARED = (type, ModuleType, FrameType)
_OBJECTS_BETWEEN_CHECKPOINTS = 10_000


def bytes_in_use() -> int:
    """Resident, without mapped files, which the system can drop. 0 where there is no /proc."""
    try:
        _, resident, files, *_ = Path("/proc/self/statm").read_bytes().split()
    except OSError:
        return 0
    return (int(resident) - int(files)) * mmap.PAGESIZE


def held_bytes(root: object) -> int:
    """The size of all the data that can be reached from `root`."""
    # The objects are kept, so that none that another thread drops meanwhile can pass its id on.
    seen: dict[int, object] = {}
    waiting, total = [root], 0
    while waiting:
        part = waiting.pop()
        if id(part) in seen or isinstance(part, _SHARED):
            continue
        seen[id(part)] = part
        if len(seen) % _OBJECTS_BETWEEN_CHECKPOINTS == 0:
            checkpoint()
        total += sys.getsizeof(part)
        if isinstance(part, FunctionType):
            waiting.append(part.__closure__)  # and not its globals
        elif not isinstance(part, np.ndarray):
            waiting += gc.get_referents(part)
        elif isinstance(part.base, np.ndarray):
            waiting.append(part.base)
        elif part.base is not None:  # a kernel's result, whose memory NumPy does not count
            total += part.nbytes
    return total
