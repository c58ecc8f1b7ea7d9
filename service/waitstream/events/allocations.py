"""Changes of the split, and each unit's share of every arm."""

import numpy as np
import polars as pl
from numpy.typing import NDArray

from waitstream.analysis.event_config import AllocationChange
from waitstream.analysis.state import Allocation, Progress
from waitstream.analysis.times import parse_time, show_time
from waitstream.errors import InvalidConfig, Problem
from waitstream.events.plan import FIELD, EventPlan
from waitstream.stats.fields import Floats, Ints
from waitstream.stats.split import shares_of

MOST_CHANGES = 200


def with_change(plan: EventPlan, progress: Progress, change: AllocationChange) -> list[Allocation]:
    """The declared changes with this one, which replaces any of the same time."""
    new: Allocation = {"start": parse_time(change.start), "weights": change.allocation}
    known = progress["allocations"]
    if new in known:
        return known
    if change.allocation is not None:
        shares_of(change.allocation, plan.engine.arms)
    if (frontier := progress["frontiers"][0]) and new["start"] <= frontier[0]:
        problem = Problem(
            f"the split check has counted exposures up to {show_time(frontier[0])}, and cannot "
            "take them back; give a later time, or create a new experiment on the same events",
            "from",
        )
        raise InvalidConfig(f"{problem}.", [problem])
    changes = [*(each for each in known if each["start"] != new["start"]), new]
    if len(changes) > MOST_CHANGES:
        raise InvalidConfig(f"An experiment takes at most {MOST_CHANGES} changes of its split.")
    return sorted(changes, key=lambda each: each["start"])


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


def shares_of_units(plan: EventPlan, progress: Progress, units: pl.DataFrame) -> Floats:
    """An exposure's own shares, with what they leave divided among the other arms as declared."""
    declared = declared_shares(plan, progress, units["exposed_at"].to_numpy())
    own = np.array([units[FIELD + share].to_numpy() for share in plan.shares])
    given = ~np.isnan(own)
    if not given.any():
        return declared
    left, others = np.maximum(1 - np.nansum(own, axis=0), 0.0), np.where(given, 0.0, declared)
    total = others.sum(axis=0)
    scale = np.where(given.any(axis=0), left / np.where(total > 0, total, 1.0), 1.0)
    return np.where(given, own, others * scale)
