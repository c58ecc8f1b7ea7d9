"""The queries of a refresh: a survey of each table, and one row for each unit."""

import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import reduce
from itertools import groupby
from typing import NamedTuple, cast

import ibis
import narwhals as nw

from waitstream.analysis.event_config import EventField, Where
from waitstream.analysis.names import fold_event
from waitstream.events import attribution, expressions
from waitstream.events.enrolment import arm_codes
from waitstream.events.expressions import AGGREGATES, Frame
from waitstream.events.plan import EventPlan, FieldPlan
from waitstream.sources.engines import Column, Table
from waitstream.sources.tables import EventTable, EventTables, properties_of

LABELS = ("event", "experiment", "arm")
ID_PREFIXES = {"unit": "u:", "anonymous_id": "a:"}
"""Where ids are linked, they keep the two kinds apart."""
_MOST_LABELS = 100_000
_TIME = nw.col("time")


class TableProperties:
    """The `expressions.Properties` of tables. No column of a query has a user's name."""

    def __init__(self, names: Iterable[str]) -> None:
        self._places = {name: place for place, name in enumerate(dict.fromkeys(names))}

    def text(self, name: str) -> nw.Expr:
        return nw.col(f"text_{self._places[name]}")

    def number(self, name: str) -> nw.Expr:
        return nw.col(f"number_{self._places[name]}")

    def of(self, table: EventTable) -> dict[str, Column]:
        places = self._places.items()
        texts = {f"text_{place}": table.text(name) for name, place in places}
        return texts | {f"number_{place}": table.number(name) for name, place in places}

    def passes(self, where: Where) -> list[nw.Expr]:
        return [expressions.passes(where, self)] if where else []

    def is_unusable(self, field: EventField) -> nw.Expr:
        """Whether an event lacks the property that it should have."""
        assert field.property is not None
        is_absent = self.text(field.property).is_null()
        lacks = is_absent if field.amount() is None else self.number(field.property).is_null()
        return lacks & ~is_absent if field.may_be_absent else lacks


class Wanted(NamedTuple):
    """Which units a query is for."""

    after: int
    through: int
    """Those with a window that ends after the one time and by the other, or a later exposure."""
    since: int
    until: int
    """Only exposures between these two times are read."""


