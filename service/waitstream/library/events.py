"""An experiment that is fed by events, with its log and its units in memory."""

import os
from collections.abc import Mapping, Sequence
from copy import deepcopy
from typing import Any

import numpy as np
import polars as pl

from waitstream.analysis.engines.experiment import ExperimentEngine
from waitstream.analysis.engines.history import Checkpoint
from waitstream.analysis.event_config import AllocationChange, Completion
from waitstream.analysis.presentation.event_views import EventCounts
from waitstream.analysis.presentation.views import HistoryPoint
from waitstream.analysis.times import parse_time
from waitstream.errors import InvalidConfig
from waitstream.events import busy_ids, frames, identity
from waitstream.events.plan import EventPlan, properties_read
from waitstream.events.presentation import with_events
from waitstream.events.progress import start_progress
from waitstream.events.queue import Chunk, Finality
from waitstream.events.source import ALWAYS, Span
from waitstream.events.step import Step
from waitstream.intake import ReadOptions
from waitstream.intake.events.reader import Events, read_events
from waitstream.intake.files import DataFile
from waitstream.intake.formats.objects import python_chunk
from waitstream.intake.identity import first_occurrences
from waitstream.intake.limits import LOCAL_LIMITS
from waitstream.intake.wording import listing
from waitstream.library.memory import open_file, spaced
from waitstream.pipeline import SeenIds
from waitstream.pipeline.admission import admit
from waitstream.stats.fields import faults_where

_ALL_AT_ONCE = 2**40


