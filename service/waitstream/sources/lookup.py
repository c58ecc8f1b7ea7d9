"""One unit of an experiment with a source. Its rows become a small log, which explains itself."""

from collections.abc import Sequence
from copy import deepcopy
from typing import Any

import ibis
import orjson
import polars as pl

from waitstream.analysis.names import fold_event
from waitstream.analysis.presentation.event_views import UnitView
from waitstream.analysis.state import State
from waitstream.errors import LimitExceeded
from waitstream.events import enrolment, frames
from waitstream.events.allocations import usable_shares
from waitstream.events.fields import Windows
from waitstream.events.frames import ARM, EXPERIMENT, EXPOSURE, TEXT_COLUMNS, property_column
from waitstream.events.plan import FIELD, EventPlan, scored_at
from waitstream.events.progress import LEFT_OUT
from waitstream.events.records import KeyedRecords, Lines, unit_frame
from waitstream.events.source import ALWAYS, Span
from waitstream.events.unit_view import describe_unit, left_out
from waitstream.sources.comparison import StageReader
from waitstream.sources.engines import Table, Warehouse
from waitstream.sources.queries import TableProperties, without_repeats
from waitstream.sources.refresh import KEY
from waitstream.sources.tables import EventTable, EventTables, properties_of

MOST_EVENTS = 100_000
_IDS = ("unit", "anonymous_id")
_HOPS = 3
"""From a device to its people, and on to their other devices."""


def look_up(
    warehouse: Warehouse, plan: EventPlan, state: State, stored: StageReader, id: str, now: int
) -> UnitView | None:
    """None if the id has no exposure. Only the columns that the experiment reads are shown."""
    state, events = deepcopy(state), _events_near(warehouse, plan, id, now)
    progress, key = state["events"], int(plan.keys_of([id])[0])
    progress["spellings"] = plan.spellings(progress, events["event"].unique())
    units = enrolment.first_of_each(
        plan, progress, enrolment.read_exposures(plan, progress, events)
    )
    own, scored = units.where(units["key"] == key), _as_scored(plan, stored, key)
    is_passed_over = not scored and (own["exposed_at"] < progress["source"]["scored"]).any()
    if scored:
        if not len(own):
            own = KeyedRecords(
                enrolment.blank_units(plan, 1), Lines.of_column(pl.Series([id.replace("\n", " ")]))
            )
        kept = {
            name: value for name, value in scored.items() if name in (plan.unit_type.names or ())
        }
        own = own.having(key=key, **kept)
    elif is_passed_over and not usable_shares(plan, progress, own)[1][0]:
        own = own.having(stage=LEFT_OUT)
    log = _Log(events, pl.concat(map(unit_frame, (units.where(units["key"] != key), own))))
    view = describe_unit(plan, state, log, log.history, id)
    if view and scored:
        windows = Windows(plan, progress, log, log.units, unit_frame(own))
        view["in_two_arms"] |= bool(windows.crossed(plan.horizons[scored["stage"] - 1])[0])
    if view and is_passed_over and not view["left_out"]:
        reason = left_out(plan, "loaded_late")
        view |= {"late": True, "left_out": True, "reason": reason, "metrics": {}}
    return view


def _as_scored(plan: EventPlan, stored: StageReader, key: int) -> dict[str, Any]:
    """Those of a unit's `EventPlan.unit_type` that the stages have stored."""
    unit: dict[str, Any] = {}
    for stage in range(len(plan.horizons)):
        rows = next((rows for rows in stored(stage) if key in rows[KEY]), None)
        if rows is None:
            break
        place = (rows[KEY] == key).argmax()
        own = {name: values[place].item() for name, values in rows.items()}
        unit |= {FIELD + name: value for name, value in own.items()}
        # A warehouse does not say when a row arrived, so each counts as in time.
        unit |= {"arm": own["arm"], "exposed_at": own["exposed_at"], scored_at(stage): 1}
        unit["stage"] = stage + 1
    return unit


