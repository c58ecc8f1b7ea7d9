"""Many rows in one statement.

A statement a row costs a round trip on PostgreSQL, and on SQLite a wait for Python's lock. So
rows travel as one table-valued parameter: arrays for PostgreSQL, a VALUES list for SQLite.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import chain
from typing import Any

from sqlalchemy import Connection, Table

Row = tuple[Any, ...]
Statement = Callable[[Connection], None]
"""A change that is worked out already, and has only to be sent."""

_SQLITE_ROWS = 2_000
_POSTGRES_ROWS = 20_000
_POSTGRES_TYPES = {bool: "boolean", int: "bigint", float: "float8", bytes: "bytea", str: "text"}


def run(connection: Connection, statement: str, rows: Sequence[Row]) -> list[Any]:
    """Run SQL in which `{given}` is `rows`, as a table `given` of column1, column2 and so on."""
    if not rows:
        return []
    parts = _as_values(rows) if connection.dialect.name == "sqlite" else _as_arrays(rows)
    found: list[Any] = []
    for given, parameters in parts:
        result = connection.exec_driver_sql(statement.format(given=given), parameters)
        if result.returns_rows:
            found += result.fetchall()
    return found


def insert(connection: Connection, table: Table, rows: Sequence[Row]) -> None:
    """Insert rows that have a value for each column, in the table's order."""
    if rows:
        columns = ", ".join(table.columns.keys())
        verb = _or_rollback(connection, "INSERT")
        run(connection, f"{verb} INTO {table.name} ({columns}) SELECT * FROM {{given}}", rows)


def upsert(connection: Connection, table: Table, rows: Sequence[Row]) -> None:
    """As `insert`, but a row replaces any that has its primary key."""
    if rows:
        key = table.primary_key.columns.keys()
        others = [column.name for column in table.columns if not column.primary_key]
        statement = (
            f"{_or_rollback(connection, 'INSERT')} INTO {table.name} SELECT * FROM {{given}} "
            f"WHERE true ON CONFLICT ({', '.join(key)}) DO UPDATE SET "
        )
        run(connection, statement + ", ".join(f"{n} = excluded.{n}" for n in others), rows)


def update(connection: Connection, table: Table, rows: Sequence[Row], column: str) -> None:
    """Set one column, given pairs of a row's primary key and its new value."""
    [key] = table.primary_key.columns.keys()
    change = f"SET {column} = given.column2 FROM {{given}} WHERE {key} = given.column1"
    run(connection, f"{_or_rollback(connection, 'UPDATE')} {table.name} {change}", rows)


def find(
    connection: Connection, table: Table, keys: Sequence[Row], by: tuple[str, str]
) -> list[Any]:
    """The whole rows that a table has for `keys`, which are values of the unique pair `by`."""
    if not keys:
        return []
    match = f"{by[0]} = given.column1 AND {by[1]} = given.column2"
    # Both forms bind the planner to one look into the index for each key.
    if connection.dialect.name == "sqlite":
        source = f"CROSS JOIN {table.name} AS found ON {match}"
    else:
        source = f"CROSS JOIN LATERAL (SELECT * FROM {table.name} WHERE {match} LIMIT 1) AS found"
    columns = ", ".join(f"found.{column.name}" for column in table.columns)
    return run(connection, f"SELECT {columns} FROM {{given}} {source}", keys)


def _or_rollback(connection: Connection, verb: str) -> str:
    """A failure undoes the whole transaction, as it always does on PostgreSQL.

    To be able to undo one statement alone, SQLite would copy its pages to a temporary file.
    """
    return f"{verb} OR ROLLBACK" if connection.dialect.name == "sqlite" else verb


def _as_values(rows: Sequence[Row]) -> Iterator[tuple[str, Row]]:
    marks = f"({','.join('?' * len(rows[0]))})"
    for start in range(0, len(rows), _SQLITE_ROWS):
        part = rows[start : start + _SQLITE_ROWS]
        yield f"(VALUES {','.join([marks] * len(part))}) AS given", tuple(chain.from_iterable(part))


def _as_arrays(rows: Sequence[Row]) -> Iterator[tuple[str, Row]]:
    arrays = ", ".join(f"%b::{_POSTGRES_TYPES[type(value)]}[]" for value in rows[0])
    names = ", ".join(f"column{place + 1}" for place in range(len(rows[0])))
    for start in range(0, len(rows), _POSTGRES_ROWS):
        columns = zip(*rows[start : start + _POSTGRES_ROWS], strict=True)
        yield f"unnest({arrays}) AS given({names})", tuple(map(list, columns))
