"""Creating, listing, closing and deleting streams and experiments."""

import json
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, TypedDict

import orjson

from waitstream.analysis.engines.deadlines import FixedDeadline
from waitstream.analysis.state import State
from waitstream.errors import InvalidConfig
from waitstream.server import clock
from waitstream.server.analyses import record
from waitstream.server.analyses.states import (
    REFRESH,
    check_id,
    config_text,
    describe,
    engine_for,
    first_state,
    not_found,
    parse_config,
    start_feeding,
)
from waitstream.server.analyses.timeline import final_time, timeline_of, with_edit, with_timeline
from waitstream.server.errors import Closed, Conflict
from waitstream.server.metrics.definitions import Definitions, uses_saved, with_saved
from waitstream.server.notices import stalls
from waitstream.server.notices.announcing import AnnouncedWork, actions_of
from waitstream.server.tasks import TaskRun, TaskRunner
from waitstream.store import analyses
from waitstream.store.analyses import Analysis, Kind, Labels
from waitstream.store.database import Connection, Database
from waitstream.store.events.head import UPKEEP, lock_head
from waitstream.store.unit_of_work import LockedAnalysis

READVISE = "readvise"


def require(connection: Connection, kind: Kind, name: str) -> Analysis:
    check_id(name)
    analysis = analyses.find(connection, kind, name)
    if analysis is None:
        raise not_found(kind, name)
    return analysis


class Listing(TypedDict):
    """States in order of id, the cursor of the next page, and the actions of all pages."""

    items: list[dict[str, Any]]
    next: str | None
    counts: dict[str, int]


