"""The task that removes a deleted analysis's data."""

import time

from waitstream.server.tasks.runner import Task
from waitstream.store import analyses
from waitstream.store.database import Database


def purge(database: Database, task: Task) -> float | None:
    """Delete in steps that are short enough to let other writes through."""
    while not task.stopping:
        with database.write() as connection:
            started = time.monotonic()
            if analyses.purge_some(connection, int(task.key)):
                return None
        database.let_others_write(time.monotonic() - started)
    return 0.0
