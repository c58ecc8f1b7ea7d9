"""Taking an experiment's steps on the database.

A step is worked out from one read, with no lock. It is stored only if the experiment has not
changed since, so however many replicas try, each unit is scored once.
"""

import threading
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import orjson

from waitstream.analysis.state import Progress
from waitstream.events.counting import note_gone
from waitstream.events.frames import name_key
from waitstream.events.joins import JOINING
from waitstream.events.names import NEVER, Seen
from waitstream.events.plan import EventPlan
from waitstream.events.queue import CHUNK_ENTRIES, Finality
from waitstream.events.step import StageRows, Step
from waitstream.server import clock
from waitstream.server.analyses.states import STEP, plan_for, row_offset
from waitstream.server.notices.announcing import AnnouncedWork
from waitstream.store import analyses, bulk, tables
from waitstream.store.analyses import Analysis
from waitstream.store.codec import Rows
from waitstream.store.database import Connection, Database
from waitstream.store.events import erasures, names, segments, units
from waitstream.store.events.arrivals import Arrivals, Interest
from waitstream.store.events.head import Head, read_head
from waitstream.store.events.units import OutcomeCache, StoredSource, TooManyEvents
from waitstream.store.unit_of_work import LockedAnalysis, chunk_rows

_STEP_BYTES = 12 << 20
"""Of units' records. A larger step reads the log less often, but holds SQLite's lock longer."""
_CACHE_BYTES = 64 << 20