class Catalog:
    """The streams and experiments. Its methods block, so call them off the event loop."""

    def __init__(
        self,
        database: Database,
        runner: TaskRunner,
        stalled_after: str,
        vet: Callable[[str, str], None] = lambda name, config: None,
    ) -> None:
        """`vet` takes the name and configuration of an experiment on events, and may refuse it."""
        self._vet = vet
        self._database, self._runner, self._stalled_after = database, runner, stalled_after
        runner.register(analyses.PURGE, partial(purge, database))
        runner.register(READVISE, partial(readvise, database))

    def create(self, kind: Kind, name: str, config: Any) -> tuple[dict[str, Any], bool]:
        """The state, and whether the analysis is new. `config` is as the user wrote it."""
        check_id(name)
        description, config = record.split_description(config)
        copies: Definitions = {}
        if kind == "experiment" and uses_saved(config):
            with self._database.read() as connection:
                if earlier := analyses.find(connection, kind, name):
                    copies = timeline_of(orjson.loads(earlier.state)).get("saved_metrics", {})
                config, copies = with_saved(connection, config, copies)
        wanted = parse_config(kind, config)
        stored = config_text(wanted)
        state = record.with_description(first_state(kind, name, stored), description)
        if copies:
            state = with_timeline(state, saved_metrics=copies)
        while True:
            with self._database.read() as connection:
                existing = analyses.find(connection, kind, name)
            if existing is not None:
                break
            if "events" in state:
                self._vet(name, stored)
            with self._database.write() as connection:
                if "events" in state:  # Events that it needs must not be dropped meanwhile.
                    lock_head(connection)
                created = self.insert(connection, kind, name, stored, state)
            if created is not None:
                self._runner.wake(UPKEEP)
                self._runner.wake(REFRESH)
                return describe(created), True
        current = parse_config(kind, json.loads(existing.config))
        first = timeline_of(orjson.loads(existing.state))["first_config"]
        if not any(_asks_for(kind, config, each) for each in (existing.config, first) if each):
            places = _differences(current.model_dump(mode="json"), json.loads(stored))
            remedy = (
                "To edit it, use PATCH."
                if "events" in state
                else "A configuration cannot change, since tuning after a look would void the "
                "guarantee: use a new id."
            )
            raise Conflict(
                f"The {kind} '{name}' exists with another configuration (it differs in "
                f"{', '.join(places) or 'the order of its parts'}). {remedy}"
            )
        return describe(existing), False

    def insert(
        self,
        connection: Connection,
        kind: Kind,
        name: str,
        config: str,
        state: State,
        key: int | None = None,
    ) -> Analysis | None:
        """Add an analysis at its first state, in your transaction. None if the name is taken."""
        start = orjson.dumps(state).decode()
        created = analyses.create(connection, kind, name, clock.now(), config, start, key)
        if created is not None:
            self._enlist(connection, created.key, state)
        return created

    def _enlist(self, connection: Connection, key: int, state: State) -> None:
        """Make a new analysis known to the lists of actions and to the background tasks."""
        analyses.set_actions(connection, {key: actions_of(state)})
        analyses.set_labels(connection, key, record.labels_of(state))
        if "events" in state:
            start_feeding(connection, analyses.by_key(connection, key))
        stalls.schedule(connection, self._stalled_after)

    def page(
        self, kind: Kind, after: str, limit: int, wanted: Labels, actions: Collection[str] = ()
    ) -> Listing:
        with self._database.read() as connection:
            found = analyses.page(connection, kind, after, limit + 1, wanted, actions)
            counts = analyses.count_actions(connection, kind, wanted)
        following = found[limit - 1].name if len(found) > limit else None
        items = [describe(analysis) for analysis in found[:limit]]
        return {"items": items, "next": following, "counts": counts}

    def close(self, kind: Kind, name: str, request: Any, by: str | None) -> dict[str, Any]:
        """`request` is as the user wrote it, and `by` names their key."""
        check_id(name)
        decision = record.CloseRequest.parse(request).decision
        with self._database.write() as connection:
            analysis = analyses.close(connection, kind, name)
            if analysis is None:
                raise not_found(kind, name)
            work = AnnouncedWork(self._database, connection, [analysis.key])
            locked = work.locked[analysis.key]
            engine, now = engine_for(kind, analysis.config), clock.now()
            if decision is not None:
                advice = describe(analysis, locked.state)["recommendation"]
                arms = tuple(engine.arms)
                locked.state = record.with_decision(locked.state, decision, advice, arms, now, by)
            if "closed" not in locked.state:
                locked.state = engine.close(locked.state, now)
            work.write()
        return describe(analysis, locked.state)

    def change(self, kind: Kind, name: str, request: Any, by: str | None) -> dict[str, Any]:
        """Change the description, the deadline and the configuration: all or none."""
        asked, patch = record.split_change(request, kind)
        if asked.deadline is None and "deadline" in asked.model_fields_set:
            raise InvalidConfig.at("deadline", "can be moved, but not removed")
        if patch:
            self._vet_edit(kind, name, patch)
        with self.changing(kind, name) as (connection, analysis, locked):
            if asked.deadline is not None:
                locked.state = _with_deadline(analysis, locked, asked.deadline, by)
            if patch:
                from waitstream.server.events.revisions import edit  # Only events need polars.

                require_editable(analysis, locked)
                locked.state = edit(connection, analysis, locked.state, patch, by)
            locked.state = record.with_description(locked.state, asked)
            analyses.set_labels(connection, analysis.key, record.labels_of(locked.state))
        return describe(analysis, locked.state)

    def _vet_edit(self, kind: Kind, name: str, patch: dict[str, Any]) -> None:
        """Ahead of the transaction, since a source may take long to answer."""
        from waitstream.server.events.revisions import patched

        with self._database.read() as connection:
            analysis = require(connection, kind, name)
            if analysis.closed or "events" not in (state := orjson.loads(analysis.state)):
                return
            config, _ = patched(connection, analysis, state, patch)
        self._vet(name, config_text(config))

    @contextmanager
    def changing(
        self, kind: Kind, name: str
    ) -> Iterator[tuple[Connection, Analysis, LockedAnalysis]]:
        """A transaction in which to change one's state, or to start a revision of it."""
        with self._database.write() as connection:
            if kind == "experiment":  # Events that a revision needs must not be dropped meanwhile.
                lock_head(connection)
            locked = None
            while locked is None:  # A revision may have taken its place.
                analysis = require(connection, kind, name)
                work = AnnouncedWork(self._database, connection, [analysis.key])
                locked = work.locked.get(analysis.key)
            yield connection, analysis, locked
            work.write()
        self._runner.wake(UPKEEP)
        self._runner.wake(REFRESH)

    def delete(self, kind: Kind, name: str, if_empty: bool = False) -> None:
        check_id(name)
        with self._database.write() as connection:
            analysis = analyses.remove(connection, kind, name)
            if analysis is None:
                raise not_found(kind, name)
            if if_empty and _has_data(orjson.loads(analysis.state)):
                raise Conflict(f"The {kind} '{name}' has observations, so it was not deleted.")
        self._runner.wake(analyses.PURGE)


