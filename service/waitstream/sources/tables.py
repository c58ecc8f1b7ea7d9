"""A warehouse's tables read as events: which column is which, and each as an Ibis expression."""

import re
from collections.abc import Collection, Iterator, Sequence
from datetime import UTC, datetime
from difflib import get_close_matches
from functools import lru_cache
from typing import Any
from zoneinfo import ZoneInfo

import ibis

from waitstream.analysis.event_config import EventField, SourceTable
from waitstream.analysis.names import fold_event, fold_header
from waitstream.analysis.times import DAY, SECOND, microseconds, parse_time
from waitstream.errors import InvalidConfig, Problem
from waitstream.events.frames import EXPOSURE
from waitstream.events.plan import EventPlan
from waitstream.intake.cells.ids import NOBODY
from waitstream.intake.events import usual_names
from waitstream.intake.wording import listing, matches, quote
from waitstream.sources.engines import (
    MICROSECONDS,
    Column,
    Table,
    Warehouse,
    plain_text,
    server_offset,
)
from waitstream.stats.fields import LARGEST_VALUE

_ROLES = ("anonymous_id", "unit", "time", "event", "arm", "experiment", "id")
_NO_IDS = sorted({*NOBODY, "", "null", "NULL", "None"})
_NUMBER = r"^[-+]?([0-9]{1,100}[.]?[0-9]{0,100}|[.][0-9]{1,100})([eE][-+]?[0-9]{1,2})?$"
_WHOLE = re.compile("0|-?[1-9][0-9]{0,19}")
EARLIEST = 10**8 * SECOND
"""In 1973. As in a file, an earlier time is no time."""
_ZONES_FROM = parse_time("2015-01-01")
_UNIX_UNITS = ((10**11, 1e6), (10**14, 1e3), (10**17, 1.0), (2**63 - 1, 1e-3))
"""A Unix time below each of these is in s, ms, µs or ns, and has so many microseconds."""


