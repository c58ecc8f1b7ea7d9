"""Simulation jobs and their files: parameters, results and figures."""

from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

from sqlalchemy import (
    Connection,
    delete,
    func,
    insert,
    select,
    update,
)

from waitstream.store import codec, tasks
from waitstream.store.tables import simulation_files, simulations

Status = Literal["queued", "running", "done", "failed", "cancelled"]

TASK = "simulation"
"""The kind of task that runs a job. Its key is the job's id."""

_ADVISORY_LOCK = int.from_bytes(b"waitjobs")

UNFINISHED = simulations.c.status.in_(["queued", "running"])


class SimulationJob(NamedTuple):
    """A stored simulation job. Ids sort in order of creation, and `request` is JSON."""

    id: str
    request: str
    created_at: str
    status: Status = "queued"
    progress: float = 0.0
    attempts: int = 0
    started_at: str | None = None
    finished_at: str | None = None
    passed: bool | None = None
    error: str | None = None
    key_digest: bytes | None = None
    request_digest: bytes | None = None


_JOBS = select(*(simulations.c[name] for name in SimulationJob._fields))


def lock_queue(connection: Connection) -> None:
    """Wait for every other change to the queue. A write to SQLite has done so already."""
    if connection.dialect.name == "postgresql":
        connection.execute(select(func.pg_advisory_xact_lock(_ADVISORY_LOCK)))


def add(connection: Connection, job: SimulationJob) -> None:
    """Queue the job. All are due at once, so they run in the order of their ids."""
    connection.execute(insert(simulations).values(job._asdict()))
    tasks.schedule(connection, TASK, job.id)


def find(connection: Connection, **values: Any) -> SimulationJob | None:
    """The job that has these values."""
    row = connection.execute(_JOBS.filter_by(**values)).one_or_none()
    return None if row is None else SimulationJob._make(row)


def page(connection: Connection, after: str, limit: int) -> list[SimulationJob]:
    """Newest first, those made before `after`."""
    query = _JOBS.where(simulations.c.id < after) if after else _JOBS
    rows = connection.execute(query.order_by(simulations.c.id.desc()).limit(limit))
    return [SimulationJob._make(row) for row in rows.all()]


def count_unfinished(connection: Connection) -> int:
    return connection.execute(select(func.count()).where(UNFINISHED)).scalar_one()


def begin(connection: Connection, id: str, attempt: int, at: str) -> None:
    _change(connection, id, status="running", attempts=attempt, progress=0.0, started_at=at)


def set_progress(connection: Connection, id: str, progress: float) -> None:
    _change(connection, id, progress=progress)


def queue_again(connection: Connection, id: str, attempts: int) -> None:
    _change(connection, id, status="queued", progress=0.0, attempts=attempts)


def _change(connection: Connection, id: str, **values: Any) -> None:
    connection.execute(update(simulations).filter_by(id=id).values(**values))


def end(connection: Connection, id: str, status: Status, at: str, **values: Any) -> bool:
    """End an unfinished job, and drop its task and files. False if there is none."""
    change = update(simulations).where(simulations.c.id == id, UNFINISHED)
    change = change.values(status=status, finished_at=at, **values)
    if not connection.execute(change).rowcount:
        return False
    connection.execute(delete(simulation_files).filter_by(simulation=id))
    tasks.cancel(connection, TASK, id)
    return True


def remove(connection: Connection, id: str) -> None:
    connection.execute(delete(simulation_files).filter_by(simulation=id))
    connection.execute(delete(simulations).filter_by(id=id))


def keep_newest(connection: Connection, count: int) -> None:
    """Remove all but the `count` jobs that finished last."""
    newest_first = (simulations.c.finished_at.desc(), simulations.c.id.desc())
    older = select(simulations.c.id).where(~UNFINISHED).order_by(*newest_first).offset(count)
    for id in connection.scalars(older).all():
        remove(connection, id)


def add_files(connection: Connection, id: str, contents: Mapping[str, bytes]) -> None:
    for name, content in contents.items():
        row = {"simulation": id, "name": name, "packed": codec.compress(content)}
        connection.execute(insert(simulation_files), row)


def read_file(connection: Connection, id: str, name: str) -> bytes | None:
    packed = connection.scalar(
        select(simulation_files.c.packed).filter_by(simulation=id, name=name)
    )
    return None if packed is None else codec.expand(packed)
