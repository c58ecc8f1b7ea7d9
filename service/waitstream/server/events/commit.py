"""Committing events: many small requests in one transaction, or a large one a part at a time."""

from collections.abc import Iterable, Iterator
from functools import partial
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from waitstream.analysis.presentation.event_views import EventCounts, ReplacementCounts
from waitstream.events import frames, identity
from waitstream.events.columns import rows_where
from waitstream.events.names import NEVER, Names, names_in
from waitstream.events.records import KeyedRecords, Table, join_records, join_tables
from waitstream.events.source import ALWAYS
from waitstream.intake.events import EventBatch
from waitstream.intake.identity import first_occurrences, has_id
from waitstream.intake.scratch import SpooledList
from waitstream.pipeline.admission import (
    OUTCOME,
    Admission,
    EventPart,
    IdsReused,
    admit,
    column_of,
    count_outcomes,
    spans_of,
)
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
_TEXT_AT_ONCE = 16 << 20
"""Bytes of the fields' names, which each stored event repeats."""


class EventWrite(NamedTuple):
    """One request, read and checked as far as it can be without the log."""

    events: EventBatch
    identities: NDArray[Any]

    @classmethod
    def of(cls, events: EventBatch, request_key: str | None) -> "EventWrite":
        identities, start = np.empty(len(events), "V16"), 0
        for frame in events.parts:
            identities[start : start + len(frame)] = identity.identities(frame, request_key, start)
            start += len(frame)
        return cls(events, identities)

    def parts(self) -> Iterator[EventPart]:
        start = 0
        for frame in self.events.parts:
            own = self.identities[start : (start := start + len(frame))]
            yield EventPart(frame, own, self.events.restamped)


class _Addition(NamedTuple):
    """All that some parts add to the log, ready to store."""

    head: Head
    """As it is afterwards."""
    outcomes: Table
    markers: pl.DataFrame | None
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
        return [*_commit(database, writes)] if writes else []
    except IdsReused as refusal:
        place = refusal.request
        others = commit(database, writes[:place] + writes[place + 1 :])
        return [*others[:place], refusal, *others[place:]]


def replace_range(database: Database, write: EventWrite) -> ReplacementCounts:
    """Store the events, and in the same transaction delete all others of their names and times."""
    with database.write() as connection:
        head = lock_head(connection)
        others = deletion.superseded(connection, write.parts())
        head, deleted = deletion.remove(database, connection, head, others)
        additions = _additions(database, connection, head, _bundles([write]))
        [counts] = _store_all(database, connection, [write], additions)
    return {**counts, "deleted": deleted}


def _commit(database: Database, writes: list[EventWrite]) -> list[EventCounts]:
    seen_head = None
    additions: Iterable[_Addition] = ()
    if sum(len(write.events) for write in writes) >= _WORKED_OUT_UNLOCKED and _stand_alone(writes):
        with database.read() as connection:
            seen_head = read_head(connection)
            additions = SpooledList(_additions(database, connection, seen_head, _bundles(writes)))
    with database.write() as connection:
        head = lock_head(connection)
        if seen_head is None or head.last_arrival != seen_head.last_arrival:
            additions = _additions(database, connection, head, _bundles(writes))
        return _store_all(database, connection, writes, additions)


def _bundles(writes: list[EventWrite]) -> Iterator[list[EventPart]]:
    """The parts that are worked out together. Those of a large request go one by one."""
    parts = (part for write in writes for part in write.parts())
    return iter([_joined(parts)]) if _are_small(writes) else ([part] for part in parts)


def _joined(parts: Iterable[EventPart]) -> list[EventPart]:
    """Neighbours with the same columns become one, since much of a part's cost is fixed."""
    joined = []
    for (_, restamped), alike in groupby(parts, lambda part: (part.frame.columns, part.restamped)):
        own, identities, _ = zip(*alike, strict=True)
        joined.append(EventPart(pl.concat(own), np.concatenate(identities), restamped))
    return joined


def _are_small(writes: list[EventWrite]) -> bool:
    return all(len(write.events.parts) == 1 for write in writes)


def _stand_alone(writes: list[EventWrite]) -> bool:
    """Whether each bundle can be worked out before the earlier ones are stored."""
    if _are_small(writes):
        return True
    repeats, firsts = first_occurrences(np.concatenate([write.identities for write in writes]))
    edges = np.cumsum([size for write in writes for size in write.events.part_sizes])
    return bool((edges.searchsorted(repeats, "right") == edges.searchsorted(firsts, "right")).all())


def _additions(
    database: Database, connection: Connection, head: Head, bundles: Iterable[list[EventPart]]
) -> Iterator[_Addition]:
    """Each is worked out only when it is asked for, so it sees those stored before."""
    for parts in bundles:
        yield (addition := _work_out(database, connection, head, parts))
        head = addition.head


def _store_all(
    database: Database,
    connection: Connection,
    writes: list[EventWrite],
    additions: Iterable[_Addition],
) -> list[EventCounts]:
    """Hold the log's lock. If it raises `IdsReused`, the transaction undoes all."""
    outcomes, markers = [], SpooledList[pl.DataFrame]()
    for addition in additions:
        _store(database, connection, addition)
        outcomes.append(addition.outcomes)
        if addition.markers is not None:
            markers.append(addition.markers)
    requests, identities = zip(*writes, strict=True)
    counts = count_outcomes(requests, identities, join_tables(outcomes, OUTCOME))
    bundles = ([EventPart.of(frame)] for frame in markers)
    for marking in _additions(database, connection, addition.head, bundles):
        _store(database, connection, marking)
    return counts


