"""The use cases of the embedded log: adding, deleting and erasing events, and `complete`."""

import asyncio
import time
from typing import Any

import orjson

from waitstream.analysis.event_config import Completion, DeletionRequest, ErasureRequest
from waitstream.analysis.presentation.event_views import (
    Deletion,
    Erasure,
    EventCounts,
    EventNames,
    ReplacementCounts,
    UnitView,
)
from waitstream.analysis.times import SECOND, microseconds, parse_time
from waitstream.errors import InvalidConfig, Problem
from waitstream.events.names import show_names
from waitstream.events.presentation import late_events
from waitstream.events.queue import Finality
from waitstream.events.unit_view import describe_unit
from waitstream.intake import ReadOptions, read_event_body
from waitstream.intake.events import read_events
from waitstream.intake.formats.objects import document_chunk
from waitstream.pipeline.admission import refuse_short_windows
from waitstream.server import clock
from waitstream.server.analyses.catalog import require
from waitstream.server.analyses.states import describe, engine_for, plan_for, takes_events
from waitstream.server.batcher import Batcher
from waitstream.server.errors import Closed, Conflict, NotFound
from waitstream.server.events import deletion, erasure, upkeep
from waitstream.server.events.commit import EventWrite, commit, replace_range
from waitstream.server.events.feeding import Feeder, progress_of
from waitstream.server.events.sdk_batches import SdkBatches
from waitstream.server.events.upkeep import Upkeep, lag_seconds
from waitstream.server.observations.service import QUEUED_ROWS, check_idempotency_key
from waitstream.server.observations.uploads import Upload, UploadReader
from waitstream.server.tasks import TaskRun, TaskRunner
from waitstream.settings import Settings
from waitstream.store import analyses
from waitstream.store.analyses import Analysis, fed_by_events
from waitstream.store.database import Connection, Database
from waitstream.store.errors import DatabaseUnavailable
from waitstream.store.events import erasures, names
from waitstream.store.events.head import UPKEEP, read_head, schedule_upkeep
from waitstream.store.events.units import StoredSource

ERASURE_WAIT = 10.0
"""Seconds for which a request waits for its erasure to finish."""
_CLOCK_SKEW = 300 * SECOND


