"""Events that came, changed or went after their units were scored, and how much they matter."""

from collections.abc import Iterator, Mapping

import numpy as np
import polars as pl

from waitstream.analysis.state import Progress
from waitstream.analysis.times import microseconds
from waitstream.events import joins
from waitstream.events.columns import rows_where
from waitstream.events.enrolled import EnrolledUnits
from waitstream.events.fields import column_of
from waitstream.events.plan import FIELD, EventPlan, FieldPlan
from waitstream.events.progress import count
from waitstream.events.records import KeyedRecords
from waitstream.stats.fields import Floats, Ints

_DELAYS = "1m 5m 15m 30m 1h 2h 3h 4h 6h 8h 12h 18h 1d 36h 2d 3d 5d 7d".split()  # noqa: SIM905
"""A later event is taken for a backfill, for which no experiment should wait."""
_LIMITS = [microseconds(delay) for delay in _DELAYS]


def count_late(
    enrolled: EnrolledUnits,
    events: pl.DataFrame,
    restated: pl.DataFrame,
    retracted: pl.DataFrame,
    relinked: Ints,
) -> None:
    """Count the marked events that came, or were retracted, after their units had been scored.

    `restated` are those of the `retracted` that a field took. `relinked` are the keys that have
    gained or lost a link from before `scored_until`.
    """
    progress, touched, counted = enrolled.progress, [], dict[str, pl.DataFrame]()

    def count_restated(field: FieldPlan, number: int) -> None:
        count(progress, "restated_events", number)
        count(progress, f"late:{field.name}", number)

    for field, units, gone in _in_scored_windows(enrolled, restated):
        count_restated(field, len(gone))
        counted[field.name] = gone
        touched.append(units["key"][gone["row"].to_numpy()])
    for field, units, late in _in_scored_windows(enrolled, events):
        touched.append(units["key"][late["row"].to_numpy()])
        if len(retracted):  # A correction counts once, and is no sign that events come late.
            alike = ["key", "name"]
            corrections = late.join(retracted, on=alike, how="semi")
            gone = counted.get(field.name, late.clear())
            count_restated(field, len(corrections.join(gone, on=alike, how="anti")))
            late = late.join(retracted, on=alike, how="anti")
        count(progress, "late_events", len(late))
        count(progress, f"late:{field.name}", len(late))
        _note_delays(progress, late, units)
        own = enrolled.find(units["key"][late["row"].to_numpy()])
        own = own.where(~own["late"])
        enrolled.change(own, own.having(late=True))
    if len(relinked):
        touched.append(_count_relinked(enrolled, relinked, touched))
    if touched and len(units := enrolled.find(np.concatenate(touched))):
        fields = enrolled.work_out(units, enrolled.plan.fields)
        _note_drift(enrolled.plan, progress, units, fields)


def scored_until(plan: EventPlan, progress: Progress) -> int | None:
    """The latest end of a scored window, if any is scored and links can change its events."""
    frontiers = progress["frontiers"] if plan.by_property is None else [None] * len(plan.horizons)
    ends = (place[0] + field.end for field in plan.fields if (place := frontiers[field.stage]))
    return max(ends, default=None)


def _count_relinked(enrolled: EnrolledUnits, keys: Ints, counted: list[Ints]) -> Ints:
    """The keys of scored units that a late link gave other fields. Each counts as a late event.

    A unit that is late already is passed over, since its fields differ for that reason.
    """
    ids = pl.Series(keys)
    units = enrolled.find(pl.concat([ids, enrolled.source.links(ids)["other"]]))
    is_counted = np.isin(units["key"], np.concatenate([keys[:0], *counted])) | units["late"]
    if not len(units := units.where((units["stage"] > 0) & ~is_counted)):
        return keys[:0]
    values, is_changed = enrolled.work_out(units, enrolled.plan.fields), np.zeros(len(units), bool)
    for field in enrolled.plan.fields:
        is_same = np.isclose(units[FIELD + field.name], values[field.name], 1e-9, 0, equal_nan=True)
        differs = ~is_same & (units["stage"] > field.stage)
        count(enrolled.progress, f"late:{field.name}", int(differs.sum()))
        is_changed |= differs
    changed = units.where(is_changed)
    count(enrolled.progress, "late_events", len(changed))
    enrolled.change(changed, changed.having(late=True))
    return changed["key"]


def _in_scored_windows(
    enrolled: EnrolledUnits, events: pl.DataFrame
) -> Iterator[tuple[FieldPlan, KeyedRecords, pl.DataFrame]]:
    """For each field, some scored units, and those of the events that are in their windows."""
    plan, progress = enrolled.plan, enrolled.progress
    for stage, frontier in enumerate(progress["frontiers"] if len(events) else ()):
        if frontier is None or not (fields := plan.fields_of(stage)):
            continue
        times = events["time"].to_numpy()
        ways = [field.matches(events) & (times < frontier[0] + field.end) for field in fields]
        if (suspects := rows_where(events, np.logical_or.reduce(ways))).is_empty():
            continue
        ids = pl.concat([suspects["key"], suspects["anonymous"]]).unique()
        ids = pl.concat([ids, enrolled.source.links(ids)["other"]])
        if joins.may_have_joins(plan, progress):
            own = suspects[plan.config.assigned_by]
            ids = ids.append(joins.keys_near(plan, progress, enrolled.source, own))
        scored = enrolled.find(ids)
        scored = scored.where(scored["stage"] > stage)
        for field, found in enrolled.windows(scored).in_windows(fields, suspects):
            if len(found):
                yield field, scored, found


def _note_delays(progress: Progress, late: pl.DataFrame, units: KeyedRecords) -> None:
    """A backfill's events are late only by the time since their unit's exposure arrived."""
    since = np.maximum(late["time"].to_numpy(), units["arrived"][late["row"].to_numpy()])
    places = np.searchsorted(_LIMITS, late["arrived"].to_numpy() - since)
    for delay, number in zip(_DELAYS, np.bincount(places).tolist(), strict=False):
        if number:
            progress["delays"][delay] = progress["delays"].get(delay, 0) + number


def _note_drift(
    plan: EventPlan, progress: Progress, units: KeyedRecords, fields: Mapping[str, Floats]
) -> None:
    """Add how far these units' `fields`, as the log now has them, are from what was scored."""
    config, arms = plan.engine.config, plan.engine.arms
    stored = {name: units[FIELD + name] for name in fields}
    for metric in config.metrics:
        if metric.purpose == "info":
            continue
        test, sums = config.test(arms[1], metric), []
        is_scored = units["stage"] > plan.metric_stages[metric.name]
        for parts in (stored, fields):
            rows = {
                field: np.nan_to_num(column_of(plan.config, column, parts)[is_scored])
                for field, column in metric.columns.items()
            }
            codes = units["arm"][is_scored]
            sums.append(np.bincount(codes, test.limited(rows)["value"], len(arms)))
        earlier = progress["drift"].get(metric.name, 0.0)
        progress["drift"][metric.name] = (sums[1] - sums[0] + earlier).tolist()
