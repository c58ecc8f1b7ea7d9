"""A stream: one test, turned into the WAIT e-process by one schedule."""

import math
from collections.abc import Mapping, Sequence
from typing import Literal

import numpy as np

from waitstream.core.config import StreamConfig
from waitstream.core.engines import history
from waitstream.core.engines.aggregator import Step, blocks, start_track, step
from waitstream.core.engines.base import Advance, Checkpoint, FirstTime
from waitstream.core.fields import Columns, Fault, row_count
from waitstream.core.presentation.reader import Reader, read_split, split_notices
from waitstream.core.presentation.summary import summarise
from waitstream.core.presentation.verdict import verdict_of
from waitstream.core.presentation.views import (
    HistoryPoint,
    LevelItem,
    Notice,
    StreamView,
    ThresholdItem,
)
from waitstream.core.running import Values, finite, quietly
from waitstream.core.schedules import Schedule
from waitstream.core.scores.methods import with_method
from waitstream.core.split import start_split
from waitstream.core.state import Moment, StreamState


class StreamEngine:
    """The `Engine` of a stream. A `schedule` made in Python replaces the configured one."""

    def __init__(self, config: StreamConfig, schedule: Schedule | None = None) -> None:
        self.config = config
        self.schedule = schedule or config.schedule.build(config.alpha)
        threshold = self.schedule.threshold(config.alpha)
        self.test = with_method(config.test, config.method_version, threshold)
        self.fields, self.arms, self.outcomes = self.test.fields, self.test.arms, self.test.outcomes
        self.reader = Reader(self.test, self.schedule, config.alpha)
        self._config_view = config.model_dump(mode="json")
        if schedule is not None:
            self._config_view["schedule"] = None

    def allocation_defaults(self, allocation: Mapping[str, float]) -> dict[str, float]:
        return self.test.allocation_defaults(allocation)

    def validate_rows(self, columns: Columns) -> list[Fault]:
        return self.test.check(columns)

    def validate_against_state(self, state: StreamState, columns: Columns) -> list[Fault]:
        return self.test.screen(state["track"]["test"], columns)

    def start(self) -> StreamState:
        split = start_split() if self.arms else None
        return {"rows": 0, "track": start_track(self.test), "split": split, "decided": None}

    @quietly
    def advance(
        self, state: StreamState, columns: Columns, now: str | None = None
    ) -> Advance[StreamState]:
        done, track, split, decided = (
            state["rows"],
            state["track"],
            state["split"],
            state["decided"],
        )
        total = done + row_count(columns)
        records: list[tuple[Values, Values]] = []
        checkpoints: list[Checkpoint] = []
        for size, rows in blocks(columns, self.test.takes_floats):
            if split is not None:
                split = self.test.update_split(split, track["test"], rows)
            taken = step(self.test, track, rows)
            if decided is None and (crossed := taken.crossing(self.reader.threshold)) is not None:
                moment = taken.moment(crossed)
                decided = self.reader.decide(moment, moment.t, done + crossed + 1, now)
            records.append(taken.records())
            if kept := history.checkpoint_rows(done, done + size, total):
                checkpoints += self._checkpoints(taken, kept, done, size)
            done, track = done + size, taken.track
        after: StreamState = {
            **state,
            "rows": total,
            "track": track,
            "split": split,
            "decided": decided,
        }
        return Advance(after, *_joined(records), checkpoints)

    def _checkpoints(self, taken: Step, kept: range, done: int, size: int) -> list[Checkpoint]:
        if size == 1:
            return [history.pack_one(kept[0], self.reader.present(taken.track))]
        return history.pack_many(kept, taken.packed_moments(np.array(kept) - (done + 1)))

    def describe(self, state: StreamState) -> StreamView:
        reader, test, track = self.reader, self.test, state["track"]
        t, score, running_max = track["t"], track["score"], track["running_max"]
        decision = reader.decision(state["decided"])
        split = None if state["split"] is None else read_split(state["split"])
        now = reader.latest(state)
        guarantee, better = reader.guarantee(split), self.config.better
        binary = test.is_binary(track["test"])
        warnings = [
            *split_notices(split),
            *reader.since_decision(decision, now, reader.threshold),
            *test.notices(track["test"]),
            *self.schedule_notices(),
        ]
        status: Literal["warming_up", "running", "rejected"]
        status = "rejected" if decision else "warming_up" if score is None else "running"
        return {
            "config": self._config_view,
            **now,
            "threshold": finite(reader.threshold),
            "base_p_value": math.exp(-running_max),
            "status": status,
            "rejected": decision is not None,
            "threshold_time": decision["t"] if decision else None,
            "progress": min(running_max / reader.threshold, 1.0),
            "guarantee": guarantee,
            "binary": binary,
            "arms": test.describe_arms(track["test"]),
            "split": split,
            "decision": decision,
            "warnings": warnings,
            "role": reader.role,
            "verdict": verdict_of(test, better, score is not None, decision, guarantee),
            **summarise(test, better, t, score is not None, now, decision, warnings, binary),
        }

    def schedule_notices(self) -> list[Notice]:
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