class EventMemory:
    """It is its own `Source`. There is no clock, so only `complete` scores units."""

    def __init__(self, engine: ExperimentEngine) -> None:
        self.plan = plan = EventPlan(engine, "")
        self.state: Any = {**engine.start(), "events": start_progress(plan)}
        self._checkpoints: list[dict[int, Checkpoint]] = [{} for _ in plan.horizons]
        self._outcomes: list[pl.DataFrame] = []
        self._links = pl.DataFrame(schema=frames.LINK_COLUMNS)
        self._units = pl.DataFrame(schema=plan.unit_columns)
        self._chunks: dict[int, Chunk] = {}
        self._entries: dict[int, pl.DataFrame] = {}
        self._identities, self._contents = np.empty(0, "V16"), np.empty(0, np.int64)
        self._counters = busy_ids.NO_COUNTERS
        self._names: dict[str, set[str]] = {"event": set(), frames.EXPERIMENT: set()}
        self._last_time = 0

    def view(self) -> Any:
        view = self.plan.engine.describe(self.state)
        return deepcopy(with_events(view, self.plan, self.state["events"]))

    def history(self, points: int, comparison: int) -> list[HistoryPoint]:
        engine = self.plan.engine
        stage = engine.stage_of(comparison)
        kept = spaced(self._checkpoints[stage], engine.stage_rows(self.state, stage), points)
        return engine.history(self.state, kept, comparison)

    def track(self, data: Any, keywords: Mapping[str, Any]) -> EventCounts:
        options = ReadOptions.of(**keywords)
        if isinstance(data, str | os.PathLike):
            with open_file(data) as file:
                events = read_events(DataFile(file).chunks(options), options, LOCAL_LIMITS)
        else:
            chunks = [python_chunk(data, LOCAL_LIMITS, list_fields=())]
            events = read_events(chunks, options, LOCAL_LIMITS)
        return self.add([with_times(events, options.skip_invalid)])[0]

    def add(self, batches: Sequence[Events]) -> list[EventCounts]:
        """Take in events that have come through `with_times`, all or none."""
        identities = np.concatenate([identity.identities(batch.frame) for batch in batches])
        contents = np.concatenate([identity.content_digests(batch.frame) for batch in batches])
        admission = admit(batches, self._look_up(identities), contents, self._counters)
        events = pl.concat([self._needed(batch.frame) for batch in batches])
        events = events if admission.kept.all() else events.filter(admission.kept)
        names = {
            column: seen.union(events[column].drop_nulls().unique())
            for column, seen in self._names.items()
        }
        self.plan = self._named_plan(events)

        self._names, self._counters = names, admission.counters
        self._identities = np.concatenate([self._identities, identities[admission.kept]])
        self._contents = np.concatenate([self._contents, contents[admission.kept]])
        self._last_time = max(self._last_time, int(admission.times.max(initial=0)))
        links = frames.links_in(*(events[name].to_numpy() for name in ("key", "anonymous", "time")))
        if links is not None:
            self._links = (
                frames.first_links(pl.concat([self._links, links])) if len(self._links) else links
            )
        columns = ["key", "anonymous", "name", "time", *properties_read(self.plan.fields)]
        is_outcome = pl.any_horizontal(field.matches() for field in self.plan.fields)
        self._outcomes.append(events[columns].filter(is_outcome))
        step = self._step()
        step.take_in(events.with_columns(arrived=pl.lit(0, pl.Int64)), 1)
        step.note_names(*self._names.values())
        self._keep(step)
        return admission.counts

    def complete(self, through: str | None) -> None:
        """By default, through the time of the last event."""
        time = self._last_time
        if through is not None:
            time = parse_time(Completion.parse({"through": through}).through)
        step = self._step()
        step.release(Finality(through=time), None, _ALL_AT_ONCE)
        self._keep(step)

    def close(self) -> None:
        self.state = self.plan.engine.close(self.state)

    def change_allocation(self, change: AllocationChange) -> None:
        step = self._step()
        step.change_allocation(change, None)
        self._keep(step)

    def events(
        self, keys: pl.Series, names: Sequence[int], start: int, end: int, properties: Sequence[str]
    ) -> pl.DataFrame:
        return pl.concat(self._outcomes)

    def links(self, keys: pl.Series) -> pl.DataFrame:
        return _having(self._links, keys)

    def units(self, keys: pl.Series, exposed: Span = ALWAYS) -> pl.DataFrame:
        return _having(self._units, keys)

    def waiting(self, chunks: Sequence[Chunk]) -> list[pl.DataFrame]:
        return [self._entries[chunk.number] for chunk in chunks]

    def _look_up(self, identities: Any) -> SeenIds:
        known, size = len(self._identities), len(identities)
        seen = SeenIds(identities, np.zeros(size, bool), np.zeros(size, np.int64))
        if known:
            rows, firsts = first_occurrences(np.concatenate([self._identities, identities]))
            rows, firsts = rows[firsts < known] - known, firsts[firsts < known]
            seen.present[rows], seen.contents[rows] = True, self._contents[firsts]
        return seen

    def _needed(self, events: pl.DataFrame) -> pl.DataFrame:
        texts = dict.fromkeys(["event", frames.EXPERIMENT, *self.plan.texts_read])
        return events.select(
            *("key", "anonymous", "name", "experiment", "time"),
            *(name if name in events else pl.lit(None, pl.String).alias(name) for name in texts),
        )

    def _named_plan(self, events: pl.DataFrame) -> EventPlan:
        """With no id to go by, the experiment is the one that the exposures name."""
        if self.plan.config.experiment is not None:
            return self.plan
        exposed = events[frames.EXPERIMENT].filter(events["experiment"] != 0).unique()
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
        if len(step.units):
            self._units = pl.concat(
                [self._units.join(step.units, on="key", how="anti"), step.units]
            )
        for stage, scored in step.scored.items():
            self._checkpoints[stage].update((each.row, each) for each in scored.checkpoints)


def _having(frame: pl.DataFrame, keys: pl.Series) -> pl.DataFrame:
    return frame.join(keys.to_frame("key"), on="key", how="semi") if len(frame) else frame


def with_times(events: Events, skip_invalid: bool) -> Events:
    message = "is needed, since with no server an event has no time of arrival"
    return events.without(
        faults_where(events.frame["time"].is_null().to_numpy(), "time", message), skip_invalid
    )
