"""Raw reads for `verify` and backups, which must work on damaged data."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from sqlalchemy import Connection, Table, inspect, select, text

from waitstream.store import analyses, tables, tasks
from waitstream.store.database import Database
from waitstream.store.schema import VERSION_TABLE, migrations_folder

_ROWS_PER_FETCH = 200


def stored_revision(database: Database) -> str | None:
    """The database's schema, or None if waitstream has never used it."""
    if database.is_sqlite and "uri" not in database.url.query:
        file = Path(str(database.url.database))
        if not file.exists():  # Connecting would create it.
            return None
    with database.read() as connection:
        if not inspect(connection).has_table(VERSION_TABLE):
            return None
        return str(connection.scalar(text(f"SELECT version_num FROM {VERSION_TABLE}")))


def newest_revision() -> str:
    scripts = migrations_folder().glob("versions/[0-9]*.py")
    return max(script.name.partition("_")[0] for script in scripts)


def packed_rows(
    connection: Connection, table: Table, key: int, span: range | None = None
) -> Iterator[Any]:
    """An analysis's pairs of position and packed bytes, in order."""
    position = table.primary_key.columns[1]
    query = select(position, table.c.packed).where(table.c.subject == key).order_by(position)
    if span is not None:
        query = query.where(position.between(span.start, span.stop - 1))
    with connection.execute(query.execution_options(yield_per=_ROWS_PER_FETCH)) as found:
        yield from found


def snapshot(connection: Connection, key: int) -> str | None:
    query = select(tables.snapshots.c.state).where(tables.snapshots.c.subject == key)
    return connection.execute(query).scalar_one_or_none()


def orphans(connection: Connection) -> list[int]:
    """Keys that have observations but no analysis, and were not deleted."""
    known = set(connection.scalars(select(tables.analyses.c.key)))
    known.update(map(int, tasks.keys_of(connection, analyses.PURGE)))
    owner = tables.chunks.c.subject
    return sorted(set(connection.scalars(select(owner).distinct())) - known)
