"""The list of experiments that events feed."""

from sqlalchemy import Connection, insert, select

from waitstream.store.analyses import Analysis
from waitstream.store.events.tables import experiments
from waitstream.store.tables import analyses

_OPEN = (
    select(analyses)
    .join(experiments, experiments.c.subject == analyses.c.key)
    .where(~analyses.c.closed)
)


def add(connection: Connection, key: int) -> None:
    connection.execute(insert(experiments).values(subject=key))


def every(connection: Connection) -> list[Analysis]:
    """Those that are open."""
    return [Analysis._make(row) for row in connection.execute(_OPEN).all()]
