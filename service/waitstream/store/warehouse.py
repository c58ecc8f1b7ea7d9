"""Reading the result of a user's query, from any database that SQLAlchemy has a driver for."""

from collections.abc import Generator
from pathlib import Path
from typing import Any

from sqlalchemy import URL, NullPool, create_engine, exc, make_url

from waitstream.errors import InvalidInput
from waitstream.store.errors import reason_in
from waitstream.store.urls import parse_url, shown_url

_ROWS_AT_ONCE = 50_000


def query_columns(url: str, query: str) -> Generator[tuple[list[str], list[list[Any]]]]:
    """Runs of the result as its columns' names and cells, the first of which has no rows.

    The query goes to the database as it is written, and nothing is committed.
    """
    source = _source(url)
    try:
        engine = create_engine(source, poolclass=NullPool)
    except (exc.NoSuchModuleError, ImportError) as error:
        raise InvalidInput(
            f"There is no driver for {source.drivername} ({reason_in(error)}). Install its "
            "SQLAlchemy driver beside waitstream."
        ) from None
    except (exc.ArgumentError, ValueError, TypeError) as error:
        raise InvalidInput(f"The source's URL cannot be used: {reason_in(error)}.") from None
    try:
        with engine.connect() as connection:
            connection.execution_options(stream_results=True, no_parameters=True)
            result = connection.exec_driver_sql(query)
            if not result.returns_rows:
                raise InvalidInput("The query returns no table. Give a SELECT.")
            names = list(result.keys())
            yield names, [[] for _ in names]
            for rows in result.partitions(_ROWS_AT_ONCE):
                yield names, [list(column) for column in zip(*rows, strict=True)]
    except exc.SQLAlchemyError as error:
        reason = reason_in(getattr(error, "orig", error))
        raise InvalidInput(f"The query failed on {shown_url(source)}: {reason}.") from None


def _source(url: str) -> URL:
    if url.startswith(("postgres://", "postgresql://")):
        return parse_url(url).set(drivername="postgresql+psycopg")
    try:
        source = make_url(url)
    except (exc.ArgumentError, ValueError):
        raise InvalidInput(
            "The source must be a SQLAlchemy URL, such as postgresql://user:password@host/name."
        ) from None
    if "@" in (source.host or ""):  # The rest of the password would be shown as the host.
        raise InvalidInput("In the source's URL, write an @ in the password as %40.")
    path = source.database or ":memory:"
    is_file = source.get_backend_name() == "sqlite" and not path.startswith((":memory:", "file:"))
    if is_file and not Path(path).is_file():  # SQLite would create it.
        raise InvalidInput(f"There is no database at {shown_url(source)}.")
    return source
