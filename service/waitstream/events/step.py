"""One step of an experiment that is fed by events: take new events in, then score final units.

The server, `analyze` and the library all take these steps, over their own `Source`.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from copy import deepcopy
from difflib import get_close_matches
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from waitstream.analysis.engines.history import Checkpoint
from waitstream.analysis.event_config import AllocationChange
from waitstream.analysis.state import Move, Progress
from waitstream.analysis.times import show_time
from waitstream.errors import InvalidConfig, Problem
from waitstream.events import enrolment, glance, joins, restatement
from waitstream.events.allocations import in_force, is_enrolling, usable_shares, with_change
from waitstream.events.fields import Windows, markers_of, skipped_count, stage_columns, unit_fields
from waitstream.events.frames import EXPERIMENT, RETRACTED, SKIPPED, name_key
from waitstream.events.plan import FIELD, EventPlan, FieldPlan, scored_at
from waitstream.events.progress import LEFT_OUT, add_to_tally, count
from waitstream.events.queue import ORDER, Finality, Queue, QueueChunk, before
from waitstream.events.source import ALWAYS, Source, Span
from waitstream.stats.fields import Columns, Floats

Gone = tuple[int, int]
"""How many events were dropped, and the time of the last."""


class StageRows(NamedTuple):
    """The rows that one stage scored."""

    columns: Columns
    ids: pl.Series
    checkpoints: list[Checkpoint]


class Step:
    """It changes nothing outside itself. Store `state`, `units`, `queue` and `scored` together."""

    def __init__(
        self, plan: EventPlan, state: Any, source: Source, chunks: Sequence[QueueChunk]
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
        self.scored: dict[int, StageRows] = {}
        self.experiments = 1
        """How many share the server, and so its time for glances."""
        self._seen: tuple[list[str], list[str]] = ([], [])

    def note_names(self, events: Iterable[str], experiments: Iterable[str]) -> None:
        """Before taking events in, learn the names of the log's events and experiments."""
        self._seen = list(events), list(experiments)
        self.progress["spellings"] = self._plan.spellings(self.progress, self._seen[0])

    def note_gone(self, exposures: Gone, events: Callable[[int], Gone]) -> None:
        """At the first step, learn what retention has dropped. `events` takes a name's key."""
        plan, gone = self._plan, {"": [exposures]}
        for field in plan.fields:
            gone[field.name] = [*map(events, plan.name_keys(self.progress, [field.config.event]))]
        if plan.has_own_exposure:
            gone[""] = [*map(events, plan.name_keys(self.progress, [plan.exposure_name]))]
        for name, own in gone.items():
            number, last = sum(each[0] for each in own), max(each[1] for each in own)
            if number and (name or last >= plan.start):
                self.progress["gone"][name] = [number, last]

    def take_in(self, events: pl.DataFrame, cursor: int) -> None:
        """Enrol the units that new events expose, and count the events that come too late.

        Those that are `retracted` stand for events that were replaced or deleted.
        """
        plan, progress, retracted = self._plan, self.progress, events.clear()
        if RETRACTED in events:
            retracted = events.filter(RETRACTED, pl.col("arrived") > progress["began_at"])
            events = events.filter(~pl.col(RETRACTED))
        if len(gone := plan.exposures(progress, retracted, plan.start)):
            keys = gone["key" if plan.by_unit else "anonymous"].unique()
            count(progress, "restated_exposures", len(self._find(keys)))
        progress["cursor"] = cursor
        exposures = enrolment.read_exposures(plan, progress, events)
        if len(exposures):
            self._enrol(enrolment.first_exposures(plan, progress, exposures))
        outcomes = plan.marked(progress, events, plan.fields)
        if len(outcomes):
            self._count_matches(outcomes)
        restated = plan.marked(progress, retracted, plan.fields) if len(retracted) else retracted
        if len(outcomes) or len(restated):
            self._count_late(outcomes, restated, retracted)
        self._count_regained(events, exposures)
        if len(markers := events.filter(name=name_key(SKIPPED))):
            self._count_skipped(markers)
        self._guess_names()
        # Outcomes move the figures so far only while some unit waits.
        may_count = progress["units"]["waiting"][-1] and (len(outcomes) or len(restated))
        progress["changed"] |= bool(len(exposures) or may_count)
        times = [progress["last_event_at"], exposures["exposed_at"].max(), outcomes["time"].max()]
        progress["last_event_at"] = max((t for t in times if isinstance(t, int)), default=None)
        progress["due"] = self.queue.next_due()
        self._advise(None)

    def change_allocation(self, change: AllocationChange) -> None:
        """For a log with no revisions, so the split check must not have reached its time."""
        progress, new = self.progress, change.declared()
        changes = with_change(progress["allocations"], new["start"], new)
        self._plan.engine.config.check_splits(changes)
        frontier = progress["frontiers"][0]
        if changes != progress["allocations"] and frontier and new["start"] <= frontier[0]:
            problem = Problem(
                f"the split check has counted exposures up to {show_time(frontier[0])}, and cannot "
                "take them back; give a later time, or make a new experiment",
                "from",
            )
            raise InvalidConfig(f"{problem}.", [problem])
        progress["allocations"] = changes
        self._advise(None)

    def _advise(self, now: int | None) -> None:
        """Let the advice follow the checks, and the arms that have lost their traffic."""
        self.progress["in_force"] = in_force(self.progress, now)
        self.state = self._plan.engine.refresh(self.state, _stamp(now))

    def _guess_names(self) -> None:
        """Remember what was probably meant by each name that nothing has matched."""
        plan, counts, (events, experiments) = self._plan, self.progress["counts"], self._seen
        wanted = {f.config.event: events for f in plan.fields if f"matched:{f.name}" not in counts}
        if "exposures" not in counts:
            wanted[plan.exposure_name] = events if plan.has_own_exposure else experiments
        self.progress["nearest"] = {
            name: name if name in self.progress["spellings"] else nearest
            for name, seen in wanted.items()
            for nearest in get_close_matches(name, seen, n=1, cutoff=0.5)
        }

    def has_work(self, finality: Finality, now: int) -> bool:
        """Whether `release` would do anything."""
        has_units = self.queue.can_move(finality) or self.expiry(finality) is not None
        return has_units or finality.through > self.progress["through"] or self._glances(now)

    def _glances(self, now: int | None) -> bool:
        due = glance.glance_due(self._plan, self.progress, self.experiments)
        return due is not None and (now is None or due <= now)

    def release(self, finality: Finality, now: int | None, most: int) -> bool:
        """Score about `most` final units at the most, and say whether more may be final."""
        plan, limit = self._plan, self.queue.limit(finality, most)
        taken: dict[int, pl.DataFrame] = {}
        # An event that arrives from this time on is too late for these units.
        scored_at = max(now, self.progress["cursor"] + 1) if now else 0
        for stage in range(len(plan.horizons)):
            if entries := self.queue.take(stage, finality, limit, most):
                taken[stage] = self._finish(stage, entries, scored_at)
        self.progress["due"] = self.queue.next_due()
        parts = {stage: stage_columns(plan, stage, own) for stage, own in taken.items() if len(own)}
        # The checks come first, so that rows which fail one can never recommend shipping.
        self._advise(now)
        if parts:
            self.state, checkpoints = plan.engine.advance_stages(self.state, parts, _stamp(now))
            for stage, columns in parts.items():
                self.scored[stage] = StageRows(columns, taken[stage]["id"], checkpoints[stage])
        if (expiry := self.expiry(finality)) is not None:
            self.state = plan.engine.with_move(self.state, expiry, _stamp(now))
        self.progress["changed"] |= bool(taken)
        if taken and self.queue.can_move(finality):
            return True
        more = (finality.through >= 0 or self._glances(now)) and self._glance(finality, now)
        if not more:
            self.progress["through"] = max(self.progress["through"], finality.through)
        self._advise(now)
        return more

    def _glance(self, finality: Finality, now: int | None) -> bool:
        """Look at the units that still wait. True if the early look has more to take."""
        plan, progress, waiting = self._plan, self.progress, self.queue.entries()
        if glance.look_early(plan, progress, waiting, finality, self._units_of, self._work_out):
            return True
        means = glance.means_so_far(plan, self.state, waiting, self._units_of, self._work_out)
        progress.update({"so_far": means, "glanced_at": now or 0, "changed": False})
        return False

    def _units_of(self, entries: pl.DataFrame) -> pl.DataFrame:
        """The units that entries of the queue stand for, in order."""
        if entries.is_empty():
            return self.units.clear()
        times = entries["exposed_at"].to_numpy()
        found = self._find(entries["key"].unique(), (int(times.min()), int(times.max()) + 1))
        places = entries.select(*ORDER, pl.col("stage").cast(pl.Int16))
        return found.join(places, on=[*ORDER, "stage"], how="semi").sort(ORDER)

    def _windows(self, units: pl.DataFrame) -> Windows:
        return Windows(self._plan, self.progress, self._source, self._find, units)

    def _work_out(self, units: pl.DataFrame, fields: Sequence[FieldPlan]) -> dict[str, Floats]:
        return unit_fields(fields, self._windows(units).candidates(fields), len(units))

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
                unusable = events.select((matches & field.is_unusable()).sum()).item()
                count(self.progress, f"no_number:{field.name}", unusable)
            if self._plan.by_property is not None:
                ownerless = events.select((matches & (pl.col("key") == 0)).sum()).item()
                count(self.progress, f"ownerless:{field.name}", ownerless)

    def _count_regained(self, events: pl.DataFrame, exposures: pl.DataFrame) -> None:
        """Events that retention had dropped may be sent again."""
        plan, progress = self._plan, self.progress
        for name, (number, last) in list(progress["gone"].items()):
            times = exposures["exposed_at"]
            if name:
                event = next(field.config.event for field in plan.fields if field.name == name)
                times = events.filter(pl.col("name").is_in(plan.name_keys(progress, [event])))[
                    "time"
                ]
            progress["gone"][name][0] = left = number - int((times <= last).sum())
            if left <= 0:
                del progress["gone"][name]

    def _count_skipped(self, markers: pl.DataFrame) -> None:
        """A field's skipped events are counted with their unit, or now if that is scored."""
        plan, progress = self._plan, self.progress
        units = self._find(pl.concat([markers["key"], markers["anonymous"]]).unique())

        def of_units(own: pl.DataFrame, chosen: pl.DataFrame) -> pl.Series:
            keys = chosen["key"].implode()
            return own["key"].is_in(keys) | own["anonymous"].is_in(keys)

        exposures = markers_of(markers, plan.config.exposure.event)
        if not plan.has_own_exposure:
            exposures = exposures.filter(
                pl.col(EXPERIMENT).fill_null(plan.experiment) == plan.experiment
            )
        exposures = exposures.filter(~of_units(exposures, units), pl.col("time") >= plan.start)
        count(progress, "skipped_exposures", exposures["key"].n_unique())
        for field in plan.fields:
            if len(own := markers_of(markers, field.config.event)):
                times = [*progress.get("skipped", ()), *own["time"]]
                progress["skipped"] = [min(times), max(times)]
                scored = units.filter(pl.col("stage") > field.stage)
                lost = skipped_count(own.filter(of_units(own, scored)))
                count(progress, f"skipped:{field.name}", lost)

    def _count_late(
        self, events: pl.DataFrame, restated: pl.DataFrame, retracted: pl.DataFrame
    ) -> None:
        """Count the events that came, or were retracted, after their units had been scored.

        `restated` are those of the `retracted` that a field took.
        """
        progress, touched, counted = self.progress, [], dict[str, pl.DataFrame]()

        def count_restated(field: FieldPlan, number: int) -> None:
            count(progress, "restated_events", number)
            count(progress, f"late:{field.name}", number)

        for field, units, gone in self._in_scored_windows(restated):
            count_restated(field, len(gone))
            counted[field.name] = gone
            touched.append(units["key"].gather(gone["row"]))
        for field, units, late in self._in_scored_windows(events):
            touched.append(units["key"].gather(late["row"]))
            if len(retracted):  # A correction counts once, and is no sign that events come late.
                alike = ["key", "name"]
                corrections = late.join(retracted, on=alike, how="semi")
                gone = counted.get(field.name, late.clear())
                count_restated(field, len(corrections.join(gone, on=alike, how="anti")))
                late = late.join(retracted, on=alike, how="anti")
            count(progress, "late_events", len(late))
            count(progress, f"late:{field.name}", len(late))
            restatement.note_delays(progress, late, units)
            own = self._find(units["key"].gather(late["row"]).unique()).filter(~pl.col("late"))
            self._change(own, own.with_columns(late=True))
        if touched and len(units := self._find(pl.concat(touched).unique())):
            now = self._work_out(units, self._plan.fields)
            restatement.note_drift(self._plan, progress, units, now)

    def _in_scored_windows(
        self, events: pl.DataFrame
    ) -> Iterator[tuple[FieldPlan, pl.DataFrame, pl.DataFrame]]:
        """For each field, some scored units, and those of the events that are in their windows."""
        for stage, frontier in enumerate(self.progress["frontiers"] if len(events) else ()):
            if frontier is None or not (fields := self._plan.fields_of(stage)):
                continue
            suspects = events.filter(
                pl.any_horizontal(
                    field.matches() & (pl.col("time") < frontier[0] + field.end) for field in fields
                )
            )
            if suspects.is_empty():
                continue
            ids = pl.concat([suspects["key"], suspects["anonymous"]]).unique()
            ids = pl.concat([ids, self._source.links(ids)["other"]])
            if self.progress.get("has_joins") and self._plan.by_property is None:
                own = suspects[self._plan.config.assigned_by]
                ids = ids.append(joins.keys_near(self._plan, self.progress, self._source, own))
            scored = self._find(ids.unique()).filter(pl.col("stage") > stage)
            for field, found in self._windows(scored).in_windows(fields, suspects):
                if len(found):
                    yield field, scored, found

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
        columns, usable = usable_shares(plan, progress, units)
        enrolling = is_enrolling(plan, progress, units["exposed_at"].to_numpy())
        enrolling = enrolling & ~joins.are_repeats(plan, progress, self._source, self._find, units)
        count(progress, "no_share", int((enrolling & ~usable).sum()))
        return units.with_columns(
            *(pl.Series(FIELD + name, values) for name, values in columns.items()),
            stage=np.where(enrolling & usable, 1, LEFT_OUT).astype(np.int16),
        )

    def _with_fields(self, stage: int, units: pl.DataFrame) -> pl.DataFrame:
        plan, fields = self._plan, self._plan.fields_of(stage)
        if not fields:
            return units
        windows = self._windows(units)
        horizon, arms = plan.horizons[stage], units["arm"].to_numpy()
        joined, joined_across = windows.joined(horizon)
        linked, crossed = windows.linked(horizon) | joined, windows.crossed(horizon) | joined_across
        added = [linked.alias("linked"), (units["in_two_arms"] | crossed).alias("in_two_arms")]
        candidates = windows.candidates(plan.with_steps(fields))
        values = unit_fields(fields, candidates, len(units))
        for field in fields:
            added.append(pl.Series(FIELD + field.name, values[field.name]))
            self._count_applied(*candidates[field.name])
            count(self.progress, f"skipped:{field.name}", windows.skipped(field))
            if gone := self.progress["gone"].get(field.name):
                reaching = int((units["exposed_at"] + field.start <= gone[1]).sum())
                count(self.progress, f"gone:{field.name}", reaching)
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


def _stamp(now: int | None) -> str | None:
    return None if now is None else show_time(now - now % 1_000_000)
