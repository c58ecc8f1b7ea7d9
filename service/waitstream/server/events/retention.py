"""Dropping events once they are old and no open experiment needs them."""

import time
from collections.abc import Sequence

import numpy as np

from waitstream.analysis.times import parse_time
from waitstream.events.names import dropped_names
from waitstream.intake.identity import has_id
from waitstream.server import clock
from waitstream.server.analyses.states import plan_for
from waitstream.server.events.feeding import progress_of
from waitstream.store import analyses
from waitstream.store.analyses import Analysis
from waitstream.store.database import Connection, Database
from waitstream.store.events import log, names
from waitstream.store.events.head import EVENTS, lock_head
from waitstream.store.events.segments import LogSegment, Segments
from waitstream.store.events.units import StoredSource


def drop_old(database: Database, keep: int) -> bool:
    """Drop one segment that arrived more than `keep` ago, if any may go. True if one did."""
    with database.read() as connection:
        if _expired(connection, keep) is None:
            return False
    with database.write() as connection:
        started = time.monotonic()
        # A new experiment is created under this lock too, so none can be missed.
        lock_head(connection)
        if (found := _expired(connection, keep)) is not None:
            stored, segment = found
            if stored.owner == EVENTS:
                table = stored.read([segment], with_lines=False).table
                identities = np.ascontiguousarray(table["identity"])
                database.ids.remove(connection, EVENTS, identities[has_id(identities)])
                names.add(connection, dropped_names(table["experiment"], table["time"]))
            stored.replace([segment], None)
    database.let_others_write(time.monotonic() - started)
    return True


def _expired(connection: Connection, keep: int) -> tuple[Segments, LogSegment] | None:
    now, events, links = clock.microseconds(), log.events(connection), log.links(connection)
    old_events, old_links = (stored.older_than(now - keep) for stored in (events, links))
    if not (old_events or old_links):
        return None
    fed = analyses.fed_by_events(connection)
    cursor = min((progress_of(analysis)["cursor"] for analysis in fed), default=now)
    needed_from = _needed_from(connection, fed, now)
    for segment in old_events:
        if segment.newest <= cursor and segment.latest < needed_from:
            return events, segment
    # A link of any age can decide whose an event is, so an experiment keeps those it started with,
    # and none goes before the events that came with it.
    started = min((parse_time(analysis.created_at) for analysis in fed), default=now)
    before = min([started - keep, *(segment.oldest for segment in old_events)])
    return next(((links, segment) for segment in old_links if segment.newest < before), None)


def _needed_from(connection: Connection, fed: Sequence[Analysis], now: int) -> int:
    """The earliest time in a window of a unit that waits, or that is still to come."""
    times = [now]
    for analysis in fed:
        plan, frontier = plan_for(analysis), progress_of(analysis)["frontiers"][0]
        chunks = StoredSource(connection, analysis.key, plan).chunks()
        if plan.lateness is not None:
            to_come = now - plan.lateness
        else:
            to_come = plan.start if frontier is None else frontier[0]
        earliest = min([to_come, *(chunk.exposed_at for chunk in chunks)])
        times.append(earliest + min(field.start for field in plan.fields))
    return min(times)
