"""Copying a test's stored rows into a new one, so that a wrong part can be sent again.

The copy is built in short transactions under a key that no analysis has yet, and one last
transaction gives it its name. Until then the key is due to be purged, in case of a crash.
"""

import threading
import time
from bisect import bisect_right
from collections.abc import Iterator
from contextlib import suppress
from hashlib import blake2b
from typing import Annotated, Any

import numpy as np
import orjson
from numpy.typing import NDArray
from pydantic import Field, Strict

from waitstream.analysis.checks.catalog import Failure
from waitstream.analysis.checks.rows import about_feed
from waitstream.analysis.engines.base import Engine
from waitstream.analysis.presentation.views import CopiedFrom
from waitstream.analysis.state import Feed, State
from waitstream.errors import InvalidInput, Problem
from waitstream.intake import Batch
from waitstream.intake.cells.ids import read_ids
from waitstream.intake.identity import id_keys
from waitstream.pipeline import append
from waitstream.pipeline.feed import copied_feed
from waitstream.server import clock
from waitstream.server.analyses.catalog import Catalog, require
from waitstream.server.analyses.record import labels_of, split_description, with_description
from waitstream.server.analyses.states import check_id, cut_at, describe, takes_events
from waitstream.server.errors import Conflict, Overloaded
from waitstream.server.notices.announcing import AnnouncedWork
from waitstream.server.observations.export import Export
from waitstream.server.tasks import TaskRunner
from waitstream.stats.spec import Spec
from waitstream.store import analyses, tasks
from waitstream.store.analyses import PURGE, Analysis, Kind
from waitstream.store.codec import Rows
from waitstream.store.database import Connection, Database
from waitstream.store.errors import DatabaseUnavailable
from waitstream.store.unit_of_work import LockedAnalysis, additions

MOST_IDS_LEFT_OUT = 100_000
ABANDONED_SECONDS = 600.0
"""A copy that has made no progress for this long is purged."""
_COPIES_AT_ONCE = 2
_ROWS_AT_ONCE = 20_000


class CopyRequest(Spec):
    """The name of a copy, and which of the original's rows it has."""

    id: str = Field(description="The copy's id.")
    through: Annotated[int, Strict(), Field(ge=0)] | None = Field(
        None, description="Keep the rows up to this `t` of the original. By default, all."
    )
    without: list[Annotated[str, Strict()] | Annotated[int, Strict()]] = Field(
        [], max_length=MOST_IDS_LEFT_OUT, description="Leave out the rows that have these ids."
    )


class Copies:
    """Makes copies of tests. Its methods block, so call them off the event loop."""

    def __init__(self, database: Database, catalog: Catalog, runner: TaskRunner) -> None:
        self._database, self._catalog, self._runner = database, catalog, runner
        self._turns = threading.Semaphore(_COPIES_AT_ONCE)

    def make(self, kind: Kind, name: str, request: Any) -> tuple[dict[str, Any], bool]:
        """The copy's state, and whether it is new. `request` is as the user wrote it."""
        wanted = CopyRequest.parse(request)
        check_id(wanted.id)
        ids = read_ids(wanted.without, "without")
        with self._database.read() as connection:
            source = require(connection, kind, name)
            existing = analyses.find(connection, kind, wanted.id)
        digest = blake2b(orjson.dumps([source.key, wanted.through, ids]), digest_size=8).hexdigest()
        if existing is None:
            if created := self._build(source, wanted, ids, digest):
                return describe(created), True
            with self._database.read() as connection:
                existing = require(connection, kind, wanted.id)
        if orjson.loads(existing.state).get("copy", {}).get("request") != digest:
            raise Conflict(
                f"The {kind} '{wanted.id}' exists, and was not made by this request. "
                "Give the copy a new id."
            )
        return describe(existing), False

    def _build(
        self, source: Analysis, wanted: CopyRequest, ids: list[str], digest: str
    ) -> Analysis | None:
        """None if the name was taken meanwhile."""
        if not self._turns.acquire(blocking=False):
            raise Overloaded("Other copies are being made. Try again when they are done.")
        draft, created = _Draft(self._database), None
        try:
            # The draft comes first, so that an erasure either voids it or is over for the original.
            draft.begin()
            original = Export(self._database, source.kind, source.name)
            state = _fill(draft, original, wanted.through, set(ids))
            state["copy"]["request"] = digest
            created = self._publish(draft, original, wanted.id, state)
            return created
        finally:
            self._turns.release()
            if created is None:
                draft.discard()
                self._runner.wake(PURGE)

    def _publish(
        self, draft: "_Draft", original: Export, name: str, state: State
    ) -> Analysis | None:
        kind, config = original.analysis.kind, original.analysis.config
        with self._database.write() as connection:
            draft.keep(connection)
            start = original.engine.start()
            created = self._catalog.insert(connection, kind, name, config, start, draft.key)
            if created is None:
                return None
            work = AnnouncedWork(self._database, connection, [draft.key])
            work.locked[draft.key].state = state
            work.write()
            analyses.set_labels(connection, draft.key, labels_of(state))
            tasks.cancel(connection, PURGE, str(draft.key))
        return created._replace(state=orjson.dumps(state).decode())


def without_request(state: State) -> State:
    """For an erasure: the digest of a request that listed ids could confirm a guess at them."""
    if "copy" not in state or "request" not in state["copy"] or not state["copy"]["of"]["without"]:
        return state
    return {**state, "copy": {"of": state["copy"]["of"]}}