def require_editable(analysis: Analysis, locked: LockedAnalysis) -> None:
    if "events" not in locked.state:
        raise Conflict(
            f"The experiment '{analysis.name}' takes rows, so there is no log to score it again "
            "from. Send the rows to a new one."
        )
    if locked.closed:
        raise Closed(f"The experiment '{analysis.name}' is closed, and scores nothing more.")


def _asks_for(kind: Kind, config: Any, stored: str) -> bool:
    """Whether a valid configuration is the stored one. Without a `grace`, any will do."""
    known = json.loads(stored)
    if known.get("events") and config.get("events"):
        config = {**config, "events": {"grace": known["events"]["grace"], **config["events"]}}
    return parse_config(kind, config) == parse_config(kind, known)


def _with_deadline(
    analysis: Analysis, locked: LockedAnalysis, deadline: int | str, by: str | None
) -> State:
    kind, engine = analysis.kind, engine_for(analysis.kind, analysis.config)
    if locked.closed:
        raise Conflict(f"The {kind} '{analysis.name}' is closed, so its deadline cannot be moved.")
    try:
        state = engine.move_deadline(locked.state, deadline, clock.now())
    except FixedDeadline as error:
        raise Conflict(str(error)) from None
    if "events" not in state or state is locked.state:
        return state
    final = final_time([stage.horizon for stage in engine.stages], state["events"])
    moves = [
        *timeline_of(state)["moves"],
        {"deadline": deadline, "at": clock.now(), "final": final},
    ]
    state = with_edit(state, analysis.config, {"deadline": deadline}, by, "none")
    return with_timeline(state, moves=moves)


def _has_data(state: Any) -> bool:
    return bool(state["rows"] or ("events" in state and any(state["events"]["units"]["exposed"])))


def _differences(old: Any, new: Any, place: str = "") -> list[str]:
    if not (isinstance(old, dict) and isinstance(new, dict)):
        return [] if old == new else [place]
    if old.get("kind") != new.get("kind"):
        return [f"{place}.kind"]
    return [
        difference
        for key in old | new
        for difference in _differences(old.get(key), new.get(key), f"{place}.{key}".lstrip("."))
    ]


def readvise(database: Database, task: TaskRun) -> None:
    """Bring a stored test's advice up to date, which a migration asks for."""
    key = int(task.key)
    with database.write() as connection:
        work = AnnouncedWork(database, connection, [key])
        if (locked := work.locked.get(key)) is not None:
            analysis = analyses.by_key(connection, key)
            engine = engine_for(analysis.kind, analysis.config)
            locked.state = engine.refresh(locked.state, clock.now())
            work.write()


def purge(database: Database, task: TaskRun) -> float | None:
    """Delete in steps that are short enough to let other writes through."""
    while not task.stopping:
        with database.write() as connection:
            started = time.monotonic()
            if analyses.purge_some(connection, int(task.key)):
                return None
        database.let_others_write(time.monotonic() - started)
    return 0.0
