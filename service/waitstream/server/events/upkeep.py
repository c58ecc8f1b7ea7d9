"""The background work on events: feeding experiments, merging segments and dropping old ones."""

import logging
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from waitstream.analysis.times import SECOND
from waitstream.events.frames import first_links
from waitstream.events.glance import glance_due
from waitstream.events.names import NEVER
from waitstream.events.queue import Finality
from waitstream.events.records import KeyedRecords, newest_of_each, number_frame
from waitstream.events.source import ALWAYS
from waitstream.server import clock
from waitstream.server.analyses.states import plan_for
from waitstream.server.events import retention, revisions
from waitstream.server.events.feeding import Feeder, progress_of
from waitstream.server.tasks import TaskRun
from waitstream.store import analyses
from waitstream.store.analyses import Analysis
from waitstream.store.database import Connection, Database
from waitstream.store.errors import DatabaseUnavailable
from waitstream.store.events import log, segments
from waitstream.store.events.head import EVENTS, LINKS, Head, change_head, lock_head, read_head
from waitstream.store.events.segments import Segments

CATCH_UP = 600 * SECOND
"""How long senders get, after a start or an outage, before the clock releases units again."""
_HEARTBEAT = 30 * SECOND
_OUTAGE = 4 * _HEARTBEAT
_RETENTION_EVERY = 3600 * SECOND
_SHORTEST_REST, _LONGEST_REST = 0.25, 30.0
_RELEASE_WITHIN = 1.0
"""The longest that a final unit should wait to be scored, in seconds. It cuts a rest short."""
_QUIET, _IDLE_WAIT = SECOND, 30 * SECOND
_log = logging.getLogger(__name__)


class Upkeep:
    """Feeds all open experiments in rounds, and merges and drops the log's segments.

    Events are kept for `keep` microseconds. `resumed_at` gives the time at which this process
    started or last failed to store events, after which senders get time to catch up.
    """

    def __init__(
        self, database: Database, feeder: Feeder, keep: int, resumed_at: Callable[[], int]
    ) -> None:
        self._database, self._feeder, self._keep = database, feeder, keep
        self._resumed_at = resumed_at
        self._all_fed_at, self._has_put_off = 0, False
        self._exposures: dict[int, int] = {}
        """The log's count of exposures to each experiment at the last round, by its key."""

    def run(self, task: TaskRun) -> float | None:
        """The task's handler. It works until nothing is due, and then rests."""
        started, more = time.monotonic(), True
        while more and not task.stopping:
            more = self.work(patiently=True)
        self._feeder.rest()
        # A larger step costs less for each event, so under load it pays to let them gather.
        seconds = time.monotonic() - started
        rest = min(5 * seconds, _LONGEST_REST)
        if (release := self._next_due(releases_only=True)) is not None:
            rest = min(rest, (release - clock.microseconds()) / SECOND + _RELEASE_WITHIN - seconds)
        task.wait(max(rest, _SHORTEST_REST))
        due = 0 if more else self._next_due()
        return None if due is None else time.time() + (due - clock.microseconds()) / SECOND

    def work(self, *, patiently: bool = False) -> bool:
        """One round: a step for each experiment, a merge and a drop. True if more work is due.

        `patiently` lets idle experiments wait for a while, as long as events keep coming.
        """
        now = clock.microseconds()
        with self._database.read() as connection:
            fed, head = analyses.fed_by_events(connection), read_head(connection)
            exposed = self._feeder.names(connection, head)[1] if fed else {}
        more, waiting = False, any(_due(analysis) is not None for analysis in fed)
        cursors = [progress_of(analysis)["cursor"] for analysis in fed]
        exposures = {a.key: exposed.get(plan_for(a).experiment, NEVER).times for a in fed}
        is_busy = now - head.last_arrival < _QUIET and now - self._all_fed_at < _IDLE_WAIT
        if patiently and is_busy:
            fed = [a for a in fed if not _is_idle(a, self._exposures.get(a.key), exposures[a.key])]
        self._has_put_off = len(fed) < len(exposures)
        self._feeder.expect(fed, len(exposures))
        # Those at one place in the log go together, and share what they read.
        for analysis in sorted(fed, key=lambda analysis: progress_of(analysis)["cursor"]):
            head = self._beat(head, waiting)
            try:
                more |= self._feed(analysis, head, now)
            except DatabaseUnavailable:
                raise
            except Exception:  # One experiment must not stop the others.
                _log.exception(
                    "An experiment could not be fed.", extra={"fields": {"id": analysis.name}}
                )
        if not more:
            self._exposures = exposures
            self._all_fed_at = self._all_fed_at if patiently and is_busy else now
        self._beat(head, waiting)
        retention.drop_retractions(self._database)
        more |= merge_log(self._database, min(cursors, default=ALWAYS[1]))
        return retention.drop_old(self._database, self._keep) or more

    def _feed(self, analysis: Analysis, head: Head, now: int) -> bool:
        """Take an experiment's step if one is due. True if it needs another.

        `head` must be read after `now`, so that it covers every event that arrived by then.
        """
        if analysis.kind == analyses.REVISION:
            return self._revise(analysis, head)
        lateness, due = plan_for(analysis).lateness, _due(analysis)
        may_release = lateness is not None and now >= self._caught_up_at(head, lateness)
        is_due = may_release and due is not None and due <= now
        is_due = is_due or ((glance := self._glance_due(analysis)) is not None and glance <= now)
        if not is_due and progress_of(analysis)["cursor"] >= head.last_arrival:
            return revisions.start_if_due(self._database, analysis)
        finality = Finality(settled=now - (lateness or 0)) if may_release else Finality()
        more = self._feeder.step(analysis, finality, head.last_arrival)
        more = merge_units(self._database, analysis) or more
        with self._database.read() as connection:
            after = analyses.find(connection, analysis.kind, analysis.name)
        return more or (after is not None and revisions.start_if_due(self._database, after))

    def _revise(self, revision: Analysis, head: Head) -> bool:
        now, lateness = clock.microseconds(), plan_for(revision).lateness
        settled: int | None = -1
        if lateness is not None:
            settled = now - lateness if now >= self._caught_up_at(head, lateness) else None
        more = revisions.advance(self._database, self._feeder, revision, settled)
        return merge_units(self._database, revision) or more

    def _caught_up_at(self, head: Head, lateness: int) -> int:
        return max(head.resumed_at, self._resumed_at()) + min(CATCH_UP, lateness)

    def _beat(self, head: Head, waiting: bool) -> Head:
        """Record that a server is working, while any units are `waiting` for the clock.

        A long gap since the last record means an outage, after which senders get time to catch up.
        """
        now = clock.microseconds()
        if now - head.alive_at < _HEARTBEAT // 2 if waiting else not head.alive_at:
            return head
        was_down = head.alive_at and now - head.alive_at > _OUTAGE
        resumed_at = max(now if was_down else head.resumed_at, self._resumed_at())
        head = head._replace(alive_at=now if waiting else 0, resumed_at=resumed_at)
        with self._database.write() as connection:
            lock_head(connection)
            change_head(connection, alive_at=head.alive_at, resumed_at=head.resumed_at)
        return head

    def _next_due(self, *, releases_only: bool = False) -> int | None:
        """When there is next work to do by the clock, or with `releases_only` a unit to score."""
        with self._database.read() as connection:
            fed, head = analyses.fed_by_events(connection), read_head(connection)
        now = clock.microseconds()
        times = [now + _RETENTION_EVERY] if head.last_arrival and not releases_only else []
        times += [now + _QUIET] if self._has_put_off and not releases_only else []
        for analysis in fed:
            if (due := _due(analysis)) is not None:
                caught_up = self._caught_up_at(head, plan_for(analysis).lateness or 0)
                times += [max(due, caught_up), now + _HEARTBEAT]
            if releases_only:
                continue
            if analysis.kind == analyses.REVISION:
                times.append(self._caught_up_at(head, plan_for(analysis).lateness or 0))
            if (glance := self._glance_due(analysis)) is not None:
                times.append(glance)
        return min(times, default=None)

    def _glance_due(self, analysis: Analysis) -> int | None:
        return glance_due(plan_for(analysis), progress_of(analysis), self._feeder.experiments)


