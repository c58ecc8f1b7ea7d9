"""Each unit's fields, from its events."""

from collections.abc import Iterator, Mapping, Sequence

import narwhals as nw
import numpy as np
import polars as pl
from numpy.typing import NDArray

from waitstream.analysis.event_config import EventsConfig, FieldSum
from waitstream.analysis.names import fold_event
from waitstream.analysis.state import Progress
from waitstream.events import attribution, expressions
from waitstream.events.allocations import periods
from waitstream.events.columns import rows_where
from waitstream.events.frames import ANONYMOUS_SEED, NO_LINKS, SKIPPED, UNIT_SEED, name_key
from waitstream.events.hashing import keys_of
from waitstream.events.joins import FindUnits, people_near
from waitstream.events.plan import FIELD, MARKER_TEXTS, EventPlan, FieldPlan, LogProperties
from waitstream.events.records import UnitColumns, ids_of
from waitstream.events.source import Source
from waitstream.stats.fields import LARGEST_VALUE, Columns, Floats

SIGNIFICANT_DIGITS = 13
"""A sum's last bits depend on the order of its terms, which a field must not."""

Candidates = dict[str, tuple[FieldPlan, pl.DataFrame]]
"""Under each field's name, the events that it takes and that are in a unit's window."""
_ENROLMENT = ("key", "exposed_at", "arm")


class Windows:
    """Some units, with the links and other exposures that decide which events are theirs."""

    def __init__(
        self,
        plan: EventPlan,
        progress: Progress,
        source: Source,
        find_units: FindUnits,
        units: UnitColumns,
    ) -> None:
        self._plan, self._progress, self._source, self._size = plan, progress, source, len(units)
        self._given = units
        self._rivals = pl.DataFrame(
            [pl.Series(name, np.asarray(units[name])) for name in _ENROLMENT]
        )
        self._units = self._exposed = self._rivals[["key", "exposed_at"]]
        self._people = people_near(plan, progress, source, find_units, units)
        self._own_links = self._links = NO_LINKS
        if plan.by_property is None:
            self._own_links = self._links = source.links(self._units["key"])
        if len(self._own_links):
            self._links = source.links(self._own_links["other"].unique())
        if not plan.by_unit and len(self._links):
            rivals = (
                self._links.select(key="other").unique().join(self._units, on="key", how="anti")
            )
            self._rivals = pl.concat([self._rivals, find_units(rivals["key"]).select(_ENROLMENT)])
            self._exposed = self._rivals.select("key", "exposed_at")

    def keys(self) -> pl.Series:
        """Those under which the units' events may be filed."""
        keys = self._units["key"]
        if len(self._own_links):
            keys = pl.concat([keys, self._own_links["other"].unique()])
        return keys.append(self._people.filing_keys(keys)).unique() if self._people else keys

    def candidates(self, fields: Sequence[FieldPlan]) -> Candidates:
        """Read the units' events, and give those `in_windows`."""
        plan, times = self._plan, self._units["exposed_at"].to_numpy()
        events = self._source.events(
            None if plan.by_property else self.keys(),
            plan.name_keys(self._progress, {field.config.event for field in fields}),
            int(times.min()) + min(field.start for field in fields),
            int(times.max()) + max(field.end for field in fields),
            plan.texts_of(fields),
        )
        found = self.in_windows(fields, plan.marked(self._progress, events, fields))
        return {field.name: (field, own) for field, own in found}

    def in_windows(
        self, fields: Sequence[FieldPlan], events: pl.DataFrame
    ) -> Iterator[tuple[FieldPlan, pl.DataFrame]]:
        """For each field its `marked` events in a unit's window, whose position is their `row`."""
        attribute = (
            attribution.attribute_by_unit
            if self._plan.by_unit
            else attribution.attribute_by_anonymous_id
        )
        units = _lazy(self._exposed.with_row_index("row"))
        links = _lazy(self._links) if len(self._links) else None
        for span in dict.fromkeys((field.start, field.end) for field in fields):
            alike = [field for field in fields if (field.start, field.end) == span]
            wanted = rows_where(events, np.logical_or.reduce([f.matches(events) for f in alike]))
            wanted = self._people.refiled(wanted, span[1]) if self._people else wanted
            query = attribute(_lazy(wanted), units, links, *span).to_native()
            owned = query.filter(pl.col("row") < self._size).collect(engine="in-memory")
            owned = self._people.as_filed(owned) if self._people else owned
            for field in alike:
                yield field, rows_where(owned, field.matches(owned))

    def skipped(self, field: FieldPlan) -> int:
        """How many of the units' events of a field were skipped, and have not been sent again."""
        if "skipped" not in self._progress:
            return 0
        (first, last), keys = self._progress["skipped"], self.keys()
        markers = self._filed(keys, [name_key(SKIPPED)], first, last + 1, MARKER_TEXTS)
        markers = markers_of(markers, field.config.event).filter(
            pl.col("key").is_in(keys.implode())
        )
        if markers.is_empty():
            return 0
        names = self._plan.name_keys(self._progress, [field.config.event])
        events = self._filed(markers["key"].unique(), names, 0, last + 1, [])
        # A marker has the event's own time, or else that of its arrival. A mended one is no later.
        mended = (
            markers.with_row_index("marker")
            .join(events.filter(pl.col("name").is_in(names)), on="key")
            .filter(
                pl.col("arrived_right") > pl.col("arrived"), pl.col("time_right") <= pl.col("time")
            )
        )
        return skipped_count(
            markers.filter(~pl.int_range(pl.len()).is_in(mended["marker"].implode()))
        )

    def _filed(
        self, keys: pl.Series, names: list[int], start: int, end: int, texts: list[str]
    ) -> pl.DataFrame:
        """As `Source.events`, under the keys of what was randomised."""
        if (id := self._plan.by_property) is None:
            return self._source.events(keys, names, start, end, texts)
        return self._plan.filed(self._source.events(None, names, start, end, [*texts, id]))

    def linked(self, horizon: int) -> NDArray[np.bool_]:
        """Whether each unit was linked or joined to another id within this long of its exposure."""
        found = [self._people.within(self._progress, horizon)[0]] if self._people else []
        if len(self._own_links):  # PostHog's one id stands as both of ours, which is no log-in.
            same = keys_of(ids_of(self._given), ANONYMOUS_SEED if self._plan.by_unit else UNIT_SEED)
            links = self._own_links.join(self._units.with_columns(same=same), on="key")
            is_timely = pl.col("time") < pl.col("exposed_at") + horizon
            found.append(links.filter(is_timely, pl.col("other") != pl.col("same"))["key"])
        return self._among(found)

    def crossed(self, horizon: int) -> NDArray[np.bool_]:
        """Whether each unit's person had another id in another arm, within this long."""
        found = [self._people.within(self._progress, horizon)[1]] if self._people else []
        if not self._plan.by_unit and len(self._links):
            exposed = self._rivals.with_columns(
                period=periods(self._progress, self._rivals["exposed_at"].to_numpy())
            )
            query = attribution.crossed(
                _lazy(self._own_links), _lazy(self._links), _lazy(exposed), horizon
            )
            found.append(query.to_native().collect(engine="in-memory")["key"])
        return self._among(found)

    def _among(self, keys: list[pl.Series]) -> NDArray[np.bool_]:
        if not keys:
            return np.zeros(self._size, bool)
        return self._units["key"].is_in(pl.concat(keys).implode()).to_numpy()


