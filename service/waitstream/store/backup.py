"""Backups. One is an SQLite database itself, whichever kind it was taken from."""

import os
import sqlite3
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory

from sqlalchemy import URL, MetaData, insert, inspect, select

from waitstream.store.database import Database
from waitstream.store.errors import UnusableDatabase
from waitstream.store.schema import VERSION_TABLE, migrate, stored_revision

_LARGE_ROWS_AT_ONCE, _SMALL_ROWS_AT_ONCE = 100, 10_000


def back_up(database: Database, file: Path) -> None:
    """Write one moment of the database, which may be in use. The file appears only when whole."""
    if file.exists():
        raise UnusableDatabase(f"{file} exists already. Name a new file.")
    try:
        with TemporaryDirectory(prefix=".waitstream-backup-", dir=file.parent) as folder:
            draft = Path(folder, "backup.db")
            draft.touch(0o600)
            with closing(_database_in(draft)) as copy:
                _copy(database, copy)
            with closing(sqlite3.connect(draft)) as connection:
                # Without a write-ahead log it is one file, and opens on read-only storage.
                connection.execute("PRAGMA journal_mode = DELETE")
            os.replace(draft, file)
    except OSError as error:
        raise UnusableDatabase(f"Cannot write {file} ({error.strerror}).") from None


def restore(file: Path, database: Database) -> None:
    """Fill an empty database from a backup, all or nothing. The backup is left as it is."""
    with TemporaryDirectory(prefix="waitstream-restore-") as folder:
        # A backup of an earlier release needs migrating, so work on a copy.
        draft = Path(folder, "backup.db")
        try:
            with (
                closing(sqlite3.connect(f"{file.resolve().as_uri()}?mode=ro", uri=True)) as source,
                closing(sqlite3.connect(draft)) as target,
            ):
                source.backup(target)
        except sqlite3.Error as error:
            raise UnusableDatabase(f"Cannot read the backup {file} ({error}).") from None
        with closing(_database_in(draft)) as backup:
            if stored_revision(backup) is None:
                raise UnusableDatabase(f"{file} is not a file made by `waitstream backup`.")
            migrate(backup)
            _copy(backup, database)


def _database_in(file: Path) -> Database:
    return Database(URL.create("sqlite", database=str(file)))


def _copy(source: Database, target: Database) -> None:
    migrate(target)
    with source.read() as reader, target.write() as writer:
        # The SQLite side says which tables are ours: a server's database may hold others.
        names = inspect(writer if target.is_sqlite else reader).get_table_names()
        schema = MetaData()
        schema.reflect(writer, only=[name for name in names if name != VERSION_TABLE])
        ours = schema.sorted_tables
        for table in ours:
            if writer.execute(select(table).limit(1)).first():
                raise UnusableDatabase(
                    f"{target} is not empty (it has {table.name.replace('_', ' ')}), and nothing "
                    "changed. Restore into a new database, before a server starts on it."
                )
        for table in ours:
            size = _LARGE_ROWS_AT_ONCE if "packed" in table.columns else _SMALL_ROWS_AT_ONCE
            rows = reader.execute(select(table).execution_options(yield_per=size))
            for part in rows.mappings().partitions():
                writer.execute(insert(table), [dict(row) for row in part])
