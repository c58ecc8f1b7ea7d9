"""An experiment's `events` configuration, made ready to use."""

from collections.abc import Iterable, Sequence
from functools import cached_property, lru_cache
from typing import NamedTuple

import narwhals as nw
import numpy as np
import polars as pl
from numpy.typing import NDArray

from waitstream.analysis.config import share_column
from waitstream.analysis.engines.experiment import ExperimentEngine
from waitstream.analysis.event_config import EventField, Where
from waitstream.analysis.names import fold_event
from waitstream.analysis.state import Progress
from waitstream.analysis.times import microseconds, parse_time
from waitstream.events import expressions
from waitstream.events.columns import present, rows_where
from waitstream.events.frames import (
    ANONYMOUS_SEED,
    ARM,
    EXPERIMENT,
    EXPOSURE,
    SKIPPED,
    UNIT_SEED,
    name_key,
    number_column,
    property_column,
)
from waitstream.events.hashing import keys_of
from waitstream.events.records import is_one_of
from waitstream.stats.fields import LARGEST_VALUE, Floats, Ints

FIELD = "f:"
"""Starts the name of a unit's column that holds a field of its row."""
MARKER_TEXTS = [property_column(name) for name in ("name", "count")]
"""What the marker of a skipped event says."""
_MATCHES, _VALUE = "m:", "v:"
_MOST_SPELLINGS = 50


class FieldPlan(NamedTuple):
    name: str
    config: EventField
    start: int
    end: int
    """The window, counted from the first exposure."""
    stage: int
    """The first stage that reads it. Later stages see the same value."""

    def matches(self, marked: pl.DataFrame) -> NDArray[np.bool_]:
        """Which of the events that `EventPlan.marked` gave are ones that this field takes."""
        return marked[_MATCHES + self.name].to_numpy()

    def is_unusable(self, marked: pl.DataFrame) -> NDArray[np.bool_]:
        """Which of such events lack the property that they should have."""
        name = self.config.property or ""
        is_absent = ~present(marked[property_column(name)])
        lacks = is_absent if self.config.amount() is None else ~present(marked[_VALUE + name])
        return lacks & ~is_absent if self.config.may_be_absent else lacks


class LogProperties:
    """The `expressions.Properties` of the embedded log, for events that a plan has `marked`."""

    def text(self, name: str) -> nw.Expr:
        return nw.col(property_column(name))

    def number(self, name: str) -> nw.Expr:
        return nw.col(_VALUE + name)


def as_numbers(events: pl.DataFrame, name: str) -> Floats:
    """A property, or NaN where it is no number."""
    plain, text = map(events.get_column, _columns_of(name))
    cells = text if plain.null_count() == len(plain) else plain.fill_null(text)
    return cells.cast(pl.Float64, strict=False).to_numpy()


def _with_values(events: pl.DataFrame, names: Iterable[str]) -> pl.DataFrame:
    columns = []
    for name in names:
        values = as_numbers(events, name)
        usable = np.where(np.abs(values) <= LARGEST_VALUE, values, np.nan)
        columns.append(pl.Series(_VALUE + name, usable, nan_to_null=True))
    return events.hstack(columns)


def _columns_of(*names: str) -> list[str]:
    """Each property's plain number, where it has one, and its text."""
    texts = map(property_column, names)
    return list(dict.fromkeys(column for text in texts for column in (number_column(text), text)))


def _passing(events: pl.DataFrame, where: Where) -> NDArray[np.bool_]:
    passes = expressions.passes(where, LogProperties())
    return nw.from_native(events).select(passes=passes)["passes"].to_numpy()


