"""Gives the tests of the first release their harm tests and recommendation, by a replay.

Until its turn comes, a test takes rows as it always did and its recommendation is null.
"""

import logging
import time
from collections.abc import Callable
from typing import Any

import orjson

from waitstream.analysis.advice.upgrade import with_replayed
from waitstream.analysis.engines.base import Engine
from waitstream.server.analyses.states import engine_for
from waitstream.server.notices.announcing import AnnouncedWork
from waitstream.server.tasks import TaskRun
from waitstream.store import analyses, queries, tasks
from waitstream.store.analyses import Analysis
from waitstream.store.database import Connection, Database
from waitstream.store.errors import DatabaseUnavailable
from waitstream.store.unit_of_work import UnitOfWork

UPGRADE = "upgrade"
START_UP_SECONDS = 5.0
"""How long a start may wait for replays. A task does the rest while the server runs."""
_ROWS_UNDER_LOCK = 10_000

_log = logging.getLogger(__name__)


def begin(database: Database) -> None:
    """Call it after the migrations."""
    end = time.monotonic() + START_UP_SECONDS
    if not upgrade(database, lambda: time.monotonic() > end):
        with database.write() as connection:
            tasks.schedule(connection, UPGRADE, "")


def go_on(database: Database, task: TaskRun) -> float | None:
    return None if upgrade(database, lambda: task.stopping) else 0.0


def upgrade(database: Database, stopping: Callable[[], bool]) -> bool:
    """Upgrade every test that needs it, the smallest first. False if it stopped before the end."""
    with database.read() as connection:
        found = analyses.without_state_key(connection, "recommendation")
    states = {}
    for analysis in found:
        try:
            engine, state = engine_for(analysis.kind, analysis.config), orjson.loads(analysis.state)
            if engine.lacks_recommendation(state) or analysis.closed > ("closed" in state):
                states[analysis] = state["rows"]
        except Exception:
            _report(analysis)
    for analysis in sorted(states, key=states.__getitem__):
        try:
            if stopping() or not _upgrade(database, analysis, stopping):
                return False
        except DatabaseUnavailable:
            raise
        except Exception:  # Damage to one test must not keep the server or the others waiting.
            _report(analysis)
    return True


def _report(analysis: Analysis) -> None:
    _log.exception(
        "The %s %r cannot be replayed; run `waitstream verify`.", analysis.kind, analysis.name
    )


def _upgrade(database: Database, analysis: Analysis, stopping: Callable[[], bool]) -> bool:
    engine, key = engine_for(analysis.kind, analysis.config), analysis.key
    replayed = engine.start()
    while True:
        with database.read() as connection:
            locked = UnitOfWork(database, connection, [key], lock=False).locked.get(key)
            if locked is None or not engine.lacks_recommendation(locked.state):
                break
            if locked.state["rows"] - replayed["rows"] <= _ROWS_UNDER_LOCK:
                break
            through = min(locked.state["rows"], replayed["rows"] + 50 * _ROWS_UNDER_LOCK)
            replayed = _replay(connection, engine, key, replayed, through)
        if stopping():
            return False
    with database.write() as connection:
        work = AnnouncedWork(database, connection, [key])
        if (locked := work.locked.get(key)) is not None:
            if engine.lacks_recommendation(state := locked.state):
                replayed = _replay(connection, engine, key, replayed, state["rows"])
                state = with_replayed(state, replayed)
            locked.state = engine.close(state) if locked.closed else engine.refresh(state)
            work.write()
    return True


def _replay(connection: Connection, engine: Engine, key: int, state: Any, through: int) -> Any:
    for rows in queries.rows_between(connection, key, state["rows"], through):
        state = engine.advance(state, rows.columns).state
    return state
