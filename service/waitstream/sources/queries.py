"""The queries of a refresh: a survey of each table, and one row for each unit."""

import operator
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import reduce
from itertools import groupby
from typing import NamedTuple, cast

import ibis
import narwhals as nw

from waitstream.analysis.event_config import EventField, Where
from waitstream.analysis.names import fold_event
from waitstream.events import attribution, expressions, glance
from waitstream.events.enrolment import exposure_codes
from waitstream.events.expressions import AGGREGATES, Frame
from waitstream.events.plan import EventPlan, FieldPlan
from waitstream.sources.engines import Column, Table
from waitstream.sources.tables import EventTable, EventTables, properties_of, whole_seconds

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

    def unusable(self, field: EventField, own: Sequence[nw.Expr]) -> nw.Expr:
        """How many of a field's `own` events lack the property that they should have."""
        assert field.property is not None
        text = self.text(field.property)
        value = text if field.amount() is None else self.number(field.property)
        return _count(*own, of=text if field.may_be_absent else None) - _count(*own, of=value)


class Wanted(NamedTuple):
    """Which units a query is for."""

    after: int
    through: int
    """Those with a window that ends after the one time, or a later exposure. The other is final."""
    since: int
    until: int
    """Only exposures from the one time are read, and only what came before the other."""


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
        self._plan, self.tables, self._spellings, self._changes = plan, tables, spellings, changes
        self.has_links = bool(tables.of_links)
        self.fields = [*plan.fields, *self._early_fields()]
        """The query's columns are numbered by their place here."""
        self._places = {field.name: place for place, field in enumerate(self.fields)}
        self.extras = [*plan.segments]
        self.extras += [n for n in plan.shares if any(t.find(n) for t in tables.of_exposures)]
        """What an exposure says besides its arm."""

    def _early_fields(self) -> Iterator[FieldPlan]:
        for look, fields in enumerate(glance.early_fields(self._plan)):
            for field in fields:
                step = field.config.after and early_name(field.config.after, look)
                config = field.config.model_copy(update={"after": step})
                yield field._replace(name=early_name(field.name, look), config=config)

    def latest(self, known: int, until: int) -> Table:
        """The last `time` in each table of exposures, which shows how far it is loaded."""
        tables, parts = self.tables.of_exposures, []
        for table in [each for each in tables if each.event] or tables:
            rows = table.between(whole_seconds(known), until).select(stamp=table.stamps)
            last = rows.aggregate(stamp=rows.stamp.max())
            parts.append(last.select(time=table.time(last.stamp)))
        return ibis.union(*parts)

    def survey(self, table: EventTable, after: int, settled: int, until: int) -> Table:
        """Counts of a table's events after a time, by their labels and their `part`.

        Rows with no time are in no range, so only a survey of the whole can count them.
        """
        parts = {"settled": table.between(after, settled)} if after < settled else {}
        parts["recent"] = table.between(max(after, settled), until)
        parts |= {"untimed": table.untimed()} if after < 0 else {}
        counted = ibis.union(*(self._counts(table, rows, part) for part, rows in parts.items()))
        return counted.order_by(ibis.desc("events")).limit(_MOST_LABELS)

    def _counts(self, table: EventTable, rows: Table, part: str) -> Table:
        plan, is_exposures = self._plan, table in self.tables.of_exposures
        fields = [field for field in plan.fields if table.may_hold(field.config.event)]
        names = [name for field in fields for name in properties_of(field.config)]
        properties = TableProperties([*names, *plan.config.exposure.where])
        roles = [role for role in LABELS[: 3 if is_exposures else 1] if role in table.columns]
        columns = {role: table.label(role) for role in roles} | properties.of(table)
        columns |= {"stamp": table.stamps, "key": self._ids(table)["key"]}
        measures = {"events": nw.len(), "last": nw.col("stamp").max()}
        if is_exposures:
            ours = properties.passes(plan.config.exposure.where)
            if plan.start and part != "untimed":
                columns["time"], ours = table.time(), [*ours, plan.start <= _TIME]
            columns["id"] = table.id(self.tables.randomised(table), self.tables.id_type)
            measures["exposures"] = _count(*ours)
            measures["without_id"] = _count(*ours) - _count(*ours, of=nw.col("id"))
        for name, field, *_ in fields:
            place, own = self._places[name], properties.passes(field.where)
            measures[f"matched_{place}"] = _count(*own)
            measures[f"ownerless_{place}"] = _count(*own) - _count(*own, of=nw.col("key"))
            if field.property is not None:
                measures[f"no_number_{place}"] = properties.unusable(field, own)
        events = _frame(rows.select(**columns))
        counted = events.group_by(roles).agg(**measures) if roles else events.select(**measures)
        found = counted.to_native()
        return found.mutate(last=table.time(found["last"]), part=ibis.literal(part))

    def units(self, wanted: Wanted) -> Table:
        """In order of exposure, each unit's `key`, first exposure to each arm, and fields."""
        plan, exposures = self._plan, self._exposures(wanted.since, wanted.until)
        arms = range(len(plan.engine.arms))
        firsts = {f"first_{arm}": _only(exposures.arm == arm, exposures.time).min() for arm in arms}
        exposed = exposures.group_by("key").agg(exposed_at=exposures.time.min(), **firsts)
        exposed = exposed.mutate(row=exposed.key)
        units = exposed.filter(self._is_wanted(exposed, wanted)) if wanted.after >= 0 else exposed
        links = self._links(wanted.until)
        parts = self._fields(units if plan.by_unit or links is None else exposed, links, wanted)
        parts += [self._extras(exposures, units)] if self.extras else []
        parts += [] if links is None else self._about_links(links, exposed)
        rows = _frame(units)
        for part in parts:
            rows = rows.join(part, on="row", how="left")
        return rows.drop("row").to_native().order_by("exposed_at")

    def _is_wanted(self, units: Table, wanted: Wanted) -> Column:
        ways = [units.exposed_at > wanted.after - self._plan.horizons[-1]]
        ways += [units[name] >= wanted.after for name in units.columns if name.startswith("first_")]
        return reduce(operator.or_, ways)

    def _ids(self, table: EventTable) -> dict[str, Column]:
        """An event's `key` and `anonymous`, as `attribution` takes them."""
        if not self.tables.of_links:
            key = table.id(self.tables.randomised(table), self.tables.id_type)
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
        properties = TableProperties(exposure.where)
        for table in self.tables.of_exposures:
            arm, filters = self._arm_of(table)
            key = self._ids(table)["key"]
            if self.tables.of_links:
                key = _prefixed(table, plan.config.assigned_by)
            extras = {f"extra_{place}": table.text(name) for place, name in enumerate(self.extras)}
            parts.append(
                table.between(since, until)
                .filter(*filters, key.notnull())
                .select(key=key, time=table.time(), arm=arm, **extras, **properties.of(table))
            )
        exposures = _frame(ibis.union(*parts))
        own = properties.passes(exposure.where)
        return (exposures.filter(*own) if own else exposures).to_native()

    def _arm_of(self, table: EventTable) -> tuple[Column, list[Column]]:
        """An exposure's arm as a number, and the filters that make a row an exposure."""
        arms, arm = self._plan.engine.arms, table.label("arm")
        codes = exposure_codes(arms, sorted({*arms, *self._spellings["arm"]}))
        named = self._named(table, self._plan.config.exposure.event)
        return arm.cases(*codes.items()), [*named, *self._of_experiment(table), arm.isin([*codes])]

    def _of_experiment(self, table: EventTable) -> list[Column]:
        takes_any = self._plan.takes_unnamed and not self._plan.experiment
        if takes_any or "experiment" not in table.columns:
            return []
        names = sorted({self._plan.experiment, *self._spellings["experiment"]})
        is_named = table.label("experiment").isin(names)
        if not self._plan.takes_unnamed:
            return [is_named]
        return [is_named | (table.label("experiment").strip().fill_null("") == "")]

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

    def _links(self, until: int) -> Frame | None:
        """From each anonymous id as the `key` to its units. A link of any age counts."""
        parts = [
            table.between(0, until).select(
                key=_prefixed(table, "anonymous_id"),
                other=_prefixed(table, "unit"),
                time=table.time(),
            )
            for table in self.tables.of_links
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
        """Fields that take one event share a join, and mostly a grouping too."""

        def join_of(field: FieldPlan) -> tuple[str | int, ...]:
            """Which links count depends on the window."""
            event = fold_event(field.config.event)
            return (event,) if links is None else (event, field.start, field.end)

        plan, parts = self._plan, []
        attribute: Callable[..., Frame] = attribution.attribute_by_unit
        if not plan.by_unit:
            attribute, links = attribution.attribute_by_anonymous_id, links and _reversed(links)
        candidates: dict[str, tuple[Frame, expressions.Properties]] = {}
        for _, group in groupby(sorted(self.fields, key=join_of), key=join_of):
            fields = list(group)
            start, end = min(each.start for each in fields), max(each.end for each in fields)
            properties = TableProperties(n for each in fields for n in properties_of(each.config))
            is_early = all(each not in plan.fields for each in fields)
            first = (wanted.through if is_early else wanted.after) - plan.horizons[-1]
            event, earliest = fields[0].config.event, max(first, plan.start) + start
            events = self._events(event, properties, whole_seconds(earliest), wanted.until)
            owned = attribute(events, _frame(units), links, start, end)
            measures: dict[str, nw.Expr] = {}
            for field in fields:
                own = properties.passes(field.config.where)
                if (field.start, field.end) != (start, end):
                    own.append(expressions.in_window(field.start, field.end))
                candidates[field.name] = owned.filter(*own) if own else owned, properties
                measures |= self._measures(field, own, properties)
            parts += [owned.group_by("row").agg(**measures)] if measures else []
        configs = {field.name: field.config for field in self.fields}
        for name, config in configs.items():
            if not _is_one_pass(config):
                counted = expressions.counted_events(name, configs, candidates.__getitem__)
                values = expressions.field_values(config, counted)
                parts.append(values.rename({"value": f"value_{self._places[name]}"}))
        return parts

    def _measures(
        self, field: FieldPlan, own: list[nw.Expr], properties: TableProperties
    ) -> dict[str, nw.Expr]:
        """Of a unit's `own` events, the field if it is simple, and the counts that checks need."""
        place, config, measures = self._places[field.name], field.config, {}
        if _is_one_pass(config):
            value = expressions.value_of(config, properties)
            if own or config.property is None:  # A bare literal is not one value for each row.
                value = nw.when(*own or [~_TIME.is_null()]).then(value)
            measures[f"value_{place}"] = AGGREGATES[config.aggregate].of(value)
        if field not in self._plan.fields:
            return measures
        measures[f"applied_{place}"] = _count(*own)
        if config.property is not None:
            measures[f"unusable_{place}"] = properties.unusable(config, own)
        if self.tables.of_links:
            own_id = nw.col("key" if self._plan.by_unit else "anonymous")
            measures[f"through_links_{place}"] = _count(*own, nw.col("owner") != own_id)
        return measures

    def _events(self, event: str, properties: TableProperties, start: int, end: int) -> Frame:
        parts = []
        for table in self.tables.holding(event):
            rows, named = table.between(start, end), self._named(table, event)
            rows = rows.filter(*named) if named else rows
            columns = {**self._ids(table), "time": table.time(), **properties.of(table)}
            if "id" in table.columns:
                ids = table.table[table.columns["id"]]
                parts.append(without_repeats(rows.select(**columns, id=ids)))
            else:
                parts.append(rows.select(**columns))
        return _frame(ibis.union(*(part.select(*columns) for part in parts)))


def early_name(field: str, look: int) -> str:
    """That of a field which is cut to an early look's window. No user's name has a line break."""
    return f"{field}\n{look}"


def without_repeats(events: Table) -> Table:
    """A unit's rows with one `id` are one event. A number on which they disagree is unusable."""
    named = events.filter(events.id.notnull())
    merged = {"time": named.time.min()}
    for name in events.columns:
        if name.startswith("text_"):
            merged[name] = named[name].min()
        elif name.startswith("number_"):
            merged[name] = _only(named[name].min() == named[name].max(), named[name].min())
    once = named.group_by(*(name for name in events.columns if name not in merged)).agg(**merged)
    if not events.id.type().nullable:
        return once
    return once.union(events.filter(events.id.isnull()).select(*once.columns))


def _is_one_pass(field: EventField) -> bool:
    """Whether its aggregate can pass over the events that are another field's."""
    aggregate = AGGREGATES[field.aggregate]
    return not (field.after or field.once_per or aggregate.only or aggregate.distinct)


def _frame(table: Table) -> Frame:
    return cast(Frame, nw.from_native(table))


def _prefixed(table: EventTable, role: str) -> Column:
    id = table.id(table.columns.get(role))
    return _only(id.notnull(), ibis.literal(ID_PREFIXES[role]).concat(id))


def _reversed(links: Frame) -> Frame:
    return links.select("time", key=nw.col("other"), other=nw.col("key"))


def _only(condition: Column, values: Column) -> Column:
    return condition.ifelse(values, ibis.null(values.type()))


def _count(*conditions: nw.Expr, of: nw.Expr | None = None) -> nw.Expr:
    """The rows that meet the conditions, and in which any `of` is not null."""
    if conditions:
        return nw.when(*conditions).then(1 if of is None else of).count()
    return nw.len() if of is None else of.count()