class EventPlan:
    """`name` is the experiment's id. It holds no data, so threads may share one."""

    def __init__(self, engine: ExperimentEngine, name: str) -> None:
        config = engine.config.events
        assert config is not None
        self.engine, self.config = engine, config
        self.experiment = config.experiment or name
        self.by_unit = config.assigned_by != "anonymous_id"
        is_own_id = config.assigned_by in ("unit", "anonymous_id")
        self.by_property = None if is_own_id else property_column(config.assigned_by)
        """The column of the id that was randomised, if the log is not filed by it."""
        self.has_own_exposure = fold_event(config.exposure.event) != EXPOSURE
        self.takes_unnamed = self.has_own_exposure and config.experiment is None
        """Whether an exposure that names no experiment counts."""
        self.exposure_name = config.exposure.event if self.has_own_exposure else self.experiment
        """The name to blame if nothing is an exposure."""
        self.lateness = None if config.lateness is None else microseconds(config.lateness)
        self.start = 0 if config.start is None else parse_time(config.start)
        self.horizons = [stage.horizon for stage in engine.stages]
        self.metric_stages = {
            metric.name: self.horizons.index(engine.config.horizon(metric))
            for metric in engine.config.metrics
        }
        self.shares = [share_column(arm) for arm in engine.arms]
        self.segments = engine.config.segments
        first_stages: dict[str, int] = {}
        for index, stage in enumerate(engine.stages):
            first_stages = dict.fromkeys(config.parts_of(stage.columns), index) | first_stages
        self.grace = microseconds(config.grace)
        self.fields = [
            FieldPlan(name, field, *field.span(self.grace), first_stages[name])
            for name, field in config.parts_of(first_stages).items()
        ]
        """Those that are made from events, and that some metric needs."""
        self.events = list(dict.fromkeys(field.config.event for field in self.fields))
        self.events += [config.exposure.event] * self.has_own_exposure
        floats = (*self.shares, *self.segments, *(field.name for field in self.fields))
        self.unit_type = np.dtype(
            [
                *((name, "<i8") for name in ("key", "exposed_at", "arrived")),
                *((name, "<i2") for name in ("arm", "stage")),
                *((name, "?") for name in ("in_two_arms", "late")),
                *((FIELD + name, "<f8") for name in dict.fromkeys(floats)),
                *((scored_at(stage), "<i8") for stage in range(len(self.horizons))),
            ]
        )
        """The stored record of a unit. `stage` counts the stages that have taken it."""

    @cached_property
    def texts_read(self) -> list[str]:
        """The text columns that taking events in needs."""
        named = _columns_of(*self.shares, *self.config.exposure.where)
        of_exposures = [ARM, EXPERIMENT, *named, *map(property_column, self.segments)]
        id = self.by_property or self.config.assigned_by
        return list(dict.fromkeys([id, *of_exposures, *MARKER_TEXTS, *self.texts_of(self.fields)]))

    def texts_of(self, fields: Sequence[FieldPlan]) -> list[str]:
        """The text columns that these fields need."""
        configs = [field.config for field in fields]
        names = (name for f in configs for name in (f.property, f.once_per, *f.where) if name)
        return list(dict.fromkeys([*_columns_of(*names), *filter(None, [self.by_property])]))

    def spellings(self, progress: Progress, seen: Iterable[str]) -> dict[str, list[str]]:
        """The progress's own, with those among the names of events that the log has seen."""
        found: dict[str, set[str]] = {fold_event(event): set() for event in self.events}
        for name in seen:
            found.get(_folded(name), set()).add(name)
        spellings = {
            event: {*progress["spellings"].get(event, ()), *found[_folded(event)]} - {event}
            for event in self.events
        }
        return {event: sorted(own)[:_MOST_SPELLINGS] for event, own in spellings.items() if own}

    def name_keys(self, progress: Progress, events: Iterable[str]) -> list[int]:
        """The keys under which the log has these events, however they were written."""
        others = progress["spellings"]
        return [name_key(name) for event in events for name in (event, *others.get(event, ()))]

    def names_read(self, progress: Progress) -> list[int]:
        """The keys of all events that taking in needs, besides those called `exposure`."""
        return [*self.name_keys(progress, self.events), name_key(SKIPPED)]

    def marked(
        self, progress: Progress, events: pl.DataFrame, fields: Sequence[FieldPlan]
    ) -> pl.DataFrame:
        """The events that any of these fields takes, with what `FieldPlan.matches` reads."""
        configs = [field.config for field in fields]
        keys = self.name_keys(progress, (each.event for each in configs))
        numbers = {name for each in configs for name in (each.amount(), *each.where) if name}
        events = _with_values(
            rows_where(events, is_one_of(events["name"].to_numpy(), keys)), numbers
        )
        names, marks = events["name"].to_numpy(), {}
        for name, field, *_ in fields:
            marks[_MATCHES + name] = is_one_of(names, self.name_keys(progress, [field.event]))
            if field.where:
                marks[_MATCHES + name] &= _passing(events, field.where)
        events = events.hstack([pl.Series(*mark) for mark in marks.items()])
        return self.filed(rows_where(events, np.logical_or.reduce([*marks.values()])))

    def exposures(self, progress: Progress, events: pl.DataFrame, since: int) -> pl.DataFrame:
        """The events that are exposures to this experiment, from a time on."""
        exposure = self.config.exposure
        is_ours = events["experiment"].to_numpy() == name_key(self.experiment)
        if self.has_own_exposure:
            names = self.name_keys(progress, [exposure.event])
            is_ours = is_one_of(events["name"].to_numpy(), names) & present(events[ARM])
            if self.experiment:
                is_named = events[EXPERIMENT] == self.experiment
                is_ours &= is_named.fill_null(self.takes_unnamed).to_numpy()
        events = rows_where(events, is_ours & (events["time"].to_numpy() >= since))
        if exposure.where:
            passing = _passing(_with_values(events, exposure.where), exposure.where)
            events = rows_where(events, passing)
        return self.filed(events)

    def filed(self, events: pl.DataFrame) -> pl.DataFrame:
        """The events under the key of what was randomised, which is 0 if they lack it."""
        if self.by_property is None:
            return events
        ids = events[self.by_property].str.strip_chars().str.strip_suffix(".0")
        return events.with_columns(
            ids, key=pl.Series(keys_of(ids, UNIT_SEED)), anonymous=pl.lit(-1, pl.Int64)
        )

    def keys_of(self, ids: list[str]) -> Ints:
        """The keys of ids of the kind that was randomised."""
        return keys_of(ids, UNIT_SEED if self.by_unit else ANONYMOUS_SEED)

    def fields_of(self, stage: int) -> list[FieldPlan]:
        return [field for field in self.fields if field.stage == stage]

    def with_steps(self, fields: Sequence[FieldPlan]) -> list[FieldPlan]:
        """These fields, and the earlier steps of their funnels."""
        needed = self.config.parts_of([field.name for field in fields])
        return [field for field in self.fields if field.name in needed]


def scored_at(stage: int) -> str:
    return f"scored_at:{stage}"


_folded = lru_cache(maxsize=4096)(fold_event)