def _events_near(warehouse: Warehouse, plan: EventPlan, id: str, now: int) -> pl.DataFrame:
    """The events of an id and of those that are linked to it, as the embedded log has events."""
    tables, role = EventTables(warehouse, plan), plan.config.assigned_by
    read = [*plan.config.exposure.where, *plan.segments, *plan.shares]
    read += [name for field in plan.fields for name in properties_of(field.config)]
    names, ids = [*{property_column(name): name for name in read}.values()], {role: {id}}
    for _ in range(_HOPS):
        queries = [_rows_of(plan, tables, table, names, ids, now) for table in tables.every]
        query = ibis.union(*queries).limit(MOST_EVENTS + 1)
        rows = pl.concat([pl.DataFrame(schema=query.schema().to_polars()), *warehouse.rows(query)])
        if len(rows) > MOST_EVENTS:
            raise LimitExceeded(f"That id has over {MOST_EVENTS:,} events, too many to show.")
        near = {own: {*ids.get(own, ()), *rows[own].drop_nulls()} for own in _IDS}
        if not tables.of_links or near == ids:
            break
        ids = near
    return _as_events(plan, rows, names)


def _rows_of(
    plan: EventPlan,
    tables: EventTables,
    table: EventTable,
    names: Sequence[str],
    ids: dict[str, set[str]],
    now: int,
) -> Table:
    columns = {**table.columns, plan.config.assigned_by: tables.randomised(table)}
    labels = {"event": table.event, "experiment": plan.experiment, "arm": None}
    is_wanted = [table.is_one_of(columns.get(role), own) for role, own in ids.items() if own]
    rows = (
        table.between(0, now + 1)
        .filter(ibis.or_(*is_wanted))
        .select(
            **{role: table.id(columns.get(role)) for role in (*_IDS, "id")},
            **{
                role: table.label(role).strip() if role in columns else ibis.literal(text, "string")
                for role, text in labels.items()
            },
            randomised=table.id(tables.randomised(table)),
            time=table.time(),
            **TableProperties(names).of(table),
        )
    )
    return without_repeats(rows).select(*rows.columns)


def _as_events(plan: EventPlan, rows: pl.DataFrame, names: Sequence[str]) -> pl.DataFrame:
    folded = {name: fold_event(name) for name in rows["event"].drop_nulls().unique()}
    is_exposure = pl.col("event").is_in([n for n, own in folded.items() if own == EXPOSURE])
    arm = pl.when(is_exposure).then(pl.col("arm").fill_null("")).otherwise("arm")
    texts = {property_column(name): pl.col(f"text_{place}") for place, name in enumerate(names)}
    texts |= {ARM: arm, EXPERIMENT: pl.when(arm.is_not_null()).then("experiment")}
    texts |= {plan.by_property: pl.col("randomised")} if plan.by_property else {}
    # The engine has said which cells are numbers, and "nan" keeps the others from being read.
    numbers = {
        frames.number_column(property_column(name)): pl.col(f"number_{place}")
        .cast(pl.String)
        .fill_null(pl.when(pl.col(f"text_{place}").is_not_null()).then(pl.lit("nan")))
        for place, name in enumerate(names)
    }
    events = rows.drop_nulls("event").select(
        *("id", *_IDS, "time"),
        event=pl.when(is_exposure).then(pl.lit(EXPOSURE)).otherwise("event"),
        **texts,
        **numbers,
    )
    lines = [orjson.dumps(each).decode() for each in events.select(*texts).to_dicts()]
    absent = {*TEXT_COLUMNS, *plan.texts_read} - {*events.columns}
    return frames.with_keys(events).with_columns(
        **dict.fromkeys(absent, pl.lit(None, pl.String)),
        arrived=pl.lit(0, pl.Int64),
        json=pl.Series(lines, dtype=pl.String),
    )


class _Log:
    """A `Source` of a few events and units."""

    def __init__(self, events: pl.DataFrame, units: pl.DataFrame) -> None:
        self._events, self._units = events, units
        links = frames.links_in(*(events[name].to_numpy() for name in ("key", "anonymous", "time")))
        self._links = pl.DataFrame(schema=frames.LINK_COLUMNS) if links is None else links

    def history(self, keys: pl.Series, texts: Sequence[str]) -> pl.DataFrame:
        return self._events.filter(pl.col("key").is_in(keys.implode()))

    def events(
        self,
        keys: pl.Series | None,
        names: Sequence[int],
        start: int,
        end: int,
        properties: Sequence[str],
    ) -> pl.DataFrame:
        return self._events

    def links(self, keys: pl.Series) -> pl.DataFrame:
        return self._links.filter(pl.col("key").is_in(keys.implode()))

    def units(self, keys: pl.Series, exposed: Span = ALWAYS) -> pl.DataFrame:
        return self._units.filter(pl.col("key").is_in(keys.implode()))
