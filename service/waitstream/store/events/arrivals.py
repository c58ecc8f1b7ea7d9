"""The next stretch of the log after a cursor, read once for all the experiments that are there."""

from collections.abc import Collection
from functools import lru_cache
from itertools import accumulate, takewhile
from typing import Any

import numpy as np
import polars as pl
from sqlalchemy import Connection

from waitstream.events.frames import with_retracted
from waitstream.store.events import log, segments
from waitstream.store.events.head import Head
from waitstream.store.events.segments import KeyedRecords, Table

_SEGMENTS_AT_ONCE = 5000


class Arrivals:
    """The exposures, and the events of some `names`, that came or were retracted after `cursor`.

    It reaches `until`, a stamp that the log has had, unless that would take too much memory.
    """

    def __init__(
        self, connection: Connection, head: Head, cursor: int, until: int, names: Collection[int]
    ) -> None:
        self._head, self._cursor, self._names = head, cursor, frozenset(names)
        stored, retractions = log.events(connection), log.retractions(connection)
        retracted = set(retractions.newer_than(cursor, _SEGMENTS_AT_ONCE))
        newer = [*stored.newer_than(cursor, _SEGMENTS_AT_ONCE), *retracted]
        newer = sorted((s for s in newer if s.oldest <= until), key=lambda s: s.newest)
        sizes = accumulate((s.size for s in newer[: _SEGMENTS_AT_ONCE - 1]), initial=0)
        batch = newer[: len([*takewhile(lambda n: n < segments.LARGEST_SEGMENT // 2, sizes)])]
        is_all = len(batch) == len(newer) < _SEGMENTS_AT_ONCE
        self.through = until if is_all else min(until, batch[-1].newest)
        """The cursor of an experiment that has taken these in."""

        def choose(table: Table) -> Any:
            is_read = (table["experiment"] != 0) | np.isin(table["name"], list(names))
            return is_read & (table["arrived"] > cursor) & (table["arrived"] <= until)

        self._added = stored.read([s for s in batch if s not in retracted], choose)
        self._gone = retractions.read([s for s in batch if s in retracted], choose)
        self._outcomes = lru_cache(maxsize=4)(lambda *asked, own=self._added: _named(own, *asked))

    def serves(self, cursor: int, began_at: int, head: Head, names: Collection[int]) -> bool:
        """Whether another experiment may take these in, in the transaction that read `head`.

        One that began later would pass over the retractions of events that are still here.
        """
        is_current = began_at <= self._head.last_arrival <= head.last_arrival
        is_current = is_current and head.erasures == self._head.erasures
        return is_current and cursor == self._cursor and self._names.issuperset(names)

    def frame(self, experiment: int, names: Collection[int], texts: list[str]) -> pl.DataFrame:
        """One experiment's exposures, and the events of some of the names."""
        asked = frozenset(names), tuple(texts)
        events = pl.concat([_exposures(self._added, experiment, *asked), self._outcomes(*asked)])
        if not len(self._gone.table):
            return events
        gone = pl.concat([_exposures(self._gone, experiment, *asked), _named(self._gone, *asked)])
        return with_retracted(events, gone)


def _named(records: KeyedRecords, names: frozenset[int], texts: tuple[str, ...]) -> pl.DataFrame:
    chosen = np.isin(records.table["name"], list(names))
    return log.event_frame(records.at(np.flatnonzero(chosen)), texts)


def _exposures(
    records: KeyedRecords, experiment: int, names: frozenset[int], texts: tuple[str, ...]
) -> pl.DataFrame:
    """Without any that are among the `_named`."""
    places = np.flatnonzero(records.table["experiment"] == experiment)
    places = places[~np.isin(records.table["name"][places], list(names))]
    return log.event_frame(records.at(places), texts)
