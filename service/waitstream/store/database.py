"""A database and its transactions."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

from sqlalchemy import URL, Connection, Engine, exc

from waitstream.store import sqlite
from waitstream.store.answers import AnswerPacker
from waitstream.store.errors import (
    CommitUnconfirmed,
    DatabaseUnavailable,
    reason_in,
    unusable_option,
)
from waitstream.store.ids import IdIndex
from waitstream.store.urls import parse_url, shown_url

__all__ = ["Connection", "Database"]


class Database:
    """An SQLite file or a PostgreSQL database. Threads may share one; it connects when used.

    `timeout` bounds, in seconds, each wait for a lock, a connection or an answer. An outage of
    any kind is raised as `DatabaseUnavailable`, and the next transaction simply tries again.
    """

    def __init__(
        self, url: str | URL, timeout: float = 30.0, id_cache_bytes: int = 128 << 20
    ) -> None:
        self.url = parse_url(url)
        self.timeout = timeout
        self.ids = IdIndex(id_cache_bytes)
        self.answers = AnswerPacker()
        self.is_sqlite = self.url.get_backend_name() == "sqlite"
        if self.is_sqlite:
            open_engine, self._is_outage = sqlite.open_engine, sqlite.is_outage
        else:
            from waitstream.store import postgres  # Its driver is slow to load.

            open_engine, self._is_outage = postgres.open_engine, postgres.is_outage
        try:
            # Apart, so that slow readers cannot keep the writer waiting for a connection.
            self._readers = open_engine(self.url, timeout, writes=False)
            self._writers = open_engine(self.url, timeout, writes=True)
        except (exc.ArgumentError, ValueError, TypeError) as error:
            raise unusable_option(error) from None

    def __str__(self) -> str:
        """The URL without any password."""
        return shown_url(self.url)

    @contextmanager
    def read(self) -> Iterator[Connection]:
        """A transaction whose queries all see the same moment."""
        with self._connect(self._readers) as connection:
            _begin(connection)
            yield connection
            connection.commit()  # A rollback would discard psycopg's prepared statements.

    @contextmanager
    def write(self) -> Iterator[Connection]:
        """A transaction that is durable once the block ends, and undone if the block raises.

        SQLite admits one at a time. On PostgreSQL, lock the rows that you read to change.
        """
        with self._connect(self._writers) as connection:
            _begin(connection)
            yield connection
            try:
                connection.commit()
            except exc.DBAPIError as error:
                connection.invalidate()
                raise CommitUnconfirmed(
                    f"The database failed during the commit ({reason_in(error.orig)}), so the "
                    "change was stored either whole or not at all."
                ) from error
            if self.is_sqlite:
                sqlite.checkpoint_if_due(connection, self._readers)

    def let_others_write(self, seconds_held: float) -> None:
        """Pause between the transactions of a long job, since SQLite's one lock is not fair."""
        if self.is_sqlite:
            time.sleep(seconds_held)

    def scrub(self) -> bool:
        """On SQLite, leave no deleted data in the files. False if a reader is in the way."""
        if not self.is_sqlite:
            return True
        with self._connect(self._writers) as connection:
            return sqlite.scrub(connection, self.timeout)

    def close(self) -> None:
        self._readers.dispose()
        self._writers.dispose()

    @contextmanager
    def _connect(self, engine: Engine) -> Iterator[Connection]:
        try:
            with engine.connect() as connection:
                yield connection
        except exc.TimeoutError as error:
            raise DatabaseUnavailable("The database is busy with other requests.") from error
        except exc.DBAPIError as error:
            if error.connection_invalidated or self._is_outage(error.orig):
                raise DatabaseUnavailable(
                    f"The database is not available ({reason_in(error.orig)})."
                ) from error
            raise


def _begin(connection: Connection) -> None:
    """SQLite's transactions need a first statement, and so do those behind a pooler."""
    if statement := connection.info.get("begin"):
        connection.exec_driver_sql(statement)
