"""The Bloom filters that a process keeps in memory."""

import threading
import time
from collections import OrderedDict

from waitstream.store.ids.entries import Words

IDLE_SECONDS = 60.0
_OVERHEAD_BYTES = 500


class FilterCache:
    """Filters by their run's token, within `capacity` bytes. Threads may share one.

    Only an idle filter gives way to another. Every look-up visits all of an owner's runs, so if
    they did not all fit, evicting the least recently used would evict each just before its use.
    """

    def __init__(self, capacity: int) -> None:
        self.capacity, self.size = capacity, 0
        self._filters: OrderedDict[int, tuple[Words, float]] = OrderedDict()
        self._lock = threading.RLock()

    def get(self, token: int) -> Words | None:
        with self._lock:
            if (known := self._filters.get(token)) is None:
                return None
            self._filters[token] = known[0], time.monotonic()
            self._filters.move_to_end(token)
            return known[0]

    def make_room(self, size: int) -> bool:
        """Whether a filter of this many bytes fits, once idle ones have gone."""
        with self._lock:
            while self.size + size + _OVERHEAD_BYTES > self.capacity:
                oldest = next(iter(self._filters), None)
                if oldest is None or time.monotonic() - self._filters[oldest][1] < IDLE_SECONDS:
                    return False
                self.discard(oldest)
            return True

    def offer(self, token: int, words: Words) -> None:
        with self._lock:
            if token not in self._filters and self.make_room(words.nbytes):
                self._filters[token] = words, time.monotonic()
                self.size += words.nbytes + _OVERHEAD_BYTES

    def discard(self, token: int) -> None:
        with self._lock:
            if (known := self._filters.pop(token, None)) is not None:
                self.size -= known[0].nbytes + _OVERHEAD_BYTES
