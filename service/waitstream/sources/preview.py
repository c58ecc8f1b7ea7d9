"""What can be learnt from a source before there is an experiment."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

import ibis
import polars as pl

from waitstream.analysis.times import DAY
from waitstream.events.frames import EXPOSURE
from waitstream.events.names import MOST_NAMES, NEVER, Seen
from waitstream.events.plan import EventPlan, FieldPlan
from waitstream.sources.engines import Column, Warehouse
from waitstream.sources.queries import LABELS, Queries, Wanted
from waitstream.sources.tables import EventTable, EventTables
from waitstream.sources.units import field_columns, with_keys

_RECENT = 120 * DAY


def names_in(
    warehouse: Warehouse, tables: Iterable[EventTable], until: int
) -> tuple[dict[str, Seen], dict[str, Seen]]:
    """The events of each table's last months, and the experiments that have arms there."""
    events, experiments = dict[str, Seen](), dict[str, Seen]()
    for table in tables:
        groups = [*_counted(warehouse, table, until - _RECENT, until)]
        for group in groups or _counted(warehouse, table, 0, until):
            for row in group.iter_rows(named=True):
                seen = Seen(row["events"], row["last"], {})
                if event := table.event or row["event"]:
                    events[event] = events.get(event, NEVER).plus(seen)
                if (arm := row.get("arm")) is not None:
                    name, seen = row.get("experiment") or "", seen._replace(details={arm: seen[0]})
                    experiments[name] = experiments.get(name, NEVER).plus(seen)
    return events, experiments


def _counted(
    warehouse: Warehouse, table: EventTable, since: int, until: int
) -> Iterator[pl.DataFrame]:
    labels = {role: table.label(role) for role in LABELS if role in table.columns}
    rows = table.between(since, until + 1).select(**labels, time=table.time())
    counts = rows.aggregate(by=[*labels], events=rows.count(), last=rows.time.max())
    commonest = counts.filter(counts.events > 0).order_by(ibis.desc("events"))
    return warehouse.rows(commonest.limit(MOST_NAMES))


class EntryTables(EventTables):
    """For a preview, in which the event that lets a unit enter needs no arm.

    With no exposure named, and no table of exposures, units enter by any event.
    """

    by_any_event = False

    def _exposing(self) -> list[EventTable]:
        exposure = self._plan.config.exposure
        if self._plan.has_own_exposure:
            return self.holding(exposure.event, "exposure")
        found = [each for each in self.every if each.may_hold(EXPOSURE) and "arm" in each.columns]
        self.by_any_event = not found
        return found or [each for each in self.every if self.randomised(each)] or self.every


class _EntryQueries(Queries):
    """In place of an arm, an entry has 1 if it is an event of the metric itself."""

    tables: EntryTables

    def _early_fields(self) -> Iterator[FieldPlan]:
        yield from ()

    def _arm_of(self, table: EventTable) -> tuple[Column, list[Column]]:
        if not self.tables.by_any_event:
            config = self._plan.config
            of_experiment = self._of_experiment(table) if config.experiment else []
            return ibis.literal(0), [*self._named(table, config.exposure.event), *of_experiment]
        own = [field.config.event for field in self._plan.fields]
        if table.event is not None:
            return ibis.literal(int(any(map(table.may_hold, own)))), []
        return ibis.or_(*(ibis.and_(*self._named(table, each)) for each in own)).ifelse(1, 0), []


def entrants(
    warehouse: Warehouse,
    plan: EventPlan,
    tables: EntryTables,
    spellings: Mapping[str, Sequence[str]],
    start: int,
    end: int,
) -> Iterator[pl.DataFrame]:
    """In order, the units that enter in a period, with their fields and `by_own_event`."""
    queries, horizon = _EntryQueries(plan, tables, spellings, []), plan.horizons[-1]
    units = queries.units(Wanted(start + horizon - 1, end + horizon, start, end + horizon))
    for rows in warehouse.rows(units.filter(units.exposed_at < end).order_by("exposed_at")):
        yield with_keys(plan, rows, queries).select(
            "key",
            "exposed_at",
            by_own_event=pl.col("first_0").ne_missing(pl.col("exposed_at")),
            **field_columns(rows, queries),
        )
