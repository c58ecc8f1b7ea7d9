"""Taking an experiment's steps on the database.

A step is worked out from one read, with no lock. It is stored only if the experiment has not
changed since, so however many replicas try, each unit is scored once.
"""

import threading
from collections import defaultdict
from collections.abc import Callable
from itertools import accumulate, takewhile
from typing import Any

import numpy as np
import orjson

from waitstream.analysis.state import Progress
from waitstream.events.frames import name_key, with_retracted
from waitstream.events.joins import JOINING
from waitstream.events.names import NEVER
from waitstream.events.plan import EventPlan
from waitstream.events.queue import CHUNK_ENTRIES, Finality
from waitstream.events.step import Step
from waitstream.server import clock
from waitstream.server.analyses.states import STEP, plan_for, row_offset
from waitstream.server.notices.announcing import AnnouncedWork
from waitstream.store import analyses, bulk, tables
from waitstream.store.analyses import Analysis
from waitstream.store.codec import Rows
from waitstream.store.database import Connection, Database
from waitstream.store.events import log, names, segments, units
from waitstream.store.events.head import Head, read_head
from waitstream.store.events.units import StoredSource, TooManyEvents
from waitstream.store.unit_of_work import LockedAnalysis, chunk_rows

_STEP_BYTES = 24 << 20
"""Of units' records. A larger step reads the log less often, but holds SQLite's lock longer."""
_SEGMENTS_AT_ONCE = 5000


class Feeder:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._turns: dict[int, threading.Lock] = defaultdict(threading.Lock)

    def step(self, analysis: Analysis, finality: Finality) -> bool:
        """Take one step, unless the experiment is closed or gone. True if there is more to do.

        Work `finality` out before the call, so that all that arrived by then is seen.
        """
        plan = plan_for(analysis)
        most = max(CHUNK_ENTRIES, _STEP_BYTES // units.unit_type(plan).itemsize)
        # Within a process, taking turns saves a step that would be thrown away.
        with self._turns[analysis.key % 64]:
            while True:
                try:
                    return self._try_step(analysis, plan, finality, most)
                except TooManyEvents:
                    most //= 4

    def _try_step(self, known: Analysis, plan: EventPlan, finality: Finality, most: int) -> bool:
        with self._database.read() as connection:
            analysis = analyses.find(connection, known.kind, known.name)
            if analysis is None or analysis.key != known.key or analysis.closed:
                return False
            state, head = orjson.loads(analysis.state), read_head(connection)
            source = StoredSource(connection, analysis.key, plan, bounded=most > CHUNK_ENTRIES)
            step = Step(plan, state, source, source.chunks())
            is_new = step.progress["cursor"] < head.last_arrival
            if not (is_new or step.has_work(finality, clock.microseconds())):
                return False
            if is_new:
                _take_in(connection, plan, step, head)
            more = step.progress["cursor"] < head.last_arrival
            more = more or step.release(finality, clock.microseconds(), most)
        stored = store_step(self._database, analysis, plan, step)
        return more or not stored


def _take_in(connection: Connection, plan: EventPlan, step: Step, head: Head) -> None:
    stored, retractions = log.events(connection), log.retractions(connection)
    cursor = step.progress["cursor"]
    retracted = set(retractions.newer_than(cursor, _SEGMENTS_AT_ONCE))
    newer = [*stored.newer_than(cursor, _SEGMENTS_AT_ONCE), *retracted]
    newer = sorted(newer, key=lambda segment: segment.newest)[:_SEGMENTS_AT_ONCE]
    sizes = accumulate((segment.size for segment in newer[:-1]), initial=0)
    batch = newer[: len([*takewhile(lambda size: size < segments.LARGEST_SEGMENT // 2, sizes)])]
    is_all = len(batch) == len(newer) < _SEGMENTS_AT_ONCE
    seen = names.every(connection, "event")
    step.note_names(seen, names.every(connection, "experiment"))
    if not seen.keys().isdisjoint(JOINING):
        step.progress["has_joins"] = True
    experiment, wanted = name_key(plan.experiment), plan.names_read(step.progress)

    def choose(table: segments.Table) -> Any:
        is_ours = (table["experiment"] == experiment) | np.isin(table["name"], wanted)
        return is_ours & (table["arrived"] > cursor)

    if not cursor:
        step.progress["began_at"] = head.last_arrival
        exposures, others = (names.every(connection, each) for each in ("dropped", "dropped_event"))
        step.note_gone(
            exposures.get(str(experiment), NEVER)[:2], lambda key: others.get(str(key), NEVER)[:2]
        )
    added = [segment for segment in batch if segment not in retracted]
    events = log.event_frame(stored.read(added, choose), plan.texts_read)
    if gone := [segment for segment in batch if segment in retracted]:
        copies = log.event_frame(retractions.read(gone, choose), plan.texts_read)
        events = with_retracted(events, copies)
    step.take_in(events, head.last_arrival if is_all else batch[-1].newest)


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
    version, changed = step.progress["version"], units.unit_records(plan, step.units)
    packed = segments.pack(changed, version, version, step.exposures) if len(step.units) else None
    queued = units.queue_rows(key, step.queue)
    chunks: list[bulk.Row] = []
    checkpoints: list[bulk.Row] = []
    for stage, scored in step.scored.items():
        offset, size = row_offset(plan.engine, stage), len(scored.ids)
        columns = {**scored.columns, STEP: np.broadcast_to(np.int64(version), size)}
        rows = Rows(columns, scored.ids.to_list() if stage + 1 == len(plan.horizons) else None)
        chunks += chunk_rows(key, offset + plan.engine.stage_rows(step.state, stage) - size, rows)
        checkpoints += [(key, offset + int(row), data) for row, data in scored.checkpoints]

    def write(connection: Connection, locked: LockedAnalysis) -> None:
        if packed is not None:
            segments.Segments(connection, key, changed.table.dtype).add(packed)
        units.change_queue(connection, key, step.queue.removed, queued)
        bulk.insert(connection, tables.chunks, chunks)
        bulk.insert(connection, tables.checkpoints, checkpoints)
        locked.state = step.state

    return write


def progress_of(analysis: Analysis) -> Progress:
    progress: Progress = orjson.loads(analysis.state)["events"]
    return progress
