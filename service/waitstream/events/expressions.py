"""Each filter and aggregate of a field, written once as a narwhals lazy expression.

Polars runs them on the embedded log, and Ibis compiles them for a warehouse. None filters on a
window function, which fails on Spark.
"""

import operator
import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Protocol

import narwhals as nw

from waitstream.analysis.event_config import Condition, EventField, PropertyValue, Where
from waitstream.analysis.times import DAY

Frame = nw.LazyFrame[Any]

_COMPARISONS = {"gt": operator.gt, "gte": operator.ge, "lt": operator.lt, "lte": operator.le}
_SEPARATOR = r"\s+|-"


class Properties(Protocol):
    """How one table of events gives a property. Both are null where an event has none."""

    def text(self, name: str) -> nw.Expr: ...

    def number(self, name: str) -> nw.Expr:
        """Null too where it is no usable number."""


class Aggregate(NamedTuple):
    """How a unit's events become its field."""

    of: Callable[[nw.Expr], nw.Expr]
    """From the events' `value`: the number, or for `distinct` the text."""
    empty: float | None = 0.0
    """For a unit with no events. None leaves it without a value."""
    only: Callable[[nw.Expr], nw.Expr] | None = None
    """From the events' times, the only one that counts."""
    distinct: bool = False
    """Whether equal values count once. Ibis would let ClickHouse estimate an `n_unique`."""


AGGREGATES: dict[str, Aggregate] = {
    "any": Aggregate(lambda value: value.max()),
    "count": Aggregate(lambda value: value.sum()),
    "days": Aggregate(lambda value: value.count(), distinct=True),
    "distinct": Aggregate(lambda value: value.count(), distinct=True),
    "sum": Aggregate(lambda value: value.sum()),
    "max": Aggregate(lambda value: value.max()),
    "min": Aggregate(lambda value: value.min(), None),
    "mean": Aggregate(lambda value: value.mean(), None),
    "first": Aggregate(lambda value: value.min(), None, lambda time: time.min()),
    "last": Aggregate(lambda value: value.max(), None, lambda time: time.max()),
}


def passes(where: Where, properties: Properties) -> nw.Expr:
    """Whether an event meets all of one or more conditions."""
    conditions = [
        each for name, given in where.items() for each in _conditions(name, given, properties)
    ]
    return nw.all_horizontal(*(each.fill_null(False) for each in conditions), ignore_nulls=True)


def _conditions(name: str, given: Any, properties: Properties) -> list[nw.Expr]:
    if not isinstance(given, Condition):
        return [_is_one_of(name, given, properties)]
    conditions = [
        compare(properties.number(name), bound)
        for word, compare in _COMPARISONS.items()
        if (bound := getattr(given, word)) is not None
    ]
    if given.other_than is not None:
        conditions.append(~_is_one_of(name, given.other_than, properties).fill_null(False))
    if given.contains is not None:
        text = _folded(properties.text(name))
        ways = (text.str.contains(part, literal=True) for part in _foldings(given.contains))
        conditions.append(nw.any_horizontal(*ways, ignore_nulls=False))
    return conditions


def _is_one_of(
    name: str, given: PropertyValue | list[PropertyValue], properties: Properties
) -> nw.Expr:
    values = given if isinstance(given, list) else [given]
    words = [own for each in values if isinstance(each, str | bool) for own in _foldings(str(each))]
    numbers = [float(value) for value in values if not isinstance(value, str | bool)]
    ways = [_folded(properties.text(name)).is_in(words)] if words else []
    ways += [properties.number(name).is_in(numbers)] if numbers else []
    return nw.any_horizontal(*(way.fill_null(False) for way in ways), ignore_nulls=True)


def _folded(text: nw.Expr) -> nw.Expr:
    """As with the names of columns, `Free Trial` is `free_trial`."""
    return text.str.strip_chars().str.to_lowercase().str.replace_all(_SEPARATOR, "_")


def _foldings(text: str) -> list[str]:
    """What `_folded` may make of it. Some databases change the case only of ASCII's letters."""
    text = re.sub(_SEPARATOR, "_", text.strip())
    return sorted({text.lower(), text.encode().lower().decode()})


def in_window(start: int, end: int) -> nw.Expr:
    """Whether an event's `time` is in a window from its unit's `exposed_at`, in microseconds."""
    since = nw.col("time") - nw.col("exposed_at")
    return (since >= start) & (since < end)


def counted_events(
    name: str,
    fields: Mapping[str, EventField],
    candidates: Callable[[str], tuple[Frame, Properties]],
    keep: tuple[str, ...] = (),
) -> Frame:
    """The `row`, `time` and `value` of the events that count in a field, after its funnel's step.

    `candidates` gives a field's events that pass its filter and are in a unit's window, with that
    unit as their `row`. Of events that `once_per` merges, the columns to `keep` take their least.
    """
    field = fields[name]
    events, properties = candidates(name)
    if field.after is not None:
        earlier = counted_events(field.after, fields, candidates)
        steps = earlier.group_by("row").agg(step_at=nw.col("time").min())
        events = events.join(steps, on="row").filter(nw.col("time") >= nw.col("step_at"))
    columns = {"value": value_of(field, properties)}
    if field.once_per is None:
        return events.select("row", "time", *keep, **columns)
    events = events.select("row", "time", *keep, **columns, once=_key(properties, field.once_per))
    keyed = events.filter(~nw.col("once").is_null())
    firsts = keyed.group_by("row", "once").agg(nw.col("time").min())
    merged = (
        keyed.join(firsts, on=["row", "once", "time"])
        .group_by("row", "once", "time")
        .agg(nw.col(*keep, "value").min())
    )
    parts = (merged, events.filter(nw.col("once").is_null()))
    return nw.concat([part.select("row", "time", *keep, "value") for part in parts])


def field_values(field: EventField, counted: Frame) -> Frame:
    """The `row` and `value` of each unit that has any of its `counted_events`."""
    aggregate, events = AGGREGATES[field.aggregate], counted.filter(~nw.col("value").is_null())
    if aggregate.only is not None:
        times = events.group_by("row").agg(aggregate.only(nw.col("time")))
        events = events.join(times, on=["row", "time"])
    if aggregate.distinct:
        events = events.group_by("row", "value").agg(nw.len())
    values = events.group_by("row").agg(aggregate.of(nw.col("value")))
    return values.select("row", nw.col("value").cast(nw.Float64))


def value_of(field: EventField, properties: Properties) -> nw.Expr:
    """What a field's aggregate takes of each event."""
    if field.aggregate == "days":
        return nw.col("time") // DAY
    if field.property is None:
        return nw.lit(1, nw.Int64)
    if field.aggregate == "distinct":
        return _key(properties, field.property)
    return properties.number(field.property)


def _key(properties: Properties, name: str) -> nw.Expr:
    """A property as an id. A table that once had a gap writes 7 as 7.0."""
    return properties.text(name).str.strip_chars().str.replace_all(r"\.0$", "")
