"""What a process keeps in memory of stored things that never change."""

import threading
import time
from collections import OrderedDict
from typing import Generic, TypeVar

Key = TypeVar("Key")
Value = TypeVar("Value")

IDLE_SECONDS = 60.0
_OVERHEAD_BYTES = 500


class IdleCache(Generic[Key, Value]):
    """Values within `capacity` bytes. Threads may share one.

    Only an idle value gives way to another. A look-up visits all of an owner's runs or segments, so
    if they did not all fit, evicting the least recently used would evict each just before its use.
    """

    def __init__(self, capacity: int) -> None:
        self.capacity, self.size = capacity, 0
        self._kept: OrderedDict[Key, tuple[Value, int, float]] = OrderedDict()
        self._lock = threading.RLock()

    def get(self, key: Key) -> Value | None:
        with self._lock:
            if (known := self._kept.get(key)) is None:
                return None
            self._kept[key] = *known[:2], time.monotonic()
            self._kept.move_to_end(key)
            return known[0]

    def make_room(self, size: int) -> bool:
        """Whether a value of this many bytes fits, once idle ones have gone."""
        with self._lock:
            while self.size + size + _OVERHEAD_BYTES > self.capacity:
                oldest = next(iter(self._kept), None)
                if oldest is None or time.monotonic() - self._kept[oldest][2] < IDLE_SECONDS:
                    return False
                self.discard(oldest)
            return True

    def offer(self, key: Key, value: Value, size: int) -> None:
        with self._lock:
            if key not in self._kept and self.make_room(size):
                self._kept[key] = value, size, time.monotonic()
                self.size += size + _OVERHEAD_BYTES

    def discard(self, key: Key) -> None:
        with self._lock:
            if (known := self._kept.pop(key, None)) is not None:
                self.size -= known[1] + _OVERHEAD_BYTES
