"""What can be asked of sources, and the background task that refreshes each experiment."""

import asyncio
import logging
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar

import orjson
from pydantic import Field
from typing_extensions import TypedDict

from waitstream.analysis.event_config import MOST_TABLES, SourceTable
from waitstream.analysis.presentation.event_views import EventNames, UnitView
from waitstream.analysis.state import SourceProgress
from waitstream.analysis.times import SECOND, microseconds, parse_time
from waitstream.errors import InvalidConfig, Problem, SourceUnavailable
from waitstream.server import clock
from waitstream.server.analyses.catalog import require
from waitstream.server.analyses.states import REFRESH, describe, engine_for, plan_for, plan_of
from waitstream.server.analyses.timeline import timeline_of
from waitstream.server.errors import Closed, Conflict, NotFound
from waitstream.server.notices.announcing import AnnouncedWork
from waitstream.server.tasks import TaskRun, TaskRunner
from waitstream.sources.urls import SourceUrl, named_sources
from waitstream.stats.spec import Name, Spec
from waitstream.store import analyses, tasks
from waitstream.store.analyses import REVISION, Analysis
from waitstream.store.database import Database
from waitstream.store.events.erasures import Tombstones
from waitstream.store.events.head import read_head

if TYPE_CHECKING:
    from waitstream.sources.engines import Warehouse

REFRESH_WAIT = 20.0
"""Seconds for which a request waits for a refresh, or for a source to list its tables."""
SLOW_AFTER = 900.0
"""Seconds after which a refresh that has not ended shows in the checks."""
_MOST_LISTED = 500
_AT_ONCE = 2
"""Refreshes of one source in one process. As many requests may look at its tables."""
_RETRY = 60 * SECOND
_BUSY_PAUSE = 2.0
_CHECK = "source_unavailable"

Answer = TypeVar("Answer")
_log = logging.getLogger(__name__)


class SourceItem(TypedDict):
    name: str
    engine: str


class SourceList(TypedDict):
    """The sources that the server was started with."""

    items: list[SourceItem]


class ColumnItem(TypedDict):
    name: str
    type: str


class TableItem(TypedDict):
    name: str
    columns: list[ColumnItem]
    """Empty if the table cannot be read."""


class TableList(TypedDict):
    """A source's tables and views, in order of name."""

    items: list[TableItem]


class NamesRequest(Spec):
    """Tables as in an experiment's `events`."""

    tables: dict[Name, SourceTable] = Field(min_length=1, max_length=MOST_TABLES)


