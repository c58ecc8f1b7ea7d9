"""An experiment that is fed by events, with its log and its units in memory."""

import os
from collections.abc import Iterable, Mapping, Sequence
from copy import deepcopy
from typing import Any

import numpy as np
import polars as pl

from waitstream.analysis.engines.experiment import ExperimentEngine
from waitstream.analysis.engines.history import Checkpoint
from waitstream.analysis.event_config import AllocationChange, Completion
from waitstream.analysis.names import fold_event
from waitstream.analysis.presentation.event_views import EventCounts
from waitstream.analysis.presentation.numbers import counted
from waitstream.analysis.presentation.views import HistoryPoint
from waitstream.analysis.times import DAY, parse_time, show_time
from waitstream.errors import InvalidConfig
from waitstream.events import busy_ids, frames, identity
from waitstream.events.plan import MARKER_TEXTS, EventPlan
from waitstream.events.presentation import with_events
from waitstream.events.progress import start_progress
from waitstream.events.queue import Finality, QueueChunk
from waitstream.events.records import (
    KeyedRecords,
    Table,
    join_records,
    look_up,
    newest_of_each,
    sorted_keys,
    unit_frame,
)
from waitstream.events.source import ALWAYS, Span
from waitstream.events.step import Step
from waitstream.intake import ReadOptions
from waitstream.intake.chunks import Chunk
from waitstream.intake.events import EventBatch, read_events
from waitstream.intake.formats.objects import python_chunk
from waitstream.intake.identity import first_occurrences
from waitstream.intake.limits import LOCAL_LIMITS
from waitstream.intake.reader import DataFile
from waitstream.intake.wording import listing
from waitstream.library.memory import open_file, spaced
from waitstream.pipeline import SeenIds
from waitstream.pipeline.admission import EventPart, admit, count_outcomes, refuse_short_windows
from waitstream.stats.fields import Ints
from waitstream.stats.results import DataWarning

_ALL_AT_ONCE = 2**40
_NO_TIMES = np.empty(0, np.int64)
_LINKING = ["key", "anonymous", "time"]
_UNNAMED = "experiment"
"""The experiment of exposures that name none, where the configuration does not either."""
_SPARSE = 1 / 20
"""A log has ended where the rest has under this share of its usual rate, and of its events."""