class EventTable:
    """One table. `columns` has the column of each role, such as `unit`, that it has one for.

    `events` are those that the configuration names.
    """

    def __init__(
        self, warehouse: Warehouse, name: str, config: SourceTable, events: Collection[str]
    ) -> None:
        if not (found := matches(name, warehouse.table_names)):
            fault = f"there is no table {quote(name)}; {nearest(name, warehouse.table_names)}"
            raise refusal(f"tables.{name}", fault)
        self.table: Table = warehouse.table(warehouse.table_names[found[0]])
        self.name, self._engine = name, warehouse.engine
        self.columns: dict[str, str] = {}
        named = {role: column for role in _ROLES if (column := getattr(config, role)) is not None}
        for role in sorted(_ROLES, key=lambda role: role not in named):
            column = self._named(role, named[role]) if role in named else self._usual(role)
            if column is not None:
                self.columns[role] = column
        own = fold_event(config.event_name or name)
        is_read = config.event_name is not None or own in map(fold_event, events)
        self.event: str | None = own if is_read or "arm" not in self.columns else EXPOSURE
        """The folded name of all its events, unless a column names each."""
        if "event" in self.columns and ("event" in named or not is_read):
            self.event = None
        else:
            self.columns.pop("event", None)
        self._check()
        kind = self.stamps.type()
        is_local = kind.is_date() or (kind.is_timestamp() and kind.timezone is None)
        try:
            offsets = _offsets(config.time_zone, datetime.now(UTC).year) if config.time_zone else []
        except (ValueError, KeyError, OSError):
            fault = "must be the name of a zone, such as Europe/Berlin"
            raise refusal(f"tables.{name}.time_zone", fault) from None
        self._offsets = offsets if is_local else []

    def _named(self, role: str, name: str) -> str | None:
        return self.require(name, f"tables.{self.name}.{role}") if name else None

    def _usual(self, role: str) -> str | None:
        free = [name for name in self.table.columns if name not in self.columns.values()]
        usual = usual_names(role, "anonymous_id" in self.columns)
        found = [free[place] for place in matches(role, free)]
        found = found or [name for name in free if fold_header(name) in usual]
        if len(found) > 1:
            fault = f"could be {listing(found, 'or')}; name the right column"
            raise refusal(f"tables.{self.name}.{role}", fault)
        return found[0] if found else None

    def _check(self) -> None:
        if "time" not in self.columns:
            raise self.lacks("time")
        for role, column in self.columns.items():
            kind = self.table[column].type()
            is_time = kind.is_timestamp() or kind.is_date() or kind.is_numeric()
            if not (is_time if role == "time" else _is_plain(kind)):
                wanted = (
                    "a timestamp, a date or a Unix time" if role == "time" else "text or a number"
                )
                fault = f"the column {quote(column)} is of the type {kind}, and must be {wanted}"
                raise refusal(f"tables.{self.name}.{role}", f"{fault}; cast it in a view")

    def lacks(self, role: str) -> InvalidConfig:
        fault = f"name its column; the table has {listing(self.table.columns)}"
        return refusal(f"tables.{self.name}.{role}", fault)

    def find(self, name: str) -> str | None:
        """The column of a property."""
        found = matches(name, self.table.columns)
        return self.table.columns[found[0]] if found else self.columns.get(name)

    def require(self, name: str, place: str) -> str:
        if not (found := matches(name, self.table.columns)):
            hint = nearest(name, self.table.columns)
            raise refusal(
                place, f"the table {quote(self.name)} has no column {quote(name)}; {hint}"
            )
        return str(self.table.columns[found[0]])

    def may_hold(self, event: str) -> bool:
        return self.event in (None, fold_event(event))

    @property
    def has_dates(self) -> bool:
        return bool(self.stamps.type().is_date())

    def label(self, role: str) -> Column:
        """An event's name, arm or experiment as it is written, so that a filter can use indexes."""
        return self._as_text(self.table[self.columns[role]])

    def text(self, name: str) -> Column:
        if (column := self.find(name)) is None:
            return ibis.null("string")
        return self._as_text(self.table[column]).strip().nullif("")

    def number(self, name: str) -> Column:
        if (column := self.find(name)) is None:
            return ibis.null("float64")
        values = self.table[column]
        if values.type().is_boolean():
            values = values.cast("int32")
        if values.type().is_integer():
            return _cast(values, "float64")
        if not values.type().is_numeric():
            text = self._as_text(values).strip()
            values = text.re_search(_NUMBER).ifelse(text, ibis.null("string"))
        numbers = _cast(values, "float64")
        return numbers.between(-LARGEST_VALUE, LARGEST_VALUE).ifelse(numbers, ibis.null("float64"))

    def id(self, column: str | None, kind: str = "string") -> Column:
        """Null where it names nobody. `kind` is text, or whole numbers that can hold it."""
        if column is None:
            return ibis.null(kind)
        values = self.table[column]
        return self._id_text(values) if kind == "string" else _cast(values, kind)

    def _as_text(self, values: Column) -> Column:
        kind = values.type()
        if kind.is_boolean():
            return ibis.cases((values, "true"), (~values, "false"))
        return plain_text(self._engine, values) if kind.is_string() else values.cast("string")

    def _id_text(self, values: Column) -> Column:
        """A table that once had a gap has 7.0 for 7."""
        if values.type().is_floating():  # As text, a large one would have an exponent.
            values = (values.abs() < 2.0**63).ifelse(values, ibis.null(values.type())).cast("int64")
        text = self._as_text(values)
        if values.type().is_numeric():
            return text if values.type().is_integer() else text.re_replace(r"[.]0+$", "")
        return text.strip().isin(_NO_IDS).ifelse(ibis.null("string"), text.strip())

    def is_one_of(self, column: str | None, ids: Collection[str]) -> Column:
        """Whole numbers are compared as such, so that an index can be used."""
        kind = id_type([self.table[column]] if column else [])
        if kind == "string":
            return self.id(column).isin(sorted(ids))
        numbers = [int(id) for id in sorted(ids) if _WHOLE.fullmatch(id)]
        low, high = ibis.dtype(kind).bounds
        return self.id(column, kind).isin([each for each in numbers if low <= each <= high])

    @property
    def stamps(self) -> Column:
        """The column of times, as it is."""
        return self.table[self.columns["time"]]

    def time(self, stamps: Column = None) -> Column:
        """In microseconds: each row's time, or that of other `stamps` of the same type."""
        stamps = self.stamps if stamps is None else stamps
        if stamps.type().is_numeric():
            return ibis.cases(*((stamps < top, _scaled(stamps, size)) for top, size in _UNIX_UNITS))
        stamps = stamps.cast(self._time_type) if self.has_dates else stamps
        shown = MICROSECONDS[self._engine](stamps)
        if not self._offsets:
            return shown
        if self._engine == "clickhouse" and not self.has_dates:
            shown += server_offset(stamps)
        *later, (_, first) = self._offsets[::-1]
        cases = [(shown >= start, offset) for start, offset in later]
        return shown - (ibis.cases(*cases, else_=first) if cases else first)

    @property
    def _time_type(self) -> str:
        # ClickHouse reads a time with no zone in its server's.
        zone = getattr(self.stamps.type(), "timezone", None)
        return "timestamp('UTC')" if zone or self._engine == "clickhouse" else "timestamp"

    def between(self, start: int, end: int) -> Table:
        """The rows from one time until just before another. Whole seconds are quickest."""
        start, stamps = max(start, EARLIEST), self.stamps
        if stamps.type().is_numeric():
            ways = (
                stamps.between(int(start / size) - 1, int(end / size) + 1)
                for _, size in _UNIX_UNITS
            )
            near, is_exact = [ibis.or_(*ways)], False
        else:
            is_exact = not (self._offsets or self.has_dates or start % SECOND or end % SECOND)
            slack = 0 if is_exact else 2 * DAY if self._offsets or self.has_dates else SECOND
            near = [stamps >= self._literal(start - slack), stamps < self._literal(end + slack)]
        # Only bounds on the bare column prune partitions.
        exactly = [] if is_exact else [self.time().between(start, end - 1)]
        return self.table.filter(*near, *exactly)

    def untimed(self) -> Table:
        """The rows with no time, or with a stand-in such as 0 or 1970-01-01."""
        is_unix = self.stamps.type().is_numeric()
        earliest = EARLIEST // SECOND if is_unix else self._literal(EARLIEST)
        return self.table.filter(self.stamps.isnull() | (self.stamps < earliest))

    def _literal(self, time: int) -> Column:
        moment = datetime.fromtimestamp(max(time, 0) // SECOND, UTC)
        if self.has_dates:
            return ibis.literal(moment.date())
        kind = self._time_type
        return ibis.literal(moment if "UTC" in kind else moment.replace(tzinfo=None), kind)


def whole_seconds(time: int) -> int:
    return time - time % SECOND


@lru_cache(maxsize=64)
def _offsets(name: str, year: int) -> list[tuple[int, int]]:
    """Each local time from which a zone has another offset, and that offset, in microseconds.

    It goes on to the year after this one. Engines differ in their functions for zones, and in
    how they read an hour that comes twice.
    """
    zone, found = ZoneInfo(name), list[tuple[int, int]]()

    def offset_at(time: int) -> int:
        local = datetime.fromtimestamp(time // SECOND, UTC).replace(tzinfo=zone)
        return time - int(local.timestamp()) * SECOND

    for day in range(_ZONES_FROM, parse_time(f"{year + 2}-01-01"), DAY):
        if not found or offset_at(day + DAY) != found[-1][1]:
            for time in range(day, day + DAY + 1, DAY // 48):
                if not found or offset_at(time) != found[-1][1]:
                    found.append((time, offset_at(time)))
    return found


def id_type(columns: Sequence[Column]) -> str:
    """The type in which ids are compared. Whole numbers stay so, since they join faster."""
    kinds = [column.type() for column in columns]
    if not (kinds and all(kind.is_integer() for kind in kinds)):
        return "string"
    if not any(kind.is_uint64() for kind in kinds):
        return "int64"
    return "uint64" if all(kind.is_unsigned_integer() for kind in kinds) else "string"


def _cast(values: Column, kind: str) -> Column:
    """ClickHouse is slower on a type that allows nulls."""
    return values.cast(ibis.dtype(kind).copy(nullable=values.type().nullable))


def _scaled(times: Column, size: float) -> Column:
    if not times.type().is_integer():
        return (times * size).round().cast("int64")
    whole = times.cast("int64")
    return whole * int(size) if size >= 1 else ((whole - whole % 1000) / 1000).round().cast("int64")


def _is_plain(kind: Any) -> bool:
    return not (kind.is_nested() or kind.is_json() or kind.is_binary() or kind.is_geospatial())


class EventTables:
    """An experiment's tables. It refuses a configuration that they cannot serve."""

    def __init__(self, warehouse: Warehouse, plan: EventPlan) -> None:
        self._plan, exposure = plan, plan.config.exposure
        tables = plan.config.tables.items()
        self.every = [EventTable(warehouse, name, config, plan.events) for name, config in tables]
        both = [each for each in self.every if {"unit", "anonymous_id"} <= set(each.columns)]
        self.of_links = [] if plan.by_property else both
        self.of_exposures = self._exposing()
        self._require_ids(self.of_exposures, linkable=False)
        self._require(self.of_exposures, "exposure.where", exposure.where)
        self._require(self.of_exposures, "segments", plan.segments)
        for name, field, *_ in plan.fields:
            self._check_field(name, field)
        ids = [each.table[column] for each in self.every if (column := self.randomised(each))]
        self.id_type = "string" if self.of_links else id_type(ids)

    def _exposing(self) -> list[EventTable]:
        holding = self.holding(self._plan.config.exposure.event, "exposure")
        if not (found := [each for each in holding if "arm" in each.columns]):
            raise holding[0].lacks("arm")
        return found

    def holding(self, event: str, place: str = "") -> list[EventTable]:
        """The tables that may hold an event."""
        found = [each for each in self.every if each.may_hold(event)]
        if not found and fold_event(event) == EXPOSURE:
            if armed := [each.event for each in self.every if "arm" in each.columns]:
                fault = f"name it as {quote(armed[0] or '')}, if that table holds the exposures too"
                raise refusal("exposure.event", fault)
            raise refusal("tables", "none holds exposures; name a table's `arm` column")
        if not found:
            hint = nearest(event, [each.event or "" for each in self.every])
            raise refusal(f"{place}.event", f"no table holds {quote(event)} events; {hint}")
        return found

    def randomised(self, table: EventTable) -> str | None:
        """The column of the id that was randomised."""
        name = self._plan.config.assigned_by
        return table.find(name) if self._plan.by_property else table.columns.get(name)

    def _check_field(self, name: str, field: EventField) -> None:
        tables = self.holding(field.event, f"fields.{name}")
        self._require_ids([each for each in tables if each.event] or tables, linkable=True)
        self._require(tables, f"fields.{name}", list(properties_of(field)))
        if (amount := field.amount()) is not None:
            for table in tables:
                if (column := table.find(amount)) and table.table[column].type().is_temporal():
                    raise refusal(f"fields.{name}.property", f"{quote(column)} holds no numbers")
        dated = [each for each in (*tables, *self.of_exposures) if each.has_dates]
        if dated and field.window and microseconds(field.window) < DAY:
            fault = f"{quote(dated[0].name)} has dates with no time, so it must be a day or more"
            raise refusal(f"fields.{name}.window", fault)
        is_timed = not all(each.has_dates for each in self.of_exposures)
        if is_timed and any(each.has_dates for each in tables) and field.cuts_day(self._plan.grace):
            fault = (
                f"{quote(dated[0].name)} has dates with no time, so its events on the day of an "
                'exposure seem to come before it; give "1d"'
            )
            raise refusal("grace", fault)

    def _require_ids(self, tables: Sequence[EventTable], linkable: bool) -> None:
        name = self._plan.config.assigned_by
        for table in tables:
            if self._plan.by_property and not self.randomised(table):
                table.require(name, "assigned_by")
            has_id = not table.columns.keys().isdisjoint(("unit", "anonymous_id"))
            if not self.randomised(table) and not (linkable and self.of_links and has_id):
                raise table.lacks(name)

    def _require(self, tables: Sequence[EventTable], place: str, names: Collection[str]) -> None:
        for name in names:
            found = [each.table[column] for each in tables if (column := each.find(name))]
            if not found:
                next((each for each in tables if each.event), tables[0]).require(name, place)
            for column in found:
                if not _is_plain(kind := column.type()):
                    fault = f"the column {quote(name)} is of the type {kind}; unpack it in a view"
                    raise refusal(place, fault)


def properties_of(field: EventField) -> Iterator[str]:
    return filter(None, (field.property, field.once_per, *field.where))


def nearest(name: str, names: Sequence[str]) -> str:
    folded = {fold_header(each): each for each in names}
    if close := get_close_matches(fold_header(name), folded, n=1, cutoff=0.5):
        return f"the nearest name is {quote(folded[close[0]])}"
    return f"the names are {listing(names)}" if names else "there are none"


def refusal(place: str, fault: str) -> InvalidConfig:
    problem = Problem(fault, place if place == "segments" else f"events.{place}")
    return InvalidConfig(f"{problem}.", [problem])