class Sources:
    """The methods that are not `async` block, so call them off the event loop."""

    def __init__(self, database: Database, runner: TaskRunner, named: str) -> None:
        self._database, self._runner, self._urls = database, runner, named_sources(named)
        self._refreshing = {name: threading.Semaphore(_AT_ONCE) for name in self._urls}
        self._looking = {name: threading.Semaphore(_AT_ONCE) for name in self._urls}
        # With a thread to spare, sources that hang cannot keep another's experiments waiting.
        runner.register(REFRESH, self._run, threads=_AT_ONCE * len(self._urls) + 1)

    def every(self) -> SourceList:
        return {
            "items": [{"name": n, "engine": url.engine} for n, url in sorted(self._urls.items())]
        }

    def tables(self, name: str) -> TableList:
        self._require(name)

        def describe_table(warehouse: "Warehouse", name: str) -> TableItem:
            columns: list[ColumnItem] = []
            with suppress(Exception):  # A broken view must not hide the other tables.
                schema = warehouse.table(name).schema().items()
                columns = [{"name": c, "type": str(kind).lstrip("!")} for c, kind in schema]
            return {"name": name, "columns": columns}

        def describe_all(warehouse: "Warehouse") -> list[TableItem]:
            return [
                describe_table(warehouse, each) for each in warehouse.table_names[:_MOST_LISTED]
            ]

        return {"items": self.ask(name, describe_all)}

    def names(self, name: str, body: Any) -> EventNames:
        """The events, experiments and arms in some tables."""
        self._require(name)
        from waitstream.events.names import show_names
        from waitstream.sources.preview import names_in
        from waitstream.sources.tables import EventTable

        configs = NamesRequest.parse(body).tables.items()

        def count(warehouse: "Warehouse") -> EventNames:
            tables = [EventTable(warehouse, table, config, ()) for table, config in configs]
            return show_names(*names_in(warehouse, tables, clock.microseconds()))

        return self.ask(name, count)

    def vet(self, name: str, config: str) -> None:
        """Refuse an experiment whose source lacks a table or a column that it names."""
        plan = plan_of(name, config)

        def check(warehouse: "Warehouse") -> None:
            from waitstream.sources.tables import EventTables

            EventTables(warehouse, plan)

        if plan.config.tables:
            self.ask(plan.config.source, check)

    def unit(self, name: str, id: str) -> UnitView:
        """One unit as it was scored, with its events as the source has them now."""
        with self._database.read() as connection:
            analysis = require(connection, "experiment", name)
            plan, head = plan_for(analysis), read_head(connection)
            erased = Tombstones(self._database, connection, head)
            is_erased = erased.has_keys(plan.keys_of([id]))[0]

        def find(warehouse: "Warehouse") -> UnitView | None:
            from waitstream.server.sources.feeding import stored_rows
            from waitstream.sources.lookup import look_up

            state = orjson.loads(analysis.state)
            stored = partial(stored_rows, self._database, analysis, state)
            return look_up(warehouse, plan, state, stored, id, clock.microseconds())

        if is_erased or (found := self.ask(plan.config.source, find)) is None:
            raise NotFound(f"The source has no exposure of that id to {plan.experiment!r}.")
        return found

    def _require(self, name: str) -> None:
        if name not in self._urls:
            raise NotFound(f"There is {self._unknown(name)}.")

    def _unknown(self, name: str) -> str:
        known = ", ".join(map(repr, sorted(self._urls)))
        hint = f"the sources are {known}" if known else "start the server with --source NAME=URL"
        return f"no source {name[:64]!r}; {hint}"

    def ask(self, name: str | None, look: Callable[["Warehouse"], Answer]) -> Answer:
        """In a thread of its own, so that a source that hangs does not use up the server's."""
        if name is None or name not in self._urls:
            fault = f"there is {self._unknown(name)}" if name else "name the source of the `tables`"
            problem = Problem(fault, "events.source")
            raise InvalidConfig(f"{problem}.", [problem])
        from waitstream.sources.engines import connected

        answer, turns = Future[Answer](), self._looking[name]

        def run() -> None:
            try:
                with connected(self._urls[name]) as warehouse:
                    found = look(warehouse)
                answer.set_result(found)
            except BaseException as error:
                answer.set_exception(error)
            finally:
                turns.release()

        with suppress(TimeoutError):
            if turns.acquire(timeout=REFRESH_WAIT / 4):
                threading.Thread(target=run, name="waitstream-source", daemon=True).start()
                return answer.result(REFRESH_WAIT)
        raise SourceUnavailable(f"The source {name!r} did not answer in time.")

    def feeds(self, name: str) -> bool:
        """Whether the experiment of this name has a source."""
        with self._database.read() as connection:
            return _source_of(require(connection, "experiment", name)) is not None

    async def refresh(self, name: str, through: int | None = None) -> tuple[dict[str, Any], bool]:
        """The state after a refresh that starts now, and whether that has ended.

        If all is declared complete `through` a time, it waits for as long as that takes.
        """
        key, asked_at = await asyncio.to_thread(self._request, name, through)
        started = time.monotonic()
        while True:
            analysis = await asyncio.to_thread(self._open, name)
            source, waited = _source_of(analysis), time.monotonic() - started
            assert source is not None
            is_done = source["refreshed_at"] >= asked_at and source["scored"] >= (through or -1)
            if is_done or (through is None and waited > REFRESH_WAIT):
                return describe(analysis), is_done
            if source["error"] and source["failed_at"] >= asked_at:
                raise SourceUnavailable(source["error"])
            if analysis.key != key:  # A revision has taken its place, and was not asked.
                key, asked_at = await asyncio.to_thread(self._request, name, through)
            await asyncio.sleep(min(0.02 + waited / 20, 1))

    def _open(self, name: str) -> Analysis:
        with self._database.read() as connection:
            analysis = require(connection, "experiment", name)
        if _source_of(analysis) is None:
            raise Conflict(f"The experiment '{name}' has no `source` to refresh it from.")
        if analysis.closed:
            raise Closed(f"The experiment '{name}' is closed, and scores nothing more.")
        return analysis

    def _request(self, name: str, through: int | None) -> tuple[int, int]:
        """Gives the experiment's key, and a time after any refresh so far, by any clock."""
        while True:
            key = self._open(name).key
            with self._database.write() as connection:
                work = AnnouncedWork(self._database, connection, [key])
                if (locked := work.locked.get(key)) is None:  # A revision has taken its place.
                    continue
                progress = locked.state["events"]
                times = (
                    progress["source"][each] for each in ("asked_at", "refreshed_at", "failed_at")
                )
                asked_at = max(clock.microseconds(), *times) + 1
                source: SourceProgress = {**progress["source"], "asked_at": asked_at}
                declared = max(progress["through"], through or -1)
                progress = {**progress, "through": declared, "source": source}
                locked.state = {**locked.state, "events": progress}
                work.write()
                tasks.schedule(connection, REFRESH, name)
            self._runner.wake(REFRESH)
            return key, asked_at

    def _run(self, task: TaskRun) -> float | None:
        """Refresh one experiment if that is due, or else its revision if it has one."""
        with self._database.read() as connection:
            found = [analyses.find(connection, kind, task.key) for kind in (REVISION, "experiment")]
        revision, experiment = found
        analysis = revision if revision and _source_of(revision) else experiment
        if analysis is None or analysis.closed or (source := _source_of(analysis)) is None:
            return None
        config, now = plan_for(analysis).config, clock.microseconds()
        assert config.source is not None
        every = microseconds(config.refresh)
        tried_at = max(source["refreshed_at"], source["failed_at"])
        due = tried_at + (min(every, _RETRY) if source["error"] else every)
        asked_at = max(own["asked_at"] for own in map(_source_of, filter(None, found)) if own)
        is_revising = analysis is revision and not source["error"]
        if asked_at > tried_at or not tried_at or is_revising:
            due = min(max(asked_at, tried_at) or parse_time(analysis.created_at), now)
        if due > now:
            return time.time() + (due - now) / SECOND
        now = max(now, asked_at)
        if config.source not in self._urls:
            self._note(task.key, now, f"There is {self._unknown(config.source)}.")
        elif self._refreshing[config.source].acquire(blocking=False):
            try:
                self._refresh(task, analysis, self._urls[config.source], now)
            finally:
                self._refreshing[config.source].release()
        else:
            if not source["error"] and now - due > SLOW_AFTER * SECOND:
                self._note(task.key, None, "The source is busy with other experiments.")
            return time.time() + _BUSY_PAUSE
        return 0.0

    def _refresh(self, task: TaskRun, analysis: Analysis, url: SourceUrl, now: int) -> None:
        from waitstream.events.queue import Finality
        from waitstream.server.events import revisions
        from waitstream.server.sources.feeding import SourceFeeder

        lateness = plan_for(analysis).lateness
        settled = -1 if lateness is None else clock.microseconds() - lateness
        feeder = SourceFeeder(self._database, url, lambda: task.stopping)
        slow = f"A refresh has been running for over {SLOW_AFTER / 60:g} minutes."
        alarm = threading.Timer(SLOW_AFTER, self._note, (task.key, None, slow))
        alarm.daemon = True
        alarm.start()
        try:
            if analysis.kind == REVISION:
                revisions.advance(self._database, feeder, analysis, settled)
                after = self._find(task.key)
                is_done = after is not None and after.key == analysis.key
            else:
                is_done = not feeder.step(analysis, Finality(settled=settled))
        except (SourceUnavailable, InvalidConfig) as error:  # A table may have gone.
            _log.warning("A refresh failed.", extra={"fields": {"id": task.key, "why": str(error)}})
            self._note(task.key, now, str(error))
            return
        except Exception:
            self._note(task.key, now, "The refresh failed. The server's log has the cause.")
            raise
        finally:
            alarm.cancel()
        if is_done:
            self._note(task.key, now, None)
            if (after := self._find(task.key)) is not None:
                revisions.start_if_due(self._database, after)

    def _find(self, name: str) -> Analysis | None:
        with self._database.read() as connection:
            return analyses.find(connection, "experiment", name)

    def _note(self, name: str, began_at: int | None, error: str | None) -> None:
        """Keep how a refresh ended, or with no time how it stands, and let the checks show it."""
        if (analysis := self._find(name)) is None:
            return
        pending = timeline_of(orjson.loads(analysis.state))["pending"]
        keys = [analysis.key, *([pending["key"]] if pending and error else [])]
        times = {"failed_at" if error else "refreshed_at": began_at} if began_at else {}
        with self._database.write() as connection:
            work = AnnouncedWork(self._database, connection, keys)
            for key, locked in work.locked.items():
                if locked.closed:
                    continue
                state: Any = {**locked.state}
                if "source" in (progress := state["events"]):
                    source = {**progress["source"], **times, "error": error}
                    state["events"] = {**progress, "source": source}
                if key == analysis.key:
                    holds = [each for each in state.get("holds", ()) if each[0] != _CHECK]
                    state["holds"] = holds + ([[_CHECK, None, error]] if error else [])
                    state = engine_for(analysis.kind, analysis.config).refresh(state, clock.now())
                locked.state = state
            work.write()


def _source_of(analysis: Analysis) -> SourceProgress | None:
    source: SourceProgress | None = orjson.loads(analysis.state).get("events", {}).get("source")
    return source
