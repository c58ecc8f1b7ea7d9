"""How much data each open analysis had when it was last looked at, and since when."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

from sqlalchemy import Connection, select

from waitstream.store import bulk
from waitstream.store.tables import activity


class Activity(NamedTuple):
    key: int
    received: int
    since: int
    announced: bool
    """Whether a notice has said that it stalled at this count."""


def of(connection: Connection, keys: Collection[int]) -> dict[int, Activity]:
    rows = connection.execute(select(activity).where(activity.c.subject.in_(keys))).all()
    return {row.subject: Activity._make(row) for row in rows}


def put(connection: Connection, changed: Sequence[Activity]) -> None:
    bulk.upsert(connection, activity, [tuple(each) for each in changed])
