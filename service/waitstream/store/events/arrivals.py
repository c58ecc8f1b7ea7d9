"""The next stretch of the log after a cursor, read once for all the experiments that are there."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from sqlalchemy import Connection

from waitstream.events.columns import rows_where
from waitstream.events.frames import with_retracted
from waitstream.events.records import KeyedRecords, Table, is_one_of
from waitstream.events.source import ALWAYS
from waitstream.store.events import log, segments
from waitstream.store.events.head import Head
from waitstream.store.events.segments import Groups, PageIndex, Segments

_SEGMENTS_AT_ONCE = 5000


class Interest(NamedTuple):
    """The keys of what some experiments take in: their exposures, and events of some names."""

    experiments: frozenset[int] = frozenset()
    names: frozenset[int] = frozenset()

    def plus(self, other: "Interest") -> "Interest":
        return Interest(self.experiments | other.experiments, self.names | other.names)


class Arrivals:
    """The events of an `Interest` that came or were retracted after `cursor`.

    It reaches `until`, a stamp that the log has had, unless that would take too much memory.
    """

    def __init__(
        self, connection: Connection, head: Head, cursor: int, until: int, interest: Interest
    ) -> None:
        self._head, self._cursor, self._interest = head, cursor, interest
        stores = log.events(connection), log.retractions(connection)
        groups = log.groups_of(interest.names, interest.experiments)
        newer = [stored.arrived_after(cursor, _SEGMENTS_AT_ONCE) for stored in stores]
        self.through = through = min(until, _reach([*newer[0], *newer[1]], groups))
        """The cursor of an experiment that has taken these in."""

        def choose(table: Table) -> Any:
            is_read = np.isin(table["experiment"], list(interest.experiments))
            is_read |= is_one_of(table["name"], interest.names)
            return is_read & (table["arrived"] > cursor) & (table["arrived"] <= through)

        def read(stored: Segments, indexes: list[PageIndex]) -> _Parsed:
            wanted = (index for index in indexes if index.segment.oldest <= through)
            pages = [page for index in wanted for page in index.pages(groups)]
            return _Parsed(stored.read_pages(pages, choose))

        self._added, self._gone = map(read, stores, newer)

    def serves(self, cursor: int, began_at: int, head: Head, interest: Interest) -> bool:
        """Whether another experiment may take these in, in the transaction that read `head`.

        One that began later would pass over the retractions of events that are still here.
        """
        is_current = began_at <= self._head.last_arrival <= head.last_arrival
        is_current = is_current and head.erasures == self._head.erasures
        is_covered = self._interest.plus(interest) == self._interest
        return is_current and cursor == self._cursor and is_covered

    def frame(self, interest: Interest, texts: Sequence[str]) -> pl.DataFrame:
        """What one experiment takes in."""
        events = self._added.frame(interest, tuple(texts))
        if not len(self._gone.records):
            return events
        return with_retracted(events, self._gone.frame(interest, tuple(texts)))


def _reach(indexes: list[PageIndex], groups: Groups) -> int:
    """The stamp by which these groups of the segments hold as much as one step should take in."""
    size = 0.0
    for count, index in enumerate(sorted(indexes, key=lambda index: index.segment.newest), 1):
        size += index.segment.size * index.of_groups(groups).mean()
        if size >= segments.LARGEST_SEGMENT // 2 or count == _SEGMENTS_AT_ONCE:
            return index.segment.newest
    return ALWAYS[1]


class _Parsed:
    """Records, parsed once for all the experiments that ask for the same columns as the first."""

    def __init__(self, records: KeyedRecords) -> None:
        self.records = records
        self._experiments, self._names = (records[name].copy() for name in ("experiment", "name"))
        self._shared: tuple[tuple[str, ...], pl.DataFrame] | None = None

    def frame(self, interest: Interest, texts: tuple[str, ...]) -> pl.DataFrame:
        chosen = is_one_of(self._experiments, interest.experiments)
        chosen |= is_one_of(self._names, interest.names)
        if self._shared is None:
            self._shared = texts, log.event_frame(self.records, texts)
        if self._shared[0] == texts:
            return rows_where(self._shared[1], chosen)
        return log.event_frame(self.records.where(chosen), texts)
