"""One refresh of an experiment: ask its source for the units that are final, then score them.

All is read before anything is scored, so a source that fails midway changes nothing. The steps
that follow are pure, and each ends at a time from which a later refresh can go on.
"""

from collections.abc import Iterator, Sequence
from copy import deepcopy
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from waitstream.analysis.state import Crossovers, Progress
from waitstream.analysis.times import SECOND, show_second
from waitstream.events import glance
from waitstream.events.allocations import in_force, periods
from waitstream.events.fields import stage_columns
from waitstream.events.plan import FIELD, EventPlan, FieldPlan
from waitstream.events.progress import count
from waitstream.events.queue import Finality
from waitstream.events.records import look_up
from waitstream.events.step import StageRows
from waitstream.sources.comparison import APPLIED, StageReader, compare
from waitstream.sources.engines import Warehouse
from waitstream.sources.queries import Queries, Wanted, early_name
from waitstream.sources.spool import UnitSpool, by_moment
from waitstream.sources.survey import Survey
from waitstream.sources.tables import EventTables, whole_seconds
from waitstream.sources.units import as_units
from waitstream.stats.fields import Columns, Floats

KEY = "?key"
"""The stored column by which a unit is known when it is exposed again, or looked up."""
_PLACE = ["key", "exposed_at", "arm"]
_MOST_CROSSOVERS = 256


