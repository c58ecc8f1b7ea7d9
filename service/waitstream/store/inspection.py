"""Looking a database over."""

from sqlalchemy import inspect

from waitstream.store.database import Database
from waitstream.store.schema import VERSION_TABLE


def has_tables(database: Database) -> bool:
    with database.read() as connection:
        return inspect(connection).has_table(VERSION_TABLE)
