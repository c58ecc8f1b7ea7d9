"""Turns a test's numbers into e-values, intervals and decisions, at one level of significance."""

import math
from functools import lru_cache

from waitstream.core.presentation.views import (
    Decision,
    Direction,
    Effect,
    Guarantee,
    HistoryPoint,
    Interval,
    Notice,
    Split,
)
from waitstream.core.running import finite
from waitstream.core.schedules import Schedule
from waitstream.core.scores.base import SequentialTest
from waitstream.core.state import Decided, Moment, SplitState, Track

LOG_LARGEST_FLOAT = 709.78


def e_values(log_m: float, reached: float | None = None) -> tuple[float | None, float | None]:
    """M and log M as JSON holds them. `reached` is an alpha at which M is known to reject."""
    # exp(log 20) falls short of 20, so the digits that are only rounding are dropped.
    m = float(f"{math.exp(log_m):.14g}") if log_m < LOG_LARGEST_FLOAT else math.inf
    if reached is not None:
        m, log_m = max(m, 1 / reached), max(log_m, math.log(1 / reached))
    return finite(m), finite(log_m)


@lru_cache(maxsize=4096)
def _e_values_at(
    schedule: Schedule, running_max: float, reached: float | None
) -> tuple[float | None, float | None]:
    return e_values(float(schedule.log_w(running_max)), reached)


class Reader:
    """Reads one test under one schedule. Its intervals first exclude the null when M ≥ 1/alpha."""

    def __init__(self, test: SequentialTest, schedule: Schedule, alpha: float) -> None:
        self.test, self.schedule, self.alpha = test, schedule, alpha
        self.threshold = schedule.threshold(alpha)
        self.moment_size = Moment.packed_size(test.traced)
        self._first_level = float(schedule.thresholds(1))

    def e_values(self, running_max: float) -> tuple[float | None, float | None]:
        if running_max < self._first_level:
            return 0.0, None
        reached = self.alpha if running_max >= self.threshold else None
        return _e_values_at(self.schedule, running_max, reached)

    def present(self, track: Track) -> Moment:
        return Moment.of(track, self.test.traced)

    def effect(self, moment: Moment) -> Effect | None:
        threshold = None if math.isnan(moment.score) else finite(self.threshold)
        estimate = self.test.estimate(moment.traced, threshold)
        if estimate is None:
            return None
        return {**estimate.absolute, "relative": estimate.relative, "level": 1 - self.alpha}

    def point(self, moment: Moment) -> HistoryPoint:
        e_value, log_e_value = self.e_values(moment.running_max)
        return {
            "t": moment.t,
            "score": finite(moment.score),
            "running_max": moment.running_max,
            "e_value": e_value,
            "log_e_value": log_e_value,
            "effect": self.effect(moment),
        }

    def decision(self, decided: Decided | None) -> Decision | None:
        """The view of a stored decision."""
        return None if decided is None else decided["view"]

    def direction(self, moment: Moment) -> Direction | None:
        """The side of the null for which the score at this moment is evidence."""
        return self._direction(self.effect(moment))

    def _direction(self, effect: Effect | None) -> Direction | None:
        if self.test.side is not None or effect is None or effect["estimate"] is None:
            return self.test.side
        return "greater" if effect["estimate"] > self.test.null_effect else "less"

    def decide(
        self, moment: Moment, t: int, row: int, now: str | None, lead: Direction | None = None
    ) -> Decided:
        """A decision to store. Its view is kept whole, so that it can never change.

        `lead` is the direction of the evidence, if that dates from before this moment.
        """
        effect = self.effect(moment)
        direction = lead or self._direction(effect)
        view: Decision = {"t": t, "at": now, "direction": direction, "effect": effect}
        return {"view": view, "row": row, "moment": moment.pack()}

    def guarantee(self, split: Split | None) -> Guarantee:
        if split is not None and split["alarm"]:
            return {"rejection": "suspect", "effect": "suspect"}
        return self.test.guarantee

    def since_decision(self, decision: Decision | None, effect: Interval | None) -> list[Notice]:
        """Warnings that the present interval no longer says what the decision did."""
        if decision is None or effect is None:
            return []
        lower, upper, null = effect["lower"], effect["upper"], self.test.null_effect
        if lower is None and upper is None:
            return []
        above, below = lower is not None and lower >= null, upper is not None and upper <= null
        if not (above or below):
            message = (
                f"The decision at {decision['t']:,} observations stands, but the interval on all "
                f"the data covers {null:g}. The effect may be small or passing, or the decision "
                "may be one of the false alarms that alpha allows."
            )
            return [{"code": "interval_covers_null", "message": message}]
        if decision["direction"] == ("less" if above else "greater"):
            message = (
                "The effect now points the other way than it did at the decision, at "
                f"{decision['t']:,} observations. It has changed over time."
            )
            return [{"code": "effect_reversed", "message": message}]
        return []


def read_split(split: SplitState) -> Split:
    return {"alarm": split["alarm_time"] is not None, "alarm_time": split["alarm_time"]}


def split_notices(split: Split | None) -> list[Notice]:
    if split is None or not split["alarm"]:
        return []
    message = (
        "The arms' sizes do not match the declared allocation (noticed at "
        f"{split['alarm_time']:,} observations), so no result here can be trusted. Check that the "
        "allocation is the true one, that no rows are lost, and that the arms are sent mixed."
    )
    return [{"code": "split_alarm", "message": message}]