class Refresh:
    """`read`, `recognise` and `begin`, then a `step` to each of the `stops`.

    `stored` gives the rows that each stage has scored. A refresh of the `whole` also compares them
    with what the source holds now. The units are kept in `folder` meanwhile.
    """

    def __init__(
        self, plan: EventPlan, progress: Progress, stored: StageReader, folder: Path, whole: bool
    ) -> None:
        self.plan, self._progress, self._stored = plan, progress, stored
        self.after = self.through = progress["source"]["scored"]
        self._whole = whole or self.after < 0
        self._folder, self._survey = folder, Survey(plan, progress, self._whole)
        self._spool = self._in_order = UnitSpool(folder, ())
        """All that were read, and those of them that the stages may take."""
        self._sql: list[str] = []
        self._latest = progress["source"]["latest"]
        self._known = pl.DataFrame(
            schema={"key": pl.Int64, "exposed_at": pl.Int64, "arm": pl.Int16}
        )

    def read(self, warehouse: Warehouse, finality: Finality, now: int) -> None:
        """Ask the source. By the clock, nothing is final past its latest exposure."""
        plan, progress, survey = self.plan, self._progress, self._survey
        self._sql, ask = warehouse.asked, warehouse.rows
        tables = EventTables(warehouse, plan)
        changes = [change["start"] for change in progress["allocations"]]
        queries = Queries(plan, tables, survey.spellings, changes)
        declared = max(finality.through, progress["through"])
        until = whole_seconds(max(now, self.after, declared)) + SECOND
        for latest in ask(queries.latest(self._latest, until)):
            self._latest = max([self._latest, *latest["time"].drop_nulls()])
        self.through = max(self.after, declared, min(finality.settled, self._latest))
        survey.read(warehouse, queries, self.through, until)
        if not plan.experiment:
            self.plan = plan = EventPlan(plan.engine, survey.only_experiment())

        queries = Queries(plan, tables, survey.spellings, changes)
        # Units that were scored are known here, so their old exposures need not be read again.
        # But those that were left out are not, and links can lead to a device of any age.
        needs_all = progress["source"]["left_out"] or (tables.of_links and not plan.by_unit)
        after = -1 if self._whole else self.after
        since = max(plan.start, 0 if needs_all else whole_seconds(after - plan.horizons[-1]))
        parts = by_moment(ask(queries.units(Wanted(after, self.through, since, until))))
        units = (as_units(plan, progress, rows, queries) for rows in parts)
        self._spool = self._in_order = UnitSpool(self._folder / "all", units)

    def recognise(self) -> None:
        """Find which of the units were scored before."""
        if self.after >= 0:
            self._known = self._find_known()
            self._in_order = UnitSpool(self._folder / "own", map(self._takeable, self._recent()))

    def begin(self, state: Any, now: int | None) -> Any:
        """The state with all that the checks need to know of the source, and nothing scored."""
        progress = deepcopy(state["events"])
        source = progress["source"]
        self._survey.write(progress)
        source["latest"], source["sql"] = self._latest, self._sql
        exposed = np.array(state["counts"])
        for units in self._in_order.between(self.after - self.plan.horizons[0]):
            arms = self._taking_part(units)["arm"].to_numpy()
            exposed += np.bincount(arms, minlength=len(exposed))
        progress["units"]["exposed"] = exposed.tolist()
        self._count_crossovers(progress)
        if self._whole:
            source["compared_at"] = now or 0
        if self._whole and self.after >= 0:
            compare(self.plan, progress, self._stored, self._as_they_are_now)
        return self._advised({**state, "events": progress}, now)

    def stops(self) -> list[int]:
        """Times that cut the work into steps of about one file of units for each stage."""
        horizons = self.plan.horizons
        ends = sorted({time + horizon for time in self._spool.borders for horizon in horizons})
        inside = [end for end in ends if self.after < end < self.through]
        return [*inside[len(horizons) - 1 :: len(horizons)], self.through]

    def step(self, state: Any, stop: int, now: int | None) -> tuple[Any, dict[int, StageRows]]:
        """Score the windows that end by this time. Gives the new state, and each stage's rows."""
        plan, progress = self.plan, deepcopy(state["events"])
        after, taken = progress["source"]["scored"], dict[int, pl.DataFrame]()
        for stage, horizon in enumerate(plan.horizons):
            if parts := [*self._in_order.between(after - horizon, stop - horizon)]:
                units = self._take(progress, stage, pl.concat(parts))
                taken |= {stage: units} if len(units) else {}
        progress["source"]["scored"] = stop
        rows = {stage: self._rows(stage, units) for stage, units in taken.items()}
        # The checks come first, so that rows which fail one can never recommend shipping.
        state = self._advised({**state, "events": progress}, now, rows)
        scored = {}
        if rows:
            state, checkpoints = plan.engine.advance_stages(state, rows, show_second(now))
            for stage, units in taken.items():
                ids = (
                    units["id"].cast(pl.String) if stage + 1 == len(plan.horizons) else units["id"]
                )
                scored[stage] = StageRows(rows[stage], ids, checkpoints[stage])
        if stop == self.through:
            state = self._with_glance(self._with_expiry(state, now), now)
        return state, scored

    def _find_known(self) -> pl.DataFrame:
        """How the first stage scored those of the units that any stage may still take."""
        found, keys = [self._known], [units["key"].to_numpy() for units in self._recent()]
        wanted = np.sort(np.concatenate([np.empty(0, np.int64), *keys]))
        for rows in self._stored(0) if keys else ():
            order = rows[KEY].argsort()
            own = order[look_up(rows[KEY][order], wanted)[0]]
            columns = [rows[name][own] for name in (KEY, "exposed_at", "arm")]
            found.append(pl.DataFrame(columns, self._known.schema, orient="col"))
        return pl.concat(found)

    def _recent(self) -> Iterator[pl.DataFrame]:
        return self._spool.between(self.after - self.plan.horizons[-1])

    def _takeable(self, units: pl.DataFrame) -> pl.DataFrame:
        """Units that are new, or just as the first stage took them. Others wait for a revision."""
        is_new = pl.col("exposed_at") + self.plan.horizons[0] > self.after
        old = units.filter(~is_new).join(self._known, _PLACE, "semi", maintain_order="left")
        new = units.filter(is_new).join(self._known, "key", "anti", maintain_order="left")
        return pl.concat([old, new])

    def _taking_part(self, units: pl.DataFrame) -> pl.DataFrame:
        """A unit is left out only once the first stage reaches it."""
        waits = pl.col("exposed_at") + self.plan.horizons[0] > self.through
        return units if units["enrolled"].all() else units.filter(pl.col("enrolled") | waits)

    def _as_they_are_now(self, stage: int) -> Iterator[Columns]:
        for units in self._spool.between(-1, self.after - self.plan.horizons[stage]):
            yield self._rows(stage, units.filter("enrolled"))

    def _count_crossovers(self, progress: Progress) -> None:
        """After a refresh of the whole, the count is exact. Others add the units that are new."""
        sample, tally = progress["source"]["crossovers"], progress["units"]
        found = [self._known.select("key", "arm").clear()]
        start = -1 if self._whole else self.after - self.plan.horizons[-1]
        for units in (self._spool if self._whole else self._in_order).between(start):
            ways = [
                (pl.col(f"crossed_{stage}") > 0) & (pl.col("exposed_at") + horizon <= self.through)
                for stage, horizon in enumerate(self.plan.horizons)
                if f"crossed_{stage}" in units
            ]
            crossed = units.filter(pl.any_horizontal("in_two_arms", *ways))
            found.append(self._taking_part(crossed).select("key", "arm"))
        if self._whole:
            sample["one_in"], sample["marks"] = 1, []
            tally["in_two_arms"] = [0] * len(tally["exposed"])
        else:
            found += [self._in_another_arm(progress, units) for units in self._recent()]
        new = _newly_sampled(sample, pl.concat(found).unique("key"), len(tally["exposed"]))
        tally["in_two_arms"] = np.minimum(new + tally["in_two_arms"], tally["exposed"]).tolist()

    def _in_another_arm(self, progress: Progress, units: pl.DataFrame) -> pl.DataFrame:
        """The known units among these that were exposed to another arm under the same split."""
        units = units.select("key", "^first_.*$").join(self._known, on="key")
        own, crossed = periods(progress, units["exposed_at"].to_numpy()), np.zeros(len(units), bool)
        for arm in range(len(self.plan.engine.arms)):
            times = units[f"first_{arm}"].fill_null(-1).to_numpy()
            is_other = (times >= 0) & (units["arm"].to_numpy() != arm)
            crossed |= is_other & (periods(progress, times) == own)
        return units.filter(crossed).select("key", "arm")

    def _take(self, progress: Progress, stage: int, units: pl.DataFrame) -> pl.DataFrame:
        """Count what the checks need of a stage's units, and give those that are enrolled."""
        plan, enrolled = self.plan, units.filter("enrolled")
        if len(last := enrolled if stage else units):
            progress["frontiers"][stage] = [last["exposed_at"][-1], last["key"][-1]]
        if stage == 0:
            count(progress, "no_share", int(units["no_share"].sum()))
            progress["source"]["left_out"] |= len(enrolled) < len(units)
        by_arm = {"scored": enrolled["arm"]}
        if "linked_at" in units:
            is_linked = pl.col("linked_at") < pl.col("exposed_at") + plan.horizons[stage]
            by_arm["linked"] = enrolled.filter(is_linked)["arm"]
        for field in plan.fields_of(stage):
            for what in ("applied", "unusable", "through_links"):
                if (column := f"{what}_{plan.fields.index(field)}") in units:
                    count(progress, f"{what}:{field.name}", int(enrolled[column].sum()))
            for what, arms in by_arm.items():
                for arm, number in enumerate(np.bincount(arms.to_numpy()).tolist()):
                    count(progress, f"{what}:{arm}:{field.name}", number)
        return enrolled

    def _rows(self, stage: int, units: pl.DataFrame) -> Columns:
        plan = self.plan
        rows = dict(stage_columns(plan, stage, units))
        for field in plan.fields_of(stage):
            rows[APPLIED + field.name] = units[f"applied_{plan.fields.index(field)}"].to_numpy()
        return rows | {KEY: units["key"].to_numpy()}

    def _advised(self, state: Any, now: int | None, rows: dict[int, Columns] | None = None) -> Any:
        """With the waiting units as they will be after these rows, and the advice to match."""
        engine, progress = self.plan.engine, state["events"]
        sizes = [
            engine.stage_rows(state, stage) + len((rows or {}).get(stage, {}).get("arm", ()))
            for stage in range(len(engine.stages))
        ]
        first, scored = progress["frontiers"][0], progress["source"]["scored"]
        for stage, horizon in enumerate(self.plan.horizons):
            # A unit that was deleted from the source waits for nothing.
            has_caught_up = first is None or first[0] + horizon <= scored
            done = sizes[0 if has_caught_up else stage]
            progress["units"]["waiting"][stage] = sum(progress["units"]["exposed"]) - done
        for field in self.plan.fields:  # Events that were loaded late are in no survey yet.
            if f"matched:{field.name}" not in progress["counts"]:
                count(
                    progress,
                    f"matched:{field.name}",
                    progress["counts"].get(f"applied:{field.name}", 0),
                )
        progress["in_force"] = in_force(progress, now)
        progress["version"] += 1
        return engine.refresh(state, show_second(now))

    def _with_glance(self, state: Any, now: int | None) -> Any:
        """With the early look at the units that still wait, and the figures so far."""
        plan, progress, looks = self.plan, deepcopy(state["events"]), glance.early_fields(self.plan)
        finality = Finality(through=self.through)

        def work_out(units: pl.DataFrame, fields: Sequence[FieldPlan]) -> dict[str, Floats]:
            names = {field.name: field.name for field in fields}
            if fields in looks:
                names = {name: early_name(name, looks.index(fields)) for name in names}
            return {name: units[FIELD + own].to_numpy() for name, own in names.items()}

        def waiting() -> Iterator[pl.DataFrame]:
            stage = pl.sum_horizontal(map(finality.of_entries, plan.horizons))
            for units in self._in_order.between(self.through - plan.horizons[-1]):
                units = self._taking_part(units).with_columns(arrived=0, in_order=True)
                yield units.with_columns(stage=stage)

        for units in waiting():
            for part in units.iter_slices(glance.MOST_UNITS):
                glance.look_early(plan, progress, part, finality, lambda own: own, work_out)
        progress["so_far"] = glance.means_with(plan, state, waiting(), 1.0, work_out)
        state = {**state, "events": progress}
        return plan.engine.refresh(state, show_second(now))

    def _with_expiry(self, state: Any, now: int | None) -> Any:
        """End the dated deadlines that no unit came after, once their last windows are final."""
        engine, progress = self.plan.engine, state["events"]
        last = progress["last_event_at"] or 0
        final = {
            stage: max(progress["through"] - horizon, min(self.through - horizon, last))
            for stage, horizon in enumerate(self.plan.horizons)
            if not progress["units"]["waiting"][stage]
        }
        expiry = engine.deadlines.expiry(state, final)
        return state if expiry is None else engine.with_move(state, expiry, show_second(now))


def _newly_sampled(sample: Crossovers, units: pl.DataFrame, arms: int) -> Any:
    """For each arm, about how many of these units the sample has not met. It then has."""
    marks = units["key"].to_numpy() >> 32
    is_new = (marks % sample["one_in"] == 0) & ~np.isin(marks, sample["marks"])
    found = np.bincount(units["arm"].to_numpy()[is_new], minlength=arms) * sample["one_in"]
    kept = np.append(np.array(sample["marks"], np.int64), marks[is_new])
    while len(kept) > _MOST_CROSSOVERS:
        sample["one_in"] *= 2
        kept = kept[kept % sample["one_in"] == 0]
    sample["marks"] = sorted(kept.tolist())
    return found
