"""Webhooks, and the delivery of each message to each of them.

Every change to them or to the notices first takes `lock`: after the locks of any analyses, and
before that of a task.
"""

import secrets
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

from sqlalchemy import Connection, delete, func, insert, select, update

from waitstream.store import tasks
from waitstream.store.tables import deliveries, webhooks

KEPT_DELIVERIES = 1000
"""A finished delivery is kept until its webhook has had this many more."""

DeliveryStatus = Literal["pending", "delivered", "failed", "superseded"]

DELIVER = "webhook"
"""The kind of task that makes the deliveries of one webhook. Its key is that webhook's name."""


def lock(connection: Connection) -> None:
    """Numbers are given out under it, so they commit in order and no reader can miss one."""
    tasks.lock_kind(connection, DELIVER)


class Webhook(NamedTuple):
    """A stored webhook."""

    name: str
    url: str
    types: tuple[str, ...]
    format: str
    secret: str
    created_at: str
    disabled: bool = False
    paused_until: float = 0.0
    """The Unix time before which its receiver wants no request."""


def every(connection: Connection, **values: Any) -> list[Webhook]:
    """In order of name, those that have these values."""
    rows = connection.execute(select(webhooks).filter_by(**values).order_by(webhooks.c.name))
    return [Webhook._make(row)._replace(types=tuple(row.types.split())) for row in rows.all()]


def find(connection: Connection, name: str) -> Webhook | None:
    return next(iter(every(connection, name=name)), None)


def put(connection: Connection, webhook: Webhook) -> None:
    connection.execute(delete(webhooks).filter_by(name=webhook.name))
    connection.execute(insert(webhooks), webhook._asdict() | {"types": " ".join(webhook.types)})


def change(connection: Connection, name: str, **values: Any) -> None:
    connection.execute(update(webhooks).filter_by(name=name).values(**values))


def remove(connection: Connection, name: str) -> None:
    connection.execute(delete(webhooks).filter_by(name=name))
    connection.execute(delete(deliveries).filter_by(webhook=name))
    tasks.cancel(connection, DELIVER, name)


class Delivery(NamedTuple):
    """One message to one webhook, and how its attempts went."""

    webhook: str
    n: int
    message_id: str
    payload: str
    status: DeliveryStatus = "pending"
    attempts: int = 0
    due: float | None = 0.0
    """The Unix time of its next attempt, while it is pending."""
    last_attempt_at: str | None = None
    response_status: int | None = None
    error: str | None = None


def queue_deliveries(
    connection: Connection, webhook: str, messages: Sequence[tuple[str, str]]
) -> Delivery:
    """Given pairs of a message's id and its payload. It returns the last."""
    last = connection.scalar(select(func.max(deliveries.c.n)).filter_by(webhook=webhook)) or 0
    new = [Delivery(webhook, n, *message) for n, message in enumerate(messages, last + 1)]
    connection.execute(insert(deliveries), [delivery._asdict() for delivery in new])
    old = delete(deliveries).filter_by(webhook=webhook, due=None)
    connection.execute(old.where(deliveries.c.n <= new[-1].n - KEPT_DELIVERIES))
    tasks.schedule(connection, DELIVER, webhook)
    return new[-1]


def find_delivery(connection: Connection, webhook: str, n: int) -> Delivery | None:
    row = connection.execute(select(deliveries).filter_by(webhook=webhook, n=n)).one_or_none()
    return None if row is None else Delivery._make(row)


def next_delivery(connection: Connection, webhook: str) -> Delivery | None:
    query = select(deliveries).filter_by(webhook=webhook).where(deliveries.c.due.is_not(None))
    row = connection.execute(
        query.order_by(deliveries.c.due, deliveries.c.n).limit(1)
    ).one_or_none()
    return None if row is None else Delivery._make(row)


def list_deliveries(
    connection: Connection, webhook: str, before: int, limit: int
) -> list[Delivery]:
    """Newest first."""
    query = select(deliveries).filter_by(webhook=webhook).where(deliveries.c.n < before)
    rows = connection.execute(query.order_by(deliveries.c.n.desc()).limit(limit))
    return [Delivery._make(row) for row in rows.all()]


def later_payloads(connection: Connection, delivery: Delivery, containing: str) -> list[str]:
    """Those of the webhook's later deliveries that have this text, in any letter case."""
    query = select(deliveries.c.payload).filter_by(webhook=delivery.webhook)
    has_text = deliveries.c.payload.icontains(containing, autoescape=True)
    return list(connection.scalars(query.where(deliveries.c.n > delivery.n, has_text)))


def change_delivery(connection: Connection, delivery: Delivery, **values: Any) -> None:
    """The message's id keeps a late result off a webhook that was made anew under the same name."""
    own = {name: getattr(delivery, name) for name in ("webhook", "n", "message_id")}
    connection.execute(update(deliveries).filter_by(**own).values(**values))


def fail_pending(connection: Connection, webhook: str, error: str) -> None:
    pending = update(deliveries).filter_by(webhook=webhook, status="pending")
    connection.execute(pending.values(status="failed", due=None, error=error))


def new_message_id() -> str:
    return f"msg_{secrets.token_hex(16)}"
