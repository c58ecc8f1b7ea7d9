"""The table of background tasks: what is due when, and who is at work on it.

A task is named by its kind and key. Whoever runs it holds a lease: a random token that runs out
unless it is renewed. Leases run by the database's clock, so the servers' clocks need not agree.

On PostgreSQL each change here locks the task's row. Make it the last lock that a transaction takes.
"""

import secrets
import zlib
from collections.abc import Collection
from typing import Any, NamedTuple

from sqlalchemy import (
    ColumnElement,
    Connection,
    Double,
    cast,
    delete,
    extract,
    func,
    select,
    text,
    update,
)

from waitstream.store.tables import tasks

_ADVISORY_LOCK = int.from_bytes(b"task")

_SCHEDULE = text("""
    INSERT INTO tasks (kind, key, due, failures) VALUES (:kind, :key, :at, 0)
    ON CONFLICT (kind, key) DO UPDATE SET
        due = CASE WHEN excluded.due < tasks.due THEN excluded.due ELSE tasks.due END,
        due_again = CASE WHEN tasks.lease IS NOT NULL THEN excluded.due END
    WHERE CASE WHEN tasks.lease IS NULL THEN excluded.due < tasks.due
        ELSE tasks.due_again IS NULL OR excluded.due < tasks.due_again END
""")


class Lease(NamedTuple):
    """The right to run a task. `failures` counts its latest runs that raised, in a row."""

    kind: str
    key: str
    token: str
    failures: int


def schedule(connection: Connection, kind: str, key: str, at: float = 0.0) -> None:
    """Have the task run at the Unix time `at`, unless it is due sooner already.

    If it is running now, it runs again afterwards.
    """
    connection.execute(_SCHEDULE, {"kind": kind, "key": key, "at": float(at)})


def move(
    connection: Connection, kind: str, key: str, at: float, untouched_since: float | None = None
) -> bool:
    """Make an existing task due at `at`, and say whether there was one.

    With `untouched_since`, it must still be due at that time, and nobody may have taken it.
    """
    change = update(tasks).filter_by(kind=kind, key=key).values(due=at)
    if untouched_since is not None:
        change = change.filter_by(due=untouched_since, lease=None)
    return bool(connection.execute(change.returning(tasks.c.key)).all())


def cancel(connection: Connection, kind: str, key: str) -> None:
    """Remove the task, which voids any lease on it."""
    connection.execute(delete(tasks).filter_by(kind=kind, key=key))


def keys_of(connection: Connection, kind: str) -> list[str]:
    """The keys of every task of a kind, whether waiting or running."""
    return list(connection.scalars(select(tasks.c.key).filter_by(kind=kind)))


def upcoming(
    connection: Connection, kind: str, limit: int, other_than: Collection[str] = ()
) -> list[tuple[str, float]]:
    """The key and due time of the earliest tasks that nobody holds."""
    query = select(tasks.c.key, tasks.c.due).where(tasks.c.kind == kind, _is_free(connection))
    if other_than:
        query = query.where(tasks.c.key.not_in(other_than))
    rows = connection.execute(query.order_by(tasks.c.due, tasks.c.key).limit(limit))
    return [(key, due) for key, due in rows.all()]


def is_busy(connection: Connection, kind: str, machine: str) -> bool:
    """Whether any process on the machine holds a task of this kind."""
    held = select(tasks.c.key).filter_by(kind=kind, machine=machine).where(~_is_free(connection))
    return connection.scalar(held.limit(1)) is not None


def lock_kind(connection: Connection, kind: str) -> None:
    """Wait for every other transaction that called this. A write to SQLite has done so already."""
    if connection.dialect.name == "postgresql":
        number = _ADVISORY_LOCK << 32 | zlib.crc32(kind.encode())
        connection.execute(select(func.pg_advisory_xact_lock(number)))


def take(
    connection: Connection, kind: str, key: str, now: float, machine: str, seconds: float
) -> Lease | None:
    """Lease the task for `seconds`, if it is still free and due."""
    token = secrets.token_hex(16)
    change = update(tasks).filter_by(kind=kind, key=key)
    change = change.where(tasks.c.due <= now, _is_free(connection)).values(
        machine=machine, lease=token, lease_ends=_now(connection) + seconds, due_again=None
    )
    failures = connection.scalars(change.returning(tasks.c.failures)).one_or_none()
    return None if failures is None else Lease(kind, key, token, failures)


def holds(connection: Connection, lease: Lease) -> bool:
    """False if the task was cancelled or taken over. If true, it stays so until the commit."""
    return connection.scalar(select(tasks.c.key).where(_of(lease)).with_for_update()) is not None


def renew(connection: Connection, lease: Lease, seconds: float) -> bool:
    """False if the task was cancelled or taken over."""
    change = update(tasks).where(_of(lease)).values(lease_ends=_now(connection) + seconds)
    return bool(connection.execute(change).rowcount)


def finish(connection: Connection, lease: Lease, at: float | None, *, failed: bool = False) -> None:
    """End a run. The task is next due `at`, or when it was scheduled meanwhile, or never."""
    row = connection.execute(select(tasks.c.due_again).where(_of(lease)).with_for_update()).first()
    if row is None:
        return
    times = [time for time in (at, row.due_again) if time is not None]
    if not times:
        connection.execute(delete(tasks).where(_of(lease)))
        return
    free = dict.fromkeys(("due_again", "machine", "lease", "lease_ends"))
    failures = lease.failures + 1 if failed else 0
    connection.execute(
        update(tasks).where(_of(lease)).values(due=min(times), failures=failures, **free)
    )


def _of(lease: Lease) -> ColumnElement[bool]:
    return (
        (tasks.c.kind == lease.kind) & (tasks.c.key == lease.key) & (tasks.c.lease == lease.token)
    )


def _is_free(connection: Connection) -> ColumnElement[bool]:
    return tasks.c.lease.is_(None) | (tasks.c.lease_ends <= _now(connection))


def _now(connection: Connection) -> ColumnElement[Any]:
    if connection.dialect.name == "postgresql":
        return cast(extract("epoch", func.clock_timestamp()), Double)
    return (func.julianday("now", type_=Double) - 2440587.5) * 86400