class _Draft:
    """The stored data of a copy that has no name yet."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self.key, self._due = analyses.new_key(), time.time() + ABANDONED_SECONDS

    def begin(self) -> None:
        with self._database.write() as connection:
            tasks.schedule(connection, PURGE, str(self.key), self._due)

    def keep(self, connection: Connection) -> None:
        """Put off the purge, unless that has begun."""
        due = time.time() + ABANDONED_SECONDS
        if not tasks.move(connection, PURGE, str(self.key), due, untouched_since=self._due):
            raise Overloaded("An erasure or a long pause interrupted the copy. Try again.")
        self._due = due

    def add(self, engine: Engine, state: State, batch: Batch, now: str) -> State:
        batch.keys = keys = batch.id_keys()
        appended = append(engine, state, batch, now=now)
        grown = LockedAnalysis(self.key, False, state)
        grown.add(Rows(appended.batch.columns, appended.batch.ids), appended.advance)
        if keys is not None:
            rows, contents = appended.new_ids(keys)
            grown.new_ids.append((keys[rows], contents))
        with self._database.read() as connection:
            statements = additions([grown], self._database.ids.open(connection, [self.key]))
        with self._database.write() as connection:
            started = time.monotonic()
            self.keep(connection)
            for statement in statements:
                statement(connection)
        self._database.let_others_write(time.monotonic() - started)
        return grown.state

    def discard(self) -> None:
        with suppress(DatabaseUnavailable), self._database.write() as connection:
            tasks.move(connection, PURGE, str(self.key), 0.0)


def _fill(draft: _Draft, original: Export, through: int | None, left_out: set[str]) -> Any:
    """Store the rows that are wanted in the draft, and give their state."""
    engine, source, now = original.engine, original.analysis, clock.now()
    if takes_events(engine):
        raise Conflict(
            f"The experiment '{source.name}' makes its rows from events, so it cannot be copied. "
            "Create a new experiment on the same events: give it the same `events.experiment`."
        )
    stored = orjson.loads(source.state)
    through = _time(stored) if through is None else through
    last = _rows_through(original, stored, through)
    intact, dropped, keys = _survey(original, last, left_out)
    if left_out and not dropped:
        problem = Problem("none of the rows to copy has any of these ids", "without")
        raise InvalidInput(f"{problem}. For rows that came without ids, use `through`.", [problem])
    feed, done = copied_feed(stored, intact, last, keys), 0
    # A failed check comes before the scoring, so that the copy never recommends shipping.
    has_failed = any(isinstance(each, Failure) for each in about_feed(feed, last - dropped))
    known = feed if has_failed else Feed(booleans=feed.get("booleans", []))
    state = engine.refresh({**engine.start(), "feed": known}, now)
    # A copy of no rows leaves a deadline of "all" to the corrected file.
    moves = [move for move in stored.get("moves", ()) if last or "sizes" not in move]
    for rows in cut_at(_parts(original, last), [move["rows"][0] for move in moves]):
        while moves and moves[0]["rows"][0] <= done:
            state = engine.with_move(state, moves.pop(0) | {"rows": [state["rows"]]})
        batch = Batch(rows.columns, None if rows.ids is None else list(rows.ids))
        if batch.ids and not left_out.isdisjoint(batch.ids):
            batch = batch.take(np.array([id not in left_out for id in batch.ids]))
            batch.origins = None
        done += len(rows)
        if len(batch):
            state = draft.add(engine, state, batch, now)
    for move in moves:
        state = engine.with_move(state, move | {"rows": [state["rows"]]})
    copy: CopiedFrom = {"id": source.name, "through": through, "without": dropped, "at": now}
    description, _ = split_description(stored.get("record"))
    return with_description({**state, "feed": feed, "copy": {"of": copy}}, description)


def _survey(original: Export, last: int, left_out: set[str]) -> tuple[int, int, NDArray[Any]]:
    """How many rows come before the first that is left out, how many are, and the others' ids."""
    places, keys, done = [last], [id_keys([])], 0
    for rows in _parts(original, last):
        places += [done + place for place, id in enumerate(rows.ids or ()) if id in left_out]
        keys.append(id_keys([id for id in rows.ids or () if id and id not in left_out]))
        done += len(rows)
    return min(places), len(places) - 1, np.concatenate(keys)


def _parts(original: Export, rows: int) -> Iterator[Rows]:
    for part in original.parts(limit=rows):
        for start in range(0, len(part), _ROWS_AT_ONCE):
            yield part[start : start + _ROWS_AT_ONCE]


def _time(state: Any) -> int:
    return int(state["rows"] if "counts" in state else state["comparisons"][0]["track"]["t"])


def _rows_through(original: Export, stored: State, through: int) -> int:
    """The rows by which `t` had not passed `through`. A summary's `t` counts its units."""
    if through > (present := _time(stored)):
        raise InvalidInput.at("through", f"must be at most the original's t, {present:,}")
    if through == present:
        return stored["rows"]
    if present == stored["rows"]:
        return through
    engine = original.engine
    state = engine.start()
    for rows in original.parts():
        after = engine.advance(state, rows.columns).state
        if _time(after) > through:
            return int(state["rows"]) + _rows_within(engine, state, rows, through)
        state = after
    return stored["rows"]


def _rows_within(engine: Engine, state: State, rows: Rows, through: int) -> int:
    def time_after(count: int) -> int:
        return _time(engine.advance(state, rows[:count].columns).state)

    return bisect_right(range(1, len(rows) + 1), through, key=time_after)
