"""PostgreSQL, set up so that a commit is durable and no wait is endless."""

import time
from collections.abc import Generator
from typing import Any

import psycopg
from sqlalchemy import URL, Engine, create_engine, event
from sqlalchemy.pool import ConnectionPoolEntry

from waitstream.store.errors import unusable_option

_CONNECT_SECONDS = 5
_GRACE_SECONDS = 2
"""Lets the server's own timeout, with its better message, come first."""


class _ImpatientConnection(psycopg.Connection[Any]):
    """Gives up on a server that holds the connection open but has stopped answering."""

    patience = float(_CONNECT_SECONDS)

    def wait(self, gen: Any, *args: Any, **kwargs: Any) -> Any:
        return super().wait(self._until_silent(gen), *args, **kwargs)

    def _until_silent(self, steps: Generator[Any, Any, Any]) -> Generator[Any, Any, Any]:
        heard_at = time.monotonic()
        try:
            wanted = next(steps)
            while True:
                ready = yield wanted
                if ready:
                    heard_at = time.monotonic()
                elif time.monotonic() - heard_at > self.patience:
                    self.close()
                    raise psycopg.OperationalError(f"no answer for {self.patience:g} seconds")
                wanted = steps.send(ready)
        except StopIteration as done:
            return done.value


def open_engine(url: URL, timeout: float, *, writes: bool) -> Engine:
    engine = create_engine(
        url.set(drivername="postgresql+psycopg"),
        isolation_level="READ COMMITTED" if writes else "REPEATABLE READ",
        pool_size=2 if writes else 4,
        max_overflow=8 if writes else 4,
        pool_timeout=timeout,
        pool_use_lifo=True,
        pool_pre_ping=True,
        hide_parameters=True,
    )

    @event.listens_for(engine, "do_connect")
    def connect(
        _: object, record: ConnectionPoolEntry, args: Any, options: dict[str, Any]
    ) -> _ImpatientConnection:
        options.setdefault("connect_timeout", _CONNECT_SECONDS)
        options.setdefault("application_name", "waitstream")
        options["client_encoding"] = "utf8"  # Or an SQL_ASCII database gives its text as bytes.
        try:
            connection = _ImpatientConnection.connect(*args, **options)
        except psycopg.ProgrammingError as error:
            raise unusable_option(error) from None
        connection.patience = timeout + _GRACE_SECONDS
        if _is_behind_pooler(connection):
            # Each transaction may get another session, which other clients share.
            connection.prepare_threshold = None
            record.info["begin"] = _settings(timeout, local=True)
        else:
            connection.execute(_settings(timeout, local=False).encode())
        connection.commit()
        return connection

    return engine


def _is_behind_pooler(connection: psycopg.Connection[Any]) -> bool:
    """A pooler such as PgBouncer greets its client with a process id of its own making."""
    return connection.execute("SELECT pg_backend_pid()").fetchone() != (
        connection.info.backend_pid,
    )


def _settings(timeout: float, *, local: bool) -> str:
    """The statement that makes our settings, for one transaction if `local`."""
    milliseconds = round(timeout * 1000)
    values = {
        "lock_timeout": f"'{milliseconds}'",
        # A replica that froze in a transaction must not hold its streams for ever.
        "idle_in_transaction_session_timeout": f"'{max(milliseconds, 300_000)}'",
        # A plan made while a table was tiny would go on scanning it as it grows.
        "enable_seqscan": "'off'",
        "jit": "'off'",
        "synchronous_commit": "replace(current_setting('synchronous_commit'), 'off', 'on')",
    }
    calls = (f"set_config('{name}', {value}, {local})" for name, value in values.items())
    return f"SELECT {', '.join(calls)}"


def is_outage(error: BaseException | None) -> bool:
    """Whether the fault is the database's condition, and not the statement's."""
    return isinstance(
        error,
        psycopg.OperationalError
        | psycopg.InterfaceError
        | psycopg.errors.ReadOnlySqlTransaction
        | psycopg.errors.IdleInTransactionSessionTimeout,
    )
