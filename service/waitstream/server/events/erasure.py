"""Erasing units: their events, their links, and their ids wherever they were stored.

The request hides the ids and queues a task. That works in transactions short enough to let intake
go on, and each is safe to repeat, so any server can take it up after a crash.
"""

import re
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from secrets import token_bytes, token_hex
from typing import Any

import numpy as np
import orjson
import polars as pl

from waitstream.analysis.presentation.event_views import Erasure
from waitstream.events import frames
from waitstream.events.hashing import keys_of
from waitstream.events.step import Step
from waitstream.intake.cells.ids import read_ids
from waitstream.intake.identity import has_id, id_keys
from waitstream.intake.wording import quote
from waitstream.pipeline.feed import without_ids
from waitstream.server.analyses.copies import without_request
from waitstream.server.analyses.states import check_id, engine_for, plan_for, takes_events
from waitstream.server.errors import NotFound
from waitstream.server.events.feeding import write_step
from waitstream.server.notices.announcing import AnnouncedWork
from waitstream.server.observations.export import without_erased
from waitstream.server.tasks import TaskRun
from waitstream.stats.fields import Ints
from waitstream.store import analyses, answers, queries, tasks
from waitstream.store.analyses import Analysis
from waitstream.store.database import Connection, Database
from waitstream.store.events import erasures, log
from waitstream.store.events.erasures import ErasedIds, StoredErasure, Tombstones
from waitstream.store.events.head import EVENTS, change_head, lock_head
from waitstream.store.events.units import StoredSource

_STEP_SECONDS = 0.25
_FEWEST_UNITS, _IDS_AT_ONCE = 200, 1000
_SHOWN_CELL = re.compile(rb'\\"(?:[^"\\]|\\[^"])*\\"|(?<=[" ])[0-9]+(?= is not )')
"""In JSON, a cell as a message shows it: text in quotes, or a number that is refused."""


def begin(database: Database, given: Sequence[str | int]) -> str:
    """Hide the ids, refuse them from now on, and queue the rest. Gives the erasure's id."""
    texts = read_ids(given, "units")
    # In the log's own order, a step's units share pages.
    texts = [texts[place] for place in keys_of(texts, frames.UNIT_SEED).argsort()]
    with database.read() as connection:
        keys, _ = _keys_to_erase(connection, texts)
    erasure = StoredErasure(token_hex(12), len(texts), pending=ErasedIds(texts, keys).pack())
    with database.write() as connection:
        _refuse(database, connection, texts, keys)
        erasures.add(connection, erasure)
    return erasure.id


def describe(database: Database, id: str) -> Erasure:
    check_id(id)
    with database.read() as connection:
        if (found := erasures.find(connection, id)) is None:
            raise NotFound(f"There is no erasure '{id}'.")
        return {
            "id": id,
            "status": "running" if erasures.is_running(connection, id) else "done",
            "units": found.units,
            "events": found.events,
            "rows": found.rows,
        }


def carry_out(database: Database, task: TaskRun) -> float | None:
    """The handler of erasure tasks."""
    try:
        _Eraser(database, task).run()
    except _Stopped:
        return 0.0
    return None if database.scrub() else time.time() + 1


class _Stopped(Exception):
    """The server is stopping, or another has taken the task over."""


