"""The lines of a batch's reply, in the order in which they are ready."""

import asyncio
from collections.abc import AsyncGenerator, Iterable
from itertools import islice

from densiq_service.batch.items import Answer, Item
from densiq_service.batch.runners import Runner
from densiq_service.operations import encode

# One running and one waiting, so that no thread idles while an answer is on its way.
ITEMS_PER_THREAD = 2
# A space, which JSON ignores, goes out this often, so that proxies do not take long work for a dead line.
_HEARTBEAT_SECONDS = 10.0


async def lines(items: Iterable[Item], runner: Runner) -> AsyncGenerator[bytes]:
    """New items start only as lines are taken, so a slow reader slows the work. Closing stops it."""
    waiting = iter(items)
    flying: dict[asyncio.Future[Answer], Item] = {}
    counts = {"results": 0, "problems": 0}
    try:
        while True:
            for item in islice(waiting, ITEMS_PER_THREAD * runner.threads - len(flying)):
                flying[asyncio.ensure_future(runner.run(item.sent))] = item
            if not flying:
                break
            ready, _ = await asyncio.wait(
                flying, timeout=_HEARTBEAT_SECONDS, return_when=asyncio.FIRST_COMPLETED
            )
            for future in ready:
                counts["problems" if future.result().failed else "results"] += 1
            yield b"".join(future.result().line(flying.pop(future)) for future in ready) or b" "
        yield encode({"done": True, **counts}) + b"\n"
    finally:
        for future in flying:
            future.cancel()
