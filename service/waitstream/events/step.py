"""One step of an experiment that is fed by events: take new events in, then score final units.

The server, `analyze` and the library all take these steps, over their own `Source`.
"""

from collections.abc import Iterable, Sequence
from copy import deepcopy
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from waitstream.analysis.engines.history import Checkpoint
from waitstream.analysis.event_config import AllocationChange
from waitstream.analysis.state import Move, Progress
from waitstream.analysis.times import show_second, show_time
from waitstream.errors import InvalidConfig, Problem
from waitstream.events import counting, enrolment, glance, restatement, scoring
from waitstream.events.allocations import in_force, with_change
from waitstream.events.columns import rows_where
from waitstream.events.enrolled import EnrolledUnits
from waitstream.events.fields import stage_columns
from waitstream.events.frames import RETRACTED, SKIPPED, name_key
from waitstream.events.plan import EventPlan
from waitstream.events.progress import LEFT_OUT, count
from waitstream.events.queue import Finality, Queue, QueueChunk, before, order_of
from waitstream.events.records import KeyedRecords, as_bytes, ids_of, look_up
from waitstream.events.source import StepSource
from waitstream.stats.fields import Columns, Ints

_NO_IDS, _NO_KEYS = pl.Series(dtype=pl.String), np.empty(0, np.int64)


class StageRows(NamedTuple):
    """The rows that one stage scored."""

    columns: Columns
    ids: pl.Series
    """Only those of the last stage are kept."""
    checkpoints: list[Checkpoint]