def _due(analysis: Analysis) -> int | None:
    """When the clock next makes a unit final."""
    due, lateness = progress_of(analysis)["due"], plan_for(analysis).lateness
    return None if due is None or lateness is None else due + lateness


def _is_idle(analysis: Analysis, exposures_before: int | None, exposures: int) -> bool:
    """Whether no unit waits in it, and no exposure has come for it."""
    is_plain = analysis.kind != analyses.REVISION and not plan_for(analysis).has_own_exposure
    is_waiting = any(progress_of(analysis)["units"]["waiting"])
    return is_plain and not is_waiting and exposures == exposures_before


def lag_seconds(database: Database) -> float:
    """The longest that a stored event has waited to be taken in, or a final unit to be scored."""
    now = clock.microseconds()
    with database.read() as connection:
        fed = analyses.fed_by_events(connection)
        times = [now, *filter(None, map(_due, fed))]
        if fed:
            cursor = min(progress_of(analysis)["cursor"] for analysis in fed)
            times += [max(s.oldest, cursor) for s in log.events(connection).newer_than(cursor, 1)]
    return (now - min(times)) / SECOND


def merge_log(database: Database, taken_in: int) -> bool:
    """Merge one group of small segments of events, and one of links. True if it found any.

    A link has no arrival of its own, so links are merged only up to the stamp that all experiments
    have `taken_in`.
    """

    def without_repeats(links: KeyedRecords) -> KeyedRecords:
        return log.link_records(first_links(number_frame(links.table)))

    events = _merge(database, EVENTS, log.EVENT, lambda records: records, lock_head)
    return _merge(database, LINKS, log.LINK, without_repeats, lock_head, taken_in) or events


def merge_units(database: Database, analysis: Analysis) -> bool:
    key, dtype = analysis.key, plan_for(analysis).unit_type
    return _merge(database, key, dtype, newest_of_each, lambda c: analyses.lock(c, key))


def _merge(
    database: Database,
    owner: int,
    dtype: np.dtype[Any],
    combine: Callable[[KeyedRecords], KeyedRecords],
    lock: Callable[[Connection], object],
    through: int = ALWAYS[1],
) -> bool:
    with database.read() as connection:
        stored = Segments(connection, owner, dtype)
        if not (group := segments.to_merge(stored.older_than(through + 1))):
            return False
        records = combine(stored.read(group))
    merged = None
    if len(records.table):
        times = [edge for each in group for edge in (each.earliest, each.latest)]
        merged = segments.pack(records, group[0].oldest, group[-1].newest, times)
    with database.write() as connection:
        started = time.monotonic()
        if lock(connection):
            Segments(connection, owner, dtype).replace(group, merged)
    database.let_others_write(time.monotonic() - started)
    return True
