"""A stream: one test, turned into the WAIT e-process by one schedule."""

import math
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from typing import Any, cast

from waitstream.analysis.advice.advisor import Mark
from waitstream.analysis.advice.watch import Purpose, Scored
from waitstream.analysis.checks.catalog import Note, Noticed, as_warnings
from waitstream.analysis.config import StreamConfig, is_dated
from waitstream.analysis.engines import history
from waitstream.analysis.engines.aggregator import step
from waitstream.analysis.engines.base import Advance, Engine, show_feed
from waitstream.analysis.engines.comparison import Monitor, Selection
from waitstream.analysis.engines.corrections import Family
from waitstream.analysis.engines.deadlines import TIME_FIELD, Deadlines, MetricDeadline
from waitstream.analysis.engines.stages import ONE_PLACE, Block, Part, Stage
from waitstream.analysis.presentation.reader import read_split
from waitstream.analysis.presentation.views import (
    CheckCode,
    LevelItem,
    Split,
    StreamView,
    ThresholdItem,
)
from waitstream.analysis.roles import has_harm_test, shape_of
from waitstream.analysis.state import ComparisonState, State
from waitstream.stats.fields import Columns, Fault, row_count
from waitstream.stats.running import finite, quietly
from waitstream.stats.schedules import Schedule
from waitstream.stats.scores.ab import AB
from waitstream.stats.scores.base import Rows
from waitstream.stats.scores.two_arms import TwoArmTest
from waitstream.stats.split import shares_of

FirstTime = Callable[[Sequence[float]], Sequence[int | None]]
"""For each height, the time of the first record that is at least as high, or None."""


