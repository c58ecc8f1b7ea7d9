"""Turns a test's numbers into e-values, intervals and decisions, at one level of significance."""

import math
from collections.abc import Iterable, Sequence
from functools import lru_cache

from waitstream.core.presentation.views import (
    Deadline,
    Decision,
    Direction,
    Effect,
    Evidence,
    Guarantee,
    HistoryPoint,
    Notice,
    Split,
)
from waitstream.core.running import finite
from waitstream.core.schedules import Schedule
from waitstream.core.scores.base import SequentialTest
from waitstream.core.state import Decided, Moment, Monitored, SplitState, Track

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

    def _e_values(self, running_max: float) -> tuple[float | None, float | None]:
        if running_max < self._first_level:
            return 0.0, None
        reached = self.alpha if running_max >= self.threshold else None
        return _e_values_at(self.schedule, running_max, reached)

    def present(self, track: Track) -> Moment:
        return Moment.of(track, self.test.traced)

    def points(self, state: Monitored, moments: Iterable[Moment]) -> list[HistoryPoint]:
        """What the test with this state showed at each of these moments."""
        decided, n = state["decided"], self.test.deadline_n
        decided_t = None if decided is None else self._unpack(decided["moment"]).t
        kept = None
        if (packed := state["track"].get("at_deadline")) is not None:
            kept = self._effect(self._unpack(packed), decided_t)
        points: list[HistoryPoint] = []
        for moment in moments:
            e_value, log_e_value = self._e_values(moment.running_max)
            has_base = self.test.is_e_process and not math.isnan(moment.score)
            deadline: Deadline | None = None
            if n is not None:
                deadline = {
                    "n": n,
                    "reached": moment.t >= n,
                    "effect": kept if moment.t >= n else None,
                }
            points.append(
                {
                    "t": moment.t,
                    "score": finite(moment.score),
                    "running_max": moment.running_max,
                    "e_value": e_value,
                    "log_e_value": log_e_value,
                    "base_e_value": e_values(moment.score)[0] if has_base else None,
                    "effect": self._effect(moment, decided_t),
                    "deadline": deadline,
                }
            )
        return points

    def latest(self, state: Monitored) -> Evidence:
        return self.points(state, [self.present(state["track"])])[0]

    def _unpack(self, packed: Sequence[float | None]) -> Moment:
        return Moment.unpack(packed, self.test.traced)

    def _effect(self, moment: Moment, decided_t: int | None = None) -> Effect | None:
        """`decided_t` is the test's own time at its decision, if it has one."""
        threshold = None if math.isnan(moment.score) else finite(self.threshold)
        estimate = self.test.estimate(moment.traced, threshold)
        if estimate is None:
            return None
        rejected = moment.running_max >= self.threshold
        if not rejected or moment.t == decided_t:
            estimate = self.test.agree(estimate, moment.traced, rejected)
        return {**estimate.absolute, "relative": estimate.relative, "level": 1 - self.alpha}

    def decision(self, decided: Decided | None) -> Decision | None:
        """The view of a stored decision."""
        return None if decided is None else decided["view"]

    def direction(self, moment: Moment) -> Direction | None:
        """The side of the null for which the score at this moment is evidence."""
        return self._direction(self._effect(moment))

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
        effect = self._effect(moment, moment.t)
        direction = lead or self._direction(effect)
        view: Decision = {"t": t, "at": now, "direction": direction, "effect": effect}
        return {"view": view, "row": row, "moment": moment.pack()}

    def guarantee(self, split: Split | None) -> Guarantee:
        if split is not None and split["alarm"]:
            return {"rejection": "suspect", "effect": "suspect"}
        return self.test.guarantee

    def since_decision(
        self, decision: Decision | None, now: Evidence, threshold: float
    ) -> list[Notice]:
        """Warnings that the present interval no longer says what the decision did.

        `threshold` is what the decision needs, which under `fdr` can be below the interval's own.
        """
        effect, null = now["effect"], self.test.null_effect
        if decision is None or effect is None:
            return []
        lower, upper = effect["lower"], effect["upper"]
        if lower is None and upper is None:
            return []
        excludes = (lower is not None and lower >= null) or (upper is not None and upper <= null)
        if not excludes and (now["score"] is None or now["score"] < threshold):
            message = (
                f"The decision at {decision['t']:,} observations stands, but the interval on all "
                f"the data covers {null:g}. The effect may be small or passing, or the decision "
                "may be one of the false alarms that alpha allows."
            )
            return [{"code": "interval_covers_null", "message": message}]
        if decision["direction"] not in (None, self._direction(effect)):
            message = (
                "The effect now points the other way than it did at the decision, at "
                f"{decision['t']:,} observations. It has changed over time."
            )
            return [{"code": "effect_reversed", "message": message}]
        if excludes:
            return []
        if now["deadline"] is not None and now["t"] > now["deadline"]["n"]:
            reason = "it widens past the deadline. The evidence still passes the threshold"
        elif threshold < self.threshold:
            reason = (
                "it holds at a stricter level than the false discovery rate asks of this discovery"
            )
        else:
            reason = "it is more cautious than the test, whose evidence still passes the threshold"
        message = f"The interval covers {null:g} only because {reason}."
        return [{"code": "interval_stricter", "message": message}]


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
