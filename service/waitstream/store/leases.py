"""Who may work on a simulation job.

A lease is a random token that runs out unless it is renewed. Every change that a worker makes
names its token, so one that has been replaced can change nothing. Leases run by the database's
clock, so the servers' clocks need not agree.
"""

import secrets
from typing import Any, NamedTuple

from sqlalchemy import ColumnElement, Connection, Double, cast, extract, func, select, update

from waitstream.store.simulations import UNFINISHED, Job, find, simulations


class Lease(NamedTuple):
    id: str
    token: str
    attempt: int
    seconds: float


def _now(connection: Connection) -> ColumnElement[Any]:
    if connection.dialect.name == "postgresql":
        return cast(extract("epoch", func.clock_timestamp()), Double)
    return (func.julianday("now", type_=Double) - 2440587.5) * 86400


def next_job(connection: Connection, machine: str) -> Job | None:
    """The oldest job that nobody holds, unless this machine is at work on one already."""
    held = (simulations.c.status == "running") & (simulations.c.lease_ends > _now(connection))
    query = select(simulations.c.id, simulations.c.machine, held).where(UNFINISHED)
    jobs = connection.execute(query.order_by(simulations.c.id)).all()
    if any(is_held and holder == machine for _, holder, is_held in jobs):
        return None
    return next((find(connection, id=id) for id, _, is_held in jobs if not is_held), None)


def take(connection: Connection, job: Job, machine: str, seconds: float, at: str) -> Lease:
    """Start an attempt at the `next_job`. Find it and take it under one `lock_queue`."""
    lease = Lease(job.id, secrets.token_hex(16), job.attempts + 1, seconds)
    attempt = {"attempts": lease.attempt, "progress": 0.0, "started_at": at}
    held = {"machine": machine, "lease": lease.token, "lease_ends": _now(connection) + seconds}
    change = update(simulations).filter_by(id=job.id)
    connection.execute(change.values(status="running", **attempt, **held))
    return lease


def renew(connection: Connection, lease: Lease, progress: float) -> bool:
    """False if the job was cancelled, removed or taken over. If true, its row is now locked."""
    ends = _now(connection) + lease.seconds
    return _change(connection, lease, progress=progress, lease_ends=ends)


def give_back(connection: Connection, lease: Lease, *, counted: bool) -> bool:
    """Queue the job again. An attempt that ended through no fault of its own is not `counted`."""
    attempts = simulations.c.attempts - (0 if counted else 1)
    return _change(connection, lease, status="queued", lease=None, progress=0.0, attempts=attempts)


def _change(connection: Connection, held: Lease, /, **values: Any) -> bool:
    change = update(simulations).filter_by(id=held.id, lease=held.token).values(**values)
    return bool(connection.execute(change).rowcount)
