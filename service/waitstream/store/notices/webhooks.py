"""The row that each webhook has."""

from typing import Any, NamedTuple

from sqlalchemy import (
    Boolean,
    Column,
    Connection,
    Double,
    Table,
    Text,
    delete,
    insert,
    select,
    update,
)

from waitstream.store.tables import metadata

NAME = Text().with_variant(Text(collation="C"), "postgresql")

webhooks = Table(
    "webhooks",
    metadata,
    Column("name", NAME, primary_key=True),
    *(
        Column(name, Text, nullable=False)
        for name in ("url", "types", "format", "secret", "created_at")
    ),
    Column("disabled", Boolean, nullable=False),
    Column("paused_until", Double, nullable=False),
)


class Webhook(NamedTuple):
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
    remove(connection, webhook.name)
    connection.execute(insert(webhooks), webhook._asdict() | {"types": " ".join(webhook.types)})


def change(connection: Connection, name: str, **values: Any) -> None:
    connection.execute(update(webhooks).filter_by(name=name).values(**values))


def remove(connection: Connection, name: str) -> None:
    connection.execute(delete(webhooks).filter_by(name=name))