class _Eraser:
    """One run of an erasure's task."""

    def __init__(self, database: Database, task: TaskRun) -> None:
        self._database, self._task, self._id = database, task, task.key

    def run(self) -> None:
        with self._database.read() as connection:
            erasure = erasures.find(connection, self._id)
        if erasure is None or erasure.pending is None:
            return
        self._ids = ErasedIds.unpack(erasure.pending)
        self._shown = {orjson.dumps(quote(text))[1:-1] for text in self._ids.texts}
        self._shown |= {text.encode() for text in self._ids.texts if text.isdigit()}
        self._erase_from_log(erasure.units_done)
        self._renew_filters(EVENTS, lock_head)
        self._erase_from_analyses()
        with self._step() as connection:
            erasures.set_pending(connection, self._id, None)

    @contextmanager
    def _step(self) -> Iterator[Connection]:
        """A write transaction, after which others get their turn."""
        self._check()
        with self._database.write() as connection:
            started = time.monotonic()
            yield connection
        self._seconds = time.monotonic() - started
        self._database.let_others_write(self._seconds)

    def _check(self) -> None:
        if self._task.stopping:
            raise _Stopped

    def _erase_from_log(self, done: int) -> None:
        if not done:  # All at once, or every step would rewrite each experiment's whole queue.
            with self._step() as connection:
                lock_head(connection)
                _leave_out(self._database, connection, self._ids.keys)
        size = _FEWEST_UNITS
        while texts := self._ids.texts[done : done + size]:
            with self._step() as connection:
                lock_head(connection)
                erasure = erasures.find(connection, self._id)
                if erasure is None or erasure.units_done != done:
                    raise _Stopped
                events = self._erase_units(connection, texts)
                erasures.count(connection, self._id, units_done=len(texts), events=events)
            done += len(texts)
            size = max(_FEWEST_UNITS, int(size * min(2, _STEP_SECONDS / (self._seconds + 1e-6))))

    def _erase_units(self, connection: Connection, texts: list[str]) -> int:
        """Remove some units' events and links. Gives the number of events."""
        keys, neighbours = _keys_to_erase(connection, texts)
        if not np.isin(keys, self._ids.keys).all():  # A device has become theirs alone since.
            self._ids = self._ids._replace(keys=np.union1d(self._ids.keys, keys))
            erasures.set_pending(connection, self._id, self._ids.pack())
            _refuse(self._database, connection, texts, keys)
        theirs = partial(log.has_any, keys=keys)
        gone = log.events(connection).erase(neighbours, partial(theirs, second="anonymous")).table
        log.retractions(connection).erase(neighbours, partial(theirs, second="anonymous"))
        log.links(connection).erase(neighbours, partial(theirs, second="other"))
        identities = np.ascontiguousarray(gone["identity"])
        self._database.ids.remove(connection, EVENTS, identities[has_id(identities)])
        # In the same commit, or a unit could be scored as if it had had no events.
        bereft = np.unique(np.concatenate([keys, gone["key"], gone["anonymous"]]))
        _leave_out(self._database, connection, bereft)
        return len(gone)

    def _renew_filters(self, owner: int, lock: Callable[[Connection], object]) -> None:
        """A Bloom filter cannot forget, and would confirm a guess at an erased id."""
        more = True
        while more:
            with self._step() as connection:
                more = bool(lock(connection)) and self._database.ids.renew_a_filter(
                    connection, owner
                )

    def _erase_from_analyses(self) -> None:
        with self._database.read() as connection:
            waiting = analyses.every(connection)
        done = set[int]()
        while True:
            for analysis in waiting:
                self._erase_from(analysis)
            done.update(analysis.key for analysis in waiting)
            self._finish_purges()
            # A copy that was finished meanwhile may have read the ids before they were hidden.
            with self._database.read() as connection:
                new = [each for each in analyses.every(connection) if each.key not in done]
            if not (waiting := [each for each in new if "copy" in orjson.loads(each.state)]):
                return

    def _finish_purges(self) -> None:
        """A deleted analysis may have had the ids too, or an unfinished copy, which this voids."""
        with self._database.read() as connection:
            deleted = tasks.keys_of(connection, analyses.PURGE)
        while deleted:
            with self._step() as connection:
                is_unwanted = tasks.move(connection, analyses.PURGE, deleted[-1], 0.0)
                if not is_unwanted or analyses.purge_some(connection, int(deleted[-1])):
                    deleted.pop()

    def _erase_from(self, analysis: Analysis) -> None:
        key = analysis.key
        with self._step() as connection:  # The lock also waits for a write that is under way.
            work = AnnouncedWork(self._database, connection, [key])
            if (locked := work.locked.get(key)) is None:
                return
            locked.state = self._cleaned(locked.state)
            work.write()
            if (snapshot := queries.snapshot(connection, key)) is not None:
                cleaned = self._cleaned(orjson.loads(snapshot))
                queries.set_snapshot(connection, key, orjson.dumps(cleaned).decode())
        # Rows go first: after a crash, only the units or the index show that they need to.
        if takes_events(engine_for(analysis.kind, analysis.config)):
            self._erase_unit_records(analysis)
        else:
            self._erase_posted_ids(analysis)
            self._erase_from_answers(key)

    def _cleaned(self, state: Any) -> Any:
        state = without_request(without_ids(state, self._ids.texts))
        problems = orjson.dumps(state.get("feed", {}).get("problems"))
        if (redacted := self._redacted(problems)) == problems:
            return state
        return {**state, "feed": {**state["feed"], "problems": orjson.loads(redacted)}}

    def _redacted(self, json: bytes) -> bytes:
        """A message quotes a cell that it refuses, and an id may have been in the wrong column."""
        return _SHOWN_CELL.sub(
            lambda cell: b"[erased]" if cell[0] in self._shown else cell[0], json
        )

    def _erase_unit_records(self, analysis: Analysis) -> None:
        key, plan = analysis.key, plan_for(analysis)
        with self._database.read() as connection:
            units = StoredSource(connection, key, plan).unit_segments
            keys = np.unique(units.find(self._ids.keys, with_lines=False).table["key"])
        if len(keys) or plan.config.source is not None:
            self._erase_from_rows(analysis)
        for start in range(0, len(keys), _IDS_AT_ONCE):
            some = keys[start : start + _IDS_AT_ONCE]
            with self._step() as connection:
                if analyses.lock(connection, key):
                    units = StoredSource(connection, key, plan).unit_segments
                    units.erase(some, partial(log.has_any, keys=some, second="key"))

    def _erase_posted_ids(self, analysis: Analysis) -> None:
        key, digests = analysis.key, id_keys(self._ids.texts)
        with self._database.read() as connection:
            digests = digests[self._database.ids.look_up(connection, key, digests).present]
        if len(digests):
            self._erase_from_rows(analysis)
        for start in range(0, len(digests), _IDS_AT_ONCE):
            with self._step() as connection:
                if analyses.lock(connection, key):
                    self._database.ids.remove(
                        connection, key, digests[start : start + _IDS_AT_ONCE]
                    )
        self._renew_filters(key, partial(analyses.lock, key=key))

    def _erase_from_rows(self, analysis: Analysis) -> None:
        key, blank = analysis.key, partial(without_erased, analysis, self._ids)
        after: int | None = 0
        while after is not None:
            self._check()
            with self._database.read() as connection:
                chunks, after = queries.chunks_with_ids(connection, key, after, blank)
            for last_row in chunks:
                with self._step() as connection:
                    if analyses.lock(connection, key):
                        rows = queries.blank_ids(connection, key, last_row, blank)
                        erasures.count(connection, self._id, rows=rows)

    def _erase_from_answers(self, key: int) -> None:
        after: bytes | None = b""
        while after is not None:
            self._check()
            with self._database.read() as connection:
                digests, after = answers.containing(
                    connection, key, after, lambda body: self._redacted(body) != body
                )
            if digests:
                with self._step() as connection:
                    if analyses.lock(connection, key):
                        answers.rewrite(connection, key, digests, self._redacted)


