"""The name of the one task that feeds experiments and tidies the log."""

from waitstream.store import tasks
from waitstream.store.database import Connection

UPKEEP = "events"


def schedule_upkeep(connection: Connection) -> None:
    tasks.schedule(connection, UPKEEP, "")
