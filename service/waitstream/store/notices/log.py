"""The notices, in the order in which they were committed."""

import secrets
from collections.abc import Sequence
from typing import Any

import orjson
from sqlalchemy import BigInteger, Column, Connection, Table, Text, func, select

from waitstream.store import bulk
from waitstream.store.notices import deliveries, lock, webhooks
from waitstream.store.tables import metadata

notices = Table(
    "notices",
    metadata,
    Column("id", BigInteger, primary_key=True),
    Column("payload", Text, nullable=False),
)

Payload = dict[str, Any]
"""`type`, `timestamp` and `data`."""


def add(connection: Connection, payloads: Sequence[Payload]) -> None:
    """Write the notices, and queue their deliveries."""
    lock(connection)
    last = connection.scalar(select(func.max(notices.c.id))) or 0
    texts = [
        orjson.dumps({**payload, "data": {**payload["data"], "notice": id}}).decode()
        for id, payload in enumerate(payloads, last + 1)
    ]
    bulk.insert(connection, notices, list(enumerate(texts, last + 1)))
    messages = [(new_message_id(), text) for text in texts]
    for webhook in webhooks.every(connection):
        pairs = zip(messages, payloads, strict=True)
        wanted = [message for message, payload in pairs if payload["type"] in webhook.types]
        if wanted and not webhook.disabled:
            deliveries.queue(connection, webhook.name, wanted)


def new_message_id() -> str:
    return f"msg_{secrets.token_hex(16)}"


def page(connection: Connection, after: int, limit: int) -> list[tuple[int, Payload]]:
    query = select(notices).where(notices.c.id > after).order_by(notices.c.id).limit(limit)
    return [(id, orjson.loads(payload)) for id, payload in connection.execute(query).all()]