def _refuse(database: Database, connection: Connection, texts: list[str], keys: Ints) -> None:
    """From this commit on, data that arrives for these ids is skipped."""
    head = lock_head(connection)
    head = head._replace(
        last_arrival=head.last_arrival + 1,  # A commit that was worked out earlier starts again.
        busy_ids=b"",
        erasures=head.erasures + 1,
        erasure_secret=head.erasure_secret or token_bytes(32),
    )
    change_head(connection, **head._asdict())
    Tombstones(database, connection, head).add(keys, id_keys(texts))


def _keys_to_erase(connection: Connection, ids: list[str]) -> tuple[Ints, Ints]:
    """The ids' keys with those of devices that were theirs alone, and all that link to any."""
    units, anonymous = (keys_of(ids, seed) for seed in (frames.UNIT_SEED, frames.ANONYMOUS_SEED))
    links = log.links(connection)
    devices = np.unique(links.find(units, with_lines=False).table["other"])
    others = links.find(np.append(devices, anonymous), with_lines=False).table
    strangers = others[~np.isin(others["other"], units)]
    twins = _same_as_devices(connection, np.unique(strangers["other"]), devices)
    shared = strangers["key"][~np.isin(strangers["other"], twins["key"].to_numpy())]
    own_twins = twins.filter(~np.isin(twins["anonymous"].to_numpy(), shared))["key"].to_numpy()
    keys = np.unique(np.concatenate([units, anonymous, np.setdiff1d(devices, shared), own_twins]))
    beyond = links.find(own_twins, with_lines=False).table["other"]
    return keys, np.unique(np.concatenate([keys, devices, others["other"], beyond]))


def _same_as_devices(connection: Connection, units: Ints, devices: Ints) -> pl.DataFrame:
    """The units that are only one of these devices under its own id, as PostHog's visitors are."""
    found = log.events(connection).find(units, lambda table: np.isin(table["anonymous"], devices))
    events = log.event_frame(found, ["unit", "anonymous_id"])
    return events.filter(pl.col("unit") == pl.col("anonymous_id")).unique("key")


def _leave_out(database: Database, connection: Connection, keys: Ints) -> None:
    """Every open experiment takes a step, which also voids any that read the erased events."""
    fed = {analysis.key: analysis for analysis in analyses.fed_by_events(connection)}
    work = AnnouncedWork(database, connection, fed)
    for key, locked in work.locked.items():
        plan = plan_for(fed[key])
        source = StoredSource(connection, key, plan)
        step = Step(plan, locked.state, source, source.chunks())
        step.forget(keys)
        write_step(key, plan, step)(connection, locked)
    work.write()
