"""An experiment: many comparisons, fed by the same rows, under one correction."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from waitstream.analysis.advice.advisor import Advisor, Mark
from waitstream.analysis.advice.watch import Scored
from waitstream.analysis.advice.wording import PENDING
from waitstream.analysis.config import EXPOSED_AT, ExperimentConfig, share_column
from waitstream.analysis.engines import history
from waitstream.analysis.engines.aggregator import start_track
from waitstream.analysis.engines.base import Advance, Checkpoint
from waitstream.analysis.engines.comparison import Context, Run, pair_rows
from waitstream.analysis.engines.corrections import step_up_times
from waitstream.analysis.engines.coverage import coverage_notices
from waitstream.analysis.engines.families import Family, comparisons_of
from waitstream.analysis.engines.stages import Part, staged_blocks, stages_of
from waitstream.analysis.presentation.feed import feed_notices, read_feed
from waitstream.analysis.presentation.reader import read_split, split_notices
from waitstream.analysis.presentation.summary import distrust, is_decided, summarise_experiment
from waitstream.analysis.presentation.views import Deadline, ExperimentView, HistoryPoint
from waitstream.analysis.state import ComparisonState, ExperimentState, is_suspect
from waitstream.analysis.times import parse_time
from waitstream.errors import InvalidInput, InvalidObservations
from waitstream.stats.fields import LARGEST_VALUE, Columns, Fault, Field, faults_where, row_count
from waitstream.stats.results import DataWarning
from waitstream.stats.running import quietly
from waitstream.stats.split import shares_of, start_split, update_split

SHARE_TOLERANCE = 0.02
"""Lets three shares be written as 0.33. They are then scaled to add up to 1."""
_OPEN_QUESTIONS = ("continue", "inconclusive")
"""With one of these actions and nothing decided, a summary says only that."""


class ExperimentEngine:
    """The `Engine` of an experiment. Its comparisons are in the order of the `contrasts`."""

    def __init__(self, config: ExperimentConfig) -> None:
        self.config, self.arms, self.requires_ids = config, config.arms, config.require_ids
        self.outcomes = tuple(dict.fromkeys(metric.column for metric in config.metrics))
        self.fields = self._fields()
        self._share_columns = [share_column(arm) for arm in self.arms]
        self.comparisons, self._families = comparisons_of(config)
        self.stages = stages_of(config)
        self._stage_of = {
            index: number for number, stage in enumerate(self.stages) for index in stage.comparisons
        }
        watches = {i: each.watch for i, each in enumerate(self.comparisons) if each.watch}
        self._advisor = Advisor(self.arms[1:], watches, config.not_before)
        self._timed = [
            (deadline, [i for i in watches if self.comparisons[i].metric is metric])
            for metric in config.metrics
            if metric.purpose != "info" and (deadline := config.deadline_of(metric))
        ]
        """Each deadline of a goal or a guardrail, with that metric's comparisons."""
        self._shares = shares_of(config.allocation, self.arms)
        self._notices = self._correction_notices()
        self._config_view = config.model_dump(mode="json")

    def _fields(self) -> tuple[Field, ...]:
        metrics = self.config.metrics
        denominators = {metric.denominator for metric in metrics}
        columns = dict.fromkeys(column for metric in metrics for column in metric.columns.values())
        shares = self.allocation_defaults(self.config.allocation)
        return (
            Field("arm", type="arm"),
            *(
                Field(column, low=0 if column in denominators else -LARGEST_VALUE, sparse=True)
                for column in columns
            ),
            *(
                Field(column, type="segment", values=tuple(values))
                for column, values in self.config.segments.items()
            ),
            *(Field(column, default=share, low=0, high=1) for column, share in shares.items()),
        )

    def allocation_defaults(self, allocation: Mapping[str, float]) -> dict[str, float]:
        columns = map(share_column, self.arms)
        return dict(zip(columns, shares_of(allocation, self.arms), strict=True))

    def validate_rows(self, columns: Columns) -> list[Fault]:
        if len(columns["arm"]) == 1:  # A good row need not pay numpy's fixed cost.
            own = [columns[name].item() for name in self._share_columns]
            if own[columns["arm"].item()] and abs(sum(own) - 1) <= SHARE_TOLERANCE:
                return []
        shares = np.array([columns[name] for name in self._share_columns])
        unsummed = np.abs(shares.sum(axis=0) - 1) > SHARE_TOLERANCE
        own_share = shares[columns["arm"], np.arange(row_count(columns))]
        return faults_where(
            unsummed, share_column(self.arms[0]), "the arms' shares must add up to 1"
        ) + faults_where(
            (own_share == 0) & ~unsummed,
            "arm",
            "this row's arm had no share of the traffic; give the split that assigned it",
        )

    def validate_against_state(self, state: ExperimentState, columns: Columns) -> list[Fault]:
        return []

    def stage_of(self, comparison: int) -> int:
        """The stage that scores the comparison with this index."""
        if comparison not in self._stage_of:
            last = len(self.comparisons) - 1
            raise InvalidInput(f"there is no comparison {comparison}; they go from 0 to {last}")
        return self._stage_of[comparison]

    def stage_rows(self, state: ExperimentState, stage: int) -> int:
        """The rows that a stage has scored."""
        return state["later_rows"][stage - 1] if stage else state["rows"]

    def start(self) -> ExperimentState:
        state: ExperimentState = {
            "rows": 0,
            "counts": [0] * len(self.arms),
            "split": start_split(),
            "comparisons": [
                {"track": start_track(each.test), "decided": None} for each in self.comparisons
            ],
        }
        if len(self.stages) > 1:
            state["later_rows"] = [0] * (len(self.stages) - 1)
        self._advisor.start(state)
        return state

    def close(self, state: ExperimentState, now: str | None = None) -> ExperimentState:
        state = {**state, "closed": True}
        return self._advisor.refresh(state, "close", now)

    def refresh(self, state: ExperimentState, now: str | None = None) -> ExperimentState:
        return self._advisor.refresh(state, "feed", now)

    def lacks_recommendation(self, state: ExperimentState) -> bool:
        return "recommendation" not in state

    def advance(
        self, state: ExperimentState, columns: Columns, now: str | None = None
    ) -> Advance[ExperimentState]:
        if self.config.events is not None:
            raise InvalidObservations(
                "This experiment makes its rows from events, and takes no others."
            )
        state, checkpoints = self.advance_stages(state, {0: columns}, now)
        return Advance(state, [], [], checkpoints[0])

    @quietly
    def advance_stages(
        self, state: ExperimentState, parts: Mapping[int, Columns], now: str | None = None
    ) -> tuple[ExperimentState, dict[int, list[Checkpoint]]]:
        """Score the next rows of some stages. Gives the new state, and their new checkpoints.

        A stage's rows have `arm`, the shares, its own `columns` and `exposed_at`.
        """
        start = state
        checkpoints: dict[int, list[Checkpoint]] = {stage: [] for stage in parts}
        for block in staged_blocks(self.stages, parts):
            runs = self._runs(state, block)
            after = state.copy()
            after["comparisons"], decided = self._comparisons_after(state, block, runs, now)
            for stage, part in block.items():
                done = self.stage_rows(state, stage)
                total = self.stage_rows(start, stage) + row_count(parts[stage])
                if kept := history.checkpoint_rows(done, done + len(part.places), total):
                    checkpoints[stage] += self._checkpoints(stage, part, runs, kept, done)
                after = self._counted(after, stage, part)
            if "recommendation" in state:
                self._advise(state, after, block, runs, decided, now)
            state = after
        return state, checkpoints

    def _runs(self, state: ExperimentState, block: Mapping[int, Part]) -> list[Run]:
        pairs = {
            (stage, arm): pair_rows(part, self.arms, arm)
            for stage, part in block.items()
            if self.stages[stage].comparisons
            for arm in range(1, len(self.arms))
        }
        return [
            each.run(
                state["comparisons"][index]["track"], pairs.get((self._stage_of[index], each.arm))
            )
            for index, each in enumerate(self.comparisons)
        ]

    def _checkpoints(
        self, stage: int, part: Part, runs: list[Run], kept: range, done: int
    ) -> list[Checkpoint]:
        indexes = self.stages[stage].comparisons
        if not indexes:
            return []
        places = part.places[np.array(kept) - (done + 1)]
        return history.pack_many(kept, np.hstack([runs[i].packed_moments(places) for i in indexes]))

    def _counted(self, state: ExperimentState, stage: int, part: Part) -> ExperimentState:
        """Add a part to its stage's rows, and for stage 0 to the counts and the split check."""
        rows, size = part.rows, len(part.places)
        if stage:
            later_rows = state["later_rows"].copy()
            later_rows[stage - 1] += size
            return {**state, "later_rows": later_rows}
        arm, counts = rows["arm"], state["counts"].copy()
        if isinstance(arm, np.ndarray):
            counts = (np.bincount(arm, minlength=len(counts)) + counts).tolist()
        else:
            counts[arm] += 1
        shares = [rows[name] for name in self._share_columns]
        total = sum(shares)
        scaled = [share / total for share in shares]
        return {
            **state,
            "rows": state["rows"] + size,
            "counts": counts,
            "split": update_split(state["split"], state["rows"], arm, scaled),
        }

    def _row_at(
        self, state: ExperimentState, block: Mapping[int, Part], stage: int, place: int
    ) -> int:
        """The rows that a stage has scored after a place in the block that follows `state`."""
        row = self.stage_rows(state, stage)
        if stage in block:
            row += int(block[stage].places.searchsorted(place, side="right"))
        return row

    def _comparisons_after(
        self, state: ExperimentState, block: Mapping[int, Part], runs: list[Run], now: str | None
    ) -> tuple[list[ComparisonState], dict[int, int]]:
        """The comparisons' new states, and the place of each new discovery."""
        after, decided = [own.copy() for own in state["comparisons"]], {}
        for family in self._families:
            for index, place in zip(family.indexes, self._discoveries(family, runs), strict=True):
                reader, own, run = self.comparisons[index].reader, after[index], runs[index]
                own["track"] = run.after
                if own["decided"] is not None:
                    continue
                # Under e-BH another comparison can bring the discovery much later, when the
                # estimate has changed sign. So the direction is that of the strongest evidence.
                is_candidate = family.step_up is not None and run.rose_above(family.step_up[-1])
                if is_candidate and (peak := run.peak(place)) is not None:
                    own["lead"] = reader.direction(peak)
                if place is not None:
                    row = self._row_at(state, block, self._stage_of[index], place)
                    lead, decided[index] = own.pop("lead", None), place
                    own["decided"] = reader.decide(run.moment(place), row, row, now, lead)
        return after, decided

    def _discoveries(self, family: Family, runs: list[Run]) -> list[int | None]:
        """For each comparison not discovered before the block, the place in it that does so."""
        indexes, step_up = family
        if step_up is None:
            return [runs[i].crossing(self.comparisons[i].reader.threshold) for i in indexes]
        if not any(runs[i].rose_above(step_up[-1]) for i in indexes):
            return [None] * len(indexes)
        times = step_up_times(np.array([runs[i].crossings(step_up) for i in indexes]))
        return [int(time) if time < np.inf else None for time in times]

    def _advise(
        self,
        before: ExperimentState,
        after: ExperimentState,
        block: Mapping[int, Part],
        runs: list[Run],
        decided: Mapping[int, int],
        now: str | None,
    ) -> None:
        """Add a block's new facts to `after`, a new state, and follow them."""
        marks, old, new = [], before["comparisons"], after["comparisons"]
        arrival = parse_time(now) if now and self.config.not_before else None
        for index, watch in self._advisor.watches.items():
            if not watch.reads_every_row and new[index]["decided"] is None:
                continue
            _, _, taken, places, rows = runs[index]
            scored = None
            if taken is not None and rows is not None:
                scored = Scored(taken, rows, places, rows.get(EXPOSED_AT, arrival))
            row_at = partial(self._row_at, before, block, self._stage_of[index])
            found = watch.follow(old[index], new[index], scored, decided.get(index), row_at, now)
            marks += [Mark(place, index, fact) for place, fact in found]
        for deadline, indexes in self._timed:
            if "ended" in old[indexes[0]]["facts"] or _metric_rows(new, indexes) < deadline:
                continue
            places = np.unique(np.concatenate([runs[index].places for index in indexes]))
            place = int(places[deadline - _metric_rows(old, indexes) - 1])
            row = self._row_at(before, block, self._stage_of[indexes[0]], place)
            for index in indexes:
                new[index]["facts"] = {**new[index]["facts"], "ended": row}
                marks.append(Mark(place, index, "ended"))
        alarm, time = None, after["split"]["alarm_time"]
        if time is not None and time > before["rows"]:
            alarm = int(block[0].places[time - before["rows"] - 1])
        if marks or alarm is not None:
            t_at = partial(self._row_at, before, block, 0)
            after["recommendation"] = self._advisor.follow(after, marks, alarm, t_at, now)

    def describe(self, state: ExperimentState) -> ExperimentView:
        split = read_split(state["split"], state["counts"], self._shares)
        suspect, closed = is_suspect(state), state.get("closed", False)
        context = Context(suspect, closed, distrust(split, suspect), split_notices(split))
        tests = state["comparisons"]
        comparisons: list[Any] = [None] * len(tests)
        for indexes, step_up in self._families:
            discovered = 0 if step_up is None else sum(bool(tests[i]["decided"]) for i in indexes)
            for index in indexes:
                comparison, own = self.comparisons[index], tests[index]
                threshold, alpha = comparison.reader.threshold, comparison.reader.alpha
                if step_up is not None:
                    others = discovered - (own["decided"] is not None)
                    threshold, alpha = float(step_up[others]), alpha * (others + 1)
                rows = self.stage_rows(state, self._stage_of[index])
                coverage = coverage_notices(state, index, comparison.arm, comparison.segment, rows)
                comparisons[index] = comparison.describe(
                    index, own, threshold, alpha, context, coverage
                )
        recommendation, advice = self._advisor.describe(state, comparisons)
        is_open_question = recommendation and recommendation["action"] in _OPEN_QUESTIONS
        if is_open_question and not any(map(is_decided, comparisons)):
            advice = []
        # With events, the split check takes a unit before any metric has scored it.
        scored = max(self.stage_rows(state, self._stage_of[i]) for i in range(len(tests)))
        return {
            "config": self._config_view,
            "t": state["rows"],
            "counts": dict(zip(self.arms, state["counts"], strict=True)),
            "deadline": self._deadline(state),
            "split": split,
            "comparisons": comparisons,
            "feed": read_feed(state),
            "warnings": [
                *context.warnings,
                *feed_notices(state),
                *self._notices,
                *[PENDING] * (recommendation is None),
            ],
            "recommendation": recommendation,
            **summarise_experiment(scored, comparisons, closed, context.lead or advice),
        }

    def _deadline(self, state: ExperimentState) -> Deadline | None:
        if (n := self.config.deadline) is None:
            return None
        fewest = min(self.stage_rows(state, stage) for stage in range(len(self.stages)))
        return {"n": n, "reached": fewest >= n, "effect": None}

    def _correction_notices(self) -> list[DataWarning]:
        config = self.config
        notices: list[DataWarning] = []
        if config.correction == "none" and len(self.comparisons) > 1:
            message = (
                f"Each of the {len(self.comparisons)} comparisons runs at alpha = "
                f"{config.alpha:g}, so the chance that one is a false alarm can be higher."
            )
            notices.append({"code": "uncorrected", "message": message})
        if config.correction != "fwer" and len({metric.weight for metric in config.metrics}) > 1:
            message = f"Only fwer uses the metrics' weights; {config.correction} treats all alike."
            notices.append({"code": "weights_ignored", "message": message})
        return notices

    def history(
        self, state: ExperimentState, checkpoints: Sequence[Checkpoint], comparison: int = 0
    ) -> list[HistoryPoint]:
        """The checkpoints are those of the comparison's stage, whose rows `t` counts."""
        stage = self.stage_of(comparison)
        reader, own = self.comparisons[comparison].reader, state["comparisons"][comparison]
        earlier = (index for index in self.stages[stage].comparisons if index < comparison)
        moments = history.moments_by_row(
            checkpoints,
            sum(self.comparisons[index].reader.moment_size for index in earlier),
            own["decided"],
            self.stage_rows(state, stage),
            reader.present(own["track"]),
        )
        points = reader.points(own, (moment for _, moment in moments))
        return [
            {**point, "t": row, "n": point["t"]}
            for (row, _), point in zip(moments, points, strict=True)
        ]


def _metric_rows(tests: Sequence[ComparisonState], indexes: Sequence[int]) -> int:
    """The rows of all arms that one metric has had, from its comparisons. They share control's."""
    first, *others = (tests[index]["track"] for index in indexes)
    return first["t"] + sum(int(track["test"]["n_1"]) for track in others)
