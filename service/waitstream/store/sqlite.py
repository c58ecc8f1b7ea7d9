"""SQLite, set up so that a commit survives power loss and writers take turns."""

import sqlite3
import time
from pathlib import Path

from sqlalchemy import URL, Engine, create_engine, event

from waitstream.store.errors import UnusableDatabase

_PRAGMAS = (
    "synchronous = FULL",
    "fullfsync = ON",  # On macOS a plain fsync stops at the drive's cache.
)
_WRITER_PRAGMAS = (
    *_PRAGMAS,
    # A batch of ids touches pages all over their index. Copy those back once for several batches.
    "wal_autocheckpoint = 16000",
    "journal_size_limit = 134217728",
)


def open_engine(url: URL, timeout: float, *, writes: bool) -> Engine:
    if url.host or url.username or url.port:
        raise UnusableDatabase(
            "An SQLite URL has three slashes before its path, as in sqlite:///waitstream.db or "
            "sqlite:////var/lib/waitstream.db."
        )
    if url.database in (None, "", ":memory:") or url.query.get("mode") == "memory":
        raise UnusableDatabase(
            "An SQLite database in memory would lose its data. Name a file, as in "
            "sqlite:///waitstream.db."
        )
    folder = Path(str(url.database)).parent
    if "uri" not in url.query and not folder.is_dir():
        raise UnusableDatabase(f"The database's folder {folder} does not exist. Create it first.")
    engine = create_engine(
        url.set(drivername="sqlite"),
        # The driver's own transactions begin too late to protect a read; we begin them ourselves.
        connect_args={"timeout": timeout, "isolation_level": None, "check_same_thread": False},
        # Writers queue for the one connection: SQLite's own sleep and retry would starve some.
        pool_size=1 if writes else 8,
        max_overflow=0 if writes else 24,
        pool_timeout=timeout,
        pool_use_lifo=True,
        hide_parameters=True,
    )

    @event.listens_for(engine, "connect")
    def prepare(connection: sqlite3.Connection, _: object) -> None:
        _use_write_ahead_log(connection, timeout)
        for pragma in _WRITER_PRAGMAS if writes else _PRAGMAS:
            connection.execute(f"PRAGMA {pragma}")

    return engine


def _use_write_ahead_log(connection: sqlite3.Connection, timeout: float) -> None:
    # When processes open a new file at once, this fails without waiting out the busy timeout.
    deadline = time.monotonic() + timeout
    while True:
        try:
            connection.execute("PRAGMA journal_mode = WAL")
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode & 0xFF != sqlite3.SQLITE_BUSY or time.monotonic() > deadline:
                raise
            time.sleep(0.02)
        else:
            return


def is_outage(error: BaseException | None) -> bool:
    """Whether the fault is the database's condition, and not the statement's."""
    return getattr(error, "sqlite_errorcode", 0) & 0xFF in (
        sqlite3.SQLITE_BUSY,
        sqlite3.SQLITE_LOCKED,
        sqlite3.SQLITE_NOMEM,
        sqlite3.SQLITE_READONLY,
        sqlite3.SQLITE_IOERR,
        sqlite3.SQLITE_CORRUPT,
        sqlite3.SQLITE_FULL,
        sqlite3.SQLITE_CANTOPEN,
        sqlite3.SQLITE_PROTOCOL,
        sqlite3.SQLITE_NOTADB,
    )
