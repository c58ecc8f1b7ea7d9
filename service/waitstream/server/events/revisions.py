"""Scoring an experiment again from the log, after late or corrected events or an edit.

A revision is a hidden experiment of the same name, fed like any other. Once it has caught up it
takes the old one's place in one transaction. Until then the old one answers, with its advice held.
"""

import json
from contextlib import suppress
from typing import Any, Protocol

import orjson

from waitstream.analysis import edits
from waitstream.analysis.checks.catalog import Failure
from waitstream.analysis.config import ExperimentConfig
from waitstream.analysis.engines.deadlines import FixedDeadline
from waitstream.analysis.state import Allocation, Progress, State
from waitstream.analysis.times import DAY, microseconds
from waitstream.errors import InvalidConfig
from waitstream.events.allocations import in_force, show_allocations, with_change
from waitstream.events.queue import Finality
from waitstream.events.source import ALWAYS
from waitstream.server import clock
from waitstream.server.analyses import record
from waitstream.server.analyses.states import (
    config_text,
    describe,
    engine_for,
    first_state,
    plan_for,
    start_feeding,
)
from waitstream.server.analyses.timeline import (
    RevisionCause,
    final_time,
    timeline_of,
    with_edit,
    with_timeline,
)
from waitstream.server.metrics.definitions import Definitions, with_saved
from waitstream.server.notices.announcing import AnnouncedWork, actions_of, payload
from waitstream.store import analyses, notices
from waitstream.store.analyses import REVISION, Analysis
from waitstream.store.database import Connection, Database
from waitstream.store.events.head import lock_head

MOST_REVISIONS = 200
"""Of which the cause and the last advice are kept."""
_COVERED_SHARE = 0.99
_REVISING = "A revision is under way, and the advice returns when it is done."
_NOT_REVISED = "It was closed before it had been scored again. Make a new experiment on its log."


class Stepper(Protocol):
    def step(self, analysis: Analysis, finality: Finality) -> bool:
        """Feed it, from the log or from a source. True if there is more to do."""


def begin(
    connection: Connection,
    analysis: Analysis,
    state: State,
    cause: RevisionCause,
    config: str | None = None,
    allocations: list[Allocation] | None = None,
) -> State:
    """Start a revision in place of any that is under way, and give the old one's held state.

    Hold the locks of the log and of the experiment. By default it is configured as the latest.
    """
    latest = _latest(connection, analysis, state)
    analyses.remove(connection, REVISION, analysis.name)
    config = config or latest[0]
    start = first_state(analysis.kind, analysis.name, config)
    start["events"]["allocations"] = latest[1] if allocations is None else allocations
    state = with_timeline(state, harm_through=_harm_through(state))
    # Only a person can say that what an upgrade put in doubt is right.
    is_asked = cause in ("request", "edit")
    holds = [each for each in state.get("holds", ()) if each[0] == "carried_over" and not is_asked]
    doubtful = timeline_of(state)["doubtful"]
    if _hides_harm(state, start["events"]["allocations"]):
        doubtful = [*doubtful, "the end of enrolment, which now leaves out units that showed harm"]
    if doubtful:
        message = (
            f"After the first result, this was edited: {', '.join(doubtful)}. "
            "The result may have chosen the edit, so confirm it on new units, or undo it."
        )
        holds.append(["edited", None, message])
    if holds:
        start["holds"] = holds
    text = orjson.dumps(start).decode()
    revision = analyses.create(
        connection, REVISION, analysis.name, analysis.created_at, config, text
    )
    assert revision is not None
    start_feeding(connection, revision)
    pending = {"key": revision.key, "cause": cause, "at": clock.now(), "moves": 0}
    return _held(analysis, with_timeline(state, pending=pending), _REVISING)


def _hides_harm(state: State, changes: list[Allocation]) -> bool:
    return _end_of_enrolment(changes) <= _harm_through(state)


def _end_of_enrolment(changes: list[Allocation]) -> int:
    return min((each["start"] for each in changes if each["weights"] is None), default=ALWAYS[1])


def _harm_through(state: State) -> int:
    """As in the `Timeline`, with what the present revision has shown."""
    progress, earlier = state["events"], timeline_of(state)["harm_through"]
    facts = {name for each in state["comparisons"] for name in each["facts"]}
    if facts.isdisjoint(("harm", "reversed")) and "roll_back" not in actions_of(state):
        return earlier
    taken = max((place[0] for place in progress["frontiers"] if place), default=-1)
    return max(earlier, min(taken, _end_of_enrolment(progress["allocations"]) - 1))


def _latest(
    connection: Connection, analysis: Analysis, state: State
) -> tuple[str, list[Allocation]]:
    """The configuration and the declared splits, with any edit that is not scored yet."""
    pending, revision = (
        timeline_of(state)["pending"],
        analyses.find(connection, REVISION, analysis.name),
    )
    if pending is None or revision is None or revision.key != pending["key"]:
        return analysis.config, state["events"]["allocations"]
    return revision.config, orjson.loads(revision.state)["events"]["allocations"]


