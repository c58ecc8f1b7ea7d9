"""One experiment's units and queue, and the events as it sees them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl
from sqlalchemy import Connection, delete, select

from waitstream.events.frames import first_links
from waitstream.events.plan import EventPlan
from waitstream.events.queue import ENTRY_COLUMNS, Queue, QueueChunk
from waitstream.events.source import ALWAYS, Span
from waitstream.store import bulk, codec, tables
from waitstream.store.cache import IdleCache
from waitstream.store.events import erasures, log
from waitstream.store.events.segments import KeyedRecords, LogSegment, Segments, Table

_ENTRY = np.dtype([(name, "<i8") for name in ENTRY_COLUMNS])
_STORED_TYPES = {pl.Int64(): "<i8", pl.Int16(): "<i2", pl.Float64(): "<f8", pl.Boolean(): "?"}
_CHUNKS_AT_ONCE = 500
_MOST_EVENTS = 2_000_000
_FEWEST_CACHED_PAGES = 16


class TooManyEvents(Exception):
    """Ask again for fewer units."""


def unit_type(plan: EventPlan) -> np.dtype[Any]:
    """A unit's record. Its line is its id."""
    columns = plan.unit_columns.items()
    return np.dtype([(name, _STORED_TYPES[kind]) for name, kind in columns if name != "id"])


def unit_records(plan: EventPlan, units: pl.DataFrame) -> KeyedRecords:
    ids = units["id"] if plan.by_property is None else units["id"].str.replace_all("\n", " ")
    return KeyedRecords(log.number_table(units, unit_type(plan)), ids)


def newest_of_each(units: KeyedRecords) -> KeyedRecords:
    """A unit is written anew whenever it changes, so its last record stands."""
    keys = units.table["key"][::-1]
    return units.at(len(keys) - 1 - np.unique(keys, return_index=True)[1])


OutcomeCache = IdleCache[tuple[LogSegment, frozenset[int], tuple[str, ...]], pl.DataFrame]
"""A segment's events of some names, with some texts. Any change makes it another `LogSegment`."""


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
        self.unit_segments = Segments(connection, key, unit_type(plan))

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
            chosen = (
                (table["time"] >= start) & (table["time"] < end) & np.isin(table["name"], names)
            )
            spend(int(chosen.sum()))
            return chosen

        stored, with_lines, span = log.events(self._connection), bool(properties), (start, end)
        if keys is None:
            found = stored.read(stored.during(span), choose, with_lines=with_lines)
            return log.event_frame(found, properties)
        parts = {}
        is_wanted = pl.col("time").is_between(*span, "left") & pl.col("key").is_in(keys.implode())
        for segment in stored.during(span) if self._cache is not None else ():
            if (whole := self._outcomes(segment, len(keys), names, properties)) is not None:
                parts[segment] = whole.filter(is_wanted)
                spend(len(parts[segment]))
        found = stored.find(keys.to_numpy(), choose, span, with_lines=with_lines, skipping=parts)
        return pl.concat([*parts.values(), log.event_frame(found, properties)])

    def _outcomes(
        self, segment: LogSegment, keys: int, names: Sequence[int], texts: Sequence[str]
    ) -> pl.DataFrame | None:
        """All of a segment's events of these names, if they are kept or are worth keeping.

        With a key for every other page, much of it would be unpacked anyway, and again for the
        next step or the next experiment.
        """
        cache, asked = self._cache, (segment, frozenset(names), tuple(texts))
        if cache is None or segment.pages < _FEWEST_CACHED_PAGES:
            return None
        whole = cache.get(asked)
        row_bytes = 8 * len(log.NUMBERS) + 32 * len(texts)
        if (
            whole is None
            and 2 * keys >= segment.pages
            and cache.make_room(segment.size * row_bytes)
        ):
            found = log.events(self._connection).read(
                [segment], lambda table: np.isin(table["name"], names), with_lines=bool(texts)
            )
            whole = log.event_frame(found, texts)
            cache.offer(
                asked, whole, len(whole) * row_bytes + int(whole.select(texts).estimated_size())
            )
        return whole

    def history(self, keys: pl.Series, texts: Sequence[str]) -> pl.DataFrame:
        """Every kept event of these keys, but for those that an erasure is about to remove."""
        hidden = erasures.hidden(self._connection).keys
        found = log.events(self._connection).find(
            keys.to_numpy(), lambda table: ~log.has_any(table, hidden, "anonymous")
        )
        whole = found.lines.alias("json")
        return log.event_frame(found, texts).hstack([whole])

    def links(self, keys: pl.Series) -> pl.DataFrame:
        found = log.links(self._connection).find(keys.to_numpy(), with_lines=False)
        links = log.number_frame(found.table)
        return first_links(links) if len(links) else links

    def units(self, keys: pl.Series, exposed: Span = ALWAYS) -> pl.DataFrame:
        """A segment's times also cover the exposures that it replaces, so that a move is seen."""
        table, ids = newest_of_each(self.unit_segments.find(keys.to_numpy(), during=exposed))
        return log.number_frame(table).hstack([ids.alias("id")])

    def chunks(self) -> list[QueueChunk]:
        query = select(*(tables.event_queue.c[name] for name in QueueChunk._fields))
        rows = self._connection.execute(query.where(tables.event_queue.c.subject == self._key))
        return [QueueChunk._make(row) for row in rows.all()]

    def waiting(self, chunks: Sequence[QueueChunk]) -> list[pl.DataFrame]:
        keys = [(self._key, chunk.number) for chunk in chunks]
        found = bulk.find(self._connection, tables.event_queue, keys, by=("subject", "number"))
        packed = {row.number: row.packed for row in found}
        return [
            log.number_frame(np.frombuffer(codec.expand(packed[chunk.number]), _ENTRY))
            for chunk in chunks
        ]


def queue_rows(key: int, queue: Queue) -> list[bulk.Row]:
    return [
        (key, *queue.chunks[number], codec.compress(log.number_table(entries, _ENTRY).tobytes()))
        for number, entries in queue.added.items()
    ]


def change_queue(
    connection: Connection, key: int, removed: Sequence[int], added: Sequence[bulk.Row]
) -> None:
    for start in range(0, len(removed), _CHUNKS_AT_ONCE):
        numbers = tables.event_queue.c.number.in_(removed[start : start + _CHUNKS_AT_ONCE])
        connection.execute(
            delete(tables.event_queue).where(tables.event_queue.c.subject == key, numbers)
        )
    bulk.insert(connection, tables.event_queue, added)
