"""One step of an experiment that is fed by events: take new events in, then score final units.

The server, `analyze` and the library all take these steps, over their own `Source`.
"""

from collections.abc import Iterable, Sequence
from copy import deepcopy
from difflib import get_close_matches
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from waitstream.analysis.engines.history import Checkpoint
from waitstream.analysis.event_config import AllocationChange
from waitstream.analysis.state import Move, Progress
from waitstream.analysis.times import show_time
from waitstream.events import enrolment
from waitstream.events.allocations import is_enrolling, shares_of_units, with_change
from waitstream.events.fields import Windows, aggregate
from waitstream.events.plan import FIELD, EventPlan, FieldPlan, scored_at
from waitstream.events.progress import LEFT_OUT, add_to_tally, count
from waitstream.events.queue import ORDER, Chunk, Finality, Queue, before
from waitstream.events.source import ALWAYS, Source, Span
from waitstream.stats.fields import Columns


class Scored(NamedTuple):
    """The rows that one stage scored."""

    columns: Columns
    ids: pl.Series
    checkpoints: list[Checkpoint]


class Step:
    """It changes nothing outside itself. Store `state`, `units`, `queue` and `scored` together."""

    def __init__(
        self, plan: EventPlan, state: Any, source: Source, chunks: Sequence[Chunk]
    ) -> None:
        self._plan, self._source = plan, source
        self.progress: Progress = deepcopy(state["events"])
        self.progress["version"] += 1
        self.state: Any = {**state, "events": self.progress}
        self.queue = Queue(plan.horizons, chunks, source.waiting)
        self.units = pl.DataFrame(schema=plan.unit_columns)
        """Those that are new or have changed."""
        self.exposures: list[int] = []
        """Times that span their exposures, both before and after the change."""
        self.scored: dict[int, Scored] = {}

    def take_in(self, events: pl.DataFrame, cursor: int) -> None:
        """Enrol the units that new events expose, and count the events that come too late."""
        plan, progress = self._plan, self.progress
        progress["cursor"], progress["nearest"] = cursor, {}
        exposures = enrolment.read_exposures(plan, progress, events)
        if len(exposures):
            self._enrol(enrolment.first_exposures(plan, progress, exposures))
        outcomes = events.filter(pl.any_horizontal(field.matches() for field in plan.fields))
        if len(outcomes):
            self._count_matches(outcomes)
            self._count_late(outcomes)
        times = [progress["last_event_at"], exposures["exposed_at"].max(), outcomes["time"].max()]
        progress["last_event_at"] = max((t for t in times if isinstance(t, int)), default=None)
        progress["due"] = self.queue.next_due()
        self._advise(None)

    def change_allocation(self, change: AllocationChange, now: int | None) -> None:
        self.progress["allocations"] = with_change(self._plan, self.progress, change)
        self._advise(now)

    def _advise(self, now: int | None) -> None:
        """Let the advice follow the checks, and the arms that have lost their traffic."""
        progress = self.progress
        latest = max(now or 0, progress["last_event_at"] or 0, progress["in_force"])
        starts = (change["start"] for change in progress["allocations"])
        progress["in_force"] = max((start for start in starts if start <= latest), default=0)
        self.state = self._plan.engine.refresh(self.state, _stamp(now))

    def has_unmatched_names(self) -> bool:
        kinds = ["exposures", *(f"matched:{field.name}" for field in self._plan.fields)]
        return any(kind not in self.progress["counts"] for kind in kinds)

    def note_names(self, events: Iterable[str], experiments: Iterable[str]) -> None:
        """Remember what was probably meant by each name that nothing has matched."""
        plan, counts = self._plan, self.progress["counts"]
        unmatched = [f.config.event for f in plan.fields if f"matched:{f.name}" not in counts]
        wanted = [(name, list(events)) for name in unmatched]
        wanted += [] if "exposures" in counts else [(plan.experiment, list(experiments))]
        self.progress["nearest"] = {
            name: nearest
            for name, seen in wanted
            for nearest in get_close_matches(name, seen, n=1, cutoff=0.5)
        }

    def release(self, finality: Finality, now: int | None, most: int) -> bool:
        """Score about `most` final units at the most, and say whether more may be final."""
        plan, limit = self._plan, self.queue.limit(finality, most)
        taken: dict[int, pl.DataFrame] = {}
        for stage in range(len(plan.horizons)):
            if entries := self.queue.take(stage, finality, limit, most):
                taken[stage] = self._finish(stage, entries, now or 0)
        self.progress["due"] = self.queue.next_due()
        parts = {stage: self._rows(stage, units) for stage, units in taken.items() if len(units)}
        # The checks come first, so that rows which fail one can never recommend shipping.
        self._advise(now)
        if parts:
            self.state, checkpoints = plan.engine.advance_stages(self.state, parts, _stamp(now))
            for stage, columns in parts.items():
                self.scored[stage] = Scored(columns, taken[stage]["id"], checkpoints[stage])
        if (expiry := self.expiry(finality)) is not None:
            self.state = plan.engine.with_move(self.state, expiry, _stamp(now))
        return bool(taken) and self.queue.can_move(finality)

    def expiry(self, finality: Finality) -> Move | None:
        """The end of dated deadlines that no unit came after, once their last windows are final."""
        # The clock alone cannot tell the end of a test from a pause in sending an old log.
        last = self.progress["last_event_at"] or 0
        final = {
            stage: max(finality.through - horizon, min(finality.settled - horizon, last))
            for stage, horizon in enumerate(self._plan.horizons)
            if not self.progress["units"]["waiting"][stage]
        }
        return self._plan.engine.deadlines.expiry(self.state, final)

    def forget(self, keys: pl.Series) -> None:
        """Leave out those of these units that still wait. What they have scored stays."""
        stages = len(self._plan.horizons)
        waiting = self._find(keys).filter(pl.col("stage").is_between(0, stages, "left"))
        if len(waiting):
            self._change(waiting, waiting.with_columns(stage=pl.lit(LEFT_OUT, pl.Int16)))
            self.queue.forget(waiting["key"])
            self.progress["due"] = self.queue.next_due()

    def _find(self, keys: pl.Series, exposed: Span = ALWAYS) -> pl.DataFrame:
        if self.units.is_empty():
            return self._source.units(keys, exposed)
        wanted = keys.to_frame("key")
        changed = self.units.join(wanted, on="key", how="semi")
        if len(changed) == len(wanted):
            return changed
        others = wanted.join(changed, on="key", how="anti")["key"]
        return pl.concat([changed, self._source.units(others, exposed)])

    def _change(self, old: pl.DataFrame, new: pl.DataFrame) -> None:
        add_to_tally(self.progress["units"], old, -1)
        add_to_tally(self.progress["units"], new, +1)
        for times in (old["exposed_at"].to_numpy(), new["exposed_at"].to_numpy()):
            self.exposures += [int(times.min()), int(times.max())] if len(times) else []
        kept = self.units.join(old, on="key", how="anti") if len(old) else self.units
        self.units = pl.concat([kept, new])

    def _enrol(self, firsts: pl.DataFrame) -> None:
        plan, known = self._plan, self._find(firsts["key"])
        new = firsts.join(known, on="key", how="anti") if len(known) else firsts
        self._queue_up(known.clear(), enrolment.as_units(plan, new))
        if known.is_empty():
            return
        again = firsts.join(known, on="key", how="semi")
        after = enrolment.exposed_again(plan, self.progress, known, again)
        count(self.progress, "late_exposures", int((after["late"] > known["late"]).sum()))
        moved = after["exposed_at"] != known["exposed_at"]
        self._queue_up(known.filter(moved), after.filter(moved))
        differs = pl.DataFrame([after[c] != known[c] for c in after.columns]).max_horizontal()
        self._change(known.filter(differs & ~moved), after.filter(differs & ~moved))

    def _queue_up(self, old: pl.DataFrame, units: pl.DataFrame) -> None:
        """An entry that a unit has left behind stays, and is dropped when it is reached."""
        frontiers = [(place[0], place[1]) for place in self.progress["frontiers"] if place]
        behind = pl.sum_horizontal(pl.lit(0), *map(before, frontiers))
        units = units.with_columns(behind=behind).with_columns(late=pl.col("behind") > 0)
        count(self.progress, "late_exposures", int(units["late"].sum()))
        for stages in units["behind"].unique():
            self.queue.push(0, stages, units.filter(behind=stages))
        self._change(old, units.drop("behind"))

    def _count_matches(self, events: pl.DataFrame) -> None:
        for field in self._plan.fields:
            matches = field.matches()
            count(self.progress, f"matched:{field.name}", events.select(matches.sum()).item())
            if field.config.property is not None:
                unusable = (matches & field.number().is_null()).sum()
                count(self.progress, f"no_number:{field.name}", events.select(unusable).item())

    def _count_late(self, events: pl.DataFrame) -> None:
        """Only an event from before the end of a scored unit's window can be late."""
        plan = self._plan
        for stage, frontier in enumerate(self.progress["frontiers"]):
            if frontier is None or not (fields := plan.fields_of(stage)):
                continue
            suspects = events.filter(
                pl.any_horizontal(
                    field.matches() & (pl.col("time") < frontier[0] + field.end) for field in fields
                )
            )
            if suspects.is_empty():
                continue
            ids = pl.concat([suspects["key"], suspects["anonymous"]]).unique()
            ids = pl.concat([ids, self._source.links(ids)["other"]]).unique()
            scored = self._find(ids).filter(pl.col("stage") > stage)
            windows = Windows(plan, self._source, self._find, scored)
            late = np.zeros(len(scored), bool)
            for field, counted in windows.counted(fields, suspects):
                late[counted["row"].to_numpy()] = True
                count(self.progress, "late_events", len(counted))
                count(self.progress, f"late:{field.name}", len(counted))
            newly = scored.filter(late & ~scored["late"].to_numpy())
            self._change(newly, newly.with_columns(late=True))

    def _finish(self, stage: int, entries: dict[int, pl.DataFrame], now: int) -> pl.DataFrame:
        """The units of these entries in order, with the fields that the stage adds."""
        plan, places = self._plan, pl.concat(entries.values()).select(*ORDER, "behind")
        times = places["exposed_at"].to_numpy()
        found = self._find(places["key"].unique(), (int(times.min()), int(times.max()) + 1))
        old = found.filter(stage=stage).join(places, on=ORDER).sort(ORDER)
        units = old.with_columns(pl.col("stage") + 1, pl.lit(now, pl.Int64).alias(scored_at(stage)))
        if len(in_order := old.filter(pl.col("behind") <= stage)):
            self.progress["frontiers"][stage] = list(in_order.select(ORDER).row(-1))
        if len(units):
            units = self._with_fields(stage, self._with_shares(units) if stage == 0 else units)
        self._change(old, units.drop("behind"))
        units = units.filter(pl.col("stage") != LEFT_OUT)
        if stage + 1 < len(plan.horizons):
            for behind in entries:
                self.queue.push(stage + 1, behind, units.filter(behind=behind))
        return units

    def _with_shares(self, units: pl.DataFrame) -> pl.DataFrame:
        """Units are left out once enrolment has ended, or if no true split could have had them."""
        plan, progress = self._plan, self.progress
        shares = shares_of_units(plan, progress, units)
        enrolling = is_enrolling(plan, progress, units["exposed_at"].to_numpy())
        usable = np.asarray(((shares >= 0) & (shares <= 1)).all(axis=0))
        columns = dict(zip(plan.shares, shares, strict=True))
        for fault in plan.engine.validate_rows({"arm": units["arm"].to_numpy(), **columns}):
            usable[fault.positions] = False
        count(progress, "no_share", int((enrolling & ~usable).sum()))
        return units.with_columns(
            *(pl.Series(FIELD + name, values) for name, values in columns.items()),
            stage=np.where(enrolling & usable, 1, LEFT_OUT).astype(np.int16),
        )

    def _with_fields(self, stage: int, units: pl.DataFrame) -> pl.DataFrame:
        plan, fields = self._plan, self._plan.fields_of(stage)
        if not fields:
            return units
        windows = Windows(plan, self._source, self._find, units)
        limits = {field.name: (field.low, field.high) for field in plan.engine.fields}
        horizon, arms = plan.horizons[stage], units["arm"].to_numpy()
        linked, crossed = windows.linked(horizon), windows.crossed(self.progress, horizon)
        added = [linked.alias("linked"), (units["in_two_arms"] | crossed).alias("in_two_arms")]
        for field, counted in windows.counted(fields, windows.events(fields)):
            values = aggregate(field, counted, len(units)).clip(*limits[field.name])
            added.append(pl.Series(FIELD + field.name, values))
            self._count_applied(field, counted)
            for what, own in (("scored", arms), ("linked", arms[linked.to_numpy()])):
                for arm, number in enumerate(np.bincount(own).tolist()):
                    count(self.progress, f"{what}:{arm}:{field.name}", number)
        return units.with_columns(added)

    def _count_applied(self, field: FieldPlan, counted: pl.DataFrame) -> None:
        own_id = "key" if self._plan.by_unit else "anonymous"
        counts = {"applied": pl.len(), "through_links": (pl.col("owner") != pl.col(own_id)).sum()}
        if field.config.property is not None:
            counts["unusable"] = field.is_unusable().sum()
        for what, number in counted.select(**counts).row(0, named=True).items():
            count(self.progress, f"{what}:{field.name}", number)

    def _rows(self, stage: int, units: pl.DataFrame) -> Columns:
        """All that is known of each unit, so the last stage has the finished rows."""
        plan = self._plan
        names = [*plan.shares, *plan.segments, *(f.name for f in plan.fields if f.stage <= stage)]
        fields = {name: units[FIELD + name].to_numpy() for name in names}
        return {
            "arm": units["arm"].to_numpy(),
            "exposed_at": units["exposed_at"].to_numpy(),
            **fields,
        }


def _stamp(now: int | None) -> str | None:
    return None if now is None else show_time(now - now % 1_000_000)
