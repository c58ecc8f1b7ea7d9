"""One unit's exposure, events and fields, with the reason for each from the code that scores it."""

from collections.abc import Callable, Iterator, Sequence
from copy import deepcopy
from typing import Any

import narwhals as nw
import numpy as np
import orjson
import polars as pl

from waitstream.analysis.presentation.event_views import (
    LeftOut,
    LeftOutCode,
    Miss,
    MissCode,
    UnitEvent,
    UnitMetric,
    UnitView,
)
from waitstream.analysis.state import Progress, State
from waitstream.analysis.times import SECOND, show_time
from waitstream.events import enrolment, joins
from waitstream.events.allocations import is_enrolling
from waitstream.events.expressions import in_window
from waitstream.events.fields import Windows, column_of, counted_events, unit_fields
from waitstream.events.frames import (
    ANONYMOUS_SEED,
    ARM,
    EXPOSURE,
    PROPERTY,
    TEXT_COLUMNS,
    UNIT_SEED,
    name_key,
)
from waitstream.events.hashing import keys_of
from waitstream.events.plan import FIELD, EventPlan, FieldPlan, scored_at
from waitstream.events.progress import LEFT_OUT
from waitstream.events.source import ALWAYS, Source
from waitstream.stats.running import finite

_MOST_EVENTS = 1000
_LEFT_OUT: dict[LeftOutCode, str] = {
    "before_from": "It was exposed only before the experiment's start.",
    "without_id": "Its exposures have no {id!r}, which is what was randomised.",
    "unknown_arm": "It was exposed to {arm!r}, which is not one of the arms.",
    "after_close": "Its exposure came after the experiment was closed.",
    "not_taken_in": "Its exposure came a moment ago, and has not been taken in yet.",
    "loaded_late": "Its exposure was loaded after that time was scored. A revision will take it.",
    "after_enrolment": "It was first exposed after enrolment had ended.",
    "joined": "It is a later id of a person who was exposed before, and counts for that unit.",
    "no_share": "Its arm had no share of the traffic then, or some of its events were erased.",
}
_MISSES: dict[MissCode, str] = {
    "filter": "It does not pass the field's filter.",
    "before_window": "It came before the window started.",
    "after_window": "It came after the window had ended.",
    "other_unit": "It is another unit's, or its ids were linked only after the window.",
    "late": "It arrived after the unit had been scored.",
    "before_step": "It came before the first event of the field {after!r}, or there was none.",
    "repeat": "An earlier event had the same {once_per!r}.",
    "unusable": "Its {property!r} is missing or unusable.",
}

History = Callable[[pl.Series, Sequence[str]], pl.DataFrame]
"""All kept events of some keys, with these text columns, and with all their text as `json`."""


def describe_unit(
    plan: EventPlan, state: State, source: Source, history: History, id: str
) -> UnitView | None:
    """None if the id has no exposure to the experiment."""
    progress, key = state["events"], pl.Series("key", plan.keys_of([id]))
    unit, texts = source.units(key), [*dict.fromkeys([*TEXT_COLUMNS, *plan.texts_read])]
    if plan.by_property is not None:
        names = [*plan.names_read(progress), name_key(EXPOSURE)]
        found = source.events(None, names, *ALWAYS, [plan.by_property])
        keys = found["key"].filter(plan.filed(found)["key"] == key[0]).unique()
    else:
        joined = joins.keys_near(plan, progress, source, pl.Series([id]))
        keys = pl.Series([keys_of([id], seed)[0] for seed in (UNIT_SEED, ANONYMOUS_SEED)])
        keys = pl.concat([keys, source.links(key)["other"], joined]).unique()
    events = history(keys, texts).sort("time", "arrived").with_row_index("at")
    if plan.by_property is not None:
        events = events.filter(plan.filed(events)["key"] == key[0])
    if unit.is_empty():
        return _not_enrolled(plan, state, id, events)

    own, code = unit.row(0, named=True), _why_left_out(plan, progress, source, unit)
    values, reasons = {}, dict[int, dict[str, MissCode | None]]()
    windows = Windows(plan, progress, source, source.units, unit)
    for field in plan.fields if code is None else ():
        values[field.name], found_reasons = _explain(plan, progress, windows, own, field, events)
        for place, reason in found_reasons:
            reasons.setdefault(place, {})[field.name] = reason
    parts = {name: np.array([value]) for name, value in values.items()}
    made = [name for name in plan.config.fields if plan.config.parts_of([name]).keys() <= {*parts}]
    return {
        "unit": own["id"],
        "arm": plan.engine.arms[own["arm"]],
        "exposed_at": show_time(own["exposed_at"]),
        "left_out": code is not None,
        "reason": code and left_out(plan, code),
        "in_two_arms": own["in_two_arms"],
        "late": own["late"],
        "fields": {name: finite(float(column_of(plan.config, name, parts)[0])) for name in made},
        "metrics": {
            name: _metric(plan, own, stage, code is None and "closed" not in state)
            for name, stage in plan.metric_stages.items()
        },
        "events": _events(plan, events, reasons),
    }


def _why_left_out(
    plan: EventPlan, progress: Progress, source: Source, unit: pl.DataFrame
) -> LeftOutCode | None:
    if not is_enrolling(plan, progress, unit["exposed_at"].to_numpy())[0]:
        return "after_enrolment"
    if unit["stage"][0] <= 0 and joins.are_repeats(plan, progress, source, source.units, unit)[0]:
        return "joined"
    return "no_share" if unit["stage"][0] == LEFT_OUT else None


