"""Finishing units for a stage: their shares at the first, and at each the fields that it adds."""

import numpy as np
import polars as pl

from waitstream.events import joins
from waitstream.events.allocations import is_enrolling, usable_shares
from waitstream.events.enrolled import EnrolledUnits
from waitstream.events.fields import unit_fields
from waitstream.events.frames import property_column
from waitstream.events.plan import FIELD, FieldPlan, scored_at
from waitstream.events.progress import LEFT_OUT, count
from waitstream.events.queue import ENTRY, Queue, order_of
from waitstream.events.records import KeyedRecords, Table, join_tables


def finish(
    enrolled: EnrolledUnits, queue: Queue, stage: int, taken: dict[int, Table], now: int
) -> KeyedRecords:
    """The units of the entries that a stage has `taken`, in order and with what it adds.

    They then wait for the next stage.
    """
    entries = join_tables(list(taken.values()), ENTRY)
    order = order_of(entries)
    old, standing = enrolled.at_places(entries["key"][order], entries["exposed_at"][order], stage)
    if not len(old):
        return old
    behind = np.repeat(list(taken), list(map(len, taken.values())))[order[standing]]
    if len(in_order := np.flatnonzero(behind <= stage)):
        last = old.table[in_order[-1]]
        enrolled.progress["frontiers"][stage] = [int(last["exposed_at"]), int(last["key"])]
    units = old.having(stage=stage + 1, **{scored_at(stage): now})
    if stage == 0:
        _add_shares(enrolled, units)
    if fields := enrolled.plan.fields_of(stage):
        _add_fields(enrolled, units, fields, enrolled.plan.horizons[stage])
    enrolled.change(old, units)
    takes_part = units["stage"] != LEFT_OUT
    for each in taken if stage + 1 < len(enrolled.plan.horizons) else ():
        queue.push(stage + 1, each, units.where(takes_part & (behind == each)).table)
    return units.where(takes_part)


def _add_shares(enrolled: EnrolledUnits, units: KeyedRecords) -> None:
    """Units are left out once enrolment has ended, or if no true split could have had them."""
    plan, progress = enrolled.plan, enrolled.progress
    shares, usable = usable_shares(plan, progress, units)
    enrolling = is_enrolling(plan, progress, units["exposed_at"])
    enrolling &= ~joins.are_repeats(plan, progress, enrolled.source, enrolled.frame, units)
    count(progress, "no_share", int((enrolling & ~usable).sum()))
    for name, values in shares.items():
        units[FIELD + name][:] = values
    units["stage"][~(enrolling & usable)] = LEFT_OUT


def _add_fields(
    enrolled: EnrolledUnits, units: KeyedRecords, fields: list[FieldPlan], horizon: int
) -> None:
    progress, windows = enrolled.progress, enrolled.windows(units)
    units["in_two_arms"][windows.crossed(horizon)] = True
    by_arm = {
        "scored": np.bincount(units["arm"]).tolist(),
        "linked": np.bincount(units["arm"][windows.linked(horizon)]).tolist(),
    }
    candidates = windows.candidates(enrolled.plan.with_steps(fields))
    values = unit_fields(fields, candidates, len(units))
    for field in fields:
        units[FIELD + field.name][:] = values[field.name]
        _count_applied(enrolled, *candidates[field.name])
        count(progress, f"skipped:{field.name}", windows.skipped(field))
        if gone := progress["gone"].get(field.name):
            reaching = int((units["exposed_at"] + field.start <= gone[1]).sum())
            count(progress, f"gone:{field.name}", reaching)
        for what, numbers in by_arm.items():
            for arm, number in enumerate(numbers):
                count(progress, f"{what}:{arm}:{field.name}", number)


def _count_applied(enrolled: EnrolledUnits, field: FieldPlan, counted: pl.DataFrame) -> None:
    if counted.is_empty():
        return
    own_id = counted["key" if enrolled.plan.by_unit else "anonymous"].to_numpy()
    counts = {
        "applied": len(counted),
        "through_links": (counted["owner"].to_numpy() != own_id).sum(),
    }
    if field.config.property is not None:
        counts["unusable"] = field.is_unusable(counted).sum()
    if field.config.once_per is not None:
        counts["keyless"] = counted[property_column(field.config.once_per)].null_count()
    for what, number in counts.items():
        count(enrolled.progress, f"{what}:{field.name}", int(number))
