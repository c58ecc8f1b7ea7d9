"""A database and its transactions."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from sqlalchemy import URL, Connection, exc, make_url

from waitstream.store import sqlite
from waitstream.store.errors import CommitUnconfirmed, DatabaseUnavailable, UnusableDatabase

__all__ = ["Connection", "Database"]


class Database:
    """An SQLite file or a PostgreSQL database. Threads may share one; it connects when used.

    `timeout` bounds, in seconds, each wait for a lock, a connection or an answer. An outage of
    any kind is raised as `DatabaseUnavailable`, and the next transaction simply tries again.
    """

    def __init__(self, url: str | URL, timeout: float = 30.0) -> None:
        self.url = _parse_url(url)
        self.timeout = timeout
        self.is_sqlite = self.url.get_backend_name() == "sqlite"
        self._turn_to_write = threading.Lock()
        if self.is_sqlite:
            self.engine, self._is_outage = sqlite.open_engine(self.url, timeout), sqlite.is_outage
        else:
            from waitstream.store import postgres  # Its driver is slow to load.

            self.engine = postgres.open_engine(self.url, timeout)
            self._is_outage = postgres.is_outage

    def __str__(self) -> str:
        """The URL without any password."""
        return self.url.set(query={}).render_as_string(hide_password=True)

    @contextmanager
    def read(self) -> Iterator[Connection]:
        """A transaction whose queries all see the same moment."""
        with self._connect() as connection:
            connection.exec_driver_sql(
                "BEGIN"
                if self.is_sqlite
                else "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY"
            )
            yield connection
            connection.commit()  # A rollback would discard psycopg's prepared statements.

    @contextmanager
    def write(self) -> Iterator[Connection]:
        """A transaction that is durable once the block ends, and undone if the block raises.

        SQLite admits one at a time. On PostgreSQL, lock the rows that you read to change.
        """
        with self._turn(), self._connect() as connection:
            if self.is_sqlite:
                connection.exec_driver_sql("BEGIN IMMEDIATE")
            yield connection
            try:
                connection.commit()
            except exc.DBAPIError as error:
                if not self._is_outage(error.orig):
                    raise
                connection.invalidate()
                raise CommitUnconfirmed(
                    f"The database failed during the commit ({_reason(error)}), so the change "
                    "was stored either whole or not at all."
                ) from error

    def close(self) -> None:
        self.engine.dispose()

    @contextmanager
    def _turn(self) -> Iterator[None]:
        # SQLite's own waiting is a sleep and retry, which a busy writer would starve.
        if not self.is_sqlite:
            yield
            return
        if not self._turn_to_write.acquire(timeout=self.timeout):
            raise DatabaseUnavailable("The database is busy with other writes.")
        try:
            yield
        finally:
            self._turn_to_write.release()

    @contextmanager
    def _connect(self) -> Iterator[Connection]:
        try:
            with self.engine.connect() as connection:
                yield connection
        except exc.TimeoutError as error:
            raise DatabaseUnavailable("All connections to the database are in use.") from error
        except exc.DBAPIError as error:
            if error.connection_invalidated or self._is_outage(error.orig):
                raise DatabaseUnavailable(
                    f"The database is not available ({_reason(error)})."
                ) from error
            raise


def _reason(error: exc.DBAPIError) -> str:
    return str(error.orig).partition("\n")[0].rstrip(".")


def _parse_url(url: str | URL) -> URL:
    try:
        parsed = make_url(url)
    except (exc.ArgumentError, ValueError):
        parsed = None
    if parsed is None or parsed.get_backend_name() not in ("sqlite", "postgresql", "postgres"):
        raise UnusableDatabase(
            "The database must be a URL such as sqlite:///waitstream.db or "
            "postgresql://user:password@host/name."
        )
    return parsed
