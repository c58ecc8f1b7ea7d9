"""The task that brings a stored test's advice up to date, which a migration asks for."""

from waitstream.server import clock
from waitstream.server.analyses.states import engine_for
from waitstream.server.notices.announcing import AnnouncedWork
from waitstream.server.tasks import TaskRun
from waitstream.store import analyses
from waitstream.store.database import Database

READVISE = "readvise"


def readvise(database: Database, task: TaskRun) -> None:
    key = int(task.key)
    with database.write() as connection:
        work = AnnouncedWork(database, connection, [key])
        if (locked := work.locked.get(key)) is not None:
            analysis = analyses.by_key(connection, key)
            engine = engine_for(analysis.kind, analysis.config)
            locked.state = engine.refresh(locked.state, clock.now())
            work.write()