def _not_enrolled(plan: EventPlan, state: State, id: str, events: pl.DataFrame) -> UnitView | None:
    progress = deepcopy(state["events"])
    exposures = plan.exposures(progress, events, since=0)
    if plan.by_property is None:
        exposures = exposures.filter((pl.col("unit") == id) | (pl.col("anonymous_id") == id))
    if exposures.is_empty():
        return None
    first = exposures.sort(pl.col("time") < plan.start, maintain_order=True).head(1)
    progress["counts"] = {}
    enrolled = enrolment.read_exposures(plan, progress, first)
    code: LeftOutCode = "after_close" if "closed" in state else "not_taken_in"
    if "exposures" not in progress["counts"]:
        code = "before_from"
    elif "unknown_arm" in progress["counts"]:
        code = "unknown_arm"
    elif id not in enrolled.lines.strings():
        code = "without_id"
    return {
        "unit": id,
        "arm": first[ARM][0],
        "exposed_at": show_time(first["time"][0]),
        "left_out": True,
        "reason": left_out(plan, code, first[ARM][0]),
        "in_two_arms": False,
        "late": False,
        "fields": {},
        "metrics": {},
        "events": _events(plan, events, {}),
    }


def left_out(plan: EventPlan, code: LeftOutCode, arm: str = "") -> LeftOut:
    return {"code": code, "message": _LEFT_OUT[code].format(id=plan.config.assigned_by, arm=arm)}


def _explain(
    plan: EventPlan,
    progress: Progress,
    windows: Windows,
    unit: dict[str, Any],
    field: FieldPlan,
    events: pl.DataFrame,
) -> tuple[float, Iterator[tuple[int, MissCode | None]]]:
    """A field's value, and for each event of its name the first step that dropped it, if any."""
    steps, is_scored = plan.with_steps([field]), unit["stage"] > field.stage
    marked = plan.marked(progress, events, steps)
    owned = {each.name: (each, own) for each, own in windows.in_windows(steps, marked)}
    in_time = pl.col("arrived") < (unit[scored_at(field.stage)] if is_scored else ALWAYS[1])
    known = {name: (each, own.filter(in_time)) for name, (each, own) in owned.items()}
    every = field._replace(config=field.config.model_copy(update={"once_per": None}))
    in_funnel = counted_events(
        field.name, known | {field.name: (every, known[field.name][1])}, "at"
    )
    counted = counted_events(field.name, known, "at")
    timed = nw.from_native(marked.with_columns(exposed_at=pl.lit(unit["exposed_at"], pl.Int64)))
    left: list[tuple[MissCode, Any]] = [
        ("filter", marked.filter(field.matches(marked))),
        ("before_window", timed.filter(in_window(field.start, ALWAYS[1]))),
        ("after_window", timed.filter(in_window(field.start, field.end))),
        ("other_unit", owned[field.name][1]),
        ("late", known[field.name][1]),
        ("before_step", in_funnel.collect()),
        ("repeat", counted.collect()),
        ("unusable", counted.drop_nulls("value").collect()),
    ]
    kept = [(code, set(frame["at"].to_list())) for code, frame in left]
    named = events.filter(pl.col("name").is_in(plan.name_keys(progress, [field.config.event])))
    reasons = (
        (place, next((code for code, places in kept if place not in places), None))
        for place in named["at"]
    )
    if is_scored:
        return unit[FIELD + field.name], reasons
    return unit_fields([field], known, 1)[field.name][0], reasons


def _metric(plan: EventPlan, unit: dict[str, Any], stage: int, waits: bool) -> UnitMetric:
    end, scored = unit["exposed_at"] + plan.horizons[stage], unit["stage"] > stage
    due, at = None, unit[scored_at(stage)] // SECOND * SECOND
    if waits and not scored and plan.lateness is not None:
        due = show_time(max(end, unit["arrived"]) + plan.lateness)
    return {
        "scored": scored,
        "scored_at": show_time(at) if at and scored else None,
        "window_ends": show_time(end),
        "due_at": due,
    }


def _events(
    plan: EventPlan, events: pl.DataFrame, reasons: dict[int, dict[str, MissCode | None]]
) -> list[UnitEvent]:
    shown: list[UnitEvent] = []
    for event in events.tail(_MOST_EVENTS).iter_rows(named=True):
        own, properties = reasons.get(event["at"], {}), orjson.loads(event["json"]).items()
        missed: list[Miss] = [
            {
                "field": name,
                "code": code,
                "message": _MISSES[code].format(**vars(plan.config.fields[name])),
            }
            for name, code in own.items()
            if code is not None
        ]
        shown.append(
            {
                "event": event["event"],
                "time": show_time(event["time"]),
                "arrived_at": show_time(event["arrived"]) if event["arrived"] else None,
                "id": event["id"],
                "unit": event["unit"],
                "anonymous_id": event["anonymous_id"],
                "properties": {
                    name.removeprefix(PROPERTY): value
                    for name, value in properties
                    if name.startswith(PROPERTY) and value is not None
                },
                "fields": [name for name, code in own.items() if code is None],
                "missed": missed,
            }
        )
    return shown
