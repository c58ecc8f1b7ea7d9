"""A stream: one test, turned into the WAIT e-process by one schedule."""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from operator import add
from typing import Any, Literal, cast

import numpy as np

from waitstream.analysis.advice.advisor import Advisor, Mark
from waitstream.analysis.advice.watch import Purpose, Scored, Watch
from waitstream.analysis.advice.wording import PENDING
from waitstream.analysis.config import StreamConfig
from waitstream.analysis.engines import history
from waitstream.analysis.engines.aggregator import Step, blocks, start_track, step
from waitstream.analysis.engines.base import Advance, Checkpoint, FirstTime
from waitstream.analysis.engines.judgement import judged
from waitstream.analysis.presentation.feed import feed_notices, read_feed
from waitstream.analysis.presentation.reader import VOID, Reader, read_split, split_notices
from waitstream.analysis.presentation.summary import distrust, summarise
from waitstream.analysis.presentation.verdict import is_void
from waitstream.analysis.presentation.views import (
    HistoryPoint,
    LevelItem,
    StreamView,
    ThresholdItem,
)
from waitstream.analysis.roles import has_harm_test
from waitstream.analysis.state import Moment, StreamState, is_suspect
from waitstream.analysis.times import parse_time
from waitstream.stats.fields import Columns, Fault, row_count
from waitstream.stats.results import DataWarning
from waitstream.stats.running import Values, finite, quietly
from waitstream.stats.schedules import Schedule
from waitstream.stats.scores.ab import AB
from waitstream.stats.scores.base import Rows
from waitstream.stats.scores.methods import with_method
from waitstream.stats.scores.two_arms import TwoArmTest
from waitstream.stats.split import shares_of, start_split


