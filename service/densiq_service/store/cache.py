"""The markets that this process has solved, stored or inline, by the hash of their content."""

import threading
import time
from collections import OrderedDict
from dataclasses import dataclass

from densiq.market import Market
from densiq_service.schemas.markets import MarketRequest
from densiq_service.store.content import Content
from densiq_service.store.weighing import bytes_in_use, held_bytes

# The most that goes on weighing one market again and again.
_SHARE_OF_TIME = 0.01


@dataclass(slots=True)
class _Entry:
    market: Market
    size: int = 0
    may_have_grown: bool = True
    next_weighing: float = 0.0

    def weigh(self) -> None:
        if self.may_have_grown and time.monotonic() >= self.next_weighing:
            began = time.thread_time()
            size = held_bytes(self.market)
            self.size, self.may_have_grown = size, size != self.size  # a request may still be solving it
            self.next_weighing = time.monotonic() + (time.thread_time() - began) / _SHARE_OF_TIME


class MarketCache:
    """Drops the least recently used, but never the last.

    A market grows as requests solve its parts, to thousands of times its content. So it is weighed.
    """

    def __init__(self, *, most_markets: int, most_bytes: int) -> None:
        self._most_markets, self._most_bytes = most_markets, most_bytes
        self._entries: OrderedDict[str, _Entry] = OrderedDict()
        self._lock = threading.Lock()

    def get(self, market_id: str) -> Market | None:
        with self._lock:
            if (entry := self._entries.get(market_id)) is None:
                return None
            self._entries.move_to_end(market_id)
            entry.may_have_grown = True
            return entry.market

    def market(self, content: Content) -> Market:
        """Built from the content alone, so that all requests with one id get the very same numbers."""
        if (market := self.get(content.id)) is not None:
            return market
        self.shrink()
        entry = _Entry(MarketRequest.model_validate_json(content.text).build())
        with self._lock:
            entry = self._entries.setdefault(content.id, entry)  # another thread may have been quicker
            self._drop_the_excess()
        return entry.market

    def shrink(self) -> None:
        """Weigh the markets that have been used, and drop those that no longer fit."""
        if 0 < bytes_in_use() <= self._most_bytes:  # if the whole process fits, they do
            return
        with self._lock:
            entries = list(self._entries.values())
        for entry in entries:
            entry.weigh()
        with self._lock:
            self._drop_the_excess()

    def clear(self) -> None:
        with self._lock:
            self._entries.clear()

    def _drop_the_excess(self) -> None:
        size = sum(entry.size for entry in self._entries.values())
        while len(self._entries) > 1 and (len(self._entries) > self._most_markets or size > self._most_bytes):
            size -= self._entries.popitem(last=False)[1].size


SOLVED = MarketCache(most_markets=32, most_bytes=512 * 2**20)
