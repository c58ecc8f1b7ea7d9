"""The engine: a pure step from state to state, which scores, decides and advises.

A stream is an experiment of one comparison. `StreamEngine` and `ExperimentEngine` only say what
their rows look like, and how their state is shown.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, NamedTuple

import numpy as np

from waitstream.analysis.advice.advisor import Advisor, Mark, Situation
from waitstream.analysis.checks.catalog import Failure, Noticed, show_checks
from waitstream.analysis.checks.rows import about_feed, split_failure
from waitstream.analysis.config import ExperimentConfig, StreamConfig
from waitstream.analysis.engines import history
from waitstream.analysis.engines.aggregator import start_track
from waitstream.analysis.engines.comparison import Context, Monitor, Run, ScoredBlock, Selection
from waitstream.analysis.engines.corrections import Family, decide
from waitstream.analysis.engines.deadlines import Deadlines
from waitstream.analysis.engines.facts import find_facts, keep_facts
from waitstream.analysis.engines.history import Checkpoint
from waitstream.analysis.engines.stages import Block, Part, Stage, stage_rows, staged_blocks
from waitstream.analysis.presentation.summary import distrust
from waitstream.analysis.presentation.views import (
    Cause,
    Check,
    CheckCode,
    FeedView,
    HistoryPoint,
    Outlook,
    Split,
)
from waitstream.analysis.state import ComparisonState, Feed, Moment, Move, State
from waitstream.errors import InvalidInput
from waitstream.stats.fields import Columns, Fault, Field, row_count
from waitstream.stats.running import Values, quietly
from waitstream.stats.split import start_split


@dataclass(frozen=True, slots=True)
class Advance:
    """The result of scoring a batch. Store it whole, with the batch, or not at all."""

    state: State
    record_times: Sequence[int]
    record_heights: Sequence[float]
    """The new records of a stream's running max, strictly rising. Either is a list or an array."""
    checkpoints: list[Checkpoint]


class Review(NamedTuple):
    """How the data of a whole test stands."""

    split: Split | None
    noticed: list[Noticed]
    situation: Situation
    context: Context


