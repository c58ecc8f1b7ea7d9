"""Creating, finding, removing and purging the rows of streams and experiments."""

import secrets
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any, Literal, NamedTuple

from sqlalchemy import (
    ColumnElement,
    Connection,
    and_,
    delete,
    exists,
    func,
    insert,
    select,
    update,
)
from sqlalchemy.dialects import postgresql, sqlite

from waitstream.analysis.advice.rules import ACTIONS
from waitstream.store import bulk, tables, tasks
from waitstream.store.database import Database
from waitstream.store.tables import analyses

Kind = Literal["stream", "experiment", "revision"]
KINDS: tuple[Kind, ...] = ("stream", "experiment")
REVISION: Kind = "revision"
"""An experiment that is being scored again, which readers do not see."""

PURGE = "purge"
"""The kind of task that deletes a removed analysis's data. Its key is the analysis's."""

_PURGED_AT_ONCE = {tables.chunks: 20, tables.recent_ids: 10_000}
_PURGED_AT_ONCE_OTHERWISE = 1_000
_WITH_ACTIONS = analyses.join(tables.actions, tables.actions.c.subject == analyses.c.key)
_FED_BY_EVENTS = (
    select(analyses)
    .join(tables.event_experiments, tables.event_experiments.c.subject == analyses.c.key)
    .where(~analyses.c.closed)
)


class Analysis(NamedTuple):
    """A stored stream or experiment. `config` and `state` are JSON."""

    key: int
    kind: Kind
    name: str
    created_at: str
    closed: bool
    config: str
    state: str


class Labels(NamedTuple):
    """What a list finds an analysis by, beside its name."""

    words: str = ""
    owner: str | None = None
    tags: Sequence[str] = ()
    closed: bool | None = None


_ANY = Labels()


def new_key() -> int:
    return secrets.randbits(63)


def create(
    connection: Connection,
    kind: Kind,
    name: str,
    created_at: str,
    config: str,
    state: str,
    key: int | None = None,
) -> Analysis | None:
    """The new analysis, or None if the name is taken."""
    key = new_key() if key is None else key
    analysis = Analysis(key, kind, name, created_at, False, config, state)
    dialect: Any = sqlite if connection.dialect.name == "sqlite" else postgresql
    statement = dialect.insert(analyses).values(analysis._asdict()).on_conflict_do_nothing()
    return analysis if connection.scalars(statement.returning(analyses.c.key)).all() else None


def find(connection: Connection, kind: Kind, name: str) -> Analysis | None:
    return find_many(connection, [(kind, name)]).get((kind, name))


def find_many(
    connection: Connection, names: Collection[tuple[Kind, str]]
) -> dict[tuple[Kind, str], Analysis]:
    rows = bulk.find(connection, analyses, list(names), by=("kind", "name"))
    return {
        (kind, name): Analysis(key, kind, name, created_at, bool(closed), config, state)
        for key, kind, name, created_at, closed, config, state in rows
    }


def by_key(connection: Connection, key: int) -> Analysis:
    return Analysis._make(connection.execute(select(analyses).filter_by(key=key)).one())


def page(
    connection: Connection,
    kind: Kind,
    after: str = "",
    limit: int = 100,
    wanted: Labels = _ANY,
    actions: Collection[str] = (),
) -> list[Analysis]:
    """In order of name, those after `after`. Any `actions` keep only those that recommend one."""
    query = select(analyses).where(_matching(kind, wanted), analyses.c.name > after)
    if actions:
        own = select(tables.actions).where(tables.actions.c.subject == analyses.c.key)
        query = query.where(own.where(tables.actions.c.action.in_(actions)).exists())
    rows = connection.execute(query.order_by(analyses.c.name).limit(limit))
    return [Analysis._make(row) for row in rows.all()]


def pages(database: Database) -> Iterator[list[Analysis]]:
    """Every stream and experiment, with a short transaction for each page."""
    for kind in KINDS:
        after = ""
        while True:
            with database.read() as connection:
                found = page(connection, kind, after)
            if not found:
                break
            yield found
            after = found[-1].name


def count_actions(connection: Connection, kind: Kind, wanted: Labels = _ANY) -> dict[str, int]:
    """How many recommend each action, as a whole or for any arm."""
    query = select(tables.actions.c.action, func.count()).select_from(_WITH_ACTIONS)
    rows = connection.execute(query.where(_matching(kind, wanted)).group_by("action")).all()
    return dict.fromkeys(ACTIONS, 0) | {row[0]: row[1] for row in rows}


