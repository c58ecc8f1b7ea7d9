"""One unit's exposure, events and fields."""

from collections.abc import Callable, Sequence
from typing import Any

import orjson
import polars as pl

from waitstream.analysis.presentation.event_views import UnitEvent, UnitMetric, UnitView
from waitstream.analysis.times import show_time
from waitstream.events.fields import Windows, aggregate
from waitstream.events.frames import PROPERTY, TEXT_COLUMNS
from waitstream.events.plan import FIELD, EventPlan, properties_read, scored_at
from waitstream.events.progress import LEFT_OUT
from waitstream.events.source import Source

_MOST_EVENTS = 1000


History = Callable[[pl.Series, Sequence[str]], pl.DataFrame]
"""All kept events of some keys, with these text columns, and with all their text as `json`."""


def describe_unit(
    plan: EventPlan, source: Source, history: History, unit: pl.DataFrame
) -> UnitView:
    own, windows = unit.row(0, named=True), Windows(plan, source, source.units, unit)
    columns = [*TEXT_COLUMNS, *properties_read(plan.fields)]
    events = history(windows.keys(), columns).sort("time", "arrived").with_row_index("at")
    fields, counted_in = {}, dict[int, list[str]]()
    for field, counted in windows.counted(plan.fields, events):
        is_scored = own["stage"] > field.stage
        fields[field.name] = (
            own[FIELD + field.name] if is_scored else aggregate(field, counted, 1)[0]
        )
        for place in counted["at"]:
            counted_in.setdefault(place, []).append(field.name)
    return {
        "unit": own["id"],
        "arm": plan.engine.arms[own["arm"]],
        "exposed_at": show_time(own["exposed_at"]),
        "left_out": own["stage"] == LEFT_OUT,
        "in_two_arms": own["in_two_arms"],
        "late": own["late"],
        "fields": {name: float(value) for name, value in fields.items()},
        "metrics": {name: _metric(plan, own, stage) for name, stage in plan.metric_stages.items()},
        "events": [
            _event(event, counted_in.get(event["at"], []))
            for event in events.tail(_MOST_EVENTS).iter_rows(named=True)
        ],
    }


def _metric(plan: EventPlan, unit: dict[str, Any], stage: int) -> UnitMetric:
    end, scored = unit["exposed_at"] + plan.horizons[stage], unit["stage"] > stage
    due = None
    if not (scored or plan.lateness is None or unit["stage"] == LEFT_OUT):
        due = show_time(max(end, unit["arrived"]) + plan.lateness)
    return {
        "scored": scored,
        "scored_at": show_time(unit[scored_at(stage)])
        if unit[scored_at(stage)] and scored
        else None,
        "window_ends": show_time(end),
        "due_at": due,
    }


def _event(event: dict[str, Any], fields: list[str]) -> UnitEvent:
    properties = orjson.loads(event["json"]).items()
    return {
        "event": event["event"],
        "time": show_time(event["time"]),
        "arrived_at": show_time(event["arrived"]),
        "id": event["id"],
        "unit": event["unit"],
        "anonymous_id": event["anonymous_id"],
        "properties": {
            name.removeprefix(PROPERTY): value
            for name, value in properties
            if name.startswith(PROPERTY) and value is not None
        },
        "fields": fields,
    }
