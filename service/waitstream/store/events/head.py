"""The event log's one row."""

from typing import Any, NamedTuple

from sqlalchemy import Connection, select, update
from sqlalchemy.dialects import postgresql, sqlite

from waitstream.store import tables, tasks

EVENTS, LINKS, ERASED, RETRACTIONS = -1, -2, -3, -4
"""The log's owners of segments, and in the index of ids."""

UPKEEP = "events"
"""The kind of the one task that feeds experiments and tidies the log."""


class Head(NamedTuple):
    """The event log's one row: its clocks, its counters of busy ids, and its count of erasures."""

    last_arrival: int = 0
    """Arrivals rise strictly from commit to commit, so they also serve as a cursor."""
    alive_at: int = 0
    resumed_at: int = 0
    busy_ids: bytes = b""
    erasures: int = 0
    erasure_secret: bytes = b""


_HEAD = select(*(tables.event_log.c[name] for name in Head._fields))
_LOCKED_HEAD = _HEAD.with_for_update()
_CHANGE = update(tables.event_log)


def read_head(connection: Connection) -> Head:
    return Head(*connection.execute(_HEAD).one_or_none() or ())


def lock_head(connection: Connection) -> Head:
    """Take the log's lock. Take it before that of any analysis."""
    while (row := connection.execute(_LOCKED_HEAD).one_or_none()) is None:
        dialect: Any = sqlite if connection.dialect.name == "sqlite" else postgresql
        first = dialect.insert(tables.event_log).values(id=0, **Head()._asdict())
        connection.execute(first.on_conflict_do_nothing())
    return Head(*row)


def change_head(connection: Connection, **values: Any) -> None:
    connection.execute(_CHANGE, values)


def schedule_upkeep(connection: Connection) -> None:
    tasks.schedule(connection, UPKEEP, "")
