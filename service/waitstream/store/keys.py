"""API keys, of which only digests are stored. A revoked key keeps its row."""

from typing import NamedTuple

from sqlalchemy import Connection, delete, insert, select, update

from waitstream.store.tables import api_keys

_EVERY_KEY = select(api_keys).order_by(api_keys.c.created_at, api_keys.c.id)


class Key(NamedTuple):
    """A stored API key."""

    id: str
    digest: bytes
    name: str
    scope: str
    created_at: str
    revoked_at: str | None = None


def every(connection: Connection) -> list[Key]:
    return [Key._make(row) for row in connection.execute(_EVERY_KEY).all()]


def add(connection: Connection, key: Key) -> None:
    connection.execute(insert(api_keys).values(key._asdict()))


def add_if_first(connection: Connection, key: Key) -> bool:
    """Of any number of processes that try at once on an empty table, one succeeds."""
    if connection.dialect.name != "sqlite":
        connection.exec_driver_sql("LOCK TABLE api_keys IN SHARE ROW EXCLUSIVE MODE")
    if every(connection):
        return False
    add(connection, key)
    return True


def revoke(connection: Connection, id: str, now: str) -> None:
    connection.execute(update(api_keys).filter_by(id=id, revoked_at=None).values(revoked_at=now))


def clear(connection: Connection) -> None:
    connection.execute(delete(api_keys))