class Queries:
    """`spellings` has, for each of `LABELS`, the texts that stand for the experiment's own.

    `changes` are the times at which the split changed.
    """

    def __init__(
        self,
        plan: EventPlan,
        tables: EventTables,
        spellings: Mapping[str, Sequence[str]],
        changes: Sequence[int],
    ) -> None:
        self._plan, self._tables, self._spellings, self._changes = plan, tables, spellings, changes
        self._places = {field.name: place for place, field in enumerate(plan.fields)}
        self.extras = [*plan.segments]
        self.extras += [n for n in plan.shares if any(t.find(n) for t in tables.of_exposures)]
        """What an exposure says besides its arm."""

    def latest(self, known: int, now: int) -> Table:
        """The last `time` in the tables of exposures, which shows how far they are loaded."""
        tables = self._tables.of_exposures
        times = ibis.union(
            *(
                table.table.filter(*table.around(known, now)).select(time=table.time())
                for table in [each for each in tables if each.event] or tables
            )
        )
        return times.aggregate(time=_only(times.time <= now, times.time).max())

    def survey(self, table: EventTable, after: int, through: int, now: int) -> Table:
        """Counts of a table's events after a time, by their labels and whether `settled`."""
        plan, is_exposures = self._plan, table in self._tables.of_exposures
        fields = [field for field in plan.fields if table.may_hold(field.config.event)]
        names = [name for field in fields for name in properties_of(field.config)]
        properties = TableProperties([*names, *plan.config.exposure.where])
        roles = [role for role in LABELS[: 3 if is_exposures else 1] if role in table.columns]
        time = table.time()
        is_new = time.between(after + 1, now)
        rows = table.table.filter(*table.around(after, now), is_new)
        # Rows with no time are in no range, so only a survey of the whole can count them.
        rows = table.table.filter(is_new | time.isnull()) if after < 0 else rows
        events = rows.select(
            **{role: table.label(role) for role in roles},
            **self._ids(table),
            **properties.of(table),
            time=time,
            settled=(time > through).ifelse(0, 1),
            randomised=table.id(self._tables.randomised(table), self._tables.has_text_ids),
        )
        is_untimed = _TIME.is_null()
        measures = {"events": nw.len()}
        if is_exposures:
            ours = [*properties.passes(plan.config.exposure.where), plan.start <= _TIME]
            measures |= {
                "exposures": _count(*ours),
                "without_id": _count(*ours, nw.col("randomised").is_null()),
                "skipped_exposures": _count(*ours[:-1], is_untimed),
                "last": _latest(*ours),
            }
        for name, field, *_ in fields:
            place, own = self._places[name], properties.passes(field.where)
            measures[f"matched_{place}"] = _count(*own, ~is_untimed)
            measures[f"skipped_{place}"] = _count(*own, is_untimed)
            measures[f"ownerless_{place}"] = _count(*own, nw.col("key").is_null())
            measures[f"last_{place}"] = _latest(*own, ~is_untimed)
            if field.property is not None:
                measures[f"no_number_{place}"] = _count(*own, properties.is_unusable(field))
        counted = _frame(events).group_by(*roles, "settled").agg(**measures).to_native()
        return counted.order_by(ibis.desc("events")).limit(_MOST_LABELS)

    def units(self, wanted: Wanted) -> Table:
        """In order of exposure, each unit's `key`, first exposure to each arm, and fields."""
        plan, exposures = self._plan, self._exposures(wanted.since, wanted.until)
        arms = range(len(plan.engine.arms))
        firsts = {f"first_{arm}": _only(exposures.arm == arm, exposures.time).min() for arm in arms}
        exposed = exposures.group_by("key").agg(exposed_at=exposures.time.min(), **firsts)
        exposed = exposed.mutate(row=exposed.key)
        units = exposed.filter(self._is_wanted(exposed, wanted)) if wanted.after >= 0 else exposed
        links = self._links()
        parts = self._fields(units if plan.by_unit or links is None else exposed, links, wanted)
        parts += [self._extras(exposures, units)] if self.extras else []
        parts += [] if links is None else self._about_links(links, exposed)
        rows = _frame(units)
        for part in parts:
            rows = rows.join(part, on="row", how="left")
        return rows.drop("row").to_native().order_by("exposed_at")

    def _is_wanted(self, units: Table, wanted: Wanted) -> Column:
        ends = [units.exposed_at + horizon for horizon in self._plan.horizons]
        ways = [(end > wanted.after) & (end <= wanted.through) for end in ends]
        ways += [units[name] >= wanted.after for name in units.columns if name.startswith("first_")]
        return reduce(operator.or_, ways)

    def _ids(self, table: EventTable) -> dict[str, Column]:
        """An event's `key` and `anonymous`, as `attribution` takes them."""
        if not self._tables.of_links:
            key = table.id(self._tables.randomised(table), self._tables.has_text_ids)
            return {"key": key, "anonymous": key}
        unit, anonymous = (_prefixed(table, role) for role in ID_PREFIXES)
        return {"key": ibis.coalesce(unit, anonymous), "anonymous": anonymous.fill_null("")}

    def _named(self, table: EventTable, event: str) -> list[Column]:
        if table.event is not None:
            return []
        names = [name for name in self._spellings["event"] if fold_event(name) == fold_event(event)]
        return [table.label("event").isin(sorted({event, *names}))]

    def _exposures(self, since: int, until: int) -> Table:
        plan, exposure, parts = self._plan, self._plan.config.exposure, []
        codes = arm_codes(plan.engine.arms, sorted({*plan.engine.arms, *self._spellings["arm"]}))
        properties = TableProperties(exposure.where)
        for table in self._tables.of_exposures:
            arm, time = table.label("arm"), table.time()
            filters = [*self._named(table, exposure.event), *table.around(since, until)]
            filters.append(time.between(since, until))
            if "experiment" in table.columns and names_experiment(plan):
                names = sorted({plan.experiment, *self._spellings["experiment"]})
                filters.append(table.label("experiment").isin(names))
            key = self._ids(table)["key"]
            if self._tables.of_links:
                key = _prefixed(table, plan.config.assigned_by)
            extras = {f"extra_{place}": table.text(name) for place, name in enumerate(self.extras)}
            parts.append(
                table.table.filter(*filters, arm.isin(list(codes)), key.notnull()).select(
                    key=key,
                    time=time,
                    arm=arm.cases(*codes.items()),
                    **extras,
                    **properties.of(table),
                )
            )
        exposures = _frame(ibis.union(*parts))
        return _passing(exposures, properties, exposure.where).to_native()

    def _extras(self, exposures: Table, units: Table) -> Frame:
        """For each arm, what a unit's exposures to it say at the moment of its first to any."""
        firsts = _frame(units).select("key", "row", time=nw.col("exposed_at"))
        columns = {
            f"extra_{place}_{arm}": nw.when(nw.col("arm") == arm)
            .then(nw.col(f"extra_{place}"))
            .min()
            for place in range(len(self.extras))
            for arm in range(len(self._plan.engine.arms))
        }
        return _frame(exposures).join(firsts, on=["key", "time"]).group_by("row").agg(**columns)

    def _links(self) -> Frame | None:
        """From each anonymous id as the `key` to its units. A link of any age counts."""
        parts = [
            table.table.select(
                key=_prefixed(table, "anonymous_id"),
                other=_prefixed(table, "unit"),
                time=table.time(),
            )
            for table in self._tables.of_links
        ]
        if not parts:
            return None
        links = _frame(ibis.union(*parts)).drop_nulls()
        return links.group_by("key", "other").agg(_TIME.min())

    def _about_links(self, links: Frame, exposed: Table) -> list[Frame]:
        """When each unit was first linked, and by which stage its person was in another arm."""
        plan, own = self._plan, _reversed(links) if self._plan.by_unit else links
        # PostHog's one id stands as both of ours, which is no log-in.
        log_ins = own.filter(nw.col("key").str.slice(2) != nw.col("other").str.slice(2))
        parts = [log_ins.group_by("key").agg(linked_at=_TIME.min()).rename({"key": "row"})]
        if plan.by_unit:
            return parts
        arms = range(len(plan.engine.arms))
        devices = exposed.mutate(
            arm=ibis.cases(*((exposed[f"first_{arm}"] == exposed.exposed_at, arm) for arm in arms)),
            period=sum((exposed.exposed_at >= start).ifelse(1, 0) for start in (0, *self._changes)),
        )
        for stage in sorted({field.stage for field in plan.fields}):
            keys = attribution.crossed(
                links, _reversed(links), _frame(devices), plan.horizons[stage]
            )
            crossed = keys.group_by("key").agg(nw.len().alias(f"crossed_{stage}"))
            parts.append(crossed.rename({"key": "row"}))
        return parts

    def _fields(self, units: Table, links: Frame | None, wanted: Wanted) -> list[Frame]:
        """Fields that take one event in one window share a join, and mostly a grouping too."""

        def window(field: FieldPlan) -> tuple[str, int, int]:
            return fold_event(field.config.event), field.start, field.end

        plan, parts = self._plan, []
        attribute: Callable[..., Frame] = attribution.attribute_by_unit
        if not plan.by_unit:
            attribute, links = attribution.attribute_by_anonymous_id, links and _reversed(links)
        candidates: dict[str, tuple[Frame, expressions.Properties]] = {}
        for (_, start, end), group in groupby(sorted(plan.fields, key=window), key=window):
            fields = list(group)
            properties = TableProperties(n for each in fields for n in properties_of(each.config))
            earliest = max(wanted.after - plan.horizons[-1], plan.start) + start
            latest = wanted.through - plan.horizons[min(each.stage for each in fields)] + end
            events = self._events(fields[0].config.event, properties, earliest, latest)
            owned = attribute(events, _frame(units), links, start, end)
            measures: dict[str, nw.Expr] = {}
            for name, field, *_ in fields:
                candidates[name] = _passing(owned, properties, field.where), properties
                measures |= self._measures(self._places[name], field, properties)
            parts.append(owned.group_by("row").agg(**measures))
        configs = {field.name: field.config for field in plan.fields}
        for name, field in configs.items():
            if not _is_one_pass(field):
                counted = expressions.counted_events(name, configs, candidates.__getitem__)
                values = expressions.field_values(field, counted)
                parts.append(values.rename({"value": f"value_{self._places[name]}"}))
        return parts

    def _measures(
        self, place: int, field: EventField, properties: TableProperties
    ) -> dict[str, nw.Expr]:
        """The counts that the checks need of a unit's events, and the field if it is simple."""
        own = properties.passes(field.where)
        measures = {f"applied_{place}": _count(*own) if own else nw.len()}
        if field.property is not None:
            measures[f"unusable_{place}"] = _count(*own, properties.is_unusable(field))
        if self._tables.of_links:
            own_id = nw.col("key" if self._plan.by_unit else "anonymous")
            measures[f"through_links_{place}"] = _count(*own, nw.col("owner") != own_id)
        if _is_one_pass(field):
            value = nw.when(*own, ~_TIME.is_null()).then(expressions.value_of(field, properties))
            measures[f"value_{place}"] = AGGREGATES[field.aggregate].of(value)
        return measures

    def _events(self, event: str, properties: TableProperties, start: int, end: int) -> Frame:
        parts = []
        for table in self._tables.holding(event):
            rows = table.table.filter(*self._named(table, event), *table.around(start, end))
            columns = {**self._ids(table), "time": table.time(), **properties.of(table)}
            if "id" in table.columns:
                ids = table.table[table.columns["id"]]
                parts.append(_without_repeats(rows.select(**columns, id=ids)))
            else:
                parts.append(rows.select(**columns))
        return _frame(ibis.union(*(part.select(*parts[0].columns) for part in parts)))