def _held(analysis: Analysis, state: State, message: str) -> State:
    holds = [each for each in state.get("holds", ()) if each[0] != "revising"]
    state = {**state, "holds": [*holds, ["revising", None, message]]}
    return engine_for(analysis.kind, analysis.config).refresh(state, clock.now())


def patched(
    connection: Connection, analysis: Analysis, state: State, patch: dict[str, Any]
) -> tuple[ExperimentConfig, Definitions]:
    """The latest configuration after an edit, and its copies of saved metrics."""
    config = edits.merged(json.loads(_latest(connection, analysis, state)[0]), patch)
    copies = timeline_of(state).get("saved_metrics", {})
    config, copies = with_saved(connection, config, copies, is_edit=True)
    new = ExperimentConfig.parse(config)
    if new.events is None:
        raise InvalidConfig("events: an experiment that is fed by events cannot stop being so.")
    return new, copies


def edit(
    connection: Connection, analysis: Analysis, state: State, patch: dict[str, Any], by: str | None
) -> State:
    """Merge a patch into the configuration, and start a revision unless that changes nothing."""
    text, allocations = _latest(connection, analysis, state)
    old = ExperimentConfig.parse(json.loads(text))
    new, copies = patched(connection, analysis, state, patch)
    assert new.events is not None
    if "allocations" in patch.get("events", ()):
        allocations = new.events.declared()
    elif new == old:
        return state
    new.check_splits(allocations)
    timeline, progress = timeline_of(state), state["events"]
    baseline, doubtful, added = timeline["baseline"], [], timeline["added_later"]
    unmatched = timeline["unmatched"] if baseline else _unmatched(analysis, progress)
    if timeline["seen"] or any(each["track"]["t"] for each in state["comparisons"]):
        asked = ExperimentConfig.parse(json.loads(baseline)) if baseline else old
        doubtful = list(edits.doubtful_changes(asked, new, unmatched))
        baseline = config_text(asked) if doubtful else None
        added = [*added, *(each for each in edits.additions(old, new) if each not in added)]
    effect = "review" if doubtful or _hides_harm(state, allocations) else "none"
    state = with_edit(state, analysis.config, patch, by, effect)
    state = with_timeline(state, baseline=baseline, doubtful=doubtful, unmatched=unmatched)
    state = with_timeline(state, added_later=added, saved_metrics=copies)
    return begin(connection, analysis, state, "edit", config_text(new), allocations)


def _unmatched(analysis: Analysis, progress: Progress) -> list[str]:
    """The fields that no event has given a value."""
    counts = progress["counts"]
    return [
        field.name
        for field in plan_for(analysis).fields
        if counts.get(f"matched:{field.name}", 0) == counts.get(f"no_number:{field.name}", 0)
    ]


def declare(
    connection: Connection,
    analysis: Analysis,
    state: State,
    start: int,
    change: Allocation | None,
    by: str | None,
) -> State:
    """Declare the split from a time on, or with no `change` withdraw that."""
    text, known = _latest(connection, analysis, state)
    if (changes := with_change(known, start, change)) == known:
        return state
    ExperimentConfig.parse(json.loads(text)).check_splits(changes)
    patch = {"events": {"allocations": show_allocations(changes)}}
    effect = "review" if _hides_harm(state, changes) else "none"
    state = with_edit(state, analysis.config, patch, by, effect)
    progress, frontier = state["events"], state["events"]["frontiers"][0]
    if timeline_of(state)["pending"] or (frontier and start <= frontier[0]):
        return begin(connection, analysis, state, "edit", text, changes)
    progress = {**progress, "allocations": changes, "version": progress["version"] + 1}
    progress["in_force"] = in_force(progress, clock.microseconds())
    return engine_for(analysis.kind, text).refresh({**state, "events": progress}, clock.now())


def start_if_due(database: Database, analysis: Analysis) -> bool:
    """Start a revision if late or restated events hold the advice, at most once a day."""
    if _cause(analysis, orjson.loads(analysis.state)) is None:
        return False
    with database.write() as connection:
        lock_head(connection)
        work = AnnouncedWork(database, connection, [analysis.key])
        locked = work.locked.get(analysis.key)
        if locked is None or locked.closed or (cause := _cause(analysis, locked.state)) is None:
            return False
        state = with_timeline(locked.state, automatic_at=clock.microseconds())
        config = json.loads(analysis.config)
        if lateness := _longer_lateness(config["events"]["lateness"], state["events"]):
            patch = {"events": {"lateness": lateness}}
            state = with_edit(state, analysis.config, patch, None, "none")
            config = edits.merged(config, patch)
        text = config_text(ExperimentConfig.parse(config))
        locked.state = begin(connection, analysis, state, cause, text)
        work.write()
    return True


def _cause(analysis: Analysis, state: State) -> RevisionCause | None:
    counts, timeline = state["events"]["counts"], timeline_of(state)
    late = counts.get("late_events", 0) + counts.get("late_exposures", 0)
    restated = counts.get("restated_events", 0) + counts.get("restated_exposures", 0)
    is_soon = clock.microseconds() < timeline["automatic_at"] + DAY
    if not (late or restated) or timeline["pending"] or is_soon:
        return None
    noticed = engine_for(analysis.kind, analysis.config).review(state).noticed
    if not any(isinstance(each, Failure) and each.code == "late_events" for each in noticed):
        return None
    return "restated_events" if restated >= late else "late_events"


