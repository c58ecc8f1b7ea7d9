"""Taking events out of the log, because they were replaced or deleted.

Open experiments may have scored them, so a copy of each waits as a retraction until all have
taken it in.
"""

from collections.abc import Callable, Collection, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import Connection

from waitstream.events import frames, identity
from waitstream.events.names import names_in
from waitstream.events.records import KeyedRecords, Table, number_frame
from waitstream.events.source import ALWAYS, Span
from waitstream.store.database import Database
from waitstream.store.events import log, names, segments
from waitstream.store.events.head import EVENTS
from waitstream.store.events.segments import LogSegment


class ChosenEvents(NamedTuple):
    """Some of the log's events."""

    choose: Callable[[Table], NDArray[np.bool_]]
    during: Span = ALWAYS
    """Their times are within this."""


def count_by_segment(connection: Connection, selection: ChosenEvents) -> dict[LogSegment, int]:
    stored = log.events(connection)
    return {
        segment: len(stored.read([segment], selection.choose, with_lines=False))
        for segment, *_ in stored.during(selection.during)
    }


def take_out(
    connection: Connection, selection: ChosenEvents, skipping: Collection[LogSegment] = ()
) -> Iterator[KeyedRecords]:
    """Remove events a segment at a time. Pass each part to `retract` in the same transaction."""
    stored = log.events(connection)
    for index in stored.during(selection.during):
        if index.segment not in skipping:
            yield stored.erase_in(index, selection.choose)


def retract(database: Database, connection: Connection, gone: KeyedRecords, stamp: int) -> int:
    """Undo all else that these events did. Hold the log's lock.

    It uses the stamps after `stamp`, and gives the last.
    """
    for part in segments.split(gone):
        stamp += 1
        table = part.table
        log.retractions(connection).add(segments.pack(part.having(arrived=stamp), stamp, stamp))
        identities = np.ascontiguousarray(table["identity"])
        database.ids.remove(connection, EVENTS, identities[identity.halves(identities).any(axis=1)])
        _unlink(connection, table, stamp)
        counted = names_in(log.whole_frame(part), np.ones(len(table), bool), table["time"])
        names.subtract(connection, counted)
    return stamp


def _unlink(connection: Connection, gone: Table, stamp: int) -> None:
    """A link that one of these events made now dates from the next that has both ids, if any."""
    gone = gone[(gone["anonymous"] != 0) & (gone["anonymous"] != gone["key"])]
    if not len(gone):
        return
    made = number_frame(gone, ("key", "anonymous", "time")).rename({"anonymous": "other"})
    made = made.vstack(made.select(key="other", other="key", time="time"))

    def is_theirs(links: Table) -> NDArray[np.bool_]:
        own = number_frame(links).with_row_index().join(made, on=made.columns, how="semi")
        return np.isin(np.arange(len(links)), own["index"].to_numpy())

    stored, devices = log.links(connection), gone["anonymous"]
    stored.erase(made["key"].unique().to_numpy(), is_theirs)
    events = log.events(connection).find(
        np.unique(gone["key"]), lambda table: np.isin(table["anonymous"], devices), with_lines=False
    )
    links = frames.links_in(*(events.table[name] for name in ("key", "anonymous", "time")))
    if links is not None:
        stored.add(segments.pack(log.link_records(links), stamp, stamp))
