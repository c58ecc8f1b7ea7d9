"""Which events a deletion names, and which a replacement of a whole range takes the place of."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from waitstream.analysis.event_config import DeletionRequest
from waitstream.analysis.names import fold_event
from waitstream.analysis.presentation.event_views import Deletion
from waitstream.analysis.times import parse_time
from waitstream.events import frames, identity
from waitstream.events.records import Table, look_up, number_frame
from waitstream.events.source import ALWAYS
from waitstream.intake.cells.ids import read_ids
from waitstream.pipeline.admission import EventPart
from waitstream.server import clock
from waitstream.stats.fields import Ints
from waitstream.store.database import Connection, Database
from waitstream.store.events import names, removal
from waitstream.store.events.head import Head, change_head, lock_head, schedule_upkeep
from waitstream.store.events.removal import ChosenEvents
from waitstream.store.events.segments import LogSegment


def delete(database: Database, request: DeletionRequest) -> Deletion:
    """All or none. The log is searched first, so that the lock is held only for the change."""
    with database.read() as connection:
        selection = _named(connection, request)
        counts = removal.count_by_segment(connection, selection)
    if request.dry_run or not any(counts.values()):
        return {"events": sum(counts.values()), "dry_run": request.dry_run}
    with database.write() as connection:
        without = {segment for segment, count in counts.items() if not count}
        _, deleted = remove(database, connection, lock_head(connection), selection, without)
    return {"events": deleted, "dry_run": False}


def remove(
    database: Database,
    connection: Connection,
    head: Head,
    selection: ChosenEvents,
    skipping: Iterable[LogSegment] = (),
) -> tuple[Head, int]:
    """The head afterwards, and how many events went. Hold the log's lock."""
    stamp, count = max(clock.microseconds(), head.last_arrival), 0
    for gone in removal.take_out(connection, selection, set(skipping)):
        stamp, count = removal.retract(database, connection, gone, stamp), count + len(gone.table)
    if count:  # The busiest ids start afresh, so that what they lost can be sent again.
        head = head._replace(last_arrival=stamp, busy_ids=b"")
        change_head(connection, last_arrival=stamp, busy_ids=b"")
        schedule_upkeep(connection)
    return head, count


def _named(connection: Connection, request: DeletionRequest) -> ChosenEvents:
    start = ALWAYS[0] if request.start is None else parse_time(request.start)
    end = ALWAYS[1] if request.end is None else parse_time(request.end)
    ids = None if request.ids is None else identity.of_ids(pl.Series(read_ids(request.ids, "ids")))
    spellings = _spellings(names.every(connection, "event"), request.event or "")

    def choose(table: Table) -> NDArray[np.bool_]:
        chosen: NDArray[np.bool_] = (table["time"] >= start) & (table["time"] < end)
        if request.event is not None:
            chosen &= np.isin(table["name"], spellings)
        if request.experiment is not None:
            chosen &= table["experiment"] == frames.name_key(request.experiment)
        if ids is not None:
            chosen &= np.isin(identity.halves(table["identity"])[:, 1], ids[:, 1])
        return chosen

    return ChosenEvents(choose, (start, end))


def superseded(connection: Connection, parts: Iterable[EventPart]) -> ChosenEvents:
    """The stored events that these lack, from each name's first time here to its last.

    Each experiment's exposures have a range of their own, so that no other loses any.
    """
    seen = names.every(connection, "event")
    spans, digests = [], []
    first, last = pl.col("first").min(), pl.col("last").max()
    for events, identities, _ in parts:
        own = events.select("event", "experiment", first="time", last="time")
        spans.append(own.group_by("event", "experiment").agg(first, last))
        digests.append(_with_units(identities, events["key"].to_numpy()))
    ranges, sent = pl.concat(spans), np.sort(np.concatenate(digests))
    ranges = (
        ranges.filter(pl.col("event") != frames.SKIPPED)
        .with_columns(folded=_folded(ranges["event"]))
        .group_by("folded", "experiment")
        .agg(pl.col("event").unique(), first, last)
    )
    ranges = ranges.with_columns(
        name=pl.Series([_spellings(seen, *own) for own in ranges["event"]], dtype=pl.List(pl.Int64))
    )
    ranges = ranges.select("name", "experiment", "first", "last").explode("name")

    def choose(table: Table) -> NDArray[np.bool_]:
        stored = number_frame(table, ("name", "experiment", "time"))
        stored = stored.join(ranges, on=["name", "experiment"], how="left", maintain_order="left")
        within = stored.select(pl.col("time").is_between("first", "last").fill_null(False))
        chosen = within.to_series().to_numpy(writable=True)
        own = table[chosen]
        chosen[chosen] = ~look_up(_with_units(own["identity"], own["key"]), sent)[0]
        return chosen

    starts, ends = (ranges[edge].to_numpy() for edge in ("first", "last"))
    return ChosenEvents(choose, (int(starts.min(initial=ALWAYS[1])), int(ends.max(initial=0)) + 1))


def _with_units(identities: NDArray[Any], keys: Ints) -> Ints:
    """A digest of each identity and unit. An export may give an id to another unit than before."""
    return identity.halves(identities)[:, 0].view(np.int64) ^ keys


def _folded(events: pl.Series) -> pl.Expr:
    return pl.col("event").replace_strict({name: fold_event(name) for name in events.unique()})


def _spellings(seen: Iterable[str], *events: str) -> list[int]:
    """The keys of one event's name, however it was written."""
    folded = fold_event(events[0])
    return list(map(frames.name_key, {*events, *(n for n in seen if fold_event(n) == folded)}))