class Engine(ABC):
    """Scores rows under one configuration. It holds no data, so threads may share one."""

    config: StreamConfig | ExperimentConfig
    fields: tuple[Field, ...]
    arms: tuple[str, ...]
    """The arms' names, control first. Empty if rows have no arm."""
    outcomes: tuple[str, ...]
    """The fields that hold a unit's outcome. Empty if the rows' order is part of the data."""

    is_stream: ClassVar[bool] = False
    """A stream keeps the records of its running max, and tells time by its test's own `t`."""

    def __init__(
        self,
        comparisons: Sequence[Monitor],
        families: Sequence[Family],
        stages: Sequence[Stage],
        checks: Sequence[CheckCode],
        deadlines: Deadlines,
    ) -> None:
        """Set `config` and `arms` first."""
        self.comparisons, self._families, self.stages = comparisons, families, stages
        self.requires_ids = self.config.require_ids
        self._stage_of = {
            index: number for number, stage in enumerate(stages) for index in stage.comparisons
        }
        self._takes_floats = all(each.test.takes_floats for each in comparisons)
        self._watches = {i: each.watch for i, each in enumerate(comparisons) if each.watch}
        self._advisor = None
        if self._watches or not self.is_stream:
            self._advisor = Advisor(self.arms[1:], self._watches, self.config.not_before)
        self.deadlines = deadlines
        self._checks, self._all_passed = checks, show_checks(checks, (), ())
        self._config_view = self.config.model_dump(mode="json")

    @abstractmethod
    def allocation_defaults(self, allocation: Mapping[str, float]) -> dict[str, float]:
        """The field defaults that stand for another split. Raises `InvalidConfig`."""

    @abstractmethod
    def validate_rows(self, columns: Columns) -> list[Fault]:
        """Faults between the fields of a row, for rows whose values each `Field` allows."""

    def validate_against_state(self, state: State, columns: Columns) -> list[Fault]:
        """Faults of checked rows that depend on what came before them."""
        return []

    @abstractmethod
    def describe(self, state: State) -> Mapping[str, Any]:
        """A `StreamView` or an `ExperimentView`."""

    @abstractmethod
    def _select(self, block: Block) -> Sequence[Selection | None]:
        """Each comparison's rows."""

    @abstractmethod
    def _count(self, before: State, after: State, part: Part) -> list[Mark]:
        """Put the first stage's rows through the split check, and give any facts that they show."""

    @abstractmethod
    def _read_split(self, state: State) -> Split | None: ...

    def stage_of(self, comparison: int) -> int:
        """The stage that scores the comparison with this index."""
        if comparison not in self._stage_of:
            last = len(self.comparisons) - 1
            raise InvalidInput(f"there is no comparison {comparison}; they go from 0 to {last}")
        return self._stage_of[comparison]

    def stage_rows(self, state: State, stage: int) -> int:
        """The rows that a stage has scored."""
        return state["later_rows"][stage - 1] if stage else state["rows"]

    def start(self) -> State:
        state: State = {
            "rows": 0,
            "split": start_split() if self.arms else None,
            "comparisons": [
                {"track": start_track(each.test), "decided": None, "facts": {}}
                for each in self.comparisons
            ],
        }
        if len(self.stages) > 1:
            state["later_rows"] = [0] * (len(self.stages) - 1)
        if self._advisor is not None:
            state["recommendation"] = self._advisor.start()
        return state

    def close(self, state: State, now: str | None = None) -> State:
        """The state of a test that takes no more rows."""
        return self.refresh({**state, "closed": True}, now, "close")

    def refresh(self, state: State, now: str | None = None, cause: Cause = "feed") -> State:
        """Bring the advice up to date with the checks. It is `state` if no action changed."""
        if self._advisor is None:
            return state
        situation = self.review(state).situation
        advice = self._advisor.revised(state, situation, {"t": state["rows"], "at": now}, cause)
        return state if advice is state["recommendation"] else {**state, "recommendation": advice}

    def move_deadline(self, state: State, deadline: int | str, now: str | None = None) -> State:
        """The state under a new deadline. Raises `FixedDeadline` or `InvalidConfig`."""
        move = self.deadlines.requested(state, deadline, now)
        return state if move is None else self.with_move(state, move, now)

    def with_move(self, state: State, move: Move, now: str | None = None) -> State:
        """Make a move, or make a stored one again after the same rows."""
        state = self.deadlines.applied(state, move)
        return self.refresh(state, now, "rows") if "expired" in move else state

    def with_size_of(self, state: State, parts: Mapping[int, Columns]) -> State:
        """Fix a deadline of "all" at these rows, if they are the first."""
        awaiting = [each for each in self.deadlines.awaiting_file(state) if each.stage in parts]
        if not awaiting:
            return state
        sizes = dict.fromkeys((index for each in awaiting for index in each.shares), 0)
        for block in staged_blocks(self.stages, parts, self._takes_floats):
            for index, selection in enumerate(self._select(block)):
                if index in sizes and selection is not None:
                    sizes[index] += len(selection.places)
        n = row_count(parts[max(each.stage for each in awaiting)])
        return self.with_move(state, {"rows": stage_rows(state), "sizes": [*sizes.items()], "n": n})

    def outlooks(self, before: State, after: State) -> list[Outlook]:
        """The undecided goals whose deadline came near between two states."""
        goals = [index for index, watch in self._watches.items() if watch.purpose.role == "goal"]
        return [*self.deadlines.outlooks(before, after, goals)]

    def advance(self, state: State, columns: Columns, now: str | None = None) -> Advance:
        """Score rows that have no faults. `now` stamps the `at` of any decision."""
        records: list[tuple[Values, Values]] = []
        state, checkpoints = self.advance_stages(state, {0: columns}, now, records)
        return Advance(state, *_joined(records), checkpoints[0])

    @quietly
    def advance_stages(
        self,
        state: State,
        parts: Mapping[int, Columns],
        now: str | None = None,
        records: list[tuple[Values, Values]] | None = None,
    ) -> tuple[State, dict[int, list[Checkpoint]]]:
        """Score the next rows of some stages. Gives the new state, and their new checkpoints.

        A stream adds the new records of its running max to `records`.
        """
        start = state = self.with_size_of(state, parts)
        checkpoints: dict[int, list[Checkpoint]] = {stage: [] for stage in parts}
        blocks, deadlines = staged_blocks(self.stages, parts, self._takes_floats), self.deadlines
        rest: Block = {}
        while block := rest or next(blocks, {}):
            if deadlines.has_times:
                block, rest, passed = deadlines.split(state, block)
                if not block:
                    state = self.refresh(deadlines.ended(state, passed), now, "rows")
                    continue
            after, old, selections = state.copy(), state["comparisons"], self._select(block)
            if deadlines.has_times:
                selections = deadlines.with_elapsed(state, after, block, selections)
            runs = [
                each.run(old[index]["track"], selections[index])
                for index, each in enumerate(self.comparisons)
            ]
            scored = ScoredBlock(state, block, selections, runs, self._stage_of)
            after["comparisons"], decided = self._decide(scored, now)
            marks = self._count(state, after, block[0]) if 0 in block else []
            for stage, part in block.items():
                done, size = self.stage_rows(state, stage), len(part.places)
                total = self.stage_rows(start, stage) + row_count(parts[stage])
                if kept := history.checkpoint_rows(done, done + size, total):
                    checkpoints[stage] += self._checkpoints(stage, part, runs, kept, done)
                if stage:
                    after["later_rows"] = after["later_rows"].copy()
                    after["later_rows"][stage - 1] += size
                else:
                    after["rows"] += size
            if self._advisor is not None:
                marks += find_facts(scored, after, self._watches, decided, now)
                marks += deadlines.reached(state, after, runs) if deadlines.metrics else ()
                self._advise(self._advisor, scored, after, marks, now)
            if self.is_stream and records is not None and runs[0].taken is not None:
                records.append(runs[0].taken.records())
            state = after
        return deadlines.with_near(state) if deadlines.metrics else state, checkpoints

    def _checkpoints(
        self, stage: int, part: Part, runs: list[Run], kept: range, done: int
    ) -> list[Checkpoint]:
        indexes = self.stages[stage].comparisons
        if not indexes:
            return []
        if len(part.places) == 1:
            moments = [self.comparisons[i].reader.present(runs[i].after) for i in indexes]
            return [history.pack_one(kept[0], moments)]
        places = part.places[np.array(kept) - (done + 1)]
        return history.pack_many(kept, np.hstack([runs[i].packed_moments(places) for i in indexes]))

    def _decide(
        self, block: ScoredBlock, now: str | None
    ) -> tuple[list[ComparisonState], dict[int, int]]:
        return decide(block, self.comparisons, self._families, now, self.is_stream)

    def _advise(
        self, advisor: Advisor, block: ScoredBlock, after: State, marks: list[Mark], now: str | None
    ) -> None:
        """Keep a block's facts in `after`, a new state, and apply the rules at each of them."""
        before = block.before
        alarm = (after["split"]["alarm_time"] or 0) if after["split"] else 0
        is_new_alarm = alarm > before["rows"]
        if not (marks or is_new_alarm):
            return
        keep_facts(block, after, marks)
        marks = [mark for mark in marks if mark.comparison in self._watches]
        if is_new_alarm:
            alarm_place = block.parts[0].places[alarm - before["rows"] - 1]
            marks = [mark for mark in marks if mark.place < alarm_place]
        t_at, situation = partial(block.stage_row, 0), self.review(before).situation
        after["recommendation"] = advisor.follow(before, after, marks, situation, t_at, now)
        if is_new_alarm:
            situation = self.review(after).situation
            after["recommendation"] = advisor.revised(
                after, situation, {"t": alarm, "at": now}, "rows"
            )

    def review(self, state: State) -> Review:
        """Run the checks that are about the whole test, or about its input."""
        split, closed = self._read_split(state), "closed" in state
        noticed = self._notice(state)
        if split is not None and split["alarm"]:
            noticed.insert(0, split_failure(split))
        failures = tuple(each for each in noticed if isinstance(each, Failure)) if noticed else ()
        situation = self._situation(state, failures)
        if not failures:
            return Review(split, noticed, situation, Context(False, closed, []))
        voiding = situation.voiding
        lead = distrust(voiding[0].code, split) if voiding else []
        return Review(split, noticed, situation, Context(bool(voiding), closed, lead))

    def _situation(self, state: State, failures: tuple[Failure, ...]) -> Situation:
        return Situation(failures, "closed" in state)

    def _notice(self, state: State) -> list[Noticed]:
        noticed = [*about_feed(state["feed"], state["rows"])] if "feed" in state else []
        if "holds" in state:
            noticed += [Failure(*each) for each in state["holds"]]
        return noticed

    def _show_checks(
        self, state: State, failures: Sequence[Failure], pending: Sequence[str] = ()
    ) -> list[Check]:
        if state["rows"] and not failures and not pending:
            return self._all_passed
        return show_checks(self._checks, failures, pending if state["rows"] else self._checks)

    def history(
        self, state: State, checkpoints: Sequence[Checkpoint], comparison: int = 0
    ) -> list[HistoryPoint]:
        """The points for the checkpoints at `history_rows`, the decision and the present.

        The checkpoints are those of the comparison's stage.
        """
        moments = self._moments(state, checkpoints, comparison)
        reader, own = self.comparisons[comparison].reader, state["comparisons"][comparison]
        points = reader.points(own, (moment for _, moment in moments))
        if self.is_stream:
            return points
        return [
            {**point, "t": row, "n": point["t"]}
            for (row, _), point in zip(moments, points, strict=True)
        ]

    def _moments(
        self, state: State, checkpoints: Sequence[Checkpoint], comparison: int
    ) -> list[tuple[int, Moment]]:
        stage = self.stage_of(comparison)
        reader, own = self.comparisons[comparison].reader, state["comparisons"][comparison]
        earlier = (index for index in self.stages[stage].comparisons if index < comparison)
        return history.moments_by_row(
            checkpoints,
            sum(self.comparisons[index].reader.moment_size for index in earlier),
            own["decided"],
            self.stage_rows(state, stage),
            reader.present(own["track"]),
        )


def show_feed(state: State) -> FeedView:
    feed = state.get("feed", Feed())
    return {
        "accepted": state["rows"],
        "duplicates": feed.get("duplicates", 0),
        "conflicts": feed.get("conflicts", 0),
        "skipped": feed.get("skipped", 0),
        "problems": feed.get("problems", []),
        "latest": feed.get("latest"),
        "first_file": feed.get("first_file"),
    }


def _joined(records: list[tuple[Values, Values]]) -> tuple[Values, Values]:
    found = [pair for pair in records if len(pair[0])]
    if len(found) < 2:
        return found[0] if found else ([], [])
    times, heights = zip(*found, strict=True)
    return np.concatenate(times), np.concatenate(heights)
