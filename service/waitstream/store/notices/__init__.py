"""Notices, webhooks and deliveries.

Every change to them first takes `lock`: after the locks of any analyses, and before that of a task.
"""

from sqlalchemy import Connection

from waitstream.store import tasks

DELIVER = "webhook"
"""The kind of task that makes the deliveries of one webhook. Its key is that webhook's name."""


def lock(connection: Connection) -> None:
    """Numbers are given out under it, so they commit in order and no reader can miss one."""
    tasks.lock_kind(connection, DELIVER)