def _lazy(frame: pl.DataFrame) -> expressions.Frame:
    return nw.from_native(frame.lazy())


def markers_of(events: pl.DataFrame, event: str) -> pl.DataFrame:
    """The markers that stand for skipped events of this name."""
    markers, wanted = events.filter(name=name_key(SKIPPED)), fold_event(event)
    names = markers[MARKER_TEXTS[0]]
    own = [name for name in names.drop_nulls().unique() if fold_event(name) == wanted]
    return markers.filter(names.is_in(own).fill_null(False))


def skipped_count(markers: pl.DataFrame) -> int:
    counts = markers[MARKER_TEXTS[1]].cast(pl.Int32, strict=False).cast(pl.Int64)
    return int(counts.fill_null(1).clip(1).sum())


def counted_events(name: str, candidates: Candidates, *keep: str) -> expressions.Frame:
    """Of the events `in_windows` for a field and its earlier steps, those that count in it."""
    configs = {own: field.config for own, (field, _) in candidates.items()}

    def lazily(own: str) -> tuple[expressions.Frame, LogProperties]:
        return _lazy(candidates[own][1]), LogProperties()

    return expressions.counted_events(name, configs, lazily, keep)


def unit_fields(
    fields: Sequence[FieldPlan], candidates: Candidates, size: int
) -> dict[str, Floats]:
    """The fields of each of `size` units, from the events `in_windows`."""
    queries = {
        field.name: expressions.field_values(field.config, counted_events(field.name, candidates))
        for field in fields
        if len(candidates[field.name][1])
    }
    found = {}
    for field in fields:
        empty = expressions.AGGREGATES[field.config.aggregate].empty
        found[field.name] = values = np.full(size, np.nan if empty is None else empty)
        if field.name in queries:
            own = queries[field.name].to_native().collect(engine="in-memory")
            values[own["row"].to_numpy()] = rounded(own["value"].to_numpy())
    return found


def column_of(config: EventsConfig, name: str, parts: Mapping[str, Floats]) -> Floats:
    """A field, from those of its `parts` that are made from events. A sum adds them up."""
    if not isinstance(field := config.fields[name], FieldSum):
        return parts[name]
    terms = [factor * column_of(config, own, parts) for own, factor in field.sum_of.items()]
    return rounded(np.sum(terms, axis=0))


def stage_columns(plan: EventPlan, stage: int, units: UnitColumns) -> Columns:
    """All that is known of each unit at a stage, so the last stage has the finished rows."""
    names = [*plan.shares, *plan.segments, *(f.name for f in plan.fields if f.stage <= stage)]
    fields = {name: np.ascontiguousarray(units[FIELD + name]) for name in names}
    read = (column for each in plan.engine.stages[: stage + 1] for column in each.columns)
    fields |= {name: column_of(plan.config, name, fields) for name in read}
    return {name: np.ascontiguousarray(units[name]) for name in ("arm", "exposed_at")} | fields


def rounded(values: Floats) -> Floats:
    return (
        pl.Series(values.clip(-LARGEST_VALUE, LARGEST_VALUE))
        .round_sig_figs(SIGNIFICANT_DIGITS)
        .to_numpy()
    )
