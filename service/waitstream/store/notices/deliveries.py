"""Each message to each webhook, and how its attempts went."""

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

from sqlalchemy import (
    BigInteger,
    Column,
    Connection,
    Double,
    Index,
    Integer,
    Table,
    Text,
    delete,
    func,
    insert,
    select,
    update,
)

from waitstream.store import tasks
from waitstream.store.notices import DELIVER
from waitstream.store.notices.webhooks import NAME
from waitstream.store.tables import metadata

KEPT = 1000
"""A finished delivery is kept until its webhook has had this many more."""

Status = Literal["pending", "delivered", "failed"]

deliveries = Table(
    "deliveries",
    metadata,
    Column("webhook", NAME, primary_key=True),
    Column("n", BigInteger, primary_key=True),
    *(Column(name, Text, nullable=False) for name in ("message_id", "payload", "status")),
    Column("attempts", Integer, nullable=False),
    Column("due", Double),
    Column("last_attempt_at", Text),
    Column("response_status", Integer),
    Column("error", Text),
    Index("deliveries_by_due", "webhook", "due", "n"),
)


class Delivery(NamedTuple):
    webhook: str
    n: int
    message_id: str
    payload: str
    status: Status = "pending"
    attempts: int = 0
    due: float | None = 0.0
    """The Unix time of its next attempt, while it is pending."""
    last_attempt_at: str | None = None
    response_status: int | None = None
    error: str | None = None


def queue(connection: Connection, webhook: str, messages: Sequence[tuple[str, str]]) -> Delivery:
    """Given pairs of a message's id and its payload. It returns the last."""
    last = connection.scalar(select(func.max(deliveries.c.n)).filter_by(webhook=webhook)) or 0
    new = [Delivery(webhook, n, *message) for n, message in enumerate(messages, last + 1)]
    connection.execute(insert(deliveries), [delivery._asdict() for delivery in new])
    old = delete(deliveries).filter_by(webhook=webhook, due=None)
    connection.execute(old.where(deliveries.c.n <= new[-1].n - KEPT))
    tasks.schedule(connection, DELIVER, webhook)
    return new[-1]


def find(connection: Connection, webhook: str, n: int) -> Delivery | None:
    row = connection.execute(select(deliveries).filter_by(webhook=webhook, n=n)).one_or_none()
    return None if row is None else Delivery._make(row)


def next_due(connection: Connection, webhook: str) -> Delivery | None:
    query = select(deliveries).filter_by(webhook=webhook).where(deliveries.c.due.is_not(None))
    row = connection.execute(
        query.order_by(deliveries.c.due, deliveries.c.n).limit(1)
    ).one_or_none()
    return None if row is None else Delivery._make(row)


def page(connection: Connection, webhook: str, before: int, limit: int) -> list[Delivery]:
    """Newest first."""
    query = select(deliveries).filter_by(webhook=webhook).where(deliveries.c.n < before)
    rows = connection.execute(query.order_by(deliveries.c.n.desc()).limit(limit))
    return [Delivery._make(row) for row in rows.all()]


def change(connection: Connection, delivery: Delivery, **values: Any) -> None:
    """The message's id keeps a late result off a webhook that was made anew under the same name."""
    own = {name: getattr(delivery, name) for name in ("webhook", "n", "message_id")}
    connection.execute(update(deliveries).filter_by(**own).values(**values))


def fail_pending(connection: Connection, webhook: str, error: str) -> None:
    pending = update(deliveries).filter_by(webhook=webhook, status="pending")
    connection.execute(pending.values(status="failed", due=None, error=error))


def remove_all(connection: Connection, webhook: str) -> None:
    connection.execute(delete(deliveries).filter_by(webhook=webhook))
    tasks.cancel(connection, DELIVER, webhook)