class StreamEngine(Engine):
    """An engine of one comparison, whose rows are its test's own fields.

    A `schedule` made in Python replaces the configured one.
    """

    config: StreamConfig
    is_stream = True

    def __init__(self, config: StreamConfig, schedule: Schedule | None = None) -> None:
        self.config = config
        self.schedule = schedule or config.schedule.build(config.alpha)
        threshold = self.schedule.threshold(config.alpha)
        self.test = test = config.test.aimed_at(threshold)
        self.fields, self.arms, self.outcomes = test.fields, test.arms, test.outcomes
        self._shares = shares_of(test.allocation, self.arms) if isinstance(test, TwoArmTest) else []
        checks: list[CheckCode] = ["split_alarm"] if self.arms else []
        checks += ["repeated_units", "id_conflicts", "skipped_rows"]
        purpose = None
        if isinstance(test, AB):
            purpose = _purpose(config, test)
            checks += ["units_in_two_arms", "metric_shifted"]
            checks += ["margin_too_wide"] if test.margin else []
        self._monitor = Monitor(test, self.schedule, config.alpha, config.better, None, purpose)
        self.reader = self._monitor.reader
        stages, deadline = [Stage(1, (0,), ())], test.deadline if isinstance(test, AB) else None
        timed = [MetricDeadline(None, 0, {0: Fraction(1)}, deadline, False)] if deadline else []
        self.fields += (TIME_FIELD,) if is_dated(deadline) else ()
        deadlines = Deadlines(deadline, timed, [test], stages, is_dated(deadline))
        super().__init__([self._monitor], [Family([0], None)], stages, checks, deadlines)
        needs_times = deadlines.has_times or config.not_before is not None
        self._has_short_path = test.takes_floats and not needs_times
        if schedule is not None:
            self._config_view["schedule"] = None

    def allocation_defaults(self, allocation: Mapping[str, float]) -> dict[str, float]:
        return self.test.allocation_defaults(allocation)

    def validate_rows(self, columns: Columns) -> list[Fault]:
        return self.test.check(columns)

    def validate_against_state(self, state: State, columns: Columns) -> list[Fault]:
        return self.test.screen(state["comparisons"][0]["track"]["test"], columns)

    def advance(self, state: State, columns: Columns, now: str | None = None) -> Advance:
        if self._has_short_path and row_count(columns) == 1 and state["rows"]:
            row = {name: values.item() for name, values in columns.items()}
            if (advance := self._uneventful(state, row)) is not None:
                return advance
        return super().advance(state, columns, now)

    @quietly
    def _uneventful(self, state: State, row: Rows) -> Advance | None:
        """The short path for a single row. None if it brings a decision, an alarm or a fact."""
        before, split, rows = state["comparisons"][0], state["split"], state["rows"] + 1
        taken = step(self.test, before["track"], row)
        track = taken.track
        if before["decided"] is None and track["running_max"] >= self.reader.threshold:
            return None
        if ("at_deadline" in track) != ("at_deadline" in before["track"]):
            return None
        if split is not None:
            split = self.test.update_split(split, before["track"]["test"], row)
            if split["alarm_time"] == rows:
                return None
        own: ComparisonState = {**before, "track": track}
        if (watch := self._monitor.watch) is not None:
            booleans = state["feed"].get("booleans", ()) if "feed" in state else ()
            scored = Scored(taken, row, ONE_PLACE, None, booleans)
            if watch.follow(before, own, scored, None, lambda place: rows, None):
                return None
        after: State = {**state, "rows": rows, "split": split, "comparisons": [own]}
        checkpoints = []
        if rows % history.spacing(rows) == 0:
            checkpoints = [history.pack_one(rows, [self.reader.present(track)])]
        after = self.deadlines.with_near(after) if self.deadlines.metrics else after
        times, heights = taken.records()
        return Advance(after, times, heights, checkpoints)

    def _select(self, block: Block) -> list[Selection]:
        return [Selection(*block[0])]

    def _count(self, before: State, after: State, part: Part) -> list[Mark]:
        if before["split"] is not None:
            own = before["comparisons"][0]["track"]["test"]
            after["split"] = self.test.update_split(before["split"], own, part.rows)
        return []

    def _read_split(self, state: State) -> Split | None:
        if state["split"] is None:
            return None
        counts = []
        if state["split"]["alarm_time"] is not None:
            arms = self.test.describe_arms(state["comparisons"][0]["track"]["test"]) or {}
            counts = [arm["n"] for arm in arms.values()]
        return read_split(state["split"], self.arms, counts, self._shares)

    def _notice(self, state: State) -> list[Noticed]:
        noticed = super()._notice(state)
        if self.reader.threshold == math.inf:
            message = (
                f"The schedule's weights add up to less than 1/alpha = {1 / self.config.alpha:g}, "
                "so this stream can never reject."
            )
            noticed.append(Note("threshold_unreachable", message))
        return noticed

    def describe(self, state: State) -> StreamView:
        own, threshold, watch = state["comparisons"][0], self.reader.threshold, self._monitor.watch
        split, noticed, situation, context = self.review(state)
        failures = watch.failures(own["facts"]) if watch and own["facts"] else []
        warnings = as_warnings([*noticed, *failures]) if noticed or failures else []
        decision, scored = self.reader.decision(own["decided"]), self._is_scored(state)
        view: Any = {
            "config": self._config_view,
            **self._monitor.describe(own, threshold, context, warnings, scored=scored),
            "threshold": finite(threshold),
            "base_p_value": math.exp(-own["track"]["running_max"]),
            "status": "rejected" if decision else "running" if scored else "warming_up",
            "rejected": decision is not None,
            "threshold_time": decision["t"] if decision else None,
            "split": split,
            "decision": decision,
            "feed": show_feed(state),
            "checks": self._show_checks(state, [*situation.failures, *failures]),
        }
        if (own_deadline := view["deadline"]) is not None:
            view["deadline"] = {**(self.deadlines.describe(state) or {}), **own_deadline}
        advisor = self._advisor
        view["recommendation"] = advisor and advisor.describe(state, situation, [view])[0]
        return cast(StreamView, view)

    def _is_scored(self, state: State) -> bool:
        return state["comparisons"][0]["track"]["score"] is not None

    def thresholds(
        self, state: State, alphas: Sequence[float], first_time: FirstTime
    ) -> list[ThresholdItem]:
        """T_α for M and τ_α for the base test, at any levels."""
        heights = [self.schedule.threshold(alpha) for alpha in alphas]
        times = _times(state, heights + [-math.log(alpha) for alpha in alphas], first_time)
        return [
            {
                "alpha": alpha,
                "threshold": finite(heights[index]),
                "rejected": times[index] is not None,
                "threshold_time": times[index],
                "base_time": times[len(alphas) + index],
            }
            for index, alpha in enumerate(alphas)
        ]

    def levels(
        self, state: State, after_k: int, limit: int, first_time: FirstTime
    ) -> list[LevelItem]:
        """The next `limit` levels after level `after_k`, and when each fired."""
        last = min(after_k + limit, self.schedule.size or after_k + limit)
        ks = list(range(after_k + 1, last + 1))
        heights = self.schedule.thresholds(ks).tolist()
        log_weights = self.schedule.log_weights(ks).tolist()
        times = _times(state, heights, first_time)
        return [
            {
                "k": k,
                "alpha": float(f"{math.exp(-height):.14g}"),
                "threshold": height,
                "log_weight": finite(log_weight),
                "fired_at": time,
            }
            for k, height, log_weight, time in zip(ks, heights, log_weights, times, strict=True)
        ]


def _times(state: State, heights: list[float], first_time: FirstTime) -> list[int | None]:
    """When each height was reached. Only `state`'s heights count, as the records may be newer."""
    running_max = state["comparisons"][0]["track"]["running_max"]
    reached = sorted({height for height in heights if height <= running_max})
    times = dict(zip(reached, first_time(reached), strict=True)) if reached else {}
    return [times.get(height) for height in heights]


def _purpose(config: StreamConfig, test: AB) -> Purpose:
    role = shape_of(test)
    return Purpose(
        None,
        role,
        config.better,
        config.worthwhile,
        config.not_before,
        config.alpha if has_harm_test(test, role) else None,
        test.binary or test.above is not None,
        "value",
    )
