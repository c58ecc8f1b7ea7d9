"""Changes of the split, and each unit's share of every arm."""

import numpy as np
from numpy.typing import NDArray

from waitstream.analysis.presentation.event_views import AllocationItem
from waitstream.analysis.state import Allocation, Progress
from waitstream.analysis.times import show_time
from waitstream.events.plan import FIELD, EventPlan
from waitstream.events.records import UnitColumns
from waitstream.stats.fields import Floats, Ints
from waitstream.stats.split import shares_of


def with_change(known: list[Allocation], start: int, change: Allocation | None) -> list[Allocation]:
    """The declared changes, with this one or none in place of any from that time."""
    changes = [*(each for each in known if each["start"] != start), *filter(None, [change])]
    return sorted(changes, key=lambda each: each["start"])


def in_force(progress: Progress, now: int | None) -> int:
    """The start of the latest change that is known to have begun, or 0."""
    latest = max(now or 0, progress["last_event_at"] or 0, progress["in_force"])
    starts = (change["start"] for change in progress["allocations"])
    return max((start for start in starts if start <= latest), default=0)


def show_allocations(changes: list[Allocation]) -> list[AllocationItem]:
    return [{"from": show_time(each["start"]), "allocation": each["weights"]} for each in changes]


def declared_shares(plan: EventPlan, progress: Progress, times: Ints) -> Floats:
    """Each arm's share at each time, as a row for each arm. NaN where enrolment had ended."""
    changes, arms = progress["allocations"], plan.engine.arms
    splits = [plan.engine.config.allocation, *(change["weights"] for change in changes)]
    table = np.array([shares_of(w, arms) if w else [np.nan] * len(arms) for w in splits])
    shares: Floats = table.T[:, periods(progress, times)]
    return shares


def periods(progress: Progress, times: Ints) -> Ints:
    """For each time, how many changes of the split had been declared up to it."""
    return np.searchsorted([change["start"] for change in progress["allocations"]], times, "right")


def is_enrolling(plan: EventPlan, progress: Progress, times: Ints) -> NDArray[np.bool_]:
    return np.asarray(~np.isnan(declared_shares(plan, progress, times)[0]))


def shares_of_units(plan: EventPlan, progress: Progress, units: UnitColumns) -> Floats:
    """An exposure's own shares, with what they leave divided among the other arms as declared."""
    declared = declared_shares(plan, progress, np.asarray(units["exposed_at"]))
    own = np.array([np.asarray(units[FIELD + share]) for share in plan.shares])
    given = ~np.isnan(own)
    if not given.any():
        return declared
    left, others = np.maximum(1 - np.nansum(own, axis=0), 0.0), np.where(given, 0.0, declared)
    total = others.sum(axis=0)
    scale = np.where(given.any(axis=0), left / np.where(total > 0, total, 1.0), 1.0)
    return np.where(given, own, others * scale)


def usable_shares(
    plan: EventPlan, progress: Progress, units: UnitColumns
) -> tuple[dict[str, Floats], NDArray[np.bool_]]:
    """The units' shares by column, and for each unit whether a true split could have had it."""
    shares = shares_of_units(plan, progress, units)
    usable = np.asarray(((shares >= 0) & (shares <= 1)).all(axis=0))
    columns = dict(zip(plan.shares, shares, strict=True))
    for fault in plan.engine.validate_rows({"arm": np.asarray(units["arm"]), **columns}):
        usable[fault.positions] = False
    return columns, usable
