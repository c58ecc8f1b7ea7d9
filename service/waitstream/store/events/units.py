"""The database as one experiment's `Source`: its units and queue, and look-ups in the log."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl
from sqlalchemy import Connection, bindparam, delete, select

from waitstream.events.columns import rows_where
from waitstream.events.frames import NO_LINKS, first_links
from waitstream.events.plan import EventPlan
from waitstream.events.queue import ENTRY, Queue, QueueChunk
from waitstream.events.records import (
    KeyedRecords,
    Table,
    is_one_of,
    look_up,
    newest_of_each,
    number_frame,
    unit_frame,
)
from waitstream.events.source import ALWAYS, Span
from waitstream.stats.fields import Ints
from waitstream.store import bulk, codec, tables
from waitstream.store.cache import IdleCache
from waitstream.store.events import erasures, log
from waitstream.store.events.segments import LogSegment, PageIndex, Segments

_CHUNKS_AT_ONCE = 500
_MOST_EVENTS = 2_000_000
_FEWEST_CACHED = 2048
"""A smaller segment is soon merged."""
_CHUNKS = select(*(tables.event_queue.c[name] for name in QueueChunk._fields)).where(
    tables.event_queue.c.subject == bindparam("key")
)
_DROP_CHUNKS = delete(tables.event_queue).where(
    tables.event_queue.c.subject == bindparam("key"),
    tables.event_queue.c.number.in_(bindparam("numbers", expanding=True)),
)


class TooManyEvents(Exception):
    """A look-up would fill the memory. Ask again for fewer units."""


OutcomeCache = IdleCache[tuple[LogSegment, frozenset[int], tuple[str, ...]], pl.DataFrame]
"""Unpacked events, by segment, names and text columns. A changed segment is a new key."""


class StoredSource:
    """An experiment's `Source`. If `bounded`, it raises `TooManyEvents` rather than fill memory.

    Give a `cache` only in a transaction that does not write.
    """

    def __init__(
        self,
        connection: Connection,
        key: int,
        plan: EventPlan,
        *,
        bounded: bool = False,
        cache: OutcomeCache | None = None,
    ) -> None:
        self._connection, self._key, self._bounded, self._cache = connection, key, bounded, cache
        self.unit_segments = Segments(connection, key, plan.unit_type)

    def events(
        self,
        keys: pl.Series | None,
        names: Sequence[int],
        start: int,
        end: int,
        properties: Sequence[str],
    ) -> pl.DataFrame:
        room = _MOST_EVENTS // 4 if properties else _MOST_EVENTS

        def spend(count: int) -> None:
            nonlocal room
            room -= count
            if room < 0 and self._bounded:
                raise TooManyEvents

        def choose(table: Table) -> Any:
            times = table["time"]
            chosen = (times >= start) & (times < end) & is_one_of(table["name"], names)
            spend(int(chosen.sum()))
            return chosen

        stored, groups = log.events(self._connection), log.groups_of(names)
        indexes, with_lines = stored.during((start, end)), bool(properties)
        if keys is None:
            pages = [page for index in indexes for page in index.pages(groups)]
            found = stored.read_pages(pages, choose, with_lines=with_lines)
            return log.event_frame(found, properties)
        wanted, parts = np.sort(keys.to_numpy()), []
        cached = [self._cached(index, len(keys), names, properties) for index in indexes]
        if wholes := [whole for whole in cached if whole is not None]:
            whole = pl.concat(wholes, rechunk=False)
            times, own = (whole[name].to_numpy() for name in ("time", "key"))
            chosen = (times >= start) & (times < end)
            chosen[chosen] = look_up(own[chosen], wanted)[0]
            spend(int(chosen.sum()))
            parts.append(rows_where(whole, chosen))
        others = [index for index, whole in zip(indexes, cached, strict=True) if whole is None]
        found = stored.find_in(others, groups, wanted, choose, with_lines=with_lines)
        if len(found) or not parts:
            parts.append(log.event_frame(found, properties))
        return pl.concat(parts)

    def _cached(
        self, index: PageIndex, keys: int, names: Sequence[int], texts: Sequence[str]
    ) -> pl.DataFrame | None:
        """All of a segment's events of these names, if they are kept or are worth keeping.

        With a key for every other page, much of it would be unpacked anyway, and again for the
        next step or the next experiment.
        """
        cache, segment = self._cache, index.segment
        if cache is None or segment.size < _FEWEST_CACHED:
            return None
        asked = segment, frozenset(names), tuple(texts)
        if (whole := cache.get(asked)) is not None:
            return whole
        pages, row_bytes = index.pages(log.groups_of(names)), 8 * len(log.NUMBERS) + 32 * len(texts)
        likely_bytes = segment.size * len(pages) // segment.pages * row_bytes
        if 2 * keys < len(pages) or not cache.make_room(likely_bytes):
            return None
        found = log.events(self._connection).read_pages(
            pages, lambda table: is_one_of(table["name"], names), with_lines=bool(texts)
        )
        whole = log.event_frame(found, texts)
        cache.offer(asked, whole, len(whole) * row_bytes + int(whole[texts].estimated_size()))
        return whole

    def history(self, keys: pl.Series, texts: Sequence[str]) -> pl.DataFrame:
        """Every kept event of these keys, but for those that an erasure is about to remove."""
        hidden = erasures.hidden(self._connection).keys
        found = log.events(self._connection).find(
            keys.to_numpy(), lambda table: ~log.has_any(table, hidden, "anonymous")
        )
        whole = pl.Series("json", found.lines.strings(), pl.String)
        return log.event_frame(found, texts).hstack([whole])

    def links(self, keys: pl.Series) -> pl.DataFrame:
        found = log.links(self._connection).find(keys.to_numpy(), with_lines=False)
        return first_links(number_frame(found.table)) if len(found) else NO_LINKS

    def relinked(self, after: int, through: int, before: int) -> Ints:
        def read(stored: Segments) -> KeyedRecords:
            newer = [
                s for s in stored.newer_than(after) if s.oldest <= through and s.earliest < before
            ]
            return stored.read(newer, lambda table: table["time"] < before, with_lines=False)

        came, went = read(log.links(self._connection)), read(log.retractions(self._connection))
        went = went.where((went["anonymous"] != 0) & (went["anonymous"] != went["key"]))
        return np.concatenate([came["key"], went["key"], went["anonymous"]])

    def units(self, keys: pl.Series, exposed: Span = ALWAYS) -> pl.DataFrame:
        return unit_frame(self.unit_records(keys.to_numpy(), exposed))

    def unit_records(self, keys: Ints, exposed: Span = ALWAYS) -> KeyedRecords:
        """A unit is written anew whenever it changes, so its last record stands.

        A segment's times also cover the exposures that it replaces, so that a move is seen.
        """
        return newest_of_each(self.unit_segments.find(keys, during=exposed))

    def chunks(self) -> list[QueueChunk]:
        return [*map(QueueChunk._make, self._connection.execute(_CHUNKS, {"key": self._key}).all())]

    def waiting(self, chunks: Sequence[QueueChunk]) -> list[Table]:
        keys = [(self._key, chunk.number) for chunk in chunks]
        found = bulk.find(self._connection, tables.event_queue, keys, by=("subject", "number"))
        packed = {row.number: row.packed for row in found}
        return [np.frombuffer(codec.expand(packed[chunk.number]), ENTRY) for chunk in chunks]


def queue_rows(key: int, queue: Queue) -> list[bulk.Row]:
    return [
        (key, *queue.chunks[number], codec.compress(entries.tobytes()))
        for number, entries in queue.added.items()
    ]


def change_queue(
    connection: Connection, key: int, removed: Sequence[int], added: Sequence[bulk.Row]
) -> None:
    for start in range(0, len(removed), _CHUNKS_AT_ONCE):
        numbers = removed[start : start + _CHUNKS_AT_ONCE]
        connection.execute(_DROP_CHUNKS, {"key": key, "numbers": numbers})
    bulk.insert(connection, tables.event_queue, added)
