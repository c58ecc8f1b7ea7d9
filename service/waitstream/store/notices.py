"""The notices in the order of their commits, and the counts by which a stall is noticed."""

from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import orjson
from sqlalchemy import Connection, func, select

from waitstream.store import bulk, webhooks
from waitstream.store.tables import activity, notices

Payload = dict[str, Any]
"""`type`, `timestamp` and `data`."""


def add(connection: Connection, payloads: Sequence[Payload]) -> None:
    """Write the notices, and queue their deliveries."""
    webhooks.lock(connection)
    last = connection.scalar(select(func.max(notices.c.id))) or 0
    texts = [
        orjson.dumps({**payload, "data": {**payload["data"], "notice": id}}).decode()
        for id, payload in enumerate(payloads, last + 1)
    ]
    bulk.insert(connection, notices, list(enumerate(texts, last + 1)))
    messages = [(webhooks.new_message_id(), text) for text in texts]
    for webhook in webhooks.every(connection):
        pairs = zip(messages, payloads, strict=True)
        wanted = [message for message, payload in pairs if payload["type"] in webhook.types]
        if wanted and not webhook.disabled:
            webhooks.queue_deliveries(connection, webhook.name, wanted)


def page(connection: Connection, after: int, limit: int) -> list[tuple[int, Payload]]:
    query = select(notices).where(notices.c.id > after).order_by(notices.c.id).limit(limit)
    return [(id, orjson.loads(payload)) for id, payload in connection.execute(query).all()]


class Activity(NamedTuple):
    """How much data an open analysis had when it was last looked at, and since when."""

    key: int
    received: int
    since: int
    announced: bool
    """Whether a notice has said that it stalled at this count."""


def read_activity(connection: Connection, keys: Collection[int]) -> dict[int, Activity]:
    rows = connection.execute(select(activity).where(activity.c.subject.in_(keys))).all()
    return {row.subject: Activity._make(row) for row in rows}


def write_activity(connection: Connection, changed: Sequence[Activity]) -> None:
    bulk.upsert(connection, activity, [tuple(each) for each in changed])
