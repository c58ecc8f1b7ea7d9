"""An experiment's edits and revisions. They are kept in its state, under `timeline`."""

from collections.abc import Sequence
from typing import Any, Literal, NotRequired, cast

from typing_extensions import TypedDict

from waitstream.analysis.presentation.views import Action
from waitstream.analysis.state import Progress, State
from waitstream.server import clock
from waitstream.server.errors import Conflict

MOST_EDITS = 500

RevisionCause = Literal["created", "request", "edit", "late_events", "restated_events"]


class Revision(TypedDict):
    """One scoring of an experiment from its log."""

    number: int
    cause: RevisionCause
    at: str
    """When it was started."""
    status: NotRequired[Literal["superseded", "current", "running"]]
    action: NotRequired[Action]
    summary: NotRequired[str]
    """With `action`, its last advice. One that is running has none."""


class Edit(TypedDict):
    """One change of the configuration, the split or the deadline."""

    at: str
    by: str | None
    """The key's name. Null without keys, and for a `lateness` that grew by itself."""
    changes: dict[str, Any]
    """As a merge patch."""
    effect: Literal["none", "review"]
    """`review` if the advice can no longer be `ship`."""


class Revisions(TypedDict):
    """An experiment's revisions and edits, oldest first."""

    items: list[Revision]
    edits: list[Edit]


class _Pending(TypedDict):
    key: int
    cause: RevisionCause
    at: str
    moves: int
    """How many moves of the deadline it has made again."""


class Timeline(TypedDict):
    revisions: list[Revision]
    pending: _Pending | None
    automatic_at: int
    """When a revision last started by itself."""
    edits: list[Edit]
    moves: list[dict[str, Any]]
    """Each move of the `deadline`, its time `at`, and the time that was `final` then."""
    saved_metrics: NotRequired[dict[str, dict[str, Any]]]
    """Those that it uses, as they were when it first took them."""
    first_config: str | None
    seen: bool
    """Whether an earlier revision had scored a unit."""
    baseline: str | None
    doubtful: list[str]
    """The last configuration that the result cannot have chosen, and what differs from it."""
    unmatched: list[str]
    """The fields that had no value under the baseline, and so are free to mend."""
    harm_through: int
    """The latest exposure among the units in which any revision has shown harm, or -1."""
    added_later: list[list[str]]


_FIRST: Timeline = {
    "revisions": [{"number": 1, "cause": "created", "at": ""}],
    "pending": None,
    "automatic_at": 0,
    "edits": [],
    "moves": [],
    "first_config": None,
    "seen": False,
    "baseline": None,
    "doubtful": [],
    "unmatched": [],
    "harm_through": -1,
    "added_later": [],
}


def timeline_of(state: Any) -> Timeline:
    return cast(Timeline, state.get("timeline", _FIRST))


def with_timeline(state: Any, **changes: Any) -> State:
    return cast(State, {**state, "timeline": {**timeline_of(state), **changes}})


def with_edit(
    state: State, config: str, changes: dict[str, Any], by: str | None, effect: str
) -> State:
    """`config` is the stored one, before the edit."""
    timeline = timeline_of(state)
    if len(timeline["edits"]) >= MOST_EDITS:
        raise Conflict(f"An experiment takes at most {MOST_EDITS} edits. Make a new one.")
    edit = {"at": clock.now(), "by": by, "changes": changes, "effect": effect}
    first = timeline["first_config"] or config
    return with_timeline(state, edits=[*timeline["edits"], edit], first_config=first)


def final_time(horizons: Sequence[int], progress: Progress) -> int:
    """The end of the last window that was scored in order, or -1."""
    places = zip(progress["frontiers"], horizons, strict=True)
    return max((place[0] + horizon for place, horizon in places if place), default=-1)


def add_timeline(view: dict[str, Any], state: Any) -> None:
    """Add the revision's number to a new view, and what edits and revisions mean for its reader."""
    timeline = timeline_of(state)
    view["revision"] = timeline["revisions"][-1]["number"]
    view["revising"] = timeline["pending"] is not None
    moved = timeline["moves"][-1]["deadline"] if timeline["moves"] else None
    if moved and view["deadline"] and view["deadline"]["value"] != moved:
        message = (
            f"The deadline's move to {moved} no longer holds: scored again, the units of that "
            "moment had reached the earlier deadline. For full power, start a new test."
        )
        view["warnings"] = [*view["warnings"], {"code": "move_undone", "message": message}]
    for each in view["comparisons"]:
        parts = [[each["metric"]], *map(list, (each["segment"] or {}).items())]
        if any(part in timeline["added_later"] for part in parts):
            each["added_later"] = True


def show_revisions(view: dict[str, Any], state: Any) -> Revisions:
    timeline, advice = timeline_of(state), view["recommendation"]
    items: list[Revision] = [
        {**each, "at": each["at"] or view["created_at"], "status": "superseded"}
        for each in timeline["revisions"]
    ]
    items[-1] |= {"status": "current", "action": advice["action"], "summary": advice["summary"]}
    if pending := timeline["pending"]:
        number, cause, at = items[-1]["number"] + 1, pending["cause"], pending["at"]
        items.append({"number": number, "cause": cause, "at": at, "status": "running"})
    return {"items": items, "edits": timeline["edits"]}
