"""A stream without a score: M is the sum of the weights of the levels that the caller reported."""

import math
from bisect import bisect_left
from collections.abc import Sequence
from functools import cache

import numpy as np

from waitstream.analysis.config import StreamConfig
from waitstream.analysis.engines.comparison import ScoredBlock
from waitstream.analysis.engines.history import Checkpoint
from waitstream.analysis.engines.stream import FirstTime, StreamEngine
from waitstream.analysis.presentation.reader import e_values
from waitstream.analysis.presentation.views import (
    HistoryPoint,
    LevelItem,
    StreamView,
    ThresholdItem,
)
from waitstream.analysis.state import ComparisonState, State
from waitstream.errors import InvalidConfig
from waitstream.stats.fields import Columns, Fault, Floats, faults_where
from waitstream.stats.schedules import Schedule
from waitstream.stats.schedules.anchored import MOST_LEVELS
from waitstream.stats.schedules.base import ROUNDING
from waitstream.stats.scores.external import HIGHEST_LEVEL, Reports


class BlackBoxEngine(StreamEngine):
    """The `Engine` of a `black_box` stream.

    In its views log M stands in for the running max, and log(1/α) for the threshold. A level
    counts from the time at which it fired, however late its report. Only the decision, and with it
    T_α at the stream's own alpha, stays as it was made.
    """

    def __init__(self, config: StreamConfig, schedule: Schedule | None = None) -> None:
        super().__init__(config, schedule)
        self.last_level = self.schedule.size or HIGHEST_LEVEL
        self._threshold = self._log_threshold(config.alpha)

    def validate_rows(self, columns: Columns) -> list[Fault]:
        unknown = [bool(ks) and max(ks) > self.last_level for ks in columns["fired"]]
        message = f"the schedule's levels are k = 1 to {self.last_level:,}"
        return faults_where(np.array(unknown), "fired", message)

    def _decide(
        self, block: ScoredBlock, now: str | None
    ) -> tuple[list[ComparisonState], dict[int, int]]:
        [before], [run] = block.before["comparisons"], block.runs
        own, reports = before.copy(), run.after["test"]
        own["track"] = run.after
        if own["decided"] is None and reports["count"] > run.before["test"]["count"]:
            log_weights = self._log_weights(reports)
            if run.taken and (needed := _needed(log_weights, self.config.alpha)) is not None:
                position = int(run.taken.trace["count"].searchsorted(needed))
                moment = run.moment(position)._replace(score=0.0)  # JSON has no NaN.
                known = int(moment.traced["count"])
                t = _first_time(log_weights[:known], reports["times"][:known], self.config.alpha)
                assert t is not None  # The sum does not depend on the order of its terms.
                own["decided"] = self.reader.decide(moment, t, block.row(0, position), now)
        return [own], {}

    def describe(self, state: State) -> StreamView:
        view = super().describe(state)
        t, decision = view["t"], view["decision"]
        now = self._point(t, _log_total(self._log_weights(_reports(state))))
        threshold = self._threshold
        return {
            **view,
            "running_max": now["running_max"],
            "threshold": threshold,
            "e_value": now["e_value"],
            "log_e_value": now["log_e_value"],
            # The smallest level that fired is a p-value only if the tests are nested.
            "base_p_value": None,
            "status": "rejected" if decision else "running",
            "progress": 1.0 if decision else now["running_max"] / (threshold or math.inf),
        }

    def _is_scored(self, state: State) -> bool:
        return state["comparisons"][0]["track"]["t"] > 0

    def history(
        self, state: State, checkpoints: Sequence[Checkpoint], comparison: int = 0
    ) -> list[HistoryPoint]:
        """M as it was known after each row."""
        log_weights = self._log_weights(_reports(state))
        log_m = cache(lambda count: _log_total(log_weights[:count]))
        return [
            self._point(moment.t, log_m(int(moment.traced["count"])))
            for _, moment in self._moments(state, checkpoints, comparison)
        ]

    def thresholds(
        self, state: State, alphas: Sequence[float], first_time: FirstTime
    ) -> list[ThresholdItem]:
        """T_α at any levels. The base test has a time only at an alpha that is a level's own."""
        reports = _reports(state)
        decision = self.reader.decision(state["comparisons"][0]["decided"])
        log_weights, times = self._log_weights(reports), reports["times"]
        heights = self.schedule.thresholds(reports["levels"])
        items: list[ThresholdItem] = []
        for alpha in alphas:
            if not 0 < alpha < 1:
                raise InvalidConfig(f"alpha must be above 0 and below 1, not {alpha}")
            decided = decision if alpha == self.config.alpha else None
            time = decided["t"] if decided else _first_time(log_weights, times, alpha)
            own = np.flatnonzero(np.abs(heights + math.log(alpha)) < 1e-12)
            items.append(
                {
                    "alpha": alpha,
                    "threshold": self._log_threshold(alpha),
                    "rejected": time is not None,
                    "threshold_time": time,
                    "base_time": times[own[0]] if len(own) else None,
                }
            )
        return items

    def levels(
        self, state: State, after_k: int, limit: int, first_time: FirstTime
    ) -> list[LevelItem]:
        reports = _reports(state)
        fired_at = dict(zip(reports["levels"], reports["times"], strict=True))
        items = super().levels(state, after_k, limit, first_time)
        return [{**item, "fired_at": fired_at.get(item["k"])} for item in items]

    def _log_weights(self, reports: Reports) -> Floats:
        return self.schedule.log_weights(reports["levels"])

    def _log_threshold(self, alpha: float) -> float | None:
        endless = self.schedule.size is None
        return -math.log(alpha) if endless or self.schedule.threshold(alpha) < math.inf else None

    def _point(self, t: int, log_m: float) -> HistoryPoint:
        alpha = self.config.alpha
        e_value, log_e_value = e_values(log_m, alpha if log_m >= _target(alpha) else None)
        return {
            "t": t,
            "score": None,
            "running_max": max(log_e_value or 0.0, 0.0),
            "e_value": e_value,
            "log_e_value": log_e_value,
            "base_e_value": None,
            "effect": None,
            "deadline": None,
        }


def _reports(state: State) -> Reports:
    reports: Reports = state["comparisons"][0]["track"]["test"]
    return reports


def _log_total(log_weights: Floats) -> float:
    top = float(log_weights.max(initial=-math.inf))
    if top == -math.inf:
        return top
    return top + math.log(math.fsum(np.exp(log_weights - top).tolist()))


def _target(alpha: float) -> float:
    """log(1/alpha) less the rounding of the logs of many weights that add up to exactly that."""
    exact = -math.log(alpha)
    return exact - ROUNDING * max(exact, math.log(MOST_LEVELS))


def _needed(log_weights: Floats, alpha: float) -> int | None:
    """How many of the weights, from the first, it takes to reach 1/alpha; None if they do not."""
    target = _target(alpha)
    if _log_total(log_weights) < target:
        return None
    return bisect_left(range(len(log_weights)), target, key=lambda n: _log_total(log_weights[:n]))


def _first_time(log_weights: Floats, times: list[int], alpha: float) -> int | None:
    order = np.argsort(times)
    needed = _needed(log_weights[order], alpha)
    return None if needed is None else times[int(order[needed - 1])]
