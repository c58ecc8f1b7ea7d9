"""How far an experiment has got with its events. It is stored as `events` in the state."""

import numpy as np

from waitstream.analysis.state import Progress, SourceProgress, UnitTally
from waitstream.events.plan import EventPlan
from waitstream.events.records import KeyedRecords

LEFT_OUT = -1
"""The `stage` of a unit that was exposed but is not in the experiment."""


def start_progress(plan: EventPlan) -> Progress:
    arms, stages = len(plan.engine.arms), len(plan.horizons)
    progress: Progress = {
        "version": 0,
        "cursor": 0,
        "due": None,
        "allocations": plan.config.declared(),
        "frontiers": [None] * stages,
        "units": {
            "exposed": [0] * arms,
            "in_two_arms": [0] * arms,
            "late": [0] * arms,
            "waiting": [0] * stages,
        },
        "last_event_at": None,
        "counts": {},
        "unknown_arms": [],
        "nearest": {},
        "spellings": {},
        "gone": {},
        "early": {},
        "alarms": [],
        "so_far": {},
        "glanced_at": 0,
        "changed": False,
        "through": -1,
        "began_at": 0,
        "drift": {},
        "delays": {},
        "in_force": 0,
    }
    return progress if plan.config.source is None else {**progress, "source": start_source()}


def start_source() -> SourceProgress:
    return {
        "scored": -1,
        "latest": -1,
        "surveyed": -1,
        "settled": {},
        "spellings": {},
        "left_out": False,
        "crossovers": {"one_in": 1, "marks": []},
        "sql": [],
        "asked_at": 0,
        "refreshed_at": 0,
        "compared_at": 0,
        "failed_at": 0,
        "error": None,
    }


def count(progress: Progress, what: str, number: int) -> None:
    if number:
        progress["counts"][what] = progress["counts"].get(what, 0) + number


def add_to_tally(tally: UnitTally, units: KeyedRecords, sign: int) -> None:
    """Count these units in, or with a `sign` of -1 out."""
    stage, arm = units["stage"], units["arm"]
    stages, enrolled = len(tally["waiting"]), stage != LEFT_OUT

    def by_arm(counts: list[int], chosen: np.ndarray) -> list[int]:
        return list((counts + sign * np.bincount(arm[chosen], minlength=len(counts))).tolist())

    tally["exposed"] = by_arm(tally["exposed"], enrolled)
    for flag in ("in_two_arms", "late"):
        tally[flag] = by_arm(tally[flag], enrolled & units[flag])
    waiting = np.bincount(stage[enrolled], minlength=stages)[:stages].cumsum()
    tally["waiting"] = (tally["waiting"] + sign * waiting).tolist()
