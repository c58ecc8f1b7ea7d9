"""Ids that PostHog's events say are one person's.

A join has no direction, and joins follow on from each other. The person is one unit, under the id
that was exposed first. As with links, a window uses only the joins from before its end.
"""

from collections.abc import Callable

import numpy as np
import polars as pl
from numpy.typing import NDArray

from waitstream.analysis.state import Progress
from waitstream.events.allocations import periods
from waitstream.events.frames import ANONYMOUS_SEED, NO_LINKS, UNIT_SEED, first_links, name_key
from waitstream.events.hashing import keys_of
from waitstream.events.plan import EventPlan
from waitstream.events.records import UnitColumns, ids_of
from waitstream.events.source import ALWAYS, Source

JOINING = ("$identify", "$create_alias", "$merge_dangerously")
"""The events that join their `unit` and their `anonymous_id`."""
LONGEST_CHAIN = 3
MOST_JOINS = 100
"""An id that is joined to more is no person's, and joins nobody."""

FindUnits = Callable[[pl.Series], pl.DataFrame]
_IDS = ["unit", "anonymous_id"]


def may_have_joins(plan: EventPlan, progress: Progress) -> bool:
    return bool(progress.get("has_joins")) and plan.by_property is None


def joins_near(plan: EventPlan, progress: Progress, source: Source, ids: pl.Series) -> pl.DataFrame:
    """As links in both directions, the joins of these ids and of all that may compete with them."""
    if not may_have_joins(plan, progress):
        return NO_LINKS
    found, asked = [NO_LINKS], pl.Series([], dtype=pl.String)
    for _ in range(2 * LONGEST_CHAIN):
        ids = ids.drop_nulls().unique()
        if (ids := ids.filter(~ids.is_in(asked.implode()))).is_empty():
            break
        own, asked = _joins_of(source, ids), pl.concat([asked, ids])
        keys = {end: plan.keys_of(own[end].to_list()) for end in ("key", "other")}
        found.append(own.with_columns(pl.Series(*each) for each in keys.items()))
        ids = own["other"]
    joins = pl.concat(found)
    return joins.join(joins.select(key="other", other="key"), on=["key", "other"], how="semi")


def _joins_of(source: Source, ids: pl.Series) -> pl.DataFrame:
    """With ids as text. A join is filed under its `unit`, to which its other id has a link."""
    linked = source.links(pl.Series(keys_of(ids, ANONYMOUS_SEED)))["other"]
    keys, names = pl.concat([pl.Series(keys_of(ids, UNIT_SEED)), linked]), [*map(name_key, JOINING)]
    events = source.events(keys.unique(), names, *ALWAYS, _IDS)
    events = events.filter(pl.col("name").is_in(names), pl.col("unit") != pl.col("anonymous_id"))
    both_ways = [events.select(key=a, other=b, time="time") for a, b in (_IDS, _IDS[::-1])]
    joins = first_links(pl.concat(both_ways).filter(pl.col("key").is_in(ids.implode())))
    return joins.filter(pl.len().over("key") <= MOST_JOINS)


class People:
    """The exposed ids among some `joins`, and the other ids that each is joined to."""

    def __init__(
        self, plan: EventPlan, source: Source, joins: pl.DataFrame, find_units: FindUnits
    ) -> None:
        self._source, self._column = source, "key" if plan.by_unit else "anonymous"
        self._exposed = find_units(joins["key"].unique()).select("key", "exposed_at", "arm")
        reach = joins.join(self._exposed, on="key", how="semi")
        for _ in range(LONGEST_CHAIN - 1):
            further = reach.join(joins, left_on="other", right_on="key").select(
                "key", other="other_right", time=pl.max_horizontal("time", "time_right")
            )
            reach = first_links(
                pl.concat([reach, further.filter(pl.col("key") != pl.col("other"))])
            )
        self.reach = reach.join(self._exposed, on="key")
        """For each exposed `key`, each `other` id, and the `time` from which they were joined."""
        self._pairs = self.reach.join(
            self._exposed, left_on="other", right_on="key", suffix="_other"
        )
        first, second = pl.col("exposed_at"), pl.col("exposed_at_other")
        is_earlier = (first < second) | ((first == second) & (pl.col("key") < pl.col("other")))
        self.repeats = self._pairs.filter(is_earlier, pl.col("time") <= second)["other"].unique()
        """The ids that were already joined to an exposed one when they were exposed: no units."""

    def filing_keys(self, keys: pl.Series) -> pl.Series:
        """Those under which the events of the ids that are joined to these may be filed."""
        others = self.reach.filter(pl.col("key").is_in(keys.implode()))["other"].unique()
        return others if self._column == "key" else self._source.links(others)["other"]

    def refiled(self, events: pl.DataFrame, end: int) -> pl.DataFrame:
        """For a window that ends then, the events of ids that are no units under their person's."""
        units = self._exposed["key"].filter(~self._exposed["key"].is_in(self.repeats.implode()))
        owned = self.reach.filter(
            pl.col("key").is_in(units.implode()),
            ~pl.col("other").is_in(units.implode()),
            pl.col("time") < pl.col("exposed_at") + end,
        )
        first, id = (
            owned.sort("exposed_at", "key").unique("other", keep="first"),
            pl.col(self._column),
        )
        return events.with_columns(id.replace(first["other"], first["key"]), filed_as=id)

    def as_filed(self, refiled: pl.DataFrame) -> pl.DataFrame:
        return refiled.with_columns(pl.col("filed_as").alias(self._column)).drop("filed_as")

    def within(self, progress: Progress, horizon: int) -> tuple[pl.Series, pl.Series]:
        """Those that were joined within this long: to any id, and to one in another arm."""
        joined = self.reach.filter(pl.col("time") < pl.col("exposed_at") + horizon)
        own, other = (self._pairs[name].to_numpy() for name in ("exposed_at", "exposed_at_other"))
        crossed = self._pairs.filter(
            pl.Series(periods(progress, own) == periods(progress, other)),
            pl.col("arm") != pl.col("arm_other"),
            pl.max_horizontal("time", "exposed_at_other") < pl.col("exposed_at") + horizon,
        )
        return joined["key"], crossed["key"]


def people_near(
    plan: EventPlan, progress: Progress, source: Source, find_units: FindUnits, units: UnitColumns
) -> People | None:
    """None if none of the units is joined to another id."""
    if not may_have_joins(plan, progress):
        return None
    joins = joins_near(plan, progress, source, ids_of(units))
    return People(plan, source, joins, find_units) if len(joins) else None


def are_repeats(
    plan: EventPlan, progress: Progress, source: Source, find_units: FindUnits, units: UnitColumns
) -> NDArray[np.bool_]:
    """Which of the units are only a later id of one that was exposed before."""
    people = people_near(plan, progress, source, find_units, units)
    if people is None:
        return np.zeros(len(units), bool)
    return np.isin(np.asarray(units["key"]), people.repeats.to_numpy())


def keys_near(plan: EventPlan, progress: Progress, source: Source, ids: pl.Series) -> pl.Series:
    """The keys of ids that may be joined to these, and those that their events are filed under."""
    keys = joins_near(plan, progress, source, ids)["key"].unique()
    return keys if plan.by_unit or keys.is_empty() else keys.append(source.links(keys)["other"])
