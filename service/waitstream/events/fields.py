"""Each unit's fields, from its events."""

from collections.abc import Callable, Iterator

import numpy as np
import polars as pl

from waitstream.analysis.state import Progress
from waitstream.events import attribution
from waitstream.events.allocations import periods
from waitstream.events.frames import ANONYMOUS_SEED, UNIT_SEED, name_key
from waitstream.events.hashing import keys_of
from waitstream.events.plan import EventPlan, FieldPlan, properties_read
from waitstream.events.source import Source
from waitstream.stats.fields import Floats

FindUnits = Callable[[pl.Series], pl.DataFrame]
_ENROLMENT = ("key", "exposed_at", "arm")


class Windows:
    """Some units, with the links and other exposures that decide which events are theirs."""

    def __init__(
        self, plan: EventPlan, source: Source, find_units: FindUnits, units: pl.DataFrame
    ) -> None:
        self._plan, self._source, self._size = plan, source, len(units)
        self._units = self._exposed = units.select("key", "exposed_at")
        self._ids, self._rivals = units["id"], units.select(_ENROLMENT)
        self._own_links, self._links = attribution.linked_ids(source, units["key"])
        if not plan.by_unit and len(self._links):
            rivals = self._links.select(key="other").unique().join(units, on="key", how="anti")
            self._rivals = pl.concat([self._rivals, find_units(rivals["key"]).select(_ENROLMENT)])
            self._exposed = self._rivals.select("key", "exposed_at")

    def keys(self) -> pl.Series:
        """Those under which the units' events may be filed."""
        return pl.concat([self._units["key"], self._own_links["other"].unique()])

    def events(self, fields: list[FieldPlan]) -> pl.DataFrame:
        """Every event that one of the fields might count for one of the units."""
        times = self._units["exposed_at"].to_numpy()
        return self._source.events(
            self.keys(),
            [name_key(field.config.event) for field in fields],
            int(times.min()) + min(field.start for field in fields),
            int(times.max()) + max(field.end for field in fields),
            properties_read(fields),
        )

    def counted(
        self, fields: list[FieldPlan], events: pl.DataFrame
    ) -> Iterator[tuple[FieldPlan, pl.DataFrame]]:
        """For each field the events that count in it, with their unit's position as `row`."""
        attribute = (
            attribution.attribute_by_unit
            if self._plan.by_unit
            else attribution.attribute_by_anonymous_id
        )
        for span in dict.fromkeys((field.start, field.end) for field in fields):
            alike = [field for field in fields if (field.start, field.end) == span]
            wanted = events.filter(pl.any_horizontal(field.matches() for field in alike))
            owned = attribute(wanted, self._exposed, self._links, *span)
            owned = owned.filter(pl.col("row") < self._size)
            for field in alike:
                yield field, owned.filter(field.matches()) if len(alike) > 1 else owned

    def linked(self, horizon: int) -> pl.Series:
        """Whether each unit was linked to another id within this long of its exposure."""
        links = self._own_links
        if len(links):  # PostHog's one id stands as both of ours, which is no log-in.
            same = keys_of(self._ids, ANONYMOUS_SEED if self._plan.by_unit else UNIT_SEED)
            pairs = self._units.select("key", other=same)
            links = links.join(pairs, on=["key", "other"], how="anti")
        first = links.group_by("key").agg(pl.col("time").min())
        found = self._units.join(first, on="key", how="left", maintain_order="left")
        return (found["time"] < found["exposed_at"] + horizon).fill_null(False)

    def crossed(self, progress: Progress, horizon: int) -> pl.Series:
        """Whether each unit's person had another device in another arm, within this long."""
        if self._plan.by_unit or self._links.is_empty():
            return pl.repeat(False, self._size, eager=True)
        exposed = self._rivals.with_columns(
            period=periods(progress, self._rivals["exposed_at"].to_numpy())
        )
        arms_of_people = (
            self._links.select(person="key", key="other", time="time")
            .join(exposed, on="key")
            .group_by("person", "period", other_arm="arm")
            .agg(known_at=pl.max_horizontal("time", "exposed_at").min())
        )
        crossed = (
            exposed.head(self._size)
            .join(self._own_links.rename({"other": "person"}), on="key")
            .join(arms_of_people, on=["person", "period"])
            .filter(
                pl.col("arm") != pl.col("other_arm"),
                pl.max_horizontal("time", "known_at") < pl.col("exposed_at") + horizon,
            )
        )
        return self._units["key"].is_in(crossed["key"].implode())


def aggregate(field: FieldPlan, events: pl.DataFrame, size: int) -> Floats:
    """The field of each of `size` units, from the events that count in it."""
    kind = field.config.aggregate
    if kind in ("any", "count"):
        counts = np.bincount(events["row"].to_numpy(), minlength=size)
        return (counts > 0 if kind == "any" else counts).astype(np.float64)
    # In rising order, a sum has the same bits however its events arrived.
    found = events.select("row", value=field.number()).drop_nulls().sort("value")
    rows, values = found["row"].to_numpy(), found["value"].to_numpy()
    if kind == "sum":
        return np.bincount(rows, values, size).astype(np.float64)
    largest = np.full(size, -np.inf)
    np.maximum.at(largest, rows, values)
    return np.where(largest > -np.inf, largest, 0.0)
