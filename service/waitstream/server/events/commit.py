"""Group commit for events: many requests in one transaction."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from waitstream.analysis.presentation.event_views import EventCounts, ReplacementCounts
from waitstream.events import frames, identity
from waitstream.events.columns import numbers
from waitstream.events.names import NEVER, Names, names_in
from waitstream.events.records import KeyedRecords, Table, join_records
from waitstream.events.source import ALWAYS
from waitstream.intake.events import EventBatch
from waitstream.intake.identity import has_id
from waitstream.pipeline.admission import Admission, IdsReused, admit
from waitstream.pipeline.repeats import SeenIds
from waitstream.server import clock
from waitstream.server.events import deletion
from waitstream.stats.fields import Ints
from waitstream.store.database import Connection, Database
from waitstream.store.events import log, names, removal, segments
from waitstream.store.events.erasures import Tombstones
from waitstream.store.events.head import (
    EVENTS,
    Head,
    change_head,
    lock_head,
    read_head,
    schedule_upkeep,
)
from waitstream.store.events.segments import Choice, Packed

_WORKED_OUT_UNLOCKED = 50_000
"""From this many events on, the work is done before the lock is taken, so that others can write."""
_EVENTS_AT_ONCE, _CELLS_AT_ONCE = 1 << 15, 1 << 20
"""As text they take several times the memory of their columns, so few are text at a time."""
_COMPARED_AT_ONCE = 1 << 18


class EventWrite(NamedTuple):
    """One request, read and checked as far as it can be without the log."""

    events: EventBatch
    identities: NDArray[Any]
    contents: Ints

    @classmethod
    def of(cls, events: EventBatch, request_key: str | None) -> "EventWrite":
        identities = identity.identities(events.frame, request_key)
        return cls(events, identities, identity.content_digests(events.frame))


class _Addition(NamedTuple):
    admission: Admission
    identities: NDArray[Any]
    contents: Ints
    events: list[Packed]
    links: list[Packed]
    names: Names
    replacing: Ints
    replaced_identities: NDArray[Any]
    """The keys and the identities of the stored events that must make way."""


def commit(database: Database, writes: list[EventWrite]) -> list[EventCounts | Exception]:
    """Store the events durably. A request that reuses ids is refused, and the others stored."""
    try:
        return [*_commit(database, writes)[: len(writes)]] if writes else []
    except IdsReused as refusal:
        place = refusal.request
        others = commit(database, writes[:place] + writes[place + 1 :])
        return [*others[:place], refusal, *others[place:]]


def replace_range(database: Database, write: EventWrite) -> ReplacementCounts:
    """Store the events, and in the same transaction delete all others of their names and times."""
    with database.write() as connection:
        head = lock_head(connection)
        others = deletion.superseded(connection, write.events.frame, write.identities)
        head, deleted = deletion.remove(database, connection, head, others)
        addition = _work_out(database, connection, head, [write])
        if addition.events:
            _store(database, connection, addition)
    return {**addition.admission.counts[0], "deleted": deleted}


def _commit(database: Database, writes: list[EventWrite]) -> Sequence[EventCounts]:
    seen_head = addition = None
    if sum(len(write.events) for write in writes) >= _WORKED_OUT_UNLOCKED:
        with database.read() as connection:
            seen_head = read_head(connection)
            addition = _work_out(database, connection, seen_head, writes)
    with database.write() as connection:
        head = lock_head(connection)
        if addition is None or seen_head is None or head.last_arrival != seen_head.last_arrival:
            addition = _work_out(database, connection, head, writes)
        if addition.events:
            _store(database, connection, addition)
    return addition.admission.counts


def _work_out(
    database: Database,
    connection: Connection,
    head: Head,
    writes: list[EventWrite],
    *,
    has_markers: bool = False,
) -> _Addition:
    identities = _joined([write.identities for write in writes])
    contents = _joined([write.contents for write in writes])
    keys, times = (_column(writes, name) for name in ("key", "time"))
    seen = SeenIds(identities, *database.ids.look_up(connection, EVENTS, identities))
    erased = None
    if head.erasures:
        found = Tombstones(database, connection, head)
        erased = found.has_keys(keys) | found.has_keys(_column(writes, "anonymous"))
    arrival = max(clock.microseconds(), head.last_arrival + 1)
    counters = np.frombuffer(head.busy_ids, "<i8").reshape(2, -1)
    stored = partial(_stored_versions, connection, keys, times, identities)
    admission = admit([w.events for w in writes], seen, contents, counters, stored, arrival, erased)
    if admission.markers is not None and not has_markers:
        marked = [*writes, EventWrite.of(admission.markers, None)]
        return _work_out(database, connection, head, marked, has_markers=True)

    events, links = [], []
    for stamp, part in enumerate(_segments_of(writes, admission), arrival):
        part.table["arrived"] = stamp
        events.append(segments.pack(part, stamp, stamp))
        pairs = frames.links_in(part.table["key"], part.table["anonymous"], part.table["time"])
        if pairs is not None:
            links.append(segments.pack(log.link_records(pairs), stamp, stamp))
    named = admission.kept & has_id(identities)
    new = (identities, contents) if named.all() else (identities[named], contents[named])
    replaced = keys[admission.replacing], identities[admission.replacing]
    return _Addition(admission, *new, events, links, _names(writes, admission), *replaced)


def _joined(parts: list[NDArray[Any]]) -> NDArray[Any]:
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def _column(writes: list[EventWrite], name: str) -> Ints:
    return _joined([numbers(write.events.frame[name]) for write in writes])


def _segments_of(writes: list[EventWrite], admission: Admission) -> Iterator[KeyedRecords]:
    """The events that are kept, as records. Small requests share a segment."""
    parts: list[KeyedRecords] = []
    for part in _slices_of(writes, admission):
        parts.append(part)
        if 4 * sum(map(len, parts)) > segments.LARGEST_SEGMENT:
            whole, parts = join_records(parts, log.EVENT), []
            yield from segments.split(whole)
    yield from segments.split(join_records(parts, log.EVENT))


def _slices_of(writes: list[EventWrite], admission: Admission) -> Iterator[KeyedRecords]:
    offset = 0
    for events, identities, _ in writes:
        size = min(_EVENTS_AT_ONCE, _CELLS_AT_ONCE // events.frame.width)
        for start in range(0, len(events), size):
            frame = events.frame.slice(start, size)
            own = slice(offset + start, offset + start + len(frame))
            kept, digests = admission.kept[own], identities[start : start + size]
            if kept.any():
                frame = frame if kept.all() else frame.filter(kept)
                yield log.event_records(frame, digests[kept], admission.times[own][kept])
        offset += len(events)


def _stored_versions(
    connection: Connection, keys: Ints, times: Ints, identities: NDArray[Any], rows: Ints
) -> pl.DataFrame:
    """The log's versions of the events in these rows. Most are sent again with the same time."""
    found = []
    for wanted in np.array_split(rows, len(rows) // _COMPARED_AT_ONCE + 1):
        sent = int(times[wanted].min(initial=ALWAYS[1])), int(times[wanted].max(initial=0)) + 1
        for during in (sent, ALWAYS):
            digests = identities[wanted]
            records = log.events(connection).find(keys[wanted], _same_events(digests), during)
            own, theirs = (identity.halves(d)[:, 0] for d in (digests, records.table["identity"]))
            order = own.argsort()
            places = order[own[order].searchsorted(theirs)]
            stored = log.whole_frame(records)
            found.append(identity.versions(stored, wanted[places], stored["time"].to_numpy()))
            if not len(wanted := np.delete(wanted, places)):
                break
    return pl.concat(found)


def _same_events(identities: NDArray[Any], before: int = ALWAYS[1]) -> Choice:
    """Chooses the stored events that have these identities, and arrived before a time."""
    digests = identity.halves(identities)

    def choose(table: Table) -> NDArray[np.bool_]:
        is_same = identity.are_among(identity.halves(table["identity"]), digests)
        return np.logical_and(is_same, table["arrived"] < before)

    return choose


def _names(writes: list[EventWrite], admission: Admission) -> Names:
    total, start = Names(), 0
    for write in writes:
        own = slice(start, start := start + len(write.events))
        for name, seen in names_in(
            write.events.frame, admission.kept[own], admission.times[own]
        ).items():
            total[name] = total.get(name, NEVER).plus(seen)
    return total


def _store(database: Database, connection: Connection, addition: _Addition) -> None:
    for packed in addition.events:
        log.events(connection).add(packed)
    for packed in addition.links:
        log.links(connection).add(packed)
    names.add(connection, addition.names)
    first, stamp = addition.events[0].segment.oldest, addition.events[-1].segment.newest
    if len(addition.replacing):
        earlier = _same_events(addition.replaced_identities, before=first)
        old = log.events(connection).erase(addition.replacing, earlier)
        stamp = removal.retract(database, connection, old, stamp)
    database.ids.add(connection, EVENTS, addition.identities, addition.contents)
    busy_ids = addition.admission.counters.astype("<i8").tobytes()
    change_head(connection, last_arrival=stamp, busy_ids=busy_ids)
    schedule_upkeep(connection)
