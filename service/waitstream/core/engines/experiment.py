"""An experiment: many comparisons, fed by the same rows, under one correction."""

from collections.abc import Mapping, Sequence

import numpy as np

from waitstream.core.config import ExperimentConfig, share_column
from waitstream.core.engines import history
from waitstream.core.engines.aggregator import start_track
from waitstream.core.engines.base import Advance, Checkpoint
from waitstream.core.engines.comparison import ComparisonEngine, Run, pair_rows
from waitstream.core.engines.corrections import step_up_thresholds, step_up_times
from waitstream.core.engines.stages import Part, staged_blocks, stages_of
from waitstream.core.errors import InvalidInput, InvalidObservations
from waitstream.core.fields import (
    LARGEST_VALUE,
    Columns,
    Fault,
    Field,
    faults_where,
    row_count,
)
from waitstream.core.presentation.reader import read_split, split_notices
from waitstream.core.presentation.summary import summarise_experiment
from waitstream.core.presentation.views import Deadline, ExperimentView, HistoryPoint, Notice
from waitstream.core.running import quietly
from waitstream.core.split import shares_of, start_split, update_split
from waitstream.core.state import ComparisonState, ExperimentState

SHARE_TOLERANCE = 0.02
"""Lets three shares be written as 0.33. They are then scaled to add up to 1."""


class ExperimentEngine:
    """The `Engine` of an experiment. Its comparisons go arm by arm, and then metric by metric."""

    def __init__(self, config: ExperimentConfig) -> None:
        self.config, self.arms = config, config.arms
        self.outcomes = tuple(dict.fromkeys(metric.column for metric in config.metrics))
        self.fields = self._fields()
        self.comparisons = [
            ComparisonEngine(config, arm, metric)
            for arm in range(1, len(self.arms))
            for metric in config.metrics
        ]
        self.stages = stages_of(config)
        self._stage_of = {
            index: number for number, stage in enumerate(self.stages) for index in stage.comparisons
        }
        self._step_up = None
        if config.correction == "fdr":
            schedule = self.comparisons[0].reader.schedule
            self._step_up = step_up_thresholds(schedule, len(self.comparisons))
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
            *(Field(column, default=share, low=0, high=1) for column, share in shares.items()),
        )

    def allocation_defaults(self, allocation: Mapping[str, float]) -> dict[str, float]:
        columns = map(share_column, self.arms)
        return dict(zip(columns, shares_of(allocation, self.arms), strict=True))

    def validate_rows(self, columns: Columns) -> list[Fault]:
        shares = np.array([columns[share_column(arm)] for arm in self.arms])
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
        return state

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
            after["comparisons"] = self._comparisons_after(state, block, runs, now)
            for stage, part in block.items():
                done = self.stage_rows(state, stage)
                total = self.stage_rows(start, stage) + row_count(parts[stage])
                if kept := history.checkpoint_rows(done, done + len(part.places), total):
                    checkpoints[stage] += self._checkpoints(stage, part, runs, kept, done)
                after = self._counted(after, stage, part)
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
        shares = [rows[share_column(name)] for name in self.arms]
        total = sum(shares)
        scaled = [share / total for share in shares]
        return {
            **state,
            "rows": state["rows"] + size,
            "counts": counts,
            "split": update_split(state["split"], state["rows"], arm, scaled),
        }

    def _comparisons_after(
        self, state: ExperimentState, block: Mapping[int, Part], runs: list[Run], now: str | None
    ) -> list[ComparisonState]:
        after = []
        for index, (run, place) in enumerate(zip(runs, self._discoveries(runs), strict=True)):
            reader, own = self.comparisons[index].reader, state["comparisons"][index].copy()
            own["track"] = run.after
            after.append(own)
            if own["decided"] is not None:
                continue
            # Under e-BH another comparison can bring the discovery much later, when the estimate
            # has changed sign. So the direction is that of the strongest evidence.
            is_candidate = self._step_up is not None and run.rose_above(self._step_up[-1])
            if is_candidate and (peak := run.peak(place)) is not None:
                own["lead"] = reader.direction(peak)
            if place is not None:
                stage = self._stage_of[index]
                row = self.stage_rows(state, stage)
                if stage in block:
                    row += int(block[stage].places.searchsorted(place, side="right"))
                lead = own.pop("lead", None)
                own["decided"] = reader.decide(run.moment(place), row, row, now, lead)
        return after

    def _discoveries(self, runs: list[Run]) -> list[int | None]:
        """For each comparison not discovered before the block, the place in it that does so."""
        if self._step_up is None:
            return [
                run.crossing(comparison.reader.threshold)
                for comparison, run in zip(self.comparisons, runs, strict=True)
            ]
        if not any(run.rose_above(self._step_up[-1]) for run in runs):
            return [None] * len(runs)
        times = step_up_times(np.array([run.crossings(self._step_up) for run in runs]))
        return [int(time) if time < np.inf else None for time in times]

    def describe(self, state: ExperimentState) -> ExperimentView:
        split = read_split(state["split"])
        discovered = sum(own["decided"] is not None for own in state["comparisons"])
        comparisons = []
        for index, own in enumerate(state["comparisons"]):
            comparison = self.comparisons[index]
            threshold, alpha = comparison.reader.threshold, comparison.reader.alpha
            if self._step_up is not None:
                others = discovered - (own["decided"] is not None)
                threshold, alpha = float(self._step_up[others]), alpha * (others + 1)
            rows = self.stage_rows(state, self._stage_of[index])
            comparisons.append(comparison.describe(index, own, rows, split, threshold, alpha))
        ended = all(each["deadline"] and each["deadline"]["reached"] for each in comparisons)
        return {
            "config": self._config_view,
            "t": state["rows"],
            "counts": dict(zip(self.arms, state["counts"], strict=True)),
            "deadline": self._deadline(state),
            "split": split,
            "comparisons": comparisons,
            "warnings": [*split_notices(split), *self._correction_notices()],
            **summarise_experiment(
                state["rows"], discovered, len(comparisons), split["alarm"], ended
            ),
        }

    def _deadline(self, state: ExperimentState) -> Deadline | None:
        if (n := self.config.deadline) is None:
            return None
        fewest = min(self.stage_rows(state, stage) for stage in range(len(self.stages)))
        return {"n": n, "reached": fewest >= n, "effect": None}

    def _correction_notices(self) -> list[Notice]:
        config = self.config
        notices: list[Notice] = []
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
