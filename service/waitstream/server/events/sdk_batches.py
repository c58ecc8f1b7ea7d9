"""Storing the batches of other tools' SDKs, which are small and come often."""

from collections.abc import Callable, Coroutine
from dataclasses import replace
from functools import partial
from typing import Any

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
Commit = Callable[[list[EventWrite]], list[EventCounts | Exception]]

_SHORT_BYTES = 64 << 10
"""Plain JSON up to this long is translated in about the time of a switch of threads."""
_MOST_SHARED_CELLS = 50_000
_MOST_SHARED_NAMES = 200
"""A batch with more of either is read alone, where it holds up nobody."""


class SdkBatches:
    """Reads all the batches that are waiting as one, since most of a small read's cost is fixed.

    That is possible because no event can refuse a batch, and an SDK is told no counts.
    """

    def __init__(
        self, reader: UploadReader, store: Store, commit: Commit, settings: Settings
    ) -> None:
        self._reader, self._store, self._commit = reader, store, commit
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
        is_short = len(upload.body) <= _SHORT_BYTES and upload.body[:1] == b"{"
        events = translate() if is_short else await self._reader.run(upload, translate)
        names = sdks.count_property_names(events)
        if names <= _MOST_SHARED_NAMES and (cells := len(events) * names) <= _MOST_SHARED_CELLS:
            return await self._shared.submit(events, max(cells, len(events)))
        writes = await self._reader.run(upload, lambda: self._writes(events))
        return [await self._store(write) for write in writes]

    async def close(self) -> None:
        await self._shared.close()

    def _store_together(self, group: list[list[SdkEvent]]) -> list[list[EventCounts]]:
        """They are a group already, so they skip the writer's queue."""
        outcomes = self._commit(self._writes([event for events in group for event in events]))
        counts = [each for each in outcomes if not isinstance(each, Exception)]
        assert len(counts) == len(outcomes), "No event can refuse an SDK's batch."
        return [counts, *([] for _ in group[1:])]

    def _writes(self, events: list[SdkEvent]) -> list[EventWrite]:
        parts = sdks.read(events, self._reader.limits)
        return [EventWrite.of(replace(part, restamped=True), None) for part in parts]