class StreamEngine:
    """The `Engine` of a stream. A `schedule` made in Python replaces the configured one."""

    def __init__(self, config: StreamConfig, schedule: Schedule | None = None) -> None:
        self.config, self.requires_ids = config, config.require_ids
        self.schedule = schedule or config.schedule.build(config.alpha)
        threshold = self.schedule.threshold(config.alpha)
        self.test = with_method(config.test, config.method_version, threshold)
        self.fields, self.arms, self.outcomes = self.test.fields, self.test.arms, self.test.outcomes
        self.reader = Reader(self.test, self.schedule, config.alpha)
        self._config_view = config.model_dump(mode="json")
        if schedule is not None:
            self._config_view["schedule"] = None
        test = self.test
        self._shares = shares_of(test.allocation, self.arms) if isinstance(test, TwoArmTest) else []
        self._watch = self._advisor = None
        if isinstance(test, AB):
            role, better = self.reader.role, config.better
            harm_alpha = config.alpha if has_harm_test(test, role, better) else None
            purpose = Purpose(None, role, better, config.worthwhile, config.not_before, harm_alpha)
            self._watch = Watch(test, self.reader, purpose)
            self._advisor = Advisor([test.treatment], {0: self._watch}, config.not_before)

    def allocation_defaults(self, allocation: Mapping[str, float]) -> dict[str, float]:
        return self.test.allocation_defaults(allocation)

    def validate_rows(self, columns: Columns) -> list[Fault]:
        return self.test.check(columns)

    def validate_against_state(self, state: StreamState, columns: Columns) -> list[Fault]:
        return self.test.screen(state["track"]["test"], columns)

    def start(self) -> StreamState:
        split, track = start_split() if self.arms else None, start_track(self.test)
        state: StreamState = {"rows": 0, "track": track, "split": split, "decided": None}
        if self._advisor is not None:
            self._advisor.start(state)
        return state

    def close(self, state: StreamState, now: str | None = None) -> StreamState:
        state = {**state, "closed": True}
        return state if self._advisor is None else self._advisor.refresh(state, "close", now)

    def refresh(self, state: StreamState, now: str | None = None) -> StreamState:
        return state if self._advisor is None else self._advisor.refresh(state, "feed", now)

    def lacks_recommendation(self, state: StreamState) -> bool:
        return self._advisor is not None and "recommendation" not in state

    @quietly
    def advance(
        self, state: StreamState, columns: Columns, now: str | None = None
    ) -> Advance[StreamState]:
        total = state["rows"] + row_count(columns)
        records: list[tuple[Values, Values]] = []
        checkpoints: list[Checkpoint] = []
        for size, rows in blocks(columns, self.test.takes_floats):
            done, track, after, crossed = state["rows"], state["track"], state.copy(), None
            if state["split"] is not None:
                after["split"] = self.test.update_split(state["split"], track["test"], rows)
            taken = step(self.test, track, rows)
            after["rows"], after["track"] = done + size, taken.track
            if state["decided"] is None:
                crossed = taken.crossing(self.reader.threshold)
            if crossed is not None:
                moment = taken.moment(crossed)
                after["decided"] = self.reader.decide(moment, moment.t, done + crossed + 1, now)
            if "recommendation" in state:
                self._advise(state, after, taken, rows, crossed, now)
            records.append(taken.records())
            if kept := history.checkpoint_rows(done, done + size, total):
                checkpoints += self._checkpoints(taken, kept, done, size)
            state = after
        return Advance(state, *_joined(records), checkpoints)

    def _advise(
        self,
        before: StreamState,
        after: StreamState,
        taken: Step,
        rows: Rows,
        crossed: int | None,
        now: str | None,
    ) -> None:
        """Add a block's new facts to `after`, a new state, and follow them."""
        watch, advisor, split, done = self._watch, self._advisor, after["split"], before["rows"]
        if watch is None or advisor is None or split is None:
            return
        found, row_at = [], partial(add, done + 1)
        if watch.reads_every_row or after["decided"] is not None:
            arrival = parse_time(now) if now and watch.needs_times else None
            scored = Scored(taken, rows, range(after["rows"] - done), arrival)
            found = watch.follow(before, after, scored, crossed, row_at, now)
        if (deadline := self.test.deadline_n) is not None and done < deadline <= after["rows"]:
            after["facts"] = {**after["facts"], "ended": deadline}
            found.append((deadline - done - 1, "ended"))
        time = split["alarm_time"]
        alarm = time - done - 1 if time is not None and time > done else None
        if found or alarm is not None:
            marks = [Mark(place, 0, fact) for place, fact in found]
            after["recommendation"] = advisor.follow(after, marks, alarm, row_at, now)

    def _checkpoints(self, taken: Step, kept: range, done: int, size: int) -> list[Checkpoint]:
        if size == 1:
            return [history.pack_one(kept[0], self.reader.present(taken.track))]
        return history.pack_many(kept, taken.packed_moments(np.array(kept) - (done + 1)))

    def describe(self, state: StreamState) -> StreamView:
        reader, test, track, better = self.reader, self.test, state["track"], self.config.better
        scored, running_max = self._is_scored(state), track["running_max"]
        decision, arms = reader.decision(state["decided"]), test.describe_arms(track["test"])
        split, void, closed = None, is_void(test, state), state.get("closed", False)
        suspect = void or is_suspect(state)
        if state["split"] is not None and arms is not None:
            split = read_split(state["split"], [arm["n"] for arm in arms.values()], self._shares)
        now = reader.latest(state)
        warnings = [
            *split_notices(split),
            *feed_notices(state),
            *reader.since_decision(decision, now, reader.threshold),
            *test.notices(track["test"]),
            *[VOID] * void,
            *self.schedule_notices(),
        ]
        if closed:
            warnings += test.size_notices(track["t"])
        if self.lacks_recommendation(state):
            warnings.append(PENDING)
        status: Literal["warming_up", "running", "rejected"]
        status = "rejected" if decision else "running" if scored else "warming_up"
        view: Any = {
            "config": self._config_view,
            **now,
            "threshold": finite(reader.threshold),
            "base_p_value": math.exp(-running_max),
            "status": status,
            "rejected": decision is not None,
            "threshold_time": decision["t"] if decision else None,
            "progress": min(running_max / reader.threshold, 1.0),
            "guarantee": reader.guarantee(suspect),
            "binary": test.is_binary(track["test"]),
            "arms": arms,
            "split": split,
            "decision": decision,
            "feed": read_feed(state),
            "warnings": warnings,
            **judged(test, reader.role, better, self._watch, state, scored, suspect),
        }
        lead = distrust(split, suspect)
        view |= summarise(test, better, view, scored, state["decided"], closed, lead)
        view["recommendation"] = self._advisor and self._advisor.describe(state, [view])[0]
        return cast(StreamView, view)

    def _is_scored(self, state: StreamState) -> bool:
        return state["track"]["score"] is not None

    def schedule_notices(self) -> list[DataWarning]:
        if self.reader.threshold < math.inf:
            return []
        message = (
            f"The schedule's weights add up to less than 1/alpha = {1 / self.config.alpha:g}, "
            "so this stream can never reject."
        )
        return [{"code": "threshold_unreachable", "message": message}]

    def history(
        self, state: StreamState, checkpoints: Sequence[Checkpoint], comparison: int = 0
    ) -> list[HistoryPoint]:
        return self.reader.points(state, self._moments(state, checkpoints))

    def _moments(self, state: StreamState, checkpoints: Sequence[Checkpoint]) -> list[Moment]:
        present = self.reader.present(state["track"])
        moments = history.moments_by_row(checkpoints, 0, state["decided"], state["rows"], present)
        return [moment for _, moment in moments]

    def thresholds(
        self, state: StreamState, alphas: Sequence[float], first_time: FirstTime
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
        self, state: StreamState, after_k: int, limit: int, first_time: FirstTime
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


def _times(state: StreamState, heights: list[float], first_time: FirstTime) -> list[int | None]:
    """When each height was reached. Only `state`'s heights count, as the records may be newer."""
    reached = sorted({height for height in heights if height <= state["track"]["running_max"]})
    times = dict(zip(reached, first_time(reached), strict=True)) if reached else {}
    return [times.get(height) for height in heights]


def _joined(records: list[tuple[Values, Values]]) -> tuple[Values, Values]:
    found = [pair for pair in records if len(pair[0])]
    if len(found) < 2:
        return found[0] if found else ([], [])
    times, heights = zip(*found, strict=True)
    return np.concatenate(times), np.concatenate(heights)
