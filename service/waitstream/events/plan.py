"""An experiment's `events` configuration, made ready to use."""

from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import NamedTuple

import narwhals as nw
import polars as pl

from waitstream.analysis.config import share_column
from waitstream.analysis.engines.experiment import ExperimentEngine
from waitstream.analysis.event_config import EventField, Where
from waitstream.analysis.names import fold_event
from waitstream.analysis.state import Progress
from waitstream.analysis.times import microseconds, parse_time
from waitstream.events import expressions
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
from waitstream.stats.fields import LARGEST_VALUE, Ints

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

    def matches(self) -> pl.Expr:
        """Whether an event that `EventPlan.marked` has seen is one that this field takes."""
        return pl.col(_MATCHES + self.name)

    def is_unusable(self) -> pl.Expr:
        """Whether such an event lacks the property that it should have."""
        name = self.config.property or ""
        is_absent = pl.col(property_column(name)).is_null()
        lacks = is_absent if self.config.amount() is None else pl.col(_VALUE + name).is_null()
        return lacks & ~is_absent if self.config.may_be_absent else lacks


class LogProperties:
    """The `expressions.Properties` of the embedded log, for events that a plan has `marked`."""

    def text(self, name: str) -> nw.Expr:
        return nw.col(property_column(name))

    def number(self, name: str) -> nw.Expr:
        return nw.col(_VALUE + name)


def as_number(name: str) -> pl.Expr:
    """A property, or null where it is no number."""
    return pl.coalesce(_columns_of(name)).cast(pl.Float64, strict=False).fill_nan(None)


def _with_values(events: pl.DataFrame, names: Iterable[str]) -> pl.DataFrame:
    values = {_VALUE + name: as_number(name) for name in names}
    usable = {key: pl.when(own.abs() <= LARGEST_VALUE).then(own) for key, own in values.items()}
    return events.with_columns(**usable) if usable else events


def _columns_of(*names: str) -> list[str]:
    """Each property's plain number, where it has one, and its text."""
    texts = map(property_column, names)
    return list(dict.fromkeys(column for text in texts for column in (number_column(text), text)))


def _passing(events: pl.DataFrame, where: Where) -> pl.Series:
    passes = expressions.passes(where, LogProperties())
    return nw.from_native(events).select(passes=passes).to_native()["passes"]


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
        self.unit_columns: dict[str, pl.DataType] = {
            "key": pl.Int64(),
            "exposed_at": pl.Int64(),
            "arrived": pl.Int64(),
            "arm": pl.Int16(),
            "stage": pl.Int16(),
            **dict.fromkeys(("in_two_arms", "late", "linked"), pl.Boolean()),
            **{FIELD + name: pl.Float64() for name in (*self.shares, *self.segments)},
            **{FIELD + field.name: pl.Float64() for field in self.fields},
            **{scored_at(stage): pl.Int64() for stage in range(len(self.horizons))},
            "id": pl.String(),
        }
        """What is kept of each unit. `stage` counts the stages that have taken it."""

    @property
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
        events = _with_values(events.filter(pl.col("name").is_in(keys)), numbers)
        marks = {}
        for name, field, *_ in fields:
            is_named = pl.col("name").is_in(self.name_keys(progress, [field.event]))
            marks[_MATCHES + name] = (
                is_named & _passing(events, field.where) if field.where else is_named
            )
        return self.filed(events.with_columns(**marks).filter(pl.any_horizontal(*marks)))

    def exposures(self, progress: Progress, events: pl.DataFrame, since: int) -> pl.DataFrame:
        """The events that are exposures to this experiment, from a time on."""
        exposure, is_ours = self.config.exposure, pl.col("experiment") == name_key(self.experiment)
        if self.has_own_exposure:
            is_ours = pl.col("name").is_in(self.name_keys(progress, [exposure.event]))
            is_ours &= pl.col(ARM).is_not_null()
            if self.config.experiment is not None:
                is_ours &= pl.col(EXPERIMENT) == self.config.experiment
        events = events.filter(is_ours, pl.col("time") >= since)
        if exposure.where:
            events = events.filter(_passing(_with_values(events, exposure.where), exposure.where))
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