def _work_out(
    database: Database, connection: Connection, head: Head, parts: list[EventPart]
) -> _Addition:
    identities = np.concatenate([part.identities for part in parts])
    contents = np.concatenate([identity.content_digests(part.frame) for part in parts])
    keys, times = (column_of(parts, name) for name in ("key", "time"))
    seen = SeenIds(identities, *database.ids.look_up(connection, EVENTS, identities))
    erased = None
    if head.erasures:
        found = Tombstones(database, connection, head)
        erased = found.has_keys(keys) | found.has_keys(column_of(parts, "anonymous"))
    arrival = max(clock.microseconds(), head.last_arrival + 1)
    counters = np.frombuffer(head.busy_ids, "<i8").reshape(2, -1)
    stored = partial(_stored_versions, connection, keys, times, identities)
    admission = admit(parts, seen, contents, counters, stored, arrival, erased)

    events, links = [], []
    for stamp, records in enumerate(_segments_of(parts, admission), arrival):
        records["arrived"][:] = stamp
        events.append(segments.pack(records, stamp, stamp))
        pairs = frames.links_in(records["key"], records["anonymous"], records["time"])
        if pairs is not None:
            links.append(segments.pack(log.link_records(pairs), stamp, stamp))
    if events:
        # The replaced events' retractions get the stamps that follow.
        last = events[-1].segment.newest + len(admission.replacing)
        head = head._replace(last_arrival=last, busy_ids=admission.counters.astype("<i8").tobytes())
    named = admission.kept & has_id(identities)
    return _Addition(
        head,
        admission.outcomes,
        admission.markers,
        *((identities, contents) if named.all() else (identities[named], contents[named])),
        events,
        links,
        _names(parts, admission),
        keys[admission.replacing],
        identities[admission.replacing],
    )


def _segments_of(parts: list[EventPart], admission: Admission) -> Iterator[KeyedRecords]:
    """The events that are kept, as records. Small requests share a segment."""
    records: list[KeyedRecords] = []
    for part, own in spans_of(parts):
        kept = admission.kept[own]
        frame, times = rows_where(part.frame, kept), admission.times[own][kept]
        identities, size = part.identities[kept], _TEXT_AT_ONCE // len("".join(frame.columns))
        for some in (slice(start, start + size) for start in range(0, len(frame), size)):
            records.append(log.event_records(frame[some], identities[some], times[some]))
            if sum(len(each.lines.data) for each in records) > _TEXT_AT_ONCE:
                whole, records = join_records(records, log.EVENT), []
                yield from segments.split(whole)
    yield from segments.split(join_records(records, log.EVENT))


def _stored_versions(
    connection: Connection, keys: Ints, times: Ints, identities: NDArray[Any], rows: Ints
) -> pl.DataFrame:
    """The log's versions of the events in these rows. Most are sent again with the same time."""
    found = []
    sent = int(times[rows].min(initial=ALWAYS[1])), int(times[rows].max(initial=0)) + 1
    for during in (sent, ALWAYS):
        digests = identities[rows]
        records = log.events(connection).find(keys[rows], _same_events(digests), during)
        own, theirs = (identity.halves(each)[:, 0] for each in (digests, records["identity"]))
        order = own.argsort()
        places = order[own[order].searchsorted(theirs)]
        found.append(identity.versions(log.whole_frame(records), rows[places], records["time"]))
        if not len(rows := np.delete(rows, places)):
            break
    return pl.concat(found)


def _same_events(identities: NDArray[Any], before: int = ALWAYS[1]) -> Choice:
    """Chooses the stored events that have these identities, and arrived before a time."""
    digests = identity.halves(identities)

    def choose(table: Table) -> NDArray[np.bool_]:
        is_same = identity.are_among(identity.halves(table["identity"]), digests)
        return np.logical_and(is_same, table["arrived"] < before)

    return choose


def _names(parts: list[EventPart], admission: Admission) -> Names:
    total = Names()
    for part, own in spans_of(parts):
        for name, seen in names_in(part.frame, admission.kept[own], admission.times[own]).items():
            total[name] = total.get(name, NEVER).plus(seen)
    return total


def _store(database: Database, connection: Connection, addition: _Addition) -> None:
    if not addition.events:
        return
    for packed in addition.events:
        log.events(connection).add(packed)
    for packed in addition.links:
        log.links(connection).add(packed)
    names.add(connection, addition.names)
    first, stamp = addition.events[0].segment.oldest, addition.events[-1].segment.newest
    if len(addition.replacing):
        earlier = _same_events(addition.replaced_identities, before=first)
        old = log.events(connection).erase(addition.replacing, earlier)
        removal.retract(database, connection, old, stamp)
    database.ids.add(connection, EVENTS, addition.identities, addition.contents)
    head = addition.head
    change_head(connection, last_arrival=head.last_arrival, busy_ids=head.busy_ids)
    schedule_upkeep(connection)
