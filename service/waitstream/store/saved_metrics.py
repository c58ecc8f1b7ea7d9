"""Saved metrics, each as its author wrote it."""

from typing import NamedTuple

from sqlalchemy import Connection, delete, select, update
from sqlalchemy.dialects import postgresql, sqlite

from waitstream.store.tables import saved_metrics


class StoredMetric(NamedTuple):
    """A saved metric, with its definition as JSON text."""

    name: str
    definition: str
    updated_at: str


def find(connection: Connection, name: str) -> StoredMetric | None:
    row = connection.execute(select(saved_metrics).filter_by(name=name)).first()
    return None if row is None else StoredMetric._make(row)


def page(connection: Connection, after: str, limit: int) -> list[StoredMetric]:
    query = select(saved_metrics).where(saved_metrics.c.name > after).order_by("name").limit(limit)
    return [StoredMetric._make(row) for row in connection.execute(query).all()]


def put(connection: Connection, metric: StoredMetric) -> bool:
    """Whether it is new. The same definition again changes nothing."""
    dialect = sqlite if connection.dialect.name == "sqlite" else postgresql
    adding = dialect.insert(saved_metrics).values(metric._asdict()).on_conflict_do_nothing()
    if connection.execute(adding.returning(saved_metrics.c.name)).first():
        return True
    changing = update(saved_metrics).filter_by(name=metric.name).values(metric._asdict())
    connection.execute(changing.where(saved_metrics.c.definition != metric.definition))
    return False


def remove(connection: Connection, name: str) -> bool:
    return bool(connection.execute(delete(saved_metrics).filter_by(name=name)).rowcount)
