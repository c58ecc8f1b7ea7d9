"""The names of the events and experiments that were seen, with what came under each."""

import orjson
from sqlalchemy import Connection, delete, select, tuple_

from waitstream.events.names import MOST_NAMES, NEVER, NameKind, Names, Seen
from waitstream.store import bulk
from waitstream.store.tables import event_names


def every(connection: Connection, kind: NameKind) -> dict[str, Seen]:
    rows = connection.execute(select(event_names).filter_by(kind=kind)).all()
    return {
        name: Seen(count, time, orjson.loads(details)) for _, name, count, time, details in rows
    }


def add(connection: Connection, added: Names) -> None:
    """Hold the log's lock."""
    found = bulk.find(connection, event_names, list(added), by=("kind", "name"))
    known = {(k, name): Seen(n, time, orjson.loads(details)) for k, name, n, time, details in found}
    totals = {name: known.get(name, NEVER).plus(seen) for name, seen in added.items()}
    rows = [
        (*name, *seen[:2], orjson.dumps(seen.details).decode()) for name, seen in totals.items()
    ]
    bulk.upsert(connection, event_names, rows)
    for kind in {kind for kind, _ in added.keys() - known.keys()}:
        rarest = (
            select(event_names.c.kind, event_names.c.name)
            .filter_by(kind=kind)
            .order_by(event_names.c["count"].desc(), event_names.c.last_time.desc())
            .offset(MOST_NAMES)
        )
        connection.execute(
            delete(event_names).where(tuple_(event_names.c.kind, event_names.c.name).in_(rarest))
        )


def subtract(connection: Connection, removed: Names) -> None:
    """Hold the log's lock. A name that has no events left is forgotten."""
    rows = []
    for kind, name, count, time, details in bulk.find(
        connection, event_names, list(removed), by=("kind", "name")
    ):
        gone = removed[kind, name]
        left = {key: n - gone.details.get(key, 0) for key, n in orjson.loads(details).items()}
        details = orjson.dumps({key: n for key, n in left.items() if n > 0}).decode()
        rows.append((kind, name, count - gone.times, time, details))
    bulk.upsert(connection, event_names, rows)
    connection.execute(delete(event_names).where(event_names.c["count"] <= 0))
