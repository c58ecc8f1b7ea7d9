"""One process's copy of the API keys, so that checking a request needs no query."""

import asyncio
import math
import time

from waitstream.server.access.keys import digest_of, list_keys
from waitstream.store.database import Database
from waitstream.store.keys import Key

LONGEST_DELAY = 1.0
"""Seconds within which every process obeys a revocation."""

_REFRESH_AFTER = 0.7
_LEAST_GAP = 0.1
"""Between two queries, however many wrong keys arrive."""


class Keyring:
    """The cached API keys. A stale copy is never used, so in an outage requests are refused."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._live: dict[bytes, Key] = {}
        self._read_at = self._tried_at = -math.inf
        self._loading: asyncio.Task[None] | None = None
        self.has_keys = False
        """Revoked keys count, so that revoking the last one opens nothing."""

    async def refresh(self) -> None:
        """Bring the copy within `LONGEST_DELAY` of now. Under steady traffic it never waits."""
        now = time.monotonic()
        if now - self._read_at > _REFRESH_AFTER:
            self._start_loading()
            await self._read_since(now - LONGEST_DELAY)

    async def find(self, secret: bytes) -> Key | None:
        """The live key with this secret, even one that was made a moment ago."""
        digest = digest_of(secret)
        if digest not in self._live:
            await self._read_since(time.monotonic())
        return self._live.get(digest)

    async def _read_since(self, moment: float) -> None:
        while self._read_at < moment:
            await asyncio.shield(self._start_loading())

    def _start_loading(self) -> "asyncio.Task[None]":
        if self._loading is None or self._loading.done():
            self._loading = asyncio.create_task(self._load())
            # An early refresh may fail with nobody waiting; the next request then tries again.
            self._loading.add_done_callback(lambda task: task.cancelled() or task.exception())
        return self._loading

    async def _load(self) -> None:
        await asyncio.sleep(max(0.0, self._tried_at + _LEAST_GAP - time.monotonic()))
        self._tried_at = time.monotonic()
        keys = await asyncio.to_thread(list_keys, self._database)
        self._live = {key.digest: key for key in keys if key.revoked_at is None}
        self.has_keys, self._read_at = bool(keys), self._tried_at
