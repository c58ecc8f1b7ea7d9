"""Dropping events once they are old and no open experiment needs them."""

import time
from collections.abc import Callable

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
                names.add(
                    connection, dropped_names(table["experiment"], table["name"], table["time"])
                )
            stored.replace([segment], None)
    database.let_others_write(time.monotonic() - started)
    return True


def drop_retractions(database: Database) -> None:
    """Drop those that every open experiment has taken in. A later one needs none."""

    def taken_in(connection: Connection) -> list[LogSegment]:
        waiting = log.retractions(connection).newer_than(-1)
        fed = analyses.fed_by_events(connection) if waiting else []
        cursors = [progress_of(analysis)["cursor"] for analysis in fed]
        return [each for each in waiting if each.newest <= min(cursors, default=each.newest)]

    with database.read() as connection:
        if not taken_in(connection):
            return
    with database.write() as connection:
        lock_head(connection)
        if segments := taken_in(connection):
            log.retractions(connection).replace(segments, None)


def _expired(connection: Connection, keep: int) -> tuple[Segments, LogSegment] | None:
    now, events, links = clock.microseconds(), log.events(connection), log.links(connection)
    old_events, old_links = (stored.older_than(now - keep) for stored in (events, links))
    if not (old_events or old_links):
        return None
    fed = analyses.fed_by_events(connection)
    needs = [_needs(connection, analysis, now, keep) for analysis in fed]
    for segment in old_events:
        if not any(needs_it(segment) for needs_it in needs):
            return events, segment
    # A link of any age can decide whose an event is, so an experiment keeps those it started with,
    # and none goes before the events that came with it.
    started = min((parse_time(analysis.created_at) for analysis in fed), default=now)
    before = min([started - keep, *(segment.oldest for segment in old_events)])
    return next(((links, segment) for segment in old_links if segment.newest < before), None)


def _needs(
    connection: Connection, analysis: Analysis, now: int, keep: int
) -> Callable[[LogSegment], bool]:
    """The test of whether an open experiment has used a segment's events, or may yet."""
    plan, cursor = plan_for(analysis), progress_of(analysis)["cursor"]
    reach = min(0, *(field.start for field in plan.fields))
    units = StoredSource(connection, analysis.key, plan).unit_segments.newer_than(-1)
    unread = log.events(connection).newer_than(cursor)
    exposures = [segment.earliest for segment in (*units, *unread)]
    first_exposure = min([now - (plan.lateness or 0), *exposures])
    # A backfill's exposures can come any time after its outcomes, and be of any age.
    kept_at_its_start = parse_time(analysis.created_at) - keep

    def needs(segment: LogSegment) -> bool:
        if segment.latest < plan.start + reach:
            return False
        return segment.newest >= kept_at_its_start or segment.latest >= first_exposure + reach

    return needs