class EventMemory:
    """It is its own `Source`. There is no clock, so only `complete` scores units."""

    def __init__(self, engine: ExperimentEngine) -> None:
        self.plan = plan = EventPlan(engine, "")
        if plan.config.tables:
            raise InvalidConfig("With `tables` it reads a warehouse: use analyze --source URL.")
        self.state: Any = {**engine.start(), "events": start_progress(plan)}
        self._checkpoints: list[dict[int, Checkpoint]] = [{} for _ in plan.horizons]
        self._log: list[pl.DataFrame] = []
        """Every event, in the order of `_identities`."""
        self._outcomes: list[pl.DataFrame] = []
        self._links = frames.NO_LINKS
        self._new = pl.DataFrame()
        """The ids and times of the events that the latest step took in."""
        self._units = join_records([], plan.unit_type)
        self._chunks: dict[int, QueueChunk] = {}
        self._entries: dict[int, Table] = {}
        self._identities, self._contents = np.empty(0, "V16"), np.empty(0, np.int64)
        self._counters = busy_ids.NO_COUNTERS
        self._names: dict[str, set[str]] = {"event": set(), frames.EXPERIMENT: set()}
        self._notes: list[DataWarning] = []

    def view(self) -> Any:
        view = self.plan.engine.describe(self.state)
        shown: Any = deepcopy(with_events(view, self.plan, self.state["events"]))
        shown["warnings"] += deepcopy(self._notes)
        return shown

    def history(self, points: int, comparison: int) -> list[HistoryPoint]:
        engine = self.plan.engine
        stage = engine.stage_of(comparison)
        kept = spaced(self._checkpoints[stage], engine.stage_rows(self.state, stage), points)
        return engine.history(self.state, kept, comparison)

    def track(self, data: Any, keywords: Mapping[str, Any]) -> EventCounts:
        options = ReadOptions.of(**keywords)
        if not isinstance(data, str | os.PathLike):
            return self.add(
                [self._read([python_chunk(data, LOCAL_LIMITS, list_fields=())], options)]
            )[0]
        with open_file(data) as file:
            return self.add([self.read(file, options)])[0]

    def read(self, file: DataFile, options: ReadOptions) -> EventBatch:
        return self._read(file.chunks(options), options, file.table_name)

    def _read(self, chunks: Iterable[Chunk], options: ReadOptions, name: str = "") -> EventBatch:
        """With no server there is no time of arrival, and only one experiment."""
        events = read_events(
            options,
            chunks,
            LOCAL_LIMITS,
            table_name=name,
            needs_times=True,
            only_experiment=self.plan.experiment or _UNNAMED,
        )
        refuse_short_windows(self.plan, events.dated)
        return events

    def add(self, batches: Sequence[EventBatch]) -> list[EventCounts]:
        """Take in events, all or none."""
        parts = [EventPart.of(batch.frame) for batch in batches]
        return self._add(parts, batches)

    def _add(self, parts: list[EventPart], batches: Sequence[EventBatch]) -> list[EventCounts]:
        """A part past those of the batches has the markers of the events that were left out."""
        identities = np.concatenate([part.identities for part in parts])
        contents = np.concatenate([identity.content_digests(part.frame) for part in parts])
        seen, places = self._look_up(identities)

        def stored(rows: Ints) -> pl.DataFrame:
            if not len(rows):
                return identity.versions(batches[0].frame.clear(), rows, rows)
            own = pl.concat(self._log, how="diagonal")[places[rows]]
            return identity.versions(own, rows, own["time"].to_numpy())

        admission = admit(parts, seen, contents, self._counters, stored)
        counts = count_outcomes(batches, [part.identities for part in parts], admission.outcomes)
        if admission.markers is not None and len(parts) == len(batches):
            return self._add([*parts, EventPart.of(admission.markers)], batches)
        whole = pl.concat([part.frame.drop("id") for part in parts], how="diagonal")
        whole = whole.with_columns(time=admission.times)
        whole = whole if admission.kept.all() else whole.filter(admission.kept)
        whole = whole.with_columns(arrived=pl.lit(self.state["events"]["cursor"] + 1, pl.Int64))
        events = self._needed(whole)
        names = {
            column: seen.union(events[column].drop_nulls().unique())
            for column, seen in self._names.items()
        }
        self.plan = self._named_plan(events)

        self._names, self._counters = names, admission.counters
        self._log.append(whole)
        self._identities = np.concatenate([self._identities, identities[admission.kept]])
        self._contents = np.concatenate([self._contents, contents[admission.kept]])
        if len(admission.replacing):
            self._replace(places[admission.replacing], events)
        else:
            self._take_in(events, events)
        return counts

    def _replace(self, places: Ints, events: pl.DataFrame) -> None:
        """Drop the log's events at these places, and take in the `events` that came for them."""
        log, stays = pl.concat(self._log, how="diagonal"), np.ones(len(self._contents), bool)
        stays[places] = False
        self._log, self._outcomes, self._links = [log.filter(stays)], [], self._links.clear()
        self._identities, self._contents = self._identities[stays], self._contents[stays]
        remaining, progress = self._needed(self._log[0]), self.state["events"]
        if any(progress["frontiers"]):
            self._take_in(remaining, frames.with_retracted(events, self._needed(log[places])))
            return
        # Nothing is scored, so it can start again, and a corrected exposure counts as well.
        fresh = {**start_progress(self.plan), **{k: progress[k] for k in ("allocations", "cursor")}}
        self.state, self._units = {**self.state, "events": fresh}, self._units.at(places[:0])
        self._chunks, self._entries = {}, {}
        self._take_in(remaining, remaining)

    def _take_in(self, findable: pl.DataFrame, new: pl.DataFrame) -> None:
        """Let steps find some events and their links, and take one on those that are `new`."""
        ids, self._new = (findable[name].to_numpy() for name in _LINKING), new[_LINKING]
        if (links := frames.links_in(*ids)) is not None:
            self._links = (
                frames.first_links(pl.concat([self._links, links])) if len(self._links) else links
            )
        step, cursor = self._step(), self.state["events"]["cursor"] + 1
        step.note_names(*self._names.values())
        texts = dict.fromkeys([*self.plan.texts_of(self.plan.fields), *MARKER_TEXTS])
        is_read = pl.col("name").is_in(self.plan.names_read(step.progress))
        columns = ["key", "anonymous", "name", "time", "arrived", *texts]
        self._outcomes.append(findable[columns].filter(is_read))
        step.take_in(new, cursor)
        self._keep(step)

    def complete(self, through: str | None) -> None:
        """By default, through the time to which the log is dense."""
        self._notes = []
        if through is None:
            times = np.sort(np.concatenate([_NO_TIMES, *(e["time"].to_numpy() for e in self._log)]))
            time = dense_end(times)
            if strays := int((times > time).sum()):
                message = (
                    f"Completed through {show_time(time)}, since the log thins out there: only "
                    f"{counted(strays, 'event')} came later, up to {show_time(times[-1])}. "
                    "If it is complete to a later time, give that as `through`."
                )
                self._notes = [DataWarning(code="log_thins_out", message=message)]
        else:
            time = parse_time(Completion.parse({"through": through}).through)
        step = self._step()
        while step.release(Finality(through=time), None, _ALL_AT_ONCE):
            self._keep(step)
            step = self._step()
        self._keep(step)

    def close(self) -> None:
        self.state = self.plan.engine.close(self.state)

    def change_allocation(self, change: AllocationChange) -> None:
        step = self._step()
        step.change_allocation(change)
        self._keep(step)

    def events(
        self,
        keys: pl.Series | None,
        names: Sequence[int],
        start: int,
        end: int,
        properties: Sequence[str],
    ) -> pl.DataFrame:
        return pl.concat(self._outcomes)

    def links(self, keys: pl.Series) -> pl.DataFrame:
        return self._links.filter(pl.col("key").is_in(keys.implode()))

    def relinked(self, after: int, through: int, before: int) -> Ints:
        links = frames.links_in(*(self._new[name].to_numpy() for name in _LINKING))
        links = frames.NO_LINKS if links is None else links
        return links.filter(pl.col("time") < before)["key"].to_numpy()

    def units(self, keys: pl.Series, exposed: Span = ALWAYS) -> pl.DataFrame:
        return unit_frame(self.unit_records(sorted_keys(keys.to_numpy())))

    def unit_records(self, keys: Ints, exposed: Span = ALWAYS) -> KeyedRecords:
        found, places = look_up(keys, self._units["key"])
        units = self._units.at(places[found])
        return KeyedRecords(units.table, units.lines.compact())

    def waiting(self, chunks: Sequence[QueueChunk]) -> list[Table]:
        return [self._entries[chunk.number] for chunk in chunks]

    def _look_up(self, identities: Any) -> tuple[SeenIds, Ints]:
        """What the log has of these events, and where."""
        known, size = len(self._identities), len(identities)
        seen = SeenIds(identities, np.zeros(size, bool), np.zeros(size, np.int64))
        places = np.zeros(size, np.int64)
        if known:
            rows, firsts = first_occurrences(np.concatenate([self._identities, identities]))
            rows, firsts = rows[firsts < known] - known, firsts[firsts < known]
            seen.present[rows], seen.contents[rows] = True, self._contents[firsts]
            places[rows] = firsts
        return seen, places

    def _needed(self, events: pl.DataFrame) -> pl.DataFrame:
        texts = dict.fromkeys(["event", frames.EXPERIMENT, *self.plan.texts_read])
        return events.select(
            *("key", "anonymous", "name", "experiment", "time", "arrived"),
            *(name if name in events else pl.lit(None, pl.String).alias(name) for name in texts),
        )

    def _named_plan(self, events: pl.DataFrame) -> EventPlan:
        """With no id to go by, the experiment is the one that the exposures name."""
        if self.plan.config.experiment is not None:
            return self.plan
        event = fold_event(self.plan.config.exposure.event)
        spellings = [name for name in events["event"].unique() if fold_event(name) == event]
        own = events.filter(pl.col("event").is_in(spellings), pl.col(frames.ARM).is_not_null())
        exposed = own[frames.EXPERIMENT].drop_nulls().unique()
        names = sorted({*exposed, self.plan.experiment} - {""})
        if len(names) > 1:
            raise InvalidConfig(
                f"The exposures name the experiments {listing(names)}. Say which is meant with "
                '"experiment" in the configuration\'s "events".'
            )
        return EventPlan(self.plan.engine, names[0]) if names else self.plan

    def _step(self) -> Step:
        return Step(self.plan, self.state, self, list(self._chunks.values()))

    def _keep(self, step: Step) -> None:
        self.state, self._chunks = step.state, step.queue.chunks
        entries = self._entries | step.queue.added
        self._entries = {number: entries[number] for number in self._chunks}
        if len(changed := step.units.changed):
            units = newest_of_each(join_records([self._units, changed], self.plan.unit_type))
            self._units = KeyedRecords(units.table, units.lines.compact())
        for stage, scored in step.scored.items():
            self._checkpoints[stage].update((each.row, each) for each in scored.checkpoints)


def dense_end(times: Ints) -> int:
    """The last of these sorted times before the log thins out, so that strays close no window.

    >>> dense_end(np.array([*range(1, 101), 10_000]))
    100
    """
    size = len(times)
    if size < 4:
        return int(times.max(initial=0))
    usual_rate = size / 2 / (times[3 * size // 4] - times[size // 4] or DAY)
    earliest = size - 1 - max(1, int(_SPARSE * size))
    lead = np.arange(earliest, size) - _SPARSE * usual_rate * (times[earliest:] - times[earliest])
    return int(times[earliest + lead.argmax()])