def _longer_lateness(lateness: str | None, progress: Progress) -> str | None:
    """The lateness that would have covered nearly all the late events' delays, if it is longer."""
    delays, covered = progress["delays"], 0
    for delay in sorted(delays, key=microseconds) if lateness else ():
        covered += delays[delay]
        if covered >= _COVERED_SHARE * sum(delays.values()):
            return delay if microseconds(delay) > microseconds(lateness) else None
    return None


def advance(database: Database, feeder: Stepper, revision: Analysis, settled: int | None) -> bool:
    """Take one step of a revision. True if there is more to do.

    `settled` is as in `Finality`, or None while the clock must wait for senders to catch up.
    """
    with database.read() as connection:
        analysis = analyses.find(connection, "experiment", revision.name)
    state: Any = analysis and orjson.loads(analysis.state)
    pending = state and timeline_of(state)["pending"]
    if analysis is None or not pending or pending["key"] != revision.key or analysis.closed:
        return _abandon(database, revision, analysis)
    # A deadline is moved again after the same units. Moving it from the start would let the
    # result choose it.
    moves = timeline_of(state)["moves"][pending["moves"] :]
    through = moves[0]["final"] if moves else _declared_complete(analysis, state)
    finality = Finality(-1 if moves or settled is None else settled, through)
    if feeder.step(revision, finality):
        return True
    # Without the clock it is whole only if all that the old one scored was declared complete.
    is_whole = through >= final_time(plan_for(analysis).horizons, state["events"])
    if settled is None and not (moves or is_whole):
        return False
    with database.write() as connection:
        work = AnnouncedWork(database, connection, [analysis.key, revision.key])
        old, new = work.locked.get(analysis.key), work.locked.get(revision.key)
        if old is None or new is None or old.closed:
            return True
        if moves:
            with suppress(FixedDeadline, InvalidConfig):  # The revised units may have reached it.
                engine = engine_for(revision.kind, revision.config)
                new.state = engine.move_deadline(new.state, moves[0]["deadline"], moves[0]["at"])
            old.state = with_timeline(old.state, pending={**pending, "moves": pending["moves"] + 1})
            work.write()
        elif (
            _declared_complete(analysis, old.state) == through
            and len(timeline_of(old.state)["moves"]) == pending["moves"]
        ):
            _replace(connection, analysis, old.state, revision, new.state)
    return True


def _declared_complete(analysis: Analysis, state: State) -> int:
    plan, progress = plan_for(analysis), state["events"]
    return max(
        progress["through"], final_time(plan.horizons, progress) if plan.lateness is None else -1
    )


def _abandon(database: Database, revision: Analysis, analysis: Analysis | None) -> bool:
    with database.write() as connection:
        work = AnnouncedWork(
            database, connection, [revision.key, *([analysis.key] if analysis else [])]
        )
        if revision.key in work.locked:
            analyses.remove(connection, REVISION, revision.name)
        if analysis and analysis.closed and (locked := work.locked.get(analysis.key)):
            locked.state = _held(analysis, with_timeline(locked.state, pending=None), _NOT_REVISED)
            work.write()
    return False


def _replace(
    connection: Connection, analysis: Analysis, old: Any, revision: Analysis, new: Any
) -> None:
    """Put a finished revision in its experiment's place, and announce any change of advice."""
    timeline, now = timeline_of(old), clock.now()
    pending, last = timeline["pending"], timeline["revisions"][-1]
    assert pending is not None
    unheld: Any = {**old, "holds": [each for each in old["holds"] if each[0] != "revising"]}
    advice = describe(analysis, unheld)["recommendation"]
    revisions = [
        *timeline["revisions"][-MOST_REVISIONS + 1 : -1],
        {**last, "action": advice["action"], "summary": advice["summary"]},
        {"number": last["number"] + 1, "cause": pending["cause"], "at": pending["at"]},
    ]
    seen = timeline["seen"] or any(each["track"]["t"] for each in old["comparisons"])
    new = {**new, **{name: old[name] for name in ("record", "timeline") if name in old}}
    new = with_timeline(new, pending=None, revisions=revisions, seen=seen)
    before, after = old["recommendation"], new["recommendation"]
    arms = after["arms"].items()
    changed = {arm: action for arm, action in arms if action != before["arms"].get(arm)}
    revised = revision._replace(kind=analysis.kind, state=orjson.dumps(new).decode())
    if changed or after["action"] != before["action"]:
        view = describe(revised)
        change = {"t": new["rows"], "at": now, "action": after["action"], "changed": changed}
        message, change = view["recommendation"]["summary"], {**change, "cause": "revision"}
        notice = payload(analysis.kind, view, "recommendation.changed", message, change=change)
        notices.add(connection, [notice])
    analyses.supersede(connection, revised)
    analyses.set_actions(connection, {revision.key: actions_of(new)})
    analyses.set_labels(connection, revision.key, record.labels_of(new))
