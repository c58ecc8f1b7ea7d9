"""An experiment's `events` configuration, made ready to use."""

from typing import NamedTuple

import polars as pl

from waitstream.analysis.config import share_column
from waitstream.analysis.durations import microseconds
from waitstream.analysis.engines.experiment import ExperimentEngine
from waitstream.analysis.event_config import EventField, PropertyValue
from waitstream.analysis.times import parse_time
from waitstream.events.frames import (
    ANONYMOUS_SEED,
    ARM,
    UNIT_SEED,
    name_key,
    number_column,
    property_column,
)
from waitstream.events.hashing import keys_of
from waitstream.stats.fields import LARGEST_VALUE, Ints

FIELD = "f:"
"""Starts the name of a unit's column that holds a field of its row."""


class FieldPlan(NamedTuple):
    name: str
    config: EventField
    start: int
    end: int
    """The window, counted from the first exposure."""
    stage: int
    """The first stage that reads it. Later stages see the same value."""

    def matches(self) -> pl.Expr:
        """Whether an event is one that this field takes."""
        conditions = [
            _is_one_of(name, given if isinstance(given, list) else [given])
            for name, given in self.config.where.items()
        ]
        return pl.all_horizontal(pl.col("name") == name_key(self.config.event), *conditions)

    def number(self) -> pl.Expr:
        """The event's property, or null where that is no usable number."""
        value = as_number(self.config.property or "")
        return pl.when(value.abs() <= LARGEST_VALUE).then(value)

    def is_unusable(self) -> pl.Expr:
        """Whether the event lacks the number that it should have."""
        if not self.config.may_be_absent:
            return self.number().is_null()
        text = pl.col(property_column(self.config.property or ""))
        return self.number().is_null() & text.is_not_null()


def as_number(name: str) -> pl.Expr:
    """A property, or null where it is no number."""
    return pl.coalesce(_columns_of(name)).cast(pl.Float64, strict=False).fill_nan(None)


def _columns_of(*names: str) -> list[str]:
    """Each property's plain number, where it has one, and its text."""
    texts = map(property_column, names)
    return list(dict.fromkeys(column for text in texts for column in (number_column(text), text)))


def _is_one_of(name: str, values: list[PropertyValue]) -> pl.Expr:
    """Text must be equal. A number or a truth value matches however it was spelled."""
    words = [value for value in values if isinstance(value, str)]
    truths = [str(value).lower() for value in values if isinstance(value, bool)]
    numbers = [float(value) for value in values if not isinstance(value, str | bool)]
    text = pl.col(property_column(name))
    ways = [text.is_in(words)]
    ways += [text.str.to_lowercase().is_in(truths)] if truths else []
    ways += [as_number(name).is_in(numbers)] if numbers else []
    return pl.any_horizontal(ways).fill_null(False)


class EventPlan:
    """`name` is the experiment's id. It holds no data, so threads may share one."""

    def __init__(self, engine: ExperimentEngine, name: str) -> None:
        config = engine.config.events
        assert config is not None
        self.engine, self.config = engine, config
        self.experiment = config.experiment or name
        self.by_unit = config.assigned_by == "unit"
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
            first_stages = dict.fromkeys(stage.columns, index) | first_stages
        self.fields = [
            FieldPlan(name, field, *field.span(), first_stages[name])
            for name, field in config.fields.items()
            if name in first_stages
        ]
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
        of_exposures = [ARM, *_columns_of(*self.shares), *map(property_column, self.segments)]
        return list(
            dict.fromkeys([self.config.assigned_by, *of_exposures, *properties_read(self.fields)])
        )

    def keys_of(self, ids: list[str]) -> Ints:
        """The keys of ids of the kind that was randomised."""
        return keys_of(ids, UNIT_SEED if self.by_unit else ANONYMOUS_SEED)

    def fields_of(self, stage: int) -> list[FieldPlan]:
        return [field for field in self.fields if field.stage == stage]


def scored_at(stage: int) -> str:
    return f"scored_at:{stage}"


def properties_read(fields: list[FieldPlan]) -> list[str]:
    names = (name for f in fields for name in (f.config.property, *f.config.where) if name)
    return _columns_of(*names)