class Feeder:
    """Takes steps, and lets experiments share what they read of the log."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._turns: dict[int, threading.Lock] = defaultdict(threading.Lock)
        self._outcomes = OutcomeCache(_CACHE_BYTES)
        self._arrivals: Arrivals | None = None
        self._interests: dict[int, Interest] = {}
        """Of the experiments in this round, by their cursor."""
        self._seen: tuple[int, dict[str, Seen], dict[str, Seen]] = (-1, {}, {})
        self.experiments = 1
        """How many are open."""

    def expect(self, fed: Sequence[Analysis], experiments: int) -> None:
        """Before a round of steps, learn which of the open experiments will take them."""
        interests: dict[int, Interest] = defaultdict(Interest)
        for analysis in fed:
            cursor = (progress := progress_of(analysis))["cursor"]
            interests[cursor] = interests[cursor].plus(_interest(plan_for(analysis), progress))
        self.experiments, self._interests = experiments, interests

    def rest(self) -> None:
        self._arrivals = None

    def names(self, connection: Connection, head: Head) -> tuple[dict[str, Seen], dict[str, Seen]]:
        """Those of the events and of the experiments, in the transaction that read `head`."""
        seen = self._seen
        if seen[0] != head.last_arrival:
            events, experiments = (names.every(connection, k) for k in ("event", "experiment"))
            seen = self._seen = head.last_arrival, events, experiments
        return seen[1:]

    def step(self, analysis: Analysis, finality: Finality, until: int | None = None) -> bool:
        """Take one step, unless the experiment is closed or gone. True if there is more to do.

        Work `finality` out before the call, so that all that arrived by then is seen. `until` is
        the log's last arrival, if that was read since: experiments that stop there stay in step.
        """
        plan = plan_for(analysis)
        most = max(CHUNK_ENTRIES, _STEP_BYTES // plan.unit_type.itemsize)
        # Within a process, taking turns saves a step that would be thrown away.
        with self._turns[analysis.key % 64]:
            while True:
                try:
                    return self._try_step(analysis, finality, until, most)
                except TooManyEvents:
                    most //= 4

    def _try_step(self, known: Analysis, finality: Finality, until: int | None, most: int) -> bool:
        with self._database.read() as connection:
            analysis = analyses.find(connection, known.kind, known.name)
            if analysis is None or analysis.key != known.key or analysis.closed:
                return False
            plan, head = plan_for(known), read_head(connection)
            until = head.last_arrival if until is None else until
            source = StoredSource(
                connection, analysis.key, plan, bounded=most > CHUNK_ENTRIES, cache=self._outcomes
            )
            step = Step(plan, orjson.loads(analysis.state), source, source.chunks())
            step.experiments = self.experiments
            is_new = step.progress["cursor"] < until
            if not (is_new or step.has_work(finality, clock.microseconds())):
                return False
            if is_new:
                self._take_in(connection, plan, step, head, until)
            more = step.progress["cursor"] < until
            more = more or step.release(finality, clock.microseconds(), most)
        stored = store_step(self._database, analysis, plan, step)
        return more or not stored

    def _take_in(
        self, connection: Connection, plan: EventPlan, step: Step, head: Head, until: int
    ) -> None:
        seen, experiments = self.names(connection, head)
        step.note_names(seen, experiments)
        if not seen.keys().isdisjoint(JOINING):
            step.progress["has_joins"] = True
        if not (cursor := step.progress["cursor"]):
            step.progress["began_at"] = head.last_arrival
            exposures, others = (names.every(connection, k) for k in ("dropped", "dropped_event"))
            note_gone(
                plan,
                step.progress,
                exposures.get(str(name_key(plan.experiment)), NEVER)[:2],
                lambda key: others.get(str(key), NEVER)[:2],
            )
        # An erasure leaves no retractions, so what was read while one ran is never shared.
        read, erasing = self._arrivals, head.erasures and erasures.are_running(connection)
        began_at, wanted = step.progress["began_at"], _interest(plan, step.progress)
        if read is None or not read.serves(cursor, began_at, head, wanted) or erasing:
            self._arrivals = None
            shared = wanted.plus(self._interests.get(cursor, wanted))
            read = Arrivals(connection, head, cursor, until, shared)
            self._arrivals = None if erasing else read
        events = read.frame(wanted, plan.texts_read)
        if plan.by_property and head.erasures:  # An erased account's users keep their events.
            erased = erasures.Tombstones(self._database, connection, head)
            events = events.filter(~erased.has_keys(plan.filed(events)["key"].to_numpy()))
        step.take_in(events, read.through)


def _interest(plan: EventPlan, progress: Progress) -> Interest:
    return Interest(frozenset([name_key(plan.experiment)]), frozenset(plan.names_read(progress)))


def store_step(database: Database, analysis: Analysis, plan: EventPlan, step: Step) -> bool:
    """False, and nothing is stored, if the experiment changed while the step was worked out."""
    write = write_step(analysis.key, plan, step)
    with database.write() as connection:
        work = AnnouncedWork(database, connection, [analysis.key])
        locked = work.locked.get(analysis.key)
        if locked is None or locked.closed or locked.state != orjson.loads(analysis.state):
            return False
        write(connection, locked)
        work.write()
    return True


def write_step(
    key: int, plan: EventPlan, step: Step
) -> Callable[[Connection, LockedAnalysis], None]:
    """Pack all that the step adds. The function that it returns writes that, under the lock."""
    version, changed = step.progress["version"], step.units.changed
    packed = (
        segments.pack(changed, version, version, step.units.exposures) if len(changed) else None
    )
    queued = units.queue_rows(key, step.queue)
    chunks, checkpoints = stage_records(key, plan, step.state, step.scored)

    def write(connection: Connection, locked: LockedAnalysis) -> None:
        if packed is not None:
            segments.Segments(connection, key, plan.unit_type).add(packed)
        units.change_queue(connection, key, step.queue.removed, queued)
        bulk.insert(connection, tables.chunks, chunks)
        bulk.insert(connection, tables.checkpoints, checkpoints)
        locked.state = step.state

    return write


def stage_records(
    key: int, plan: EventPlan, state: Any, stages: Mapping[int, StageRows]
) -> tuple[list[bulk.Row], list[bulk.Row]]:
    """The chunks and checkpoints that store the rows which led to this state."""
    version = np.int64(state["events"]["version"])
    chunks: list[bulk.Row] = []
    checkpoints: list[bulk.Row] = []
    for stage, scored in stages.items():
        offset, size = row_offset(plan.engine, stage), len(scored.columns["arm"])
        columns = {**scored.columns, STEP: np.broadcast_to(version, size)}
        rows = Rows(columns, scored.ids.to_list() if stage + 1 == len(plan.horizons) else None)
        chunks += chunk_rows(key, offset + plan.engine.stage_rows(state, stage) - size, rows)
        checkpoints += [(key, offset + int(row), data) for row, data in scored.checkpoints]
    return chunks, checkpoints


def progress_of(analysis: Analysis) -> Progress:
    """Not to be changed: a round asks for each experiment's many times, and gets the same one."""
    return _progress_in(analysis.state)


@lru_cache(maxsize=256)
def _progress_in(state: str) -> Progress:
    progress: Progress = orjson.loads(state)["events"]
    return progress
