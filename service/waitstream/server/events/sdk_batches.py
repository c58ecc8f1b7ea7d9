"""Storing the batches of other tools' SDKs, which are small and come often."""

import asyncio
from collections.abc import Callable, Coroutine
from functools import partial
from typing import Any, NamedTuple

from waitstream.analysis.presentation.event_views import EventCounts
from waitstream.intake import sdks
from waitstream.intake.sdk_messages import Message, SdkEvent
from waitstream.server import clock
from waitstream.server.batcher import Batcher
from waitstream.server.events.commit import EventWrite
from waitstream.server.observations.service import QUEUED_ROWS
from waitstream.server.observations.uploads import Upload, UploadReader
from waitstream.settings import Settings

Store = Callable[[EventWrite], Coroutine[Any, Any, EventCounts]]

_MOST_SHARED_CELLS = 50_000
_MOST_SHARED_NAMES = 200
"""A batch with more of either is read alone, where it holds up nobody."""


class _QueuedBatch(NamedTuple):
    events: list[SdkEvent]
    loop: asyncio.AbstractEventLoop


class SdkBatches:
    """Reads all the batches that are waiting as one, since most of a small read's cost is fixed.

    That is possible because no event can refuse a batch, and an SDK is told no counts.
    """

    def __init__(self, reader: UploadReader, store: Store, settings: Settings) -> None:
        self._reader, self._store = reader, store
        self._shared = Batcher(
            self._store_together,
            capacity=settings.max_queued_requests,
            patience=settings.database_timeout,
            weight_capacity=QUEUED_ROWS,
            linger=0.01,
        )

    async def add(self, upload: Upload, dialect: str, said: Message) -> list[EventCounts]:
        """Store the good events durably. One batch of a group is given the counts of all."""
        translate = partial(sdks.translate, upload.body[:], dialect, said, clock.microseconds())
        events = await self._reader.run(upload, translate)
        names = sdks.count_property_names(events)
        if names <= _MOST_SHARED_NAMES and (cells := len(events) * names) <= _MOST_SHARED_CELLS:
            waiting = _QueuedBatch(events, asyncio.get_running_loop())
            return await self._shared.submit(waiting, max(cells, len(events)))
        return await self._store_all(await self._reader.run(upload, lambda: self._writes(events)))

    async def close(self) -> None:
        await self._shared.close()

    def _store_together(self, group: list[_QueuedBatch]) -> list[list[EventCounts]]:
        writes = self._writes([event for waiting in group for event in waiting.events])
        counts = asyncio.run_coroutine_threadsafe(self._store_all(writes), group[0].loop).result()
        return [counts, *([] for _ in group[1:])]

    def _writes(self, events: list[SdkEvent]) -> list[EventWrite]:
        return [EventWrite.of(part, None) for part in sdks.read(events, self._reader.limits)]

    async def _store_all(self, writes: list[EventWrite]) -> list[EventCounts]:
        return [await self._store(write) for write in writes]
