"""The names of the events and experiments that were seen, with what came under each."""

import orjson
from sqlalchemy import Connection, delete, select, tuple_

from waitstream.events.names import MOST_NAMES, NEVER, NameKind, Names, Seen
from waitstream.store import bulk
from waitstream.store.events.tables import names


def every(connection: Connection, kind: NameKind) -> dict[str, Seen]:
    rows = connection.execute(select(names).filter_by(kind=kind)).all()
    return {
        name: Seen(count, time, orjson.loads(details)) for _, name, count, time, details in rows
    }


def add(connection: Connection, added: Names) -> None:
    """Hold the log's lock."""
    found = bulk.find(connection, names, list(added), by=("kind", "name"))
    known = {(k, name): Seen(n, time, orjson.loads(details)) for k, name, n, time, details in found}
    totals = {name: known.get(name, NEVER).plus(seen) for name, seen in added.items()}
    rows = [
        (*name, *seen[:2], orjson.dumps(seen.details).decode()) for name, seen in totals.items()
    ]
    bulk.upsert(connection, names, rows)
    for kind in {kind for kind, _ in added.keys() - known.keys()}:
        rarest = (
            select(names.c.kind, names.c.name)
            .filter_by(kind=kind)
            .order_by(names.c["count"].desc(), names.c.last_time.desc())
            .offset(MOST_NAMES)
        )
        connection.execute(delete(names).where(tuple_(names.c.kind, names.c.name).in_(rarest)))