class EventService:
    """The embedded log, as the routes use it. Call its plain methods off the event loop."""

    def __init__(
        self,
        database: Database,
        runner: TaskRunner,
        reader: UploadReader,
        settings: Settings,
        started_at: int,
    ) -> None:
        self._database, self._runner, self._reader = database, runner, reader
        self._resumed_at = started_at
        self._feeder = Feeder(database)
        keep = microseconds(settings.keep_events)
        self.upkeep = Upkeep(database, self._feeder, keep, lambda: self._resumed_at)
        self._writer = Batcher(
            self._commit,
            capacity=settings.max_queued_requests,
            patience=settings.database_timeout,
            weight_capacity=QUEUED_ROWS,
        )
        self.sdk_batches = SdkBatches(reader, self.store, self._commit, settings)

    async def replace(self, write: EventWrite) -> ReplacementCounts:
        """Store events in place of all others of their names and times."""
        counts = await asyncio.to_thread(replace_range, self._database, write)
        self._runner.wake(UPKEEP)
        return counts

    def delete(self, body: Any) -> Deletion:
        answer = deletion.delete(self._database, DeletionRequest.parse(body))
        self._runner.wake(UPKEEP)
        return answer

    async def read(
        self, upload: Upload, idempotency_key: str | None = None, *, needs_times: bool = False
    ) -> EventWrite:
        """The events of a body, ready to `store`."""
        if idempotency_key is not None:
            check_idempotency_key(idempotency_key)

        def read() -> EventWrite:
            options, limits = ReadOptions.from_query(upload.query), self._reader.limits
            events = read_event_body(upload.content, options, limits, needs_times=needs_times)
            # With the body in it, a key that is used twice cannot drop other events.
            key = idempotency_key and f"{idempotency_key} {upload.digest().hex()}"
            return EventWrite.of(events, key)

        write = await self._reader.run(upload, read)
        if write.events.dated:
            await asyncio.to_thread(self._refuse_short_windows, write.events.dated)
        return write

    def _refuse_short_windows(self, dated: frozenset[str]) -> None:
        with self._database.read() as connection:
            for analysis in fed_by_events(connection):
                refuse_short_windows(plan_for(analysis), dated)

    async def add_records(self, records: list[dict[str, Any]]) -> EventCounts:
        """Store events that come from no request, such as the demo's."""

        def read() -> EventWrite:
            limits = self._reader.limits
            events = read_events(ReadOptions(), [document_chunk(records, limits)], limits)
            return EventWrite.of(events, None)

        return await self.store(await asyncio.to_thread(read))

    async def store(self, write: EventWrite) -> EventCounts:
        """Store events, all or none. It returns only after the commit."""
        return await self._writer.submit(write, len(write.events))

    def _commit(self, writes: list[EventWrite]) -> list[EventCounts | Exception]:
        try:
            outcomes = commit(self._database, writes)
        except DatabaseUnavailable:
            self._resumed_at = clock.microseconds()
            raise
        self._runner.wake(UPKEEP)
        return outcomes

    async def close(self) -> None:
        await self.sdk_batches.close()
        await self._writer.close()

    def complete(self, name: str, body: Any) -> dict[str, Any]:
        """Score every window that ends by the time given, and answer the state."""
        through = completed_through(body)
        while True:
            with self._database.read() as connection:
                analysis = _open(_fed(connection, name))
            while self._feeder.step(analysis, Finality(through=through)):
                upkeep.merge_units(self._database, analysis)
            upkeep.merge_units(self._database, analysis)
            with self._database.write() as connection:
                schedule_upkeep(connection)  # The clock may now release what was held back.
                after = _fed(connection, name)
            self._runner.wake(UPKEEP)
            if after.key == analysis.key:  # Otherwise a revision has taken its place.
                return describe(after)

    def unit(self, name: str, unit: str) -> UnitView:
        with self._database.read() as connection:
            analysis = _fed(connection, name)
            plan, id = plan_for(analysis), unit.strip()
            source, found = StoredSource(connection, analysis.key, plan), None
            erased = erasures.Tombstones(self._database, connection, read_head(connection))
            if not erased.has_keys(plan.keys_of([id]))[0]:
                state = orjson.loads(analysis.state)
                found = describe_unit(plan, state, source, source.history, id)
        if found is None:
            raise NotFound(f"The log has no exposure of that id to {plan.experiment!r}.")
        return found

    def names(self) -> EventNames:
        with self._database.read() as connection:
            events, tests = (names.every(connection, kind) for kind in ("event", "experiment"))
        return show_names(events, tests)

    async def erase(self, body: Any) -> Erasure:
        """Hide the ids, and wait a little for the task that removes them."""
        units = ErasureRequest.parse(body).units
        id = await asyncio.to_thread(erasure.begin, self._database, units)
        self._runner.wake(erasures.ERASE)
        started = time.monotonic()
        while True:
            found = await asyncio.to_thread(erasure.describe, self._database, id)
            if found["status"] == "done" or (waited := time.monotonic() - started) > ERASURE_WAIT:
                return found
            await asyncio.sleep(0.01 + waited / 10)

    def erasure(self, id: str) -> Erasure:
        return erasure.describe(self._database, id)

    def run_erasure(self, task: TaskRun) -> float | None:
        return erasure.carry_out(self._database, task)

    def lag_and_late(self) -> tuple[float, int]:
        """Seconds that feeding is behind, and the late events of all open experiments."""
        with self._database.read() as connection:
            late = sum(
                late_events(progress_of(each)) for each in analyses.fed_by_events(connection)
            )
        return lag_seconds(self._database), late


def completed_through(body: Any) -> int:
    """The `through` of a request to complete, in microseconds. A future time is refused."""
    through = parse_time(Completion.parse(body).through)
    if through > clock.microseconds() + _CLOCK_SKEW:
        problem = Problem(
            f"is in the future (it is now {clock.now()}), so its events cannot all have been "
            "sent, and windows would be cut short",
            "through",
        )
        raise InvalidConfig(f"{problem}.", [problem])
    return min(through, clock.microseconds())  # The sender's clock may be a little ahead.


def _fed(connection: Connection, name: str) -> Analysis:
    analysis = require(connection, "experiment", name)
    if not takes_events(engine_for(analysis.kind, analysis.config)):
        raise Conflict(f"The experiment '{name}' takes rows. This is for one that has `events`.")
    return analysis


def _open(analysis: Analysis) -> Analysis:
    if analysis.closed:
        raise Closed(f"The experiment '{analysis.name}' is closed, and scores nothing more.")
    return analysis
