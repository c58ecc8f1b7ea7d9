"""An experiment: many comparisons, fed by the same rows, under one correction."""

from collections.abc import Mapping, Sequence

import numpy as np

from waitstream.core.config import ExperimentConfig, share_column
from waitstream.core.engines import history
from waitstream.core.engines.aggregator import BLOCK_ROWS, blocks, present_moment, start_track
from waitstream.core.engines.base import Advance, Checkpoint, State
from waitstream.core.engines.comparison import ComparisonEngine, Run, pair_rows
from waitstream.core.engines.corrections import step_up_thresholds, step_up_times
from waitstream.core.errors import InvalidInput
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
from waitstream.core.presentation.views import ExperimentView, HistoryPoint, Notice
from waitstream.core.running import quietly
from waitstream.core.scores.base import Rows
from waitstream.core.split import shares_of, start_split, update_split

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

    def validate_against_state(self, state: State, columns: Columns) -> list[Fault]:
        return []

    def start(self) -> State:
        return {
            "rows": 0,
            "counts": [0] * len(self.arms),
            "split": start_split(),
            "comparisons": [
                {"track": start_track(each.test), "decided": None} for each in self.comparisons
            ],
        }

    @quietly
    def advance(self, state: State, columns: Columns, now: str | None = None) -> Advance:
        total = state["rows"] + row_count(columns)
        checkpoints: list[Checkpoint] = []
        for size, rows in blocks(columns, one_as_floats=True):
            done = state["rows"]
            pairs = {arm: pair_rows(rows, self.arms, arm) for arm in range(1, len(self.arms))}
            runs = [
                comparison.run(own["track"], rows, pairs[comparison.arm])
                for comparison, own in zip(self.comparisons, state["comparisons"], strict=True)
            ]
            if kept := history.checkpoint_rows(done, done + size, total):
                positions = np.array(kept) - (done + 1)
                table = np.hstack([run.moments(positions) for run in runs])
                checkpoints += history.pack_many(kept, table)
            counts = np.bincount(np.atleast_1d(rows["arm"]), minlength=len(self.arms))
            state = {
                "rows": done + size,
                "counts": (counts + state["counts"]).tolist(),
                "split": self._split_after(state, rows),
                "comparisons": self._comparisons_after(state, runs, now),
            }
        return Advance(state, [], [], checkpoints)

    def _split_after(self, state: State, rows: Rows) -> State:
        shares = [rows[share_column(arm)] for arm in self.arms]
        total = sum(shares)
        scaled = [share / total for share in shares]
        return update_split(state["split"], state["rows"], rows["arm"], scaled)

    def _comparisons_after(self, state: State, runs: list[Run], now: str | None) -> list[State]:
        after = []
        for comparison, own, run, position in zip(
            self.comparisons, state["comparisons"], runs, self._discoveries(runs), strict=True
        ):
            own = {**own, "track": own["track"] if run.taken is None else run.taken.track}
            if own["decided"] is None:
                own |= self._lead(comparison, run, BLOCK_ROWS if position is None else position)
                if position is not None:
                    row, lead = state["rows"] + position + 1, own.pop("lead", None)
                    moment = run.moments(np.array([position]))[0].tolist()
                    own["decided"] = comparison.reader.decide(moment, row, row, now, lead)
            after.append(own)
        return after

    def _lead(self, comparison: ComparisonEngine, run: Run, through: int) -> State:
        """The direction at a new running max that e-BH may yet discover.

        Another comparison can cause that discovery much later, when the estimate has changed sign.
        """
        if self._step_up is None or not run.rose_above(self._step_up[-1]):
            return {}
        peak = run.peak(through)
        return {} if peak is None else {"lead": comparison.reader.direction(peak)}

    def _discoveries(self, runs: list[Run]) -> list[int | None]:
        """For each comparison not discovered before the block, the row in it that does so."""
        if self._step_up is None:
            return [
                run.crossing(comparison.reader.threshold)
                for comparison, run in zip(self.comparisons, runs, strict=True)
            ]
        if not any(run.rose_above(self._step_up[-1]) for run in runs):
            return [None] * len(runs)
        times = step_up_times(np.array([run.crossings(self._step_up) for run in runs]))
        return [int(time) if time < np.inf else None for time in times]

    def describe(self, state: State) -> ExperimentView:
        split = read_split(state["split"])
        discovered = sum(own["decided"] is not None for own in state["comparisons"])
        comparisons = []
        for index, own in enumerate(state["comparisons"]):
            comparison = self.comparisons[index]
            threshold = comparison.reader.threshold
            if self._step_up is not None:
                threshold = float(self._step_up[discovered - (own["decided"] is not None)])
            comparisons.append(comparison.describe(index, own, state["rows"], split, threshold))
        return {
            "config": self._config_view,
            "t": state["rows"],
            "counts": dict(zip(self.arms, state["counts"], strict=True)),
            "split": split,
            "comparisons": comparisons,
            "warnings": [*split_notices(split), *self._correction_notices()],
            "summary": summarise_experiment(
                state["rows"], discovered, len(comparisons), split["alarm"]
            ),
        }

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
        self, state: State, checkpoints: Sequence[Checkpoint], comparison: int = 0
    ) -> list[HistoryPoint]:
        if not 0 <= comparison < len(self.comparisons):
            last = len(self.comparisons) - 1
            raise InvalidInput(f"there is no comparison {comparison}; they go from 0 to {last}")
        reader, own = self.comparisons[comparison].reader, state["comparisons"][comparison]
        start = sum(each.reader.moment_size for each in self.comparisons[:comparison])
        moments = history.moments_by_row(
            checkpoints,
            slice(start, start + reader.moment_size),
            own["decided"],
            (state["rows"], present_moment(reader.test, own["track"])),
        )
        return [{**reader.point(moment), "t": row, "n": int(moment[0])} for row, moment in moments]