def set_actions(connection: Connection, actions: Mapping[int, Collection[str]]) -> None:
    """Replace the actions of the analyses that have these keys."""
    connection.execute(delete(tables.actions).where(tables.actions.c.subject.in_(actions)))
    rows = [(key, action) for key, own in actions.items() for action in own]
    bulk.insert(connection, tables.actions, rows)


def set_labels(connection: Connection, key: int, labels: Labels) -> None:
    words, owner = _folded(labels.words), _folded(labels.owner or "")
    bulk.upsert(connection, tables.labels, [(key, words, owner, "".join(map(_tag, labels.tags)))])


def _matching(kind: Kind, wanted: Labels) -> ColumnElement[bool]:
    """Those of a kind that have the owner, every tag, and each word in their name or labels."""
    labels, name = tables.labels.c, func.lower(analyses.c.name)

    def labelled(condition: ColumnElement[bool]) -> ColumnElement[bool]:
        return exists().where(labels.subject == analyses.c.key, condition)

    conditions: list[ColumnElement[bool]] = [
        name.contains(word, autoescape=True)
        | labelled(labels.words.contains(word, autoescape=True))
        for word in map(_folded, wanted.words.split())
    ]
    conditions += [labelled(labels.tags.contains(_tag(t), autoescape=True)) for t in wanted.tags]
    if wanted.owner is not None:
        conditions.append(labelled(labels.owner == _folded(wanted.owner)))
    if wanted.closed is not None:
        conditions.append(analyses.c.closed == wanted.closed)
    return and_(analyses.c.kind == kind, *conditions)


def _folded(text: str) -> str:
    """Without letter case, and as printable ASCII, which a database of any encoding takes."""
    return text.strip().casefold().encode("unicode_escape").decode()


def _tag(tag: str) -> str:
    return f"\n{_folded(tag)}\n"


def every(connection: Connection) -> list[Analysis]:
    return [Analysis._make(row) for row in connection.execute(select(analyses)).all()]


def feed_by_events(connection: Connection, key: int) -> None:
    connection.execute(insert(tables.event_experiments).values(subject=key))


def fed_by_events(connection: Connection) -> list[Analysis]:
    """The open experiments that take events."""
    return [Analysis._make(row) for row in connection.execute(_FED_BY_EVENTS).all()]


def lock(connection: Connection, key: int) -> bool:
    """Lock the analysis until the write transaction ends. False if it is gone."""
    return bool(
        connection.execute(select(analyses.c.key).filter_by(key=key).with_for_update()).all()
    )


def close(connection: Connection, kind: Kind, name: str) -> Analysis | None:
    statement = update(analyses).filter_by(kind=kind, name=name).values(closed=True)
    row = connection.execute(statement.returning(analyses)).one_or_none()
    return None if row is None else Analysis._make(row)


def remove(connection: Connection, kind: Kind, name: str) -> Analysis | None:
    """Delete the analysis's row and schedule the purge of its data. Returns it as it last was."""
    statement = delete(analyses).filter_by(kind=kind, name=name).returning(analyses)
    row = connection.execute(statement).one_or_none()
    if row is None:
        return None
    tasks.schedule(connection, PURGE, str(row.key))
    return Analysis._make(row)


def supersede(connection: Connection, revised: Analysis) -> None:
    """Remove the analysis of this kind and name, and put the one with this key in its place."""
    remove(connection, revised.kind, revised.name)
    own = update(analyses).filter_by(key=revised.key)
    connection.execute(own.values(kind=revised.kind, state=revised.state))


def purge_some(connection: Connection, key: int) -> bool:
    """Delete a bounded part of a removed analysis's data. True once none is left."""
    for table in tables.PER_ANALYSIS:
        position = table.primary_key.columns.values()[-1]
        step = _PURGED_AT_ONCE.get(table, _PURGED_AT_ONCE_OTHERWISE)
        own = table.c.subject == key
        stop = connection.scalar(
            select(position).where(own).order_by(position).offset(step).limit(1)
        )
        if stop is not None:
            connection.execute(delete(table).where(own, position < stop))
            return False
        connection.execute(delete(table).where(own))
    return True
