"""How far an experiment has got with its events. It is stored as `events` in the state."""

from typing import TypedDict

import numpy as np
import polars as pl

from waitstream.events.plan import EventPlan

LEFT_OUT = -1
"""The `stage` of a unit that was exposed but is not in the experiment."""


class Allocation(TypedDict):
    start: int
    weights: dict[str, float] | None


class Tally(TypedDict):
    """Enrolled units: a count for each arm, and in `waiting` for each stage."""

    exposed: list[int]
    in_two_arms: list[int]
    late: list[int]
    finished: list[int]
    linked: list[int]
    waiting: list[int]


class Progress(TypedDict):
    version: int
    """Rises with each change, so that of two replicas' steps only one is stored."""
    cursor: int
    """The last arrival that has been taken in."""
    due: int | None
    """See `Queue.next_due`."""
    allocations: list[Allocation]
    frontiers: list[list[int] | None]
    """For each stage, the place of the last unit that it took in order."""
    units: Tally
    last_event_at: int | None
    counts: dict[str, int]
    """Of events by what became of them, such as `late_events` or `matched:FIELD`."""
    unknown_arms: list[str]
    nearest: dict[str, str]
    """For a name that no event has had, the closest one that was seen."""


def start_progress(plan: EventPlan) -> Progress:
    arms, stages = len(plan.engine.arms), len(plan.horizons)
    return {
        "version": 0,
        "cursor": 0,
        "due": None,
        "allocations": [],
        "frontiers": [None] * stages,
        "units": {
            "exposed": [0] * arms,
            "in_two_arms": [0] * arms,
            "late": [0] * arms,
            "finished": [0] * arms,
            "linked": [0] * arms,
            "waiting": [0] * stages,
        },
        "last_event_at": None,
        "counts": {},
        "unknown_arms": [],
        "nearest": {},
    }


def count(progress: Progress, what: str, number: int) -> None:
    if number:
        progress["counts"][what] = progress["counts"].get(what, 0) + number


def add_to_tally(tally: Tally, units: pl.DataFrame, sign: int) -> None:
    """Count these units in, or with a `sign` of -1 out."""
    stage, arm = units["stage"].to_numpy(), units["arm"].to_numpy()
    stages, enrolled = len(tally["waiting"]), stage != LEFT_OUT

    def by_arm(counts: list[int], chosen: np.ndarray) -> list[int]:
        return list((counts + sign * np.bincount(arm[chosen], minlength=len(counts))).tolist())

    tally["exposed"] = by_arm(tally["exposed"], enrolled)
    tally["finished"] = by_arm(tally["finished"], stage == stages)
    for flag in ("in_two_arms", "late", "linked"):
        tally[flag] = by_arm(tally[flag], enrolled & units[flag].to_numpy())
    waiting = np.bincount(stage[enrolled], minlength=stages)[:stages].cumsum()
    tally["waiting"] = (tally["waiting"] + sign * waiting).tolist()
