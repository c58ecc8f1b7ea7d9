"""SQLite, set up so that a commit survives power loss and writers take turns."""

import os
import sqlite3
import stat
import threading
import time
from contextlib import suppress
from pathlib import Path

from sqlalchemy import URL, Connection, Engine, create_engine, event, exc
from sqlalchemy.pool import ConnectionPoolEntry

from waitstream.store.errors import UnusableDatabase

OLDEST_VERSION = (3, 35, 0)
"""The first with RETURNING and DROP COLUMN."""
LOG_BYTES = 32 << 20
"""A write-ahead log that has grown past this is copied into the database, and starts again."""
REWRITTEN_BYTES = 64 << 20
"""After an erasure, a file up to this size is written anew, which takes under a second."""

_WRITER_CACHE_KIB = 32 << 10
_PRAGMAS = (
    "synchronous = FULL",
    "fullfsync = ON",  # On macOS a plain fsync stops at the drive's cache.
    "wal_autocheckpoint = 0",  # See `checkpoint_if_due`.
    "secure_delete = ON",  # What is deleted is overwritten, which an erasure relies on.
)
_creating = threading.Lock()


def open_engine(url: URL, timeout: float, *, writes: bool) -> Engine:
    if sqlite3.sqlite_version_info < OLDEST_VERSION:
        raise UnusableDatabase(
            f"This Python has SQLite {'.'.join(map(str, sqlite3.sqlite_version_info))}, and "
            f"waitstream needs {OLDEST_VERSION[0]}.{OLDEST_VERSION[1]} or later. Use a Python with "
            "a newer one, or a PostgreSQL database."
        )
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

    if "uri" not in url.query:
        event.listen(engine, "do_connect", lambda *_: _create_privately(str(url.database)))

    @event.listens_for(engine, "connect")
    def prepare(connection: sqlite3.Connection, record: ConnectionPoolEntry) -> None:
        _use_write_ahead_log(connection, timeout)
        for pragma in (*_PRAGMAS, f"journal_size_limit = {LOG_BYTES}"):
            connection.execute(f"PRAGMA {pragma}")
        if writes:  # So that a batch's pages are written once, at its commit.
            connection.execute(f"PRAGMA cache_size = -{_WRITER_CACHE_KIB}")
        [(file,)] = connection.execute(
            "SELECT CAST(file AS BLOB) FROM pragma_database_list WHERE name = 'main'"
        )
        _keep_private(os.fsdecode(file))
        record.info["log"] = os.fsdecode(file) + "-wal"
        record.info["begin"] = "BEGIN IMMEDIATE" if writes else "BEGIN"

    return engine


def _create_privately(file: str) -> None:
    """SQLite would let every user read it. Its other two files copy this one's mode."""
    # Closing a file drops all of a process's locks on it, so no thread may connect meanwhile.
    with _creating, suppress(OSError):
        os.close(os.open(file, os.O_CREAT | os.O_EXCL, 0o600))


def _keep_private(file: str) -> None:
    """A mode that admits only a group was chosen by somebody, so it stays."""
    for path in (file, f"{file}-wal", f"{file}-shm"):
        with suppress(OSError):
            if os.stat(path).st_mode & stat.S_IRWXO:
                os.chmod(path, 0o600)


def checkpoint_if_due(writer: Connection, readers: Engine) -> None:
    """After a commit, copy a long log into the database while holding the write lock.

    SQLite's own checkpoints run without that lock. Before 3.51.3, one that races with another
    process's write can lose committed pages: the "WAL-reset bug".
    """
    # The commit stands whatever happens here, and the next one will try again.
    with suppress(OSError, exc.SQLAlchemyError):
        if os.stat(writer.info["log"]).st_size > LOG_BYTES:
            with readers.connect() as other:
                writer.exec_driver_sql("BEGIN IMMEDIATE")
                other.exec_driver_sql("PRAGMA wal_checkpoint(PASSIVE)").all()
            writer.commit()


def scrub(writer: Connection, timeout: float) -> bool:
    """Empty the write-ahead log, without holding up other writes for long."""
    pages, page_bytes = (
        writer.exec_driver_sql(f"PRAGMA {name}").scalar_one()
        for name in ("page_count", "page_size")
    )
    if pages * page_bytes <= REWRITTEN_BYTES:
        # `secure_delete` misses the stale copies that moving a row within its table can leave.
        writer.exec_driver_sql("VACUUM")
    writer.exec_driver_sql("PRAGMA busy_timeout = 200")
    try:
        return not writer.exec_driver_sql("PRAGMA wal_checkpoint(TRUNCATE)").scalar()
    finally:
        writer.exec_driver_sql(f"PRAGMA busy_timeout = {round(timeout * 1000)}")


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