class Step:
    """It changes nothing outside itself. Store `state`, `units`, `queue` and `scored` together."""

    def __init__(
        self, plan: EventPlan, state: Any, source: StepSource, chunks: Sequence[QueueChunk]
    ) -> None:
        self._plan = plan
        self.progress: Progress = deepcopy(state["events"])
        self.progress["version"] += 1
        self.state: Any = {**state, "events": self.progress}
        self.queue = Queue(plan.horizons, chunks, source.waiting)
        self.units = EnrolledUnits(plan, self.progress, source)
        self.scored: dict[int, StageRows] = {}
        self.experiments = 1
        """How many share the server, and so its time for glances."""
        self._seen: tuple[list[str], list[str]] = ([], [])

    def note_names(self, events: Iterable[str], experiments: Iterable[str]) -> None:
        """Before taking events in, learn the names of the log's events and experiments."""
        self._seen = list(events), list(experiments)
        self.progress["spellings"] = self._plan.spellings(self.progress, self._seen[0])

    def take_in(self, events: pl.DataFrame, cursor: int) -> None:
        """Enrol the units that new events expose, and count the events that come too late.

        Those that are `retracted` stand for events that were replaced or deleted.
        """
        plan, progress, retracted = self._plan, self.progress, events.slice(0, 0)
        if RETRACTED in events:
            retracted = events.filter(RETRACTED, pl.col("arrived") > progress["began_at"])
            events = events.filter(~pl.col(RETRACTED))
            keys = plan.exposures(progress, retracted, plan.start)
            found = self.units.find(keys["key" if plan.by_unit else "anonymous"])
            count(progress, "restated_exposures", len(found))
        until = restatement.scored_until(plan, progress)
        relinked = (
            _NO_KEYS
            if until is None
            else self.units.source.relinked(progress["cursor"], cursor, until)
        )
        progress["cursor"] = cursor
        exposures = enrolment.read_exposures(plan, progress, events)
        counting.note_stamps(progress, "", exposures["exposed_at"])
        if len(exposures):
            self._enrol(enrolment.first_of_each(plan, progress, exposures))
        outcomes = plan.marked(progress, events, plan.fields)
        counting.count_matches(plan, progress, outcomes)
        restated = plan.marked(progress, retracted, plan.fields) if len(retracted) else retracted
        restatement.count_late(self.units, outcomes, restated, retracted, relinked)
        counting.count_regained(plan, progress, events, exposures["exposed_at"])
        if len(markers := rows_where(events, events["name"].to_numpy() == name_key(SKIPPED))):
            counting.count_skipped(self.units, markers)
        counting.guess_names(plan, progress, *self._seen)
        # Outcomes move the figures so far only while some unit waits.
        may_count = progress["units"]["waiting"][-1] and (len(outcomes) or len(restated))
        progress["changed"] |= bool(len(exposures) or may_count)
        if len(times := np.append(exposures["exposed_at"], outcomes["time"].to_numpy())):
            progress["last_event_at"] = max(progress["last_event_at"] or 0, int(times.max()))
        progress["due"] = self.queue.next_due()
        self._advise(None)

    def _enrol(self, firsts: KeyedRecords) -> None:
        known = self.units.find(firsts["key"])
        is_known, _ = look_up(firsts["key"], known["key"])
        self._queue_up(None, firsts.where(~is_known))
        if not len(known):
            return
        after = enrolment.exposed_again(self._plan, self.progress, known, firsts.where(is_known))
        count(self.progress, "late_exposures", int((after["late"] > known["late"]).sum()))
        moved = after["exposed_at"] != known["exposed_at"]
        self._queue_up(known.where(moved), after.where(moved))
        differs = (as_bytes(after.table) != as_bytes(known.table)) & ~moved
        self.units.change(known.where(differs), after.where(differs))

    def _queue_up(self, old: KeyedRecords | None, units: KeyedRecords) -> None:
        """An entry that a unit has left behind stays, and is dropped when it is reached."""
        behind = np.zeros(len(units), np.int64)
        for place in filter(None, self.progress["frontiers"]):
            behind += before(units, (place[0], place[1]))
        units["late"][:] = behind > 0
        count(self.progress, "late_exposures", int(units["late"].sum()))
        for stages in np.flatnonzero(np.bincount(behind)).tolist():
            self.queue.push(0, stages, units.where(behind == stages).table)
        self.units.change(old, units)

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
        self.state = self._plan.engine.refresh(self.state, show_second(now))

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
        taken: dict[int, KeyedRecords] = {}
        # An event that arrives from this time on is too late for these units.
        scored_at = max(now, self.progress["cursor"] + 1) if now else 0
        for stage in range(len(plan.horizons)):
            if entries := self.queue.take(stage, finality, limit, most):
                taken[stage] = scoring.finish(self.units, self.queue, stage, entries, scored_at)
        self.progress["due"] = self.queue.next_due()
        parts = {stage: stage_columns(plan, stage, own) for stage, own in taken.items() if len(own)}
        # The checks come first, so that rows which fail one can never recommend shipping.
        self._advise(now)
        if parts:
            self.state, checkpoints = plan.engine.advance_stages(
                self.state, parts, show_second(now)
            )
            for stage, columns in parts.items():
                ids = ids_of(taken[stage]) if stage + 1 == len(plan.horizons) else _NO_IDS
                self.scored[stage] = StageRows(columns, ids, checkpoints[stage])
        if (expiry := self.expiry(finality)) is not None:
            self.state = plan.engine.with_move(self.state, expiry, show_second(now))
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
        if glance.look_early(
            plan, progress, waiting, finality, self._units_of, self.units.work_out
        ):
            return True
        means = glance.means_so_far(plan, self.state, waiting, self._units_of, self.units.work_out)
        progress.update({"so_far": means, "glanced_at": now or 0, "changed": False})
        return False

    def _units_of(self, entries: pl.DataFrame) -> KeyedRecords:
        """The units that entries of the queue stand for, in order."""
        if entries.is_empty():
            return self.units.find(entries["key"])
        columns = (entries[name].to_numpy() for name in ("key", "exposed_at", "stage"))
        units, _ = self.units.at_places(*columns)
        return units.at(order_of(units.table))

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

    def forget(self, keys: Ints) -> None:
        """Leave out those of these units that still wait. What they have scored stays."""
        found = self.units.find(keys)
        waiting = found.where((found["stage"] >= 0) & (found["stage"] < len(self._plan.horizons)))
        if len(waiting):
            self.units.change(waiting, waiting.having(stage=LEFT_OUT))
            self.queue.forget(waiting["key"])
            self.progress["due"] = self.queue.next_due()