def names_experiment(plan: EventPlan) -> bool:
    """Whether only the exposures that carry the experiment's name are its own."""
    return plan.config.experiment is not None or not plan.has_own_exposure


def _without_repeats(events: Table) -> Table:
    """A unit's rows with one `id` are one event. A number on which they disagree is unusable."""
    named = events.filter(events.id.notnull())
    merged = {"time": named.time.min()}
    for name in events.columns:
        if name.startswith("text_"):
            merged[name] = named[name].min()
        elif name.startswith("number_"):
            merged[name] = _only(named[name].min() == named[name].max(), named[name].min())
    once = named.group_by("key", "anonymous", "id").agg(**merged).drop("id")
    return once.union(events.filter(events.id.isnull()).select(*once.columns))


def _is_one_pass(field: EventField) -> bool:
    """Whether its aggregate can pass over the events that are another field's."""
    aggregate = AGGREGATES[field.aggregate]
    return not (field.after or field.once_per or aggregate.only or aggregate.distinct)


def _frame(table: Table) -> Frame:
    return cast(Frame, nw.from_native(table))


def _passing(events: Frame, properties: TableProperties, where: Where) -> Frame:
    return events.filter(*properties.passes(where)) if where else events


def _prefixed(table: EventTable, role: str) -> Column:
    id = table.id(table.columns.get(role), as_text=True)
    return _only(id.notnull(), ibis.literal(ID_PREFIXES[role]).concat(id))


def _reversed(links: Frame) -> Frame:
    return links.select("time", key=nw.col("other"), other=nw.col("key"))


def _only(condition: Column, values: Column) -> Column:
    return condition.ifelse(values, ibis.null(values.type()))


def _count(*conditions: nw.Expr) -> nw.Expr:
    return nw.when(*conditions).then(1).count()


def _latest(*conditions: nw.Expr) -> nw.Expr:
    return nw.when(*conditions).then(_TIME).max()
